"""What can be doubted about an empirical likelihood fit, and the message for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.base import selection_diagnostics as selection
from nmarmodels.base import specification
from nmarmodels.base.diagnostics import condition_number, joined, model_facts
from nmarmodels.empirical.definition import STRATA, EmpiricalDefinition
from nmarmodels.empirical.solution import EmpiricalSolution
from nmarmodels.empirical.specification import specification_notes, strata_advice
from nmarmodels.inference.fitted import Search
from nmarmodels.inference.instruments import j_test
from nmarmodels.inference.report import AT_RANDOM, Diagnosis, Diagnostic
from nmarmodels.inference.weights import concentration, heavy_tail_note
from nmarmodels.notes import Note


def diagnose(
    definition: EmpiricalDefinition, search: Search[EmpiricalSolution], at_random: float
) -> Diagnosis:
    """Return the flags, diagnostics, facts and notes of a search."""
    solution, spec, estimator = search.solution, definition.spec, search.solution.estimator
    strength = definition.structure.instrument_strength(estimator)
    weights, shape = _weight_diagnostics(solution), solution.weight_tail_shape
    n_beyond, share_beyond = _beyond_respondents(definition)
    flags = selection.flags_of(definition, solution, strength.is_weak, shape)
    instruments = definition.instruments_alone(search.settings)
    outcome = j_test(definition, estimator, solution, flags)

    if flags.identified:
        notes = selection.search_notes(definition, search, flags)
        if definition.strata_are_instruments and not flags.is_regular:
            notes = [replace(note, text=note.text + strata_advice(definition)) for note in notes]
    else:
        n_free = len(estimator.restriction.free)
        notes = [selection.not_identified(spec, n_free, estimator.n_equations)]
    notes += specification_notes(definition, search, flags, instruments, outcome)
    if flags.weakly_identified:
        notes.append(selection.weakly_identified(spec, *strength))
    if flags.heavy_tailed:
        notes.append(heavy_tail_note(shape, weights["max_weight_share"]))
    elif flags.converged:
        notes += _unrepresented(n_beyond, share_beyond, solution.likelihood.responding)
    notes += selection.several_maxima(search, definition.counts.mean_weight)
    notes += [Note("remark", text) for text in _remarks(definition, solution)]
    named = [each for each in instruments if each.name != STRATA]
    notes += selection.assumption_remarks(definition, search.settings.fixed, named)

    facts = model_facts(spec.formula, spec.design)
    facts |= selection.response_facts(definition, weights, strength.first_stage_f)
    facts["Instruments"] = specification.instruments_fact(instruments)
    facts["J test"] = specification.j_fact(outcome, flags)
    if (cap := search.settings.trim_cap) is not None:
        facts["Weights"] += f"; {weights['trimmed_fraction']:.1%} trimmed at {cap:g}"
    diagnostics = {
        AT_RANDOM: at_random,
        **specification.j_diagnostics(outcome),
        **_equation_diagnostics(definition, solution),
        **weights,
        **strength._asdict(),
        "weight_tail_shape": shape,
        "n_unrepresented": n_beyond,
        "unrepresented_share": share_beyond,
    }
    return Diagnosis(flags, diagnostics, facts, notes)


def _equation_diagnostics(
    definition: EmpiricalDefinition, solution: EmpiricalSolution
) -> dict[str, Diagnostic]:
    """Return how well the equations hold, and the multipliers on the scale of the paper."""
    likelihood, auxiliary = solution.likelihood, definition.structure.auxiliary
    _, tau, multipliers, _ = likelihood.split(solution.theta)
    _, on_tau, on_means, on_groups = likelihood.split(solution.derivatives.gradient)
    equations = [solution.point.gradient * likelihood.scale, on_tau, on_means, on_groups]
    total_gap = -float(on_groups.sum())
    rate_gap = float(-on_tau * np.exp(-tau) + total_gap * (1 - solution.response_rate))
    mean_gaps = (-on_means - total_gap * likelihood.targets) @ auxiliary.factor

    hessian, unmix = solution.point.hessian, solution.estimator.restriction.unmix
    if not definition.standardize and len(unmix):
        mix = np.linalg.inv(unmix)
        hessian = mix.T @ hessian @ mix

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(definition.spec.auxiliaries.names, values.tolist(), strict=True))

    return {
        "max_equation_residual": float(np.abs(np.hstack(equations)).max()),
        "constraint_sums": {"(total)": total_gap, "(response rate)": rate_gap, **named(mean_gaps)},
        "condition_number": condition_number(hessian),
        "lambda_w": float(np.exp(tau) / likelihood.responding),
        "lambda_x": named(multipliers @ auxiliary.matrix / likelihood.responding),
    }


def _weight_diagnostics(solution: EmpiricalSolution) -> dict[str, float]:
    """Return the low denominators on the scale of the paper, and how uneven the masses are."""
    likelihood = solution.likelihood
    untrimmed, masses = likelihood.shares / solution.denominators, solution.distribution().mass
    # One partition at 5% leaves a twentieth to search, and is far faster than np.quantile.
    places = np.array([0, 0.01, 0.05]) * (len(untrimmed) - 1)
    last = int(np.ceil(places[-1]))
    least = np.sort(np.partition(solution.denominators, last)[: last + 1])
    lows = np.interp(places, np.arange(last + 1), least) / likelihood.responding
    return {
        "min_denominator": float(lows[0]),
        "denominator_q01": float(lows[1]),
        "denominator_q05": float(lows[2]),
        **concentration(masses),
        "trimmed_fraction": float(np.mean(masses < untrimmed * (1 - 1e-9))),
    }


def _beyond_respondents(definition: EmpiricalDefinition) -> tuple[int, float]:
    """Return the number and share past the last respondent's prediction, at the worse end."""
    rows = definition.units
    predicted, weights = definition.structure.predicted_outcome(rows), rows.sample.weights
    answered = predicted[rows.respondents]
    slack = 1e-9 * np.ptp(answered)
    ends = [predicted < answered.min() - slack, predicted > answered.max() + slack]
    beyond = max(ends, key=lambda end: np.count_nonzero(end))
    return int(np.count_nonzero(beyond)), float(weights[beyond].sum() / weights.sum())


