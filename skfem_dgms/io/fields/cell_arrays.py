"""The cell arrays of an Eclipse deck, filled and edited box by box and region by region."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...arrays import Array
from ...runtime import memory
from . import keywords, limits
from .contents import Shape, on_grid
from .deck import Keyword, Record
from .numbers import Floats
from .source import quoted

Box = tuple[slice, ...]
#: A deck may give these for its first layers only.
BY_LAYER = (*keywords.SIZES, "TOPS")
_OPERATIONS = {
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
#: In the EDIT section these start from 1 again, and then multiply what the GRID section gave.
_CUMULATIVE = keywords.MULTIPLIERS | {"MULTPV"}
#: PORV is 1 here only to show where edits make it zero.
_DEFAULTS = dict.fromkeys(_CUMULATIVE | {"ACTNUM", "NTG", "PORV"}, 1.0)
#: The arrays that are held at once may have this many times the values that one may have.
_MOST_FULL_ARRAYS = 4


def stated_shape(deck: Iterable[Keyword]) -> Shape | None:
    """Return the shape that DIMENS or SPECGRID states."""
    stated = None
    for keyword in deck:
        if keyword.name in keywords.LOCAL_GRIDS:
            break
        if keyword.name in keywords.SHAPES:
            record = keyword.record()
            shape = limits.checked_shape([record.number(i) for i in range(3)], record.where)
            if record.word(4).startswith("T"):
                raise ValueError(f"{record.where}: SPECGRID is radial; export a Cartesian grid")
            if stated not in (None, shape):
                raise ValueError(f"{record.where}: the grid was {stated} before; make them agree")
            stated = shape
    return stated


def edits(keyword: Keyword) -> list[tuple[str, Record]]:
    """Return the records with which a keyword edits arrays, each after the array's name."""
    if keyword.name not in keywords.ALL_EDITS:
        return []
    position = 1 if keyword.name in ("COPY", "COPYREG") else 0
    return [(record.word(position), record) for record in keyword.records]


def names_set(deck: Iterable[Keyword]) -> set[str]:
    """Return the deck's keywords and the arrays that they edit."""
    return {name for keyword in deck for name in (keyword.name, *dict(edits(keyword)))}


def unsupported(keyword: Keyword, name: str, effect: str, remedy: str = "remove it") -> ValueError:
    """Return the refusal of a keyword, or of the array `name` that it edits."""
    return ValueError(
        f"{keyword.where}: {name} {effect} and is not supported; "
        f"{remedy}, or pass ignore=[{name!r}] to go without it"
    )


def require_supported(
    deck: Iterable[Keyword], refused: Mapping[str, str], used: set[str], ignore: frozenset[str]
) -> None:
    """Refuse the keywords and arrays in `refused`, and all else that may set a permeability."""
    found = list(_unsupported_in(deck, refused, used, ignore))
    if not found:
        return
    first, *others = dict.fromkeys(name for _, name, _ in found)
    error = unsupported(*found[0])
    if others:
        error = ValueError(
            f"{error}. Besides {first}, the deck has {', '.join(others)}; "
            f"ignore={[first, *others]} goes without them all"
        )
    raise error


def _unsupported_in(
    deck: Iterable[Keyword], refused: Mapping[str, str], used: set[str], ignore: frozenset[str]
) -> Iterator[tuple[Keyword, str, str]]:
    """Yield each keyword that is to be refused, with the name to blame and its effect."""
    for keyword in deck:
        text = "" if keyword.name in keywords.ARRAYS else keyword.text().upper()
        if text.strip() == "/":
            continue
        for name in (keyword.name, *dict(edits(keyword))):
            if name in used or name in ignore:
                continue
            if name in refused:
                yield keyword, name, refused[name]
            elif re.fullmatch(r"PERM(?![XYZ]$|AVE$).{0,4}", name):
                yield keyword, name, "sets a permeability other than PERMX, PERMY and PERMZ"
        known = keyword.name in keywords.KNOWN | keywords.NAME_LISTS | used
        if not known and "/" in text and re.search(r"(?m)(^[ \t]*|['\"])PERM[XYZ]\b", text):
            yield keyword, keyword.name, "refers to the permeability"


