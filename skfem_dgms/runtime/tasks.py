"""Running independent tasks here, in threads, or on the user's executor."""

import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, suppress
from contextvars import copy_context
from functools import partial
from itertools import islice
from typing import Generic, Protocol, TypeVar, cast

from ..arrays import positive_integer
from .progress import showing
from .threads import cores, serial_blas

Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")
Tick = Callable[[float], object]

#: Tasks handed out for each slot: one runs while the next waits, so no worker stands idle.
_TASKS_PER_SLOT = 2
#: Seconds between looks at the tasks. On Windows, Ctrl-C cannot interrupt an endless wait.
_PATIENCE = 0.5


class Task(Protocol[Result_co]):
    """Picklable work that reports its steps, ``steps`` in all, through ``tick``."""

    @property
    def steps(self) -> int: ...

    def run(self, tick: Tick) -> Result_co: ...


class Runner:
    """Where tasks run.

    Threads are the default: the kernels release the interpreter lock, and threads need no
    ``__main__`` guard and leave no process behind.
    """

    def __init__(
        self, workers: int | None = None, executor: object = None, progress: bool | None = None
    ) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "`executor` must be a concurrent.futures.Executor or a Dask Client, "
                f"not {type(executor).__name__}."
            )
        #: Threads for the work that stays in this process.
        self.threads = cores() if workers is None else positive_integer(workers, "workers")
        capacity = getattr(executor, "_max_workers", None)
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):  # a Dask Client
            capacity = sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        #: Tasks that can run at once.
        self.slots: int = capacity if capacity and workers is None else self.threads
        self.executor = cast(Executor | None, executor)
        self.progress = progress

    def results(self, tasks: Iterable[Task[Result]], tick: Tick) -> Iterator[Result]:
        """Yield the tasks' results as they complete."""
        if self.executor is None and self.slots == 1:
            with serial_blas():
                for task in tasks:
                    with showing(self.progress):
                        result = task.run(tick)
                    yield result
            return
        running: dict[Future[Result], _Errand[Result]] = {}
        queue = iter(tasks)
        stop = threading.Event()
        lock = threading.Lock()

        def report(steps: float) -> None:
            if stop.is_set():
                raise CancelledError
            with lock:
                tick(steps)

        with ExitStack() as stack:
            stack.enter_context(serial_blas())
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(self.slots))
            beacon = None
            if isinstance(pool, ProcessPoolExecutor):
                with suppress(OSError):
                    beacon = stack.enter_context(tempfile.TemporaryDirectory(prefix="skfem-dgms-"))
            try:
                while True:
                    # Tasks are made as they are needed, which bounds the copies in flight.
                    for task in islice(queue, _TASKS_PER_SLOT * self.slots - len(running)):
                        errand = _Errand(task, report, self.progress, beacon)
                        running[_send(pool, errand)] = errand
                    if not running:
                        return
                    for future in wait(running, _PATIENCE, FIRST_COMPLETED).done:
                        report(running.pop(future).unreported)
                        yield future.result()
            finally:
                stop.set()
                for future in running:
                    future.cancel()


class _Errand(Generic[Result]):
    """A task, with a line back to its runner for as long as it stays in this process.

    A pool cannot cancel what it has started, so after Ctrl-C a task must stop by itself. On any
    kind of thread pool it reports each step, and learns from that when to stop. Pickling cuts the
    line, and the runner counts the steps at the end. In a local process the task then watches
    ``beacon``, an empty folder that exists for as long as the runner waits.
    """

    def __init__(
        self, task: Task[Result], report: Tick | None, progress: bool | None, beacon: str | None
    ) -> None:
        self.task = task
        self.report = report
        self.progress = progress
        self.beacon = beacon
        self.context = copy_context()
        self.unreported: float = task.steps

    def __reduce__(self) -> tuple[object, ...]:
        return _Errand, (self.task, None, False, self.beacon)

    def run(self) -> Result:
        return self.context.run(self._run)

    def _run(self) -> Result:
        self._tick(0)
        with serial_blas(), showing(self.progress):
            return self.task.run(self._tick)

    def _tick(self, steps: float) -> None:
        if self.beacon is not None and not os.path.exists(self.beacon):
            raise CancelledError
        if self.report is not None:
            self.report(steps)
            self.unreported -= steps


def _send(executor: Executor, errand: _Errand[Result]) -> Future[Result]:
    # Dask suggests scattering large arguments, but scattered data dies with its worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        return executor.submit(partial(_Errand.run, errand))
