"""One Python expression of a formula, evaluated only on the rows where its inputs are known.

A comparison or a transform would otherwise turn a gap into False, or spread it over every row.
"""

from __future__ import annotations

import ast
import builtins
import copy
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from nmarmodels.arrays import Mask
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.columns import Column, read_column
from nmarmodels.inputs.formula import parse_code
from nmarmodels.inputs.frames import column_of, no_such_column, one_per_row, rows_at
from nmarmodels.notes import listing, quote

_ALWAYS_AVAILABLE: dict[str, Any] = {
    "np": np,
    "factor": patsy.builtins.C,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
}


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables of whoever called the function that calls this one.

    `eval_env` may instead count further frames up, or be a mapping or a patsy environment.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    return patsy.EvalEnvironment.capture(eval_env, reference=2).namespace


class Table:
    """A frame whose columns are read once each."""

    def __init__(self, frame: pd.DataFrame, given: Mapping[Hashable, Column] | None = None) -> None:
        self.frame = frame
        self._columns = dict(given or {})

    def __getitem__(self, name: Hashable) -> Column:
        if name not in self._columns:
            self._columns[name] = read_column(column_of(self.frame, name), name)
        return self._columns[name]

    def __len__(self) -> int:
        return len(self.frame)


@dataclass(frozen=True)
class Evaluated:
    """An expression's columns, with the contrast and levels that ``C()`` asked for, if any."""

    columns: list[Column]
    is_declared: bool = False
    contrast: Any = None
    levels: tuple[Any, ...] | None = None
    is_matrix: bool = False


