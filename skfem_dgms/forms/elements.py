"""The fine space of any discontinuous element, and its coarse polynomials."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement, count

import numpy as np
from skfem import CellBasis
from skfem.quadrature import get_quadrature
from skfem.refdom import RefHex, RefQuad

from ..arrays import Array, chunks
from ..fine.assembly import add_rows
from ..fine.bases import unused
from ..fine.space import FineSpace
from ..mesh.cells import check_cell_type, shape_functions
from ..mesh.mapping import LocalMapping
from ..mesh.topology import Topology

#: The element's functions are tabulated for as many cells at once as make this many values.
_VALUES_AT_ONCE = 2**21
#: An element holds a polynomial if its projection misses less than this share of it.
_HELD = 1e-7
#: Polynomials are dependent if their mass matrix has eigenvalues this far apart.
_DEPENDENT = 1e-13
#: The highest degree of scikit-fem's quadrature rules on tetrahedra, and enough on other cells.
_HIGHEST_ORDER = {"Tetrahedral": 8, "Triangular": 19}
#: The reference boxes, by their number of vertices.
_BOXES = {4: RefQuad, 8: RefHex}


def checked_basis(basis: object) -> CellBasis:
    """Refuse anything but a discontinuous basis on all cells of a supported mesh."""
    if not isinstance(basis, CellBasis):
        raise TypeError(
            f"`basis` must be a scikit-fem `Basis` on the cells, not {type(basis).__name__}."
        )
    check_cell_type(basis.mesh)
    n = basis.mesh.nelements
    if basis.tind is not None and not np.array_equal(basis.tind, np.arange(n)):
        raise ValueError(
            "The basis is restricted to some cells. Make it without `elements`, on "
            "`mesh.restrict(elements)` if only these are meant."
        )
    if not np.array_equal(basis.element_dofs.T.ravel(), np.arange(basis.N)):
        raise ValueError(
            f"The basis of {type(basis.elem).__name__} is continuous: its unknowns do not come "
            "cell by cell. Use `ElementDG(element)`, and add the facet terms to the form."
        )
    return basis


def quadrature_order(basis: CellBasis) -> int:
    """Return the degree of a rule that is exact for products of two functions, with two to spare.

    On boxes this is the degree along each axis, of which scikit-fem states the sum.
    """
    order = 2 * basis.elem.maxdeg + 2
    if len(basis.mesh.t) > basis.mesh.dim() + 1:
        # Q_p has (p + 1)^dim functions, and the serendipity elements nearly as many.
        order = min(order, 2 * round(basis.Nbfun ** (1 / basis.mesh.dim())))
    return min(order, _HIGHEST_ORDER.get(basis.mesh.refdom.name, order))


class ElementSpace(FineSpace):
    """The functions of a user's discontinuous ``basis``. Unknown ``e * k + i`` is cell e's i-th.

    Nothing is assumed of the element but its values, so polynomials enter it by projection.
    """

    def __init__(self, basis: CellBasis, topology: Topology) -> None:
        super().__init__(topology)
        self.basis = basis
        self.k = basis.Nbfun
        self.N = self.n * self.k
        self._rule = get_quadrature(self.mesh.refdom, quadrature_order(basis))
        #: (v, q) The P1 or Q1 functions of a cell's vertices, at the points of that rule.
        self._linear = shape_functions(self.mesh.elem(), self._rule[0])[0]
        self.components = self._tabulated(np.arange(1))[0].shape[2]

    @cached_property
    def mass_blocks(self) -> Array:
        blocks = np.empty((self.n, self.k, self.k))
        for part, values, dx in self._tables():
            weighted = (values * dx[:, None, None]).reshape(len(dx), self.k, -1)
            blocks[part] = weighted @ values.reshape(weighted.shape).mT
        return (blocks + blocks.mT) / 2

    @cached_property
    def integrals(self) -> Array:
        """The integral (n, k) of each shape function, summed over its components."""
        return np.vstack([np.einsum("mkcq,mq->mk", table, dx) for _, table, dx in self._tables()])

    def mass_times(self, values: Array) -> Array:
        return self.mass_blocks @ values

    @cached_property
    def degree(self) -> int:
        """The largest p for which every component holds all polynomials of degree p, or zero."""
        functions = self._tabulated(np.arange(1))[0].reshape(self.k, -1).T
        # The p-th power of a linear function in general position needs every monomial.
        slope = np.sqrt(np.arange(2, 2 + self.mesh.dim()))
        linear = slope @ self._rule[0] - slope.sum() / 3
        for p in count(1):
            wanted = np.kron(np.eye(self.components), linear[:, None] ** p)
            missed = wanted - functions @ np.linalg.lstsq(functions, wanted)[0]
            if p >= self.k or np.linalg.norm(missed) > _HELD * np.linalg.norm(wanted):
                break
        return p - 1

    def from_vertices(self, values: Array) -> Array:
        moments = np.empty((self.n, self.k, values.shape[-1]))
        for part, table, dx in self._tables():
            weighted = (table * dx[:, None, None]) @ self._linear.T
            moments[part] = np.einsum("mkcv,mvcw->mkw", weighted, values[part])
        return np.linalg.solve(self.mass_blocks, moments)

    def coarse_polynomials(self, shapes: Array, labels: Array) -> Array:
        """Return the polynomials of the element's degree p, in each component: (n, k, r).

        The products of p linear or multilinear ``shapes`` span P_p or Q_p.
        """
        factors = _factors(shapes.shape[2], self.mesh.dim(), self.degree)
        moments = np.empty((self.n, self.k, self.components, len(factors)))
        for part, table, dx in self._tables():
            products = (self._linear.T @ shapes[part])[..., factors].prod(axis=-1)
            moments[part] = table @ (products * dx[..., None])[:, None]
        weighted = moments.reshape(self.n, self.k, -1)
        polynomials = np.linalg.solve(self.mass_blocks, weighted)
        _check_independent(polynomials.mT @ weighted, labels)
        return polynomials

    def _tables(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield the cells in parts, each with what `_tabulated` returns."""
        size = max(1, _VALUES_AT_ONCE // (self.k * self.components * len(self._rule[1])))
        for part in chunks(self.n, size):
            yield part, *self._tabulated(np.arange(part.start, part.stop))

    def _tabulated(self, cells: Array) -> tuple[Array, Array]:
        """Return the shape functions (m, k, components, q), and the points' measures (m, q)."""
        X, W = self._rule
        mapping = LocalMapping(self.mesh)
        element = unused(self.basis.elem)
        shape = (-1, len(cells), len(W))
        values = [
            np.vstack([np.reshape(field, shape) for field in element.gbasis(mapping, X, i, cells)])
            for i in range(self.k)
        ]
        return np.transpose(values, (2, 0, 1, 3)), abs(mapping.detDF(X, cells)) * W


def _check_independent(masses: Array, labels: Array) -> None:
    """Refuse coarse cells on which polynomials with the fine cells' ``masses`` (n, r, r) merge."""
    totals = np.zeros((labels.max() + 1, *masses.shape[1:]))
    add_rows(totals, labels, masses)
    eigenvalues = np.linalg.eigvalsh(totals)
    if (merged := eigenvalues[:, 0] <= _DEPENDENT * eigenvalues[:, -1]).any():
        raise ValueError(
            f"Coarse cell {merged.argmax()} is too small or too thin for this element to tell its "
            f"{masses.shape[1]} polynomials apart. Use fewer, more compact coarse cells."
        )


def _factors(r: int, dim: int, p: int) -> Array:
    """Return the ways (products, p) to choose p of r functions that give independent products."""
    choices = np.array(list(combinations_with_replacement(range(r), p)), int)
    if r == dim + 1:
        return choices
    # On a box, two products are equal if their vertices have the same sum.
    sums = _BOXES[r].p.T[choices].sum(axis=1)
    return choices[np.sort(np.unique(sums, axis=0, return_index=True)[1])]
