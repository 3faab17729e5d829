"""Threads for compiled kernels, with BLAS held to one thread while they run."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, partial
from itertools import pairwise

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from ..arrays import Array

#: Array entries that a thread must get for its start to pay.
_GRAIN = 400_000


def cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _BlasLimit:
    """The limit is process-wide, so the first user sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limit = ExitStack()
        self.controller = ThreadpoolController()


@cache
def _blas_limit(pid: int) -> _BlasLimit:
    return _BlasLimit()


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(cores(), thread_name_prefix="skfem-dgms")


_blas_limit(os.getpid())  # made before any two threads can race for it


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread."""
    state = _blas_limit(os.getpid())
    with state.lock:
        if state.users == 0:
            state.limit.enter_context(state.controller.limit(limits=1, user_api="blas"))
        state.users += 1
    try:
        yield
    finally:
        with state.lock:
            state.users -= 1
            if state.users == 0:
                state.limit.close()


def spread(work: Callable[[int, int], object], cost: Array, workers: int) -> None:
    """Call ``work(lo, hi)`` on runs of items, in as many threads as pay.

    ``cost`` (items + 1,) is the running total of array entries that the items touch.
    """
    threads = int(np.clip(cost[-1] // _GRAIN, 1, workers))
    cuts = np.searchsorted(cost, cost[-1] * np.arange(1, threads) / threads)
    first, *rest = pairwise([0, *cuts.tolist(), len(cost) - 1])
    with serial_blas():
        pool = _pool(os.getpid())
        futures = [pool.submit(copy_context().run, partial(work, *run)) for run in rest]
        try:
            work(*first)
        finally:
            wait(futures)
        for future in futures:
            future.result()
