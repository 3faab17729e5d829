"""What is to be stepped: M du/dt + K u = B s(t), with its initial value and its readings.

Every method finds only the part w of u = start + drift + w. The drift is the rise of the mean on
pieces of the domain that nothing holds at a level, which the net source gives exactly. So w begins
at zero, has mean zero on those pieces, and never sees the pressure level.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, LinearMap, Sparse
from ...fine.space import block_diagonal
from ...solvers.system import FineSystem


class Storage:
    """The mass matrix M for the storage ``values`` (n,), and the means that it weighs."""

    def __init__(self, system: FineSystem, values: Array) -> None:
        self.values = values
        self.matrix = block_diagonal(values[:, None, None] * system.fine.mass_blocks)
        #: (c, N) The constants on the floating pieces.
        self.constants = system.null.constants
        #: (c,) What each of these pieces stores when u rises by one.
        self.capacities = self.constants @ (self.matrix @ np.ones(system.fine.N))
        #: (c, N) The functionals that take the mean on each.
        self.means = (self.constants @ self.matrix).multiply(1 / self.capacities[:, None]).tocsr()

    def centred(self, u: Array) -> Array:
        """Return ``u``, (N,) or (N, w), with mean zero on each floating piece."""
        return u - self.constants.T @ (self.means @ u) if len(self.capacities) else u

    def balanced(self, b: Array) -> Array:
        """Return the loads ``b``, (N,) or (N, w), without the part that raises these means."""
        return b - self.means.T @ (self.constants @ b) if len(self.capacities) else b


@dataclass(frozen=True, eq=False)
class Evolution:
    """The checked arguments of `diffuse`."""

    system: FineSystem
    storage: Storage
    #: (steps,) The length of each step.
    lengths: Array
    #: (N, k) The loads B, and (steps, k) their weights s at the end of each step.
    loads: Array | Sparse
    weights: Array
    #: (N,) The initial value.
    start: Array
    #: (N, m) The functionals to read after every step.
    observe: Array | Sparse
    #: The steps whose solutions are kept, from 0 to the last.
    kept: Array

    @cached_property
    def outflow(self) -> Array:
        """K times the initial value, (N,), which is the load that w misses of B s."""
        return self.system.operator.apply(self.start)

    @cached_property
    def _supplied(self) -> Array:
        supplies = np.cumsum(self.lengths[:, None] * self.weights, axis=0)
        return np.vstack([np.zeros(supplies.shape[1]), supplies])

    @cached_property
    def _rises(self) -> Array | Sparse:
        constants = self.storage.constants
        return constants.multiply(1 / self.storage.capacities[:, None]).tocsr() @ self.loads

    def drift(self, step: int) -> Array:
        """Return the drift (N,) after ``step`` steps."""
        return self.storage.constants.T @ (self._rises @ self._supplied[step])

    def drift_readings(self, functionals: Array | Sparse) -> Array:
        """Return what ``functionals`` (N, m) read of the drift at all times, (steps + 1, m)."""
        by_piece = self.storage.constants @ functionals
        return self._supplied @ (self._rises.T @ by_piece)

    @cached_property
    def largest_drift(self) -> Array:
        """The drift's size (steps + 1,) at each time: a lower bound on that of the change in u."""
        if not len(self.storage.capacities):
            return np.zeros(len(self._supplied))
        return np.array([abs(self._rises @ supplied).max() for supplied in self._supplied])


class Trajectory(NamedTuple):
    """The part w of a solution, in the unknowns of the method that found it."""

    #: What the functionals read of w after each step, (steps, m).
    readings: Array
    #: The unknowns after each kept step but step 0, (kept - 1, size).
    states: Array
    #: Turns a state into w, (N,).
    expand: LinearMap
    #: The size of the system that was stepped.
    unknowns: int
