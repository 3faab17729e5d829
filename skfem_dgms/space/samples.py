"""Fine solutions for random coarse loads, computed here or on an executor."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import TypeAlias

import numpy as np

from ..arrays import Array, Sparse, by_column, chunks
from ..linalg.columns import dots
from ..linalg.iteration import MOST_STEPS
from ..linalg.krylov import ConjugateGradients
from ..runtime import memory
from ..runtime.tasks import Runner, Tick
from ..runtime.threads import serial_blas
from .random_loads import BATCH, RandomLoads
from .split import SplitSystem
from .system import System

#: A sample's relative error may be this many times the cutoff, by dimension. That is well below
#: what a cell's functions miss in the end, which is far more in 3D.
_TOL_PER_CUTOFF = {1: 3, 2: 3, 3: 50}
_LOOSEST = 1e-2
#: Below this tolerance, a solve with the direct factor is refined once.
_REFINED_BELOW = 1e-5
#: No solve is asked for less than this.
_TIGHTEST = 1e-11
#: About so many samples will be needed, for the choice of the fine solver.
_EXPECTED_SAMPLES = 40
#: A built-in solution is scaled so that the rounding in it stays this far below the cutoff.
_ROUNDING_MARGIN = 1e3

#: Takes a system, its route, the loads (fine, m) and a tolerance.
Solve: TypeAlias = Callable[[System, str, Array, float], Array]

#: The system of the latest job in this process, with the solver that its first task set up.
_latest: dict[str, System] = {}


class Sampler:
    """Solves batches of loads on the fine mesh, as accurately as a ``cutoff`` needs."""

    def __init__(self, split: SplitSystem, cutoff: float, runner: Runner, tick: Tick) -> None:
        self.split = split
        self.runner = runner
        self.tick = tick
        self.cutoff = max(cutoff, _TIGHTEST)
        self.tol = min(_TOL_PER_CUTOFF[split.partition.mesh.dim()] * self.cutoff, _LOOSEST)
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
                yield self._without_level(noise.draw(rng, width))

        return self._solved(loads(), self.tol, _samples)

    def _without_level(self, loads: Array) -> Array:
        """Balance ``loads``, so that no constant takes up the energy of their solutions."""
        level = self.split.level
        if level.leaky:
            loads -= np.outer(level.load, level.best(loads))
        return self.split.system.null.projected(loads)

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
        solved = self._solved(batches, min(self.cutoff, _LOOSEST), _solutions)
        for part, u in zip(parts, solved, strict=True):
            rounding = np.finfo(float).eps * np.sqrt(system.operator.diagonal @ u**2)
            size = system.operator.gradient_norm(u) / np.sqrt(self.split.partition.count)
            size = np.maximum(size, _ROUNDING_MARGIN * rounding / self.cutoff)
            out[:, part] = u / np.where(size > 0, size, 1)
        return out

    def _solved(self, batches: Iterable[Array], tol: float, solve: Solve) -> Iterator[Array]:
        """Yield the solutions in order. An executor gets a batch for each of its slots at once."""
        if self.runner.executor is None:
            for loads in batches:
                yield self.split.grounded(solve(self.split.system, self.method, loads, tol))
                self.tick(loads.shape[1])
            return
        tasks = (
            _Batch(number, self.job, self.split.system, self.method, loads, tol, solve)
            for number, loads in enumerate(batches)
        )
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
    solve: Solve

    @property
    def steps(self) -> int:
        return self.loads.shape[1]

    def run(self, tick: Tick) -> tuple[int, Array]:
        if self.job not in _latest:
            _latest.clear()
        system = _latest.setdefault(self.job, self.system)
        u = self.solve(system, self.method, self.loads.copy(), self.tol)
        tick(self.steps)
        return self.number, u


def _solutions(system: System, method: str, loads: Array, tol: float) -> Array:
    """Solve as `DiffusionProblem.solve` does, but accept an error that rounding holds up."""
    return system.iterate(system.iteration(method), loads, tol).u


def _samples(system: System, method: str, loads: Array, tol: float) -> Array:
    """Return solutions of energy one, with errors of about ``tol``. The ``loads`` are used up.

    Any function may join a Galerkin space, and a sample's error shows in the test on fresh ones.
    So nothing here needs a bound, which would take twice the time and memory.
    """
    apply = system.anchored.apply
    precondition = system.iteration(method).precondition
    with serial_blas():
        if method == "direct":
            u = precondition(loads)
            if tol < _REFINED_BELOW:
                u += precondition(loads - apply(u))
            energies = dots(u, loads)
        else:
            iteration = ConjugateGradients(apply, precondition, np.zeros(loads.shape), loads)
            for _ in range(MOST_STEPS):
                before = iteration.gained
                iteration.measure()
                iteration.advance()
                energies = iteration.gained
                # A step removes about as much of the error as it leaves.
                if np.all(energies - before <= tol**2 * energies):
                    break
            u = iteration.x
    u /= np.sqrt(np.where(energies > 0, energies, np.inf))
    return u
