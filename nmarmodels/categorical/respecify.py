"""Cross the same people by other variables."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import pandas as pd

from nmarmodels.base.model import NonresponseModel
from nmarmodels.base.respecify import Sides, spelling
from nmarmodels.categorical.cells import People, define
from nmarmodels.categorical.definition import CategoricalDefinition
from nmarmodels.categorical.reading import distinct, read_side
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.expressions import Table


class RespecifiableTable(NonresponseModel):
    """A model of a table whose instruments and covariates can change."""

    _definition: CategoricalDefinition
    _crosses_terms = True

    @property
    def _sides(self) -> Sides:
        definition = self._definition
        left, right = (
            [[each.expression] for each in side]
            for side in (definition.instruments, definition.covariates)
        )
        return Sides(definition.formula, definition.outcome.expression, [*left, *right], right)

    @property
    def _frame(self) -> pd.DataFrame:
        source, definition = self._rows.source, self._definition
        # A table of counts has no column for the outcome, which a formula must name.
        return source if definition.formula else source.assign(**{self.endog_names: 0})

    @property
    def _spare_columns(self) -> list[Hashable]:
        if self._definition.formula:
            return super()._spare_columns
        return self._rows.source.select_dtypes(exclude="number").columns.tolist()

    def _redefined(self, sides: Sides, **options: Any) -> CategoricalDefinition:
        old, rows = self._definition, self._rows
        if sides.outcome is not old.outcome.expression:
            raise NMARInputError(
                f"The outcome must stay {spelling(old.outcome.expression)!r}. For other "
                "categories, make a model with from_formula."
            )
        covariates, table = distinct(sides.covariates, []), Table(rows.source)
        instruments = distinct(sides.auxiliaries, list(covariates))
        left, right = (read_side(side.values(), table) for side in (instruments, covariates))
        people = People(**{field.name: getattr(rows, field.name) for field in fields(People)})
        formula = old.formula and sides.formula
        return define(
            people, old.outcome, left, right, sides.notes, old.design, formula, old.missing_values
        )
