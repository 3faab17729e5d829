"""The meaning of an Eclipse deck: cell arrays, filled and edited box by box."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from . import keywords, limits
from .contents import Contents, Request, Shape, choose, listed, logger, on_grid, padded, stacked
from .deck import Deck, Keyword, Record
from .geometry import deck_geometry
from .numbers import Floats, to_float
from .source import Source, quoted

Box = tuple[slice, ...]
_OPERATIONS = {
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_ALIASES = {"KX": "PERMX", "KY": "PERMY", "KZ": "PERMZ"}
_BY_LAYER = (*keywords.SIZES, "TOPS")


def read_eclipse(source: Source, request: Request) -> Contents:
    """Read a deck's permeability, or the array that the request names."""
    name = request.name and _ALIASES.get(request.name.upper(), request.name.upper())
    wanted = [name] if name else list(keywords.PERMEABILITIES)
    deck = _grid_keywords(Deck(source), wanted[0], request.ignore)
    shape = _shape(deck, request)
    is_permeability = wanted[0] in keywords.PERMEABILITIES
    needed = _with_sources({*wanted, *_BY_LAYER, "ACTNUM"}, deck)
    if is_permeability:
        needed = _with_sources(needed | (keywords.MULTIPLIERS - request.ignore), deck)
    arrays = _CellArrays(shape, needed)
    for keyword in deck:
        _require_supported(keyword, needed, is_permeability, request.ignore)
        arrays.apply(keyword)
    for multiplier in sorted(keywords.MULTIPLIERS & arrays.values.keys() - {*wanted}):
        if (arrays.values[multiplier] != 1).any():
            raise _unsupported(
                arrays.last[multiplier], multiplier, keywords.UNSUPPORTED[multiplier]
            )

    if wanted[0] not in arrays.values:
        present = [n for n in dict.fromkeys(k.name for k in deck) if n not in keywords.SHAPES]
        raise ValueError(
            f"{source.path}: no {wanted[0]}; set name to a cell array among {listed(present)}"
        )
    active = arrays.active()
    labels = [label for label in wanted if label in arrays.values]
    picked = choose(labels, replace(request, name=None), len(request.shape or shape))
    values = stacked([arrays.complete(labels[index], active) for index in picked])
    if skipped := sorted(keywords.REPORTED & {keyword.name for keyword in deck} - {*wanted}):
        logger.warning("%s: %s not applied", source.path, ", ".join(skipped))
    spacing, origin = deck_geometry(deck, arrays.values, active, source.path)
    dim = len(request.shape or shape)
    flat = tuple(range(dim - 3, 0))
    return Contents(
        values.squeeze(flat),
        len(picked) > 1,
        active.squeeze(flat),
        spacing and spacing[:dim],
        origin and origin[:dim],
    )


def _grid_keywords(deck: Iterable[Keyword], wanted: str, ignore: frozenset[str]) -> list[Keyword]:
    """Stop at the first section that cannot change `wanted`, so its includes need not exist."""
    found, seen = [], False
    for keyword in deck:
        if keyword.name == "END" or (seen and keyword.name in keywords.LATER_SECTIONS):
            break
        if keyword.name not in ignore:
            found.append(keyword)
            targets = [_target(keyword, record) for record in keyword.records]
            seen = seen or wanted in (keyword.name, *targets)
    return found


def _target(keyword: Keyword, record: Record) -> str:
    return record.word(
        1 if keyword.name == "COPY" else keywords.UNSUPPORTED_EDITS.get(keyword.name, 0)
    )


def _with_sources(names: set[str], deck: list[Keyword]) -> set[str]:
    """Add the arrays that are copied into `names`; no other needs to be parsed."""
    copies = [record for keyword in deck if keyword.name == "COPY" for record in keyword.records]
    for record in reversed(copies):
        if record.word(1) in names:
            names = names | {record.word(0)}
    return names


def _shape(deck: list[Keyword], request: Request) -> Shape:
    stated = None
    for keyword in deck:
        if keyword.name in keywords.SHAPES:
            (record,) = keyword.records
            shape = limits.checked_shape([_number(record, i) for i in range(3)], record.where)
            if record.word(4).startswith("T"):
                raise ValueError(f"{record.where}: SPECGRID is radial; export a Cartesian grid")
            if stated not in (None, shape):
                raise ValueError(f"{record.where}: the grid was {stated} before; make them agree")
            stated = shape
        elif keyword.name in keywords.LOCAL_GRIDS:
            break
    if stated:
        return request.agreed_shape(stated)
    if request.shape is None:
        raise ValueError(
            f"{request.path}: no DIMENS or SPECGRID states the grid; "
            "give shape as (nx, ny, nz), or read the deck that includes this file"
        )
    return padded(request.shape)


def _require_supported(
    keyword: Keyword, needed: set[str], is_permeability: bool, ignore: frozenset[str]
) -> None:
    name = keyword.name
    if name in keywords.LOCAL_GRIDS:
        raise ValueError(f"{keyword.where}: {name} is not supported; remove the local grid")
    for record in keyword.records if name not in keywords.SHAPES | {"BOX"} else ():
        target = _target(keyword, record)
        if name in keywords.UNSUPPORTED_EDITS and target in needed:
            raise _unsupported(keyword, name, f"changes {target}")
        if is_permeability and target not in needed | ignore and (effect := _effect(target)):
            raise _unsupported(keyword, target, effect)
    if is_permeability and name not in needed and name not in keywords.KNOWN | keywords.NAME_LISTS:
        if effect := _effect(name):
            raise _unsupported(keyword, name, effect)
        data = keyword.text().upper()
        if "/" in data and re.search(r"^[ \t'\"]*PERM[XYZ]\b|['\"]PERM[XYZ]\b", data, re.M):
            raise _unsupported(keyword, name, "refers to the permeability")


