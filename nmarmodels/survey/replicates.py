"""Replicate weights, made one replicate at a time so that they never fill the memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nmarmodels.arrays import Floats, Ints
from nmarmodels.exceptions import NMARInputError
from nmarmodels.survey.samples import ClusterSample, Combination, ReplicateSample, Sample


class Scheme(Protocol):
    """A numbered series of replicate weights."""

    @property
    def combination(self) -> Combination:
        """How the replicates become a variance."""

    def replicate(self, number: int) -> Floats:
        """Return one replicate's weights."""


@dataclass(frozen=True)
class Bootstrap:
    """The rescaled bootstrap of Rao, Wu and Yue: m - 1 draws from each stratum's m PSUs."""

    sample: ClusterSample
    count: int
    seed: int

    @cached_property
    def combination(self) -> Combination:
        """The replicates' sample variance, scaled up under the "average" rule."""
        multipliers = np.full(self.count, self._inflation / (self.count - 1))
        return Combination(multipliers, np.ones(self.count), random=True)

    @cached_property
    def _inflation(self) -> float:
        # Kept out of the weights, which a correction above 1 would make negative.
        return max(1.0, float(self.sample.corrections.max()))

    @cached_property
    def _draws(self) -> Ints:
        return np.maximum(np.rint(self.sample.sizes).astype(np.int64) - 1, 0)

    @cached_property
    def _members(self) -> list[Ints]:
        order = np.argsort(self.sample.stratum, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.sample.stratum))[:-1])

    @cached_property
    def _line(self) -> tuple[Floats, Floats]:
        """Each PSU's factor is the first of these, plus the second for each time it is drawn."""
        sample = self.sample
        spread = np.sqrt(sample.corrections / self._inflation)
        per_draw = np.where(self._draws > 0, sample.sizes / np.maximum(self._draws, 1), 2.0)
        return (1 - spread)[sample.stratum], (spread * per_draw)[sample.stratum] / sample.copies

    @cached_property
    def _is_simple(self) -> bool:
        return len(self._draws) == 1 and bool((self.sample.copies == 1).all())

    def replicate(self, number: int) -> Floats:
        """Return one replicate's weights, which depend only on the seed and the number."""
        # NumPy never changes RandomState's streams, so a saved seed keeps its meaning.
        random = np.random.RandomState(np.random.PCG64([self.seed, number]))
        copies = self.sample.copies
        if self._is_simple:
            picks = random.randint(len(copies), size=len(copies) - 1, dtype=np.int64)
            times = np.bincount(picks, minlength=len(copies))
        else:
            times = np.empty(len(copies), dtype=np.int64)
            for members, draws in zip(self._members, self._draws, strict=True):
                chances = copies[members] / copies[members].sum()
                # A lonely PSU is doubled or dropped, which centres it on the overall mean.
                times[members] = random.multinomial(draws, chances) if draws else random.randint(2)
        floor, per_draw = self._line
        return self.sample.weights * self.sample.to_units(floor + per_draw * times)


@dataclass(frozen=True)
class Jackknife:
    """Leave out one PSU at a time, and spread its weight over the rest of its stratum."""

    sample: ClusterSample

    @cached_property
    def _dropped(self) -> Ints:
        return np.flatnonzero(self.sample.corrections[self.sample.stratum] > 0)

    @cached_property
    def combination(self) -> Combination:
        """The multipliers (1 - f)(m - 1) / m."""
        sizes, copies = self.sample.sizes, self.sample.copies[self._dropped]
        by_stratum = self.sample.corrections * np.where(sizes > 1, 1 - 1 / sizes, 1.0)
        return Combination(by_stratum[self.sample.stratum[self._dropped]] * copies, copies)

    def replicate(self, number: int) -> Floats:
        """Return one replicate's weights."""
        sample, dropped = self.sample, self._dropped[number]
        stratum = sample.stratum[dropped]
        size = sample.sizes[stratum]
        factors = np.where(sample.stratum == stratum, size / (size - 1) if size > 1 else 1.0, 1.0)
        factors[dropped] *= 1 - 1 / sample.copies[dropped]
        return sample.weights * sample.to_units(factors)


def scheme_for(sample: Sample, cov_type: str, count: int, seed: int) -> Scheme:
    """Return the replicates that a covariance type means for this sample."""
    if isinstance(sample, ReplicateSample):
        if cov_type != "replicate":
            raise NMARInputError(
                f"A {cov_type} needs the strata and PSUs, which a ReplicateDesign does not have. "
                "Use cov_type='replicate', which refits at the supplied weights."
            )
        return sample
    if cov_type == "replicate":
        raise NMARInputError(
            "cov_type='replicate' needs replicate weights. Pass design=ReplicateDesign(...), "
            "or use cov_type='jackknife' or 'bootstrap'."
        )
    return Bootstrap(sample, count, seed) if cov_type == "bootstrap" else Jackknife(sample)
