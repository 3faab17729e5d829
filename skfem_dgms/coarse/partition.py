"""The coarse cells, their polynomials, and the order of the fine unknowns within them."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra
from skfem import Mesh

from ..arrays import Array, offsets
from ..fine.problem import DiffusionProblem
from ..fine.space import FineSpace
from ..linalg.bisection import bisect
from ..mesh.cells import centres, corners
from ..mesh.faces import components, graph
from ..mesh.locate import rounding
from ..mesh.topology import Topology
from .agglomeration import checked_labels, formed_labels, linear_shapes
from .nesting import nest, not_nested

#: Sorting by height along this direction is nearly lexicographic and has no ties. It gives
#: translated cells the same order, however the mesh is numbered.
UP = np.array([1.0, 1.41421356e-3, 1.73205081e-6])


def heights(points: Array) -> Array:
    """Return the heights (...) of ``points`` (dim, ...) along `UP`."""
    return np.tensordot(UP[: len(points)], points, 1)


def banded_order(labels: Array, pairs: Array, height: Array) -> Array:
    """Order fine cells by label, and then so that each label's matrix is banded.

    Each connected piece is swept from its lowest cell. The cells meet in ``pairs`` (2, m).
    """
    pairs = pairs[:, labels[pairs[0]] == labels[pairs[1]]]
    pieces, rising = components(pairs, len(labels)), np.argsort(height)
    lowest = rising[np.unique(pieces[rising], return_index=True)[1]]
    level = dijkstra(graph(pairs, len(labels)), indices=lowest, min_only=True, unweighted=True)
    return np.lexsort((height, level, height[lowest][pieces], labels))


class Partition:
    """Coarse cells over a fine mesh. It does not depend on the coefficient.

    Parameters
    ----------
    labels : (n,) array
        Each fine cell's coarse cell, without gaps.
    shapes : (n, k, r) array
        The coarse cell's polynomials lambda_j at each fine cell's vertices.
    numbering : (cells, r) array
        The number by which the user knows each of these polynomials.
    """

    def __init__(
        self, problem: DiffusionProblem, labels: Array, shapes: Array, numbering: Array
    ) -> None:
        mesh, n, k, r = problem.mesh, *shapes.shape
        self.mesh, self.topology = mesh, problem._scheme.topology
        self.labels, self.numbering = labels, numbering
        self.count, self.r = len(numbering), r
        #: (cells, r) The polynomials in the user's order.
        self.users = np.argsort(numbering, axis=1)
        self.labels.flags.writeable = False
        points = centres(mesh) - self.topology.lower[:, None]
        #: (n,) The height of each fine cell, and (dim, cells) the middle of each coarse one.
        self.heights = heights(points)
        self.centres = np.array([np.bincount(labels, row) for row in points]) / np.bincount(labels)

        pairs = self.topology.interior.cells
        #: (m,) Whether each interior face lies between two coarse cells.
        self.cut = labels[pairs[0]] != labels[pairs[1]]
        #: The fine cells, coarse cell by coarse cell, and each coarse cell's bounds in them.
        self.elements = banded_order(labels, pairs, self.heights)
        self.bounds = offsets(np.bincount(labels))
        #: (n, k) Each fine cell's unknowns, from the lowest vertex to the highest.
        self.dofs = np.argsort(heights(corners(mesh)), axis=0).T + k * np.arange(n)[:, None]
        #: The same order for the N unknowns, its inverse, and each coarse cell's bounds.
        self.order = self.dofs[self.elements].ravel()
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(n * k)
        self.starts = k * self.bounds

        weighted = problem._mass_blocks @ shapes
        #: (n, r, r) Each fine cell's part of its coarse cell's mass matrix.
        self.moments = shapes.mT @ weighted
        duals = weighted @ np.linalg.inv(self.summed(self.moments))[labels]
        #: (N, r) In `order`: lambda_j, and the functionals that give Pi_H's coefficients.
        self.shapes, self.duals = (a.reshape(-1, r)[self.order] for a in (shapes, duals))

    def span(self, cell: int) -> slice:
        """Return the place of a coarse cell's unknowns in `order`."""
        return slice(self.starts[cell], self.starts[cell + 1])

    def summed(self, values: Array) -> Array:
        """Sum ``values`` (n, ...) over each coarse cell."""
        return np.add.reduceat(values[self.elements], self.bounds[:-1])

    @cached_property
    def neighbours(self) -> Any:
        """The sparse (cells, cells) graph of coarse cells that share a face."""
        return graph(self.labels[self.topology.interior.cells[:, self.cut]], self.count)

    @cached_property
    def codes(self) -> Array:
        """Each coarse cell's path in the one bisection tree that all patches share."""
        return bisect(self.centres, np.array(self.neighbours.nonzero()))[0]

    @cached_property
    def strips(self) -> tuple[Array, Array]:
        """The unknowns on both sides of each coarse interface, and the strips' bounds in them."""
        pairs, n = self.topology.interior.cells, len(self.labels)
        cells = np.sort(self.labels[pairs[:, self.cut]], axis=0).astype(np.int64)
        strip = np.full(n, outside := self.count**2)
        for side in pairs[:, self.cut]:
            np.minimum.at(strip, side, cells[0] * self.count + cells[1])
        rim = strip < outside
        order = banded_order(strip, pairs[:, rim[pairs[0]]], self.heights)[: rim.sum()]
        sizes = np.unique(strip[rim], return_counts=True)[1]
        return self.dofs[order].ravel(), offsets(sizes * self.dofs.shape[1])

    def project(self, u: Array) -> Array:
        """Return Pi_H u for ``u`` (N,)."""
        moments = np.add.reduceat(self.duals * u[self.order, None], self.starts[:-1])
        spread = np.repeat(moments, np.diff(self.starts), axis=0)
        return np.einsum("ij,ij->i", self.shapes, spread)[self.rank]


def make_partition(problem: DiffusionProblem, coarse: Any) -> Partition:
    """Return the partition that a coarse mesh, labels or a number of cells describe."""
    mesh = problem.mesh
    if isinstance(coarse, Mesh):
        labels, shapes = nest(mesh, coarse)
        covered = np.bincount(labels, problem.volumes, coarse.nelements)
        share = covered / FineSpace(Topology(coarse)).volumes
        if (gap := abs(share - 1) > 10 * rounding(coarse)).any():
            cell = gap.argmax()
            raise not_nested(f"fine cells cover {100 * share[cell]:.6g}% of coarse cell {cell}")
        # Translated cells must list their polynomials alike, as a regular mesh already does.
        numbering = np.argsort(heights(corners(coarse)), axis=0).T
        if (numbering == numbering[0]).all():
            numbering.sort(axis=1)
        shapes = np.take_along_axis(shapes, numbering[labels, None], axis=2)
        return Partition(problem, labels, shapes, numbering)
    if isinstance(coarse, Integral):
        # A cell across a periodic boundary would span the domain, and its polynomials jump.
        topology = problem._scheme.topology
        pairs = topology.interior.cells[:, topology.wraps < 0]
        labels = formed_labels(pairs, mesh.nelements, coarse)
    else:
        labels = checked_labels(coarse, mesh.nelements)
    numbering = np.tile(np.arange(mesh.dim() + 1), (labels.max() + 1, 1))
    return Partition(problem, labels, linear_shapes(mesh, labels), numbering)
