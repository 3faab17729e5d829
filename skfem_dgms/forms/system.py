"""A user's system K u = b, with all that a space needs of it."""

import logging
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..errors import NotPositiveDefiniteError, TooLargeError
from ..fine.nullspace import NullSpace
from ..linalg.cholesky import Cholesky, Dissection
from ..linalg.iteration import BoundedIteration, Outcome
from ..linalg.lu import LU
from ..runtime.threads import cores
from ..solvers.direct import dissection
from .elements import ElementSpace
from .operator import MatrixOperator
from .refinement import Refinement

logger = logging.getLogger(__name__)

#: Columns that are substituted through the factor at once.
_BATCH = 64
#: An energy below this share of the diagonal's is rounding, and its function a null vector.
_SINGULAR = 2e-15
#: A matrix that this share of its diagonal makes definite is singular, rather than indefinite.
_SHIFT = 1e-12
#: Steps of inverse iteration. A null vector outgrows all others in the first.
_INVERSE_STEPS = 2


class FormSystem:
    """A fine space with a matrix on it, which is solved by its factor.

    The matrix must be definite, so no piece floats and there are no anchors.
    """

    def __init__(self, fine: ElementSpace, operator: MatrixOperator) -> None:
        self.fine = fine
        self.operator = operator
        self.anchored = operator
        self.anchors = np.zeros(0, int)
        self.null = NullSpace(fine, np.ones(fine.n, bool))
        self.skew = operator.skew
        #: A matrix does not tell a constant level of boundary data from the rest of a load.
        self.held = np.zeros(fine.N)

    def __reduce__(self) -> tuple[type["FormSystem"], tuple[ElementSpace, MatrixOperator]]:
        return FormSystem, (self.fine, self.operator)

    def checked(self) -> "FormSystem":
        """Return this system, or refuse it if its matrix is indefinite or singular."""
        try:
            self.iteration("direct")
        except TooLargeError:
            if self.skew is not None:
                raise
            logger.warning(
                "The matrix is too large to factor, so it was not checked to be definite. Only "
                "the spaces on patches can solve with it."
            )
        return self

    def route(self, tol: float | None, loads: int = 1, *, fresh: bool = False) -> str:
        """Return the only route there is."""
        return "direct"

    def is_set_up(self, method: str) -> bool:
        """Return whether the factor exists already."""
        return "_iteration" in vars(self)

    def iteration(self, method: str) -> BoundedIteration:
        """Return the iteration around the factor, which is made on first use and kept."""
        return self._iteration

    @cached_property
    def _iteration(self) -> BoundedIteration:
        operator = self.operator
        plan = dissection(self.fine)
        if self.skew is None:
            return BoundedIteration(operator, self._definite_factor(plan).solve, batch=_BATCH)
        self._definite_factor(plan)
        return Refinement(operator, LU(operator.matrix, plan).solve)

    def iterate(
        self, iteration: BoundedIteration, b: Array, tol: float, x0: Array | None = None
    ) -> Outcome:
        """Run any ``iteration`` for checked loads, (N,) or (N, k)."""
        loads = b.reshape(len(b), -1)
        start = None if x0 is None else np.broadcast_to(x0.reshape(len(b), -1), loads.shape)
        u, errors, steps = iteration.solve(loads, tol, start)
        return Outcome(u.reshape(b.shape), errors.reshape(b.shape[1:]), steps)

    def _definite_factor(self, plan: Dissection) -> Cholesky:
        """Factor the symmetric part, which proves it definite unless a pivot is only rounding."""
        operator = self.operator
        matrix = operator.symmetric_part
        what = "The matrix" if self.skew is None else "The symmetric part of the matrix"
        factor = _factor(matrix, plan)
        if factor is None and _factor(matrix + sp.diags(_SHIFT * operator.diagonal), plan) is None:
            raise NotPositiveDefiniteError(
                f"{what} is indefinite, and must be positive definite. Raise the penalty, which "
                "must grow with the square of the degree, and check the signs of the other terms."
            )
        if factor is None or _least_energy(operator, factor) < _SINGULAR:
            raise NotPositiveDefiniteError(
                f"{what} is singular in double precision: some function, such as a constant or a "
                "rigid motion, has no energy. Hold every piece of the domain by Dirichlet, Robin "
                "or reaction terms, include the interior facets' terms, or lower the contrast."
            )
        return factor


def _factor(matrix: Sparse, plan: Dissection) -> Cholesky | None:
    try:
        return Cholesky(matrix, plan, cores())
    except NotPositiveDefiniteError:
        return None


def _least_energy(operator: MatrixOperator, factor: Cholesky) -> float:
    """Estimate the least u' S u / u' D u, with D the diagonal, by inverse iteration."""
    root = np.sqrt(operator.diagonal)
    u = np.random.default_rng(0).standard_normal(len(root)) / root
    for _ in range(_INVERSE_STEPS):
        u = factor.solve(operator.diagonal * u)
        u /= np.linalg.norm(root * u)
    return float(operator.energy_norm(u)) ** 2
