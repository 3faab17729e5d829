"""Solving K u = b to a relative energy error, with any preconditioner, or saying why not.

Three things decide when a solve stops.

1. Conjugate gradients bound their own error from above (`RadauBound`), given a floor under the
   spectrum of the preconditioned matrix. The iteration stops once that bound is below the
   tolerance times the size of the solution.
2. The floor is measured once, by iterating on a random residual (`calibration`). A real load can
   hide a slow mode, but a random one very rarely does.
3. The bound knows nothing of rounding. Where rounding could matter, the true residual is formed
   and solved for again. That measures the error of the last round and mends it, which is
   iterative refinement. If a round gains nothing, the tolerance is out of reach.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, LinearMap, chunks
from ..errors import ConvergenceError
from ..runtime.progress import progress_bar
from ..runtime.threads import serial_blas
from .columns import combine, dots
from .krylov import ConjugateGradients, RadauBound
from .lanes import PAIRED, WIDTH

MOST_STEPS = 10_000
_EPS = float(np.finfo(float).eps)
#: Shares of the allowed error. We aim below what we accept, since the scale moves with u.
_AIM = 0.9
_ACCEPT = 0.95
#: Below this share of the rounding in u itself, further steps only seem to gain.
_NOISE_FLOOR = 0.01
#: Rounding is taken to be harmless if this multiple of its estimate would be.
_ROUNDING_MARGIN = 100
#: A round of refinement must cut the error by this factor to be worth another.
_PROGRESS = 0.5
#: The random residual has a square of one or more in every slow mode. At this square, a mode
#: has been missed only if chance gave it a three-hundredth of its usual weight.
_CALIBRATED = 1e-5
#: The floor is this share of the lowest eigenvalue that was found.
_FLOOR_SHARE = 0.5
#: The margin on the ratio of the two energy norms, which is sampled on two vectors.
_RATIO_MARGIN = 1.1
#: From this many columns on, filling a panel with zeros is quicker than single columns.
_FEWEST_IN_PANEL = 3


class EnergyOperator(Protocol):
    """A symmetric positive definite matrix K, with the norms in which errors are measured."""

    @property
    def diagonal(self) -> Array:
        """The diagonal of K, (N,)."""

    def apply(self, u: Array) -> Array:
        """Return K u for ``u`` (N,) or (N, w)."""

    def energy_norm(self, u: Array) -> Array:
        """Return the size of each column as an error. It is close to (u' K u)^(1/2)."""

    def gradient_norm(self, u: Array) -> Array:
        """Return the size of each column as a solution."""


class Calibration(NamedTuple):
    """What turns a residual into a bound on the error."""

    #: Below every eigenvalue of the preconditioned matrix.
    floor: float
    #: Above the ratio of an error's energy norm to (e' K e)^(1/2).
    norm_ratio: float
    #: The energy norm of the error that a residual of noise, sqrt(K_ii) in size, stands for.
    gain: float


class Correction(NamedTuple):
    """An approximate error e, its square e' K e, and a bound on the square of what it misses."""

    error: Array
    square: Array
    missed: Array


class Outcome(NamedTuple):
    """Solutions (N,) or (N, k), the bound on each one's relative error, and the steps taken."""

    u: Array
    errors: Array
    steps: int

    def within(self, tol: float) -> Array:
        """Return the solutions, or raise `ConvergenceError` if one misses ``tol``."""
        if not np.all(self.errors <= tol):
            raise ConvergenceError(
                f"Cannot reach tol={tol:g}: rounding holds the error at about "
                f"{np.max(self.errors):.1e} for this mesh, contrast and pressure level. Ask for a "
                "larger `tol`, or measure pressures from a level close to theirs."
            )
        return self.u


class BoundedIteration:
    """Preconditioned conjugate gradients that know their error.

    Parameters
    ----------
    operator : EnergyOperator
    precondition : callable
        Approximates K^-1 on columns (N, w), symmetrically, and returns a new array.
    project : callable, optional
        The Galerkin solution in a subspace. Each round then starts with it, so that
        ``precondition`` sees only residuals that are orthogonal to the subspace.
    batch : int
        The most columns to solve at once.
    shares_first : bool
        Let a first single load iterate beside the calibration, which saves most of a solve
        where ``precondition`` takes two columns in little more time than one.
    remedy : str
        What to advise if the iteration is too slow.
    """

    def __init__(
        self,
        operator: EnergyOperator,
        precondition: LinearMap,
        project: LinearMap | None = None,
        *,
        batch: int = WIDTH,
        shares_first: bool = False,
        remedy: str = "",
    ) -> None:
        self.operator = operator
        self.precondition = precondition
        self.project = project
        self.batch = batch
        self.shares_first = shares_first
        self.remedy = remedy
        self._calibration: Calibration | None = None

    @property
    def calibration(self) -> Calibration:
        """The spectrum, measured on first use."""
        return self._calibration or self._calibrate(np.zeros((len(self.operator.diagonal), 0)))[0]

    def _calibrate(self, companions: Array) -> tuple[Calibration, Array, int]:
        """Iterate on a random residual, and on the residuals ``companions`` (N, w) beside it.

        Returns the calibration, the companions' approximate solutions, and the steps taken.
        """
        operator = self.operator
        noise = np.random.default_rng(0).standard_normal(len(companions))
        noise *= np.sqrt(operator.diagonal)
        with serial_blas(), progress_bar(None, "calibration") as bar:
            iteration, projected = self._started(np.column_stack([noise, companions]))
            while (squares := iteration.measure())[0] > _CALIBRATED:
                self._advance(iteration)
                # A companion that has reached rounding would only go astray.
                iteration.residual[:, squares < _EPS**2 * iteration.squares[0]] = 0
                bar.update()
            gain = float(np.sqrt(projected + iteration.gained)[0])
            # Without a step the subspace is everything, and the first solution has no error.
            lowest = iteration.lowest_eigenvalue() if iteration.lengths else 1.0
            ratios = [
                operator.energy_norm(v) ** 2 / energy
                for v in (iteration.x[:, 0].copy(), iteration.direction[:, 0].copy())
                if (energy := dots(v, operator.apply(v))) > 0
            ]
        norm_ratio = _RATIO_MARGIN * float(max([1.0, *ratios])) ** 0.5
        self._calibration = Calibration(_FLOOR_SHARE * lowest, norm_ratio, gain)
        return self._calibration, iteration.x[:, 1:], len(iteration.lengths)

    def correction(self, r: Array, share: float, enough: float = 0.0) -> Correction:
        """Approximate K^-1 r until a ``share`` of its norm, or the norm ``enough``, is missed."""
        floor = self.calibration.floor
        with serial_blas():
            iteration, projected = self._started(r.reshape(len(r), -1).copy())
            missed = RadauBound(iteration, floor)
            iteration.measure()
            while np.any(
                missed() > np.maximum(share**2 * (projected + iteration.gained), enough**2)
            ):
                self._half_step(iteration)
        square = projected + iteration.gained
        shape = r.shape[1:]
        return Correction(
            iteration.x.reshape(r.shape), square.reshape(shape), missed().reshape(shape)
        )

    def solve(self, b: Array, tol: float, start: Array | None = None) -> Outcome:
        """Improve ``start``, or zero, until its error is below ``tol`` or stops falling."""
        loads = b.reshape(len(b), -1)
        solutions = np.zeros(loads.shape) if start is None else start.reshape(loads.shape).copy()
        errors = np.zeros(loads.shape[1])
        steps = 0
        for part in self._batches(loads.shape[1]):
            count = part.stop - part.start
            width = 1 if count == 1 else -(-count // WIDTH) * WIDTH
            # A power of two scales each load to size one without rounding it.
            largest = np.maximum(loads[:, part].max(axis=0), -loads[:, part].min(axis=0))
            size = np.ldexp(1.0, np.frexp(largest)[1])
            load, u = np.zeros((2, len(b), width))
            np.divide(loads[:, part], size, out=load[:, :count])
            np.multiply(solutions[:, part], (largest > 0) / size, out=u[:, :count])
            outcome = self._refine(load, u, tol)
            np.multiply(outcome.u[:, :count], size, out=solutions[:, part])
            errors[part] = outcome.errors[:count]
            steps = max(steps, outcome.steps)
        return Outcome(solutions.reshape(b.shape), errors.reshape(b.shape[1:]), steps)

    def _batches(self, count: int) -> list[slice]:
        rest = count % WIDTH
        singles = rest if rest < _FEWEST_IN_PANEL else 0
        together = list(chunks(count - singles, self.batch))
        return together + [slice(column, column + 1) for column in range(count - singles, count)]

    def _refine(self, b: Array, u: Array, tol: float) -> Outcome:
        """Solve for the true residual, round after round, until rounding is shown harmless."""
        steps = 0
        if self._calibration is None and self.shares_first and b.shape[1] == 1 and len(b) >= PAIRED:
            _, correction, steps = self._calibrate(b - self.operator.apply(u))
            u += correction
        _, norm_ratio, gain = self.calibration
        # The scale is that of the iterate, which may exceed the solution's by the error.
        allowed = tol / (norm_ratio * (1 + tol))
        previous = None
        with serial_blas():
            while True:
                residual = self.operator.apply(u)
                combine(residual, -1.0, b, 1.0)
                found = self._round(u, residual, allowed)
                u = found.u
                steps += found.steps
                if previous is None:
                    error = found.missed + _ROUNDING_MARGIN * gain * found.noise / len(u) ** 0.5
                    previous = np.full(error.shape, np.inf)
                    falling = np.ones(error.shape, bool)
                else:
                    error = np.hypot(found.removed, found.missed)
                    falling &= error < _PROGRESS * previous
                    previous = error
                # The load and the solution are rounded themselves, which no round can mend.
                error = error + found.noise
                met = error <= allowed * found.scale
                if np.all(met | ~falling):
                    with np.errstate(divide="ignore", invalid="ignore"):
                        relative = np.where(error > 0, norm_ratio * error / found.scale, 0.0)
                    missed_by = np.maximum(relative, np.nextafter(tol, np.inf))
                    return Outcome(u, np.where(met, relative, missed_by), steps)

    def _round(self, u: Array, residual: Array, allowed: float) -> "_Round":
        """Solve for ``residual`` until the bound is ``allowed`` times the solution's size."""
        operator = self.operator
        iteration, projected = self._started(residual)
        bound = RadauBound(iteration, self.calibration.floor)
        retired = np.zeros(u.shape[1])
        iteration.measure()
        # Until the solution has been measured, its size is guessed from the energy gained.
        first_scale = operator.gradient_norm(u)
        scale = None
        noise = np.zeros(u.shape[1])
        with progress_bar(None, "iteration") as bar:
            while True:
                missed = np.sqrt(bound())
                removed = np.sqrt(projected + iteration.gained)
                size = first_scale + removed if scale is None else scale
                spent = missed <= np.maximum(_NOISE_FLOOR * noise, _EPS * removed)
                if np.all(spent | (missed <= _AIM * allowed * size)):
                    # A measured direction is nearly free, and can only lower the error.
                    if iteration.measured:
                        self._advance(iteration)
                        missed = np.sqrt(bound())
                    improved = u + iteration.x
                    scale = operator.gradient_norm(improved)
                    noise = _EPS * np.sqrt(
                        np.einsum("i,ij,ij->j", operator.diagonal, *[improved] * 2)
                    )
                    spent |= missed <= _NOISE_FLOOR * noise
                    if np.all(spent | (missed <= _ACCEPT * allowed * scale)):
                        missed = np.maximum(missed, retired)
                        return _Round(
                            improved, scale, noise, removed, missed, len(iteration.lengths)
                        )
                if np.any(newly := spent & (missed > retired) & (not iteration.measured)):
                    iteration.residual[:, newly] = 0
                    retired[newly] = missed[newly]
                bar.update(int(iteration.measured))
                self._half_step(iteration)

    def _started(self, residual: Array) -> tuple[ConjugateGradients, Array]:
        """Return the iteration that takes over ``residual``, and what `project` gains."""
        if self.project is None:
            x = np.zeros(residual.shape)
            projected = np.zeros(residual.shape[1])
        else:
            x = np.ascontiguousarray(self.project(residual))
            projected = np.maximum(dots(residual, x), 0.0)
            combine(residual, 1.0, self.operator.apply(x), -1.0)
        return ConjugateGradients(self.operator.apply, self.precondition, x, residual), projected

    def _half_step(self, iteration: ConjugateGradients) -> None:
        if iteration.measured:
            self._advance(iteration)
        else:
            iteration.measure()

    def _advance(self, iteration: ConjugateGradients) -> None:
        if len(iteration.lengths) >= MOST_STEPS:
            raise ConvergenceError(
                f"The iteration did not converge in {MOST_STEPS} steps. {self.remedy}"
            )
        iteration.advance()


class _Round(NamedTuple):
    """The result of one run of conjugate gradients. The sizes are energy norms, by column."""

    u: Array
    #: The size of u as a solution, and the size of the rounding in its entries.
    scale: Array
    noise: Array
    #: The error that the round removed, and the bound on what it left.
    removed: Array
    missed: Array
    steps: int
