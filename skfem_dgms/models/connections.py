"""Which cells of a model are connected, and with what multiplier."""

import logging
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, offsets, ranges
from ..io.models.faces import RegionRule
from ..io.models.reservoir import Reservoir
from ..mesh.corner_points import CornerPointMesh
from ..mesh.overlaps import Overlaps
from ..mesh.pillar_overlaps import find_connections, unmatched_in_columns
from .transmissibilities import implied_multipliers

logger = logging.getLogger(__package__)


@dataclass(frozen=True, eq=False)
class Connections:
    """The m faces of a model: the mesh's facets, and then the overlaps."""

    overlaps: Overlaps
    #: (2, m) The cell before and after each face along its axis, or -1 for none.
    cells: Array
    #: (m,) 0, 1 or 2 for a face across I, J or K.
    axes: Array
    #: (m,) The product of all that the deck multiplies the face's transmissibility by.
    multipliers: Array
    #: (m,) Whether the face has two cells, an area and a multiplier above zero.
    is_open: Array


def connect(reservoir: Reservoir, cells: CornerPointMesh) -> Connections:
    """Find the faces of a model."""
    overlaps = find_connections(cells, _pinch_outs(reservoir, cells))
    pairs = np.full((2, cells.mesh.nfacets), -1)
    axes = np.empty(cells.mesh.nfacets, np.int8)
    has_area = np.ones(cells.mesh.nfacets + len(overlaps), bool)
    for axis, end in np.ndindex(3, 2):
        has_area[cells.facets[axis, end]] = cells.has_area(axis, end)
        pairs[1 - end, cells.facets[axis, end]] = np.arange(cells.mesh.nelements)
        axes[cells.facets[axis, end]] = axis
    pairs = np.concatenate([pairs, overlaps.cells], axis=1)
    axes = np.concatenate([axes, axes[overlaps.facets[0]]])

    inner = (pairs >= 0).all(axis=0)
    index = cells.index[:, pairs[:, inner]].swapaxes(0, 1)
    _check_listed(reservoir, index)
    multipliers = np.ones(len(axes))
    multipliers[inner] = _multipliers(reservoir, index, axes[inner])
    if reservoir.simulated:
        in_file = np.full(len(axes), np.nan)
        in_file[inner] = _simulated(reservoir, index, axes[inner])
        known = multipliers
        multipliers = implied_multipliers(reservoir, cells, overlaps, pairs, axes, in_file, known)
        if changed := np.count_nonzero(multipliers != known):
            logger.warning(
                "%s: %d faces get the multipliers that the INIT file's transmissibilities imply",
                *(reservoir.path, changed),
            )
    return Connections(overlaps, pairs, axes, multipliers, inner & has_area & (multipliers > 0))


def _pair_keys(numbers: Array, count: int) -> Array:
    """Return one integer for each unordered pair (2, m) of numbers below ``count``."""
    return numbers.min(axis=0, initial=count) * count + numbers.max(axis=0, initial=0)


def _grid_keys(reservoir: Reservoir, index: Array) -> Array:
    """Return `_pair_keys` of the cells ``index`` (2, 3, m)."""
    shape = reservoir.kept.shape
    numbers = np.ravel_multi_index(tuple(index.swapaxes(0, 1)), shape, order="F")
    return _pair_keys(numbers, reservoir.kept.size)


def _pinch_outs(reservoir: Reservoir, cells: CornerPointMesh) -> Array:
    """Return the cells (2, m) that are connected along a column, without sharing a facet.

    They are if they touch, or if nothing lies between them but empty space and cells that the
    deck pinches out, or if a binary grid lists them.
    """
    pairs = unmatched_in_columns(cells)
    upper, lower = pairs
    pinch = reservoir.pinch
    tick = reservoir.grid.tick(reservoir.kept)
    touch = (cells.ticks[upper, :, :, 1] == cells.ticks[lower, :, :, 0]).all(axis=(1, 2))
    distance = np.abs(cells.depths[lower, :, :, 0] - cells.depths[upper, :, :, 1]).mean(axis=(1, 2))

    i, j, k = cells.index[:, upper]
    counts = cells.index[2, lower] - k - 1
    owner = np.repeat(np.arange(len(k)), counts)
    between = (i[owner], j[owner], ranges(k + 1, counts))
    heights = np.abs(np.diff(reservoir.grid.depths[between])).mean(axis=(1, 2, 3))
    passable = heights <= pinch.thickness + tick
    if pinch.across_small_cells:
        passable |= reservoir.small[between]
    blocked = np.bincount(owner[~passable], minlength=len(k)) > 0
    empty = distance - np.bincount(owner, heights, len(k))

    listed = _pair_keys(reservoir.listed, reservoir.kept.size)
    in_file = np.isin(_grid_keys(reservoir, cells.index[:, pairs].swapaxes(0, 1)), listed)
    joined = touch | in_file | (~blocked & (empty <= pinch.gap + tick))
    if apart := np.count_nonzero(joined & (empty > distance / 2) & ~touch):
        logger.warning(
            "%s: %d pairs of cells have empty space between them; as in simulators, they are "
            "connected across it",
            *(reservoir.path, apart),
        )
    return pairs[:, joined]


