"""An `NMARModel` as plain data, and how a request becomes one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from nmarmodels.base.numeric import NumericDefinition, count
from nmarmodels.empirical.structure import Structure, find_structure, require_nonresponse
from nmarmodels.families import as_family
from nmarmodels.inputs.dataset import Request, read_dataset
from nmarmodels.inputs.means import known_means
from nmarmodels.notes import warn
from nmarmodels.numerics.threads import threads_for


@dataclass(frozen=True)
class EmpiricalDefinition(NumericDefinition):
    """An `NMARModel`, as plain data."""

    structure: Structure
    n_total: float | None
    standardize: bool

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return ("Intercept", self.spec.outcome.code, *self.spec.covariates.names)


def define(
    request: Request,
    family: Any,
    means_and_totals: tuple[Any, Any],
    n_total: float | None,
    strata_augmentation: bool,
    standardize: bool,
) -> EmpiricalDefinition:
    """Read and check the data, and raise the warnings about it."""
    family, dataset = as_family(family), read_dataset(request)
    # These come first because they often explain an error that follows.
    warn(dataset.notes)
    spec, rows = dataset.spec, dataset.rows
    with threads_for(len(rows.auxiliaries) + len(rows.covariates)):
        notes = require_nonresponse(rows, spec.outcome.code, n_total)
        counts = count(rows, n_total)
        known, mean_notes = known_means(spec.auxiliaries, *means_and_totals, counts.population)
        structure, structure_notes = find_structure(dataset, known, bool(strata_augmentation))
    notes += mean_notes + structure_notes
    warn(notes)
    all_notes = (*dataset.notes, *notes)
    return EmpiricalDefinition(
        spec, rows, counts, all_notes, family, structure, n_total, bool(standardize)
    )
