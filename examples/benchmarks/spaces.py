"""Time multiscale spaces against the package's own best fine solver, all in one run.

    python examples/benchmarks/spaces.py plane|blocks|whole --spe10 model2.npz

``plane`` is the 2D benchmark, ``blocks`` are three blocks of 60 x 60 x 20 cells, and ``whole`` is
all of SPE10, which needs a machine to itself. Without SPE10 a small generated field stands in.
"""

import argparse
import logging
import math
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from measure import table, timed
from peers import direct_solvers

from skfem_dgms import DiffusionProblem, GridField, MultiscaleSpace, read_field
from skfem_dgms.gallery import channels, lshape, lshape_mesh

#: The first cell of each block along y and z: channels twice, and the smooth upper formation.
BLOCKS = (0, 50), (140, 62), (80, 5)
COARSE_CELL = 10, 10, 5


def smooth_loads(problem, count):
    """Return the loads (N, count) of a constant source, and of up to one wave along each axis.

    Every other source is given by cell, and the rest as functions.
    """
    mesh = problem.mesh
    lower = mesh.p.min(axis=1, keepdims=True)
    x = (mesh.p - lower) / (mesh.p.max(axis=1, keepdims=True) - lower)
    rng = np.random.default_rng(1)
    loads = np.empty((problem.N, count))
    loads[:, 0] = problem.load(1.0)
    for column in range(1, count):
        radians, phases = rng.uniform(0, 2 * np.pi, (2, len(x), 1))
        values = np.cos(radians * x + phases).prod(axis=0)[mesh.t.T]
        if column % 2:
            values[:] = values.mean(axis=1, keepdims=True)
        loads[:, column] = problem.system.fine.mass_times(values[..., None]).ravel()
    return loads


def errors(problem, found, exact):
    return problem.energy_norm(found - exact) / problem.gradient_norm(exact)


def break_even(ours, theirs):
    """Return the number of loads from which the first solver is the quicker one."""
    gain = theirs["one load"] - ours["one load"]
    return max(1, math.ceil((ours["set-up"] - theirs["set-up"]) / gain)) if gain > 0 else "never"


def plane(options):
    """Loads one at a time on the L-shape, against the direct solvers."""
    n, repeats = (256, options.repeats) if options.spe10 else (32, 1)
    layer = read_field(options.spe10, name="kx").layer(63) if options.spe10 else "A2"
    problem, b = lshape(n, layer)
    loads = np.column_stack([b, smooth_loads(problem, 4)])
    exact = problem.solve(loads)

    def first_solve(make):
        fresh = lshape(n, layer)[0]
        return timed(lambda: make(fresh))

    def factored(fresh):
        fresh.solve(b, 1e-3, method="direct")
        return partial(fresh.solve, tol=1e-3, method="direct")

    def space_of(kind, width, fresh, **settings):
        space = getattr(MultiscaleSpace, kind)(fresh, lshape_mesh(n // width), **settings)
        space.galerkin(b)
        return space.galerkin

    def unchecked(fresh):
        substitute = fresh.system.preconditioner("direct")
        substitute(b)
        return substitute

    def peer(factor, _fresh):
        substitute = factor(matrix)
        substitute(b)
        return substitute

    matrix = problem.matrix.tocsc()  # the peers do not pay for it
    makers = {"problem.solve, direct": factored, "its factor alone, unchecked": unchecked}
    makers |= {name: partial(peer, factor) for name, factor in direct_solvers().items()}
    direct_count = len(makers)
    makers["sampled"] = partial(space_of, "sampled", 16)
    makers["sampled, 24 samples"] = partial(space_of, "sampled", 16, samples=24, smooth=True)
    makers["sampled, cells half as wide"] = partial(space_of, "sampled", 8)
    makers["compressed"] = partial(space_of, "compressed", 16)
    rows = []
    for name, make in makers.items():
        first, solve = min((first_solve(make) for _ in range(repeats)), key=lambda run: run[0])
        load = timed(partial(solve, b), 5 * repeats)[0]
        missed = errors(problem, solve(loads), exact)
        rows.append({"solver": name, "set-up": first - load, "one load": load})
        rows[-1] |= {"error": missed[0], "worst of five": missed.max()}
    for row in rows[direct_count:]:
        for direct in rows[:direct_count]:
            row[f"wins against {direct['solver']}"] = break_even(row, direct)
    table(f"The L-shape, {problem.N:,} unknowns, in seconds", rows)


def problem_on(field):
    return DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])


