"""The shared elimination gives the correctors of the plain per-patch solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_dgms import DiffusionProblem, MultiscaleSpace, refine
from skfem_dgms.correctors import tile

from .. import plain
from ..cases import DIMENSIONS, KINDS, box, distorted, every_kind, rotated_tensor, rough, shuffled


def check(problem, coarse, layers, periodic=(), **options):
    space = MultiscaleSpace.corrected(problem, coarse, layers, **options)
    if isinstance(coarse, int | np.ndarray):
        shapes = plain.linear_shapes(problem, space.labels)
    else:
        shapes = plain.nodal_shapes(problem, coarse, space.labels)
    expected = plain.corrected_basis(problem, space.labels, shapes, layers, periodic)
    difference = abs(space.prolongation.toarray() - expected).max(axis=0)
    assert (difference / abs(expected).max(axis=0)).max() < 1e-9
    A = expected.T @ (problem.matrix @ expected)
    scale = np.sqrt(A.diagonal()) + 1e-4 * problem.matrix.diagonal().max() ** 0.5
    assert abs((space.matrix.toarray() - A) / scale / scale[:, None]).max() < 1e-6
    return space


@every_kind
@pytest.mark.parametrize("times", [0, 1, 2])
def test_distorted_cells_with_a_rotated_tensor(kind, times):
    dim = DIMENSIONS[kind]
    coarse = distorted(kind, {"tet": (2, 1, 1), "hex": (3, 2, 1)}.get(kind, 4))
    fine = refine(coarse, times)
    A = rotated_tensor(dim)[:, :, None] * rough(fine)
    check(DiffusionProblem(fine, A, dirichlet="left"), coarse, 2)


def holed():
    mesh = box("quad", 6)
    return mesh.remove_elements(np.array([7, 14, 15, 35]))


@pytest.mark.parametrize(
    "coarse",
    [box("quad", (7, 3)), box("quad", (3, 5), (100.0, 1.0)), holed(), shuffled(box("tri", 3))],
    ids=["oblong", "stretched", "holes", "shuffled"],
)
@pytest.mark.parametrize(("times", "layers"), [(1, 3), (2, 2), (2, math.inf)])
def test_awkward_grids(coarse, times, layers):
    fine = shuffled(refine(coarse, times))
    check(DiffusionProblem(fine, rough(fine, 1e6)), coarse, layers)


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.slow
def test_tiles_and_batches_change_nothing(workers, monkeypatch):
    monkeypatch.setattr(tile, "FRONT_BUDGET", 1e6)
    fine = box("quad", 24)
    check(DiffusionProblem(fine, rough(fine)), box("quad", 6), 3, workers=workers)


@pytest.mark.parametrize("cells", [(1, 3), (2, 2), (5, 3)])
@pytest.mark.parametrize("times", [1, 2])
def test_patches_wrap_around(cells, times):
    coarse = box("quad", cells)
    fine = refine(coarse, times)
    check(DiffusionProblem(fine, rough(fine), periodic=(0, 1)), coarse, 2, (0, 1))


@settings(max_examples=40)
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from(["formed", "scattered", "blocks"]),
    st.sampled_from([None, "left", []]),
    st.integers(2, 14),
    st.integers(0, 9999),
)
@pytest.mark.slow
def test_random_meshes_partitions_and_coefficients(kind, partition, dirichlet, count, seed):
    rng, dim = np.random.default_rng(seed), DIMENSIONS[kind]
    mesh = distorted(kind, {"line": 40, "tet": 2, "hex": 4}.get(kind, 8), seed)
    mesh = replace(mesh, doflocs=mesh.p ** rng.uniform(1, 1.3) * rng.uniform(0.3, 3, (dim, 1)))
    A = rotated_tensor(dim, seed)[:, :, None] * rough(mesh, 10 ** rng.uniform(0, 4), seed)
    coarse = count
    if partition == "scattered":  # with gaps, and in several pieces
        coarse = 3 * rng.integers(0, count, mesh.nelements)
    elif partition == "blocks":  # with a cell of one element
        coarse = 1 + np.arange(mesh.nelements) * count // mesh.nelements
        coarse[rng.integers(mesh.nelements)] = 0
    layers = rng.integers(1, 4, count if partition == "formed" else len(np.unique(coarse)))
    check(DiffusionProblem(mesh, A, dirichlet=dirichlet), coarse, layers)
