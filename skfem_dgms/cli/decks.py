"""Whether a deck runs as a model, with its true geometry, or as a field."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..io.fields import contents, read_field
from ..io.fields.deck_files import NotAModelError, may_state_a_grid
from ..io.fields.geometry import TOLERANCE
from ..mesh.corner_points import SIDES
from ..models import Model, read_model
from .arguments import flag, given
from .flow import is_driven

MODEL_OPTIONS = ("model", "viscosity", "axes")
_FIELD_OPTIONS = ("extent", "shape", "name", "layer", "missing", "decimal", "realization", "log")
_FIELD_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def model_if_suited(options: Namespace) -> Model | None:
    """Return the model in the user's files, or None if they are to be read as a field.

    They are if an option makes sense only for a field, if they hold no geometry, or if a field
    holds all of the model and nothing asks for more. A field drops its axes of one cell.
    """
    if options.file is None:
        return None
    paths = [options.file, *options.more]
    for_fields = _for_fields(options)
    if options.model and for_fields:
        raise ValueError(f"{for_fields[0]} does not apply to a model; drop it, or --model.")
    if not options.model and (for_fields or not any(map(may_state_a_grid, paths))):
        return None

    # The user's own wells and boundary values take the place of the deck's wells.
    ignore = [*(options.ignore or ()), *(["SCHEDULE"] if is_driven(options) else [])]
    with _held_warnings() as warnings:
        try:
            model = read_model(*paths, ignore=ignore)
        except NotAModelError:
            if options.model:
                raise
            return None
    own_sides = named_sides(options) & set(np.ravel(SIDES))
    asked = given(options, [*MODEL_OPTIONS, "coefficient"]) or model.first_controls or own_sides
    if not asked and _is_a_field(model) and _same_cells(options, model):
        return None
    for record in warnings:
        contents.logger.handle(record)
    return model


def named_sides(options: Namespace) -> set[str]:
    """Return the boundaries that the options name."""
    return {name for name, _ in (options.dirichlet or []) + (options.neumann or [])}


def side_names(model: Model) -> dict[str, str]:
    """Return the model's sides by the names that they have in a field of its shape."""
    axes = [axis for axis, count in enumerate(model.shape) if count > 1] or [0]
    names: dict[str, str] = {}
    for pair, axis in zip(_FIELD_SIDES, axes, strict=False):
        # The top of a vertical section is its shallow side.
        sides = SIDES[axis][::-1] if axis == 2 and pair[1] == "top" else SIDES[axis]
        names.update(zip(pair, sides, strict=True))
    return names


def _for_fields(options: Namespace) -> list[str]:
    """Return what among the options only a field can take."""
    found = [flag(name) for name in given(options, _FIELD_OPTIONS)]
    if options.refine:
        found.append("--refine")
    if len(options.block or ()) == 2:
        found.append("--block with two sizes")
    if any(len(row) < 4 for row in (options.well or []) + (options.pressure_well or [])):
        found.append("A well without three coordinates")
    return found


def _is_a_field(model: Model) -> bool:
    """Whether the cells are boxes on a full Cartesian grid, with nothing between them."""
    if model.permeability is None or not model.permeability.all():
        return False
    if len(model.overlaps) or (model.multipliers != 1).any():
        return False
    mesh = model.mesh
    for along, index, ends in zip(mesh.p, model.index, mesh.refdom.p, strict=True):
        corners = along[mesh.t]
        numbers = index + ends.astype(int)[:, None]
        lines = np.zeros(numbers.max() + 1)
        lines[numbers] = corners
        if (np.abs(corners - lines[numbers]) > TOLERANCE * np.ptp(corners, axis=0)).any():
            return False
    return True


def _same_cells(options: Namespace, model: Model) -> bool:
    """Whether the deck can be read as a field, and then has the model's cells."""
    try:
        with _held_warnings():
            field = read_field(options.file, *options.more, ignore=options.ignore or ())
    except ValueError:
        return False
    return bool(field.active.sum() == model.mesh.nelements)


@contextmanager
def _held_warnings() -> Iterator[list[logging.LogRecord]]:
    """Keep the reader's warnings back, since reading the deck as a field gives its own."""
    records: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    contents.logger.addFilter(hold)
    try:
        yield records
    finally:
        contents.logger.removeFilter(hold)
