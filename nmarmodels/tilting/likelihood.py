"""The joint likelihood of the respondents' outcomes and of who responded, in blocks of rows.

The predictors, the respondents' density f, and L, the log of the expected odds of nonresponse, are
as in `quadrature`. The coefficients are theta = (beta, spread, alpha, slope), on the standard
scale, with eta = beta @ x and offset = alpha @ z. With r = 1 for a respondent and else 0, and
p = P(respond | x, z) = 1 / (1 + exp(L)), a unit's term and its derivatives in the predictors are

    l    = r (log f(y) + log p) + (1 - r) log(1 - p)
    l_a  = r (log f)_a + (p - r) L_a
    l_ab = r (log f)_ab + (p - r) L_ab - p (1 - p) L_a L_b

A unit's share is its part of the total weight. With D_a the design of predictor a, which is x for
eta, z for the offset and else 1, the sums over units are

    value         = sum share l
    gradient[a]   = sum share l_a D_a
    hessian[a, b] = sum share l_ab D_a D_b'
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import BLOCK, Floats, Ints, Mask, blocks
from nmarmodels.families import Logit
from nmarmodels.numerics.link_terms import ScaledTerms, scaled_terms
from nmarmodels.numerics.products import Design
from nmarmodels.tilting.outcomes import Derivatives
from nmarmodels.tilting.quadrature import DivergenceError, Tilting, density_hessian
from nmarmodels.tilting.series import Series
from nmarmodels.tilting.tilted import ETA, OFFSET, PAIRS, SLOPE, SPREAD, Predictors, Tilted

# Quadrature has many nodes for each unit, so fewer units fit in the processor's cache.
_QUADRATURE_BLOCK = 512

Indices = slice | Ints


@dataclass(frozen=True)
class Columns:
    """The units, a column for each.

    Attributes
    ----------
    auxiliary, response : Design
        The whitened designs `x` of the outcome and `z` of response, each with an intercept first.
    y : ndarray
        The standard outcome. Nonrespondents hold a value of the support, which never counts.
    """

    auxiliary: Design
    response: Design
    y: Floats
    responded: Mask
    has_spread: bool

    @property
    def x(self) -> Floats:
        """The outcome's design, a row for each variable."""
        return self.auxiliary.rows

    @property
    def z(self) -> Floats:
        """The response's design, a row for each variable."""
        return self.response.rows

    def take(self, units: Ints) -> Columns:
        """Return some of the units."""
        x, z = self.auxiliary.take(units), self.response.take(units)
        return Columns(x, z, self.y[units], self.responded[units], self.has_spread)

    @cached_property
    def indices(self) -> list[slice]:
        """Each predictor's slice of theta."""
        ends = np.cumsum([0, len(self.x), self.has_spread, len(self.z), 1]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def size(self) -> int:
        """The length of theta."""
        return int(self.indices[SLOPE].stop)

    def _designs(self, rows: Indices) -> list[Floats]:
        x = self.x[:, rows]
        return [x, x[: int(self.has_spread)], self.z[:, rows], x[:1]]

    def predictors(self, theta: Floats, rows: Indices) -> Predictors:
        """Return the predictors of some units."""
        on_x, spreads, on_z, slope = (theta[part] for part in self.indices)
        spread = spreads[0] if self.has_spread else 1.0
        return Predictors(on_x @ self.x[:, rows], spread, on_z @ self.z[:, rows], slope[0])

    def gradient(self, rows: Indices, by_predictor: Sequence[Floats]) -> Floats:
        """Add up the units' derivatives in the predictors, as derivatives in theta."""
        pairs = zip(by_predictor, self._designs(rows), strict=True)
        return np.concatenate([values @ design.T for values, design in pairs], axis=-1)

    def hessian(self, rows: Indices, by_pair: Iterable[Floats]) -> Floats:
        """Add up the units' second derivatives in the predictors, as derivatives in theta."""
        ones, slices = self.x[:1], self.indices
        designs = [
            self.auxiliary,
            Design(ones[: int(self.has_spread)]),
            self.response,
            Design(ones),
        ]
        total = np.empty((self.size, self.size))
        for (a, b), values in zip(PAIRS, by_pair, strict=True):
            product = designs[a].product(values, designs[b], rows)
            total[slices[b], slices[a]] = product.T
            total[slices[a], slices[b]] = product
        return total

    def by_unit(self, rows: Indices, by_predictor: Sequence[Floats]) -> Floats:
        """Return the units' derivatives in the predictors as those in theta, a column for each."""
        found = np.empty((self.size, len(by_predictor[ETA])))
        for part, values, design in zip(
            self.indices, by_predictor, self._designs(rows), strict=True
        ):
            np.multiply(design, values, out=found[part])
        return found


class Block(NamedTuple):
    """Adjacent units at one theta, with their p (`propensity`), l and l_a, all unweighted.

    `tilted` lacks its Hessian, of which `on_offset` has the row L_offset,a.
    """

    rows: slice
    tilted: Tilted
    propensity: Floats
    loglikes: Floats
    scores: list[Floats]
    on_offset: list[Floats]


class _Scores(NamedTuple):
    """l_a, and what it is made of: r, p - r, and the terms of p and of log f."""

    by_predictor: list[Floats]
    answered: Floats
    residual: Floats
    marginal: ScaledTerms
    density: Derivatives


class Evaluation(NamedTuple):
    """The log-likelihood per unit of weight, on the standard scale, and its derivatives."""

    theta: Floats
    value: float
    gradient: Floats
    hessian: Floats
    blocks: list[Block]


@dataclass(frozen=True)
class Likelihood:
    """The units whose weight is not zero, with their shares of the total weight."""

    tilting: Tilting
    columns: Columns
    shares: Floats

    @cached_property
    def responding(self) -> float:
        """The respondents' share."""
        return float(self.shares @ self.columns.responded)

    def _spans(self) -> Iterator[slice]:
        is_cheap = self.tilting.has_closed_form or self.tilting.scale.family.is_shifted
        return blocks(len(self.shares), BLOCK if is_cheap else _QUADRATURE_BLOCK)

    def evaluate(self, theta: Floats, keeps_blocks: bool = True) -> Evaluation | None:
        """Return the likelihood and its derivatives, or None where it is zero.

        The blocks of the units' own terms take several times the data's memory.
        """
        size = len(theta)
        value, gradient, hessian, kept = 0.0, np.zeros(size), np.zeros((size, size)), []
        try:
            with np.errstate(all="ignore"):
                series = self._series(theta)
                for rows in self._spans():
                    block, hessians = self._block(theta, rows, series)
                    shares = self.shares[rows]
                    value += float(shares @ block.loglikes)
                    gradient += self.columns.gradient(rows, [shares * s for s in block.scores])
                    hessian += self.columns.hessian(rows, (shares * l_ab for l_ab in hessians))
                    if keeps_blocks:
                        kept.append(block)
        except DivergenceError:
            return None
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            return None
        return Evaluation(theta, value, gradient, hessian, kept)

    def gradient(self, theta: Floats) -> Floats | None:
        """Return the gradient alone, which takes less time and no memory."""
        total = np.zeros(len(theta))
        try:
            series = self._series(theta)
            for rows in self._spans():
                at = self.columns.predictors(theta, rows)
                scores = self._scores(at, rows, *self.tilting.log_odds(at, series)).by_predictor
                total += self.columns.gradient(rows, [self.shares[rows] * s for s in scores])
        except DivergenceError:
            return None
        return total

    def _series(self, theta: Floats) -> Series | None:
        """Return one interpolation for all the blocks, if there are several and it serves."""
        if self.tilting.has_closed_form or len(self.shares) <= BLOCK:
            return None
        return self.tilting.series(self.columns.predictors(theta, slice(None)))

    def _scores(
        self, at: Predictors, rows: slice, log_odds: Floats, gradient: Sequence[Floats | float]
    ) -> _Scores:
        marginal = scaled_terms(Logit(), -log_odds)
        density = self.tilting.scale.family.derivatives(self.columns.y[rows], at.eta, at.spread)
        answered = self.columns.responded[rows].astype(float)
        # p - r keeps its digits as p nears 1, since (log p)' = 1 - p and (log(1 - p))' = -p.
        residual = (answered - 1) * marginal.dlog_q - answered * marginal.dlog_w
        scores = [residual * each for each in gradient]
        scores[ETA] += answered * density.e
        scores[SPREAD] += answered * density.s
        return _Scores(scores, answered, residual, marginal, density)

    def _block(
        self, theta: Floats, rows: slice, series: Series | None
    ) -> tuple[Block, list[Floats]]:
        """Return some units' terms, and their l_ab."""
        at = self.columns.predictors(theta, rows)
        tilted = self.tilting.tilt(at, series)
        scores, answered, residual, marginal, density = self._scores(
            at, rows, tilted.log_odds, tilted.gradient
        )
        # log(1 - p) = log p + L.
        log_f = self.tilting.scale.family.log_density(self.columns.y[rows], at.eta, at.spread)
        loglikes = np.where(self.columns.responded[rows], log_f, tilted.log_odds)
        loglikes += marginal.log_w_over(np.ones(1))

        bend = marginal.dlog_q * marginal.dlog_w
        scaled = [bend * each for each in tilted.gradient]
        pairs = [scaled[a] * tilted.gradient[b] for a, b in PAIRS]
        for l_ab, on_odds, on_density in zip(
            pairs, tilted.hessian, density_hessian(density), strict=True
        ):
            _add_product(l_ab, residual, on_odds)
            _add_product(l_ab, answered, on_density)
        # Of L_ab only these are wanted later. Copies let the memory of the others go.
        on_offset = [
            np.copy(h) for ab, h in zip(PAIRS, tilted.hessian, strict=True) if OFFSET in ab
        ]
        kept = tilted._replace(hessian=())
        return Block(rows, kept, -marginal.dlog_q, loglikes, scores, on_offset), pairs

    def unit_loglikes(self, found: Evaluation) -> Floats:
        """Return each unit's share times its term, with the density on the user's scale."""
        jacobians = self.columns.responded * self.tilting.scale.log_jacobian(self.columns.y)
        standard = np.concatenate([block.loglikes for block in found.blocks])
        loglikes: Floats = self.shares * (standard + jacobians)
        return loglikes

    def unit_scores(self, found: Evaluation, directions: Floats) -> Floats:
        """Return the derivatives of `unit_loglikes` along directions of theta, a row for each."""
        scores = np.empty((len(directions), len(self.shares)))
        for block in found.blocks:
            weighted = [self.shares[block.rows] * score for score in block.scores]
            by_unit = self.columns.by_unit(block.rows, weighted)
            np.matmul(directions, by_unit, out=scores[:, block.rows])
        return scores

    def response_information(self, found: Evaluation) -> Floats:
        """Return the Fisher information in who responded: a unit adds p (1 - p) L_a L_b."""
        total = np.zeros_like(found.hessian)
        for block in found.blocks:
            weights, gradient = self.variances(block), block.tilted.gradient
            weighted = [weights * each for each in gradient]
            pairs = (weighted[a] * gradient[b] for a, b in PAIRS)
            total += self.columns.hessian(block.rows, pairs)
        return total

    def separate_information(self, found: Evaluation) -> Floats:
        """Return about what `response_information` would be if no outcome were missing.

        A unit adds p (1 - p) L_offset^2 E0[(z, y) (z, y)'] to the response's block. It vanishes as
        a coefficient diverges, but not for want of an instrument.
        """
        total = np.zeros_like(found.hessian)
        design, offset = self.columns.response, self.columns.indices[OFFSET]
        for block in found.blocks:
            tilted = block.tilted
            weights = self.variances(block) * tilted.gradient[OFFSET] ** 2
            total[offset, offset] += design.product(weights, design, block.rows)
            total[offset, -1] += design.rows[:, block.rows] @ (weights * tilted.centre)
            total[-1, -1] += np.sum(weights * (tilted.centre**2 + tilted.variance))
        total[-1, offset] = total[offset, -1]
        return total

    def missing_information(self, found: Evaluation) -> Floats:
        """Return the information in the missing outcomes: a unit adds (1 - r) Cov0(h_a, h_b)."""
        total = np.zeros_like(found.hessian)
        for block in found.blocks:
            weights = self.shares[block.rows] * ~self.columns.responded[block.rows]
            pairs = (weights * each for each in block.tilted.information())
            total += self.columns.hessian(block.rows, pairs)
        return total

    def variances(self, block: Block) -> Floats:
        """Return each unit's share times p (1 - p), the variance of r."""
        variances: Floats = self.shares[block.rows] * block.propensity * (1 - block.propensity)
        return variances

    def outcome_information(self, found: Evaluation) -> Floats:
        """Return the Fisher information in the answers: a respondent adds that in one from f."""
        columns, total = self.columns, np.zeros_like(found.hessian)
        on_x, on_spread = columns.indices[ETA], columns.indices[SPREAD]
        for block in found.blocks:
            at, x = columns.predictors(found.theta, block.rows), columns.auxiliary
            weights = self.shares[block.rows] * columns.responded[block.rows]
            of_eta, of_spread = self.tilting.scale.family.information(at.eta, at.spread)
            total[on_x, on_x] += x.product(weights * of_eta, x, block.rows)
            total[on_spread, on_spread] += weights.sum() * of_spread
        return total


def _add_product(total: Floats, values: Floats, factor: Floats | float) -> None:
    """Add values * factor in place, skipping the many factors that are a scalar zero."""
    if isinstance(factor, np.ndarray) or factor:
        total += values * factor
