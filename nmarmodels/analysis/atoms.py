"""The user's expressions, evaluated at the atoms of an estimated population."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nmarmodels.arrays import Floats, Ints
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inference.contract import Distribution, Fit
from nmarmodels.inputs.columns import Column
from nmarmodels.inputs.dataset import Rows, Specification
from nmarmodels.inputs.expressions import Expression, Table
from nmarmodels.inputs.frames import one_per_row, rows_at
from nmarmodels.inputs.outcome import outcome_variable
from nmarmodels.inputs.terms import Factor
from nmarmodels.notes import quote, require_choice

#: Gives a variable's values at the atoms of any fit of one model, the atoms being the last axis.
Variable = Callable[[Distribution], Any]


def as_estimator(name: str | None, choices: Sequence[str]) -> str | None:
    """Return one of a model's estimators. Its own is the first, which "model" also means."""
    if name is None:
        return None
    found = require_choice("estimator", name, list(dict.fromkeys([*choices, "model"])))
    return choices[0] if found == "model" else found


@dataclass(frozen=True)
class Quantity:
    """A number at each atom, or if there are `levels` a code into them."""

    name: str
    at: Variable
    levels: tuple[Any, ...] | None = None
    uses_outcome: bool = False


class Atoms:
    """Reads variables for the atoms of a fit's population, and of its replicates'.

    Set `linear` before reading if all that is wanted is linear in the outcome. Where an atom gives
    a nonrespondent an outcome, `to_raw` turns that into a value of the raw column.
    """

    def __init__(
        self,
        spec: Specification,
        rows: Rows,
        fit: Fit,
        estimator: str | None,
        to_raw: Callable[[Floats], Floats],
        caller: Mapping[str, Any],
    ) -> None:
        self._spec, self._fit, self.estimator, self._to_raw = spec, fit, estimator, to_raw
        self._frame, self._caller = rows.frame.copy(deep=False), caller
        self.responded = rows.responded
        self._outcome = outcome_variable(spec.outcome)
        self.linear = False

    @cached_property
    def distribution(self) -> Distribution:
        """The full sample's population."""
        return self._fit.distribution(self.estimator, self.linear)

    def of(self, fit: Fit) -> Distribution:
        """Return any fit's population."""
        return (
            self.distribution if fit is self._fit else fit.distribution(self.estimator, self.linear)
        )

    @property
    def columns(self) -> list[Hashable]:
        """The data's columns."""
        return list(self._frame.columns)

    def parse(self, given: Any, argument: str) -> Expression:
        """Return the expression that a column's name, a piece of a formula or an array means."""
        if isinstance(given, Hashable) and given in self._frame.columns:
            return Expression.column(given)
        if isinstance(given, str):
            return Expression.parse(given, self._frame, self._caller)
        values = one_per_row(self._frame, given, argument)
        name = str(getattr(given, "name", None) or argument)
        key = name
        while key in self._frame.columns:
            key += " (as passed)"
        self._frame[key] = values
        return Expression(name, (key,), True)

    def is_outcome(self, expression: Expression) -> bool:
        """Whether the expression is the model's left side."""
        own = self._spec.outcome
        same_code = expression.code.replace(" ", "") == own.code.replace(" ", "")
        return expression.variables == own.variables and (
            same_code or (expression.is_column and own.is_column)
        )

    def uses_outcome(self, expressions: Sequence[Expression]) -> bool:
        """Whether any of the expressions reads the outcome's column."""
        return any(self._outcome in each.variables for each in expressions)

    def read(
        self, expressions: Sequence[Expression]
    ) -> tuple[Table, Callable[[Callable[[Table], Any]], Variable]]:
        """Return a table to learn the expressions from, and a way to apply what was learnt.

        The second takes a function of such a table, with a last axis for its rows.
        """
        names = list(dict.fromkeys(name for each in expressions for name in each.variables))
        distribution = self.distribution
        used = np.bincount(distribution.units, minlength=len(self.responded)) > 0
        if self._outcome in names and not self.responded[used].all():

            def anew(evaluate: Callable[[Table], Any]) -> Variable:
                return lambda atoms: evaluate(self._table(names, atoms.units, atoms.outcome))

            others = [name for name in names if name != self._outcome]
            _complete(self._table(others, np.flatnonzero(used)), others)
            return self._table(names, distribution.units, distribution.outcome), anew

        table, places = self._table(names, np.flatnonzero(used)), np.cumsum(used) - 1

        def once(evaluate: Callable[[Table], Any]) -> Variable:
            values = evaluate(table)
            return lambda atoms: values.take(places[atoms.units], axis=-1)

        return _complete(table, names), once

    def _table(self, names: list[Hashable], units: Ints, outcome: Floats | None = None) -> Table:
        frame = self._frame[names].take(units)
        if outcome is not None:
            raw = self._spec.table(frame)[self._outcome].numbers().copy()
            filled = ~self.responded[units]
            raw[filled] = self._to_raw(outcome[filled])
            frame[self._outcome] = raw
            return Table(frame)
        return self._spec.table(frame)

    def quantity(self, expression: Expression, as_levels: bool = False) -> Quantity:
        """Return one expression as numbers, or if it is categorical or `as_levels` as codes."""
        uses_outcome = self.uses_outcome([expression])
        if self.is_outcome(expression) and not as_levels:
            return Quantity(self._spec.outcome.code, lambda atoms: atoms.outcome, None, True)
        table, applied = self.read([expression])
        learnt = expression.learn(table)
        found = learnt.evaluate(table)
        if len(found.columns) > 1:
            raise NMARInputError(
                f"{quote(learnt.code)} gives several columns. Ask for one at a time."
            )

        def column(rows: Table) -> Column:
            return learnt.evaluate(rows).columns[0]

        first = found.columns[0]
        if first.levels is None and not as_levels and not found.is_declared:
            return Quantity(
                learnt.code, applied(lambda rows: column(rows).numbers()), None, uses_outcome
            )
        if not as_levels and not found.is_declared:
            first.require_real_levels()
        first = first.as_levels() if uses_outcome else self._everyone(learnt, first)
        levels = tuple(
            level for level, n in zip(first.levels or (), first.counts(), strict=True) if n
        )
        factor = Factor(learnt, levels)
        codes = applied(lambda rows: factor.codes(column(rows), True))
        return Quantity(learnt.code, codes, levels, uses_outcome)

    def _everyone(self, expression: Expression, at_atoms: Column) -> Column:
        """Return a column with the nonrespondents' levels too, so that no domain is lost."""
        if not expression.is_column:
            return at_atoms.as_levels()
        return expression.evaluate(Table(self._frame)).columns[0].as_levels()


def _complete(table: Table, names: list[Hashable]) -> Table:
    for name in names:
        if (gaps := table[name].missing).any():
            raise NMARInputError(
                f"{quote(name)} is missing in {rows_at(table.frame.index, gaps)}, on which the "
                "estimate rests. Fill them in, or give them a category of their own, and make the "
                "model again."
            )
    return table
