"""Every example runs, and its numbers agree with the fine problem."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import eigsh, splu, spsolve
from skfem.helpers import ddot, dot, sym_grad
from skfem.models.elasticity import lame_parameters, linear_stress
from skfem.models.poisson import unit_load

import skfem_dgms
from skfem_dgms import (
    DiffusionProblem,
    GridField,
    effective_permeability,
    effective_tensor,
    solve_wells,
    tracer,
)

from .applications.plain_steps import plain_steps
from .cases import relative_error

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(path, **options):
    return runpy.run_path(str(path), **options)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "paper", "benchmarks":
        monkeypatch.syspath_prepend(EXAMPLES / name)


def many_loads(e):
    fine = e.problem.solve(e.loads)
    assert relative_error(e.problem, e.exact, fine) < 1e-8
    assert relative_error(e.problem, e.fast, fine) < 1e-2


def gmsh_regions(e):
    flux = e.problem.flux(e.problem.solve(e.b), dirichlet=e.heads)
    assert e.seepage == pytest.approx(-flux[e.mesh.boundaries["upstream"]].sum(), rel=1e-4)
    assert e.seepage > 1e-5


def block_3d(e):
    assert relative_error(e.problem, e.pressure, e.problem.solve(e.b)) < 1e-6


def periodic_cell(e):
    assert e.tensor == pytest.approx(effective_tensor(e.problem), rel=1e-5)
    assert e.tensor[1, 1] == pytest.approx(e.tensor[0, 0], rel=1e-5)
    assert 0 < e.tensor[0, 1] < e.tensor[0, 0]


def upscaling(e):
    for name, space in e.spaces.items():
        assert e.permeability[name] == pytest.approx(
            effective_permeability(space.problem), rel=1e-5
        )


def five_spot(e):
    fine = solve_wells(e.problem, e.wells)
    expected = tracer(e.problem, e.problem.flux(fine.u), fine.source, **e.steps)
    assert e.flood.produced == pytest.approx(expected.produced, abs=1e-3)


def aquifer(e):
    assert e.river_gain == pytest.approx(e.RAIN * 2000 * 1200 - e.PUMPING)
    # Halving the cells moves the drawdown in the bore by next to nothing.
    rock = e.problem.coefficient.repeat(4)
    finer = DiffusionProblem(skfem_dgms.refine(e.mesh, 1), rock, dirichlet="river")
    assert e.drawdown == pytest.approx(-solve_wells(finer, [e.well]).pressures[0], rel=3e-3)
    # It exceeds that of a well in endless sand beside a straight river at the gravel's edge.
    ring = np.log(2 * 180 / 0.15) + 1
    assert 1 < e.drawdown / (e.PUMPING * ring / (2 * np.pi * 150)) < 1.1


def well_interference(e):
    fine = e.problem.solve(e.loads)
    expected = e.problem.basis.probes(e.points) @ fine
    assert abs(e.responses - expected).max() < 1e-3 * expected.max()
    assert (abs(e.means.values - e.mean @ fine) <= e.means.errors).all()


def pumping_test(e):
    assert (abs(e.drawdown - e.exact) < 0.01 * e.exact.max(axis=0)).all()
    expected = plain_steps(e.problem, e.dt, e.well, e.rate, e.STORATIVITY) @ e.probes
    assert (abs(e.history.observed - expected) < 0.01 * np.ptp(expected, axis=0)).all()


def waves(e):
    # Newmark's average acceleration rule as a recurrence in u alone, on the fine mesh.
    K = e.problem.matrix
    factor = splu((e.problem.mass / e.DT**2 + K / 4).tocsc(), "MMD_AT_PLUS_A")
    forces = np.append([0, 0], e.pulse(e.DT * np.arange(1, e.STEPS + 1)))
    u = [np.zeros(e.problem.N)] * 2
    for force in np.convolve(forces, [0.25, 0.5, 0.25], "valid"):
        u.append(2 * u[-1] - u[-2] + factor.solve(force * e.source - K @ u[-1]))
    assert abs(e.waves.T - u[2:]).max() < 0.01 * abs(np.array(u)).max()


def transient_3d(e):
    expected = plain_steps(e.problem, np.ones(300), e.loads, e.schedule, e.STORAGE, e.LEVEL)
    found = np.array([e.history.solution(step) for step in range(0, 301, 10)])
    assert abs(found - expected[::10]).max() < 1e-3 * abs(expected - e.LEVEL).max()
    assert e.history.unknowns < 50


def eigenmodes(e):
    exact = eigsh(e.problem.matrix, 4, e.problem.mass, sigma=0, v0=np.ones(e.problem.N))[0]
    assert e.values == pytest.approx(exact, rel=1e-8, abs=0)
    assert (e.bounds > exact).all()


def random_defects(e):
    fine = DiffusionProblem(e.problem.mesh, GridField(e.values), dirichlet=["bottom", "top"])
    expected = effective_permeability(fine) / effective_permeability(e.problem) - 1
    assert e.gains[-1] == pytest.approx(expected, abs=1e-5)
    assert max(e.patches) < e.sound.ncells


def faulted_model(e):
    assert e.model.mesh.nelements == 16 * 12 * 6
    assert len(e.model.overlaps) > 12 * 6
    assert abs(e.rates[0]) < 1e-6 * e.rates[1]
    # OPM Flow's transmissibilities and connection factors give these rates in two-point volumes.
    # Those resist too much on coarse cells, and give 1881 once each cell is cut into 27.
    assert 857.5 < e.rates[0.05] < 1.05 * 857.5
    assert 1785.9 < e.rates[1] == pytest.approx(1881, rel=0.02)


def continuous_solution(basis, matrix, b, held=None):
    return skfem.solve(*skfem.condense(matrix, b, D=basis.get_dofs(held)))


def composite(e):
    exact = spsolve(e.matrix, e.b)
    assert e.problem.energy_norm(e.u - exact) < 1e-3 * e.problem.energy_norm(exact)
    # The work of the load, by continuous elements and scikit-fem's own law.
    basis = e.basis.with_element(skfem.ElementVector(skfem.ElementQuad1()))
    law = linear_stress(*lame_parameters(e.E, 0.25))
    form = skfem.BilinearForm(lambda u, v, w: ddot(law(sym_grad(u)), sym_grad(v)))
    b = skfem.LinearForm(lambda v, w: 0.005 * v[0] - 0.001 * v[1]).assemble(basis.boundary("right"))
    work = b @ continuous_solution(basis, form.assemble(basis), b, "left")
    assert e.b @ e.u == pytest.approx(work, rel=0.02)


def convection_diffusion(e):
    exact = spsolve(e.problem.matrix, e.b)
    assert e.problem.energy_norm(e.u - exact) < 1e-3 * e.problem.energy_norm(exact)
    # All that leaks in leaves on the right, around the streamline through the leak.
    outlet = e.basis.boundary("right")
    x = np.asarray(outlet.global_coordinates())
    flow = outlet.interpolate(e.u) * e.velocity(x)[0] * outlet.dx
    assert flow.sum() == pytest.approx(1, rel=1e-6)
    assert (flow * x[1]).sum() == pytest.approx(24 - 6, abs=0.5)


def quadratic_elements(e):
    exact = spsolve(e.matrix, e.b)
    assert e.problem.energy_norm(e.u - exact) < 1e-3 * e.problem.energy_norm(exact)
    # The mean temperature, by continuous elements on a finer mesh.
    basis = skfem.Basis(e.basis.mesh.refined(), skfem.ElementQuad2())
    form = skfem.BilinearForm(lambda u, v, w: w.a * dot(u.grad, v.grad))
    matrix = form.assemble(basis, a=e.conductivity(np.asarray(basis.global_coordinates())))
    b = unit_load.assemble(basis)
    mean = b @ continuous_solution(basis, matrix, b)
    assert e.b @ e.u == pytest.approx(mean, rel=0.02)


def tutorial(e):
    """psi has the least energy of the functions on its patch that have its coarse part."""
    x, y = e.problem.basis.doflocs
    in_cell = np.repeat(e.corrected.labels == e.T, 4)
    in_patch = np.repeat(np.isin(e.corrected.labels, e.patch.cells), 4)
    assert e.polynomial == pytest.approx(in_cell * (4 - 8 * x) * (4 - 8 * y), abs=1e-9)
    assert in_patch.sum() == 25 * 64 * 4
    assert not e.psi[~in_patch].any()
    v = in_patch * np.random.default_rng(0).normal(size=e.problem.N)
    v -= e.corrected.coarse_part(v)
    scale = e.problem.energy_norm(v) * e.problem.energy_norm(e.psi)
    assert abs(v @ e.problem.matrix @ e.psi) < 1e-9 * scale

    gram = e.functions.T @ e.problem.matrix @ e.functions
    assert gram == pytest.approx(np.eye(len(gram)), abs=1e-6)
    assert not e.functions[~in_cell].any()


def spe10_block(e):
    """Uniform rock has Darcy's flow, and in channels each cross-section carries the same."""
    shape = (3, 8, 2)
    uniform = e.flow(GridField(np.full((3, *shape), 5.0), spacing=e.CELL))
    y = uniform.cell_centers().points[:, 1]
    assert uniform["pressure"] == pytest.approx(1 - y / 80, abs=1e-4)
    assert uniform["velocity"] == pytest.approx(np.tile([0, 5 / 80, 0], (48, 1)), abs=1e-4)

    field = e.block()
    grid = e.flow(field)
    assert (grid["permeability"] == field.sample(grid.cell_centers().points.T)[0]).all()
    through = grid["velocity"][:, 1].reshape(field.shape, order="F").sum(axis=(0, 2))
    assert through == pytest.approx(through.mean(), rel=1e-3)
    assert e.streamlines(grid, 5).bounds[2:4] == pytest.approx((0, field.extent[1]), abs=10)


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, monkeypatch):
    monkeypatch.setattr("sys.argv", [f"{name}.py"])
    try:
        skfem_dgms.check_rendering()
    except ValueError:
        run_name = None  # the numbers without the output
    else:
        run_name = "__main__"
    globals()[name](SimpleNamespace(**run(EXAMPLES / f"{name}.py", run_name=run_name)))


@pytest.mark.slow
def test_the_papers_study_runs_and_resumes(capsys, tmp_path):
    main = run(EXAMPLES / "paper" / "reproduce.py")["main"]
    tables = main(["--level", "5"])
    assert "A3 is left out" in capsys.readouterr().out
    errors = [row["energy"] for row in tables["localization"] if row["C"] == 2.5]
    assert errors == pytest.approx([1.9e-2, 9.2e-3, 1.5e-3], rel=0.15)
    assert len(list(tmp_path.glob("results/*.png"))) == 4
    next(tmp_path.glob("results/runs/decay_A1*")).unlink()
    assert main(["--level", "5"]) == tables
    assert capsys.readouterr().out.count("{'A'") == 1
