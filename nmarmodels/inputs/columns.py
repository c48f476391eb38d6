"""One column of any dtype, as plain numbers or as coded levels, with missing values marked."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress
from typing import TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from nmarmodels.arrays import Array, Floats, Mask
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.frames import rows_at
from nmarmodels.inputs.readers import (
    as_typed,
    as_typed_labels,
    as_typed_value,
    decoded,
    encoding_of,
    plain_text,
)
from nmarmodels.notes import is_number, listing, quote

# An empty string, or one of Stata's missing values: ".", and ".a" to ".z".
_BLANK = re.compile(r"\s*(\.[a-z]?)?\s*")
_PLAIN_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
_FORMATTED_NUMBER = re.compile(
    r"[\s'(+\-\u2212$\u20ac\u00a3\u00a5]*[.,]?\d[\d\s.,'_\u2019]*([eE][-+]?\d+)?"
    r"[\s)%\-$\u20ac\u00a3\u00a5]*"
)
_DATE = re.compile(
    r"\s*(\d{4}([-/])\d\d\2\d\d|\d\d?([-/.])\d\d?\3\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[- ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]?\d\d(\d\d)?)"
    r"([ T][\d:.+-]+Z?)?\s*",
    re.IGNORECASE,
)
_SAMPLED_ROWS = 5_000
_PLAIN_DTYPES: dict[str, type] = {
    **dict.fromkeys(["b", "boolean"], bool),
    **dict.fromkeys(["i", "u", "integer"], np.int64),
    **dict.fromkeys(["f", "floating", "mixed-integer-float"], float),
}


@dataclass(frozen=True)
class Column:
    """Values of a NumPy dtype, or codes into `levels`. Where `missing`, they mean nothing.

    `is_text` tells levels that were merely found in the column from a declared categorical. They
    have an `encoding` if they were bytes.
    """

    name: Hashable
    index: pd.Index
    values: Array
    missing: Mask
    levels: tuple[Hashable, ...] | None = None
    is_text: bool = False
    ordered: bool = False
    encoding: str | None = None

    def series(self, rows: Mask) -> pd.Series:
        """Return the marked rows, which must not be missing, for an expression to work on."""
        values = self.values if rows.all() else self.values[rows]
        if self.levels is not None:
            labels = pd.Index(
                self.levels, dtype=object if self.is_text else None, tupleize_cols=False
            )
            if self.is_text:
                values = labels.to_numpy()[values]
            else:
                values = pd.Categorical.from_codes(values, labels, ordered=self.ordered)
        return pd.Series(values, name=self.name, copy=True)

    def counts(self, rows: Mask | None = None) -> NDArray[np.intp]:
        """Return how often each level occurs, among the marked rows or all of them."""
        present = ~self.missing if rows is None else rows & ~self.missing
        codes = self.values if present.all() else self.values[present]
        return np.bincount(codes, minlength=len(self.levels or ()))

    def as_levels(self) -> Column:
        """Return the column with each distinct value a level."""
        if self.levels is not None:
            return self
        codes = np.zeros(len(self.values), dtype=np.intp)
        codes[~self.missing], found = pd.factorize(self.values[~self.missing], sort=True)
        return replace(self, values=codes, levels=tuple(pd.Index(found).tolist()))

    def matches(self, code: object) -> Mask:
        """Return the rows that have a value, or one in a range such as ``{"lo": 97, "hi": 99}``."""
        lo, hi = (code["lo"], code["hi"]) if isinstance(code, Mapping) else (code, code)
        ends = np.array([_number_in(as_typed_value(end)) for end in (lo, hi)], dtype=float)

        def within(values: Array) -> Mask:
            # A code such as 99999999 has other digits once it has been stored as float32.
            with np.errstate(over="ignore"):
                rounded = ends.astype(np.float32) if values.dtype.kind == "f" else ends
            found: Mask = ((ends[0] <= values) & (values <= ends[1])) | np.isin(values, rounded)
            return found

        if self.levels is None:
            return (
                within(self.values)
                if self.values.dtype.kind in "fiub"
                else np.zeros_like(self.missing)
            )
        hit = within(np.array([_number_in(level) for level in self.levels], dtype=float))
        if lo is hi or lo == hi:
            hit |= np.array(
                [plain_text(level) for level in self.levels], dtype=object
            ) == plain_text(lo)
        return np.append(hit, False)[self.values]

    def without(self, codes: Sequence[object]) -> Column:
        """Return the column with the rows that match these codes marked as missing."""
        return (
            replace(self, missing=np.any([self.missing, *map(self.matches, codes)], axis=0))
            if codes
            else self
        )

    @property
    def occurring(self) -> list[Hashable]:
        """The levels that some row has."""
        return list(compress(self.levels, self.counts())) if self.levels else []

    @property
    def holds_numbers(self) -> bool:
        """Whether the levels that occur are all numbers, and none a code such as "01"."""
        return bool(self.levels) and all(
            _number_in(x) is not None and not _is_padded(x) for x in self.occurring
        )

    def parsed(self) -> Column:
        """Return levels as numbers if all that occur are plain numbers, and else as they are."""
        if self.levels is None:
            return self
        if any(_number_in(level) is None for level in self.occurring):
            return self
        numbers = [_number_in(level) for level in self.levels]
        values = np.array([*numbers, None], dtype=float)[self.values]
        return Column(self.name, self.index, values, self.missing)

    def numbers(self) -> Floats:
        """Return floats with NaN where missing. The column must not have levels."""
        if self.values.dtype.kind not in "fiub":
            example = listing(pd.Series(self.values[~self.missing][:1]).astype(str))
            raise NMARInputError(
                f"{quote(self.name)} holds dates, durations or other values that are not real "
                f"numbers, such as {example}. Make a number from it first, such as a year."
            )
        values = self.values.astype(float, copy=False)
        if self.missing.any():
            values = values.copy()
            values[self.missing & ~np.isnan(values)] = np.nan
        return values

    def odd_level(self) -> Hashable:
        """Return a level that occurs and is not a plain number, or else the first that occurs."""
        present = self.occurring
        return next((x for x in present if _number_in(x) is None), present[0])

    def mostly(self, pattern: re.Pattern[str]) -> bool:
        """Whether most values are text that matches the pattern."""
        if not self.is_text or self.levels is None:
            return False
        codes = self.values[~self.missing]
        codes = codes[:: 1 + len(codes) // _SAMPLED_ROWS]
        found, counts = np.unique(codes, return_counts=True)
        matches = [bool(pattern.fullmatch(str(self.levels[code]))) for code in found]
        return bool(2 * counts[matches].sum() > len(codes))

    @property
    def is_numbers_as_text(self) -> bool:
        """Whether most values are text that a person would read as a number."""
        return self.mostly(_FORMATTED_NUMBER)

    def require_real_levels(self) -> None:
        """Refuse numbers or dates held as text, which would each become a category."""
        name = quote(self.name)
        if self.mostly(_DATE):
            raise NMARInputError(
                f"{name} holds dates as text, such as {quote(self.odd_level())}. Make a number "
                "from it first, such as a year, or wrap it in C() if each date is a category."
            )
        if self.is_numbers_as_text:
            raise NMARInputError(
                f"{name} holds numbers as text, such as {quote(self.odd_level())}. Convert it with "
                "pandas.to_numeric, or read the file with decimal=, thousands= and na_values=. "
                "If each value is a category, wrap it in C()."
            )

    def require_finite(self) -> None:
        """Refuse infinities, which are neither valid nor missing values."""
        if (
            self.values.dtype.kind == "f"
            and (infinite := np.isinf(self.values) & ~self.missing).any()
        ):
            raise NMARInputError(
                f"{quote(self.name)} is {self.values[infinite][0]} in "
                f"{rows_at(self.index, infinite)}. Correct them, or set them to NaN if unknown."
            )


def read_column(series: pd.Series, name: Hashable = None) -> Column:
    """Bring a Series of any dtype to a `Column`."""
    name = series.name if name is None else name
    index, dtype = series.index, series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_column(series.sparse.to_dense(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        codes, labels = series.cat.codes.to_numpy(), series.cat.categories.tolist()
        return replace(_coded(name, index, codes, labels), ordered=bool(dtype.ordered))

    plain = _plain_dtype(series)
    if plain is float:
        values = series.to_numpy(float) if dtype == np.float64 else _filled(series, float, np.nan)
        return Column(name, index, as_typed(values), np.isnan(values))
    if plain is not None and isinstance(dtype, np.dtype) and dtype.kind != "O":
        return Column(name, index, series.to_numpy(plain), np.zeros(len(series), dtype=bool))
    if plain is not None:
        return Column(name, index, _filled(series, plain, 0), series.isna().to_numpy())
    if dtype.kind in "mMc" or types.infer_dtype(series) in ("datetime", "date", "period", "time"):
        return Column(name, index, series.to_numpy(), series.isna().to_numpy())
    return _read_text(series, name)


def _plain_dtype(series: pd.Series) -> type | None:
    """Return bool, int64 or float if the column holds such values. Small types could overflow."""
    kind = types.infer_dtype(series) if series.dtype == object else series.dtype.kind
    if kind in ("integer", "u") and (series.dropna().abs() > np.iinfo(np.int64).max).any():
        return float
    return _PLAIN_DTYPES.get(kind)


def _filled(series: pd.Series, dtype: type, filler: float) -> Array:
    missing = series.isna().to_numpy()
    if not missing.any():
        return np.asarray(series.to_numpy(dtype))
    values: Array = np.full(len(series), filler, dtype=dtype)
    values[~missing] = series[~missing].to_numpy(dtype)
    return values


def _read_text(series: pd.Series, name: Hashable) -> Column:
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError):  # Stata's missing values cannot be hashed
        codes, found = pd.factorize(series.map(lambda x: x if isinstance(x, Hashable) else str(x)))
    labels = found.tolist()
    # Numerals go in the order of their numbers, unless they are too many to be categories.
    is_bulk = len(labels) > _SAMPLED_ROWS and types.infer_dtype(found) == "string"
    keys = labels if is_bulk else [_sort_key(label) for label in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    codes = np.append(np.argsort(order), -1)[codes]
    column = _coded(name, series.index, codes, [labels[i] for i in order])
    if all(_is_real(level) for level in column.levels or ()):
        return column.parsed()
    column = replace(column, is_text=True)
    # Stata's "." and SPSS's " " make a CSV column text. Zeros in front mark codes, not numbers.
    has_marks = len(column.levels or ()) + ("" in labels or b"" in labels) < len(labels)
    return column.parsed() if has_marks and column.holds_numbers else column


def is_blank(label: object) -> bool:
    """Whether a label is blank, or one of Stata's missing values."""
    return bool(_BLANK.fullmatch(str(label)))


