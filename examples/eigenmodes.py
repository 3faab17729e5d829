"""The slowest modes of diffusion, which live in the tight rock between the channels."""

from skfem_dgms import DiffusionProblem, MultiscaleSpace, eigenpairs, plot_panels
from skfem_dgms.gallery import channels

field = channels((80, 60), contrast=1e4)
problem = DiffusionProblem(field.mesh(), field)
space = MultiscaleSpace.compressed(problem, field.partition(10))

bounds, _ = eigenpairs(space, 4, tol=None)  # from the space alone
values, modes = eigenpairs(space, 4, tol=1e-8)

if __name__ == "__main__":
    print("upper bounds:", bounds, "\nrefined:     ", values)
    panels = {f"eigenvalue {values[i]:.4g}": modes[:, i] for i in range(2)}
    panels = {"permeability": problem.coefficient, **panels}
    plot_panels(problem.basis, panels, log=["permeability"], path="eigenmodes.png")
