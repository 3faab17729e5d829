"""Recursive bisection of a graph whose nodes have coordinates."""

import numpy as np

from ..arrays import Array, offsets

#: What a cut costs besides its edges, so that balance decides among cuts that sever none.
_FREE_CUT = 0.01


def bisect(points: Array, edges: Array, leaf: int = 1) -> tuple[Array, int]:
    """Halve a graph until no part has more than ``leaf`` nodes.

    Each part is cut across the axis, and at the place in its middle third, that severs the
    fewest edges for its balance. Grids get straight cuts however their cells are stretched.
    All parts of one level are cut together: sorted by part, they are runs of one long array.

    Parameters
    ----------
    points : (dim, n) array
    edges : (2, m) integer array

    Returns
    -------
    codes : (n,) array
        Each node's path from the root, one bit for each level, the root's highest.
    depth : int
        The number of bits.
    """
    n = points.shape[1]
    along = [np.lexsort(np.roll(points, -axis - 1, axis=0)) for axis in range(len(points))]
    codes = np.zeros(n, np.int64)
    part = np.zeros(n, np.int64)
    depth = 0
    while (sizes := np.bincount(part)).max() > leaf:
        edges = edges[:, part[edges[0]] == part[edges[1]]]
        starts = offsets(sizes)[:-1]
        # A cut after each position leaves `left` and `right` nodes on its sides.
        left = np.arange(1, n + 1) - np.repeat(starts, sizes)
        right = np.repeat(sizes, sizes) - left
        allowed = np.minimum(left, right) >= np.maximum((left + right) // 3, 1)
        best = np.full(len(sizes), np.inf)
        side = np.zeros(n, np.int64)
        for order in along:
            order[:] = order[np.argsort(part[order], kind="stable")]
            rank = np.empty(n, np.int64)
            rank[order] = np.arange(n)
            a, b = rank[edges]
            # An edge is severed by every cut from its first end up to its second.
            opened = np.bincount(np.minimum(a, b), minlength=n)
            severed = np.cumsum(opened - np.bincount(np.maximum(a, b), minlength=n))
            score = np.where(allowed, (severed + _FREE_CUT) / np.maximum(left * right, 1), np.inf)
            lowest = np.minimum.reduceat(score, starts)
            winners = np.where(score == np.repeat(lowest, sizes), np.arange(n), n)
            cut = np.minimum.reduceat(winners, starts)
            better = (lowest < best) & (sizes > leaf)
            best[better] = lowest[better]
            side = np.where(better[part], rank > cut[part], side)
        codes = 2 * codes + side
        depth += 1
        halves = 2 * part + side
        part = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]
    return codes, depth
