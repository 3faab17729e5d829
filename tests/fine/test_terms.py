"""Reaction, Robin facets and interior Dirichlet facets, against exact solutions and balances."""

import numpy as np
import pytest
from scipy.sparse.linalg import splu
from skfem import Functional

from skfem_dgms import DiffusionProblem

from ..cases import DIMENSIONS, box, distorted, every_kind, relative_error, rough

A = 2.0
ALPHA = 3.0
#: The two meshes of each study, by dimension.
CELLS = {1: (8, 16), 2: (8, 16), 3: (4, 8)}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def waves(x):
    return np.array([2.0, 1.0, -1.5])[: len(x)].reshape(-1, *[1] * (x.ndim - 1))


def smooth(x):
    """u, its gradient, and minus its Laplacian."""
    k = waves(x)
    phase = (k * x).sum(axis=0) + 0.3
    return np.sin(phase), k * np.cos(phase), (k**2).sum() * np.sin(phase)


def kinked(x):
    """The same with a kink along x = 1/2, which only a condition there can cause."""
    u, gradient, source = smooth(x)
    gradient[0] += np.sign(x[0] - 0.5)
    return u + abs(x[0] - 0.5), gradient, source


def with_river(mesh):
    return mesh.with_boundaries({"river": lambda x: x[0] == 0.5}, boundaries_only=False)


def reaction(kind, cells):
    def c(x):
        return 20 + 30 * x[0]

    problem = DiffusionProblem(distorted(kind, cells), A, reaction=c, penalty=None)
    b = problem.load(
        lambda x: A * smooth(x)[2] + c(x) * smooth(x)[0], dirichlet=lambda x: smooth(x)[0]
    )
    return problem, b, smooth


def robin(kind, cells):
    sides = {"left": ALPHA, "right": 10 * ALPHA}
    problem = DiffusionProblem(distorted(kind, cells), A, robin=sides, penalty=None)
    outside = {
        "left": lambda x: smooth(x)[0] - A * smooth(x)[1][0] / sides["left"],
        "right": lambda x: smooth(x)[0] + A * smooth(x)[1][0] / sides["right"],
    }
    b = problem.load(lambda x: A * smooth(x)[2], dirichlet=lambda x: smooth(x)[0], robin=outside)
    return problem, b, smooth


def river(kind, cells):
    mesh = with_river(box(kind, cells))
    problem = DiffusionProblem(mesh, A, dirichlet=["river", mesh.boundary_facets()], penalty=None)
    b = problem.load(lambda x: A * kinked(x)[2], dirichlet=lambda x: kinked(x)[0])
    return problem, b, kinked


def errors(problem, b, exact):
    """The errors of the fine solution in L2, and of its gradient."""
    u = problem.basis.interpolate(problem.solve(b))
    values = Functional(lambda w: (w.u - exact(w.x)[0]) ** 2)
    gradients = Functional(lambda w: ((w.u.grad - exact(w.x)[1]) ** 2).sum(axis=0))
    return np.sqrt([form.assemble(problem.basis, u=u) for form in (values, gradients)])


@pytest.mark.parametrize("kind", ["line", "tri", "quad", slow("tet"), slow("hex")])
@pytest.mark.parametrize("term", [reaction, robin, river])
def test_manufactured_solutions_converge_at_orders_two_and_one(term, kind):
    coarse, fine = (errors(*term(kind, cells)) for cells in CELLS[DIMENSIONS[kind]])
    assert np.log2(coarse / fine) == pytest.approx([2, 1], abs=0.2)


@every_kind
def test_a_river_takes_from_both_sides(kind):
    """With f = 1 and u = 0 at x = 0 and 1/2, the left part drains evenly and the right all."""
    problem = DiffusionProblem(with_river(box(kind, 4)), dirichlet=["left", "river"], penalty=None)
    flux = problem.flux(problem.solve(problem.load(1.0)))
    flows = [problem.boundary_flow(flux, name) for name in ("left", "river", "right")]
    assert flows == pytest.approx([0.25, 0.75, 0], abs=1e-9)


def refined_solution(problem, b):
    """SuperLU's solution, with a step of refinement in extended precision."""
    factor = splu(problem.matrix.tocsc())
    u = factor.solve(b)
    return u + factor.solve((b - problem.matrix.astype(np.longdouble) @ u).astype(float))


@pytest.mark.parametrize("strength", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("term", ["reaction", "robin"])
@pytest.mark.parametrize(
    "kind, cells", [("quad", 12), slow("line", 60), slow("tri", 10), slow("tet", 3), slow("hex", 4)]
)
def test_solves_and_fluxes_over_six_decades(kind, cells, term, strength):
    """The term alone holds the level, which is the hardest case for a weak one."""
    mesh = distorted(kind, cells) if kind in ("tri", "hex") else box(kind, cells)
    c = strength * rough(mesh, 10, seed=1) * (term == "reaction")
    sides = {"left": strength, "right": 2 * strength} if term == "robin" else None
    problem = DiffusionProblem(
        mesh, rough(mesh, 1e3), dirichlet=[], reaction=c, robin=sides, penalty=None
    )
    source = np.random.default_rng(2).uniform(-1, 2, mesh.nelements)
    data = {"robin": {"left": 1.0}} if sides else {}
    b = problem.load(source, **data)
    exact = refined_solution(problem, b)
    rates = source * problem.volumes

    def imbalance(u, flux):
        consumed = c * (problem.mass @ u).reshape(mesh.nelements, -1).sum(axis=1)
        return abs(problem.outflow(flux) + consumed - rates).max() / abs(rates).sum()

    for method in "direct", "multigrid":
        for tol in 1e-2, 1e-5:
            u = problem.solve(b, tol, method=method)
            assert relative_error(problem, u, exact) <= tol
            assert imbalance(u, problem.flux(u, source=source, conservative=True, **data)) < 1e-8
        u = problem.solve(b, method=method)
        assert imbalance(u, problem.flux(u, **data)) < 1e-6
