"""The text in a table: titles and the header row."""

from __future__ import annotations

import csv
import re

from .contents import is_permeability
from .foreign import refuse_foreign_title
from .numbers import not_a_number, to_float
from .positions import Positions
from .source import Source
from .table import Line, filled_lines

_MOST_TITLES = 1000
_NUMBER_LIKE = re.compile(r"[+-]?\.?\d(?!d$)|#|(?:n/?a|null|none|-+|\?)$", re.I)
# A size or a date: titles made mostly of digits.
_CAPTION = re.compile(r"\d ?x ?\d|\d[-/.]\d\d?[-/.]\d\d")


def with_header_uncommented(source: Source) -> Source:
    """Take a comment right above the rows for their header if it names their positions.

    `np.savetxt` writes a header so.
    """
    first = next(filled_lines(source), None)
    if first is None or not first.offset:
        return source
    start = source.text.rfind("\n", 0, first.offset - 1) + 1
    header = Line(first.number - 1, start, source.text[start : first.offset].lstrip("#% "))
    labels, _ = labels_of(header)
    if len(labels) != len(first.words) or not Positions.among(labels).place_rows:
        return source
    return Source(source.path, source.text[:start] + header.text + source.text[first.offset :])


def split_titles(source: Source) -> tuple[list[Line], Line]:
    """Return the lines above the data, and the first line of data."""
    titles: list[Line] = []
    for line in filled_lines(source):
        if line.numbers is not None:
            return _below_column_numbers(source, titles, line)
        refuse_foreign_title(source, line)
        titles.append(line)
        if len(titles) > _MOST_TITLES:
            break
    for title in titles:
        require_title(source, title, len(title.words))
    raise ValueError(
        f"{source.path}: no row of numbers; give a matrix, CSV, GSLIB, GRDECL, NumPy or raster file"
    )


def require_title(source: Source, line: Line, width: int) -> None:
    """Refuse a line that may be a row with a slip in it, since skipping it would shift the rest."""
    if line.numbers is not None:
        return
    words = line.words
    count = sum(bool(_NUMBER_LIKE.match(word)) for word in words)
    share = count / len(words)
    worded = len(words[0]) > 2 and not _NUMBER_LIKE.match(words[0])
    # A line as wide as the rows is suspect sooner than one that differs.
    if len(words) == width:
        suspect = share > 0.5 or (share == 0.5 and not worded)
    else:
        rowlike = not worded or count >= min(width, 6)
        suspect = share > 0.5 and rowlike and not _CAPTION.search(line.text)
    if suspect:
        word = next(word for word in words if to_float(word) is None)
        remedy = "correct it, or start the line with # if it is a title"
        if to_float(words[0]) is None and count == width - 1:
            remedy = "correct it, or remove the first row and column if they hold coordinates"
        raise ValueError(f"{source.at(line.number)}: {not_a_number(word, remedy)}")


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


def labels_of(line: Line) -> tuple[list[str], str | None]:
    """Split a header row at its own separator, None for blanks, and return both."""
    unquoted = re.sub(r'"[^"]*"', "", line.text.rstrip())
    separator = next((mark for mark in ";\t|," if mark in unquoted), None)
    text = line.text.rstrip(f" \t{separator or ''}")
    if separator is None:
        # A unit in brackets belongs to the word before it.
        labels = re.findall(r'"[^"]*"|\S+(?: [(\[]\S*)?', text)
    else:
        labels = cells_of(text, separator)
        while labels and not labels[-1].strip():
            labels.pop()
    return [label.strip(" \t\"'") for label in labels], separator


def names_columns(labels: list[str]) -> bool:
    """Whether labels can only be a header: they name positions or several components."""
    return len(Positions.among(labels).axes) > 1 or sum(map(is_permeability, labels)) > 1


def cells_of(text: str, separator: str) -> list[str]:
    """Split a line at a separator, outside quotes."""
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return text.split(separator)
