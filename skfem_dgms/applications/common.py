"""Arguments that several applications take."""

from collections.abc import Callable
from typing import Any

from ..arrays import Array
from ..fine.assembly import block_diagonal
from ..fine.coefficient import cell_coefficient
from ..fine.problem import DiffusionProblem
from ..multiscale import MultiscaleSpace

Solver = MultiscaleSpace | DiffusionProblem


def problem_and_solve(solver: Solver) -> tuple[DiffusionProblem, Callable[[Array, float], Array]]:
    """Return the problem of a space or problem, and its solve for a load and a tolerance."""
    if isinstance(solver, DiffusionProblem):
        return solver, lambda b, tol: solver.solve(b)
    return checked_space(solver).problem, solver.solve


def checked_space(space: Any) -> MultiscaleSpace:
    """Refuse anything but a space."""
    if not isinstance(space, MultiscaleSpace):
        raise TypeError(f"Expected a MultiscaleSpace, not {type(space).__name__}.")
    return space


def positive_scalar(problem: DiffusionProblem, given: Any, what: str) -> Array:
    """Return a positive number (n,) for each cell, from any form that a coefficient can have."""
    values = cell_coefficient(problem.mesh, given, what)
    if values.ndim > 1:
        raise ValueError(f"{what} must be one number for each cell, not a tensor.")
    return values


def storage_matrix(problem: DiffusionProblem, storage: Any) -> Any:
    """Return the mass matrix weighted by ``storage``."""
    weights = positive_scalar(problem, storage, "The storage")
    return block_diagonal(weights[:, None, None] * problem._mass_blocks)