def _unrepresented(count: int, share: float, rate: float) -> list[Note]:
    """Warn if response has all but ceased over a real part of the population.

    The weights' tail cannot show this, since its worst part is never observed.
    """
    text = (
        f"{count:,} nonrespondents, {share:.1%} of the population, lie beyond every respondent in "
        "the outcome that the auxiliaries predict. No weights can stand in for them, so the mean "
        "may be biased by more than its interval shows. Report bounds() beside it, or restrict the "
        "population with subset."
    )
    # Where few respond, chance alone leaves a long run of nonrespondents at each end.
    is_many = count >= max(100, 30 * (1 - rate) / rate) and share >= 0.01
    return [Note("weights", text)] if is_many else []


def _remarks(definition: EmpiricalDefinition, solution: EmpiricalSolution) -> list[str]:
    texts = []
    if not solution.is_regular:
        lower, upper = definition.worst_case(0)
        if not lower <= solution.headline().value[0] <= upper:
            texts.append(
                f"The mean is outside {lower:.5g} to {upper:.5g}, which is what the sample gives "
                "with every nonrespondent at the lowest or the highest answer. See bounds()."
            )
    means = dict(zip(definition.spec.auxiliaries.names, definition.structure.known, strict=True))
    if given := [f"{name} = {mean:.6g}" for name, mean in means.items() if not np.isnan(mean)]:
        texts.append(f"Auxiliary means taken as known: {joined(given)}.")
    if estimated := [name for name, mean in means.items() if np.isnan(mean)]:
        texts.append(f"Auxiliary means estimated from the sample: {joined(estimated)}.")
    if solution.estimator.targets.n_groups > 1:
        texts.append(
            "The strata's estimated shares are constraints too, so the strata are "
            "instruments unless they stand right of the bar as categories, within C()."
        )
    return texts
