import json
import struct

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem import Basis, FacetBasis

from skfem_dgms.io.meshes import formats, read_cell_data, read_mesh
from skfem_dgms.io.vtk import save_vtk

from .test_vtk import MESHES, dg

# A 2 x 1 rectangle at z = 5 with sparse node numbers, an unused node, an interior line, numbers
# and names that repeat across dimensions, and a cell and a facet that are in two groups each.
NAMES = """$PhysicalNames
4
1 1 "left side"
1 2 "tür"
2 1 "rock"
2 2 "tür"
$EndPhysicalNames
"""
DATA = """$ElementData
1
"k"
1
0.0
3
0
1
2
21 2.5e1
20 0.5
$EndElementData
"""
POINTS = {1: (0, 0), 2: (1, 0), 3: (2, 0), 9: (7, 7), 4: (0, 1), 5: (1, 1), 2000000000: (2, 1)}
ELEMENTS = [
    (10, 1, 1, 1, 4),
    (11, 1, 7, 1, 4),
    (12, 1, 2, 2, 5),
    (20, 3, 1, 1, 2, 5, 4),
    (21, 3, 2, 2, 3, 2000000000, 5),
    (22, 3, 9, 2, 3, 2000000000, 5),
]
V2 = (
    f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes\n7\n"
    + "".join(f"{tag} {x} {y} 5\n" for tag, (x, y) in POINTS.items())
    + "$EndNodes\n$Elements\n6\n"
    + "".join(f"{e[0]} {e[1]} 1 {' '.join(map(str, e[2:]))}\n" for e in ELEMENTS)
    + f"$EndElements\n{DATA}"
)
V4 = (
    f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{NAMES}$Entities\n0 3 2 0\n"
    "1 0 0 0 0 0 0 2 1 7 0\n2 0 0 0 0 0 0 1 2 0\n3 0 0 0 0 0 0 0 0\n"
    "1 0 0 0 0 0 0 1 1 0\n2 0 0 0 0 0 0 2 2 9 0\n$EndEntities\n$Nodes\n1 7 1 9\n2 1 1 7\n"
    + "".join(f"{tag}\n" for tag in POINTS)
    + "".join(f"{x} {y} 5 0.1 0.2\n" for x, y in POINTS.values())
    + "$EndNodes\n$Elements\n5 5 10 21\n1 1 1 1\n10 1 4\n1 2 1 1\n12 2 5\n1 3 1 1\n13 1 2\n"
    + f"2 1 3 1\n20 1 2 5 4\n2 2 3 1\n21 2 3 2000000000 5\n$EndElements\n{DATA}"
)


def binary_v2(order):
    def pack(codes, *values):
        return struct.pack(order + codes, *values)

    return b"".join(
        [
            b"$MeshFormat\n2.2 1 8\n" + pack("i", 1) + f"\n$EndMeshFormat\n{NAMES}".encode(),
            b"$Nodes\n7\n",
            *(pack("i3d", tag, x, y, 5) for tag, (x, y) in POINTS.items()),
            b"\n$EndNodes\n$Elements\n6\n",
            *(pack(f"{len(e) + 2}i", e[1], 1, 1, e[0], *e[2:]) for e in ELEMENTS),
            b"\n$EndElements\n" + DATA[: DATA.index("21")].encode(),
            pack("idid", 21, 25, 20, 0.5) + b"\n$EndElementData\n",
        ]
    )


FILES = {
    "2.2": V2.encode(),
    "4.1": V4.encode(),
    "little-endian": binary_v2("<"),
    "big-endian": binary_v2(">"),
    "bom-crlf": V4.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": V2.replace("\n", "\r").encode(),
    "utf-16": V2.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-unmarked": V4.encode("utf-16-be"),
    "loose": ("A title\n" + V2.replace("\n", " \n\n  ").replace("2.5e1", "2.5D1")).strip().encode(),
}


def written(folder, contents, name="mesh.msh"):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path


def midpoints(mesh, parts, vertices):
    return {name: mesh.p[:, vertices[:, ix]].mean(axis=1).T.tolist() for name, ix in parts.items()}


@pytest.mark.parametrize("dialect", FILES)
def test_every_group_is_kept(tmp_path, dialect, capfd):
    path = written(tmp_path, FILES[dialect])
    mesh = read_mesh(path)
    assert mesh.p.shape == (2, 6)
    regions = {"rock": [[0.5, 0.5]], "tür": [[1.5, 0.5]], "region_9": [[1.5, 0.5]]}
    assert midpoints(mesh, mesh.subdomains, mesh.t) == regions
    boundaries = {"left side": [[0, 0.5]], "boundary_7": [[0, 0.5]], "tür": [[1, 0.5]]}
    assert midpoints(mesh, mesh.boundaries, mesh.facets) == boundaries
    assert read_cell_data(path, "k").tolist() == [0.5, 25]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("line", "normal"), [("2 5", 1), ("5 2", -1)])
