"""Wells that are held at a rate or at a pressure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, positive_number, real_array
from ..multiscale import MultiscaleSpace
from ..runtime import memory
from .common import Solver, problem_and_solve
from .points import located, unit_sources


@dataclass(frozen=True)
class Well:
    """A well in the fine cell that holds ``point`` (dim,), with either a rate or a pressure.

    A positive rate injects. The pressure is the mean over that cell, with no well index.

    Examples
    --------
    >>> Well((0.2, 0.8), rate=-3.0)
    Well(point=(0.2, 0.8), rate=-3.0, pressure=None)
    """

    point: Any
    rate: float | None = None
    pressure: float | None = None

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.pressure is None):
            raise ValueError("Give a well either a rate or a pressure.")
        value = real_array(self.pressure if self.rate is None else self.rate, "A well's value")
        if value.ndim or not np.isfinite(value):
            raise ValueError(f"A well's rate or pressure must be a finite number, not {value}.")


class WellFlow(NamedTuple):
    """The flow between k wells.

    Attributes
    ----------
    u : (N,) array
    rates, pressures : (k,) array
        Each well's, whether given or found.
    source : (n,) array
        The wells as a source on the cells, for `MultiscaleSpace.flux` and `tracer`.

    Examples
    --------
    >>> solve_wells(space, [Well((0.5, 0.4), rate=2.0)]).rates
    array([2.])
    """

    u: Array
    rates: Array
    pressures: Array
    source: Array


def solve_wells(
    solver: Solver, wells: Sequence[Well], b: Any = None, *, tol: float = 1e-3
) -> WellFlow:
    """Solve for the flow between wells.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
        A problem gives the fine solution.
    wells : sequence of Well
    b : (N,) array, optional
        The load of other sources and of boundary data.
    tol : float
        As in `MultiscaleSpace.solve`.

    Examples
    --------
    >>> solve_wells(space, [Well((0.3, 0.3), pressure=5.0)]).pressures.round(9)
    array([5.])
    """
    (problem, solve), tol = problem_and_solve(solver), positive_number(tol, "tol")
    if not len(wells) or not all(isinstance(well, Well) for well in wells):
        raise TypeError("`wells` must be a list of one or more `Well`.")
    cells = located(problem, np.transpose([np.atleast_1d(well.point) for well in wells]))[0]
    held = np.array([well.rate is None for well in wells])
    if len(np.unique(cells[held])) < held.sum():
        raise ValueError("Two wells with a pressure are in one fine cell. Move or drop one.")
    null, loads = problem._null, unit_sources(problem, cells)
    b = np.zeros(problem.N) if b is None else problem._vectors(b, "b", single=True)
    rates = np.array([well.rate or 0.0 for well in wells], float)
    given, W = b + loads @ rates, loads[:, held]
    # A floating piece with a well at a pressure gains an unknown level, and its balance.
    reach = (null.constants @ W).toarray()
    constants, reach = null.constants[reach.any(axis=1)], reach[reach.any(axis=1)]
    null.check(given * (constants.T @ np.ones(len(reach)) == 0))
    pressures = [well.pressure for well in wells if well.rate is None]

    memory.require(32 * problem.N * W.shape[1], "Solving for the wells", "Give fewer a pressure.")
    drained, parts_tol = null.drained(np.column_stack([given, W.toarray()])), tol
    while True:
        parts = solve(drained, parts_tol)
        system = np.block(
            [[W.T @ parts[:, 1:], reach.T], [reach, np.zeros((len(reach), len(reach)))]]
        )
        found = np.linalg.solve(
            system, np.append(pressures - W.T @ parts[:, 0], -constants @ given)
        )
        rates[held], levels = np.split(found, [held.sum()])
        u = parts[:, 0] + parts[:, 1:] @ rates[held] + constants.T @ levels
        # The parts may cancel, and their errors need not.
        total = problem.gradient_norm(parts) @ np.append(1, abs(rates[held]))
        needed = tol * problem.gradient_norm(u) / total if total else tol
        if not isinstance(solver, MultiscaleSpace) or parts_tol <= 1.001 * max(needed, 1e-4 * tol):
            break
        parts_tol = max(needed / 2, 1e-4 * tol)
    source = np.bincount(cells, rates, problem.mesh.nelements) / problem.volumes
    return WellFlow(u, rates, loads.T @ u, source)
