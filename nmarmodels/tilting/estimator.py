"""The tilting estimator on plain arrays, to be solved at any weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nmarmodels.arrays import Floats, Ints, inner
from nmarmodels.inference.coarse import NEAR, Coarse, chord, coarsen
from nmarmodels.inference.maxima import warm_or_cold
from nmarmodels.inference.protocol import Estimator
from nmarmodels.numerics.binary import binary_regression
from nmarmodels.numerics.convergence import ConvergenceStatus, check_convergence
from nmarmodels.numerics.optimisers import Budget, Point, newton
from nmarmodels.numerics.whitening import Restriction, factorise
from nmarmodels.tilting.atoms import NodeBlock, place_nodes
from nmarmodels.tilting.likelihood import Columns, Evaluation, Likelihood
from nmarmodels.tilting.quadrature import Tilting
from nmarmodels.tilting.solution import TiltingSolution
from nmarmodels.tilting.tilted import OFFSET

# Each step on the profile likelihood takes a diverging slope about half as far again.
_PLAIN_STEPS, _PROFILE_STEPS = 12, 30
_START_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Coordinates:
    """The linear maps between the user's coefficients, the whitened ones, and theta.

    Whitened coefficients are 0 at the respondents' own regression, which is `anchor` to the user
    and `base` as theta. `noise` is the rounding error in one unit's log-likelihood.
    """

    anchor: Floats
    base: Floats
    unwhiten: Floats
    fixed: dict[int, float]
    restriction: Restriction
    noise: float

    def fixing(self, fixed: dict[int, float]) -> Coordinates:
        """Return the coordinates with these of the user's coefficients fixed too."""
        fixed = self.fixed | fixed
        moves = {index: value - self.anchor[index] for index, value in fixed.items()}
        restriction = Restriction.of(self.restriction.transform, moves)
        return replace(self, fixed=fixed, restriction=restriction)

    def whitened(self, params: Floats) -> Floats:
        """Return the whitened form of the user's coefficients."""
        whitened: Floats = self.restriction.transform @ (params - self.anchor)
        return whitened

    def theta(self, whitened: Floats) -> Floats:
        """Return the likelihood's form of whitened coefficients."""
        theta: Floats = self.base + self.unwhiten @ whitened
        return theta

    def params(self, position: Floats) -> Floats:
        """Return the user's coefficients at a position."""
        params = self.anchor + self.restriction.params(position)
        params[list(self.fixed)] = list(self.fixed.values())
        return params

    @cached_property
    def tangent(self) -> Floats:
        """The derivative of theta in the position."""
        return self.unwhiten @ self.restriction.basis

    @property
    def jacobian(self) -> Floats:
        """The derivative of theta in the user's coefficients."""
        return self.unwhiten @ self.restriction.transform


