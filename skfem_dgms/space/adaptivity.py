"""Choosing each cell's patch and truncation from the error estimate."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, ranges
from ..coarse.patches import patch_members, touching
from ..errors import ConvergenceError
from ..runtime.tasks import Runner
from .basis import BlockBasis
from .design import load_columns, make_design
from .galerkin import Galerkin
from .state import State
from .updating import recomputed

logger = logging.getLogger(__name__)

#: The share of the tolerance that the patches' size may use up; truncation gets the rest.
_LOCALIZATION = 0.5
#: The share of the squared error whose cells get larger patches in one round.
_BULK = 0.8
#: An error that stalls below this is put down to rounding.
_ROUNDING = 1e-8


class _Reference(NamedTuple):
    """The l loads' solutions in a rich space, with what is known of their errors."""

    #: (fine, l) The solutions with their approximate errors added.
    corrected: Array
    #: (l,) Bounds on the energy norm of what these still miss, and their gradient norms.
    missed: Array
    scales: Array

    def errors(self, galerkin: Galerkin, loads: Array) -> Array:
        """Return bounds (l,) on the relative errors of another Galerkin solution."""
        distance = galerkin.design.problem.energy_norm(self.corrected - galerkin(loads))
        return (distance + self.missed) / self.scales


def adapted(problem: Any, coarse: Any, loads: Any, tol: float, runner: Runner) -> State:
    """Return a small compressed space whose Galerkin solutions meet ``tol`` for ``loads``.

    A rich space, with a tiny cutoff, grows until it is accurate enough, and is then truncated.
    """
    if tol < 1e-12:
        raise ConvergenceError(f"Cannot reach tol={tol:g}: rounding is larger. Raise `tol`.")
    design = make_design(problem, coarse, None, min(1e-4, tol / 1000), loads)
    loads = load_columns(problem, loads)
    loads = loads[:, np.flatnonzero(np.diff(loads.indptr))]
    if not loads.shape[1]:
        raise ValueError("`loads` holds no load but zero; give the loads to adapt the space to.")
    loads = problem._null.balanced(problem._vectors(loads, "loads"))
    loads /= abs(loads).max(axis=0)
    rich, history = State.built(design, runner, True), [np.inf, np.inf]
    while True:
        reference, squares = _estimated(rich, loads, tol)
        history.append(error := reference.errors(rich.galerkin, loads).max())
        logger.info("Up to %g layers give an error of %.2e.", rich.design.layers.max(), error)
        slow = error > 0.5 * history[-3]
        if error <= (0.9 if slow else _LOCALIZATION) * tol:
            return _truncated(rich, _counts(rich, reference, loads, tol))
        richer = None if slow and error < _ROUNDING else _enriched(rich, squares, slow, runner)
        if richer is None:
            raise ConvergenceError(
                f"Cannot reach tol={tol:g}: the error stays at {error:.1e}, where larger patches "
                "no longer help. That is rounding for this mesh and contrast; raise `tol`."
            )
        rich = replace(richer, solved=rich.solved + richer.solved)


def _enriched(rich: State, squares: Array, slow: bool, runner: Runner) -> State | None:
    """Grow the marked patches, faster if progress is ``slow``; failing that, cut off less."""
    design, patches = rich.design, _marked(rich, squares)
    if len(patches):
        layers = design.layers.copy()
        layers[patches] += np.ceil(layers[patches] / 2) if slow else 1
        grown = replace(design, layers=layers, members=patch_members(design.partition, layers))
        return recomputed(rich, grown, patches, runner)
    if design.cutoffs.any():
        return State.built(replace(design, cutoffs=0 * design.cutoffs), runner, True)
    return None