def with_sources(names: Iterable[str], deck: list[Keyword]) -> set[str]:
    """Add the arrays that are copied into `names` or pick their regions; no other is parsed."""
    needed = set(names)
    for keyword in reversed(deck):
        for target, record in reversed(edits(keyword)):
            if target in needed and keyword.name in ("COPY", "COPYREG"):
                needed.add(record.word(0))
            if target in needed and keyword.name in keywords.REGION_EDITS:
                needed.update(keywords.REGION_ARRAYS.values())
    return needed


def box_of(record: Record, start: int, shape: Shape) -> Box:
    """Return the cells of the six items from `start`. A defaulted one is the grid's end."""
    box = []
    for axis, n in enumerate(shape):
        low = record.number(start + 2 * axis, 1)
        high = record.number(start + 2 * axis + 1, n)
        if not 1 <= low <= high <= n or low % 1 or high % 1:
            raise ValueError(
                f"{record.where}: the box's {'IJK'[axis]} range {low:g} to {high:g} is not "
                f"within 1 to {n}; correct it or the grid's shape"
            )
        box.append(slice(int(low) - 1, int(high)))
    return tuple(box)


def first_cell(mask: Array) -> str:
    """Name a marked cell as the deck does, for a message."""
    return f"I, J, K = {tuple((np.argwhere(mask)[0] + 1).tolist())}"


