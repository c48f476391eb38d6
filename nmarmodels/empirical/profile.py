"""Newton's method for the multipliers alone, and for all the unknowns at once.

In the symbols of `likelihood`, the profile likelihood is l(beta) = min L over the multipliers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nmarmodels.arrays import Floats, Ints
from nmarmodels.empirical.likelihood import Derivatives, Likelihood
from nmarmodels.numerics.binary import binary_regression
from nmarmodels.numerics.optimisers import TOLERANCE, Budget, Point
from nmarmodels.numerics.whitening import Restriction

_NARROW = 20
# A warm start with some D near 0 creeps along that edge, so a cold one is tried after a few steps.
_MOST_INNER_STEPS, _FEW_INNER_STEPS = 300, 30
_MOST_JOINT_STEPS, _LONGEST_JOINT_STEP = 12, 5.0


def _is_narrow(likelihood: Likelihood) -> bool:
    """Whether H's rows for beta cost so little that the multipliers' search may make them too."""
    return len(likelihood.z) <= _NARROW


def minimise_multipliers(
    likelihood: Likelihood,
    current: Derivatives,
    floor: float = -np.inf,
    steps: int = _MOST_INNER_STEPS,
) -> tuple[Derivatives, bool]:
    """Minimise L over the multipliers. Return the last iterate, and whether it is the minimum.

    The test is on Newton's decrement G'H^-1 G in the multipliers, which unlike the gradient stays
    large when the targets lie on the very edge of the respondents' convex hull. The search stops
    once L is under `floor`.
    """
    previous = np.inf
    for _ in range(steps):
        if current.value < floor:
            break
        try:
            step = -current.solve(current.gradient)
        except np.linalg.LinAlgError:
            break
        decrement = abs(float(current.gradient @ step)) / likelihood.scale
        if decrement <= 1e-21 or previous / 2 < decrement <= 1e-15:
            return current, True
        lower = _backtrack(likelihood, current, step)
        if lower is None:
            break
        current, previous = lower, decrement
    return current, False


def _backtrack(likelihood: Likelihood, current: Derivatives, step: Floats) -> Derivatives | None:
    # tau is a logarithm, so Newton can ask for an absurd step in it.
    step = step / max(1.0, abs(float(likelihood.split(step)[1])) / 4)
    slack = 1e-12 * (1 + abs(current.value))
    for _ in range(40):
        trial = likelihood.derivatives(current.theta + step, _is_narrow(likelihood))
        if trial and trial.value <= current.value + 1e-4 * (current.gradient @ step) + slack:
            return trial
        step = step / 2
    return None


def cold_start(likelihood: Likelihood, beta: Floats) -> Derivatives | None:
    """Return feasible multipliers: D = w, or safer ones where w is too near 0 or 1 for that."""
    log_q = likelihood.family.log_terms(beta @ likelihood.z).log_q
    safe_tau = np.log(likelihood.missing) - log_q.max()
    starts = [
        likelihood.derivatives(likelihood.join(beta, tau), _is_narrow(likelihood))
        for tau in (0.0, safe_tau)
    ]
    return min(filter(None, starts), key=lambda start: start.value, default=None)


def profile_at(
    likelihood: Likelihood, beta: Floats, near: Derivatives | None = None, floor: float = -np.inf
) -> Derivatives | None:
    """Return L at the best multipliers for these coefficients, if it is above `floor`."""
    warm = None
    if near is not None:
        guess = near.theta + (beta - near.theta[: len(beta)]) @ near.tangent
        theta, in_beta = np.concatenate([beta, guess[len(beta) :]]), _is_narrow(likelihood)
        warm = likelihood.derivatives(theta, in_beta) or likelihood.derivatives(
            likelihood.lifted(theta), in_beta
        )

    def attempts() -> Iterator[tuple[Derivatives | None, int]]:
        yield warm, _FEW_INNER_STEPS
        yield cold_start(likelihood, beta), _MOST_INNER_STEPS
        yield warm, _MOST_INNER_STEPS

    for start, steps in attempts():
        if start is None:
            continue
        found, is_minimum = minimise_multipliers(likelihood, start, floor, steps)
        if is_minimum:
            return found if _is_narrow(likelihood) else likelihood.derivatives(found.theta)
        if found.value < floor:
            break
    return None


def _is_concave(point: Point[Derivatives]) -> bool:
    return bool(np.linalg.eigvalsh(point.hessian).max(initial=-np.inf) < 0)


@dataclass(frozen=True)
class Profile:
    """The objective l(beta) / (t (1 - t)), in the free coefficients.

    `present` are the respondents that the likelihood has, unless it has all.
    """

    likelihood: Likelihood
    restriction: Restriction
    present: Ints | None = None

    def __call__(
        self, position: Floats, near: Point[Derivatives] | None = None
    ) -> Point[Derivatives] | None:
        """Evaluate a position."""
        beta = self.restriction.whitened(position)
        found = profile_at(self.likelihood, beta, near.detail if near else None)
        return self.point(found) if found else None

    def uphill(
        self, position: Floats, near: Point[Derivatives] | None
    ) -> Point[Derivatives] | None:
        """Evaluate a position, unless it is lower than `near`.

        L at any multipliers is above the profile, so a line search can give up on it early.
        """
        assert near is not None
        floor = (near.value - near.noise) * self.likelihood.scale
        found = profile_at(self.likelihood, self.restriction.whitened(position), near.detail, floor)
        return self.point(found) if found else None

    def point(self, found: Derivatives) -> Point[Derivatives]:
        """Restrict derivatives, taken at the best multipliers, to the free coefficients."""
        basis, scale = self.restriction.basis, self.likelihood.scale
        return Point(
            self.restriction.nearest(found.theta[: len(basis)]),
            found.value / scale,
            basis.T @ found.profile_gradient / scale,
            basis.T @ found.profile_hessian @ basis / scale,
            found,
            noise=1e-14 * (1 + abs(found.value)) / scale,
        )

    def information(self, point: Point[Derivatives]) -> Floats:
        """Return the complete-data information, on the scale of the point's Hessian."""
        basis, whole = self.restriction.basis, self.likelihood.information(point.detail.theta)
        information: Floats = basis.T @ whole @ basis / self.likelihood.scale
        return information

    def joint_newton(
        self, first: Derivatives, budget: Budget, reach: float = np.inf
    ) -> Point[Derivatives] | None:
        """Take Newton steps theta <- theta - H^-1 G, in beta and the multipliers together.

        This is the fast path, which shortens a step only to keep D positive. It gives up on a long
        step, or once beta is further than `reach` from its start. With a `reach` it also
        needs a concave start, from which it heads uphill. What it finds is a stationary point that
        the caller must check.
        """
        likelihood, basis = self.likelihood, self.restriction.basis
        start, current = first.theta[: len(basis)], first
        for _ in range(_MOST_JOINT_STEPS):
            try:
                if current is first and np.isfinite(reach) and not _is_concave(self.point(first)):
                    return None
                step = -current.solve(current.gradient, basis)
            except np.linalg.LinAlgError:
                return None
            length = float(np.abs(step).max())
            if length <= min(budget.tol, TOLERANCE):
                point = self.point(current)
                if point.max_score <= budget.tol:
                    return point
            if budget.spent or not length < _LONGEST_JOINT_STEP:
                return None
            trials = (likelihood.derivatives(current.theta + step / 2**k) for k in range(4))
            found = next(filter(None, trials), None)
            if found is None or np.linalg.norm(found.theta[: len(basis)] - start) > reach:
                return None
            current = found
            budget.step(self.restriction.nearest(current.theta[: len(basis)]))
        return None

    def em_update(self, point: Point[Derivatives]) -> Floats:
        """Spread the nonrespondents over the respondents, and refit the response model.

            E:  e = t p q / sum p q = a r,
            M:  beta maximises sum (a log w + e log q).

        The masses are then maximised exactly, by evaluating the profile, so it is the profile
        likelihood itself that never falls.
        """
        likelihood = self.likelihood
        odds = [rows.odds for rows in likelihood.rows(point.detail.theta)]
        return binary_regression(
            likelihood.family,
            likelihood.z,
            likelihood.shares,
            likelihood.shares * np.concatenate(odds),
            self.restriction,
            point.position,
        )
