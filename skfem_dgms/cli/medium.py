"""From options and files to the medium: a field, a mesh or a reservoir model."""

import logging
import math
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace

import meshio
import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..gallery import channels
from ..io.fields import read_field
from ..io.meshes import read_cell_data, read_mesh
from ..mesh.grid import GridField
from ..mesh.names import named
from ..mesh.refine import refine
from ..models import Model
from ..problem import DiffusionProblem
from .arguments import SPACE_METHODS, flag, given
from .decks import MODEL_OPTIONS, model_if_suited, named_sides, side_names
from .flow import is_driven

logger = logging.getLogger(__name__)

#: meshio takes .dat for Tecplot, but it is far more often a field.
_MESH_SUFFIXES = meshio.extension_to_filetypes.keys() - {".dat"}
_READ_OPTIONS = ("shape", "name", "missing", "decimal", "realization", "ignore", "log")
#: Fine cells along a coarse cell, by dimension. A sampled space affords larger ones.
_COMPRESSED_BLOCK = {1: 16, 2: 10, 3: 4}
_SAMPLED_BLOCK = {1: 16, 2: 16, 3: 8}
#: As many cells for a sampled space, where they are flat as in a reservoir.
_FLAT_BLOCK = [10, 10, 5]
#: That of water, in cP, for a deck's own wells.
_VISCOSITY = 1.0


@dataclass(frozen=True, eq=False)
class Medium:
    """A mesh with its coefficient and its coarse cells, as labels or as a number to form."""

    mesh: Mesh
    coefficient: Array | GridField | float | None
    coarse: Array | int
    model: Model | None = None

    def side(self, name: str) -> str:
        """Return the mesh's name for a boundary that the user names."""
        return name if self.model is None else side_names(self.model).get(name, name)

    def problem(self, options: Namespace, held: list[str] | None) -> DiffusionProblem:
        """Return the problem whose pressure is given on the boundaries ``held``."""
        if self.model is None:
            coefficient = 1.0 if self.coefficient is None else self.coefficient
            return DiffusionProblem(self.mesh, coefficient, dirichlet=held)
        viscosity = options.viscosity
        if self.model.first_controls and not is_driven(options):
            viscosity = viscosity or _VISCOSITY
        if viscosity:
            print(f"units: {self.model.units}, one fluid of {viscosity:g} cP, reservoir volumes")
        axes = options.axes or "grid"
        return self.model.problem(self.coefficient, dirichlet=held, viscosity=viscosity, axes=axes)


def read_medium(options: Namespace) -> Medium:
    """Read the field, mesh or model that the options name."""
    for path in filter(None, (options.file, *options.more)):
        if not path.is_file():
            raise ValueError(f"There is no file {path}.")
    if options.file is not None and options.file.suffix.lower() in _MESH_SUFFIXES:
        medium = _from_mesh(options)
    elif model := model_if_suited(options):
        medium = _from_model(options, model)
    else:
        medium = _from_field(options)
    return medium if options.coarse is None else replace(medium, coarse=options.coarse)


def space_method(options: Namespace) -> str:
    """Return the kind of space to build, if any is.

    A sampled one is set up sooner, but the built-in job is there to show the paper's patches.
    """
    if options.method in SPACE_METHODS:
        return str(options.method)
    shows_patches = options.file is None and options.samples is None
    return "compressed" if shows_patches or options.layers is not None else "sampled"


def _block(options: Namespace, dim: int, flat: bool = False) -> list[int]:
    """Return the default fine cells along each axis of a coarse cell."""
    if space_method(options) == "compressed":
        return [_COMPRESSED_BLOCK[dim]] * dim
    return _FLAT_BLOCK if flat else [_SAMPLED_BLOCK[dim]] * dim


def _has_flat_cells(field: GridField) -> bool:
    if field.dim < 3 or field.extent is None:
        return False
    *widths, height = np.divide(field.extent, field.shape)
    return bool(2 * height <= min(widths))


def _refuse(options: Namespace, names: Sequence[str], kind: str) -> None:
    for name in given(options, names):
        raise ValueError(f"{flag(name)} does not apply to {kind}; drop it.")


def _from_field(options: Namespace) -> Medium:
    _refuse(options, ["coefficient", "cell_data", *MODEL_OPTIONS], "this field")
    if options.file is None:
        _refuse(options, _READ_OPTIONS, "this field")
        field = channels()
    else:
        reading = {name: getattr(options, name) for name in given(options, _READ_OPTIONS)}
        field = read_field(options.file, *options.more, **reading)
    field = _cut_and_sized(field, options)
    if options.floor is not None:
        field = field.with_floor(options.floor)
    if field.depth and field.dim == 3 and named_sides(options) & {"top", "bottom"}:
        logger.warning("In 3D, bottom and top are the sides in y. Along depth, use kmin and kmax.")
    if field.extent is None:
        logger.warning("The file has no geometry, so cells have size one. See --extent.")
    mesh = refine(field.mesh(), options.refine)
    refined = _block(options, field.dim, _has_flat_cells(field))
    block = options.block or [max(1, round(size / 2**options.refine)) for size in refined]
    labels = field.partition(block[0] if len(block) == 1 else block)
    return Medium(mesh, field, np.repeat(labels, mesh.nelements // len(labels)))


def _cut_and_sized(field: GridField, options: Namespace) -> GridField:
    """Apply --layer, and --extent before or after it, as the number of lengths says."""
    extent = options.extent
    if extent is not None and len(extent) == field.dim:
        field = field.with_extent(extent)
        extent = None
    if options.layer is not None:
        if field.dim < 3 or not 1 <= options.layer <= field.shape[2]:
            raise ValueError(f"A field of shape {field.shape} has no layer {options.layer}.")
        field = field.layer(options.layer - 1)
    field = field.squeezed()
    if extent is None:
        return field
    if len(extent) != field.dim:
        raise ValueError(f"Give --extent {field.dim} lengths, for the shape {field.shape}.")
    return field.with_extent(extent)


def _from_mesh(options: Namespace) -> Medium:
    unused = [*_READ_OPTIONS, *MODEL_OPTIONS, "extent", "layer", "block", "floor"]
    _refuse(options, unused, "a mesh")
    if options.more:
        raise ValueError(f"A mesh comes in one file; drop {options.more[0]}.")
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
    return Medium(fine, values, max(1, fine.nelements // math.prod(_block(options, mesh.dim()))))


def _from_model(options: Namespace, model: Model) -> Medium:
    _refuse(options, ["cell_data"], "a model")
    print(model)
    coefficient: Array | float | None = None
    if options.coefficient:
        (name, coefficient), *others = options.coefficient
        if name or others:
            raise ValueError("A model has no named regions; give --coefficient one bare value.")
    elif options.floor is not None and model.permeability is not None:
        coefficient = np.maximum(model.permeability, options.floor)
    for name in sorted(named_sides(options) & side_names(model).keys()):
        logger.warning("The side %s is taken to be %s.", name, side_names(model)[name])
    block = options.block or _block(options, 3, flat=True)
    labels = model.partition(block[0] if len(block) == 1 else block)
    return Medium(model.mesh, coefficient, labels, model)
