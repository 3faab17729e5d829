"""Flow through a 3D block of flat cells, whose vertical permeability is a tenth."""

import numpy as np

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace, plot_panels, save_vtk
from skfem_dgms.gallery import channels

k = channels((15, 12, 6), contrast=1e4).values
field = GridField(np.array([k, k, k / 10]), extent=(300, 240, 60))
problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
b = problem.load(dirichlet={"left": 1.0})

space = MultiscaleSpace.sampled(problem, field.partition((5, 6, 3)), loads=b)
pressure = space.solve(b, tol=1e-6)

if __name__ == "__main__":
    print(space)
    fields = {"permeability": problem.coefficient, "pressure": pressure}
    save_vtk("block_3d.vtu", problem.basis, **fields)
    plot_panels(
        problem.basis, fields, log=["permeability"], coarse=space.labels, path="block_3d.png"
    )
