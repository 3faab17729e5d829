"""Both fine solvers keep their tolerance, at any pressure level and in any unit."""

import json
import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from skfem_dgms import (
    ConvergenceError,
    DiffusionProblem,
    GridField,
    MultiscaleSpace,
    TooLargeError,
    effective_permeability,
    read_mesh,
    read_model,
    refine,
)
from skfem_dgms.linalg import multigrid
from skfem_dgms.runtime import memory
from skfem_dgms.solvers import conservation

from ..cases import (
    DIMENSIONS,
    box,
    dipole,
    distorted,
    every_kind,
    relative_error,
    rotated_tensor,
    rough,
    spe10_layer,
)

CELLS = {"line": 400, "tri": 16, "quad": 20, "tet": 4, "hex": 6}


def steps(problem, b, tol=1e-6):
    system = problem.system
    return system.iterate(system.iteration("multigrid"), b, tol).steps


@every_kind
@pytest.mark.parametrize("make", [box, distorted])
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_multigrid_meets_its_tolerance(kind, make, dirichlet):
    mesh = make(kind, CELLS[kind])
    values = rough(mesh, 1e6)
    tensor = rotated_tensor(mesh.dim())[..., None] * values
    problem = DiffusionProblem(mesh, values if make is box else tensor, dirichlet=dirichlet)
    rng = np.random.default_rng(0)
    b = problem.load(dipole(problem))[:, None] * rng.normal(size=11)
    b[:, 0] = 0
    b[:, 1] = problem.load(1.0, neumann={"right": -1.0})
    exact = problem.solve(b, method="direct")
    for tol in 1e-1, 1e-3, 1e-6:
        u = problem.solve(b, tol, method="multigrid")
        assert not u[:, 0].any()
        assert relative_error(problem, u[:, 1:], exact[:, 1:]) <= tol


@every_kind
def test_multigrid_on_periodic_domains_and_from_a_guess(kind):
    mesh = box(kind, CELLS[kind])
    problem = DiffusionProblem(mesh, rough(mesh), periodic=range(DIMENSIONS[kind]))
    b = problem.load(dipole(problem))
    exact = problem.solve(b, method="direct")
    assert relative_error(problem, problem.solve(b, method="multigrid"), exact) < 1e-9
    again = pickle.loads(pickle.dumps(problem))
    assert (
        relative_error(problem, again.solve(b, 0.1, method="multigrid", x0=exact + 7), exact) < 1e-9
    )


def test_the_cycle_is_symmetric_and_definite_on_several_threads(monkeypatch):
    monkeypatch.setattr(multigrid, "_GRAIN", 100)
    monkeypatch.setattr(multigrid, "cores", lambda: 2)
    mesh = box("hex", 4, [1, 1, 0.1])
    problem = DiffusionProblem(mesh, rough(mesh), dirichlet="left")
    dense = problem.aspreconditioner() @ np.eye(problem.N)
    assert abs(dense - dense.T).max() < 1e-6 * abs(dense).max()
    spectrum = np.linalg.eigvals(dense @ problem.matrix.toarray()).real
    assert 0.05 < spectrum.min() < spectrum.max() < 4


def test_steps_stay_few_on_folded_flat_hexahedra():
    mesh = box("hex", 10, [1, 1, 0.02])
    x, y, z = mesh.p
    mesh = replace(mesh, doflocs=np.array([x, y, z + 0.03 * np.sin(6 * x) * np.cos(5 * y)]))
    problem = DiffusionProblem(mesh, rough(mesh, 1e6), dirichlet="left")
    assert steps(problem, problem.load(1.0)) < 40


def test_steps_stay_few_where_neighbours_differ_much_in_size():
    spacing = 10 ** np.random.default_rng(0).uniform(-1, 1, (3, 12))
    problem = DiffusionProblem(GridField(np.ones((12, 12, 12)), spacing=spacing).mesh())
    assert steps(problem, problem.load(1.0)) < 40


def test_steps_stay_few_on_a_closed_block_of_flat_cells():
    mesh = box("hex", 4, [1, 30, 0.02])
    problem = DiffusionProblem(mesh, rough(mesh, 1e6), dirichlet=[])
    assert steps(problem, problem.load(dipole(problem))) < 40


@pytest.mark.parametrize("name", ["Hummocky.grdecl", "REEK.EGRID"])
def test_steps_stay_few_with_faults_and_pinched_cells(data, name):
    problem = read_model(data / "models" / name).problem(dirichlet=["imin", "imax"])
    assert steps(problem, problem.load(dirichlet={"imin": 1.0})) < 50


@pytest.mark.parametrize("number", range(12))
def test_steps_stay_few_on_real_meshes(data, number):
    files = [entry["file"] for entry in json.loads((data / "index.json").read_text())]
    mesh = read_mesh(data / [name for name in files if name.endswith(".msh")][number])
    mesh = refine(mesh, int(mesh.nelements < 500))
    problem = DiffusionProblem(mesh, rough(mesh, 1e6), dirichlet=next(iter(mesh.boundaries)))
    assert steps(problem, problem.load(1.0)) < 40


