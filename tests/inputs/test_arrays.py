"""The array interface."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import nmarmodels as nm
from tests.inputs.models import EMPIRICAL, refused
from tests.support import simulated

DATA = simulated()
Y, X, Z = DATA.y, DATA[["x", "z"]], DATA.z
EXPECTED = nm.NMARModel.from_formula("y ~ x + z | z", DATA).fit()
POLARS = pl.from_pandas(DATA)
FORMS = {
    "pandas": (Y, X, Z),
    "numpy": (Y.to_numpy(), X.to_numpy(), Z.to_numpy()),
    "columns": (DATA[["y"]].to_numpy(), X, DATA[["z"]]),
    "lists": ([None if np.isnan(y) else y for y in Y], X.to_numpy().tolist(), Z.tolist()),
    "masked": (np.ma.masked_equal(Y.fillna(-99).to_numpy(), -99), X, Z),
    "nullable": (Y.astype("Float64"), X.astype("Float64"), Z.astype("Float64")),
    "mapping": (Y, dict(X), Z),
    "sparse": (Y, sparse.csr_matrix(X.to_numpy()), Z),
    "polars": (POLARS["y"], POLARS.select("x", "z"), POLARS["z"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_arrays_give_the_formulas_result(form):
    results = nm.NMARModel(*FORMS[form]).fit()
    EMPIRICAL.assert_same(results, EXPECTED)
    np.testing.assert_allclose(results.params, EXPECTED.params)


def test_unnamed_columns_are_numbered():
    results = nm.NMARModel(*FORMS["numpy"], auxiliary_means={"x1": 0.0}).fit()
    assert list(results.params.index) == ["Intercept", "y", "z1"]
    expected = nm.NMARModel.from_formula("y ~ x + z | z", DATA, auxiliary_means={"x": 0}).fit()
    EMPIRICAL.assert_same(results, expected)


def test_dummies_keep_their_names_and_text_is_coded():
    expected = nm.NMARModel.from_formula("y ~ x + g | g", DATA).fit()
    dummies = pd.get_dummies(DATA[["x", "g"]], drop_first=True)
    results = nm.NMARModel(Y, dummies, dummies[["g_b", "g_c"]]).fit()
    assert list(results.params.index[2:]) == ["g_b", "g_c"]
    EMPIRICAL.assert_same(results, expected)
    EMPIRICAL.assert_same(nm.NMARModel(Y, DATA[["x", "g"]], DATA.g).fit(), expected)


def test_predict_matches_columns_by_name():
    results, new = nm.NMARModel(Y, X, Z).fit(), DATA.dropna().head()
    np.testing.assert_allclose(results.predict(new[["z", "y"]]), EXPECTED.fittedvalues.head())
    np.testing.assert_allclose(results.predict(new[["y", "z"]].to_numpy()), results.predict(new))


def test_the_arrays_are_copied():
    y, x, z = (np.array(each) for each in (Y, X, Z))
    model = nm.NMARModel(y, x, z)
    y[:], x[:], z[:] = 0, 0, 0
    EMPIRICAL.assert_same(model.fit(), EXPECTED)


def test_a_masked_weight_is_missing():
    with refused("weights.* is missing"):
        nm.NMARModel(Y, X, weights=np.ma.masked_greater(DATA.w.to_numpy(), 3.9))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, X), "endog must be one column"),
        ((DATA[["y", "full"]], X), "endog must be one column"),
        (("y ~ x", DATA), "use from_formula"),
        ((Y, X.to_numpy().T), "auxiliaries has 2 rows and endog has 600"),
        ((Y, [[1, 2], [3]]), "rows of auxiliaries differ in length"),
        ((Y, X.iloc[::-1]), "index of auxiliaries differs"),
        ((Y, DATA[["x", "y"]]), "outcome 'y' is also among the auxiliaries"),
        ((Y, X, 2 * Y.to_numpy()), "'z1' is the outcome under another name"),
        ((Y, X, -Z), "different columns named 'z'"),
        ((Y, X.assign(const=1.0)), "'const' is constant.*its own intercept"),
        ((Y, X.assign(Intercept=1.0)), "its own 'Intercept'"),
    ],
)
def test_bad_arrays(arguments, message):
    with refused(message):
        nm.NMARModel(*arguments)
