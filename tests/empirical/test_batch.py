"""Replicates solved together against the same replicates solved one by one."""

import numpy as np
import pytest

import nmarmodels as nm
from nmarmodels.base.results import fit_behind
from tests.support import central_difference, simulated
from tests.test_families import OwnLogit

DATA = simulated()


def together_and_apart(results, weights):
    estimator, start = fit_behind(results).estimator, fit_behind(results).solution.state
    fits = [estimator.solve(row, start) for row in weights]
    with np.errstate(all="ignore"):
        together = estimator.solve_many(weights, start)
    return together, [fit and [*fit.state, *fit.params, *fit.headline().value] for fit in fits]


@pytest.mark.parametrize("fixed", [None, {"y": 0.3}])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "probit"},
        {"family": OwnLogit()},
        {"auxiliary_means": {"x": 0.0}, "n_total": 600},
        {"design": nm.SurveyDesign("w", "stratum", "psu")},
    ],
)
def test_a_batch_gives_the_single_fits(options, fixed):
    results = nm.NMARModel.from_formula("y ~ x + z + g | z", DATA, **options).fit(fixed=fixed)
    weights = fit_behind(results).solution.weights * np.random.default_rng(0).poisson(
        1, (6, len(DATA))
    )
    np.testing.assert_allclose(*together_and_apart(results, weights), atol=1e-8)


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_a_batchs_hessian_is_the_derivative_of_its_gradient(family):
    fitted = fit_behind(nm.NMARModel.from_formula("y ~ x + z | z", DATA, family=family).fit())
    own, theta = fitted.solution.weights, fitted.solution.state.copy()
    batch = fitted.estimator._batch(own * np.random.default_rng(0).poisson(1, (2, len(own))))
    theta[len(fitted.solution.beta)] -= 0.3

    def sums(at):
        return batch.derivatives(np.array([theta, at]), np.array([1]), True, np.float64)

    expected = central_difference(lambda at: sums(at).gradient[0], theta)
    np.testing.assert_allclose(sums(theta).hessian[0, :, :-1], expected, atol=1e-7)


def test_a_batch_leaves_doubtful_replicates_to_the_full_solver():
    results = nm.NMARModel.from_formula("y ~ x + g | g", DATA).fit()
    is_c, is_missing = DATA["g"] == "c", DATA["y"].isna()
    # As it is; at the boundary; with a category lost; with no nonrespondent; with no respondent.
    weights = np.array(
        [is_c | ~is_c, ~(is_c & is_missing), ~is_c, ~is_missing, is_missing], dtype=float
    )
    together, _ = together_and_apart(results, weights)
    assert np.isnan(together).any(axis=1).tolist() == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("formula", "n_total"),
    [
        ("y ~ x + z | z", 10**4),
        ("I(1e-60 * y) ~ x + z | z", None),
        ("I(1e60 * y) ~ x + z | z", None),
        ("I(1e4 + y) ~ x + z | z", None),
    ],
)
def test_a_batch_is_as_exact_at_any_scale(formula, n_total):
    known = {"auxiliary_means": {"x": 0.0, "z": 0.0}, "n_total": n_total} if n_total else {}
    results = nm.NMARModel.from_formula(formula, DATA.dropna() if n_total else DATA, **known).fit()
    own = fit_behind(results).solution.weights
    weights = own * np.random.default_rng(0).gamma(4, 0.25, (16, len(own)))
    together, apart = together_and_apart(results, weights)
    np.testing.assert_allclose(together[:, -1], np.array(apart)[:, -1], 0, 1e-7 * results.mean_se)


def test_a_batch_keeps_a_coefficient_that_was_fixed_after_the_fit():
    fitted = fit_behind(nm.NMARModel.from_formula("y ~ x + z | z", DATA).fit())
    estimator, own = fitted.estimator.fixing({1: 0.1}), fitted.solution.weights
    weights = own * np.random.default_rng(0).poisson(1, (6, len(own)))
    together = estimator.solve_many(weights, estimator.solve(own, None).state)
    apart = [estimator.solve(row, None).headline().value[0] for row in weights]
    np.testing.assert_allclose(together[:, -1], apart, rtol=0, atol=1e-8)
