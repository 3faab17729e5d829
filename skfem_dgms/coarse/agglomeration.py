"""Coarse cells as groups of fine cells, of any shape."""

from typing import Any

import numpy as np
import pymetis
from skfem import Mesh

from ..arrays import Array, offsets, positive_integer
from ..mesh.faces import components, graph


def checked_labels(given: Any, n: int) -> Array:
    """Return the user's labels (n,), renumbered without gaps in ascending order."""
    labels = np.asarray(given)
    whole = labels.dtype.kind == "f" and labels.ndim == 1 and np.isfinite(labels).all()
    if labels.dtype.kind not in "iu" and not (whole and (labels == labels.round()).all()):
        raise TypeError(
            "`coarse` must be a scikit-fem mesh, an integer label for each fine cell or a whole "
            f"number of cells, not {type(given).__name__} of {labels.dtype}."
        )
    if labels.shape != (n,):
        raise ValueError(f"`coarse` has shape {labels.shape}; give each fine cell a label, ({n},).")
    if labels.min() < 0:
        raise ValueError(
            f"Fine cell {labels.argmin()} has a negative label; give it a coarse cell."
        )
    return np.unique(labels, return_inverse=True)[1]


def formed_labels(pairs: Array, n: int, count: Any) -> Array:
    """Group n cells, which meet in ``pairs`` (2, m), into ``count`` compact cells with METIS."""
    count = positive_integer(count, "coarse")
    if count > n:
        raise ValueError(f"Cannot form {count} coarse cells from {n} fine cells; ask for fewer.")
    if count in (1, n):
        return np.arange(n) % count
    neighbours = graph(pairs, n)
    # METIS's k-way method leaves parts of a few cells empty; bisection does so less often.
    tiny = n < 8 * count
    options = pymetis.Options(seed=0, contig=int(not tiny and components(pairs, n).max() == 0))
    adjacency = pymetis.CSRAdjacency(neighbours.indptr, neighbours.indices)
    parts = pymetis.part_graph(count, adjacency, recursive=tiny, options=options)[1]
    labels = np.array(parts, np.int64)
    sizes = np.bincount(labels, minlength=count)
    for empty in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        moved = np.flatnonzero(labels == largest)[: sizes[largest] // 2]
        labels[moved], sizes[empty] = empty, len(moved)
        sizes[largest] -= len(moved)
    return labels


def boxes(mesh: Mesh, labels: Array) -> tuple[Array, Array]:
    """Return the lower and upper corners (dim, cells) of the coarse cells' bounding boxes."""
    points = mesh.p[:, mesh.t[:, np.argsort(labels, kind="stable")]]
    starts = offsets(np.bincount(labels))[:-1]
    return (
        np.minimum.reduceat(points.min(axis=1), starts, axis=1),
        np.maximum.reduceat(points.max(axis=1), starts, axis=1),
    )


def linear_shapes(mesh: Mesh, labels: Array) -> Array:
    """Return 1 and the coordinates, centred and scaled on each coarse cell: (n, k, 1 + dim)."""
    lower, upper = (corner[:, None, labels] for corner in boxes(mesh, labels))
    scaled = 2 * (mesh.p[:, mesh.t] - lower) / (upper - lower) - 1
    return np.concatenate([np.ones_like(scaled[:1]), scaled]).T
