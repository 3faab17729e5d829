"""The syntax of Eclipse decks: keywords, records, comments and included files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from . import keywords, limits
from .numbers import Floats, parse_array
from .source import Source, quoted, read_source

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
_MOST_ITEMS = 100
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

    def word(self, index: int) -> str:
        """An item in upper case, empty if defaulted or absent."""
        return (self.items[index] or "").upper() if index < len(self.items) else ""


@dataclass(frozen=True)
class Keyword:
    """A keyword with its records, or with the span of its unparsed data."""

    name: str
    source: Source
    start: int
    stop: int
    records: list[Record] = field(default_factory=list)

    @property
    def where(self) -> str:
        """The start of a message about this keyword."""
        return self.source.at(self.source.line_of(self.start))

    def text(self) -> str:
        """The data without comments."""
        text = self.source.text[self.start : self.stop]
        return _COMMENT.sub("", text) if "-" in text else text

    def array(self, most: int) -> Floats:
        """The data as at most `most` numbers, with NaN for defaulted ones."""

        def at(index: int) -> str:
            return f"{self.source.at(self.source.line_of(self.start) + index)}, in {self.name}"

        text = self.text().partition("/")[0]
        if "," in text:
            text = re.sub(r",(?!\S)", " ", text)
        return parse_array(text, at, min(most, limits.MAX_VALUES))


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


class Deck:
    """The keywords of a file and of those it includes, in order, read as they are needed."""

    def __init__(self, root: Source) -> None:
        self._root = root
        self._aliases: dict[str, str] = {}
        self._files, self._size = 0, len(root.text)

    def __iter__(self) -> Iterator[Keyword]:
        return self._walk(self._root, ())

    def _walk(self, source: Source, parents: tuple[Path, ...]) -> Iterator[Keyword]:
        chain = (*parents, source.path.resolve())
        for keyword in _scan(source):
            if keyword.name == "PATHS":
                pairs = (record.items for record in keyword.records if len(record.items) == 2)
                self._aliases |= {f"${alias}": folder or "" for alias, folder in pairs}
            elif keyword.name == "INCLUDE":
                yield from self._walk(self._included(keyword, chain), chain)
            else:
                yield keyword

    def _included(self, keyword: Keyword, chain: tuple[Path, ...]) -> Source:
        name = keyword.records[0].items[0] or ""
        name = re.sub(r"\$\w+", lambda m: self._aliases.get(m[0], m[0]), name).replace("\\", "/")
        # Simulators start from the main file's folder; other tools from the including file's.
        folders = (self._root.path.parent, keyword.source.path.parent)
        path = next(filter(None, (_existing(folder / name) for folder in folders)), None)
        if path is None:
            raise ValueError(
                f"{keyword.where}: INCLUDE finds no file {name[:200]!r}; "
                f"give its path from {folders[0]}"
            )
        if path.resolve() in chain:
            raise ValueError(f"{keyword.where}: INCLUDE of {name!r} is circular; remove it")
        self._files += 1
        self._size += path.stat().st_size
        for amount, most, what in (
            (len(chain), limits.MAX_INCLUDE_DEPTH, "levels of depth"),
            (self._files, limits.MAX_INCLUDES, "files"),
            (self._size, limits.MAX_BYTES, "bytes"),
        ):
            if amount > most:
                raise ValueError(
                    f"{keyword.where}: INCLUDE exceeds the limit of {most:,} {what}; "
                    "export the grid and its permeability to one file"
                )
        return read_source(path)


def _existing(path: Path) -> Path | None:
    """The file at `path`, or the only one whose name differs by case, as Windows allows."""
    try:
        if path.is_file():
            return path
        found = [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
        return found[0] if len(found) == 1 and found[0].is_file() else None
    except OSError:
        return None


def _scan(source: Source) -> Iterator[Keyword]:
    text, position = source.text, 0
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
        name, start = word[0].upper(), word.end()
        records: list[Record] = []
        position = start
        if name == "ENDINC":
            return
        if name in ("SKIP", "SKIP100"):
            end = _END_SKIP.search(text, start)
            position = end.end() if end else len(text)
            continue
        if name == "TITLE":
            position = _skip(text, start)
            title = _rest(text, position)
            position += 0 if title.strip().upper() in keywords.KNOWN else len(title)
            continue
        if name == "INCLUDE":
            record, position = _path_record(source, start)
            records = [record]
        elif name in keywords.SHAPES or name == "BOX":
            record, position = _record(source, start, name)
            records = [record]
        elif name in keywords.EDITS or name in keywords.UNSUPPORTED_EDITS or name == "PATHS":
            record, position = _record(source, start, name)
            while record.items:
                records.append(record)
                record, position = _record(source, position, name)
        elif name in keywords.ARRAYS or name in keywords.NAME_LISTS:
            position = _past_data(source, start, name)
        elif name not in keywords.SECTIONS and name != "ENDBOX":
            position = _next_keyword(text, start)
        yield Keyword(name, source, start, position, records)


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
        if name in keywords.KNOWN or name in keywords.UNSUPPORTED or name.startswith("PERM"):
            return match.start()
        if _alone(text, match.end()):
            return match.start()
    return len(text)


def _record(source: Source, position: int, name: str) -> tuple[Record, int]:
    text = source.text
    record = Record([], source, _skip(text, position))
    while (match := _ITEM.match(text, _skip(text, position))) and len(record.items) < _MOST_ITEMS:
        item, position = match[0].rstrip(","), match.end()
        if item == "/":
            return record, _past_slash(source, match.start())
        if repeat := re.fullmatch(r"([0-9]{0,2})\*(.*)", item):
            record.items.extend([repeat[2] or None] * int(repeat[1] or 1))
        elif item:
            record.items.append(item.strip("'\" "))
    raise _unterminated(source, record.offset, name)


def _path_record(source: Source, start: int) -> tuple[Record, int]:
    """An unquoted path may hold slashes, so only one after it ends the record."""
    text = source.text
    path = _PATH.match(text, _skip(text, start))
    slash = _skip(text, path.end()) if path else len(text)
    if path is None or not text.startswith("/", slash):
        raise ValueError(
            f"{source.at(source.line_of(start))}: INCLUDE needs one path and then a slash; "
            "put the path in quotes"
        )
    name = next(group for group in path.groups() if group is not None).strip()
    return Record([name], source, start), _past_slash(source, slash)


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
