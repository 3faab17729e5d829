"""`solve`, `estimate` and `adaptive` keep their promises."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg

from skfem_dgms import (
    ConvergenceError,
    DiffusionProblem,
    GridField,
    MultiscaleSpace,
    TooLargeError,
    read_mesh,
    refine,
)
from skfem_dgms.gallery import channels
from skfem_dgms.space import coarse_solver

from ..cases import KINDS, dipole, distorted, relative_error, rough, rough_problem


@settings(max_examples=40)
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from(["corrected", "compressed"]),
    st.sampled_from(["left", []]),
    st.integers(1, 3),
    st.integers(1, 20),
    st.integers(0, 9999),
)
@pytest.mark.slow
def test_solve_meets_its_tolerance_in_any_space(kind, name, dirichlet, layers, count, seed):
    mesh = distorted(kind, {"line": 60, "tet": 3, "hex": 4}.get(kind, 12), seed)
    problem = DiffusionProblem(mesh, rough(mesh, 1e6, seed), dirichlet=dirichlet)
    space = getattr(MultiscaleSpace, name)(problem, count, layers)
    b = problem.load(dipole(problem), dirichlet=(lambda x: np.sin(40 * x[-1])) if dirichlet else 0)
    u = problem.solve(b)
    for tol in 0.3, 1e-3, 1e-6:
        two_level = problem.system.iterate(space.core.solver.iteration, b, tol).within(tol)
        assert relative_error(problem, two_level, u) <= tol
        assert relative_error(problem, space.solve(b, tol), u) <= tol
    v = space.galerkin(b)
    noise = 1e-7 * problem.gradient_norm(u)
    estimate = np.linalg.norm(space.estimate(v, b))
    assert estimate == pytest.approx(problem.energy_norm(u - v), rel=0.15, abs=noise)


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.parametrize("coarse", ["blocks", 1, 7])
def test_a_domain_in_many_pieces(name, coarse):
    values = channels((24, 20)).values * (np.random.default_rng(1).random((24, 20)) < 0.55)
    field = GridField(values)
    problem = DiffusionProblem(field.mesh(), field, dirichlet="left")
    null = problem.system.null
    assert null.count > 20
    space = getattr(MultiscaleSpace, name)(
        problem, field.partition(5) if coarse == "blocks" else coarse, 2
    )
    source = np.cos(np.arange(len(null.piece)))
    means = np.bincount(null.piece + 1, source) / np.bincount(null.piece + 1)
    source -= np.where(null.piece < 0, 0, means[null.piece + 1])
    b = problem.load(source)
    u = space.solve(b, 1e-6)
    assert relative_error(problem, u, problem.solve(b)) < 1e-6
    assert abs(null.means @ u).max() < 1e-9
    assert problem.outflow(space.flux(space.galerkin(b), source)) == pytest.approx(
        source, abs=1e-10
    )
    with pytest.raises(ValueError, match="does not balance"):
        space.solve(problem.load(1.0))


@pytest.mark.parametrize(
    ("layers", "calls", "loads", "fine"),
    [(3, 2, 1, False), (3, 30, 1, True), (3, 1, 60, True), (1, 1, 1, True)],
)
@pytest.mark.slow
def test_the_fine_solver_is_set_up_for_much_work_or_a_poor_space(layers, calls, loads, fine):
    field = channels((64, 48))
    problem = DiffusionProblem(field.mesh(), field, dirichlet="left")
    space = MultiscaleSpace.compressed(problem, field.partition(8), layers)
    b = np.column_stack([problem.load(dipole(problem))] * loads)
    found = [space.solve(b, 1e-8) for _ in range(calls)]
    assert any(map(problem.system.is_set_up, ["direct", "multigrid"])) == fine
    u = problem.solve(b)
    assert max(relative_error(problem, v, u) for v in found) < 1e-8


def test_a_factor_that_the_problem_has_already_is_used():
    field = channels((64, 48))
    problem = DiffusionProblem(field.mesh(), field, dirichlet="left")
    space = MultiscaleSpace.compressed(problem, field.partition(8))
    b = problem.load(dipole(problem))
    before = space.solve(b, 0.1)
    u = problem.solve(b, method="direct")
    assert (
        relative_error(problem, space.solve(b, 0.1), u) < 1e-8 < relative_error(problem, before, u)
    )


@pytest.mark.slow
def test_without_room_for_the_fine_solver_a_poor_space_iterates_alone(monkeypatch):
    problem, coarse = rough_problem()
    b = problem.load(dipole(problem))
    u = problem.with_coefficient(problem.coefficient).solve(b)

    def refuse(*_):
        raise TooLargeError

    monkeypatch.setattr(type(problem.system), "iteration", refuse)
    space = MultiscaleSpace.compressed(problem, coarse, 1)
    assert relative_error(problem, space.solve(np.column_stack([b] * 60), 1e-6)[:, 0], u) < 1e-6


def test_degenerate_loads_and_impossible_tolerances():
    problem, coarse = rough_problem()
    space, b = MultiscaleSpace.compressed(problem, coarse), problem.load(1.0)
    assert not space.solve(0 * b).any()
    assert space.solve(problem.load(dirichlet=3.0)) == pytest.approx(3)
    assert relative_error(problem, 1e200 * space.solve(1e-200 * b), problem.solve(b)) < 1e-3
    with pytest.raises(ConvergenceError, match="rounding holds the error"):
        space.solve(b, 1e-17)
    with pytest.raises(ConvergenceError, match="rounding"):
        MultiscaleSpace.adaptive(problem, coarse, b, tol=1e-15)
    with pytest.raises(ValueError, match="above zero"):
        space.solve(b, 0)


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.parametrize("dirichlet", [None, []])
def test_the_preconditioner_is_symmetric_and_definite(name, dirichlet):
    problem, coarse = rough_problem(cells=3, dirichlet=dirichlet)
    M = getattr(MultiscaleSpace, name)(problem, coarse, 2).aspreconditioner()
    dense = M @ np.eye(problem.N)
    assert abs(dense - dense.T).max() < 1e-8 * abs(dense).max()
    assert np.linalg.eigvalsh(dense)[0] > 0
    b = problem.load(dipole(problem))
    u, info = cg(problem.matrix, b, M=M, rtol=1e-9, maxiter=20)
    assert info == 0
    assert relative_error(problem, u, problem.solve(b)) < 1e-7


def test_plain_indicators_follow_their_formula():
    problem, coarse = rough_problem()
    space, b = MultiscaleSpace.compressed(problem, coarse, 2), problem.load(1.0)
    r, own = b - problem.matrix @ space.galerkin(b), np.repeat(space.labels == 5, 4)
    expected = r[own] @ np.linalg.solve(problem.matrix[own][:, own].toarray(), r[own])
    assert space.estimate(space.galerkin(b), b, sharpen=False)[5] ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("share", [0, 1e-5])
@pytest.mark.slow
def test_the_coarse_iteration_equals_the_coarse_factor(share, monkeypatch, caplog):
    problem, coarse = rough_problem(cells=6)
    b = problem.load(1.0)
    expected = MultiscaleSpace.compressed(problem, coarse).galerkin(b)
    monkeypatch.setattr(coarse_solver, "FACTOR_SHARE", share)
    monkeypatch.setattr(coarse_solver.memory, "available", lambda: 1e10)
    caplog.set_level("INFO", "skfem_dgms")
    space = MultiscaleSpace.compressed(problem, coarse)
    assert relative_error(problem, space.galerkin(b), expected) < 1e-9
    assert relative_error(problem, space.solve(b, 1e-7), problem.solve(b)) < 1e-7
    assert "iterating" in caplog.text


@pytest.mark.slow
def test_adaptive_grows_only_some_patches_and_never_solves_the_fine_problem():
    field = channels((80, 60))
    problem = DiffusionProblem(field.mesh(), field, dirichlet=[])
    b = problem.load(dipole(problem))
    space = MultiscaleSpace.adaptive(problem, field.partition(6), b, tol=1e-5)
    assert not any(map(problem.system.is_set_up, ["direct", "multigrid"]))
    assert space.layers.min() == 3 < space.layers.max()
    assert 3e-6 < relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-5


def test_spe10_layer_64(spe10):
    problem, coarse, loads = spe10
    fine, space = problem.solve(loads), MultiscaleSpace.compressed(problem, coarse, loads=loads)
    assert space.N <= 40 * 132
    assert relative_error(problem, space.galerkin(loads), fine) < 2e-3
    other = problem.load(np.roll(dipole(problem), 1234))
    assert relative_error(problem, space.galerkin(other), problem.solve(other)) > 0.05
    for tol in 1e-3, 1e-8:
        assert relative_error(problem, space.solve(other, tol), problem.solve(other)) < tol
    adapted = MultiscaleSpace.adaptive(problem, coarse, loads, tol=1e-3)
    assert relative_error(problem, adapted.galerkin(loads), fine) < 1e-3
    assert adapted.N < space.N


@pytest.mark.parametrize("number", range(12))
def test_real_meshes_with_nested_and_formed_cells(data, number):
    entries = [
        e for e in json.loads((data / "index.json").read_text()) if e["file"].endswith(".msh")
    ]
    coarse = read_mesh(data / entries[number]["file"])
    if coarse.dim() == 3 and coarse.nelements > 1000:  # a part of it keeps the suite quick
        coarse = coarse.restrict(lambda x: (x[0] < 0.7) & (x[1] < 0.5))
    fine = refine(coarse, 2 if coarse.nelements * coarse.dim() < 190 else 1)
    problem = DiffusionProblem(fine, rough(fine), dirichlet=next(iter(fine.boundaries)))
    b = problem.load(1.0)
    for cells in coarse, fine.nelements // 40:
        u = MultiscaleSpace.compressed(problem, cells, 2).solve(b, 1e-4)
        assert relative_error(problem, u, problem.solve(b)) < 1e-4


@pytest.mark.slow
def test_adaptive_copes_with_correctors_that_decay_slowly():
    coarse = distorted("quad", 12)
    problem = DiffusionProblem(refine(coarse, 2), [1.0, 1e-5])
    b = problem.load(dipole(problem))
    space = MultiscaleSpace.adaptive(problem, coarse, b, tol=1e-7)
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-7
