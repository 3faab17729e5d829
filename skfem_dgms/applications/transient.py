"""`diffuse`, the front of the time steps: it checks arguments and chooses a method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..arrays import Array, Vectors, evaluated, positive_integer, positive_number, real_array
from ..errors import ConvergenceError
from ..fine.coefficient import Coefficient, cell_scalar
from ..fine.space import FineSpace
from ..io.atomic import PathLike
from ..io.vtk import save_series
from ..mesh.cells import bounding_box, centres
from ..mesh.grid import GridField
from ..mesh.names import named
from ..multiscale import MultiscaleSpace
from ..runtime.progress import showing
from ..runtime.threads import serial_blas
from ..solvers.protocol import Solver, checked_solver
from .stepping.evolution import Evolution, Storage, Trajectory
from .stepping.fine import fine_steps
from .stepping.galerkin import galerkin_steps
from .stepping.krylov import krylov_steps

#: Rounding in a long run can exceed a smaller tolerance unseen.
_TIGHTEST = 1e-10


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
    unknowns : int
        The size of the system that was stepped.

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
    unknowns: int
    _evolution: Evolution = field(repr=False)
    _trajectory: Trajectory = field(repr=False)

    def solution(self, step: int = -1) -> Array:
        """Return the fine vector (N,) of a kept step, by default the last."""
        step += len(self.times) * (step < 0)
        if step not in self.kept:
            raise ValueError(f"Step {step} was not kept; see `kept`, and `every` in `diffuse`.")
        if step == 0:
            return self._evolution.start.copy()
        state = self._trajectory.states[np.searchsorted(self.kept, step) - 1]
        change = self._trajectory.expand(state) + self._evolution.drift(step)
        return self._evolution.start + change

    def save(self, path: PathLike) -> None:
        """Write the kept steps as a ParaView time series, a .pvd file with the field ``u``."""
        basis = self._evolution.system.fine.basis
        save_series(path, basis, self.times[self.kept], u=map(self.solution, self.kept))


def diffuse(
    space: Solver,
    dt: ArrayLike,
    steps: int,
    b: Vectors | None = None,
    *,
    tol: float | None = 1e-3,
    schedule: Callable[[float], ArrayLike] | None = None,
    storage: Coefficient = 1.0,
    initial: Coefficient = 0.0,
    observe: Vectors | None = None,
    every: int = 1,
    reduced: bool | None = None,
    progress: bool | None = None,
) -> History:
    """Step S du/dt - div(A grad u) + c u = f by backward Euler.

    Parameters
    ----------
    space : MultiscaleSpace or DiffusionProblem
        A space gives reduced steps, and a problem the fine ones.
    dt : float or (steps,) array
        The length of all steps, or of each.
    steps : int
    b : (N,) or (N, k) array or sparse matrix, optional
        Loads, whose sum drives the flow.
    tol : float or None
        The largest error against the fine steps, at any unknown and time, over the largest change
        in u. The reduced steps meet it in a small basis that is built for this run. With ``None``
        a space takes its own Galerkin steps, unchecked, and a problem is solved to about 1e-9.
    schedule : callable, optional
        Gives the loads' weights, a number or (k,), at the time at which a step ends.
    storage : float, callable, (n,) array, dict or GridField
        S, which is positive.
    initial : float, callable, (N,) or (n,) array, dict or GridField
        u at time zero: by unknown, by cell, or by subdomain name.
    observe : (N, m) array or sparse matrix, optional
        Functionals, such as `gauges`, to read after every step.
    every : int
        Keep the solution of every so many steps, and the last.
    reduced : bool, optional
        ``True`` gives the reduced steps for a problem too, and ``False`` the fine ones for a space.
        Where a basis would not pay, as for a few steps, the fine ones are taken in any case.
    progress : bool, optional
        Show a progress bar. By default long work does, in a terminal or notebook.

    Examples
    --------
    >>> history = diffuse(space, 1.0, 100, b, observe=b)
    >>> np.allclose(history.observed[-1], b @ problem.solve(b), rtol=1e-3)
    True
    """
    system = checked_solver(space).system
    fine = system.fine
    steps = positive_integer(steps, "steps")
    every = positive_integer(every, "every")
    tol = _tolerance(tol)
    lengths, times = _lengths_and_times(dt, steps)
    loads = fine.columns(np.zeros(fine.N) if b is None else b, "b")
    if schedule is None:
        loads = (loads @ np.ones(loads.shape[1]))[:, None]
        weights = np.ones((steps, 1))
    else:
        weights = np.array([_weights(schedule, time, loads.shape[1]) for time in times[1:]])
    evolution = Evolution(
        system=system,
        storage=Storage(system, cell_scalar(fine.mesh, storage, "The storage")),
        lengths=lengths,
        loads=loads.copy(),
        weights=weights,
        start=_initial_value(fine, initial),
        observe=sp.csc_matrix((fine.N, 0)) if observe is None else fine.columns(observe, "observe"),
        kept=np.union1d(np.arange(0, steps, every), steps),
    )

    if isinstance(space, MultiscaleSpace):
        progress = space.progress if progress is None else progress
        reduced = True if reduced is None else reduced
    trajectory = None
    with showing(progress), serial_blas():
        if reduced and tol is not None:
            trajectory = krylov_steps(evolution, tol)
        elif reduced and isinstance(space, MultiscaleSpace):
            trajectory = galerkin_steps(evolution, space)
        elif reduced:
            raise ValueError("Reduced steps for a problem need a tolerance; give `tol`.")
        if trajectory is None:
            trajectory = fine_steps(evolution, tol)

    observed = evolution.start @ evolution.observe + evolution.drift_readings(evolution.observe)
    observed[1:] += trajectory.readings
    return History(times, observed, evolution.kept, trajectory.unknowns, evolution, trajectory)


def _tolerance(tol: float | None) -> float | None:
    if tol is not None and positive_number(tol, "tol") < _TIGHTEST:
        raise ConvergenceError(
            f"Cannot reach tol={tol:g}: rounding may exceed it. Ask for {_TIGHTEST:g} or more."
        )
    return tol


def _lengths_and_times(dt: ArrayLike, steps: int) -> tuple[Array, Array]:
    if np.ndim(dt) == 0:
        length = positive_number(dt, "dt")
        return np.full(steps, length), length * np.arange(steps + 1)
    lengths = real_array(dt, "`dt`").copy()
    if lengths.shape != (steps,):
        raise ValueError(
            f"`dt` has shape {lengths.shape}; give one number, or one for each step, ({steps},)."
        )
    if (bad := np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))).size:
        raise ValueError(
            f"`dt` must be finite and above zero, but dt[{bad[0]}] is {lengths[bad[0]]}."
        )
    return lengths, np.append(0.0, np.cumsum(lengths))


def _weights(schedule: Callable[[float], ArrayLike], time: float, count: int) -> Array:
    weights = real_array(schedule(time), "The schedule")
    if weights.shape not in ((), (count,)) or not np.isfinite(weights).all():
        raise ValueError(f"At t = {time:g} the schedule must give {count} finite weights, or one.")
    return np.full(count, weights)


def _initial_value(fine: FineSpace, given: Coefficient) -> Array:
    """Return the user's initial value as a new fine vector (N,)."""
    mesh = fine.mesh
    if isinstance(given, Mapping):
        start = np.full((fine.n, fine.k), np.nan)
        for name, value in given.items():
            cells = named(mesh.subdomains, name, "subdomain")
            start[cells] = _initial_value(fine, value).reshape(start.shape)[cells]
        if (missing := np.flatnonzero(np.isnan(start[:, 0]))).size:
            raise ValueError(f"`initial` has no value for cell {missing[0]}; name every subdomain.")
        return start.ravel()
    if isinstance(given, GridField):
        given = given.sample(centres(mesh), bounding_box(mesh))
    elif callable(given):
        given = evaluated(given, fine.basis.doflocs.copy(), "`initial`")
    values = real_array(given, "`initial`")
    if values.shape not in ((), (fine.n,), (fine.N,)):
        raise ValueError(
            f"`initial` has shape {values.shape}; give a number, a value for each cell, "
            f"({fine.n},), or one vector, ({fine.N},)."
        )
    return fine.vectors(np.repeat(values, fine.N // values.size), "initial")
