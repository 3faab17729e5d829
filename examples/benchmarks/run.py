"""Time the patch-based spaces in 2D against their peers, all in one run.

    python examples/benchmarks/run.py --spe10 model2.npz [PART ...]

Without SPE10, a generated field stands in for its layer 64.
"""

import argparse
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measure import isolated, table, timed
from peers import MULTIGRIDS, direct_solvers, steps_needed, superlu
from per_patch import PerPatch
from scipy.sparse.linalg import cg
from skfem import MeshQuad
from threadpoolctl import threadpool_limits

from skfem_dgms import DiffusionProblem, MultiscaleSpace, diffuse, gauges, read_field, well_loads
from skfem_dgms.gallery import channels, lshape, lshape_mesh

LARGE = Path(__file__).with_name("large.py")
TOLERANCES = 1e-3, 1e-8


def solvers(options):
    """Set-up and solves on the L-shape."""
    problem, b = lshape(options.n, options.layer)
    K, coarse, repeats = problem.matrix, lshape_mesh(options.n // 16), options.repeats
    loads = np.column_stack([problem.load(lambda x, k=k: np.cos(k * x[0] / 8)) for k in range(50)])

    def ready():
        space = MultiscaleSpace.compressed(problem, coarse)
        space.solve(b)  # factors the coarse matrix and the cells, and calibrates
        return space

    def row(name, set_up, solve):
        one, many = (
            timed(lambda: solve(b), 5 * repeats)[0],
            timed(lambda: solve(loads), 2 * repeats + 1)[0],
        )
        return {"solver": name, "set-up": set_up, "one load": one, "each of 50": many / 50}

    # A problem of its own, or the space's `solve` would use this factor.
    factored = partial(lshape(options.n, options.layer)[0].solve, method="direct")
    set_up, space = timed(ready, repeats)
    direct = [row("galerkin", set_up, space.galerkin)]
    for name, factor in direct_solvers().items():
        direct.append(row(name, *timed(lambda factor=factor: factor(K.T), repeats)))
    direct.append(row("problem.solve", timed(lambda: factored(b))[0], factored))
    u = factored(b)

    def error(v):
        return problem.energy_norm(v - u) / problem.gradient_norm(u)

    times = {tol: timed(lambda t=tol: space.solve(b, t), 3 * repeats)[0] for tol in TOLERANCES}
    iterative = [{"solver": "solve", "set-up": set_up} | {f"to {t:g}": s for t, s in times.items()}]
    for name, build in MULTIGRIDS.items():
        seconds, M = timed(lambda build=build: build(K).aspreconditioner())
        iterative.append({"solver": name, "set-up": seconds})
        for tol, steps in zip(TOLERANCES, steps_needed(K, M, b, error, TOLERANCES), strict=True):
            run = timed(lambda M=M, steps=steps: cg(K, b, M=M, rtol=0, maxiter=steps), repeats)
            iterative[-1][f"to {tol:g}"] = run[0]
    for title, rows in ("Direct solvers", direct), ("Iterations", iterative):
        table(f"{title}, seconds (ratio to ours; loads from which ours wins)", compared(rows))
    print(f"\nThe error of galerkin is {error(space.galerkin(b)):.1e}.")


def compared(rows):
    ours, found = rows[0], [rows[0]]
    for row in rows[1:]:
        found.append({"solver": row["solver"]})
        for key in list(row)[1:]:
            note = f"{row[key] / ours[key]:.2f}x"
            if key != "set-up":
                behind, gain = ours["set-up"] - row["set-up"], row[key] - ours[key]
                note += f"; {max(1, math.ceil(behind / gain)) if gain > 0 else 'never'}"
            found[-1][key] = f"{row[key]:.3g} ({note})"
    return found


def correctors(options):
    """The corrected space against one factorization for each patch."""
    problem, coarse = lshape(options.n, options.layer)[0], lshape_mesh(options.n // 8)
    with threadpool_limits(1):
        basis, space = timed(
            lambda: MultiscaleSpace.corrected(problem, coarse, 7, workers=1, reuse=False),
            options.repeats,
        )
        matrix, baseline = timed(lambda: space.matrix)[0], PerPatch(space, coarse)
        cells = np.random.default_rng(0).permutation(space.ncells)[: options.sample]
        seconds = timed(lambda: [baseline.solve(cell)[1].shape for cell in cells])[0]
    seconds *= space.ncells / len(cells)
    dofs, expected = baseline.solve(cells[0])
    found = space.prolong(np.arange(space.N) == 4 * cells[0])[dofs]
    row = {"basis": basis, "coarse matrix": matrix, "baseline basis": seconds}
    row |= {"patches timed": len(cells), "ratio": seconds / basis}
    row |= {"with our matrix": seconds / (basis + matrix)}
    table("Correctors, one thread", [row | {"difference": abs(found - expected[:, 0]).max()}])


def workers(options):
    """Two workers against one, beside what two threads gain on bare matrix products."""
    problem, a, rows = lshape(options.n, options.layer)[0], np.ones((500, 500)), []

    def products(count):
        with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda _: (a @ a)[0, 0], range(options.n)))

    jobs = {"matrix products": products}
    for m in options.n // 16, options.n // 8:
        jobs[f"compressed, H = 1/{m}"] = lambda count, m=m: MultiscaleSpace.compressed(
            problem, lshape_mesh(m), workers=count
        )
    for name, job in jobs.items():
        pairs = [
            [timed(lambda c=c, j=job: j(c))[0] for c in (1, 2)] for _ in range(options.repeats)
        ]
        one, two = np.min(pairs, axis=0)
        rows.append({"job": name, "one": one, "two": two, "ratio": one / two})
    table("Workers", rows)


