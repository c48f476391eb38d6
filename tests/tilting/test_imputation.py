import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import nmarmodels as nm
from nmarmodels.families import as_family
from nmarmodels.notes import collected
from nmarmodels.tilting.imputation import draw
from nmarmodels.tilting.quadrature import Tilting
from nmarmodels.tilting.scale import Scale
from nmarmodels.tilting.tilted import Predictors
from tests.tilting.samples import LOGIT, Population

NORMAL, LOGNORMAL, BERNOULLI = LOGIT[:3]


@pytest.mark.parametrize(
    ("name", "link", "eta", "spread", "slope", "law"),
    [
        ("normal", "logit", 1.0, 2.0, 0.5, stats.norm(-1, 2)),
        ("gamma", "logit", 0.0, 0.4, 0.6, stats.gamma(0.4)),
        ("exponential", "logit", 0.0, 1.0, -0.5, stats.expon(scale=2)),
        ("poisson", "logit", 1.0, 1.0, 0.3, stats.poisson(np.exp(0.7))),
        ("poisson", "logit", 7.0, 1.0, 0.1, stats.poisson(np.exp(6.9))),
        ("bernoulli", "logit", 1.0, 1.0, 2.0, stats.bernoulli(special.expit(-1))),
        ("normal", "probit", 1.0, 2.0, 0.0, stats.norm(1, 2)),
    ],
)
def test_draws_have_the_tilted_distribution(name, link, eta, spread, slope, law):
    ones, tilting = np.ones(10_000), Tilting(Scale(name), as_family(link))
    draws = draw(
        tilting, Predictors(eta * ones, spread, 0.2 * ones, slope), np.random.default_rng(0)
    )
    cuts = law.ppf(np.linspace(0.001, 0.999, 99))
    assert np.abs((draws <= cuts[:, None]).mean(axis=1) - law.cdf(cuts)).max() < 0.017
    assert len(np.unique(draws)) > 2 * law.std()


def assert_rubins_rules_hold(res, m=100):
    """Pooling gives the likelihood's estimate and standard error, to three Monte Carlo errors."""
    values = np.array([frame["y"] for frame in res.impute(m, rng=0)])
    within, between = values.var(axis=1, ddof=1).mean() / res.nobs, values.mean(axis=1).var(ddof=1)
    assert abs(values.mean() - res.mean) < 3 * np.sqrt(between / m)
    assert_allclose(between, res.mean_se**2 - within, rtol=3 * np.sqrt(2 / m))


@pytest.mark.parametrize("population", [NORMAL, BERNOULLI, Population("exponential")], ids=str)
def test_rubins_rules_hold(population):
    assert_rubins_rules_hold(population.model(population.sample(600)).fit())


def test_rubins_rules_hold_under_replicate_weights():
    data = NORMAL.sample(600)
    replicates = np.random.default_rng(0).multinomial(600, np.full(600, 1 / 600), 200).T
    design = nm.ReplicateDesign(np.ones(600), replicates, "bootstrap")
    res = NORMAL.model(data, design=design).fit(cov_type="sandwich")
    with pytest.warns(nm.InferenceWarning, match="alike within a PSU"):
        assert_rubins_rules_hold(res)


