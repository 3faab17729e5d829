"""From the user's description of the coarse cells to their labels and polynomials."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..arrays import Array
from ..fine.space import FineSpace
from ..mesh.cells import corners
from ..mesh.locate import rounding
from ..mesh.topology import Topology
from .agglomeration import checked_labels, formed_labels, linear_shapes
from .nesting import nest, not_nested
from .ordering import heights
from .partition import Partition

#: A mesh that the fine one refines, a label for each fine cell, or a number of cells to form.
Coarse: TypeAlias = Mesh | ArrayLike

#: The fine cells may miss a coarse cell's measure by this many times the rounding in its points.
_COVER_SLACK = 10


def make_partition(fine: FineSpace, coarse: Coarse) -> Partition:
    """Return the partition that a coarse mesh, labels or a number of cells describe."""
    if isinstance(coarse, Mesh):
        return _nested(fine, coarse)
    if isinstance(coarse, Integral):
        # A cell across a periodic boundary would span the domain, and its polynomials jump.
        pairs = fine.topology.pairs[:, fine.topology.wraps < 0]
        labels = formed_labels(pairs, fine.n, coarse)
    else:
        labels = checked_labels(coarse, fine.n)
    shapes = fine.coarse_polynomials(linear_shapes(fine.mesh, labels), labels)
    return _in_given_order(fine, labels, shapes)


def _in_given_order(fine: FineSpace, labels: Array, shapes: Array) -> Partition:
    numbering = np.tile(np.arange(shapes.shape[2]), (labels.max() + 1, 1))
    return Partition(fine, labels, shapes, numbering)


def _nested(fine: FineSpace, coarse: Mesh) -> Partition:
    """Return the cells of a ``coarse`` mesh, with polynomials made of their P1 or Q1 ones."""
    labels, shapes = nest(fine.mesh, coarse)
    covered = np.bincount(labels, fine.volumes, coarse.nelements)
    share = covered / FineSpace(Topology(coarse)).volumes
    if (gap := abs(share - 1) > _COVER_SLACK * rounding(coarse)).any():
        cell = gap.argmax()
        raise not_nested(f"fine cells cover {100 * share[cell]:.6g}% of coarse cell {cell}")
    shapes = fine.coarse_polynomials(shapes, labels)
    if shapes.shape[2] != len(coarse.t):
        return _in_given_order(fine, labels, shapes)
    # Translated cells must list their polynomials alike, as a regular mesh already does.
    numbering = np.argsort(heights(corners(coarse)), axis=0).T
    if (numbering == numbering[0]).all():
        numbering.sort(axis=1)
    shapes = np.take_along_axis(shapes, numbering[labels, None], axis=2)
    return Partition(fine, labels, shapes, numbering)
