"""Decide which constraints and coefficients a dataset supports, or say why it supports none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nmarmodels.arrays import Floats, Ints, blocks, sum_by
from nmarmodels.empirical.estimator import EmpiricalEstimator, Targets
from nmarmodels.empirical.likelihood import OUTCOME
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import ResponseFamily
from nmarmodels.inputs.dataset import (
    Dataset,
    Rows,
    Specification,
    require_complete,
    unanswered_text,
)
from nmarmodels.inputs.frames import rows_at
from nmarmodels.inputs.means import require_within_range
from nmarmodels.inputs.outcome import require_distinct, require_varied
from nmarmodels.inputs.regressors import identities, moments, respondents_shares, taken
from nmarmodels.notes import Note, listing, quote
from nmarmodels.numerics.instruments import WEAK, Moments
from nmarmodels.numerics.products import WIDE, Design
from nmarmodels.numerics.whitening import Restriction, Whitening, is_constant


class InstrumentStrength(NamedTuple):
    """Two F statistics, each of which is NaN if nothing rests on it."""

    first_stage_f: float
    cragg_donald: float

    @property
    def is_weak(self) -> bool:
        """Whether either is too low."""
        return any(statistic < WEAK for statistic in self)


@dataclass(frozen=True)
class Structure:
    """The few numbers that turn the rows into an estimator.

    Attributes
    ----------
    response, auxiliary : Whitening
        Of the outcome and covariates, and of the auxiliaries.
    known : ndarray
        The auxiliaries' means, or NaN where they are estimated.
    covariance : ndarray
        Of the outcome, covariates and auxiliaries, in that order, among respondents.
    groups : ndarray or None
        Each stratum's group, if the strata's shares are constraints.
    within : ndarray or None
        The covariance within the `n_strata` strata that have rows.
    """

    response: Whitening
    auxiliary: Whitening
    known: Floats
    covariance: Floats
    groups: Ints | None = None
    within: Floats | None = None
    n_strata: int = 1

    def without_strata(self) -> Structure:
        """Return the structure in which the strata's shares are no constraints."""
        return replace(self, groups=None, within=None, n_strata=1)

    def predicted_outcome(self, rows: Rows) -> Floats:
        """Return each unit's outcome as the respondents' regression on the auxiliaries has it."""
        auxiliary, n_response = self.auxiliary, len(self.response.centre)
        slopes = auxiliary.matrix.T @ auxiliary.matrix @ self.covariance[n_response:, 0]
        intercept = self.response.centre[0] - slopes @ auxiliary.centre
        predicted: Floats = slopes @ rows.auxiliaries + intercept
        return predicted

    def instrument_strength(self, estimator: EmpiricalEstimator) -> InstrumentStrength:
        """Return how well the auxiliaries predict the variables whose coefficients are free.

        Hundreds of strata that say little would dilute a good instrument, so each statistic is the
        larger of those with and without the strata.
        """
        total, n_rows = self.covariance, len(estimator.respondents)
        versions = [Moments(total, total, 1, n_rows)]
        if self.within is not None:
            versions.append(Moments(total, self.within, self.n_strata, n_rows))
        free = estimator.restriction.free.tolist()
        columns = [index - 1 for index in free if index]
        auxiliaries = list(range(len(self.response.centre), len(total)))
        first_stage_f = cragg_donald = np.nan
        # Fixing the intercept identifies the model by itself.
        if 0 in free and OUTCOME in free:
            first_stage_f = max(v.first_stage_f(columns[1:], auxiliaries) for v in versions)
        if 0 in free and columns:
            cragg_donald = max(v.cragg_donald(columns, auxiliaries) for v in versions)
        return InstrumentStrength(first_stage_f, cragg_donald)

    def estimator(
        self, rows: Rows, family: ResponseFamily, n_total: float | None
    ) -> EmpiricalEstimator:
        """Whiten the respondents' columns."""
        respondents = rows.respondents
        unit_groups, groups = None, np.zeros(len(respondents), dtype=np.int8)
        if self.groups is not None and rows.strata is not None:
            unit_groups = self.groups[rows.strata.codes]
            respondents = respondents[np.argsort(unit_groups[respondents], kind="stable")]
            groups = unit_groups[respondents]
        outcome = rows.outcome[respondents]
        z = np.ones((1 + len(self.response.kept), len(respondents)))
        x = np.empty((len(self.auxiliary.kept), len(respondents)))
        _whiten(self.response, [rows.outcome, *rows.covariates], respondents, z[1:])
        _whiten(self.auxiliary, list(rows.auxiliaries), respondents, x)

        estimated = np.isnan(self.known)
        columns = rows.auxiliaries if estimated.all() else rows.auxiliaries[estimated]
        targets = Targets(self.known, columns, self.auxiliary, unit_groups, int(groups[-1]) + 1)
        redundant = {1 + int(column): 0.0 for column in self.response.redundant}
        restriction = Restriction.of(self.response.coefficient_map, redundant)
        response, auxiliary = Design(z), Design(x)
        if max(len(z), len(x)) > WIDE:
            response = Design.of(
                z, self.response, np.vstack([outcome, rows.covariates[:, respondents]])
            )
            auxiliary = Design.of(x, self.auxiliary, rows.auxiliaries[:, respondents])
        return EmpiricalEstimator(
            family, respondents, outcome, response, auxiliary, groups, targets, n_total, restriction
        )


