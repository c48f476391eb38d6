"""The empirical likelihood estimator on plain arrays, to be solved at any weights.

The symbols are those of `likelihood`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nmarmodels.arrays import Floats, Ints, blocks, inner, sum_by
from nmarmodels.empirical.batch import Batch
from nmarmodels.empirical.likelihood import OUTCOME, Derivatives, Likelihood
from nmarmodels.empirical.profile import Profile
from nmarmodels.empirical.solution import EmpiricalSolution
from nmarmodels.exceptions import NMARInputError
from nmarmodels.families import ResponseFamily
from nmarmodels.inference.coarse import Coarse, coarsen, focus
from nmarmodels.inference.maxima import warm_or_cold
from nmarmodels.inference.protocol import Estimator
from nmarmodels.numerics.convergence import check_convergence
from nmarmodels.numerics.optimisers import Budget, Point, newton
from nmarmodels.numerics.products import Design
from nmarmodels.numerics.whitening import Restriction, Whitening, factorise

# A batch forms every product of two columns, which pays only while they are few.
_MOST_BATCHED_UNKNOWNS = 32
# Undamped steps that move the whitened coefficients further than this may reach another maximum.
_REACH = 4.0
# So many respondents make a detour through fewer worth its cost.
_LARGE = 80_000
# A round on those few leaves some twenty times less error than the step that it took.
_FOCUSED_ROUNDS, _FOCUSED_STEP = 8, 2e-3


@dataclass(frozen=True)
class Targets:
    """The population means that the masses must reproduce.

    Attributes
    ----------
    known : ndarray
        Each auxiliary's mean, or NaN where it is estimated.
    columns : ndarray
        The auxiliaries whose means are estimated, a column for each unit.
    groups : ndarray or None
        Each unit's group, if there are several.
    """

    known: Floats
    columns: Floats
    whitening: Whitening
    groups: Ints | None
    n_groups: int

    def means(self, weights: Floats) -> Floats:
        """Return each auxiliary's mean on the user's scale, for each row of the weights."""
        means = np.tile(self.known, (*weights.shape[:-1], 1))
        totals = weights.sum(axis=-1, keepdims=True)
        means[..., np.isnan(self.known)] = weights @ self.columns.T / totals
        return means

    def at(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the whitened means mu and the groups' shares pi, for each row of the weights."""
        whitened = (self.means(weights) - self.whitening.centre) @ self.whitening.matrix.T
        if self.groups is None:
            return whitened, np.ones((*weights.shape[:-1], 1))
        totals = sum_by(np.atleast_2d(weights), self.groups, self.n_groups)
        return whitened, (totals / totals.sum(axis=1, keepdims=True)).reshape(
            *weights.shape[:-1], -1
        )

    def deviations(self, weights: Floats, units: Ints) -> Floats:
        """Return (x - mu, g - pi), a row for each of these units. Known means do not count."""
        estimated = np.isnan(self.known)
        centred = self.columns[:, units].T - self.means(weights)[estimated]
        members = np.ones((len(units), 1))
        if self.groups is not None:
            members = self.groups[units, None] == np.arange(self.n_groups)
        return np.hstack(
            [centred @ self.whitening.matrix[:, estimated].T, members - self.at(weights)[1]]
        )

    def influence(
        self,
        weights: Floats,
        likelihood: Likelihood,
        on_means: Floats,
        on_shares: Floats,
        on_size: Floats,
    ) -> Floats:
        """Return the influence on on_means'mu + on_shares'pi + on_size (sum of all d).

        That on (mu, pi) is (x - mu, g - pi) d / (sum of all d), in which known means do not count.
        """
        total, estimated = weights.sum(), np.isnan(self.known)
        slopes = (on_means @ self.whitening.matrix)[:, estimated] / total
        # The whitened means give the estimated ones, less the known ones' part.
        known = np.where(estimated, 0.0, self.known) - self.whitening.centre
        centres = on_means @ (likelihood.targets - self.whitening.matrix @ known)
        if self.groups is not None:
            centres += on_shares @ likelihood.group_shares
        shifts = (on_size - centres / total)[:, None]
        values = np.empty((len(slopes), len(weights)))
        for span in blocks(len(weights)):
            part = slopes @ self.columns[:, span]
            part += shifts
            if self.groups is not None:
                part += on_shares[:, self.groups[span]] / total
            np.multiply(part, weights[span], out=values[:, span])
        return values


