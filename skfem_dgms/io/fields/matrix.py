"""Text without a format of its own: a matrix, a flat list, or columns under a header row."""

from __future__ import annotations

import math
from dataclasses import replace

from .columns import from_columns
from .contents import (
    SPE10_SHAPE,
    RawField,
    Request,
    Shape,
    from_flat,
    is_permeability,
    listed,
    logger,
    planar,
)
from .limits import checked_shape
from .numbers import Floats, Run
from .positions import Positions, grid_ranks
from .remarks import without_remarks
from .source import Source
from .table import Table, read_table
from .titles import labels_of, names_columns, require_title, split_titles, with_header_uncommented

#: Flat lists are written with at most so many values a line.
_FLAT_WIDTH = 10
#: A table that narrow, with so many times more rows than columns, is hardly a matrix.
_FLAT_ASPECT = 100
#: SPE10's flat file has so many values a line.
_SPE10_WIDTH = 6
#: With fewer rows, the columns of a matrix may look like coordinates by chance.
_FEWEST_POINTS = 9
#: Unlabelled points have at most so many columns: i, j, k, x, y, z, kx, ky, kz and porosity.
_MOST_POINT_COLUMNS = 10


def read_matrix(source: Source, request: Request) -> RawField:
    """Read a table of numbers below any titles."""
    source = without_remarks(with_header_uncommented(source), request)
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
            table = _without_first_column(table)
            labels = labels[1:]
        if request.name is None and len(table.widths) != cells:
            return _from_rows(table, request)
    if (names_columns(labels) and separator) or (
        is_header and _are_columns(labels, table, request)
    ):
        rows = table.rows(len(labels), "give every row one for each label, 0 if it is inactive")
        if request.shape is None and not Positions.among(labels).place_rows:
            raise ValueError(
                f"{source.at(titles[-1].number)}: columns {listed(labels)} list cells of an "
                "unknown grid; give shape, or remove this line if the file is a matrix"
            )
        return from_columns(rows, labels, request, request.shape, or_first=False)
    if titles:
        logger.info("%s: skipped %d title lines", source.path, len(titles))
    return _from_rows(table, request)


def _serial(labels: list[str]) -> bool:
    """Whether labels only count the columns, like V1, V2, V3 or A, B, C."""
    stems = {label.rstrip("0123456789") for label in labels}
    letters = [chr(ord("a") + i) for i in range(len(labels))]
    counted = len(stems) == 1 and all(label[-1].isdigit() for label in labels)
    return len(labels) > 1 and (counted or [label.lower() for label in labels] == letters)


def _without_first_column(table: Table) -> Table:
    rows = table.rows(int(table.widths[0]), "give every row all its columns")
    return replace(table, runs=[Run(rows[:, 1:].ravel(), None)], widths=table.widths - 1)


def _are_columns(labels: list[str], table: Table, request: Request) -> bool:
    """Tell a header from a title that happens to have as many words as the rows have values."""
    if request.name is not None or Positions.among(labels).place_rows:
        return True
    if len(labels) == 1:
        return False
    if request.shape:
        return len(table.widths) == math.prod(request.shape) or all(map(is_permeability, labels))
    known = [is_permeability(k) or k.lower().startswith(("poro", "phi")) for k in labels]
    return table.separator is not None or sum(known) > 1


def _from_rows(table: Table, request: Request) -> RawField:
    """Read unlabelled rows: a flat list if its shape is known, and otherwise a matrix."""
    path = request.path
    widths = table.widths
    skipped = 0
    if stated := _shape_in_first_row(table):
        request = replace(request, shape=request.agreed_shape(stated))
        skipped = len(stated)
        widths = widths[1:]
    ny = len(widths)
    nx = int(widths[0])
    is_rectangle = (widths == nx).all()
    size = table.size - skipped

    def load() -> Floats:
        return table.values()[skipped:]

    is_matrix = planar(request.shape or ()) == (nx, ny)
    least_rows = min(_FEWEST_POINTS, math.prod(request.shape or (_FEWEST_POINTS,)))
    may_be_points = is_rectangle and 3 <= nx <= _MOST_POINT_COLUMNS and ny >= least_rows
    if may_be_points and not is_matrix and _starts_with_positions(load().reshape(ny, nx)):
        raise ValueError(
            f"{path}: the first columns look like coordinates; add a header row such as "
            f"'x y k' or 'i j k perm', or give shape as ({nx}, {ny}) for a matrix"
        )
    if request.shape:
        if is_rectangle:
            _require_one_reading(ny, nx, request)
        return from_flat(size, load, request)
    if size == 3 * math.prod(SPE10_SHAPE) and widths.max() <= _FLAT_WIDTH:
        return from_flat(size, load, request)

    table.require_width(
        nx, "complete the row, or give shape as (nx, ny[, nz]) if the file is a flat list"
    )
    if (nx == 1) != (ny == 1) or (nx <= _FLAT_WIDTH and ny >= _FLAT_ASPECT * nx):
        raise ValueError(
            f"{path}: {ny} rows of {nx} look like a flat list, whose grid is unknown; "
            f"give shape as (nx, ny[, nz]), which is ({nx}, {ny}) for a matrix"
        )
    return from_flat(size, load, replace(request, shape=checked_shape((nx, ny), str(path))))


def _shape_in_first_row(table: Table) -> Shape | None:
    """The first row is a shape if it is unlike the others and counts the values below it."""
    dim = int(table.widths[0])
    if dim not in (2, 3) or (table.widths == dim).all():
        return None
    counts = table.first_values(dim).tolist()
    if not all(n >= 1 and n % 1 == 0 for n in counts):
        return None
    if table.size - dim not in (math.prod(counts), dim * math.prod(counts)):
        return None
    return checked_shape(counts, table.source.at(table.lines[0]))


def _starts_with_positions(rows: Floats) -> bool:
    """Whether the first two or three columns list the cells of a grid."""
    for count in range(2, min(4, rows.shape[1])):
        ranks = grid_ranks(rows[:, :count].T)
        if ranks is not None and ranks.any(axis=1).sum() > 1:
            return True
    return False


def _require_one_reading(rows: int, width: int, request: Request) -> None:
    """Refuse a rectangle of numbers that fits the shape in a second, likelier way."""
    shape = planar(request.shape or ())
    cells = math.prod(shape)
    if width in (1, shape[0]) or rows == 1 or (rows * width) % cells:
        return
    if shape == (rows, width):
        cause = f"shape is (nx, ny) and rows are y; give ({width}, {rows}), or transpose the matrix"
    elif rows == cells and width <= 3:
        cause = (
            "a row may be a cell; if so, add a header row such as 'kx ky kz', "
            "but if all of kx comes before ky, put one value a line"
        )
    elif len(request.shape or ()) == 2 and rows * width > cells and width != _SPE10_WIDTH:
        cause = (
            f"that is not {shape}; leave out shape, or give {(*shape, 1)} for kx, ky, kz in turn"
        )
    else:
        return
    raise ValueError(f"{request.path}: {rows} rows of {width} values; {cause}")
