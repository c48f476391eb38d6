import mpmath
import numpy as np
import pytest
from scipy import special, stats
from statsmodels.genmod.families import links

import nmarmodels as nm
from nmarmodels.families import CLogLog, Logit, Probit, ResponseFamily, as_family
from tests.support import CASES, reference_model

# Each family's log w and log q, in forms that lose nothing at high precision.
EXACT = {
    "logit": (lambda e: -mpmath.log1p(mpmath.exp(-e)), lambda e: -mpmath.log1p(mpmath.exp(e))),
    "probit": (lambda e: mpmath.log(mpmath.ncdf(e)), lambda e: mpmath.log(mpmath.ncdf(-e))),
    "cloglog": (lambda e: mpmath.log(-mpmath.expm1(-mpmath.exp(e))), lambda e: -mpmath.exp(e)),
    "loglog": (lambda e: -mpmath.exp(-e), lambda e: mpmath.log(-mpmath.expm1(-mpmath.exp(-e)))),
}


class OwnLogit(ResponseFamily):
    def inverse(self, eta):
        return special.expit(eta)


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("eta", [-300, -120, -30, -6.5, -1, 0, 0.5, 3, 6.5, 30, 120, 300])
def test_log_terms_are_accurate_far_into_both_tails(name, eta):
    found = as_family(name).log_terms(np.array([float(eta)]))
    with mpmath.workdps(200):
        expected = [
            float(mpmath.diff(log, eta, order)) for order in range(3) for log in EXACT[name]
        ]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-8, atol=1e-180)


@pytest.mark.parametrize("name", EXACT)
def test_log_terms_stay_finite(name):
    assert np.isfinite(as_family(name).log_terms(np.array([-1e6, -800, 800, 1e6]))).all()


@pytest.mark.parametrize("family", [*EXACT, OwnLogit(), links.Cauchy()])
def test_link_undoes_inverse(family):
    family = as_family(family)
    for probability in (0.01, 0.4, 0.97):
        eta = np.array([family.link(probability)])
        assert family.inverse(eta)[0] == pytest.approx(probability, rel=1e-10)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (Logit(), stats.logistic),
        (Probit(), stats.norm),
        (CLogLog(), stats.gumbel_l),
        (OwnLogit(), stats.logistic),
    ],
)
def test_derivatives_are_those_of_the_distribution(family, law):
    eta = np.linspace(-4, 2, 13)
    np.testing.assert_allclose(family.inverse(eta), law.cdf(eta), rtol=1e-12)
    np.testing.assert_allclose(family.inverse_deriv(eta), law.pdf(eta), rtol=1e-8)
    slope = (law.pdf(eta + 1e-5) - law.pdf(eta - 1e-5)) / 2e-5
    np.testing.assert_allclose(family.inverse_deriv2(eta), slope, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "case"),
    [
        (OwnLogit(), "chisq_logit"),
        (OwnLogit, "chisq_logit"),
        (links.Logit(), "chisq_logit"),
        (links.Probit(), "chisq_probit"),
        (links.CDFLink(stats.norm), "chisq_probit"),
        (links.CLogLog(), "chisq_cloglog"),
        (CLogLog(), "chisq_cloglog"),
    ],
)
def test_every_way_to_give_a_family_reaches_the_reference(family, case):
    results = reference_model(case, family=family).fit()
    assert results.bse.to_dict() == pytest.approx(CASES[case]["derived"]["bse"], rel=1e-6)
    assert results.llf == pytest.approx(CASES[case]["derived"]["llf"], rel=1e-8)


@pytest.mark.parametrize("link", [links.Cauchy(), links.LogLog(), links.Log(), links.Identity()])
def test_other_links_give_probabilities_and_nearly_the_same_mean(link):
    results = reference_model("chisq_logit", family=link).fit()
    assert results.converged
    assert results.fittedvalues.between(0, 1).all()
    assert results.mean == pytest.approx(CASES["chisq_logit"]["r_nmar"]["mean"], abs=0.005)


@pytest.mark.parametrize("family", ["logistic", 3, object()])
def test_unknown_family_is_refused(family):
    with pytest.raises(nm.NMARInputError, match="family must be"):
        as_family(family)