@dataclass(frozen=True)
class EmpiricalEstimator(Estimator):
    """Everything about the model but the weights.

    `respondents` are the units that answered, sorted by group; `outcome`, `z`, `x` and `groups`
    follow their order. `caps` is the trimming cap on each one's mass per unit of its weight.
    `full` has the weights and the state of the solution whose replicates it serves.
    """

    family: ResponseFamily
    respondents: Ints
    outcome: Floats
    response: Design
    auxiliary: Design
    groups: Ints
    targets: Targets
    n_total: float | None
    restriction: Restriction
    caps: Floats | None = None
    full: tuple[Floats, Floats] | None = None

    @property
    def z(self) -> Floats:
        """The response model's whitened regressors, a row for each."""
        return self.response.rows

    @property
    def x(self) -> Floats:
        """The whitened auxiliaries, a row for each."""
        return self.auxiliary.rows

    @property
    def n_equations(self) -> int:
        """The number of independent constraints, with the one that the masses sum to 1."""
        return len(self.x) + self.targets.n_groups

    @property
    def enough_equations(self) -> bool:
        """Whether there is a constraint for every free coefficient."""
        return len(self.restriction.free) <= self.n_equations

    def fixing(self, fixed: dict[int, float]) -> EmpiricalEstimator:
        """Return the estimator with these coefficients fixed too."""
        restriction = Restriction.of(self.restriction.transform, self.restriction.fixed | fixed)
        return replace(self, restriction=restriction)

    def trimmed(self, weights: Floats, cap: float | None) -> EmpiricalEstimator:
        """Return the estimator that trims its masses at the cap, given the design weights."""
        if cap is None:
            return self
        d = weights[self.respondents]
        if cap < d.mean() * (1 - 1e-12):
            raise NMARInputError(
                f"trim_cap={cap:g} is too low: the masses that it caps average {d.mean():.6g}, "
                "like the respondents' design weights, and their sum is kept. Choose a cap above "
                "that."
            )
        return replace(self, caps=cap / d)

    def size(self, weights: Floats) -> float:
        """Return the population size, N."""
        return float(weights.sum()) if self.n_total is None else self.n_total

    def profile(self, weights: Floats) -> Profile:
        """Return the objective at these weights, without the respondents whose weight is zero."""
        d, z, x, groups = weights[self.respondents], self.response, self.auxiliary, self.groups
        kept = None if (is_present := d != 0).all() else np.flatnonzero(is_present)
        if kept is not None:
            z, x, groups, d = z.take(kept), x.take(kept), groups[kept], d[kept]
        shares = d / self.size(weights)
        likelihood = Likelihood(self.family, z, x, groups, shares, *self.targets.at(weights))
        return Profile(likelihood, self.restriction, kept)

    def constant_response(self, profile: Profile) -> Floats:
        """Return the position at which everyone responds at the observed rate."""
        whitened = np.zeros(len(self.z))
        whitened[0] = self.family.link(profile.likelihood.responding)
        return self.restriction.nearest(whitened)

    def solution_at(
        self, weights: Floats, profile: Profile, point: Point[Derivatives], tol: float
    ) -> EmpiricalSolution:
        """Return the solution at the point where a search ended."""
        information = profile.information(point)
        status = check_convergence(point, information, self.restriction, tol, self.enough_equations)
        return EmpiricalSolution(self, weights, profile, point.detail.theta, (point, status))

    def warm_start(
        self, weights: Floats, profile: Profile, start: Derivatives | None, budget: Budget
    ) -> EmpiricalSolution | None:
        """Take joint Newton steps from a start. Return None unless it ends at a checked maximum."""
        reach = np.inf if OUTCOME in self.restriction.fixed else _REACH
        point = (
            profile.joint_newton(start, budget, reach) if start and self.enough_equations else None
        )
        solution = None if point is None else self.solution_at(weights, profile, point, budget.tol)
        return solution if solution and solution.status.converged else None

    def newton(
        self, weights: Floats, profile: Profile, theta: Floats, budget: Budget
    ) -> EmpiricalSolution | None:
        """Try joint Newton from theta, then Newton on the profile. None is an infeasible start."""
        start = profile.likelihood.derivatives(theta)
        if solution := self.warm_start(weights, profile, start, budget):
            return solution
        if (focused := self._focused(weights, profile.likelihood, theta)) is not None:
            theta, start = focused, profile.likelihood.derivatives(focused)
            if solution := self.warm_start(weights, profile, start, budget):
                return solution
        start = start or profile.likelihood.derivatives(profile.likelihood.lifted(theta))
        point = profile(
            self.restriction.nearest(theta[: len(self.z)]), profile.point(start) if start else None
        )
        if point is None:
            return None
        return self.solution_at(weights, profile, newton(profile.uphill, point, budget), budget.tol)

    def coarse(self, weights: Floats) -> Coarse | None:
        """Return weights on fewer respondents that stand in for these, if the sample is large."""
        return coarsen(
            weights, self.respondents, len(self.respondents), [*self.z[1:], *self.x, self.groups]
        )

    def refine(
        self,
        weights: Floats,
        profile: Profile,
        rough: EmpiricalSolution,
        coarse: Coarse,
        budget: Budget,
    ) -> EmpiricalSolution | None:
        """Finish from the solution at coarse weights. None means that it was no guide."""
        if coarse.is_exact:
            return self.newton(weights, profile, rough.theta, budget)
        if not (rough.status.converged and rough.is_regular):
            return None
        theta = rough.chord(profile.likelihood)[0]
        return self.warm_start(weights, profile, profile.likelihood.derivatives(theta), budget)

    def _focused(self, weights: Floats, likelihood: Likelihood, theta: Floats) -> Floats | None:
        """Return about a large sample's maximum, from its respondents of least D and a few more.

        Where some D nears 0 the steps are short and many, and only those respondents decide them.
        """
        if not len(likelihood.shares) == len(self.respondents) > _LARGE:
            return None
        for _ in range(_FOCUSED_ROUNDS):
            denominators = likelihood.denominators(theta)
            few = focus(weights, self.respondents, denominators)
            if few is None or not self.is_solvable(few, (fewer := self.profile(few)).likelihood):
                return None
            # The few are given the gradient that all have, at a theta where every D is positive.
            lifted = likelihood.lifted(theta, denominators)
            whole, own = (
                likelihood.gradient(lifted, self.outcome),
                fewer.likelihood.gradient(lifted, fewer.likelihood.shares),
            )
            part = replace(fewer.likelihood, correction=whole[0] - own[0])
            found = self.newton(few, replace(fewer, likelihood=part), theta, Budget())
            if not (found and found.status.converged and found.is_regular):
                return None
            theta, moved = found.theta, np.abs(found.theta - theta).max()
            if moved < _FOCUSED_STEP:
                break
        return theta

    def solve(self, weights: Floats, start: Floats | None) -> EmpiricalSolution | None:
        """Solve from a nearby state, or from missing at random. None means no checked maximum."""
        if not (self.enough_equations and weights[self.respondents].sum() > 0):
            return None
        profile = self.profile(weights)
        if not self.is_solvable(weights, profile.likelihood):
            return None
        return self.maximum(weights, profile, start)

    def maximum(
        self, weights: Floats, profile: Profile, start: Floats | None
    ) -> EmpiricalSolution | None:
        """Do the same at weights that are known to be solvable, given their objective."""
        near = None
        if start is not None:
            position = self.restriction.nearest(start[: len(self.z)])
            warm = np.concatenate([self.restriction.whitened(position), start[len(self.z) :]])
            near = self.newton(weights, profile, warm, Budget())

        def cold() -> EmpiricalSolution | None:
            is_large = 2 * len(profile.likelihood.shares) >= len(self.respondents)
            coarse = self.coarse(weights) if is_large else None
            rough = coarse and self.solve(coarse.weights, None)
            if (
                coarse
                and rough
                and (found := self.refine(weights, profile, rough, coarse, Budget()))
            ):
                return found
            is_free = OUTCOME not in self.restriction.fixed
            at_random = self.fixing({OUTCOME: 0.0}).solve(weights, None) if is_free else None
            beta = self.restriction.whitened(self.constant_response(profile))
            theta = at_random.theta if at_random else profile.likelihood.join(beta)
            return self.newton(weights, profile, theta, Budget())

        return warm_or_cold(near, cold)

    def anchored(self, weights: Floats, state: Floats) -> EmpiricalEstimator:
        """Return the estimator whose batches begin at this solution's linear approximation."""
        return replace(self, full=(weights, state))

    def solve_many(self, weights: Floats, start: Floats) -> Floats | None:
        """Solve at each row of the weights together. Rows that are left to `solve` are NaN."""
        if self.caps is not None or len(start) > _MOST_BATCHED_UNKNOWNS or len(weights) < 2:
            return None
        starts = np.tile(start, (len(weights), 1))
        if self.full:
            starts += weights @ self._state_gradients.T - self._state_gradients @ self.full[0]
        states, means = self._batch(weights).solve(starts, self.restriction.basis)
        params = self.restriction.params(self.restriction.nearest(states[:, : len(self.z)]))
        centre, spread = self.restriction.transform[: OUTCOME + 1, OUTCOME]
        return np.column_stack([states, params, centre + spread * means])

    @cached_property
    def _state_gradients(self) -> Floats:
        """The derivatives of the full sample's theta in each weight."""
        assert self.full is not None
        influence, weights = self.restore(*self.full).state_influence(), self.full[0]
        return np.divide(influence, weights, out=influence, where=weights != 0)

    def _batch(self, weights: Floats) -> Batch:
        sizes = weights.sum(axis=1, keepdims=True) if self.n_total is None else self.n_total
        shares = weights.take(self.respondents, axis=1)
        shares /= sizes
        missing = 1 - shares.sum(axis=1, keepdims=True)
        on_beta = np.zeros((len(weights), len(self.z)))
        linear = np.hstack([on_beta, -missing, *self.targets.at(weights), on_beta[:, :1]])
        return Batch(self.family, self.z, self._constraints, shares, linear)

    @cached_property
    def _constraints(self) -> Floats:
        members = self.groups == np.arange(self.targets.n_groups)[:, None]
        return np.vstack([self.x, members, self.z[OUTCOME]])

    def is_solvable(self, weights: Floats, likelihood: Likelihood) -> bool:
        """Whether these weights leave nonrespondents, room under the cap, and every category."""
        if likelihood.missing <= 1e-12:
            return False
        if self.caps is not None:
            d = weights[self.respondents]
            if self.caps @ d < d.sum() * (1 - 1e-12):
                return False
        if len(likelihood.shares) == len(self.respondents):
            return True
        present = np.bincount(likelihood.groups, minlength=self.targets.n_groups) > 0
        with_intercept = np.vstack([likelihood.z[:1], likelihood.x])
        free, count = self.restriction.basis.T @ likelihood.z, len(self.respondents)
        return not likelihood.group_shares[~present].any() and all(
            len(factorise(inner(rows, rows), variances=np.full(len(rows), count))[0]) == len(rows)
            for rows in (with_intercept, free)
        )

    def restore(self, weights: Floats, state: Floats) -> EmpiricalSolution:
        """Rebuild the solution that had this state at these weights."""
        return EmpiricalSolution(self, weights, self.profile(weights), state)
