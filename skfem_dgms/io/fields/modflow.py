"""The arrays in the GRIDDATA block of a MODFLOW 6 package, such as the conductivity in NPF."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from .contents import RawField, Request, Shape, choose, on_grid, padded, planar, stacked
from .numbers import Floats, to_float
from .source import Source, quoted
from .table import Line, filled_lines, read_table

_BLOCK = re.compile(r"^[ \t]*BEGIN[ \t]+GRIDDATA\b", re.I | re.M)
_END = re.compile(r"^[ \t]*END[ \t]+GRIDDATA\b", re.I | re.M)
_UNSUPPORTED = re.compile(r"^[ \t]*(K22OVERK|K33OVERK|ANGLE[123])\b", re.I | re.M)
_CONTROLS = ("CONSTANT", "INTERNAL", "OPEN/CLOSE")
#: The options that precede the block take no more characters than this.
_HEAD = 2**14


def is_modflow(source: Source) -> bool:
    """Whether the text has a GRIDDATA block."""
    return bool(_BLOCK.search(source.text, 0, _HEAD))


def read_modflow(source: Source, request: Request) -> RawField:
    """Read K with any K22 and K33, or the named array. Columns are x, rows y and layers depth."""
    if request.shape is None:
        raise ValueError(
            f"{source.path}: a MODFLOW 6 package does not state its grid; "
            "give shape as (ncol, nrow, nlay), from the DIS file"
        )
    shape = planar(request.shape)
    arrays = _arrays(source)
    if request.name is not None:
        names = [list(arrays)[index] for index in choose(list(arrays), request, len(shape))]
    elif "K" not in arrays:
        raise ValueError(f"{source.path}: no array K; read the NPF package, or set name")
    elif found := _UNSUPPORTED.search(source.text):
        raise ValueError(
            f"{source.at(source.line_of(found.start(1)))}: MODFLOW's {found[1]} is not supported; "
            "set name to K for that array alone, or export kx, ky and kz"
        )
    else:
        names = [name if name in arrays else "K" for name in ("K", "K22", "K33")[: len(shape)]]
        names = names if len(set(names)) > 1 else ["K"]
    components = [on_grid(_array(arrays[name], shape, source), shape) for name in names]
    return RawField(stacked(components), len(names) > 1, depth=len(shape) == 3)


def _arrays(source: Source) -> dict[str, list[tuple[Line, int]]]:
    """By array, its control records, each with the offset at which its numbers end."""
    start = next(_BLOCK.finditer(source.text))
    if (end := _END.search(source.text, start.end())) is None:
        raise ValueError(f"{source.path}: no END GRIDDATA; check that the file is whole")
    worded = [
        line
        for line in filled_lines(source)
        if start.end() < line.offset <= end.start() and line.text.lstrip()[0].isalpha()
    ]
    arrays: dict[str, list[tuple[Line, int]]] = {}
    records: list[tuple[Line, int]] = []
    for line, following in itertools.pairwise(worded):
        if (word := line.words[0].upper()) in _CONTROLS:
            records.append((line, following.offset))
        else:
            records = arrays[word] = []
    return {name: records for name, records in arrays.items() if records}


def _array(records: list[tuple[Line, int]], shape: Shape, source: Source) -> Floats:
    """An array's values, from one record or from one for each layer."""
    if len(records) not in (1, padded(shape)[2]):
        raise ValueError(
            f"{source.at(records[0][0].number)}: {len(records)} layers do not fit a grid of "
            f"{shape}; give shape as (ncol, nrow, {len(records)})"
        )
    count = math.prod(shape) // len(records)
    return np.concatenate([_record(line, end, count, source) for line, end in records])


def _record(control: Line, end: int, count: int, source: Source) -> Floats:
    where = source.at(control.number)
    words = [word.upper() for word in control.words]

    def number_after(word: str) -> float:
        value = to_float([*words, ""][words.index(word) + 1])
        if value is None:
            raise ValueError(f"{where}: no number follows {word}; add it")
        return value

    if words[0] == "CONSTANT":
        return np.full(count, number_after("CONSTANT"))
    if words[0] != "INTERNAL":
        raise ValueError(
            f"{where}: {quoted(control.text.strip())} keeps a MODFLOW array in another file; "
            "put its numbers below the line, and INTERNAL in place of OPEN/CLOSE and the name"
        )
    below = Line(control.number + 1, control.offset + len(control.text) + 1, "")
    table = read_table(replace(source, text=source.text[:end]), below, ".")
    if table.size != count:
        raise ValueError(
            f"{where}: {table.size} values where the grid takes {count}; "
            "check shape, and that the file is whole"
        )
    # MODFLOW takes a factor of zero for none.
    return table.values() * ((number_after("FACTOR") if "FACTOR" in words else 0.0) or 1.0)
