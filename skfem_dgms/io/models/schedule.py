"""The wells of a deck, each as it is in the first time step in which it flows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from ..fields import keywords
from ..fields.cell_arrays import unsupported
from ..fields.contents import Shape, logger
from ..fields.deck import Keyword, Record
from .units import METRES, Units

#: The items of a record that hold the target of each kind of control.
_PRODUCER = {"ORAT": (3,), "WRAT": (4,), "GRAT": (5,), "LRAT": (6,), "RESV": (7,)}
_OBSERVED = {"ORAT": (3,), "WRAT": (4,), "GRAT": (5,), "LRAT": (3, 4), "RESV": (3, 4)}
_INJECTOR = {"RATE": (4,), "RESV": (5,)}
#: For each keyword: the sign of its rates, its targets, and the items of status, control and BHP.
_CONTROLS: dict[str, tuple[int, Mapping[str, tuple[int, ...]], int, int, int]] = {
    "WCONPROD": (-1, _PRODUCER, 1, 2, 8),
    "WCONHIST": (-1, _OBSERVED, 1, 2, 9),
    "WCONINJE": (1, _INJECTOR, 2, 3, 6),
    "WCONINJH": (1, {"RATE": (3,)}, 2, 11, 4),
}
_STATES = ("OPEN", "SHUT", "STOP", "AUTO")
#: In the schedule these change faces while the model runs.
_CHANGES = keywords.FACE_KEYWORDS | {"MULTPV", "MULTIPLY", "EQUALS"}


@dataclass
class Connection:
    """A well's connection to one cell. Where a number is zero the deck leaves it to us."""

    is_open: bool
    axis: int
    radius: float
    skin: float
    #: The connection factor in the deck's units, the product Kh, and Peaceman's radius.
    factor: float
    kh: float
    equivalent_radius: float


@dataclass
class DeckWell:
    """A well in the deck's terms, with cells counted from zero."""

    head: tuple[int, int]
    connections: dict[tuple[int, int, int], Connection] = field(default_factory=dict)
    #: One of OPEN, SHUT, STOP and AUTO. A stopped well is closed only at the surface.
    status: str = "STOP"
    #: 1 for an injector and -1 for a producer.
    sign: int = 0
    #: The kind of control, its rate, and the bottom-hole pressure as target or as limit.
    control: str = ""
    rate: float = 0.0
    pressure: float | None = None

    @property
    def flows(self) -> bool:
        """Whether it is open to the rock, with a control that moves fluid."""
        reached = any(connection.is_open for connection in self.connections.values())
        return self.status == "OPEN" and reached and (self.control == "BHP" or self.rate != 0)


def read_wells(schedule: list[Keyword], shape: Shape, units: Units) -> dict[str, DeckWell]:
    """Return the wells by name. One that never flows is as the schedule leaves it."""
    wells = _Wells(shape, units)
    started = False
    later = set()
    in_action = False
    for keyword in schedule:
        name = keyword.name
        if name in keywords.ACTIONS:
            in_action = True
            later.add(name)
        elif in_action:
            in_action = name != "ENDACTIO"
        elif name in keywords.TIME_STEPS:
            wells.settle()
            started = True
        elif name in keywords.WELL_KEYWORDS:
            for record in keyword.records:
                wells.apply(name, record)
        elif name in keywords.UNSUPPORTED_WELLS or name in keywords.UNSUPPORTED_FLOW:
            if not started or wells.changed_by(keyword):
                effect = (keywords.UNSUPPORTED_WELLS | keywords.UNSUPPORTED_FLOW)[name]
                raise unsupported(keyword, name, effect, "go without wells by ignore=['SCHEDULE']")
            later.add(name)
        elif name in _CHANGES and not started:
            raise ValueError(
                f"{keyword.where}: {name} in the schedule is not supported; move it to the GRID "
                "section, or pass ignore=['SCHEDULE'] to go without the schedule"
            )
        elif name in _CHANGES:
            later.add(name)
    if in_action:
        raise ValueError(f"{schedule[-1].where}: an action lacks its ENDACTIO; add it")
    if later:
        logger.warning(
            "%s: %s after the first time step not applied",
            *(schedule[0].source.path, ", ".join(sorted(later))),
        )
    return wells.by_name


