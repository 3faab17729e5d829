"""Following a change of the coefficient by recomputing only the patches that feel it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..correctors.compression import refit
from ..fine.coefficient import relative_change
from ..runtime.tasks import Runner
from .build import rebuild
from .design import Design
from .state import State


def updated(old: State, coefficient: Any, tol: float, runner: Runner) -> State:
    """Return the space for another ``coefficient``.

    A patch's indicator is the 2-norm, over its cells, of the coefficient's relative change
    times its functions' share there. Skipped indicators add up until they pass ``tol``.
    """
    design = replace(old.design, problem=old.design.problem.with_coefficient(coefficient))
    change = _cell_changes(old.design, design)
    squares = np.zeros(design.partition.count)
    for cell in np.flatnonzero(change).tolist():
        shares = np.maximum(old.shares(cell), 1e-30) if tol else 1.0
        squares[design.holders(cell)] += (change[cell] * shares) ** 2
    drift = old.drift + np.sqrt(squares)
    patches = np.flatnonzero(drift > tol)
    drift[patches] = 0
    new = recomputed(old, design, patches, runner)
    if design.compressed:
        for cell in np.setdiff1d(np.flatnonzero(change), design.members[patches].indices):
            basis = new.bases[cell]
            new.bases[cell] = basis._replace(block=refit(design.factor(cell), basis.block))
    return replace(new, drift=drift)


def recomputed(old: State, design: Design, patches: Array, runner: Runner) -> State:
    """Return ``old`` under another design, with ``patches`` solved again."""
    bases, traces, solved = rebuild(design, runner, patches, old.traces)
    merged = [bases.get(cell, basis) for cell, basis in enumerate(old.bases)]
    return State(design, merged, traces, old.drift, solved, runner.threads)


def _cell_changes(old: Design, new: Design) -> Array:
    """Return the coefficient's largest relative change that each coarse cell's rows feel."""
    partition = new.partition
    fine = relative_change(old.problem.coefficient, new.problem.coefficient, partition.mesh.dim())
    change = np.maximum.reduceat(fine[partition.elements], partition.bounds[:-1])
    pairs = partition.topology.interior.cells[:, partition.cut]
    np.maximum.at(change, partition.labels[pairs], fine[pairs[::-1]])
    moved = np.setxor1d(old.anchors[0], new.anchors[0])
    change[partition.labels[moved // partition.dofs.shape[1]]] = np.inf
    return change
