"""The rates in the wells' open cells, from a few fine solves.

With the unit loads W of m open cells and their resistances R, the rates q solve

    K u = b + W q,    W^T u + R q = the pressure in the bore.

Without u that is (G + R) q = known, where G = W^T K^-1 W is symmetric and one product with it
costs one fine solve. So we use conjugate gradients, preconditioned by a network of the cells near
the wells. A well at a rate fixes a sum of q, and so does a floating piece of the domain, which must
balance. Every step keeps these sums, and their multipliers are that well's pressure and that
piece's level.

The steps are solved loosely. Each round therefore starts from an accurate u for the rates so far,
and corrects both, until the correction is too small for its errors to matter.
"""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, LinearMap
from ..errors import ConvergenceError
from ..runtime import memory
from ..runtime.progress import progress_bar
from ..solvers.protocol import Solver
from ..solvers.system import FineSystem
from .well_network import network_rates

logger = logging.getLogger(__name__)

#: The tolerance of a step's fine solve, which is also about what one round can gain.
_LOOSE = 1e-2
#: Shares of the allowed error, for the accurate solve and for the rates' remaining mismatch.
_SOLVE_SHARE = 0.5
_RATE_SHARE = 0.2
#: If steps cancel until their errors exceed this share of their sum, they are solved better.
_SPOILED = 0.3
#: A solver that leaves a smaller relative residual than this, unasked, has a factor. Its steps
#: are cheap, so the rates are then found to this accuracy too.
_EXACT = 1e-10
#: The relative rounding in a pressure that was read from a solution.
_ROUNDING = 16 * np.finfo(float).eps
#: Sums that differ by less than this are one condition stated twice.
_DEPENDENT = 1e-12
#: This share of a bore's conductance bypasses the network, so that closed rock takes rates too.
_LEAK = 1e-6
_MOST_ROUNDS = 16


@dataclass(frozen=True)
class Openings:
    """m open cells whose rates are unknown."""

    cells: Array
    #: (N, m) W, and (m,) R, which is zero for a well without a radius.
    loads: sp.csc_matrix
    resistances: Array
    #: (m,) About the diagonal of G + R.
    diagonal: Array
    #: (m,) The pressure in the bore, or zero in a well at a rate.
    pressures: Array
    #: (w, m) The open cells of each well at a rate, and (w,) that rate.
    members: Array
    totals: Array

    def mismatch(self, u: Array, rates: Array) -> Array:
        """Return the given pressures less those that ``u`` and ``rates`` imply, (m,)."""
        return self.pressures - self.loads.T @ u - self.resistances * rates


def solve_rates(solver: Solver, b: Array, openings: Openings, tol: float) -> tuple[Array, Array]:
    """Return u (N,) within ``tol``, and the rates (m,) in the ``openings``."""
    system = solver.system
    sums = _Sums(system, b, openings)
    rates = sums.feasible_rates()
    system.null.check((b + openings.loads @ rates) * sums.without_outlet)
    steps = _Steps(solver, openings, sums, _LOOSE)
    u = None
    largest = 0.0
    for _ in range(_MOST_ROUNDS):
        u = solver.solve(system.null.drained(b + openings.loads @ rates), _SOLVE_SHARE * tol, x0=u)
        size = float(system.operator.gradient_norm(u))
        level = abs(openings.pressures) + openings.loads.T @ abs(u)
        largest = max(largest, size)
        noise = _ROUNDING * (np.linalg.norm(level * sums.scales) + largest)

        mismatch = openings.mismatch(u, rates)
        weights, left = steps.weights(mismatch, _RATE_SHARE * tol, size, noise)
        change, rate_change = steps.combined(weights, mismatch)
        # The steps' errors enter twice: through the rates, and through the change in u.
        doubt = 2 * steps.tol * steps.norms() @ abs(weights)
        corrected = u + change
        error = _SOLVE_SHARE * tol * size + left + doubt
        if error <= tol * system.operator.gradient_norm(corrected) + noise:
            logger.debug("The rates in %d open cells took %d steps.", len(rates), len(weights))
            rates = rates + rate_change
            return corrected + sums.levels(openings.mismatch(corrected, rates)), rates
        gain = max(float(system.operator.energy_norm(change)), steps.resisted(rate_change))
        if doubt > _SPOILED * gain and not steps.exact:
            tightening = max(float(_LOOSE * gain / doubt), _LOOSE**2)
            steps = _Steps(solver, openings, sums, steps.tol * tightening)
        else:
            u = corrected
            rates = rates + rate_change
    raise ConvergenceError(
        f"The wells' rates did not settle to {tol:g}: rounding allows no better for this contrast "
        "and pressure level. Raise `tol`."
    )


