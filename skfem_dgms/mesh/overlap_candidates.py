"""The pairs of facets that are near each other and face each other, in near-linear time.

The facets are split into ever smaller groups, by their normals first and then by position. We
keep a list of pairs of groups, with the invariant that every wanted pair of facets lies in one of
them. A pair of groups goes when their boxes miss each other or their normals cannot be opposite,
and a group goes with its last pair. So the surface of an ordinary body is gone in a few rounds.
"""

import numpy as np

from ..arrays import Array, offsets, ranges

#: Unit normals face each other if their sum is shorter than this, which is within 41 degrees.
FACING = 0.7
#: Once the groups hold no more than this many pairs of facets, another round saves nothing.
_FEW_PAIRS = 4096


def facing_pairs(lower: Array, upper: Array, normals: Array) -> Array:
    """Return the pairs (2, p) of m facets whose boxes meet and whose normals face each other.

    The corners of the boxes and the unit normals are all (dim, m). Each pair is listed once.
    """
    dim, count = normals.shape
    low = np.vstack([lower, normals])
    high = np.vstack([upper, normals])
    members = np.arange(count)  # sorted by group
    sizes = np.array([count])
    pairs = np.zeros((2, 1), int)
    while sizes[pairs].prod(axis=0).sum() > max(_FEW_PAIRS, 2 * pairs.shape[1]):
        members, sizes, pairs = _split(low, high, members, sizes, pairs)
        starts = offsets(sizes)[:-1]
        group_low = np.minimum.reduceat(low.take(members, axis=1), starts, axis=1)
        group_high = np.maximum.reduceat(high.take(members, axis=1), starts, axis=1)
        pairs = _meeting(group_low, group_high, pairs, dim)
        paired = np.bincount(pairs.ravel(), minlength=len(sizes)) > 0
        members = members[np.repeat(paired, sizes)]
        sizes = sizes[paired]
        pairs = (np.cumsum(paired) - 1)[pairs]
    return members[_meeting(low[:, members], high[:, members], _parts(pairs, sizes), dim)]


def _meeting(low: Array, high: Array, pairs: Array, dim: int) -> Array:
    """Keep the pairs that may touch, given bounds (2 dim, groups) on positions and on normals."""
    for start, end in zip(low[:dim], high[:dim], strict=True):
        first, second = pairs
        pairs = pairs[:, (start[first] <= end[second]) & (start[second] <= end[first])]
    least = low[dim:, pairs].sum(axis=1)
    most = high[dim:, pairs].sum(axis=1)
    shortest_sum = np.clip(0.0, least, most)
    return pairs[:, (shortest_sum**2).sum(axis=0) < FACING**2]


def _split(
    low: Array, high: Array, members: Array, sizes: Array, pairs: Array
) -> tuple[Array, Array, Array]:
    """Cut each group of several facets in two, and return the members, sizes and pairs."""
    dim = len(low) // 2
    starts = offsets(sizes)[:-1]
    low = low.take(members, axis=1)
    high = high.take(members, axis=1)
    centres = (low + high) / 2
    least = np.minimum.reduceat(centres, starts, axis=1)
    spread = np.maximum.reduceat(centres, starts, axis=1) - least
    # Lengths are counted in boxes, so that flat facets are told apart across their thin side.
    mean_box = np.add.reduceat(high[:dim] - low[:dim], starts, axis=1) / sizes
    by_normal = np.where(spread[dim:] > FACING, np.inf, 0.0)
    axis = np.vstack([spread[:dim] / mean_box, by_normal]).argmax(axis=0)

    group = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(members))
    middle = (least + spread / 2)[axis, np.arange(len(sizes))]
    beyond = centres[axis[group], place] > middle[group]
    # Facets with one centre are dealt out in turn, so that every round makes progress.
    undivided = ~np.logical_or.reduceat(beyond, starts)
    half = 2 * group + np.where(undivided[group], place % 2, beyond)
    halves = np.bincount(half, minlength=2 * len(sizes))
    children = np.count_nonzero(halves.reshape(-1, 2), axis=1)
    return members[np.argsort(half, kind="stable")], halves[halves > 0], _parts(pairs, children)


def _parts(pairs: Array, sizes: Array) -> Array:
    """Return the pairs of parts within ``pairs`` of groups, which have ``sizes`` parts each."""
    starts = offsets(sizes)
    counts = sizes[pairs].prod(axis=0)
    first, second = np.repeat(pairs, counts, axis=1)
    row, column = np.divmod(ranges(np.zeros_like(counts), counts), sizes[second])
    parts = np.array([starts[first] + row, starts[second] + column])
    return parts[:, parts[0] <= parts[1]]
