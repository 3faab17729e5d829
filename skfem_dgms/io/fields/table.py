"""Rows of numbers in any spreadsheet dialect: separators, decimal marks, quotes and comments."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from . import limits
from .numbers import Floats, Integers, Run, expanded, parse_rows, to_float
from .source import Source, quoted

# A spreadsheet's error value also begins with '#', but it stands in a cell's place.
_HASH = r"#(?!N/A|NV\b|[A-Z]{3,5}(?:/0)?[!?]|#+[,;\t])"
_COMMENT_LINE = re.compile(rf"[ \t]*(?:{_HASH}|%|!|//|```|--(?![\d.]))")
_COMMENT = re.compile(rf"^{_COMMENT_LINE.pattern}.*|[ \t](?:{_HASH}|!|-- ).*", re.M)
_SEPARATORS = re.compile(r"""[\s,;|"']+""")
# A comma that cannot be a decimal mark: no digit follows it, or its number has another mark.
_SEPARATING_COMMA = re.compile(r",(?:(?!\d)|\d++(?:[eEdD][+-]?\d++)?[,.])|\.[\deEdD+-]*+,")
_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2}(?:,\d{3})+(?![\deEdD,])")
_POINT_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2}(?:\.\d{3})+(?![\deEdD.])")
_GROUPING_BLANK = re.compile(r"(?<=\d)[ \u00a0\u2009\u202f](?=\d{3}(?!\d))")
#: The dialect is judged by so many characters.
_SAMPLE = 2**16


@dataclass(frozen=True)
class Line:
    """A line that holds more than separators or a comment."""

    number: int
    offset: int
    text: str

    @property
    def words(self) -> list[str]:
        """The first pieces between separators of any kind."""
        pieces = _SEPARATORS.split(_COMMENT.sub("", self.text[:_SAMPLE]))
        whole = pieces if len(self.text) <= _SAMPLE else pieces[:-1] or pieces
        return [word for word in whole if word]

    @property
    def numbers(self) -> list[float] | None:
        """The words as numbers, or None if any is text."""
        numbers = []
        for word in self.words:
            if (value := to_float(word.rpartition("*")[2].replace("\u00a0", ""))) is None:
                return None
            numbers.append(value)
        return numbers


@dataclass(frozen=True)
class Table:
    """All numbers in reading order, with the width and the line number of each filled row."""

    source: Source
    runs: list[Run]
    widths: Integers
    lines: Integers
    separator: str | None

    @property
    def size(self) -> int:
        """The number of values, which is known before they take any memory."""
        return int(self.widths.sum())

    def values(self) -> Floats:
        """Return all values, with the repeats written out."""
        return expanded(self.runs, str(self.source.path))

    def first_values(self, count: int) -> Floats:
        """Return the first few values, without writing out the others."""
        values: list[float] = []
        for run in self.runs:
            repeats = 1 if run.repeats is None else np.minimum(run.repeats[:count], count)
            values.extend(run.values[:count].repeat(repeats))
        return np.array(values[:count])

    def require_width(self, width: int, remedy: str) -> None:
        """Name the first line that does not hold `width` values."""
        if (odd := np.flatnonzero(self.widths != width)).size:
            raise ValueError(
                f"{self.source.at(self.lines[odd[0]])}: {self.widths[odd[0]]} values where "
                f"{width} are expected; {remedy}"
            )

    def rows(self, width: int, remedy: str) -> Floats:
        """Return the values as an array of shape (rows, width)."""
        self.require_width(width, remedy)
        return self.values().reshape(-1, width)


def is_comment(line: str) -> bool:
    """Whether a whole line is a comment."""
    return bool(_COMMENT_LINE.match(line))


