"""One large case, for a process of its own. It prints each figure as soon as it is known."""

import json
import sys

import numpy as np
from measure import timed
from peers import MULTIGRIDS, superlu
from scipy.sparse.linalg import cg

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace, read_field
from skfem_dgms.gallery import channels


def report(name, function):
    seconds, result = timed(function)
    print(json.dumps({name: seconds}), flush=True)
    return result


def field_of(case, path):
    """Return the field and the fine cells along a coarse one."""
    if case.isdigit():
        return channels((int(case), int(case))), 16
    if case == "small":
        return GridField(channels((8, 8, 4)).values), 4
    model = read_field(path).with_extent((1200, 2200, 170))
    return (model[:, :60, 50:70] if case == "block" else model), 4


def main(solver, case, path=None, layers=None):
    warm = DiffusionProblem(channels((12, 12)).mesh())  # compiles or loads the kernels
    MultiscaleSpace.compressed(warm, 9).solve(warm.load(1.0))
    field, block = field_of(case, path)
    mesh = field.mesh()
    problem = report("assembly", lambda: DiffusionProblem(mesh, field, dirichlet=["bottom", "top"]))
    b = problem.load(1.0)
    print(json.dumps({"unknowns": problem.N}), flush=True)
    if solver == "multiscale":

        def set_up():
            space = MultiscaleSpace.compressed(
                problem, field.partition(block), layers and int(layers)
            )
            print(json.dumps({"coarse unknowns": space.N}), flush=True)
            space.solve(b, 0.5)
            return space

        space = report("set-up", set_up)
        u = report("solve to 1e-6", lambda: space.solve(b, 1e-6))
        error = np.linalg.norm(space.estimate(u, b)) / problem.gradient_norm(u)
        print(json.dumps({"estimated error": error}))
    elif solver == "SuperLU":
        factor = report("set-up", lambda: superlu(problem.matrix))
        u = report("solve to 1e-6", lambda: factor.solve(b))
    elif solver == "problem.solve":
        report("set-up", lambda: problem.solve(b))
        u = report("solve to 1e-6", lambda: problem.solve(b))
    else:
        M = report("set-up", lambda: MULTIGRIDS[solver](problem.matrix).aspreconditioner())
        # The energy b.x rises by each step's gain, so its limit shows every step's error.
        energies = []
        options = {"M": M, "rtol": 1e-7, "maxiter": 300}
        seconds, (u, info) = timed(
            lambda: cg(problem.matrix, b, callback=lambda x: energies.append(b @ x), **options)
        )
        needed = 1 + np.sum(abs(1 - np.array(energies) / energies[-1]) > 1e-12)
        found = {"solve to 1e-6": seconds * needed / len(energies)}
        print(json.dumps({"stopped": "no convergence in 300 steps"} if info else found))
    print(json.dumps({"b.u": f"{b @ u:.9e}"}))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MemoryError as error:
        print(json.dumps({"stopped": str(error) or "MemoryError"}))
