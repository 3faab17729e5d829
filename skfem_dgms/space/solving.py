"""Solving to a tolerance with a space, and estimating the error of any function.

The space gives the start, and what it misses is fine-scale. Two things can remove that. Exact
solves on the coarse cells (`TwoLevel`) are quick to set up, if the cells are small. The problem's
own solver takes longer to set up, and is then as quick or quicker. Either way the iteration is a
`BoundedIteration`, which says why it stops when it does.
"""

from functools import cached_property
from itertools import count

import numpy as np

from ..arrays import Array, by_column
from ..errors import ConvergenceError, TooLargeError
from ..linalg.iteration import BoundedIteration
from .galerkin import Galerkin
from .split import CellRows
from .two_level import TwoLevel

#: The cells' factors serve up to this many unknowns in a cell's cross-section, their band width.
_WIDEST_BAND = 140
#: They also serve up to this many entries in all, whatever their band.
_FEW_ENTRIES = 2**22
#: Setting up the problem's own solver costs about so many two-level steps. It is set up once they
#: have been spent, or would be by loads that take the usual number each.
_STEPS_PER_SET_UP = 100
_USUAL_STEPS = 2
#: With fewer unknowns any solve takes milliseconds. It then matters more that its result does
#: not depend on whether the problem happens to have its own solver set up.
_WORTH_SWITCHING = 10_000
#: A good space has a floor of about 0.25 under its spectrum, and is calibrated in a dozen steps.
#: With a floor below this one, or after so many steps, it counts as poor.
_GOOD_FLOOR = 0.05
_TRIAL_STEPS = 30
#: A two-level step costs as much as this many multigrid steps.
_CYCLES_PER_STEP = 3
#: An estimate may miss this share of the error. The squares add, so it is off by under 5%.
ESTIMATE_SHARE = 0.3


