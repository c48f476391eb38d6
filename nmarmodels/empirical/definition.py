"""All that describes an `NMARModel`, and how a request becomes that."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import joblib
import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.base.numeric import count, read
from nmarmodels.base.selection import SelectionDefinition
from nmarmodels.base.selection_diagnostics import weak_even_if_fixed
from nmarmodels.base.selection_instruments import carried
from nmarmodels.base.small_samples import leverage_notes
from nmarmodels.empirical import alone
from nmarmodels.empirical.estimator import EmpiricalEstimator
from nmarmodels.empirical.likelihood import OUTCOME
from nmarmodels.empirical.overidentification import j_test
from nmarmodels.empirical.solution import EmpiricalSolution
from nmarmodels.empirical.structure import Structure, find_structure
from nmarmodels.families import as_family
from nmarmodels.inference.covariance import CovarianceEstimator
from nmarmodels.inference.hypotheses import Outcome
from nmarmodels.inference.instruments import Approximator
from nmarmodels.inference.protocol import Estimator, Instrument, SensitivityParameter, Solution
from nmarmodels.inference.report import Report, Settings
from nmarmodels.inputs.means import contradicted_means, known_means, require_nonresponse
from nmarmodels.inputs.request import Request
from nmarmodels.inputs.respecify import Sides, kept_means
from nmarmodels.notes import Note, warn
from nmarmodels.numerics.instruments import WEAK
from nmarmodels.numerics.threads import threads_for

#: What the strata are called among the instruments.
STRATA = "(strata)"
# From this effective sample size, leverage is not worth a pass over the rows.
_LARGE = 5000


@dataclass(frozen=True, kw_only=True)
class EmpiricalDefinition(SelectionDefinition):
    """An `NMARModel`, as plain data."""

    structure: Structure
    n_total: float | None
    standardize: bool

    title = "empirical likelihood"
    cov_types = (*SelectionDefinition.cov_types, "leverage")
    estimators = ("el", "hajek", "ht")
    weighting = "el"
    start_methods = ("mar", "mcar", "regression", "calibration")

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return ("Intercept", self.outcome_name, *self.spec.covariates.names)

    @property
    def known_size(self) -> float | None:
        """The population size, if it is given."""
        return self.n_total

    @cached_property
    def _estimator(self) -> EmpiricalEstimator:
        return self.structure.estimator(self.units, self.family, self.n_total)

    def estimator(self, settings: Settings) -> EmpiricalEstimator:
        """Return the model on plain arrays."""
        weights = self.units.sample.weights
        return self._estimator.fixing(settings.fixed).trimmed(weights, settings.trim_cap)

    def auxiliary_targets(self) -> Floats:
        """Return the auxiliaries' known or estimated population means."""
        return self._estimator.targets.means(self.units.sample.weights)

    def sensitivity_parameter(self, settings: Settings, followed: int) -> SensitivityParameter:
        """Return the outcome's slope, with a doubt if fixing it leaves the rest weak."""
        parameter = super().sensitivity_parameter(settings, followed)
        estimator = self._estimator.fixing(settings.fixed | {OUTCOME: 0.0})
        strength = self.structure.instrument_strength(estimator).cragg_donald
        if not (estimator.enough_equations and strength < WEAK):
            return parameter
        return replace(parameter, notes=(weak_even_if_fixed(self.spec, strength),))

    @property
    def covariance(self) -> Floats:
        """The respondents' covariance of y, the covariates and the auxiliaries, in that order."""
        return self.structure.covariance

    @cached_property
    def strata_strength(self) -> float:
        """The strata's first-stage F, or NaN unless augmenting makes them instruments."""
        structure = self.structure
        if structure.within is None:
            return np.nan
        moments = replace(self.moments, within=structure.within, n_strata=structure.n_strata)
        return moments.strata_f(range(1, len(structure.within)))

    @property
    def strata_are_instruments(self) -> bool:
        """Whether the strata's shares are constraints that the formula does not already hold."""
        return not np.isnan(self.strata_strength)

    def unaugmented(self) -> EmpiricalDefinition:
        """Return the model in which the strata are no instruments."""
        if not self.strata_are_instruments:
            return self
        return replace(self, structure=self.structure.without_strata())

    def saturated(self) -> SelectionDefinition:
        """Return the model with no instrument, not even the strata."""
        return SelectionDefinition.saturated(self.unaugmented())

    def instruments_alone(self, settings: Settings) -> list[Instrument]:
        """Return each variable that stands only left of the bar, and the strata if they count."""

        def strata_alone() -> Estimator:
            saturated = SelectionDefinition.saturated(self)
            return saturated.estimator(carried(settings, self, saturated))

        strata = [Instrument(STRATA, self.strata_strength, strata_alone)]
        return super().instruments_alone(settings) + strata * self.strata_are_instruments

    def approximator(self, solution: Solution) -> Approximator:
        """Return a cheap way to about the fit with more covariates, in which no stratum counts."""
        by_group = self.structure.groups is not None and not self.strata_are_instruments
        approximate = alone.approximator(cast(EmpiricalSolution, solution), by_group)
        return lambda added: approximate(self.structure.auxiliary.standardised(added))

    def overidentification(self, found: CovarianceEstimator) -> Outcome | None:
        """Return the J test, of the strata too."""
        return j_test(found, self.strata_are_instruments)

    def linearisation_notes(self, report: Report, found: CovarianceEstimator) -> list[Note]:
        """Say if the covariance type does not suit the model, the sample's size or trimming."""
        cov_type, notes = found.cov_type, super().linearisation_notes(report, found)
        is_small = report.number("effective_sample_size") < _LARGE
        # No correction mends the interval of a model that does not fit.
        fits = all(note.kind != "specification" for note in report.notes)
        if cov_type == "sandwich" and found.measurable and is_small and fits:
            notes += leverage_notes(found, self.counts.n_respondents)
        is_model_based = self.spec.design is None and not np.isnan(self.structure.known).any()
        if cov_type == "nonrobust" and not is_model_based:
            text = (
                "cov_type='nonrobust' holds only with known auxiliary means and no design. Here "
                "the standard errors can be wrong many times over. Use cov_type='sandwich'."
            )
            notes.append(Note("inference", text))
        if report.number("trimmed_fraction"):
            text = (
                "The weights are trimmed, which biases the estimate towards the respondents, and "
                "these standard errors are the untrimmed estimate's: they do not see trim_cap. Use "
                "bootstrap(), or replicate weights with cov_type='replicate', for ones that do."
            )
            notes.append(Note("weights", text))
        return notes

    def likelihood_key(self) -> Hashable:
        """Return the respondents and the constraints, which the likelihood is of."""
        rows, targets = self.units, self._estimator.targets
        constraints = zip(rows.auxiliaries, targets.known, strict=True)
        columns = frozenset(joblib.hash((column, float(mean))) for column, mean in constraints)
        return joblib.hash((rows.responded, targets.groups, self.n_total)), columns

    def redefined(self, sides: Sides, options: Mapping[str, object]) -> EmpiricalDefinition:
        """Return the definition with these terms, and with the known means that still apply."""
        means, sides = kept_means(self.spec.auxiliaries, self.structure.known, sides)
        request, augment = sides.request(self.spec, self.units), self.structure.groups is not None
        family = options["family"]
        return define(request, family, (means, None), self.n_total, augment, self.standardize)


