"""About the mean that one instrument gives alone, at the cost of a few light passes over the rows.

The symbols are those of `likelihood`. Further auxiliaries join the response model, whose design is
then v, and Gauss-Newton steps solve the calibration equations m = sum (a / w) c - (mu, pi) = 0:

    step = (A'B^-1 A)^-1 A'B^-1 m,    A = sum k c v',    B = sum k c c',    k = (a / w) (log w)'.

With as many equations as unknowns that is the empirical likelihood's own solution. With more, what
remains of m is calibrated away linearly.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from nmarmodels.arrays import Floats, blocks, inner
from nmarmodels.empirical.solution import EmpiricalSolution
from nmarmodels.inference.instruments import REJECTED, Approximation
from nmarmodels.numerics.link_terms import odds_of

_MOST_STEPS = 12
# After a step this short, in the linear predictor, the linearised mean is good to its square.
_SHORT_STEP = 0.03
# If no step gets so short, the shortest one under this gives a rough figure.
_NEAR = 0.5
# The masses a / w should sum to 1. Where a few have exploded, steps are short and yet nowhere near.
_MOST_MASS = 1.25


class _Sums(NamedTuple):
    """The rows' totals under a / w, their products under k, and Var(m) over B."""

    totals: Floats
    gram: Floats
    scale: float


def approximator(
    solution: EmpiricalSolution, by_group: bool
) -> Callable[[Floats], Approximation | None]:
    """Return the way to add combinations of the whitened auxiliaries to the response model.

    The strata's shares are constraints only if `by_group`.
    """
    coefficients = np.append(solution.beta, np.zeros(len(solution.likelihood.x)))
    # Every search begins at the solution, so they share their first pass, if any is made.
    at_solution = cache(partial(_sums, solution, coefficients, by_group))
    return partial(_approximate, solution, by_group, at_solution)


def _approximate(
    solution: EmpiricalSolution, by_group: bool, at_solution: Callable[[], _Sums], added: Floats
) -> Approximation | None:
    """Solve with these covariates too. None means that no solution is near."""
    likelihood, basis = solution.likelihood, solution.estimator.restriction.basis
    shares = likelihood.group_shares if by_group else np.ones(1)
    targets, size = np.append(likelihood.targets, shares), len(added) + basis.shape[1]
    if size > len(targets):
        return None
    # The rows are z, x and the groups' indicators, with y last; v and c are combinations of them.
    n_z, n_x = len(likelihood.z), len(likelihood.x)
    to_v = np.zeros((size, n_z + len(targets) + 1))
    to_v[: len(added), n_z : n_z + n_x], to_v[len(added) :, :n_z] = added, basis.T
    c, coefficients = slice(n_z, -1), np.append(solution.beta, np.zeros(n_x))
    moved, last, damping = np.zeros(size), np.zeros(size), 1.0
    nearest, shortest = None, _NEAR
    for taken in range(_MOST_STEPS):
        here = coefficients + moved @ to_v[:, : n_z + n_x]
        totals, gram, scale = _sums(solution, here, by_group) if taken else at_solution()
        if not np.isfinite(gram).all():
            break
        slopes = gram @ to_v.T
        try:
            weighted = np.linalg.solve(
                gram[c, c], np.column_stack([slopes[c], totals[c] - targets])
            )
            inverse = np.linalg.inv(slopes[c].T @ weighted[:, :-1])
        except np.linalg.LinAlgError:
            break
        step = inverse @ slopes[c].T @ weighted[:, -1]
        metric = to_v @ slopes / gram[0, 0]
        length = np.sqrt(abs(step @ metric @ step))
        if length < shortest and totals[0] < _MOST_MASS:
            rest = weighted[:, -1] - weighted[:, :-1] @ step
            mean = totals[-1] - slopes[-1] @ step - gram[-1, c] @ rest
            mean += solution.estimator.outcome[0]
            # J = m'Var(m)^-1 m, for what remains of m.
            own, spare = slice(len(added)), len(targets) - size
            misfits = spare and special.chdtrc(spare, rest @ gram[c, c] @ rest / scale) < REJECTED
            is_rough = bool(misfits or length >= _SHORT_STEP)
            effects, shortest = (moved + step)[own], length
            nearest = Approximation(float(mean), effects, scale * inverse[own, own], is_rough)
        if length < _SHORT_STEP:
            break
        # Where the equations cannot all be met, whole steps can swing about the answer for ever.
        if step @ metric @ last < -abs(last @ metric @ last) / 2:
            damping /= 2
        last = step / max(1, length)
        moved += damping * last
    return nearest


def _sums(solution: EmpiricalSolution, coefficients: Floats, by_group: bool) -> _Sums:
    likelihood, outcome = solution.likelihood, solution.estimator.outcome
    groups = np.arange(len(likelihood.group_shares))[:, None]
    totals, gram, variance = np.zeros(1), np.zeros((1, 1)), 0.0
    with np.errstate(all="ignore"):
        for span in blocks(len(outcome)):
            z = likelihood.z[:, span]
            members = likelihood.groups[span] == groups if by_group else z[:1]
            rows = np.concatenate(
                [z, likelihood.x[:, span], members, outcome[None, span] - outcome[0]]
            )
            odds, dlog_w = odds_of(likelihood.family, coefficients @ rows[: len(coefficients)])
            masses = likelihood.shares[span] * (1 + odds)
            totals = totals + rows @ masses
            gram = gram + inner(rows, rows, masses * dlog_w)
            variance += masses @ (likelihood.shares[span] * odds)
        return _Sums(totals, gram, float(variance / gram[0, 0]))
