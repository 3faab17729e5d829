"""Plane elasticity: a clamped beam with stiff fibres, pulled and bent at its free end."""

import numpy as np
from skfem import Basis, BilinearForm, ElementDG, ElementQuad1, ElementVector, LinearForm
from skfem.helpers import ddot, dot, eye, grad, mul, sym_grad, trace

from skfem_dgms import (
    FacetTerms,
    FormProblem,
    GridField,
    MultiscaleSpace,
    at_points,
    averages,
    jumps,
    plot_panels,
)

# Short fibres, fifty times as stiff as the resin around them.
young = np.ones((72, 24))
for i, j in np.random.default_rng(0).integers((-6, 0), (72, 24), (45, 2)):
    young[max(i, 0) : i + 12, j] = 50.0
field = GridField(young, (3.0, 1.0))
basis = Basis(field.mesh(), ElementVector(ElementDG(ElementQuad1())), intorder=2)


def stress(u, E):
    """Hooke's law in plane strain. With Poisson's ratio 1/4, lambda = mu = 0.4 E."""
    return 0.4 * E * (2 * sym_grad(u) + eye(trace(grad(u)), 2))


@BilinearForm
def in_cells(u, v, w):
    return ddot(stress(u, w.E), sym_grad(v))


@BilinearForm
def on_facets(u, v, w):
    jump_u, jump_v = jumps(w, u, v)
    t_u, t_v = averages(w, mul(stress(u, w.trial.E), w.n), mul(stress(v, w.test.E), w.n))
    return w.penalty * dot(jump_u, jump_v) - dot(t_u, jump_v) - dot(t_v, jump_u)


E = at_points(basis, field)
matrix = in_cells.assemble(basis, E=E)
for facets in None, "left":  # the interior facets, and the clamped end
    terms = FacetTerms(basis, facets, coefficient=field, intorder=2)
    matrix += terms.assemble(on_facets, E=field)
problem = FormProblem(basis, matrix)

end = FacetTerms(basis, "right")
pull = end.assemble(LinearForm(lambda v, w: v[0]))
bend = end.assemble(LinearForm(lambda v, w: -v[1]))
space = MultiscaleSpace.sampled(problem, field.partition(8), loads=[pull, bend])

# Any mixture of the two loads now costs one coarse solve.
b = 0.005 * pull + 0.001 * bend
u = space.galerkin(b)

if __name__ == "__main__":
    print(space)
    along = stress(basis.interpolate(u), E)[0, 0]
    panels = {"Young's modulus": E.mean(axis=1), "stress along the beam": along.mean(axis=1)}
    plot_panels(basis, panels, coarse=space.labels, path="composite.png")
