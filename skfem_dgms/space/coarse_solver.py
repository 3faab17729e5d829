"""Solvers for coarse matrices: sparse Cholesky while it fits, else an iteration."""

import logging
from typing import Any

import numpy as np

from ..arrays import Array, by_column, ranges
from ..errors import ConvergenceError
from ..linalg.cholesky import Cholesky, Dissection
from ..linalg.krylov import ConjugateGradients, Operator
from ..runtime import memory
from .basis import BlockBasis
from .reduction import group_pattern

logger = logging.getLogger(__name__)

#: The share of the free memory that a coarse factor may take.
FACTOR_SHARE = 0.5
_MOST_STEPS = 20_000


def coarse_solver(matrix: Any, basis: BlockBasis) -> Operator:
    """Return the solver for a positive definite CSR ``matrix`` on the unknowns of ``basis``."""
    partition, starts = basis.partition, basis.starts
    sizes = np.diff(starts)
    graph = group_pattern(matrix, np.repeat(np.arange(partition.count), sizes), partition.count)
    graph = graph + graph.T
    plan = Dissection(graph, starts, partition.centres)
    if plan.nbytes <= FACTOR_SHARE * memory.available():
        return Cholesky(matrix, plan, basis.workers).solve

    logger.info("The coarse factor would take %s; iterating.", memory.readable(plan.nbytes))
    # The second level is each cell's first functions, as many as fit. They lead by strength.
    diagonal, lead = matrix.diagonal(), sizes.max()
    second, chosen = None, np.zeros(0, int)
    while second is None and (lead := lead // 2) > 0:
        counts = np.minimum(sizes, lead)
        plan = Dissection(graph, np.append(0, counts.cumsum()), partition.centres)
        if plan.nbytes <= FACTOR_SHARE * memory.available():
            chosen = ranges(starts[:-1], counts)
            second = Cholesky(matrix[chosen][:, chosen], plan, basis.workers)

    def precondition(r: Array) -> Array:
        z = r / diagonal
        if second is not None:
            z[chosen] = second.solve(r[chosen])
        return z

    def solve(b: Array) -> Array:
        iteration = ConjugateGradients(matrix.dot, precondition, np.zeros_like(b), b.copy())
        while iteration.measure() > 1e-26 * iteration.squares[0]:
            if len(iteration.lengths) == _MOST_STEPS:
                raise ConvergenceError(
                    f"The coarse iteration did not converge in {_MOST_STEPS} steps, and the "
                    "coarse factor does not fit in memory. Use fewer, larger coarse cells."
                )
            iteration.advance()
        return iteration.x

    return lambda b: by_column(solve, b)
