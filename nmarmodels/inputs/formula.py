"""The grammar ``outcome ~ auxiliaries | response covariates``."""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import patsy

from nmarmodels.exceptions import NMARInputError
from nmarmodels.notes import quote

_GRAMMAR = "Write it as 'outcome ~ auxiliaries | response covariates'; the bar is optional."
_STRING = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")

#: The terms of one side, each a tuple of the Python expressions that it multiplies.
TermList = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Formula:
    """A formula cut into its three parts. The two on the right are still text."""

    outcome: str
    auxiliaries: str
    covariates: str

    @classmethod
    def parse(cls, formula: str) -> Formula:
        """Split at the tilde, and at the bar that stands outside all brackets and quotes."""
        if not isinstance(formula, str):
            raise NMARInputError(f"The formula must be a string, not {quote(formula)}. {_GRAMMAR}")
        if backticked := re.search(r"`(.*?)`", _without_strings(formula)):
            name = formula[backticked.start(1) : backticked.end(1)]
            raise NMARInputError(f"Formulas do not take backticks. Write Q({name!r}) instead.")
        left, *right = _split(formula, "~")
        if len(right) != 1 or len(sides := _split(right[0], "|")) > 2:
            raise NMARInputError(
                f"The formula {formula!r} needs one '~' and at most one '|'. {_GRAMMAR}"
            )
        if not left.strip():
            raise NMARInputError(f"The formula {formula!r} has no outcome. {_GRAMMAR}")
        if not all(side.strip() for side in sides):
            raise NMARInputError(
                f"The formula {formula!r} has an empty side. Write 1 for a side with no variables."
            )
        return cls(_outcome_code(left), sides[0], sides[1] if len(sides) == 2 else "1")


def _outcome_code(text: str) -> str:
    remedy = "Put one column left of '~'; wrap arithmetic on it in I(), as in I(y / 1000)."
    try:
        terms = patsy.ModelDesc.from_formula(f"{text} ~ 1").lhs_termlist
    except patsy.PatsyError as error:
        raise NMARInputError(f"The outcome {text.strip()!r} cannot be read. {remedy}") from error
    codes = [factor.code for term in terms for factor in term.factors]
    if len(terms) != 1 or len(codes) != 1:
        amount = "several outcomes" if len(codes) > 1 else "no single outcome variable"
        raise NMARInputError(f"{text.strip()!r} names {amount}. {remedy}")
    return codes[0]


def parse_side(text: str, others: Iterable[Hashable]) -> tuple[TermList, bool]:
    """Return the terms of one side, and whether it keeps its intercept. A dot means `others`."""
    expansion = "(" + (" + ".join(as_code(name) for name in others) or "1") + ")"
    for dot in reversed(list(_DOT.finditer(_without_strings(text)))):
        text = text[: dot.start()] + expansion + text[dot.end() :]
    try:
        terms = patsy.ModelDesc.from_formula(f"~ {text}").rhs_termlist
    except patsy.PatsyError as error:
        raise NMARInputError(f"{text.strip()!r} is not a valid formula: {error}") from error
    codes = tuple(tuple(factor.code for factor in term.factors) for term in terms if term.factors)
    return codes, patsy.INTERCEPT in terms


def as_code(name: Hashable) -> str:
    """Return the way to write a column in a formula."""
    is_plain = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return (
        str(name) if is_plain and unicodedata.is_normalized("NFKC", str(name)) else f"Q({name!r})"
    )


def parse_code(code: str) -> ast.expr:
    """Parse one Python expression of a formula, refusing R's power sign."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise NMARInputError(
            f"{code!r} is not a Python expression. If it is a column's name, write Q({code!r})."
        ) from error
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        power = re.sub(r"\s*\^\s*", "**", code)
        power = power if isinstance(tree, ast.Call) else f"I({power})"
        raise NMARInputError(f"In {code!r}, '^' is Python's exclusive or. Write {power}.")
    return tree


def _without_strings(text: str) -> str:
    return _STRING.sub(lambda match: "_" * len(match.group()), text)


def _split(text: str, mark: str) -> list[str]:
    parts, start, depth = [], 0, 0
    for position, character in enumerate(_without_strings(text)):
        depth += (character in "([{") - (character in ")]}")
        if character == mark and depth == 0:
            parts.append(text[start:position])
            start = position + 1
    return [*parts, text[start:]]
