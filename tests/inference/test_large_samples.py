"""Every short cut for a large or wide sample gives the answer of the plain search."""

import numpy as np
import pandas as pd
import pytest

import nmarmodels as nm
from nmarmodels.empirical import estimator, structure
from nmarmodels.inference import coarse, sensitivity
from nmarmodels.notes import collected
from nmarmodels.numerics import products, progress
from tests.support import simulated

numeric = pytest.mark.parametrize("kind", [nm.NMARModel, nm.TiltingModel])
DATA = simulated(n=12_000)


def numbers(results):
    found = results.diagnostics
    return [
        results.mean,
        results.mean_se,
        *results.bse,
        found["missing_at_random"],
        found["j_pvalue"],
    ]


def fit(kind, data, formula, **options):
    with collected():
        return kind.from_formula(formula, data, **options).fit()


@numeric
@pytest.mark.parametrize("family", ["logit", "probit"])
@pytest.mark.parametrize("formula", ["y ~ x + z + g | z", "y ~ x + z"])
def test_a_subsample_only_starts_the_search(kind, family, formula, monkeypatch):
    expected = fit(kind, DATA, formula, family=family)
    monkeypatch.setattr(coarse, "_FEW", 3000)
    monkeypatch.setattr(coarse, "_RESPONDENTS", 1500)
    found = fit(kind, DATA, formula, family=family)
    assert found.mle_retvals["iterations"] > expected.mle_retvals["iterations"]
    assert numbers(found) == pytest.approx(numbers(expected), rel=1e-6)
    with collected():
        assert found.model.fit(multistart=True).mean == pytest.approx(expected.mean)


@numeric
@pytest.mark.parametrize("maxiter", range(1, 9))
def test_a_search_by_way_of_a_subsample_keeps_to_maxiter(kind, maxiter, monkeypatch):
    monkeypatch.setattr(coarse, "_FEW", 3000)
    monkeypatch.setattr(coarse, "_RESPONDENTS", 1500)
    model, steps = kind.from_formula("y ~ x + z | z", DATA), []
    with collected():
        results = model.fit(maxiter=maxiter, callback=steps.append)
    assert len(steps) == results.mle_retvals["iterations"] <= maxiter


class NeverEmpty(nm.families.Probit):
    """Like a family that is written with np.vectorize, it refuses an empty array."""

    def log_terms(self, eta):
        assert eta.size
        return super().log_terms(eta)


@numeric
def test_a_file_may_end_in_a_long_run_of_nonrespondents(kind):
    data = simulated(n=34_000)
    data = pd.concat([data, data[data["y"].isna()]], ignore_index=True)
    expected = fit(kind, data, "y ~ x + z | z", family="probit")
    found = fit(kind, data.sort_values("y"), "y ~ x + z | z", family=NeverEmpty())
    assert numbers(found)[:2] == pytest.approx(numbers(expected)[:2], rel=1e-6)


@numeric
def test_identical_rows_are_merged(kind, monkeypatch):
    data = pd.concat([simulated(n=900).round(1)] * 20, ignore_index=True)
    found = fit(kind, data, "y ~ x + z + g | z", weights="w")
    monkeypatch.setattr(coarse, "_FEW", np.inf)
    expected = fit(kind, data, "y ~ x + z + g | z", weights="w")
    assert numbers(found) == pytest.approx(numbers(expected), rel=1e-6)


def test_extreme_values_of_a_sensitivity_curve_are_reached_through_few_respondents(monkeypatch):
    model, grid = nm.NMARModel.from_formula("y ~ x + z | z", DATA), [0.6, 2.5, -1.5]
    expected = model.sensitivity(grid).table
    monkeypatch.setattr(estimator, "_LARGE", 3000)
    monkeypatch.setattr(coarse, "_FOCUSED", 300)
    monkeypatch.setattr(coarse, "_CERTAIN", 50)
    sizes = []

    def focus(*arguments):
        found = coarse.focus(*arguments)
        sizes.append(np.count_nonzero(found[DATA["y"].notna()]))
        return found

    monkeypatch.setattr(estimator, "focus", focus)
    pd.testing.assert_frame_equal(model.sensitivity(grid).table, expected, rtol=1e-6)
    assert 0 < max(sizes) < 2000


def test_a_huge_sample_has_fewer_of_the_same_values_on_its_default_grid(monkeypatch):
    results = fit(nm.NMARModel, simulated(), "y ~ x + z | z")
    monkeypatch.setattr(sensitivity, "_MANY_UNITS", 100)
    with collected():
        few = results.sensitivity().table
        monkeypatch.undo()
        assert 2 * len(few) < len(results.sensitivity().table)
        pd.testing.assert_frame_equal(few, results.sensitivity(few.index).table)
    assert {0.0, results.params["y"]} <= set(few.index)


@numeric
def test_sparse_products_are_the_dense_ones(kind, monkeypatch):
    data = DATA[:4000].assign(level=lambda d: d.index % 40, x=lambda d: 1e6 + d["x"])
    expected = fit(kind, data, "y ~ x + z + g + C(level) | z + C(level)", weights="w")
    monkeypatch.setattr(products, "WIDE", 10)
    monkeypatch.setattr(structure, "WIDE", 10)
    found = fit(kind, data, "y ~ x + z + g + C(level) | z + C(level)", weights="w")
    assert numbers(found) == pytest.approx(numbers(expected), rel=1e-6)


@pytest.mark.parametrize("term", ["bs(x, df=5000)", "cr(x, 5000)", "bs(x, df=many)"])
def test_a_huge_spline_is_refused_before_it_is_built(term):
    with pytest.raises(nm.NMARInputError, match="at least 5,000 design columns"):
        nm.NMARModel.from_formula(f"y ~ {term}", DATA, eval_env={"many": 5000})


@numeric
def test_a_long_fit_shows_a_bar_and_an_interrupt_leaves_the_model_whole(kind, monkeypatch, capsys):
    model = kind.from_formula("y ~ x + z | z", simulated())
    expected = model.fit().mean
    assert not capsys.readouterr().err

    def interrupt(params):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    with pytest.raises(KeyboardInterrupt):
        model.fit(callback=interrupt)
    assert "fit" in capsys.readouterr().err
    assert model.fit().mean == expected
