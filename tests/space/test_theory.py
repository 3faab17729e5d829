"""What the theory says of the spaces."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from skfem_dgms import DiffusionProblem, MultiscaleSpace
from skfem_dgms.gallery import lshape, lshape_mesh

from .. import plain
from ..cases import dipole, relative_error, rough_problem


@pytest.mark.parametrize("kind", ["tri", "quad"])
def test_the_coarse_part_of_psi_is_lambda(kind):
    problem, coarse = rough_problem(kind)
    space = MultiscaleSpace.corrected(problem, coarse, 2)
    expected = plain.coarse_functions(
        space.labels, plain.nodal_shapes(problem, coarse, space.labels)
    )
    assert abs(space.coarse_part(space.prolongation.toarray()) - expected).max() < 1e-10


@pytest.mark.parametrize("dirichlet", [None, "left", []])
@pytest.mark.parametrize("cells", [1, 2, 4])
def test_the_ideal_method_is_exact_for_coarse_sources(dirichlet, cells):
    problem, coarse = rough_problem(cells=cells, dirichlet=dirichlet)
    space = MultiscaleSpace.corrected(problem, coarse, math.inf)
    f = space.coarse_part(np.random.default_rng(0).normal(size=problem.N))
    b = problem.mass @ (f - (problem.mass @ f).sum())
    assert relative_error(problem, space.galerkin(b), problem.solve(b)) < 1e-8


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_the_uncut_compressed_space_holds_the_corrected_one(layers):
    problem, coarse = rough_problem(times=3)
    corrected = MultiscaleSpace.corrected(problem, coarse, layers)
    compressed = MultiscaleSpace.compressed(problem, coarse, layers, cutoff=0)
    psi = corrected.prolongation.toarray()
    assert relative_error(problem, compressed.galerkin(problem.matrix @ psi), psi) < 1e-8
    b = problem.load(lambda x: np.exp(x[0]))
    errors = [problem.solve(b) - space.galerkin(b) for space in (compressed, corrected)]
    assert np.less(*(e @ problem.matrix @ e for e in errors))


@pytest.mark.parametrize("dirichlet", ["left", []])
def test_mass_balances_on_each_coarse_cell(dirichlet):
    problem, coarse = rough_problem(dirichlet=dirichlet)
    space, source = MultiscaleSpace.compressed(problem, coarse, 2), dipole(problem)
    for u in space.galerkin(problem.load(source)), space.solve(problem.load(source), 1e-2):
        surplus = problem.outflow(problem.flux(u)) - source * problem.volumes
        assert abs(surplus).max() > 1e-5
        assert abs(np.bincount(space.labels, surplus)).max() < 1e-9


@pytest.mark.parametrize("name", ["corrected", "compressed"])
@pytest.mark.parametrize("dirichlet", ["left", []])
def test_units_change_no_relative_error(name, dirichlet):
    base, coarse = rough_problem(dirichlet=dirichlet)
    errors = []
    for A, L in (1, 1), (1e-15, 1), (1, 1e4), (1e15, 1e-4):
        fine, scaled = (replace(mesh, doflocs=L * mesh.p) for mesh in (base.mesh, coarse))
        problem = DiffusionProblem(fine, A * base.coefficient, dirichlet=dirichlet)
        space, b = getattr(MultiscaleSpace, name)(problem, scaled, 2), problem.load(dipole(problem))
        u = problem.solve(b)
        errors.append([relative_error(problem, v, u) for v in (space.galerkin(b), space.solve(b))])
    assert np.array(errors) / errors[0] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("name", ["corrected", "compressed"])
def test_products_equal_those_with_the_sparse_basis(name):
    problem, coarse = rough_problem("tri", 3)
    space, rng = getattr(MultiscaleSpace, name)(problem, coarse, 2), np.random.default_rng(0)
    P, c, b = space.prolongation, rng.normal(size=(space.N, 2)), rng.normal(size=(problem.N, 2))
    M = sp.random(problem.N, problem.N, 0.002, rng=rng)
    for found, expected in (
        (space.prolong(c), P @ c),
        (space.prolong(c[:, 0]), P @ c[:, 0]),
        (space.restrict(np.asfortranarray(b)), P.T @ b),
        (space.restrict(sp.csc_matrix(b * (b > 2))), P.T @ (b * (b > 2))),
        (space.reduce(M), P.T @ M @ P),
        (space.matrix, P.T @ problem.matrix @ P),
    ):
        assert abs(found - expected).max() < 1e-11 * abs(expected).max()
    assert f"{space.N:,} unknowns" in repr(space)
    with pytest.raises(ValueError, match="not finite in cell 0"):
        space.galerkin(np.full(problem.N, np.nan))


@pytest.mark.slow
def test_a_functionals_error_falls_as_the_product_of_the_energy_errors():
    problem, b = lshape(32)
    g = problem.load(lambda x: np.exp(x[1]) * np.sin(5 * x[0]) ** 2)
    u, dual = problem.solve(b), problem.solve(g)
    errors, products = [], []
    for m in 4, 8, 16:
        space = MultiscaleSpace.corrected(problem, lshape_mesh(m), math.inf)
        values, estimates = space.functionals(g, b)
        errors.append(abs(values.item() - g @ u))
        products.append(
            problem.energy_norm(u - space.galerkin(b))
            * problem.energy_norm(dual - space.galerkin(g))
        )
        assert errors[-1] <= estimates.item()
        assert estimates.item() == pytest.approx(products[-1], rel=0.25)
    assert products[-1] < 1e-2 * products[0]
    assert np.polyfit(np.log(products), np.log(errors), 1)[0] == pytest.approx(1, abs=0.2)


def test_functionals_see_solutions_of_mean_zero():
    problem, coarse = rough_problem(dirichlet=[])
    space, b = MultiscaleSpace.compressed(problem, coarse), problem.load(dipole(problem))
    g = sp.identity(problem.N, format="csc")[:, [3, 500]]
    for functionals in g, g.toarray():
        values = space.functionals(functionals, b, estimate=False).values
        assert values[:, 0] == pytest.approx(space.galerkin(b)[[3, 500]])
