"""Each application, against the fine problem or an exact value."""

import meshio
import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import eigsh, splu

from skfem_dgms import (
    DiffusionProblem,
    GridField,
    MultiscaleSpace,
    Well,
    diffuse,
    effective_permeability,
    effective_tensor,
    eigenpairs,
    gauges,
    solve_wells,
    tracer,
    well_loads,
    well_responses,
)

from ..cases import DIMENSIONS, box, dipole, every_kind, relative_error, rough_problem

FIVE_SPOT = np.array([[610, 10, 1190, 10, 1190], [1105, 5, 5, 2195, 2195]])


@pytest.fixture(scope="module")
def reservoir(spe10):
    """Layer 64, closed all round, with a five-spot pattern built in."""
    problem = DiffusionProblem(spe10[0].mesh, spe10[0].coefficient, dirichlet=[])
    return MultiscaleSpace.compressed(problem, spe10[1], loads=well_loads(problem, FIVE_SPOT))


@every_kind
@pytest.mark.parametrize("name", ["corrected", "compressed"])
def test_fluxes_balance_on_every_fine_cell(kind, name):
    problem, _ = rough_problem(kind, 2, 1 if DIMENSIONS[kind] == 3 else 3, dirichlet="left")
    space, source = getattr(MultiscaleSpace, name)(problem, 5, 2), dipole(problem)
    data = {"dirichlet": 2.0, "neumann": {"right": 0.5}}
    b = problem.load(source, **data)
    flux = space.flux(space.galerkin(b), source, **data)
    assert problem.outflow(flux) == pytest.approx(source * problem.volumes, abs=1e-11)
    assert flux[problem.mesh.boundaries["right"]].sum() == pytest.approx(-0.5)
    fine = problem.flux(problem.solve(b), **data)
    assert space.flux(space.solve(b, 1e-7), source, **data) == pytest.approx(fine, abs=1e-4)


def test_five_spot_fluxes_and_breakthrough(reservoir):
    problem = reservoir.problem
    wells = [Well(x, rate=q) for x, q in zip(FIVE_SPOT.T, [1, *[-0.25] * 4], strict=True)]
    fine = solve_wells(problem, wells)
    exact, source = problem.flux(fine.u), fine.source
    flux = reservoir.flux(reservoir.galerkin(problem.load(source)), source)
    assert abs(problem.outflow(flux) - source * problem.volumes).max() < 1e-9
    assert np.linalg.norm(flux - exact) < 0.01 * np.linalg.norm(exact)
    found, expected = (
        tracer(problem, f, source, dt=5e3, steps=100, porosity=0.2) for f in (flux, exact)
    )
    assert abs(found.produced - expected.produced).max() < 0.01 * expected.produced.max()
    assert found.produced[0] == 0 < 0.5 < found.produced[-1] < 1
    assert (np.diff(found.produced) >= 0).all()
    assert 0 <= found.concentration.min() <= found.concentration.max() <= 1 + 1e-12
    stored = 0.2 * problem.volumes @ found.concentration
    assert stored == pytest.approx(5e3 * (1 - found.produced[1:]).sum(), rel=1e-9)
    with pytest.raises(ValueError, match="does not balance"):
        tracer(problem, 2 * flux, source, dt=1, steps=1)


def test_a_tracer_crosses_a_column_in_one_pore_volume():
    problem = DiffusionProblem(box("line", 400))
    flux = problem.flux(1 - problem.basis.doflocs[0], dirichlet={"left": 1.0})
    flood = tracer(problem, flux, dt=1e-3, steps=600, porosity=0.3)
    assert np.interp(0.5, flood.produced, flood.times) == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("dirichlet", ["left", []])
def test_wells_with_rates_and_pressures(dirichlet):
    problem, coarse = rough_problem(dirichlet=dirichlet)
    points = np.array([[0.2, 0.8, 0.5], [0.3, 0.9, 0.1]])
    wells = [
        Well(points[:, 0], pressure=1003),
        Well(points[:, 1], pressure=1000),
        Well(points[:, 2], rate=2),
    ]
    b = problem.load(dirichlet=1000.0 if dirichlet else 0)
    fine = solve_wells(problem, wells, b)
    loads = well_loads(problem, points)
    assert loads.T[:2] @ fine.u == pytest.approx([1003, 1000])
    assert problem.matrix @ fine.u == pytest.approx(b + problem.load(fine.source), abs=1e-7)
    flow = solve_wells(MultiscaleSpace.compressed(problem, coarse), wells, b, tol=1e-4)
    assert relative_error(problem, flow.u, fine.u) < 1e-4
    assert flow.rates == pytest.approx(fine.rates, rel=1e-4)


def test_bad_wells():
    problem = DiffusionProblem(box("quad", 3), dirichlet=[])
    for wells, message in (
        ([Well((2, 0.5), rate=0)], "in no cell"),
        ([Well((0.5,), rate=0)], r"shape \(1, 1\)"),
        ([Well((0.5, 0.5), rate=1)], "does not balance"),
        ([Well((0.5, 0.5), pressure=p) for p in (0, 1)], "in one fine cell"),
    ):
        with pytest.raises(ValueError, match=message):
            solve_wells(problem, wells)
    with pytest.raises(ValueError, match="either a rate or a pressure"):
        Well((0, 0))


def test_responses_of_wells_at_gauges(reservoir):
    problem, rates = reservoir.problem, np.array([1, -0.1, -0.2, -0.3, -0.4])
    points = np.random.default_rng(0).random((2, 30)) * [[1200], [2200]]
    expected = problem.basis.probes(points) @ problem.solve(well_loads(problem, FIVE_SPOT) @ rates)
    found = well_responses(reservoir, FIVE_SPOT, points) @ rates
    assert abs(found - expected).max() < 1e-3 * abs(expected).max()


