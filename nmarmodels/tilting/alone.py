"""About the mean that one instrument gives alone, from one logistic regression for them all.

Symbols are those of `likelihood`. Under the logit, the log odds of responding are near
offset + slope m, where m is the respondents' regression. Regress response on v = (z, x), with the
coefficients alpha and their information I, and let b be the regression of m on v. If the offset may
use the directions F of v, then

    (gamma, slope) minimises (alpha - F gamma - slope b)' I (alpha - F gamma - slope b).

For a normal outcome and an instrument of one column, that is the maximum likelihood estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from nmarmodels.arrays import Floats, inner
from nmarmodels.families import Logit
from nmarmodels.inference.instruments import Approximation
from nmarmodels.numerics.binary import binary_regression
from nmarmodels.numerics.whitening import Restriction, factorise
from nmarmodels.tilting.estimator import TiltingEstimator
from nmarmodels.tilting.quadrature import DivergenceError, Tilting


@dataclass(frozen=True)
class Saturated:
    """The regression of response on every variable.

    `root` has a column for each row of v, and root' root is I. `alpha` and `b` are times `root`.
    """

    estimator: TiltingEstimator
    shares: Floats
    root: Floats
    alpha: Floats
    b: Floats

    @classmethod
    def of(cls, estimator: TiltingEstimator, weights: Floats) -> Saturated:
        """Fit it."""
        columns, shares = estimator.columns, weights / weights.sum()
        v, answered = np.vstack([columns.z, columns.x[1:]]), shares * columns.responded
        kept, factor = factorise(inner(v, v, shares))
        whitened = np.linalg.inv(factor[:, kept]).T @ v[kept]
        start, free = np.zeros(len(kept)), Restriction.of(np.eye(len(kept)), {})
        start[0] = special.logit(answered.sum())
        alpha = binary_regression(Logit(), whitened, answered, shares - answered, free, start, 1e-4)
        p = special.expit(alpha @ whitened)
        weighted = whitened * (shares * p * (1 - p))
        lower = np.linalg.cholesky(weighted @ whitened.T + 1e-12 * np.eye(len(kept)))
        eta = columns.predictors(estimator.coordinates.base, slice(None)).eta
        b = np.linalg.solve(lower, weighted @ estimator.tilting.scale.family.mean(eta))
        return cls(estimator, shares, lower.T @ factor, alpha @ lower, b)

    def approximate(self, added: Floats) -> Approximation | None:
        """Let the offset use these combinations of the whitened auxiliaries too."""
        estimator, columns, n_z = (
            self.estimator,
            self.estimator.columns,
            len(self.estimator.columns.z),
        )
        design = np.column_stack([self.root[:, n_z:] @ added.T, self.root[:, :n_z], self.b])
        gram = design.T @ design
        if np.linalg.eigvalsh(gram)[0] < 1e-9 * np.abs(gram).max():
            return None
        inverse, own = np.linalg.inv(gram), slice(len(added))
        found = inverse @ (self.alpha @ design)
        at = columns.predictors(estimator.coordinates.base, np.flatnonzero(~columns.responded))
        try:
            tilted = Tilting(estimator.tilting.scale, Logit()).tilt(at._replace(slope=found[-1]))
        except DivergenceError:
            return None
        filled = estimator.outcome.copy()
        filled[~columns.responded] = tilted.mean
        covariance = inverse[own, own] * (self.shares @ self.shares)
        return Approximation(float(self.shares @ filled), found[own], covariance)
