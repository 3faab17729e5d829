"""Coarse cells are formed where pymetis is not installed."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem import MeshTri

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace
from skfem_dgms.coarse.splitting import split_labels
from skfem_dgms.mesh.faces import components, graph


def split(mesh, count):
    """Return the groups' sizes, the facets between groups, and the number of connected pieces."""
    pairs = mesh.f2t[:, mesh.f2t[1] >= 0]
    labels = split_labels(graph(pairs, mesh.nelements), count)
    inside = labels[pairs[0]] == labels[pairs[1]]
    pieces = components(pairs[:, inside], mesh.nelements).max() + 1
    return np.bincount(labels), (~inside).sum(), pieces


@pytest.mark.parametrize(
    ("shape", "count", "straight"), [((48, 32), 24, 5 * 32 + 3 * 48), ((12, 12, 12), 27, 6 * 144)]
)
def test_groups_are_nearly_as_compact_as_squares_and_cubes(shape, count, straight):
    sizes, severed, pieces = split(GridField(np.ones(shape)).mesh(), count)
    assert len(sizes) == pieces == count
    assert abs(sizes / sizes.mean() - 1).max() < 0.1
    assert severed < 1.5 * straight  # halving does not find thirds


def test_groups_are_connected_around_holes():
    values = np.ones((40, 40))
    values[5:35, 10:14] = values[:30, 25:28] = 0
    sizes, _, pieces = split(GridField(values).mesh(), 13)
    assert len(sizes) == pieces == 13
    assert sizes.max() < 2 * sizes.min()


@settings(max_examples=25)
@given(st.integers(2, 30), st.integers(0, 60), st.floats(0, 1), st.integers(0, 999))
def test_any_graph_gives_the_groups_asked_for(n, edges, share, seed):
    pairs = np.random.default_rng(seed).integers(n, size=(2, edges))
    count = max(1, round(share * n))
    assert set(split_labels(graph(pairs, n), count)) == set(range(count))


def test_a_space_is_built(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    problem = DiffusionProblem(MeshTri().refined(4))
    space = MultiscaleSpace.compressed(problem, 7)
    b = problem.load(1.0)
    fine = problem.solve(b)
    assert space.ncells == 7
    assert problem.energy_norm(space.solve(b) - fine) < 1e-3 * problem.energy_norm(fine)
