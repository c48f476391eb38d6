"""A design resolved into arrays, and the linearised variance under it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nmarmodels.arrays import Array, Floats, Ints, Mask, blocks, inner, sum_by
from nmarmodels.survey.calibration import Calibration


@dataclass(frozen=True)
class Combination:
    """How replicate estimates become a variance.

    Attributes
    ----------
    multipliers : ndarray
        The factor on each replicate's squared deviation.
    copies : ndarray
        How many identical replicates each stands for, in their mean.
    mse : bool
        Centre on the full-sample estimate instead of on that mean.
    random : bool
        The replicates are independent draws, so one degree of freedom goes to their mean.
    """

    multipliers: Floats
    copies: Floats
    mse: bool = False
    random: bool = False

    def deviations(self, draws: Floats, estimate: Floats) -> Floats:
        """Return a matrix whose product with its transpose is the covariance.

        `draws` has a row for each replicate r. Over the rows that are usable (finite, and with a
        positive multiplier)::

            covariance = inflation * sum_r multipliers[r] (draws[r] - centre) (draws[r] - centre)'
            centre     = estimate if mse, else sum_r copies[r] draws[r] / sum_r copies[r]

        The inflation makes up for failed replicates, and is 1 if there are none::

            inflation = (wanted - 1) / (usable - 1)                    if random, by their counts
                      = sum of all multipliers / sum of usable ones    otherwise
        """
        usable = np.isfinite(draws).all(axis=1) & (self.multipliers > 0)
        wanted = np.count_nonzero(self.multipliers)
        if not wanted:
            return np.zeros((len(estimate), 1))
        if usable.sum() < min(2, wanted):
            return np.full((len(estimate), 1), np.nan)
        if self.random:
            inflation = (wanted - 1) / (usable.sum() - 1)
        else:
            inflation = self.multipliers.sum() / self.multipliers[usable].sum()
        kept = draws[usable]
        centre = estimate if self.mse else np.average(kept, axis=0, weights=self.copies[usable])
        deviations: Floats = (kept - centre).T * np.sqrt(inflation * self.multipliers[usable])
        return deviations


@dataclass(frozen=True)
class ClusterSample:
    """Units within primary sampling units (PSUs) within strata.

    Attributes
    ----------
    weights : ndarray
        Each unit's whole weight. A unit that stands for several people has the sum of theirs.
    psu : ndarray or None
        Each unit's PSU. None means that unit i is PSU i. PSUs without units are those outside
        the domain, and nonrespondents who are absent from the data.
    stratum, copies : ndarray
        Each PSU's stratum, and the number of identical PSUs that it stands for.
    fractions : ndarray
        Each stratum's sampling fraction.
    lonely_psu : str
        The rule for strata with one PSU.
    df : float
        Degrees of freedom; infinite without a design.
    """

    weights: Floats
    psu: Ints | None
    stratum: Ints
    copies: Floats
    fractions: Floats
    lonely_psu: str
    df: float

    @cached_property
    def sizes(self) -> Floats:
        """The number of PSUs in each stratum."""
        sizes: Floats = sum_by(self.copies[None], self.stratum, len(self.fractions))[0]
        return sizes

    @cached_property
    def occupied(self) -> Mask:
        """The strata that have units. The others lie outside the domain."""
        if len(self.fractions) == 1:
            return np.ones(1, dtype=bool)
        return np.bincount(self.to_units(self.stratum), minlength=len(self.fractions)) > 0

    @cached_property
    def lonely(self) -> Mask:
        """The occupied strata with one PSU that were not sampled in full."""
        return (self.sizes <= 1) & (self.fractions < 1) & self.occupied

    @cached_property
    def corrections(self) -> Floats:
        """Each stratum's finite-population correction, under the rule for lonely PSUs.

        It is 1 - fractions in an occupied stratum, and 0 elsewhere. In a lonely one it is 0 too,
        unless the rule is "adjust". Under "average" all are multiplied by the number of occupied
        strata over the number of those that are not lonely.
        """
        corrections: Floats = (1 - self.fractions) * self.occupied
        if self.lonely_psu != "adjust":
            corrections[self.lonely] = 0
        if self.lonely_psu == "average":
            corrections *= self.occupied.sum() / np.count_nonzero(self.occupied & ~self.lonely)
        return corrections

    @cached_property
    def factors(self) -> Floats:
        """What multiplies each stratum's sum of squares, as `deviations` defines it."""
        factors: Floats = (
            self.corrections * self.sizes / np.where(self.sizes > 1, self.sizes - 1, 1)
        )
        return factors

    def with_replacement(self) -> ClusterSample:
        """Return the design in which no stratum's variance is cut for being sampled in full."""
        if not self.fractions.any() and not (self.lonely_psu == "certainty" and self.lonely.any()):
            return self
        return replace(self, fractions=np.zeros_like(self.fractions), lonely_psu="adjust")

    @property
    def unit_fractions(self) -> Floats:
        """The share of the population that the stages together take, where each unit is."""
        is_certain = self.lonely & (self.lonely_psu == "certainty")
        return self.to_units(np.where(is_certain, 1.0, self.fractions)[self.stratum])

    def to_units(self, by_psu: Array) -> Array:
        """Give each unit its PSU's value."""
        return by_psu[: len(self.weights)] if self.psu is None else by_psu[self.psu]

    def _by_psu(self, values: Floats) -> Floats:
        if self.psu is not None:
            return sum_by(values, self.psu, len(self.copies))
        if len(self.copies) == len(self.weights):
            return values
        totals = np.zeros((len(values), len(self.copies)))
        totals[:, : len(self.weights)] = values
        return totals

    def copies_at(self, weights: Floats) -> Floats:
        """Return how many times each PSU stands in a bootstrap replicate with these weights.

        With `before` and `after` the totals of the sample's and the replicate's weights by PSU::

            copies[i] = self.copies[i] after[i] / before[i]

        The PSUs without units share what that leaves of their stratum's size.
        """
        after, before = self._by_psu(np.array([weights, self.weights]))
        is_empty = before == 0
        copies = self.copies * after / np.where(is_empty, 1, before)
        # PSUs without units are all alike, so they may share their stratum's remaining draws.
        drawn, empty = sum_by(
            np.array([copies, self.copies * is_empty]), self.stratum, len(self.sizes)
        )
        factors = np.maximum(self.sizes - drawn, 0) / np.where(empty > 0, empty, 1)
        copies = np.where(is_empty, self.copies * factors[self.stratum], copies)
        positive: Floats = np.maximum(copies, 1e-300)
        return positive

    def covariance(self, influence: Floats) -> Floats:
        """Return the linearised covariance, without the memory that `deviations` takes."""
        total: Floats = np.zeros((len(influence), len(influence)))
        for part in self._deviations(influence, self.copies):
            total += inner(part, part)
        return total

    def deviations(self, influence: Floats, copies: Floats | None = None) -> Floats:
        """Return a matrix whose product with its transpose is the linearised covariance.

        With totals[i] the sum of the influence over PSU i, and h its stratum::

            covariance = sum_i factors[h] copies[i] centred[i] centred[i]'
            centred[i] = totals[i] / copies[i] - centres[h]
            centres[h] = (sum of the totals in h) / sizes[h]
            factors[h] = corrections[h] sizes[h] / (sizes[h] - 1)

        With one copy of each PSU, a stratum of m PSUs with totals U so adds the usual
        (1 - f) m / (m - 1) sum (U - mean U) (U - mean U)'. A lonely stratum is centred on the mean
        of all PSUs instead, and its factor is its correction alone.

        `copies` are those of a replicate, if the influence is on that replicate's estimate.
        """
        return np.hstack([*self._deviations(influence, self.copies if copies is None else copies)])

    def _deviations(self, influence: Floats, copies: Floats) -> Iterator[Floats]:
        totals = self._by_psu(influence)
        stratum_totals = sum_by(totals, self.stratum, len(self.sizes))
        centres = stratum_totals / self.sizes
        centres[:, self.lonely] = stratum_totals.sum(axis=1, keepdims=True) / self.sizes.sum()

        roots, are_single = np.sqrt(self.factors), bool((copies == 1).all())
        for span in blocks(len(copies)):
            own = self.stratum[span] if len(self.sizes) > 1 else slice(None)
            each = totals[:, span] if are_single else totals[:, span] / copies[span]
            centred = each - centres[:, own]
            centred *= roots[own] if are_single else roots[own] * np.sqrt(copies[span])
            yield centred