def test_effective_permeability_of_spe10(spe10):
    problem, coarse, _ = spe10
    found, A = (
        effective_permeability(MultiscaleSpace.compressed(problem, coarse)),
        problem.coefficient,
    )
    u = problem.solve(problem.load(dirichlet={"top": 1.0}))
    expected = problem.flux(u, dirichlet={"top": 1.0})[problem.mesh.boundaries["bottom"]].sum()
    assert found == pytest.approx(expected * 2200 / 1200, rel=1e-5)
    assert 1 / np.mean(1 / A) < found < A.mean()
    with pytest.raises(ValueError, match="two ends of one axis"):
        effective_permeability(DiffusionProblem(box("quad", 2)))


@every_kind
def test_layers_give_the_harmonic_and_arithmetic_means(kind):
    dim, values = DIMENSIONS[kind], np.array([1e-2, 5.0, 1e3, 1.0])
    mesh = box(kind, (8, 4, 2)[:dim], (2.0, 3.0, 0.5)[:dim])
    field = GridField(values.reshape(-1, *[1] * (dim - 1)))
    expected = np.diag([1 / np.mean(1 / values), values.mean(), values.mean()][:dim])
    cell = MultiscaleSpace.compressed(DiffusionProblem(mesh, field, periodic=range(dim)), 4)
    assert effective_tensor(cell) == pytest.approx(expected, rel=1e-6, abs=1e-7)
    column = DiffusionProblem(mesh, field, dirichlet=["left", "right"])
    assert effective_permeability(column) == pytest.approx(expected[0, 0])


def test_a_uniform_tensor_is_its_own_effective_tensor():
    A = np.array([[2.0, 0.7], [0.7, 1.0]])
    assert effective_tensor(DiffusionProblem(box("tri", 3), A, periodic=(0, 1))) == pytest.approx(A)


def test_time_steps_follow_the_fine_ones(reservoir, tmp_path):
    problem, loads = reservoir.problem, well_loads(reservoir.problem, FIVE_SPOT)
    probes, u = gauges(problem, [[300, 900, 610], [500, 1700, 1105]]), np.full(problem.N, 0.5)
    storage = 1e-3 * (1 + problem.mesh.p[0, problem.mesh.t[0]] / 1200)

    def schedule(t):
        return [1 + np.sin(t / 30), -0.1, -0.1, 0, 0]

    history = diffuse(
        reservoir,
        5.0,
        40,
        loads,
        schedule=schedule,
        storage=storage,
        initial=0.5,
        observe=probes,
        every=25,
    )
    M = problem.mass.multiply(np.repeat(storage, 4)[:, None] / 5.0)
    factor, expected = splu((M + problem.matrix).tocsc()), [probes.T @ u]
    for t in 5.0 * np.arange(1, 41):
        u = factor.solve(M @ u + loads @ schedule(t))
        expected.append(probes.T @ u)
    assert (abs(history.observed - expected).max(axis=0) < 0.01 * np.ptp(expected, axis=0)).all()
    history.save(tmp_path / "run.pvd")
    files = sorted(tmp_path.glob("*/*.vtu"))
    assert len(files) == 3
    assert meshio.read(files[-1]).point_data["u"].max() == pytest.approx(u.max(), rel=0.01)
    with pytest.raises(ValueError, match="not kept"):
        history.solution(3)


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_eigenpairs_match_the_dense_ones(name, dirichlet):
    problem, coarse = rough_problem(cells=3, dirichlet=dirichlet)
    space, M = getattr(MultiscaleSpace, name)(problem, coarse, 2), 2 * problem.mass.toarray()
    exact = 1 / scipy.linalg.eigvalsh(M, problem.matrix.toarray() + M)[:-7:-1] - 1
    values, vectors = eigenpairs(space, 6, tol=1e-8, storage=2.0)
    assert values == pytest.approx(exact, rel=1e-8, abs=1e-9)
    assert vectors.T @ M @ vectors == pytest.approx(np.eye(6), abs=1e-8)
    assert (eigenpairs(space, 6, tol=None, storage=2.0)[0] >= exact - 1e-9).all()


def test_ten_eigenvalues_of_spe10(spe10):
    problem, coarse, _ = spe10
    exact = eigsh(problem.matrix, 10, problem.mass, sigma=0, v0=np.ones(problem.N))[0]
    values, _ = eigenpairs(MultiscaleSpace.compressed(problem, coarse), 10)
    assert values == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("source", [0.1, 1.0, 7.3])
def test_a_well_drains_a_uniform_source_in_a_closed_domain(source):
    problem, coarse = rough_problem(dirichlet=[])
    space = MultiscaleSpace.compressed(problem, coarse)
    flow = solve_wells(space, [Well((0.3, 0.6), pressure=0.0)], problem.load(source))
    assert flow.rates == pytest.approx([-source])
    assert flow.pressures == pytest.approx([0], abs=1e-10)


def test_a_flux_without_its_source_is_reported(caplog):
    problem, coarse = rough_problem()
    space = MultiscaleSpace.compressed(problem, coarse)
    u = space.galerkin(problem.load(1.0))
    space.flux(u, 1.0)
    assert not caplog.text
    space.flux(u)
    assert "misses balance" in caplog.text


def test_a_mode_decays_at_its_rate():
    space = MultiscaleSpace.compressed(DiffusionProblem(box("line", 128)), 16)
    history = diffuse(space, 0.01, 10, initial=lambda x: np.sin(np.pi * x[0]))
    assert history.solution().max() == pytest.approx((1 + 0.01 * np.pi**2) ** -10, rel=1e-3)