def test_multigrid_on_layers_of_spe10(data):
    for layer in np.load(data / "spe10" / "model2.npz")["kx"][8::19]:
        problem, _, loads = spe10_layer(layer)
        exact = spsolve(problem.matrix.tocsc(), loads)
        for tol in 1e-2, 1e-3, 1e-6:
            assert (
                relative_error(problem, problem.solve(loads, tol, method="multigrid"), exact) < tol
            )


def layered(contrast, unit=1.0, stretch=1.0, origin=0.0, kind="quad"):
    """Layers in series along x: the problem, the solution for a unit drop, the mean of 1 / k."""
    mesh = box(kind, (16, 6, 2)[: DIMENSIONS[kind]], (16.0, 6 * stretch, 2.0)[: DIMENSIONS[kind]])
    k = unit * np.where(np.arange(16) // 2 % 2, 1.0, 1 / contrast)
    values = k[mesh.p[0, mesh.t].mean(axis=0).astype(int)]
    x = mesh.p[0, mesh.t].T.ravel()
    mesh = replace(mesh, doflocs=mesh.p + origin)
    problem = DiffusionProblem(mesh, values, dirichlet=["left", "right"])
    resistance = np.append(0, np.cumsum(1 / k))
    return problem, np.interp(x, np.arange(17), resistance / resistance[-1]), np.mean(1 / k)


@settings(max_examples=60)
@given(
    st.sampled_from(["direct", "multigrid", "space"]),
    st.sampled_from(["quad", "tri", "hex"]),
    st.sampled_from([0.0, 1.0, 300.0, -1e4]),
    st.integers(-20, 5),
    st.integers(0, 9),
    st.sampled_from([1 / 64, 1.0, 64.0]),
    st.sampled_from([0.0, 2.0**22]),
)
def test_layered_media_at_any_level_unit_and_origin(
    method, kind, level, unit, contrast, stretch, origin
):
    problem, exact, resistance = layered(10.0**contrast, 10.0**unit, stretch, origin, kind)
    b = problem.load(dirichlet={"left": level, "right": level + 1})
    solver = MultiscaleSpace.compressed(problem, 4, 2) if method == "space" else problem
    u = solver.solve(b, 1e-3) if method == "space" else problem.solve(b, 1e-3, method=method)
    assert relative_error(problem, u - level, exact) < 1e-3
    assert effective_permeability(solver) * resistance == pytest.approx(1, rel=1e-4)
    at_rest = solver.solve(problem.load(dirichlet=level), 1e-3)
    assert at_rest == pytest.approx(level, rel=1e-13)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_solve_says_when_rounding_spoils_it(method, caplog):
    problem, exact, _ = layered(1e8)
    outcomes = []
    for level in 10.0 ** np.arange(0, 13):
        caplog.clear()
        try:
            u = problem.solve(
                problem.load(dirichlet={"left": level, "right": level + 1}), method=method
            )
        except ConvergenceError:
            outcomes.append("refused")
            continue
        warned = any(record.levelno == logging.WARNING for record in caplog.records)
        outcomes.append("warned" if warned else "right")
        assert relative_error(problem, u - level, exact) < (1e-2 if warned else 1e-6)
    assert list(dict.fromkeys(outcomes)) == ["right", "warned", "refused"]


def test_auto_takes_the_factor_only_where_it_pays_and_fits(monkeypatch):
    flat = DiffusionProblem(GridField(np.ones((150, 150))).mesh()).system
    assert flat.route(1e-6, 100) == "direct"
    block = DiffusionProblem(GridField(np.ones((30, 30, 30))).mesh())
    assert block.system.route(None) == "multigrid"
    monkeypatch.setattr(memory, "available", lambda: 7e7)
    assert flat.route(1e-6, 100) == "multigrid"
    for method in "direct", "multigrid":
        with pytest.raises(TooLargeError, match=r"216,000 unknowns.* needs about"):
            block.solve(block.load(1.0), method=method)
    with pytest.raises(ValueError, match="`method` must be one of"):
        block.solve(block.load(1.0), method="amg")


@pytest.mark.parametrize("factored", [np.inf, 0])
@pytest.mark.parametrize("options", [{"dirichlet": "left"}, {"dirichlet": [], "reaction": 0.1}])
def test_a_rough_solution_gets_conservative_fluxes(factored, options, monkeypatch):
    monkeypatch.setitem(conservation._FACTORED, 3, factored)  # noqa: SLF001
    mesh = box("hex", 7)
    problem = DiffusionProblem(mesh, rough(mesh), **options)
    source = dipole(problem) + 1
    u = problem.solve(problem.load(source), 1e-2, method="multigrid")
    taken = problem.reaction * (problem.mass @ u).reshape(-1, 8).sum(axis=1)
    flux = problem.flux(u, source=source, conservative=True)
    assert problem.outflow(flux) + taken == pytest.approx(source * problem.volumes, abs=1e-11)
