"""What to tell the user about a fit that must not be believed. Each state has one note."""

from __future__ import annotations

from collections.abc import Sequence

from nmarmodels.inputs.dataset import Specification
from nmarmodels.notes import Note, counted, listing
from nmarmodels.numerics.instruments import WEAK

_INSTRUMENT = (
    "Add an instrument, which is an auxiliary that predicts the outcome and stays out of the "
    "response model"
)
_SENSITIVITY = "run a sensitivity analysis with sensitivity()"


def _move_left(spec: Specification) -> str | None:
    """Advise making auxiliaries of the covariates that are none, if there are any."""
    auxiliaries = {factor.expression.code for factor in spec.auxiliaries.factors}
    codes = [factor.expression.code for factor in spec.covariates.factors]
    lone = [code for code in codes if code not in auxiliaries]
    where = "left of the bar" if spec.formula else "among the auxiliaries"
    return f"Put {listing(lone)} {where} too" if lone else None


def _remedy(spec: Specification) -> str:
    return f"{_move_left(spec) or _INSTRUMENT}, or {_SENSITIVITY}."


def not_identified(spec: Specification, n_free: int, n_equations: int) -> Note:
    """Say that many different estimates fit equally well."""
    if n_free > n_equations:
        cause = (
            f"it has {counted(n_free, 'free coefficient')}, and the auxiliaries give only "
            f"{counted(n_equations, 'constraint')} with the intercept"
        )
    else:
        cause = "its likelihood is flat along some combination of the coefficients"
    return Note(
        "identification",
        f"The model is not identified: {cause}. Other means fit the data just as well, so the one "
        f"shown is arbitrary. {_remedy(spec)}",
    )


def weakly_identified(spec: Specification, first_stage_f: float, cragg_donald: float) -> Note:
    """Say that the instruments are weak."""
    if first_stage_f < WEAK:
        cause = (
            "the auxiliaries left out of the response model hardly predict the outcome "
            f"(first-stage F = {first_stage_f:.3g}, under {WEAK:g})"
        )
        remedy = f"Find a stronger instrument, or {_SENSITIVITY}."
    else:
        cause = (
            "the auxiliaries cannot predict the response model's variables apart from one another "
            f"(Cragg-Donald F = {cragg_donald:.3g}, under {WEAK:g})"
        )
        remedy = _remedy(spec)
    return Note(
        "identification",
        f"The model is weakly identified: {cause}. The estimate may be far off, and its interval "
        f"too narrow. {remedy}",
    )


def weak_even_if_held(spec: Specification, cragg_donald: float) -> Note:
    """Say that a sensitivity analysis leaves the covariates' coefficients weakly identified."""
    return Note(
        "identification",
        "Even with the outcome's coefficient held, the model is weakly identified: the auxiliaries "
        f"hardly predict the covariates (Cragg-Donald F = {cragg_donald:.3g}, under {WEAK:g}). A "
        "value may have several fits, of which the curve follows one, and its intervals may be too "
        f"narrow. {_move_left(spec) or 'Use fewer covariates'}.",
    )


def not_converged(method: str, iterations: int, score: float, out_of_steps: bool) -> Note:
    """Say that the search stopped short."""
    other = "try other start_params" if method == "newton" else "use method='newton'"
    remedy = f"Raise maxiter, or {other}." if out_of_steps else f"{other.capitalize()}."
    return Note(
        "convergence",
        f"The fit did not converge: {method!r} stopped after {counted(iterations, 'iteration')} at "
        f"a point that is not a maximum (largest score {score:.2g}). Do not use its numbers. "
        f"{remedy}",
    )


def at_boundary(names: Sequence[str], outcome_runs_off: bool) -> Note:
    """Say that some coefficients are infinite."""
    start = (
        f"The fit is at the boundary: the coefficients of {listing(names)} run off to infinity, so "
        "their values are arbitrary and they have no standard errors."
    )
    if outcome_runs_off:
        return Note(
            "boundary",
            f"{start} The model puts all nonresponse on extreme outcomes, which usually means that "
            "an instrument affects response directly. The mean is an extreme case, and Wald "
            "intervals do not hold for it. Move doubtful instruments right of the bar, "
            f"{_SENSITIVITY}, or use bootstrap() for a percentile interval.",
        )
    return Note(
        "boundary",
        f"{start} Some group is fitted as certain to respond, usually because all of it did. The "
        "mean can still be used. To estimate the coefficients, merge that group with another.",
    )


def several_maxima(means: Sequence[float], drop: float) -> Note:
    """Say that the likelihood has more than one hill."""
    shown = ", ".join(f"{mean:.5g}" for mean in means)
    margin = (
        f"the highest, by {drop:.3g} in log-likelihood"
        if drop > 1e-4
        else "only as high as the next"
    )
    return Note(
        "convergence",
        f"The likelihood has several maxima, with the means {shown}. The first is {margin}, "
        "and is reported; its interval ignores the others. This "
        f"often means that the response model is wrong. Try other covariates, or {_SENSITIVITY}.",
    )
