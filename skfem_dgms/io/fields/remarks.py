"""What a table holds beside its numbers: a row of units, and columns of remarks."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

from .contents import Request, is_permeability, plain
from .positions import Positions
from .source import Source, quoted
from .table import Line, filled_lines, is_comment, read_table
from .titles import cells_of, labels_of, names_columns

#: The header row is looked for among so many lines.
_MOST_TITLES = 20
_INDEX_TUPLE = re.compile(r"[(\[]?\d+(?:[, ]+\d+){1,2}[)\]]?")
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
        if _is_plain(source, below, labels, separator, request):
            break
        rows = list(_rows(source.text[first.offset :], separator, len(labels)))
        values_are_named = any(_names_values(label, request) for label in labels)
        dropped = {
            column
            for column in set(range(len(labels))) - needed
            if _is_remark({row[column].strip() for row in rows if row}, values_are_named)
        }
        for column in () if Positions.among(labels).place_rows else dropped:
            if _INDEX_TUPLE.fullmatch(rows[0][column]):
                raise ValueError(
                    f"{source.at(first.number)}: {quoted(rows[0][column])} looks like a cell's "
                    "indices; put them in columns of their own, such as layer, row and col"
                )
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
    cells = cells_of(first.text, separator) if separator else _WORD.findall(first.text)
    if separator is None and not names_columns(labels) and len(cells) != len(labels):
        return set()  # Other words between blanks may be a title.
    numeric = [column < len(cells) and not _is_text(cells[column]) for column in needed]
    # Under positions, a row with a slip in it is still a row, and must not pass for a title.
    is_row = any(numeric) if positions.place_rows else all(numeric)
    return needed if is_row else set()


def _is_plain(
    source: Source, first: Line, labels: list[str], separator: str | None, request: Request
) -> bool:
    """Whether the rows hold numbers alone, and no column with gaps."""
    try:
        widths = read_table(source, first, request.decimal).widths
    except ValueError:
        return False
    if (widths == len(labels)).all():
        return True
    # Short rows that neither name positions nor mark their empty cells are a list below a title.
    marks = source.text.count(separator, first.offset) if separator else 0
    return not Positions.among(labels).place_rows and marks < (len(labels) - 1) * len(widths)


def _names_values(label: str, request: Request) -> bool:
    return is_permeability(label) or plain(label) == plain(request.name or "value")


def _rows(body: str, separator: str | None, width: int) -> Iterator[list[str]]:
    """Yield at least `width` cells for each line, or none for a line without data."""
    lines = ["" if is_comment(line) else line for line in body.split("\n")]
    if separator is None:
        rows = [_WORD.findall(line) for line in lines]
    else:
        rows = []
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:  # A quoted remark may span lines.
                rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
        except csv.Error:
            rows = [cells_of(line, separator) for line in lines]
    for row in rows:
        if len(row) > width and any(map(_is_text, row[width - 1 : width + 1])):
            del row[width:]  # A last remark may have no label, or hold separators.
        yield row + [""] * (width - len(row)) if any(map(str.strip, row)) else []


def _is_remark(entries: set[str], values_are_named: bool) -> bool:
    """Whether to drop a column. If it may hold the values, a slip in it must show instead."""
    filled = entries - {""}
    words = sum(map(_is_text, filled))
    if values_are_named:
        return words > 0 or "" in entries
    return 2 * words >= len(filled)


def _is_text(cell: str) -> bool:
    return Line(0, 0, cell).numbers is None
