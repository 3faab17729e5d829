"""Choosing each cell's patch and truncation from the error estimate.

A *rich* space, with a tiny cutoff, grows its patches where the estimate shows the error, until
it is well within the tolerance. Its solutions then serve as the reference against which the
space is truncated as far as the tolerance allows.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Sparse, by_column, ranges
from ..coarse.patches import patch_members, touching
from ..errors import ConvergenceError
from ..runtime.tasks import Runner
from .basis import BlockBasis
from .galerkin import Galerkin
from .patch_spaces import CompressedSpace
from .recipe import CompressedRecipe
from .split import SplitSystem

logger = logging.getLogger(__name__)

#: No tolerance below this is tried.
_FINEST = 1e-12
#: The rich space's cutoff is this share of the tolerance, and at most the usual one.
_CUTOFF_SHARE = 1e-3
_USUAL_CUTOFF = 1e-4
#: The share of the tolerance that the patches' size may use up; truncation gets the rest.
#: Progress is slow if two rounds do not halve the error, and they may then use more.
_LOCALIZATION = 0.5
_SLOW_LOCALIZATION = 0.9
#: The share of the squared error whose cells get larger patches in one round.
_BULK = 0.8
#: An error that stalls below this is put down to rounding.
_ROUNDING = 1e-8
#: A solution is constant if its gradient is below this share of noise as large as its entries.
_CONSTANT = 1e-11
#: The reference may miss these shares of the rich space's error, or of the tolerance.
_MISSED_OF_ERROR = 0.03
_MISSED_OF_TOL = 0.01
#: A solution's size is never taken for less than this share of the rich space's.
_LEAST_SCALE = 1e-3
#: The truncated space must stay within this share of the tolerance.
_ACCEPT = 0.99
#: The price of a function is sought in these decades around an even share of the squared error.
_PRICE_DECADES = np.array([-3, 7])
_BISECTIONS = 9


class _Reference(NamedTuple):
    """The l loads' solutions in a rich space, with what is known of their errors."""

    #: (fine, l) The solutions with their approximate errors added.
    corrected: Array
    #: (l,) Bounds on the energy norm of what these still miss, and their gradient norms.
    missed: Array
    scales: Array

    def worst_error(self, galerkin: Galerkin, loads: Array) -> float:
        """Return a bound on the relative errors of another space's Galerkin solutions."""
        distance = galerkin.split.system.operator.energy_norm(self.corrected - galerkin(loads))
        return float(np.max((distance + self.missed) / self.scales))


def adapted(split: SplitSystem, given: Sparse, tol: float, runner: Runner) -> CompressedSpace:
    """Return a small space whose Galerkin solutions meet ``tol`` for the ``given`` loads."""
    if tol < _FINEST:
        raise ConvergenceError(f"Cannot reach tol={tol:g}: rounding is larger. Raise `tol`.")
    recipe = CompressedRecipe.of(split, None, min(_USUAL_CUTOFF, _CUTOFF_SHARE * tol), given)
    loads = _dense_loads(split, given)
    rich = CompressedSpace.built(recipe, runner)
    history = [np.inf, np.inf]
    while True:
        reference, squares = _estimated(rich, loads, tol)
        error = reference.worst_error(rich.galerkin, loads)
        logger.info("Up to %g layers give an error of %.2e.", rich.layers.max(), error)
        slow = error > history[-2] / 2
        history.append(error)
        if error <= (_SLOW_LOCALIZATION if slow else _LOCALIZATION) * tol:
            return _truncated(rich, _counts(rich, reference, loads, tol))
        richer = None if slow and error < _ROUNDING else _enriched(rich, squares, slow, runner)
        if richer is None:
            raise ConvergenceError(
                f"Cannot reach tol={tol:g}: the error stays at {error:.1e}, where larger patches "
                "no longer help. That is rounding for this mesh and contrast; raise `tol`."
            )
        rich = replace(richer, solved=rich.solved + richer.solved)


def _dense_loads(split: SplitSystem, given: Sparse) -> Array:
    """Return the loads that are not zero, balanced, of size one, and without their level."""
    given = given[:, np.flatnonzero(np.diff(given.indptr))]
    if not given.shape[1]:
        raise ValueError("`loads` holds no load but zero; give the loads to adapt the space to.")
    loads = split.system.null.balanced(split.system.fine.vectors(given, "loads"))
    return by_column(split.level.removed, loads / abs(loads).max(axis=0))


