"""Tables with known answers. The exit poll's proportions agree with R's NMAR at convergence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nmarmodels as nm
from tests.categorical.tables import PARTIES, exit_poll, interior, quietly

POLL = [0.5350199, 0.4189582, 0.0460219]
POLL_ODDS = [[0.2691175, 0, 4.4993455], [0.3765243, 0, 2.8347612]]


@pytest.mark.parametrize("method", ["newton", "em"])
def test_exit_poll(method):
    results = quietly(exit_poll().fit, method=method)
    assert results.converged
    assert results.at_boundary
    assert list(results.proportions.index) == PARTIES
    assert_allclose(results.proportions, POLL, atol=1e-7)
    assert_allclose(results.odds.loc[["male", "female"]], POLL_ODDS, rtol=2e-6)
    assert_allclose(results.completed.to_numpy().sum(), 4473, rtol=1e-13)


def test_newton_takes_few_steps_and_em_the_published_number():
    assert quietly(exit_poll().fit).mle_retvals["iterations"] <= 30
    assert quietly(exit_poll().fit, method="em", tol=1e-8).mle_retvals["iterations"] == 5481


def test_em_says_when_it_stops_short():
    with pytest.warns(nm.ConvergenceWarning, match="reached maxiter after 100 .* still 0.019"):
        results = quietly(exit_poll().fit, method="em", maxiter=100)
    assert not results.converged
    assert results.proportions["party_b"] == pytest.approx(0.438, abs=5e-4)
    assert results.proportions_se.isna().all()
    assert_allclose(results.completed.to_numpy().sum(), 4473, rtol=1e-13)


def test_two_levels_do_not_identify_three_categories():
    model = exit_poll("gender", "age")
    message = r"stratum age='20-29' \(and 3 other strata\): it has 2 instrument levels for 3 cat"
    with pytest.warns(nm.IdentificationWarning, match=message):
        results = model.fit()
    assert not results.identified
    assert not results.converged
    assert np.isnan(results.proportions_conf_int()).all(axis=None)
    with pytest.raises(nm.NMARFitError, match=message):
        model.fit(on_failure="raise")


@pytest.mark.parametrize("method", ["newton", "em"])
def test_interior_table(method):
    results = interior().fit(method=method)
    assert_allclose(results.proportions, [0.4116242, 0.5883758], atol=1e-7)
    assert_allclose(results.proportions_se, 0.0205274, atol=1e-7)
    assert_allclose(results.params, [0.0770833, 0.5395833], atol=2e-7)
    assert_allclose(results.respondent_proportions, 0.5)
    assert not results.warnings
