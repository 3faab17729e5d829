"""The scikit-fem bases on which the forms are assembled."""

from copy import deepcopy
from functools import cached_property

import numpy as np
from skfem import CellBasis, Element, ElementLinePp, FacetBasis, InteriorFacetBasis, Mesh
from skfem.assembly import Dofs
from skfem.assembly.basis import AbstractBasis
from skfem.element import DiscreteField
from skfem.mapping import Mapping

from ..arrays import Array
from ..mesh.cells import dg_element, shape_functions
from ..mesh.faces import Faces
from ..mesh.mapping import LocalMapping

#: The degree that quadrature integrates exactly, in cells and on the boundary.
ORDER = 4
#: The same on interior faces, where no data are integrated.
INTERIOR_ORDER = 2
#: A shape function's value is rounding below this share of its largest.
_VANISHES = 1e-14


class LazyBasis(CellBasis):
    """A `CellBasis` that fills its quadrature tables on first use; they take 6 kB a hexahedron."""

    def __init__(
        self,
        mesh: Mesh,
        elem: Element,
        mapping: Mapping | None = None,
        intorder: int | None = None,
        elements: Array | None = None,
        quadrature: tuple[Array, Array] | None = None,
        dofs: Dofs | None = None,
        disable_doflocs: bool = False,
    ) -> None:
        AbstractBasis.__init__(
            self, mesh, elem, mapping, intorder, quadrature, mesh.refdom, dofs, disable_doflocs
        )
        self.tind = None if elements is None else mesh.normalize_elements(elements)
        self.nelems = mesh.nelements if self.tind is None else len(self.tind)

    @cached_property
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        return [self.elem.gbasis(self.mapping, self.X, j, self.tind) for j in range(self.Nbfun)]

    @cached_property
    def dx(self) -> Array:
        return abs(self.mapping.detDF(self.X, self.tind)) * self.W


def dg_basis(mesh: Mesh) -> LazyBasis:
    """Return the discontinuous basis of ``mesh``: unknown ``e * k + i`` is cell e's vertex i."""
    return LazyBasis(mesh, dg_element(mesh), None if mesh.affine else LocalMapping(mesh), ORDER)


class BoundarySide(FacetBasis):
    """The facet basis on one side of some faces.

    scikit-fem finds a facet's quadrature points in the cell by Newton's method, which is slow,
    fails far from the origin and cannot cross a periodic boundary. Here they follow from the
    facet's vertices. ``normals`` point out of this side's cell.
    """

    order = ORDER

    def __init__(
        self, basis: CellBasis, faces: Faces, side: int = 0, order: int | None = None
    ) -> None:
        mesh = basis.mesh
        mapping = LocalMapping(mesh)
        order = self.order if order is None else order
        AbstractBasis.__init__(
            self, mesh, basis.elem, mapping, order, None, mesh.brefdom, basis.dofs, True
        )
        self.find = faces.facets[side]
        self.tind = faces.cells[side]
        self.nelems = len(faces)
        nodes = faces.nodes[side]
        on_facet = shape_functions(mesh.bndelem, self.X)[0] if len(nodes) > 1 else np.ones((1, 1))
        self._points = Y = mesh.elem.doflocs.T[:, nodes.T] @ on_facet
        element = unused(self.elem)
        self.basis = [
            tuple(map(_with_exact_zeros, element.gbasis(mapping, Y, j, self.tind)))
            for j in range(self.Nbfun)
        ]
        # Nanson's formula: n dS = |det J| J^-T N dS_ref.
        reference = mesh.refdom.normals[faces.local[side]]
        normals = np.einsum("ijmq,mi->jmq", mapping.invDF(Y, self.tind), reference)
        length = np.sqrt(np.einsum("jmq,jmq->mq", normals, normals))
        self.normals = DiscreteField(normals / length)
        self.dx = abs(mapping.detDF(Y, self.tind)) * length * self.W

    def global_coordinates(self) -> DiscreteField:
        return DiscreteField(self.mapping.F(self._points, self.tind))

    def default_parameters(self) -> dict[str, DiscreteField]:
        return {"n": self.normals}


class InteriorSide(BoundarySide, InteriorFacetBasis):
    """The interior-facet basis on one side of some faces."""

    order = INTERIOR_ORDER


def unused(element: Element) -> Element:
    """Return a copy of ``element`` that remembers no evaluation.

    `ElementLinePp` returns its last values for any points that are as many as the last ones.
    """
    element = deepcopy(element)
    parts = [element]
    while parts:
        part = parts.pop()
        if isinstance(part, ElementLinePp):
            part.P = np.zeros((0, 0))
        parts += [part.elem] if hasattr(part, "elem") else getattr(part, "elems", [])
    return element


def _with_exact_zeros(shape: DiscreteField) -> DiscreteField:
    """Remove the rounding where a function vanishes on a facet, to keep the matrix sparse."""
    values, *derivatives = shape.astuple
    vanishes = abs(values) < _VANISHES * abs(values).max(initial=0)
    return DiscreteField(np.where(vanishes, 0.0, values), *derivatives)
