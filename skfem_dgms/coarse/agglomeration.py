"""Coarse cells as groups of fine cells, of any shape."""

from importlib.util import find_spec

import numpy as np
from skfem import Mesh

from ..arrays import Array, offsets, positive_integer
from ..mesh.faces import components, graph
from .splitting import split_labels

#: Below this many fine cells in a part, METIS's k-way method often leaves parts empty.
_TINY_PART = 8


def checked_labels(given: object, n: int) -> Array:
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


def formed_labels(pairs: Array, n: int, count: object) -> Array:
    """Group n cells, which meet in ``pairs`` (2, m), into ``count`` compact cells.

    METIS does this where pymetis is installed, which has no wheels for some systems.
    """
    count = positive_integer(count, "coarse")
    if count > n:
        raise ValueError(f"Cannot form {count} coarse cells from {n} fine cells; ask for fewer.")
    if count in (1, n):
        return np.arange(n) % count
    if find_spec("pymetis") is None:
        return split_labels(graph(pairs, n), count)
    return _metis_labels(pairs, n, count)


def _metis_labels(pairs: Array, n: int, count: int) -> Array:
    import pymetis

    neighbours = graph(pairs, n)
    tiny = n < _TINY_PART * count
    connected = components(pairs, n).max() == 0
    options = pymetis.Options(seed=0, contig=int(connected and not tiny))
    adjacency = pymetis.CSRAdjacency(neighbours.indptr, neighbours.indices)
    parts = pymetis.part_graph(count, adjacency, recursive=tiny, options=options)[1]
    labels = np.array(parts, np.int64)
    sizes = np.bincount(labels, minlength=count)
    for empty in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        moved = np.flatnonzero(labels == largest)[: sizes[largest] // 2]
        labels[moved] = empty
        sizes[empty] = len(moved)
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
