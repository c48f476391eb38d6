"""Features of the estimated population, with each unit's influence on them."""

from __future__ import annotations

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.inference.contract import Distribution, Linearised


def mean(distribution: Distribution, values: Floats) -> Linearised:
    """Return the mean of each row of `values`, which has a column for each atom."""
    size = distribution.mass.sum()
    means = np.atleast_2d(values) @ distribution.mass / size
    return Linearised(means, lambda: distribution.influence((values - means[:, None]) / size))