def test_only_the_gaps_change_and_a_seed_repeats():
    data = NORMAL.sample(100).set_axis(np.arange(100) // 2)
    coded = data.assign(y=data["y"].astype(object).where(data["y"].notna(), "Refused"))
    before = coded.copy()
    res = NORMAL.model(coded, missing_values="Refused").fit()
    first, second = res.impute(2, rng=3)
    assert_frame_equal(first.assign(y=first["y"].where(data["y"].notna())), data)
    assert (first["y"] != second["y"]).equals(data["y"].isna())
    first["x"] = 0
    assert_frame_equal(res.impute(3, rng=3)[1], second)
    assert_frame_equal(coded, before)


def test_a_subset_is_imputed_alone():
    data = NORMAL.sample(200)
    (frame,) = NORMAL.model(data, subset=data["g"] == "b").fit().impute(1)
    assert frame.index.equals(data.index[data["g"] == "b"])


@pytest.mark.parametrize(
    ("left", "convert"),
    [
        ("y", lambda y: y.astype("boolean")),
        ("I(y == 'yes')", lambda y: y.map({0: "no", 1: "yes"}).astype("category")),
        ("I(y - 1)", lambda y: y + 1),
    ],
)
def test_a_binary_outcome_keeps_its_columns_own_values(left, convert):
    data = BERNOULLI.sample(300)
    (plain,) = BERNOULLI.model(data, "y ~ x + v").fit().impute(1, rng=0)
    (found,) = (
        BERNOULLI.model(data.assign(y=convert(data["y"])), f"{left} ~ x + v").fit().impute(1, rng=0)
    )
    assert found["y"].equals(convert(plain["y"]))


@pytest.mark.parametrize(
    ("left", "inverse"),
    [
        ("np.log(y)", np.exp),
        ("np.log10(y / 1e-30)", lambda t: 1e-30 * 10**t),
        ("I(3 - y / 1000)", lambda t: (3 - t) * 1000),
        ("np.arcsinh(y)", np.sinh),
        ("np.log(y / (1 - y))", special.expit),
        ("I(y**3)", np.cbrt),
    ],
)
def test_a_monotone_transform_is_inverted(left, inverse):
    data = NORMAL.sample(200)
    plain = NORMAL.model(data, "y ~ x + v").fit()
    res = NORMAL.model(data.assign(y=inverse(data["y"])), f"{left} ~ x + v").fit()
    assert_allclose(res.impute(2, 0)[1]["y"], inverse(plain.impute(2, 0)[1]["y"]), rtol=1e-6)
    share = 0.213 if inverse(1.0) > inverse(0.0) else 1 - 0.213
    expected = inverse(plain.estimate("quantile", q=share).iloc[0, 0])
    assert_allclose(res.estimate("quantile", of="y", q=0.213).iloc[0, 0], expected, 1e-6)


@pytest.mark.parametrize("left", ["np.sqrt(y)", "I(y**2)"])
def test_draws_beyond_a_transforms_range_get_its_end_with_a_warning(left):
    data = NORMAL.sample(300).assign(y=lambda frame: frame["y"] - frame["y"].min() + 0.01)
    data["y"] = data["y"] ** (2 if "sqrt" in left else 0.5)
    with pytest.warns(nm.InferenceWarning, match="got the nearest possible value"):
        frames = NORMAL.model(data, f"{left} ~ x + v").fit().impute(10, 0)
    assert abs(min(frame["y"].min() for frame in frames)) < 1e-3


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("np.abs(y + 1)", "always rises or always falls"),
        ("np.round(y, 1)", "always rises or always falls"),
        ("I(y - y.mean())", "depends on the others"),
    ],
)
def test_other_transforms_are_refused(left, message):
    with collected():
        res = NORMAL.model(NORMAL.sample(300), f"{left} ~ x + v").fit()
    for use in (res.impute, lambda: res.estimate(of="y")):
        with pytest.raises(nm.NMARInputError, match=message):
            use()


def test_the_count_is_checked():
    with pytest.raises(nm.NMARInputError, match="m must be a whole number"):
        NORMAL.model(NORMAL.sample(200)).fit().impute(0)


def test_results_survive_saving(tmp_path):
    data = LOGNORMAL.sample(200)
    model = Population("auto", "probit").model(data, "y ~ x + v + z | center(z)", weights="w")
    res = model.fit(fixed={"outcome:v": 0.3}).bootstrap(5, rng=0)
    res.save(tmp_path / "fit")
    for twin in (nm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert twin.summary().as_text() == res.summary().as_text()
        assert_frame_equal(twin.estimate("quantile"), res.estimate("quantile"))
        assert_frame_equal(twin.impute(1, 0)[0], res.impute(1, 0)[0])
    res.save(tmp_path / "bare", remove_data=True)
    bare, new = nm.load(tmp_path / "bare"), pd.DataFrame({"y": [2.0], "z": [0.5]})
    assert bare.summary().as_text() == res.summary().as_text()
    assert bare.predict(new).equals(res.predict(new))
    with pytest.raises(nm.NMARInputError, match="remove_data"):
        bare.impute()


def test_imputing_a_clustered_sample_warns():
    design = nm.SurveyDesign(psu=np.arange(400) // 10)
    res = NORMAL.model(NORMAL.sample(400), design=design).fit()
    with pytest.warns(nm.InferenceWarning, match="alike within a PSU"):
        assert res.impute(1, rng=0)[0]["y"].notna().all()
