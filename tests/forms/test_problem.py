"""`FormProblem` by itself: its solves, its norms and what it refuses."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu, spsolve
from skfem import Basis, ElementDG, ElementQuad1, ElementTriP2, MeshTri2

from skfem_dgms import (
    ConvergenceError,
    DiffusionProblem,
    FormProblem,
    MultiscaleSpace,
    NotPositiveDefiniteError,
    TooLargeError,
)
from skfem_dgms.runtime import memory

from ..cases import box, distorted, rough
from . import equations as eq

MESH = distorted("quad", 6)
BASIS = eq.scalar_basis(MESH, "quad")
MATRIX = eq.diffusion(BASIS, rough(MESH), "left")


@pytest.mark.parametrize("equation", ["quadratic", "elasticity", "convection"])
def test_solve_meets_its_tolerance(equation):
    problem, b = eq.posed(equation, MESH, "quad", rough(MESH))
    assert problem.symmetric == (equation != "convection")
    loads = np.column_stack([b, 1e-30 * np.random.default_rng(0).normal(size=len(b))])
    exact = spsolve(problem.matrix.tocsc(), loads)
    for tol in 1e-2, 1e-8, None:
        assert eq.error(problem, problem.solve(loads, tol), exact) <= (tol or 1e-8)
    assert eq.error(problem, problem.solve(b, 1e-6, x0=1e3 * b), exact[:, 0]) <= 1e-6
    assert not problem.solve(0 * b, 1e-6, x0=b).any()
    with pytest.raises(ConvergenceError, match="Cannot reach"):
        problem.solve(b, 1e-17)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
@pytest.mark.parametrize("equation", ["elasticity", "convection"])
def test_a_stiff_inclusion_does_not_hide_the_error_in_rounding(equation):
    a = np.ones((12, 12))
    a[3:9, 3:9] = 1e9
    problem, b = eq.posed(equation, box("quad", 12), "quad", a.ravel())
    factor = splu(problem.matrix.tocsc())
    exact = np.zeros(problem.N, np.longdouble)
    for _ in range(6):
        exact += factor.solve((b - problem.matrix @ exact).astype(float))
    for solver in problem, MultiscaleSpace.sampled(problem, 4, 8):
        assert eq.error(problem, solver.solve(b, 1e-7), exact) <= 1e-7


def test_convection_may_outweigh_diffusion_by_far():
    problem, b = eq.posed("convection", MESH, "quad", 1.0, speed=1e9)
    assert eq.error(problem, problem.solve(b, 1e-9), spsolve(problem.matrix.tocsc(), b)) <= 1e-9


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_and_a_high_contrast_are_not_taken_for_singularity(unit):
    reference = DiffusionProblem(MESH, unit * rough(MESH, 1e8), dirichlet="left", penalty=None)
    b = reference.load(1.0)
    problem = FormProblem(reference.basis, reference.matrix)
    assert eq.error(problem, problem.solve(b), reference.solve(b)) < 1e-6


def test_norms_of_a_vector_function():
    basis = eq.vector_basis(box("tri", 2), "tri")
    problem = FormProblem(basis, eq.elasticity(basis))
    u = basis.project(lambda x: np.array([x[0], 2 + 0 * x[0]]))
    assert problem.l2_norm(u) ** 2 == pytest.approx(1 / 3 + 4)
    assert u @ problem.mass @ u == pytest.approx(1 / 3 + 4)
    assert problem.energy_norm(u[:, None]) ** 2 == pytest.approx([u @ problem.matrix @ u])


def test_the_matrix_is_copied_from_any_format():
    b = np.ones(BASIS.N)
    for given in MATRIX.copy(), sp.coo_array(MATRIX, copy=True), MATRIX.toarray():
        problem = FormProblem(BASIS, given)
        given *= 2
        assert MATRIX @ problem.solve(b) == pytest.approx(b, rel=1e-6)


def with_entry(value):
    matrix = MATRIX.tolil()
    matrix[9, 9] = value
    return matrix


@pytest.mark.parametrize(
    "matrix, kind, message",
    [
        (MATRIX[:-1, :-1], ValueError, "144 unknowns"),
        (MATRIX[:, :-1], ValueError, "144 unknowns"),
        (with_entry(np.nan), ValueError, "not finite in row 9.*cell 2"),
        (with_entry(np.inf), ValueError, "not finite"),
        (1j * MATRIX, TypeError, "complex"),
        (eq.diffusion_in_cells, TypeError, "sparse matrix"),
        (-MATRIX, NotPositiveDefiniteError, "indefinite"),
        (with_entry(0), NotPositiveDefiniteError, "singular"),
    ],
)
def test_bad_matrices_are_refused(matrix, kind, message):
    with pytest.raises(kind, match=message):
        FormProblem(BASIS, matrix)


def test_indefinite_matrices_with_a_positive_diagonal_are_refused():
    reference = DiffusionProblem(MESH)
    helmholtz = reference.matrix - 25 * reference.mass  # the lowest eigenvalue is 2 pi^2
    with pytest.raises(NotPositiveDefiniteError, match="The matrix is indefinite"):
        FormProblem(BASIS, helmholtz)
    skew = sp.triu(reference.mass, 1) - sp.tril(reference.mass, -1)
    with pytest.raises(NotPositiveDefiniteError, match=r"symmetric part .* indefinite"):
        FormProblem(BASIS, helmholtz + skew)
    FormProblem(BASIS, reference.matrix - 15 * reference.mass)


@pytest.mark.parametrize("kind, cells", [("line", 7), ("line", 64), ("tri", 3), ("quad", 4)])
@pytest.mark.parametrize("contrast", [1, 1e6])
def test_singular_matrices_are_refused_whichever_way_rounding_falls(kind, cells, contrast):
    mesh = box(kind, cells)
    a = rough(mesh, contrast)
    for equation in "quadratic", "elasticity":
        with pytest.raises(NotPositiveDefiniteError, match="singular"):
            eq.posed(equation, mesh, kind, a, held=[])


@pytest.mark.parametrize(
    "basis, kind, message",
    [
        (Basis(MESH, ElementQuad1()), ValueError, "continuous.*ElementDG"),
        (Basis(MESH, ElementDG(ElementQuad1()), elements=[0, 1]), ValueError, "restricted"),
        (BASIS.boundary(), TypeError, "on the cells"),
        (MESH, TypeError, "on the cells"),
        (Basis(MeshTri2.init_circle(0), ElementDG(ElementTriP2())), ValueError, "straight"),
    ],
)
def test_bad_bases_are_refused(basis, kind, message):
    with pytest.raises(kind, match=message):
        FormProblem(basis, MATRIX)


def test_a_matrix_too_large_to_factor_is_left_to_the_patches(monkeypatch, caplog):
    def refuse(nbytes, what, remedy):
        raise TooLargeError(what)

    with monkeypatch.context() as patch:
        patch.setattr(memory, "require", refuse)
        problem = FormProblem(BASIS, MATRIX)
        assert "not checked" in caplog.text
        b = eq.source_load(BASIS, 1.0)
        with pytest.raises(TooLargeError):
            problem.solve(b)
    u = MultiscaleSpace.compressed(problem, 4).solve(b, 1e-6)
    assert eq.error(problem, u, spsolve(MATRIX.tocsc(), b)) <= 1e-6
