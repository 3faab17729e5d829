"""Solvers for coarse matrices: sparse Cholesky while it fits, else an iteration."""

import logging
from itertools import product

import numpy as np

from ..arrays import Array, LinearMap, Sparse, by_column, offsets, ranges
from ..errors import ConvergenceError
from ..linalg.cholesky import Cholesky, Dissection
from ..linalg.krylov import ConjugateGradients
from ..linalg.lu import LU
from ..runtime import memory
from .basis import BlockBasis
from .reduction import group_pattern

logger = logging.getLogger(__name__)

#: The share of the free memory that a coarse factor may take.
FACTOR_SHARE = 0.75
#: The iteration ends when the residual has fallen by this factor, where a factor would leave it.
_REDUCTION = 1e-13
_MOST_STEPS = 20_000
#: Cells on one diagonal must tie, so their coordinates are rounded to these digits.
_TIE_DIGITS = 6


def coarse_solver(matrix: Sparse, basis: BlockBasis, symmetric: bool = True) -> LinearMap:
    """Return the solver for a positive definite CSR ``matrix`` on the unknowns of ``basis``."""
    partition = basis.partition
    sizes = np.diff(basis.starts)
    graph = group_pattern(matrix, np.repeat(np.arange(partition.count), sizes), partition.count)
    graph = graph + graph.T
    plan = _plan(graph, basis.starts, partition.centres)
    if not symmetric:
        return LU(matrix, plan).solve
    if _fits(plan):
        logger.info("Factoring %d coarse unknowns in %s.", basis.size, memory.readable(plan.nbytes))
        return Cholesky(matrix, plan, basis.workers).solve

    logger.info("The coarse factor would take %s; iterating.", memory.readable(plan.nbytes))
    # The second level is each cell's first functions, as many as fit. They lead by strength.
    leading = sizes.max() // 2
    while leading:
        counts = np.minimum(sizes, leading)
        plan = _plan(graph, offsets(counts), partition.centres)
        if _fits(plan):
            chosen = ranges(basis.starts[:-1], counts)
            second = Cholesky(matrix[chosen][:, chosen], plan, basis.workers)
            return _CoarseIteration(matrix, chosen, second)
        leading //= 2
    return _CoarseIteration(matrix, np.zeros(0, int), None)


def _plan(graph: Sparse, starts: Array, centres: Array) -> Dissection:
    """Return the order with the smaller factor: from cuts along the axes, or along diagonals.

    Where only faces couple the cells of a grid, a diagonal plane of them separates it as well as
    a straight one, and has fewer cells. That saves a third of the factor.
    """
    first, second = graph.nonzero()
    steps = abs(centres[:, first] - centres[:, second])
    moves = steps.any(axis=1)
    if moves.sum() < 2:
        return Dissection(graph, starts, centres)
    spacing = np.vecdot(steps[moves], steps[moves]) / steps[moves].sum(axis=1)
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=len(spacing) - 1)])
    diagonals = np.round(signs @ (centres[moves] / spacing[:, None]), _TIE_DIGITS)
    plans = (Dissection(graph, starts, points) for points in (centres, diagonals))
    return min(plans, key=lambda plan: plan.entries[-1])


def _fits(plan: Dissection) -> bool:
    return plan.nbytes <= FACTOR_SHARE * memory.available()


class _CoarseIteration:
    """Conjugate gradients, with an exact solve on the ``chosen`` unknowns and Jacobi elsewhere."""

    def __init__(self, matrix: Sparse, chosen: Array, second: Cholesky | None) -> None:
        self.matrix = matrix
        self.diagonal = matrix.diagonal()
        self.chosen = chosen
        self.second = second

    def __call__(self, b: Array) -> Array:
        return by_column(self._solve, b)

    def _precondition(self, r: Array) -> Array:
        z = r / self.diagonal
        if self.second is not None:
            z[self.chosen] = self.second.solve(r[self.chosen])
        return z

    def _solve(self, b: Array) -> Array:
        start = np.zeros_like(b)
        iteration = ConjugateGradients(self.matrix.dot, self._precondition, start, b.copy())
        while iteration.measure() > _REDUCTION**2 * iteration.squares[0]:
            if len(iteration.lengths) == _MOST_STEPS:
                raise ConvergenceError(
                    f"The coarse iteration did not converge in {_MOST_STEPS} steps, and the "
                    "coarse factor does not fit in memory. Use fewer, larger coarse cells."
                )
            iteration.advance()
        return iteration.x
