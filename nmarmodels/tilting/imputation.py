"""Proper multiple imputation: draw the coefficients, then the nonrespondents' outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARFitError
from nmarmodels.survey.compound import random_replicates
from nmarmodels.survey.samples import ClusterSample, Sample
from nmarmodels.tilting.atoms import block_spans
from nmarmodels.tilting.quadrature import DivergenceError, Tilting
from nmarmodels.tilting.solution import TiltingSolution
from nmarmodels.tilting.tilted import Predictors

_MOST_TRIES = 100
_STEP = 0.5


@dataclass(frozen=True)
class Imputer:
    """Makes numbered imputations, each of which depends only on the seed and its number."""

    solution: TiltingSolution
    sample: Sample
    seed: int

    def outcomes(self, number: int) -> Floats:
        """Return the nonrespondents' outcomes, under newly drawn coefficients."""
        tilting, columns = self.solution.likelihood.tilting, self.solution.likelihood.columns
        absent = np.flatnonzero(~columns.responded)
        rng = np.random.default_rng([self.seed, number, 1])
        for theta in self._coefficients(number, rng):
            blocks = (columns.predictors(theta, absent[span]) for span in block_spans(len(absent)))
            with suppress(DivergenceError):
                draws = [draw(tilting, at, rng) for at in blocks]
                return tilting.scale.natural(np.concatenate(draws))
        raise NMARFitError(
            "The coefficients are so uncertain that their draws give no distribution for the "
            "nonrespondents. Hold the outcome's coefficient with fixed=, or simplify the model."
        )

    def _coefficients(self, number: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield a bootstrap replicate's theta if there is one, and then normal draws.

        The bootstrap comes first because the likelihood can be far from symmetric in the outcome's
        slope: normal draws reach a gamma's rate, where the tilted mean is infinite.
        """
        solution = self.solution
        if isinstance(self.sample, ClusterSample):
            weights = random_replicates(self.sample, 2, self.seed).replicate(number)
            if replicate := solution.estimator.solve(weights, solution.state):
                yield replicate.theta
        for _ in range(_MOST_TRIES):
            yield solution.theta + self._root @ rng.standard_normal(len(solution.theta))

    @cached_property
    def _root(self) -> Floats:
        """A root of theta's sandwich covariance: diag(std_errs) correlation^(1/2).

        The symmetric root does not depend on the signs of the eigenvectors.
        """
        influence = self.solution.influence(np.eye(len(self.solution.theta)))
        deviations = self.sample.deviations(influence)
        std_errs = np.linalg.norm(deviations, axis=1, keepdims=True)
        deviations /= np.where(std_errs > 0, std_errs, 1)
        eigenvalues, axes = np.linalg.eigh(deviations @ deviations.T)
        root: Floats = std_errs * (axes * np.sqrt(np.maximum(eigenvalues, 0))) @ axes.T
        return root


def draw(tilting: Tilting, at: Predictors, rng: np.random.Generator) -> Floats:
    """Draw each unit's standard outcome from its tilted distribution.

    A node of a randomly shifted lattice, picked by its mass, has that distribution to within the
    trapezoid rule's error.
    """
    middle = tilting.scale.family.link(tilting.tilt(at).centre)
    shifts, uniforms = rng.random((2, len(middle)))
    rule = tilting.covering_rule(at, middle, _STEP, shifts)
    picks = (np.cumsum(rule.mass, axis=0)[:-1] <= uniforms).sum(axis=0)
    draws: Floats = rule.nodes.y[picks, np.arange(len(picks))]
    return draws
