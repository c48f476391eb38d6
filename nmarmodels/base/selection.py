"""What the selection models share.

In them a unit responds with the probability

    w = family.inverse(intercept + slope y + others'z),

for the outcome y and the covariates z. These coefficients are the last of a model's.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from nmarmodels.arrays import Floats
from nmarmodels.base.model import Params
from nmarmodels.base.numeric import NumericDefinition, NumericModel
from nmarmodels.base.selection_instruments import Exclusions
from nmarmodels.base.small_samples import skewness_notes
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import BY_NAME, ResponseFamily
from nmarmodels.guesses import guided
from nmarmodels.inference.covariance import CovarianceEstimator
from nmarmodels.inference.instruments import Approximator
from nmarmodels.inference.options import LIKELIHOOD_COV_TYPES
from nmarmodels.inference.protocol import (
    Instrument,
    SensitivityParameter,
    Solution,
    with_coefficient,
)
from nmarmodels.inference.report import Report, Settings
from nmarmodels.inputs.coefficients import as_vector
from nmarmodels.inputs.dataset import Specification
from nmarmodels.inputs.disclosure import family_without
from nmarmodels.inputs.frames import as_frame
from nmarmodels.inputs.outcome import numeric_outcome
from nmarmodels.inputs.respecify import Option, Sides
from nmarmodels.notes import Note, collected, listing, require_choice
from nmarmodels.numerics.instruments import Moments
from nmarmodels.numerics.optimisers import OPTIMIZERS

Same = TypeVar("Same", bound="SelectionDefinition")


@dataclass(frozen=True, kw_only=True)
class SelectionDefinition(NumericDefinition):
    """A numeric model whose sensitivity parameter is the outcome's slope in the response model."""

    family: ResponseFamily

    methods: ClassVar[Mapping[str, int]] = {
        "newton": 200,
        "em": 1000,
        **dict.fromkeys(OPTIMIZERS, 5000),
    }
    cov_types: ClassVar[tuple[str, ...]] = LIKELIHOOD_COV_TYPES
    #: The methods of ``get_start_params``, the default first.
    start_methods: ClassVar[tuple[str, ...]]

    def without_rows(self: Same) -> Same:
        """Return the definition with nothing in it that has a value for each row."""
        family = family_without(self.family, self.units.frame)
        return replace(super().without_rows(), family=family)

    @property
    def outcome_index(self) -> int:
        """The index of the outcome's slope among the coefficients."""
        return len(self.names) - len(self.spec.covariates.names) - 1

    @property
    def instruments(self) -> list[Hashable]:
        """The variables that stand only left of the bar."""
        return self.spec.left_only

    def needs_instrument(self, fixed: Mapping[int, float]) -> bool:
        """Whether the slope and the intercept are both free. Fixing either identifies the model."""
        return self.outcome_index not in fixed and self.outcome_index - 1 not in fixed

    @property
    @abstractmethod
    def covariance(self) -> Floats:
        """The respondents' covariance of y at any scale, the covariates and the auxiliaries."""

    @property
    def moments(self) -> Moments:
        """The same, with the number of respondents."""
        return Moments(self.covariance, self.covariance, 1, int(self.counts.n_respondents))

    def instruments_alone(self, settings: Settings) -> list[Instrument]:
        """Return each variable that stands only left of the bar."""
        return Exclusions.by_variable(self, settings).instruments

    def linearisation_notes(self, report: Report, found: CovarianceEstimator) -> list[Note]:
        """Say if the outcome is too skewed for the sample's size."""
        weights = self.units.respondents_weights
        return skewness_notes(self.outcome_name, self.answers, weights) if found.measurable else []

    @abstractmethod
    def approximator(self, solution: Solution) -> Approximator:
        """Return a cheap way to about the fit in which some auxiliaries are covariates too."""

    def saturated(self) -> SelectionDefinition:
        """Return the model that has every auxiliary right of the bar too, and no instrument."""
        sides = Sides.of(self.spec)
        terms = {
            frozenset(each.code for each in term): term
            for term in [*sides.covariates, *sides.auxiliaries]
        }
        with collected():
            return self.redefined(
                replace(sides, covariates=list(terms.values())), self.editable.values
            )

    @property
    def options(self) -> Mapping[str, Option]:
        """The response family can change."""
        return {"family": Option(self.family, BY_NAME)}

    def on_response_scale(self, outcomes: Floats) -> Floats:
        """Return y, which is what the slope multiplies."""
        return outcomes

    def response_scale_slope(self, outcomes: Floats) -> Floats:
        """Return the derivative of `on_response_scale`."""
        return np.ones_like(outcomes)

    def full_name(self, name: object) -> object:
        """Let the outcome's own name stand for its slope in the response model."""
        return self.names[self.outcome_index] if name == self.outcome_name else name

    def read_start(self, given: object) -> str | Floats:
        """Return ``start_params`` as one of `start_methods`, or as coefficients."""
        if given is None or isinstance(given, str):
            method = given or self.start_methods[0]
            return require_choice("The start method", method, self.start_methods)
        params = as_vector(given, self.names, "start_params")
        if not np.isfinite(params).all():
            raise NMARInputError("start_params must all be finite numbers.")
        return params

    def probabilities(self, params: Floats, design: Floats) -> Floats:
        """Return w, given a row for the intercept, the outcome and each covariate."""
        design = np.vstack([design[0], self.on_response_scale(design[1]), design[2:]])
        return self.family.inverse(params[self.outcome_index - 1 :] @ design)

    def sensitivity_parameter(self, settings: Settings, followed: int) -> SensitivityParameter:
        """Return the slope. Its scale moves the log odds of responding by 1 over y's spread."""
        weights = self.units.respondents_weights
        y = self.on_response_scale(self.answers)
        if ((y == y.min()) | (y == y.max())).all():
            spread, span = np.ptp(y), "between the outcome's two values"
        else:
            spread = np.sqrt(np.cov(y, aweights=weights, ddof=0))
            span = f"over one standard deviation of the answers ({spread:.3g})"
        centre = self.family.link(weights.sum() / self.counts.population)
        terms = self.family.log_terms(np.array([centre]))
        scale = float(1 / (spread * abs(terms.dlog_w[0] - terms.dlog_q[0])))
        name = self.names[self.outcome_index]
        return SensitivityParameter(
            name=name,
            label=f"Effect of {self.outcome_name} on responding (its coefficient)",
            heading=f"coefficient of {name}",
            interpretation=f"At {scale:.2g}, the odds of responding differ about 2.7-fold {span}.",
            estimator_at=partial(with_coefficient, self.estimator(settings), self.outcome_index),
            statistic=methodcaller("headline"),
            scale=scale,
            index=self.outcome_index,
        )