def _check_listed(reservoir: Reservoir, index: Array) -> None:
    """Refuse a binary grid that connects kept cells which do not touch."""
    size = reservoir.kept.size
    listed = reservoir.listed
    if listed.size and not 0 <= listed.min() <= listed.max() < size:
        raise ValueError(f"{reservoir.path}: NNC1 or NNC2 is outside the grid; export it again")
    listed = listed[:, reservoir.kept.ravel(order="F")[listed].all(axis=0)]
    if not listed.size:
        return
    absent = listed[:, ~np.isin(_pair_keys(listed, size), _grid_keys(reservoir, index))]
    if absent.size:
        first = np.transpose(np.unravel_index(absent[:, 0], reservoir.kept.shape, order="F")) + 1
        raise ValueError(
            f"{reservoir.path}: NNC1 and NNC2 connect {absent.shape[1]} pairs of cells that do not "
            f"touch, such as I, J, K = {first.tolist()}, which is not supported; pass "
            "ignore=['NNC1'] to go by the geometry alone"
        )


def _simulated(reservoir: Reservoir, index: Array, axes: Array) -> Array:
    """Return the INIT file's transmissibilities (m,) between the cells ``index`` (2, 3, m)."""
    found = np.array(reservoir.simulated)[axes, *index[0]]
    others = np.abs(index[1] - index[0]).sum(axis=0) > 1
    listed = _pair_keys(reservoir.listed, reservoir.kept.size)
    values = reservoir.simulated_listed
    if values is None or len(values) != len(listed):
        values = np.full(len(listed), np.nan)
    keys, which = np.unique(
        np.append(listed, _grid_keys(reservoir, index[..., others])), return_inverse=True
    )
    # A connection that is not listed is closed, unless TRANZ stands for it across a pinch-out.
    sums = np.bincount(which[: len(listed)], values, len(keys))[which[len(listed) :]]
    found[others] = np.where((axes[others] == 2) & (sums == 0), found[others], sums)
    return found


def _multipliers(reservoir: Reservoir, index: Array, axes: Array) -> Array:
    """Return the multipliers (m,) of the faces between the cells ``index`` (2, 3, m)."""
    product = np.ones(len(axes))
    for (axis, end), factors in reservoir.multipliers.items():
        faces = np.flatnonzero(axes == axis)
        own = index[1 - end][:, faces]
        if (axis, end) == (2, 1) and reservoir.pinch.least_multiplier:
            counts = index[1, 2, faces] - own[2]
            on_the_way = factors[
                own[0].repeat(counts), own[1].repeat(counts), ranges(own[2], counts)
            ]
            product[faces] *= np.minimum.reduceat(on_the_way, offsets(counts)[:-1])
        else:
            product[faces] *= factors[*own]

    neighbours = np.abs(index[1] - index[0]).sum(axis=0) == 1
    if reservoir.neighbours_only:
        product[~neighbours] = 0
    rules = reservoir.region_rules
    for name in sorted({rule.array for rule in rules}):
        regions = np.sort([reservoir.arrays[name][*side] for side in index], axis=0)
        for last in _last_rules(rules, regions):
            product *= _region_factors(rules, name, last, axes, neighbours)
    return product


def _last_rules(rules: list[RegionRule], regions: Array) -> Array:
    """Return the numbers (3, m) of the rules that hold on faces between ``regions`` (2, m).

    A later rule for a pair of regions replaces an earlier one. A face has a rule for its pair of
    different regions, and one for each of its regions paired with itself; -1 stands for none.
    """
    (low, high), which = np.unique(regions, axis=1, return_inverse=True)
    last = np.full((3, len(low)), -1)
    for number, rule in enumerate(rules):
        if rule.within:
            last[0, low == rule.first] = number
            last[1, (high == rule.first) & (low != high)] = number
        else:
            forward = np.isin(low, rule.first) & np.isin(high, rule.second)
            backward = np.isin(high, rule.first) & np.isin(low, rule.second)
            last[2, (forward | backward) & (low != high)] = number
    return last[:, which.ravel()]


def _region_factors(
    rules: list[RegionRule], array: str, last: Array, axes: Array, neighbours: Array
) -> Array:
    # The table is by rule, axis, and being neighbours. Its last row serves faces without a rule.
    table = np.ones((len(rules) + 1, 3, 2))
    for row, rule in zip(table, rules, strict=False):
        if rule.array == array:
            row[list(rule.axes)] = np.where([rule.on_others, rule.on_neighbours], rule.factor, 1)
    return table[last, axes, neighbours.astype(int)]
