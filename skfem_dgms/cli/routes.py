"""The ways to a solution: a fine solver, or a multiscale space."""

from argparse import Namespace
from collections.abc import Mapping

import numpy as np

from ..arrays import Array, Vectors
from ..coarse.agglomeration import formed_labels
from ..multiscale import MultiscaleSpace
from ..problem import DiffusionProblem
from .arguments import FINE_METHODS, SPACE_OPTIONS, given
from .medium import space_method

BoundaryValues = Mapping[str, dict[str, float] | float]
#: The fine error is solved for until this share of it is left, which sets its first digit.
_ESTIMATE_SHARE = 0.4


class FineRoute:
    """Solves the fine problem by one method."""

    def __init__(self, problem: DiffusionProblem, method: str, coarse: Array | int) -> None:
        self.problem = problem
        self.system = problem.system
        self.method = method
        self._coarse = coarse
        self._iteration = self.system.iteration(method)

    def __str__(self) -> str:
        return repr(self.problem)

    @property
    def labels(self) -> Array:
        """The coarse cells (n,) that a space would have."""
        if isinstance(self._coarse, np.ndarray):
            return self._coarse
        pairs = self.problem.connections
        inner = pairs[:, pairs[1] >= 0]
        return formed_labels(inner, self.problem.mesh.nelements, self._coarse)

    def solve(self, b: Array, tol: float, *, x0: Array | None = None) -> Array:
        return self.problem.solve(b, tol, method=self.method, x0=x0)

    def error(self, u: Array, b: Array) -> float:
        """Estimate the energy error of ``u``."""
        residual = self.system.null.projected(b - self.system.operator.apply(u))
        correction = self._iteration.correction(residual, _ESTIMATE_SHARE)
        return float(self.problem.energy_norm(correction.error))

    def flux(self, u: Array, source: Array, data: BoundaryValues) -> Array:
        """Return fluxes that balance on every cell."""
        return self.problem.flux(
            u,
            dirichlet=data["dirichlet"],
            neumann=data["neumann"],
            source=source,
            conservative=True,
        )


class SpaceRoute:
    """Solves in a multiscale space."""

    def __init__(self, space: MultiscaleSpace) -> None:
        self.space = space
        self.system = space.problem.system
        self.labels = space.labels
        self.solve = space.solve

    def __str__(self) -> str:
        return str(self.space)

    def error(self, u: Array, b: Array) -> float:
        """Estimate the energy error of ``u``."""
        return float(np.linalg.norm(self.space.estimate(u, b)))

    def flux(self, u: Array, source: Array, data: BoundaryValues) -> Array:
        """Return fluxes that balance on every cell."""
        return self.space.flux(u, source, dirichlet=data["dirichlet"], neumann=data["neumann"])


Route = FineRoute | SpaceRoute


def chosen_method(options: Namespace, problem: DiffusionProblem, solves: int) -> tuple[str, str]:
    """Return the method for a job that takes about so many ``solves``, and the reason for it.

    A space pays only over many solves, so one job gets it only on request.
    """
    if options.method != "auto":
        return options.method, "as asked"
    space = space_method(options)
    if asked := given(options, SPACE_OPTIONS):
        return space, f"since --{asked[0]} asks for a multiscale space"
    if options.file is None:
        return space, "to show the multiscale method"
    return problem.system.route(options.tol, solves), "the quickest for this job"


def set_up(
    method: str,
    options: Namespace,
    problem: DiffusionProblem,
    coarse: Array | int,
    loads: list[Vectors],
) -> Route:
    """Return a route that is ready to solve. A space takes in the ``loads``."""
    if method in FINE_METHODS:
        return FineRoute(problem, method, coarse)
    settings = {name: getattr(options, name) for name in given(options, ("cutoff", "workers"))}
    if method == "sampled":
        space = MultiscaleSpace.sampled(problem, coarse, options.samples, loads=loads, **settings)
    else:
        space = MultiscaleSpace.compressed(problem, coarse, options.layers, loads=loads, **settings)
    return SpaceRoute(space)