def filled_lines(source: Source) -> Iterator[Line]:
    """Yield the lines of a file one by one, so that reading a header costs no more than it."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", source.text), 1):
        line = Line(number, match.start(), match[0])
        if not is_comment(line.text) and line.words:
            yield line


def read_table(source: Source, first: Line, decimal: str | None, one_column: bool = False) -> Table:
    """Read the rows from `first` to the end; `one_column` makes a lone comma a decimal mark."""

    def at(index: int) -> str:
        return source.at(first.number + index)

    body = source.text[first.offset :]
    if any(mark in body for mark in "#%!/`") or ("-" in body and "--" in body):
        body = _COMMENT.sub("", body)
    if '"' in body:
        body = _unquoted(body)
    separator = _separator(body[:_SAMPLE], decimal == "," or one_column)
    if separator != ",":
        body = _with_decimal_points(body, separator, decimal, at)
    if separator:
        lines = body.rstrip("\n").split("\n")
        if (rows := _rectangle(lines, separator, body.count(separator))) is not None:
            widths = np.full(len(rows), rows.shape[1])
            numbers = first.number + np.arange(len(rows))
            return Table(source, [Run(rows.ravel(), None)], widths, numbers, separator)
        body = _blank_separated(lines, separator, at)
    runs, widths = parse_rows(body, at)
    if not widths.any():
        raise ValueError(f"{at(0)}: no numbers; export the field again")
    filled = np.flatnonzero(widths)
    return Table(source, runs, widths[filled], first.number + filled, separator)


def _rectangle(lines: list[str], separator: str, marks: int) -> Floats | None:
    """The quick way, for rows of plain numbers that are all alike. `marks` counts separators."""
    if marks + len(lines) <= limits.MAX_VALUES and any(lines):
        with contextlib.suppress(ValueError):
            rows = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
            if len(rows) == len(lines):
                return rows
    return None


def _unquoted(body: str) -> str:
    """Drop quotes, after putting tabs for separating commas, which quoted cells may also hold."""
    pieces = body.split('"')
    if not any(mark in body for mark in ";|\t"):
        pieces[::2] = [piece.replace(",", "\t") for piece in pieces[::2]]
    return "".join(pieces)


def _separator(sample: str, decimal_comma: bool) -> str | None:
    """The separator whose repetition means an empty cell, or None for blanks."""
    for mark in ";|":
        if mark in sample:
            return mark
    whole = sample if len(sample) < _SAMPLE else sample[: sample.rfind(",")]
    if "," in whole:
        spaced = re.search(r"[^\s,][ \t]+[^\s,]", whole)
        if not decimal_comma and (not spaced or re.search(r",\s", whole)):
            return ","
        if not spaced and _SEPARATING_COMMA.search(whole):
            return ","
        return "\t" if "\t" in sample else None
    gaps = "\t\t" in sample or "\n\t" in sample or not sample.isascii()
    return "\t" if "\t" in sample and " " not in sample and gaps else None


def _with_decimal_points(
    body: str, separator: str | None, decimal: str | None, at: Callable[[int], str]
) -> str:
    """Rewrite numbers with decimal points and without marks of thousands."""

    def refuse(offset: int, cause: str) -> ValueError:
        return ValueError(at(body.count("\n", 0, offset)) + f": {cause}")

    if decimal is None and "," in body and "." in body:
        # A number with both marks shows which is which.
        both = re.search(r"\d(?:,\d{3}(\.)|\.\d{3}(,))\d", body)
        decimal = (both[1] or both[2]) if both else None
    if decimal == ",":
        body = _POINT_THOUSANDS.sub(lambda match: match[0].replace(".", ""), body)
        if "." in body:
            raise refuse(body.find("."), "a decimal point among decimal commas; use one of them")
    elif "," not in body:
        return body
    elif decimal == ".":
        return _THOUSANDS.sub(lambda match: match[0].replace(",", ""), body)
    elif "." in body:
        raise refuse(
            max(body.find("."), body.find(",")),
            'commas and points both occur; use one, or pass decimal="," or decimal="."',
        )
    elif separator != ";" and "," not in _THOUSANDS.sub("", body):
        raise refuse(
            body.find(","),
            'the commas may mark decimals or thousands; pass decimal="," or decimal="."',
        )
    return body.replace(",", ".")


def _blank_separated(lines: list[str], separator: str, at: Callable[[int], str]) -> str:
    """Rewrite rows with blanks between cells; empty rows and margins vanish."""
    rows = [[cell.strip(" \t'") for cell in line.split(separator)] for line in lines]
    used = {column for row in rows for column, cell in enumerate(row) if cell}
    if used and separator != "\t":  # Only tabs are doubled for the sake of alignment.
        used = set(range(min(used), max(used) + 1))
    rewritten = []
    for index, row in enumerate(rows):
        cells = [cell for column, cell in enumerate(row) if column in used]
        while cells and not cells[-1]:
            cells.pop()
        if index == 0 and cells and [cell for cell in cells if cell] == cells[1:]:
            raise ValueError(
                f"{at(index)}: an empty cell in the corner; remove the first row and column if "
                "they hold coordinates, or else fill it, with 0 if it is inactive"
            )
        if "" in cells:
            raise ValueError(f"{at(index)}: an empty cell; fill it, with 0 if it is inactive")
        if separator != ",":
            cells = [_GROUPING_BLANK.sub("", cell) for cell in cells]
        rewritten.append(" ".join(cells))
        if len(rewritten[-1].split()) != len(cells):
            cell = max(cells, key=lambda cell: len(cell.split()))
            raise ValueError(
                f"{at(index)}: {quoted(cell)} is not one number; use one separator throughout"
            )
    return "\n".join(rewritten)
