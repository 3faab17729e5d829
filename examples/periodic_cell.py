"""The effective tensor of a periodic cell with a tilted, conductive ellipse."""

import numpy as np
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, MultiscaleSpace, effective_tensor, plot, refine


def coefficient(x):
    along, across = x[0] + x[1] - 1, x[0] - x[1]
    return np.where((along / 0.7) ** 2 + (across / 0.25) ** 2 < 1, 1000.0, 1.0)


coarse = MeshQuad().refined(3)
problem = DiffusionProblem(refine(coarse, 3), coefficient, periodic=(0, 1))
space = MultiscaleSpace.compressed(problem, coarse)
tensor = effective_tensor(space)

if __name__ == "__main__":
    print(tensor)
    title = f"effective tensor {tensor.round(2).tolist()}"
    A = problem.coefficient
    plot(problem.basis, A, log=True, coarse=space.labels, title=title, path="periodic_cell.png")
