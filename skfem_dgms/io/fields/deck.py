"""The syntax of Eclipse decks: keywords, records and comments."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from . import keywords, limits
from .numbers import Floats, parse_array, to_float
from .source import Source, quoted

_SUFFIXES = {".grdecl", ".data", ".inc"}
_GAP = re.compile(r"(?:\s++|--.*+|#.*+)*+")
_WORD = re.compile(r"[A-Za-z][\w+]*+(?:-(?!-)[\w+]*+)*+", re.A)
_ITEM = re.compile(r"""'[^'\n]*'|"[^"\n]*"|/|(?:[^\s/-]|-(?!-))++""")
_PATH = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|(\S*[^\s/])""")
_REST_OF_LINE = re.compile(r".*")
_COMMENT = re.compile(r"--.*")
_TERMINATOR = re.compile(r"/[ \t]*+(?:$|--)|[\d'.*\n][ \t]*+/(?![\d/])", re.M)
_LINE_WORD = re.compile(rf"\n[ \t]*+({_WORD.pattern})", re.A)
_END_SKIP = re.compile(r"^[ \t]*ENDSKIP\b", re.I | re.M)
#: No keyword has more items in a record, so a longer one has lost its slash.
_MOST_ITEMS = 100
#: A deck shows a known keyword within this many characters.
_SAMPLE = 2**16


@dataclass(frozen=True)
class Record:
    """The items before a slash, with None for a defaulted one."""

    items: list[str | None]
    source: Source
    offset: int

    @property
    def where(self) -> str:
        """The start of a message about this record."""
        return self.source.at(self.source.line_of(self.offset))

    def text(self, index: int) -> str:
        """An item as it is written, empty if defaulted or absent."""
        return (self.items[index] or "") if index < len(self.items) else ""

    def word(self, index: int) -> str:
        """An item in upper case, empty if defaulted or absent."""
        return self.text(index).upper()

    def number(self, index: int, default: float | None = None) -> float:
        """An item as a finite number. It may be defaulted only if there is a `default`."""
        if default is not None and not self.word(index):
            return default
        value = to_float(self.word(index))
        if value is None or not math.isfinite(value):
            raise ValueError(
                f"{self.where}: item {index + 1} is {quoted(self.word(index))}; give a number"
            )
        return value

    def choice(self, index: int, options: Sequence[str]) -> str:
        """An item that must be one of `options`, of which the first is the default."""
        word = self.word(index) or options[0]
        if word not in options:
            raise ValueError(
                f"{self.where}: item {index + 1} is {quoted(word)}; give one of "
                + ", ".join(options)
            )
        return word


@dataclass(frozen=True)
class Keyword:
    """A keyword with the span of its data, which are parsed only on request."""

    name: str
    source: Source
    start: int
    stop: int

    @property
    def where(self) -> str:
        """The start of a message about this keyword."""
        return self.source.at(self.source.line_of(self.start))

    def record(self) -> Record:
        """The data as one record."""
        return _record(self.source, self.start, self.name)[0]

    @cached_property
    def records(self) -> list[Record]:
        """The data as records up to an empty one."""
        return _records(self.source, self.start, self.name)[0]

    def text(self) -> str:
        """The data without comments."""
        text = self.source.text[self.start : self.stop]
        return _COMMENT.sub("", text) if "-" in text else text

    def array(self, most: int, check: Callable[[int], None] | None = None) -> Floats:
        """The data as at most `most` numbers, with NaN for defaulted ones.

        `check` may refuse their count before memory is set aside for them.
        """

        def at(index: int) -> str:
            return f"{self.source.at(self.source.line_of(self.start) + index)}, in {self.name}"

        text = self.text().partition("/")[0]
        if "," in text:
            text = re.sub(r",(?!\S)", " ", text)
        return parse_array(text, at, min(most, limits.MAX_VALUES), check)

    def exactly(self, count: int) -> Floats:
        """The data as the `count` numbers that the grid takes."""

        def check(given: int) -> None:
            if given != count:
                raise ValueError(
                    f"{self.where}: {self.name} has {given} values where the grid takes {count}; "
                    "check the grid's shape, and that the file is whole"
                )

        return self.array(count, check)

    def path(self) -> str:
        """The data as a file's path."""
        return _path(self.source, self.start, self.name)[0]


def is_deck(source: Source) -> bool:
    """Whether the text has a keyword at the start of a line, and a slash that ends its data."""
    text = source.text
    start = _skip(text, 0)
    words = _LINE_WORD.finditer("\n" + text[start : start + _SAMPLE])
    known = next((word for word in words if word[1].upper() in keywords.KNOWN), None)
    if known and source.path.suffix.lower() in _SUFFIXES:
        return True
    first = _WORD.match(text, start)
    if not known and not (first and _alone(text, first.end())):
        return False
    slash = _slash(text, start + (known.start() if known else 0))
    line_start = max(0, text.rfind("\n", 0, slash))
    return slash >= 0 and bool(_TERMINATOR.search(text, line_start, slash + _SAMPLE))


