"""Q2 elements for a coefficient that varies inside the cells: a heated plate with rings."""

import numpy as np
from skfem import Basis, BilinearForm, ElementDG, ElementQuad2, LinearForm, MeshQuad
from skfem.helpers import dot, grad

from skfem_dgms import (
    FacetTerms,
    FormProblem,
    MultiscaleSpace,
    at_points,
    averages,
    jumps,
    plot,
    refine,
)

coarse = MeshQuad().refined(2)
basis = Basis(refine(coarse, 3), ElementDG(ElementQuad2()))


def conductivity(x):
    """Rings that are four fine cells apart, with a contrast of twenty."""
    return np.exp(1.5 * np.sin(16 * np.pi * np.hypot(x[0] - 0.3, x[1] - 0.4)))


@BilinearForm
def in_cells(u, v, w):
    return w.a * dot(grad(u), grad(v))


@BilinearForm
def on_facets(u, v, w):
    jump_u, jump_v = jumps(w, u, v)
    flux_u, flux_v = averages(w, w.trial.a * dot(grad(u), w.n), w.test.a * dot(grad(v), w.n))
    return w.penalty * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u


matrix = in_cells.assemble(basis, a=at_points(basis, conductivity))
for facets in None, True:  # the interior facets, and the boundary, where u = 0
    terms = FacetTerms(basis, facets, coefficient=conductivity)
    matrix += terms.assemble(on_facets, a=conductivity)
problem = FormProblem(basis, matrix)

# The matrix is symmetric, so the spaces on patches take it too.
space = MultiscaleSpace.compressed(problem, coarse)
b = LinearForm(lambda v, w: v).assemble(basis)
u = space.galerkin(b)

if __name__ == "__main__":
    print(space)
    plot(basis, u, coarse=space.labels, title="temperature", path="quadratic_elements.png")
