"""Time TiltingModel against statsmodels' logistic regression on the same frame.

Run as: python -m tests.benchmarks.tilting_speed [rows]
The target is a ratio of at most 4 for the normal outcome and logit link, at a million rows.
"""

import sys
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import nmarmodels as nm

REGRESSORS = "x1 + x2 + x3 + x4 + x5"


def sample(n):
    """Five regressors, and nonrespondents whose normal outcome is tilted by exp(-0.6 y)."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=REGRESSORS.split(" + "))
    mean = 1 + data.to_numpy() @ [0.8, 0.5, 0.3, -0.3, 0.2]
    responds = rng.random(n) < expit(0.4 + 0.6 * mean - 0.6**2 / 2)
    return data.assign(y=np.where(responds, rng.normal(mean), np.nan), responded=1.0 * responds)


def tilting(data, right="", **options):
    res = nm.TiltingModel.from_formula(f"y ~ {REGRESSORS}{right}", data, **options).fit()
    assert np.isfinite([res.mean_se, *res.bse]).all()


def main(n=1_000_000, repeats=3):
    data = sample(n)
    tasks = {
        "statsmodels Logit": lambda: (
            sm.Logit.from_formula(f"responded ~ {REGRESSORS}", data).fit(disp=0).bse
        ),
        "normal, logit": lambda: tilting(data),
        "normal, logit, 4 covariates": lambda: tilting(data, " | x2 + x3 + x4 + x5"),
        "normal, probit": lambda: tilting(data, family="probit"),
    }
    best = dict.fromkeys(tasks, np.full(2, np.inf))
    for _ in range(repeats):
        for name, task in tasks.items():
            start = np.array([time.perf_counter(), time.process_time()])
            task()
            best[name] = np.minimum(best[name], [time.perf_counter(), time.process_time()] - start)
    table = pd.DataFrame(best, index=["seconds", "CPU seconds"]).T
    table[["ratio", "CPU ratio"]] = table / table.iloc[0]
    print(f"{n:,} rows, standard errors included; the best of {repeats}\n{table.round(2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
