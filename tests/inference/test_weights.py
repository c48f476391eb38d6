import numpy as np
import pytest
from scipy import stats

from nmarmodels.inference.weights import tail_shape, trim


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.0])
def test_tail_shape_recovers_a_pareto_tail(shape):
    values = stats.genpareto(shape).ppf((np.arange(200_000) + 0.5) / 200_000)
    assert tail_shape(values) == pytest.approx(shape, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_trimming_is_the_limit_of_capping_and_rescaling(seed):
    masses = expected = np.random.default_rng(seed).lognormal(size=50)
    cap = 1.3 * masses.mean()
    for _ in range(2000):
        expected = np.minimum(expected, cap)
        expected *= masses.sum() / expected.sum()
    np.testing.assert_allclose(trim(masses, np.full(50, cap)), expected)
