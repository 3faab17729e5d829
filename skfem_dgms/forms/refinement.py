"""Solving to a tolerance with a matrix that is not symmetric.

Conjugate gradients need symmetry, so an LU factor solves instead. Solving again for the true
residual gives the error of the first solution, and mends it. The error e is measured by
(e' S e)^(1/2), with S the symmetric part.
"""

import numpy as np

from ..arrays import Array
from ..linalg.iteration import BoundedIteration, Correction, Outcome

_EPS = float(np.finfo(float).eps)
#: A round must cut the error by this factor to be worth another. While rounds do, the error that
#: is left is smaller than the last correction.
_PROGRESS = 0.5


class Refinement(BoundedIteration):
    """Iterative refinement, for a ``precondition`` that is K^-1 but for rounding."""

    def correction(self, r: Array, share: float, enough: float = 0.0) -> Correction:
        error = self.precondition(r)
        square = self.operator.energy_norm(error) ** 2
        return Correction(error, square, np.zeros(square.shape))

    def solve(self, b: Array, tol: float, start: Array | None = None) -> Outcome:
        operator = self.operator
        # A power of two scales each load to size one without rounding it.
        largest = abs(b).max(axis=0)
        size = np.ldexp(1.0, np.frexp(largest)[1])
        b = b / size
        u = np.zeros(b.shape) if start is None else start * (largest > 0) / size
        previous = np.full(largest.shape, np.inf)
        falling = np.ones(largest.shape, bool)
        steps = 0
        while True:
            correction = self.precondition(b - operator.apply(u))
            u += correction
            steps += 1
            change = operator.energy_norm(correction)
            # The solution is rounded itself, which no round can mend.
            error = change + _EPS * np.sqrt(operator.diagonal @ u**2)
            errors = error / np.maximum(operator.energy_norm(u), np.finfo(float).tiny)
            falling &= change < _PROGRESS * previous
            previous = change
            if np.all((errors <= tol) | ~falling):
                return Outcome(u * size, errors, steps)
