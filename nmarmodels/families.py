"""Response families: how a linear predictor becomes a probability of responding."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from statsmodels.genmod.families import links

from nmarmodels.arrays import Floats, shape_of
from nmarmodels.exceptions import NMARInputError
from nmarmodels.notes import quote, require_choice

__all__ = ["CLogLog", "LogLog", "LogTerms", "Logit", "Probit", "ResponseFamily"]

_EPSILON = float(np.finfo(float).eps)
_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_WHOLE = "Pass an instance of a ResponseFamily that defines inverse()."
# The linear predictors at which a user's family is tried. None is a round number, as a kink is.
_TRIED = np.outer([-1, 1], np.geomspace(0.013, 29, 25)).ravel()


class LogTerms(NamedTuple):
    """The logs of w = P(respond) and q = 1 - w, with two derivatives in the linear predictor."""

    log_w: Floats
    log_q: Floats
    dlog_w: Floats
    dlog_q: Floats
    d2log_w: Floats
    d2log_q: Floats


class ResponseFamily(ABC):
    """Base class of response families.

    A subclass must define `inverse`. Whatever else it leaves out is worked out numerically.
    Define `log_terms` too if the family must stay accurate where the probability rounds to
    0 or 1.

    Examples
    --------
    >>> class Arctan(ResponseFamily):
    ...     def inverse(self, eta):
    ...         return 0.5 + np.arctan(eta) / np.pi
    >>> round(Arctan().link(0.75), 6)
    1.0
    """

    @property
    def name(self) -> str:
        """The family's name in summaries."""
        return type(self).__name__.lower()

    @abstractmethod
    def inverse(self, eta: Floats) -> Floats:
        """Return the probability of responding at each linear predictor."""

    def inverse_deriv(self, eta: Floats) -> Floats:
        """Return the first derivative of `inverse`."""
        step, (far_left, left, right, far_right) = self._stencil(eta, 5e-4)
        # Five-point central differences, here and below: the error is of order step^4.
        dw: Floats = (8 * (right - left) - (far_right - far_left)) / (12 * step)
        return dw

    def inverse_deriv2(self, eta: Floats) -> Floats:
        """Return the second derivative of `inverse`."""
        step, (far_left, left, right, far_right) = self._stencil(eta, 2e-3)
        centre = self.inverse(eta)
        near, far = (left - centre) + (right - centre), (far_left - centre) + (far_right - centre)
        d2w: Floats = (16 * near - far) / (12 * step**2)
        return d2w

    def link(self, probability: float) -> float:
        """Return the linear predictor at which `inverse` gives this probability."""

        def excess(eta: float) -> float:
            return float(self.inverse(np.array([eta]))[0]) - probability

        for reach in 2.0 ** np.arange(40):
            if excess(-reach) * excess(reach) <= 0:
                return float(optimize.brentq(excess, -reach, reach, xtol=1e-14))
        raise NMARInputError(
            f"The family {quote(self.name)} never gives the probability {probability:.4g}. "
            "Its inverse() must rise or fall between 0 and 1."
        )

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return everything that a likelihood needs, on the log scale.

        Where `inverse` is not a probability the terms are NaN, and solvers step back.
        """
        with np.errstate(all="ignore"):
            w = np.asarray(self.inverse(eta), dtype=float)
            dw, d2w = self.inverse_deriv(eta), self.inverse_deriv2(eta)
            # Where w rounds to 1, q is only known to be under the rounding error.
            q = np.where(w > 1, np.nan, np.maximum(1 - w, _EPSILON / 2))
            # (log w)' = w' / w and (log w)'' = w'' / w - (log w)'^2; likewise for q, with q' = -w'.
            dlog_w, dlog_q = dw / w, -dw / q
            return LogTerms(
                np.log(w), np.log(q), dlog_w, dlog_q, d2w / w - dlog_w**2, -d2w / q - dlog_q**2
            )

    def _stencil(self, eta: Floats, relative_step: float) -> tuple[Floats, list[Floats]]:
        eta = np.asarray(eta, dtype=float)
        step = relative_step * np.sqrt(1 + np.abs(eta))
        return step, [self.inverse(eta + k * step) for k in (-2, -1, 1, 2)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class _ExactFamily(ResponseFamily):
    """A family with closed forms on the log scale, from which the derivatives follow."""

    def inverse_deriv(self, eta: Floats) -> Floats:
        terms = self.log_terms(np.asarray(eta, dtype=float))
        dw: Floats = np.exp(terms.log_w) * terms.dlog_w
        return dw

    def inverse_deriv2(self, eta: Floats) -> Floats:
        terms = self.log_terms(np.asarray(eta, dtype=float))
        d2w: Floats = np.exp(terms.log_w) * (terms.d2log_w + terms.dlog_w**2)
        return d2w


class Logit(_ExactFamily):
    """The logistic family: P(respond) = 1 / (1 + exp(-eta))."""

    def inverse(self, eta: Floats) -> Floats:
        """Return the probability of responding at each linear predictor."""
        w: Floats = special.expit(eta)
        return w

    def link(self, probability: float) -> float:
        """Return the log odds of this probability."""
        return float(special.logit(probability))

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return the log probabilities and their derivatives, accurate in both tails."""
        # (log w)' = q, (log q)' = -w, and both second derivatives are -w q.
        lesser_odds = np.exp(-np.abs(eta))
        softplus, greater = np.log1p(lesser_odds), 1 / (1 + lesser_odds)
        log_w = np.minimum(eta, 0) - softplus
        log_q = -np.maximum(eta, 0) - softplus
        is_likely = eta > 0
        minus_w = -greater * np.maximum(lesser_odds, is_likely)
        q = greater * np.maximum(lesser_odds, ~is_likely)
        d2log = minus_w * q
        return LogTerms(log_w, log_q, q, minus_w, d2log, d2log)


