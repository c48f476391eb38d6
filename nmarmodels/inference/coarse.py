"""Weights on fewer units, at which a large sample's search takes its first steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import Floats, Ints

# So many respondents show where the maxima are.
_RESPONDENTS = 20_000
# In a huge sample, this share starts Newton so near that it saves a pass over all the rows.
_LEAST_SHARE = 0.05
# Coarse weights must leave at most this share of the units to be worth their making.
_MOST_SHARE = 0.25
# Under so many units, a pass costs little but its overhead. So many show whether rows repeat.
_FEW, _PROBE = 8000, 2000
# A focused sample has about so many units from all, and so many of the tightest for certain.
_FOCUSED, _CERTAIN = 3000, 200
#: After a chord step this short, one Newton step is within the tolerance.
NEAR = 1e-3
_MOST_CHORD_STEPS = 6


class Coarse(NamedTuple):
    """Weights that are zero for most units, and whether they give the very same likelihood."""

    weights: Floats
    is_exact: bool


def coarsen(
    weights: Floats, units: Ints, n_respondents: int, columns: Sequence[Floats]
) -> Coarse | None:
    """Merge identical units, or else take a fixed subsample. None means that neither pays.

    `columns` hold all that the likelihood knows of the `units` that may be merged.
    """
    if len(units) < _FEW or _is_coarse(weights, units):
        return None
    if (merged := _merged(weights, units, columns)) is not None:
        return Coarse(merged, True)
    share = max(_RESPONDENTS / n_respondents, _LEAST_SHARE)
    if share > _MOST_SHARE:
        return None
    # RandomState's stream never changes, so neither does the answer.
    chosen = np.random.RandomState(0).randint(len(weights), size=int(share * len(weights)))
    kept = np.zeros(len(weights))
    kept[chosen] = weights[chosen]
    kept *= weights.sum() / kept.sum()
    return Coarse(kept, False)


def chord(
    step_at: Callable[[Floats], Floats | None], start: Floats, short: float = NEAR
) -> Floats | None:
    """Take steps from a subsample's maximum, with its Hessian and the whole sample's gradient.

    They cost a third of Newton's. Return the end of the first `short` one, or None if none is.
    """
    for _ in range(_MOST_CHORD_STEPS):
        with np.errstate(all="ignore"):
            step = step_at(start)
        if step is None or not np.isfinite(step).all():
            break
        start = start + step
        if np.abs(step).max(initial=0.0) < short:
            return start
    return None


def focus(weights: Floats, units: Ints, room: Floats) -> Floats | None:
    """Subsample the `units`, with all that have the least `room`. None means that it cannot pay.

    A unit is kept with the chance max(least, (c / gap)^4), where the gap is its room over the
    least room, and its weight is divided by that chance.
    """
    if len(units) < _FOCUSED / _LEAST_SHARE or _is_coarse(weights, units):
        return None
    gaps = room - room.min()
    certain = max(np.partition(gaps, _CERTAIN)[_CERTAIN], 1e-100)
    chances = np.maximum((certain / np.maximum(gaps, certain)) ** 4, _FOCUSED / len(units))
    # Systematic sampling: a unit is kept where the running sum passes a whole number.
    chosen = np.flatnonzero(np.diff(np.cumsum(chances).astype(int), prepend=0))
    if len(chosen) > _MOST_SHARE * len(units):
        return None
    kept = weights[units[chosen]] / chances[chosen]
    focused = weights.copy()
    focused[units] = 0
    focused[units[chosen]] = kept * (weights[units].sum() / kept.sum())
    return focused


def _is_coarse(weights: Floats, units: Ints) -> bool:
    """Whether most of these units have no weight already."""
    return bool(2 * np.count_nonzero((weights != 0)[units]) < len(units))


def _merged(weights: Floats, units: Ints, columns: Sequence[Floats]) -> Floats | None:
    """Give the weight of each set of identical units to one of them, if that leaves few."""

    def keys(span: slice) -> Floats:
        # Units that differ and yet share a key only make the start less good.
        total = sum(np.cos(1.0 + j) * column[span] for j, column in enumerate(columns))
        return np.round(np.asarray(total), 10)

    probe = keys(slice(None, None, len(units) // _PROBE))
    if len(np.unique(probe)) > 0.9 * len(probe):
        return None
    every = keys(slice(None))
    if len(distinct := np.unique(every)) > _MOST_SHARE * len(units):
        return None
    codes, chosen = np.searchsorted(distinct, every), np.empty(len(distinct), dtype=int)
    chosen[codes] = units
    merged = weights.copy()
    merged[units] = 0
    merged[chosen] = np.bincount(codes, weights[units])
    return merged
