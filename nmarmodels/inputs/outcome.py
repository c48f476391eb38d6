"""The outcome: who answered, and what."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.columns import Column
from nmarmodels.inputs.expressions import Expression, Table
from nmarmodels.notes import Note, counted, listing, quote

# The usual codes for "refused" and "don't know": -1 to -9, 7, 8, 9, 77, 98, 999, 9999.9 ...
_USUAL_CODE = re.compile(r"-[1-9]|-?(9+(\.9+)?|9*[678]|7+|8+)")
_MOST_CODES = 5


def as_codes(missing_values: Any) -> tuple[Any, ...]:
    """Return one nonresponse code, or several, as a tuple."""
    if missing_values is None:
        return ()
    if isinstance(missing_values, dict):
        raise NMARInputError("missing_values lists the outcome's codes, such as [-99, 'Refused'].")
    is_one = isinstance(missing_values, str) or not np.iterable(missing_values)
    return (missing_values,) if is_one else tuple(missing_values)


def outcome_variable(outcome: Expression) -> Any:
    """Return the one column from which the outcome is made."""
    if not outcome.variables:
        raise NMARInputError(
            f"The outcome {quote(outcome.code)} uses no column of the data. Name one left of '~'."
        )
    if len(outcome.variables) > 1:
        raise NMARInputError(
            f"The outcome {quote(outcome.code)} uses several columns, "
            f"{listing(outcome.variables)}, so it is unclear who responded. Compute it as one "
            "column first, with NaN for nonrespondents."
        )
    return outcome.variables[0]


def numeric_outcome(outcome: Expression, table: Table) -> Floats:
    """Return the outcome as numbers, with NaN for nonrespondents."""
    raw = table[outcome_variable(outcome)]
    if raw.is_numbers_as_text:
        raise NMARInputError(_text_outcome(raw))
    found = outcome.evaluate(table)
    if len(found.columns) > 1:
        raise NMARInputError(
            f"The outcome {quote(outcome.code)} gives several columns. A model has one outcome."
        )
    column = found.columns[0].parsed()
    if column.levels is not None:
        raise NMARInputError(_text_outcome(column))
    return column.numbers()


def _text_outcome(column: Column) -> str:
    return (
        f"The outcome {quote(column.name)} holds text, such as {quote(column.odd_level())}. If "
        "that marks a nonrespondent, list it in missing_values. If it is a number, convert the "
        "column with pandas.to_numeric. For categories, use CategoricalNMARModel."
    )


def undeclared_code_notes(column: Column) -> list[Note]:
    """Warn of values such as -99 that are heaped far from the other answers."""
    if column.values.dtype.kind not in "fi":
        return []
    answers = column.values[~column.missing].astype(float)
    codes = [*_codes_at_one_end(answers, -1), *_codes_at_one_end(answers, 1)]
    if not codes:
        return []
    shown = ", ".join(f"{code:.12g}" for code in codes)
    text = (
        f"The outcome {quote(column.name)} is {shown} in "
        f"{counted(np.isin(answers, codes).sum(), 'row')}, far from its other values, and they "
        f"count as answers. If they mark nonrespondents, pass missing_values=[{shown}]."
    )
    return [Note("input", text)]


def _codes_at_one_end(answers: Floats, end: int) -> list[float]:
    peeled: list[float] = []
    codes: list[float] = []
    rest = answers
    while len(rest) and len(peeled) < _MOST_CODES:
        extreme = float(rest.max() if end > 0 else rest.min())
        if not _USUAL_CODE.fullmatch(f"{extreme:.7g}" if extreme % 1 else f"{extreme:.0f}"):
            break
        peeled.append(extreme)
        rest = rest[rest != extreme]
        heaped = len(answers) - len(rest) > 1 or abs(extreme) >= 99
        if heaped and len(rest) and _stands_apart(extreme, rest):
            codes = list(peeled)
    return codes


def _stands_apart(code: float, rest: Floats) -> bool:
    lowest, highest = rest.min(), rest.max()
    gap = max(lowest - code, code - highest)
    # A negative code among amounts is plain to see, however wide their range.
    if code < 0 <= lowest and highest > 10:
        return True
    spread = np.subtract(*np.quantile(rest, [0.99, 0.01]))
    return bool(spread > 0 and gap >= max(2, 0.5 * spread))
