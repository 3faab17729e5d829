"""The text in a table: titles, the header row, a row of units and columns of remarks."""

from __future__ import annotations

import csv
import io
import itertools
import re

from .columns import coordinate_columns
from .contents import is_permeability, plain
from .numbers import to_float
from .source import Source, quoted
from .table import Line, filled_lines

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


def split_titles(source: Source) -> tuple[list[Line], Line]:
    """Return the lines above the data, and the first line of data."""
    titles: list[Line] = []
    for line in filled_lines(source):
        if line.numbers is not None:
            return _below_column_numbers(source, titles, line)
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
        require_title(source, title, len(title.words))
    raise ValueError(
        f"{source.path}: no row of numbers; give a matrix, CSV, GSLIB, GRDECL, .npy or .npz file"
    )


def require_title(source: Source, line: Line, width: int) -> None:
    """Refuse a line that may be a row with a slip in it, since skipping it would shift the rest."""
    if line.numbers is not None:
        return
    words = line.words
    count = sum(bool(_NUMBER_LIKE.match(word)) for word in words)
    share = count / len(words)
    worded = len(words[0]) > 2 and not _NUMBER_LIKE.match(words[0])
    if len(words) == width:
        suspect = share > 0.5 or (share == 0.5 and not worded)
    else:
        rowlike = not worded or count >= min(width, 6)
        suspect = share > 0.5 and rowlike and not _CAPTION.search(line.text)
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


def labels_of(line: Line) -> tuple[list[str], str | None]:
    """Split a header row at its own separator, None for blanks, and return both."""
    unquoted = re.sub(r'"[^"]*"', "", line.text.rstrip())
    separator = next((mark for mark in ";\t|," if mark in unquoted), None)
    text = line.text.rstrip(f" \t{separator or ''}")
    if separator is None:
        # A unit in brackets belongs to the word before it.
        labels = re.findall(r'"[^"]*"|\S+(?: [(\[]\S*)?', text)
    else:
        labels = _cells(text, separator)
    return [label.strip(" \t\"'") for label in labels], separator


def names_columns(labels: list[str]) -> bool:
    """Whether labels can only be a header: they name coordinates or several components."""
    return {"x", "y"} <= set(map(plain, labels)) or sum(map(is_permeability, labels)) > 1


def without_remarks(source: Source, name: str | None) -> Source:
    """Under a header that names the values, blank a row of units and drop columns of text."""
    lines = list(itertools.islice(filled_lines(source), 20))
    for header, below, after in zip(lines, lines[1:], [*lines[2:], *lines[-1:]], strict=False):
        if header.numbers is not None:
            break
        labels, separator = labels_of(header)
        needed = {
            i for i, k in enumerate(labels) if is_permeability(k) or plain(k) == plain(name or "-")
        }
        if separator is None or not needed or below.numbers is not None:
            continue
        needed |= {*coordinate_columns(labels)[0]}
        has_units = all(_is_text(cell) for cell in _cells(below.text, separator) if cell.strip())
        first = after if has_units else below
        cells = _cells(first.text, separator)
        text = {i for i, cell in enumerate(cells) if _is_text(cell)}
        if len(cells) != len(labels) or text & needed:
            continue
        if has_units and names_columns(labels_of(below)[0]):
            continue
        body = source.text[first.offset :].split("\n")
        rows = [header.text, *[""] * (first.number - header.number - 1), *body]
        stream = io.StringIO()
        csv.writer(stream, delimiter=separator, lineterminator="\n").writerows(
            [cell for i, cell in enumerate(_cells(row, separator)) if i not in text] for row in rows
        )
        return Source(source.path, source.text[: header.offset] + stream.getvalue())
    return source


def _cells(text: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return text.split(separator)


def _is_text(cell: str) -> bool:
    return Line(0, 0, cell).numbers is None
