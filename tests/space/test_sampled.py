"""The sampled space, against the ideal method and the fine solution."""

import math
import pickle

import numpy as np
import pytest

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace
from skfem_dgms.gallery import channels
from skfem_dgms.space import pieces, solving
from skfem_dgms.space.elementwise import compress_vectors
from skfem_dgms.space.galerkin import Galerkin
from skfem_dgms.space.split import SplitSystem

from ..cases import dipole, distorted, every_kind, relative_error, rough, rough_problem


@pytest.fixture(scope="module")
def layer():
    field = channels((48, 40))
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
    return problem, field.partition(8), MultiscaleSpace.sampled(problem, field.partition(8))


def smooth(problem):
    return problem.load(lambda x: 1 + np.cos(x[0] / 15) * np.sin(x[1] / 12))


@pytest.mark.parametrize("dirichlet", [None, "left", []])
@pytest.mark.parametrize("kind", ["line", "tri", "quad"])
def test_enough_samples_give_the_compressed_ideal_method(kind, dirichlet):
    cells = {"line": 5, "tri": (2, 1), "quad": 2}[kind]
    problem, coarse = rough_problem(kind, cells, 3, 100, dirichlet=dirichlet)
    b = problem.system.null.projected(problem.load(lambda x: np.exp(x[0]) * np.cos(5 * x[-1])))
    ideal = MultiscaleSpace.compressed(problem, coarse, math.inf, cutoff=1e-9)
    space = MultiscaleSpace.sampled(problem, coarse, 30, cutoff=1e-9)
    assert space.counts.tolist() == ideal.counts.tolist()
    assert relative_error(problem, space.galerkin(b), ideal.galerkin(b)) < 1e-7
    assert relative_error(problem, ideal.galerkin(b), problem.solve(b)) > 1e-4


@every_kind
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_every_member_on_formed_cells(kind, dirichlet, tmp_path):
    mesh = distorted(kind, {"line": 80, "tet": 4, "hex": 6}.get(kind, 16))
    problem = DiffusionProblem(mesh, rough(mesh, 1e5), dirichlet=dirichlet)
    source = dipole(problem)
    b = problem.load(source)
    space = MultiscaleSpace.sampled(problem, 5, 11, loads=b)
    assert space.samples == 11
    assert space.counts.max() <= mesh.dim() + 1 + 11 + 1
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-3
    P = space.prolongation
    assert abs(space.matrix - P.T @ problem.matrix @ P).max() < 1e-8

    source = np.roll(source * problem.volumes, 3) / problem.volumes
    b = problem.load(source)
    u, v = problem.solve(b), space.galerkin(b)
    assert relative_error(problem, space.solve(b, 1e-7), u) < 1e-7
    estimate = np.linalg.norm(space.estimate(v, b))
    assert estimate == pytest.approx(problem.energy_norm(u - v), rel=0.15)
    rates = source * problem.volumes
    assert abs(np.bincount(space.labels, problem.outflow(problem.flux(v)) - rates)).max() < 1e-8
    assert problem.outflow(space.flux(v, source)) == pytest.approx(rates, abs=1e-9)
    assert len(space.patch(1).cells) == 5

    space.save(tmp_path / "space")
    for copy in MultiscaleSpace.load(tmp_path / "space"), pickle.loads(pickle.dumps(space)):
        assert repr(copy) == repr(space)
        assert relative_error(problem, copy.galerkin(b), v) < 1e-9


def test_the_default_stops_by_itself_and_reports_what_fresh_samples_show(layer):
    problem, coarse, space = layer
    b = smooth(problem)
    assert space.samples <= 56
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-3
    noise = space.coarse_part(np.random.default_rng(5).normal(size=(problem.N, 12)))
    fresh = problem.mass @ noise
    exact = problem.solve(fresh)
    for tried in space, MultiscaleSpace.sampled(problem, coarse, 16):
        errors = problem.energy_norm(tried.galerkin(fresh) - exact) / problem.energy_norm(exact)
        assert 0.15 < np.sqrt(np.mean(errors**2)) / tried.sample_error < 1.2
        assert f"{tried.sample_error:.1e}" in repr(tried)


@pytest.mark.slow
def test_the_seed_decides_the_space_whatever_was_solved_before(layer):
    problem, coarse, space = layer
    for method in "direct", "multigrid":
        problem.solve(smooth(problem), 1e-2, method=method)
    again = MultiscaleSpace.sampled(problem, coarse, workers=1)
    assert abs(again.prolongation - space.prolongation).max() < 1e-6 * abs(space.prolongation).max()
    b = problem.load(dipole(problem))
    other = MultiscaleSpace.sampled(problem, coarse, seed=1)
    assert relative_error(problem, other.galerkin(b), space.galerkin(b)) > 1e-3


