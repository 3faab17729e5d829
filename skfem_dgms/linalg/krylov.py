"""Conjugate gradients, with bounds on the error in the energy norm."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..arrays import Array
from ..errors import NotPositiveDefiniteError

Operator = Callable[[Array], Array]


class ConjugateGradients:
    """The iteration that improves ``x``, in place, from its ``residual``.

    A step comes in two halves, `measure` and `advance`; the error is bounded after either.
    """

    def __init__(self, matrix: Operator, precondition: Operator, x: Array, residual: Array) -> None:
        self.matrix, self.precondition = matrix, precondition
        self.x, self.residual = x, residual
        self.direction = np.zeros_like(x)
        #: For each step: the residual's square in the preconditioner's norm, and the step length.
        self.squares: list[float] = []
        self.lengths: list[float] = []

    def measure(self) -> float:
        """Precondition the residual; return its square."""
        z = self.precondition(self.residual)
        # Rounding can make it negative, which must not pass for convergence.
        square = abs(float(self.residual @ z))
        if self.squares:
            self.direction *= square / self.squares[-1]
        self.direction += z
        self.squares.append(square)
        return square

    def advance(self) -> None:
        """Step along the measured direction."""
        image = self.matrix(self.direction)
        curvature = float(self.direction @ image)
        if not curvature > 0:
            raise NotPositiveDefiniteError
        self.lengths.append(length := self.squares[-1] / curvature)
        self.x += length * self.direction
        self.residual -= length * image

    @property
    def gained(self) -> float:
        """The squared error removed so far: a lower bound on the first one."""
        return float(np.dot(self.lengths, self.squares[: len(self.lengths)]))

    def lowest_eigenvalue(self) -> float:
        """Return the lowest Ritz value of the preconditioned matrix."""
        lengths, squares = np.array(self.lengths), np.array(self.squares[: len(self.lengths)])
        ratios = squares[1:] / squares[:-1]
        diagonal = 1 / lengths + np.append(0, ratios / lengths[:-1])
        beside = np.sqrt(ratios) / lengths[:-1]
        return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class RadauBound:
    """The Gauss-Radau upper bound on the squared error of ``iteration``.

    It holds if no eigenvalue of the preconditioned matrix lies below ``floor``.
    """

    def __init__(self, iteration: ConjugateGradients, floor: float) -> None:
        self.iteration, self.floor = iteration, floor
        self.step, self.factor = 0, 1 / floor

    def __call__(self) -> float:
        squares, lengths = self.iteration.squares, self.iteration.lengths
        while self.step < len(lengths):
            spare = self.factor - lengths[self.step]
            if spare <= 0:  # the iteration has met a lower eigenvalue
                self.floor = min(self.floor, self.iteration.lowest_eigenvalue()) / 2
                self.step, self.factor = 0, 1 / self.floor
            elif self.step + 1 == len(squares):
                return spare * squares[-1]
            else:
                self.step += 1
                ratio = squares[self.step] / squares[self.step - 1]
                self.factor = spare / (self.floor * spare + ratio)
        return self.factor * squares[-1]
