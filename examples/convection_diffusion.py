"""Convection and diffusion with upwinding: the plume of a leak in a meandering stream."""

import numpy as np
from skfem import Basis, BilinearForm, ElementDG, ElementQuad1, LinearForm
from skfem.helpers import dot, grad

from skfem_dgms import (
    FacetTerms,
    FormProblem,
    MultiscaleSpace,
    at_points,
    averages,
    jumps,
    plot,
    upwind,
)
from skfem_dgms.gallery import channels

field = channels((96, 48), contrast=100)
field = field.with_values(0.2 * field.values / field.values.max())
basis = Basis(field.mesh(), ElementDG(ElementQuad1()))


def velocity(x):
    """The flow along the level lines of y - 6 sin(k x) sin(pi y / 48). It has no divergence."""
    along = 2 * np.pi * x[0] / 48
    across = np.pi * x[1] / 48
    return np.array(
        [1 - np.pi / 8 * np.sin(along) * np.cos(across), np.pi / 4 * np.cos(along) * np.sin(across)]
    )


@BilinearForm
def in_cells(u, v, w):
    return dot(w.a * grad(u) - w.b * u, grad(v))


@BilinearForm
def diffusion(u, v, w):
    jump_u, jump_v = jumps(w, u, v)
    flux_u, flux_v = averages(w, w.trial.a * dot(grad(u), w.n), w.test.a * dot(grad(v), w.n))
    return w.penalty * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u


@BilinearForm
def convection(u, v, w):
    _, jump_v = jumps(w, u, v)
    return upwind(w, dot(w.b, w.n), u) * jump_v


# Clean water enters on the left, and only the flow carries the solute out.
interior = FacetTerms(basis, coefficient=field)
problem = FormProblem(
    basis,
    in_cells.assemble(basis, a=at_points(basis, field), b=at_points(basis, velocity))
    + interior.assemble(diffusion, a=field)
    + interior.assemble(convection, b=velocity)
    + FacetTerms(basis, True).assemble(convection, b=velocity),
)


@LinearForm
def leak(v, w):
    """A source of total rate one around (12, 24)."""
    return np.exp(-((w.x[0] - 12) ** 2 + (w.x[1] - 24) ** 2) / 8) / (8 * np.pi) * v


b = leak.assemble(basis)
space = MultiscaleSpace.sampled(problem, field.partition(12), loads=b)
u = space.galerkin(b)

if __name__ == "__main__":
    print(space)
    plot(basis, u, coarse=space.labels, title="concentration", path="convection_diffusion.png")