def test_interior_facets_follow_the_right_hand_rule(tmp_path, line, normal):
    mesh = read_mesh(written(tmp_path, V4.replace("12 2 5", f"12 {line}")))
    np.testing.assert_allclose(FacetBasis(mesh, mesh.elem(), facets="tür").normals[0], normal)


def test_a_line_that_is_no_facet_is_reported(tmp_path, caplog):
    assert "tür" not in read_mesh(written(tmp_path, V4.replace("12 2 5", "12 2 9"))).boundaries
    assert "'tür' are not facets" in caplog.text


def test_real_meshes_read_as_the_index_says(data):
    entries = json.loads((data / "index.json").read_text())
    for entry in [entry for entry in entries if entry["file"].startswith("meshes/")]:
        mesh, facts = read_mesh(data / entry["file"]), entry["facts"]
        assert type(mesh).__name__ == facts["skfem_class"]
        assert (mesh.nelements, mesh.p.shape[1]) == (facts["cells"], facts["vertices"])
        assert Basis(mesh, mesh.elem(), intorder=3).dx.sum() == pytest.approx(facts["measure"])
        box = np.array(facts["bounding_box"])[:, : mesh.dim()]
        np.testing.assert_allclose([mesh.p.min(axis=1), mesh.p.max(axis=1)], box)
        assert len(mesh.boundary_facets()) == facts["boundary_facets"]
        assert {name: len(cells) for name, cells in mesh.subdomains.items()} == facts["regions"]
        assert facts["boundaries"] == {
            name: {"facets": len(facets), "interior": (mesh.f2t[1, facets] >= 0).sum()}
            for name, facets in mesh.boundaries.items()
        }


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        (V2[:-20], r"no \$EndElementData"),
        (V2.replace("2.2 0", "3.0 0"), "MSH 2.2 or 4.1"),
        (V2.replace("$Nodes\n7", "$Nodes\n99999999999999"), "fewer numbers"),
        (V2.replace("$Elements\n6", "$Elements\n99999999999999"), "fewer numbers"),
        (V2.replace("$Elements\n6", "$Elements\n5"), "more numbers"),
        (V2.replace("Names\n4", "Names\n99999999999999"), "fewer lines"),
        (V4.replace("2 1 1 7", "2 1 1 99999999999999"), "fewer numbers"),
        (V2.replace("\n5 1 1 5", "\n5 1,5 1 5"), "line 18"),
        (V2.replace("\n5 1 1 5", "\n5 nan 1 5"), "not finite"),
        (V2.replace("\n5 1 1 5", "\n5 1 1 6"), "in a plane"),
        (V2.replace("\n5 1 1 5", "\n6 1 1 5"), "lacks"),
        (V2.replace("\n9 7 7 5", "\n5 7 7 5"), "same number"),
        (V2.replace("20 3 1 1 1 2 5 4", "20 2 1 1 1 2 5"), r"mixed cells \(quad, triangle\)"),
        (V2.replace("20 3 1 1 1 2 5 4", "20 9 1 1 1 2 5 4 3 9"), r"curved cells \(triangle6\)"),
        (V2.replace("20 3 1 1 1 2 5 4", "20 6 1 1 1 2 5 4 3 9"), r"unsupported cells \(wedge\)"),
        (V2.replace("20 3 1 1 1 2 5 4", "20 3 1 1 1 2 4 5"), "tangled"),
        (V2.encode("latin-1"), "UTF-8"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_bad_gmsh_files_are_refused(tmp_path, contents, message):
    with pytest.raises(ValueError, match=f"mesh.msh: .*{message}"):
        read_mesh(written(tmp_path, contents))


def test_bad_paths_names_and_sizes_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="no such file"):
        read_mesh(tmp_path / "missing.msh")
    with pytest.raises(ValueError, match="format is unknown"):
        read_mesh(written(tmp_path, "1 2 3", "mesh.txt"))
    with pytest.raises(ValueError, match=r"Choose from \['k'\]"):
        read_cell_data(written(tmp_path, V2), "K")
    with pytest.raises(ValueError, match="no value on 1 of 2 cells"):
        read_cell_data(written(tmp_path, V2.replace("20 0.5", "10 0.5")), "k")
    monkeypatch.setattr(formats, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="exceeds"):
        read_mesh(written(tmp_path, V2))


