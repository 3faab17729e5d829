"""The coarse cells, their polynomials, and the order of the fine unknowns within them."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Sparse, offsets
from ..fine.space import FineSpace
from ..linalg.bisection import bisect
from ..mesh.cells import centres, corners
from ..mesh.faces import graph
from .ordering import banded_order, heights


class Partition:
    """Coarse cells over a fine space. It does not depend on the coefficient.

    Parameters
    ----------
    fine : FineSpace
        n cells with k unknowns each.
    labels : (n,) array
        Each fine cell's coarse cell, without gaps.
    shapes : (n, k, r) array
        The coarse cell's r polynomials lambda_j, in each fine cell's unknowns.
    numbering : (cells, r) array
        The number by which the user knows each of these polynomials.
    """

    def __init__(self, fine: FineSpace, labels: Array, shapes: Array, numbering: Array) -> None:
        self.fine = fine
        self.mesh = fine.mesh
        self.topology = fine.topology
        self.labels = labels
        self.labels.flags.writeable = False
        self.numbering = numbering
        #: The number of coarse cells, and of polynomials on each.
        self.count = len(numbering)
        self.r = shapes.shape[2]
        #: (cells, r) The column of `shapes` that holds the user's polynomial j.
        self.numbered_columns = np.argsort(numbering, axis=1)

        sizes = np.bincount(labels)
        points = centres(self.mesh) - self.topology.lower[:, None]
        #: (n,) The height of each fine cell, and (dim, cells) the middle of each coarse one.
        self.heights = heights(points)
        self.centres = np.array([np.bincount(labels, row) for row in points]) / sizes

        pairs = self.topology.pairs
        #: (m,) Whether each pair of fine cells that meet lies in two coarse cells.
        self.cut = labels[pairs[0]] != labels[pairs[1]]
        #: The fine cells, coarse cell by coarse cell, and each coarse cell's bounds in them.
        self.elements = banded_order(labels, pairs, self.heights)
        self.bounds = offsets(sizes)
        #: (n, k) Each fine cell's unknowns.
        self.dofs = _cell_unknowns(fine)
        #: The fine unknowns in the order of `elements`, the inverse of that order, and each
        #: coarse cell's bounds in it.
        self.order = self.dofs[self.elements].ravel()
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(fine.N)
        self.starts = fine.k * self.bounds

        weighted = fine.mass_times(shapes)
        #: (cells, r, r) The mass matrix of each coarse cell's polynomials.
        self.masses = self.summed(shapes.mT @ weighted)
        duals = weighted @ np.linalg.inv(self.masses)[labels]
        #: (fine, r) In `order`: lambda_j, and the functionals that give Pi_H's coefficients.
        self.shapes = shapes.reshape(-1, self.r)[self.order]
        self.duals = duals.reshape(-1, self.r)[self.order]

    def span(self, cell: int) -> slice:
        """Return the place of a coarse cell's unknowns in `order`."""
        return slice(self.starts[cell], self.starts[cell + 1])

    def unknowns(self, cell: int) -> Array:
        """Return a coarse cell's fine unknowns."""
        return self.order[self.span(cell)]

    def fine_cells(self, cell: int) -> Array:
        """Return a coarse cell's fine cells."""
        return self.elements[self.bounds[cell] : self.bounds[cell + 1]]

    def cell_at(self, places: Array) -> Array:
        """Return the coarse cells of ``places`` in `order`."""
        return np.searchsorted(self.starts, places, "right") - 1

    def summed(self, values: Array) -> Array:
        """Sum ``values`` (n, ...) over each coarse cell."""
        return np.add.reduceat(values[self.elements], self.bounds[:-1])

    def dot(self, a: Array, b: Array) -> Array:
        """Return each coarse cell's part (cells,) of the product of two fine vectors."""
        return np.add.reduceat((a * b)[self.order], self.starts[:-1])

    @property
    def cut_pairs(self) -> Array:
        """The pairs (2, m) of fine cells that meet across a coarse interface."""
        return self.topology.pairs[:, self.cut]

    @cached_property
    def neighbours(self) -> Sparse:
        """The (cells, cells) graph of coarse cells that share a face, or part of one."""
        return graph(self.labels[self.cut_pairs], self.count)

    @cached_property
    def codes(self) -> Array:
        """Each coarse cell's path in the one bisection tree that all patches share."""
        return bisect(self.centres, np.array(self.neighbours.nonzero()))[0]

    @cached_property
    def strips(self) -> tuple[Array, Array]:
        """The unknowns on both sides of each coarse interface, and the strips' bounds in them.

        A fine cell at several interfaces belongs to the strip of the first.
        """
        first, second = np.sort(self.labels[self.cut_pairs], axis=0).astype(np.int64)
        no_strip = self.count**2
        strip = np.full(self.fine.n, no_strip)
        for side in self.cut_pairs:
            np.minimum.at(strip, side, first * self.count + second)
        rim = strip < no_strip
        pairs = self.topology.pairs
        cells = banded_order(strip, pairs[:, rim[pairs[0]]], self.heights)[: rim.sum()]
        sizes = np.unique(strip[rim], return_counts=True)[1]
        return self.dofs[cells].ravel(), offsets(sizes * self.fine.k)

    def project(self, u: Array) -> Array:
        """Return Pi_H u for ``u`` (fine,)."""
        moments = np.add.reduceat(self.duals * u[self.order, None], self.starts[:-1])
        spread = np.repeat(moments, np.diff(self.starts), axis=0)
        return np.einsum("ij,ij->i", self.shapes, spread)[self.rank]


def _cell_unknowns(fine: FineSpace) -> Array:
    """Return each cell's unknowns (n, k); if these are its vertices, from the lowest upward."""
    first = fine.k * np.arange(fine.n)[:, None]
    if fine.k != len(fine.mesh.t):
        return first + np.arange(fine.k)
    return first + np.argsort(heights(corners(fine.mesh)), axis=0).T
