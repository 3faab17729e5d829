"""From options and files to a medium, its boundary data and its wells."""

import logging
from argparse import Namespace
from typing import Any, NamedTuple

import meshio
import numpy as np
from skfem import Mesh

from ..applications.wells import Well
from ..arrays import Array
from ..fine.problem import DiffusionProblem
from ..gallery import channels
from ..io.fields import read_field
from ..io.meshes import read_cell_data, read_mesh
from ..mesh.cells import centres
from ..mesh.faces import components
from ..mesh.names import named
from ..mesh.refine import refine

logger = logging.getLogger(__name__)

#: meshio takes .dat for Tecplot, but it is far more often a field.
_MESH_SUFFIXES = meshio.extension_to_filetypes.keys() - {".dat"}
_READ_OPTIONS = ("shape", "name", "missing", "decimal", "realization", "ignore", "log")
#: Fine cells along a coarse cell, by dimension.
_BLOCK = {1: 16, 2: 10, 3: 4}


class Medium(NamedTuple):
    """A mesh with its coefficient and its coarse cells."""

    mesh: Mesh
    coefficient: Any
    coarse: Array | int


def read_medium(options: Namespace) -> Medium:
    """Read the field or mesh that the options name."""
    if options.file is not None and not options.file.is_file():
        raise ValueError(f"There is no file {options.file}.")
    is_mesh = options.file is not None and options.file.suffix.lower() in _MESH_SUFFIXES
    unused = ["coefficient", "cell_data"]
    if is_mesh:
        unused = [*_READ_OPTIONS, "extent", "layer", "block", "floor"]
        if options.more:
            raise ValueError(f"A mesh comes in one file; drop {options.more[0]}.")
    elif options.file is None:
        unused += _READ_OPTIONS
    for name in unused:
        if getattr(options, name) is not None:
            kind = "a mesh" if is_mesh else "this field"
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}; drop it.")
    medium = _from_mesh(options) if is_mesh else _from_field(options)
    return medium if options.coarse is None else medium._replace(coarse=options.coarse)


def _from_field(options: Namespace) -> Medium:
    given = {name: getattr(options, name) for name in _READ_OPTIONS}
    given = {name: value for name, value in given.items() if value is not None}
    field = channels() if options.file is None else read_field(options.file, *options.more, **given)
    extent = options.extent
    if extent is not None and len(extent) == field.dim:
        field, extent = field.with_extent(extent), None
    if options.layer is not None:
        if field.dim < 3 or not 1 <= options.layer <= field.shape[2]:
            raise ValueError(f"A field of shape {field.shape} has no layer {options.layer}.")
        field = field.layer(options.layer - 1)
    field = field.squeezed()
    if extent is not None:
        if len(extent) != field.dim:
            raise ValueError(f"Give --extent {field.dim} lengths, for the shape {field.shape}.")
        field = field.with_extent(extent)
    if options.floor is not None:
        field = field.with_floor(options.floor)
    sides = {name for name, _ in (options.dirichlet or []) + (options.neumann or [])}
    if field.depth and field.dim == 3 and sides & {"top", "bottom"}:
        logger.warning("In 3D, bottom and top are the sides in y. Along depth, use kmin and kmax.")
    if field.extent is None:
        logger.warning("The file has no geometry, so cells have size one. See --extent.")
    mesh = refine(field.mesh(), options.refine)
    block = options.block or [max(1, round(_BLOCK[field.dim] / 2**options.refine))]
    labels = field.partition(block[0] if len(block) == 1 else block)
    return Medium(mesh, field, np.repeat(labels, mesh.nelements // len(labels)))


def _from_mesh(options: Namespace) -> Medium:
    mesh = read_mesh(options.file)
    if options.cell_data is not None:
        values = read_cell_data(options.file, options.cell_data)
    else:
        by_name = dict(options.coefficient or [("", 1.0)])
        values = np.full(mesh.nelements, by_name.pop("", np.nan))
        for name, value in by_name.items():
            values[named(mesh.subdomains, name, "subdomain")] = value
        if np.isnan(values).any():
            others = [name for name in mesh.subdomains or () if name not in by_name]
            raise ValueError(f"--coefficient leaves out {others}; add them, or a bare value.")
    fine = refine(mesh, options.refine)
    values = np.repeat(values, fine.nelements // mesh.nelements, axis=-1)
    return Medium(fine, values, max(1, fine.nelements // _BLOCK[mesh.dim()] ** mesh.dim()))


def boundary_data(assignments: list[tuple[str, float]] | None, flag: str) -> Any:
    """Return a dict by boundary name, or one number for the whole boundary."""
    data = dict(assignments or [])
    if len(data) < len(assignments or []) or ("" in data and len(data) > 1):
        raise ValueError(f"Give {flag} one bare value, or one value for each boundary name.")
    return data.get("", data)


def wells(options: Namespace, problem: DiffusionProblem) -> list[Well]:
    """Return the wells; if nothing else drives the flow, a pair in opposite corners."""
    dim, found = problem.mesh.dim(), []
    for rows, kind in (options.well, "rate"), (options.pressure_well, "pressure"):
        for *point, value in rows or ():
            if len(point) != dim:
                raise ValueError(
                    f"Give a well {dim} coordinates and then its {kind}: the domain is {dim}D "
                    "once a field's axes of one cell are dropped."
                )
            found.append(Well(tuple(point), **{kind: value}))
    if found or options.source or options.dirichlet or options.neumann:
        return found
    # Each goes to the most permeable cell near its corner, in the domain's largest piece.
    x, values = centres(problem.mesh), problem.coefficient
    pieces = components(problem._scheme.topology.interior.cells, x.shape[1])
    cells = np.flatnonzero(pieces == np.bincount(pieces).argmax())
    size = np.ptp(x[:, cells], axis=1, keepdims=True)
    along = (x[:, cells] / np.where(size > 0, size, 1)).sum(axis=0)
    for sign in 1, -1:
        corner = cells[np.argsort(sign * along)[: 1 + len(cells) // 50]]
        best = corner[values.reshape(-1, x.shape[1])[0, corner].argmax()]
        found.append(Well(x[:, best], rate=sign))
    return found
