"""Running independent tasks here, in threads, or on the user's executor."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

from ..arrays import positive_integer
from .threads import cores, serial_blas

Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")
Tick = Callable[[float], object]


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
        self, workers: int | None = None, executor: Any = None, progress: bool | None = None
    ) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "`executor` must be a concurrent.futures.Executor or a Dask Client, "
                f"not {type(executor).__name__}."
            )
        #: Threads for the work that stays in this process.
        self.threads = cores() if workers is None else positive_integer(workers, "workers")
        #: Tasks that can run at once.
        self.slots = self.threads
        if hasattr(executor, "get_executor"):
            if workers is None:
                self.slots = sum(executor.nthreads().values()) or self.threads
            executor = executor.get_executor(pure=False)
        elif workers is None:
            self.slots = getattr(executor, "_max_workers", self.threads)
        self.executor, self.progress = executor, progress

    def results(self, tasks: Iterable[Task[Result]], tick: Tick) -> Iterator[Result]:
        """Yield the tasks' results as they complete."""
        if self.executor is None and self.slots == 1:
            with serial_blas():
                yield from (task.run(tick) for task in tasks)
            return
        stop, lock = threading.Event(), threading.Lock()

        def report(steps: float) -> None:
            if stop.is_set():
                raise CancelledError
            with lock:
                tick(steps)

        running: dict[Future[Result], int] = {}
        queue = iter(tasks)
        with ExitStack() as stack:
            stack.enter_context(serial_blas())
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(self.slots))
            try:
                while True:
                    # Tasks are made as they are needed, which bounds the copies in flight.
                    for task in islice(queue, 2 * self.slots - len(running)):
                        if self.executor is None:
                            running[pool.submit(task.run, report)] = 0
                        else:
                            running[_send(pool, task)] = task.steps
                    if not running:
                        return
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        report(running.pop(future))
                        yield future.result()
            finally:
                stop.set()
                for future in running:
                    future.cancel()


def _send(executor: Any, task: Task[Result]) -> Future[Result]:
    # Dask suggests scattering large arguments, but scattered data dies with its worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        return executor.submit(partial(_run_remotely, task))


def _run_remotely(task: Task[Result]) -> Result:
    with serial_blas():
        return task.run(lambda steps: None)
