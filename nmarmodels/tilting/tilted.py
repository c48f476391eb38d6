"""A unit's predictors, and what the likelihood needs of its tilted distribution.

The symbols are those of `quadrature`. A gradient lists the predictors in their order, and a
symmetric matrix lists `PAIRS` of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from nmarmodels.arrays import Floats

ETA, SPREAD, OFFSET, SLOPE = range(4)
PAIRS = tuple(combinations_with_replacement(range(4), 2))


class Predictors(NamedTuple):
    """The four predictors of some units."""

    eta: Floats
    spread: float
    offset: Floats
    slope: float


class Tilted(NamedTuple):
    """What the likelihood needs of each unit's tilted distribution.

    Attributes
    ----------
    log_odds, gradient, hessian
        L, L_a and L_ab.
    centre, variance
        The mean and variance under f0 of the standard outcome.
    mean, mean_gradient
        E0[Y], and its derivatives.
    information : callable
        Gives Cov0(h_a, h_b), the Fisher information in f0, which a missing outcome withholds.
    """

    log_odds: Floats
    gradient: Sequence[Floats | float]
    hessian: Sequence[Floats | float]
    centre: Floats
    variance: Floats | float
    mean: Floats
    mean_gradient: Sequence[Floats | float]
    information: Callable[[], Sequence[Floats | float]]
