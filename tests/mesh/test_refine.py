from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from skfem import Basis, FacetBasis, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri, MeshTri2
from skfem.generic_utils import OrientedBoundary

from skfem_dgms.mesh.numbering import number_sets
from skfem_dgms.mesh.refine import refine

X = np.array([0.0, 0.25, 0.5, 1.0])
MESHES = {
    "line": MeshLine(X),
    "triangle": MeshTri.init_tensor(X, X),
    "quadrilateral": MeshQuad.init_tensor(X, X),
    "tetrahedron": MeshTet.init_tensor(X, X, X),
    "hexahedron": MeshHex.init_tensor(X, X, X),
}


@pytest.fixture(params=MESHES)
def mesh(request):
    """A shuffled unit box with names, among them the plane x = 0.5 oriented towards +x."""
    mesh = MESHES[request.param]
    rng = np.random.default_rng(0)
    order = rng.permutation(mesh.nvertices)
    mesh = type(mesh)(mesh.p[:, order], np.argsort(order)[rng.permutation(mesh.t, axis=1)])
    middle = mesh.facets_satisfying(lambda x: x[0] == 0.5)
    ori = mesh.p[0, mesh.t[:, mesh.f2t[0, middle]]].mean(axis=0) > 0.5
    boundaries = {"left": lambda x: x[0] == 0, "middle": OrientedBoundary(middle, ori), "none": []}
    return mesh.with_boundaries(boundaries).with_subdomains({"low": lambda x: x[0] < 0.25})


def volumes(mesh):
    return Basis(mesh, mesh.elem()).dx.sum(axis=1)


def test_names_cover_the_same_places(mesh):
    fine = refine(mesh, np.int64(2))
    assert type(fine) is type(mesh)
    assert fine.nelements == mesh.nelements * 4 ** mesh.dim()
    fresh = type(fine)(fine.p, fine.t)
    for name, x0 in [("left", 0.0), ("middle", 0.5), ("none", 7.0)]:
        expected = np.flatnonzero((fresh.p[0, fresh.facets] == x0).all(axis=0))
        np.testing.assert_array_equal(fine.boundaries[name], expected)
    expected = fresh.elements_satisfying(lambda x: x[0] < 0.25)
    np.testing.assert_array_equal(fine.subdomains["low"], expected)


def test_orientation_is_kept(mesh):
    fine = refine(mesh, 2)
    normals = FacetBasis(fine, fine.elem(), facets="middle", intorder=1).normals
    np.testing.assert_allclose(np.asarray(normals)[0], 1)


def test_facet_tables_are_those_of_scikit_fem(mesh):
    fine = refine(mesh, 1)
    fresh = type(fine)(fine.p, fine.t)
    for table in ["facets", "t2f", "f2t"]:
        np.testing.assert_array_equal(getattr(fine, table), getattr(fresh, table))


def test_children_fill_their_distorted_parents_without_cracks(mesh):
    noise = np.random.default_rng(1).uniform(-0.04, 0.04, mesh.p.shape)
    mesh = replace(mesh, doflocs=mesh.p + noise)
    fine = refine(mesh, 2)
    np.testing.assert_allclose(volumes(fine).reshape(mesh.nelements, -1).sum(1), volumes(mesh))
    assert len(fine.boundary_facets()) == len(mesh.boundary_facets()) * 4 ** (mesh.dim() - 1)
    np.testing.assert_array_equal(refine(refine(mesh, 1), 1).nvertices, fine.nvertices)


def test_map_offsets_change_nothing(mesh):
    offset = 1e7 + 0.1
    near, far = refine(mesh, 2), refine(replace(mesh, doflocs=mesh.p + offset), 2)
    np.testing.assert_array_equal(far.t, near.t)
    np.testing.assert_allclose(far.p - offset, near.p, rtol=0, atol=4e-9)
    np.testing.assert_array_equal(far.boundaries["middle"], near.boundaries["middle"])


def worst_shape(mesh):
    x = mesh.p[:, mesh.t]
    edges = sum(np.square(x[:, i] - x[:, j]).sum(axis=0) for i, j in combinations(range(4), 2))
    return (12 * (3 * volumes(mesh)) ** (2 / 3) / edges).min()


@pytest.mark.parametrize("seed", range(8))
def test_tetrahedra_do_not_worsen(seed):
    mesh = MeshTet(np.random.default_rng(seed).random((3, 4)), np.arange(4)[:, None])
    assert worst_shape(refine(mesh, 4)) >= worst_shape(refine(mesh, 1)) * (1 - 1e-4)


def test_kuhn_tetrahedra_keep_their_shape():
    corners = np.tril(np.ones((4, 3)), -1).T
    mesh = MeshTet(corners, np.array([[2], [0], [1], [3]]))
    assert worst_shape(refine(mesh, 3)) == pytest.approx(worst_shape(mesh))


def test_zero_times_and_masks():
    mesh = MeshQuad().refined(1).with_subdomains({"a": np.array([False, True, False, False])})
    assert refine(mesh, 0) is mesh
    assert refine(mesh, 1).subdomains["a"].tolist() == [4, 5, 6, 7]
    assert refine(mesh, 1).boundaries is None


@pytest.mark.parametrize(
    ("mesh", "times", "message"),
    [
        (MeshTri(), -1, "0 or more"),
        (MeshTri(), 1.0, "whole number"),
        (MeshTri(), True, "whole number"),
        (MeshTri(), np.array([0, 1]), "whole number"),
        (MeshTri(), 10**30, "fewer times"),
        (MeshTri().with_subdomains({"a": np.array([2])}), 1, "'a'"),
        (MeshTri2(), 1, "(?i)curved"),
        ("mesh.msh", 1, "(?i)mesh"),
    ],
)
def test_bad_input_is_refused(mesh, times, message):
    with pytest.raises((ValueError, TypeError), match=message):
        refine(mesh, times)


def test_numbering_does_not_overflow():
    vertices = np.random.default_rng(0).choice([3, 2**30, 2**31 - 1], size=(8, 200))
    expected = np.unique(np.sort(vertices, axis=0), axis=1, return_inverse=True)[1]
    np.testing.assert_array_equal(number_sets(vertices)[1], expected.ravel())
