"""Reading all that a deck says of a reservoir, and deciding which cells take part."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...mesh.corner_points import CornerPoints, marked_cells
from ..fields import keywords
from ..fields.cell_arrays import (
    BY_LAYER,
    CellArrays,
    first_cell,
    names_set,
    require_supported,
    stated_shape,
    with_sources,
)
from ..fields.contents import logger
from ..fields.deck import Keyword
from ..fields.deck_files import Deck, NotAModelError
from ..fields.eclipse_binary import SIMULATED
from ..fields.geometry import TOLERANCE
from .faces import Pinch, RegionRule, face_multipliers, read_pinch, region_rules
from .grid import deck_grid, deck_units
from .schedule import DeckWell, read_wells
from .units import Units

_SIMULATED = [f"{SIMULATED}TRAN{letter}" for letter in "XYZ"]
_ARRAYS = {
    *keywords.PERMEABILITIES,
    *keywords.PORE_FACTORS,
    *keywords.MULTIPLIERS,
    *BY_LAYER,
    "ACTNUM",
    "MINPVV",
    *_SIMULATED,
}
#: Exported grids often have a few folded cells. More than this share of the volume is a fault.
_MOST_FOLDED = 0.01


@dataclass(frozen=True, eq=False)
class Reservoir:
    """A deck's contents. Arrays are indexed [i, j, k], and have values in the kept cells."""

    path: Path
    units: Units
    grid: CornerPoints
    #: The cells that take part in the flow.
    kept: Array
    #: The cells that only their small pore volume made inactive.
    small: Array
    #: Those of PERMX, PERMY, PERMZ, PORO, NTG and the region numbers that the deck has.
    arrays: dict[str, Array]
    #: Factors by the axis and the end of a cell's face.
    multipliers: dict[tuple[int, int], Array]
    region_rules: list[RegionRule]
    pinch: Pinch
    #: Whether only neighbours in the grid are connected.
    neighbours_only: bool
    #: (2, m) The other connections that a binary grid lists, as cell numbers with I fastest.
    listed: Array
    #: A simulator's transmissibilities along I, J and K, and those (m,) of `listed`, if known.
    simulated: list[Array]
    simulated_listed: Array | None
    wells: dict[str, DeckWell]


def read_reservoir(paths: Sequence[Path], ignore: frozenset[str]) -> Reservoir:
    """Read the files of one deck."""
    path = paths[0]
    deck, schedule = _rock_and_schedule(Deck(paths, ignore))
    shape = stated_shape(deck)
    if shape is None:
        raise NotAModelError(f"{path}: no DIMENS or SPECGRID states the grid; give its file too")
    last = {keyword.name: keyword for keyword in deck}
    needed = _ARRAYS - ignore
    if "MULTREGT" in last:
        needed |= {*keywords.REGION_ARRAYS.values()}
    arrays = CellArrays(deck, shape, needed)
    refused = keywords.UNSUPPORTED | keywords.UNSUPPORTED_FLOW
    require_supported(deck, refused, with_sources(needed, deck), ignore)

    units = deck_units(last)
    active = arrays.active()
    grid = _stacked(deck_grid(last, arrays, active, units, path), active, path)
    volumes = _sound_volumes(grid, active, path)
    kept = _without(volumes > 0, arrays.without_pores(), "have no pore volume", path)
    small = kept & _too_small(deck, last, arrays, volumes * units.length**3 / units.volume)
    kept = _without(kept, small, "have less pore volume than MINPV", path)
    values = {
        name: arrays.not_negative(name, kept)
        for name in (*keywords.PERMEABILITIES, "PORO", "NTG")
        if name in arrays.values
    }
    if given := [values[name] for name in keywords.PERMEABILITIES if name in values]:
        _complete_permeability(values, path)
        kept = _without(kept, ~np.any(given, axis=0), "have no permeability", path)
    if not kept.any():
        raise ValueError(f"{path}: no cell is active and has pore volume; check ACTNUM and PORO")

    rules = region_rules(deck, arrays, kept)
    listed = [last[name].array(0) - 1 for name in ("NNC1", "NNC2") if name in last]
    simulated = _simulated(deck, arrays, ignore)
    others = last.get(SIMULATED + "TRANNNC")
    return Reservoir(
        path=path,
        units=units,
        grid=grid,
        kept=kept,
        small=small,
        arrays=values | {rule.array: arrays.values[rule.array] for rule in rules},
        multipliers=face_multipliers(deck, arrays, kept, ignore),
        region_rules=rules,
        pinch=read_pinch(last),
        neighbours_only="NONNC" in last,
        listed=np.array(listed if len(listed) == 2 else np.zeros((2, 0)), np.int64),
        simulated=simulated,
        simulated_listed=others.array(0) if others else None,
        wells=read_wells(schedule, shape, units),
    )


