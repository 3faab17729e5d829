"""Tasks stop when their runner does, count their steps once, and obey the choice of progress."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from skfem_dgms.runtime.progress import progress_bar, showing
from skfem_dgms.runtime.tasks import Runner
from skfem_dgms.runtime.threads import spread

POOLS = {
    "own": nullcontext,
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
}


@dataclass
class Counting:
    steps: int
    marker: Path

    def run(self, tick):
        for _ in range(self.steps):
            time.sleep(0.01)
            tick(1)
        self.marker.touch()
        return self.steps


@pytest.mark.parametrize("kind", POOLS)
@pytest.mark.slow
def test_steps_add_up_and_an_interrupt_ends_running_tasks(kind, tmp_path):
    with POOLS[kind]() as pool:
        runner = Runner(2, pool)
        counted = []
        tasks = [Counting(steps, tmp_path / "short") for steps in range(1, 7)]
        assert sorted(runner.results(tasks, counted.append)) == [1, 2, 3, 4, 5, 6]
        assert sum(counted) == 21

        tasks = [Counting(5, tmp_path / "short"), *[Counting(2000, tmp_path / "long")] * 3]
        results = runner.results(tasks, counted.append)
        next(results)
        with pytest.raises(KeyboardInterrupt):
            results.throw(KeyboardInterrupt)
    assert not (tmp_path / "long").exists()


def hidden():
    with progress_bar(3, "work") as bar:
        return bar.disable


class Looking:
    steps = 0

    def run(self, tick):
        return hidden()


@pytest.mark.parametrize("workers", [1, 2])
def test_one_choice_reaches_every_bar(workers, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert not hidden()
    assert list(Runner(workers, progress=False).results([Looking()], abs)) == [True]
    with showing(False), showing(None):
        seen = [hidden(), *Runner(workers).results([Looking()], lambda steps: None)]
        spread(lambda lo, hi: seen.append(hidden()), np.arange(3) * 10**7, workers)
        assert seen == [True] * (2 + workers)
    assert not hidden()