def _enriched(
    rich: CompressedSpace, squares: Array, slow: bool, runner: Runner
) -> CompressedSpace | None:
    """Grow the marked patches, faster if progress is ``slow``; failing that, cut off less."""
    recipe = rich.recipe
    patches = _marked(recipe, squares)
    if len(patches):
        layers = recipe.layers.copy()
        layers[patches] += np.ceil(layers[patches] / 2) if slow else 1
        grown = replace(recipe, layers=layers, members=patch_members(recipe.partition, layers))
        return rich.recomputed(grown, patches, runner)
    if recipe.cutoffs.any():
        return CompressedSpace.built(replace(recipe, cutoffs=0 * recipe.cutoffs), runner)
    return None


def _estimated(rich: CompressedSpace, loads: Array, tol: float) -> tuple[_Reference, Array]:
    """Return the reference, and each cell's squared indicator summed over the loads."""
    operator = rich.split.system.operator
    iteration = rich.solver.iteration
    solutions = rich.galerkin(loads)
    missed = np.zeros(loads.shape[1])
    scales = np.zeros(loads.shape[1])
    squares = np.zeros(rich.split.partition.count)
    for number, (b, u) in enumerate(zip(loads.T, solutions.T, strict=True)):
        scale = float(operator.gradient_norm(u))
        if scale <= _CONSTANT * np.sqrt(operator.diagonal @ u**2):
            raise ValueError(
                f"The solution for load {number} is constant, so it has no relative error. "
                "Leave that load out; every space holds its solution."
            )
        residual = b - operator.apply(u)
        correction = iteration.correction(residual, _MISSED_OF_ERROR, _MISSED_OF_TOL * tol * scale)
        u += correction.error
        missed[number] = iteration.calibration.norm_ratio * np.sqrt(correction.missed)
        scales[number] = max(operator.gradient_norm(u) - missed[number], _LEAST_SCALE * scale)
        squares += (rich.solver.indicators(residual) / scale) ** 2
    return _Reference(solutions, missed, scales), squares


def _marked(recipe: CompressedRecipe, squares: Array) -> Array:
    """Return the patches that can still grow around the cells with the bulk of the error."""
    order = np.argsort(-squares)
    enough = np.searchsorted(np.cumsum(squares[order]), _BULK * squares.sum()) + 1
    worst = np.sort(order[:enough])
    # The error sits where patches end: those that hold a bad cell but not all its neighbours,
    # or a neighbour but not the cell.
    near = touching(recipe.partition)[worst].astype(np.int32)
    held = (recipe.members.astype(np.int32) @ near.T).tocoo()
    return np.unique(held.row[held.data < np.diff(near.indptr)[held.col]])


def _counts(rich: CompressedSpace, reference: _Reference, loads: Array, tol: float) -> Array:
    """Return the functions that each cell keeps.

    The functions are orthonormal, so the squares of a cell's dropped coefficients estimate the
    error of its truncation. All cells pay one price in error per function, found by bisection.
    """
    galerkin = rich.galerkin
    partition = rich.split.partition
    starts = galerkin.basis.starts
    sizes = np.diff(starts)
    squares = (galerkin.solve(galerkin.basis.restrict(loads)) / reference.scales) ** 2
    table = np.zeros((partition.count, sizes.max() + 1))
    table[np.arange(table.shape[1]) < sizes[:, None]] = squares.sum(axis=1)
    # Column j is the squared error of keeping j functions beyond the polynomials.
    tails = np.cumsum(table[:, ::-1], axis=1)[:, ::-1][:, partition.r :]

    def meets(counts: Array) -> bool:
        pairs = zip(galerkin.basis.blocks, counts, strict=True)
        blocks = [block[:, :count] for block, count in pairs]
        trial = Galerkin(rich.split, BlockBasis.elementwise(partition, blocks, rich.workers))
        kept = ranges(starts[:-1], counts)
        trial.matrix = galerkin.matrix[kept][:, kept]
        return reference.worst_error(trial, loads) <= _ACCEPT * tol

    best = sizes
    low, high = np.log10(tol**2 / galerkin.basis.size) + _PRICE_DECADES
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        costs = tails + 10**middle * np.arange(tails.shape[1])
        counts = partition.r + costs.argmin(axis=1)
        if np.array_equal(counts, best) or meets(counts):
            best = counts
            low = middle
        else:
            high = middle
    return best


def _truncated(rich: CompressedSpace, counts: Array) -> CompressedSpace:
    """Cut each cell's basis, and record a cutoff that gives the same cut."""
    cutoffs = rich.recipe.cutoffs.copy()
    bases = []
    for cell, (basis, count) in enumerate(zip(rich.bases, counts, strict=True)):
        kept, dropped = np.split(basis.strengths, [count - rich.split.partition.r])
        if len(dropped):
            cutoffs[cell] = np.sqrt(kept[-1] * dropped[0]) if len(kept) else 2 * dropped[0]
        bases.append(basis._replace(block=basis.block[:, :count].copy(), strengths=kept))
    return replace(rich, recipe=replace(rich.recipe, cutoffs=cutoffs), bases=bases)
