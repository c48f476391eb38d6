"""Only as much of a response family's terms as a solver needs, with short cuts for the logit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.families import Logit, LogTerms, ResponseFamily


class ScaledTerms(NamedTuple):
    """`LogTerms` as Newton's method needs them: a multiple of q, and the rest only on demand.

    Attributes
    ----------
    second : callable
        Given a and e, returns a (log w)'' + e (log q)''.
    log_w_over : callable
        Given D, returns log(w / D).
    """

    scaled_q: Floats
    dlog_w: Floats
    dlog_q: Floats
    second: Callable[[Floats, Floats], Floats]
    log_w_over: Callable[[Floats], Floats]


def scaled_terms(family: ResponseFamily, eta: Floats, log_factor: float = 0.0) -> ScaledTerms:
    """Return the terms at `eta` of any shape, with ``scaled_q = exp(log_factor) * q``."""
    # Away from overflow one exponential does the work of five. A subclass of Logit may differ.
    if type(family) is Logit and -300 < eta.min() <= eta.max() < 300:
        minus_w = np.exp(eta)
        q = minus_w + 1
        np.divide(1, q, out=q)
        minus_w *= q
        np.negative(minus_w, out=minus_w)
        return ScaledTerms(
            np.exp(log_factor) * q if log_factor else q,
            q,
            minus_w,
            lambda a, e: (a + e) * minus_w * q,
            lambda d: np.log(-minus_w / d),
        )
    own = LogTerms(*(np.reshape(each, eta.shape) for each in family.log_terms(eta.ravel())))
    return ScaledTerms(
        np.exp(log_factor + own.log_q),
        own.dlog_w,
        own.dlog_q,
        lambda a, e: a * own.d2log_w + e * own.d2log_q,
        lambda d: own.log_w - np.log(d),
    )


def odds_of(family: ResponseFamily, eta: Floats) -> tuple[Floats, Floats]:
    """Return the odds of nonresponse, q / w, and (log w)'."""
    if type(family) is Logit and eta.min() > -300:
        odds = np.exp(-eta)
        return odds, odds / (1 + odds)
    terms = family.log_terms(eta)
    return np.exp(terms.log_q - terms.log_w), terms.dlog_w
