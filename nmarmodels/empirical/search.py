"""Find the maximum by the user's method, and look for a higher one if the fit seems fragile."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.empirical.estimator import OUTCOME, EmpiricalEstimator
from nmarmodels.empirical.fit import EmpiricalFit
from nmarmodels.empirical.solver import Profile, cold_start, minimise_multipliers
from nmarmodels.empirical.structure import Structure
from nmarmodels.exceptions import NMARInputError
from nmarmodels.notes import listing
from nmarmodels.numerics.ascent import Budget, accelerate, climb, optimize

# Further starts: the change in the linear predictor per standard deviation of the outcome.
_FURTHER_TILTS = (-3.0, -1.0, 1.0, 3.0)


@dataclass(frozen=True)
class Search:
    """One estimator at one set of weights."""

    estimator: EmpiricalEstimator
    weights: Floats
    profile: Profile

    def run(
        self, method: str, start: Floats, budget: Budget, standardize: bool = True
    ) -> EmpiricalFit | None:
        """Search from one position. None means that the likelihood does not exist there."""
        estimator, profile, restriction = self.estimator, self.profile, self.estimator.restriction
        if method == "newton":
            theta = profile.likelihood.join(restriction.white(start))
            return estimator.newton(self.weights, profile, theta, budget)
        point = profile(start)
        if point is None:
            return None
        if method == "em":
            point = accelerate(profile, profile.em_update, point, budget)
        else:
            scale = None if standardize else np.linalg.inv(restriction.unmix)
            point = optimize(method, profile, point, budget, scale)
        return estimator.judged(self.weights, profile, point, budget.tol)

    def other_maxima(self, starts: Iterable[Floats], tol: float) -> Iterator[EmpiricalFit]:
        """Yield the maxima reached from these starts, and from tilts either way in the outcome."""
        constant = self.estimator.constant_response(self.profile)
        restriction = self.estimator.restriction
        tilt = restriction.basis[OUTCOME]
        for start in [*starts, *(constant + size * tilt for size in _FURTHER_TILTS if tilt.any())]:
            # Undamped steps can leap to another hill, and the point is to climb the nearest.
            if point := self.profile(start):
                point = climb(self.profile, point, Budget(tol=tol))
                fit = self.estimator.judged(self.weights, self.profile, point, tol)
                if fit.verdict.converged:
                    yield fit

    def require_feasible(self, structure: Structure, names: tuple[str, ...]) -> None:
        """Refuse targets outside the respondents' convex hull, which no coefficients can mend."""
        likelihood = self.profile.likelihood
        beta = np.zeros(len(likelihood.z))
        beta[0] = likelihood.family.link(likelihood.responding)
        start = cold_start(likelihood, beta)
        if start is None:
            raise NMARInputError(
                f"The family {likelihood.family.name!r} does not give probabilities with finite "
                "derivatives. Check its inverse()."
            )
        last, is_minimum = minimise_multipliers(likelihood, start)
        if is_minimum:
            return
        # The multipliers run off along a direction that parts the targets from the respondents.
        auxiliary = structure.auxiliary
        pull = likelihood.split(last.theta)[2] @ auxiliary.matrix
        pull = np.abs(pull) * np.linalg.norm(auxiliary.factor, axis=0)
        involved = [names[j] for j in np.argsort(-pull) if pull[j] >= 0.05 * pull.max()]
        stratified = len(likelihood.group_shares) > 1
        raise NMARInputError(
            f"No positive weights on the respondents can reach the means of {listing(involved)}"
            f"{' and the shares of the strata' * stratified} at once: that combination lies "
            "outside, or on the edge of, what the respondents cover. Check auxiliary_means, "
            "merge sparse categories, or leave one "
            f"out{', or pass strata_augmentation=False' * stratified}."
        )


def distinct_maxima(fits: Iterable[EmpiricalFit]) -> list[EmpiricalFit]:
    """Return one fit for each hill, the highest first. Among equals the earliest comes first."""
    distinct: list[EmpiricalFit] = []
    for fit in fits:
        # Positions would not do: they differ along a boundary's plateau, where the masses agree.
        if all(np.abs(fit.denominators / each.denominators - 1).mean() > 1e-3 for each in distinct):
            distinct.append(fit)
    return sorted(distinct, key=lambda fit: round(fit.point.value, 7), reverse=True)
