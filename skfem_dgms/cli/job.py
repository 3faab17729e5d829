"""The main job: read, solve, report and write."""

import logging
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..applications.wells import WellFlow, solve_wells
from ..arrays import Array, Vectors
from ..fine.completion import Well
from ..io.atomic import check_writable
from ..io.vtk import save_vtk
from ..models import Model
from ..problem import DiffusionProblem
from ..visuals import check_rendering, plot_panels
from .flow import boundary_data, first_component, unit_loads, wells_of
from .medium import read_medium
from .routes import Route, SpaceRoute, chosen_method, set_up

logger = logging.getLogger(__name__)

#: A gradient below this share of the pressure's own size in energy is rounding.
_CONSTANT = 1e-9
#: The picture of the speed spans this range.
_SLOWEST = 1e-5
_COLOURS = {"coefficient": "viridis", "pressure": "coolwarm", "speed": "magma"}
#: About as many solves find the rates of wells, when these are not all given.
_SOLVES_FOR_RATES = 4


def run(options: Namespace) -> None:
    """Solve the flow that ``options`` describe."""
    _check_outputs(options)
    with _timed("assembly"):
        medium = read_medium(options)
        model = medium.model
        dirichlet = boundary_data(options.dirichlet, "--dirichlet", medium.side)
        neumann = boundary_data(options.neumann, "--neumann", medium.side)
        held = list(dirichlet) if isinstance(dirichlet, dict) else None
        problem = medium.problem(options, held)
        b = problem.load(options.source, dirichlet=dirichlet, neumann=neumann)
        labelled = wells_of(options, problem, model.wells if model else {})
        wells = [well for _, well in labelled]
        loads = _checked_loads(problem, b, wells)

    plain = all(well.rate is not None and len(well.completions) < 2 for well in wells)
    method, reason = chosen_method(options, problem, 1 if plain else _SOLVES_FOR_RATES)
    print(f"method: {method}, {reason}", flush=True)
    with _timed("set-up"):
        route = set_up(method, options, problem, medium.coarse, loads)
    print(route)

    source = np.full(problem.mesh.nelements, options.source)
    with _timed("solve"):
        flow = solve_wells(route, wells, b, tol=options.tol) if wells else None
        u = route.solve(b, options.tol) if flow is None else flow.u
    if flow is not None:
        _report_wells(labelled, flow, model)
        source += flow.source
        b = problem.load(source, dirichlet=dirichlet, neumann=neumann)
    _report_errors(problem, route, u, b, options)

    with _timed("output"):
        flux = route.flux(u, source, {"dirichlet": dirichlet, "neumann": neumann})
        for name in held or ():
            print(f"outflow through {name}: {_outflow(problem, flux, name):.6g}")
        _write(options, problem, route, u, problem.velocity(flux), model)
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


def _checked_loads(problem: DiffusionProblem, b: Array, wells: list[Well]) -> list[Vectors]:
    """Return the job's loads. Rates that cannot balance are refused before the long work."""
    if not wells:
        problem.system.null.check(b)
        return [b]
    unit = unit_loads(problem, wells)
    # A well in several cells may join pieces of the domain, so only solving tells.
    if all(well.rate is not None and not well.completions for well in wells):
        problem.system.null.check(b + unit @ np.array([well.rate for well in wells]))
    return [b, unit]


def _outflow(problem: DiffusionProblem, flux: Array, name: str) -> float:
    """Return the flow through the part of a boundary whose pressure is given."""
    facets = np.intersect1d(problem.mesh.boundaries[name], problem.dirichlet)
    return problem.boundary_flow(flux, facets)


def _report_wells(wells: list[tuple[str, Well]], flow: WellFlow, model: Model | None) -> None:
    limits = model.pressure_limits if model else {}
    for (label, well), rate, pressure in zip(wells, flow.rates, flow.pressures, strict=True):
        print(f"well {label}: rate {rate:.6g}, pressure {pressure:.6g}")
        if well.rate and label in limits and (pressure - limits[label]) * rate > 0:
            logger.warning("Well %s keeps its rate past its limit of %g.", label, limits[label])


def _report_errors(
    problem: DiffusionProblem, route: Route, u: Array, b: Array, options: Namespace
) -> None:
    b = problem.system.null.drained(b)
    scale = problem.gradient_norm(u)
    error = route.error(u, b)
    level = np.sqrt(problem.system.operator.diagonal @ u**2)
    if scale <= _CONSTANT * level and (error >= options.tol * scale or np.ptp(u) == 0):
        print("The pressure is constant, so nothing flows. Add a second boundary value or a well.")
        return
    print(f"estimated error: {error / scale:.2e} (tolerance {options.tol:g})", flush=True)
    if options.verify:
        with _timed("fine solve"):
            fine = problem.solve(b)
        print(f"true error: {problem.energy_norm(fine - u) / scale:.2e}")


def _write(
    options: Namespace,
    problem: DiffusionProblem,
    route: Route,
    u: Array,
    velocity: Array,
    model: Model | None,
) -> None:
    fields = {
        "pressure": u,
        "velocity": velocity,
        "coefficient": problem.coefficient,
        "coarse_cell": route.labels,
    }
    if model is not None:
        rock = {"permeability": model.permeability, "porosity": model.porosity}
        fields |= {name: values for name, values in rock.items() if values is not None}
        fields |= dict(zip("IJK", model.index + 1, strict=True))
    save_vtk(options.output, problem.basis, **fields)
    space = route.space if isinstance(route, SpaceRoute) else None
    if space and options.save:
        space.save(options.save)
    if options.plot:
        _plot(problem, u, velocity, space.labels if space else None, options.plot)


def _plot(
    problem: DiffusionProblem, u: Array, velocity: Array, coarse: Array | None, path: Path
) -> None:
    panels = {"coefficient": first_component(problem.coefficient), "pressure": u}
    if (speed := np.linalg.norm(velocity, axis=0)).any():
        panels["speed"] = np.maximum(speed, _SLOWEST * speed.max())
    log = [name for name in panels if name != "pressure"]
    colours = {name: _COLOURS[name] for name in panels}
    plot_panels(problem.basis, panels, log=log, cmap=colours, coarse=coarse, path=path)
