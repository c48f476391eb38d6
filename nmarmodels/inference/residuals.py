"""Whether further columns explain the residuals of a regression on x."""

from __future__ import annotations

import numpy as np
from scipy import special

from nmarmodels.arrays import Floats, inner
from nmarmodels.numerics.whitening import factorise


def explained(
    x: Floats, shares: Floats, information: Floats | float, residuals: Floats, further: Floats
) -> tuple[float, float]:
    """Return the share of Pearson's residuals e that further columns explain, and a robust p-value.

    This is a score test. Let q be the further columns times the root of the `information`,
    made orthonormal under the shares, and orthogonal to x so weighted. With terms = share q e
    and scores = sum terms,

        explained = scores' scores / sum share e^2
        statistic = scores' (sum terms terms')^-1 scores

    The statistic is chi-squared, with a degree of freedom for each column of q.
    """
    # The regression's own weighting, under which its residuals are orthogonal to its design.
    weights, further = shares * information, np.atleast_2d(further)
    cross = inner(x, further, weights)
    gram = np.block([[inner(x, x, weights), cross], [cross.T, inner(further, further, weights)]])
    kept, factor = factorise(gram)
    added = kept >= len(x)
    if not added.any():
        return 0.0, 1.0
    to_whitened = np.zeros((added.sum(), len(gram)))
    to_whitened[:, kept] = np.linalg.inv(factor[:, kept]).T[added]
    terms = to_whitened[:, : len(x)] @ x
    terms += to_whitened[:, len(x) :] @ further
    terms *= shares * np.sqrt(information) * residuals
    scores = terms.sum(axis=1)
    share = scores @ scores / max(shares @ residuals**2, 1e-300)
    statistic = scores @ np.linalg.pinv(inner(terms, terms), hermitian=True) @ scores
    return float(share), float(special.chdtrc(added.sum(), max(statistic, 0)))
