"""Following a change of the coefficient by recomputing only the patches that feel it."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..correctors.compression import refit
from ..fine.coefficient import relative_change
from ..runtime.tasks import Runner
from .build import rebuild
from .design import Design, load_columns
from .state import State
from .systems import fine_scale_loads

logger = logging.getLogger(__name__)


def updated(old: State, coefficient: Any, loads: Any, tol: float, runner: Runner) -> State:
    """Return the space for another ``coefficient``, and other ``loads`` unless these are None.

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
    if loads is None:
        _warn_of_stale_loads(old.design, design)
    elif not design.compressed:
        raise ValueError("A corrected space has no built-in loads; drop `loads`.")
    else:
        new_loads = fine_scale_loads(design.partition, load_columns(design.problem, loads))
        if new_loads.shape != design.loads.shape:
            return State.built(replace(design, loads=new_loads), runner, True)
        drift[np.diff((new_loads != design.loads).indptr[design.partition.starts]) > 0] = np.inf
        design = replace(design, loads=new_loads)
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


def _warn_of_stale_loads(old: Design, new: Design) -> None:
    partition, dim = new.partition, new.partition.mesh.dim()
    held = new.problem._scheme.dirichlet.cells[0]
    held = held[new.load_counts[partition.labels[held]] > 0]
    before, after = (design.problem.coefficient[..., held] for design in (old, new))
    if relative_change(before, after, dim).any():
        logger.warning(
            "The coefficient changed on the Dirichlet boundary, and with it any load of "
            "Dirichlet data. If one is built in, give the new one to `updated` as `loads`."
        )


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