def _whiten(whitening: Whitening, columns: list[Floats], units: Ints, whitened: Floats) -> None:
    matrix = whitening.matrix
    for span in blocks(len(units)):
        centred = taken(columns, units[span])
        centred -= whitening.centre[:, None]
        np.matmul(matrix, centred, out=whitened[:, span])


def find_structure(dataset: Dataset, known: Floats, augment: bool) -> tuple[Structure, list[Note]]:
    """Check the columns among respondents, and find those that are redundant."""
    _require_observed(dataset, known)
    spec, rows = dataset.spec, dataset.rows
    among = _Respondents.of(rows)
    constant, left = is_constant(among.lowest, among.highest), among.left
    _require_variation(dataset, constant[0], constant[left])
    sample_means = rows.auxiliaries @ rows.sample.weights / rows.sample.weights.sum()
    means = np.where(np.isnan(known), sample_means, known)
    names = spec.auxiliaries.names
    require_within_range(names, known, means, among.lowest[left], among.highest[left])
    structure = among.structure(known)
    notes = _redundant_covariates(dataset, structure.response, structure.covariance)
    notes += _redundant_auxiliaries(names, structure.auxiliary, known, sample_means)
    by_strata, strata_notes = _uses_strata(rows, augment)
    return among.stratified(structure) if by_strata else structure, notes + strata_notes


def rebuilt_structure(
    spec: Specification, rows: Rows | None, known: Floats, groups: Ints | None
) -> Structure:
    """Return the structure of a saved model, whose data has been checked."""
    if rows is None:
        auxiliary, response = identities(spec)
        return Structure(response, auxiliary, known, np.empty((0, 0)), groups)
    among = _Respondents.of(rows)
    structure = among.structure(known)
    return structure if groups is None else among.stratified(structure, groups)


@dataclass(frozen=True)
class _Respondents:
    """Their outcome, covariates and auxiliaries, in that order, with the moments of those."""

    rows: Rows
    units: Ints
    shares: Floats
    centred: Floats
    centre: Floats
    covariance: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, rows: Rows) -> _Respondents:
        units, shares = respondents_shares(rows)
        columns = taken([rows.outcome, *rows.covariates, *rows.auxiliaries], units)
        return cls(rows, units, shares, columns, *moments(columns, shares))

    @property
    def left(self) -> slice:
        return slice(1 + len(self.rows.covariates), None)

    def structure(self, known: Floats) -> Structure:
        left, right = self.left, slice(self.left.start)
        response = Whitening.of(self.centre[right], self.covariance[right, right])
        # Of two columns that say the same, the one whose mean is known is kept.
        known_first = np.argsort(np.isnan(known), kind="stable").tolist()
        auxiliary = Whitening.of(self.centre[left], self.covariance[left, left], known_first)
        return Structure(response, auxiliary, known, self.covariance)

    def stratified(self, structure: Structure, groups: Ints | None = None) -> Structure:
        strata = self.rows.strata
        assert strata is not None
        codes, n_labels = strata.codes[self.units], len(strata.labels)
        shares = np.bincount(codes, self.shares, n_labels)
        present = shares > 0
        means = sum_by(self.centred * self.shares, codes, n_labels)[:, present] / shares[present]
        within = self.covariance - (means * shares[present]) @ means.T
        if groups is None:
            groups = np.zeros(n_labels, dtype=np.intp)
            groups[present] = _groups(
                structure.auxiliary.matrix @ means[self.left], shares[present]
            )
        return replace(structure, groups=groups, within=within, n_strata=int(present.sum()))


