"""What the applications need of a fine problem or a multiscale space."""

from typing import Protocol, runtime_checkable

from ..arrays import Array
from .system import FineSystem


@runtime_checkable
class Solver(Protocol):
    """Solves one fine system to a relative energy error."""

    @property
    def system(self) -> FineSystem:
        """The system that is solved."""

    def solve(self, b: Array, tol: float, *, x0: Array | None = None) -> Array:
        """Return the solutions for ``b``, (N,) or (N, k), within ``tol``."""


def checked_solver(given: object) -> Solver:
    """Refuse anything but a solver."""
    if not isinstance(given, Solver):
        raise TypeError(
            f"Expected a MultiscaleSpace or a DiffusionProblem, not {type(given).__name__}."
        )
    if not isinstance(given.system, FineSystem):
        raise TypeError(
            "This needs the terms of a DiffusionProblem, and a FormProblem has only a matrix. "
            "Give a DiffusionProblem, or a space for one."
        )
    return given
