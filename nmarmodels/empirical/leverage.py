"""How far each respondent pulls the fit towards itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nmarmodels.arrays import Floats

if TYPE_CHECKING:
    from nmarmodels.empirical.fit import EmpiricalFit


def leverages(fit: EmpiricalFit) -> Floats:
    """Return how fast each unit's 1 / D falls as its own weight grows, both in logs.

    In a regression this is the hat value. Nonrespondents have 0.
    """
    likelihood, estimator = fit.likelihood, fit.estimator
    basis = estimator.restriction.basis @ fit.verdict.axes
    n_beta, n_dense = len(fit.beta), len(fit.derivatives.dense)
    found = np.zeros(len(fit.weights))
    for rows in likelihood.rows(fit.theta):
        span, terms, slopes = rows.span, rows.terms, likelihood.slopes(rows)
        units = fit.units[span]
        own = np.zeros((len(units), len(fit.theta)))
        own[:, :n_dense] = slopes[:-1].T
        own[np.arange(len(units)), n_dense + likelihood.groups[span]] = slopes[-1]

        # What the unit adds to the equations: its own term, and its part in the targets and in N.
        pull = own.copy()
        pull[:, :n_beta] += (likelihood.z[:, span] * terms.dlog_w).T
        moves = estimator.targets.deviations(fit.weights, units)
        pull[:, n_beta + 1 :] += moves * (fit.size / fit.weights.sum())
        if estimator.n_total is None:
            pull[:, n_beta + 1 :] += np.concatenate([likelihood.targets, likelihood.group_shares])
        else:
            pull[:, n_beta] += 1
        found[units] = likelihood.shares[span] * (fit.derivatives.solve(own, basis) * pull).sum(
            axis=1
        )
    return found
