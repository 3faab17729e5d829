"""The main job: build a space, solve, report and write."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..applications.points import well_loads
from ..applications.wells import solve_wells
from ..arrays import Array
from ..fine.problem import DiffusionProblem
from ..io.atomic import check_writable
from ..io.vtk import save_vtk
from ..multiscale import MultiscaleSpace
from ..visuals import check_rendering, plot_panels
from .inputs import boundary_data, read_medium, wells


def run(options: Namespace) -> None:
    """Solve the flow that ``options`` describe."""
    _check_outputs(options)
    data = {
        "dirichlet": boundary_data(options.dirichlet, "--dirichlet"),
        "neumann": boundary_data(options.neumann, "--neumann"),
    }
    with _timed("assembly"):
        mesh, coefficient, coarse = read_medium(options)
        held = list(data["dirichlet"]) if isinstance(data["dirichlet"], dict) else None
        problem = DiffusionProblem(mesh, coefficient, dirichlet=held)
        b, drilled = problem.load(options.source, **data), wells(options, problem)
        loads = [b]
        if drilled:
            rough = well_loads(problem, np.transpose([well.point for well in drilled]))
            loads.append(rough)
        if not any(well.rate is None for well in drilled):
            problem._null.check(b + rough @ [well.rate for well in drilled] if drilled else b)
    with _timed("set-up"):
        space = MultiscaleSpace.compressed(
            problem,
            coarse,
            options.layers,
            cutoff=options.cutoff,
            loads=loads,
            workers=options.workers,
        )
    print(space)
    with _timed("solve"):
        source, rates = np.full(mesh.nelements, options.source), np.zeros(0)
        if drilled:
            u, rates, pressures, added = solve_wells(space, drilled, b, tol=options.tol)
            source += added
            b = problem.load(source, **data)
        else:
            u = space.solve(b, options.tol)
    for number, rate in enumerate(rates):
        where = ", ".join(f"{x:.7g}" for x in drilled[number].point)
        print(f"well at ({where}): rate {rate:.6g}, pressure {pressures[number]:.6g}")
    _report_errors(space, u, b, options)

    with _timed("output"):
        velocity = problem.velocity(space.flux(u, source, **data))
        fields = {"pressure": u, "velocity": velocity, "coefficient": problem.coefficient}
        save_vtk(options.output, problem.basis, **fields, coarse_cell=space.labels)
        if options.save:
            space.save(options.save)
        if options.plot:
            _plot(space, u, velocity, options.plot)
    print("wrote", ", ".join(str(p) for p in (options.output, options.save, options.plot) if p))


def _check_outputs(options: Namespace) -> None:
    paths = [check_writable(p) for p in (options.output, options.save, options.plot) if p]
    if options.file:
        paths += {path.resolve() for path in (options.file, *options.more)}
    if len(set(paths)) < len(paths):
        raise ValueError("An output would overwrite the input or another output. Rename it.")
    for path, suffixes in (options.output, (".vtu", ".vtk")), (options.plot, (".png",)):
        if path and path.suffix.lower() not in suffixes:
            raise ValueError(f"Cannot write {path}: its name must end in {suffixes[0]}.")
    if options.plot:
        check_rendering()


@contextmanager
def _timed(stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{stage}: {time.perf_counter() - start:.2f} s", flush=True)


def _report_errors(space: MultiscaleSpace, u: Array, b: Array, options: Namespace) -> None:
    problem = space.problem
    b, scale = problem._null.drained(b), problem.gradient_norm(u)
    error = np.linalg.norm(space.estimate(u, b))
    if error >= options.tol * scale and scale <= 1e-9 * np.sqrt(problem.matrix.diagonal() @ u**2):
        print("The pressure is constant, so nothing flows. Add a second boundary value or a well.")
        return
    error /= scale
    print(f"estimated error: {error:.2e} (tolerance {options.tol:g})", flush=True)
    if options.verify:
        with _timed("fine solve"):
            fine = problem.solve(b)
        print(f"true error: {problem.energy_norm(fine - u) / scale:.2e}")


def _plot(space: MultiscaleSpace, u: Array, velocity: Array, path: Any) -> None:
    problem, values = space.problem, space.problem.coefficient
    # Of a tensor, the picture shows the first diagonal entry.
    panels = {"coefficient": values.reshape(-1, values.shape[-1])[0], "pressure": u}
    if (speed := np.linalg.norm(velocity, axis=0)).any():
        panels["speed"] = np.maximum(speed, 1e-5 * speed.max())
    log = [name for name in panels if name != "pressure"]
    colours = {"coefficient": "viridis", "pressure": "coolwarm", "speed": "magma"}
    colours = {name: colours[name] for name in panels}
    plot_panels(problem.basis, panels, log=log, cmap=colours, coarse=space.labels, path=path)