class SpaceSolver:
    """The iterations on top of the Galerkin problem in an element-wise basis."""

    def __init__(self, coarse: Galerkin) -> None:
        self.coarse = coarse
        self.split = coarse.split
        self.system = coarse.split.system
        self.partition = coarse.split.partition
        #: The loads that `solve` has had, and the two-level steps that they took in all.
        self._loads = 0
        self._steps = 0

    @cached_property
    def small_cells(self) -> bool:
        """Whether the coarse cells' factors are cheap enough to keep, and suit the matrix."""
        if self.system.skew is not None:
            return False
        fine = self.partition.fine
        sizes = np.diff(self.partition.bounds)
        bands = fine.k * sizes ** (1 - 1 / fine.mesh.dim())
        entries = fine.k * sizes @ bands
        return bool(entries <= max(_WIDEST_BAND * fine.N, _FEW_ENTRIES))

    @cached_property
    def _two_level(self) -> TwoLevel:
        return TwoLevel(self.coarse)

    @cached_property
    def iteration(self) -> BoundedIteration:
        """What estimates errors: the iteration on small cells, or else the fine one."""
        if not self.small_cells:
            return self.system.iteration(self.system.route(ESTIMATE_SHARE))
        return BoundedIteration(
            self.system.anchored,
            self._two_level,
            self.coarse,
            batch=1,
            remedy="The space is too poor for this coefficient: use a smaller cutoff, or more "
            "layers or samples.",
        )

    def solve(self, b: Array, tol: float, x0: Array | None = None) -> Array:
        """Return the solutions for loads (fine,) or (fine, k), within ``tol``.

        Their residuals are orthogonal to the space, so they balance on every coarse cell.
        """
        system = self.system
        system.null.check(b)
        loads = b.size // len(b)
        method = self._quickest(tol, loads)
        self._loads += loads
        if method == "two-level":
            outcome = system.iterate(self.iteration, b, tol, x0)
            self._steps += loads * outcome.steps
            return outcome.within(tol)
        start = self.coarse.solution(b) if x0 is None else self._corrected(x0, b)
        u = system.iterate(system.iteration(method), b, tol, start).within(tol)
        # A step with the direct factor leaves no residual but rounding.
        return u if method == "direct" else self._corrected(u, b)

    def _quickest(self, tol: float, loads: int) -> str:
        """Return "two-level", or else a route of the problem, which is then set up."""
        system = self.system
        method = system.route(tol, loads + self._loads)
        spent = self._steps + _USUAL_STEPS * loads > _STEPS_PER_SET_UP
        ready = system.fine.N >= _WORTH_SWITCHING and system.is_set_up(method)
        if not (spent or ready) and self._two_level_floor >= _GOOD_FLOOR:
            return "two-level"
        try:
            fine = system.iteration(method)
        except TooLargeError:
            return "two-level" if self.small_cells else "multigrid"
        if method == "multigrid" and self.small_cells:
            # The steps go as one over the root of the floor, which is low on distorted cells.
            matching = _CYCLES_PER_STEP**2 * fine.calibration.floor
            if matching < _GOOD_FLOOR and matching < self._two_level_floor:
                return "two-level"
        return method

    @cached_property
    def _two_level_floor(self) -> float:
        """The two-level iteration's floor, or zero for large cells or if its trial is too long."""
        if not self.small_cells:
            return 0.0
        steps = count()

        def on_trial(r: Array) -> Array:
            if next(steps) == _TRIAL_STEPS:
                raise ConvergenceError
            return self._two_level(r)

        self.iteration.precondition = on_trial
        try:
            return self.iteration.calibration.floor
        except ConvergenceError:
            return 0.0
        finally:
            self.iteration.precondition = self._two_level

    def _corrected(self, u: Array, b: Array) -> Array:
        """Add the Galerkin solution for the residual, which can only lower the error's energy."""
        null = self.system.null
        residual = null.projected(b - self.system.operator.apply(u))
        return null.centred(u + self.coarse(residual))

    def precondition(self, r: Array) -> Array:
        """Approximate K^-1 on any residuals, (fine,) or (fine, k); symmetric and definite."""
        null = self.system.null
        apply = self.system.anchored.apply
        balanced = null.projected(r)
        z = self.coarse(balanced)
        rest = self.iteration.precondition(balanced - apply(z))
        if not self.small_cells:  # `TwoLevel` ends with this step by itself
            rest -= self.coarse(apply(rest))
        z = null.centred(z + rest)
        if null.count:
            stiffness = null.constants @ self.system.anchored.diagonal
            z += null.constants.T @ ((null.constants @ r).T / stiffness).T
        return z

    @property
    def floor(self) -> float:
        """A number below the spectrum of `precondition` times K."""
        return min(self.iteration.calibration.floor, 1.0)

    def indicators(self, r: Array) -> Array:
        """Return (r_T' K_TT^-1 r_T)^(1/2) for each coarse cell, (cells,) or (cells, k)."""
        partition = self.partition
        if self.small_cells:
            squares = by_column(lambda one: partition.dot(one, self._two_level.smooth(one)), r)
            return np.sqrt(np.maximum(squares, 0))

        def on_cell(cell: int, rows: CellRows) -> Array:
            whitened = r[partition.unknowns(cell)].reshape(-1, r.size // len(r))
            rows.factor().forward(whitened)
            return np.linalg.norm(whitened, axis=0)

        norms = self.split.on_cells(on_cell, self.coarse.basis.workers)
        return np.reshape(norms, (partition.count, *r.shape[1:]))

    def sharpened(self, r: Array) -> Array:
        """Return indicators for a residual (fine,) whose 2-norm is close to the energy error.

        A few steps of the iteration approximate the error e itself. On large cells, which would
        be slow to factor, e also shares out the energy: the r_T' e_T add up to a(e, e).
        """
        if not r.any():
            return np.zeros(self.partition.count)
        error = self.iteration.correction(r, ESTIMATE_SHARE).error
        if self.small_cells:
            shares = self.indicators(r)
        else:
            shares = np.sqrt(abs(self.partition.dot(r, error)))
        total = np.linalg.norm(shares)
        return shares * (self.system.operator.energy_norm(error) / total) if total else shares
