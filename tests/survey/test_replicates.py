"""Replicate weights for PSUs that stand for many identical ones."""

import numpy as np
import pytest

from nmarmodels.survey.replicates import Bootstrap, Jackknife
from nmarmodels.survey.samples import ClusterSample

STRATUM = np.array([0, 1, 2, 0, 1, 2, 0, 1, 3])
VALUES = np.array([1.0, 4, -2, 3, 0, 5, 8, 2, 6])


def sample_of(copies, stratum=STRATUM):
    copies = np.asarray(copies, dtype=float)
    return ClusterSample(copies, None, stratum, copies, np.full(4, 0.2), "average", 5)


@pytest.mark.parametrize("copies", [[1, 1, 3, 1, 2, 4, 5, 6, 2], [2] * 9, [1] * 9])
def test_copies_are_as_good_as_repeated_psus(copies):
    sample = sample_of(copies)
    repeated = sample_of(np.ones(sum(copies)), STRATUM.repeat(copies))
    expected = (repeated.deviations(VALUES.repeat(copies)[None]) ** 2).sum()
    assert (sample.deviations((VALUES * copies)[None]) ** 2).sum() == pytest.approx(expected)
    for scheme, error in [(Jackknife(sample), 1e-9), (Bootstrap(sample, 2000, 0), 0.1)]:
        count = len(scheme.combination.multipliers)
        weights = np.array([scheme.replicate(number) for number in range(count)])
        deviations = scheme.combination.deviations(weights @ VALUES[:, None], np.zeros(1))
        assert (deviations**2).sum() == pytest.approx(expected, rel=error)
        assert weights.min() >= 0
        assert weights.sum(axis=1) == pytest.approx(sum(copies))


def test_a_trillion_absent_units_are_counted_rather_than_drawn():
    copies = [1, 1, 1, 1, 1, 1, 1e12, 1, 1]
    assert Bootstrap(sample_of(copies), 2, 0).replicate(0).sum() == pytest.approx(sum(copies))
