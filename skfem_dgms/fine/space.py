"""The fine space: discontinuous P1 or Q1 functions on a mesh. It knows no coefficient."""

from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from skfem import CellBasis
from skfem.quadrature import get_quadrature

from ..arrays import Array, Sparse, Vectors, chunks, real_array
from ..mesh.cells import CHUNK, adjugate, check_cells, corners, jacobians, shape_functions
from ..mesh.shapes import as_boxes, distinct_shapes
from ..mesh.topology import Topology
from ..runtime import memory
from .bases import ORDER, dg_basis


class FineSpace:
    """The functions on n cells with k unknowns each. Unknown ``e * k + i`` is cell e's vertex i.

    Cells must be ``convex``, or else only keep their orientation at the quadrature points, as
    the cells of corner-point grids do.
    """

    #: The values that a function has at a point.
    components = 1

    def __init__(self, topology: Topology, convex: bool = True) -> None:
        self.topology = topology
        self.mesh = mesh = topology.mesh
        self.convex = convex
        self.n: int = mesh.nelements
        self.k = len(mesh.t)
        self.N = self.n * self.k
        #: The points (dim, q) and weights (q,) of the quadrature in the reference cell.
        self.quadrature = X, W = get_quadrature(mesh.refdom, ORDER)
        #: The cells as boxes along the axes, if they all are.
        self.boxes = as_boxes(mesh)
        if self.boxes is None:
            check_cells(mesh, self.shapes[0], mesh.elem.doflocs.T if convex else X)
            measures = np.concatenate(
                [
                    self._measures(self.shapes[0][part])
                    for part in chunks(len(self.shapes[0]), CHUNK)
                ]
            )
            self._shares_of = self.shapes[1]
            volumes = measures.sum(axis=1)[self._shares_of]
        else:
            measures = W[None]
            self._shares_of = np.zeros(self.n, np.int32)
            volumes = self.boxes.sizes.prod(axis=0)
        #: (n,) The measure of each cell.
        self.volumes: Array = volumes
        # The share of its cell that each quadrature point stands for, by shape.
        self._shares = measures / measures.sum(axis=1, keepdims=True)
        #: (k, q) The shape functions at the quadrature points.
        self.values = shape_functions(mesh.elem(), X)[0]

    def with_topology(self, topology: Topology) -> "FineSpace":
        """Return the space on the same cells, connected in another way."""
        other = copy(self)
        other.topology = topology
        return other

    def _measures(self, cells: Array) -> Array:
        X, W = self.quadrature
        return abs(adjugate(jacobians(self.mesh.elem(), corners(self.mesh, cells), X))[1]) * W

    @cached_property
    def shapes(self) -> tuple[Array, Array]:
        """One cell (c,) of each distinct shape, and the shape (n,) of each cell."""
        return distinct_shapes(self.mesh, self.boxes)

    def corners(self, cells: Array) -> Array:
        """Return the vertices (dim, k, m) of the shapes of ``cells``, from a corner of each.

        Every integral takes its geometry from here, so that all agree to the last digit.
        """
        if self.boxes is not None:
            return self.boxes.upper[..., None] * self.boxes.sizes[:, None, cells]
        models, shape_of = self.shapes
        return corners(self.mesh, models[shape_of[cells]])

    @cached_property
    def basis(self) -> CellBasis:
        """The scikit-fem basis."""
        return dg_basis(self.mesh)

    def dx(self, cells: Array | slice) -> Array:
        """Return the measure (m, q) that each quadrature point of ``cells`` stands for."""
        return self.volumes[cells, None] * self._shares[self._shares_of[cells]]

    @cached_property
    def integrals(self) -> Array:
        """The integral (n, k) of each shape function."""
        return self.volumes[:, None] * (self._shares @ self.values.T)[self._shares_of]

    @cached_property
    def _unit_masses(self) -> Array:
        products = self.values[:, None] * self.values
        masses = np.tensordot(self._shares, products, axes=(1, 2))
        return (masses + masses.mT) / 2

    @cached_property
    def mass_blocks(self) -> Array:
        """The mass matrix (n, k, k) of each cell."""
        return self.volumes[:, None, None] * self._unit_masses[self._shares_of]

    def mass_times(self, values: Array) -> Array:
        """Return each cell's mass matrix times ``values`` (n, k, r), without storing them all."""
        out = np.empty(values.shape)
        for part in chunks(self.n, CHUNK):
            out[part] = self._unit_masses[self._shares_of[part]] @ values[part]
            out[part] *= self.volumes[part, None, None]
        return out

    def from_vertices(self, values: Array) -> Array:
        """Return the unknowns (n, k, w) for ``values`` (n, vertices, components, w)."""
        return values[:, :, 0]

    def coarse_polynomials(self, shapes: Array, labels: Array) -> Array:
        """Return the polynomials (n, k, r) of the coarse cells ``labels`` that suit the element.

        ``shapes`` (n, vertices, s) are their linear or multilinear ones.
        """
        return shapes

    def l2_norm(self, u: Array) -> Array:
        """Return the L2 norm of ``u`` (N,), or of each column of (N, w)."""
        values = u.reshape(self.n, self.k, -1)
        squares = np.einsum("nkw,nkw->w", values, self.mass_times(values))
        return np.sqrt(np.maximum(squares, 0)).reshape(u.shape[1:])

    def guess(self, x0: Vectors | None, b: Array) -> Array | None:
        """Return the user's starting guess for the loads ``b``."""
        if x0 is None:
            return None
        x0 = self.vectors(x0, "x0")
        if x0.shape not in (b.shape, b.shape[:1]):
            raise ValueError(f"`x0` has shape {x0.shape}; give it the shape of `b`, {b.shape}.")
        return x0

    def vectors(
        self, given: Vectors, name: str, *, finite: bool = True, single: bool = False
    ) -> Array:
        """Return the user's argument ``name`` as checked fine vectors, (N,) or (N, k)."""
        if isinstance(given, sp.spmatrix | sp.sparray):
            memory.require(8.0 * np.prod(given.shape), f"A dense `{name}`", "Give fewer columns.")
            given = given.toarray()
        array = real_array(given, f"`{name}`")
        if array.ndim not in (1, 2) or len(array) != self.N or array.size == 0:
            raise ValueError(
                f"`{name}` has shape {array.shape}; give a fine vector ({self.N},) or columns "
                f"({self.N}, k), such as `problem.load` and `solve` return."
            )
        if single and array.ndim > 1:
            raise ValueError(f"`{name}` has shape {array.shape}; give one vector, ({self.N},).")
        if finite and not np.isfinite(array).all():
            row = np.argwhere(~np.isfinite(array))[0, 0]
            raise ValueError(f"`{name}` is not finite in cell {row // self.k}.")
        return array

    def columns(self, given: Vectors, name: str) -> Array | Sparse:
        """Return checked fine vectors as columns, (N, k), in CSC form if they came sparse."""
        if not isinstance(given, sp.spmatrix | sp.sparray) or given.ndim == 1:
            return self.vectors(given, name).reshape(self.N, -1)
        columns = sp.csc_matrix(given)
        if columns.shape[0] != self.N or not np.isfinite(real_array(columns.data, name)).all():
            raise ValueError(f"`{name}` has shape {given.shape}; give finite ({self.N}, k).")
        return columns.astype(float, copy=False)


def block_diagonal(blocks: Array) -> Sparse:
    """Return the CSR matrix with ``blocks`` (n, k, k) on its diagonal."""
    index = np.arange(len(blocks) + 1)
    return sp.bsr_matrix((blocks, index[:-1], index)).tocsr()
