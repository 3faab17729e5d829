"""Abaqus and VTK files are read whole, or refused with the true cause."""

import meshio
import numpy as np
import pytest
import pyvista
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from skfem_dgms import read_cell_data, read_mesh

from .test_meshes import midpoints, written
from .test_vtk import dg

PART = """*Heading
 A title, with a comma
*Part, name=Slab
*Node, nset=everywhere
1, 0, 0
2, 1., 0
** a comment among the nodes
3, 2.0D0,
*NODE
40, , 1
50, 1, 1
60, 2, 1
*Element,
 type=DC2D4
7, 1, 2,
   50, 40
** a comment among the elements
9, 2, 3, 60, 50
*Element, type=MASS
11, 1
*Elset, elset="rock, wet"
7,
** and in a set
*Elset, elset="ROCK, wet", generate
9, 999999999999, 100
*Nset, nset=ends
1, 40
*Nset, nset=ends
3, 60
*End Part
"""
ASSEMBLY = """*Assembly, name=Assembly
*Instance, name=A, part=slab
*End Instance
*Instance, name=B, part=Slab
10, 0, 0
10, 0, 0, 10, 0, 1, 90
*End Instance
*Elset, elset=some, instance=B
9
*Elset, elset=some
A.7
*Nset, nset=outlets
B.ends
*End Assembly
"""


def test_abaqus_comments_repeated_sets_and_continued_lines(tmp_path):
    mesh = read_mesh(written(tmp_path, PART, "a.inp"))
    assert midpoints(mesh, mesh.subdomains, mesh.t) == {"rock, wet": [[0.5, 0.5], [1.5, 0.5]]}
    assert midpoints(mesh, mesh.boundaries, mesh.facets)["ends"] == [[0, 0.5], [2, 0.5]]


def test_abaqus_instances_from_an_included_part(tmp_path):
    written(tmp_path, PART, "part.txt")
    mesh = read_mesh(written(tmp_path, "*Include, input=part.txt\n" + ASSEMBLY, "a.inp"))
    regions = midpoints(mesh, mesh.subdomains, mesh.t)
    assert sorted(regions) == ["A.rock, wet", "B.rock, wet", "some"]
    np.testing.assert_allclose(regions["some"], [[0.5, 0.5], [9.5, 1.5]])
    outlets = midpoints(mesh, mesh.boundaries, mesh.facets)["outlets"]
    np.testing.assert_allclose(outlets, [[9.5, 0], [9.5, 2]], atol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PART.replace("DC2D4", "U1"), "type U1 is unknown"),
        (PART.replace("DC2D4", "CPE8R"), r"\*ELEMENT does not hold"),
        (PART.replace("50, 40", "50, 41"), "node that no"),
        (PART.replace("*End Part", "*Ngen\n1, 3\n"), r"by a rule \(\*NGEN\)"),
        (PART + "*Elset, elset=x\nmissing\n", "set MISSING"),
        (PART + ASSEMBLY.replace("part=slab", "part=other"), "OTHER"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=gone.inp\n", "includes gone.inp. There is no such file"),
        ("*Heading\n", "no cells"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_bad_abaqus_files(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(written(tmp_path, text, "a.inp"))


@pytest.mark.slow
def test_pieces_of_voxels_with_ghost_cells(tmp_path):
    grid = pyvista.ImageData(dimensions=(5, 4, 3)).cast_to_unstructured_grid()
    grid["x"] = grid.cell_centers().points[:, 0]
    pieces = vtkExtractUnstructuredGridPiece()
    pieces.SetInputData(grid)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(1)
    writer.SetFileName(tmp_path / "a.vtu")
    writer.Write()
    mesh = read_mesh(tmp_path / "a.vtu")
    assert (mesh.nelements, mesh.nvertices, len(mesh.boundary_facets())) == (24, 60, 52)
    np.testing.assert_allclose(dg(mesh).dx.sum(axis=1), 1)
    centres = mesh.p[0, mesh.t].mean(axis=0)
    np.testing.assert_array_equal(read_cell_data(tmp_path / "a.vtu", "x"), centres)


@pytest.mark.slow
def test_a_legacy_image(tmp_path):
    pyvista.ImageData(dimensions=(4, 3, 1), spacing=(2, 3, 1)).save(tmp_path / "a.vtk")
    np.testing.assert_allclose(dg(read_mesh(tmp_path / "a.vtk")).dx.sum(axis=1), [6] * 6)


@pytest.mark.slow
def test_curved_vtk_cells_are_named_as_such(tmp_path):
    points = np.random.default_rng(0).random((6, 3))
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle6", [range(6)])]))
    with pytest.raises(ValueError, match="curved cells"):
        read_mesh(tmp_path / "a.vtu")


def test_text_gmsh_files_that_meshio_wrote(tmp_path):
    data = {"k": [np.array([2.5])], "gmsh:physical": [[1]], "gmsh:geometrical": [[1]]}
    mesh = meshio.Mesh(np.eye(3) * [1, 1, 0], [("triangle", [[0, 1, 2]])], cell_data=data)
    meshio.write(tmp_path / "a.msh", mesh, "gmsh22", binary=False)
    assert read_cell_data(tmp_path / "a.msh", "k").tolist() == [2.5]
