"""Values that are heaped where no answers would be: codes such as -99, and top codes."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from itertools import islice

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.inputs.columns import Column
from nmarmodels.inputs.expressions import Expression, Table
from nmarmodels.notes import Note, counted, quote

# The usual codes for "refused" and "don't know": -1 to -9, 7, 8, 9, 77, 98, 999, 9999.9 ...
_USUAL_CODE = re.compile(r"-[1-9]|-?(9+(\.9+)?|9*[678]|9+[45]|7+|8+|66+)")
_MOST_CODES = 5
# Shares, percentages, and counts of hours, days or weeks end in a heap by nature.
_NATURAL_LIMITS = (0, 1, 24, 30, 31, 52, 100, 365, 366)
# Heaps among the other values are looked for in about this many rows.
_SAMPLED_ROWS = 50_000


def code_notes(column: Column, is_outcome: bool = False, is_estimated: bool = False) -> list[Note]:
    """Warn of codes that count as numbers, and if the column `is_estimated`, of a top code."""
    if column.levels is not None or column.values.dtype.kind not in "fi":
        return []
    values = np.compress(~column.missing, column.values) if column.missing.any() else column.values
    values, name = values.astype(float, copy=False), quote(column.name)
    codes, place = [*_codes_at_one_end(values, -1), *_codes_at_one_end(values, 1)], "far from"
    distinct, counts = np.unique(values[:: 1 + len(values) // _SAMPLED_ROWS], return_counts=True)
    if inside := [code for code in _codes_inside(distinct, counts) if code not in codes]:
        codes, place = [*codes, *inside], "far from, or heaped among," if codes else "heaped among"
    notes = []
    if codes:
        shown = ", ".join(_written(code) for code in codes)
        listed = f"[{shown}]" if is_outcome else f"{{{name}: [{shown}]}}"
        subject, role = (f"The outcome {name}", "answers") if is_outcome else (name, "numbers")
        text = (
            f"{subject} is {shown} in {counted(np.isin(values, codes).sum(), 'row')}, {place} its "
            f"other values, and they count as {role}. If they mark people who did not answer, make "
            f"the model with missing_values={listed}. If they mark people who were not asked, and "
            f"are outside the population, use not_applicable={listed} instead."
        )
        notes.append(Note("input", text))
    ordinary = ~np.isin(distinct, codes)
    if is_estimated and _is_top_coded(distinct[ordinary], counts[ordinary]):
        top = distinct[ordinary][-1]
        text = (
            f"{name} seems top-coded: {counted((values == top).sum(), 'row')} have its greatest "
            f"value, {_written(top)}. If that stands for '{_written(top)} or more', a mean is too "
            "low. Quantiles and shares below it are not affected by that."
        )
        notes.append(Note("input", text))
    return notes


def weight_code_notes(weights: Floats, name: Hashable) -> list[Note]:
    """Warn of a value such as 9999 far above the other weights."""
    if not (codes := _codes_at_one_end(weights, 1)) or not _USUAL_CODE.fullmatch(
        _written(codes[0])
    ):
        return []
    is_code, shown = np.isin(weights, codes), ", ".join(map(_written, codes))
    text = (
        f"The weights column {quote(name)} is {shown} in {counted(is_code.sum(), 'row')}, far "
        f"above the others, and those rows hold {weights[is_code].sum() / weights.sum():.0%} of "
        "the total. If that is a code, set it to 0 to leave them out."
    )
    return (
        [Note("input", text)]
        if min(codes) >= 99 and min(codes) > 3 * weights[~is_code].max()
        else []
    )


def codes_read_by(expression: Expression, table: Table, is_estimated: bool = False) -> list[Note]:
    """Warn of codes in an expression's columns, unless it makes them levels or deals with them."""
    if expression.code.startswith(("C(", "factor(")) and not re.search("[<>]", expression.code):
        return []
    if not expression.is_column and re.search(
        r"==|!=|\.(isin|replace|map|mask)\(|where\(", expression.code
    ):
        return []
    is_estimated = is_estimated and not re.search("[<>]", expression.code)
    return [
        note
        for name in expression.variables
        for note in code_notes(table[name], is_estimated=is_estimated)
    ]


