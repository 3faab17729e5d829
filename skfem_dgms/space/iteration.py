"""The two-level iteration, and the error bounds that stop it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..fine.nullspace import anchored
from ..linalg.krylov import ConjugateGradients, RadauBound
from ..linalg.rows import Rows, multiply, subtract_rows
from ..linalg.skyline import Skyline
from ..runtime.progress import progress_bar
from ..runtime.threads import serial_blas, spread
from .galerkin import Galerkin

MOST_STEPS = 10_000
_EPS = float(np.finfo(float).eps)


class Calibration(NamedTuple):
    """What turns a residual into a bound on the error."""

    #: Below every eigenvalue of the preconditioned matrix.
    floor: float
    #: Above the ratio of an error's energy norm to a(e, e)^(1/2).
    norm_ratio: float
    #: The energy norm of the error that a residual of noise, sqrt(K_ii) in size, stands for.
    gain: float


class Correction(NamedTuple):
    """An approximate error, its square a(e, e), and a bound on the square of what it misses."""

    error: Array
    square: float
    missed: float


class TwoLevel:
    """A Galerkin solve in an element-wise space, and an exact solve on each coarse cell.

    The cells' solves are slow to change a function that is continuous between them, since
    each sees the penalty on its jump. Solves on thin strips around the interfaces mend that.
    """

    def __init__(self, coarse: Galerkin) -> None:
        self.coarse, self.design = coarse, coarse.design
        self.problem, self.partition = self.design.problem, self.design.partition
        partition, self.workers = self.partition, coarse.basis.workers
        matrix = anchored(self.design.matrix, self.design.anchors[1])
        self.rows, self.diagonal = Rows.of(matrix), matrix.diagonal()
        self.cells = Skyline(
            self.rows, partition.order, partition.rank, 0, partition.starts, self.workers
        )
        self.rim, bounds = partition.strips
        slot = np.full(self.problem.N, -1)
        slot[self.rim] = np.arange(len(self.rim))
        self.strips = Skyline(self.rows, self.rim, slot, 0, bounds, self.workers)

    def multiply(self, x: Array) -> Array:
        """Return K x, with every floating piece anchored."""
        rows, out = self.rows, np.empty(len(x))
        spread(lambda lo, hi: multiply(rows, x, out, lo, hi), rows.indptr, self.workers)
        return out

    def smooth(self, r: Array) -> Array:
        """Return K_TT^-1 r_T on every coarse cell."""
        x = r.take(self.partition.order)
        self.cells.solve(x)
        return x.take(self.partition.rank)

    def deflated(self, r: Array) -> Array:
        """Precondition a residual that is orthogonal to the space, so that the next one is too."""
        r = r.copy()
        before = self._relax_strips(r)
        z = self.smooth(r)
        r = self.coarse.couplings @ z  # all that is left of K z - r
        z[self.rim] += before - self._relax_strips(r)
        z -= self.coarse(r)
        return z

    def _relax_strips(self, r: Array) -> Array:
        """Return the strips' solutions for ``r``, and leave their residual in it."""
        x = r.take(self.rim)
        self.strips.solve(x)
        subtract_rows(self.rows, self.rim, x, r)
        return x

    def symmetric(self, r: Array) -> Array:
        """Precondition any residual; symmetric and positive definite."""
        null, balanced = self.problem._null, self.problem._null.projected(r)
        z = self.coarse(balanced)
        z = null.centred(z + self.deflated(balanced - self.multiply(z)))
        if null.count:
            z += null.constants.T @ (null.constants @ r / (null.constants @ self.diagonal))
        return z

    def _started(self, x: Array, r: Array) -> tuple[ConjugateGradients, float]:
        """Correct ``x`` in the space; return the iteration from there and the energy gained."""
        step = self.coarse(r)
        x += step
        iteration = ConjugateGradients(self.multiply, self.deflated, x, r - self.multiply(step))
        return iteration, max(float(r @ step), 0.0)

    @cached_property
    def calibration(self) -> Calibration:
        """Measure the spectrum, by iterating on a random residual.

        That residual has a square of about one in every eigenvector, even in the few slow ones
        that a real load may hide. They have all been met once little of it is left.
        """
        noise = np.random.default_rng(0).standard_normal(self.problem.N) * np.sqrt(self.diagonal)
        with serial_blas(), progress_bar(None, "calibration") as bar:
            iteration, first = self._started(np.zeros_like(noise), noise)
            while iteration.measure() > 1e-5:
                _check_steps(iteration, "The error cannot be bounded")
                iteration.advance()
                bar.update()
            gain = float(np.sqrt(first + iteration.gained))
            if not iteration.lengths:  # the space is the whole fine space
                return Calibration(0.5, 1.5, gain)
            ratios = [
                self.problem.energy_norm(v) ** 2 / (v @ self.multiply(v))
                for v in (iteration.x, iteration.direction)
                if v.any()
            ]
        return Calibration(iteration.lowest_eigenvalue() / 2, 1.1 * max(1.0, *ratios) ** 0.5, gain)

    def correction(self, r: Array, share: float, enough: float = 0.0) -> Correction:
        """Approximate K^-1 r until a ``share`` of its norm, or the norm ``enough``, is missed."""
        with serial_blas():
            iteration, first = self._started(np.zeros_like(r), r)
            missed = RadauBound(iteration, self.calibration.floor)

            def done() -> bool:
                return missed() <= max(share**2 * (first + iteration.gained), enough**2)

            while iteration.measure() and not done():
                _check_steps(iteration, "The error cannot be estimated")
                iteration.advance()
                if done():
                    break
        return Correction(iteration.x, first + iteration.gained, missed())

    def indicators(self, r: Array, sharpen: bool = False) -> Array:
        """Return (r_T' K_TT^-1 r_T)^(1/2) for each coarse cell, or these scaled to the error."""
        partition = self.partition
        squares = np.add.reduceat((r * self.smooth(r))[partition.order], partition.starts[:-1])
        indicators = np.sqrt(np.maximum(squares, 0))
        if sharpen and indicators.any():
            error = self.correction(r, 0.3).error
            indicators *= self.problem.energy_norm(error) / np.linalg.norm(indicators)
        return indicators

    def solve(self, b: Array, tol: float, start: Array | None = None) -> Array:
        """Iterate from the Galerkin solution, or correct ``start``, until the error meets tol."""
        if not (size := abs(b).max()):
            return np.zeros_like(b)
        b, (floor, norm_ratio, gain) = b / size, self.calibration
        with serial_blas(), progress_bar(None, "iteration") as bar:
            if start is None:
                u = self.coarse(b)
                iteration = ConjugateGradients(
                    self.multiply, self.deflated, u, b - self.multiply(u)
                )
            else:
                u = start / size
                iteration, _ = self._started(u, b - self.multiply(u))
            missed, previous = RadauBound(iteration, floor), np.inf
            scale, spare = self.problem.gradient_norm(u), 1 / (norm_ratio * (1 + tol))
            energies = self.diagonal * u**2
            noise = _EPS * np.sqrt(energies.sum())
            while True:
                # Past the noise in the residual, further steps only seem to gain.
                target = max(0.9 * spare * tol * scale, 0.01 * noise)
                self._advance(iteration, missed, target, bar)
                scale, error = self.problem.gradient_norm(u), np.sqrt(missed())
                if error > max(0.95 * spare * tol * scale, 0.01 * noise):
                    continue
                if error + 100 * gain * _EPS * np.sqrt(energies.max()) <= spare * tol * scale:
                    return size * u
                # Rounding may matter: the true residual decides.
                residual = b - self.multiply(u)
                drift = self.correction(residual - iteration.residual, 0.5)
                rounding = np.sqrt(drift.square + drift.missed)
                if error + rounding <= spare * tol * scale or self._constant(u, rounding + noise):
                    return size * u
                if not error + rounding <= previous / 2:
                    reached = norm_ratio * (error + rounding) / max(scale, np.finfo(float).tiny)
                    raise ConvergenceError(
                        f"Cannot reach tol={tol:g}: rounding holds the error at about "
                        f"{reached:.1e} for this mesh and contrast. Ask for a larger `tol`."
                    )
                previous = error + rounding
                iteration, _ = self._started(u, residual)
                missed = RadauBound(iteration, floor)

    def _advance(
        self, iteration: ConjugateGradients, missed: RadauBound, target: float, bar: Any
    ) -> None:
        """Iterate until the error's bound is at most ``target``."""
        while not iteration.squares or missed() > target**2:
            if len(iteration.squares) == len(iteration.lengths):
                iteration.measure()
            else:
                _check_steps(iteration, "The tolerance was not reached")
                iteration.advance()
                bar.update()

    def _constant(self, u: Array, rounding: float) -> bool:
        """Whether ``u`` has no gradient but for rounding, so that no relative error exists."""
        energy = np.sqrt(self.diagonal @ u**2)
        return bool(self.problem.gradient_norm(u) <= min(10 * rounding, 1e-9 * energy))


def _check_steps(iteration: ConjugateGradients, failure: str) -> None:
    if len(iteration.lengths) >= MOST_STEPS:
        raise ConvergenceError(
            f"{failure} in {MOST_STEPS} steps: the space is too poor for this coefficient. "
            "Use more layers or a smaller cutoff."
        )
