"""Upwind transport of a tracer in a conservative flux."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from ..arrays import Array, positive_integer, positive_number
from ..fine.coefficient import Coefficient, cell_scalar
from ..fine.data import Data, source_vectors
from ..problem import DiffusionProblem
from ..runtime.progress import progress_bar
from ..solvers.protocol import checked_solver

#: The share of the throughput by which a cell may miss its balance.
_BALANCED = 1e-6


class Breakthrough(NamedTuple):
    """The result of `tracer`.

    Attributes
    ----------
    times, produced : (steps + 1,) array
        The tracer's share of all the fluid that leaves, at each time.
    concentration : (n,) array
        Its share in each cell at the end.

    Examples
    --------
    >>> flood = tracer(problem, space.flux(u, 1.0), 1.0, dt=0.1, steps=5)
    >>> flood.produced.shape
    (6,)
    """

    times: Array
    produced: Array
    concentration: Array


def tracer(
    problem: DiffusionProblem,
    flux: ArrayLike,
    source: Data = 0,
    *,
    dt: float,
    steps: int,
    porosity: Coefficient = 1.0,
) -> Breakthrough:
    """Flood a clean domain with a tracer, by implicit upwind steps on the fine cells.

    All fluid that enters, through sources or the boundary, has concentration one.

    Parameters
    ----------
    problem : DiffusionProblem
    flux : (fluxes,) array
        Conservative on every fine cell, as `MultiscaleSpace.flux` returns it.
    source : float, callable or (n,) array
        The source that the flux balances.
    dt, steps
        The length and the number of the steps.
    porosity : float, callable, (n,) array, dict or GridField

    Examples
    --------
    >>> flood = tracer(problem, space.flux(u, 1.0), 1.0, dt=1.0, steps=30)
    >>> print(flood.produced[[0, -1]].round(6))
    [0. 1.]
    """
    dt = positive_number(dt, "dt")
    steps = positive_integer(steps, "steps")
    system = checked_solver(problem).system
    fine = system.fine
    slots = system.slots
    flux = slots.checked(flux)
    capacity = cell_scalar(fine.mesh, porosity, "The porosity") * fine.volumes / dt
    rates = source_vectors(fine, source).sum(axis=1)
    cells = np.concatenate([np.arange(fine.n), slots.cells[0, slots.outer]])
    inward = np.concatenate([rates, -flux[slots.outer]])
    entering = np.bincount(cells, np.maximum(inward, 0), fine.n)
    leaving = np.bincount(cells, np.maximum(-inward, 0), fine.n)
    if not leaving.any():
        raise ValueError("No fluid leaves the domain. Give the `source` that drives the flux.")
    if (miss := abs(slots.outflow(flux) - rates)).max() > _BALANCED * leaving.sum():
        raise ValueError(
            f"The flux does not balance the source in cell {miss.argmax()}. Take it from "
            "`space.flux(u, source)`, with the same source and boundary data. With a reaction, "
            "give `problem.outflow(flux) / problem.volumes` as the source."
        )
    pairs = fine.topology.pairs
    across = flux[fine.topology.slots]
    upstream, downstream = np.where(across > 0, pairs, pairs[::-1])
    carried = sp.csc_matrix((abs(across), (downstream, upstream)), shape=(fine.n, fine.n))
    # With what enters on the diagonal, each step is an average, which stays within [0, 1].
    matrix = sp.diags(capacity + entering + carried @ np.ones(fine.n)) - carried
    factor = splu(matrix.tocsc())
    concentration = np.zeros(fine.n)
    produced = np.zeros(steps + 1)
    with progress_bar(steps, "transport") as bar:
        for step in range(1, steps + 1):
            concentration = factor.solve(capacity * concentration + entering)
            produced[step] = leaving @ concentration / leaving.sum()
            bar.update()
    return Breakthrough(dt * np.arange(steps + 1), produced, concentration)
