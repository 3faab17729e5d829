"""VTK, interpolating in the cells that we write, finds the functions that scikit-fem has."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import skfem
from skfem import Basis, ElementDG, ElementVector, MeshHex

from skfem_dgms import GridField, read_mesh, save_series, save_vtk, to_pyvista

from .test_vtk import MESHES, dg


class HexCubic(skfem.ElementH1):
    """Monomials of degree 3 along each axis."""

    interior_dofs = 64
    maxdeg = 9
    dofnames = ["u"] * 64
    doflocs = np.full((64, 3), 0.5)
    refdom = MeshHex.elem.refdom

    def lbasis(self, X, i):
        powers = list(itertools.product(range(4), repeat=3))[i]
        return np.prod([x**p for x, p in zip(X, powers, strict=True)], axis=0), 0 * X


# Each with the number of points that the smallest exact cell has.
ELEMENTS = [
    ("line", skfem.ElementLineP2(), 3),
    ("line", skfem.ElementLinePp(5), 6),
    ("triangle", skfem.ElementTriP0(), 3),
    ("triangle", skfem.ElementTriP1(), 3),
    ("triangle", skfem.ElementTriCR(), 3),
    ("triangle", skfem.ElementTriP2(), 6),
    ("triangle", skfem.ElementTriMini(), 10),
    ("triangle", skfem.ElementTriP4(), 15),
    ("quadrilateral", skfem.ElementQuad1(), 4),
    ("quadrilateral", skfem.ElementQuad2(), 9),
    ("quadrilateral", skfem.ElementQuadS2(), 9),
    ("quadrilateral", skfem.ElementQuadP(4), 25),
    ("tetrahedron", skfem.ElementTetP2(), 10),
    ("tetrahedron", skfem.ElementTetMini(), 35),
    ("hexahedron", skfem.ElementHex1(), 8),
    ("hexahedron", skfem.ElementHex2(), 27),
    ("hexahedron", HexCubic(), 64),
]
WRAPPINGS = [
    ElementDG,
    lambda element: ElementVector(ElementDG(element)),
    lambda element: ElementDG(ElementVector(element)),
]


def interpolated(grid, cell, X):
    """Return the place, the value of "u" and the Jacobian's sign that VTK has at a point."""
    own = grid.GetCell(cell)
    weights = [0.0] * own.GetNumberOfPoints()
    points = [own.GetPointId(i) for i in range(len(weights))]
    places = []
    for step in np.vstack([1e-4 * np.eye(3)[: len(X)], np.zeros(3)]):
        own.InterpolateFunctions(np.pad(X, (0, 3 - len(X))) + step, weights)
        places.append(weights @ grid.points[points, : len(X)])
    sign = np.sign(np.linalg.det(np.array(places[:-1]) - places[-1]))
    return places[-1], weights @ grid["u"][points], sign


@pytest.mark.parametrize(
    ("kind", "element", "nodes"), ELEMENTS, ids=[type(row[1]).__name__ for row in ELEMENTS]
)
def test_functions_between_the_points(kind, element, nodes, tmp_path):
    rng = np.random.default_rng(0)
    dim = MESHES[kind].dim()
    for wrap, sign, suffix in zip(WRAPPINGS, [1, -1, 1], [".vtu", ".vtu", ".vtk"], strict=True):
        sheared = (np.eye(dim) + 0.2 * rng.random((dim, dim))) @ MESHES[kind].p
        sheared[0] *= sign
        mesh = replace(MESHES[kind], doflocs=sheared)
        basis = Basis(mesh, wrap(element), intorder=1)
        u = rng.normal(size=basis.N)
        save_vtk(tmp_path / f"u{suffix}", basis, u=u, number=np.arange(mesh.nelements))
        for grid in pyvista.read(tmp_path / f"u{suffix}"), to_pyvista(basis, u=u):
            assert (grid.n_cells, grid.n_points) == (mesh.nelements, nodes * mesh.nelements)
            for cell in 0, mesh.nelements - 1:
                x, value, orientation = interpolated(grid, cell, np.array([0.3, 0.15, 0.4])[:dim])
                cells = np.array([cell])
                X = basis.mapping.invF(x[:, None, None], cells)[:, 0]
                fresh = type(element)(element.p) if hasattr(element, "p") else element
                there = Basis(mesh, wrap(fresh), quadrature=(X, np.ones(1)), elements=cells)
                shapes = [np.ravel(function[0]) for function in there.basis]
                expected = u[basis.element_dofs[:, cell]] @ shapes
                np.testing.assert_allclose(np.ravel(value)[: len(expected)], expected, atol=1e-9)
                assert orientation == 1


def test_a_series_of_vectors_with_columns(tmp_path):
    basis = Basis(MESHES["quadrilateral"], ElementVector(ElementDG(skfem.ElementQuad2())))
    u = basis.project(lambda x: np.array([x[0] * x[1] ** 2, -x[0]]))
    save_series(tmp_path / "u.pvd", basis, [0, 1, 2], u=np.outer([0, 1, 2], u), m=np.c_[u, 3 * u])
    reader = pyvista.get_reader(tmp_path / "u.pvd")
    reader.set_active_time_value(2)
    grid = reader.read()[0]
    x, y, z = grid.points.T
    np.testing.assert_allclose(grid["u"], 2 * np.c_[x * y**2, -x, z], atol=1e-12)
    np.testing.assert_allclose(grid["m_1"], 1.5 * grid["u"], atol=1e-12)


def test_other_elements_are_refused(tmp_path):
    basis = Basis(MESHES["triangle"], ElementDG(skfem.ElementTriRT0()))
    with pytest.raises(ValueError, match="Project them"):
        save_vtk(tmp_path / "u.vtu", basis)


@pytest.mark.parametrize("sign", [1, -1])
def test_hexahedra_with_collapsed_edges(sign, tmp_path):
    # Three layers that thin out to nothing at x = 0: wedges, and ordinary cells beside them.
    box = MeshHex.init_tensor(np.arange(3.0), np.arange(2.0), np.arange(4.0))
    x, y, z = box.p
    basis = dg(MeshHex(np.array([x, y, sign * z * x]), box.t))
    save_vtk(tmp_path / "u.vtu", basis)
    volumes = pyvista.read(tmp_path / "u.vtu").compute_cell_sizes()["Volume"]
    np.testing.assert_allclose(volumes, box.p[0, box.t].mean(axis=0))
    np.testing.assert_allclose(dg(read_mesh(tmp_path / "u.vtu")).dx.sum(axis=1), volumes)


@pytest.mark.slow
def test_a_large_grid_takes_little_more_memory_than_its_arrays(tmp_path):
    mesh = GridField(np.ones((60, 60, 30))).mesh()
    basis = Basis(mesh, ElementDG(mesh.elem()), intorder=0, disable_doflocs=True)
    u = np.random.default_rng(0).random(basis.N)
    tracemalloc.start()
    save_vtk(tmp_path / "u.vtu", basis, u=u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 5 * u.nbytes  # three coordinates, an index and a value at each point
    grid = pyvista.read(tmp_path / "u.vtu")
    np.testing.assert_array_equal(grid["u"], u)
    np.testing.assert_array_equal(grid.points, mesh.p[:, mesh.t].T.reshape(-1, 3))
