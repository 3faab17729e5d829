"""Three equations, written with the building blocks, and their elements on each cell type."""

import numpy as np
import skfem
from skfem import Basis, BilinearForm, ElementDG, ElementVector, LinearForm
from skfem.helpers import ddot, dot, grad, sym_grad

from skfem_dgms import FacetTerms, FormProblem, at_points, averages, jumps, upwind

ELEMENTS = {
    "line": (skfem.ElementLineP1, skfem.ElementLineP2),
    "tri": (skfem.ElementTriP1, skfem.ElementTriP2),
    "quad": (skfem.ElementQuad1, skfem.ElementQuad2),
    "tet": (skfem.ElementTetP1, skfem.ElementTetP2),
    "hex": (skfem.ElementHex1, skfem.ElementHex2),
}


def scalar_basis(mesh, kind, degree=1):
    return Basis(mesh, ElementDG(ELEMENTS[kind][degree - 1]()), intorder=2 * degree + 2)


def vector_basis(mesh, kind):
    return Basis(mesh, ElementVector(ElementDG(ELEMENTS[kind][0]())), intorder=3)


@BilinearForm
def diffusion_in_cells(u, v, w):
    return w.a * dot(grad(u), grad(v))


@BilinearForm
def diffusion_on_facets(u, v, w):
    jump_u, jump_v = jumps(w, u, v)
    flux_u, flux_v = averages(w, w.trial.a * dot(grad(u), w.n), w.test.a * dot(grad(v), w.n))
    return w.penalty * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u


def diffusion(basis, a=1.0, held=True, penalty=10.0):
    """The matrix of -div(a grad u), with u given on the facets ``held``."""
    matrix = diffusion_in_cells.assemble(basis, a=at_points(basis, a))
    for where in None, held:
        facets = FacetTerms(basis, where, coefficient=a, penalty=penalty)
        matrix += facets.assemble(diffusion_on_facets, a=a)
    return matrix


def dirichlet_load(basis, g, a=1.0, held=True):
    form = LinearForm(lambda v, w: w.g * (w.penalty * v - w.a * dot(grad(v), w.n)))
    return FacetTerms(basis, held, coefficient=a).assemble(form, a=a, g=g)


def source_load(basis, f):
    form = LinearForm(lambda v, w: (w.f * v).reshape(-1, *v.shape[-2:]).sum(axis=0))
    return form.assemble(basis, f=at_points(basis, f))


def convection(basis, velocity):
    """The matrix of div(velocity u), with upwinding."""
    in_cells = BilinearForm(lambda u, v, w: -u * dot(w.b, grad(v)))
    on_facets = BilinearForm(lambda u, v, w: upwind(w, dot(w.b, w.n), u) * jumps(w, u, v)[1])
    matrix = in_cells.assemble(basis, b=at_points(basis, velocity))
    for where in None, True:
        matrix += FacetTerms(basis, where).assemble(on_facets, b=velocity)
    return matrix


def stress(u, mu):
    """Hooke's law with lambda = mu."""
    strain = sym_grad(u)
    return mu * (2 * strain + np.eye(len(strain))[..., None, None] * np.trace(strain))


def traction(u, mu, n):
    return np.einsum("ij...,j...->i...", stress(u, mu), n)


def elasticity(basis, mu=1.0, held=True):
    @BilinearForm
    def on_facets(u, v, w):
        jump_u, jump_v = jumps(w, u, v)
        t_u, t_v = averages(w, traction(u, w.trial.mu, w.n), traction(v, w.test.mu, w.n))
        return w.penalty * dot(jump_u, jump_v) - dot(t_u, jump_v) - dot(t_v, jump_u)

    in_cells = BilinearForm(lambda u, v, w: ddot(stress(u, w.mu), sym_grad(v)))
    matrix = in_cells.assemble(basis, mu=at_points(basis, mu))
    for where in None, held:
        matrix += FacetTerms(basis, where, coefficient=3 * mu).assemble(on_facets, mu=mu)
    return matrix


def constant(*components):
    return lambda x: np.multiply.outer(components, np.ones(x.shape[1:]))


def posed(equation, mesh, kind, a, held="left", speed=30.0):
    """A problem with the coefficient ``a``, and the load of a uniform source."""
    dim = mesh.dim()
    if equation == "elasticity":
        basis = vector_basis(mesh, kind)
        weight = source_load(basis, constant(*[0.5, -1.0, 0.2][:dim]))
        return FormProblem(basis, elasticity(basis, a, held)), weight
    basis = scalar_basis(mesh, kind, 2 if equation == "quadratic" else 1)
    matrix = diffusion(basis, a, held)
    if equation == "convection":
        matrix += speed * convection(basis, constant(*[1.0, 0.5, 0.2][:dim]))
    return FormProblem(basis, matrix), source_load(basis, 1.0)


def error(problem, u, exact):
    """The relative energy error, from the matrix alone."""
    e = u - exact
    energies = [np.sum(v * (problem.matrix @ v), axis=0) for v in (e, exact)]
    return np.sqrt(np.max(abs(energies[0]) / energies[1]))
