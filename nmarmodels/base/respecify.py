"""Another model on the same rows, which keeps what a model cannot give back as arguments."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.dataset import Products, Request, Rows, Specification, formula_request
from nmarmodels.inputs.expressions import Expression, caller_namespace
from nmarmodels.inputs.formula import Formula, as_code, parse_side
from nmarmodels.inputs.sampling import Resolved
from nmarmodels.inputs.terms import Terms
from nmarmodels.notes import Note, listing, quote

Model = TypeVar("Model", bound="Respecifiable")


def spelling(*factors: Expression) -> str:
    """Write a term as a formula needs it, even if it came from an array."""
    return ":".join(as_code(each.variables[0]) if each.is_column else each.code for each in factors)


@dataclass(frozen=True)
class Sides:
    """A formula as expressions, with its text if it had one."""

    formula: str | None
    outcome: Expression
    auxiliaries: Products
    covariates: Products
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, spec: Specification) -> Sides:
        """Return the sides of a numeric model."""
        return cls(
            spec.formula, spec.outcome, products(spec.auxiliaries), products(spec.covariates)
        )

    def changed(self, formula: str, frame: pd.DataFrame, caller: Mapping[str, Any]) -> Sides:
        """Parse another formula, in which these expressions keep their names and meanings."""
        parts = Formula.parse(formula)
        for text in (parts.auxiliaries, parts.covariates):
            if parse_side(text, [], frame.columns) != parse_side(text, ["\0"], frame.columns):
                raise NMARInputError(
                    "respecify does not take '.', which would draw in the design's columns too. "
                    "Name the terms."
                )
        terms = [[self.outcome], *self.auxiliaries, *self.covariates]
        known = {spelling(each): each for term in terms for each in term}
        names = ChainMap(*(dict(each.namespace) for each in known.values()), caller)  # type: ignore[arg-type]
        request = formula_request(formula, frame, None, None, None, None, names)
        if request.outcome.variables != self.outcome.variables:
            raise NMARInputError(
                f"The outcome must stay {listing(self.outcome.variables)}, not "
                f"{quote(request.outcome.code)}. For another, make a model with from_formula."
            )
        if foreign := [name for name in request.frame.columns if name not in frame.columns]:
            raise NMARInputError(
                f"{listing(foreign)} is not a column of the model's data. Add it to the data, and "
                "make a model with from_formula."
            )
        (outcome,), left, right = (
            [[known.get(spelling(each), each) for each in term] for term in side]
            for side in ([[request.outcome]], request.auxiliaries, request.covariates)
        )
        return Sides(formula, outcome[0], left, right, request.notes)

    def request(self, spec: Specification, rows: Rows) -> Request:
        """Return these sides on the rows and design of a numeric model."""
        everyone = np.ones(len(rows.frame), dtype=bool)
        design = Resolved(rows.sample, everyone, rows.strata, spec.design, [], [])
        terms = (self.outcome, self.auxiliaries, self.covariates)
        return Request(
            self.formula, rows.frame, everyone, design, *terms, spec.missing_values, self.notes
        )


def products(terms: Terms) -> Products:
    """Return the terms that give these design columns, in the order of the formula."""
    blocks = sorted(dict.fromkeys(block.factors for block in terms.blocks), key=max)
    return [[terms.factors[number].expression for number in block] for block in blocks]


def kept_means(terms: Terms, known: Floats, sides: Sides) -> tuple[dict[str, float], Sides]:
    """Return the known means of the auxiliaries that remain, and add a note on any others."""
    remaining = {frozenset(each.code for each in term) for term in sides.auxiliaries}
    means, lost = {}, []
    for column in np.flatnonzero(~np.isnan(known)).tolist():
        block = next(block for block in reversed(terms.blocks) if block.start <= column)
        if (
            frozenset(terms.factors[number].expression.code for number in block.factors)
            in remaining
        ):
            means[terms.names[column]] = float(known[column])
        else:
            lost.append(terms.names[column])
    text = (
        f"Known means that are not used, since their terms have left the formula: {listing(lost)}."
    )
    return means, replace(sides, notes=(*sides.notes, *[Note("remark", text)] * bool(lost)))


class Respecifiable(ABC):
    """A model that can be made again with other terms or another family."""

    _definition: Any

    @classmethod
    @abstractmethod
    def _of(cls: type[Model], definition: Any) -> Model:
        """Return the model of a definition."""

    @property
    @abstractmethod
    def _sides(self) -> Sides:
        """The model's own terms."""

    @property
    @abstractmethod
    def _frame(self) -> pd.DataFrame:
        """The data, in which a formula finds its columns."""

    @abstractmethod
    def _redefined(self, sides: Sides, **options: Any) -> Any:
        """Return the definition with these terms, and with a value for each of `_menus`."""

    @property
    def _menus(self) -> dict[str, tuple[Any, Mapping[str, Any]]]:
        """Each option that may change: its value, and the values that have names."""
        return {}

    @property
    def _spare_columns(self) -> list[Hashable]:
        """The columns that could join the formula."""
        return [name for name in self._frame.columns if name not in self._sides.outcome.variables]

    def respecify(
        self: Model, formula: str | None = None, *, eval_env: Any = 0, **options: Any
    ) -> Model:
        """Return a new model on the same rows, with another formula or family.

        It keeps the design, the subset, the missing values, the population size, and the known
        means of the auxiliaries that remain. This model does not change.

        Parameters
        ----------
        formula : str, optional
            In any columns of the model's data, with the same outcome and without ``.``. The
            outcome of a model made from counts is named "outcome".
        eval_env : int or mapping
            As for ``from_formula``.
        **options
            ``family`` for a numeric outcome, and ``outcome`` for a `TiltingModel`.

        Returns
        -------
        model
            Of the same class.

        Examples
        --------
        >>> import nmarmodels as nm
        >>> model = nm.NMARModel.from_formula("reported ~ meals", nm.datasets.load_schools())
        >>> model.respecify("reported ~ meals + ell", family="probit")
        <NMARModel: reported ~ meals + ell; 6,194 observations>
        """
        frame, sides = self._frame, self._sides
        if unknown := [name for name in options if name not in self._menus]:
            raise NMARInputError(
                f"respecify can change {listing(['formula', *self._menus])} of this model, not "
                f"{listing(unknown)}. Make a new model for that."
            )
        if formula is not None:
            sides = sides.changed(formula, frame, caller_namespace(eval_env))
        made = self._redefined(sides, **(self._own_options | options))
        rows = replace(made.rows, listed=self._definition.rows.listed)
        notes = tuple(dict.fromkeys([*self._lasting_notes, *made.notes]))
        return self._of(replace(made, rows=rows, notes=notes))

    @property
    def _own_options(self) -> dict[str, Any]:
        return {name: value for name, (value, _) in self._menus.items()}

    @cached_property
    def _lasting_notes(self) -> list[Note]:
        """The notes on the design and other arguments, which reading the terms does not repeat."""
        if not self._definition.notes:
            return []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            repeated = self._redefined(self._sides, **self._own_options).notes
        return [note for note in self._definition.notes if note not in repeated]
