"""The files of one deck, text or binary, as one stream of keywords."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import keywords, limits
from .deck import Keyword, is_deck, scan
from .eclipse_binary import BinaryFiles, is_eclipse_binary
from .source import Source, read_source

#: The suffixes of binary grids, and of the properties that simulators write beside them.
_GRID_SUFFIXES = (".EGRID", ".FEGRID")
_INIT_SUFFIXES = (".INIT", ".FINIT")
_GRID_KEYWORD = re.compile(r"(?:\A|\n)[ \t]*+(?:DIMENS|SPECGRID|GDFILE|INCLUDE)\b", re.I)


class NotAModelError(ValueError):
    """A file is no deck, or its deck has no sound geometry, so that it is at most a field."""


def may_state_a_grid(path: Path) -> bool:
    """Whether a file is a binary Eclipse file, or text that states a shape or includes another."""
    try:
        return is_eclipse_binary(path) or bool(_GRID_KEYWORD.search(read_source(path).text))
    except ValueError:
        return False


class Deck:
    """The keywords of some files and of those they include, in order, read as they are needed.

    Keywords in `ignore` are left out, and so is all of a section in it.
    """

    def __init__(self, files: Sequence[Path | Source], ignore: frozenset[str]) -> None:
        self._files = _with_companions(files)
        self._ignore = ignore
        self._binary = BinaryFiles()
        self._aliases: dict[str, str] = {}
        self._folder = Path()
        self._section = "GRID"
        self._included_files = 0
        self._size = 0

    def __iter__(self) -> Iterator[Keyword]:
        for keywords_of_file in self.by_file():
            yield from keywords_of_file

    def by_file(self) -> Iterator[Iterator[Keyword]]:
        """Yield the keywords of each given file, so that a reader may leave one early."""
        for file in self._files:
            yield self._whole(file)

    def _whole(self, file: Path | Source) -> Iterator[Keyword]:
        if isinstance(file, Path) and is_eclipse_binary(file):
            yield from (k for k in self._binary.read(file) if k.name not in self._ignore)
            return
        source = read_source(file) if isinstance(file, Path) else file
        if not is_deck(source):
            raise NotAModelError(
                f"{source.path}: no Eclipse deck, GRDECL, EGRID or INIT file; "
                "read other formats alone, with read_field"
            )
        self._folder = source.path.parent
        self._size += len(source.text)
        # A property file continues the grid, wherever the file before it ended.
        self._section = "GRID"
        yield Keyword("GRID", source, 0, 0)
        for keyword in self._walk(source, ()):
            if keyword.name == "END":
                return
            yield keyword

    def _walk(self, source: Source, parents: tuple[Path, ...]) -> Iterator[Keyword]:
        chain = (*parents, source.path.resolve())
        for keyword in scan(source):
            name = keyword.name
            if name in keywords.SECTIONS:
                self._section = name
            elif name == "WELSPECS":  # a file of wells alone has no SCHEDULE before them
                self._section = "SCHEDULE"
            if self._section in self._ignore or name in self._ignore - {"INCLUDE"}:
                continue
            if name == "PATHS":
                pairs = (record.items for record in keyword.records if len(record.items) == 2)
                self._aliases |= {f"${alias}": folder or "" for alias, folder in pairs}
            elif name == "GDFILE":
                if path := self._find(keyword, chain, ("", *_GRID_SUFFIXES)):
                    yield from self._binary.read(path)
            elif name == "INCLUDE":
                if path := self._find(keyword, chain, ("",)):
                    yield from self._walk(read_source(path), chain)
            else:
                yield keyword

    def _find(
        self, keyword: Keyword, chain: tuple[Path, ...], suffixes: Sequence[str]
    ) -> Path | None:
        """The file that a keyword names, or None if it is absent and the rock can do without."""
        name = re.sub(r"\$\w+", lambda m: self._aliases.get(m[0], m[0]), keyword.path())
        name = name.replace("\\", "/")
        # Simulators start from the main file's folder; other tools from the including file's.
        folders = (self._folder, keyword.source.path.parent)
        found = (_existing(folder / (name + suffix)) for folder in folders for suffix in suffixes)
        path = next(filter(None, found), None)
        if path is None and self._section in keywords.FLUID_SECTIONS:
            return None
        if path is None:
            without_wells = ", or pass ignore=['SCHEDULE']" if self._section == "SCHEDULE" else ""
            raise ValueError(
                f"{keyword.where}: {keyword.name} finds no file {name[:200]!r}; "
                f"give its path from {folders[0]}{without_wells}"
            )
        if path.resolve() in chain:
            raise ValueError(f"{keyword.where}: INCLUDE of {name!r} is circular; remove it")
        self._included_files += 1
        self._size += path.stat().st_size
        for amount, most, what in (
            (len(chain), limits.MAX_INCLUDE_DEPTH, "levels of depth"),
            (self._included_files, limits.MAX_INCLUDES, "files"),
            (self._size, limits.MAX_BYTES, "bytes"),
        ):
            if amount > most:
                raise ValueError(
                    f"{keyword.where}: INCLUDE exceeds the limit of {most:,} {what}; "
                    "export the grid and its permeability to one file"
                )
        return path


def _with_companions(files: Sequence[Path | Source]) -> list[Path | Source]:
    """Put a binary grid before its INIT file, and add whichever of the two lies beside the other.

    Both come before text files, which may then edit their arrays.
    """

    def with_suffix(suffixes: Sequence[str]) -> list[Path]:
        return [f for f in files if isinstance(f, Path) and f.suffix.upper() in suffixes]

    def beside(paths: list[Path], suffixes: Sequence[str]) -> list[Path]:
        found = (_existing(path.with_suffix(suffix)) for path in paths for suffix in suffixes)
        return list(filter(None, found))[:1]

    grids = with_suffix(_GRID_SUFFIXES)
    inits = with_suffix(_INIT_SUFFIXES)
    others = [file for file in files if file not in grids + inits]
    return [
        *(grids or beside(inits, _GRID_SUFFIXES)),
        *(inits or beside(grids, _INIT_SUFFIXES)),
        *others,
    ]


def _existing(path: Path) -> Path | None:
    """The file at `path`, or the only one whose name differs by case, as Windows allows."""
    try:
        if path.is_file():
            return path
        found = [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
        return found[0] if len(found) == 1 and found[0].is_file() else None
    except OSError:
        return None
