"""Time-dependent diffusion in the coarse unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, positive_integer, positive_number, real_array
from ..io.atomic import PathLike
from ..io.vtk import save_series
from ..multiscale import MultiscaleSpace
from ..runtime import memory
from ..runtime.progress import progress_bar
from ..space.coarse_solver import coarse_solver
from .common import checked_space, storage_matrix


@dataclass(frozen=True, eq=False)
class History:
    """The result of `diffuse`.

    Attributes
    ----------
    times : (steps + 1,) array
    observed : (steps + 1, m) array
        The functionals at these times.
    kept : array
        The steps whose solutions were kept, from 0 to the last.

    Examples
    --------
    >>> history = diffuse(space, 0.01, 10, b, every=5)
    >>> history.kept
    array([ 0,  5, 10])
    >>> history.solution(10).shape
    (4096,)
    >>> history.save("heat.pvd")
    """

    times: Array
    observed: Array
    kept: Array
    _space: MultiscaleSpace = field(repr=False)
    _initial: Array = field(repr=False)
    _states: dict[int, Array] = field(repr=False)

    def solution(self, step: int = -1) -> Array:
        """Return the fine vector (N,) of a kept step, by default the last."""
        step += len(self.times) * (step < 0)
        if step not in self.kept:
            raise ValueError(f"Step {step} was not kept; see `kept`, and `every` in `diffuse`.")
        return self._space.prolong(self._states[step]) if step else self._initial.copy()

    def save(self, path: PathLike) -> None:
        """Write the kept steps as a ParaView time series, a .pvd file with the field ``u``."""
        basis = self._space.problem.basis
        save_series(path, basis, self.times[self.kept], u=map(self.solution, self.kept))


def diffuse(
    space: MultiscaleSpace,
    dt: float,
    steps: int,
    b: Any = None,
    *,
    schedule: Callable[[float], Any] | None = None,
    storage: Any = 1.0,
    initial: Any = 0.0,
    observe: Any = None,
    every: int = 1,
) -> History:
    """Step S du/dt - div(A grad u) = f by backward Euler, with one coarse factorization.

    The steps are Galerkin solutions: build loads that are not smooth into the space.

    Parameters
    ----------
    space : MultiscaleSpace
    dt, steps
        The length and the number of the steps.
    b : (N,) or (N, k) array or sparse matrix, optional
        Loads, whose sum drives the flow.
    schedule : callable, optional
        Gives the loads' weights, a number or (k,), at a time.
    storage : float, callable, (n,) array, dict or GridField
        S, which is positive.
    initial : float, callable or (N,) array
    observe : (N, m) array or sparse matrix, optional
        Functionals, such as `gauges`, to read after every step.
    every : int
        Keep the solution of every so many steps, and the last.

    Examples
    --------
    >>> history = diffuse(space, 1.0, 20, b, observe=b)
    >>> np.allclose(history.observed[-1], b @ space.galerkin(b))
    True
    """
    problem, dt = checked_space(space).problem, positive_number(dt, "dt")
    steps, every = positive_integer(steps, "steps"), positive_integer(every, "every")
    start = initial(problem.basis.doflocs.copy()) if callable(initial) else initial
    start = np.full(problem.N, start) if np.ndim(start) == 0 else start
    start = problem._vectors(start, "initial", single=True).copy()
    loads = space.restrict(problem._columns(np.zeros(problem.N) if b is None else b, "b"))
    readings, observed = np.zeros((space.N, 0)), np.zeros((steps + 1, 0))
    if observe is not None:
        observe = problem._columns(observe, "observe")
        readings, observed = space.restrict(observe), np.tile(observe.T @ start, (steps + 1, 1))
    times, kept = dt * np.arange(steps + 1), np.union1d(np.arange(0, steps, every), steps)
    memory.require(8 * space.N * len(kept), "Keeping the steps", "Raise `every`.")

    fine_mass = storage_matrix(problem, storage) / dt
    mass = space.reduce(fine_mass)
    solve = coarse_solver((space.matrix + mass).tocsr(), space.core.galerkin.basis)
    # The first step starts from the fine initial value itself, not from its projection.
    stored, load, states = space.restrict(fine_mass @ start), loads.sum(axis=1), {}
    with progress_bar(steps, "time steps") as bar:
        for step in range(1, steps + 1):
            if schedule is not None:
                load = loads @ _weights(schedule, times[step], loads.shape[1])
            c = solve(stored + load)
            stored, observed[step] = mass @ c, c @ readings
            if step % every == 0 or step == steps:
                states[step] = c
            bar.update()
    return History(times, observed, kept, space, start, states)


def _weights(schedule: Callable[[float], Any], time: float, count: int) -> Array:
    weights = real_array(schedule(time), "The schedule")
    if weights.shape not in ((), (count,)) or not np.isfinite(weights).all():
        raise ValueError(f"At t = {time:g} the schedule must give {count} finite weights, or one.")
    return np.broadcast_to(weights, count)
