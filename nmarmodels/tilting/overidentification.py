"""Moments that test the response model: given the fit, no instrument predicts who responds.

Symbols are those of `likelihood`. The score for adding v = (z, x) to the offset's design, with one
intercept, is sum share l_offset v, where l_offset = (p - r) L_offset. Its information, and its
expected cross information with the response's coefficients (alpha, slope), are

    gram  = sum share p (1 - p) L_offset^2 v v'
    cross = sum share p (1 - p) L_offset v (L_offset z', L_slope)

The moments are m = C sum share l_offset v. The rows of C, `combinations`, are orthogonal under
gram, and span all that is orthogonal to cross in the free coefficients. The J statistic is
m' V^-1 m, with V the covariance of m.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from nmarmodels.arrays import Floats, inner
from nmarmodels.inference.protocol import Linearised, Overidentifying
from nmarmodels.tilting.likelihood import Block, Columns
from nmarmodels.tilting.tilted import OFFSET, SLOPE

if TYPE_CHECKING:
    from nmarmodels.tilting.solution import TiltingSolution


def _design(columns: Columns, block: Block) -> Floats:
    return np.vstack([columns.z[:, block.rows], columns.x[1:, block.rows]])


def moments(solution: TiltingSolution) -> Overidentifying | None:
    """Return m as a statistic with this solution's C, or None if C has no rows."""
    likelihood, columns = solution.likelihood, solution.likelihood.columns
    response = slice(columns.indices[OFFSET].start, None)
    size = len(columns.z) + len(columns.x) - 1
    gram, cross = np.zeros((size, size)), np.zeros((size, len(columns.z) + 1))
    for block in solution.evaluation.blocks:
        gradient = block.tilted.gradient
        weights, sides = (
            likelihood.variances(block) * gradient[OFFSET],
            (columns.response, columns.auxiliary),
        )
        whole = np.block(
            [[a.product(weights * gradient[OFFSET], b, block.rows) for b in sides] for a in sides]
        )
        gram += np.delete(np.delete(whole, len(columns.z), 0), len(columns.z), 1)
        cross[:, -1] += _design(columns, block) @ (weights * gradient[SLOPE])
    cross[:, :-1] = gram[:, : len(columns.z)]
    # A group that is certain to respond has nothing to test.
    eigenvalues, axes = np.linalg.eigh(gram / gram[0, 0])
    varies = eigenvalues > 1e-7
    to_whitened = (axes[:, varies] / np.sqrt(eigenvalues[varies])).T
    free = (solution.estimator.coordinates.tangent @ solution.status.axes)[response]
    directions, singular_values, _ = np.linalg.svd(to_whitened @ cross @ free / gram[0, 0])
    combinations = directions[:, np.count_nonzero(singular_values > 1e-7) :].T @ to_whitened
    if not len(combinations):
        return None
    squares = np.zeros((2, len(combinations), len(combinations)))
    for block in solution.evaluation.blocks:
        p, r = block.propensity, columns.responded[block.rows]
        u = combinations @ _design(columns, block)
        u *= likelihood.shares[block.rows] * block.tilted.gradient[OFFSET]
        squares += [inner(u, u, each) for each in (p * (1 - p), (r - p) ** 2)]
    return Overidentifying(
        lambda other: _moments(cast("TiltingSolution", other), combinations), *squares
    )


def _moments(solution: TiltingSolution, combinations: Floats) -> Linearised:
    likelihood, blocks = solution.likelihood, solution.evaluation.blocks
    columns = likelihood.columns
    instruments = [combinations @ _design(columns, b) * likelihood.shares[b.rows] for b in blocks]
    parts = np.hstack([own * b.scores[OFFSET] for own, b in zip(instruments, blocks, strict=True)])

    def influence() -> Floats:
        gradients = np.zeros((len(parts), columns.size))
        for own, (rows, tilted, propensity, *_, on_offset) in zip(instruments, blocks, strict=True):
            residual = propensity - columns.responded[rows]
            scaled = propensity * (1 - propensity) * tilted.gradient[OFFSET]
            pairs = zip(on_offset, tilted.gradient, strict=True)
            # The derivative of l_offset in a is (p - r) L_offset,a - p (1 - p) L_offset L_a.
            by_predictor = [own * (residual * h - scaled * g) for h, g in pairs]
            gradients += columns.gradient(rows, by_predictor)
        return solution.influence(gradients, parts)

    return Linearised(parts.sum(axis=1), influence)
