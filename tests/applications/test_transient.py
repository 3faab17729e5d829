"""Time steps against plain backward Euler steps with SciPy, and eigenpairs against dense ones."""

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import eigsh
from skfem import MeshQuad

from skfem_dgms import (
    ConvergenceError,
    DiffusionProblem,
    GridField,
    MultiscaleSpace,
    diffuse,
    eigenpairs,
    gallery,
    gauges,
    well_loads,
)
from skfem_dgms.solvers.system import FineSystem

from ..cases import box, distorted, rough
from ..joined_meshes import halves
from .plain_steps import plain_steps

KINDS = ["corrected", *(pytest.param(k, marks=pytest.mark.slow) for k in ("compressed", "sampled"))]
BOUNDARIES = {
    "dirichlet": {"dirichlet": "left"},
    "floating": {"dirichlet": []},
    "robin": {"dirichlet": [], "robin": {"right": 3.0}},
    "reaction": {"dirichlet": [], "reaction": lambda x: 1 + x[0]},
}


def error(history, expected):
    found = np.array([history.solution(step) for step in history.kept])
    return abs(found - expected[history.kept]).max() / abs(expected - expected[0]).max()


def rough_square(cells=10, contrast=1e6, **options):
    mesh = box("quad", cells)
    return DiffusionProblem(mesh, rough(mesh, contrast), **options)


def on_and_off(period):
    return lambda t: float(t % period < 0.501 * period)


@pytest.fixture(params=["direct", pytest.param("multigrid", marks=pytest.mark.slow)])
def route(request, monkeypatch):
    """Small problems would always be factored."""
    monkeypatch.setattr(FineSystem, "route", lambda *_, **__: request.param)
    return request.param


def test_short_steps_after_a_sudden_drop():
    field = gallery.channels((30, 20), contrast=1e6)
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
    b = problem.load(dirichlet={"left": 1.0})
    space = MultiscaleSpace.compressed(problem, field.partition(10), loads=b)
    expected = plain_steps(problem, np.ones(60), b)
    history = diffuse(space, 1.0, 60, b)
    assert history.unknowns < 30
    assert error(history, expected) < 1e-3
    assert error(diffuse(space, 1.0, 20, b), expected[:21]) < 1e-3
    assert error(diffuse(space, 1.0, 60, b, tol=None), expected) > 0.05


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("dt", "tol"), [(1e-6, 1e-3), (1e-2, 1e-6), (1e4, 1e-3)])
def test_a_well_that_starts_and_stops(boundary, dt, tol, route):
    problem = rough_square(**BOUNDARIES[boundary])
    well = well_loads(problem, [0.33, 0.61])
    data = {"schedule": on_and_off(30.37 * dt), "storage": rough(problem.mesh, 1e3, seed=1)}
    expected = plain_steps(problem, np.full(80, dt), well, **data)
    history = diffuse(problem, dt, 80, well, tol=tol, observe=well, reduced=True, **data)
    assert history.unknowns <= 40
    assert error(history, expected) < tol
    assert abs(history.observed - expected @ well).max() < tol * abs(expected).max()


@pytest.mark.parametrize("boundary", ["dirichlet", "floating"])
def test_a_problem_gives_the_fine_steps_of_any_lengths(boundary, route):
    problem = rough_square(**BOUNDARIES[boundary])
    lengths = np.concatenate([np.geomspace(1e-5, 1e-2, 12), np.full(8, 0.1), [1e-4, 1.0, 0.7]])
    by_cell = np.random.default_rng(0).normal(size=100)
    b = problem.load(1.0)
    expected = plain_steps(problem, lengths, b, np.cos, initial=np.repeat(by_cell, 4))
    for tol in None, 1e-3:
        history = diffuse(problem, lengths, 23, b, schedule=np.cos, initial=by_cell, tol=tol)
        assert history.unknowns == problem.N
        assert error(history, expected) < (tol if tol and route == "multigrid" else 1e-8)
    assert history.times[1:] == pytest.approx(np.cumsum(lengths))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_random_runs_meet_their_tolerance(seed, route):
    rng = np.random.default_rng(seed)
    kind, cells = [("line", 100), ("tri", 8), ("quad", 12), ("tet", 3), ("hex", 4)][seed % 5]
    mesh = distorted(kind, cells, seed)
    boundary = list(BOUNDARIES.values())[seed % 4]
    problem = DiffusionProblem(mesh, rough(mesh, 10 ** rng.uniform(0, 8), seed), **boundary)
    lengths = np.repeat(10 ** (rng.uniform(-7, 1) + rng.uniform(0, 2, 4)), 50)
    wells = well_loads(problem, rng.uniform(0.1, 0.9, (mesh.dim(), 2)))
    loads = np.column_stack([wells.toarray(), problem.load(lambda x: x[0])])
    total = lengths.sum()
    data = {
        "schedule": lambda t: [on_and_off(total / 3.3)(t), np.sin(1e4 * (t / total) ** 2), 1.0],
        "storage": rough(mesh, 1e4, seed + 1),
        "initial": rng.normal(size=problem.N) * (seed % 3 == 0),
    }
    expected = plain_steps(problem, lengths, loads, **data)
    tol = 10 ** rng.uniform(-6, -2)
    for reduced in True, False:
        history = diffuse(problem, lengths, 200, loads, tol=tol, reduced=reduced, **data)
        assert error(history, expected) < tol


