"""Backward Euler steps on the fine mesh.

With a factor they are exact but for rounding. Multigrid stops early, and what a step leaves of its
residual joins the next step's load. Nothing is lost that way, so the errors of the steps do not add
up, and each step may use a fixed share of the tolerance however many there are.
"""

import numpy as np

from ...arrays import Array
from ...runtime import memory
from ...runtime.progress import progress_bar
from .evolution import Evolution, Trajectory
from .shifted import ShiftedSolver, largest

#: The accuracy of a step where no tolerance is given, or where a factor makes it cheap.
_FULL_ACCURACY = 1e-9
#: A step's share of the tolerance. Its error counts twice: when it is made, and when made good.
_SHARE = 0.5
#: A solver also serves for steps that are this many times longer or shorter than its own.
_NEARBY = {"direct": 2.0, "multigrid": 4.0}
#: So many steps of one length pay for a solver of their own.
_WORTH_A_SOLVER = {"direct": 4, "multigrid": 50}
#: Lengths that differ by less than this share are one, as are the differences of equal times.
_SAME = 1e-10


def fine_steps(evolution: Evolution, tol: float | None) -> Trajectory:
    """Take the steps, within ``tol`` of the largest change in u."""
    lengths = evolution.lengths
    mass = evolution.storage.matrix
    size = evolution.system.fine.N
    kept = {step: row for row, step in enumerate(evolution.kept[1:])}
    memory.require(8 * size * len(kept), "Keeping the fine steps", "Raise `every`.")
    states = np.empty((len(kept), size))
    readings = np.empty((len(lengths), evolution.observe.shape[1]))
    read = evolution.observe.T

    # A shorter step cannot take over all that a longer one left. Those parts do add up.
    ratios = lengths[1:] / lengths[:-1]
    share = _SHARE / (1 + np.maximum(1 - ratios, 0).sum())
    ahead = equal_steps_ahead(lengths)
    solver = None
    w = np.zeros(size)
    change = np.zeros(size)
    left: Array | float = 0.0
    scale = 0.0
    with progress_bar(len(lengths), "time steps") as bar:
        for index, dt in enumerate(lengths):
            if solver is None or not _serves(solver, dt, ahead[index]):
                solver = None  # frees its memory for the next one
                solver = ShiftedSolver(evolution, 1 / dt, ahead[index])
            load = evolution.loads @ evolution.weights[index] - evolution.outflow
            exact = tol is None or solver.method == "direct"
            accuracy = _FULL_ACCURACY if tol is None else share * tol
            if exact:
                accuracy = min(accuracy, _FULL_ACCURACY)
            if solver.method == "direct":
                load += mass @ w / dt
                w = solver.solve(load, 1 / dt, 0.0, accuracy)[0]
                left = 0.0
            else:
                # The guess is that the last step's change repeats.
                ratio = ratios[index - 1] if index else 1.0
                guess = w + min(ratio, 1.0) * change
                load += mass @ w / dt - solver.apply(guess, 1 / dt) + left / max(ratio, 1.0)
                scale = max(scale, float(largest(w)) / 2, evolution.largest_drift[index + 1])
                rest, _, left = solver.solve(load, 1 / dt, accuracy * scale, accuracy / 2)
                change = guess + rest - w
                w = guess + rest
            readings[index] = read @ w
            if index + 1 in kept:
                states[kept[index + 1]] = w
            bar.update()
    return Trajectory(readings, states, np.array, size)


def equal_steps_ahead(lengths: Array) -> Array:
    """Return for each step how many of its length follow in a row, itself included."""
    changes = abs(np.diff(lengths)) > _SAME * lengths[1:]
    ends = np.append(np.flatnonzero(changes) + 1, len(lengths))
    return np.repeat(ends, np.diff(ends, prepend=0)) - np.arange(len(lengths))


def _serves(solver: ShiftedSolver, dt: float, ahead: int) -> bool:
    ratio = max(solver.shift * dt, 1 / (solver.shift * dt))
    if ratio <= 1 + _SAME:
        return True
    return ratio <= _NEARBY[solver.method] and ahead < _WORTH_A_SOLVER[solver.method]