INSERTS = [b"", b"0", b"-1", b" ", b"\n", b"$", b"9" * 12, b"1e308", b"nan", b"\xff\xff\xff\x7f"]


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(
    st.sampled_from(["2.2", "4.1", "little-endian"]),
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 4), st.sampled_from(INSERTS))),
)
@pytest.mark.slow
def test_mutated_files_give_a_mesh_or_one_line(tmp_path_factory, dialect, edits):
    contents = bytearray(FILES[dialect])
    for place, length, insert in edits[:3]:
        contents[place % len(contents) : place % len(contents) + length] = insert
    path = written(tmp_path_factory.getbasetemp(), contents)
    try:
        assert np.isfinite(read_mesh(path).p).all()
        read_cell_data(path, "k")
    except ValueError as error:
        assert str(error).startswith("Cannot read") and "\n" not in str(error)


@pytest.mark.parametrize("kind", ["line", "hexahedron"])
@pytest.mark.slow
def test_own_output_reads_back(tmp_path, kind):
    basis = dg(MESHES[kind])
    tensor = np.random.default_rng(0).random((basis.mesh.dim(),) * 2 + (basis.nelems,))
    save_vtk(tmp_path / "u.vtu", basis, A=tensor)
    mesh = read_mesh(tmp_path / "u.vtu")
    assert mesh.p.shape == basis.mesh.p.shape
    np.testing.assert_allclose(dg(mesh).dx.sum(axis=1), basis.dx.sum(axis=1))
    np.testing.assert_array_equal(read_cell_data(tmp_path / "u.vtu", "A"), tensor)


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
@pytest.mark.slow
def test_names_saved_by_scikit_fem(tmp_path, kind):
    old = MESHES[kind].with_defaults().with_subdomains({"a:b": lambda x: x[0] < 0.5})
    old.save(tmp_path / "mesh.vtu")
    new = read_mesh(tmp_path / "mesh.vtu")
    np.testing.assert_equal(new.boundaries, old.boundaries)
    np.testing.assert_equal(new.subdomains, old.subdomains)


@pytest.mark.slow
def test_a_vertical_section_with_numbered_groups(tmp_path):
    points = np.array([[0, 3, 0], [1, 3, 0], [0, 3, 2.0]])
    data = {"CellEntityIds": [[4], [4]], "A": [np.zeros((1, 6)), [[11.0, 22, 33, 12, 23, 13]]]}
    cells = [("line", [[0, 2]]), ("triangle", [[0, 1, 2]])]
    meshio.write(tmp_path / "mesh.vtk", meshio.Mesh(points, cells, cell_data=data))
    mesh = read_mesh(tmp_path / "mesh.vtk")
    assert midpoints(mesh, mesh.boundaries, mesh.facets) == {"boundary_4": [[0, 1]]}
    assert list(mesh.subdomains) == ["region_4"]
    assert read_cell_data(tmp_path / "mesh.vtk", "A")[..., 0].tolist() == [[11, 13], [13, 33]]


ABAQUS = """*NODE
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*ELEMENT, TYPE=CPS4
1, 1, 2, 5, 4
*ELEMENT, TYPE=CPS4, ELSET=sand
2, 2, 3, 6, 5
*ELSET, ELSET=clay
1
*ELSET, ELSET=all
clay, sand
*NSET, NSET=right
3, 6
"""


def test_abaqus_sets(tmp_path):
    mesh = read_mesh(written(tmp_path, ABAQUS.replace("\n", "\r\n").encode("utf-16"), "a.inp"))
    np.testing.assert_equal(mesh.subdomains, {"clay": [0], "sand": [1], "all": [0, 1]})
    assert midpoints(mesh, mesh.boundaries, mesh.facets) == {"right": [[2, 0.5]]}


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("exits.vtu", "<VTKFile", "not in the format"),
        ("loops.off", "OFF\n", "ends too early"),
        ("allocates.off", "OFF\n9999999999999 1 0\n0 0 0\n", "announces more"),
    ],
)
def test_meshio_cannot_print_exit_or_hang(tmp_path, capfd, name, contents, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(written(tmp_path, contents, name))
    assert capfd.readouterr() == ("", "")


def test_a_slow_reader_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "SECONDS", 0)
    with pytest.raises(ValueError, match="did not finish"):
        read_mesh(written(tmp_path, "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n", "a.off"))