class _Sums:
    """The sums of rates that are fixed: by wells at a rate, and by the floating pieces' balance."""

    def __init__(self, system: FineSystem, b: Array, openings: Openings) -> None:
        self.system = system
        self.openings = openings
        reach = system.null.constants @ openings.loads
        reached = np.flatnonzero(reach.getnnz(axis=1))
        self.constants = system.null.constants[reached]
        pieces = reach[reached].toarray()
        at_pressure = ~openings.members.any(axis=0)
        #: (N,) False on the pieces that a well at a pressure drains, which always balance.
        self.without_outlet = self.constants.T @ (pieces @ at_pressure) == 0
        floating = system.null.piece >= 0
        volumes = np.bincount(system.null.piece[floating], system.fine.volumes[floating])
        self.volumes = volumes[reached]

        #: (m,) The rates are measured in these units, in which G + R is near the identity.
        self.scales = 1 / np.sqrt(openings.diagonal)
        rows = np.vstack([openings.members, pieces]) * self.scales
        self.lengths = np.linalg.norm(rows, axis=1)
        self.rows = rows / self.lengths[:, None]
        self.inverse = np.linalg.pinv(self.rows, _DEPENDENT)
        self.values = np.concatenate([openings.totals, -self.constants @ b])
        #: The number of rates that the sums leave open.
        self.freedom = len(self.scales) - round(np.trace(self.rows @ self.inverse))

    def feasible_rates(self) -> Array:
        """Return rates (m,) with these sums. If there are none, the wells' totals hold."""
        rates = self._with_sums(np.zeros(len(self.scales)), self.values / self.lengths)
        shares = self.openings.members * self.scales**2
        missing = self.openings.totals - self.openings.members @ rates
        return rates + (missing / shares.sum(axis=1)) @ shares

    def unexplained(self, mismatch: Array) -> Array:
        """Return the part of a ``mismatch`` (m,) that no bore pressure or level accounts for."""
        scaled = self.scales * mismatch
        for _ in range(2):  # the first pass leaves the rounding of a high pressure level
            scaled = scaled - self.inverse @ (self.rows @ scaled)
        return scaled / self.scales

    @cached_property
    def _network(self) -> LinearMap:
        openings = self.openings
        resistances = np.where(openings.resistances > 0, openings.resistances, openings.diagonal)
        rates = network_rates(self.system, openings.cells, resistances)
        return lambda pressures: rates(pressures) + _LEAK * pressures / resistances[:, None]

    @cached_property
    def _responses(self) -> Array:
        """The network's rates (m, sums) for each bore pressure and level."""
        return self._network((self.rows / self.scales).T)

    def guessed_rates(self, mismatch: Array) -> Array:
        """Return rates (m,) that keep the sums, and in the network remove a ``mismatch`` (m,)."""
        return self._with_sums(self._network(mismatch[:, None])[:, 0], np.zeros(len(self.rows)))

    def _with_sums(self, rates: Array, values: Array) -> Array:
        """Return ``rates`` (m,) changed as the network would, until `rows` give ``values``."""
        sums = self.rows / self.scales
        if self.freedom and len(sums):
            weights = np.linalg.lstsq(sums @ self._responses, values - sums @ rates, _DEPENDENT)[0]
            rates = rates + self._responses @ weights
        # The sums must hold to rounding, however poorly that was solved.
        return rates + self.scales * (self.inverse @ (values - sums @ rates))

    def free_patterns(self, chosen: Array) -> Array:
        """Return a basis (m, j) of the rates in the ``chosen`` (m,) cells that keep the sums."""
        basis = _null_space(self.rows[:, chosen])
        patterns = np.zeros((len(chosen), basis.shape[1]))
        patterns[chosen] = self.scales[chosen, None] * basis
        return patterns

    def levels(self, mismatch: Array) -> Array:
        """Return the constants (N,) on the floating pieces that explain a ``mismatch`` (m,).

        Pieces that only wells at a rate join have a common level left open, and get mean zero.
        """
        wells = len(self.openings.totals)
        levels = ((self.scales * mismatch) @ self.inverse / self.lengths)[wells:]
        open_levels = (_null_space(self.rows.T) / self.lengths[:, None])[wells:]
        weighted = open_levels.T * self.volumes
        levels -= open_levels @ np.linalg.solve(weighted @ open_levels, weighted @ levels)
        return self.constants.T @ levels


