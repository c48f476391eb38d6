"""Signs that data which can be used does not say what was meant."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from nmarmodels.arrays import Mask
from nmarmodels.inputs.columns import Column
from nmarmodels.inputs.expressions import Expression, Table
from nmarmodels.inputs.formula import as_code
from nmarmodels.inputs.frames import rows_at
from nmarmodels.inputs.readers import plain_text
from nmarmodels.notes import Note, is_number, listing, quote

_MISSING_VALUE_WORDS = {"nan", "<na>", "n/a", "#n/a", "null", "?", "-", "--"}
# Labels that surveys give to those who did not answer, or were not asked.
_NO_ANSWER = re.compile(
    r"\b(do(n'?t| not) know|(refused?|declined?) to (answer|say|state)|no answer|unknown$"
    r"|not (answered|applicable|asked|stated|ascertained|in universe)|prefer not|rather not"
    r"|inapplicable|valid skip|skipped on)"
    r"|(^\W*\d*|/)\W*(dk|refus(e|ed|al)|declined|iap|niu|missing|skipped)\W*($|/)"
)
_MOST_NUMBERED_LEVELS = 12
_INVISIBLE = re.compile(r"[\s\x00-\x1f\u00ad\u200b-\u200f\u2060\ufeff]")


def lookalike_notes(code: str, levels: Sequence[Hashable]) -> list[Note]:
    """Warn of levels that are probably one level, typed in several ways."""
    spellings = defaultdict(list)
    for level in levels:
        spellings[_canonical(level)].append(level)
    clash = next((same for same in spellings.values() if len(same) > 1), None)
    if clash is None:
        return []
    look_the_same = len(set(map(_composed, clash))) == 1
    text = (
        f"{quote(code)} has levels that differ only by case or spaces, or in how they were typed, "
        f"such as {', '.join(map(ascii, clash)) if look_the_same else listing(clash)}. They count "
        "as separate categories. If they are one, tidy the column, as with "
        ".str.normalize('NFKC').str.replace('\\u2019', \"'\").str.strip(' .').str.lower()."
    )
    return [Note("input", text)]


def level_notes(code: str, levels: Sequence[Hashable], is_declared: bool) -> list[Note]:
    """Warn of lookalike levels, and unless ``C()`` declared them, of any that seem no category."""
    texts = []
    words = [level for level in levels if isinstance(level, str)]
    blanks = [word for word in words if word.strip().casefold() in _MISSING_VALUE_WORDS]
    if blanks and not is_declared:
        texts.append(
            f"{quote(code)} has the level {listing(blanks)}, which counts as a category. If it "
            "marks a gap, list it in missing_values, under its column; if it is a category, wrap "
            "the column in C()."
        )
    elif words and sum(map(is_number, levels)) > len(words) and not is_declared:
        texts.append(
            f"{quote(code)} mixes numbers with labels such as {quote(words[0])}, and each of its "
            f"{len(levels):,} values counts as a category. If that is meant, wrap it in C(). If "
            "not, list labels that mark gaps in missing_values, under their column, and give any "
            "others their numbers, as read_stata does with convert_categoricals=False."
        )
    return lookalike_notes(code, levels) + [Note("input", text) for text in texts]


def numbered_level_notes(expression: Expression, levels: Sequence[Hashable]) -> list[Note]:
    """Warn of a column of many numbers that a reader has made categorical."""
    if (
        not expression.is_column
        or len(levels) <= _MOST_NUMBERED_LEVELS
        or not all(map(is_number, levels))
    ):
        return []
    code = as_code(expression.variables[0])
    text = (
        f"{quote(expression.variables[0])} holds numbers but is categorical, as readers make a "
        f"column with value labels, so each of its {len(levels):,} values gets a coefficient. For "
        f"one slope write I({code}.astype(float)), and to keep them write C({code})."
    )
    return [Note("input", text)]


def non_answers(labels: Sequence[Hashable]) -> list[Hashable]:
    """Return the labels that say that someone did not answer."""
    return [x for x in labels if isinstance(x, str) and _NO_ANSWER.search(plain_text(x).casefold())]


def non_answer_notes(
    code: str, labels: Sequence[Hashable], is_condition: bool = False
) -> list[Note]:
    """Warn of an outcome that has "refused" or the like among its categories."""
    found = non_answers(labels)
    text = (
        f"The outcome {quote(code)} counts {listing(found)} as an answer. If that marks "
        f"nonrespondents, pass missing_values={found!r}; if people who were not asked, list it in "
        f"not_applicable.{f' If it is an answer, write C({code}).' * (not is_condition)}"
    )
    return [Note("input", text)] if found else []


def _composed(level: object) -> str:
    return unicodedata.normalize("NFKC", str(level))


def _canonical(level: Hashable) -> str:
    return _INVISIBLE.sub("", plain_text(level)).casefold().removesuffix(".")


def file_notes(table: Table, responded: Mask, variables: Sequence[Hashable]) -> list[Note]:
    """Warn of what a spreadsheet or a file reader adds to the data. `variables` are the model's."""
    variables = list(dict.fromkeys(variables))
    texts = [
        *_blank_rows(table, responded, variables),
        *_row_of_totals(table, variables),
        *_made_up_names(table.frame, variables),
        *_shifted_names(table.frame),
    ]
    return [Note("input", text) for text in texts]


