"""Whether the response model alone reproduces the population's means and the strata's shares.

The symbols are those of `likelihood`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import linalg, special

from nmarmodels.arrays import Floats, blocks, inner, sum_by
from nmarmodels.inference.covariance import CovarianceEstimator
from nmarmodels.inference.hypotheses import Outcome
from nmarmodels.inference.protocol import Linearised, Overidentifying, Solution
from nmarmodels.survey.samples import ClusterSample

if TYPE_CHECKING:
    from nmarmodels.empirical.solution import EmpiricalSolution

_MOST_TESTED_STRATA = 10


def moments(solution: EmpiricalSolution, by_group: bool) -> Overidentifying | None:
    """Return the moments that estimating beta does not set to zero.

    With c = (x, g), or (x, 1) unless `by_group`, the moments and their Jacobian in beta are

        m = sum (a / w) c - (mu, pi),    M = -sum (a / w) (log w)' c z'.

    The statistic is Q'm, where the columns of Q span the complement of those of M. To first
    order it does not depend on beta. Q stays at this solution's value in every replicate.
    """
    likelihood, n_groups = solution.likelihood, solution.estimator.targets.n_groups
    groups = np.eye(n_groups) if by_group else np.ones((1, n_groups))
    chosen = linalg.block_diag(np.eye(len(likelihood.x)), groups)
    basis = solution.estimator.restriction.basis
    if len(chosen) <= basis.shape[1]:
        return None
    odds, dlog_w = solution.odds
    on_x, on_groups = (
        np.zeros((len(likelihood.z), len(likelihood.x))),
        np.zeros((len(likelihood.z), n_groups)),
    )
    for span in blocks(len(odds)):
        weighted = likelihood.z[:, span] * (
            likelihood.shares[span] * (1 + odds[span]) * dlog_w[span]
        )
        on_x += inner(weighted, likelihood.x[:, span])
        likelihood.add_by_group(on_groups, weighted, span)
    orthogonal = np.linalg.qr(chosen @ np.hstack([on_x, on_groups]).T @ basis, mode="complete")[0]
    contrasts = orthogonal[:, basis.shape[1] :].T @ chosen
    on_means, on_shares = np.split(contrasts, [len(likelihood.x)], axis=1)
    return _linearised(solution, on_means, on_shares)


def _linearised(
    solution: EmpiricalSolution, on_means: Floats, on_shares: Floats
) -> Overidentifying:
    """Return Q'm, given the columns of Q' for the means and for the groups.

    As a nonrespondent, a unit has the influence u: minus that on Q'(mu, pi), and through N if that
    is estimated. A respondent adds (a / w) Q'c, and stands for q / w nonrespondents.
    """
    likelihood, weights, odds = solution.likelihood, solution.weights, solution.odds[0]
    value = _value(on_means, on_shares, solution)
    totals = value + on_means @ likelihood.targets + on_shares @ likelihood.group_shares
    on_size = totals / solution.size * (solution.estimator.n_total is None)
    u = solution.estimator.targets.influence(weights, likelihood, -on_means, -on_shares, -on_size)
    observed = inner(u, u)
    expected = np.zeros_like(observed)
    for span in blocks(len(odds)):
        units = solution.units[span]
        answered = u.take(units, axis=1)
        expected += inner(answered, answered, odds[span])
        observed -= inner(answered, answered)
        masses = likelihood.shares[span] * (1 + odds[span])
        answered += likelihood.linear_part(on_means, on_shares, span) * masses
        for row, values in zip(u, answered, strict=True):
            row[units] = values

    def statistic(other: Solution) -> Linearised:
        """Serve replicates too, of which only the value is wanted."""
        is_own = other.weights is weights
        found = value if is_own else _value(on_means, on_shares, cast("EmpiricalSolution", other))
        return Linearised(found, lambda: u)

    return Overidentifying(statistic, expected, observed)


def _value(on_means: Floats, on_shares: Floats, solution: EmpiricalSolution) -> Floats:
    likelihood = solution.likelihood
    masses = likelihood.shares * (1 + solution.odds[0])
    by_group = sum_by(masses[None], likelihood.groups, len(likelihood.group_shares))[0]
    gaps: Floats = on_means @ (likelihood.x @ masses - likelihood.targets)
    gaps += on_shares @ (by_group - likelihood.group_shares)
    return gaps


def j_test(found: CovarianceEstimator, strata_are_instruments: bool) -> Outcome | None:
    """Return the J test. Many strata, or more than the design can test, count as one moment.

    They would else drown the auxiliaries' evidence. The p-values of the auxiliaries and of
    `strata_pvalue` are then turned into chi-squared statistics, which are added.
    """
    solution, sample = cast("EmpiricalSolution", found.solution), found.sample
    n_groups = solution.estimator.targets.n_groups
    are_few = n_groups <= _MOST_TESTED_STRATA and 2 * solution.n_overidentifying <= sample.df
    by_group = are_few or not strata_are_instruments
    tested = moments(solution, by_group)
    outcome = None if tested is None else tested.test(found)
    if by_group or solution.n_overidentifying < 1 or not isinstance(sample, ClusterSample):
        return outcome
    parts = [(1, strata_pvalue(solution, sample) if found.measurable else np.nan)]
    parts += [(outcome.df, outcome.pvalue)] if outcome and outcome.df_denom >= 1 else []
    df = sum(count for count, _ in parts)
    total = float(sum(special.chdtri(count, np.maximum(p, 1e-300)) for count, p in parts))
    return Outcome(total, float(special.chdtrc(df, total)), df)


def strata_pvalue(solution: EmpiricalSolution, sample: ClusterSample) -> float:
    """Test that the residuals d (r / w - 1) have the mean zero in every stratum.

    With U a PSU's total of them, over the root of its stratum's sum of d^2, and with sums over the
    pairs j != k of PSUs in one stratum,

        T = sum U[j] U[k],    V = 2 sum U[j]^2 U[k]^2,    S = sum U[j]^2.

    Under the model T has the mean 0 and the variance V, whatever the PSUs' own variances are.
    Satterthwaite's approximation then refers nu (1 + T / S) to chi-squared on nu = 2 S^2 / V.
    """
    weights, atoms, n_strata = (
        solution.weights,
        solution.smooth.distribution("ht"),
        len(sample.sizes),
    )
    residuals = -weights
    residuals[atoms.units] += atoms.mass * (weights.sum() / atoms.mass.sum())
    strata, psus = sample.to_units(sample.stratum), sample.to_units(np.arange(len(sample.stratum)))
    residuals /= np.sqrt(np.bincount(strata, weights**2, n_strata))[strata]
    totals = np.bincount(psus, residuals, len(sample.stratum))
    sums, squares, fourths = sum_by(totals ** np.array([[1], [2], [4]]), sample.stratum, n_strata)
    variance = 2 * (squares**2 - fourths).sum()
    if not variance > 0:
        return 1.0
    df = 2 * squares.sum() ** 2 / variance
    return float(special.chdtrc(df, df * (sums @ sums) / squares.sum()))