def _rock_and_schedule(deck: Deck) -> tuple[list[Keyword], list[Keyword]]:
    """Split the keywords at SCHEDULE. Of the sections on fluids only a few matter."""
    rock = []
    schedule = []
    section = "GRID"
    for keyword in deck:
        name = keyword.name
        if name in keywords.SECTIONS:
            section = name
        # A file of wells alone has no SCHEDULE before them.
        elif name == "WELSPECS":
            section = "SCHEDULE"
        if section == "SCHEDULE":
            schedule.append(keyword)
        elif section not in keywords.FLUID_SECTIONS or name in keywords.RECOGNIZED:
            rock.append(keyword)
    return rock, schedule


def _simulated(deck: list[Keyword], arrays: CellArrays, ignore: frozenset[str]) -> list[Array]:
    """Return the transmissibilities of an INIT file, as long as they belong to the rock."""
    if not {*_SIMULATED, "PERMX"} <= arrays.values.keys():
        return []
    if ignore - {"SCHEDULE"} or any(keyword.source.text for keyword in deck):
        logger.warning(
            "%s: the INIT file's transmissibilities are not used, as its rock may have changed; "
            "multipliers that it shows only there, such as MULTREGT, are lost",
            deck[0].source.path,
        )
        return []
    return [arrays.values[name] for name in _SIMULATED]


def _stacked(grid: CornerPoints, active: Array, path: Path) -> CornerPoints:
    stacked = grid.stacked(active)
    moves = np.abs(stacked.depths[active] - grid.depths[active]).max(axis=(1, 2, 3), initial=0)
    heights = np.abs(np.diff(grid.depths[active])).max(axis=(1, 2, 3), initial=0)
    if moved := np.count_nonzero(moves > TOLERANCE * heights):
        logger.warning(
            "%s: %d cells are inside out or reach into the cell above; as in simulators, their "
            "corners are moved down, by up to %.3g",
            *(path, moved, moves.max()),
        )
    return stacked


def _sound_volumes(grid: CornerPoints, active: Array, path: Path) -> Array:
    """Return the volume of each active cell, or zero if it is folded."""
    tick = grid.tick(active)
    solid = np.zeros_like(active)
    solid[active] = np.diff(np.rint(grid.depths[active] / tick)).any(axis=(1, 2, 3))
    index = marked_cells(solid)
    volumes = np.zeros(active.shape)
    unfolded = np.zeros_like(active)
    volumes[*index], unfolded[*index] = grid.volumes(index)
    volumes *= np.sign(volumes.sum())
    _without(active, volumes == 0, "have no volume", path)

    folded = (volumes < 0) | ((volumes > 0) & ~unfolded)
    if np.abs(volumes[folded]).sum() > _MOST_FOLDED * np.abs(volumes).sum():
        raise ValueError(
            f"{path}: {folded.sum()} cells are folded, as where pillars cross, such as "
            f"{first_cell(folded)}; check COORD and the grid's shape, or set ACTNUM to 0 there"
        )
    return np.where(_without(volumes != 0, folded, "are folded", path), volumes, 0.0)


def _without(cells: Array, lost: Array, reason: str, path: Path) -> Array:
    if (lost := cells & lost).any():
        logger.warning(
            "%s: %d cells %s and so are inactive, such as %s",
            *(path, lost.sum(), reason, first_cell(lost)),
        )
    return cells & ~lost


def _too_small(
    deck: list[Keyword], last: dict[str, Keyword], arrays: CellArrays, volumes: Array
) -> Array:
    """Return the cells with less pore volume than the deck asks for."""
    least = arrays.values.get("MINPVV", np.zeros(1))
    for name in last.keys() & {"MINPV", "MINPORV"}:
        least = np.where(least > 0, least, last[name].record().number(0, 0))
    if not (least > 0).any():
        return np.zeros(arrays.shape, bool)
    if "PORO" not in arrays.values and "PORV" not in last:
        raise ValueError(
            f"{deck[0].source.path}: MINPV needs PORO; give it, or pass ignore=['MINPV']"
        )
    pores = volumes * arrays.values.get("PORO", 1.0) * arrays.values.get("NTG", 1.0)
    if "PORV" in names_set(deck):
        pores = CellArrays(deck, arrays.shape, ["PORV"], {"PORV": pores}).values["PORV"]
    return pores * arrays.values.get("MULTPV", 1.0) < least


def _complete_permeability(values: dict[str, Array], path: Path) -> None:
    """Let an absent PERMY or PERMZ equal PERMX. PERMX alone is a scalar, and no surprise."""
    absent = [name for name in keywords.PERMEABILITIES if name not in values]
    if "PERMX" in absent:
        raise ValueError(f"{path}: there is PERMY or PERMZ but no PERMX; give its file too")
    if len(absent) == 1:
        logger.warning("%s: no %s; it is taken to equal PERMX", path, absent[0])
    values.update(dict.fromkeys(absent, values["PERMX"]))
