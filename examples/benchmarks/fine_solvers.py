"""Time the fine solvers in 3D against their peers, all in one run.

    python examples/benchmarks/fine_solvers.py model2.npz [block] [whole]

Each case runs in a process of its own, which gives its peak memory. The flow is along y.
"""

import argparse
import json

import numpy as np
from measure import isolated, table, timed
from peers import MULTIGRIDS, timed_to
from scipy.sparse.linalg import cg
from two_point import TwoPoint

from skfem_dgms import DiffusionProblem, GridField, read_field
from skfem_dgms.gallery import channels

TOL = 1e-6
#: The parts of the model, as slices of (x, y, z).
PARTS = {"block": np.s_[:, :60, 50:70], "tenth": np.s_[:, :22], "whole": np.s_[:]}
CELL = np.array([20.0, 10.0, 2.0])


def problem_on(field):
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
    return problem, problem.load(dirichlet={"top": 1.0})


def ours(field, method="multigrid"):
    """From the field to the checked solution."""
    assembly, (problem, b) = timed(lambda: problem_on(field))
    first, u = timed(lambda: problem.solve(b, TOL, method=method))
    # The outflow, with the residual's term that squares the error.
    outlet = problem.load(dirichlet={"bottom": 1.0})
    flow = outlet @ u + (1 - u) @ (b - problem.operator @ u)
    return {
        "unknowns": problem.N,
        "assembly": assembly,
        "set-up and solve": first,
        "in all": assembly + first,
        "next solve": timed(lambda: problem.solve(b, TOL, method=method))[0],
        "permeability": f"{flow * field.extent[1] ** 2 / np.prod(field.extent):.6g}",
    }


def on_sip(field, name):
    """PyAMG on our matrix, whose assembly is not counted."""
    problem, b = problem_on(field)
    matrix = problem.matrix
    exact = problem.solve(b)
    scale = problem.gradient_norm(exact)
    set_up, cycle = timed(lambda: MULTIGRIDS[name](matrix).aspreconditioner())
    seconds, steps = timed_to(
        matrix, cycle, b, lambda u: problem.energy_norm(u - exact) / scale, TOL
    )
    return {"unknowns": problem.N, "steps": steps, "set-up and solve": set_up + seconds}


def on_two_point(field, name):
    """PyAMG on two-point volumes, from the field to the solution."""
    assembly, scheme = timed(lambda: TwoPoint(field))
    matrix, b = scheme.matrix, scheme.load
    set_up, cycle = timed(lambda: MULTIGRIDS[name](matrix).aspreconditioner())
    exact = cg(matrix, b, M=cycle, rtol=1e-11, maxiter=200)[0]

    def error(u):
        # For a unit drop, the solution's energy is the flow.
        return np.sqrt((u - exact) @ (matrix @ (u - exact)) / (scheme.outlet @ exact))

    seconds, steps = timed_to(matrix, cycle, b, error, TOL)
    return {
        "unknowns": len(b),
        "steps": steps,
        "assembly": assembly,
        "set-up and solve": set_up + seconds,
        "in all": assembly + set_up + seconds,
        "permeability": f"{scheme.permeability(exact):.6g}",
    }


def case(path, part, scheme, solver):
    """Run one case in this process, after loading the kernels on a smaller one."""
    values = read_field(path)[PARTS[part]].values
    if scheme == "ours":
        warm = channels(np.minimum(values.shape[1:], 40)).values
        ours(GridField(np.stack([warm] * 3), CELL * warm.shape), solver)
    run = {"ours": ours, "SIP": on_sip, "two-point": on_two_point}[scheme]
    print(json.dumps(run(GridField(values, CELL * values.shape[1:]), solver)))


def best_of(repeats, path, *arguments):
    runs = [isolated(__file__, path, "--case", *arguments, seconds=900) for _ in range(repeats)]
    best = min(runs, key=lambda run: run.get("set-up and solve", np.inf))
    return {"case": ", ".join(arguments)} | best


def with_ratios(rows, key):
    """Add each row's ``key`` over the first row's."""
    return [row | {"ratio": row.get(key, np.nan) / rows[0][key]} for row in rows]


def block(path, repeats):
    rows = [best_of(repeats, path, "block", "ours", "multigrid")]
    rows += [best_of(1, path, "block", "SIP", name) for name in MULTIGRIDS if "Ruge" in name]
    table("The block, to 1e-6", with_ratios(rows, "set-up and solve"))


def whole(path, repeats):
    peers = [best_of(repeats, path, "whole", "two-point", n) for n in MULTIGRIDS if "Ruge" in n]
    peers.sort(key=lambda row: row.get("in all", np.inf))
    small, large = (best_of(repeats, path, p, "ours", "multigrid") for p in ("tenth", "whole"))
    table("The whole model, to 1e-6", with_ratios([*peers, large], "in all"))
    keys = "unknowns", "in all", "next solve", "peak GB"
    table("Scaling", [small, large, {"case": "ratio"} | {k: large[k] / small[k] for k in keys}])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spe10", help="the whole model, with kz")
    parser.add_argument("parts", nargs="*", help="block, whole or, by default, both")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--case", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.case:
        return case(options.spe10, *options.case)
    parts = {"block": block, "whole": whole}
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {unknown}")
    for name in options.parts or parts:
        parts[name](options.spe10, options.repeats)


if __name__ == "__main__":
    main()
