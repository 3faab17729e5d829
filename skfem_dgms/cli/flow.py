"""What drives the flow: boundary values, sources and wells."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..applications.points import well_loads
from ..arrays import Array
from ..fine.completion import Well
from ..mesh.cells import centres
from ..problem import DiffusionProblem

#: A corner's well goes to the most permeable of this share of the cells.
_NEAR_CORNER = 0.02


def is_driven(options: Namespace) -> bool:
    """Whether the options say what drives the flow."""
    wells = options.well or options.pressure_well
    return bool(wells or options.source or options.dirichlet or options.neumann)


def boundary_data(
    assignments: list[tuple[str, float]] | None, flag: str, side: Callable[[str], str]
) -> dict[str, float] | float:
    """Return a dict by the mesh's boundary names, or one number for the whole boundary."""
    data = {side(name): value for name, value in assignments or ()}
    if len(data) < len(assignments or ()) or ("" in data and len(data) > 1):
        raise ValueError(f"Give {flag} one bare value, or one value for each boundary name.")
    return data.get("", data)


def wells_of(
    options: Namespace, problem: DiffusionProblem, own: dict[str, Well]
) -> list[tuple[str, Well]]:
    """Return the wells, each after its label.

    If nothing else drives the flow, they are the medium's ``own``, or a pair in opposite corners.
    """
    if own and not is_driven(options):
        return list(own.items())
    wells = _placed(options, problem.mesh.dim()) if is_driven(options) else _in_corners(problem)
    places = (", ".join(f"{x:.7g}" for x in np.asarray(well.point)) for well in wells)
    return [(f"at ({place})", well) for place, well in zip(places, wells, strict=True)]


def unit_loads(problem: DiffusionProblem, wells: list[Well]) -> sp.csc_matrix:
    """Return the loads (N, k) of a unit rate in each well, spread evenly over its cells."""
    if not any(well.completions for well in wells):
        return well_loads(problem, np.transpose([np.asarray(well.point) for well in wells]))
    columns = []
    for well in wells:
        cells = [completion.cell for completion in well.completions]
        source = np.bincount(cells, minlength=problem.mesh.nelements) / len(cells)
        columns.append(sp.csc_matrix(problem.load(source / problem.volumes)[:, None]))
    return sp.hstack(columns, "csc")


def first_component(coefficient: Array) -> Array:
    """Return a scalar coefficient (n,), or the first diagonal entry of a tensor."""
    return coefficient.reshape(-1, coefficient.shape[-1])[0]


def _placed(options: Namespace, dim: int) -> list[Well]:
    wells = []
    for rows, kind in (options.well, "rate"), (options.pressure_well, "pressure"):
        for *point, value in rows or ():
            if len(point) != dim:
                raise ValueError(
                    f"Give a well {dim} coordinates and then its {kind}: the domain is {dim}D "
                    "once a field's axes of one cell are dropped."
                )
            wells.append(Well(tuple(point), **{kind: value}))
    return wells


def _in_corners(problem: DiffusionProblem) -> list[Well]:
    """Return an injector and a producer in the domain's largest piece."""
    x = centres(problem.mesh)
    pieces = problem.system.fine.topology.pieces
    cells = np.flatnonzero(pieces == np.bincount(pieces).argmax())
    size = np.ptp(x[:, cells], axis=1, keepdims=True)
    along = (x[:, cells] / np.where(size > 0, size, 1)).sum(axis=0)
    wells = []
    for sign in 1, -1:
        corner = cells[np.argsort(sign * along)[: 1 + int(_NEAR_CORNER * len(cells))]]
        best = corner[first_component(problem.coefficient)[corner].argmax()]
        wells.append(Well(x[:, best], rate=sign))
    return wells
