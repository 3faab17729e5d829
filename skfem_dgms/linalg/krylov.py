"""Conjugate gradients, with bounds on the error in the energy norm."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..arrays import Array, LinearMap
from ..errors import NotPositiveDefiniteError
from .columns import combine, dots


class ConjugateGradients:
    """The iteration that improves ``x``, in place, from its ``residual``.

    Both are vectors (N,), or columns (N, w) that iterate side by side; every number below is
    then one for each column. A step comes in two halves, `measure` and `advance`, and the error
    is bounded after either.
    """

    def __init__(
        self, matrix: LinearMap, precondition: LinearMap, x: Array, residual: Array
    ) -> None:
        self.matrix = matrix
        self.precondition = precondition
        self.x = x
        self.residual = residual
        self.direction = np.zeros(x.shape)
        #: For each step: the residual's square in the preconditioner's norm, and the step length.
        self.squares: list[Array] = []
        self.lengths: list[Array] = []

    @property
    def measured(self) -> bool:
        """Whether the next half step is `advance`."""
        return len(self.squares) > len(self.lengths)

    def measure(self) -> Array:
        """Precondition the residual; return its square."""
        z = self.precondition(self.residual)
        # Rounding can make it negative, which must not pass for convergence.
        square = abs(dots(self.residual, z))
        memory = _quotient(square, self.squares[-1]) if self.squares else 0.0
        combine(self.direction, memory, z, 1.0)
        self.squares.append(square)
        return square

    def advance(self) -> None:
        """Step along the measured direction."""
        image = self.matrix(self.direction)
        curvature = dots(self.direction, image)
        if not np.all((curvature > 0) | (self.squares[-1] == 0)):
            raise NotPositiveDefiniteError
        length = _quotient(self.squares[-1], curvature)
        self.lengths.append(length)
        combine(self.x, 1.0, self.direction, length)
        combine(self.residual, 1.0, image, -length)

    @property
    def gained(self) -> Array:
        """The squared error removed so far: a lower bound on the first one."""
        steps = zip(self.lengths, self.squares, strict=False)
        return sum((length * square for length, square in steps), np.zeros(self.x.shape[1:]))

    def lowest_eigenvalue(self) -> float:
        """Return the lowest Ritz value of the preconditioned matrix that any column has met."""
        steps = len(self.lengths)
        all_lengths = np.reshape(self.lengths, (steps, -1))
        all_squares = np.reshape(self.squares[:steps], (steps, -1))
        lowest = np.inf
        for lengths, squares in zip(all_lengths.T, all_squares.T, strict=True):
            if lengths.any():
                lowest = min(lowest, _lowest_ritz_value(lengths[lengths > 0], squares[lengths > 0]))
        return lowest


class RadauBound:
    """The Gauss-Radau upper bound on the squared error of ``iteration``.

    The squared error is r' K^-1 r, an integral of 1 / lambda over the spectrum of the
    preconditioned matrix. Each step adds a node to a Gauss rule for it, which errs low. With one
    more node fixed at ``floor``, below the spectrum, the rule errs high. What is left of it after
    a step is a multiple, ``factor``, of that step's squared residual.
    """

    def __init__(self, iteration: ConjugateGradients, floor: float) -> None:
        self.iteration = iteration
        self._restart(floor)

    def _restart(self, floor: float) -> None:
        self.floor = floor
        self.step = 0
        self.factor = np.asarray(1 / floor)

    def __call__(self) -> Array:
        squares = self.iteration.squares
        lengths = self.iteration.lengths
        while self.step < len(lengths):
            spare = self.factor - lengths[self.step]
            if np.any(spare <= 0):  # the iteration has met an eigenvalue below the floor
                self._restart(min(self.floor, self.iteration.lowest_eigenvalue()) / 2)
            elif self.step + 1 == len(squares):
                return spare * squares[-1]
            else:
                self.step += 1
                ratio = _quotient(squares[self.step], squares[self.step - 1])
                self.factor = spare / (self.floor * spare + ratio)
        return self.factor * squares[-1]


def _quotient(a: Array, b: Array) -> Array:
    """Return a / b, or zero for a column that has nothing left to solve."""
    return np.divide(a, b, out=np.zeros(np.shape(a)), where=b > 0)


def _lowest_ritz_value(lengths: Array, squares: Array) -> float:
    """Return the lowest eigenvalue of the Lanczos matrix that these steps define."""
    ratios = squares[1:] / squares[:-1]
    diagonal = 1 / lengths + np.append(0, ratios / lengths[:-1])
    beside = np.sqrt(ratios) / lengths[:-1]
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
