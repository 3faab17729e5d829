"""Fine solutions for random coarse loads, computed here or on an executor."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ..arrays import Array, Sparse, by_column, chunks
from ..runtime import memory
from ..runtime.tasks import Runner, Tick
from .random_loads import BATCH, RandomLoads
from .split import SplitSystem
from .system import System

#: A sample's relative error may be this many times the cutoff, which applies to one cell's share
#: of it, but no more than the loosest tolerance.
_TOL_PER_CUTOFF = 10
_LOOSEST = 1e-2
#: No solve is asked for less than this. It stops earlier where rounding holds its error.
_TIGHTEST = 1e-11
#: About so many samples will be needed, for the choice of the fine solver.
_EXPECTED_SAMPLES = 40
#: A built-in solution is scaled so that the rounding in it stays this far below the cutoff.
_ROUNDING_MARGIN = 1e3

#: The system of the latest job in this process, with the solver that its first task set up.
_latest: dict[str, System] = {}


class Sampler:
    """Solves batches of loads on the fine mesh, as accurately as a ``cutoff`` needs."""

    def __init__(self, split: SplitSystem, cutoff: float, runner: Runner, tick: Tick) -> None:
        self.split = split
        self.runner = runner
        self.tick = tick
        self.cutoff = max(cutoff, _TIGHTEST)
        self.tol = min(_TOL_PER_CUTOFF * self.cutoff, _LOOSEST)
        self.method = split.system.route(self.tol, _EXPECTED_SAMPLES, fresh=True)
        self.job = uuid.uuid4().hex

    def random(self, seeds: tuple[int, ...], total: int | None, smooth: bool) -> Iterator[Array]:
        """Yield batches (fine, BATCH) of samples of energy one: ``total`` in all, or without end.

        Each batch has its own stream of random numbers, so the samples do not depend on where
        they are solved.
        """
        noise = RandomLoads(self.split.partition, smooth, self.runner.threads)

        def loads() -> Iterator[Array]:
            for number in count():
                width = BATCH if total is None else min(BATCH, total - number * BATCH)
                if width <= 0:
                    return
                rng = np.random.default_rng([*seeds, number])
                yield self.split.system.null.projected(noise.draw(rng, width))

        return self._solved(loads(), self.tol, _of_energy_one)

    def built_in(self, loads: Sparse) -> Array:
        """Return the solutions (fine, l) for the user's ``loads``, without their pressure level.

        They are scaled so that all cells together drop about the cutoff of each.
        """
        system = self.split.system
        memory.require(
            8.0 * np.prod(loads.shape), "Solving for the built-in loads", "Give fewer `loads`."
        )
        parts = list(chunks(loads.shape[1], BATCH))
        batches = (
            system.null.drained(by_column(self.split.level.removed, loads[:, part].toarray()))
            for part in parts
        )
        out = np.empty(loads.shape)
        solved = self._solved(batches, min(self.cutoff, _LOOSEST), _unscaled)
        for part, u in zip(parts, solved, strict=True):
            rounding = np.finfo(float).eps * np.sqrt(system.operator.diagonal @ u**2)
            size = system.operator.gradient_norm(u) / np.sqrt(self.split.partition.count)
            size = np.maximum(size, _ROUNDING_MARGIN * rounding / self.cutoff)
            out[:, part] = u / np.where(size > 0, size, 1)
        return out

    def _solved(
        self, batches: Iterable[Array], tol: float, scale: Callable[[Array, Array], Array]
    ) -> Iterator[Array]:
        """Yield the solutions in order. An executor gets a batch for each of its slots at once."""
        tasks = (
            _Batch(number, self.job, self.split.system, self.method, loads, tol, scale)
            for number, loads in enumerate(batches)
        )
        if self.runner.executor is None:
            for task in tasks:
                u = task.solved(self.split.system)
                self.tick(task.steps)
                del task
                yield self.split.grounded(u)
            return
        while together := list(islice(tasks, self.runner.slots)):
            try:
                results = dict(self.runner.results(together, self.tick))
            finally:
                _latest.pop(self.job, None)
            for number in sorted(results):
                yield self.split.grounded(results.pop(number))


@dataclass(frozen=True)
class _Batch:
    """Loads to solve for. It carries the system, so any worker can take over from a dead one."""

    number: int
    job: str
    system: System
    method: str
    loads: Array
    tol: float
    scale: Callable[[Array, Array], Array]

    @property
    def steps(self) -> int:
        return self.loads.shape[1]

    def run(self, tick: Tick) -> tuple[int, Array]:
        if self.job not in _latest:
            _latest.clear()
        u = self.solved(_latest.setdefault(self.job, self.system))
        tick(self.steps)
        return self.number, u

    def solved(self, system: System) -> Array:
        # Any function may join a Galerkin space, so a sample that rounding keeps from its
        # tolerance is used as it is.
        outcome = system.iterate(system.iteration(self.method), self.loads, self.tol)
        return self.scale(outcome.u, self.loads)


def _of_energy_one(u: Array, loads: Array) -> Array:
    energies = np.einsum("ij,ij->j", u, loads)
    u /= np.sqrt(np.where(energies > 0, energies, np.inf))
    return u


def _unscaled(u: Array, loads: Array) -> Array:
    return u
