"""What kind of outcome an assessment has, and the data read for it."""

from __future__ import annotations

import ast
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmarmodels.analysis.support import Points
from nmarmodels.arrays import Floats, Ints
from nmarmodels.base.numeric import read
from nmarmodels.categorical.reading import outcome_table
from nmarmodels.categorical.variables import Coded
from nmarmodels.inference.estimates import Estimates
from nmarmodels.inputs.dataset import Dataset, read_dataset
from nmarmodels.inputs.expressions import Expression
from nmarmodels.inputs.formula import parse_code
from nmarmodels.inputs.outcome import answer_notes, no_and_yes, outcome_variable
from nmarmodels.inputs.request import Request
from nmarmodels.notes import Note, quote, warn


@dataclass(frozen=True)
class Outcome:
    """One outcome with its data. Two categories become an indicator of the second.

    Attributes
    ----------
    name : str
        The formula's left side, as the user wrote it.
    request, dataset
        Of the outcome as a number. With more than two categories, that is an indicator.
    labels, codes
        The categories, and each unit's index among them; empty unless there are more than two.
    """

    name: str
    request: Request
    dataset: Dataset
    targets: list[str]
    labels: tuple[Hashable, ...] = ()
    codes: Ints | None = None
    notes: Sequence[Note] = ()

    @classmethod
    def read(cls, request: Request, caller: Mapping[str, object]) -> Outcome:
        """Evaluate a request, and raise the warnings about the data."""
        name, coded = request.outcome.code, _categories(request)
        if coded is None:
            return cls(name, request, read(request), [f"Mean of {name}"])
        labels = tuple(coded.variable.labels.tolist())
        labels = no_and_yes(labels) if len(labels) == 2 else labels
        indicator = Expression.parse(_condition(name, labels[-1]), request.frame, caller)
        formula = request.formula and request.formula.replace(name, indicator.code, 1)
        request = replace(request, formula=formula, outcome=indicator)
        targets = [f"Share of {name} that is {quote(label)}" for label in labels]
        dataset = read_dataset(request)
        # What is said of the indicator is said of the categories, unless C() declares them.
        about_indicator = set(answer_notes(indicator, dataset.spec.table(dataset.rows.frame)))
        dataset = replace(dataset, notes=[n for n in dataset.notes if n not in about_indicator])
        notes = [*coded.notes, *coded.non_answer_notes()]
        warn([*notes, *dataset.notes])
        if len(labels) <= 2:
            return cls(name, request, dataset, targets[-1:], notes=notes)
        codes = coded.codes[dataset.kept[request.design.kept]]
        return cls(name, request, dataset, targets, labels, codes, notes)

    @property
    def values(self) -> Floats:
        """A row for each target, with NaN for nonrespondents."""
        rows = self.dataset.rows
        if self.codes is None:
            return rows.outcome[None]
        return np.where(rows.responded, self.codes == np.arange(len(self.labels))[:, None], np.nan)

    @cached_property
    def n_values(self) -> float:
        """The number of values that the answers take, if they lie on a scale, and else infinity."""
        rows = self.dataset.rows
        answers = rows.outcome[rows.respondents]
        if ((answers == answers.min()) | (answers == answers.max())).all():
            return 2
        points = Points.of(answers)
        return len(points.values) if points else np.inf

    def indicator(self, caller: Mapping[str, object]) -> Expression:
        """Return an outcome with two values as 0 and 1."""
        own, no, yes = self.request.outcome, np.nanmin(self.values), np.nanmax(self.values)
        if (no, yes) == (0, 1):
            return own
        return Expression.parse(f"I({own.code} > {(no + yes) / 2})", self.request.frame, caller)

    def from_share(self, share: Estimates) -> Estimates:
        """Return the mean that goes with the mean of `indicator`."""
        no, yes = np.nanmin(self.values), np.nanmax(self.values)
        return Estimates(
            no + (yes - no) * share.value, (yes - no) ** 2 * share.covariance, share.df
        )


def _categories(request: Request) -> Coded | None:
    """Return the outcome's categories, unless it is a number, or a number with stray text."""
    kept, outcome = request.design.kept, request.outcome
    frame = request.frame if kept.all() else request.frame[kept]
    table = outcome_table(frame, outcome, request.missing_values)
    raw = table[outcome_variable(outcome)]
    if raw.missing.all() or (outcome.is_column and raw.parsed().levels is None):
        return None
    if raw.is_numbers_as_text and not outcome.code.startswith("C("):
        return None
    found = outcome.learn(table).evaluate(table)
    is_number = not found.is_declared and found.columns[0].parsed().levels is None
    return None if is_number else Coded.read(outcome, table)


def _condition(code: str, label: Hashable) -> str:
    """Write the condition that an outcome has a label."""
    match parse_code(code):
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
            code = ast.unparse(inner)
            code = code if isinstance(inner, ast.Name | ast.Call) else f"({code})"
    if type(label) in (str, int, float, bool):
        return f"I({code} == {label!r})"
    return f"I({code}.astype(str) == {str(label)!r})"
