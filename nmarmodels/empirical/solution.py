"""One solution of the empirical likelihood: its masses, and each unit's influence on them.

The symbols are those of `likelihood`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nmarmodels.arrays import Floats, Ints
from nmarmodels.empirical import overidentification
from nmarmodels.empirical.leverage import leverages
from nmarmodels.empirical.likelihood import OUTCOME, Derivatives, Likelihood
from nmarmodels.empirical.profile import Profile
from nmarmodels.inference import estimands
from nmarmodels.inference.coarse import NEAR, chord
from nmarmodels.inference.maxima import StationaryPoint
from nmarmodels.inference.protocol import Distribution, Linearised, Overidentifying
from nmarmodels.inference.weights import tail_shape, trim
from nmarmodels.numerics.convergence import ConvergenceStatus
from nmarmodels.numerics.link_terms import odds_of
from nmarmodels.numerics.optimisers import TOLERANCE, Point

if TYPE_CHECKING:
    from nmarmodels.empirical.estimator import EmpiricalEstimator

# The share of the population that the masses a / w must misplace for a fit to count as inexact.
_INEXACT = 1e-3


@dataclass(frozen=True)
class EmpiricalSolution(StationaryPoint):
    """The unknowns theta at one set of weights, and all that follows from them."""

    estimator: EmpiricalEstimator
    weights: Floats
    profile: Profile
    theta: Floats
    #: The search's last point and its status, which are otherwise worked out on demand.
    search_result: tuple[Point[Derivatives], ConvergenceStatus] | None = None

    @cached_property
    def _point_and_status(self) -> tuple[Point[Derivatives], ConvergenceStatus]:
        if self.search_result:
            return self.search_result
        found = self.likelihood.derivatives(self.theta)
        assert found is not None
        point = self.profile.point(found)
        tol = max(TOLERANCE, point.max_score)
        return point, self.estimator.solution_at(self.weights, self.profile, point, tol).status

    @property
    def point(self) -> Point[Derivatives]:
        """The profile likelihood and its derivatives."""
        return self._point_and_status[0]

    @property
    def status(self) -> ConvergenceStatus:
        """Whether this is a maximum, and of what kind."""
        return self._point_and_status[1]

    @property
    def likelihood(self) -> Likelihood:
        """The respondents and targets at these weights."""
        return self.profile.likelihood

    @property
    def derivatives(self) -> Derivatives:
        """The gradient and Hessian in all the unknowns."""
        return self.point.detail

    @property
    def state(self) -> Floats:
        """The whitened coefficients and the multipliers."""
        return self.theta

    @property
    def beta(self) -> Floats:
        """The whitened coefficients."""
        return self.theta[: len(self.estimator.z)]

    @property
    def params(self) -> Floats:
        """The coefficients on the user's scale."""
        return self.estimator.restriction.params(self.estimator.restriction.nearest(self.beta))

    @cached_property
    def size(self) -> float:
        """The population size, N."""
        return self.estimator.size(self.weights)

    def population_size(self) -> Linearised:
        """Return the population size, N."""
        if self.estimator.n_total is None:
            return super().population_size()
        return Linearised(np.array([self.size]), lambda: np.zeros((1, len(self.weights))))

    @property
    def loglike(self) -> float:
        """The profile log-likelihood, N (L + t log t - (1 - t) log N)."""
        missing, responding = self.likelihood.missing, self.likelihood.responding
        constant = missing * np.log(missing) - responding * np.log(self.size)
        return float(self.size * (self.derivatives.value + constant))

    def unit_loglikes(self) -> Floats:
        """Return each unit's term of the log-likelihood.

        A respondent's is d log(w / (N D)), and a nonrespondent's is d log(1 - W).
        """
        rows = self.likelihood.rows(self.theta)
        log_ratios = np.concatenate([each.terms.log_w_over(each.denominators) for each in rows])
        log_nonresponse_rate = np.log(self.likelihood.missing) - self.theta[len(self.beta)]
        return self._by_unit(log_ratios - np.log(self.size), np.asarray(log_nonresponse_rate))

    def unit_scores(self) -> Floats:
        """Return the gradient of `unit_loglikes`, a row for each whitened coefficient.

        With T the tangent, a respondent's is d T psi, and a nonrespondent's is -d T[:, tau].
        """
        likelihood, tangent = self.likelihood, self.derivatives.tangent
        scores = np.hstack(
            [likelihood.scores_along(tangent, rows) for rows in likelihood.rows(self.theta)]
        )
        return self._by_unit(scores, -likelihood.split(tangent)[1][:, None])

    def _by_unit(self, respondents: Floats, nonrespondent: Floats) -> Floats:
        """Weight the terms, and share the nonrespondents' among their rows, or else all rows."""
        weights = self.weights.copy()
        weights[self.units] *= len(self.units) == len(weights)
        terms: Floats = (
            nonrespondent * weights * (self.size * self.likelihood.missing / weights.sum())
        )
        terms[..., self.units] += respondents * self.weights[self.units]
        return terms

    @property
    def response_rate(self) -> float:
        """The population's mean probability of responding, W = sum p w = 1 - t exp(-tau)."""
        return float(1 - self.likelihood.missing * np.exp(-self.theta[len(self.beta)]))

    @cached_property
    def units(self) -> Ints:
        """The respondents whose weight is not zero, in the likelihood's order."""
        return self._of_present(self.estimator.respondents)

    def _of_present(self, by_respondent: Floats) -> Floats:
        present = self.profile.present
        return by_respondent if present is None else by_respondent[present]

    @cached_property
    def denominators(self) -> Floats:
        """Each respondent's D."""
        if self.search_result:
            return self.derivatives.denominators
        return self.likelihood.denominators(self.theta)

    @cached_property
    def odds(self) -> tuple[Floats, Floats]:
        """Each respondent's odds of nonresponse, q / w, and (log w)'."""
        with np.errstate(over="ignore"):
            return odds_of(self.likelihood.family, self.beta @ self.likelihood.z)

    @property
    def smooth(self) -> EmpiricalSolution:
        """The solution without trimming."""
        return self if self.estimator.caps is None else self._untrimmed

    @cached_property
    def _untrimmed(self) -> EmpiricalSolution:
        return replace(self, estimator=replace(self.estimator, caps=None))

    def adjustments(self) -> Floats:
        """Return each respondent's nonresponse adjustment before any trimming, which is 1 / D."""
        return 1 / self.denominators

    @cached_property
    def weight_tail_shape(self) -> float:
        """The Pareto shape of the `adjustments`."""
        return tail_shape(self.adjustments())

    def misfit_pvalue(self) -> float:
        """Return a rough p-value for the overidentifying constraints, with the means as known.

        The likelihood ratio -2 n L is referred to chi-squared, with n = N sum d / sum d^2 over all
        units. The profile is 0 at most, so L also bounds how much higher another maximum can be.
        """
        df = self.estimator.n_equations - len(self.point.position)
        effective_size = self.size * self.weights.sum() / (self.weights @ self.weights)
        statistic = max(-2 * effective_size * self.derivatives.value, 0)
        return float(special.chdtrc(max(df, 1), statistic))

    def headline(self) -> Linearised:
        """Return the mean of the outcome."""
        distribution = self.distribution()
        return estimands.mean(distribution, distribution.outcome)

    def distribution(self, estimator: str | None = None, linear: bool = False) -> Distribution:
        """Return the masses p = a / D, or for "hajek" and "ht" the masses a / w.

        In theta, sum p h has the gradient sum p h s. In beta, sum (a / w) h has the gradient
        -sum (a / w) h (log w)' z. `_influence` turns either into the influence on that sum.
        """
        likelihood, inverse_probability = self.likelihood, estimator in ("hajek", "ht")
        if inverse_probability:
            odds, dlog_w = self.odds
            mass = likelihood.shares * (1 + odds)
        else:
            mass = likelihood.shares / self.denominators

        def influence(values: Floats) -> Floats:
            parts = values * mass
            if inverse_probability:
                gradients = np.zeros((len(parts), len(self.theta)))
                gradients[:, : len(self.beta)] = -(parts * dlog_w) @ likelihood.z.T
            else:
                gradients = self.mass_gradients(parts)
            return self._influence(gradients, parts)

        def factors() -> tuple[Floats, Floats]:
            gradients = np.zeros((len(self.theta) + 1, len(mass)))
            gradients[-1] = mass
            if inverse_probability:
                gradients[: len(self.beta)] = -mass * dlog_w * likelihood.z
            else:
                for rows in likelihood.rows(self.theta):
                    gradients[:-1, rows.span] = (
                        likelihood.log_mass_gradients(rows) * mass[rows.span]
                    )
            # The last row is for N, which dilutes every share if it is estimated.
            on_size = self.population_size().influence() / -self.size
            return gradients, np.vstack([self.state_influence(), on_size])

        trimmed = mass
        if self.estimator.caps is not None:
            caps = self._of_present(self.estimator.caps) * likelihood.shares / likelihood.responding
            trimmed = trim(mass, caps * mass.sum())
        return Distribution(
            self.units, self._of_present(self.estimator.outcome), trimmed, influence, factors
        )

    def chord(self, whole: Likelihood, short: float = NEAR) -> tuple[Floats, float]:
        """Return about the theta and mean of the sample of which this solution has a subsample.

        Failing that, return its own theta and NaN.
        """
        basis = self.estimator.restriction.basis @ self.status.axes
        last: list[tuple[Floats, float]] = []

        def step_at(theta: Floats) -> Floats | None:
            gradient, mean = whole.gradient(theta, self.estimator.outcome)
            last[:] = [(theta, mean)]
            return None if np.isnan(mean) else -self.derivatives.solve(gradient, basis)

        found = chord(step_at, self.theta, short)
        if found is None:
            return self.theta, np.nan
        atoms, [(before, mean)] = self.distribution(), last
        slopes = self.mass_gradients((atoms.mass * atoms.outcome)[None])[0]
        return found, float(mean + slopes @ (found - before))

    def overidentifying_moments(self) -> Overidentifying | None:
        """Return the moments that estimating beta does not set to zero."""
        return overidentification.moments(self, by_group=True)

    @property
    def n_overidentifying(self) -> int:
        """The number of constraints beyond those that the coefficients need."""
        return self.estimator.n_equations - len(self.estimator.restriction.free)

    @property
    def is_regular(self) -> bool:
        """Whether the outcome's coefficient is finite."""
        return not self.diverging[OUTCOME]

    @property
    def is_inexact(self) -> bool:
        """Whether the model is just identified, and yet its masses are not a / w."""
        if self.n_overidentifying or not self.status.converged:
            return False
        likelihood, mass = self.likelihood, self.smooth.distribution("ht").mass
        return bool(np.abs(mass - likelihood.shares / self.denominators).sum() > _INEXACT)

    def mass_gradients(self, parts: Floats) -> Floats:
        """Return sum p h s, for each row p h of `parts`."""
        gradients = np.zeros((len(parts), len(self.theta)))
        likelihood = self.likelihood
        on_beta, on_tau, on_means, on_groups = likelihood.split(gradients)
        for span, terms, denominators, odds in likelihood.rows(self.theta):
            own = parts[:, span]
            on_beta += (own * (odds * terms.dlog_q)) @ likelihood.z[:, span].T
            on_tau += own @ odds
            own = own / -denominators
            on_means += own @ likelihood.x[:, span].T
            likelihood.add_by_group(on_groups, own, span)
        return gradients

    def state_influence(self) -> Floats:
        """Return the influence on theta."""
        return self._influence(np.eye(len(self.theta)))

    def params_influence(self) -> Floats:
        """Return the influence on the coefficients."""
        restriction = self.estimator.restriction
        gradients = np.zeros((len(self.params), len(self.theta)))
        gradients[:, : len(self.beta)] = restriction.params_jacobian @ restriction.basis.T
        return self._influence(gradients)

    def _influence(self, gradients: Floats, parts: Floats | None = None) -> Floats:
        """Return the influence on functions of theta that have these gradients.

        A unit's influence u on f is the derivative of f in the log of its weight d. As theta solves
        G = 0, with v = -H^-1 (the gradient of f),

            c = a (v'psi + v[tau]) + part    for a respondent, and 0 for a nonrespondent,
            u = c + (v[lambda]'(x - mu) + v[alpha]'(g - pi)) d / (sum of all d) - (sum c) d / N.

        Of x - mu only the estimated means count, and the last term is absent if N is given. `parts`
        are the respondents' terms of an f that is itself a sum in proportion to a, such as sum p h.
        """
        likelihood = self.likelihood
        basis = self.estimator.restriction.basis @ self.status.axes
        directions = -self.derivatives.solve(gradients, basis)
        _, on_tau, on_means, on_shares = likelihood.split(directions)

        on_size = np.zeros(len(gradients))
        if self.estimator.n_total is None:
            # Every weight is in N, and so dilutes every respondent's share. G gives sum a psi.
            totals = directions @ (self.derivatives.gradient - likelihood.linear_gradient)
            totals += on_tau * likelihood.responding + (0 if parts is None else parts.sum(axis=1))
            on_size = -totals / self.size
        influence = self.estimator.targets.influence(
            self.weights, likelihood, on_means, on_shares, on_size
        )
        for rows in likelihood.rows(self.theta):
            c = likelihood.scores_along(directions, rows)
            c += on_tau[:, None]
            c *= likelihood.shares[rows.span]
            if parts is not None:
                c += parts[:, rows.span]
            for row, values in zip(influence, c, strict=True):
                row[self.units[rows.span]] += values
        return influence

    def leverages(self) -> Floats:
        """Return each unit's leverage."""
        return leverages(self)

    def inverse_hessian(self) -> Floats:
        """Return the inverse of minus the log-likelihood's Hessian in the free coefficients.

        That Hessian is N times the profile's, mapped to the user's scale.
        """
        axes = self.status.axes
        jacobian = self.estimator.restriction.params_jacobian @ axes
        curvature = -self.size * self.likelihood.scale * axes.T @ self.point.hessian @ axes
        inverse: Floats = jacobian @ np.linalg.solve(curvature, jacobian.T)
        return inverse
