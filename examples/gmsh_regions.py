"""Seepage under a wall, on a Gmsh mesh with named regions and coarse cells formed by METIS."""

from pathlib import Path

import numpy as np

from skfem_dgms import DiffusionProblem, MultiscaleSpace, plot_panels, read_mesh, refine

mesh = refine(read_mesh(Path(__file__).with_name("seepage.msh")), 2)
conductivity = {"sand": np.diag([1e-4, 2e-5]), "clay": 1e-8}
problem = DiffusionProblem(mesh, conductivity, dirichlet=["upstream", "downstream"])
heads = {"upstream": 5.0, "downstream": 1.0}
b = problem.load(dirichlet=heads)

space = MultiscaleSpace.compressed(problem, 40, loads=b)
head = space.solve(b)
flux = space.flux(head, dirichlet=heads)
seepage = flux[mesh.boundaries["downstream"]].sum()

if __name__ == "__main__":
    print(f"seepage: {seepage:.4g} m^2/s")
    fields = {"head": head, "speed": problem.velocity(flux)}
    plot_panels(problem.basis, fields, log=["speed"], coarse=space.labels, path="gmsh_regions.png")
