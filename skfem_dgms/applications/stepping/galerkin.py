"""Backward Euler steps in a multiscale space, with no check of their error."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...multiscale import MultiscaleSpace
from ...runtime import memory
from ...runtime.progress import progress_bar
from ...space.coarse_solver import coarse_solver
from .evolution import Evolution, Trajectory
from .fine import equal_steps_ahead


def galerkin_steps(evolution: Evolution, space: MultiscaleSpace) -> Trajectory:
    """Take the steps with one coarse factorization for each run of equal lengths.

    The space holds u less its pressure level, which a corrected space could not represent.
    """
    storage = evolution.storage
    lengths = evolution.lengths
    kept = {step: row for row, step in enumerate(evolution.kept[1:])}
    memory.require(8 * space.N * len(kept), "Keeping the steps", "Raise `every`.")
    states = np.empty((len(kept), space.N + 1))
    readings = np.empty((len(lengths), evolution.observe.shape[1]))

    held = space.core.split.level.held
    unit_levels = _levels(evolution, space)
    levels = evolution.weights @ unit_levels
    loads = space.restrict(evolution.loads) - np.outer(space.core.galerkin.unit_level, unit_levels)
    if len(storage.capacities):
        loads -= space.restrict(storage.means.T) @ (storage.constants @ evolution.loads)
    mass = space.reduce(storage.matrix)
    level_mass = space.restrict(storage.matrix @ held)
    start = storage.centred(evolution.start)
    gauges = space.restrict(evolution.observe) if readings.size else np.zeros((space.N, 0))

    # The first step starts from the fine initial value itself, not from its projection.
    stored = space.restrict(storage.matrix @ (start - levels[0] * held))
    rises = np.diff(levels, prepend=levels[0])
    ahead = equal_steps_ahead(lengths)
    with progress_bar(len(lengths), "time steps") as bar:
        for index, dt in enumerate(lengths):
            if index == 0 or ahead[index - 1] == 1:
                solve = coarse_solver((space.matrix + mass / dt).tocsr(), space.core.galerkin.basis)
            c = solve((stored - rises[index] * level_mass) / dt + loads @ evolution.weights[index])
            stored = mass @ c
            readings[index] = c @ gauges
            if index + 1 in kept:
                states[kept[index + 1]] = np.append(c, levels[index])
            bar.update()
    readings += np.outer(levels, held @ evolution.observe) - start @ evolution.observe
    return Trajectory(readings, states, _Expansion(space, start), space.N)


def _levels(evolution: Evolution, space: MultiscaleSpace) -> Array:
    """Return the pressure level (k,) that each load sets."""
    terms = evolution.system.terms
    if len(terms.held) or len(terms.robin):
        return space.core.galerkin.levels(evolution.loads)
    return space.core.split.level.best(evolution.loads)  # only a reaction can hold a level


@dataclass(frozen=True, eq=False)
class _Expansion:
    """Turns coarse unknowns, followed by the level, into the change from ``start``."""

    space: MultiscaleSpace
    start: Array

    def __call__(self, state: Array) -> Array:
        level = state[-1] * self.space.core.split.level.held
        return self.space.prolong(state[:-1]) + (level - self.start)
