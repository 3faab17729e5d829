"""The lowest eigenpairs of K x = value M x, by locally optimal block iteration."""

import numpy as np

from ..arrays import Array, LinearMap
from ..errors import ConvergenceError

_MOST_STEPS = 300
#: Directions whose energy is below this, among vectors of energy one, are rounding and are dropped.
_DEPENDENT = 1e-9
#: The least relative gap that is assumed, so that a cluster of values still converges.
_LEAST_GAP = 0.01


def ritz(K: LinearMap, M: LinearMap, vectors: Array, count: int) -> tuple[Array, Array]:
    """Return the lowest Ritz values in the span of ``vectors``, and their combinations.

    The span is orthonormalised in K, in which the lowest modes are well conditioned at any
    contrast. The combined vectors have x' K x = 1.
    """
    gram = vectors.T @ K(vectors)
    scale = np.divide(1, np.sqrt(abs(gram.diagonal())), where=gram.diagonal() > 0, out=0 * gram[0])
    sizes, axes = np.linalg.eigh(scale[:, None] * gram * scale)
    kept = sizes > _DEPENDENT
    frame = scale[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
    inverses, modes = np.linalg.eigh(frame.T @ (vectors.T @ M(vectors)) @ frame)
    lowest = np.flatnonzero(inverses > 0)[::-1][:count]
    return 1 / inverses[lowest], frame @ modes[:, lowest]


def lobpcg(
    K: LinearMap, M: LinearMap, precondition: LinearMap, start: Array, wanted: int, tol: float
) -> tuple[Array, Array]:
    """Improve the columns of ``start`` until the lowest ``wanted`` values are within ``tol``.

    Each step takes the best vectors in the span of the present ones, their preconditioned
    residuals and their last changes. The preconditioner must be at least K's inverse.
    Further columns guard the wanted ones. Returns the values and vectors of all columns.
    """
    values, combination = ritz(K, M, start, start.shape[1])
    x = start @ combination
    direction = start[:, :0]
    for _ in range(_MOST_STEPS):
        residual = K(x) - M(x) * values
        step = precondition(residual)
        # A value's relative error is its residual's square over its gap to the modes left out.
        gaps = np.maximum(1 - values[:wanted] / values[-1], _LEAST_GAP)
        error = (np.vecdot(residual.T, step.T)[:wanted] / gaps).max()
        if error <= tol:
            return values, x
        span = np.concatenate([x, step, direction], axis=1)
        count = x.shape[1]
        values, combination = ritz(K, M, span, count)
        x = span @ combination
        direction = span[:, count:] @ combination[count:]
    raise ConvergenceError(
        f"The eigenvalues stay at a relative error of about {error:.1e} after {_MOST_STEPS} steps. "
        "Ask for a larger `tol`, or use a space with more layers."
    )