@dataclass(frozen=True)
class Objective:
    """The likelihood at one set of weights, as a function of the free whitened coefficients.

    `units` are those whose weight is not zero, which are the likelihood's.
    """

    likelihood: Likelihood
    coordinates: Coordinates
    weights: Floats
    units: Ints

    @property
    def curvature(self) -> float:
        """The response indicator's variance, by which the objective is divided to scale it."""
        return self.likelihood.responding * (1 - self.likelihood.responding)

    def __call__(
        self, position: Floats, near: Point[Evaluation] | None = None
    ) -> Point[Evaluation] | None:
        """Evaluate a position."""
        found = self.likelihood.evaluate(self._theta(position))
        return None if found is None else self.point(position, found)

    def _theta(self, position: Floats) -> Floats:
        return self.coordinates.theta(self.coordinates.restriction.whitened(position))

    def point(self, position: Floats, found: Evaluation) -> Point[Evaluation]:
        """Restrict an evaluation to the free coefficients."""
        return Point(
            position,
            found.value / self.curvature,
            found.gradient @ self.coordinates.tangent / self.curvature,
            self.restricted(found.hessian),
            found,
            self.coordinates.noise * (1 + abs(found.value)) / self.curvature,
        )

    def restricted(self, matrix: Floats) -> Floats:
        """Return second derivatives in theta as those of the objective."""
        tangent = self.coordinates.tangent
        restricted: Floats = tangent.T @ matrix @ tangent / self.curvature
        return restricted

    def start(self, slope: float = 0.0) -> Floats:
        """Return the respondents' regression, with response at the observed rate and this slope."""
        likelihood, whitened = self.likelihood, np.zeros(self.likelihood.columns.size)
        intercept = likelihood.columns.indices[OFFSET].start
        whitened[[intercept, -1]] = likelihood.tilting.link.link(likelihood.responding), slope
        return self.coordinates.restriction.nearest(whitened)

    def at_random(self) -> Floats:
        """Return the fit under missing at random, where the two regressions are separate."""
        return self.regressed(None)

    def regressed(self, filled: Floats | None) -> Floats:
        """Return the respondents' regression, and that of response on z and any filled outcome."""
        likelihood, columns = self.likelihood, self.likelihood.columns
        design = columns.z if filled is None else np.vstack([columns.z, filled])
        first = columns.indices[OFFSET].start
        response, whitened = slice(first, first + len(design)), np.zeros(columns.size)
        whitened[first] = likelihood.tilting.link.link(likelihood.responding)
        whitened[response] = binary_regression(
            likelihood.tilting.link,
            self.coordinates.unwhiten[response, response].T @ design,
            likelihood.shares * columns.responded,
            likelihood.shares * ~columns.responded,
            Restriction.of(np.eye(len(design)), {}),
            whitened[response],
            _START_TOLERANCE,
        )
        return self.coordinates.restriction.nearest(whitened)

    def chord(self, rough: TiltingSolution, budget: Budget) -> Floats:
        """Return about the maximum, given that of a subsample."""
        coordinates, position, hessian = self.coordinates, rough.point.position, rough.point.hessian

        def step_at(here: Floats) -> Floats | None:
            gradient = self.likelihood.gradient(self._theta(here))
            if gradient is None:
                return None
            return -np.linalg.solve(hessian, gradient @ coordinates.tangent / self.curvature)

        found = None if rough.status.at_boundary else chord(step_at, position)
        if found is None or budget.spent:
            return position if found is None else found
        # One Newton step is still due. Taken here, it need not keep every unit's terms.
        near = self.likelihood.evaluate(self._theta(found), keeps_blocks=False)
        if near is None:
            return position
        point = self.point(found, near)
        step: Floats = np.linalg.lstsq(-point.hessian, point.gradient, rcond=None)[0]
        if np.abs(step).max(initial=0.0) < NEAR:
            found = found + step
            budget.step(found)
        return found

    def maximise(self, point: Point[Evaluation], budget: Budget) -> Point[Evaluation]:
        """Take Newton steps, on the slope's profile if plain ones do not soon converge."""
        for objective, most in ((self, _PLAIN_STEPS), (self._profiled, _PROFILE_STEPS)):
            stage = Budget(min(budget.maxiter - budget.used, most), budget.tol, budget.step)
            point = newton(objective, point, stage)
            if not stage.spent:
                break
        return point

    def _profiled(
        self, position: Floats, near: Point[Evaluation] | None = None
    ) -> Point[Evaluation] | None:
        """Maximise over the other coefficients, at this position's slope in the outcome.

        As that slope grows the intercept must follow a curve, which straight steps keep leaving.
        """
        across = linalg.null_space(self.coordinates.restriction.basis[-1:])

        def objective(move: Floats, near: object = None) -> Point[Point[Evaluation]] | None:
            full = self(position + across @ move)
            if full is None:
                return None
            hessian = across.T @ full.hessian @ across
            return Point(move, full.value, full.gradient @ across, hessian, full, full.noise)

        first = objective(np.zeros(across.shape[1]))
        if first is None:
            return None
        best: Point[Point[Evaluation]] = newton(objective, first, Budget(8))
        return best.detail

    def em_update(self, point: Point[Evaluation]) -> Floats:
        """Take one Newton step on the expected complete-data log-likelihood, never going down.

        That has the likelihood's gradient, and its Hessian less the missing information, so

            step = (missing - hessian)^-1 gradient
        """
        missing = self.restricted(self.likelihood.missing_information(point.detail))
        return newton(self, replace(point, hessian=point.hessian - missing), Budget(1, 0)).position

    def status(self, point: Point[Evaluation], tol: float) -> ConvergenceStatus:
        """Classify the point where a search ended."""
        likelihood, found = self.likelihood, point.detail
        in_answers = likelihood.outcome_information(found)
        information = self.restricted(in_answers + likelihood.separate_information(found))
        restriction = self.coordinates.restriction
        # Where the Fisher information is singular, any observed curvature is due to chance.
        fisher = -self.restricted(in_answers + likelihood.response_information(found))
        expected = check_convergence(
            replace(point, hessian=fisher), information, restriction, tol, True
        )
        return check_convergence(point, information, restriction, tol, expected.identified)


