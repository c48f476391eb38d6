"""One solution of the tilting model, and each unit's influence on what follows from it.

Symbols are those of `quadrature` and `likelihood`. The solution solves sum share s = 0, where s is
the gradient of a unit's l in the free coefficients, and H is the Hessian in them. A unit's
influence, its weight times the derivative in that weight, is

    on the coefficients              share (-H)^-1 s
    on T = sum share t(theta)        share (t - T + G (-H)^-1 s),    G the gradient of T
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nmarmodels.arrays import Floats, blocks
from nmarmodels.inference.maxima import StationaryPoint
from nmarmodels.inference.protocol import Distribution, Linearised, Overidentifying
from nmarmodels.numerics.convergence import ConvergenceStatus
from nmarmodels.numerics.optimisers import TOLERANCE, Point
from nmarmodels.tilting import atoms, overidentification
from nmarmodels.tilting.likelihood import Evaluation, Likelihood
from nmarmodels.tilting.tilted import OFFSET

if TYPE_CHECKING:
    from nmarmodels.tilting.estimator import Objective, TiltingEstimator


@dataclass(frozen=True)
class TiltingSolution(StationaryPoint):
    """The whitened coefficients at one set of weights. Arrays follow the objective's units."""

    estimator: TiltingEstimator
    objective: Objective
    whitened: Floats
    #: The search's last point and its status, which are otherwise worked out on demand.
    search_result: tuple[Point[Evaluation], ConvergenceStatus] | None = None

    @property
    def weights(self) -> Floats:  # type: ignore[override]
        """Every unit's weight."""
        return self.objective.weights

    @property
    def likelihood(self) -> Likelihood:
        """The units and their shares at these weights."""
        return self.objective.likelihood

    @property
    def state(self) -> Floats:
        """The whitened coefficients."""
        return self.whitened

    @property
    def theta(self) -> Floats:
        """The coefficients on the likelihood's scale."""
        return self.estimator.coordinates.theta(self.whitened)

    @property
    def _position(self) -> Floats:
        return self.estimator.coordinates.restriction.nearest(self.whitened)

    @cached_property
    def point(self) -> Point[Evaluation]:
        """The objective and its derivatives."""
        if self.search_result:
            return self.search_result[0]
        found = self.likelihood.evaluate(self.theta)
        assert found is not None
        return self.objective.point(self._position, found)

    @cached_property
    def status(self) -> ConvergenceStatus:
        """Whether this is a maximum, and of what kind."""
        if self.search_result:
            return self.search_result[1]
        return self.objective.status(self.point, max(TOLERANCE, self.point.max_score))

    @property
    def is_regular(self) -> bool:
        """Whether the outcome's coefficient is finite."""
        return not self.diverging[self.estimator.outcome_index]

    @property
    def evaluation(self) -> Evaluation:
        """The likelihood's terms, block by block."""
        return self.point.detail

    @property
    def params(self) -> Floats:
        """The coefficients on the user's scale."""
        return self.estimator.coordinates.params(self._position)

    @property
    def loglike(self) -> float:
        """The log-likelihood, with the density on the user's scale."""
        return float(self.likelihood.unit_loglikes(self.evaluation).sum() * self.weights.sum())

    @property
    def response_rate(self) -> float:
        """The population's mean probability of responding, sum share p."""
        shares = self.likelihood.shares
        return float(sum(shares[b.rows] @ b.propensity for b in self.evaluation.blocks))

    @cached_property
    def response_terms(self) -> tuple[Floats, Floats]:
        """The respondents' log w and (log w)'."""
        columns, link = self.likelihood.columns, self.likelihood.tilting.link
        respondents = np.flatnonzero(columns.responded)
        log_w, dlog_w = np.empty((2, len(respondents)))
        # Blocks of respondents are never empty, which a user's family may not survive.
        for span in blocks(len(respondents)):
            units = respondents[span]
            offset = self.theta[columns.indices[OFFSET]] @ columns.z.take(units, 1)
            terms = link.log_terms(offset + self.theta[-1] * columns.y[units])
            log_w[span], dlog_w[span] = terms.log_w, terms.dlog_w
        return log_w, dlog_w

    @cached_property
    def expected(self) -> Floats:
        """E0[Y]: each unit's mean outcome as a nonrespondent."""
        return np.concatenate([block.tilted.mean for block in self.evaluation.blocks])

    def expected_gradient(self, factors: Floats) -> Floats:
        """Return the gradient in theta of ``factors @ expected``."""
        columns = self.likelihood.columns
        total = np.zeros((len(factors), columns.size))
        for block in self.evaluation.blocks:
            by_predictor = [factors[:, block.rows] * each for each in block.tilted.mean_gradient]
            total += columns.gradient(block.rows, by_predictor)
        return total

    def headline(self) -> Linearised:
        """Return the mean, with each nonrespondent at its expectation.

            mean = sum share filled,    filled = r Y + (1 - r) E0[Y]
            influence = share (filled - mean + G (-H)^-1 s)

        G is the gradient of sum share (1 - r) E0[Y].
        """
        shares, responded = self.likelihood.shares, self.likelihood.columns.responded
        filled = np.where(responded, self.estimator.outcome[self.objective.units], self.expected)
        mean = np.array([shares @ filled])

        def influence() -> Floats:
            gradient = self.expected_gradient((shares * ~responded)[None])
            return self.influence(gradient, (shares * (filled - mean))[None])

        return Linearised(mean, influence)

    def distribution(self, estimator: str | None = None, linear: bool = False) -> Distribution:
        """Return the completed sample, or for "hajek" and "ht" the respondents over their w."""
        if estimator in ("hajek", "ht"):
            return atoms.inverse_weighted(self)
        return atoms.two_point(self) if linear else atoms.fractionally_imputed(self)

    def overidentifying_moments(self) -> Overidentifying | None:
        """Return the moments of instruments and response residuals that estimation leaves free."""
        return overidentification.moments(self)

    @cached_property
    def _inverse(self) -> Floats:
        """(-H)^-1, in the position."""
        axes = self.status.axes
        information = -self.objective.curvature * axes.T @ self.point.hessian @ axes
        inverse: Floats = axes @ np.linalg.solve(information, axes.T)
        return inverse

    def influence(self, gradients: Floats, parts: Floats | None = None) -> Floats:
        """Return the influence on functions T of theta, whose G are the rows of `gradients`.

        If T = sum share t, `parts` holds each unit's share t, and the influence is
        share (t - T + G (-H)^-1 s). Without `parts` it is share G (-H)^-1 s.
        """
        return self._influence(gradients @ self.estimator.coordinates.tangent, parts)

    def params_influence(self) -> Floats:
        """Return the influence on the coefficients."""
        return self._influence(self.estimator.coordinates.restriction.params_jacobian)

    def _influence(self, on_position: Floats, parts: Floats | None = None) -> Floats:
        directions = on_position @ self._inverse @ self.estimator.coordinates.tangent.T
        own = self.likelihood.unit_scores(self.evaluation, directions)
        if parts is not None:
            # The term -share T: every weight is in the denominator of every share.
            own += parts - parts.sum(axis=1, keepdims=True) * self.likelihood.shares
        if len(self.objective.units) == len(self.weights):
            return own
        influence = np.zeros((len(own), len(self.weights)))
        influence[:, self.objective.units] = own
        return influence

    def inverse_hessian(self) -> Floats:
        """Return the inverse of minus the log-likelihood's Hessian in the free coefficients."""
        jacobian = self.estimator.coordinates.restriction.params_jacobian
        inverse: Floats = jacobian @ self._inverse @ jacobian.T / self.weights.sum()
        return inverse
