"""The nonrespondents' distribution, which is the respondents' times the odds of nonresponse.

A unit depends on the coefficients through four predictors, each linear in them: `eta` and `spread`
of the respondents' density f(y), and `offset` and `slope` of the probability of responding,
w(y) = g(offset + slope y). With odds O(y) = (1 - w) / w,

    L = log integral O(y) f(y) dy        the log of the expected odds, `log_odds`
    f0(y) = O(y) f(y) / exp(L)           the tilted density, which is the nonrespondents'

E0 and Cov0 are taken under f0, and subscripts a and b are derivatives in the predictors. With
h = log f + log O, and Y the outcome on the user's scale,

    L_a = E0[h_a]        L_ab = E0[h_ab] + Cov0(h_a, h_b)        E0[Y]_a = Cov0(Y, h_a)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import Floats, Mask
from nmarmodels.families import Logit, LogTerms, ResponseFamily
from nmarmodels.tilting.outcomes import Cumulant, Derivatives
from nmarmodels.tilting.scale import Scale
from nmarmodels.tilting.series import Series
from nmarmodels.tilting.tilted import PAIRS, SPREAD, Predictors, Tilted

_NEGLIGIBLE = 1e-12
# These are in standard deviations. What needs more nodes than they allow counts as divergent.
_LONGEST_REACH = 100.0
_PILOT_STEP, _FIRST_STEP, _FINEST_STEP = 1.5, 0.5, 1 / 32
# Halving the trapezoid rule's step at least squares its error.
_COARSE_ERROR = 3e-5
_FAR = 1e30


class DivergenceError(ArithmeticError):
    """The expected odds of nonresponse are infinite, or the coefficients give no distribution."""


class Nodes(NamedTuple):
    """Standard outcomes, a column for each unit, and the logs of the widths that they stand for."""

    y: Floats
    log_width: Floats | float


class QuadratureRule(NamedTuple):
    """Nodes with their probabilities under f0, L, and the link's terms at the nodes."""

    nodes: Nodes
    mass: Floats
    log_odds: Floats
    terms: LogTerms


def density_hessian(derivatives: Derivatives) -> list[Floats | float]:
    """Return (log f)_ab for all pairs of predictors."""
    return [derivatives.ee, derivatives.es, 0.0, 0.0, derivatives.ss, 0.0, 0.0, 0.0, 0.0, 0.0]


def _expect(mass: Floats, values: Floats | float) -> Floats:
    """Return each unit's sum over its nodes of mass times value."""
    total: Floats = np.einsum("ji,ji->i", mass, values)
    return total


def _gradient(cumulant: Cumulant) -> list[Floats | float]:
    """Return the gradient of K(t) - offset in the predictors, where t falls as the slope rises."""
    return [cumulant.e, cumulant.s, -1.0, -cumulant.t]


