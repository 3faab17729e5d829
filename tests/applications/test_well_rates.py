"""The iteration for the wells' rates, against one direct solve of the coupled system."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from skfem_dgms import DiffusionProblem, MultiscaleSpace, Well, solve_wells, tracer
from skfem_dgms.applications.points import cell_columns
from skfem_dgms.applications.wells import open_cells

from ..cases import box, relative_error, rough

TERMS = {
    "closed": {"dirichlet": []},
    "held": {"dirichlet": "left"},
    "weak reaction": {"dirichlet": [], "reaction": 1e-3},
    "strong reaction": {"dirichlet": [], "reaction": 1e3},
    "weak Robin": {"dirichlet": [], "robin": {"left": 1e-3}},
    "strong Robin": {"dirichlet": [], "robin": {"left": 1e3}},
}


class Sloppy:
    """A solver that errs by nearly all that it may, and counts its loads."""

    def __init__(self, problem):
        self.problem = problem
        self.system = problem.system
        self.rng = np.random.default_rng(0)
        self.loads = 0

    def solve(self, b, tol, *, x0=None):
        problem = self.problem
        self.loads += b.size // len(b)
        u = problem.solve(b, method="direct")
        noise = self.system.null.drained(self.rng.normal(size=b.shape))
        error = problem.solve(noise, method="direct")
        return u + 0.9 * tol * problem.gradient_norm(u) / problem.energy_norm(error) * error


def reservoir(unit=1.0, **terms):
    mesh = box("hex", (3, 3, 4), (1, 1, 0.3))
    return DiffusionProblem(mesh, unit * rough(mesh), **terms)


def drilled(level=0.0, unit=1.0):
    def bore(x, y, **options):
        return Well((x, y, 0), radius=1e-3, end=(x, y, 0.3), **options)

    return [
        bore(0.5, 0.5, rate=unit),
        bore(0.1, 0.9, pressure=level),
        bore(0.9, 0.1, pressure=level + 0.2, skin=2.0),
        bore(0.9, 0.9, rate=0.0),
        Well((0.3, 0.1, 0.12), pressure=level - 0.1),
        Well((0.7, 0.3, 0.22), rate=-0.3 * unit),
    ]


def coupled(problem, wells, b):
    """Return u, the rates and the pressures, with those and each open cell's rate as unknowns."""
    parts = open_cells(problem.system, wells)
    W = sp.hstack([cell_columns(problem.system.fine, part.cells, part.loads) for part in parts])
    R = sp.diags(np.concatenate([part.resistances for part in parts]))
    sums = sp.block_diag([np.ones((1, len(part.cells))) for part in parts])
    at_rate = np.array([well.rate is not None for well in wells], float)
    controls = [None, sp.diags(at_rate) @ sums, sp.diags(1 - at_rate)]
    matrix = sp.bmat([[problem.matrix, -W, None], [W.T, R, -sums.T], controls], "csc")
    given = [well.pressure if well.rate is None else well.rate for well in wells]
    found = splu(matrix).solve(np.concatenate([b, np.zeros(W.shape[1]), given]))
    u, rates, pressures = np.split(found, [problem.N, -len(wells)])
    return u, sums @ rates, pressures


@pytest.mark.parametrize(
    "name", ["closed", *(pytest.param(name, marks=pytest.mark.slow) for name in list(TERMS)[1:])]
)
def test_the_tolerance_is_met_with_a_solver_that_only_just_meets_its_own(name):
    problem = reservoir(**TERMS[name])
    b = problem.load(0.5)
    u, rates, pressures = coupled(problem, drilled(), b)
    for tol in 1e-2, 1e-6:
        flow = solve_wells(Sloppy(problem), drilled(), b, tol=tol)
        assert relative_error(problem, flow.u, u) < tol
        assert flow.rates == pytest.approx(rates, abs=tol * abs(rates).max())
        assert flow.pressures == pytest.approx(pressures, abs=tol * abs(pressures).max())


@pytest.mark.parametrize("name", ["closed", "held"])
@pytest.mark.parametrize("in_space", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_neither_the_level_nor_the_unit_matters(name, in_space):
    u, rates, _ = coupled(reservoir(**TERMS[name]), drilled(), np.zeros(288))
    problem = reservoir(1e-13, **TERMS[name])
    b = problem.load(dirichlet=3e4 if name == "held" else 0)
    solver = MultiscaleSpace.compressed(problem, 3) if in_space else problem
    flow = solve_wells(solver, drilled(3e4, 1e-13), b, tol=1e-4)
    assert relative_error(problem, flow.u - 3e4, u) < 1e-4
    assert flow.rates / 1e-13 == pytest.approx(rates, abs=1e-4 * abs(rates).max())


def test_a_reservoir_at_rest_stays_so():
    problem = reservoir(dirichlet="left")
    wells = [well.held(pressure=3e7) for well in drilled()]
    flow = solve_wells(problem, wells, problem.load(dirichlet=3e7))
    assert np.ptp(flow.u) < 1e-6
    assert abs(flow.rates).max() < 1e-6


def test_wells_at_rates_must_balance_in_a_closed_reservoir():
    problem = reservoir(dirichlet=[])
    first, second = drilled()[:2]
    flow = solve_wells(problem, [first, second.held(rate=-1.0)], tol=1e-6)
    pressures = coupled(problem, [first, second], np.zeros(problem.N))[2]
    assert np.diff(flow.pressures) == pytest.approx(np.diff(pressures), rel=1e-6)
    assert problem.load(1.0) @ flow.u == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="does not balance"):
        solve_wells(problem, [first, second.held(rate=-0.9)])


def test_open_cells_do_not_take_a_solve_each():
    mesh = box("hex", (2, 2, 30), (1, 1, 0.3))
    solver = Sloppy(DiffusionProblem(mesh, rough(mesh), dirichlet=[]))
    wells = [
        Well((x, y, 0), pressure=x * y, radius=1e-3, end=(x, y, 0.3))
        for x in (0.25, 0.75)
        for y in (0.25, 0.75)
    ]
    assert sum(map(len, solve_wells(solver, wells).cells)) == 120
    assert solver.loads < 20


def test_the_result_feeds_the_tracer_and_can_be_pickled():
    problem = reservoir(dirichlet=[])
    flow = pickle.loads(pickle.dumps(solve_wells(problem, drilled())))
    _, rates, _, source = flow
    assert [part.sum() for part in flow.cell_rates] == pytest.approx(rates, abs=1e-12)
    flux = problem.flux(flow.u, source=source, conservative=True)
    assert tracer(problem, flux, source, dt=1e3, steps=9).produced[-1] == pytest.approx(1)