def _blank_rows(table: Table, responded: Mask, variables: list[Hashable]) -> Iterator[str]:
    blank, gaps = ~responded, responded.copy()
    for name in variables:
        blank &= table[name].missing
    for name in variables[1:] if blank.any() else ():
        gaps &= table[name].missing
    # If respondents too can lack every other column, such a row is an ordinary nonrespondent.
    if len(variables) == table.frame.shape[1] > 1 and gaps.any():
        return
    if blank.any():
        rest = Table(table.frame[blank].set_axis(range(table.frame.shape[1]), axis=1))
        blank[blank] = np.all([rest[number].missing for number in rest.frame.columns], axis=0)
    if 0 < blank.sum() < (~responded).sum():
        yield (
            f"The data is wholly empty in {rows_at(table.frame.index, blank)}, which count as "
            "nonrespondents. If they are blank lines, remove them with dropna(how='all')."
        )


def _row_of_totals(table: Table, variables: list[Hashable]) -> Iterator[str]:
    for row in (-1, 0):
        if sums := [name for name in variables if _is_total(table[name], row)]:
            yield (
                f"Row {quote(table.frame.index[row])} is the sum of all the other rows in "
                f"{listing(sums)}, yet it counts as one unit. If it holds totals, drop it."
            )


def _is_total(column: Column, row: int) -> bool:
    if column.levels is not None or column.values.dtype.kind not in "fi" or column.missing[row]:
        return False
    total = float(column.values[row])
    # A sum that is no larger than its parts could be chance. The first few tell that quickly.
    rows = slice(1, None) if row == 0 else slice(-1)
    for part in (slice(100), slice(10_000), slice(None)):
        others = column.values[rows][part][~column.missing[rows][part]].astype(float)
        if abs(total) <= 3 * np.abs(others).max(initial=0):
            return False
    return bool(len(others) > 10 and abs(others.sum() - total) <= 1e-4 * abs(total))


def _made_up_names(frame: pd.DataFrame, variables: list[Hashable]) -> Iterator[str]:
    """Find the names that pandas gives to columns with no heading, or with another's."""
    for name in variables:
        twin = f"{name}.1"
        if re.fullmatch(r"Unnamed: \d+", str(name)):
            yield (
                f"The model uses {quote(name)}, a column that had no heading in its file. If it "
                "holds row numbers, read the file with index_col=0; if not, rename it."
            )
        elif twin in frame and twin not in variables and not frame[twin].equals(frame[name]):
            yield (
                f"The data has both {quote(name)} and {quote(twin)}, as when a file has two "
                "columns with one heading. The model uses the first. Drop or rename the other."
            )


def _shifted_names(frame: pd.DataFrame) -> Iterator[str]:
    """If only the data lines end in a separator, pandas takes the first column for the index."""
    index, last = frame.index, frame.iloc[:, -1]
    # Scanning text for missing values is slow, and the first rows nearly always settle it.
    if index.names != [None] or not pd.isna(last.array[:1000]).all() or last.notna().any():
        return
    if index.dtype.kind != "i" or np.array_equal(index, np.arange(1, len(index) + 1)):
        yield (
            f"The last column, {quote(frame.columns[-1])}, is empty, and the index has no name. If "
            "the file's lines end in a separator, each column has its left neighbour's name: read "
            "it with index_col=False. Otherwise drop the empty column."
        )
