"""Spaces for a changed coefficient."""

import numpy as np
import pytest

from skfem_dgms import DiffusionProblem, MultiscaleSpace
from skfem_dgms.space import build

from .. import plain
from ..cases import dipole, relative_error, rough_problem


def changed(problem, cells, factor):
    values = problem.coefficient.copy()
    values[cells] *= factor
    return values


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.parametrize("budget", [0, 2**27])
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_updates_equal_a_fresh_space(name, budget, dirichlet, monkeypatch):
    monkeypatch.setattr(build, "TRACE_BUDGET", budget)
    problem, coarse = rough_problem("tri", 5, dirichlet=dirichlet)
    b = problem.load(dipole(problem))
    options = {"loads": b} if name == "compressed" else {}
    space = first = getattr(MultiscaleSpace, name)(problem, coarse, 2, **options)
    before = first.galerkin(b)
    mesh = problem.mesh
    members = [plain.patch_cells(mesh, space.labels, cell, 2) for cell in range(50)]

    def holding(cells):
        return [patch for patch in range(50) if np.isin(members[patch], cells).any()]

    for cells, factor in (slice(0, 16), 1e3), (slice(400, 402), 1e-4), (slice(0, 0), 1):
        space = space.updated(changed(space.problem, cells, factor))
        # The patches that feel the change hold a changed fine cell or a neighbour of one.
        felt = np.isin(mesh.f2t, np.arange(mesh.nelements)[cells]).any(axis=0)
        near = np.setdiff1d(mesh.f2t[:, felt], -1)
        patches = holding(space.labels[np.union1d(near, np.arange(mesh.nelements)[cells])])
        if not budget:  # without kept traces, every patch that meets them is solved again
            patches = holding([cell for patch in patches for cell in members[patch]])
        assert space.patches_solved == len(patches) < 50
    again = DiffusionProblem(problem.mesh, space.problem.coefficient, dirichlet=dirichlet)
    fresh = getattr(MultiscaleSpace, name)(again, coarse, 2, **options)
    assert space.N == fresh.N
    assert relative_error(again, space.galerkin(b), fresh.galerkin(b)) < 1e-9
    assert (first.galerkin(b) == before).all()


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.slow
def test_a_tolerance_skips_patches_and_remembers_them(name):
    problem, coarse = rough_problem(cells=7)
    space, b = getattr(MultiscaleSpace, name)(problem, coarse, 3), problem.load(1.0)
    values = 1.002 * changed(problem, slice(384, 400), 1.5)
    lazy, exact = space.updated(values, tol=0.03), space.updated(values)
    assert 0 < lazy.patches_solved < exact.patches_solved == 49
    new, P = lazy.problem, lazy.prolongation
    assert abs(lazy.matrix - P.T @ new.matrix @ P).max() < 1e-10 * lazy.matrix.max()
    errors = [relative_error(new, s.galerkin(b), new.solve(b)) for s in (lazy, exact)]
    assert errors[0] < errors[1] + 0.03
    assert relative_error(new, lazy.solve(b, 1e-6), new.solve(b)) < 1e-6
    assert relative_error(new, lazy.updated(values).galerkin(b), exact.galerkin(b)) < 1e-9


def test_a_corner_of_spe10(spe10):
    problem, coarse, loads = spe10
    space = MultiscaleSpace.compressed(problem, coarse)
    new = space.updated(changed(problem, space.labels == 0, 30))
    fresh = MultiscaleSpace.compressed(new.problem, coarse)
    assert new.patches_solved == 15
    b = loads[:, 0]
    assert relative_error(new.problem, new.galerkin(b), fresh.galerkin(b)) < 1e-9
    assert np.array_equal(new.counts, fresh.counts)


def test_new_dirichlet_loads_follow_a_change_at_the_boundary(caplog):
    problem, coarse = rough_problem(cells=6, dirichlet=["left", "right"])
    data = {"dirichlet": {"left": 1.0}}
    space = MultiscaleSpace.compressed(problem, coarse, 2, loads=problem.load(**data))
    values = changed(problem, slice(0, 16), 1e-3)
    new = DiffusionProblem(problem.mesh, values, dirichlet=["left", "right"])
    b = new.load(**data)
    for loads in b, [b, new.load(dipole(new))]:
        fresh = MultiscaleSpace.compressed(new, coarse, 2, loads=loads)
        found = space.updated(values, loads=loads).galerkin(b)
        assert relative_error(new, found, fresh.galerkin(b)) < 1e-9
    assert not caplog.text
    space.updated(values)
    assert "as `loads`" in caplog.text