class CellArrays:
    """The arrays `names` at the end of a deck, indexed [ix, iy, iz], with NaN where unset.

    `start` gives arrays the values that they have before the deck sets them.
    """

    def __init__(
        self,
        deck: list[Keyword],
        shape: Shape,
        names: Iterable[str],
        start: Mapping[str, Floats] | None = None,
    ) -> None:
        self.shape = shape
        self.values: dict[str, Floats] = {}
        #: The keyword that last changed each array.
        self.last: dict[str, Keyword] = {}
        self._needed = with_sources(names, deck)
        self._defaults: dict[str, Floats | float] = {**_DEFAULTS, **(start or {})}
        self._whole = tuple(slice(0, n) for n in shape)
        self._box = self._whole
        self._assigned = 0
        self._usual_regions = "FLUXNUM"
        before_edit: list[tuple[str, Floats]] = []
        for keyword in deck:
            if keyword.name == "EDIT":
                before_edit += [(n, self.values.pop(n)) for n in _CUMULATIVE & self.values.keys()]
            self._apply(keyword)
        for name, factors in before_edit:
            self.values[name] = factors * self.values.get(name, 1.0)

    def active(self) -> Array:
        """Return the cells that ACTNUM leaves active."""
        flags = self.values.get("ACTNUM")
        if flags is None:
            return np.ones(self.shape, bool)
        if not np.isin(flags, (0, 1, 2, 3)).all():
            raise ValueError(f"{self.last['ACTNUM'].where}: ACTNUM is no flag; give 0 or 1 a cell")
        return flags > 0

    def without_pores(self) -> Array:
        """Return the cells in which a factor of the pore volume is zero."""
        empty = np.zeros(self.shape, bool)
        for name in self.values.keys() & keywords.PORE_FACTORS:
            empty |= self.values[name] == 0
        return empty

    def complete(self, name: str, active: Array) -> Floats:
        """Return an array, which must have a value in all `active` cells."""
        values = self.values[name]
        if (unset := np.isnan(values) & active).any():
            raise ValueError(
                f"{self.last[name].where}: {name} has no value in {unset.sum()} active cells, "
                f"such as {first_cell(unset)}; set it there, or set ACTNUM to 0"
            )
        return values

    def not_negative(self, name: str, active: Array) -> Floats:
        """Return an array, which must be finite and zero or more in all `active` cells."""
        values = self.complete(name, active)
        if (bad := ((values < 0) | np.isinf(values)) & active).any():
            raise ValueError(
                f"{self.last[name].where}: {name} is negative or infinite in {bad.sum()} active "
                f"cells, such as {first_cell(bad)}; correct it, or set ACTNUM to 0"
            )
        return values

    def _apply(self, keyword: Keyword) -> None:
        name = keyword.name
        if name in keywords.LOCAL_GRIDS:
            raise ValueError(f"{keyword.where}: {name} is not supported; remove the local grid")
        if name == "BOX":
            self._box = self._box_or(keyword.record(), 0, self._whole)
        elif name == "ENDBOX" or name in keywords.SECTIONS:
            self._box = self._whole
        elif name == "GRIDOPTS" and keyword.record().number(1, 0) > 0:
            self._usual_regions = "MULTNUM"
        elif name in self._needed:
            self._fill(keyword)

        box = self._box
        for target, record in edits(keyword):
            if name in keywords.EDITS:
                # A record without a box takes that of the record before it.
                box = self._box_or(record, 2, box)
            if target not in self._needed:
                continue
            if name in keywords.UNSUPPORTED_EDITS:
                raise unsupported(keyword, name, f"changes {target}", f"export the final {target}")
            if name in keywords.EDITS:
                self._edit(keyword, record, target, box, True)
            else:
                self._edit(keyword, record, target, self._whole, self._region(keyword, record))

    def _view(self, name: str, box: Box, keyword: Keyword) -> Floats:
        if name not in self.values:
            cells = math.prod(self.shape)
            if (len(self.values) + 1) * cells > _MOST_FULL_ARRAYS * limits.MAX_VALUES:
                raise ValueError(f"{keyword.where}: too many arrays; export the final ones alone")
            memory.require(8 * cells, f"{keyword.source.path}: {name}", "Export a part of it.")
            self._assigned += cells
            self.values[name] = np.full(self.shape, self._defaults.get(name, np.nan), order="F")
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
        cells = math.prod(shape)

        def check(count: int) -> None:
            whole_layers = count < cells and count % (shape[0] * shape[1]) == 0
            if count != cells and not (keyword.name in BY_LAYER and whole_layers):
                raise ValueError(
                    f"{keyword.where}: {keyword.name} has {count} values where its box of {shape} "
                    f"takes {cells}; check the grid's shape, BOX, and that the file is whole"
                )

        given = keyword.array(cells, check)
        values = on_grid(given, (*shape[:2], given.size // (shape[0] * shape[1])))
        view = self._view(keyword.name, self._box, keyword)[:, :, : values.shape[2]]
        np.copyto(view, values, where=~np.isnan(values))

    def _region(self, keyword: Keyword, record: Record) -> Array:
        """The cells that a record of EQUALREG or its kin edits."""
        if record.word(3):
            name = keywords.REGION_ARRAYS[record.choice(3, list(keywords.REGION_ARRAYS))]
        else:
            name = self._usual_regions if self._usual_regions in self.values else "MULTNUM"
        if name not in self.values:
            target = next(target for target, own in edits(keyword) if own is record)
            raise ValueError(
                f"{keyword.where}: {keyword.name} changes {target} in a region of {name}, which "
                "has no values yet; define it first"
            )
        return self.values[name] == record.number(2)

    def _edit(
        self, keyword: Keyword, record: Record, target: str, box: Box, where: Array | bool
    ) -> None:
        action = keywords.REGION_EDITS.get(keyword.name, keyword.name)
        operand = record.word(0)
        if action != "EQUALS" and operand not in self.values and operand not in self._defaults:
            raise ValueError(
                f"{record.where}: {keyword.name} uses {quoted(operand)} before it has values; "
                "define it first, or read the deck that includes this file"
            )
        view = self._view(target, box, keyword)
        if action == "COPY":
            np.copyto(view, self._view(operand, box, keyword), where=where)
        elif action == "EQUALS":
            np.copyto(view, record.number(1), where=where)
        else:
            _OPERATIONS[action](view, record.number(1), out=view, where=where)

    def _box_or(self, record: Record, start: int, current: Box) -> Box:
        if len(record.items) > start + 6:
            raise ValueError(f"{record.where}: too many items; end each record with a slash")
        return box_of(record, start, self.shape) if any(record.items[start:]) else current
