"""The supported cell types as scikit-fem, meshio and VTK know them."""

from dataclasses import dataclass

from skfem import Mesh, MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1
from skfem.refdom import Refdom


@dataclass(frozen=True)
class CellType:
    """One cell type. meshio, VTK, Gmsh and Abaqus order its vertices alike."""

    name: str  # in meshio
    facet: str  # in meshio
    code: int  # in VTK
    mesh: type[Mesh]
    order: list[int]  # scikit-fem's number of each of VTK's vertices
    mirror: list[int]  # the permutation of VTK's vertices that flips the orientation
    quadratic: tuple[str, int]  # the name and code of VTK's cell of degree 2
    lagrange: tuple[str, int]  # and of any degree

    @property
    def refdom(self) -> type[Refdom]:
        return self.mesh.elem.refdom

    @property
    def simplex(self) -> bool:
        return len(self.order) == self.refdom.dim() + 1


CELL_TYPES = {
    kind.name: kind
    for kind in [
        CellType(
            name="line",
            facet="vertex",
            code=3,
            mesh=MeshLine1,
            order=[0, 1],
            mirror=[1, 0],
            quadratic=("line3", 21),
            lagrange=("VTK_LAGRANGE_CURVE", 68),
        ),
        CellType(
            name="triangle",
            facet="line",
            code=5,
            mesh=MeshTri1,
            order=[0, 1, 2],
            mirror=[0, 2, 1],
            quadratic=("triangle6", 22),
            lagrange=("VTK_LAGRANGE_TRIANGLE", 69),
        ),
        CellType(
            name="quad",
            facet="line",
            code=9,
            mesh=MeshQuad1,
            order=[0, 1, 2, 3],
            mirror=[0, 3, 2, 1],
            quadratic=("quad9", 28),
            lagrange=("VTK_LAGRANGE_QUADRILATERAL", 70),
        ),
        CellType(
            name="tetra",
            facet="triangle",
            code=10,
            mesh=MeshTet1,
            order=[0, 1, 2, 3],
            mirror=[0, 2, 1, 3],
            quadratic=("tetra10", 24),
            lagrange=("VTK_LAGRANGE_TETRAHEDRON", 71),
        ),
        CellType(
            name="hexahedron",
            facet="quad",
            code=12,
            mesh=MeshHex1,
            order=[0, 3, 6, 2, 1, 5, 7, 4],
            mirror=[0, 3, 2, 1, 4, 7, 6, 5],
            quadratic=("hexahedron27", 29),
            lagrange=("VTK_LAGRANGE_HEXAHEDRON", 72),
        ),
    ]
}
