"""What can be doubted about a tilting fit, and the message for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nmarmodels.base import selection_diagnostics as selection
from nmarmodels.base import specification
from nmarmodels.base.diagnostics import (
    condition_number,
    exclusion_hint,
    infinite_coefficients,
    joined,
    model_facts,
)
from nmarmodels.inference.fitted import Search
from nmarmodels.inference.instruments import j_test
from nmarmodels.inference.report import AT_RANDOM, Diagnosis, Diagnostic, Flags
from nmarmodels.inference.weights import HEAVY_TAIL, concentration, tail_shape
from nmarmodels.notes import Note, quote
from nmarmodels.tilting import extrapolation
from nmarmodels.tilting.definition import TiltingDefinition
from nmarmodels.tilting.goodness_of_fit import Departure, departures
from nmarmodels.tilting.solution import TiltingSolution

# For each departure: what was seen, and what to do.
_MISFITS = {
    "dispersion_ratio": (
        "their variance is {:.3g} times what it implies",
        "Try another outcome family",
    ),
    "distribution_distance": (
        "their distribution function is up to {:.2f} away from the fitted one",
        "Try another outcome family or a transform of the outcome",
    ),
    "variance_trend": (
        "relative to the fitted variance, theirs is {:.3g} times as large at high predictions as "
        "at low ones",
        "Try another outcome family or a transform of the outcome",
    ),
    "omitted_covariate_share": (
        "covariates that stand only right of the bar explain {:.0%} of what it leaves unexplained",
        "Put those covariates left of the bar too",
    ),
    "curvature_share": (
        "a curve in its predictions explains {:.0%} of what it leaves unexplained",
        "Add squares or interactions of the auxiliaries, or transform the outcome",
    ),
}
_OR_OUTCOME_MODEL = (
    " An outcome model that lacks a predictor or a curve is rejected too; NMARModel needs none."
)


def diagnose(definition: TiltingDefinition, search: Search[TiltingSolution]) -> Diagnosis:
    """Return the flags, diagnostics, facts and notes of a search."""
    solution, structure, fixed = search.solution, definition.structure, search.settings.fixed
    likelihood, log_w = solution.likelihood, solution.response_terms[0]
    adjustments = np.exp(log_w.min() - log_w)
    weights = concentration(likelihood.shares.compress(likelihood.columns.responded) * adjustments)
    shape, misfit = tail_shape(adjustments), departures(structure.regression, likelihood)
    first_stage_f = structure.first_stage_f if definition.needs_instrument(fixed) else np.nan
    flags = selection.flags_of(definition, solution, definition.is_weak(fixed), shape)
    instruments = definition.instruments_alone(search.settings)
    outcome = j_test(definition, solution.estimator, solution, flags)

    notes = [
        *_identification_and_convergence(definition, search, flags),
        *selection.rejection_notes(definition, search, instruments, outcome, _OR_OUTCOME_MODEL),
        *_extrapolation(definition, search, flags, shape, specification.is_rejected(outcome)),
        *[_heavy_tailed(shape)] * flags.heavy_tailed,
        *selection.several_maxima(search, definition.counts.mean_weight),
        *_misfit(definition.outcome.name, definition.outcome_name, misfit),
        *_remarks(definition),
        *selection.assumption_remarks(definition, fixed, instruments),
    ]
    chosen = " (chosen automatically)" * bool(structure.criteria)
    facts = {
        **model_facts(definition.spec.formula, definition.spec.design),
        "Outcome family": definition.outcome.name + chosen,
        **selection.response_facts(definition, weights, first_stage_f),
        "Instruments": specification.instruments_fact(instruments),
        "J test": specification.j_fact(outcome, flags),
    }
    diagnostics: dict[str, Diagnostic] = {
        AT_RANDOM: _at_random(definition, search),
        **specification.j_diagnostics(outcome),
        "max_equation_residual": solution.point.max_score,
        "condition_number": condition_number(solution.point.hessian),
        **weights,
        "weight_tail_shape": shape,
        "first_stage_f": first_stage_f,
        "outcome_aic": dict(structure.criteria),
        **{name: each.size for name, each in misfit.items()},
    }
    return Diagnosis(flags, diagnostics, facts, notes)


def _extrapolation(
    definition: TiltingDefinition,
    search: Search[TiltingSolution],
    flags: Flags,
    tail_shape: float,
    is_rejected: bool,
) -> list[Note]:
    """Return the gravest doubt about a regular fit's reach beyond its respondents."""
    if not (flags.converged and flags.is_regular):
        return []
    solution, is_free = search.solution, definition.outcome_index not in search.settings.fixed
    notes = extrapolation.beyond_the_answers(definition, solution)
    if is_free and not notes:
        notes = extrapolation.pinned_slope(definition, solution)
    if is_free and not (notes or is_rejected):
        notes = extrapolation.against_weighting(definition, solution, tail_shape)
    return notes


def _at_random(definition: TiltingDefinition, search: Search[TiltingSolution]) -> float:
    """Return the mean under missing at random, which needs only the respondents' regression."""
    solution, index = search.solution, definition.outcome_index
    if any(j < index - 1 for j in search.settings.fixed):
        found = solution.estimator.fixing({index: 0.0}).solve(solution.weights, None)
        return float(found.headline().value[0]) if found else np.nan
    rows, regression = definition.units, definition.structure.regression
    filled = regression.expected(solution.estimator.columns.x)
    return float(
        np.average(np.where(rows.responded, rows.outcome, filled), weights=solution.weights)
    )


