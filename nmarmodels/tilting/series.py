"""A normal family's tilted distributions, interpolated in one number.

The symbols are those of `quadrature`. Under f0, y - eta differs among units only through
offset + slope eta. So the distributions at eta = 0 and a few Chebyshev points of the offset serve
them all. A derivative in the slope then gains eta times that in the offset.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nmarmodels.arrays import Floats, blocks
from nmarmodels.tilting.scale import Scale
from nmarmodels.tilting.tilted import ETA, OFFSET, PAIRS, SLOPE, SPREAD, Predictors, Tilted

_POINTS = (40, 120)
# So many units' polynomials stay in the processor's cache.
_BLOCK_ROWS = 4000
# The series' rows: L with L_a, the centre with the variance, L_ab, E0[Y] with its gradient, and
# Cov0(h_a, h_b).
_FIRST_ORDER, _MOMENTS, _HESSIAN = slice(0, 5), slice(5, 7), slice(7, 17)
_MEAN, _INFORMATION = slice(17, 22), slice(22, 32)


class Series(NamedTuple):
    """Chebyshev series for the parts of `Tilted` at eta = 0, over offsets of `middle` +- `half`."""

    coefficients: Floats
    middle: float
    half: float

    @classmethod
    def of(cls, exact: Callable[[Predictors], Tilted], at: Predictors) -> Series | None:
        """Interpolate over these units. None means that it is inexact, or that they are few."""
        linear = at.slope * at.eta
        linear += at.offset
        lowest, highest = float(linear.min()), float(linear.max())
        if not np.isfinite(highest - lowest):
            return None
        middle, half = (highest + lowest) / 2, (highest - lowest) / 2 + 1e-6
        for count in (each for each in _POINTS if 2 * each < len(linear)):
            points = chebyshev.chebpts1(count)
            few = exact(Predictors(0 * points, at.spread, middle + half * points, at.slope))
            checked = [few.log_odds, *few.gradient, few.centre, few.variance, *few.hessian]
            table = np.array([*checked, few.mean, *few.mean_gradient, *few.information()])
            series = table @ chebyshev.chebvander(points, count - 1) * (2 / count)
            series[:, 0] /= 2
            sizes = np.abs(series) / np.maximum(np.abs(series).max(axis=1, keepdims=True), 1)
            if sizes[: len(checked), -3:].max() < 1e-10:
                needed = np.flatnonzero(sizes.max(axis=0) > 1e-11)[-1] + 1
                return cls(series[:, : max(needed, 2)], middle, half)
        return None

    def log_odds(self, at: Predictors) -> tuple[Floats, Sequence[Floats | float]]:
        """Return L and L_a alone."""
        log_odds, *gradient = self._values(at, _FIRST_ORDER)[0]
        return log_odds, _moved_gradient(gradient, at.eta)

    def tilted(self, at: Predictors, scale: Scale) -> Tilted:
        """Return some units' distributions, each moved to its own eta."""
        (log_odds, *gradient), (centre, variance), hessian, means = self._values(
            at, _FIRST_ORDER, _MOMENTS, _HESSIAN, _MEAN
        )
        centre += at.eta
        if scale.family.is_logged:
            means *= np.exp(scale.unit * at.eta)
        else:
            means[0] += scale.unit * at.eta
        return Tilted(
            log_odds,
            _moved_gradient(gradient, at.eta),
            _moved_pairs(hessian, at.eta),
            centre,
            variance,
            means[0],
            _moved_gradient(list(means[1:]), at.eta),
            lambda: _moved_pairs(self._values(at, _INFORMATION)[0], at.eta),
        )

    def _values(self, at: Predictors, *parts: slice) -> list[Floats]:
        """Evaluate these rows, with T[k + 1] = 2 u T[k] - T[k - 1]."""
        points = (at.offset + at.slope * at.eta - self.middle) / self.half
        found = [np.empty((part.stop - part.start, len(points))) for part in parts]
        for span in blocks(len(points), _BLOCK_ROWS):
            twice = 2 * points[span]
            terms = np.empty((self.coefficients.shape[1], len(twice)))
            terms[0], terms[1] = 1, points[span]
            for before, last, term in zip(terms, terms[1:], terms[2:], strict=False):
                np.multiply(twice, last, out=term)
                term -= before
            for part, values in zip(parts, found, strict=True):
                np.matmul(self.coefficients[part], terms, out=values[:, span])
        return found


def _moved_gradient(gradient: list[Floats], eta: Floats) -> list[Floats]:
    gradient[SLOPE] += eta * gradient[OFFSET]
    return gradient


def _moved_pairs(pairs: Floats, eta: Floats) -> list[Floats]:
    by_pair = dict(zip(PAIRS, pairs, strict=True))
    by_pair[SLOPE, SLOPE] += eta * by_pair[OFFSET, SLOPE]
    for a in (ETA, SPREAD, OFFSET):
        by_pair[a, SLOPE] += eta * by_pair[a, OFFSET]
    by_pair[SLOPE, SLOPE] += eta * by_pair[OFFSET, SLOPE]
    return list(by_pair.values())
