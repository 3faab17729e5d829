"""Finding and forming coarse cells, and their patches."""

import math
from dataclasses import replace

import numpy as np
import pytest
from skfem import MeshTet, MeshTri

from skfem_dgms import DiffusionProblem, MultiscaleSpace, TooLargeError, refine
from skfem_dgms.gallery import lshape_mesh
from skfem_dgms.runtime import memory

from .. import plain
from ..cases import box, distorted, every_kind, shuffled


def space_on(fine, coarse, layers=1, **options):
    return MultiscaleSpace.corrected(DiffusionProblem(fine, **options), coarse, layers)


@every_kind
@pytest.mark.parametrize("offset", [0, 1e7])
def test_parents_are_found_in_any_numbering(kind, offset):
    coarse = distorted(kind, 3)
    coarse = replace(coarse, doflocs=12 * coarse.p + offset)
    fine = refine(coarse, 1)
    order = np.random.default_rng(0).permutation(fine.nelements)
    labels = space_on(type(fine)(fine.p, np.ascontiguousarray(fine.t[:, order])), coarse).labels
    assert (labels == order // 2 ** coarse.dim()).all()


@pytest.mark.parametrize("coarse", [MeshTri().refined(2), MeshTet().refined(1)])
def test_parents_after_adaptive_refinement(coarse):
    fine = coarse
    for _ in range(3):
        fine = fine.refined(fine.elements_satisfying(lambda x: x.sum(axis=0) < 0.9))
    centres = fine.p[:, fine.t].mean(axis=1)
    assert (space_on(fine, coarse).labels == coarse.element_finder()(*centres)).all()


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        (box("quad", 3), "not nested: fine cell .* crosses"),
        (box("quad", 2, 0.5), "not nested: fine cell .* outside"),
        (box("quad", 1, 2.0), "not nested: fine cells cover 25%"),
        (box("hex", 2), "3D"),
        (np.zeros(5, int), r"\(16,\)"),
        (np.linspace(0, 1, 16), "integer label"),
        (np.arange(16) - 1, "negative label"),
        (17, "Cannot form 17"),
        (0, "at least 1"),
        ("coarse.msh", "scikit-fem mesh"),
    ],
)
def test_bad_coarse_cells(coarse, message):
    with pytest.raises((ValueError, TypeError), match=message):
        space_on(box("quad", 4), coarse)


@pytest.mark.parametrize("layers", [0, 1.5, math.nan, [1, 2], "3"])
def test_bad_layers(layers):
    with pytest.raises((ValueError, TypeError), match="`layers`"):
        space_on(box("quad", 4), box("quad", 2), layers)


@pytest.mark.parametrize("count", [1, 2, 9, 50, 127, 128])
def test_the_number_of_cells_asked_for_is_formed(count):
    sizes = np.bincount(space_on(box("tri", 8), count).labels)
    assert len(sizes) == count
    assert 1 <= sizes.min() <= sizes.max() <= 1.2 * 128 / count + 2


@pytest.mark.parametrize("periodic", [(), (0, 1)])
def test_patches_and_their_submeshes(periodic):
    coarse, layers = box("tri", (5, 4)), 1 + np.arange(40) % 3
    space = space_on(refine(coarse, 1), coarse, layers, periodic=periodic)
    fine = space.problem.mesh
    for cell in range(0, 40, 4):
        patch = space.patch(cell)
        expected = plain.patch_cells(fine, space.labels, cell, layers[cell], periodic)
        assert patch.cells.tolist() == expected.tolist()
        assert len(patch.elements) == 4 * len(expected)
        assert (patch.mesh.p[:, patch.mesh.t] == fine.p[:, fine.t[:, patch.elements]]).all()
    with pytest.raises(ValueError, match="no coarse cell 40"):
        space.patch(40)


def test_the_papers_rule_follows_the_local_size():
    assert (space_on(lshape_mesh(16), lshape_mesh(8), None).layers == 6).all()
    graded = box("line", 4)
    graded.p[0] = 0, 1 / 16, 1 / 8, 1 / 2, 1
    assert space_on(shuffled(refine(graded, 2)), graded, None).layers.tolist() == [8, 8, 3, 2]


def test_a_basis_too_large_for_the_memory_is_refused(monkeypatch):
    problem = DiffusionProblem(box("quad", 64))
    monkeypatch.setattr(memory, "available", lambda: 1e8)
    with pytest.raises(TooLargeError, match=r"needs about 1\d\d MB.*100 MB is free.*fewer layers"):
        MultiscaleSpace.corrected(problem, box("quad", 16), math.inf)


def test_formed_cells_do_not_cross_a_periodic_boundary():
    assert space_on(box("quad", 32), 64, None, periodic=(0, 1)).layers.min() >= 5
