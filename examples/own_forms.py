"""Add a reaction and a Robin boundary, written as your own scikit-fem forms."""

from scipy.sparse.linalg import spsolve
from skfem import BilinearForm, LinearForm

from skfem_dgms import DiffusionProblem, MultiscaleSpace, plot
from skfem_dgms.gallery import channels

field = channels((80, 60), contrast=1e4)
problem = DiffusionProblem(field.mesh(), field, dirichlet="left")
outlet = problem.basis.boundary("right")


@BilinearForm
def reaction(u, v, w):
    return 1e-5 * w.x[1] * u * v


@BilinearForm
def robin(u, v, w):
    return 0.002 * u * v


@LinearForm
def ambient(v, w):
    return 0.002 * 3.0 * v


extra = reaction.assemble(problem.basis) + robin.assemble(outlet)
b = problem.load(dirichlet=1.0) + ambient.assemble(outlet)

# The space suits the sum while diffusion dominates on the scale of a coarse cell.
space = MultiscaleSpace.compressed(problem, field.partition(8), loads=b)
u = space.prolong(spsolve(space.matrix + space.reduce(extra), space.restrict(b)))

if __name__ == "__main__":
    plot(problem.basis, u, coarse=space.labels, title="concentration", path="own_forms.png")
