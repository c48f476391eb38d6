"""Whether the respondents contradict the outcome's model.

A large sample rejects any model, so a departure counts only if it is both beyond chance and large
enough to matter. Sums run over respondents, whose shares sum to 1, and
e = (y - mean) / sqrt(variance) is Pearson's residual.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from nmarmodels.arrays import Floats
from nmarmodels.inference.residuals import explained
from nmarmodels.numerics.lattice import golden_sequence
from nmarmodels.tilting.likelihood import Likelihood
from nmarmodels.tilting.regression import Regression

_ALPHA = 1e-4
_BINS = 1000
_LEAST_VARIANCE = 0.2
_FEWEST = 20


class Departure(NamedTuple):
    """A measure of misfit, and whether it is both significant and large."""

    size: float
    is_plain: bool


_UNKNOWN = Departure(np.nan, False)


@dataclass(frozen=True)
class Residuals:
    """The respondents against their own regression. `values` are Pearson's residuals."""

    regression: Regression
    x: Floats
    y: Floats
    shares: Floats
    eta: Floats
    variances: Floats
    values: Floats

    @classmethod
    def of(cls, regression: Regression, likelihood: Likelihood) -> Residuals:
        """Take the residuals of the likelihood's respondents."""
        columns, family = likelihood.columns, regression.scale.family
        indices = np.flatnonzero(columns.responded)
        x, y = columns.x.take(indices, 1), columns.y[indices]
        shares = likelihood.shares[indices] / likelihood.responding
        eta = regression.coefficients @ x
        variances = np.maximum(family.variance(eta, regression.spread), 1e-12)
        values = (y - family.mean(eta)) / np.sqrt(variances)
        return cls(regression, x, y, shares, eta, variances, values)

    def explained(self, further: Floats) -> tuple[float, float]:
        """Return the share of their variance that further columns explain, and a robust p-value."""
        information = self.regression.scale.family.information(self.eta, self.regression.spread)[0]
        return explained(self.x, self.shares, information, self.values, further)


def departures(regression: Regression, likelihood: Likelihood) -> dict[str, Departure]:
    """Measure how far the respondents are from their own regression, the gravest way first."""
    residuals, columns = Residuals.of(regression, likelihood), likelihood.columns
    family, spread = regression.scale.family, regression.spread
    y, eta, shares = residuals.y, residuals.eta, residuals.shares
    found = {}
    for name, further in (
        ("omitted_covariate_share", columns.z[1:].compress(columns.responded, axis=1)),
        ("curvature_share", (eta - shares @ eta) ** 2),
    ):
        share, pvalue = residuals.explained(further)
        found[name] = Departure(share, share > 0.05 and pvalue < _ALPHA)
    if family.name == "bernoulli":
        return found

    # A count that is nearly always 0 says little of its variance, and says it erratically.
    informative = residuals.variances > _LEAST_VARIANCE * family.is_discrete
    squares, own = residuals.values[informative] ** 2, shares[informative]
    if not family.spread_name:
        found["dispersion_ratio"] = _dispersion(squares, own, len(residuals.x))
    found["variance_trend"] = _trend(squares, eta[informative], own)
    below = family.cdf(y, eta, spread)
    if family.is_discrete:
        # F(y) - u f(y) is uniform if u is. An even sequence of u needs no seed.
        below -= golden_sequence(len(y)) * np.exp(family.log_density(y, eta, spread))
    return found | {"distribution_distance": _distance(below, shares)}


def _distance(below: Floats, shares: Floats) -> Departure:
    """Return Kolmogorov's distance from uniform of the probability integral transforms.

    distance = max over u of |sum share 1(below < u) - u|, on a grid of u. Chance alone seldom gives
    over 2 / sqrt(n), where n = 1 / sum share^2 is the effective sample size.
    """
    bins = np.clip((below * _BINS).astype(int), 0, _BINS - 1)
    found = np.cumsum(np.bincount(bins, shares, _BINS))
    distance = float(np.abs(found - np.arange(1, _BINS + 1) / _BINS).max())
    return Departure(distance, distance > max(0.08, 2 * float(np.linalg.norm(shares))))


def _log_mean(squares: Floats, shares: Floats) -> tuple[float, float]:
    """Return the log of mean = sum share e^2, and its variance by the delta method.

    That is sum share^2 (e^2 / mean - 1)^2, with the shares scaled to sum to 1.
    """
    shares = shares / shares.sum()
    mean = max(float(shares @ squares), 1e-300)
    # A few squares can be alike by chance, so their variance is taken as at least a normal's.
    return np.log(mean), float(max(shares**2 @ (squares / mean - 1) ** 2, 2 * shares @ shares))


def _ratio(log_ratio: float, variance: float, limit: float) -> Departure:
    """Flag a ratio that is beyond `limit` or its inverse, and whose log is significantly not 0."""
    threshold = max(np.log(limit), stats.norm.isf(_ALPHA / 2) * np.sqrt(variance))
    return Departure(float(np.exp(log_ratio)), bool(abs(log_ratio) > threshold))


def _dispersion(squares: Floats, shares: Floats, n_fitted: int) -> Departure:
    """Return Pearson's dispersion, the mean of e^2 times n / df_resid. The family implies 1."""
    df_resid = len(shares) - n_fitted
    if df_resid < _FEWEST:
        return _UNKNOWN
    return _ratio(*_log_mean(squares * (len(shares) / df_resid), shares), 1.5)


def _trend(squares: Floats, eta: Floats, shares: Floats) -> Departure:
    """Return the dispersion among the highest third of predictions over that among the lowest."""
    if len(eta) < 3 * _FEWEST:
        return _UNKNOWN
    low, high = np.quantile(eta, [1 / 3, 2 / 3])
    ends = [*map(np.flatnonzero, (eta <= low, eta >= high if low < high else eta > high))]
    if min(map(len, ends)) < _FEWEST:
        return _UNKNOWN
    (bottom, first), (top, second) = (_log_mean(squares[end], shares[end]) for end in ends)
    return _ratio(top - bottom, first + second, 3.0)
