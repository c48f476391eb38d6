"""What the models of a numeric outcome share. None of it assumes a response model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from nmarmodels.analysis.bounds import WorstCase, worst_case
from nmarmodels.arrays import Floats
from nmarmodels.base.bounds import Bounds
from nmarmodels.base.model import NonresponseModel
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inference.covariance import CovarianceEstimator
from nmarmodels.inference.options import COV_TYPES
from nmarmodels.inference.protocol import Definition
from nmarmodels.inference.report import Counts
from nmarmodels.inputs.coefficients import by_name, index_of, is_named
from nmarmodels.inputs.dataset import Dataset, Rows, Specification, read_dataset
from nmarmodels.inputs.request import Request
from nmarmodels.inputs.respecify import Editable, Option, Sides
from nmarmodels.inputs.units import require_rows
from nmarmodels.notes import collected, warn
from nmarmodels.survey.samples import ClusterSample, JoinedSample

Same = TypeVar("Same", bound="NumericDefinition")


@dataclass(frozen=True, kw_only=True)
class NumericDefinition(Definition):
    """A formula, and the rows that it was evaluated in.

    A subclass adds `title`, `methods`, `names`, `estimator`, `sensitivity_parameter` and
    `redefined`.
    """

    spec: Specification
    rows: Rows | None

    cov_types: ClassVar[tuple[str, ...]] = COV_TYPES
    covariance_class: ClassVar[type[CovarianceEstimator]] = CovarianceEstimator

    @property
    def outcome_name(self) -> str:
        """The formula's left side."""
        return self.spec.outcome.code

    @property
    def headline_names(self) -> list[Hashable]:
        """The mean alone leads the summary."""
        return ["mean"]

    @property
    def targets(self) -> list[str]:
        """The same in words."""
        return [f"Mean of {self.outcome_name}"]

    @property
    def units(self) -> Rows:
        """`rows`, or an error for the user if they have been removed."""
        return require_rows(self.rows)

    @property
    def endog(self) -> Floats:
        """Each unit's outcome, with NaN for nonrespondents."""
        return self.units.outcome

    @property
    def answers(self) -> Floats:
        """The respondents' outcomes."""
        return self.units.outcome[self.units.respondents]

    def without_rows(self: Same) -> Same:
        """Return the definition with nothing in it that has a value for each row."""
        return replace(self, spec=self.spec.without_data(self.units.frame), rows=None)

    def weighted_headline(self, weights: Floats) -> Floats:
        """Return the respondents' mean under these weights."""
        return np.array([np.average(self.answers, weights=weights)])

    def bounds(
        self, lower: float | None = None, upper: float | None = None, estimate: float = np.nan
    ) -> WorstCase:
        """Return the worst-case bounds for these limits, with a note if they miss an estimate."""
        limits = (lower, upper)
        return worst_case(self.units, self.outcome_name, self.known_size, limits, estimate)

    def worst_case(self, followed: int) -> tuple[float, float]:
        """Return the bounds at the respondents' own extremes."""
        if np.isnan(self.counts.population):
            return float(self.answers.min()), float(self.answers.max())
        lower, upper = self.bounds().estimates.value
        return float(lower), float(upper)

    @property
    def editable(self) -> Editable:
        """The terms and `options` that ``respecify`` can change."""
        sides, frame = Sides.of(self.spec), self.units.frame
        return Editable(sides, frame, sides.other_columns(frame), self.options)

    def index_of(self, name: object, argument: str) -> int:
        """Return the index of the coefficient that the user names."""
        return index_of(self.full_name(name), self.names, argument)

    def read_fixed(self, fixed: object) -> dict[int, float]:
        """Return the ``fixed`` of ``fit``, by index."""
        if is_named(fixed):
            given, fixed = fixed, {self.full_name(name): value for name, value in fixed.items()}
            if len(fixed) < len(given):
                raise NMARInputError("fixed names one coefficient twice. Keep one of them.")
        return {} if fixed is None else by_name(fixed, self.names, "fixed")

    # The rest is for the models that have more to offer.

    @property
    def known_size(self) -> float | None:
        """The population size, if it is given rather than the sum of the weights."""
        return None

    @property
    def options(self) -> Mapping[str, Option]:
        """The arguments besides the formula that ``respecify`` can change."""
        return {}

    def auxiliary_targets(self) -> Floats:
        """Return the auxiliaries' population means."""
        rows = self.units
        means: Floats = np.average(rows.auxiliaries, axis=1, weights=rows.sample.weights)
        return means

    def full_name(self, name: object) -> object:
        """Return the coefficient's name that a short one stands for."""
        return name


def read(request: Request) -> Dataset:
    """Evaluate the formula, and raise the warnings about the data."""
    dataset = read_dataset(request)
    # These come first because they often explain an error that follows.
    warn(dataset.notes)
    return dataset


def count(rows: Rows, n_total: float | None = None) -> Counts:
    """Return the size of the sample. Without a design, absent nonrespondents count too."""
    sample, weights = rows.sample, rows.sample.weights
    is_simple = isinstance(sample, ClusterSample) and sample.psu is None and (weights == 1).all()
    nobs = max(len(weights), round(n_total or 0)) if is_simple else len(weights)
    if isinstance(sample, JoinedSample):
        return Counts.of_joined(sample, sample.n_own)
    population = float(weights.sum()) if n_total is None else n_total
    return Counts(
        nobs, int(rows.responded.sum()), population, float(weights.mean()), bool(is_simple)
    )


class NumericModel(NonresponseModel):
    """Base class of the models whose outcome is a number."""

    _definition: NumericDefinition

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._definition.spec.formula

    def _whole_start(self, start: object, fixed: object) -> object:
        """Complete a start that names only some coefficients, by the fit that holds those."""
        definition = self._definition
        if not is_named(start):
            return start
        named = {definition.full_name(name): value for name, value in start.items()}
        if all(name in named for name in definition.names):
            return named
        held = by_name(named, definition.names, "start_params") | definition.read_fixed(fixed)
        with collected():
            rest = self.fit(fixed={definition.names[j]: held[j] for j in held}, cov_type="none")
        return rest.params.to_numpy()

    def bounds(self, lower: float | None = None, upper: float | None = None) -> Bounds:
        """Return the worst-case (Manski) bounds on the mean, which need no model.

        Parameters
        ----------
        lower, upper : float, optional
            The least and the greatest possible value of the formula's left side. By default, the
            respondents' own.

        Returns
        -------
        Bounds
            It unpacks as ``lower, upper``.
        """
        return Bounds(self._definition.outcome_name, *self._definition.bounds(lower, upper))
