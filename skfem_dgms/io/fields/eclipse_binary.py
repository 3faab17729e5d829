"""EGRID and INIT files, unformatted or formatted, as the keywords of a deck."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import resfo

from ...arrays import Array
from . import limits
from .deck import Keyword, Record
from .numbers import Floats
from .source import Source, read_bytes

_UNFORMATTED = re.compile(rb"\0\0\0\x10[ -~]{8}.{4}[A-Z0-9]{4}\0\0\0\x10", re.S)
_FORMATTED = re.compile(rb"\s*'[A-Z][ -~]{7}' +\d+ +'(?:INTE|REAL|DOUB|CHAR|LOGI|MESS)'")
_HEAD_BYTES = 64
#: Arrays of a grid file that mean what the deck's keyword of the same name means.
_GRID_ARRAYS = ("COORD", "ZCORN", "ACTNUM", "NNC1", "NNC2")
_GRID_RECORDS = ("MAPAXES", "MAPUNITS", "GRIDUNIT")
#: What a simulator derived from the geometry, which we take from the grid itself.
_DERIVED = re.compile(r"D[XYZ]|TOPS|MINPVV|MULTPV|.*HEAD|TAB(DIMS)?|CON")
#: This marks transmissibilities as a simulator's results. In a deck they would be edits.
SIMULATED = "INIT:"
_UNITS = {1: "METRIC", 2: "FIELD", 3: "LAB", 4: "PVT-M"}


@dataclass(frozen=True)
class _BinarySource(Source):
    def at(self, line: int) -> str:
        return str(self.path)


@dataclass(frozen=True)
class _BinaryKeyword(Keyword):
    values: Array
    #: The cells to which the values belong, if not to all.
    cells: Array | None = None

    def record(self) -> Record:
        words = [v.decode("latin-1") if isinstance(v, bytes) else v for v in self.values.tolist()]
        return Record([str(word).strip() for word in words], self.source, 0)

    def array(self, most: int, check: Callable[[int], None] | None = None) -> Floats:
        if check is not None:
            check(len(self.values if self.cells is None else self.cells))
        if self.cells is None:
            return self.values.astype(np.float64)
        everywhere = np.full(len(self.cells), np.nan)
        everywhere[self.cells] = self.values
        return everywhere


def is_eclipse_binary(path: Path) -> bool:
    """Whether a file starts as those that Eclipse writes, formatted or not."""
    head = read_bytes(path, _HEAD_BYTES)
    return bool(_UNFORMATTED.match(head) or _FORMATTED.match(head))


class BinaryFiles:
    """Reads a grid, and then the properties that are given only in its active cells."""

    def __init__(self) -> None:
        self._active = np.zeros(0, bool)

    def read(self, path: Path) -> Iterator[Keyword]:
        """Yield the keywords of an EGRID or INIT file."""
        arrays = _arrays(path)
        source = _BinarySource(path, "")
        if len(arrays.get("GRIDHEAD", ())) >= 4:
            return self._grid(source, arrays)
        if len(arrays.get("INTEHEAD", ())) >= 12 and "SEQNUM" not in arrays:
            return self._properties(source, arrays)
        raise ValueError(
            f"{path}: an Eclipse output file, but neither EGRID nor INIT; give one of those"
        )

    def _grid(self, source: Source, arrays: dict[str, Array]) -> Iterator[Keyword]:
        head = arrays["GRIDHEAD"]
        for found, what in (
            (head[0] > 1, "an unstructured grid"),
            ((head[24:25] > 1).any(), "several reservoirs (NUMRES)"),
            (head[26:27].any(), "a radial grid (RADIAL)"),
            (arrays.get("FILEHEAD", head[:0])[5:6].any(), "dual porosity (DUALPORO)"),
            (arrays.get("CORSNUM", head[:0]).any(), "merged cells (COARSEN)"),
            ("LGR" in arrays, "local grids (LGR)"),
        ):
            if found:
                raise ValueError(
                    f"{source.path}: the file has {what}, which is not supported; "
                    "export a plain corner-point grid"
                )
        yield _BinaryKeyword("DIMENS", source, 0, 0, head[1:4])
        self._active = arrays.get("ACTNUM", self._active) > 0
        for name in _GRID_RECORDS + _GRID_ARRAYS:
            if name in arrays:
                yield _BinaryKeyword(name, source, 0, 0, arrays[name])

    def _properties(self, source: Source, arrays: dict[str, Array]) -> Iterator[Keyword]:
        head = arrays["INTEHEAD"]
        count = math.prod(limits.checked_shape(head[8:11].tolist(), str(source.path)))
        yield _BinaryKeyword("DIMENS", source, 0, 0, head[8:11])
        if head[2] in _UNITS:
            yield Keyword(_UNITS[head[2]], source, 0, 0)
        # PORV covers all cells, and is zero in those that the simulator left out.
        active = arrays["PORV"] > 0 if len(arrays.get("PORV", ())) == count else self._active
        if np.count_nonzero(active) != head[11]:
            active = self._active
        if "TRANNNC" in arrays:
            yield _BinaryKeyword(SIMULATED + "TRANNNC", source, 0, 0, arrays.pop("TRANNNC"))
        for name, values in arrays.items():
            if name.startswith("TRAN"):
                name = SIMULATED + name
            if _DERIVED.fullmatch(name) or values.dtype.kind not in "if":
                continue
            if len(values) == count:
                yield _BinaryKeyword(name, source, 0, 0, values)
            elif len(active) == count and len(values) == np.count_nonzero(active):
                yield _BinaryKeyword(name, source, 0, 0, values, active)
            elif name.startswith("PERM"):
                raise ValueError(
                    f"{source.path}: {name} has {len(values)} values, which fit neither the "
                    f"{count} cells nor the active ones; give the EGRID file of the same run"
                )


def _arrays(path: Path) -> dict[str, Array]:
    """The first array of each name, which is that of the main grid."""
    formatted = bool(_FORMATTED.match(read_bytes(path, _HEAD_BYTES)))
    layout = resfo.Format.FORMATTED if formatted else resfo.Format.UNFORMATTED
    # A header may claim any length, but every value takes more than a byte of the file.
    most = min(path.stat().st_size, limits.MAX_VALUES)
    arrays: dict[str, Array] = {}
    try:
        with path.open("r" if formatted else "rb") as stream:
            for entry in resfo.lazy_read(stream, layout):
                name = entry.read_keyword().strip()
                if entry.read_length() > most:
                    raise ValueError(
                        f"{name} claims {entry.read_length():,} values, past the file's size or "
                        f"the limit of {limits.MAX_VALUES:,}"
                    )
                values = entry.read_array()
                if values is not resfo.MESS:
                    arrays.setdefault(name, np.asarray(values))
    except (ValueError, EOFError, resfo.errors.ResfoParsingError) as error:
        raise ValueError(
            f"{path}: this Eclipse file cannot be read ({str(error)[:200]}); check that it is whole"
        ) from None
    return arrays