class _Wells:
    """The wells while the schedule is read. Once a well has flowed, nothing changes it."""

    def __init__(self, shape: Shape, units: Units) -> None:
        self.by_name: dict[str, DeckWell] = {}
        self._settled: set[str] = set()
        self._shape = shape
        self._units = units

    def settle(self) -> None:
        self._settled |= {name for name, well in self.by_name.items() if well.flows}

    def changed_by(self, keyword: Keyword) -> bool:
        """Whether a keyword names a well that has not flowed yet."""
        waiting = self.by_name.keys() - self._settled
        return any(fnmatchcase(name, r.text(0)) for name in waiting for r in keyword.records)

    def apply(self, keyword: str, record: Record) -> None:
        pattern = record.text(0) or "*"
        if keyword == "WELSPECS":
            if "*" not in pattern and (pattern not in self.by_name or record.word(2)):
                head = (self._index(record, 2, 0), self._index(record, 3, 1))
                self.by_name.setdefault(pattern, DeckWell(head)).head = head
            return
        names = [name for name in self.by_name if fnmatchcase(name, pattern)]
        if not names and "*" not in pattern:
            raise ValueError(
                f"{record.where}: {keyword} names the well {pattern!r}, which is not in WELSPECS; "
                "correct the name"
            )
        for well in (self.by_name[name] for name in names if name not in self._settled):
            if keyword == "COMPDAT":
                self._complete(well, record)
            elif keyword == "WELOPEN":
                _open(well, record)
            elif keyword == "WELTARG":
                _retarget(well, record)
            else:
                self._control(well, keyword, record)

    def _index(self, record: Record, item: int, axis: int) -> int:
        number = record.number(item)
        if not 1 <= number <= self._shape[axis] or number % 1:
            raise ValueError(
                f"{record.where}: {'IJK'[axis]} = {number:g} is not within 1 to "
                f"{self._shape[axis]}; correct the well's position"
            )
        return int(number) - 1

    def _complete(self, well: DeckWell, record: Record) -> None:
        i, j = (
            self._index(record, 1 + axis, axis) if record.number(1 + axis, 0) else well.head[axis]
            for axis in (0, 1)
        )
        one_foot = METRES["FEET"] / self._units.length
        for k in range(self._index(record, 3, 2), self._index(record, 4, 2) + 1):
            well.connections[i, j, k] = Connection(
                is_open=record.choice(5, _STATES) == "OPEN",
                axis="XYZ".index(record.choice(12, "ZXY")),
                radius=max(record.number(8, 0), 0) / 2 or one_foot / 2,
                skin=record.number(10, 0),
                factor=max(record.number(7, 0), 0),
                kh=max(record.number(9, 0), 0),
                equivalent_radius=max(record.number(13, 0), 0),
            )

    def _control(self, well: DeckWell, keyword: str, record: Record) -> None:
        well.sign, targets, state, control, pressure = _CONTROLS[keyword]
        well.status = record.choice(state, _STATES)
        # A closed well's control is often left out, or left to its group.
        if well.status != "OPEN" and record.word(control) not in ("BHP", *targets):
            return
        well.control = record.word(control) or next(iter(targets))
        if well.control != "BHP" and well.control not in targets:
            raise ValueError(
                f"{record.where}: {keyword} with {well.control} control is not supported; give "
                "a rate or BHP, or pass ignore=['SCHEDULE'] to go without wells"
            )
        observed = keyword in ("WCONHIST", "WCONINJH")
        items = targets.get(well.control, ())
        well.rate = sum(record.number(item, 0 if observed else None) for item in items)
        # An observed pressure is no limit, and a producer's limit is one atmosphere by default.
        well.pressure = self._units.atmosphere if well.sign < 0 else None
        if well.control == "BHP" or (record.word(pressure) and not observed):
            well.pressure = record.number(pressure, well.pressure)


def _open(well: DeckWell, record: Record) -> None:
    """Apply WELOPEN to the well, or to its connections if the record gives their place."""
    status = record.choice(1, _STATES)
    if not any(record.items[2:]):
        well.status = status
        return
    if record.number(5, 0) > 0 or record.number(6, 0) > 0:
        raise ValueError(
            f"{record.where}: WELOPEN by completion numbers is not supported; give I, J and K"
        )
    place = np.array([record.number(item, 0) for item in (2, 3, 4)]) - 1
    for cell, connection in well.connections.items():
        if ((place < 0) | (place == cell)).all():
            connection.is_open = status == "OPEN"


def _retarget(well: DeckWell, record: Record) -> None:
    """Apply WELTARG. A rate of another kind than the well's control is a limit that we lack."""
    kind = record.word(1)
    if kind == "BHP":
        well.pressure = record.number(2)
    elif kind == well.control or (well.control == "RATE" and kind in ("ORAT", "WRAT", "GRAT")):
        well.rate = record.number(2)