def _require_observed(dataset: Dataset, known: Floats) -> None:
    spec, rows = dataset.spec, dataset.rows
    responded, index = rows.responded, rows.frame.index
    advice = (
        " {name} is missing for respondents, in {rows}. Fill it in, leave it out of the model, or "
        "leave those rows out."
    )
    require_complete(spec.auxiliaries, rows.auxiliaries, responded, index, "The auxiliary" + advice)
    require_complete(spec.covariates, rows.covariates, responded, index, "The covariate" + advice)
    for code, levels in dataset.unanswered.items():
        raise NMARInputError(unanswered_text(code, levels))

    estimated = [int(column) for column in np.flatnonzero(np.isnan(known))]
    names = spec.auxiliaries.names
    if estimated and responded.all():
        raise NMARInputError(
            "The data holds respondents only, so the population mean of "
            f"{listing(names[column] for column in estimated)} cannot be estimated from it. "
            "Give it in auxiliary_means or auxiliary_totals."
        )
    for column in estimated:
        if (gaps := np.isnan(rows.auxiliaries[column])).any():
            raise NMARInputError(
                f"The auxiliary {quote(spec.auxiliaries.source(column))} is missing for "
                "nonrespondents, in "
                f"{rows_at(index, gaps)}, so its mean cannot be estimated. Give the mean in "
                "auxiliary_means, fill in the gaps, or leave the auxiliary out."
            )


def _require_variation(dataset: Dataset, outcome_is_constant: bool, constant: np.ndarray) -> None:
    spec = dataset.spec
    require_varied(spec.outcome.code, outcome_is_constant)
    names = [spec.auxiliaries.names[column] for column in np.flatnonzero(constant)]
    names += [f.expression.code for f in spec.auxiliaries.factors if len(f.levels or "..") == 1]
    if names:
        raise NMARInputError(
            f"The auxiliary {listing(names)} is constant among respondents, so no weights can move "
            "its mean. Leave it out; the model adds its own intercept."
        )


def _redundant_covariates(dataset: Dataset, response: Whitening, covariance: Floats) -> list[Note]:
    terms = dataset.spec.covariates
    require_distinct(terms.names, covariance)
    names = [terms.names[column - 1] for column in response.redundant]
    names += [f.expression.code for f in terms.factors if len(f.levels or "..") == 1]
    text = (
        f"Among respondents, the covariate {listing(names)} is constant or follows from the "
        "others. Its coefficient is held at 0, which leaves the estimate as it is. Remove it."
    )
    return [Note("input", text)] if names else []


def _redundant_auxiliaries(
    names: tuple[str, ...], auxiliary: Whitening, known: Floats, sample_means: Floats
) -> list[Note]:
    """Warn of auxiliaries that the others determine, if their means agree with the others'."""
    for column in auxiliary.redundant:
        slopes = auxiliary.factor[:, column] @ auxiliary.matrix
        spreads = np.linalg.norm(auxiliary.factor, axis=0)
        involved = np.flatnonzero(np.abs(slopes) * spreads > 1e-6 * spreads[column])
        means = sample_means if np.isnan(known[column]) else known
        gaps = means - auxiliary.centre
        if abs(gaps[column] - slopes[involved] @ gaps[involved]) > 1e-4 * spreads[column]:
            raise NMARInputError(
                f"Among respondents, the auxiliary {quote(names[column])} follows from "
                f"{listing(names[j] for j in involved)}, but its mean does not follow from theirs, "
                "so no weights can reach both. Correct the means, or leave one out."
            )
    redundant = [names[column] for column in auxiliary.redundant]
    text = (
        f"The auxiliary {listing(redundant)} follows from the others and adds nothing, so the "
        "estimate is that without it. Remove it."
    )
    return [Note("input", text)] if redundant else []


def _uses_strata(rows: Rows, augment: bool) -> tuple[bool, list[Note]]:
    if not augment or rows.strata is None:
        return False, []
    codes, labels = rows.strata.codes, rows.strata.labels
    sampled = np.bincount(codes, minlength=len(labels)) > 0
    if sampled.sum() < 2:
        return False, []
    if rows.responded.all():
        text = (
            "With respondents only, the strata's shares are unknown and are not constraints. If "
            "you know them, add the strata to the auxiliaries and auxiliary_means. Pass "
            "strata_augmentation=False to silence this."
        )
        return False, [Note("input", text)]
    silent = sampled & (np.bincount(codes, rows.responded, len(labels)) == 0)
    if silent.any():
        raise NMARInputError(
            "These strata have no respondent: "
            f"{listing(labels[h] for h in np.flatnonzero(silent))}. Merge each with a similar "
            "stratum, or pass strata_augmentation=False."
        )
    return True, []


def _groups(whitened_means: Floats, shares: Floats) -> Ints:
    """Return a group for each stratum, with no indicator that duplicates the auxiliaries.

    To drop a stratum's indicator is to put it in one group with the largest stratum.
    """
    between, axes = np.linalg.eigh((whitened_means * shares) @ whitened_means.T)
    duplicated = axes[:, between > 1 - 1e-9].T @ whitened_means
    groups, largest = np.arange(len(shares)), int(np.argmax(shares))
    if len(duplicated):
        contrasts = (duplicated - duplicated[:, [largest]]) * shares
        groups[linalg.qr(contrasts, mode="r", pivoting=True)[1][: len(duplicated)]] = largest
    return np.unique(groups, return_inverse=True)[1]
