"""The effective tensor of a periodic cell with a tilted, conductive ellipse."""

import numpy as np
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, MultiscaleSpace, effective_tensor, refine


def coefficient(x):
    along, across = x[0] + x[1] - 1, x[0] - x[1]
    return np.where((along / 0.7) ** 2 + (across / 0.25) ** 2 < 1, 1000.0, 1.0)


coarse = MeshQuad().refined(3)
problem = DiffusionProblem(refine(coarse, 3), coefficient, periodic=(0, 1))
tensor = effective_tensor(MultiscaleSpace.compressed(problem, coarse))

if __name__ == "__main__":
    print(tensor)
