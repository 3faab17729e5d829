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
from ..linalg.fronts import Workspace, clear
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
        _fill_rows(system.matrix, self.interior, self.slot, system.duals, system.loads, coupling)
        self.factor.forward(coupling)

        schur = workspace.empty(t, t)
        no_loads = system.loads[:, :0].copy()
        _fill_rows(system.matrix, system.separator, self.slot, system.duals, no_loads, schur)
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
        inside = _interior_loads(system.matrix, self.interior, self.slot, system.duals, values)
        if loaded is not None and len(loaded):
            inside[:, loaded] += system.loads[self.interior]
        self.factor.forward(inside)
        self.factor.backward(inside)
        return _interleave(self.slot[: len(system.duals)], inside, values)


@kernel
def _fill_rows(
    matrix: Rows, rows: Array, slot: Array, duals: Array, loads: Array, out: Array
) -> None:
    """Fill ``out`` with the system's ``rows`` on the trace, then the ``loads``; zero the rest."""
    clear(out, False)
    add_dense(matrix, rows, slot, out)
    r = duals.shape[1]
    first_load = out.shape[1] - loads.shape[1]
    for i in range(len(rows)):
        for j in range(r):
            out[i, first_load - r + j] = duals[rows[i], j]
        for j in range(loads.shape[1]):
            out[i, first_load + j] = loads[rows[i], j]


@kernel
def _interior_loads(matrix: Rows, rows: Array, slot: Array, duals: Array, values: Array) -> Array:
    """Return minus the system's ``rows`` times ``values`` (t, m) on the trace."""
    t, m = values.shape
    r = duals.shape[1]
    out = np.zeros((len(rows), m))
    source = values.reshape(-1)
    target = out.reshape(-1)
    for i in range(len(rows)):
        row = rows[i]
        for j in range(r):
            axpy(-duals[row, j], source, (t - r + j) * m, target, i * m, m)
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            j = slot[matrix.indices[entry]]
            if j >= 0:
                axpy(-matrix.data[entry], source, j * m, target, i * m, m)
    return out


@kernel
def _interleave(slot: Array, inside: Array, values: Array) -> Array:
    """Return each unknown's row: from ``values`` if it has a slot, else the next of ``inside``."""
    out = np.empty((len(slot), values.shape[1]))
    taken = 0
    for i in range(len(slot)):
        source = values[slot[i]] if slot[i] >= 0 else inside[taken]
        taken += slot[i] < 0
        for k in range(len(source)):
            out[i, k] = source[k]
    return out
