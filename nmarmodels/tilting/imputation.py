"""Proper multiple imputation: draw the coefficients, then the nonrespondents' outcomes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nmarmodels.arrays import Floats
from nmarmodels.exceptions import NMARFitError
from nmarmodels.survey.samples import Sample
from nmarmodels.tilting.atoms import patch_spans
from nmarmodels.tilting.fit import TiltingFit
from nmarmodels.tilting.tilted import Channels, DivergenceError, Tilting

_MOST_TRIES = 100
_STEP = 0.5


def imputations(fit: TiltingFit, sample: Sample, count: int, seed: int) -> Iterator[Floats]:
    """Yield the nonrespondents' outcomes, each time under newly drawn coefficients."""
    deviations = sample.deviations(fit.influence(np.eye(len(fit.theta))))
    # Factored as correlations, and by the one root that does not depend on the axes' signs.
    spreads = np.linalg.norm(deviations, axis=1)
    deviations /= np.where(spreads > 0, spreads, 1)[:, None]
    sizes, axes = np.linalg.eigh(deviations @ deviations.T)
    root = spreads[:, None] * (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    for number in range(count):
        yield _impute(fit, root, np.random.default_rng([seed, number]))


def _impute(fit: TiltingFit, root: Floats, rng: np.random.Generator) -> Floats:
    tilting, columns = fit.likelihood.tilting, fit.likelihood.columns
    absent = np.flatnonzero(~columns.responded)
    for _ in range(_MOST_TRIES):
        theta = fit.theta + root @ rng.standard_normal(len(root))
        patches = (columns.channels(theta, absent[span]) for span in patch_spans(len(absent)))
        try:
            return tilting.scale.natural(np.concatenate([draw(tilting, at, rng) for at in patches]))
        except DivergenceError:
            continue
    raise NMARFitError(
        "The coefficients are so uncertain that their draws give no distribution for the "
        "nonrespondents. Hold the outcome's coefficient with fixed=, or simplify the model."
    )


def draw(tilting: Tilting, at: Channels, rng: np.random.Generator) -> Floats:
    """Draw each unit's standard outcome from its tilted distribution.

    A node of a randomly shifted lattice, picked by its mass, has that distribution to within the
    trapezoid rule's error.
    """
    middle = tilting.scale.family.link(tilting.tilt(at).centre)
    shifts, chances = rng.random((2, len(middle)))
    weighed = tilting.cover(at, middle, _STEP, shifts)
    picks = (np.cumsum(weighed.mass, axis=0)[:-1] <= chances).sum(axis=0)
    return weighed.nodes.y[picks, np.arange(len(picks))]
