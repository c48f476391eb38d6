"""Time a slider's step on the schools, and each plot at a million rows.

Run it from the project's root: python -m tests.benchmarks.display_speed [rows]
"""

import io
import sys
import time
import warnings

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

import nmarmodels as nm
from tests.display.fits import of_kind, tab
from tests.support import SCHOOLS_FORMULA, simulated

PLOTS = ["plot_response", "plot_distribution", "plot_weights", "plot_balance", "plot_profile"]


def seconds(function, *args):
    start = time.process_time()
    function(*args)
    return time.process_time() - start


def fits(data, formula, categorical):
    yield "empirical", nm.NMARModel.from_formula(formula, data)
    yield "tilting", nm.TiltingModel.from_formula(formula, data)
    yield "categorical", nm.CategoricalNMARModel.from_formula(categorical, data)


def sliders():
    print("CPU time on the schools, in ms: opening the tab; a step's median and maximum")
    table = "I(reported > 700) ~ I(meals // 34) | level"
    for name, model in fits(nm.datasets.load_schools(), SCHOOLS_FORMULA, table):
        explorer = model.fit().explore()
        for title in ("Sensitivity", "Weights"):
            opening = seconds(tab, explorer, title)
            (slider,) = of_kind(tab(explorer, title), widgets.SelectionSlider)
            steps = [seconds(setattr, slider, "index", j) for j in range(len(slider.options))]
            numbers = 1000 * np.array([opening, np.median(steps), max(steps)])
            print(f"  {name:12} {title:12}", *(f"{number:6.0f}" for number in numbers))
        explorer.close()


def rendered(plot):
    plot(ax=Figure(layout="constrained").subplots()).savefig(io.BytesIO())


def plots(n_rows):
    print(f"CPU time at {n_rows:,} rows, PNG included: seconds, and as a multiple of fit()")
    table = "I(y > 1) ~ I(x > 0) + g | I(z > 0)"
    for name, model in fits(simulated(n=n_rows), "y ~ x + z + g | z", table):
        start = time.process_time()
        results = model.fit()
        fitting = time.process_time() - start
        print(f"  {name:12} {'fit':18} {fitting:5.2f}")
        for plot in PLOTS:
            spent = seconds(rendered, getattr(results, plot))
            print(f"  {name:12} {plot:18} {spent:5.2f} {spent / fitting:5.1f}")
        print(f"  {name:12} {'explore':18} {seconds(lambda r: r.explore().close(), results):5.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sliders()
    plots(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