class _Steps:
    """The patterns of rates that have been solved for, to ``tol``, and the pressures they cause.

    Wells without a radius have no resistance to bound their error by. So all their patterns come
    first, and we keep their solutions, which lets these wells meet their pressures exactly.
    """

    def __init__(self, solver: Solver, openings: Openings, sums: _Sums, tol: float) -> None:
        self.solver = solver
        self.openings = openings
        self.sums = sums
        self.tol = tol
        #: Whether the solver was seen to solve to rounding, though asked for less.
        self.exact = False
        #: (m, j) The patterns Z, and (G + R) Z.
        self.patterns = sums.free_patterns(openings.resistances == 0)
        count = self.patterns.shape[1]
        unknowns = openings.loads.shape[0]
        memory.require(32 * unknowns * count, "Solving for the wells", "Give them a radius.")
        self.kept = self._solved(self.patterns) if count else np.zeros((unknowns, 0))
        self.images = openings.loads.T @ self.kept

    def weights(
        self, mismatch: Array, tol: float, size: float, noise: float
    ) -> tuple[Array, float]:
        """Return the weights (j,) of patterns that remove ``mismatch``, and a bound on the rest.

        Patterns are added until the bound is ``tol`` times the solution's ``size``, or their own
        errors or the ``noise`` would hide the gain. Since G is not negative, a mismatch r leaves
        an error of at most (r^2 / R)^(1/2) in energy.
        """
        mismatch = self.sums.unexplained(mismatch)
        with progress_bar(None, "wells") as bar:
            while True:
                energies = self.patterns.T @ self.images
                weights = np.linalg.solve(energies, self.patterns.T @ mismatch)
                if len(weights) >= self.sums.freedom:
                    return weights, 0.0
                rest = self.sums.unexplained(mismatch - self.images @ weights)
                bores = self.openings.resistances > 0
                left = np.linalg.norm(rest[bores] / np.sqrt(self.openings.resistances[bores]))
                gained = np.sqrt(abs(weights @ energies @ weights))
                goal = max(tol * size, self.tol * gained)
                if self.exact:
                    goal = min(tol, _EXACT) * max(size, gained)
                if left <= max(goal, noise):
                    return weights, float(left)
                pattern = self.sums.guessed_rates(rest)
                pattern -= self.patterns @ np.linalg.solve(energies.T, self.images.T @ pattern)
                self._add(pattern / np.linalg.norm(pattern / self.sums.scales))
                bar.update(1)

    def combined(self, weights: Array, mismatch: Array) -> tuple[Array, Array]:
        """Return the changes in u (N,) and in the rates (m,) that ``weights`` stand for."""
        count = self.kept.shape[1]
        rates = self.patterns[:, count:] @ weights[count:]
        u = self._solved(rates) if rates.any() else np.zeros(len(self.kept))
        rest = self.sums.unexplained(mismatch - self.openings.loads.T @ u)
        first = self.patterns[:, :count]
        own = np.linalg.solve(first.T @ self.images[:, :count], first.T @ rest)
        return u + self.kept @ own, rates + first @ own

    def norms(self) -> Array:
        """Return the energy norm (j,) of each pattern's solution."""
        readings = self.images - self.openings.resistances[:, None] * self.patterns
        return np.sqrt(abs((self.patterns * readings).sum(axis=0)))

    def resisted(self, rates: Array) -> float:
        """Return the energy norm of ``rates`` (m,) between the bores and their cells."""
        return float(np.sqrt(self.openings.resistances @ rates**2))

    def _add(self, pattern: Array) -> None:
        readings = self.openings.loads.T @ self._solved(pattern)
        self.patterns = np.column_stack([self.patterns, pattern])
        self.images = np.column_stack([self.images, readings + self.openings.resistances * pattern])

    def _solved(self, rates: Array) -> Array:
        system = self.solver.system
        loads = system.null.drained(self.openings.loads @ rates)
        u = self.solver.solve(loads, self.tol)
        self.exact = bool(abs(system.operator.apply(u) - loads).max() <= _EXACT * abs(loads).max())
        return u


def _null_space(matrix: Array) -> Array:
    """Return an orthonormal basis of the vectors that ``matrix`` maps to zero."""
    _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return vectors[np.count_nonzero(values > _DEPENDENT) :].T
