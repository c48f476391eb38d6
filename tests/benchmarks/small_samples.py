"""Coverage of 95% intervals for the mean when there are few respondents.

Run ``python -m tests.benchmarks.small_samples [samples]``.
"""

import sys
from functools import partial

import pandas as pd

import nmarmodels as nm
from nmarmodels.inference.parallel import run_tasks
from nmarmodels.notes import collected
from tests.benchmarks.workload import FORMULA, scenario

SETTINGS = [(200, 0.34), (2000, 0.10)]
# With 119 replicates, the 2.5% and 97.5% points are the third from each end.
REPLICATES = 119


def trial(n, theta, seed):
    sample = nm.simulation.generate(scenario(), n, seed, theta=theta)
    with collected():
        model = nm.NMARModel.from_formula(FORMULA, sample)
        results = model.fit()
        if not results.converged or results.at_boundary:
            return {}
        resampled = results.bootstrap(REPLICATES, rng=seed, progress=False)
        return {
            "sandwich": results.mean_conf_int(),
            "leverage": model.fit(results.params, cov_type="leverage").mean_conf_int(),
            "bootstrap, Wald": resampled.mean_conf_int(),
            "bootstrap, percentile": resampled.mean_conf_int(method="percentile"),
            "bootstrap, studentised": resampled.mean_conf_int(method="studentised"),
            "bootstrap, symmetric": resampled.mean_conf_int(method="symmetric"),
        }


def main(samples=1000):
    for n, rate in SETTINGS:
        task = partial(trial, n, scenario().intercept(rate))
        found = [each for each in run_tasks(task, samples, -1, "auto", "samples") if each]
        lower, upper = (pd.DataFrame(found).map(lambda pair, j=j: pair[j]) for j in (0, 1))
        table = {
            "coverage": 100 * ((lower <= 0) & (upper >= 0)).mean(),
            "too high": 100 * (lower > 0).mean(),
            "too low": 100 * (upper < 0).mean(),
            "median width": (upper - lower).median(),
        }
        print(
            f"\n{n:,} rows, {rate:.0%} responding; {len(found):,} of {samples:,} fits are regular"
        )
        print(pd.DataFrame(table).round(2), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
