"""What a table holds beside its numbers: a row of units, and columns of remarks."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from .contents import Request, is_permeability, plain
from .positions import Positions
from .source import Source
from .table import Line, filled_lines, is_comment, read_table
from .titles import cells_of, labels_of, names_columns

#: The header row is looked for among so many lines.
_MOST_TITLES = 20
_WORD = re.compile(r'"[^"]*"|\S+')


def without_remarks(source: Source, request: Request) -> Source:
    """Under a header row, blank a row of units and drop the columns that are no data.

    Every line keeps its number, so that messages point into the file as it is.
    """
    lines = list(itertools.islice(filled_lines(source), _MOST_TITLES))
    for header, below, after in zip(lines, lines[1:], [*lines[2:], *lines[-1:]], strict=False):
        if header.numbers is not None:
            break
        has_units = all(_is_text(word) for word in below.words)
        first = after if has_units else below
        needed = _needed_columns(header, first, request)
        if not needed or (has_units and names_columns(labels_of(below)[0])):
            continue
        labels, separator = labels_of(header)
        with contextlib.suppress(ValueError):
            widths = read_table(source, below, request.decimal).widths
            # Without positions, uneven rows of plain numbers may be a list below a title.
            if (widths == len(labels)).all() or not Positions.among(labels).place_rows:
                break
        rows = list(_rows(source.text[first.offset :], separator, len(labels)))
        values_are_named = any(_names_values(label, request) for label in labels)
        dropped = {
            column
            for column in set(range(len(labels))) - needed
            if _is_remark({row[column].strip() for row in rows if row}, values_are_named)
        }
        stream = io.StringIO()
        csv.writer(stream, delimiter=separator or " ", lineterminator="\n").writerows(
            [cell for column, cell in enumerate(row) if column not in dropped]
            for row in [labels, *[[]] * (first.number - header.number - 1), *rows]
        )
        return Source(source.path, source.text[: header.offset] + stream.getvalue())
    return source


def _needed_columns(header: Line, first: Line, request: Request) -> set[int]:
    """The columns of values and positions, or none if `header` is no header for row `first`."""
    labels, separator = labels_of(header)
    positions = Positions.among(labels)
    needed = {column for column, label in enumerate(labels) if _names_values(label, request)}
    if positions.place_rows:
        needed |= positions.columns
    elif separator is None and not names_columns(labels):
        return set()  # Other words between blanks may be a title.
    cells = cells_of(first.text, separator) if separator else _WORD.findall(first.text)
    numeric = [column < len(cells) and not _is_text(cells[column]) for column in needed]
    # Under positions, a row with a slip in it is still a row, and must not pass for a title.
    is_row = any(numeric) if positions.place_rows else all(numeric)
    return needed if is_row else set()


def _names_values(label: str, request: Request) -> bool:
    return is_permeability(label) or plain(label) == plain(request.name or "-")


def _rows(body: str, separator: str | None, width: int) -> Iterator[list[str]]:
    """Yield at least `width` cells for each line, or none for a line without data."""
    lines = ["" if is_comment(line) else line for line in body.split("\n")]
    if separator is None:
        rows = [_joined_remark(_WORD.findall(line), width) for line in lines]
    else:
        rows = []
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:  # A quoted remark may span lines.
                rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
        except csv.Error:
            rows = [cells_of(line, separator) for line in lines]
    for row in rows:
        yield row + [""] * (width - len(row)) if any(map(str.strip, row)) else []


def _joined_remark(words: list[str], width: int) -> list[str]:
    """Between blanks, a remark in the last column may have several words."""
    return words[:width] if len(words) > width and _is_text(words[width - 1]) else words


def _is_remark(entries: set[str], values_are_named: bool) -> bool:
    """Whether to drop a column. If it may hold the values, a slip in it must show instead."""
    filled = entries - {""}
    words = sum(map(_is_text, filled))
    if values_are_named:
        return words > 0 or "" in entries
    return 2 * words >= len(filled)


def _is_text(cell: str) -> bool:
    return Line(0, 0, cell).numbers is None
