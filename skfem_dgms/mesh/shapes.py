"""Recognising cells of one shape, so that each shape is integrated once."""

from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ..arrays import Array, chunks
from .cells import CHUNK, corners

#: Two cells have one shape if their vertices agree in this many bits of the cell's extent.
_BITS = 43
#: A box's vertices may be off by this many roundings of their coordinates.
_ROUNDINGS = 4


class Boxes(NamedTuple):
    """Cells that are all boxes along the axes, with their vertices in one order."""

    #: (dim, n) The lengths of their edges.
    sizes: Array
    #: (dim, k) Whether each vertex lies at the upper end of each axis.
    upper: Array


def as_boxes(mesh: Mesh) -> Boxes | None:
    """Describe the cells as boxes, or return None if they are not."""
    dim = mesh.dim()
    if len(mesh.t) != 2**dim:
        return None
    first = mesh.p[:, mesh.t[:, 0]]
    upper = first > first.mean(axis=1, keepdims=True)
    # Each axis must be one of the reference cell's, in either direction.
    reference = mesh.elem.doflocs.T > 0.5
    parallel = np.isin((upper[:, None] == reference).sum(axis=2), (0, 2**dim))
    if not (parallel.sum(axis=0) == 1).all():
        return None
    sizes = np.empty((dim, mesh.nelements))
    for axis, coordinates in enumerate(mesh.p):
        ends = [coordinates.take(mesh.t[np.argmax(upper[axis] == end)]) for end in (False, True)]
        sizes[axis] = ends[1] - ends[0]
        slack = _ROUNDINGS * np.finfo(float).eps * np.maximum(abs(ends[0]), abs(ends[1]))
        if not np.all(sizes[axis] > slack):
            return None
        for vertices, end in zip(mesh.t, upper[axis].tolist(), strict=True):
            if not np.all(abs(coordinates.take(vertices) - ends[end]) <= slack):
                return None
    return Boxes(sizes, upper)


def distinct_shapes(mesh: Mesh, boxes: Boxes | None) -> tuple[Array, Array]:
    """Return one cell (c,) of each shape, and the shape (n,) of each cell."""
    if boxes is None:
        keys = np.concatenate(
            [_hashed(_digits(mesh, part)) for part in chunks(mesh.nelements, CHUNK)]
        )
    else:
        keys = _hashed(boxes.sizes.view(np.int64))
    _, models, shape_of = np.unique(keys, return_index=True, return_inverse=True)
    return models, shape_of


def _digits(mesh: Mesh, cells: slice) -> Array:
    """Return whole numbers (words, m) that are equal for cells of one shape."""
    vertices = np.nan_to_num(corners(mesh, cells), posinf=0, neginf=0)
    # The odd factor keeps common extents, such as one, away from a change of exponent.
    exponents = np.frexp(abs(vertices).max(axis=1, keepdims=True) * np.e)[1]
    digits = np.rint(np.ldexp(vertices, _BITS - exponents)).astype(np.int64)
    return np.concatenate([digits, exponents], axis=1).reshape(-1, vertices.shape[2])


def _hashed(words: Array) -> Array:
    """Return a 64-bit hash of each column of ``words``."""
    mixers = np.random.default_rng(0).integers(2**63, size=(len(words), 1), dtype=np.uint64) * 2 + 1
    mixed = words.astype(np.uint64)
    for _ in range(2):
        mixed ^= mixed >> np.uint64(32)
        mixed *= mixers
    return mixed.sum(axis=0)
