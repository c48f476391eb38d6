"""What a loop over the three models may rely on."""

import pytest

import nmarmodels as nm
from tests.support import simulated

DATA = simulated(0, 1500)
BANDS = DATA.assign(y=(DATA["y"] > 1).where(DATA["y"].notna()), x=DATA["x"].round().clip(-1, 1))


@pytest.fixture(scope="module", params=["NMARModel", "TiltingModel", "CategoricalNMARModel"])
def results(request):
    if request.param == "CategoricalNMARModel":
        return nm.CategoricalNMARModel.from_formula("y ~ C(x)", BANDS).fit()
    return getattr(nm, request.param).from_formula("y ~ x + z | z", DATA).fit()


def test_the_models_own_estimator_has_one_name(results):
    assert results.estimate("total", estimator="model").equals(results.estimate("total"))


def test_whatever_is_shown_has_every_form_and_its_warnings(results):
    shown = [results, results.test_ignorability(), results.bounds(), results.sensitivity([0])]
    for each in [*shown, nm.compare([results])]:
        assert isinstance(each.summary(), nm.Summary)
        assert each.warnings == []
        assert each.as_text() == str(each)
        assert each.as_html() == each._repr_html_()
        assert "tabular" in each.as_latex()


def test_category_is_for_tables_only(results):
    if isinstance(results, nm.CategoricalNMARResults):
        shares = [
            results.sensitivity([0], category=c).table["estimate"].item() for c in (False, True)
        ]
        assert sum(shares) == pytest.approx(1)
    else:
        with pytest.raises(nm.NMARInputError, match="category belongs to a categorical outcome"):
            results.sensitivity(category="a")


def test_members_of_statsmodels_that_do_not_apply_name_their_stand_in(results):
    with pytest.raises(NotImplementedError, match="wald_test_terms"):
        results.t_test_pairwise("g")
    with pytest.raises(NotImplementedError, match="fixed="):
        results.model.expandparams([0])
