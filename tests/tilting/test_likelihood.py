import numpy as np
import pytest
from numpy.testing import assert_allclose

import nmarmodels as nm
from nmarmodels.families import CLogLog, Logit, Probit, ResponseFamily
from nmarmodels.tilting.model import TiltingModel
from nmarmodels.tilting.quadrature import Tilting
from nmarmodels.tilting.scale import Scale
from nmarmodels.tilting.tilted import Predictors
from tests.support import central_difference, rejected_anyway
from tests.tilting.samples import FORMULA, LOGIT, OTHER_LINKS, Population

every_model = pytest.mark.parametrize("population", LOGIT + OTHER_LINKS, ids=str)


def flat(tilted):
    parts = [tilted.log_odds, tilted.centre, tilted.variance, tilted.mean, *tilted.gradient]
    parts += [*tilted.hessian, *tilted.mean_gradient, *tilted.information()]
    return np.array(np.broadcast_arrays(*parts))


@rejected_anyway
def test_schools_match_the_reference():
    res = TiltingModel.from_formula("reported ~ meals + ell", nm.datasets.load_schools()).fit()
    found = [res.mean, res.llf, *res.params[["response:Intercept", "response:reported"]]]
    assert_allclose(found, [665.2935, -24762.479, -4.66120, 0.00777088], rtol=1e-6)
    assert_allclose(res.params["outcome:sigma"], 66.8400, rtol=1e-6)
    assert res.converged
    # Their scores are not quite linear in these two, which the J test sees.
    assert res.rejected


@every_model
def test_likelihood_is_that_of_scipys_densities_on_a_fine_grid(population):
    data = population.sample(80)
    model = population.model(data, weights="w")
    assert_allclose(
        model.loglikeobs(population.params), data["w"] * population.loglike(data), atol=1e-8
    )


@every_model
def test_derivatives_match_finite_differences(population):
    model, at = population.model(population.sample(80), weights="w"), population.params
    assert_allclose(model.score_obs(at), central_difference(model.loglikeobs, at), atol=1e-6)
    assert_allclose(model.score(at), model.score_obs(at).sum(axis=0), atol=1e-9)
    assert_allclose(model.hessian(at), central_difference(model.score, at), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "eta", "spread", "slope"),
    [
        ("normal", 0.3, 0.7, 1.5),
        ("normal", -2.0, 2.0, -3.0),
        ("lognormal", 0.3, 1.4, -0.8),
        ("bernoulli", 0.3, 1.0, -2.0),
        ("poisson", -3.0, 1.0, -1.0),
        ("poisson", 3.0, 1.0, 1.5),
        ("poisson", 9.0, 1.0, 0.01),
        ("gamma", 0.3, 0.15, 2.0),
        ("gamma", 0.0, 2.0, -0.7),
        ("gamma", 0.3, 200.0, 5.0),
        ("exponential", 0.0, 1.0, -0.3),
    ],
)
def test_closed_forms_match_quadrature(name, eta, spread, slope):
    tilting = Tilting(Scale(name, 0.5, 1.2), Logit())
    at = Predictors(eta + np.linspace(-1, 0.8, 5), spread, np.linspace(1, -1, 5), slope)
    exact, summed = tilting.closed_form(at), tilting.quadrature(at)

    if name == "exponential":
        assert_allclose(summed.log_odds, exact.log_odds, rtol=1e-8)
        assert_allclose(summed.mean, exact.mean, rtol=1e-8)
    else:
        assert_allclose(flat(summed), flat(exact), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("population", "finite", "infinite"),
    [
        (Population("normal", "probit"), 0.9 / 0.8, 1 / 0.8 + 1e-9),
        (Population("normal", "probit"), -0.9 / 0.8, -1.01 / 0.8),
        (Population("gamma"), -0.2, -3.0),
        (Population("gamma", "cloglog"), -0.2, -3.0),
        (Population("gamma", "probit"), 0.0, -1e-3),
        (Population("poisson", "probit"), 0.0, -1e-3),
    ],
    ids=str,
)
def test_likelihood_is_zero_where_the_expected_odds_are_infinite(population, finite, infinite):
    model, params = population.model(population.sample(80)), population.params
    params[-2] = finite
    assert np.isfinite(model.loglike(params))
    params[-2] = infinite
    assert model.loglike(params) == -np.inf
    assert np.isnan(model.score(params)).all()


def test_a_negative_sigma_has_no_likelihood():
    population = Population()
    params = population.params * np.where(np.arange(8) == 4, -1, 1)
    assert population.model(population.sample(80)).loglike(params) == -np.inf


def test_a_users_family_with_only_an_inverse_gives_the_closed_forms_fit():
    class Logistic(ResponseFamily):
        def inverse(self, eta):
            return 1 / (1 + np.exp(-eta))

    data = Population().sample(300)
    own, exact = (
        TiltingModel.from_formula(FORMULA, data, family=f).fit() for f in (Logistic, "logit")
    )
    assert_allclose([own.mean, own.mean_se], [exact.mean, exact.mean_se], rtol=1e-6)


@pytest.mark.parametrize("name", ["normal", "lognormal"])
@pytest.mark.parametrize("link", [Probit(), CLogLog()], ids=repr)
def test_interpolation_matches_quadrature_unit_by_unit(name, link):
    tilting = Tilting(Scale(name, 0.5, 1.2), link)
    eta, offset = np.random.default_rng(0).normal(size=(2, 300))
    at = Predictors(eta, 0.7, offset, -0.8)
    assert_allclose(
        flat(tilting.series(at).tilted(at, tilting.scale)),
        flat(tilting.quadrature(at)),
        rtol=1e-7,
        atol=1e-8,
    )
    (log_odds, gradient), exact = tilting.series(at).log_odds(at), tilting.quadrature(at)
    assert_allclose([log_odds, *gradient], [exact.log_odds, *exact.gradient], rtol=1e-7, atol=1e-8)
