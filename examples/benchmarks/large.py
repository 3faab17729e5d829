"""One large case, for a process of its own. It prints each figure as soon as it is known."""

import json
import sys

import numpy as np
from measure import timed
from peers import superlu

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace
from skfem_dgms.gallery import channels


def report(name, function):
    seconds, result = timed(function)
    print(json.dumps({name: seconds}), flush=True)
    return result


def field_of(case):
    """Return the field and the fine cells along a coarse one."""
    if case == "small":
        return GridField(channels((8, 8, 4)).values), 4
    return channels((int(case), int(case))), 16


def main(solver, case):
    warm = DiffusionProblem(channels((12, 12)).mesh())  # compiles or loads the kernels
    MultiscaleSpace.compressed(warm, 9).solve(warm.load(1.0))
    field, block = field_of(case)
    mesh = field.mesh()
    problem = report("assembly", lambda: DiffusionProblem(mesh, field, dirichlet=["bottom", "top"]))
    b = problem.load(1.0)
    print(json.dumps({"unknowns": problem.N}), flush=True)
    if solver == "multiscale":

        def set_up():
            space = MultiscaleSpace.compressed(problem, field.partition(block))
            print(json.dumps({"coarse unknowns": space.N}), flush=True)
            space.solve(b, 0.5)
            return space

        space = report("set-up", set_up)
        u = report("solve to 1e-6", lambda: space.solve(b, 1e-6))
        error = np.linalg.norm(space.estimate(u, b)) / problem.gradient_norm(u)
        print(json.dumps({"estimated error": error}))
    else:
        factor = report("set-up", lambda: superlu(problem.matrix))
        u = report("solve to 1e-6", lambda: factor.solve(b))
    print(json.dumps({"b.u": f"{b @ u:.9e}"}))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MemoryError as error:
        print(json.dumps({"stopped": str(error) or "MemoryError"}))
