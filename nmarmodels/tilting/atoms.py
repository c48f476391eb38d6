"""The estimated population as atoms: respondents as they answered, nonrespondents at nodes.

A `Distribution` estimates the population's mean of any v(y) as ``values @ mass``, where `values` is
v at the atoms. For the influence, it gives `TiltingSolution.influence` the units' terms in that sum
and the sum's gradient in theta. Symbols are those of `quadrature` and `likelihood`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nmarmodels.arrays import Floats, Ints
from nmarmodels.inference.protocol import Distribution
from nmarmodels.numerics.lattice import golden_sequence, lattice_step
from nmarmodels.tilting.quadrature import Nodes, QuadratureRule
from nmarmodels.tilting.tilted import Predictors

if TYPE_CHECKING:
    from nmarmodels.tilting.solution import TiltingSolution

_BLOCK_UNITS = 1024


class NodeBlock(NamedTuple):
    """The nodes of some nonrespondents."""

    units: Ints
    nodes: Nodes


def _respondents(solution: TiltingSolution) -> tuple[Ints, Ints, Floats]:
    """Return the respondents' indices in the likelihood, their units, and their outcomes."""
    indices = np.flatnonzero(solution.likelihood.columns.responded)
    units = solution.objective.units[indices]
    return indices, units, solution.estimator.outcome[units]


def inverse_weighted(solution: TiltingSolution) -> Distribution:
    """Return the respondents, each divided by its probability of responding.

    The estimate is sum share r v / w, and (v / w)_a = -(v / w) (log w)_a.
    """
    likelihood, (log_w, dlog_w) = solution.likelihood, solution.response_terms
    indices, units, outcome = _respondents(solution)
    mass = likelihood.shares[indices] * np.exp(-log_w)

    def influence(values: Floats) -> Floats:
        parts = np.zeros((len(values), len(likelihood.shares)))
        parts[:, indices] = values * mass
        on_offset = -values * (mass * dlog_w)
        none = np.zeros_like(on_offset)
        by_predictor = [none, none, on_offset, on_offset * likelihood.columns.y[indices]]
        return solution.influence(likelihood.columns.gradient(indices, by_predictor), parts)

    def gradients() -> Floats:
        on_offset, none = -mass * dlog_w, np.zeros(len(mass))
        by_predictor = [none, none, on_offset, on_offset * likelihood.columns.y[indices]]
        return likelihood.columns.by_unit(indices, by_predictor)

    return Distribution(
        units, outcome, mass, influence, lambda: _factors(solution, gradients(), mass)
    )