def define(
    request: Request,
    family: object,
    means_and_totals: tuple[object, object],
    n_total: float | None,
    strata_augmentation: bool,
    standardize: bool,
) -> EmpiricalDefinition:
    """Read and check the data, and raise the warnings about it."""
    response_family, dataset = (
        as_family(family),
        read(request.knowing(means_and_totals, n_total, covariates=False)),
    )
    spec, rows = dataset.spec, dataset.rows
    with threads_for(len(rows.auxiliaries) + len(rows.covariates)):
        notes = require_nonresponse(rows, spec.outcome.code, n_total)
        counts = count(rows, n_total)
        known, mean_notes = known_means(spec.auxiliaries, *means_and_totals, counts.population)
        structure, structure_notes = find_structure(dataset, known, bool(strata_augmentation))
    notes += mean_notes + structure_notes
    if counts.reference_size == "unknown" and response_family.name not in ("logit", "cloglog"):
        text = (
            f"With the family {response_family.name!r} the estimate depends on the population's "
            "size, however large that is, and here it is unknown. Pass n_total, or use 'logit'."
        )
        notes.append(Note("input", text))
    notes += contradicted_means(spec.auxiliaries.names, known, rows, counts.population)
    warn(notes)
    return EmpiricalDefinition(
        spec=spec,
        rows=rows,
        counts=counts,
        notes=(*dataset.notes, *notes),
        family=response_family,
        structure=structure,
        n_total=n_total,
        standardize=bool(standardize),
    )
