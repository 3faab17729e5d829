"""Arguments that several applications take."""

from collections.abc import Callable

from ..arrays import Array, Sparse
from ..fine.coefficient import Coefficient, cell_scalar
from ..fine.space import block_diagonal
from ..multiscale import MultiscaleSpace
from ..problem import DiffusionProblem

Solver = MultiscaleSpace | DiffusionProblem


def problem_and_solve(solver: Solver) -> tuple[DiffusionProblem, Callable[[Array, float], Array]]:
    """Return the problem of a space or problem, and its solve for a load and a tolerance."""
    if isinstance(solver, DiffusionProblem):
        return solver, lambda b, tol: solver.solve(b)
    return checked_space(solver).problem, solver.solve


def checked_space(space: object) -> MultiscaleSpace:
    """Refuse anything but a space."""
    if not isinstance(space, MultiscaleSpace):
        raise TypeError(f"Expected a MultiscaleSpace, not {type(space).__name__}.")
    return space


def storage_matrix(problem: DiffusionProblem, storage: Coefficient) -> Sparse:
    """Return the mass matrix weighted by ``storage``."""
    weights = cell_scalar(problem.mesh, storage, "The storage")
    return block_diagonal(weights[:, None, None] * problem.system.fine.mass_blocks)
