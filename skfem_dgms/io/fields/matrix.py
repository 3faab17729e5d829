"""Text without a format of its own: a matrix, a flat list, or columns under a header row."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from .columns import coordinate_columns, from_columns, grid_order
from .contents import (
    SPE10_SHAPE,
    Contents,
    Request,
    from_flat,
    is_permeability,
    listed,
    logger,
    planar,
)
from .limits import checked_shape
from .numbers import to_float
from .source import Source, quoted
from .table import Line, Table, filled_lines, read_table

_MOST_TITLES = 1000
# Skipping these as titles would lose a row order, a no-data value or a multiplier.
_FOREIGN = {
    r"(?i:ncols)\s+\d": "an ESRI ASCII grid",
    r"DSAA\s*$": "a Surfer grid",
    r"(?i:internal)\s+(?:\d|FACTOR)": "a MODFLOW array with a control record",
    r"P[1-3]\s*$": "a Netpbm image",
    r"\$MeshFormat": "a Gmsh mesh",
}
_NUMBER_LIKE = re.compile(r"[+-]?\.?\d(?!d$)|#|(?:n/?a|null|none|-+|\?)$", re.I)
# A size or a date: titles made mostly of digits.
_CAPTION = re.compile(r"\d ?x ?\d|\d[-/.]\d\d?[-/.]\d\d")


def read_matrix(source: Source, request: Request) -> Contents:
    """Read a table of numbers below any titles."""
    titles, first = _split_titles(source)
    titles, first = _below_column_numbers(source, titles, first)
    table = read_table(source, first, request.decimal)
    cells = math.prod(request.shape or (0,))
    if table.separator == "," and table.widths.max() == 2 and len(table.widths) == cells:
        header = _labels(titles[-1], ",") if titles else []
        if len(header) != 2 and "." not in source.text[first.offset :]:
            table = read_table(source, first, request.decimal, one_column=True)
    width = int(table.widths[0])
    for title in titles:
        if title.numbers is None:
            _require_title(source, title, width)

    labels = _labels(titles[-1], table.separator) if titles else []
    if len(labels) != width and titles and not table.separator:
        labels = _labels(titles[-1], "\t")
    if len(labels) == width and all(labels[1:]):
        if _serial(labels[1:] if not labels[0] else labels):
            if not labels[0]:
                table = _without_first_column(table, source)
            if request.name is None and len(table.widths) != cells:
                return _from_rows(table, source, request)
            labels = [label for label in labels if label]
        if _are_columns(labels, table, request):
            rows = table.require_width(len(labels), source, "give every row all its columns")
            if request.name is None and request.shape is None and not coordinate_columns(labels)[0]:
                raise ValueError(
                    f"{source.at(titles[-1].number)}: columns {listed(labels)} list cells of an "
                    "unknown grid; give shape, or remove this line if the file is a matrix"
                )
            return from_columns(rows, labels, request, request.shape, or_first=False)
    if titles:
        logger.info("%s: skipped %d title lines", source.path, len(titles))
    return _from_rows(table, source, request)


def _split_titles(source: Source) -> tuple[list[Line], Line]:
    titles: list[Line] = []
    for line in filled_lines(source):
        if line.numbers is not None:
            return titles, line
        for pattern, kind in _FOREIGN.items():
            if re.match(pattern, line.text.strip()):
                raise ValueError(
                    f"{source.at(line.number)}: this is {kind}, which is not read as a field; "
                    "save the values as a plain matrix whose first row is the lowest y"
                )
        titles.append(line)
        if len(titles) > _MOST_TITLES:
            break
    for title in titles:
        _require_title(source, title, len(title.words))
    raise ValueError(
        f"{source.path}: no row of numbers; give a matrix, CSV, GSLIB, GRDECL, .npy or .npz file"
    )


def _require_title(source: Source, line: Line, width: int) -> None:
    """Refuse a line that may be a row with a slip in it, since skipping it would shift the rest."""
    words = line.words
    share = sum(bool(_NUMBER_LIKE.match(word)) for word in words) / len(words)
    worded = len(words[0]) > 2 and not _NUMBER_LIKE.match(words[0])
    if len(words) == width:
        suspect = share > 0.5 or (share == 0.5 and not worded)
    else:
        suspect = share > 0.5 and (not worded or len(words) > 6) and not _CAPTION.search(line.text)
    if suspect:
        word = next(word for word in words if to_float(word) is None)
        raise ValueError(
            f"{source.at(line.number)}: {quoted(word)} is not a number; "
            "correct it, or start the line with # if it is a title"
        )


def _below_column_numbers(
    source: Source, titles: list[Line], first: Line
) -> tuple[list[Line], Line]:
    """A data frame's column numbers are a header for certain only above its index column."""
    words = first.words
    start = int(words[0] == "1")
    if len(words) < 2 or words != [str(start + i) for i in range(len(words))]:
        return titles, first
    second = next((line for line in filled_lines(source) if line.number > first.number), first)
    if re.match(r'(?:"")?[,;\t]', first.text) and not re.match(r'(?:"")?[,;\t]', second.text):
        return [*titles, first], second
    if "." in second.text and len(words) >= (8 if start else 2):
        raise ValueError(
            f"{source.at(first.number)}: this row may number the columns; "
            "remove it, or write its entries as decimals if they are values"
        )
    return titles, first


def _labels(line: Line, separator: str | None) -> list[str]:
    text = line.text.rstrip(f" \t{separator or ''}")
    labels = text.split(separator) if separator else re.sub(r" +(?=[(\[])", "", text).split()
    return [label.strip(" \t\"'") for label in labels]


def _serial(labels: list[str]) -> bool:
    """Whether labels only count the columns, like V1, V2, V3 or A, B, C."""
    stems = {label.rstrip("0123456789") for label in labels}
    letters = [chr(ord("a") + i) for i in range(len(labels))]
    counted = len(stems) == 1 and all(label[-1].isdigit() for label in labels)
    return len(labels) > 1 and (counted or [label.lower() for label in labels] == letters)


def _without_first_column(table: Table, source: Source) -> Table:
    rows = table.require_width(int(table.widths[0]), source, "give every row all its columns")
    return replace(table, values=rows[:, 1:].ravel(), widths=table.widths - 1)


def _are_columns(labels: list[str], table: Table, request: Request) -> bool:
    """Tell a header from a title that happens to have as many words as the rows have values."""
    if request.name is not None or coordinate_columns(labels)[0]:
        return True
    if len(labels) == 1:
        return False
    if request.shape:
        return len(table.widths) == math.prod(request.shape) or all(map(is_permeability, labels))
    known = [
        is_permeability(label) or label.lower().startswith(("poro", "phi")) for label in labels
    ]
    return table.separator is not None or sum(known) > 1


def _from_rows(table: Table, source: Source, request: Request) -> Contents:
    values, widths = table.values, table.widths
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
    rows = table.require_width(int(widths[0]), source, remedy)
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
