"""Check the data against the model, and find the few numbers that standardise it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import ResponseFamily
from nmarmodels.inputs.dataset import Dataset, Rows, Specification
from nmarmodels.inputs.frames import rows_at
from nmarmodels.inputs.outcome import require_distinct, require_varied
from nmarmodels.inputs.regressors import (
    Regressors,
    identities,
    require_observed,
    respondents_shares,
    whitened,
)
from nmarmodels.notes import Note, listing, quote
from nmarmodels.numerics.instruments import Moments
from nmarmodels.numerics.products import Design
from nmarmodels.numerics.whitening import Restriction, Whitening, is_constant
from nmarmodels.tilting.estimator import Coordinates, TiltingEstimator
from nmarmodels.tilting.likelihood import Columns
from nmarmodels.tilting.outcomes import FAMILIES
from nmarmodels.tilting.quadrature import Tilting
from nmarmodels.tilting.regression import Regression
from nmarmodels.tilting.scale import Scale


@dataclass(frozen=True)
class Structure:
    """The few numbers that turn the rows into an estimator.

    Attributes
    ----------
    auxiliary, response : Whitening
        Of the auxiliaries and of the covariates, among respondents.
    covariance : ndarray
        Of the standard outcome, the covariates and the auxiliaries, among respondents.
    criteria : dict
        The respondents' AIC under each family that ``outcome="auto"`` tried.
    """

    auxiliary: Whitening
    response: Whitening
    regression: Regression
    covariance: Floats
    first_stage_f: float
    criteria: dict[str, float]

    @property
    def outcome_index(self) -> int:
        """The index of the outcome's coefficient in the response model, among the user's."""
        return len(self.auxiliary.centre) + bool(self.regression.scale.family.spread_name) + 2

    def estimator(self, rows: Rows, link: ResponseFamily) -> TiltingEstimator:
        """Standardise the rows."""
        scale, responded = self.regression.scale, rows.responded
        filled = np.where(responded, rows.outcome, rows.outcome[np.argmax(responded)])
        columns = Columns(
            Design.of(whitened(self.auxiliary, rows.auxiliaries), self.auxiliary, rows.auxiliaries),
            Design.of(whitened(self.response, rows.covariates), self.response, rows.covariates),
            scale.standard(filled),
            responded,
            bool(scale.family.spread_name),
        )
        coordinates = self._coordinates(columns, rows.sample.weights)
        return TiltingEstimator(
            Tilting(scale, link), columns, rows.outcome, coordinates, self.outcome_index
        )

    def _coordinates(self, columns: Columns, weights: Floats) -> Coordinates:
        fitted, scale = self.regression, self.regression.scale
        spread = [fitted.spread] * columns.has_spread
        base = np.concatenate([fitted.coefficients, spread, np.zeros(len(columns.z) + 1)])

        # From the user's coefficients to theta, where the outcome's slope comes last.
        origin, unit = scale.family.rescaling(scale.shift, scale.unit)
        on_x = linalg.block_diag(self.auxiliary.coefficient_map, np.eye(len(spread))) / unit
        on_z = np.insert(self.response.coefficient_map, 1, 0.0, axis=1)
        on_z = np.vstack([on_z, np.zeros(on_z.shape[1])])
        on_z[[0, -1], 1] = scale.shift, scale.unit
        slopes = unit * fitted.coefficients[1:] @ self.auxiliary.matrix
        intercept = origin + unit * fitted.coefficients[0] - slopes @ self.auxiliary.centre
        anchor = np.concatenate(
            [[intercept], slopes, unit * np.array(spread), np.zeros(on_z.shape[1])]
        )

        # From theta to whitened coefficients, in each of which the likelihood bends about equally.
        shares = weights * columns.responded
        missing = 1 - shares.sum() / weights.sum()
        shares /= shares.sum()
        of_eta, of_spread = scale.family.information(fitted.coefficients @ columns.x, fitted.spread)
        precision, mean = max(float(shares @ of_eta), 1e-2), shares @ columns.y
        sizes = [precision] * len(columns.x) + [of_spread] * len(spread)
        whiten = linalg.block_diag(np.diag(np.sqrt(sizes / missing)), np.eye(len(on_z)))
        whiten[[len(sizes), -1], -1] = mean, np.sqrt(shares @ (columns.y - mean) ** 2)

        redundant = [*(1 + self.auxiliary.redundant)]
        redundant += [*(self.outcome_index + 1 + self.response.redundant)]
        fixed = dict.fromkeys(map(int, redundant), 0.0)
        restriction = Restriction.of(whiten @ linalg.block_diag(on_x, on_z), fixed)
        noise = 1e-13 * min(1 + precision, 1e6)
        return Coordinates(anchor, base, np.linalg.inv(whiten), fixed, restriction, noise)


def find_structure(dataset: Dataset, outcome: str) -> tuple[Structure, list[Note]]:
    """Check the rows, choose the family if asked to, and fit it to the respondents."""
    spec, rows = dataset.spec, dataset.rows
    if rows.responded.all():
        raise NMARInputError(
            f"There are no nonrespondents: {quote(spec.outcome.code)} is never missing. If they "
            "have a code such as -99, pass missing_values. If the data holds respondents only, use "
            "NMARModel with n_total and auxiliary_means."
        )
    require_observed(
        dataset, "TiltingModel", "If only nonrespondents lack it, NMARModel can do without."
    )
    respondents, shares = respondents_shares(rows)
    values = rows.outcome[respondents]
    candidates = _candidates(dataset, outcome, values)

    columns = Regressors.of(rows, respondents, shares)
    notes = columns.redundancy_notes(spec, rows.auxiliaries, rows.covariates)
    x = _outcome_design(columns)
    fits = {name: Regression.of(name, values, x, shares) for name in candidates}
    if any(np.isnan(fit.spread) for fit in fits.values()):
        raise NMARInputError(
            f"The auxiliaries give {quote(spec.outcome.code)} exactly for all {len(values):,} "
            "respondents, which leaves no distribution to tilt. Remove any auxiliary that is made "
            "from the outcome, or use fewer."
        )
    criteria = {}
    if outcome == "auto":
        weights, is_whole = shares * len(shares), "poisson" in fits
        criteria = {name: fit.aic(values, x, weights, is_whole) for name, fit in fits.items()}
        criteria = dict(sorted(criteria.items(), key=lambda item: item[1]))
    regression = fits[next(iter(criteria), outcome)]

    total = _covariance(columns, regression.scale.standard(values), shares)
    require_distinct(spec.covariates.names, total)
    return _structure(columns, regression, total, criteria), notes


def rebuilt_structure(
    spec: Specification, rows: Rows | None, outcome: str, criteria: dict[str, float]
) -> Structure:
    """Return the structure of a saved model, whose data has been checked."""
    if rows is None:
        unfitted = Regression(Scale(outcome), np.empty(0), np.nan)
        return Structure(*identities(spec), unfitted, np.empty((0, 0)), np.nan, criteria)
    respondents, shares = respondents_shares(rows)
    values, columns = rows.outcome[respondents], Regressors.of(rows, respondents, shares)
    regression = Regression.of(outcome, values, _outcome_design(columns), shares)
    total = _covariance(columns, regression.scale.standard(values), shares)
    return _structure(columns, regression, total, criteria)


def _outcome_design(columns: Regressors) -> Floats:
    left = columns.centred[len(columns.response.centre) :]
    design = np.ones((1 + len(columns.auxiliary.kept), left.shape[1]))
    np.matmul(columns.auxiliary.matrix, left, out=design[1:])
    return design


def _covariance(columns: Regressors, y: Floats, shares: Floats) -> Floats:
    """Return the respondents' covariance of y, the covariates and the auxiliaries."""
    y = y - shares @ y
    cross = columns.centred @ (shares * y)
    return np.block([[shares @ y**2, cross], [cross[:, None], columns.covariance]])


