"""The results of `CategoricalNMARModel`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from nmarmodels.arrays import Floats
from nmarmodels.base.results import NonresponseResults
from nmarmodels.categorical.covariance import TableUncertainty, require_room
from nmarmodels.categorical.estimator import CategoricalFit
from nmarmodels.categorical.likelihood import ratio
from nmarmodels.display.summary import Table
from nmarmodels.display.tables import estimates_table, rounded
from nmarmodels.inference.resampling import Replicates
from nmarmodels.inference.uncertainty import Estimates, critical_value

if TYPE_CHECKING:
    from nmarmodels.categorical.model import CategoricalNMARModel

_MOST_ODDS_SHOWN = 30


@dataclass(frozen=True)
class Shares(Estimates):
    """Proportions, whose Wald intervals are taken on the logit scale to stay inside [0, 1]."""

    def interval(self, alpha: float = 0.05, method: str = "wald") -> Floats:
        """Return lower and upper limits, a row for each estimate."""
        limits = super().interval(alpha, method)
        if method.casefold() != "wald":
            return limits
        value = np.clip(self.value, 0, 1)
        reach = ratio(critical_value(alpha, self.df) * self.std_err, value * (1 - value))
        return np.where(np.isnan(limits), np.nan, expit(logit(value) + np.outer([-1, 1], reach)).T)


class CategoricalNMARResults(NonresponseResults):
    """A fitted `CategoricalNMARModel`.

    `proportions` are the corrected shares of the categories, and `params` are the `odds` as one
    vector. Read `converged`, `identified`, `at_boundary` and `weakly_identified`, or the top of
    `summary`, before using either.
    """

    model: CategoricalNMARModel
    _fit: CategoricalFit

    def _by_category(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self.model.categories, name=name, copy=True)

    def _by_stratum(self, params: Floats) -> pd.DataFrame:
        index = self.model._definition.strata_index
        return pd.DataFrame(self.model._odds(params), index=index, columns=self.model.categories)

    @property
    def _shares(self) -> Shares:
        return Shares(**vars(self._variance.headline))

    @property
    def proportions(self) -> pd.Series:
        """Each category's share of the population, corrected for nonresponse."""
        return self._by_category(self._shares.value, "proportion")

    @property
    def proportions_se(self) -> pd.Series:
        """The standard errors of `proportions`; NaN if the fit is such that they have none."""
        return self._by_category(self._shares.std_err, "std_err")

    @property
    def respondent_proportions(self) -> pd.Series:
        """The respondents' shares, under the design weights but without any correction."""
        return self._by_category(self._report.naive, "respondents")

    def proportions_conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for `proportions`, which stay inside [0, 1].

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile"}
            Wald intervals are symmetric on the logit scale. Percentile intervals need bootstrap
            results.

        Returns
        -------
        DataFrame
            A row for each category, with the lower limit in column 0 and the upper in column 1.
        """
        return pd.DataFrame(self._shares.interval(alpha, method), index=self.model.categories)

    def proportions_cov(self) -> pd.DataFrame:
        """Return the covariance matrix of `proportions`, as needed for a difference of two."""
        labels = self.model.categories
        return pd.DataFrame(self._shares.covariance, index=labels, columns=labels, copy=True)

    @property
    def odds(self) -> pd.DataFrame:
        """The odds of nonresponse, by stratum and category; NaN where no respondent gave it."""
        return self._by_stratum(self._coefficients.value)

    @property
    def odds_se(self) -> pd.DataFrame:
        """The standard errors of `odds`; NaN for odds at zero."""
        return self._by_stratum(self._coefficients.std_err)

    @property
    def completed(self) -> pd.DataFrame:
        """The weighted counts by cell and category, with the nonrespondents shared out."""
        return self.model._by_cell(self._fit.likelihood.completed(self._fit.odds))

    def predict(self, exog: Any = None) -> pd.Series:
        """Return the probability of responding, for the respondents or for new rows.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New rows with the outcome and the covariates, as for the model's ``predict``.

        Returns
        -------
        Series
        """
        return self.model.predict(self._coefficients.value, exog)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each respondent's probability of responding, indexed like `weights`."""
        return self.predict()

    def _uncertainty_by(self, cov_type: str, replicates: Replicates | None) -> TableUncertainty:
        return TableUncertainty(**vars(super()._uncertainty_by(cov_type, replicates)))

    def _covariance(self) -> Floats:
        kept = self._coefficients.covariance
        if kept.ndim == 2:
            return kept
        require_room("The odds' covariance", len(kept), len(kept), "Use odds_se.")
        return self._uncertainty_by(self.cov_type, self._variance.replicates).odds_covariance(True)

    def _unit_weights(self) -> Floats:
        distribution = self._fit.distribution()
        return np.bincount(distribution.units, distribution.mass, len(self._fit.weights))

    @property
    def _headline_names(self) -> list[Any]:
        return self.model.categories.tolist()

    def _glance(self) -> dict[str, Any]:
        shares, labels = self._shares, self._headline_names
        return {
            f"{name}[{label}]": float(value)
            for name, values in (("proportion", shares.value), ("proportion_se", shares.std_err))
            for label, value in zip(labels, values, strict=True)
        }

    def _tables(self, alpha: float) -> list[Table]:
        return [self._proportions_table(alpha), self._odds_table(alpha)]

    def _proportions_table(self, alpha: float) -> Table:
        shares, labels = self._shares, [str(label) for label in self._headline_names]
        title = f"Proportions of {self.model.endog_names}" if self.model.formula else "Proportions"
        title += "" if self.converged else " (not valid)"
        table = estimates_table(title, labels, shares, alpha, "corrected")
        naive = map(rounded, self._report.naive, shares.std_err)
        rows = [[row[0], text, *row[1:]] for row, text in zip(table.rows, naive, strict=True)]
        return replace(table, header=["", "respondents", *table.header[1:]], rows=rows)

    def _odds_table(self, alpha: float) -> Table:
        odds, title, shown = self._coefficients, "Odds of nonresponse", slice(_MOST_ODDS_SHOWN)
        if len(odds.value) > _MOST_ODDS_SHOWN:
            title += f" (the first {_MOST_ODDS_SHOWN} of {len(odds.value):,}; see .odds)"
        draws = None if odds.draws is None else odds.draws[:, shown]
        first = replace(
            odds, value=odds.value[shown], covariance=odds.std_err[shown] ** 2, draws=draws
        )
        return estimates_table(title, self._names[shown], first, alpha, "odds")
