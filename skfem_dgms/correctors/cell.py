"""One coarse cell: condensed to its trace, and extended back from it.

The interior unknowns of a cell meet nothing but each other, the separators around the cell and
the cell's own constraints. Eliminating them is therefore the same in every patch that holds the
cell. With the interior matrix L L' and its coupling B to the trace, the cell contributes
``D - (L^-1 B)' (L^-1 B)`` to each such patch, D being its rows on the trace itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..linalg.blas import axpy, syrk
from ..linalg.fronts import Workspace
from ..linalg.jit import kernel
from ..linalg.rows import Rows, add_dense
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

    def by_key(self) -> "Traces":
        """Return the solutions in the order of their keys."""
        return self.take(np.argsort(self.keys))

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
        self.system = system
        self.trace_size = trace_size
        n, r = system.shapes.shape
        own = len(system.separator)
        borrowed = trace_size - r - own
        #: Each column's place in the trace, or -1 in the interior.
        self.slot = np.full(n + borrowed, -1)
        self.slot[system.separator] = np.arange(own)
        self.slot[n:] = np.arange(own, own + borrowed)
        self.interior = np.flatnonzero(self.slot[:n] < 0)
        inside = np.full(n + borrowed, -1)
        inside[self.interior] = np.arange(len(self.interior))
        self.factor = Skyline(system.matrix, self.interior, inside)

    def condense(self, workspace: Workspace) -> Condensed:
        """Eliminate the interior."""
        system = self.system
        t = self.trace_size
        r = system.duals.shape[1]

        # L^-1 B, with the loads on the interior as further columns.
        coupling = workspace.empty(len(self.interior), t + len(system.load_numbers))
        self._fill(self.interior, coupling)
        coupling[:, t:] = system.loads[self.interior]
        self.factor.forward(coupling)

        schur = workspace.empty(t, t)
        self._fill(system.separator, schur)
        stiffening = self._stiffen(schur) if system.delayed else 0.0
        syrk(-1.0, coupling[:, :t], schur)

        # psi_j is driven by a one in constraint j, and a response by its condensed load.
        loads = coupling[:, t:]
        rhs = np.concatenate([np.eye(r, t, t - r), -loads.T @ coupling[:, :t]])
        rhs[r:, : len(system.separator)] += system.loads[system.separator].T
        energies = np.append(np.full(r, stiffening), np.sum(loads**2, axis=0))
        workspace.release(coupling)
        return Condensed(schur, rhs, energies)

    def _stiffen(self, schur: Array) -> float:
        """Add a multiple of C' C to the separators' block, and return that multiple.

        The constraints fix C v, so adding |C v|^2 to the energy changes no solution. It keeps
        the pivots positive on a patch without any Dirichlet boundary.
        """
        own = len(self.system.separator)
        duals = self.system.duals[self.system.separator]
        typical_pivot = np.exp(np.log(schur.diagonal()[:own]).mean())
        stiffening = typical_pivot / np.sum(duals**2)
        schur[:own, :own] += stiffening * duals @ duals.T
        return float(stiffening)

    def extend(self, traces: Array, loaded: Array | None = None) -> Array:
        """Return the solutions (n, m) with ``traces`` (m, t), by solving on the interior.

        ``loaded`` (l,) gives the solution, if any, on which each of the cell's loads acts.
        """
        system = self.system
        values = np.ascontiguousarray(traces.T)
        # The interior feels minus its rows times the trace, whose last values are multipliers.
        inside = system.duals[self.interior] @ -values[-system.duals.shape[1] :]
        _subtract_product(system.matrix, self.interior, self.slot, values, inside)
        if loaded is not None and len(loaded):
            inside[:, loaded] += system.loads[self.interior]
        self.factor.forward(inside)
        self.factor.backward(inside)
        solutions = np.empty((len(system.duals), len(traces)))
        solutions[system.separator] = values[: len(system.separator)]
        solutions[self.interior] = inside
        return solutions

    def _fill(self, rows: Array, out: Array) -> None:
        """Set ``out`` to the system's ``rows`` on the trace, and to zero elsewhere."""
        duals = self.system.duals
        out.fill(0.0)
        add_dense(self.system.matrix, rows, self.slot, out)
        out[: len(rows), self.trace_size - duals.shape[1] : self.trace_size] = duals[rows]


@kernel
def _subtract_product(matrix: Rows, rows: Array, slot: Array, values: Array, out: Array) -> None:
    """Subtract from ``out`` the ``rows`` times ``values`` (t, m) on the trace."""
    m = values.shape[1]
    for i in range(len(rows)):
        for entry in range(matrix.indptr[rows[i]], matrix.indptr[rows[i] + 1]):
            j = slot[matrix.indices[entry]]
            if j >= 0:
                axpy(-matrix.data[entry], values, j * m, out, i * m, m)