class Probit(_ExactFamily):
    """The normal family: P(respond) = Phi(eta)."""

    def inverse(self, eta: Floats) -> Floats:
        """Return the probability of responding at each linear predictor."""
        w: Floats = special.ndtr(eta)
        return w

    def link(self, probability: float) -> float:
        """Return the normal quantile of this probability."""
        return float(special.ndtri(probability))

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return the log probabilities and their derivatives, accurate in both tails."""
        # At a = |eta| the lesser probability is Phi(-a) = exp(-a^2 / 2) erfcx(a / sqrt 2) / 2. Each
        # side has (log Phi)' = mills = phi / Phi, and (log Phi)'' = -mills (mills + its argument).
        a = np.abs(eta)
        scaled, exponent = special.erfcx(a / np.sqrt(2)) / 2, -a * a / 2
        kernel = np.exp(exponent)
        lesser = kernel * scaled
        left, right = 1 / (_ROOT_TWO_PI * scaled), kernel / (_ROOT_TWO_PI * (1 - lesser))
        gap = left - a
        # That cancels far out, where its asymptotic series takes over.
        if (is_far := a > 100).any():
            tiny = 1 / np.maximum(a, 100)
            gap = np.where(is_far, tiny * (1 - tiny**2 * (2 - 10 * tiny**2)), gap)
        sides = np.array(
            [
                [np.log(scaled) + exponent, left, -left * gap],
                [np.log1p(-lesser), right, -right * (right + a)],
            ]
        )
        (log_w, dlog_w, d2log_w), (log_q, mills, d2log_q) = np.where(eta > 0, sides[::-1], sides)
        return LogTerms(log_w, log_q, dlog_w, -mills, d2log_w, d2log_q)


class CLogLog(_ExactFamily):
    """The complementary log-log family: P(respond) = 1 - exp(-exp(eta))."""

    def inverse(self, eta: Floats) -> Floats:
        """Return the probability of responding at each linear predictor."""
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(eta))

    def link(self, probability: float) -> float:
        """Return log(-log(1 - probability))."""
        return float(np.log(-np.log1p(-probability)))

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return the log probabilities and their derivatives, accurate in both tails."""
        # With the hazard h = exp(eta), log q and both its derivatives are -h, and
        # (log w)' = h / (exp(h) - 1), (log w)'' = (log w)' (1 - h - (log w)').
        # Past 350 the square of exp(eta) overflows; q has been exactly 0 since eta = 6.7.
        hazard = np.exp(np.minimum(eta, 350))
        dlog_w = 1 / special.exprel(hazard)
        small, large = np.minimum(hazard, 1), np.maximum(hazard, 1)
        log_w = np.where(
            hazard < 1, eta + np.log(special.exprel(-small)), np.log1p(-np.exp(-large))
        )
        gap = np.where(hazard < 1e-3, -small / 2 - small**2 / 12, 1 - hazard - dlog_w)
        return LogTerms(log_w, -hazard, dlog_w, -hazard, dlog_w * gap, -hazard)


class LogLog(_ExactFamily):
    """The mirror image of the complementary log-log family: P(respond) = exp(-exp(-eta))."""

    def inverse(self, eta: Floats) -> Floats:
        """Return the probability of responding at each linear predictor."""
        return np.exp(self.log_terms(eta).log_w)

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return the log probabilities and their derivatives, accurate in both tails."""
        log_q, log_w, dlog_q, dlog_w, d2log_q, d2log_w = CLogLog().log_terms(-eta)
        return LogTerms(log_w, log_q, -dlog_w, -dlog_q, d2log_w, d2log_q)


class LinkFamily(ResponseFamily):
    """A statsmodels link, as a response family."""

    def __init__(self, link: links.Link) -> None:
        self.wrapped = link

    @property
    def name(self) -> str:
        """The link's name."""
        return type(self.wrapped).__name__.lower()

    def inverse(self, eta: Floats) -> Floats:
        """Return the link's inverse."""
        return np.asarray(self.wrapped.inverse(eta), dtype=float)

    def link(self, probability: float) -> float:
        """Return the link's value."""
        return float(np.ravel(self.wrapped(np.array([probability])))[0])

    def log_terms(self, eta: Floats) -> LogTerms:
        """Return the log terms, from the logs of the link's distribution if it has one."""
        if not isinstance(self.wrapped, links.CDFLink):
            return super().log_terms(eta)
        # With density f and slope = (log f)': (log w)' = f / w, (log q)' = -f / q, and each second
        # derivative is the first times (slope - the first).
        law = self.wrapped.dbn
        step = 1e-5 * (1 + np.abs(eta))
        with np.errstate(all="ignore"):
            log_w, log_q, log_density = law.logcdf(eta), law.logsf(eta), law.logpdf(eta)
            slope = (law.logpdf(eta + step) - law.logpdf(eta - step)) / (2 * step)
            dlog_w, dlog_q = np.exp(log_density - log_w), -np.exp(log_density - log_q)
            return LogTerms(
                log_w, log_q, dlog_w, dlog_q, dlog_w * (slope - dlog_w), dlog_q * (slope - dlog_q)
            )


