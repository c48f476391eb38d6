"""Binary regression with fractional successes and failures, for any link."""

from __future__ import annotations

import numpy as np

from nmarmodels.arrays import Floats, blocks, inner
from nmarmodels.families import ResponseFamily
from nmarmodels.numerics.optimisers import Budget, Point, newton
from nmarmodels.numerics.whitening import Restriction


def binary_regression(
    family: ResponseFamily,
    columns: Floats,
    successes: Floats,
    failures: Floats,
    restriction: Restriction,
    start: Floats,
    tol: float = 1e-12,
) -> Floats:
    """Return the position that maximises the binomial log-likelihood.

    With w = 1 - q the family's probability at eta = z'beta, and primes for derivatives in eta,

        value    = sum  successes log w + failures log q,
        gradient = sum (successes (log w)' + failures (log q)') z,
        Hessian  = sum (successes (log w)'' + failures (log q)'') z z'.

    `columns` hold z, whitened, with a row for each coefficient.
    """
    offset, free = restriction.origin @ columns, restriction.basis.T @ columns
    scale = 1 / successes.sum() + 1 / failures.sum()
    successes, failures = scale * successes, scale * failures

    def objective(position: Floats, near: Point[None] | None = None) -> Point[None] | None:
        value, gradient, hessian = 0.0, np.zeros(len(free)), np.zeros((len(free), len(free)))
        for span in blocks(len(offset)):
            z, yes, no = free[:, span], successes[span], failures[span]
            terms = family.log_terms(offset[span] + position @ z)
            value += float(yes @ terms.log_w + no @ terms.log_q)
            if not np.isfinite(value):
                return None
            gradient += z @ (yes * terms.dlog_w + no * terms.dlog_q)
            hessian += inner(z, z, yes * terms.d2log_w + no * terms.d2log_q)
        return Point(position, value, gradient, hessian, None)

    first = objective(start)
    return start if first is None else newton(objective, first, Budget(50, tol)).position