def block(field, cell, repeats):
    """Return the figures of the default space on one field."""
    problem = problem_on(field)
    loads = smooth_loads(problem, 20)
    b = loads[:, 1].copy()

    def ready():
        space = MultiscaleSpace.sampled(problem, field.partition(cell))
        space.galerkin(b)
        return space

    set_up, space = timed(ready)  # with the multigrid's own set-up
    solve = partial(problem.solve, method="multigrid")
    fine = timed(lambda: solve(b, 1e-2), repeats)[0]
    fine_many = timed(lambda: solve(loads, 1e-2), repeats)[0]
    many, found = timed(lambda: space.galerkin(loads), 2 * repeats)
    missed = errors(problem, found, solve(loads, 1e-4))
    row = {"unknowns": space.N, "samples": space.samples, "sample error": space.sample_error}
    row |= {"median error": np.median(missed), "worst error": missed.max()}
    row |= {"fine solve, s": fine, "set-up, in fine solves": set_up / fine}
    row["one load, times faster"] = fine / timed(lambda: space.galerkin(b), 2 * repeats)[0]
    row["20 loads, against 20 solves"] = 20 * fine / many
    row["against 20 at once"] = fine_many / many
    well = problem.load(np.arange(problem.mesh.nelements) == problem.mesh.nelements // 3)
    for name, load, tol in ("source", b, 1e-2), ("source", b, 1e-6), ("well", well, 1e-2):
        ours = timed(partial(space.solve, load, tol), repeats)[0]
        theirs = timed(partial(solve, load, tol), repeats)[0]
        row[f"solve over fine: {name}, {tol:g}"] = ours / theirs
    return row


def blocks(options):
    """The default sampled space on blocks of the model."""
    block(options.model[:, :40, :15], options.cell, 1)  # compiles or loads the kernels
    rows = []
    for y, z in BLOCKS if options.spe10 else [(0, 0)]:
        field = options.model[:, y : y + 60, z : z + 20]
        rows.append(
            {"block": f"y from {y}, z from {z}"} | block(field, options.cell, options.repeats)
        )
    names = list(rows[0])[1:]
    table("Blocks", [{"": name} | {row["block"]: row[name] for row in rows} for name in names])


class Stages:
    """Prints each stage's time and peak memory, and the package's log in between."""

    def __init__(self):
        self.start = time.perf_counter()
        self.peak = 0.0
        self.rows = []

    def watch(self, done):
        process = psutil.Process()
        while not done.wait(0.02):
            self.peak = max(self.peak, process.memory_info().rss / 1e9)

    def write(self, text):
        if text.strip():
            seconds = time.perf_counter() - self.start
            print(f"[{seconds:5.0f} s, peak {self.peak:4.1f} GB] {text.strip()}", flush=True)

    def run(self, name, function):
        self.peak = psutil.Process().memory_info().rss / 1e9
        seconds, result = timed(function)
        self.write(f"{name}: {seconds:.1f} s")
        self.rows.append({"stage": name, "seconds": seconds, "peak GB": self.peak})
        return result

    @contextmanager
    def watching(self):
        done = threading.Event()
        watcher = threading.Thread(target=self.watch, args=(done,))
        handler = logging.StreamHandler(self)
        logger = logging.getLogger("skfem_dgms")
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        watcher.start()
        try:
            yield self.run
        finally:
            done.set()
            watcher.join()
            logger.removeHandler(handler)
            table("Stages", self.rows)


def whole(options):
    """The default sampled space on all of the model, or on its last ``--layers``."""
    field = options.model[:, :, -options.layers :] if options.layers else options.model
    coarse = field.partition(options.cell)
    with Stages().watching() as stage:
        problem = stage("problem", lambda: problem_on(field))
        space = stage("basis", lambda: MultiscaleSpace.sampled(problem, coarse, progress=False))
        print(space, flush=True)
        b = problem.load(1.0)
        stage("coarse matrix, factor and a first load", lambda: space.galerkin(b))
        stage("galerkin", lambda: space.galerkin(b))
        stage("fine solve to 1e-2", lambda: problem.solve(b, 1e-2))
        stage("space.solve to 1e-2", lambda: space.solve(b, 1e-2))

        def check():
            loads = smooth_loads(problem, 5).T.copy()
            return [errors(problem, space.galerkin(b), problem.solve(b, 1e-3)) for b in loads]

        missed = stage("five fine solves to 1e-3, as a check", check)
        print("Errors of galerkin for smooth sources:", *(f"{error:.2%}" for error in missed))


def main(arguments=None):
    parts = {part.__name__: part for part in (plane, blocks, whole)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--spe10", type=Path, help="the whole model, in any field format")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layers", type=int, help="for whole: take so many layers only")
    options = parser.parse_args(arguments)
    options.cell = COARSE_CELL if options.spe10 else (3, 3, 2)
    if options.spe10:
        options.model = read_field(options.spe10).with_extent((1200, 2200, 170))
    else:
        options.model = GridField(channels((12, 12, 6)).values)
    parts[options.part](options)


if __name__ == "__main__":
    main()