@dataclass(frozen=True)
class ReplicateSample:
    """Units with supplied replicate weights, a row of `replicates` for each replicate."""

    weights: Floats
    replicates: Floats
    combination: Combination
    df: float

    def covariance(self, influence: Floats) -> Floats:
        """Return the linearised covariance."""
        deviations = self.deviations(influence)
        return deviations @ deviations.T

    def deviations(self, influence: Floats) -> Floats:
        """Return a matrix whose product with its transpose is the linearised covariance.

        No replicate is refitted. To first order, and but for a constant that the centring
        removes, replicate r's estimate is a sum over the units i::

            draws[r] = sum_i influence[i] replicates[r, i] / weights[i]

        At the full-sample weights that is sum_i influence[i].
        """
        draws = self.replicates @ (influence / self.weights).T
        return self.combination.deviations(draws, influence.sum(axis=1))

    def with_replacement(self) -> ReplicateSample:
        """Return the design itself, since any fpc in its replicates cannot be taken out."""
        return self

    def replicate(self, number: int) -> Floats:
        """Return one replicate's weights."""
        weights: Floats = self.replicates[number]
        return weights


@dataclass(frozen=True)
class StagedSample(ClusterSample):
    """A sample with a second stage, or with calibrated weights, or both.

    Those concern every row of the design, inside the domain or not. The inherited fields are the
    first stage of the units alone.

    Attributes
    ----------
    rows : ndarray or None
        Each unit's row. None means that they are the same.
    first, second : ClusterSample
        The rows' stages. The second's strata are the PSUs. With f1 and f2 the stages' sampling
        fractions, its `fractions` are 1 - f1 (1 - f2), so that it adds
        f1 (1 - f2) m / (m - 1) sum (U - mean U) (U - mean U)' for a PSU of m second-stage units.
    """

    rows: Ints | None
    first: ClusterSample
    second: ClusterSample | None
    calibration: Calibration | None

    @property
    def sources(self) -> list[ClusterSample]:
        """The stages."""
        return [self.first, self.second] if self.second else [self.first]

    def _of_units(self, by_row: Floats) -> Floats:
        return by_row if self.rows is None else by_row[self.rows]

    @property
    def unit_fractions(self) -> Floats:
        """The share of the population that the stages together take, which is f1 f2."""
        rest = (
            1 - self.second.to_units(self.second.fractions[self.second.stratum])
            if self.second
            else 0
        )
        return self._of_units(self.first.unit_fractions - rest)

    def with_replacement(self) -> StagedSample:
        """Return the design without any fpc, in which the first stage has all the variance."""
        if (first := self.first.with_replacement()) is self.first:
            return self
        return replace(
            self, fractions=first.fractions, lonely_psu="adjust", first=first, second=None
        )

    def _deviations(self, influence: Floats, copies: Floats) -> Iterator[Floats]:
        by_row = influence
        if self.rows is not None:
            by_row = np.zeros((len(influence), len(self.first.weights)))
            by_row[:, self.rows] = influence
        if self.calibration:
            by_row = self.calibration.residuals(by_row, self.first.weights)
        for stage in self.sources:
            yield stage.deviations(by_row)

    def assemble(self, by_source: Sequence[Floats]) -> Floats:
        """Return the units' weights in a replicate, given the stages', and calibrate them again."""
        factors = np.prod([each / self.first.weights for each in by_source], axis=0)
        if self.calibration:
            factors *= self.calibration.raking(factors * self.first.weights)
        return self.weights * self._of_units(factors)