def test_many_independent_wells_get_the_fine_steps():
    problem = rough_square()
    wells = well_loads(problem, np.random.default_rng(0).random((2, 12)))

    def schedule(t):
        return np.sin(np.arange(1, 13) * 7 * t)

    history = diffuse(problem, 0.1, 50, wells, schedule=schedule, reduced=True)
    assert history.unknowns == problem.N
    assert error(history, plain_steps(problem, np.full(50, 0.1), wells, schedule)) < 1e-8


@pytest.mark.parametrize("join", [True, False])
def test_joined_faces_and_separate_pieces(join):
    problem = DiffusionProblem(halves(MeshQuad, 6, 9), dirichlet=lambda x: x[0] == 0, join=join)
    wells = well_loads(problem, [[0.2, 0.8], [0.3, 0.6]])
    expected = plain_steps(problem, np.full(100, 0.01), wells, on_and_off(0.4037))
    history = diffuse(problem, 0.01, 100, wells, schedule=on_and_off(0.4037), reduced=True)
    assert history.unknowns < 50
    assert error(history, expected) < 1e-3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_level_and_the_units_change_nothing(kind, boundary):
    def run(level, unit, rate, tol):
        b = np.column_stack([level * at_one, unit * rate * problem.load(lambda x: x[0])])
        history = diffuse(space, 1e-2, 60, b, tol=tol, schedule=schedule, initial=level)
        return (history.solution(45) - level) / unit

    def schedule(t):
        return [1.0, np.sin(20 * t)]

    problem = rough_square(8, 1e3, **BOUNDARIES[boundary])
    space = getattr(MultiscaleSpace, kind)(problem, 4)
    at_one = problem.load(
        problem.reaction,
        dirichlet=1.0 * (boundary == "dirichlet"),
        robin=1.0 * (boundary == "robin"),
    )
    for tol in 1e-3, None:
        assert abs(run(3e7, 1e5, 0.0, tol)).max() < 1e-8
        plain = run(0.0, 1.0, 1.0, tol)
        assert run(3e7, 1e5, 1.0, tol) == pytest.approx(plain, abs=1e-5 * abs(plain).max())


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_unchecked_steps_are_the_galerkin_ones(boundary):
    problem = rough_square(8, 1e3, **BOUNDARIES[boundary])
    space = MultiscaleSpace.compressed(problem, 4)
    b = problem.load(1.0, dirichlet=2.0 * (boundary == "dirichlet"))
    lengths = np.repeat([0.01, 0.03], 4)
    u = start = 5 + np.random.default_rng(0).random(problem.N)
    P = space.prolongation.toarray()
    for dt, t in zip(lengths, np.cumsum(lengths), strict=True):
        M = problem.mass / dt
        u = P @ np.linalg.solve(P.T @ (problem.matrix + M) @ P, P.T @ (M @ u + (1 + t) * b))
    history = diffuse(
        space, lengths, 8, b, tol=None, schedule=lambda t: 1 + t, initial=start, observe=b
    )
    assert history.unknowns == space.N
    assert history.solution() == pytest.approx(u, rel=1e-7)
    assert history.observed[-1] == pytest.approx(b @ u, rel=1e-7)