@dataclass(frozen=True)
class Tilting:
    """An outcome family and a response family."""

    scale: Scale
    link: ResponseFamily

    @property
    def has_closed_form(self) -> bool:
        """Whether the odds are exponential in the outcome, which keeps it in its family."""
        return type(self.link) is Logit

    def tilt(self, at: Predictors, series: Series | None = None) -> Tilted:
        """Return the tilted distributions, or raise `DivergenceError`.

        `series` is that of some units which include these, if it is at hand.
        """
        if not at.spread > 0:
            raise DivergenceError
        with np.errstate(all="ignore"):
            if self.has_closed_form:
                tilted = self.closed_form(at)
            elif series := series or self.series(at):
                tilted = series.tilted(at, self.scale)
            else:
                tilted = self.quadrature(at)
        if not np.isfinite(tilted.log_odds).all():
            raise DivergenceError
        return tilted

    def log_odds(
        self, at: Predictors, series: Series | None
    ) -> tuple[Floats, Sequence[Floats | float]]:
        """Return L and L_a, which from a series cost far less than the rest."""
        return series.log_odds(at) if series else self.tilt(at)[:2]

    def closed_form(self, at: Predictors) -> Tilted:
        """Return the logit link's tilted distributions, from the cumulant generating function K.

        Here O = exp(-offset - slope y), so with t = -slope,

            L = K(t) - offset        centre = K'(t)        variance = K''(t)

        For the lognormal, Y = exp(shift + unit y) and E0[Y] = exp(shift + K(t + unit) - K(t)).
        """
        scale, family = self.scale, self.scale.family
        c = family.cumulant(-at.slope, at.eta, at.spread)
        centre_gradient = [c.et, c.st, 0.0, -c.tt]
        mean_gradient: list[Floats | float]
        if family.is_logged:
            beyond = family.cumulant(scale.unit - at.slope, at.eta, at.spread)
            mean = np.exp(scale.shift + beyond.value - c.value)
            gradients = zip(_gradient(c), _gradient(beyond), strict=True)
            mean_gradient = [mean * (b - a) for a, b in gradients]
        else:
            mean = scale.natural(c.t)
            mean_gradient = [scale.unit * each for each in centre_gradient]

        def information() -> list[Floats | float]:
            # f0 is in f's family, whose mean and spread are orthogonal. So this is
            # centre_a centre_b / variance, plus the information on the spread.
            variance = np.maximum(c.tt, 1e-300)
            pairs = [centre_gradient[a] * centre_gradient[b] / variance for a, b in PAIRS]
            pairs[PAIRS.index((SPREAD, SPREAD))] += family.information(at.eta, at.spread)[1]
            return pairs

        hessian = [c.ee, c.es, 0.0, -c.et, c.ss, 0.0, -c.st, 0.0, 0.0, c.tt]
        log_odds = c.value - at.offset
        return Tilted(log_odds, _gradient(c), hessian, c.t, c.tt, mean, mean_gradient, information)

    def series(self, at: Predictors) -> Series | None:
        """Return an interpolation of these units' distributions, if one can serve."""
        if self.has_closed_form or not (self.scale.family.is_shifted and at.spread > 0):
            return None
        return Series.of(self.quadrature, at)

    def quadrature(self, at: Predictors) -> Tilted:
        """Return any link's tilted distributions, by the trapezoid rule, refined until exact.

        Over nodes y_j, which for a discrete family are values of its support,

            exp(L) = sum_j width_j O(y_j) f(y_j)        mass_j = width_j O(y_j) f(y_j) / exp(L)

        and E0 is the sum weighted by mass.
        """
        middle, step = self._middle(at), _FIRST_STEP
        rule = self.covering_rule(at, middle, step)
        while self._is_coarse(rule):
            if (step := step / 2) < _FINEST_STEP:
                raise DivergenceError
            rule = self.covering_rule(at, middle, step)
        y, mass, terms = rule.nodes.y, rule.mass, rule.terms

        derivatives = self.scale.family.derivatives(y, at.eta, at.spread)
        gradient, scores = self.scores(rule, derivatives)
        weighted = [mass * score for score in scores]
        information = [_expect(weighted[a], scores[b]) for a, b in PAIRS]
        d2log_odds = np.where(mass > 0, terms.d2log_q - terms.d2log_w, 0)
        second = [
            *density_hessian(derivatives)[:-3],
            d2log_odds,
            d2log_odds * y,
            d2log_odds * y * y,
        ]
        hessian = [
            (_expect(mass, h_ab) if np.ndim(h_ab) == 2 else h_ab) + covariance
            for h_ab, covariance in zip(second, information, strict=True)
        ]
        centre, natural = _expect(mass, y), np.where(mass > 0, self.scale.natural(y), 0)
        mean = _expect(mass, natural)
        return Tilted(
            rule.log_odds,
            gradient,
            hessian,
            centre,
            _expect(mass, (y - centre) ** 2),
            mean,
            [_expect(each, natural - mean) for each in weighted],
            lambda: information,
        )

    @staticmethod
    def scores(rule: QuadratureRule, derivatives: Derivatives) -> tuple[list[Floats], list[Floats]]:
        """Return L_a, and at each node (log f0)_a = h_a - L_a.

        h_offset is the derivative of log O in the offset, and h_slope = y h_offset.
        """
        mass, terms = rule.mass, rule.terms
        on_offset = np.where(mass > 0, terms.dlog_q - terms.dlog_w, 0)
        raw = np.broadcast_arrays(derivatives.e, derivatives.s, on_offset, on_offset * rule.nodes.y)
        means = [_expect(mass, each) for each in raw]
        return means, [each - mean for each, mean in zip(raw, means, strict=True)]

    def rule_at(self, nodes: Nodes, at: Predictors) -> QuadratureRule:
        """Return the probabilities under f0 of these nodes."""
        with np.errstate(all="ignore"):
            linear = at.offset + at.slope * nodes.y
            # A user's family may expect a vector.
            flat = self.link.log_terms(linear.ravel())
            terms = LogTerms(*(np.reshape(each, linear.shape) for each in flat))
            logs = self.scale.family.log_density(nodes.y, at.eta, at.spread) + nodes.log_width
            logs += terms.log_q - terms.log_w
            undefined = ~(logs < np.inf)
            logs[undefined] = -np.inf
            top = logs.max(axis=0)
            mass = np.exp(logs - top)
            total = mass.sum(axis=0)
            mass /= total
        # The link may fail far out in a tail, provided that the mass has died away before.
        beside = np.concatenate([mass[1:][undefined[:-1]], mass[:-1][undefined[1:]]])
        if not np.isfinite(top).all() or (beside > _NEGLIGIBLE).any():
            raise DivergenceError
        return QuadratureRule(nodes, mass, top + np.log(total), terms)

    def covering_rule(
        self, at: Predictors, middle: Floats, step: float, shifts: Floats | float = 0.0
    ) -> QuadratureRule:
        """Return a rule centred where eta is `middle`, and widened until no mass is left out."""
        self._require_thin_tails(at)
        family, reach = self.scale.family, np.array(self.scale.family.reach)
        while reach.max() <= _LONGEST_REACH:
            rule = self.rule_at(self._nodes(middle, at.spread, reach, step, shifts), at)
            is_end = rule.nodes.y[[0, -1]] == np.array(family.limits)[:, None]
            is_short = (self.non_negligible(rule)[[0, -1]] & ~is_end).any(axis=1)
            if not is_short.any():
                return rule
            reach[is_short] *= 1.5
        raise DivergenceError

    def _nodes(
        self, middle: Floats, spread: float, reach: Floats, step: float, shifts: Floats | float
    ) -> Nodes:
        below, above = np.ceil(np.divide(reach, step))
        indices = np.arange(-below, above + 1)[:, None]
        with np.errstate(all="ignore"):
            return Nodes(*self.scale.family.lattice(middle, spread, indices, step, shifts))

    def _middle(self, at: Predictors) -> Floats:
        """Return roughly the eta at which f would have f0's mean, from a few nodes."""
        family = self.scale.family
        nodes = self._nodes(at.eta, at.spread, np.array(family.reach), _PILOT_STEP, 0.0)
        try:
            return family.link(_expect(self.rule_at(nodes, at).mass, nodes.y))
        except DivergenceError:
            return at.eta

    def non_negligible(self, rule: QuadratureRule) -> Mask:
        """Return which nodes are not negligible, in probability or in the lognormal's variance."""
        kept = rule.mass > _NEGLIGIBLE
        if self.scale.family.is_logged:
            with np.errstate(divide="ignore"):
                logs = np.log(rule.mass) + 2 * self.scale.unit * rule.nodes.y
            kept |= logs - logs.max(axis=0) > np.log(_NEGLIGIBLE)
        return kept

    def _is_coarse(self, rule: QuadratureRule) -> bool:
        """Whether the rule on every other node gives a different integral."""
        error = np.abs(2 * rule.mass[::2].sum(axis=0) - 1)
        if self.scale.family.is_discrete:
            error *= rule.nodes.log_width > 0
        return bool(error.max() > _COARSE_ERROR)

    def _require_thin_tails(self, at: Predictors) -> None:
        """Refuse odds that outgrow the density, even if they do so beyond any node."""
        family = self.scale.family
        far = np.sign(family.limits)[np.isinf(family.limits)] * _FAR
        if len(far):
            with np.errstate(all="ignore"):
                terms = self.link.log_terms(at.slope * far)
                logs = family.log_density(far, at.eta.max(), at.spread) + terms.log_q - terms.log_w
            # A link that underflows there tells nothing, and is left to the nodes.
            if (logs[np.isfinite(logs)] >= 0).any():
                raise DivergenceError
