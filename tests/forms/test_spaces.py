"""The spaces of a `FormProblem`, against SciPy's solutions and the method's exactness."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from scipy.sparse.linalg import cg, spsolve
from skfem import Basis, BilinearForm, ElementDG, ElementVector
from skfem.helpers import inner

import skfem_dgms
from skfem_dgms import DiffusionProblem, FormProblem, GridField, MultiscaleSpace, refine

from ..cases import DIMENSIONS, box, distorted, rough
from . import equations as eq

EQUATIONS = ["quadratic", "elasticity", "convection"]
slow = pytest.mark.slow


def posed(equation, kind="quad"):
    cells, times = {1: (4, 3), 2: (2, 2), 3: (1 if kind == "tet" else 2, 1)}[DIMENSIONS[kind]]
    coarse = distorted(kind, cells)
    mesh = refine(coarse, times)
    problem, b = eq.posed(equation, mesh, kind, rough(mesh))
    return problem, coarse, b, spsolve(problem.matrix.tocsc(), b)


@pytest.mark.parametrize(
    "equation, kind",
    [
        *((equation, "quad") for equation in EQUATIONS),
        *((equation, "line") for equation in EQUATIONS),
        *(pytest.param("convection", kind, marks=slow) for kind in ("tri", "tet", "hex")),
        pytest.param("quadratic", "tet", marks=slow),
        pytest.param("elasticity", "tri", marks=slow),
        pytest.param("elasticity", "hex", marks=slow),
    ],
)
def test_every_space_solves_every_equation(equation, kind):
    problem, coarse, b, exact = posed(equation, kind)
    spaces = [MultiscaleSpace.sampled(problem, cells) for cells in (coarse, 5)]
    if problem.symmetric:
        spaces.append(MultiscaleSpace.compressed(problem, coarse))
        adapted = MultiscaleSpace.adaptive(problem, coarse, b, tol=1e-2)
        assert eq.error(problem, adapted.galerkin(b), exact) <= 1e-2
        # The ideal method is exact for a source that is a coarse polynomial.
        ideal = MultiscaleSpace.corrected(problem, 5, math.inf)
        assert eq.error(problem, ideal.galerkin(b), exact) < 1e-7
    for space in spaces:
        assert eq.error(problem, space.galerkin(b), exact) < 0.02
        assert eq.error(problem, space.solve(b, 1e-7), exact) <= 1e-7


@pytest.mark.parametrize("equation", ["elasticity", "convection"])
def test_the_members_of_a_poor_space(equation):
    problem, coarse, b, exact = posed(equation)
    space = MultiscaleSpace.sampled(problem, coarse, 3)
    P = space.prolongation
    reduced = (P.T @ problem.matrix @ P).toarray()
    assert space.matrix.toarray() == pytest.approx(reduced, abs=1e-9)
    loads = np.column_stack([b, np.random.default_rng(0).normal(size=len(b))])
    solutions = P @ np.linalg.solve(reduced, P.T @ loads)
    assert eq.error(problem, space.galerkin(loads), solutions) < 1e-8
    values = space.functionals(loads[:, 1], loads, estimate=False).values
    assert values[0] == pytest.approx(loads[:, 1] @ solutions)

    u = solutions[:, 0]
    estimate = np.linalg.norm(space.estimate(u, b))
    assert estimate == pytest.approx(problem.energy_norm(u - exact), rel=0.1)
    for tol in 1e-1, 1e-4:
        assert eq.error(problem, space.solve(b, tol), exact) <= tol
    if problem.symmetric:
        assert cg(problem.matrix, b, M=space.aspreconditioner(), maxiter=100)[1] == 0
        found = space.functionals(b, b)
        assert abs(found.values - b @ exact) <= found.errors


def mass_problem(mesh, element):
    basis = Basis(mesh, element, intorder=8)
    form = BilinearForm(lambda *a: sum(map(inner, a[: len(a) // 2], a[len(a) // 2 : -1])))
    return FormProblem(basis, form.assemble(basis))


@pytest.mark.parametrize(
    "kind, element, components, degree",
    [
        ("line", ElementDG(skfem.ElementLinePp(4)), 1, 4),
        ("tri", skfem.ElementTriP0(), 1, 0),
        ("tri", ElementDG(skfem.ElementTriP3()), 1, 3),
        ("tri", ElementDG(skfem.ElementTriMini()), 1, 1),
        ("tri", ElementDG(skfem.ElementTriCR()), 1, 1),
        ("tri", ElementDG(skfem.ElementTriRT1()), 2, 0),
        ("tri", ElementDG(ElementVector(skfem.ElementTriP2())), 2, 2),
        ("tri", ElementVector(ElementDG(skfem.ElementTriP1()), 3), 3, 1),
        ("tri", ElementDG(skfem.ElementTriP2()) * ElementDG(skfem.ElementTriP1()), 2, 1),
        ("quad", ElementDG(ElementVector(skfem.ElementQuad1())), 2, 1),
        ("quad", ElementDG(skfem.ElementQuadS2()), 1, 2),
        ("quad", ElementDG(skfem.ElementQuadP(3)), 1, 3),
        ("tet", ElementDG(skfem.ElementTetP2()), 1, 2),
        ("hex", ElementDG(ElementVector(skfem.ElementHex1())), 3, 1),
    ],
)
def test_coarse_polynomials_follow_the_element(kind, element, components, degree):
    dim = DIMENSIONS[kind]
    coarse = box(kind, 2 if dim < 3 else 1)
    problem = mass_problem(refine(coarse, 1), element)
    assert abs(problem.mass - problem.matrix).max() < 1e-12
    total = math.comb(degree + dim, dim)
    tensor = (degree + 1) ** dim if kind in ("quad", "hex") else total
    for cells, count in (coarse, tensor), (2, total):
        space = MultiscaleSpace.corrected(problem, cells, 1)
        assert (space.counts == components * count).all()
        for component in range(components):

            def moments(*arguments, component=component):
                *fields, w = arguments
                values = np.vstack([np.reshape(v, (-1, *w.x.shape[1:])) for v in fields])
                return (1 + w.x[0] - 2 * w.x[-1]) ** degree * values[component]

            u = problem.solve(skfem.LinearForm(moments).assemble(problem.basis))
            assert space.coarse_part(u) == pytest.approx(u, abs=1e-8)


def test_a_coarse_cell_that_cannot_hold_the_polynomials_is_refused():
    mesh = box("quad", 2)
    with pytest.raises(ValueError, match="too small"):
        MultiscaleSpace.sampled(mass_problem(mesh, ElementDG(skfem.ElementQuadS2())), mesh)


def test_a_diffusion_matrix_gives_the_diffusion_problems_space():
    coarse = distorted("quad", 4)
    mesh = refine(coarse, 2)
    reference = DiffusionProblem(mesh, rough(mesh))
    own = FormProblem(reference.basis, reference.matrix)
    first, second = (MultiscaleSpace.corrected(p, coarse, 2).prolongation for p in (own, reference))
    assert abs(first - second).max() < 1e-8


@pytest.mark.parametrize("reach", ["periodic", "two cells"])
def test_couplings_between_cells_that_share_no_facet_count(reach):
    coarse = box("quad", 4)
    mesh = refine(coarse, 1)
    reference = DiffusionProblem(mesh, rough(mesh, 100), reaction=1.0, periodic=0)
    matrix = reference.matrix
    if reach == "two cells":
        matrix = matrix + 1e-3 * matrix @ matrix
    problem = FormProblem(reference.basis, matrix)
    b = reference.load(1.0)
    for name in "sampled", "compressed", "corrected":
        space = getattr(MultiscaleSpace, name)(problem, coarse, 2)
        P = space.prolongation
        assert abs(space.matrix - P.T @ matrix @ P).max() < 1e-9 * abs(space.matrix).max()
        assert eq.error(problem, space.solve(b, 1e-6), spsolve(matrix.tocsc(), b)) <= 1e-6


def test_the_work_can_be_sent_elsewhere():
    problem, coarse, b, exact = posed("convection")
    copy = pickle.loads(pickle.dumps(problem))
    with ThreadPoolExecutor(2) as executor:
        space = MultiscaleSpace.sampled(copy, coarse, executor=executor)
    assert eq.error(problem, space.galerkin(b), exact) < 1e-2


def test_what_needs_symmetry_or_the_diffusion_terms_is_refused(tmp_path):
    problem, coarse, b, _ = posed("convection")
    space = MultiscaleSpace.sampled(problem, coarse, 2)
    for call in (
        lambda: MultiscaleSpace.compressed(problem, coarse),
        lambda: MultiscaleSpace.corrected(problem, coarse),
        lambda: MultiscaleSpace.adaptive(problem, coarse, b),
        lambda: space.functionals(b, b),
        space.aspreconditioner,
    ):
        with pytest.raises(ValueError, match="not symmetric"):
            call()
    wells = [skfem_dgms.Well((0.5, 0.5), rate=1.0)]
    for call in (
        lambda: space.flux(b),
        lambda: space.updated(2.0),
        lambda: space.save(tmp_path / "space.dgms"),
        lambda: skfem_dgms.solve_wells(space, wells),
        lambda: skfem_dgms.well_responses(space, [[0.5], [0.5]], [[0.5], [0.5]]),
        lambda: skfem_dgms.well_loads(problem, [[0.5], [0.5]]),
        lambda: skfem_dgms.gauges(problem, [[0.5], [0.5]]),
        lambda: skfem_dgms.effective_permeability(problem),
        lambda: skfem_dgms.diffuse(space, 1.0, 1, b),
        lambda: skfem_dgms.eigenpairs(problem, 1),
        lambda: skfem_dgms.tracer(problem, b, dt=1.0, steps=1),
    ):
        with pytest.raises(TypeError, match="DiffusionProblem"):
            call()
    assert not list(tmp_path.iterdir())


@slow
@pytest.mark.parametrize("equation", EQUATIONS)
def test_part_of_an_spe10_layer(equation, data):
    """48 x 48 cells of layer 64, each cut in four: a contrast of over a million."""
    values = np.loadtxt(data / "spe10" / "layer64.txt").T[:48, :48]
    field = GridField(np.kron(values, np.ones((2, 2))), (1.0, 1.0))
    problem, b = eq.posed(equation, field.mesh(), "quad", field.values.ravel(), True, 3e3)
    exact = problem.solve(b)
    assert np.linalg.norm(problem.matrix @ exact - b) < 1e-6 * np.linalg.norm(b)
    space = MultiscaleSpace.sampled(problem, field.partition(12))
    assert space.ncells == 64
    assert space.N < problem.N / 8
    assert eq.error(problem, space.galerkin(b), exact) < 0.02
    assert eq.error(problem, space.solve(b, 1e-6), exact) <= 1e-6
