"""Check the data against the model, and find the few numbers that standardise it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmarmodels.arrays import Floats, Ints
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import ResponseFamily
from nmarmodels.heckman.columns import Columns, Group
from nmarmodels.inputs.dataset import Dataset, Rows, Specification, require_complete
from nmarmodels.inputs.frames import rows_at
from nmarmodels.inputs.outcome import require_two_values, require_varied, two_value_notes
from nmarmodels.inputs.regressors import (
    Regressors,
    identities,
    moments,
    outcome_scale,
    redundant_notes,
    respondents_shares,
    whitened,
)
from nmarmodels.notes import Note, listing, quote
from nmarmodels.numerics.whitening import Whitening, factorise, is_constant


@dataclass(frozen=True)
class Structure:
    """The few numbers that turn the rows into an estimator.

    Attributes
    ----------
    auxiliary, response : Whitening
        Of the outcome's regressors among respondents, and of the selection's among all.
    excluded : ndarray
        The selection's columns that are exclusion restrictions.
    shift, unit : float
        The respondents' mean and standard deviation, or the value for no and its gap from yes.
    """

    outcome: str
    auxiliary: Whitening
    response: Whitening
    excluded: Ints
    shift: float
    unit: float

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is a yes or no."""
        return self.outcome == "bernoulli"

    @property
    def no_and_yes(self) -> tuple[float, float] | None:
        """The outcome's two values, if it is a yes or no."""
        return (self.shift, self.shift + self.unit) if self.is_binary else None

    def columns(self, rows: Rows, family: ResponseFamily) -> Columns:
        """Standardise the rows."""
        answered, absent = (
            Group(
                units,
                whitened(self.auxiliary, rows.auxiliaries.take(units, 1)),
                whitened(self.response, rows.covariates.take(units, 1)),
            )
            for units in (rows.respondents, np.flatnonzero(~rows.responded))
        )
        y = (rows.outcome[answered.units] - self.shift) / self.unit
        return Columns(answered, absent, y, self.is_binary, family)


def gaps_text(spec: Specification, rows: Rows) -> str | None:
    """Say which of the outcome's regressors some nonrespondents lack, if any."""
    gaps = np.isnan(rows.auxiliaries)
    if not gaps.any():
        return None
    where = rows_at(rows.frame.index, np.asarray(gaps.any(axis=0)))
    terms = dict.fromkeys(
        spec.auxiliaries.source(j) for j in np.flatnonzero(gaps.any(axis=1)).tolist()
    )
    return (
        f"{listing(terms)} is missing, or has a level that no selected row has, in {where} of the "
        "unselected. The coefficients do not need it there, but the population's mean does, and so "
        "does all that fills in those rows. For these, pass missing='fill' or leave it out of "
        "the outcome equation."
    )


def find_structure(dataset: Dataset, outcome: str) -> tuple[Structure, list[Note]]:
    """Check the rows, and standardise each equation by those that it is fitted to."""
    spec, rows = dataset.spec, dataset.rows
    _require_usable(spec, rows)
    respondents, shares = respondents_shares(rows)
    answers, code, notes = rows.outcome[respondents], spec.outcome.code, list[Note]()
    require_varied(code, bool(is_constant(answers.min(), answers.max())))
    if outcome == "bernoulli":
        require_two_values(code, answers)
    else:
        notes = two_value_notes(code, answers)

    among = Regressors.of(rows, respondents, shares)
    found = _structure(
        spec, rows, among, outcome, outcome_scale(answers, shares, outcome == "bernoulli")
    )
    left = among.centred[len(rows.covariates) :]
    explained = among.auxiliary.matrix @ (
        left @ (shares * (answers - shares @ answers) / found.unit)
    )
    if outcome == "normal" and explained @ explained > 1 - 1e-10:
        raise NMARInputError(
            f"The regressors give {quote(code)} exactly in all {len(answers):,} selected rows. "
            "Remove any regressor that is made from the outcome, or use fewer."
        )
    if len(among.auxiliary.redundant):
        known = rows.auxiliaries[:, ~np.isnan(rows.auxiliaries).any(axis=0)]
    else:
        known = rows.auxiliaries
    notes += redundant_notes("regressor", spec.auxiliaries, among.auxiliary, known)
    notes += redundant_notes(
        "selection's regressor", spec.covariates, found.response, rows.covariates
    )
    if gaps := gaps_text(spec, rows):
        notes.append(Note("remark", gaps))
    return found, notes


def rebuilt_structure(
    spec: Specification, rows: Rows | None, no_and_yes: tuple[float, float] | None
) -> Structure:
    """Return the structure of a saved model, whose data has been checked."""
    outcome, (no, yes) = "bernoulli" if no_and_yes else "normal", no_and_yes or (0.0, 1.0)
    if rows is None:
        return Structure(outcome, *identities(spec), np.empty(0, dtype=int), no, yes - no)
    respondents, shares = respondents_shares(rows)
    scale = outcome_scale(rows.outcome[respondents], shares, bool(no_and_yes))
    return _structure(spec, rows, Regressors.of(rows, respondents, shares), outcome, scale)


def _structure(
    spec: Specification, rows: Rows, among: Regressors, outcome: str, scale: tuple[float, float]
) -> Structure:
    weights = rows.sample.weights
    response = Whitening.of(*moments(rows.covariates.copy(), weights / weights.sum())[:2])
    excluded = _excluded(spec, among.covariance, response.kept)
    return Structure(outcome, among.auxiliary, response, excluded, *scale)


def _require_usable(spec: Specification, rows: Rows) -> None:
    if rows.responded.all():
        raise NMARInputError(
            f"There are no nonrespondents: {quote(spec.outcome.code)} is never missing. If the "
            "unselected hold a value such as 0, pass an indicator or a condition as selected=, or "
            "list the value in missing_values. The data must have their rows."
        )
    index, remedy = rows.frame.index, "Fill it in, leave it out, or drop those rows with subset."
    text = f"The regressor {{name}} is missing in {{rows}} whose outcome is known. {remedy}"
    require_complete(spec.auxiliaries, rows.auxiliaries, rows.responded, index, text)
    text = (
        f"{{name}} is missing in {{rows}}. The selection equation needs it in every row. {remedy}"
    )
    require_complete(spec.covariates, rows.covariates, np.ones(len(index), dtype=bool), index, text)


def _excluded(spec: Specification, covariance: Floats, kept: Ints) -> Ints:
    """Return the selection's columns that read a variable which the outcome equation lacks.

    A square of a regressor does not count, nor does a regressor under another name. `covariance`
    is the respondents', of the selection's columns and then the outcome's.
    """
    outside = {j for name in spec.right_only for j in spec.covariates.columns_of(name)}
    others = [j for j in reversed(range(len(covariance))) if j not in outside]
    independent = factorise(covariance, [*others, *(j for j in kept.tolist() if j in outside)])[0]
    return np.array([j for j in independent.tolist() if j in outside], dtype=int)
