"""Run numbered tasks through joblib, with a progress bar."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from nmarmodels.exceptions import NMARInputError
from nmarmodels.notes import is_number, quote

Result = TypeVar("Result")

_CHUNKS_PER_WORKER = 16
# A bar that appears and vanishes within this many seconds is only noise.
_QUIET_SECONDS = 1.0


def run_tasks(
    task: Callable[[int], Result], count: int, n_jobs: int | None, progress: bool | str, label: str
) -> list[Result]:
    """Return ``[task(0), ..., task(count - 1)]``, the same on every backend.

    `task` carries its data with it, and reaches each worker once.
    """
    if n_jobs is not None and not (is_number(n_jobs) and n_jobs == int(n_jobs) and n_jobs):
        raise NMARInputError(
            f"n_jobs must be a number of workers, or -1 for every core, not {quote(n_jobs)}."
        )
    workers = joblib.effective_n_jobs(n_jobs)
    if workers == 1:
        chunks: Any = ([task(number)] for number in range(count))
    else:
        chunks = _in_parallel(task, count, n_jobs, workers)

    results: list[Result] = []
    # Closing the generator is what stops the workers when Ctrl-C lands in this loop.
    with _progress_bar(count, progress, label) as bar, _one_thread(), closing(chunks):
        for chunk in chunks:
            results.extend(chunk)
            bar.update(len(chunk))
    return results


def _in_parallel(
    task: Callable[[int], Result], count: int, n_jobs: int | None, workers: int
) -> Iterator[list[Result]]:
    # One array is what joblib memory-maps for processes and scatters to a Dask cluster.
    packed = np.frombuffer(cloudpickle.dumps(task), dtype=np.uint8)
    size = max(1, -(-count // (workers * _CHUNKS_PER_WORKER)))
    backend, _ = joblib.parallel.get_active_backend()
    return_as = "generator" if backend.supports_return_generator else "list"
    yield from joblib.Parallel(n_jobs=n_jobs, return_as=return_as, batch_size=1)(
        joblib.delayed(_run_chunk)(packed, start, min(start + size, count))
        for start in range(0, count, size)
    )


def _run_chunk(packed: NDArray[np.uint8], start: int, stop: int) -> list[Any]:
    task = pickle.loads(packed.data)
    with _one_thread():
        return [task(number) for number in range(start, stop)]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> Any:
    # Besides sparing the cores, one BLAS thread makes the rounding the same everywhere.
    return _thread_pools().limit(limits=1, user_api="blas")


def _progress_bar(count: int, progress: bool | str, label: str) -> Any:
    if progress not in (True, False, "auto"):
        raise NMARInputError(f"progress must be True, False or 'auto', not {quote(progress)}.")
    from tqdm.auto import tqdm  # in a notebook this loads ipywidgets

    delay = _QUIET_SECONDS if progress == "auto" else 0
    return tqdm(total=count, desc=label, disable=not progress, delay=delay, leave=False)
