"""What each route to a fine solution would cost, foreseen from the mesh alone.

The seconds are those of the benchmarks' machine. Only their ratios are used.
"""

from typing import NamedTuple

import numpy as np

from ..fine.space import FineSpace
from ..linalg.lanes import WIDTH
from ..mesh.cells import centres

#: Seconds for each unknown: to build the matrix and order it, or to build the hierarchy.
_MATRIX = 3e-6
_HIERARCHY = 1.5e-6
#: Seconds for each unknown in a multigrid step, and the interpreter's for the step as a whole.
_STEP = 7e-8
_OVERHEAD = 5e-4
_STEPS_PER_DIGIT = 4
#: The digits that the calibration gains.
_CALIBRATION_DIGITS = 6
#: Operations a second in the factorization, and entries a second in a checked direct solve.
_FLOPS = 4e10
_ENTRIES = 2.5e8
#: What a load costs among many, as a share of a single one.
_SHARED = {"direct": 0.3, "multigrid": 0.5}


class Cost(NamedTuple):
    """The seconds for a route's set-up, and for each load."""

    set_up: float
    load: float


class Forecast:
    """The size of a fine space's direct factor, from the cells m in its first separator.

    Nested dissection of n cells with k unknowns takes about k^3 n m^(dim / 2) operations.
    """

    def __init__(self, fine: FineSpace) -> None:
        self.N = fine.N
        dim = fine.mesh.dim()
        first, second = fine.topology.pairs
        sides = [x > np.median(x) for x in centres(fine.mesh)]
        cuts = [np.count_nonzero(side[first] != side[second]) for side in sides]
        m = min((cut for cut in cuts if cut), default=1)
        self.flops = 5.0 * fine.k**3 * fine.n * m ** (dim / 2)
        fill = 7 * m**0.5 if dim == 3 else 3 * np.log2(2 * m)
        self.entries = float(fine.k * fine.N * fill)

    @property
    def nbytes(self) -> float:
        """The memory of the direct factor, with room for its fronts."""
        return 12 * self.entries

    def cost(self, method: str, tol: float, at_once: int) -> Cost:
        """Return the cost of solving to ``tol``, for loads that come ``at_once``."""
        share = _SHARED[method] if at_once >= WIDTH else 1.0
        if method == "direct":
            return Cost(_MATRIX * self.N + self.flops / _FLOPS, share * self.entries / _ENTRIES)
        digit = _STEPS_PER_DIGIT * (_STEP * self.N + _OVERHEAD)
        set_up = _HIERARCHY * self.N + _CALIBRATION_DIGITS * digit
        return Cost(set_up, share * digit * max(-np.log10(tol), 1))
