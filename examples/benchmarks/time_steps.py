"""Time 1,000 steps with a well that starts and stops, against our own fine steps.

Usage: python time_steps.py [model2.npz] [--cases layer block] [--steps 1000] [--small]

The archive holds SPE10's kx and kz, indexed [iz, iy, ix]. Without it a generated field stands in.
The fine steps get a looser tolerance, as long as their true error still meets ours. On the block
they are timed on the first cycle of the well, and the errors are measured there too.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import table, timed

import skfem_dgms as dgms

TOL = 1e-3
#: The tolerance of the steps that stand for the truth, and those that the fine steps may take.
TRUTH = 1e-4
LOOSER = (1e-2, 3e-3, 1e-3)
CELL = np.array([20.0, 10.0, 2.0])
DT = 2.0
STORAGE = 1e-3
#: The well pumps for the first half of each of so many cycles.
CYCLES = 5
EVERY = 5


def medium(case, archive, small):
    """Return the field, and the size of its coarse cells."""
    shape = {"layer": (60, 220), "block": (60, 60, 20)}[case]
    shape = tuple(size // 5 for size in shape) if small else shape
    if archive is None:
        kx = dgms.gallery.channels(shape).values
        kz = kx / 10
    else:
        with np.load(archive) as arrays:
            layers = 63 if case == "layer" else slice(50, 50 + shape[2])
            kx, kz = (arrays[name][layers].T[: shape[0], : shape[1]] for name in ("kx", "kz"))
    extent = CELL[: len(shape)] * shape
    if case == "layer":
        return dgms.GridField(kx, extent), 10
    return dgms.GridField(np.array([kx, kx, kz]), extent), (10, 10, 5)


def error(history, truth):
    """Return the largest error over the largest change, on the steps that ``truth`` has kept."""
    worst = max(abs(history.solution(i) - truth.solution(i)).max() for i in truth.kept)
    return worst / max(abs(truth.solution(i)).max() for i in truth.kept)


def compare(case, archive, steps, small):
    field, block = medium(case, archive, small)
    sides = ["bottom", "top"] if case == "layer" else ["left", "right"]
    problem = dgms.DiffusionProblem(field.mesh(), field, dirichlet=sides)
    # The well is in the most permeable cell of the middle part, as a real one would be.
    centres = problem.mesh.p[:, problem.mesh.t].mean(axis=1)
    middle = (abs(centres.T / field.extent - 0.5) < 0.2).all(axis=1)
    best = np.argmax(middle * np.atleast_2d(problem.coefficient)[0])
    well = dgms.well_loads(problem, centres[:, best])
    period = steps // CYCLES

    def run(solver, count, tol):
        def rate(t):
            return -1.0 if (round(t / DT) - 1) % period < period / 2 else 0.0

        options = {"schedule": rate, "storage": STORAGE, "observe": well, "every": EVERY}
        return dgms.diffuse(solver, DT, count, well, tol=tol, progress=False, **options)

    def build():
        kind = dgms.MultiscaleSpace.compressed if case == "layer" else dgms.MultiscaleSpace.sampled
        return kind(problem, field.partition(block), loads=well, progress=False)

    repeats = 3 if case == "layer" and not small else 1
    part = steps if case == "layer" else period
    truth = run(problem, part, TRUTH)
    set_up, space = timed(build, repeats)
    ours, history = timed(lambda: run(space, steps, TOL), repeats)
    unchecked, galerkin = timed(lambda: run(space, part, None))
    for tol in LOOSER:
        seconds, fine = timed(lambda tol=tol: run(problem, part, tol))
        if error(fine, truth) <= TOL:
            break
    if part < steps:  # the solver is set up only once
        first = timed(lambda: run(problem, 1, tol))[0]
        seconds = first + (seconds - first) * (steps - 1) / (part - 1)
    return {
        "case": case,
        "fine unknowns": problem.N,
        "basis": history.unknowns,
        "true error": error(history, truth),
        "seconds": ours,
        "space's set-up": set_up,
        "fine seconds": seconds,
        "fine tol": tol,
        "fine error": error(fine, truth),
        "ratio": seconds / ours,
        "ratio with a space's set-up": seconds / (ours + set_up),
        "tol=None: seconds a step": unchecked / part,
        "tol=None: error": error(galerkin, truth),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", nargs="?", type=Path)
    parser.add_argument(
        "--cases", nargs="+", choices=["layer", "block"], default=["layer", "block"]
    )
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--small", action="store_true", help="a fifth of the cells along each axis")
    options = parser.parse_args(arguments)
    rows = []
    for case in options.cases:
        if not options.small:
            compare(case, options.archive, 200, small=True)  # loads the compiled kernels
        rows.append(compare(case, options.archive, options.steps, options.small))
    table(f"{options.steps} time steps at tol={TOL:g}, with their own set-up", rows)
    return rows


if __name__ == "__main__":
    main()