def _codes_inside(distinct: Floats, counts: Floats) -> list[float]:
    """Return codes such as 99999 that are far commoner than the values around them.

    People round their answers, so round values are no measure.
    """
    if not (is_heaped := (counts >= 5) & (distinct >= 666)).any():
        return []
    is_odd = distinct % 5 != 0
    candidates = np.flatnonzero(is_heaped & is_odd)
    is_code = np.zeros(len(distinct), dtype=bool)
    is_code[candidates] = [bool(_USUAL_CODE.fullmatch(_written(x))) for x in distinct[candidates]]
    others = np.flatnonzero(is_odd & ~is_code)
    found = []
    for place in np.flatnonzero(is_code):
        middle = np.searchsorted(others, place)
        around = counts[others[max(middle - 10, 0) : middle + 10]]
        if (
            counts[place] >= 5 * around.max(initial=1)
            and len(distinct) > 2
            and place < len(distinct) - 1
        ):
            found.append(float(distinct[place]))
    return found


def _is_top_coded(distinct: Floats, counts: Floats) -> bool:
    """Whether a tail of many values ends in a heap."""
    if len(distinct) < 30 or distinct[-1] in _NATURAL_LIMITS:
        return False
    return bool(counts[-1] >= max(10, 0.002 * counts.sum(), 3 * np.sort(counts[-11:-1])[-2]))


def _written(value: float) -> str:
    """Write a value as it was typed, before any rounding to float32."""
    if not value % 1 and abs(value) < 1e15:
        return f"{value:.0f}"
    with np.errstate(over="ignore"):
        return str(np.float32(value)) if float(np.float32(value)) == value else str(value)


def _from_the_end(values: Floats, end: int) -> Iterator[tuple[float, Floats]]:
    """Yield the distinct values from one end inwards, each with the values that are left."""
    while len(values):
        extreme = float(values.max() if end > 0 else values.min())
        values = values[values != extreme]
        yield extreme, values


def _codes_at_one_end(values: Floats, end: int) -> list[float]:
    extremes: list[float] = []
    codes: list[float] = []
    # Most columns end in an ordinary value that stands alone, which takes no copy to see.
    last = float(values.max(initial=-np.inf) if end > 0 else values.min(initial=np.inf))
    if np.count_nonzero(values == last) < 3 and not _USUAL_CODE.fullmatch(_written(last)):
        return codes
    for extreme, rest in islice(_from_the_end(values, end), _MOST_CODES):
        extremes.append(extreme)
        heap, is_usual = len(values) - len(rest), _USUAL_CODE.fullmatch(_written(extreme))
        # A scale may run from -3 to 3 and have no midpoint.
        if not len(rest) or (extremes[0], extreme) == (-rest.max(), -rest.min()):
            break
        if _stands_apart(extreme, heap, rest, end) if is_usual else _is_remote(extreme, heap, rest):
            codes = list(extremes)
        if not is_usual:
            break
    return codes


def _is_remote(value: float, heap: int, rest: Floats) -> bool:
    """Whether a value that looks like no code is heaped so far out that it must be one."""
    if heap < 3 or abs(value) < 99:
        return False
    lowest, highest = rest.min(), rest.max()
    return bool(0 < 10 * (highest - lowest) < max(lowest - value, value - highest))


def _stands_apart(code: float, heap: int, rest: Floats, end: int) -> bool:
    """Whether `heap` values at a usual code are more than the far end of a tail."""
    nearest = [value for value, _ in islice(_from_the_end(rest, end), 8)]
    spread = float(np.subtract(*np.quantile(rest, [0.99, 0.01])))
    if len(nearest) < 2 or not spread:
        return False
    gap = abs(code - nearest[0])
    # A small negative code among amounts is close to zero, but plain to see.
    if code < 0 <= nearest[0] and spread > (5000 if heap == 1 else 200):
        return True
    # One value of 99 may end a long tail of counts, but not one of -99 or 999.
    if abs(code) >= 99 and gap > spread * (3 if 0 < code < 999 else 1):
        return True
    steps = gap / np.abs(np.diff(nearest)).max()
    if heap < 2 or steps < 2 or gap < 0.1 * spread:
        return False
    # A scale ends abruptly at its last point, whereas a tail thins out.
    ends_abruptly = (rest == nearest[0]).sum() >= max(20, 0.03 * len(rest))
    # In a tail, each value is at least as likely to fall on any step before the last.
    return bool(ends_abruptly or heap * np.log(steps) > np.log(1e5))
