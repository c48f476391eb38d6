"""Refit a model at replicate weights, and keep what is needed to reuse the solutions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from nmarmodels.arrays import Floats, Mask
from nmarmodels.exceptions import NMARFitError, NMARInputError
from nmarmodels.inference.parallel import check_options, run_tasks
from nmarmodels.inference.protocol import Estimator, Solution
from nmarmodels.limits import MOST_REPLICATES, require_room
from nmarmodels.notes import Note, counted, listing, quote, require_count
from nmarmodels.numerics.progress import tracked
from nmarmodels.survey.compound import scheme_for
from nmarmodels.survey.replicates import Scheme
from nmarmodels.survey.samples import Combination, Sample

RESAMPLED = ("bootstrap", "jackknife", "replicate")
_TOLERATED_FAILURES = 0.05
# Replicates are fitted so many at a time, or fewer if their weights would pass so many numbers.
# The larger batch is the faster, but few replicates must still make enough tasks to share out.
_BATCH, _LARGE_BATCH, _BATCH_VALUES = 16, 32, 2_000_000


@dataclass(frozen=True)
class Resampling:
    """Which replicates to fit, and how to run them."""

    cov_type: str
    nrep: int = 500
    seed: int = 0
    n_jobs: int | None = 1
    progress: bool | str = "auto"

    @classmethod
    def of(cls, cov_type: str, options: Mapping[str, object]) -> Resampling | None:
        """Check the ``cov_kwds`` of a covariance type. Return None if it does not resample."""
        allowed = ["n_jobs", "progress"] if cov_type in RESAMPLED else []
        allowed += ["nrep", "rng"] if cov_type == "bootstrap" else []
        if unknown := [name for name in options if name not in allowed]:
            raise NMARInputError(
                f"cov_type={cov_type!r} takes {listing(allowed) or 'nothing'} in cov_kwds, "
                f"not {listing(unknown)}. Strata and clusters belong in design=SurveyDesign(...)."
            )
        if not allowed:
            return None
        return cls(
            cov_type,
            require_count("nrep", options.get("nrep", cls.nrep), 2, MOST_REPLICATES),
            draw_seed(options.get("rng")) if cov_type == "bootstrap" else 0,
            *check_options(
                options.get("n_jobs", cls.n_jobs), options.get("progress", cls.progress)
            ),
        )

    def scheme(self, sample: Sample) -> Scheme:
        """Return the replicate weights for a sample."""
        return scheme_for(sample, self.cov_type, self.nrep, self.seed)


def draw_seed(rng: object) -> int:
    """Return one number, from which every replicate's own random stream is derived."""
    if isinstance(rng, np.random.RandomState):
        return int(rng.randint(2**63, dtype=np.uint64))
    try:
        # NumPy itself checks what may serve as a seed.
        generator = np.random.default_rng(rng)  # type: ignore[arg-type]
        return int(generator.integers(2**63))
    except (TypeError, ValueError) as error:
        raise NMARInputError(
            f"rng must be None, a seed such as 1, or a NumPy Generator, not {quote(rng)}."
        ) from error