def test_a_closed_domain_stores_all_that_it_is_given():
    problem = rough_square(dirichlet=[])
    well = well_loads(problem, [0.3, 0.6])
    history = diffuse(problem, 0.1, 99, well, storage=2.0, observe=problem.load(2.0), reduced=True)
    assert history.observed[:, 0] == pytest.approx(history.times, rel=1e-12)


def test_nothing_happens_without_a_load():
    problem = rough_square()
    history = diffuse(problem, 1.0, 50, observe=gauges(problem, [0.3, 0.3]), reduced=True)
    assert not history.observed.any()
    assert not history.solution().any()


def test_the_forms_of_an_initial_value():
    halves_of = {"low": lambda x: x[0] < 0.5, "high": lambda x: x[0] > 0.5}
    problem = DiffusionProblem(box("line", 4).with_subdomains(halves_of))
    expected = np.repeat([1.0, 2.0], 4)
    for given in [1, 1, 2, 2], expected, {"low": 1, "high": 2}, GridField(np.array([1.0, 2.0])):
        assert diffuse(problem, 1.0, 1, initial=given).solution(0) == pytest.approx(expected)
    with pytest.raises(ValueError, match="name every subdomain"):
        diffuse(problem, 1.0, 1, initial={"low": 1})


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"dt": [1, 2]}, ValueError, "one for each step"),
        ({"dt": [1, 0, 1]}, ValueError, r"dt\[1\] is 0"),
        ({"tol": 0}, ValueError, "above zero"),
        ({"tol": 1e-15}, ConvergenceError, "rounding"),
        ({"tol": None, "reduced": True}, ValueError, "need a tolerance"),
        ({"initial": np.ones(3)}, ValueError, "a value for each cell"),
        ({"initial": np.nan}, ValueError, "not finite"),
        ({"schedule": lambda t: [1, 2]}, ValueError, "At t = 1"),
        ({"space": None}, TypeError, "Expected a MultiscaleSpace"),
    ],
)
def test_bad_arguments(options, kind, message):
    with pytest.raises(kind, match=message):
        diffuse(**{"space": DiffusionProblem(box("line", 4)), "dt": 1, "steps": 3} | options)


def test_progress_is_shown_on_request(capsys):
    problem = rough_square()
    for progress in True, False:
        for reduced in True, False:
            diffuse(problem, 1.0, 50, problem.load(1.0), reduced=reduced, progress=progress)
            assert ("time steps" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    "options",
    [*BOUNDARIES.values(), {"dirichlet": [], "reaction": 1e5}, {"reaction": 1e5}],
    ids=[*BOUNDARIES, "closed with a strong reaction", "strong reaction"],
)
def test_eigenpairs_of_problems_and_spaces(options, route):
    problem = rough_square(8, 1e4, **options)
    K = problem.matrix.toarray()
    M = 2 * problem.mass.toarray()
    exact = 1 / scipy.linalg.eigvalsh(M, K + M)[:-5:-1] - 1
    space = MultiscaleSpace.sampled(problem, 4, 8)
    for solver in [problem, space] if route == "direct" else [problem]:
        values, vectors = eigenpairs(solver, 4, tol=1e-8, storage=2.0)
        assert values == pytest.approx(exact, rel=1e-8, abs=1e-9)
        assert vectors.T @ M @ vectors == pytest.approx(np.eye(4), abs=1e-8)
        assert vectors.T @ K @ vectors == pytest.approx(np.diag(exact), abs=1e-7 * exact[-1])
    assert (eigenpairs(space, 4, tol=None, storage=2.0)[0] >= exact * (1 - 1e-10) - 1e-9).all()


def test_all_eigenvalues_of_a_small_problem():
    problem = DiffusionProblem(box("line", 6), dirichlet=[])
    exact = scipy.linalg.eigvalsh(problem.matrix.toarray(), problem.mass.toarray())
    assert eigenpairs(problem, 12)[0] == pytest.approx(exact, rel=1e-6, abs=1e-9)
    with pytest.raises(ValueError, match="only 12 functions"):
        eigenpairs(problem, 13)


@pytest.mark.slow
def test_eigenvalues_in_3d(route):
    field = gallery.channels((10, 8, 6), contrast=1e5)
    problem = DiffusionProblem(field.mesh(), field, dirichlet="left")
    exact = eigsh(problem.matrix, 5, problem.mass, sigma=0, v0=np.ones(problem.N))[0]
    assert eigenpairs(problem, 5)[0] == pytest.approx(exact, rel=1e-6, abs=0)
