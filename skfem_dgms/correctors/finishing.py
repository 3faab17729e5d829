"""The last step on a cell: from the traces of all patches that hold it to its functions."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..linalg.skyline import Skyline
from .cell import Cell, Traces
from .compression import compress


class LocalBasis(NamedTuple):
    """The functions of a space on one coarse cell with n fine unknowns."""

    #: (n, m)
    block: Array
    #: (m - r,) The singular values of the functions after the r polynomials, if compressed.
    strengths: Array
    #: (patches,) The largest share of a function's energy norm that each patch has here, if
    #: compressed.
    shares: Array


class Finisher(Protocol):
    """What becomes of the pieces on a cell. Equal finishers compare equal."""

    def __call__(self, cell: Cell, traces: Traces, width: int) -> LocalBasis:
        """Return the functions from ``traces``, whose keys ascend and are ``width`` a patch."""


@dataclass(frozen=True)
class KeepPieces:
    """Keeps every psi's piece as it is, for the corrected basis."""

    def __call__(self, cell: Cell, traces: Traces, width: int) -> LocalBasis:
        return LocalBasis(cell.extend(traces.values), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class CompressPieces:
    """Scales every solution to energy one, and compresses the pieces down to ``cutoff``."""

    cutoff: float

    def __call__(self, cell: Cell, traces: Traces, width: int) -> LocalBasis:
        system = cell.system
        n, r = system.shapes.shape
        column = traces.keys % width
        correctors = traces.take(column < r)
        responses = traces.take(column >= r)

        # The patches' responses to one load are summed into one more piece.
        loads, which = np.unique(column[column >= r] - r, return_inverse=True)
        sums = which == np.arange(len(loads))[:, None]
        values = np.concatenate([correctors.values, sums @ responses.values])
        energies = np.concatenate([correctors.energies, sums @ responses.energies])
        count = len(correctors.keys)
        pieces = cell.extend(values, count + np.searchsorted(loads, system.load_numbers))
        pieces /= np.sqrt(np.maximum(energies, np.finfo(float).tiny))

        factor = Skyline(system.matrix, np.arange(n), np.arange(len(cell.slot)))
        block, strengths, norms = compress(factor, system.shapes, pieces, self.cutoff)
        return LocalBasis(block, strengths, norms[:count].reshape(-1, r).max(axis=1))