def _estimated(rich: State, loads: Array, tol: float) -> tuple[_Reference, Array]:
    """Return the reference, and each cell's squared indicator summed over the loads."""
    problem, level = rich.design.problem, rich.two_level
    solutions, missed, scales, squares = rich.galerkin(loads), [], [], 0.0
    for number, (b, u) in enumerate(zip(loads.T, solutions.T, strict=True)):
        scale = problem.gradient_norm(u)
        if scale <= 1e-11 * np.sqrt(level.diagonal @ u**2):
            raise ValueError(
                f"The solution for load {number} is constant, so it has no relative error. "
                "Leave that load out; every space holds its solution."
            )
        residual = b - problem.matrix @ u
        correction = level.correction(residual, 0.03, 0.01 * tol * scale)
        u += correction.error
        missed.append(level.calibration.norm_ratio * np.sqrt(correction.missed))
        scales.append(max(problem.gradient_norm(u) - missed[-1], 1e-3 * scale))
        squares = squares + (level.indicators(residual) / scale) ** 2
    return _Reference(solutions, np.array(missed), np.array(scales)), np.asarray(squares)


def _marked(rich: State, squares: Array) -> Array:
    """Return the patches that can still grow around the cells with the bulk of the error."""
    design = rich.design
    order = np.argsort(-squares)
    worst = np.zeros(len(order), bool)
    worst[order[: np.searchsorted(np.cumsum(squares[order]), _BULK * squares.sum()) + 1]] = True
    # The error sits where patches end: those that hold a bad cell but not all its neighbours,
    # or a neighbour but not the cell.
    near = touching(design.partition)[worst].astype(np.int32)
    held = (design.members.astype(np.int32) @ near.T).tocoo()
    return np.unique(held.row[held.data < np.diff(near.indptr)[held.col]])


def _counts(rich: State, reference: _Reference, loads: Array, tol: float) -> Array:
    """Return the functions that each cell keeps.

    The functions are orthonormal, so the squares of a cell's dropped coefficients estimate the
    error of its truncation. All cells pay one price in error per function, found by bisection.
    """
    galerkin, partition = rich.galerkin, rich.design.partition
    starts, r = galerkin.basis.starts, partition.r
    sizes = np.diff(starts)
    squares = (galerkin.solve(galerkin.basis.restrict(loads)) / reference.scales) ** 2
    table = np.zeros((partition.count, sizes.max() + 1))
    table[np.arange(table.shape[1]) < sizes[:, None]] = squares.sum(axis=1)
    tails = np.cumsum(table[:, ::-1], axis=1)[:, ::-1][:, r:]

    def meets(counts: Array) -> bool:
        blocks = [
            block[:, :count] for block, count in zip(galerkin.basis.blocks, counts, strict=True)
        ]
        basis = BlockBasis.elementwise(partition, blocks, rich.workers)
        trial, kept = Galerkin(rich.design, basis), ranges(starts[:-1], counts)
        trial.matrix = galerkin.matrix[kept][:, kept]
        return bool(reference.errors(trial, loads).max() <= 0.99 * tol)

    best, guess = sizes, np.log10(tol**2 / galerkin.basis.N)
    low, high = guess - 3, guess + 7
    for _ in range(9):
        price = (low + high) / 2
        counts = r + np.argmin(tails + 10**price * np.arange(tails.shape[1]), axis=1)
        if np.array_equal(counts, best) or meets(counts):
            best, low = counts, price
        else:
            high = price
    return best


def _truncated(rich: State, counts: Array) -> State:
    """Cut each cell's basis, and record a cutoff that gives the same cut."""
    bases, cutoffs, r = [], rich.design.cutoffs.copy(), rich.design.partition.r
    for cell, (basis, count) in enumerate(zip(rich.bases, counts, strict=True)):
        kept, dropped = np.split(basis.strengths, [count - r])
        if len(dropped):
            cutoffs[cell] = np.sqrt(kept[-1] * dropped[0]) if len(kept) else 2 * dropped[0]
        bases.append(basis._replace(block=basis.block[:, :count].copy(), strengths=kept))
    return replace(rich, design=replace(rich.design, cutoffs=cutoffs), bases=bases)
