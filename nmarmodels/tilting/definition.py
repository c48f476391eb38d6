"""All that describes a `TiltingModel`, and how a request becomes that."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import joblib
import numpy as np

from nmarmodels.analysis.support import Points
from nmarmodels.arrays import Floats
from nmarmodels.base.diagnostics import nonrobust_notes
from nmarmodels.base.numeric import count, read
from nmarmodels.base.selection import SelectionDefinition
from nmarmodels.families import as_family
from nmarmodels.inference.covariance import CovarianceEstimator
from nmarmodels.inference.instruments import Approximator
from nmarmodels.inference.protocol import Solution
from nmarmodels.inference.report import Report, Settings
from nmarmodels.inputs.request import Request
from nmarmodels.inputs.respecify import Option, Sides
from nmarmodels.notes import Note, require_choice, warn
from nmarmodels.numerics.instruments import WEAK
from nmarmodels.tilting.alone import Saturated
from nmarmodels.tilting.estimator import TiltingEstimator
from nmarmodels.tilting.outcomes import FAMILIES, OutcomeFamily
from nmarmodels.tilting.structure import Structure, find_structure

_ALIASES = {"gaussian": "normal", "binomial": "bernoulli"}


@dataclass(frozen=True, kw_only=True)
class TiltingDefinition(SelectionDefinition):
    """A `TiltingModel`, as plain data."""

    structure: Structure

    title = "exponential tilting"
    estimators = ("model", "hajek", "ht")
    weighting = "hajek"
    start_methods = ("mar", "mcar", "regression")

    @property
    def outcome(self) -> OutcomeFamily:
        """The outcome's family."""
        return self.structure.regression.scale.family

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        left = ["Intercept", *self.spec.auxiliaries.names]
        if spread := self.outcome.spread_name:
            left.append(f"({spread})" if spread in left else spread)
        right = ["Intercept", self.spec.outcome.code, *self.spec.covariates.names]
        return (*(f"outcome:{name}" for name in left), *(f"response:{name}" for name in right))

    @property
    def options(self) -> Mapping[str, Option]:
        """Both families can change."""
        outcome = Option(self.outcome.name, {name: name for name in FAMILIES})
        return {**super().options, "outcome": outcome}

    @property
    def covariance(self) -> Floats:
        """The respondents' covariance of the standard y, the covariates and the auxiliaries."""
        return self.structure.covariance

    def on_response_scale(self, outcomes: Floats) -> Floats:
        """Return the outcomes, or for the lognormal family their logs."""
        if not self.outcome.is_logged:
            return outcomes
        return np.log(np.where(outcomes > 0, outcomes, np.nan))

    def response_scale_slope(self, outcomes: Floats) -> Floats:
        """Return the derivative of `on_response_scale`."""
        return 1 / outcomes if self.outcome.is_logged else np.ones_like(outcomes)

    @cached_property
    def points(self) -> Points | None:
        """The values of an outcome that lies on a scale, if its family is continuous."""
        return None if self.outcome.is_discrete else Points.of(self.answers)

    @property
    def has_instrument(self) -> bool:
        """Whether a variable that is not in the response model predicts the outcome."""
        return bool(self.instruments) and self.structure.first_stage_f > 0

    def is_weak(self, fixed: Mapping[int, float]) -> bool:
        """Whether the model needs an instrument, and has none that is strong."""
        is_poor = self.structure.first_stage_f < WEAK or not self.has_instrument
        return self.needs_instrument(fixed) and is_poor

    @cached_property
    def _estimator(self) -> TiltingEstimator:
        return self.structure.estimator(self.units, self.family)

    def estimator(self, settings: Settings) -> TiltingEstimator:
        """Return the model on plain arrays."""
        return self._estimator.fixing(settings.fixed)

    def approximator(self, solution: Solution) -> Approximator:
        """Return a cheap way to about the fit in which some auxiliaries are covariates too."""
        saturated = Saturated.of(self._estimator, solution.weights)
        return lambda added: saturated.approximate(self.structure.auxiliary.standardised(added))

    def linearisation_notes(self, report: Report, found: CovarianceEstimator) -> list[Note]:
        """Say if the inverse Hessian is not the covariance, or the outcome too skewed."""
        own = nonrobust_notes(found.cov_type, self.spec.design)
        return own + super().linearisation_notes(report, found)

    def likelihood_key(self) -> Hashable:
        """Return the outcome, and whether it has probabilities or densities."""
        return joblib.hash(self.units.outcome), self.outcome.is_discrete

    def redefined(self, sides: Sides, options: Mapping[str, object]) -> TiltingDefinition:
        """Return the definition with these terms and families."""
        return define(sides.request(self.spec, self.units), options["outcome"], options["family"])


def define(request: Request, outcome: object, family: object) -> TiltingDefinition:
    """Read and check the data, and raise the warnings about it."""
    name = require_choice("outcome", outcome, [*FAMILIES, "auto", *_ALIASES])
    response_family, dataset = as_family(family), read(request)
    name = "bernoulli" if dataset.spec.labels else _ALIASES.get(name, name)
    structure, notes = find_structure(dataset, name)
    warn(notes)
    return TiltingDefinition(
        spec=dataset.spec,
        rows=dataset.rows,
        counts=count(dataset.rows),
        notes=(*dataset.notes, *notes),
        family=response_family,
        structure=structure,
    )