def _effect(name: str) -> str | None:
    if re.fullmatch(r"PERM.{0,4}", name) and name not in (*keywords.PERMEABILITIES, "PERMAVE"):
        return "sets a permeability other than PERMX, PERMY and PERMZ"
    return keywords.UNSUPPORTED.get(name)


def _unsupported(keyword: Keyword, name: str, effect: str) -> ValueError:
    return ValueError(
        f"{keyword.where}: {name} {effect} and is not supported; "
        f"export the final PERMX, PERMY and PERMZ alone, or pass ignore=[{name!r}]"
    )


def _number(record: Record, index: int) -> float:
    value = to_float(record.word(index))
    if value is None or not math.isfinite(value):
        raise ValueError(
            f"{record.where}: item {index + 1} is {quoted(record.word(index))}; give a number"
        )
    return value


class _CellArrays:
    """The needed arrays, indexed [ix, iy, iz], with NaN in cells that have no value yet."""

    def __init__(self, shape: Shape, needed: set[str]) -> None:
        self.values: dict[str, Floats] = {}
        self.last: dict[str, Keyword] = {}
        self._shape, self._needed = shape, needed
        self._whole = self._box = tuple(slice(0, n) for n in shape)
        self._assigned = 0

    def apply(self, keyword: Keyword) -> None:
        if keyword.name == "BOX":
            self._box = self._box_of(keyword.records[0], 0, self._whole)
        elif keyword.name == "ENDBOX" or keyword.name in keywords.SECTIONS:
            self._box = self._whole
        elif keyword.name in keywords.EDITS:
            # A record without a box takes that of the record before it.
            box = self._box
            for record in keyword.records:
                box = self._box_of(record, 2, box)
                if _target(keyword, record) in self._needed:
                    self._edit(keyword, record, box)
        elif keyword.name in self._needed:
            self._fill(keyword)

    def active(self) -> np.ndarray:
        flags = self.values.get("ACTNUM")
        if flags is None:
            return np.ones(self._shape, bool)
        if not np.isin(flags, (0, 1, 2, 3)).all():
            raise ValueError(f"{self.last['ACTNUM'].where}: ACTNUM is no flag; give 0 or 1 a cell")
        return flags > 0

    def complete(self, name: str, active: np.ndarray) -> Floats:
        values = self.values[name]
        if (unset := np.isnan(values) & active).any():
            cell = tuple((np.argwhere(unset)[0] + 1).tolist())
            raise ValueError(
                f"{self.last[name].where}: {name} has no value in {unset.sum()} active cells, "
                f"such as I, J, K = {cell}; set it there, or set ACTNUM to 0"
            )
        return values

    def _view(self, name: str, box: Box, keyword: Keyword) -> Floats:
        if name not in self.values:
            self._assigned += math.prod(self._shape)
            if (len(self.values) + 1) * math.prod(self._shape) > 4 * limits.MAX_VALUES:
                raise ValueError(f"{keyword.where}: too many arrays; export the final ones alone")
            default = 1.0 if name == "ACTNUM" or name in keywords.MULTIPLIERS else np.nan
            self.values[name] = np.full(self._shape, default, order="F")
        view = self.values[name][box]
        self.last[name] = keyword
        self._assigned += view.size
        if self._assigned > limits.MAX_ASSIGNMENTS:
            raise ValueError(
                f"{keyword.where}: the deck exceeds the limit of {limits.MAX_ASSIGNMENTS:,} "
                "assignments to cells; export the final arrays alone"
            )
        return view

    def _fill(self, keyword: Keyword) -> None:
        shape = tuple(part.stop - part.start for part in self._box)
        cells, layer = math.prod(shape), shape[0] * shape[1]
        given = keyword.array(most=cells)
        if keyword.name in _BY_LAYER and given.size % layer == 0:
            given = np.append(given, np.full(cells - given.size, np.nan))
        if given.size != cells:
            raise ValueError(
                f"{keyword.where}: {keyword.name} has {given.size} values where its box of {shape} "
                f"takes {cells}; check the grid's shape, BOX, and that the file is whole"
            )
        values = on_grid(given, shape)
        np.copyto(self._view(keyword.name, self._box, keyword), values, where=~np.isnan(values))

    def _edit(self, keyword: Keyword, record: Record, box: Box) -> None:
        operand = record.word(0)
        has_default = operand == "ACTNUM" or operand in keywords.MULTIPLIERS
        if keyword.name != "EQUALS" and operand not in self.values and not has_default:
            raise ValueError(
                f"{record.where}: {keyword.name} uses {quoted(operand)} before it has values; "
                "define it first, or read the deck that includes this file"
            )
        view = self._view(_target(keyword, record), box, keyword)
        if keyword.name == "COPY":
            view[...] = self._view(operand, box, keyword)
        elif keyword.name == "EQUALS":
            view[...] = _number(record, 1)
        else:
            _OPERATIONS[keyword.name](view, _number(record, 1), out=view)

    def _box_of(self, record: Record, start: int, current: Box) -> Box:
        if len(record.items) > start + 6:
            raise ValueError(f"{record.where}: too many items; end each record with a slash")
        if not any(record.items[start:]):
            return current
        box = []
        for axis, n in enumerate(self._shape):
            low, high = (
                _number(record, index) if record.word(index) else default
                for index, default in ((start + 2 * axis, 1), (start + 2 * axis + 1, n))
            )
            if not 1 <= low <= high <= n or low % 1 or high % 1:
                raise ValueError(
                    f"{record.where}: the box's {'IJK'[axis]} range {low:g} to {high:g} is not "
                    f"within 1 to {n}; correct it or the grid's shape"
                )
            box.append(slice(int(low) - 1, int(high)))
        return tuple(box)