def scan(source: Source) -> Iterator[Keyword]:
    """Yield the keywords of one file."""
    text = source.text
    position = 0
    while (position := _skip(text, position)) < len(text):
        if text[position] == "/":
            position = _past_slash(source, position)
            continue
        word = _WORD.match(text, position)
        if word is None:
            raise ValueError(
                f"{source.at(source.line_of(position))}: {quoted(_rest(text, position))} stands "
                "in place of a keyword; check for an early slash, or start a comment with --"
            )
        name = word[0].upper()
        if name == "ENDINC":
            return
        position = _past_keyword(source, word.end(), name)
        if name not in ("SKIP", "SKIP100", "TITLE"):
            yield Keyword(name, source, word.end(), position)


def _past_keyword(source: Source, start: int, name: str) -> int:
    """The end of a keyword's data, whose layout its name tells."""
    text = source.text
    if name in ("SKIP", "SKIP100"):
        end = _END_SKIP.search(text, start)
        return end.end() if end else len(text)
    if name == "TITLE":
        position = _skip(text, start)
        title = _rest(text, position)
        return position if title.strip().upper() in keywords.KNOWN else position + len(title)
    if name in ("INCLUDE", "GDFILE"):
        return _path(source, start, name)[1]
    if name in keywords.SHAPES or name == "BOX":
        return _record(source, start, name)[1]
    if name in keywords.ALL_EDITS or name == "PATHS":
        return _records(source, start, name)[1]
    if name in keywords.ARRAYS or name in keywords.NAME_LISTS:
        return _past_data(source, start, name)
    if name in keywords.SECTIONS or name == "ENDBOX":
        return start
    return _next_keyword(text, start)


def _past_data(source: Source, start: int, name: str) -> int:
    slash = _slash(source.text, start)
    if slash < 0:
        raise _unterminated(source, start, name)
    # Data that run into the next keyword would hide it, even if they are never parsed.
    if name in keywords.ARRAYS and name not in keywords.PERMEABILITIES:
        words = _LINE_WORD.findall(source.text, start, slash)
        if any(word.upper() in keywords.KNOWN for word in words):
            raise _unterminated(source, start, name)
    return _past_slash(source, slash)


def _next_keyword(text: str, start: int) -> int:
    """Pass the data of a keyword of unknown layout: up to a known word or one alone on its line."""
    line = _rest(text, start).partition("--")[0]
    if (word := _WORD.match(line.lstrip())) and word[0].upper() in keywords.KNOWN:
        return start
    for match in _LINE_WORD.finditer(text, start):
        name = match[1].upper()
        if name in keywords.RECOGNIZED or name.startswith("PERM") or _alone(text, match.end()):
            return match.start()
    return len(text)


def _record(source: Source, position: int, name: str) -> tuple[Record, int]:
    text = source.text
    record = Record([], source, _skip(text, position))
    while (match := _ITEM.match(text, _skip(text, position))) and len(record.items) < _MOST_ITEMS:
        item = match[0].rstrip(",")
        position = match.end()
        if item == "/":
            return record, _past_slash(source, match.start())
        if repeat := re.fullmatch(r"([0-9]{0,2})\*(.*)", item):
            record.items.extend([repeat[2] or None] * int(repeat[1] or 1))
        elif item:
            record.items.append(item.strip("'\" "))
    raise _unterminated(source, record.offset, name)


def _records(source: Source, position: int, name: str) -> tuple[list[Record], int]:
    records: list[Record] = []
    while True:
        record, position = _record(source, position, name)
        if not record.items:
            return records, position
        records.append(record)


def _path(source: Source, start: int, name: str) -> tuple[str, int]:
    """An unquoted path may hold slashes, so only one after it ends the record."""
    text = source.text
    path = _PATH.match(text, _skip(text, start))
    slash = _skip(text, path.end()) if path else len(text)
    # GDFILE may say whether its file is formatted, which the file itself tells us.
    if name == "GDFILE" and (item := _ITEM.match(text, slash)) and item[0] != "/":
        slash = _skip(text, item.end())
    if path is None or not text.startswith("/", slash):
        raise ValueError(
            f"{source.at(source.line_of(start))}: {name} needs one path and then a slash; "
            "put the path in quotes"
        )
    written = next(group for group in path.groups() if group is not None)
    return written.strip(), _past_slash(source, slash)


def _past_slash(source: Source, slash: int) -> int:
    """The rest of the line is a comment, unless it is another slash."""
    rest = _rest(source.text, slash + 1)
    remark = rest.partition("--")[0].strip()
    if remark == "/":
        return slash + 1
    word = _WORD.match(remark.lstrip("'\""))
    if word and word[0].upper() in keywords.KNOWN and remark.endswith("/"):
        raise ValueError(
            f"{source.at(source.line_of(slash))}: {quoted(remark)} follows a slash, where "
            "simulators ignore it; move it to a new line, or start it with --"
        )
    return slash + 1 + len(rest)


def _slash(text: str, position: int) -> int:
    """The next slash outside a comment, or -1."""
    while (slash := text.find("/", position)) >= 0:
        if "--" not in text[max(position, text.rfind("\n", position, slash)) : slash]:
            break
        position = slash + len(_rest(text, slash))
    return slash


def _skip(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _rest(text: str, position: int) -> str:
    rest = _REST_OF_LINE.match(text, position)
    return rest[0] if rest else ""


def _alone(text: str, position: int) -> bool:
    return not _rest(text, position).partition("--")[0].strip()


def _unterminated(source: Source, offset: int, name: str) -> ValueError:
    return ValueError(
        f"{source.at(source.line_of(offset))}: {name} lacks its closing slash; "
        "add it, and check that the file is whole"
    )
