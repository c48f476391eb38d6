"""The covariance of any estimate, by whichever method the fit was asked to use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from nmarmodels.arrays import Floats, Mask
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inference.contract import Estimator, Fit, Statistic
from nmarmodels.inference.resampling import Replicates
from nmarmodels.notes import Note, counted, is_number, quote, require_choice, warn
from nmarmodels.survey.samples import Sample

# A unit that alone decides a constraint has the leverage 1, and no estimate without it.
_MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Estimates:
    """Values with their covariance, and their bootstrap draws if there are any.

    An estimate whose variance means nothing has NaN in its row and column.
    """

    value: Floats
    covariance: Floats
    df: float
    draws: Floats | None = None

    @property
    def std_err(self) -> Floats:
        """The standard errors."""
        return np.sqrt(self.covariance.diagonal())

    def interval(self, alpha: float = 0.05, method: str = "wald") -> Floats:
        """Return lower and upper limits, a row for each estimate."""
        reach = critical_value(alpha, self.df) * self.std_err
        if require_choice("method", method, ["wald", "percentile"]) == "wald":
            return np.column_stack([self.value - reach, self.value + reach])
        if self.draws is None:
            raise NMARInputError(
                "Percentile intervals need bootstrap replicates. Call .bootstrap() on a sound fit."
            )
        return np.array([_percentiles(column, alpha) for column in self.draws.T])

    def share_interval(self, alpha: float = 0.05, method: str = "wald") -> Floats:
        """Return `interval` for shares, made on the logit scale so that it stays inside 0 to 1."""
        limits = self.interval(alpha, method)
        if method.casefold() == "wald":
            inside = (self.value > 0) & (self.value < 1)
            shares = self.value[inside, None]
            moves = (limits[inside] - shares) / (shares * (1 - shares))
            limits[inside] = special.expit(special.logit(shares) + moves)
        return np.clip(limits, 0, 1)


def _percentiles(draws: Floats, alpha: float) -> Floats:
    draws = draws[~np.isnan(draws)]
    if not len(draws):
        return np.full(2, np.nan)
    # Infinite draws rank as extreme, but would turn the interpolation into NaN.
    limits = np.quantile(np.clip(draws, -1e300, 1e300), [alpha / 2, 1 - alpha / 2])
    return np.where(np.abs(limits) > 1e200, np.copysign(np.inf, limits), limits)


def critical_value(alpha: float, df: float) -> float:
    """Return the two-sided t quantile, or the normal one if `df` is infinite."""
    if not is_number(alpha) or not 0 < alpha < 1:
        raise NMARInputError(
            f"alpha must lie between 0 and 1, not {quote(alpha)}. A 95% interval has alpha=0.05."
        )
    return -float(special.ndtri(alpha / 2) if np.isinf(df) else special.stdtrit(df, alpha / 2))


@dataclass(frozen=True)
class Uncertainty:
    """Gives estimates of one fit their covariance.

    Attributes
    ----------
    measurable : bool
        Whether the variance of estimates of the population means anything.
    measurable_params : ndarray of bool
        The same, for each coefficient.
    mean_weight : float
        The average person's weight, by which the log-likelihood overstates the information.
    """

    cov_type: str
    estimator: Estimator
    fit: Fit
    sample: Sample
    replicates: Replicates | None
    measurable: bool
    measurable_params: Mask
    mean_weight: float

    def of_params(self) -> Estimates:
        """Return the coefficients, with their covariance."""
        known, params = self.measurable_params, self.fit.params
        covariance = np.full((len(params), len(params)), np.nan)
        if known.any():
            covariance[np.ix_(known, known)] = self._params_covariance(known)
        draws = self.replicates.params if self.replicates else None
        return Estimates(params, covariance, self.sample.df, self._if_bootstrap(draws))

    def of_headline(self) -> Estimates:
        """Return the estimates that lead the summary, with their covariance."""
        draws = self.replicates.headline if self.replicates else None
        return self.of(lambda fit: fit.headline(), draws)

    def of(
        self, statistic: Statistic, draws: Floats | None = None, jointly: bool = True
    ) -> Estimates:
        """Return any statistic with its covariance. `draws` are its replicates, if at hand.

        Unless `jointly`, only the variances are wanted, and a replicate in which one estimate does
        not exist still counts for the others.
        """
        found = statistic(self.fit)
        if not self.measurable:
            unknown = np.full((len(found.value), len(found.value)), np.nan)
            return Estimates(found.value, unknown, self.sample.df)
        if self.replicates:
            if draws is None:
                draws = np.full((len(self.replicates.states), len(found.value)), np.nan)
                for number, fit in self.replicates.fits(self.estimator, self.sample):
                    draws[number] = statistic(fit).value
                warn(self._undefined_notes(draws[self.replicates.succeeded], found.value))
            covariance = self._replicated(self.replicates, draws, found.value, jointly)
        else:
            smooth = found if self.fit.smooth is self.fit else statistic(self.fit.smooth)
            covariance = self._linearised(self._deviations(smooth.influence()))
        return Estimates(found.value, covariance, self.sample.df, self._if_bootstrap(draws))

    @staticmethod
    def _replicated(replicates: Replicates, draws: Floats, value: Floats, jointly: bool) -> Floats:
        deviations = replicates.combination.deviations
        if jointly:
            return _square(deviations(draws, value))
        return np.diag(
            [_square(deviations(draws[:, [j]], value[[j]])).item() for j in range(len(value))]
        )

    @staticmethod
    def _undefined_notes(draws: Floats, value: Floats) -> list[Note]:
        lost = int(np.isnan(draws[:, ~np.isnan(value)]).sum(axis=0).max(initial=0))
        text = (
            f"An estimate does not exist in {lost:,} of {counted(len(draws), 'replicate')}, which "
            "lose a domain or a category. Its variance is rescaled to the rest, and may be too "
            "small. Merge rare ones, or use cov_type='sandwich'."
        )
        return [Note("inference", text)] if lost > 0.05 * len(draws) else []

    def _params_covariance(self, known: Mask) -> Floats:
        if self.replicates:
            draws, params = self.replicates.params[:, known], self.fit.params[known]
            return _square(self.replicates.combination.deviations(draws, params))
        if self.cov_type == "nonrobust":
            return self._model_covariance
        return _square(self._params_deviations())

    def _deviations(self, influence: Floats, overwrite: bool = False) -> Floats:
        if self.cov_type == "leverage":
            # Leaving a unit out moves an estimate by about its influence over 1 - leverage. What
            # all units share, as in a total, does not pass through the fit.
            size = self.fit.population_size().value
            shared = influence.sum(axis=1, keepdims=True) * (self.fit.weights / size)
            influence = shared + (influence - shared) / self._remaining
        return self.sample.deviations(influence, overwrite=overwrite)

    @cached_property
    def _remaining(self) -> Floats:
        return 1 - np.minimum(self.fit.leverages(), _MOST_LEVERAGE)

    def _linearised(self, deviations: Floats) -> Floats:
        if self.cov_type != "nonrobust" or not self.measurable_params.any():
            return _square(deviations)
        # What comes through the coefficients takes their model-based covariance instead.
        of_params = self._params_deviations()
        sizes = np.linalg.norm(of_params, axis=1)
        slopes = np.linalg.lstsq(of_params.T / sizes, deviations.T, rcond=None)[0]
        slopes = slopes.T / sizes
        rest = deviations - slopes @ of_params
        return _square(rest) + slopes @ self._model_covariance @ slopes.T

    def _params_deviations(self) -> Floats:
        influence, known = self.fit.params_influence(), self.measurable_params
        return self._deviations(influence if known.all() else influence[known], overwrite=True)

    @property
    def _model_covariance(self) -> Floats:
        known = self.measurable_params
        return self.mean_weight * self.fit.inverse_hessian()[np.ix_(known, known)]

    def _if_bootstrap(self, draws: Floats | None) -> Floats | None:
        return draws if self.cov_type == "bootstrap" else None


def _square(deviations: Floats) -> Floats:
    return deviations @ deviations.T
