"""Upwind transport of a tracer in a conservative flux."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays import Array, positive_integer, positive_number
from ..fine.data import source_vectors
from ..fine.problem import DiffusionProblem
from ..runtime.progress import progress_bar
from .common import positive_scalar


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
    >>> tracer(problem, space.flux(u, 1.0), 1.0, dt=0.1, steps=5).produced.shape
    (6,)
    """

    times: Array
    produced: Array
    concentration: Array


def tracer(
    problem: DiffusionProblem,
    flux: Any,
    source: Any = 0,
    *,
    dt: float,
    steps: int,
    porosity: Any = 1.0,
) -> Breakthrough:
    """Flood a clean domain with a tracer, by implicit upwind steps on the fine cells.

    All fluid that enters, through sources or the boundary, has concentration one.

    Parameters
    ----------
    problem : DiffusionProblem
    flux : (facets,) array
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
    dt, steps = positive_number(dt, "dt"), positive_integer(steps, "steps")
    flux, scheme, n = problem._facet_values(flux), problem._scheme, problem.mesh.nelements
    capacity = positive_scalar(problem, porosity, "The porosity") * problem.volumes / dt
    rates, boundary = source_vectors(scheme, source).sum(axis=1), scheme.topology.boundary
    cells = np.concatenate([np.arange(n), problem.mesh.f2t[0, boundary]])
    inward = np.concatenate([rates, -flux[boundary]])
    entering, leaving = (np.bincount(cells, np.maximum(sign * inward, 0), n) for sign in (1, -1))
    if not leaving.any():
        raise ValueError("No fluid leaves the domain. Give the `source` that drives the flux.")
    if (miss := abs(problem.outflow(flux) - rates)).max() > 1e-6 * leaving.sum():
        raise ValueError(
            f"The flux does not balance the source in cell {miss.argmax()}. "
            "Take it from `space.flux(u, source)`, with the same source and boundary data."
        )
    faces = scheme.topology.interior
    across = flux[faces.facets[0]]
    upstream, downstream = np.where(across > 0, faces.cells, faces.cells[::-1])
    carried = sp.csc_matrix((abs(across), (downstream, upstream)), shape=(n, n))
    # With what enters on the diagonal, each step is an average, which stays within [0, 1].
    factor = splu((sp.diags(capacity + entering + carried @ np.ones(n)) - carried).tocsc())
    concentration, produced = np.zeros(n), np.zeros(steps + 1)
    with progress_bar(steps, "transport") as bar:
        for step in range(1, steps + 1):
            concentration = factor.solve(capacity * concentration + entering)
            produced[step] = leaving @ concentration / leaving.sum()
            bar.update()
    return Breakthrough(dt * np.arange(steps + 1), produced, concentration)
