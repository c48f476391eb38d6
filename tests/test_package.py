import subprocess
import sys

import pytest
from statsmodels.tools import sm_exceptions

import nmarmodels as nm


def test_importing_loads_neither_widgets_nor_pyplot():
    code = "import sys, nmarmodels; print({'ipywidgets', 'matplotlib.pyplot'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_warnings_obey_filters_written_for_statsmodels():
    assert nm.ConvergenceWarning is sm_exceptions.ConvergenceWarning
    # statsmodels has no such class of its own to export.
    assert not hasattr(sm_exceptions, "IdentificationWarning")
    assert issubclass(nm.IdentificationWarning, sm_exceptions.ModelWarning)


@pytest.mark.parametrize("name", nm.__all__)
def test_public_names_are_documented(name):
    assert getattr(nm, name).__doc__


@pytest.mark.parametrize(
    ("data", "rows", "column", "missing"),
    [
        (nm.datasets.load_schools, 6194, "reported", 2452),
        (nm.datasets.load_mroz, 753, "wage", 325),
        (nm.datasets.load_nhanes, 8591, "high_cholesterol", 745),
    ],
)
def test_datasets_have_their_published_sizes(data, rows, column, missing):
    assert (len(data()), data()[column].isna().sum()) == (rows, missing)
    assert "Source:" in data.__doc__
    assert "simulated" in data.__doc__


def test_school_samples():
    assert nm.datasets.load_schools()["score"].mean() == pytest.approx(664.7126, abs=5e-5)
    assert len(nm.datasets.load_schools("stratified")) == 200
    assert nm.datasets.load_schools("clustered")["district"].nunique() == 15
    with pytest.raises(nm.NMARInputError, match="'stratified', 'clustered'"):
        nm.datasets.load_schools("simple")