class SelectionModel(NumericModel):
    """Base class of the models that have a response model with the outcome in it."""

    _definition: SelectionDefinition

    @property
    def family(self) -> ResponseFamily:
        """The response family."""
        return self._definition.family

    @cached_property
    def exog(self) -> Floats | None:
        """The response model's design: the intercept, the outcome and the covariates."""
        rows = self._definition.rows
        if rows is None:
            return None
        return np.vstack([np.ones(len(rows.outcome)), rows.outcome, rows.covariates]).T

    @guided
    def predict(self, params: Params, exog: object = None) -> pd.Series | Floats:
        """Return the probability of responding.

        Parameters
        ----------
        params : array_like or mapping
            The coefficients, in order or by name.
        exog : DataFrame, mapping or ndarray, optional
            New rows, with the outcome and the covariates. An array holds the outcome and then the
            covariates' design columns, with or without a first column of ones. By default, the
            respondents.

        Returns
        -------
        Series or ndarray
            An array for an array. NaN where the outcome or a covariate is missing.
        """
        definition, spec = self._definition, self._definition.spec
        probabilities = partial(definition.probabilities, self._vector(params))
        if exog is None:
            rows = definition.units
            assert self.exog is not None
            return rows.by_respondent(probabilities(self.exog.T), "probability", np.nan)
        if isinstance(exog, np.ndarray | list | tuple) and not np.asarray(exog).dtype.names:
            return probabilities(_array_design(np.asarray(exog, dtype=float), spec))
        frame = as_frame(_as_rows(exog, spec), "exog")
        found = probabilities(_frame_design(frame, spec))
        return pd.Series(found, frame.index, name="probability")


def _frame_design(frame: pd.DataFrame, spec: Specification) -> Floats:
    """Return the intercept, outcome and covariates of new rows, a row for each."""
    spec.outcome.require_reusable()
    spec.covariates.require_reusable()
    table = spec.new_table(frame)
    outcome = numeric_outcome(spec.outcome, table, spec.labels)
    return np.vstack([np.ones(len(frame)), outcome, spec.covariates.build(table)])


def _array_design(exog: Floats, spec: Specification) -> Floats:
    names = [spec.outcome.code, *spec.covariates.names]
    design = exog[None] if exog.ndim == 1 and len(names) == 1 else np.atleast_2d(exog).T
    if len(design) == len(names):
        return np.vstack([np.ones(design.shape[1]), design])
    if len(design) == len(names) + 1 and (design[0] == 1).all():
        return design
    raise NMARInputError(
        f"exog must have a column for each of {listing(names, 12)}, but its shape is "
        f"{exog.shape}. A DataFrame is matched by name instead."
    )


def _as_rows(exog: object, spec: Specification) -> object:
    """Accept one row as a mapping or Series of scalars, and the outcome alone as a Series."""
    if isinstance(exog, pd.Series):
        return exog.to_frame() if exog.name in spec.outcome.variables else pd.DataFrame([exog])
    if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
        return pd.DataFrame([exog])
    return exog
