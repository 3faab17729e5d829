from dataclasses import replace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista
from scipy import sparse
from skfem import Basis, ElementDG, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri

from skfem_dgms.io.vtk import save_series, save_vtk

X = np.array([0.0, 0.5, 2.0])
MESHES = {
    "line": MeshLine(X),
    "triangle": MeshTri.init_tensor(X, X),
    "quadrilateral": MeshQuad.init_tensor(X, X),
    "tetrahedron": MeshTet.init_tensor(X, X, X),
    "hexahedron": MeshHex.init_tensor(X, X, X),
}
SIZES = {1: "Length", 2: "Area", 3: "Volume"}


def dg(mesh):
    return Basis(mesh, ElementDG(mesh.elem()))


def jumping(basis):
    """The DG vector of 3 x + (the cell's number)."""
    mesh = basis.mesh
    return (3 * mesh.p[0, mesh.t] + np.arange(mesh.nelements)).T.ravel()


@pytest.fixture
def basis():
    return dg(MESHES["triangle"])


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", MESHES)
def test_vtk_sees_positive_cells_and_jumps(tmp_path, kind, sign, suffix):
    mesh = MESHES[kind]
    dim, n = mesh.dim(), mesh.nelements
    basis = dg(replace(mesh, doflocs=mesh.p * np.array([sign, 1, 1])[:dim, None]))
    tensor = np.random.default_rng(0).random((dim, dim, n))
    path = tmp_path / f"u{suffix}"
    save_vtk(path, basis, u=jumping(basis), x=basis.doflocs, A=tensor, v=tensor[0])
    grid = pyvista.read(path)
    np.testing.assert_allclose(grid.compute_cell_sizes()[SIZES[dim]], basis.dx.sum(axis=1))
    cells = grid.cell_connectivity.reshape(n, -1)
    x = grid.points[cells]
    edges = x[:, [1, 3, 4][:dim] if 2**dim == cells.shape[1] else range(1, dim + 1)] - x[:, :1]
    assert (np.linalg.det(edges[..., :dim]) > 0).all()
    np.testing.assert_array_equal(grid.point_data["u"][cells], 3 * x[..., 0] + np.c_[:n])
    np.testing.assert_allclose(grid.point_data["x"], grid.points)
    padded = np.pad(tensor, [(0, 3 - dim), (0, 3 - dim), (0, 0)]).transpose(2, 0, 1)
    np.testing.assert_array_equal(grid.cell_data["A"].reshape(n, 3, 3), padded)
    np.testing.assert_array_equal(grid.cell_data["v"], padded[:, 0])


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_names_types_and_map_coordinates(tmp_path, suffix, capfd):
    mesh = MESHES["triangle"]
    basis = dg(replace(mesh, doflocs=mesh.p / 3 + 1e7))
    names = ["a<b&\"'>", "&amp;", "Druck [Pa] über 压力", "100%20", "path", "basis"]
    u, odd = np.arange(24.0), np.arange(8) % 2 == 1
    save_vtk(
        tmp_path / f"u{suffix}",
        basis,
        **dict.fromkeys(names, u),
        odd=odd,
        big=np.full(8, 2**60 + 1),
        half=u.astype(np.float16),
        z=u * (1 + 2j),
        masked=np.ma.array(np.arange(8), mask=odd),
        phi=sparse.eye_array(24, 11),
    )
    grid = pyvista.read(tmp_path / f"u{suffix}")
    for name in [*names, "half", "z_real"]:
        np.testing.assert_array_equal(grid.point_data[name], u)
    np.testing.assert_array_equal(grid["z_imag"], 2 * u)
    np.testing.assert_array_equal(grid["odd"], odd)
    np.testing.assert_array_equal(np.isnan(grid["masked"]), odd)
    np.testing.assert_array_equal(grid["phi_03"], u == 3)
    assert grid["big"].tolist() == [2**60 + 1] * 8
    assert set(grid.points[:, 0]) == set(X / 3 + 1e7)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [
        ("u.vtu", {"u": np.zeros(9)}, r"shape \(9,\).*\(24,\).*\(8,\)"),
        ("u.vtu", {"u": np.zeros((8, 2))}, "shape"),
        ("u.vtu", {"u": 1.0}, "shape"),
        ("u.vtu", {"u": np.sin}, "numbers"),
        ("u.vtu", {"u": [[1], [1, 2]]}, "unequal"),
        ("u.vtu", {"u": sparse.coo_array((24, 10**9))}, "Select columns"),
        ("u.vtu", {"a\x00": np.zeros(8)}, "printable"),
        ("u.vtu", {"u": np.zeros((24, 2)), "u_1": np.zeros(8)}, "Two fields"),
        ("u.vtk", {"u" * 300: np.zeros(8)}, "too long"),
        ("u.png", {}, r"\.vtu"),
        ("missing/u.vtu", {}, "folder"),
    ],
)
def test_bad_fields_are_refused(tmp_path, basis, name, fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        save_vtk(tmp_path / name, basis, **fields)
    assert not list(tmp_path.iterdir())


def test_other_bases_are_refused(tmp_path, basis):
    with pytest.raises(TypeError, match=r"problem\.basis"):
        save_vtk(tmp_path / "u.vtu", basis.mesh)
    with pytest.raises(ValueError, match="discontinuous"):
        save_vtk(tmp_path / "u.vtu", Basis(basis.mesh, basis.mesh.elem()))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_failed_write_keeps_the_old_file(tmp_path, basis, monkeypatch):
    def full_disk(path, *args, **kwargs):
        path.write_text("half")
        raise OSError("No space left")

    save_vtk(tmp_path / "u.vtu", basis)
    before = contents(tmp_path)
    monkeypatch.setattr(meshio, "write", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_vtk(tmp_path / "u.vtu", basis)
    assert contents(tmp_path) == before


def test_series_of_streams_arrays_and_static_fields(tmp_path, basis):
    times = np.array([0, 1 / 3, 2])

    def in_place():
        u = np.zeros(24)
        for time in times:
            u[:] = time
            yield u

    fields = {"u": in_place(), "times": np.outer(times, np.ones(8)), "A": np.ones((2, 8))}
    save_series(tmp_path / "a&b.pvd", basis, times, **fields, label=list(range(8)))
    reader = pyvista.get_reader(tmp_path / "a&b.pvd")
    assert reader.time_values == times.tolist()
    for time in times:
        reader.set_active_time_value(time)
        grid = reader.read()[0]
        assert set(grid.point_data["u"]) == set(grid.cell_data["times"]) == {time}
        assert grid["A"].tolist() == [[1, 1, 0]] * 8
        assert grid["label"].tolist() == list(range(8))


@pytest.mark.parametrize(
    ("times", "u", "message"),
    [
        ([0, 1, 2], [np.ones(24)] * 2, "2 steps for 3"),
        ([0, 1, 2], np.ones((4, 24)), "more than 3"),
        ([0, 1], [np.ones(24), np.ones(5)], "shape"),
        ([0, 1], np.ones((2, 24)), r"list\(array\)"),
        ([0, 0], np.ones(24), "increasing"),
        ([0, np.nan], np.ones(24), "finite"),
        ([], np.ones(24), "at least one"),
    ],
)
def test_a_failed_series_keeps_the_old_one(tmp_path, basis, times, u, message):
    save_series(tmp_path / "u.pvd", basis, [0, 1], u=np.zeros(24))
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        save_series(tmp_path / "u.pvd", basis, times, u=u)
    assert contents(tmp_path) == before


def test_a_new_series_removes_only_its_own_old_steps(tmp_path, basis):
    path = tmp_path / "u.pvd"
    (tmp_path / "mine.vtu").touch()
    path.write_text('<VTKFile><Collection><DataSet file="mine.vtu"/></Collection></VTKFile>')
    save_series(path, basis, [0, 1, 2])
    save_series(path, basis, [5])
    step = tmp_path / ElementTree.parse(path).find(".//DataSet").get("file")
    assert set(contents(tmp_path)) == {path, step, step.parent, tmp_path / "mine.vtu"}