def test_updates_equal_a_fresh_space_or_keep_the_error(layer):
    problem, coarse, space = layer
    values = np.where(space.labels == 7, 30.0, 1.0) * problem.coefficient
    new = problem.with_coefficient(values)
    b = smooth(new)
    u = new.solve(b)
    fresh = MultiscaleSpace.sampled(new, coarse)
    assert relative_error(new, space.updated(values).galerkin(b), fresh.galerkin(b)) < 1e-9

    values[::7] *= np.where(space.labels[::7] == 20, 100, 1)
    mended = space.updated(values, tol=3e-3)
    new, b = mended.problem, smooth(mended.problem)
    u = new.solve(b)
    assert mended.sample_error <= space.sample_error + 3e-3
    assert relative_error(new, mended.galerkin(b), u) < 4e-3
    assert (mended.counts - space.counts)[20] > np.median(mended.counts - space.counts)
    barely = space.updated(1.0001 * problem.coefficient, tol=3e-3)
    assert (barely.N, barely.samples) == (space.N, space.samples + 8)


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e70])
def test_single_precision_keeps_accuracy_and_conservation(layer, unit, monkeypatch, tmp_path):
    problem, coarse, double = layer
    problem = problem.with_coefficient(unit * problem.coefficient)
    monkeypatch.setattr(pieces, "SINGLE_FROM", 0)
    space = MultiscaleSpace.sampled(problem, coarse)
    if unit < 1e30:  # beyond that, single precision lacks the range
        assert space.core.basis.nbytes < 0.7 * double.core.basis.nbytes
    b = smooth(problem)
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-3
    surplus = problem.outflow(problem.flux(space.galerkin(problem.load(1.0)))) - problem.volumes
    assert abs(np.bincount(space.labels, surplus)).max() < 1e-6
    space.save(tmp_path / "space")
    assert (MultiscaleSpace.load(tmp_path / "space").prolongation != space.prolongation).nnz == 0


@pytest.mark.parametrize("dirichlet", ["left", []])
@pytest.mark.slow
def test_large_cells_need_no_matrix_and_no_factor(dirichlet, monkeypatch):
    field = channels((12, 12, 6))
    problem = DiffusionProblem(field.mesh(), field, dirichlet=dirichlet)
    monkeypatch.setattr(type(problem.system), "route", lambda *_, **__: "multigrid")
    monkeypatch.setattr(solving, "_FEW_ENTRIES", 0)
    space = MultiscaleSpace.sampled(problem, field.partition(6), 8)
    source = dipole(problem)
    b = problem.load(source)
    v, w = space.galerkin(b), space.solve(b, 1e-2)
    sharp = space.estimate(v, b)
    plain = space.estimate(v, b, sharpen=False)
    M = space.aspreconditioner()
    x, y = np.random.default_rng(0).normal(size=(2, problem.N))
    assert x @ (M @ y) == pytest.approx(y @ (M @ x), rel=1e-4)
    assert "matrix" not in vars(problem.system.operator)

    u = problem.solve(b, method="direct")
    assert relative_error(problem, w, u) < 1e-2
    assert relative_error(problem, space.solve(b, 1e-7, x0=w), u) < 1e-7
    surplus = problem.outflow(problem.flux(w)) - source * problem.volumes
    assert abs(np.bincount(space.labels, surplus)).max() < 1e-9
    assert np.linalg.norm(sharp) == pytest.approx(problem.energy_norm(u - v), rel=0.1)
    assert sharp.argmax() == plain.argmax()
    own = np.repeat(space.labels == 1, 8)
    r = (b - problem.matrix @ v)[own]
    assert plain[1] ** 2 == pytest.approx(
        r @ np.linalg.solve(problem.matrix[own][:, own].toarray(), r)
    )


def test_a_domain_in_many_pieces_with_a_level():
    active = np.random.default_rng(1).random((24, 20)) < 0.62
    active[:, 9] = True  # a path from side to side, without which nothing would flow
    field = GridField(channels((24, 20)).values * active)
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
    null = problem.system.null
    assert null.count > 2
    drop = problem.load(dirichlet={"left": 301.0, "right": 300.0})
    loads = np.column_stack([drop, null.projected(problem.load(lambda x: x[0]))])
    space = MultiscaleSpace.sampled(problem, field.partition(6), loads=loads)
    assert relative_error(problem, space.galerkin(loads), problem.solve(loads)) < 1e-3


def test_vectors_join_a_basis_for_another_system(layer):
    problem, _, space = layer
    split = SplitSystem(problem.system.shifted(np.full(1920, 10.0)), space.core.split.partition)
    b = problem.load(dipole(problem))
    u = split.system.solve(b)
    old = space.core.elementwise.basis
    basis = compress_vectors(split, u[:, None] / np.sqrt(u @ b), 1e-8, 1, onto=old)
    galerkin = Galerkin(split, basis)
    kept = old.prolong(np.random.default_rng(0).normal(size=old.size))
    assert basis.size <= old.size + space.ncells
    assert relative_error(problem, galerkin.solution(b), u) < 1e-6
    assert relative_error(problem, galerkin(split.system.operator.apply(kept)), kept) < 1e-8


@pytest.mark.parametrize(
    "options", [{"samples": 0}, {"samples": 2.5}, {"seed": -1}, {"seed": None}, {"cutoff": -1}]
)
def test_bad_settings(layer, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        MultiscaleSpace.sampled(*layer[:2], **options)
