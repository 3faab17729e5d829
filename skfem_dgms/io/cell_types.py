"""The supported cell types as scikit-fem, meshio and VTK know them."""

from dataclasses import dataclass

from skfem import Mesh, MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1
from skfem.refdom import Refdom


@dataclass(frozen=True)
class CellType:
    """One cell type. meshio, VTK and Gmsh order its vertices alike."""

    name: str  # in meshio
    facet: str  # in meshio
    code: int  # in VTK
    mesh: type[Mesh]
    order: list[int]  # scikit-fem's number of each of VTK's vertices
    mirror: list[int]  # the permutation of VTK's vertices that flips the orientation

    @property
    def refdom(self) -> type[Refdom]:
        return self.mesh.elem.refdom


CELL_TYPES = {
    kind.name: kind
    for kind in [
        CellType("line", "vertex", 3, MeshLine1, [0, 1], [1, 0]),
        CellType("triangle", "line", 5, MeshTri1, [0, 1, 2], [0, 2, 1]),
        CellType("quad", "line", 9, MeshQuad1, [0, 1, 2, 3], [0, 3, 2, 1]),
        CellType("tetra", "triangle", 10, MeshTet1, [0, 1, 2, 3], [0, 2, 1, 3]),
        CellType(
            "hexahedron", "quad", 12, MeshHex1, [0, 3, 6, 2, 1, 5, 7, 4], [0, 3, 2, 1, 4, 7, 6, 5]
        ),
    ]
}
