"""GSLIB (Geo-EAS) files and the ways their headers state a grid."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from .columns import from_columns, require_filled
from .contents import RawField, Request, Shape
from .limits import checked_shape
from .positions import Positions
from .source import Source
from .table import Line, filled_lines, read_table
from .values import HUGE, without_data

#: A header is looked for in so many lines.
_MOST_LINES = 2000
#: It has at most so many lines of numbers in a row: shape, origin, spacing and count.
_MOST_NUMERIC_LINES = 4
#: What GSLIB, Petrel, LAS and SGeMS write for a cell without data.
_NO_DATA = (-99.0, -999.0, -999.25, -9999.0, -99999.0, -9966699.0)
_TITLE_SHAPES = (
    re.compile(
        r"(?<![\w.])(\d{1,9}) ?[x\u00d7] ?(\d{1,9})(?: ?[x\u00d7] ?(\d{1,9}))?(?![\w.])", re.I
    ),
    re.compile(r"nx ?= ?(\d{1,9})[\s,;]+ny ?= ?(\d{1,9})(?:[\s,;]+nz ?= ?(\d{1,9}))?", re.I),
    re.compile(r"(?<![\w.])(\d{1,9})\s+(\d{1,9})(?:\s+(\d{1,9}))?(?![\w.])"),
)


@dataclass(frozen=True)
class Header:
    """What precedes `first`, the first line of data."""

    title: str
    labels: list[str]
    first: Line
    shape: Shape | None = None
    origin: list[float] | None = None
    spacing: list[float] | None = None


def find_header(source: Source) -> Header | None:
    """Recognise titles, then one to four lines of numbers, then names, then data."""
    lines = itertools.islice(filled_lines(source), _MOST_LINES)
    runs: list[list[Line]] = []  # Text and numbers alternate, starting with text.
    for numeric, run in itertools.groupby(lines, lambda line: line.numbers is not None):
        if numeric and not runs:
            runs.append([])
        runs.append(list(itertools.islice(run, _MOST_NUMERIC_LINES + 1 if numeric else None)))
        if len(runs) == 4 or (numeric and len(runs[-1]) > _MOST_NUMERIC_LINES):
            break
    if len(runs) < 4:
        return _header_with_remark(runs)
    titles, counts, names, (first, *_) = runs
    if any(line.text.rstrip().endswith("/") for line in names):
        return None
    header = Header(" ".join(line.text for line in titles), [_label(n) for n in names], first)
    rows = [line.numbers or [] for line in counts]
    where = source.at(counts[0].number)
    if len(rows) >= 3:
        if not len(rows[0]) == len(rows[1]) == len(rows[2]) in (2, 3):
            return None
        if len(rows) == 3 and len(names) == 1 and not any(map(_is_numeric, names[0].words)):
            header = replace(header, labels=names[0].words)
        elif rows[3:] != [[len(names)]]:
            return None
        return replace(header, shape=checked_shape(rows[0], where), origin=rows[1], spacing=rows[2])
    count, *grid = rows[-1]
    if count != len(names) or any(_is_numeric(line.words[0]) for line in names):
        if len(rows[-1]) == 1 and len(first.words) > 1:
            raise ValueError(
                f"{source.at(counts[-1].number)}: the header counts {count:g} columns but "
                f"{len(names)} names follow; put each name on a line of its own"
            )
        return None
    if count != len(first.words) == len(rows[-1]) > 1:  # A matrix with a row of text.
        return None
    if len(rows) == 2:
        header = replace(header, title=counts[0].text)
    return _with_grid(header, grid, source.at(counts[-1].number))


def read_gslib(source: Source, header: Header, request: Request) -> RawField:
    """Read the columns under a header; no-data values make their cells inactive."""
    width = len(header.labels)
    table = read_table(source, header.first, request.decimal, one_column=width == 1)
    if width > 1:
        table.require_width(width, "give each row one value for each name")
    count = table.size // width
    stated = header.shape or _shape_in_title(header.title, count)
    shape = request.agreed_shape(stated) if stated else request.shape
    wanted = _realization(count, shape, request)
    is_placed = Positions.among(header.labels).place_rows
    if not is_placed:
        require_filled(wanted.stop - wanted.start, shape, request)
    rows = table.values().reshape(count, width)[wanted]
    raw = from_columns(rows, header.labels, request, shape, or_first=True)
    absent = ~(abs(raw.values) < HUGE) & ~np.isinf(raw.values) | np.isin(raw.values, _NO_DATA)
    raw = without_data(raw, absent, source.path)
    if header.spacing and header.origin and raw.spacing is None:
        dim = raw.values.ndim - raw.diagonal
        raw = replace(raw, spacing=header.spacing[:dim], origin=header.origin[:dim])
    return raw


def _header_with_remark(runs: list[list[Line]]) -> Header | None:
    """Recognise a header whose count of columns is followed by words, like '2 variables'."""
    if len(runs) == 2:
        titles, (first, *_) = runs
        count = len(first.words)
        if len(titles) > count and titles[-count - 1].words[0] == str(count):
            title = " ".join(line.text for line in titles[: -count - 1])
            return Header(title, [_label(line) for line in titles[-count:]], first)
    return None


def _with_grid(header: Header, grid: list[float], where: str) -> Header:
    """Add ``nx ny nz [xmn ymn zmn xsiz ysiz zsiz]``, where xmn is the first cell's centre."""
    if len(grid) < 2:
        return header
    header = replace(header, shape=checked_shape(grid[:3], where))
    if len(grid) < 9:
        return header
    spacing = grid[6:9]
    origin = [centre - width / 2 for centre, width in zip(grid[3:6], spacing, strict=True)]
    return replace(header, origin=origin, spacing=spacing)


def _shape_in_title(title: str, rows: int) -> Shape | None:
    """A title is free text, so its numbers count as a shape only if they fit the data."""
    if title.startswith("GS+"):  # Its rows start in the north.
        return None
    for pattern in _TITLE_SHAPES:
        for match in pattern.finditer(title):
            shape = tuple(int(n) for n in match.groups() if n)
            if math.prod(shape) == rows:
                return shape
    return None


def _realization(rows: int, shape: Shape | None, request: Request) -> slice:
    """The rows of the grid to read, in a file that may hold several one after another."""
    if shape is None:
        if request.realization is not None:
            raise ValueError(f"{request.path}: realization needs the grid; give shape")
        return slice(0, rows)
    cells = math.prod(shape)
    count, rest = divmod(rows, cells)
    if (rest or count == 1) and not request.realization:
        return slice(0, rows)
    if rest:
        require_filled(rows, shape, request)
    if request.realization is None or not 0 <= request.realization < count:
        raise ValueError(
            f"{request.path}: {rows} rows are {count} times the grid's {cells} cells; "
            f"check shape, or set realization to one of 0 to {count - 1}"
        )
    return slice(request.realization * cells, (request.realization + 1) * cells)


def _label(line: Line) -> str:
    return line.text.strip(" \t,;\"'")


def _is_numeric(word: str) -> bool:
    return Line(0, 0, word).numbers is not None
