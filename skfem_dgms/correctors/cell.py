"""One coarse cell: condensed to its trace, and extended back from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg.blas import syrk
from ..linalg.fronts import Workspace
from ..linalg.rows import Rows, add_dense, product
from ..linalg.skyline import Skyline


@dataclass(frozen=True)
class CellSystem:
    """A coarse cell's part of the saddle-point system, with n fine unknowns and r constraints.

    Its trace is its s own separator unknowns, o borrowed ones and the r multipliers.
    """

    #: (n, n + o) The cell's rows of the fine matrix.
    matrix: Rows
    #: (n, r) The coarse polynomials, and the constraints' rows as columns.
    shapes: Array
    duals: Array
    #: (s,) The own separator unknowns, among the n.
    separator: Array
    #: Whether the constraints wait for the separators, which are then the whole cell.
    delayed: bool
    #: (n, l) The fine-scale part of each load that has one here, and (l,) which loads they are.
    loads: Array
    load_numbers: Array


class Traces(NamedTuple):
    """The values of m patch solutions on one cell's trace of size t."""

    #: (m,) ``patch * width + j``: psi_j for j < r, and otherwise the response to load j - r.
    keys: Array
    #: (m,) Each solution's energy a(v, v) on its whole patch.
    energies: Array
    #: (m, t)
    values: Array

    def take(self, which: Array) -> "Traces":
        """Return some of the solutions."""
        return Traces(*(array[which] for array in self))

    @staticmethod
    def joined(parts: list["Traces"]) -> "Traces":
        """Return the solutions of all ``parts``."""
        if len(parts) == 1:
            return parts[0]
        return Traces(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Condensed(NamedTuple):
    """A cell's system on its trace, for the r + l solutions of the patch around it."""

    #: (t, t) The upper triangle of the Schur complement.
    schur: Array
    #: (r + l, t) The right-hand sides.
    rhs: Array
    #: (r + l,) What to add to ``rhs S^-1 rhs`` for the energy, up to its sign.
    energies: Array


class Cell:
    """A cell's system with its interior factored."""

    def __init__(self, system: CellSystem, trace_size: int) -> None:
        self.system, self.trace_size = system, trace_size
        (n, r), s = system.shapes.shape, len(system.separator)
        borrowed = trace_size - r - s
        #: Each column's place in the trace, or -1 in the interior.
        self.slot = np.full(n + borrowed, -1)
        self.slot[system.separator], self.slot[n:] = np.arange(s), np.arange(s, s + borrowed)
        self.interior = np.flatnonzero(self.slot[:n] < 0)
        inside = np.full(n + borrowed, -1)
        inside[self.interior] = np.arange(len(self.interior))
        self.factor = Skyline(system.matrix, self.interior, inside)

    def condense(self, workspace: Workspace) -> Condensed:
        """Eliminate the interior."""
        system, t = self.system, self.trace_size
        r, s = system.duals.shape[1], len(system.separator)
        coupling = workspace.zeros(len(self.interior), t + len(system.load_numbers))
        add_dense(system.matrix, self.interior, self.slot, coupling)
        coupling[:, t - r : t] = system.duals[self.interior]
        coupling[:, t:] = system.loads[self.interior]
        self.factor.forward(coupling)

        schur = workspace.zeros(t, t)
        add_dense(system.matrix, system.separator, self.slot, schur)
        schur[:s, t - r :] = duals = system.duals[system.separator]
        stiffening = 0.0
        if system.delayed:
            # The constraints fix C v, so adding |C v|^2 to the energy changes no solution. It
            # keeps the pivots positive on a patch without any Dirichlet boundary.
            stiffening = np.exp(np.log(schur.diagonal()[:s]).mean()) / np.sum(duals**2)
            schur[:s, :s] += stiffening * duals @ duals.T
        syrk(-1.0, coupling[:, :t], schur)

        loads = coupling[:, t:]
        rhs = np.concatenate([np.eye(r, t, t - r), -loads.T @ coupling[:, :t]])
        rhs[r:, :s] += system.loads[system.separator].T
        energies = np.append(np.full(r, stiffening), np.sum(loads**2, axis=0))
        workspace.release(coupling)
        return Condensed(schur, rhs, energies)

    def extend(self, traces: Array, loaded: Array | None = None) -> Array:
        """Return the solutions (n, m) with ``traces`` (m, t).

        ``loaded`` (l,) gives the solution, if any, on which each of the cell's loads acts.
        """
        system, values = self.system, np.ascontiguousarray(traces.T)
        inside = -system.duals[self.interior] @ values[-system.duals.shape[1] :]
        rows, coupled = product(system.matrix, self.interior, self.slot, 0, values)
        inside[rows] -= coupled
        if loaded is not None:
            inside[:, loaded] += system.loads[self.interior]
        self.factor.forward(inside)
        self.factor.backward(inside)
        out = np.empty((len(system.duals), len(traces)))
        out[self.interior], out[system.separator] = inside, values[: len(system.separator)]
        return out
