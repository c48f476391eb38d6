"""Test statistics that hold under any design and covariance type."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from nmarmodels.arrays import Floats
from nmarmodels.inference.estimates import Estimates


class Outcome(NamedTuple):
    """A chi-squared statistic on `df`, or if `df_denom` is finite an F statistic."""

    statistic: float
    pvalue: float
    df: int
    df_denom: float = np.inf


def referred(chi_squared: float, df: int, design_df: float) -> Outcome:
    """Refer a Wald-like statistic to chi-squared, or under a design to Hotelling's F.

    With k = `df` and nu = `design_df`,

        F = chi_squared (nu - k + 1) / (nu k)    on k and nu - k + 1 degrees of freedom.
    """
    if np.isinf(design_df):
        return Outcome(chi_squared, float(special.chdtrc(df, np.maximum(chi_squared, 0))), df)
    df_denom = design_df - df + 1
    if df_denom < 1:
        return Outcome(np.nan, np.nan, df, 0.0)
    ratio = chi_squared * df_denom / (design_df * df)
    return Outcome(ratio, float(stats.f.sf(ratio, df, df_denom)), df, df_denom)


def at_least_expected(moments: Estimates, expected: Floats, observed: Floats) -> Estimates:
    """Raise the covariance wherever the units' own squares fall short of the model's.

    In a rare level that happens to have no nonrespondent, the residuals are all small and of one
    sign, so a sandwich finds them significant. `observed` is the part of it that comes from the
    units' own squared residuals, and `expected` what the model expects of that. In the basis that
    makes both diagonal, the positive part of their difference is added.
    """
    sizes = np.sqrt(np.diag(expected + observed))
    sizes[sizes == 0] = 1
    scaling = np.outer(sizes, sizes)
    eigenvalues, axes = np.linalg.eigh((expected + observed) / scaling)
    roots, axes = np.sqrt(eigenvalues[eigenvalues > 1e-12]), axes[:, eigenvalues > 1e-12]
    gaps, turn = np.linalg.eigh(
        (axes / roots).T @ ((expected - observed) / scaling) @ (axes / roots)
    )
    factor = (axes * roots) @ turn * np.sqrt(np.maximum(gaps, 0))
    return replace(moments, covariance=moments.covariance + factor @ factor.T * scaling)


def all_zero(moments: Estimates) -> Outcome:
    """Test that every moment is zero, passing over directions in which they do not vary.

    With m the moments over their standard errors, and C their correlation matrix,

        J = m'C^+ m    on rank(C) degrees of freedom,

    where C^+ is the pseudo-inverse. For overidentifying moments this is the J test.
    """
    count = len(moments.value)
    if not np.isfinite(moments.covariance).all() or count > moments.df:
        return referred(np.nan, count, moments.df)
    std_err = np.where(moments.std_err > 0, moments.std_err, 1.0)
    eigenvalues, axes = np.linalg.eigh(moments.covariance / np.outer(std_err, std_err))
    varies = eigenvalues > 1e-10
    if not varies.any():
        return referred(np.nan, count, moments.df)
    components = (moments.value / std_err) @ axes[:, varies]
    return referred(float(components**2 @ (1 / eigenvalues[varies])), int(varies.sum()), moments.df)
