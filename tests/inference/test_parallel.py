"""Backends, BLAS threads, Ctrl-C and the progress bar."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_info, threadpool_limits

import nmarmodels as nm
from nmarmodels.inference import parallel
from nmarmodels.inference.parallel import run_tasks
from tests.support import simulated

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def results():
    design = nm.SurveyDesign("w", "stratum")
    return nm.NMARModel.from_formula("y ~ x + z | z", simulated(n=20_000), design=design).fit()


@pytest.fixture(scope="module")
def serial(results):
    return draws(results)


@pytest.fixture(scope="module", autouse=True)
def _workers():
    """Let loky's workers start with two BLAS threads, and end them afterwards."""
    with pytest.MonkeyPatch.context() as patch:
        for library in ("OPENBLAS", "MKL", "OMP"):
            patch.setenv(f"{library}_NUM_THREADS", "2")
        yield
    get_reusable_executor().shutdown()


def draws(results, **options):
    return results.bootstrap(96, rng=7, progress=False, **options).replicates


def blas_threads():
    """A task that travels by value, so that no worker has to import the tests."""
    return lambda _: {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 3), ("threading", -1)])
def test_the_same_seed_gives_the_same_replicates(results, serial, backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        assert draws(results, n_jobs=n_jobs).equals(serial)


def test_n_jobs_says_where_tasks_run():
    def processes(n_jobs):
        return set(run_tasks(lambda _: os.getpid(), 4, n_jobs, False, ""))

    assert processes(1) == processes(None) == {os.getpid()}
    assert os.getpid() not in processes(2.0)
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in processes(None)


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_blas_has_one_thread_in_tasks_and_is_restored(backend, n_jobs):
    with threadpool_limits(2), joblib.parallel_config(backend=backend):
        assert run_tasks(blas_threads(), 4, n_jobs, False, "") == [{1}] * 4
        assert blas_threads()(0) == {2}


class TestDask:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
        )
        with cluster, distributed.Client(cluster) as client:
            yield client

    def test_the_same_call_runs_there_and_sends_the_data_once(self, client, results, serial):
        def watch(dask_worker):
            """Record each large array that the worker stores, however it arrives."""
            store, dask_worker.arrivals = dask_worker.data, []

            class Watched(type(store)):
                def __setitem__(self, key, value):
                    if getattr(value, "nbytes", 0) > 100_000:
                        dask_worker.arrivals.append(value.nbytes)
                    super().__setitem__(key, value)

            store.__class__ = Watched

        def report(dask_worker):
            return dask_worker.arrivals, dask_worker.state.executed_count

        client.run(watch)
        with joblib.parallel_config(backend="dask"):
            assert draws(results).equals(serial)
        arrivals, executed = zip(*client.run(report).values(), strict=True)
        assert sum(executed) >= 6  # batches of replicates
        assert [len(each) for each in arrivals] == [min(count, 1) for count in executed]
        assert max(arrivals)[0] > 8 * 20_000

    def test_blas_is_capped_and_nested_runs_stay_in_their_worker(self, client):
        count_threads = blas_threads()

        def task(_):
            inner = run_tasks(lambda _: os.getpid(), 3, 1, False, "")
            return inner == [os.getpid()] * 3, count_threads(0)

        assert list(client.run(count_threads, 0).values()) == [{2}, {2}]
        with joblib.parallel_config(backend="dask"):
            assert run_tasks(task, 4, 1, False, "") == [(True, {1})] * 4


INTERRUPTED = """
import os, sys, time
from nmarmodels.inference.parallel import run_tasks

def task(number):
    os.write(1, f"{os.getpid()}\\n".encode())
    time.sleep(120)

try:
    run_tasks(task, 8, 2, False, "")
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()  # live on, as a notebook's kernel does
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_leaves_no_worker():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED],
        cwd=ROOT,
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # A test run in the background of a shell would pass on that SIGINT is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        workers = [psutil.Process(int(process.stdout.readline())) for _ in range(2)]
        process.send_signal(signal.SIGINT)
        said = process.stdout.readline()
        _, alive = psutil.wait_procs(workers, timeout=10)
        for worker in alive:
            worker.kill()
    assert (said, alive, process.returncode) == ("interrupted\n", [], 0)


def test_ctrl_c_between_results_stops_the_workers_too(monkeypatch):
    def interrupt(self, done):
        # Stopped while it is still handing out tasks, loky ends its workers but logs an error.
        time.sleep(0.5)
        raise KeyboardInterrupt

    workers = set(run_tasks(lambda _: os.getpid(), 8, 2, False, ""))
    monkeypatch.setattr("tqdm.std.tqdm.update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_tasks(lambda number: time.sleep(120 * bool(number)), 4, 2, False, "")
    assert not any(psutil.pid_exists(worker) for worker in workers)


@pytest.mark.parametrize(
    ("progress", "seconds", "is_shown"),
    [("auto", 0.5, False), ("auto", 3, True), (False, 3, False), (True, 0.5, True)],
)
def test_the_bar_is_for_long_runs(monkeypatch, capsys, progress, seconds, is_shown):
    now = np.zeros(1)
    monkeypatch.setattr("tqdm.std.time", now.item)
    run_tasks(lambda _: now.__iadd__(seconds / 10), 10, 1, progress, "bootstrap")
    printed = capsys.readouterr()
    assert ("bootstrap" in printed.err, bool(printed.err), printed.out) == (is_shown, is_shown, "")


def test_the_bar_is_a_widget_in_jupyter(tmp_path):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    def shown(progress, seconds):
        messages = []
        code = f"run_tasks(lambda _: time.sleep({seconds}), 2, 1, {progress!r}, 'bootstrap');"
        client.execute_interactive(code, output_hook=messages.append, timeout=60)
        outputs = [m for m in messages if m["msg_type"] in ("display_data", "stream", "error")]
        return [list(output["content"].get("data", ["text"])) for output in outputs]

    manager, client = start_new_kernel(
        cwd=str(ROOT), env=os.environ | {"IPYTHONDIR": str(tmp_path)}
    )
    try:
        client.execute_interactive("import time; from nmarmodels.inference.parallel import *")
        assert shown("auto", 0) == shown(False, 0) == []
        (output,) = shown("auto", 0.6 * parallel._QUIET_SECONDS)
        assert "application/vnd.jupyter.widget-view+json" in output
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
