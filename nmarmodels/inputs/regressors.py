"""The designs of a model that fits regressions to respondents, and applies them to everyone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmarmodels.arrays import Floats, Ints, blocks, inner
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inputs.dataset import (
    Dataset,
    Rows,
    Specification,
    require_complete,
    unanswered_text,
)
from nmarmodels.inputs.terms import Terms
from nmarmodels.notes import Note, listing, quote
from nmarmodels.numerics.whitening import Whitening, is_constant


@dataclass(frozen=True)
class Regressors:
    """The respondents' covariates and then their auxiliaries, with each side's whitening."""

    centred: Floats
    covariance: Floats
    auxiliary: Whitening
    response: Whitening
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, rows: Rows, respondents: Ints, shares: Floats) -> Regressors:
        """Take the respondents' columns, under their shares of the weight."""
        design = taken([*rows.covariates, *rows.auxiliaries], respondents)
        centre, covariance, lowest, highest = moments(design, shares)
        left, right = slice(len(rows.covariates), None), slice(len(rows.covariates))
        auxiliary, response = (Whitening.of(centre[s], covariance[s, s]) for s in (left, right))
        return cls(design, covariance, auxiliary, response, lowest, highest)

    def redundancy_notes(
        self, spec: Specification, auxiliaries: Floats, covariates: Floats
    ) -> list[Note]:
        """Warn of columns that the others determine, or refuse if they do not in these designs."""
        notes = redundant_notes("auxiliary", spec.auxiliaries, self.auxiliary, auxiliaries)
        return notes + redundant_notes("covariate", spec.covariates, self.response, covariates)


def taken(columns: list[Floats], units: Ints) -> Floats:
    """Return some units' values, in a row for each column."""
    design = np.empty((len(columns), len(units)))
    for row, column in zip(design, columns, strict=True):
        column.take(units, out=row, mode="clip")
    return design


def respondents_shares(rows: Rows) -> tuple[Ints, Floats]:
    """Return the respondents, and each one's share of their weight."""
    shares = rows.respondents_weights
    shares /= shares.sum()
    return rows.respondents, shares


def outcome_scale(answers: Floats, shares: Floats, is_binary: bool) -> tuple[float, float]:
    """Return the mean and the standard deviation, or the value for no and its gap from yes."""
    lowest, span = float(answers.min()), float(np.ptp(answers))
    if is_binary:
        return lowest, span
    mean = float(shares @ answers)
    return mean, span * float(np.sqrt(shares @ ((answers - mean) / span) ** 2))


def identities(spec: Specification) -> tuple[Whitening, Whitening]:
    """Return what serves for the auxiliaries' and the covariates' whitening without any rows."""
    left, right = (Whitening.identity(len(s.names)) for s in (spec.auxiliaries, spec.covariates))
    return left, right


def moments(design: Floats, shares: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Centre the columns in place, and return their means, covariance and two extremes."""
    lowest, highest = design.min(axis=1), design.max(axis=1)
    constant = is_constant(lowest, highest)
    centre = np.where(constant, design[:, 0], design @ shares)
    design -= centre[:, None]
    design[constant] = 0
    return centre, inner(design, design, shares), lowest, highest


def whitened(whitening: Whitening, design: Floats) -> Floats:
    """Return an intercept and the whitened columns."""
    rows, matrix = np.empty((1 + len(whitening.kept), design.shape[1])), whitening.matrix
    rows[0] = 1
    for span in blocks(design.shape[1]):
        np.matmul(matrix, design[:, span] - whitening.centre[:, None], out=rows[1:, span])
    return rows


def require_observed(dataset: Dataset, model: str, alternative: str) -> None:
    """Refuse gaps in either design, and levels that no respondent has."""
    spec, rows = dataset.spec, dataset.rows
    for code, levels in dataset.unanswered.items():
        raise NMARInputError(unanswered_text(code, levels))
    advice = (
        f" {{name}} is missing in {{rows}}. {model} needs it for every unit, nonrespondents "
        f"included. Fill it in or leave it out. {alternative}"
    )
    index, everyone = rows.frame.index, np.ones(len(rows.outcome), dtype=bool)
    require_complete(spec.auxiliaries, rows.auxiliaries, everyone, index, "The auxiliary" + advice)
    if not np.isnan(rows.covariates).any():
        return
    # A level that no respondent has is a gap in the design too.
    table = spec.table(rows.frame)
    known = np.all([f.expression.complete(table) for f in spec.covariates.factors], axis=0)
    unanswered = (
        "The covariate {name} has a level that only nonrespondents have, in {rows}. Merge it with "
        "a similar level, or leave those rows out with subset."
    )
    require_complete(spec.covariates, rows.covariates, known, index, unanswered)
    require_complete(spec.covariates, rows.covariates, everyone, index, "The covariate" + advice)


def redundant_notes(role: str, terms: Terms, whitening: Whitening, design: Floats) -> list[Note]:
    """Return the note on one side."""
    for column in whitening.redundant:
        centred = design - whitening.centre[:, None]
        gaps = centred[column] - whitening.factor[:, column] @ whitening.matrix @ centred
        rounding = 1e-13 * abs(whitening.centre[column])
        if np.abs(gaps).max() > 1e-4 * np.abs(centred[column]).max() + rounding:
            raise NMARInputError(
                f"Among respondents, the {role} {quote(terms.names[column])} is constant or "
                "follows from the others, but not among nonrespondents, so no respondent can stand "
                "in for some of them. Leave it out, or merge sparse categories."
            )
    names = [terms.names[column] for column in whitening.redundant]
    names += [f.expression.code for f in terms.factors if len(f.levels or "..") == 1]
    text = (
        f"The {role} {listing(names)} is constant or follows from the others. Its coefficient is "
        "held at 0, which leaves the estimate as it is. Remove it."
    )
    return [Note("input", text)] if names else []
