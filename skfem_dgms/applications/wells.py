"""Wells that are held at a rate or at a pressure."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Vectors, offsets, positive_number
from ..fine.completion import Completion, Well
from ..mesh.bore import CellBoxes
from ..multiscale import MultiscaleSpace
from ..runtime.progress import progress_bar, showing
from ..solvers.protocol import Solver, checked_solver
from ..solvers.system import FineSystem
from .points import cell_columns, located
from .well_index import OpenCells, bore_cells, completed_cells, whole_cells
from .well_limits import report_shared_cells
from .well_rates import Openings, solve_rates

__all__ = ["Completion", "Well", "WellFlow", "solve_wells"]


class _Totals(NamedTuple):
    u: Array
    rates: Array
    pressures: Array
    source: Array


class WellFlow(_Totals):
    """The flow between k wells. It unpacks into its first four attributes.

    Attributes
    ----------
    u : (N,) array
    rates, pressures : (k,) array
        Each well's, whether given or found.
    source : (n,) array
        The wells as a source on the cells, for `MultiscaleSpace.flux` and `tracer`.
    cells, cell_rates : tuple of k arrays
        The cells that each well is open to, and its rate in each of them.

    Examples
    --------
    >>> flow = solve_wells(space, [Well((0.51, 0.4), rate=2.0, radius=1e-3)])
    >>> flow.rates, flow.cell_rates
    (array([2.]), (array([2.]),))
    """

    cells: tuple[Array, ...] = ()
    cell_rates: tuple[Array, ...] = ()


def solve_wells(
    solver: Solver,
    wells: Iterable[Well] | Mapping[str, Well],
    b: Vectors | None = None,
    *,
    tol: float = 1e-3,
) -> WellFlow:
    """Solve for the flow between wells.

    Parameters
    ----------
    solver : MultiscaleSpace or DiffusionProblem
    wells : sequence or dict of Well
    b : (N,) array, optional
        The load of other sources and of boundary data.
    tol : float
        As in `MultiscaleSpace.solve`. A problem that is solved by a factor gives the fine
        solution, whatever ``tol`` is.

    Examples
    --------
    >>> solve_wells(space, [Well((0.3, 0.3), pressure=5.0)]).pressures.round(9)
    array([5.])
    """
    fine = checked_solver(solver).system.fine
    tol = positive_number(tol, "tol")
    wells = _checked(wells)
    load = np.zeros(fine.N) if b is None else fine.vectors(b, "b", single=True)
    with showing(solver.progress if isinstance(solver, MultiscaleSpace) else None):
        return _flow(solver, wells, load, tol)


def _flow(solver: Solver, wells: list[Well], load: Array, tol: float) -> WellFlow:
    system = solver.system
    fine = system.fine
    parts = open_cells(system, wells)
    sizes = np.array([len(part.cells) for part in parts])
    owner = np.repeat(np.arange(len(wells)), sizes)
    cells = np.concatenate([part.cells for part in parts])
    loads = cell_columns(fine, cells, np.concatenate([part.loads for part in parts]))
    resistances = np.concatenate([part.resistances for part in parts])
    diagonal = resistances + 1 / np.concatenate([part.conductances for part in parts])

    at_rate = np.array([well.rate is not None for well in wells])
    totals = np.array([well.rate or 0.0 for well in wells], float)
    given = np.array([well.pressure or 0.0 for well in wells], float)
    pinned = cells[~at_rate[owner] & (resistances == 0)]
    if len(np.unique(pinned)) < len(pinned):
        raise ValueError("Two wells with a pressure are in one fine cell. Move or drop one.")

    # A well at a rate that is open to one cell is a plain source.
    unknown = ~(at_rate & (sizes == 1))[owner]
    rates = np.where(unknown, 0.0, totals[owner])
    load = load + loads @ rates
    if unknown.any():
        shared = np.flatnonzero(at_rate & (sizes > 1))
        openings = Openings(
            cells=cells[unknown],
            loads=sp.csc_matrix(loads[:, unknown]),
            resistances=resistances[unknown],
            diagonal=diagonal[unknown],
            pressures=given[owner[unknown]],
            members=owner[unknown] == shared[:, None],
            totals=totals[shared],
        )
        u, rates[unknown] = solve_rates(solver, load, openings, tol)
    else:
        system.null.check(load)
        u = solver.solve(system.null.drained(load), tol)

    in_bore = loads.T @ u + resistances * rates
    found = np.bincount(owner, in_bore / diagonal) / np.bincount(owner, 1 / diagonal)
    flow = WellFlow(
        u=u,
        rates=np.where(at_rate, totals, np.bincount(owner, rates)),
        pressures=np.where(at_rate, found, given),
        source=np.bincount(cells, rates, fine.n) / fine.volumes,
    )
    flow.cells = tuple(part.cells for part in parts)
    flow.cell_rates = tuple(np.split(rates, offsets(sizes)[1:-1]))
    return flow


def _checked(given: object) -> list[Well]:
    wells = given.values() if isinstance(given, Mapping) else given
    listed = list(wells) if isinstance(wells, Iterable) else []
    if not listed or not all(isinstance(well, Well) for well in listed):
        raise TypeError("`wells` must be a list of one or more `Well`.")
    return listed


def open_cells(system: FineSystem, wells: list[Well]) -> list[OpenCells]:
    """Return the open cells of each well."""
    parts = {}
    if bores := [i for i, well in enumerate(wells) if well.radius is not None]:
        boxes = CellBoxes(system.fine.mesh)
        with progress_bar(len(bores), "well indices") as bar:
            for i in bores:
                parts[i] = bore_cells(system, boxes, wells[i])
                bar.update(1)
        report_shared_cells([parts[i].cells for i in bores])
    for i, well in enumerate(wells):
        if well.completions:
            parts[i] = completed_cells(system, well)
    if plain := [i for i in range(len(wells)) if i not in parts]:
        points = np.transpose([np.atleast_1d(wells[i].point) for i in plain])
        parts.update(zip(plain, whole_cells(system, located(system.fine, points)[0]), strict=True))
    return [parts[i] for i in range(len(wells))]
