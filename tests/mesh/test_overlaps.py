"""The search for faces that overlap, against areas and integrals that are known."""

import numpy as np
import pytest
from skfem import Basis, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri

from skfem_dgms.mesh.cells import shape_functions
from skfem_dgms.mesh.overlap_candidates import FACING, facing_pairs
from skfem_dgms.mesh.overlap_search import find_overlaps, touches
from tests.joined_meshes import DIMENSIONS, block, halves, hanging, moved, ring, shaken, unfused

KINDS = list(DIMENSIONS)


def search(mesh):
    overlaps = find_overlaps(mesh, mesh.boundary_facets())
    assert touches(mesh, mesh.boundary_facets()) == len(overlaps)
    return overlaps


def places(mesh, overlaps):
    """The quadrature points (2, dim, p, q) as each side sees them."""
    return np.array(
        [
            np.einsum("ikp,kpq->ipq", mesh.p[:, mesh.t[:, c]], shape_functions(mesh.elem(), X)[0])
            for c, X in zip(overlaps.cells[:, overlaps.owner], overlaps.points, strict=True)
        ]
    )


def covered(overlaps):
    return np.bincount(overlaps.facets.ravel(), overlaps.cover.ravel())[np.unique(overlaps.facets)]


def tilted(p, scale=(1, 1, 1), origin=(0, 0, 0)):
    dim = len(p)
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    return rotation @ (p * np.c_[list(scale[:dim])]) + np.c_[list(origin[:dim])]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("counts", [(3, 3), (2, 4), (7, 5)])
def test_products_of_traces_are_integrated_exactly(kind, counts):
    mesh = halves(kind, *counts)
    overlaps = search(mesh)
    x, other = places(mesh, overlaps)
    np.testing.assert_allclose(x, other, atol=1e-14)
    np.testing.assert_allclose(covered(overlaps), 1)
    centres = mesh.p[0, mesh.t].mean(axis=0)[overlaps.cells[0, overlaps.owner]]
    weights = overlaps.areas[0] * np.sign(0.5 - centres)[:, None]
    assert weights.min() > 0
    assert abs(overlaps.areas[1:]).sum() < 1e-14
    if kind is MeshTet:
        assert (weights * x[1] * x[2]).sum() == pytest.approx(1 / 4, rel=1e-13)
    else:
        exact = 3.0 ** (1 - len(x))
        assert (weights * x[1:].prod(axis=0) ** 2).sum() == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [(100, 100, 100), (1000, 1, 1000), (1, 1000, 1000), (1e-9,) * 3])
def test_the_same_pairs_in_any_position(kind, scale):
    mesh = halves(kind, 6, 4)
    origin = np.array([5e5, 6.7e6, 2e3]) * min(*scale, 1)
    far = search(moved(mesh, lambda p: tilted(p, scale, origin)))
    pairs = [set(map(frozenset, overlaps.cells.T)) for overlaps in (far, search(mesh))]
    assert pairs[0] == pairs[1]
    np.testing.assert_allclose(covered(far), 1, rtol=1e-6)


def test_displaced_blocks_overlap_in_part():
    mesh = unfused(block(MeshHex, 3), block(MeshHex, 2, (1, 0.3, -0.45), (2, 1.3, 0.55)))
    assert np.linalg.norm(search(mesh).areas, axis=0).sum() == pytest.approx(0.7 * 0.55)


def test_warped_faces_with_hanging_nodes_enclose_their_cell():
    coarse = shaken(block(MeshHex, 3), 0.08)
    middle = (abs(coarse.p[:, coarse.t].mean(axis=1) - 0.5) < 0.15).all(axis=0)
    mesh = hanging(coarse, middle)
    overlaps = search(mesh)
    assert len(overlaps) == 24
    x, other = places(mesh, overlaps)
    np.testing.assert_allclose(x, other, atol=1e-13)
    # The divergence theorem, with the normals pointing into the refined cell.
    volume = Basis(coarse, coarse.elem()).dx[middle].sum()
    moments = np.einsum("ipq,jpq->ij", x, overlaps.areas)
    np.testing.assert_allclose(moments, -volume * np.eye(3), atol=1e-10)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("around", [(24, 37), (48, 16), (16, 48)])
def test_a_curved_interface_is_joined(kind, around):
    overlaps = search(unfused(ring(kind, 0.5, 1, around[0], 2), ring(kind, 1, 2, around[1], 3)))
    area = np.linalg.norm(overlaps.areas, axis=0).sum()
    assert area == pytest.approx(2 * np.pi, rel=0.01)
    np.testing.assert_allclose(covered(overlaps), 1, atol=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_meshes_and_thin_holes_have_none(kind):
    box = block(kind, 6)
    meshes = [box, moved(box, tilted), halves(kind, 6, 4, gap=1e-4)]
    meshes.append(moved(block(kind, (5, 1, 5)), lambda p: tilted(p, (1, 1e-6, 1))))
    porous = np.random.default_rng(0).random(box.nelements) < 0.6
    meshes.append(shaken(box, 0.03).restrict(np.flatnonzero(porous)))
    meshes.append(moved(meshes[-1], lambda p: tilted(p, (0.1, 1, 1))))
    if kind is not MeshLine:
        meshes.append(ring(kind, 1, 1.001, 24, 1))
        meshes.append(unfused(ring(kind, 0.5, 1, 24, 2), ring(kind, 1.002, 2, 24, 2)))
        wedge = block(kind, 5, (1, 0, 0), (2, 1, 1))
        wedge.p[0] += 0.01 * wedge.p[1]
        meshes.append(unfused(box, wedge))
        meshes.append(unfused(box, block(kind, 2, (1, 1, 0), (2, 2, 1))))
    assert [len(search(mesh)) for mesh in meshes] == [0] * len(meshes)


@pytest.mark.parametrize("kind", [MeshTri, MeshQuad, MeshHex])
def test_coordinates_of_six_digits(kind):
    overlaps = search(moved(halves(kind, 9, 7), lambda p: tilted(p).round(6)))
    np.testing.assert_allclose(covered(overlaps), 1, atol=1e-4)


def test_candidates_are_those_of_trying_every_pair():
    rng = np.random.default_rng(0)
    lower = rng.random((3, 700)).round(1)
    upper = lower + 10 ** rng.uniform(-3, 0, lower.shape)
    normals = rng.normal(size=lower.shape)
    normals /= np.linalg.norm(normals, axis=0)
    meet = (lower[:, :, None] <= upper[:, None]).all(axis=0)
    wanted = (
        meet & meet.T & (np.linalg.norm(normals[:, :, None] + normals[:, None], axis=0) < FACING)
    )
    found = np.sort(facing_pairs(lower, upper, normals), axis=0)
    assert sorted(found.T.tolist()) == np.argwhere(np.triu(wanted)).tolist()
