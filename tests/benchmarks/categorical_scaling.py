"""Time `CategoricalNMARModel` on tables of up to 100,000 cells.

Run ``python -m tests.benchmarks.categorical_scaling``. Each time covers reading the table, the
fit with its standard errors, the summary and the test of fit. The growth is the time per cell
over that in the row above, which is at most about 1 if time is linear in the cells.
"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import nmarmodels as nm

SIZES = (1_000, 10_000, 100_000)
ODDS = np.array([0.2, 0.4, 0.8])
LEVELS_IN_A_STRATUM = {"many levels": lambda n_cells: n_cells, "many strata": lambda n_cells: 4}


def table_of(n_cells, n_levels, rng):
    stratum, level = np.divmod(np.arange(n_cells), n_levels)
    shares = np.array([[7, 2, 1], [2, 7, 1], [1, 2, 7], [3, 3, 4]])[level % 4] / 10
    answers = 200 * shares / (1 + ODDS)
    table = pd.DataFrame(rng.poisson(answers), columns=["a", "b", "c"])
    return table.assign(missing=rng.poisson(answers @ ODDS), stratum=stratum, level=level)


def analyse(table):
    model = nm.CategoricalNMARModel.from_counts(table, list("abc"), "missing", "level", "stratum")
    results = model.fit()
    results.summary()
    results.test_overidentification()
    return results


def seconds(table):
    start = time.process_time()
    analyse(table)
    return time.process_time() - start


def main():
    # Among thousands of thin cells, some odds are zero and the bias is flagged.
    warnings.simplefilter("ignore", nm.BoundaryWarning)
    warnings.simplefilter("ignore", nm.IdentificationWarning)
    print(f"{'':12}{'cells':>9}{'steps':>7}{'peak MB':>9}{'CPU s':>8}{'growth':>8}")
    for name, n_levels in LEVELS_IN_A_STRATUM.items():
        previous = np.nan
        for n_cells in SIZES:
            table = table_of(n_cells, n_levels(n_cells), np.random.default_rng(0))
            tracemalloc.start()
            results = analyse(table)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            assert results.converged
            best, steps = min(seconds(table) for _ in range(3)), results.mle_retvals["iterations"]
            growth, previous = best / n_cells / previous, best / n_cells
            print(f"{name:12}{n_cells:>9,}{steps:>7}{peak:>9.0f}{best:>8.3f}{growth:>8.2f}")


if __name__ == "__main__":
    main()
