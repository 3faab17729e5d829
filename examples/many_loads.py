"""Build a space once, then solve for many loads in it."""

import numpy as np
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, MultiscaleSpace, plot_panels, refine, save_vtk


def coefficient(x):
    return np.exp(5 * np.sin(40 * x[0] + 9 * x[1] ** 2) * np.cos(31 * x[1]))


coarse = MeshQuad().refined(3).with_defaults()
problem = DiffusionProblem(refine(coarse, 3), coefficient, dirichlet="left")
space = MultiscaleSpace.compressed(problem, coarse)

loads = np.column_stack([problem.load(lambda x, k=k: np.cos(k * x[1])) for k in range(8)])
fast = space.galerkin(loads)  # one coarse solve for each load
exact = space.solve(loads, tol=1e-8)  # iterated to a tolerance
indicators = space.estimate(fast[:, 0], loads[:, 0])

if __name__ == "__main__":
    print(space)
    print("errors:", problem.energy_norm(fast - exact) / problem.gradient_norm(exact))
    save_vtk(
        "many_loads.vtu",
        problem.basis,
        u=fast,
        indicator=indicators[space.labels],
        patch=np.isin(space.labels, space.patch(20).cells),
        basis_function=space.prolongation[:, 4:8],
    )
    panels = {"coefficient": problem.coefficient, "load 1": fast[:, 0], "load 8": fast[:, 7]}
    plot_panels(
        problem.basis, panels, log=["coefficient"], coarse=space.labels, path="many_loads.png"
    )
