"""What the models of a numeric outcome share, and what their results share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nmarmodels.arrays import Floats
from nmarmodels.base.model import NonresponseModel
from nmarmodels.base.report import Counts
from nmarmodels.base.results import NonresponseResults
from nmarmodels.display.summary import Table
from nmarmodels.display.tables import estimates_table, with_plain_row
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import ResponseFamily
from nmarmodels.inputs.dataset import Rows, Specification
from nmarmodels.inputs.frames import as_frame
from nmarmodels.notes import Note, listing
from nmarmodels.survey.samples import ClusterSample

Definition = TypeVar("Definition", bound="NumericDefinition")


@dataclass(frozen=True)
class NumericDefinition:
    """The parts of a definition that every model of a numeric outcome has."""

    spec: Specification
    rows: Rows | None
    counts: Counts
    notes: tuple[Note, ...]
    family: ResponseFamily

    def without_rows(self: Definition) -> Definition:
        """Return the definition with nothing in it that has a value for each row."""
        return replace(self, spec=self.spec.without_data(), rows=None)


def count(rows: Rows, n_total: float | None = None) -> Counts:
    """Return the size of the sample. Without a design, absent nonrespondents count too."""
    sample, weights = rows.sample, rows.sample.weights
    is_simple = isinstance(sample, ClusterSample) and sample.psu is None and (weights == 1).all()
    nobs = max(len(weights), round(n_total or 0)) if is_simple else len(weights)
    population = float(weights.sum()) if n_total is None else n_total
    return Counts(
        nobs, int(rows.responded.sum()), population, float(weights.mean()), bool(is_simple)
    )


def respondents_mean(rows: Rows) -> Floats:
    """Return the mean that ignores nonresponse, under the design weights."""
    responded = rows.responded
    return np.array([np.average(rows.outcome[responded], weights=rows.sample.weights[responded])])


class NumericModel(NonresponseModel):
    """Base class of the models whose outcome is a number."""

    def _initialise_numeric(self, definition: NumericDefinition, names: Sequence[str]) -> None:
        endog = None if definition.rows is None else definition.rows.outcome
        self._initialise(definition, endog, definition.spec.outcome.code, names)

    @property
    def _spec(self) -> Specification:
        return self._definition.spec

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._spec.formula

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

    @abstractmethod
    def _linear_predictor(self, params: Floats, design: Floats) -> Floats:
        """Return the response model's linear predictor for a design with a row for each column."""

    def _model_facts(self) -> dict[str, str]:
        facts = {
            "Formula": self.formula and " ".join(self.formula.split()),
            "Design": self._spec.design,
        }
        return {name: text for name, text in facts.items() if text}

    def predict(self, params: Any, exog: Any = None) -> Any:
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
        vector = self._vector(params)

        def probabilities(design: Floats) -> Floats:
            return self.family.inverse(self._linear_predictor(vector, design))

        if exog is None:
            rows = self._rows
            return rows.by_respondent(probabilities(self.exog.T), "probability", np.nan)  # type: ignore[union-attr]
        if isinstance(exog, np.ndarray | list | tuple) and not np.asarray(exog).dtype.names:
            return probabilities(self._array_design(exog))
        frame = as_frame(_as_rows(exog, self._spec), "exog")
        return pd.Series(
            probabilities(self._spec.response_design(frame)), frame.index, name="probability"
        )

    def _array_design(self, exog: Any) -> Floats:
        names = [self._spec.outcome.code, *self._spec.covariates.names]
        design = np.asarray(exog, dtype=float)
        design = design[None] if design.ndim == 1 and len(names) == 1 else np.atleast_2d(design).T
        if len(design) == len(names):
            return np.vstack([np.ones(design.shape[1]), design])
        if len(design) == len(names) + 1 and (design[0] == 1).all():
            return design
        raise NMARInputError(
            f"exog must have a column for each of {listing(names, 12)}, but its shape is "
            f"{np.shape(exog)}. A DataFrame is matched by name instead."
        )


def _as_rows(exog: Any, spec: Specification) -> Any:
    """Accept one row as a mapping or Series of scalars, and the outcome alone as a Series."""
    if isinstance(exog, pd.Series):
        return exog.to_frame() if exog.name in spec.outcome.variables else pd.DataFrame([exog])
    if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
        return pd.DataFrame([exog])
    return exog


class NumericResults(NonresponseResults):
    """Base class of the results whose outcome is a number."""

    model: NumericModel

    @property
    def mean(self) -> float:
        """The population mean of the formula's left side, corrected for nonresponse."""
        return float(self._variance.headline.value[0])

    @property
    def mean_se(self) -> float:
        """The standard error of `mean`; NaN if the fit is such that it has none."""
        return float(self._variance.headline.std_err[0])

    @property
    def respondent_mean(self) -> float:
        """The respondents' mean, under the design weights but without any correction."""
        return float(self._report.naive[0])

    def mean_conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> tuple[float, float]:
        """Return a confidence interval for `mean`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile"}
            A percentile interval needs bootstrap results.

        Returns
        -------
        tuple of float
            The lower and the upper limit.
        """
        lower, upper = self._variance.headline.interval(alpha, method)[0]
        return float(lower), float(upper)

    def predict(self, exog: Any = None) -> Any:
        """Return the probability of responding, for the respondents or for new rows.

        Parameters
        ----------
        exog : DataFrame, mapping or ndarray, optional
            New rows with the outcome and the covariates, as for the model's ``predict``.

        Returns
        -------
        Series or ndarray
        """
        return self.model.predict(self._coefficients.value, exog)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each respondent's probability of responding, indexed like their rows."""
        return self.predict()

    @property
    def _headline_names(self) -> list[Any]:
        return ["mean"]

    def _glance(self) -> dict[str, Any]:
        lower, upper = self.mean_conf_int()
        return {
            "mean": self.mean,
            "mean_se": self.mean_se,
            "ci_lower": lower,
            "ci_upper": upper,
            "respondent_mean": self.respondent_mean,
        }

    def _mean_table(self, subject: str, alpha: float) -> Table:
        label = "Corrected" if self.converged else "Corrected (not valid)"
        headline = self._variance.headline
        table = estimates_table(f"Mean of {subject}", [label], headline, alpha)
        return with_plain_row(table, "Respondents only", self.respondent_mean, headline.std_err[0])
