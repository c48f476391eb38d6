"""Variances of weighted means and totals, against R's survey package (see reference/survey.R)."""

import json

import numpy as np
import pytest

import nmarmodels as nm
from nmarmodels.inputs.sampling import resolve
from nmarmodels.survey.replicates import Bootstrap, Jackknife
from tests.support import REFERENCE, read

FROZEN = json.loads((REFERENCE / "survey.json").read_text())
DATA = read("survey.csv")


def resolved(design, rows="stratum > 0", domain="stratum > 0"):
    data = DATA.query(rows)
    found = resolve(design, data, data.eval(domain).to_numpy(), None)
    return found, data[["x", "y"]].to_numpy()[found.kept].T


def frozen_design(name):
    case = FROZEN["designs"][name]
    found, values = resolved(nm.SurveyDesign(**case["design"]), case["rows"], case["domain"])
    return case, found.sample, values


def linearised(sample, influence):
    deviations = sample.deviations(influence)
    return (deviations @ deviations.T).ravel()


def replicated(scheme, statistic, weights):
    count = len(scheme.combination.multipliers)
    draws = np.array([statistic(scheme.replicate(number)) for number in range(count)])
    deviations = scheme.combination.deviations(draws, statistic(weights))
    return (deviations @ deviations.T).ravel()


def influence_on_mean(values, weights):
    shares = weights / weights.sum()
    return (values - (values @ shares)[:, None]) * shares


@pytest.mark.parametrize("name", FROZEN["designs"])
def test_linearised_variance_and_degrees_of_freedom(name):
    case, sample, values = frozen_design(name)
    assert sample.df == case["df"]
    on_mean = influence_on_mean(values, sample.weights)
    assert linearised(sample, on_mean) == pytest.approx(case["mean"], rel=1e-9)
    if "total" in case:
        assert linearised(sample, values * sample.weights) == pytest.approx(case["total"], rel=1e-9)


@pytest.mark.parametrize("name", [name for name in FROZEN["designs"] if "adjust" not in name])
def test_the_jackknife_of_a_total_is_its_linearised_variance(name):
    case, sample, values = frozen_design(name)
    found = replicated(Jackknife(sample), values.dot, sample.weights)
    assert found == pytest.approx(case["total"], rel=1e-9)


@pytest.mark.parametrize("name", FROZEN["designs"])
def test_the_bootstrap_has_the_linearised_variance(name):
    case, sample, values = frozen_design(name)
    if "total" not in case:
        values = influence_on_mean(values, sample.weights) / sample.weights
    count = 2000
    found = replicated(Bootstrap(sample, count, 0), values.dot, sample.weights)
    expected = case.get("total", case["mean"])
    assert found[::3] == pytest.approx(expected[::3], rel=4 * np.sqrt(2 / count))


def test_adjust_centres_a_total_on_the_mean_of_all_psus_by_every_method():
    _, sample, values = frozen_design("adjust")
    totals = (DATA.y * DATA.w).groupby([DATA.stratum, DATA.psu]).sum()
    lonely = ((totals.loc[[6, 7]] - totals.mean()) ** 2).sum()
    expected = FROZEN["designs"]["certainty"]["total"][3] + lonely
    assert linearised(sample, values * sample.weights)[3] == pytest.approx(expected)
    # The jackknife centres on its replicates' mean, and the bootstrap is random.
    for scheme, error in [(Jackknife(sample), 0.03), (Bootstrap(sample, 4000, 0), 0.09)]:
        assert replicated(scheme, values.dot, sample.weights)[3] == pytest.approx(expected, error)


def test_a_domain_reports_the_degrees_of_freedom_that_r_gives_it():
    case = FROZEN["designs"]["domain"]
    found, _ = resolved(nm.SurveyDesign(**case["design"]), case["rows"], case["domain"])
    assert case["domain_df"] < case["df"]
    assert any(f"give {case['domain_df']} degrees" in note.text for note in found.notes)


@pytest.mark.parametrize("mse", [False, True])
@pytest.mark.parametrize(("part", "domain"), [("all", "stratum > 0"), ("domain", "x > 0.5")])
@pytest.mark.parametrize("name", FROZEN["replicates"])
def test_supplied_replicates(name, part, domain, mse):
    case = FROZEN["replicates"][name]
    expected = case["about_estimate" if mse else "about_mean"][part]
    matrix = (np.array(FROZEN["factors"][case["factors"]]) * DATA.w.to_numpy()).T
    design = nm.ReplicateDesign("w", matrix, mse=mse, **case["design"])
    found, values = resolved(design, domain=domain)
    sample = found.sample
    means = replicated(sample, lambda weights: values @ weights / weights.sum(), sample.weights)
    assert means == pytest.approx(expected["mean"], rel=1e-9)
    assert linearised(sample, values * sample.weights) == pytest.approx(expected["total"], rel=1e-9)
    assert sample.df == expected["df"]
