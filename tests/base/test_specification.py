"""Every fit tests itself, and says which instruments disagree, how far, and what to try."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import nmarmodels as nm
from nmarmodels.notes import collected
from nmarmodels.saving.envelope import opened, sealed
from tests.display.fits import words
from tests.reference.saved.make import FOLDER
from tests.support import reference_model, rejected_anyway, said

NUMERIC = [nm.NMARModel, nm.TiltingModel]
MODELS = [*NUMERIC, nm.CategoricalNMARModel]
every_model = pytest.mark.parametrize("kind", MODELS)


def sample(kind, direct=0.0, n=6000, seed=0, intercept=1.0):
    """`x` and `v` are valid instruments, and `z` is one unless it has a direct effect."""
    rng = np.random.default_rng(seed)
    x, v, z, noise = rng.normal(size=(4, n))
    y = x + 0.6 * v + 0.6 * z + noise
    if kind is nm.CategoricalNMARModel:
        y, x, v, z = (1 * (each > 0) for each in (y, x, v, z))
    responds = rng.random(n) < expit(intercept + 0.5 * y + direct * z)
    return pd.DataFrame(
        {
            "y": np.where(responds, y, np.nan),
            "x": x,
            "v": v,
            "z": z,
            "rare": np.where(rng.random(n) < 0.08, rng.integers(1, 11, n), 0),
            "w": rng.uniform(1, 4, n),
            "psu": np.arange(n) % 100,
        }
    )


def fit(kind, data, formula="y ~ x + v + z", **options):
    with collected():
        return kind.from_formula(formula, data, **options).fit()


@every_model
def test_valid_instruments_pass_in_silence(kind):
    results = kind.from_formula("y ~ x + v + z", sample(kind)).fit()
    assert not results.rejected
    test = results.test_overidentification()
    assert results.diagnostics["j_pvalue"] == pytest.approx(test.pvalue)
    assert f"chi-squared({test.df}) = {test.statistic:.2f}" in str(results)


@every_model
def test_a_direct_effect_is_rejected_and_its_size_given(kind):
    with pytest.warns(nm.SpecificationWarning, match="'x', 'v', 'z' disagree.*by_instrument"):
        results = kind.from_formula("y ~ x + v + z", sample(kind, -0.6, intercept=1.5)).fit()
    assert results.rejected
    with collected():
        alone = results.by_instrument()["estimate"]
    alone = alone.xs(1.0, level="y") if kind is nm.CategoricalNMARModel else alone
    quoted = re.findall(r"(-?[\d.]+) \('(\w)'\)", results.warnings[0])
    assert [name for _, name in quoted] == [alone.idxmin(), alone.idxmax()]
    # The warning's figures come from a few steps, not from refits.
    figures, exact = [float(figure) for figure, _ in quoted], [alone.min(), alone.max()]
    assert figures == pytest.approx(exact, abs=0.01 * np.ptp(exact))


@pytest.mark.parametrize("kind", NUMERIC)
def test_the_culprit_is_named_even_if_it_does_not_predict_the_outcome(kind):
    data = sample(kind)
    rng = np.random.default_rng(1)
    data["noise"] = rng.normal(size=len(data))
    data["y"] = data["y"].where(rng.random(len(data)) < expit(2 + data["noise"]))
    (warning,) = fit(kind, data, "y ~ x + v + noise").warnings
    assert "response depends directly on 'noise'." in warning


@every_model
def test_the_levels_of_one_instrument_can_disagree(kind):
    data = sample(nm.NMARModel)
    data["band"] = np.digitize(data["x"], [-0.7, 0, 0.7])
    data["y"] = data["y"].where((data["band"] != 2) | (data["w"] < 3))
    if kind is nm.CategoricalNMARModel:
        data["y"] = np.sign(data["y"])
    warning = fit(kind, data, "y ~ C(band)").warnings[0]
    assert "the levels" in warning
    assert "band" in warning
    assert "apart" in warning


@every_model
@rejected_anyway
def test_the_flag_travels(kind):
    results = fit(kind, sample(kind, -0.6, intercept=1.5))
    assert results.glance()["rejected"].item()
    assert "rejected" in nm.compare([results]).table["flags"].iloc[-1]
    assert "rejected" in results.plot_balance().axes[0].texts[0].get_text()
    assert results.bootstrap(3, rng=0).rejected
    explorer = results.explore()
    assert "The data reject the model" in words(explorer)
    explorer.close()
    file = io.BytesIO()
    results.save(file, remove_data=True)
    assert nm.load(file.getvalue()).rejected
    assert nm.load(file.getvalue()).warnings == results.warnings


@every_model
def test_the_flag_does_not_depend_on_the_covariance_type(kind):
    model = kind.from_formula("y ~ x + v + z", sample(kind, -0.6, intercept=1.5))
    with collected():
        assert model.fit(cov_type="none").rejected


def test_a_file_saved_without_the_test_has_it_made():
    assert not nm.load(FOLDER / "NMARModel-1.pickle").rejected
    file = io.BytesIO()
    fit(nm.NMARModel, sample(nm.NMARModel, -0.6)).save(file)
    saved = opened(file.getvalue())[0]
    names = saved["results"][0]["diagnostics"]["keys"]
    names[names.index("j_pvalue")] = "other"
    assert nm.load(sealed(saved)).rejected


@pytest.mark.parametrize("kind", NUMERIC)
def test_a_held_coefficient_is_flagged_without_a_warning(kind):
    results = kind.from_formula("y ~ x + v + z", sample(kind)).fit(fixed={"y": 0})
    assert results.rejected
    assert "The J test rejects this fit" in str(results)


@every_model
def test_the_summary_sets_missing_at_random_beside_the_estimate(kind):
    results = fit(kind, sample(kind))
    expected = nm.compare([results]).table.query("model == 'Missing at random'")["estimate"]
    found = [value for name, value in results.diagnostics.items() if "at_random" in name]
    assert found == pytest.approx(expected.tolist(), rel=1e-7)


@pytest.mark.parametrize("outcome", ["lognormal", "gamma", "poisson"])
@pytest.mark.parametrize("fixed", [{}, {"outcome:x": 0.2}])
def test_missing_at_random_under_other_outcome_families(outcome, fixed):
    data = sample(nm.TiltingModel, n=800).assign(y=lambda d: np.ceil(np.exp(d["y"] / 3 + 1)))
    model = nm.TiltingModel.from_formula("y ~ x + v | v", data, outcome=outcome, weights="w")
    with collected():
        found, expected = model.fit(fixed=fixed), model.fit(fixed=fixed | {"y": 0})
    assert found.diagnostics["missing_at_random"] == pytest.approx(expected.mean, rel=1e-7)


@every_model
def test_one_instrument_cannot_be_tested(kind):
    results = kind.from_formula("y ~ x", sample(kind)).fit()
    assert not results.rejected
    assert "cannot be tested" in str(results)


def test_a_just_identified_fit_names_the_mean_that_it_misses():
    with collected():
        results = reference_model("mroz").fit()
    weights = 1 / results.fittedvalues
    mroz = nm.datasets.load_mroz()
    reached = np.average(mroz.loc[weights.index, "educ"], weights=weights)
    assert f"'educ' at {reached:.4g}, not {mroz['educ'].mean():.4g}" in results.warnings[0]
    assert "no coefficients meet them all" in results.test_overidentification().notes[0]


def test_a_square_table_whose_exact_odds_are_negative():
    # 300 a + 100 b = 10 and 100 a + 300 b = 200 need a < 0. With a = 0, b is 210 / 400.
    table = pd.DataFrame({"x": [0, 1], "a": [300, 100], "b": [100, 300], "m": [10, 200]})
    rows = table.melt("x", var_name="y").pipe(lambda d: d.loc[d.index.repeat(d["value"])])
    model = nm.CategoricalNMARModel.from_formula("y ~ x", rows, missing_values="m")
    assert "no exact solution" in (text := said(model.fit))
    assert "52.5 nonrespondents, not 10.0" in text or "157.5 nonrespondents, not 200.0" in text


@pytest.mark.parametrize("n_strata", [2, 8, 40])
def test_strata_that_drive_response_are_blamed(n_strata):
    data = sample(nm.NMARModel).assign(s=lambda d: d.index % n_strata)
    data["y"] = data["y"].where((data["s"] % 2 == 0) | (data["w"] < 3))
    design = nm.SurveyDesign(strata="s")
    (warning,) = fit(nm.NMARModel, data, design=design).warnings
    plain = nm.NMARModel.from_formula(
        "y ~ x + v + z", data, design=design, strata_augmentation=False
    ).fit()
    assert f"Without them the mean is {plain.mean:.4g}" in warning
    assert "put C(s) right of the bar, or make a new model with strata_augmentation=F" in warning
    remedied = fit(nm.NMARModel, data, "y ~ x + v + z | C(s)", design=design)
    assert not remedied.warnings
    assert remedied.diagnostics["j_df"] == 2


@every_model
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("y ~ x + C(rare)", nm.SurveyDesign("w", psu="psu")),
        ("y ~ x + v + z", nm.SurveyDesign(fpc=0.9)),
    ],
    ids=["rare levels", "nearly a census"],
)
def test_the_test_keeps_its_size(kind, formula, design):
    samples = (sample(kind, n=2000, seed=seed, intercept=2) for seed in range(25))
    # A plain sandwich rejects a fifth to a half of these. At 1%, three have the chance 0.002.
    assert sum(fit(kind, data, formula, design=design).rejected for data in samples) <= 2


def test_the_figure_that_is_far_from_the_exact_one_is_said_to_be_doubtful():
    schools = nm.datasets.load_schools()
    skipped = (schools["level"] == "H") & (schools.index % 2 == 0)
    schools["reported"] = schools["reported"].mask(skipped)
    with collected():
        results = nm.NMARModel.from_formula("reported ~ meals + ell + level", schools).fit()
        exact = results.by_instrument()["estimate"]
    assert f"{exact['meals']:.4g} ('meals')" in results.warnings[0]
    assert f"{exact['level']:.4g}" not in results.warnings[0]
    assert "For 'level' that may be far off" in results.warnings[0]


def faint_levels(seed, n=3000):
    """The levels of `g` bear on response, and predict the outcome only faintly."""
    rng = np.random.default_rng(seed)
    (x, noise), g = rng.normal(size=(2, n)), rng.choice(4, n, p=[0.7, 0.12, 0.1, 0.08])
    y = x + np.array([0, -0.4, -0.3, 0.2])[g] + noise
    responds = rng.random(n) < expit(2.4 + 0.3 * y + np.array([0, 0.1, -0.9, -0.5])[g])
    return pd.DataFrame({"x": x, "g": g, "y": np.where(responds, y, np.nan)})


@pytest.mark.parametrize("seed", [45, 56, 59])
def test_an_instrument_whose_steps_swing_is_quoted_too(seed):
    results = fit(nm.NMARModel, faint_levels(seed), "y ~ x + C(g)")
    with collected():
        exact = np.ptp(results.by_instrument()["estimate"])
    low, high = map(float, re.findall(r"(-?[\d.]+) \('\w'\)", results.warnings[0]))
    assert exact / 2 < high - low < 2 * exact


@pytest.mark.parametrize(("seed", "effect"), [(5, -1.5), (10, -1.5), (11, 3)])
def test_no_figure_is_quoted_from_weights_that_have_exploded(seed, effect):
    rng, n = np.random.default_rng(seed), 3000
    x, g, h = rng.normal(size=n), rng.integers(2, size=n), rng.integers(2, size=n)
    y = x + 0.4 * g + 0.3 * h + rng.normal(size=n)
    responds = rng.random(n) < expit(1 + effect * (g - h) + 0.5 * x)
    data = pd.DataFrame({"x": x, "g": g, "h": h, "y": np.where(responds, y, np.nan)})
    with collected():
        results = nm.NMARModel.from_formula("y ~ x + g + h", data, family="probit").fit()
        exact = results.by_instrument()["estimate"]
    (warning,) = (text for text in results.warnings if "reject" in text)
    quoted = re.findall(r"(\S+) \('(\w)'\)", warning)
    quoted += [pair[::-1] for pair in re.findall(r"'(\w)' puts the mean at about (\S+),", warning)]
    assert quoted
    for figure, name in quoted:
        assert float(figure) == pytest.approx(exact[name], abs=0.25 * y.std())


def test_an_instrument_without_a_figure_is_named(monkeypatch):
    monkeypatch.setattr("nmarmodels.empirical.alone._MOST_STEPS", 0)
    (warning,) = fit(nm.NMARModel, sample(nm.NMARModel, -0.6), "y ~ x + z").warnings
    assert "no quick figure for 'x', 'z'" in warning


@pytest.mark.parametrize("as_array", [False, True])
def test_the_advice_on_strata_works_as_written(as_array):
    data = sample(nm.NMARModel, -0.6).assign(**{"the region": lambda d: 10 - d.index % 5})
    design = nm.SurveyDesign(strata=data["the region"].to_numpy() if as_array else "the region")
    results = fit(nm.NMARModel, data, design=design)
    (term,) = re.findall("unless you put (.*) right of the bar", results.warnings[0])
    with collected():
        remedied = results.model.respecify(f"y ~ x + v + z | {term}").fit()
        assert remedied.by_instrument().index.tolist() == ["x", "v", "z"]