@dataclass(frozen=True)
class Expression:
    """A piece of a formula, with all that is needed to evaluate it on new rows.

    Attributes
    ----------
    variables : tuple
        The columns that it reads.
    is_column : bool
        Whether it is nothing but one column.
    namespace : mapping
        The caller's own functions and values that it uses.
    memory : tuple of dict, or None
        What its stateful transforms, such as ``center``, learnt from the first data.
    """

    code: str
    variables: tuple[Hashable, ...]
    is_column: bool
    namespace: Mapping[str, Any] = field(default_factory=dict)
    memory: tuple[dict[str, Any], ...] | None = None

    @classmethod
    def column(cls, name: Hashable) -> Expression:
        """Return the expression that is this column, whatever characters its name holds."""
        return cls(str(name), (name,), True)

    @classmethod
    def parse(cls, code: str, frame: pd.DataFrame, caller: Mapping[str, Any]) -> Expression:
        """Find what the code's names mean. The caller's arrays of one value a row join `frame`."""
        tree = parse_code(code)
        nodes = list(ast.walk(tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        own = {node.arg for node in nodes if isinstance(node, ast.arg)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        variables: list[Hashable] = []
        namespace = {}
        for node in nodes:
            if (quoted := _quoted_name(node)) is not None:
                variables.append(column_of(frame, quoted).name)
            elif isinstance(node, ast.Name) and node.id not in own:
                name = node.id
                if name in frame.columns and id(node) not in called:
                    variables.append(name)
                elif name in caller and _has_a_value_per_row(caller[name], frame):
                    frame[name] = one_per_row(frame, caller[name], name)
                    variables.append(name)
                elif name in caller and node is not tree:
                    namespace[name] = _snapshot(caller[name])
                elif node is tree or not _is_provided(name):
                    raise NMARInputError(_unknown_name(code, name, id(node) in called, frame))
        is_column = isinstance(tree, ast.Name) or _quoted_name(tree) is not None
        return cls(code, tuple(dict.fromkeys(variables)), is_column, namespace)

    def learn(self, table: Table) -> Expression:
        """Return the expression with its stateful transforms fitted to the table."""
        if self.is_column:
            return self
        with self._explained(table):
            factor, state, passes = self._factor()
            for number in range(passes):
                factor.memorize_chunk(state, number, self._inputs(table, self.complete(table)))
                factor.memorize_finish(state, number)
        return replace(self, memory=tuple(vars(each) for each in state["transforms"].values()))

    def without_data(self) -> Expression:
        """Return the expression without the caller's frames, as in ``I(x - data.x.mean())``."""
        kept = {
            name: value for name, value in self.namespace.items() if not hasattr(value, "columns")
        }
        return replace(self, namespace=kept)

    def complete(self, table: Table) -> Mask:
        """Return the rows in which every input is known."""
        missing = np.zeros(len(table), dtype=bool)
        for name in self.variables:
            table[name].require_finite()
            missing |= table[name].missing
        return ~missing

    def evaluate(self, table: Table) -> Evaluated:
        """Return the value in every row: missing where an input is, and else finite."""
        if not self.variables:
            raise NMARInputError(f"{self.code!r} uses no column of the data. Name one in it.")
        rows = self.complete(table)
        if self.is_column:
            return Evaluated([table[self.variables[0]]])
        if not rows.any():
            return Evaluated([read_column(pd.Series(np.nan, table.frame.index), self.code)])
        with self._explained(table):
            factor, state, _ = self._factor()
            for transform, learnt in zip(
                state["transforms"].values(), self.memory or (), strict=True
            ):
                vars(transform).update(learnt)
            value = factor.eval(state, self._inputs(table, rows))

        if is_declared := all(hasattr(value, part) for part in ("data", "contrast", "levels")):
            box, value = value, value.data
        is_matrix = np.ndim(value) == 2
        parts = list(np.asarray(value).T) if is_matrix else [value]
        columns = [self._spread(part, rows, table) for part in parts]
        if not is_declared:
            return Evaluated(columns, is_matrix=is_matrix)
        return Evaluated(
            columns, True, box.contrast, None if box.levels is None else tuple(box.levels)
        )

    def _spread(self, value: Any, rows: Mask, table: Table) -> Column:
        if np.shape(value) != (rows.sum(),):
            raise NMARInputError(
                f"{self.code!r} must give one value for each row, but its shape is "
                f"{np.shape(value)}. Compute it as a column of the data first."
            )
        found = read_column(pd.Series(value), self.code)
        values = np.zeros(len(rows), dtype=found.values.dtype)
        values[rows] = found.values
        invalid = np.zeros(len(rows), dtype=bool)
        invalid[rows] = found.missing | (found.values.dtype.kind == "f" and np.isinf(found.values))
        if invalid.any():
            first = int(np.argmax(invalid))
            inputs = (f"{quote(v)} is {quote(table.frame[v].iloc[first])}" for v in self.variables)
            raise NMARInputError(
                f"{self.code!r} has no finite value in {rows_at(table.frame.index, invalid)}, "
                f"where for example {' and '.join(inputs)}. Correct those values, or use a "
                "transform that allows them. If they are codes for an outcome that was not "
                "given, list them in missing_values."
            )
        return replace(found, index=table.frame.index, values=values, missing=~rows)

    def _factor(self) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
        factor = patsy.EvalFactor(self.code)
        state: dict[str, Any] = {}
        environment = patsy.EvalEnvironment([dict(self.namespace), _ALWAYS_AVAILABLE])
        return factor, state, factor.memorize_passes_needed(state, environment)

    def _inputs(self, table: Table, rows: Mask) -> dict[Hashable, pd.Series]:
        inputs = {name: table[name].series(rows) for name in self.variables}
        # Products of integers wrap round in silence.
        if "*" in self.code and not self.code.startswith(("C(", "factor(")):
            return {k: v.astype(float) if v.dtype.kind == "i" else v for k, v in inputs.items()}
        return inputs

    @contextmanager
    def _explained(self, table: Table) -> Iterator[None]:
        """Turn whatever the user's code raises into an input error."""
        try:
            with np.errstate(all="ignore"):
                yield
        except NMARInputError:
            raise
        except Exception as error:
            for name in self.variables:
                table[name].require_real_levels()
            cause = error.__cause__ or error
            raise NMARInputError(
                f"{self.code!r} cannot be evaluated: {type(cause).__name__}: {cause}. "
                f"Check it against the values of {listing(self.variables)}."
            ) from error


def _quoted_name(node: ast.AST) -> Hashable | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def _is_provided(name: str) -> bool:
    return name in _ALWAYS_AVAILABLE or name in patsy.builtins.__all__ or hasattr(builtins, name)


def _has_a_value_per_row(value: Any, frame: pd.DataFrame) -> bool:
    return isinstance(value, np.ndarray | pd.Series | list) and np.shape(value) == (len(frame),)


def _snapshot(value: Any) -> Any:
    return copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value


def _unknown_name(code: str, name: str, is_called: bool, frame: pd.DataFrame) -> str:
    if is_called:
        return (
            f"{code!r} calls {name}(), which is not defined where the model is made. Define or "
            "import it there; NumPy's functions are written like np.log(x), and categories C(x)."
        )
    if dotted := [c for c in frame.columns if str(c).startswith(f"{name}.") and str(c) in code]:
        return f"In a formula, write the column {quote(dotted[0])} as Q({quote(dotted[0])})."
    return no_such_column(name, frame)