def _factors(solution: TiltingSolution, gradients: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return `Distribution.factors`, given the gradients in theta of the last atoms' masses."""
    padded = np.zeros((len(gradients) + 1, len(mass)))
    padded[:-1, len(mass) - gradients.shape[1] :], padded[-1] = gradients, mass
    on_size = -solution.weights / solution.weights.sum()
    return padded, np.vstack([solution.influence(np.eye(len(gradients))), on_size])


def two_point(solution: TiltingSolution) -> Distribution:
    """Give each nonrespondent two atoms, whose masses carry its mean and that mean's derivative.

    The upper has probability (E0[Y] - low) / (high - low), so any v that is linear in Y is exact.
    """
    likelihood, scale = solution.likelihood, solution.likelihood.tilting.scale
    indices, units, outcome = _respondents(solution)
    absent = np.flatnonzero(~likelihood.columns.responded)
    mean, shares = solution.expected[absent], likelihood.shares[absent]
    if scale.name == "bernoulli":
        low, high = np.zeros_like(mean), np.ones_like(mean)
    elif scale.name == "normal":
        low, high = mean - scale.unit, mean + scale.unit
    else:
        low, high = mean / 2, 1.5 * np.maximum(mean, 1e-100)
    upper = (mean - low) / (high - low)
    mass = np.concatenate([likelihood.shares[indices], shares * (1 - upper), shares * upper])

    def influence(values: Floats) -> Floats:
        own, at_low, at_high = np.split(values, [len(indices), len(indices) + len(absent)], axis=1)
        parts, factors = np.zeros((2, len(values), len(likelihood.shares)))
        parts[:, indices] = own * likelihood.shares[indices]
        parts[:, absent] = (at_low + (at_high - at_low) * upper) * shares
        factors[:, absent] = (at_high - at_low) / (high - low) * shares
        return solution.influence(solution.expected_gradient(factors), parts)

    def factors() -> tuple[Floats, Floats]:
        tilted = likelihood.tilting.tilt(likelihood.columns.predictors(solution.theta, absent))
        by_predictor = [shares / (high - low) * each for each in tilted.mean_gradient]
        on_upper = likelihood.columns.by_unit(absent, by_predictor)
        return _factors(solution, np.hstack([-on_upper, on_upper]), mass)

    units = np.concatenate([units, *[solution.objective.units[absent]] * 2])
    return Distribution(units, np.concatenate([outcome, low, high]), mass, influence, factors)


def place_nodes(solution: TiltingSolution) -> list[NodeBlock]:
    """Return a lattice for each nonrespondent.

    Any one lattice integrates smooth functions. Those of similar units are shifted against one
    another, so that together they resolve a cut-off too, and more units need fewer nodes each.
    """
    tilting, columns = solution.likelihood.tilting, solution.likelihood.columns
    absent = np.flatnonzero(~columns.responded)
    centres = np.concatenate([block.tilted.centre for block in solution.evaluation.blocks])
    absent = absent[np.argsort(centres[absent], kind="stable")]
    step = lattice_step(len(absent))
    shifts, blocks = golden_sequence(len(absent)), []
    for span in block_spans(len(absent)):
        indices = absent[span]
        middle = tilting.scale.family.link(centres[indices])
        at = columns.predictors(solution.theta, indices)
        rule = tilting.covering_rule(at, middle, step, shifts[span])
        y, log_width = rule.nodes
        kept = tilting.non_negligible(rule).any(axis=1) | (len(y) == 2)
        if isinstance(log_width, np.ndarray) and log_width.ndim == 2:
            log_width = log_width[kept]
        blocks.append(NodeBlock(solution.objective.units[indices], Nodes(y[kept], log_width)))
    return blocks


def block_spans(count: int) -> Iterator[slice]:
    """Split units into groups whose nodes take little memory."""
    return (slice(start, start + _BLOCK_UNITS) for start in range(0, count, _BLOCK_UNITS))


def _rules(
    solution: TiltingSolution, blocks: list[NodeBlock]
) -> Iterator[tuple[Ints, Predictors, QuadratureRule]]:
    """Yield each block's indices in the likelihood, predictors and rule, for nonzero weights."""
    index_of = np.cumsum(solution.weights != 0) - 1
    for units, nodes in blocks:
        present = solution.weights[units] != 0
        if not present.all():
            y, log_width = nodes
            if isinstance(log_width, np.ndarray):
                log_width = log_width[..., present]
            nodes = Nodes(y[:, present], log_width)
        if present.any():
            indices = index_of[units[present]]
            at = solution.likelihood.columns.predictors(solution.theta, indices)
            yield indices, at, solution.likelihood.tilting.rule_at(nodes, at)


def fractionally_imputed(solution: TiltingSolution) -> Distribution:
    """Spread each nonrespondent over nodes of its tilted distribution.

    The estimate is sum share (r v + (1 - r) E0[v]), and E0[v]_a = E0[v (log f0)_a].
    """
    likelihood = solution.likelihood
    tilting, shares = likelihood.tilting, likelihood.shares
    blocks = solution.estimator.shared_nodes or place_nodes(solution)
    answered, *first = _respondents(solution)
    pieces = [(*first, shares[answered])]
    for indices, _, rule in _rules(solution, blocks):
        units = np.tile(solution.objective.units[indices], len(rule.mass))
        outcome = tilting.scale.natural(rule.nodes.y)
        pieces.append((units, outcome.ravel(), (rule.mass * shares[indices]).ravel()))

    def influence(values: Floats) -> Floats:
        parts, start = np.zeros((len(values), len(shares))), len(answered)
        parts[:, answered] = values[:, :start] * shares[answered]
        gradients = np.zeros((len(values), len(solution.theta)))
        for indices, at, rule in _rules(solution, blocks):
            own = values[:, start : start + rule.mass.size].reshape(-1, *rule.mass.shape)
            own = own * (rule.mass * shares[indices])
            start += rule.mass.size
            derivatives = tilting.scale.family.derivatives(rule.nodes.y, at.eta, at.spread)
            _, scores = tilting.scores(rule, derivatives)
            by_predictor = [np.einsum("kji,ji->ki", own, score) for score in scores]
            parts[:, indices] = own.sum(axis=1)
            gradients += likelihood.columns.gradient(indices, by_predictor)
        return solution.influence(gradients, parts)

    def factors() -> tuple[Floats, Floats]:
        gradients = []
        for indices, at, rule in _rules(solution, blocks):
            derivatives = tilting.scale.family.derivatives(rule.nodes.y, at.eta, at.spread)
            own = rule.mass * shares[indices]
            by_predictor = [(own * score).ravel() for score in tilting.scores(rule, derivatives)[1]]
            gradients.append(likelihood.columns.by_unit(np.tile(indices, len(own)), by_predictor))
        return _factors(solution, np.hstack(gradients), mass)

    units, outcome, mass = (np.concatenate(each) for each in zip(*pieces, strict=True))
    return Distribution(units, outcome, mass, influence, factors)