def _is_padded(label: object) -> bool:
    return bool(re.match(r"\s*0\d", str(label)))


def _coded(name: Hashable, index: pd.Index, codes: Array, labels: list[Hashable]) -> Column:
    encoding = encoding_of(labels)
    if (read := as_typed_labels(labels, encoding)) is not labels:
        # Two labels may have become one.
        recoding, distinct = pd.factorize(pd.Series(read, dtype=object))
        codes, labels = np.append(recoding, -1)[codes], distinct.tolist()
    kept = np.array([not is_blank(label) for label in labels], dtype=bool)
    if not kept.all():
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
    levels = tuple(label for label, keep in zip(labels, kept, strict=True) if keep)
    return Column(name, index, codes, codes < 0, levels, encoding=encoding)


def _is_real(value: object) -> TypeGuard[float | Decimal]:
    return is_number(value) or isinstance(value, Decimal)


def _sort_key(value: Hashable) -> tuple[bool, float, str]:
    number = _number_in(value := decoded(value))
    return (number is None, number or 0.0, str(value))


def _number_in(value: object) -> float | None:
    if _is_real(value) or isinstance(value, bool):
        return float(value)
    return float(value) if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value) else None


def read_numbers(
    series: pd.Series,
    role: str,
    needed: Mask | bool = True,
    remedy: str = "Fill them in, or drop the rows if they are not part of the sample.",
) -> Floats:
    """Return a column of numbers, such as weights. Where it is not `needed`, a gap is 0."""
    column = read_column(series).parsed()
    subject = f"The {role} {quote(series.name)}"
    if column.levels is not None:
        odd = column.odd_level()
        rows = rows_at(series.index, column.values == column.levels.index(odd))
        raise NMARInputError(
            f"{subject} holds text, such as {quote(odd)} in {rows}. Convert it to numbers."
        )
    if (gaps := column.missing & needed).any():
        raise NMARInputError(f"{subject} is missing in {rows_at(series.index, gaps)}. {remedy}")
    column.require_finite()
    return np.nan_to_num(column.numbers()) if column.missing.any() else column.numbers()
