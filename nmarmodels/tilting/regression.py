"""The outcome's regression among respondents alone: the start, and the choice of a family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nmarmodels.arrays import Floats, inner
from nmarmodels.numerics.optimisers import Budget, Point, newton
from nmarmodels.tilting.scale import Scale


@dataclass(frozen=True)
class Regression:
    """A family fitted to the respondents, on the standard scale and the whitened design.

    The spread is NaN if the design determines the outcome.
    """

    scale: Scale
    coefficients: Floats
    spread: float

    @classmethod
    def of(cls, name: str, values: Floats, x: Floats, shares: Floats) -> Regression:
        """Maximise sum(shares * log f(y)), with eta = coefficients @ x. `shares` sum to 1."""
        scale = Scale.of(name, values, shares)
        family, y = scale.family, scale.standard(values)
        start = np.zeros(len(x))
        start[0] = family.link(shares @ y)
        if family.is_shifted:
            start = x @ (shares * y)  # least squares, as the design is whitened
        # This scales the objective to a curvature of 1 at the start.
        weights = shares / family.information(start[:1], 1.0)[0]

        def objective(position: Floats, near: Point[None] | None = None) -> Point[None] | None:
            # No family's best coefficients depend on its spread.
            with np.errstate(all="ignore"):
                eta = position @ x
                value = float(weights @ family.log_density(y, eta, 1.0))
                if not np.isfinite(value):
                    return None
                derivatives = family.derivatives(y, eta, 1.0)
            hessian = inner(x, x, weights * derivatives.ee)
            return Point(position, value, x @ (weights * derivatives.e), hessian, None)

        first = objective(start)
        assert first is not None
        # Few steps, so that a diverging coefficient leaves the joint search room to move.
        coefficients = newton(objective, first, Budget(12, 1e-8)).position
        return cls(scale, coefficients, family.best_spread(y, coefficients @ x, shares))

    def expected(self, x: Floats) -> Floats:
        """Return each unit's mean outcome as a respondent, on the user's scale."""
        scale = self.scale
        mean = scale.family.mean(self.coefficients @ x)
        # A lognormal's mean is exp(mu + sigma^2 / 2), and sigma = unit * spread.
        return scale.natural(mean + scale.family.is_logged * scale.unit * self.spread**2 / 2)

    def aic(self, values: Floats, x: Floats, weights: Floats, is_whole: bool) -> float:
        """Return Akaike's criterion, -2 sum(weights * log f) + 2 (number of parameters).

        With `is_whole`, a continuous family is scored by its probability of rounding to each value,
        which unlike a density can be compared with the Poisson's.
        """
        scale, family, eta = self.scale, self.scale.family, self.coefficients @ x
        y = scale.standard(values)
        logs = family.log_density(y, eta, self.spread) + scale.log_jacobian(y)
        if is_whole and not family.is_discrete:
            lower, upper = (
                family.cdf(scale.standard(values + half), eta, self.spread) for half in (-0.5, 0.5)
            )
            # Far out in a tail the difference is lost to rounding, and the density serves.
            logs = np.log(upper - lower, out=logs, where=upper - lower > 1e-12)
        return float(-2 * weights @ logs + 2 * (len(x) + bool(family.spread_name)))