BY_NAME: dict[str, type[ResponseFamily]] = {
    "logit": Logit,
    "probit": Probit,
    "cloglog": CLogLog,
    "loglog": LogLog,
}
_GUESSES = {
    "normal|gaussian|binomial|bernoulli|poisson|gamma|lognormal": (
        "family is the response model's link. The outcome's distribution is outcome=, in the "
        "models that assume one."
    )
}


def as_family(family: object) -> ResponseFamily:
    """Return the response family that a name, a class, a family or a statsmodels link means."""
    if isinstance(family, str):
        return BY_NAME[require_choice("family", family, list(BY_NAME), _GUESSES)]()
    if isinstance(family, type) and issubclass(family, ResponseFamily | links.Link):
        with serving(family.__name__, "be made without arguments", _WHOLE):
            family = family()
    if isinstance(family, ResponseFamily):
        return _checked(family)
    if isinstance(family, links.Link):
        wrapped = LinkFamily(family)
        # statsmodels clips its probabilities, so its own links are swapped for exact twins.
        is_stock = type(family).__module__ == links.__name__
        return (
            BY_NAME[wrapped.name]() if is_stock and wrapped.name in BY_NAME else _checked(wrapped)
        )
    raise NMARInputError(
        "family must be a name such as 'logit', a ResponseFamily or a statsmodels link, "
        f"not {quote(family)}."
    )


@contextmanager
def serving(name: str, task: str, remedy: str) -> Iterator[None]:
    """Try a part of a user's family, and report any error in it as one of input."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        raise NMARInputError(
            f"The family {quote(name)} cannot {task} ({type(error).__name__}: {error}). {remedy}"
        ) from error


def _checked(family: ResponseFamily) -> ResponseFamily:
    """Return the family, if each member that a model calls works and they agree."""
    if type(family) in BY_NAME.values():
        return family
    name = type(getattr(family, "wrapped", family)).__name__
    with serving(name, "give its name", "Leave name out, or make it a string."):
        str(family.name)
    with serving(name, "give probabilities", "Write its inverse() with NumPy's functions."):
        w = _like(_TRIED, family.inverse(_TRIED))
    inside = (w > 0.01) & (w < 0.99)
    if not inside.any():
        return family  # `link` refuses it later, unless it rises outside the range that was tried
    eta, w = _TRIED[inside], w[inside]
    remedy = "Mend it or leave it out: a ResponseFamily needs only inverse()."
    with serving(name, "give its link()", remedy), suppress(NMARInputError):
        float(family.link(float(np.median(w))))
    for member in ("inverse_deriv", "inverse_deriv2"):
        with serving(name, f"give its {member}()", remedy):
            _like(eta, getattr(family, member)(eta))
    step = 1e-4 * np.abs(eta)
    with serving(name, "give its log_terms()", remedy):
        own, left, right = (
            np.array([_like(eta, getattr(terms, field)) for field in LogTerms._fields])
            for terms in map(family.log_terms, (eta, eta - step, eta + step))
        )
    expected = np.vstack([np.log(w), np.log1p(-w), (right - left)[:4] / (2 * step)])
    agrees = np.isclose(own, expected, rtol=1e-2, atol=1e-6).mean(axis=1) > 0.5
    optional = ("inverse_deriv", "inverse_deriv2", "log_terms")
    is_derived = all(getattr(type(family), m) is getattr(ResponseFamily, m) for m in optional)
    if not (is_derived or agrees.all()):
        raise NMARInputError(
            f"In the family {quote(name)}, {LogTerms._fields[agrees.argmin()]} does not follow "
            "from inverse(), so a fit would be wrong. Mend its derivatives or log_terms(), or "
            "subclass ResponseFamily and define inverse() alone."
        )
    return family


def _like(eta: Floats, values: object) -> Floats:
    if isinstance(values, list | tuple) or shape_of(values) != eta.shape:
        raise TypeError("it must return an array with a value for each linear predictor")
    return np.asarray(values, dtype=float)