@dataclass(frozen=True)
class TiltingEstimator(Estimator):
    """Everything about the model but the weights.

    `outcome` is on the user's scale. `reference` is the full-sample weights and state, if this
    estimator serves their replicates.
    """

    tilting: Tilting
    columns: Columns
    outcome: Floats
    coordinates: Coordinates
    outcome_index: int
    reference: tuple[Floats, Floats] | None = None

    def fixing(self, fixed: dict[int, float]) -> TiltingEstimator:
        """Return the estimator with these coefficients fixed too."""
        return replace(self, coordinates=self.coordinates.fixing(fixed))

    def anchored(self, weights: Floats, state: Floats) -> TiltingEstimator:
        """Return the estimator whose solutions all use this one's quadrature nodes."""
        return replace(self, reference=(weights, state))

    def objective(self, weights: Floats) -> Objective:
        """Return the objective at these weights."""
        units = np.flatnonzero(weights)
        columns = self.columns if len(units) == len(weights) else self.columns.take(units)
        likelihood = Likelihood(self.tilting, columns, weights[units] / weights.sum())
        return Objective(likelihood, self.coordinates, weights, units)

    def solution_at(
        self, objective: Objective, point: Point[Evaluation], tol: float
    ) -> TiltingSolution:
        """Return the solution at the point where a search ended."""
        state = self.coordinates.restriction.whitened(point.position)
        return TiltingSolution(self, objective, state, (point, objective.status(point, tol)))

    def newton(self, objective: Objective, start: Floats, budget: Budget) -> TiltingSolution | None:
        """Maximise from a position. None means that the likelihood is zero there."""
        point = objective(start)
        if point is None:
            return None
        return self.solution_at(objective, objective.maximise(point, budget), budget.tol)

    def solve(self, weights: Floats, start: Floats | None) -> TiltingSolution | None:
        """Solve from a nearby state, or from missing at random. None means no checked maximum."""
        responded = self.columns.responded
        if not (weights @ responded > 0 and weights @ ~responded > 0):
            return None
        objective = self.objective(weights)
        if len(objective.units) < len(weights) and not _has_full_rank(objective.likelihood.columns):
            return None
        near = None
        if start is not None:
            near = self.newton(objective, self.coordinates.restriction.nearest(start), Budget())
        return warm_or_cold(near, lambda: self.search(objective, Objective.at_random, Budget()))

    def search(
        self, objective: Objective, start: Callable[[Objective], Floats], budget: Budget
    ) -> TiltingSolution | None:
        """Maximise from a start, in a large sample by way of the maximum at coarse weights."""
        coarse = self.coarse(objective)
        few = coarse and self.objective(coarse.weights)
        rough = few and self.newton(few, start(few), budget)
        if coarse and rough and coarse.is_exact:
            return self.newton(
                objective, rough.point.position, budget if rough.status.converged else Budget(0)
            )
        if rough and rough.status.converged and rough.is_regular:
            near = self.newton(objective, objective.chord(rough, budget), budget)
            if near and near.status.converged:
                return near
        return self.newton(objective, start(objective), budget)

    def coarse(self, objective: Objective) -> Coarse | None:
        """Return weights on fewer units that stand in for the objective's, if they are many."""
        columns, units = self.columns, np.arange(len(objective.weights))
        known = [*columns.x[1:], *columns.z[1:], columns.y, columns.responded]
        found = coarsen(objective.weights, units, int(columns.responded.sum()), known)
        return (
            found if found and _has_full_rank(columns.take(np.flatnonzero(found.weights))) else None
        )

    def restore(self, weights: Floats, state: Floats) -> TiltingSolution:
        """Rebuild the solution that had this state at these weights."""
        return TiltingSolution(self, self.objective(weights), state)

    @cached_property
    def shared_nodes(self) -> list[NodeBlock] | None:
        """The full sample's nodes. Replicates reweight them, so that none crosses a cut-off."""
        return None if self.reference is None else place_nodes(self.restore(*self.reference))


def _has_full_rank(columns: Columns) -> bool:
    """Whether the respondents who are left still have every category."""
    count = columns.responded.sum()
    grams = (inner(design, design, columns.responded) for design in (columns.x, columns.z))
    return all(len(factorise(g, variances=np.full(len(g), count))[0]) == len(g) for g in grams)
