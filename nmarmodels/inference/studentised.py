"""Intervals whose critical value is taken from the bootstrap rather than from a table."""

from __future__ import annotations

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARInputError
from nmarmodels.inference.contract import Fit, Statistic
from nmarmodels.inference.uncertainty import Uncertainty
from nmarmodels.survey.samples import ClusterSample


def pivots(uncertainty: Uncertainty, statistic: Statistic) -> tuple[Floats, Floats, Floats]:
    """Return the estimates, their sandwich standard errors, and each replicate's t statistics."""
    sample, replicates = uncertainty.sample, uncertainty.replicates
    if (
        uncertainty.cov_type != "bootstrap"
        or not replicates
        or not isinstance(sample, ClusterSample)
    ):
        raise NMARInputError(
            "Studentised intervals need bootstrap replicates. Call .bootstrap() on a sound fit."
        )

    def measured(fit: Fit) -> tuple[Floats, Floats]:
        found = statistic(fit)
        smooth = found if fit.smooth is fit else statistic(fit.smooth)
        deviations = sample.deviations(smooth.influence(), sample.copies_at(fit.weights))
        return found.value, np.linalg.norm(deviations, axis=1)

    value, std_err = measured(uncertainty.fit)
    ratios = np.full((len(replicates.states), len(value)), np.nan)
    with np.errstate(all="ignore"):
        for number, fit in replicates.fits(uncertainty.estimator, sample):
            drawn, spread = measured(fit)
            ratios[number] = (drawn - value) / spread
    return value, std_err, ratios
