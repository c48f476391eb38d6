"""Sums over long arrays, against the plain product."""

import numpy as np
import pytest

from nmarmodels.arrays import inner


@pytest.mark.parametrize("length", [0, 7, 1001, 16_000, 33_333])
@pytest.mark.parametrize(("n_left", "n_right"), [(0, 2), (1, 1), (3, 5), (5, 3), (9, 8)])
def test_inner_is_the_weighted_product(n_left, n_right, length):
    rng = np.random.default_rng(0)
    left, right, (weights,) = (rng.normal(size=(k, length)) for k in (n_left, n_right, 1))
    np.testing.assert_allclose(inner(left, right), np.einsum("in,jn->ij", left, right), atol=1e-9)
    expected = np.einsum("in,jn,n->ij", left, right, weights)
    np.testing.assert_allclose(inner(left, right, weights), expected, atol=1e-9)
    for square in (inner(right, right), inner(right, right, weights)):
        np.testing.assert_array_equal(square, square.T)
