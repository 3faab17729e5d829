"""Backward Euler steps in a small basis of fine functions, which grows until a check is met.

Let S = K + shift M, with one shift between the run's fastest and slowest rates. The equation for w
then reads

    S w = F g(t) + M (shift w - dw/dt).

With w = V c(t) for a basis V, the right side is a sum of *sources*: fixed loads, each with a signal
in time. They are the inputs F, and M v for each function v of the basis. One fine solve gives the
answer S^-1 f to a source f. If the basis held all answers, its Galerkin steps would be the fine
ones. So what it misses of each answer, the *leftover*, is the only cause of error.

A leftover adds its size times a gain to the error. The gain is the most that any mode of the
problem can make of the source's signal, which a scalar recurrence gives for all steps at once. The
leftovers that add most join the basis, which makes it a rational Krylov basis, and the steps are
checked again.
"""

import logging
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Array
from ...linalg.jit import kernel
from ...runtime import memory
from ...runtime.progress import progress_bar
from .evolution import Evolution, Trajectory
from .fine import equal_steps_ahead
from .shifted import ShiftedSolver, largest

logger = logging.getLogger(__name__)

#: The estimate must stay below this share of the tolerance, since it is no strict bound.
_SAFETY = 0.5
#: Below this tolerance rounding in the small problem could matter.
_TIGHTEST = 1e-9
#: The shift over the geometric mean of 1 / dt and 1 / (the whole time), as tuned on SPE10.
_SHIFT = 2.0
#: The share of the allowed error that the inexact solves may add together.
_SOLVES_SHARE = 0.6
#: A leftover below this share of its own uncertainty is not worth keeping.
_NEGLIGIBLE = 0.03
#: No solve is asked for a smaller relative error than this.
_FINEST = 1e-11
#: Leftovers that add this share of what the worst one adds join the basis with it.
_TOGETHER = 0.2
#: A direction below this share of the largest is rounding.
_ROUNDING = 1e-14
#: Each independent input needs about so many functions.
_PER_INPUT = 10
#: The most functions, and the share of the free memory that they may take.
_MOST = 400
_MEMORY_SHARE = 0.5
#: A fine step of a new length costs about as much as so many of an old one.
_NEW_LENGTH = 8
#: The decay rates that gains are sampled on, for each factor of ten.
_RATES_PER_DECADE = 4


class Inputs(NamedTuple):
    """The load on w, as few fixed loads with a signal each."""

    loads: Array  # (N, r)
    signals: Array  # (steps, r)


