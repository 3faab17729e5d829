"""The SIP discretization, against exact solutions and scikit-fem's own facet bases."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from skfem import BilinearForm, Functional, InteriorFacetBasis, LinearForm, asm
from skfem.helpers import dot, grad, jump
from skfem.models import laplace

from skfem_dgms import DiffusionProblem, GridField, refine

from ..cases import DIMENSIONS, box, distorted, every_kind, rotated_tensor, rough


@every_kind
@pytest.mark.parametrize("weighted", [True, False])
def test_linear_solutions_are_exact(kind, weighted):
    mesh, dim = distorted(kind, 3), DIMENSIONS[kind]
    A, slope = rotated_tensor(dim), np.array([2.0, -1.0, 0.5])[:dim]
    held = np.setdiff1d(mesh.boundary_facets(), mesh.boundaries["right"])
    problem = DiffusionProblem(mesh, A, dirichlet=held, weighted=weighted)
    data = {"dirichlet": lambda x: 1 + slope @ x, "neumann": {"right": (A @ slope)[0]}}
    u = problem.solve(problem.load(**data))
    assert u == pytest.approx(1 + slope @ problem.basis.doflocs, abs=1e-11)
    assert abs(problem.velocity(problem.flux(u, **data)).T + A @ slope).max() < 1e-10
    K = problem.matrix.toarray()
    assert (K == K.T).all()
    assert np.linalg.eigvalsh(K)[0] > 0


@every_kind
def test_manufactured_solution_converges_at_orders_one_and_two(kind):
    dim = DIMENSIONS[kind]
    A, k = rotated_tensor(dim), np.array([1.5, 1.0, -1.2])[:dim]

    def phase(x):
        return np.tensordot(k, x, 1)

    def source(x):  # for the coefficient (1 + x_0) A and the solution sin(k.x)
        return (1 + x[0]) * (k @ A @ k) * np.sin(phase(x)) - (A @ k)[0] * np.cos(phase(x))

    errors = []
    for times in (1, 2) if dim == 3 else (3, 4):
        mesh = refine(distorted(kind, 2), times)
        problem = DiffusionProblem(mesh, lambda x: A[:, :, None] * (1 + x[0]))
        u = problem.solve(problem.load(source, dirichlet=lambda x: np.sin(phase(x))))
        squares = (
            lambda w: ((grad(w.u) - np.multiply.outer(k, np.cos(phase(w.x)))) ** 2).sum(axis=0),
            lambda w: (w.u - np.sin(phase(w.x))) ** 2,
        )
        errors.append([Functional(f).assemble(problem.basis, u=u) ** 0.5 for f in squares])
    assert np.log2(np.divide(*errors)) == pytest.approx([1, 2], abs=0.2)


@pytest.mark.parametrize("kind", ["tri", "quad", "tet", "hex"])
def test_matrix_equals_the_textbook_assembly(kind):
    mesh = distorted(kind, 2)
    problem = DiffusionProblem(mesh, dirichlet=[], weighted=False)
    sides = [InteriorFacetBasis(mesh, problem.basis.elem, side=i, intorder=2) for i in (0, 1)]
    volumes = problem.basis.dx.sum(axis=1)
    h = np.minimum(*(volumes[side.tind] for side in sides)) / sides[0].dx.sum(axis=1)

    @BilinearForm
    def facets(u, v, w):
        ju, jv = jump(w, u, v)
        return 10 / h[:, None] * ju * jv - dot(grad(u), w.n) * jv / 2 - dot(grad(v), w.n) * ju / 2

    expected = laplace.assemble(problem.basis) + asm(facets, sides, sides)
    assert abs(problem.matrix - expected).max() < 1e-11


@every_kind
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_fluxes_balance_and_the_solve_is_direct(kind, dirichlet):
    mesh = distorted(kind, 4)
    problem = DiffusionProblem(mesh, rough(mesh), dirichlet=dirichlet)
    b = problem.load(1.0, neumann={"right": -1.0})
    u = problem.solve(b)
    flux = problem.flux(u, neumann={"right": -1.0})
    assert problem.outflow(flux) == pytest.approx(problem.volumes, rel=1e-7)
    assert flux[mesh.boundaries["right"]].sum() == pytest.approx(1)
    if dirichlet:
        assert u == pytest.approx(spsolve(problem.matrix.tocsc(), b), rel=1e-7, abs=1e-10)
    else:
        assert abs((problem.mass @ u).sum()) < 1e-12 * abs(u).max()


def test_every_form_of_a_coefficient_gives_one_matrix():
    mesh = box("quad", (4, 2)).with_subdomains(
        {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    )
    values = np.where(mesh.p[0, mesh.t].mean(axis=0) < 0.5, 2.0, 7.0)
    expected = DiffusionProblem(mesh, values).matrix
    for given in (
        lambda x: np.where(x[0] < 0.5, 2.0, 7.0),
        np.array([values, values]),
        np.eye(2)[:, :, None] * values,
        {"a": 2, "b": 7 * np.eye(2)},
        {"a": lambda x: 2 + 0 * x[0], "b": [7, 7]},
        GridField([[2.0], [7.0]]),
    ):
        assert abs(DiffusionProblem(mesh, given).matrix - expected).max() < 1e-12


@every_kind
def test_map_coordinates_square_metres_and_flat_cells(kind):
    dim = DIMENSIONS[kind]
    local = box(kind, 4, [4.0, 4.0, 0.04][-dim:])
    offset = np.array([1e7, 1e6, -50.0])[-dim:]
    problem = DiffusionProblem(
        replace(local, doflocs=local.p + offset[:, None]), 1e-15, dirichlet="left"
    )
    expected = DiffusionProblem(local, dirichlet="left")
    u, v = problem.solve(problem.load(1e-15)), expected.solve(expected.load(1.0))
    assert abs(u - v).max() < 1e-7 * abs(v).max()
    if dim > 1:  # the user's own facet forms work there too
        area = LinearForm(lambda v, w: v).assemble(problem.basis.boundary("left")).sum()
        assert area == pytest.approx(np.prod([4.0, 4.0, 0.04][-dim:][1:]))


@every_kind
def test_periodic_solution(kind):
    mesh, axes = box(kind, (16, 1, 2)[: DIMENSIONS[kind]]), range(DIMENSIONS[kind])
    problem = DiffusionProblem(mesh, periodic=axes)
    u = problem.solve(problem.load(lambda x: 4 * np.pi**2 * np.sin(2 * np.pi * x[0] + 1)))
    assert problem.l2_norm(u - np.sin(2 * np.pi * problem.basis.doflocs[0] + 1)) < 0.05
    flux = problem.flux(u)
    assert flux[mesh.boundaries["left"]].sum() == pytest.approx(2 * np.pi * np.cos(1), rel=0.02)
    assert flux[mesh.boundary_facets()].sum() == pytest.approx(0, abs=1e-10)


def test_a_changed_coefficient_equals_a_fresh_problem():
    mesh = distorted("tri", 5)
    old, values = DiffusionProblem(mesh, rough(mesh)), rough(mesh)
    before = old.matrix.copy()
    values[[0, 17]] *= 1e-7
    new, fresh = old.with_coefficient(values), DiffusionProblem(mesh, values)
    assert new.matrix.toarray() == pytest.approx(fresh.matrix.toarray(), rel=1e-12, abs=1e-20)
    u = np.cos(np.arange(old.N))
    assert new.flux(u) == pytest.approx(fresh.flux(u))
    assert new.energy_norm(u) == pytest.approx(fresh.energy_norm(u))
    assert (old.matrix != before).nnz == 0
