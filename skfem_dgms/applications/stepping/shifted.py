"""Solves with K + shift M that stop on the largest error at any unknown.

An energy norm would hardly see tight rock, where the pressure matters as much as anywhere.
"""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError, TooLargeError
from ...linalg.iteration import MOST_STEPS, BoundedIteration
from ...linalg.krylov import ConjugateGradients
from .evolution import Evolution

#: A typical accuracy of one solve, by which the route is chosen.
_TYPICAL = 1e-3
#: The margin on the error of a direct solve, which is measured on one vector.
_DEFECT_MARGIN = 10
#: With a relative error below this, one direct solve is tried before any iteration.
_NEARLY_EXACT = 1e-6


class ShiftedSolver:
    """The factor or the multigrid hierarchy of K + ``shift`` M, for about so many ``solves``.

    It works on functions of mean zero on the floating pieces, so it stays well conditioned however
    long a step is. It also serves for shifts near its own.
    """

    def __init__(self, evolution: Evolution, shift: float, solves: int) -> None:
        self.storage = evolution.storage
        self.shift = shift
        system = evolution.system.shifted(shift * self.storage.values)
        self.operator = system.operator
        self.method = system.route(_TYPICAL, solves)
        try:
            self._inverse = system.preconditioner(self.method)
        except TooLargeError:  # the forecast was too low
            self.method = "multigrid"
            self._inverse = system.preconditioner(self.method)

    def apply(self, u: Array, shift: float) -> Array:
        """Return (K + ``shift`` M) u for ``u`` (N,) or (N, w)."""
        image = self.operator.apply(u)
        if shift != self.shift:
            image += (shift - self.shift) * (self.storage.matrix @ u)
        return image

    def solve(
        self, b: Array, shift: float, absolute: Array | float, relative: Array | float
    ) -> tuple[Array, Array, Array | float]:
        """Solve for ``b``, (N,) or (N, w), until each column meets one of the two tolerances.

        Returns the solutions, the estimate of each one's largest error, and their residuals.
        """
        if self.method == "direct":
            defect = self._defect + abs(shift / self.shift - 1)
            if defect < _NEARLY_EXACT:
                x = self._precondition(b)
                error = defect * largest(x)
                if np.all((defect <= relative) | (error <= absolute)):
                    return x, error, 0.0

        # The preconditioned residual is the error, but for a factor that the spectrum bounds.
        floor = self._floor * min(1.0, shift / self.shift)
        error = np.zeros(b.shape[1:])

        def precondition(r: Array) -> Array:
            z = self._precondition(r)
            error[...] = largest(z) / floor
            return z

        residual = np.array(self.storage.balanced(b), order="C")
        iteration = ConjugateGradients(
            lambda u: self.apply(u, shift), precondition, np.zeros(b.shape), residual
        )
        for _ in range(MOST_STEPS):
            iteration.measure()
            iteration.advance()
            if np.all((error <= absolute) | (error <= relative * largest(iteration.x))):
                return iteration.x, error, iteration.residual
        raise ConvergenceError(
            f"A time step did not converge in {MOST_STEPS} iterations. Ask for a larger `tol`, or "
            "lower the contrast."
        )

    def _precondition(self, r: Array) -> Array:
        return self.storage.centred(self._inverse(self.storage.balanced(r)))

    @cached_property
    def _floor(self) -> float:
        return BoundedIteration(self.operator, self._precondition).calibration.floor

    @cached_property
    def _defect(self) -> float:
        """The relative error that rounding leaves in one solve with the factor."""
        x = self.storage.centred(np.random.default_rng(0).random(self.operator.fine.N))
        return _DEFECT_MARGIN * float(largest(self._precondition(self.operator.apply(x)) - x))


def largest(u: Array) -> Array:
    """Return the largest size of an entry in ``u`` (N,), or in each column of (N, w)."""
    if u.ndim == 2 and u.shape[1] > 1:  # NumPy is slow along the long axis of a narrow array
        return np.array([largest(column) for column in u.T])
    return np.maximum(u.max(axis=0), -u.min(axis=0))