def reuse(options):
    """Time steps and a local change on the whole layer."""
    field = options.layer.with_extent((1200, 2200))[:, : options.n // 10 * 10]
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
    size = np.array(field.extent)[:, None]
    cells = MeshQuad.init_tensor(*(edges[::10] for edges in field.edges))
    b = well_loads(problem, size * [[0.31, 0.72], [0.26, 0.81]]) @ np.array([1.0, -1.0])
    probes, steps = (
        gauges(problem, size * [[0.2, 0.5, 0.9], [0.3, 0.5, 0.7]]),
        1000 * options.n // 256,
    )

    def coarse():
        space = MultiscaleSpace.compressed(problem, cells, loads=b)
        return diffuse(space, 2.0, steps, b, storage=1e-3, observe=probes).observed[1:]

    def fine():
        M, u, observed = 1e-3 / 2.0 * problem.mass, np.zeros(problem.N), []
        factor, read = superlu(M + problem.matrix), probes.T.tocsr()
        for _ in range(steps):
            observed.append(read @ (u := factor.solve(M @ u + b)))
        return np.array(observed)

    (ours, found), (theirs, expected) = timed(coarse, options.repeats), timed(fine)
    error = (abs(found - expected).max(axis=0) / abs(expected).max(axis=0)).max()
    row = {"ours": ours, "SuperLU": theirs, "ratio": theirs / ours, "error": error}
    table(f"{steps} time steps, set-up included", [row])

    space = MultiscaleSpace.compressed(problem, cells)
    changed = np.where(space.labels == 0, 30, 1) * problem.coefficient
    rows = []
    for name, use in ("the space", lambda s: s), ("with a first galerkin", lambda s: s.galerkin(b)):
        fresh = timed(
            lambda use=use: use(MultiscaleSpace.compressed(problem, cells)), 2 * options.repeats
        )[0]
        update = timed(lambda use=use: use(space.updated(changed)), 2 * options.repeats)[0]
        rows.append({"": name, "set-up": fresh, "update": update, "share": update / fresh})
    table("A change in a corner cell", rows)


def scaling(options):
    """Ten times the unknowns at fixed H / h."""
    sizes = (options.n * 5 // 4, options.n * 4) if options.n > 64 else (32, 48)
    small, large = ({"cells": f"{n} x {n}"} | isolated(LARGE, "multiscale", n) for n in sizes)
    keys = "unknowns", "assembly", "set-up", "solve to 1e-6", "peak GB"
    table("Scaling", [small, large, {"cells": "ratio"} | {k: large[k] / small[k] for k in keys}])


def main(arguments=None):
    parts = {f.__name__: f for f in (solvers, correctors, workers, reuse, scaling)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--spe10", type=Path, help="the whole model, in any field format")
    parser.add_argument("--n", type=int, default=256, help="1 / h; 32 makes a quick trial")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sample", type=int, help="time the baseline on so many patches only")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {unknown}")
    options.layer = (
        read_field(options.spe10, name="kx").layer(63) if options.spe10 else channels((60, 220))
    )
    problem, b = lshape(16)  # compiles or loads the kernels
    for build in MultiscaleSpace.compressed, MultiscaleSpace.corrected:
        build(problem, lshape_mesh(4)).solve(b)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