def _structure(
    columns: Regressors, regression: Regression, total: Floats, criteria: dict[str, float]
) -> Structure:
    indices, n_right = list(range(1, len(total))), len(columns.response.centre)
    found = Moments(total, total, 1, columns.centred.shape[1])
    strength = found.first_stage_f(indices[:n_right], indices[n_right:])
    return Structure(columns.auxiliary, columns.response, regression, total, strength, criteria)


def _candidates(dataset: Dataset, outcome: str, values: Floats) -> list[str]:
    """Return the families to fit, all of which can give every respondent's value."""
    rows, code = dataset.rows, quote(dataset.spec.outcome.code)
    require_varied(dataset.spec.outcome.code, bool(is_constant(values.min(), values.max())))
    if outcome != "auto" and FAMILIES[outcome].supports(values).all():
        return [outcome]
    possible = [name for name, family in FAMILIES.items() if family.supports(values).all()]
    if outcome == "auto":
        return ["bernoulli"] if "bernoulli" in possible else possible
    outside = rows.responded & ~FAMILIES[outcome].supports(rows.outcome)
    raise NMARInputError(
        f"With outcome={outcome!r}, {code} must be {FAMILIES[outcome].support}, but it is not in "
        f"{rows_at(rows.frame.index, outside)}, where the first is "
        f"{rows.outcome[outside][0]:.12g}. Recode it, list any codes for nonresponse in "
        f"missing_values, or choose a family that allows these values: {listing(possible)}."
    )
