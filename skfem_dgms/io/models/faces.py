"""What a deck says about the faces between cells: multipliers, faults and pinch-outs."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ...arrays import Array
from ..fields import keywords
from ..fields.cell_arrays import CellArrays, box_of
from ..fields.deck import Keyword, Record

_FACES = [letter + sign for sign in ("", "+", "-") for letter in "XYZIJK"]
_DIRECTIONS = ("XYZ", "X", "Y", "Z", "XY", "XZ", "YZ")
_DEFAULT_PINCH = 0.001


@dataclass(frozen=True, eq=False)
class RegionRule:
    """A record of MULTREGT."""

    #: The name of the array of region numbers.
    array: str
    #: The regions on one side, and on the other. A defaulted side has all regions.
    first: Array
    second: Array
    factor: float
    axes: tuple[int, ...]
    #: Whether it acts between neighbours in the grid, and on other connections.
    on_neighbours: bool
    on_others: bool

    @property
    def within(self) -> bool:
        """Whether it names one region twice, and so acts within it and all around it."""
        return len(self.first) == 1 and np.array_equal(self.first, self.second)


@dataclass(frozen=True)
class Pinch:
    """When cells are connected across inactive cells between them; see PINCH."""

    #: Across cells that are this thin.
    thickness: float = 0.0
    #: Also across thicker cells, if only their small pore volume made them inactive.
    across_small_cells: bool = False
    #: Across no more empty space than this.
    gap: float = np.inf
    #: With the least MULTZ of the cells on the way, instead of that of the top cell.
    least_multiplier: bool = False


def read_pinch(last: dict[str, Keyword]) -> Pinch:
    """Return the deck's rule for pinch-outs."""
    if "PINCH" not in last:
        return Pinch(_DEFAULT_PINCH, across_small_cells=True) if "PINCHOUT" in last else Pinch()
    record = last["PINCH"].record()
    if record.choice(3, ("TOPBOT", "ALL")) == "ALL":
        raise ValueError(
            f"{record.where}: PINCH with ALL as item 4 adds the resistance of inactive cells and "
            "is not supported; change it to TOPBOT"
        )
    return Pinch(
        thickness=record.number(0, _DEFAULT_PINCH),
        across_small_cells=record.choice(1, ("GAP", "NOGAP")) == "GAP",
        gap=record.number(2, np.inf),
        least_multiplier=record.choice(4, ("TOP", "ALL")) == "ALL",
    )


def face_multipliers(
    deck: list[Keyword], arrays: CellArrays, active: Array, ignore: frozenset[str]
) -> dict[tuple[int, int], Array]:
    """Return MULTX and its kin, times MULTFLT, by the axis and the end of the cell's face."""
    found = {}
    for axis, end in np.ndindex(3, 2):
        name = f"MULT{'XYZ'[axis]}{'' if end else '-'}"
        if name in arrays.values and name not in ignore:
            found[axis, end] = np.nan_to_num(arrays.not_negative(name, active), nan=1.0)

    if not any(keyword.name == "MULTFLT" for keyword in deck):
        return found
    records = [record for keyword in deck if keyword.name == "FAULTS" for record in keyword.records]
    factors = _fault_factors(deck, {record.text(0) for record in records})
    for record in records:
        face = record.choice(7, _FACES)
        axis = "XYZIJK".index(face[0]) % 3
        box = box_of(record, 1, arrays.shape)
        if box[axis].stop - box[axis].start > 1:
            raise ValueError(
                f"{record.where}: a fault on {face} faces must keep to one {'IJK'[axis]}; "
                "give a record for each"
            )
        key = (axis, 0 if face.endswith("-") else 1)
        if key not in found:
            found[key] = np.ones(arrays.shape)
        found[key][box] *= factors.get(record.text(0), 1.0)
    return found


def _fault_factors(deck: list[Keyword], faults: set[str]) -> dict[str, float]:
    """In each section a fault's last factor holds, and that of EDIT multiplies that of GRID."""
    in_grid: dict[str, float] = {}
    in_edit: dict[str, float] = {}
    section = in_grid
    for keyword in deck:
        if keyword.name == "EDIT":
            section = in_edit
        for record in keyword.records if keyword.name == "MULTFLT" else ():
            named = [name for name in faults if fnmatchcase(name, record.text(0))]
            if not named:
                raise ValueError(
                    f"{record.where}: MULTFLT names {record.text(0)!r}, which is not in FAULTS; "
                    "correct the name, or give the file with the faults too"
                )
            section.update(dict.fromkeys(named, _factor(record, 1)))
    return {name: in_grid.get(name, 1.0) * in_edit.get(name, 1.0) for name in faults}


def region_rules(deck: list[Keyword], arrays: CellArrays, active: Array) -> list[RegionRule]:
    """Return the records of MULTREGT in order."""
    rules = []
    letter = "F" if "FLUXNUM" in arrays.values and "MULTNUM" not in arrays.values else "M"
    numbers: dict[str, Array] = {}
    for record in (r for keyword in deck if keyword.name == "MULTREGT" for r in keyword.records):
        # A record that names no array takes that of the record before it.
        letter = record.choice(5, list(dict.fromkeys([letter, *keywords.REGION_ARRAYS])))
        name = keywords.REGION_ARRAYS[letter]
        if name not in arrays.values:
            raise ValueError(
                f"{record.where}: MULTREGT uses the regions of {name}, which has no values; "
                "define it, or name another array in item 6"
            )
        if name not in numbers:
            numbers[name] = np.unique(arrays.complete(name, active)[active])
        first, second = (
            numbers[name] if record.number(item, -1) < 0 else np.array([record.number(item)])
            for item in (0, 1)
        )
        axes = tuple("XYZ".index(axis) for axis in record.choice(3, _DIRECTIONS))
        kind = record.choice(4, ("ALL", "NNC", "NONNC", "NOAQUNNC"))
        factor = _factor(record, 2)
        rules.append(RegionRule(name, first, second, factor, axes, kind != "NNC", kind != "NONNC"))
    return rules


def _factor(record: Record, index: int) -> float:
    factor = record.number(index, 1.0)
    if factor < 0:
        raise ValueError(f"{record.where}: the multiplier {factor:g} is negative; correct it")
    return factor
