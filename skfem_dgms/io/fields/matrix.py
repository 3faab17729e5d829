"""Text without a format of its own: a matrix, a flat list, or columns under a header row."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .columns import coordinate_columns, from_columns, grid_order
from .contents import (
    SPE10_SHAPE,
    RawField,
    Request,
    from_flat,
    is_permeability,
    listed,
    logger,
    planar,
)
from .limits import checked_shape
from .numbers import Run
from .source import Source
from .table import Table, read_table
from .titles import labels_of, names_columns, require_title, split_titles, without_remarks


def read_matrix(source: Source, request: Request) -> RawField:
    """Read a table of numbers below any titles."""
    source = without_remarks(source, request.name)
    titles, first = split_titles(source)
    labels, separator = labels_of(titles[-1]) if titles else ([], None)
    table = read_table(source, first, request.decimal)
    cells = math.prod(request.shape or (0,))
    # With one row a cell and no two names, the only comma of a row is a decimal mark.
    pairs = table.separator == "," and table.widths.max() == 2 and len(table.widths) == cells
    if pairs and (separator is None or len(labels) != 2) and "." not in source.text[first.offset :]:
        table = read_table(source, first, request.decimal, one_column=True)
    width = int(table.widths[0])
    for title in titles:
        require_title(source, title, width)

    is_header = len(labels) == width and all(labels[1:]) and (separator or not table.separator)
    if is_header and _serial(labels if labels[0] else labels[1:]):
        if not labels[0]:
            table, labels = _without_first_column(table, source), labels[1:]
        if request.name is None and len(table.widths) != cells:
            return _from_rows(table, source, request)
    if (names_columns(labels) and separator) or (
        is_header and _are_columns(labels, table, request)
    ):
        rows = table.rows(len(labels), "give every row one for each label")
        if request.shape is None and not coordinate_columns(labels)[0]:
            raise ValueError(
                f"{source.at(titles[-1].number)}: columns {listed(labels)} list cells of an "
                "unknown grid; give shape, or remove this line if the file is a matrix"
            )
        return from_columns(rows, labels, request, request.shape, or_first=False)
    if titles:
        logger.info("%s: skipped %d title lines", source.path, len(titles))
    return _from_rows(table, source, request)


def _serial(labels: list[str]) -> bool:
    """Whether labels only count the columns, like V1, V2, V3 or A, B, C."""
    stems = {label.rstrip("0123456789") for label in labels}
    letters = [chr(ord("a") + i) for i in range(len(labels))]
    counted = len(stems) == 1 and all(label[-1].isdigit() for label in labels)
    return len(labels) > 1 and (counted or [label.lower() for label in labels] == letters)


def _without_first_column(table: Table, source: Source) -> Table:
    rows = table.rows(int(table.widths[0]), "give every row all its columns")
    return replace(table, runs=[Run(rows[:, 1:].ravel(), None)], widths=table.widths - 1)


def _are_columns(labels: list[str], table: Table, request: Request) -> bool:
    """Tell a header from a title that happens to have as many words as the rows have values."""
    if request.name is not None or coordinate_columns(labels)[0]:
        return True
    if len(labels) == 1:
        return False
    if request.shape:
        return len(table.widths) == math.prod(request.shape) or all(map(is_permeability, labels))
    known = [is_permeability(k) or k.lower().startswith(("poro", "phi")) for k in labels]
    return table.separator is not None or sum(known) > 1


def _from_rows(table: Table, source: Source, request: Request) -> RawField:
    values, widths = table.values(), table.widths
    head = values[: widths[0]]
    is_shape = len(head) in (2, 3) and (head >= 1).all() and not (head % 1).any()
    if is_shape and (widths[1:] != len(head)).any():
        cells = math.prod(head.tolist())
        if values.size - len(head) in (cells, len(head) * cells):
            shape = request.agreed_shape(checked_shape(head.tolist(), source.at(table.lines[0])))
            request = replace(request, shape=shape)
            values, widths = values[len(head) :], widths[1:]
    if request.shape:
        if (widths == widths[0]).all():
            _require_one_reading(len(widths), int(widths[0]), request)
        return from_flat(values, request)
    if values.size == 3 * math.prod(SPE10_SHAPE) and widths.max() <= 10:
        return from_flat(values, request)

    remedy = "complete the row, or give shape as (nx, ny[, nz]) if the file is a flat list"
    rows = table.rows(int(widths[0]), remedy)
    ny, nx = rows.shape
    if (nx == 1) != (ny == 1) or (nx <= 10 and ny >= 100 * nx):
        raise ValueError(
            f"{source.path}: {ny} rows of {nx} look like a flat list, whose grid is unknown; "
            f"give shape as (nx, ny[, nz]), which is ({nx}, {ny}) for a matrix"
        )
    if 3 <= nx <= 6 and ny >= 9 and any(_lists_a_grid(rows[:, :n].T) for n in (2, min(3, nx - 1))):
        raise ValueError(
            f"{source.path}: the first columns look like coordinates; add a header row such as "
            f"'x y k', or give shape as ({nx}, {ny}) for a matrix"
        )
    return from_flat(values, replace(request, shape=checked_shape((nx, ny), str(source.path))))


def _lists_a_grid(coordinates: np.ndarray) -> bool:
    found = grid_order(coordinates)
    return found is not None and min(map(len, found[0][:2])) > 1


def _require_one_reading(rows: int, width: int, request: Request) -> None:
    """Refuse a rectangle of numbers that fits the shape in a second, likelier way."""
    shape = planar(request.shape or ())
    cells = math.prod(shape)
    if width in (1, shape[0]) or rows == 1 or (rows * width) % cells:
        return
    if shape == (rows, width):
        cause = f"shape is (nx, ny) and rows are y; give ({width}, {rows}), or put one value a line"
    elif rows == cells and width <= 3:
        cause = "a row may be a cell; add a header row such as 'kx ky kz', or put one value a line"
    elif len(request.shape or ()) == 2 and rows * width > cells and width != 6:
        cause = (
            f"that is not {shape}; leave out shape, or give {(*shape, 1)} for kx, ky, kz in turn"
        )
    else:
        return
    raise ValueError(f"{request.path}: {rows} rows of {width} values; {cause}")
