"""Compact groups of a graph's nodes, for systems without METIS.

The graph is halved again and again, into shares that match the numbers of groups still to form.
Each cut goes across the longest extent of its part, measured in edges, so that stretched cells,
holes and bends do no harm. No coordinates are needed.
"""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from ..arrays import Array, Sparse

#: Far-apart nodes whose pairs give the directions in which a cut is tried.
_LANDMARKS = 5


def split_labels(graph: Sparse, count: int) -> Array:
    """Return each node's group (n,), for ``count`` groups of about one size, none of them empty.

    The groups of a connected ``graph`` (n, n) are connected, unless they have very few nodes.
    """
    labels = np.empty(graph.shape[0], np.int64)
    # Each part with its nodes, its own graph, its first label and its number of groups.
    parts = [(np.arange(len(labels)), (graph != 0).astype(float), 0, count)]
    while parts:
        nodes, own, first, groups = parts.pop()
        if groups == 1:
            labels[nodes] = first
            continue
        near = _halve(own, groups)
        # Mending a cut moves nodes, so the groups are shared out by the sizes that result.
        fewest = max(1, groups - int((~near).sum()))
        most = min(groups - 1, int(near.sum()))
        share = min(max(round(groups * near.mean()), fewest), most)
        for side, start, number in (near, first, share), (~near, first + share, groups - share):
            parts.append((nodes[side], own[side][:, side], start, number))
    return labels


def _halve(graph: Sparse, groups: int) -> Array:
    """Return a mask of the nodes for half of the groups, by the best of a few cuts."""
    n = graph.shape[0]
    size = max(1, n * (groups // 2) // groups)
    piece = connected_components(graph, directed=False)[1]
    if piece.max() > 0:
        return _halve_pieces(piece, size)
    rows, columns = graph.nonzero()
    cuts = []
    for here, there in combinations(_landmark_distances(graph), 2):
        # The nodes that are nearer to one landmark than to the other, by the widest margin.
        near = np.zeros(n, bool)
        near[np.lexsort((here, here - there))[:size]] = True
        cuts.append(near)
    best = min(cuts, key=lambda near: np.count_nonzero(near[rows] != near[columns]))
    return ~_largest_piece(graph, ~_largest_piece(graph, best))


def _halve_pieces(piece: Array, size: int) -> Array:
    """Return a mask of whole pieces, the largest first, with about ``size`` nodes in all."""
    sizes = np.bincount(piece)
    order = np.argsort(-sizes, kind="stable")
    taken = 1 + abs(np.cumsum(sizes[order])[:-1] - size).argmin()
    return np.isin(piece, order[:taken])


def _landmark_distances(graph: Sparse) -> list[Array]:
    """Return the distances (n,) from some nodes, each as far as can be from those before it."""
    distances: list[Array] = []
    remoteness = dijkstra(graph, indices=0)
    for _ in range(_LANDMARKS):
        distances.append(dijkstra(graph, indices=remoteness.argmax()))
        remoteness = np.min(distances, axis=0)
    return distances


def _largest_piece(graph: Sparse, chosen: Array) -> Array:
    """Return the mask of the largest connected piece of the ``chosen`` nodes."""
    piece = connected_components(graph[chosen][:, chosen], directed=False)[1]
    largest = np.zeros_like(chosen)
    largest[chosen] = piece == np.bincount(piece).argmax()
    return largest