def krylov_steps(evolution: Evolution, tol: float) -> Trajectory | None:
    """Take the steps within ``tol``, or return None if the fine steps are the better way."""
    lengths = evolution.lengths
    new_lengths = np.count_nonzero(equal_steps_ahead(lengths) == 1) - 1
    # A function costs about two fine steps, and three vectors of memory while it is new.
    worth = (len(lengths) + _NEW_LENGTH * new_lengths) // 2
    fits = _MEMORY_SHARE * memory.available() / (8 * evolution.system.fine.N)
    most = int(min(worth, fits, _MOST))
    inputs = _inputs(evolution, most // _PER_INPUT) if tol >= _TIGHTEST else None
    if inputs is None:
        return None

    model = _Model(evolution, inputs, tol, most)
    with progress_bar(None, "basis for the time steps") as bar:
        for _ in range(2 * most):
            if model.is_accurate():
                logger.info("A basis of %d functions meets tol=%g.", model.size, tol)
                return model.trajectory()
            if not model.improve():
                break
            bar.update()
    logger.info("%d functions do not meet tol=%g; taking the fine steps.", model.size, tol)
    return None


def _inputs(evolution: Evolution, most: int) -> Inputs | None:
    """Return the independent inputs, or None if there are more than ``most``."""
    # The first load is taken apart, so that a pressure level cancels before anything is mixed.
    first = evolution.weights[0]
    changes = evolution.weights - first
    sizes = abs(changes).max(axis=0)
    varying = np.flatnonzero(sizes)
    signals, strengths, mixes = np.linalg.svd(changes[:, varying] / sizes[varying], False)
    rank = int(np.count_nonzero(strengths > _ROUNDING * strengths.max(initial=0)))
    if max(rank, 1) > most:
        return None
    mixes = (strengths[:, None] * mixes * sizes[varying])[:rank]
    loads = np.column_stack(
        [evolution.loads @ first - evolution.outflow, evolution.loads[:, varying] @ mixes.T]
    )
    signals, triangle = np.linalg.qr(np.column_stack([np.ones(len(changes)), signals[:, :rank]]))
    loads = evolution.storage.balanced(loads @ triangle.T)

    # Loads may repeat too, as that of a well that is open from the start does.
    scaled = loads / np.sqrt(evolution.system.operator.diagonal + np.finfo(float).tiny)[:, None]
    _, strengths, mixes = np.linalg.svd(np.linalg.qr(scaled, "r"), False)
    mixes = mixes[strengths > _ROUNDING * strengths[0]].T
    return Inputs(loads @ mixes, signals @ mixes)


class _Model:
    """The basis, its steps, and the account of their error.

    The sources are numbered with the inputs first, and then the functions of the basis.
    """

    def __init__(self, evolution: Evolution, inputs: Inputs, tol: float, most: int) -> None:
        self.evolution = evolution
        self.inputs = inputs
        self.tol = tol
        lengths = evolution.lengths
        total = lengths.sum()
        self.shift = _SHIFT / np.sqrt(lengths.min() * total)
        self.solver = ShiftedSolver(evolution, self.shift, 2 * _PER_INPUT)
        # Modes with rates beyond these behave like those at the ends.
        lowest, highest = np.log10([0.1 / total, 10 / lengths.min()])
        rates = np.logspace(lowest, highest, int(_RATES_PER_DECADE * (highest - lowest)))
        self.probes = 1 / (np.concatenate([[0], rates, [np.inf]]) + self.shift)

        count = inputs.loads.shape[1]
        self.size = 0
        #: The functions as rows, orthonormal in S. Unused rows take no memory.
        self.rows = np.empty((most, evolution.system.fine.N))
        #: The products (size, sources) of the functions with the sources' loads.
        self.products = np.zeros((0, count))
        #: The unknown at which each function is largest.
        self.peaks: list[int] = []
        #: The leftovers (N,) that are known, by source.
        self.leftovers: dict[int, Array] = {}
        #: The size of each source's known leftover, and of the part that its solve has missed.
        self.known = np.zeros(count)
        self.unknown = np.zeros(count)
        self._step()
        self._solve_for(np.arange(count))

    @property
    def basis(self) -> Array:
        """The functions, (size, N)."""
        return self.rows[: self.size]

    def is_accurate(self) -> bool:
        """Return whether the estimate of the error meets the tolerance."""
        self.gains = self._gains(np.arange(len(self.known)))
        # The solves' errors are unrelated to each other, so their squares add.
        error = self.gains @ self.known + np.linalg.norm(self.gains * self.unknown)
        return bool(error <= self.allowed)

    def improve(self) -> bool:
        """Remove the largest causes of error. Return False if the basis has no room for that."""
        known = self.gains * self.known
        unknown = self.gains * self.unknown
        if np.linalg.norm(unknown) > max(known.sum(), _SOLVES_SHARE * self.allowed):
            # A signal has turned out stronger than it first seemed.
            self._solve_for(np.array([unknown.argmax()]))
            return True
        chosen = np.flatnonzero(known >= _TOGETHER * known.max())
        if self.size + len(chosen) > len(self.rows):
            return False
        sources = len(self.known)
        self._extend(np.array([self.leftovers[int(source)] for source in chosen]))
        self._step()
        self._solve_for(np.arange(sources, len(self.known)))
        return True

    def trajectory(self) -> Trajectory:
        """Return the steps as they are now."""
        evolution = self.evolution
        basis = self.basis.copy()
        gauges = np.array([function @ evolution.observe for function in basis])
        readings = self.states @ gauges.reshape(self.size, evolution.observe.shape[1])
        states = self.states[evolution.kept[1:] - 1]
        return Trajectory(readings, states, basis.T.dot, self.size)

    def _step(self) -> None:
        """Take all steps in the basis, and find the sources' signals and the allowed error."""
        evolution = self.evolution
        count = self.inputs.loads.shape[1]
        # In the basis S is the identity, so the eigenvectors of V' M V uncouple the steps.
        masses, modes = np.linalg.eigh(self.products[:, count:])
        forces = self.inputs.signals @ (self.products[:, :count].T @ modes)
        amplitudes = _responses(np.maximum(masses, 0), self.shift, evolution.lengths, forces)
        self.states = amplitudes @ modes.T
        slopes = np.diff(self.states, axis=0, prepend=0) / evolution.lengths[:, None]
        self.signals = np.hstack([self.inputs.signals, self.shift * self.states - slopes])

        # The change at a few unknowns is below the largest one, so this errs on the safe side.
        peaks = self.peaks
        shape = (evolution.system.fine.N, self.size)
        at_peaks = sp.csc_matrix((np.ones(self.size), (peaks, np.arange(self.size))), shape)
        changes = self.states @ self.basis[:, peaks] + evolution.drift_readings(at_peaks)[1:]
        scale = max(abs(changes).max(initial=0), evolution.largest_drift.max())
        self.allowed = _SAFETY * self.tol * scale

    def _gains(self, sources: Array) -> Array:
        signals = np.ascontiguousarray(self.signals[:, sources])
        return _largest_responses(self.probes, self.shift, self.evolution.lengths, signals)

    def _solve_for(self, sources: Array) -> None:
        """Find the leftovers of ``sources``, each as accurately as its gain asks."""
        if not len(sources):
            return
        count = self.inputs.loads.shape[1]
        mass = self.evolution.storage.matrix
        loads = np.column_stack(
            [self.inputs.loads[:, i] if i < count else mass @ self.rows[i - count] for i in sources]
        )
        gains = np.maximum(self._gains(sources), np.finfo(float).tiny)
        share = _SOLVES_SHARE / np.sqrt(max(len(self.known), 3 * _PER_INPUT * count))
        if self.size:
            loads -= self.solver.apply((self.products[:, sources].T @ self.basis).T, self.shift)
            absolute = share * self.allowed / gains
            relative = _FINEST
        else:  # nothing is known of the solution yet, so the answers stand for it
            absolute = 0.0
            relative = share * _SAFETY * self.tol * largest(self.signals) / gains
        answers, self.unknown[sources], _ = self.solver.solve(loads, self.shift, absolute, relative)
        self.known[sources] = largest(answers)
        self.leftovers |= dict(zip(sources.tolist(), answers.T.copy(), strict=True))

    def _extend(self, functions: Array) -> None:
        """Add the span of ``functions`` (w, N) to the basis, and take it out of the leftovers."""
        storage = self.evolution.storage
        functions = storage.centred((functions / largest(functions.T)[:, None]).T).T
        for _ in range(2):  # the second pass removes what rounding leaves in the first
            images = self.solver.apply(functions.T, self.shift).T
            functions = functions - (images @ self.basis.T) @ self.basis
            images = self.solver.apply(functions.T, self.shift).T
            mixes = _orthonormal_mixes(functions @ images.T)
            functions = mixes @ functions
        images = mixes @ images

        old = self.size
        self.size += len(functions)
        self.rows[old : self.size] = functions
        self.peaks += abs(functions).argmax(axis=1).tolist()
        masses = self.basis @ (storage.matrix @ functions.T)
        new_rows = np.hstack([functions @ self.inputs.loads, masses.T])
        self.products = np.vstack([np.hstack([self.products, masses[:old]]), new_rows])
        self.known = np.append(self.known, np.zeros(len(functions)))
        self.unknown = np.append(self.unknown, np.zeros(len(functions)))

        for source, leftover in list(self.leftovers.items()):
            leftover -= (images @ leftover) @ functions
            self.known[source] = largest(leftover)
            if self.known[source] <= _NEGLIGIBLE * self.unknown[source]:
                self.unknown[source] += self.known[source]
                self.known[source] = 0
                del self.leftovers[source]


def _orthonormal_mixes(gram: Array) -> Array:
    """Return the rows that make functions with the products ``gram`` orthonormal."""
    scales = 1 / np.sqrt(abs(gram.diagonal()) + np.finfo(float).tiny)
    squares, axes = np.linalg.eigh(scales[:, None] * gram * scales)
    clear = squares > np.sqrt(_ROUNDING)
    return (axes[:, clear] / np.sqrt(squares[clear])).T * scales


@kernel
def _responses(masses: Array, shift: float, lengths: Array, forces: Array) -> Array:
    """Step m (da/dt - shift a) + a = f from zero, for ``masses`` (j,) and ``forces`` (steps, j)."""
    out = np.empty(forces.shape)
    for step in range(len(lengths)):
        for j in range(len(masses)):
            inertia = masses[j] / lengths[step]
            stiffness = max(1 - shift * masses[j], 0.0)
            before = out[step - 1, j] if step else 0.0
            out[step, j] = (inertia * before + forces[step, j]) / (inertia + stiffness)
    return out


@kernel
def _largest_responses(masses: Array, shift: float, lengths: Array, signals: Array) -> Array:
    """Return for each of the ``signals`` (steps, j) the largest of `_responses` for any mass."""
    count = signals.shape[1]
    out = np.zeros(count)
    amplitudes = np.zeros((len(masses), count))
    for step in range(len(lengths)):
        for i in range(len(masses)):
            inertia = masses[i] / lengths[step]
            compliance = 1 / (inertia + max(1 - shift * masses[i], 0.0))
            for j in range(count):
                amplitudes[i, j] = compliance * (inertia * amplitudes[i, j] + signals[step, j])
                out[j] = max(out[j], abs(amplitudes[i, j]))
    return out