@dataclass(frozen=True)
class JoinedSample:
    """Respondents alone, joined to an independent sample of the whole population.

    The nonrespondents are the population less the respondents. So the units are the respondents,
    then their copies with the weights negated, and then the reference's rows. Both of the latter
    lack the outcome, and every model then sees an ordinary sample with the right totals.

    Attributes
    ----------
    reference : Sample or None
        None for a population's own counts, which have no variance.
    size : {"estimated", "given", "unknown"}
        Whether the reference's weights estimate the population's size, or are scaled to one. An
        unknown one is taken to be so large that the respondents are a negligible part of it.
    """

    weights: Floats
    own: Sample
    reference: Sample | None
    size: str
    df: float

    @property
    def sources(self) -> list[Sample]:
        """The samples that vary."""
        return [self.own, self.reference] if self.reference else [self.own]

    @property
    def n_own(self) -> int:
        """The number of respondents."""
        return len(self.own.weights)

    def covariance(self, influence: Floats) -> Floats:
        """Return the linearised covariance, which is the sum of the two samples'."""
        total: Floats = np.sum(
            [each.covariance(u) for each, u in self._by_source(influence)], axis=0
        )
        return total

    def deviations(self, influence: Floats) -> Floats:
        """Return a matrix whose product with its transpose is the linearised covariance."""
        return np.hstack([each.deviations(u) for each, u in self._by_source(influence)])

    def _by_source(self, influence: Floats) -> Iterator[tuple[Sample, Floats]]:
        own, copies, rest = np.split(influence, [self.n_own, 2 * self.n_own], axis=1)
        yield self.own, own + copies
        if self.reference:
            if self.size != "estimated":
                rest = rest - np.outer(
                    rest.sum(axis=1), self.reference.weights / self.reference.weights.sum()
                )
            yield self.reference, rest

    def with_replacement(self) -> JoinedSample:
        """Return the design in which the respondents' variance has no fpc."""
        own = self.own.with_replacement()
        return self if own is self.own else replace(self, own=own)

    def assemble(self, by_source: Sequence[Floats]) -> Floats:
        """Return the units' weights in a replicate, given the two samples'."""
        rest = self.weights[2 * self.n_own :]
        if self.reference:
            rest = by_source[1] * (
                1 if self.size == "estimated" else rest.sum() / by_source[1].sum()
            )
        return np.concatenate([by_source[0], -by_source[0], rest])


Sample: TypeAlias = ClusterSample | ReplicateSample | JoinedSample


def is_compound(sample: Sample) -> bool:
    """Whether the variance is more than that of one stage, or of one set of replicates."""
    return isinstance(sample, StagedSample | JoinedSample)
