"""ReplicateDesign, as a model's user meets it."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import nmarmodels as nm
from tests.support import simulated

NAMES = [f"REPWTP{number}" for number in range(1, 17)]


@pytest.fixture
def data():
    """Twelve strata of two PSUs, with Fay's replicate weights for rho = 0.5."""
    rows = simulated()
    rows = rows.assign(stratum=rows.index % 12, psu=rows.index // 12 % 2)
    signs = hadamard(16)[rows.stratum + 1] * (2 * rows.psu.to_numpy()[:, None] - 1)
    return rows.join(pd.DataFrame(rows.w.to_numpy()[:, None] * (1 + 0.5 * signs), columns=NAMES))


def model(data, replicates=NAMES, subset=None, formula="y ~ x + z | z", **options):
    design = nm.ReplicateDesign("w", replicates, **{"type": "Fay", "rho": 0.5} | options)
    return nm.NMARModel.from_formula(formula, data, subset, design=design)


def test_the_default_refits_at_each_replicate(data):
    results = model(data, mse=True).fit()
    means = [nm.NMARModel.from_formula("y ~ x + z | z", data, weights=w).fit().mean for w in NAMES]
    assert results.cov_type == "replicate"
    assert list(results.replicates["mean"]) == pytest.approx(means)
    assert results.mean_se**2 == pytest.approx(np.mean((np.array(means) - results.mean) ** 2) * 4)
    assert results.df_resid == 12
    assert model(data, df=30).fit().df_resid == 30


def test_balanced_replicates_linearise_to_their_design(data):
    design = nm.SurveyDesign("w", "stratum", "psu")
    expected = nm.NMARModel.from_formula(
        "y ~ x + z | z", data, design=design, strata_augmentation=False
    ).fit()
    found = model(data).fit(cov_type="sandwich")
    assert [*found.bse, found.mean_se] == pytest.approx([*expected.bse, expected.mean_se])


def test_columns_come_by_list_pattern_or_matrix(data):
    expected = model(data).fit().mean_se
    for replicates in (r"REPWTP\d+", pd.Index(NAMES), data[NAMES], data[NAMES].to_numpy()):
        assert model(data, replicates).fit().mean_se == expected


def test_a_dot_leaves_out_the_weights(data):
    found = model(data[["y", "x", "z", "w", *NAMES]], "REPWTP", formula="y ~ .")
    assert found.fit().mean == model(data, formula="y ~ x + z").fit().mean


@pytest.mark.parametrize(("pattern", "stray"), [("REPWTP", "REPWTP"), (r"REPWTP\d|^w$", "w")])
def test_a_flag_or_the_full_weight_in_the_pattern_is_reported_and_left_out(data, pattern, stray):
    with pytest.warns(nm.NMARInputWarning, match=f"also caught '{stray}'"):
        found = model(data.assign(REPWTP=1), pattern)
    assert found.fit().mean_se == model(data).fit().mean_se


def test_a_column_on_another_scale_is_reported(data):
    with pytest.warns(nm.NMARInputWarning, match="sum of 'REPWTP_ID' is over ten times"):
        model(data.assign(REPWTP_ID=data.index), "REPWTP")


@pytest.mark.parametrize("mean_weight", [1, 100])
def test_factors_are_not_taken_for_weights(data, mean_weight):
    factors = data[NAMES].div(data.w, axis=0)
    data["w"] *= mean_weight / data.w.mean()
    with pytest.raises(nm.NMARInputError, match=r"factors.*ultiply each"):
        model(data, factors)
    assert model(data, factors.mul(data.w, axis=0)).fit().mean_se > 0


def test_negative_replicate_weights_are_used_as_they_stand(data):
    rows = [*data.dropna().index[:3], *data.index[data.y.isna()][:2]]

    def first_replicate(weight):
        changed = data.copy()
        changed.loc[rows, NAMES[0]] = weight
        results = model(changed).fit()
        return results, results.replicates["mean"][0]

    (results, below), (_, zero), (_, above) = map(first_replicate, (-0.2, 0, 0.2))
    assert above != pytest.approx(zero, abs=1e-5)
    assert zero - below == pytest.approx(above - zero, rel=0.02)
    assert results.n_failed == 0
    assert "used as they stand: 5" in results.summary().as_text()


def test_replicate_weights_of_a_row_without_weight_are_reported(data):
    data.loc[7, "w"] = 0
    assert "zero in 1 row (7)" in model(data).fit().summary().as_text()


def test_a_domain_in_few_psus_warns_and_in_one_is_refused(data):
    with pytest.warns(nm.InferenceWarning, match="give 3 degrees of freedom"):
        model(data, subset=data.stratum < 3)
    with pytest.raises(nm.NMARInputError, match="all lie in one PSU"):
        model(data, subset=(data.stratum == 0) & (data.psu == 0))


def test_other_resampling_points_to_the_supplied_replicates(data):
    with pytest.raises(nm.NMARInputError, match=r"fit\(\) refits at each.*SurveyDesign"):
        model(data).fit().bootstrap()
    with pytest.raises(nm.NMARInputError, match="jackknife needs the strata and PSUs"):
        model(data).fit(cov_type="jackknife")
    with pytest.raises(nm.NMARInputError, match="needs replicate weights"):
        nm.NMARModel.from_formula("y ~ x", data).fit(cov_type="replicate")


def test_saved_results_keep_their_replicates(data):
    results, file = model(data).fit(cov_kwds={"n_jobs": np.int64(1)}), io.BytesIO()
    results.save(file)
    file.seek(0)
    pd.testing.assert_frame_equal(nm.load(file).replicates, results.replicates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": "nothing"}, "gives 0 columns"),
        ({"replicates": "REP("}, "not a regular expression"),
        ({"replicates": [*NAMES, "REPWTP17"]}, "no column 'REPWTP17'"),
        ({"replicates": [*NAMES, NAMES[0]]}, "'REPWTP1' twice"),
        ({"replicates": [*NAMES, "w"]}, "'w' twice, or as the full-sample weight"),
        ({"replicates": [*NAMES, "y"]}, "'y' is missing in"),
        ({"replicates": [*NAMES, "g"]}, "'g' holds text"),
        ({"replicates": np.ones((16, 600))}, "matrix with 600 rows"),
        ({"type": "jackknife"}, "type must be one of"),
        ({"type": "BRR"}, "rho belongs to type='Fay'"),
        ({"type": "JKn", "rho": None}, "needs rscales"),
        ({"rho": None}, "needs rho"),
        ({"rho": 1}, "needs rho"),
        ({"scale": 0}, "scale must be a positive"),
        ({"df": -1}, "df must be a positive"),
        ({"mse": "no"}, "mse must be True or False"),
        *(({"rscales": bad}, "rscales must be") for bad in ([1, 2], -1, 0, "half", np.nan)),
    ],
)
def test_a_bad_design_is_refused(data, options, message):
    with pytest.raises(nm.NMARInputError, match=message):
        model(data, **options)