@dataclass(frozen=True)
class Replicates:
    """The solutions of a resampling run, a row for each replicate. A failed one is all NaN.

    A coefficient that diverged in a replicate is infinite in `params`.
    """

    resampling: Resampling
    combination: Combination
    states: Floats
    params: Floats
    headline: Floats

    @property
    def succeeded(self) -> Mask:
        """The replicates that reached a checked maximum."""
        return ~np.isnan(self.states[:, 0])

    def solutions(self, estimator: Estimator, sample: Sample) -> Iterator[tuple[int, Solution]]:
        """Rebuild the successful solutions one by one, without solving again."""
        scheme = self.resampling.scheme(sample)
        numbers = np.flatnonzero(self.succeeded).tolist()
        is_shown = self.resampling.progress is not False
        for number in tracked(numbers, len(numbers), "replicates") if is_shown else numbers:
            yield number, estimator.restore(scheme.replicate(number), self.states[number])

    def notes(self, diverging: Mask) -> list[Note]:
        """Report failed replicates, and those in which further coefficients diverge."""
        total = len(self.states)
        failed = total - int(self.succeeded.sum())
        at_boundary = int(np.isinf(self.params[:, ~diverging]).any(axis=1).sum())
        notes = []
        if failed:
            text = f"{failed:,} of {counted(total, 'replicate')} failed or lost a category. "
            if total - failed < 2:
                text += "Too few are left for any standard error."
            else:
                text += "The variance is rescaled to the rest."
            remedy = (
                " Those that fail are usually the most extreme, so the standard errors may be too "
                "small. Merge rare categories and small strata, or simplify the model."
            )
            notes.append(_warning_or_remark(failed / total, text, remedy))
        if at_boundary:
            text = (
                f"In {at_boundary:,} of {counted(total, 'replicate')} a coefficient ran off to "
                "infinity. They count for everything but the coefficients' standard errors."
            )
            is_bootstrap = self.resampling.cov_type == "bootstrap"
            instead = "Read the percentile intervals" if is_bootstrap else "Simplify the model"
            remedy = f" Those are then too small. {instead}."
            notes.append(_warning_or_remark(at_boundary / total, text, remedy))
        return notes


def _warning_or_remark(share: float, text: str, remedy: str) -> Note:
    return Note("inference", text + remedy) if share > _TOLERATED_FAILURES else Note("remark", text)


def resample(
    estimator: Estimator, solution: Solution, sample: Sample, resampling: Resampling
) -> Replicates:
    """Refit at each replicate's weights, starting from the full-sample solution."""
    scheme = resampling.scheme(sample)
    count = len(scheme.combination.multipliers)
    widths = np.cumsum([len(solution.state), len(solution.params), len(solution.headline().value)])
    if resampling.cov_type == "bootstrap":
        require_room("The bootstrap", count, int(widths[-1]), "Lower nrep.")
    # Batches depend on the data alone, so that the rounding does not depend on the workers.
    most = _LARGE_BATCH if count >= 10 * _LARGE_BATCH else _BATCH
    n_units = len(sample.weights)
    size = int(np.clip(_BATCH_VALUES // n_units, 1, most))
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    task = partial(_refit_batch, estimator, scheme, solution.state, n_units, widths[-1], batches)
    options = (resampling.n_jobs, resampling.progress, resampling.cov_type)
    table = np.vstack(
        [np.empty((0, widths[-1])), *run_tasks(task, len(batches), *options, total=count)]
    )
    return Replicates(resampling, scheme.combination, *np.split(table, widths[:-1], axis=1))


def _refit_batch(
    estimator: Estimator,
    scheme: Scheme,
    start: Floats,
    n_units: int,
    width: int,
    batches: list[range],
    which: int,
) -> Floats:
    # Unlike a list, this never has the batch's weights in memory twice.
    numbers = batches[which]
    weights = np.fromiter(map(scheme.replicate, numbers), np.dtype((float, n_units)), len(numbers))
    rows = None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        rows = estimator.solve_many(weights, start)
    rows = np.full((len(weights), width), np.nan) if rows is None else rows
    for index in np.flatnonzero(np.isnan(rows).any(axis=1)):
        row = _refit(estimator, weights[index], start)
        rows[index] = np.nan if row is None else row
    return rows


def _refit(estimator: Estimator, weights: Floats, start: Floats) -> Floats | None:
    try:
        with np.errstate(all="ignore"):
            solution = estimator.solve(weights, start)
            if solution is None:
                return None
            headline, params = solution.headline().value, solution.limiting_params
            if not np.isfinite(headline).all() and not solution.no_distribution:
                return None
    except (np.linalg.LinAlgError, ArithmeticError, NMARFitError):
        return None
    return np.concatenate([solution.state, params, headline])