def _identification_and_convergence(
    definition: TiltingDefinition, search: Search[TiltingSolution], flags: Flags
) -> list[Note]:
    if not flags.identified:
        return [_not_identified(definition)]
    if not search.solution.status.converged and _is_at_edge(search.solution):
        notes = [_at_edge(definition.outcome.name, definition.family.name)]
    else:
        notes = selection.search_notes(definition, search, flags)
        outcome_model = flags.diverging[: definition.outcome_index - 1]
        if separated := selection.marked(definition.names, outcome_model):
            notes.append(_separated(separated))
    if flags.weakly_identified and definition.has_instrument:
        first_stage_f = definition.structure.first_stage_f
        notes.append(selection.weakly_identified(definition.spec, first_stage_f, np.nan))
    elif flags.weakly_identified:
        notes.append(_identified_by_form(definition))
    return notes


def _is_at_edge(solution: TiltingSolution) -> bool:
    """Whether a small step uphill leaves the coefficients at which the likelihood exists."""
    point = solution.point
    if not point.max_score > 1e-6:
        return False
    steps = [point.gradient, np.linalg.lstsq(-point.hessian, point.gradient, rcond=None)[0]]
    moves = (1e-4 * step / np.linalg.norm(step) for step in steps)
    return any(solution.objective(point.position + move) is None for move in moves)


def _not_identified(definition: TiltingDefinition) -> Note:
    """Say that many different estimates fit equally well."""
    cause = "" if definition.has_instrument else "it has no instrument, and "
    return Note(
        "identification",
        f"The model is not identified: {cause}its likelihood is flat along some combination of the "
        "coefficients. Other means fit the data just as well, so the one shown is arbitrary. "
        f"{selection.ADD_INSTRUMENT}{exclusion_hint(definition.spec)}",
    )


def _identified_by_form(definition: TiltingDefinition) -> Note:
    """Say that only the shapes of the two models identify the fit."""
    return Note(
        "identification",
        "The model has no instrument, so it is identified by functional form alone. Another "
        "outcome family or response family can give quite another estimate, and the interval "
        f"does not show that. {selection.ADD_INSTRUMENT}{exclusion_hint(definition.spec)}",
    )


def _at_edge(outcome: str, link: str) -> Note:
    """Say that the search ran into coefficients at which the likelihood does not exist."""
    others = "outcome='lognormal' or 'normal'" if link == "logit" else "family='logit'"
    return Note(
        "convergence",
        "The fit did not converge: the data asks for a stronger dependence of response on the "
        f"outcome than outcome={outcome!r} allows under family={link!r}. Beyond it, the expected "
        f"odds of nonresponse are infinite or not defined. Do not use its numbers. Try {others}, "
        "or NMARModel.",
    )


def _separated(names: Sequence[str]) -> Note:
    """Say that some of the outcome model's coefficients are infinite."""
    return Note(
        "boundary",
        f"{infinite_coefficients(names)} In some group every respondent gave the same answer. Its "
        "nonrespondents are then taken to share that answer for certain, so the intervals may be "
        "too narrow. Merge that group with another.",
    )


def _heavy_tailed(shape: float) -> Note:
    """Say that few respondents resemble the nonrespondents. The model's own mean has no weights."""
    return Note(
        "remark",
        f"The weights are heavy-tailed: their Pareto shape is {shape:.2f}, above {HEAVY_TAIL}. So "
        "weights() and the 'hajek' and 'ht' estimates lean on a few respondents. The mean shown "
        "does not use them, but leans instead on the outcome family's tail, where there are few "
        "respondents to check it. Compare with other families.",
    )


def _misfit(outcome: str, subject: str, found: Mapping[str, Departure]) -> list[Note]:
    """Say how the respondents plainly contradict the outcome's model, if they do."""
    plain = {name: each.size for name, each in found.items() if each.is_plain}
    if not plain:
        return []
    seen = "; ".join(_MISFITS[name][0].format(size) for name, size in plain.items())
    remedy = _MISFITS[next(iter(plain))][1]
    text = (
        f"The respondents contradict the {outcome} model of {quote(subject)}: {seen}. The "
        "correction leans on that model, so the estimate may be off by more than its interval "
        f"shows. {remedy}, or compare with NMARModel, which needs no model of the outcome."
    )
    return [Note("inference", text)]


def _remarks(definition: TiltingDefinition) -> list[Note]:
    outcome, criteria = definition.outcome, definition.structure.criteria
    texts = [
        f"The outcome model describes the respondents, and predicts {outcome.predictor}. For a "
        "regression in the whole population, use regress()."
    ]
    if outcome.is_logged:
        name = definition.names[definition.outcome_index]
        texts.append(
            f"{name} multiplies the outcome's log. The mean is on the outcome's own scale."
        )
    if len(criteria) > 1:
        shown = joined([f"{name} {aic:,.1f}" for name, aic in criteria.items()])
        texts.append(
            f"The outcome family has the lowest AIC among respondents: {shown}. The intervals take "
            "that choice as given."
        )
    return [Note("remark", text) for text in texts]
