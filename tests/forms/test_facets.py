"""The building blocks, against the diffusion problem and against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from skfem import (
    Basis,
    BilinearForm,
    ElementDG,
    ElementLinePp,
    ElementQuad1,
    ElementQuadP,
    ElementTriP3,
    Functional,
    LinearForm,
    MeshLine,
)
from skfem.helpers import dot

from skfem_dgms import DiffusionProblem, FacetTerms, FormProblem, at_points, averages, jumps

from ..cases import DIMENSIONS, box, distorted, every_kind, rotated_tensor, rough, shuffled
from . import equations as eq

SOME_KINDS = pytest.mark.parametrize(
    "kind",
    ["line", "tri", "quad", *(pytest.param(k, marks=pytest.mark.slow) for k in ("tet", "hex"))],
)


def assert_equal(matrix, expected, share=1e-12):
    assert abs(matrix - expected).max() <= share * abs(expected).max()


@every_kind
def test_twenty_lines_give_the_diffusion_problem(kind):
    mesh = box(kind, 3, [1.0, 0.1, 5.0][: DIMENSIONS[kind]])
    a = rough(mesh)
    problem = DiffusionProblem(mesh, a, dirichlet="left", penalty=10)
    basis = eq.scalar_basis(mesh, kind)
    assert_equal(eq.diffusion(basis, a, "left"), problem.matrix)
    assert_equal(eq.dirichlet_load(basis, 2.0, a, "left"), problem.load(dirichlet=2.0))


@pytest.mark.parametrize("tensor", [rotated_tensor(2), np.array([1.0, 0.01])])
def test_a_tensor_scales_the_penalty_by_its_normal_part(tensor):
    mesh = shuffled(distorted("tri", 3))
    A = tensor[..., None] * rough(mesh)
    problem = DiffusionProblem(mesh, A, dirichlet=[])
    form = BilinearForm(lambda u, v, w: w.penalty * np.multiply(*jumps(w, u, v)))
    matrix = FacetTerms(problem.basis, coefficient=A).assemble(form)
    u = np.random.default_rng(0).normal(size=problem.N)
    expected = problem.energy_norm(u) ** 2 - problem.gradient_norm(u) ** 2
    assert u @ matrix @ u == pytest.approx(expected, rel=1e-10)


def test_the_length_the_penalty_and_the_weights_by_hand():
    basis = eq.scalar_basis(MeshLine(np.array([0.0, 0.5, 2.5])), "line", 2)
    middle = FacetTerms(basis, coefficient=[1.0, 3.0], penalty=2)

    def by_cell(form):
        return middle.assemble(LinearForm(form)).reshape(2, 3).sum(axis=1)

    assert by_cell(lambda v, w: w.length * v) == pytest.approx([0.5, 0.5])
    assert by_cell(lambda v, w: w.penalty * v) == pytest.approx([2 * 4 * 1.5 / 0.5] * 2)
    assert by_cell(lambda v, w: averages(w, v)) == pytest.approx([0.75, 0.25])
    assert by_cell(lambda v, w: jumps(w, v) * w.n[0]) == pytest.approx([1, -1])


@pytest.mark.parametrize("offset", [0.0, 6e6])
def test_a_function_that_jumps_gives_each_side_its_own_value(offset):
    near = box("quad", 4)
    far = replace(near, doflocs=near.p + offset)
    cells = np.where(near.p[0, near.t].mean(axis=0) < 0.5, 1.0, 1e4)
    basis = eq.scalar_basis(far, "quad")
    matrix = eq.diffusion(basis, lambda x: np.where(x[0] < offset + 0.5, 1.0, 1e4))
    assert_equal(matrix, DiffusionProblem(near, cells).matrix, 1e-8)


def phase(x):
    return np.tensordot(WAVE[: len(x)], x, 1) + 0.3


WAVE = np.array([2.0, 1.0, -1.5])


def quadratic(mesh, kind):
    """u = sin(phase) with a = 2 + cos(phase), which varies inside the cells."""
    square = WAVE[: mesh.dim()] @ WAVE[: mesh.dim()]
    basis = eq.scalar_basis(mesh, kind, 2)

    def a(x):
        return 2 + np.cos(phase(x))

    b = eq.source_load(basis, lambda x: 2 * square * np.sin(phase(x)) * (a(x) - 1))
    return basis, eq.diffusion(basis, a), b + eq.dirichlet_load(basis, exact, a), exact


def exact(x):
    return np.sin(phase(x))


def convection(mesh, kind):
    k = WAVE[: mesh.dim()]
    basis = eq.scalar_basis(mesh, kind)
    velocity = np.array([1.0, -0.5, 0.2])[: len(k)]
    flow = eq.constant(*velocity)
    b = eq.source_load(basis, lambda x: 1e-3 * k @ k * exact(x) + velocity @ k * np.cos(phase(x)))
    b += eq.dirichlet_load(basis, exact, 1e-3)
    inflow = LinearForm(lambda v, w: -np.minimum(dot(w.b, w.n), 0) * w.g * v)
    b += FacetTerms(basis, True).assemble(inflow, b=flow, g=exact)
    return basis, eq.diffusion(basis, 1e-3) + eq.convection(basis, flow), b, exact


def elasticity(mesh, kind):
    """u = d sin(phase), for which minus the divergence of the stress is a multiple of u."""
    k = WAVE[: mesh.dim()]
    d = np.array([1.0, 0.5, -1.0])[: len(k)]
    basis = eq.vector_basis(mesh, kind)

    def displacement(x):
        return np.multiply.outer(d, exact(x))

    b = eq.source_load(basis, lambda x: np.multiply.outer(k @ k * d + 2 * (k @ d) * k, exact(x)))
    held = LinearForm(lambda v, w: dot(w.g, w.penalty * v - eq.traction(v, 1.0, w.n)))
    b += FacetTerms(basis, True, coefficient=3.0).assemble(held, g=displacement)
    return basis, eq.elasticity(basis), b, displacement


@SOME_KINDS
@pytest.mark.parametrize("equation, order", [(quadratic, 3), (convection, 2), (elasticity, 2)])
def test_manufactured_solutions_converge(equation, order, kind):
    def error(cells):
        basis, matrix, b, solution = equation(box(kind, cells), kind)
        u = basis.interpolate(FormProblem(basis, matrix).solve(b))
        return np.sqrt(Functional(lambda w: (u - solution(w.x)) ** 2).assemble(basis).sum())

    cells = {1: 8, 2: 6, 3: 2}[DIMENSIONS[kind]]
    assert np.log2(error(cells) / error(2 * cells)) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    "kind, element",
    [("line", ElementLinePp(3)), ("quad", ElementQuadP(3)), ("tri", ElementTriP3())],
)
def test_cubic_elements_reproduce_a_cubic(kind, element):
    """`ElementLinePp` must not be left to reuse the values of its five points in a cell."""
    basis = Basis(box(kind, 6 if kind == "line" else 2), ElementDG(element), intorder=8)
    b = eq.source_load(basis, lambda x: -6 * x[0]) + eq.dirichlet_load(basis, lambda x: x[0] ** 3)
    u = FormProblem(basis, eq.diffusion(basis)).solve(b)
    assert abs(basis.interpolate(u) - basis.global_coordinates()[0] ** 3).max() < 1e-8


def test_no_facets_give_zero():
    basis = eq.scalar_basis(box("quad", 1), "quad")
    assert FacetTerms(basis).assemble(eq.diffusion_on_facets, a=1.0).nnz == 0
    assert not FacetTerms(basis, []).assemble(LinearForm(lambda v, w: v)).any()


def test_refusals():
    mesh = box("quad", 2)
    basis = eq.scalar_basis(mesh, "quad")
    terms = FacetTerms(basis)
    form = eq.diffusion_on_facets
    lopsided = BilinearForm(lambda u, v, w: jumps(w, v))
    for call, kind, message in [
        (lambda: FacetTerms(Basis(mesh, ElementQuad1())), ValueError, "continuous"),
        (lambda: FacetTerms(basis, "north"), ValueError, "Known names"),
        (lambda: FacetTerms(basis, np.flatnonzero(mesh.f2t[1] >= 0)), ValueError, "between two"),
        (lambda: FacetTerms(basis, coefficient=-1.0), ValueError, "negative"),
        (lambda: FacetTerms(basis, coefficient=np.ones((3, 4))), ValueError, "lambda"),
        (lambda: terms.assemble(form, a=np.ones(basis.N)), ValueError, "each cell"),
        (lambda: terms.assemble(form, a=np.nan), ValueError, "not finite"),
        (lambda: terms.assemble(form, penalty=1.0), ValueError, "taken"),
        (lambda: terms.assemble(lambda u, v, w: u * v), TypeError, "Decorate"),
        (lambda: terms.assemble(lopsided), TypeError, "one of v"),
        (lambda: form.assemble(basis.boundary(), a=1.0), TypeError, "FacetTerms.assemble"),
        (lambda: at_points(basis.boundary(), 1.0), TypeError, "on the cells"),
    ]:
        with pytest.raises(kind, match=message):
            call()
