"""A rough and cheap model of how the rock around the wells ties their open cells together.

In rough rock an open cell may lie in a pocket that takes far less than its own conductivity
suggests, or share a channel with others. Each such case would cost the iteration for the rates a
step, and so a fine solve. Two-point fluxes between the nearby cells foresee most of them.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays import Array, LinearMap
from ..fine.terms import DEFAULT_PENALTY
from ..solvers.system import FineSystem

#: The network reaches this many cells from the open ones, or fewer if it has this many cells.
_MOST_RINGS = 8
_MOST_CELLS = 40_000


def network_rates(system: FineSystem, cells: Array, resistances: Array) -> LinearMap:
    """Return the map from bore pressures (m, j) to rates (m, j) in the network around ``cells``.

    Each bore reaches its cell through one of ``resistances`` (m,). Beyond the network the pressure
    is zero. The map is symmetric, and positive on rates that can leave or that balance.
    """
    fine = system.fine
    terms = system.terms
    first, second = fine.topology.pairs
    inside = np.zeros(fine.n, bool)
    inside[cells] = True
    for _ in range(_MOST_RINGS):
        if inside.sum() < _MOST_CELLS:
            inside[fine.topology.pairs[:, inside[first] | inside[second]]] = True

    # The penalty on a face is about its two-point transmissibility times the parameter.
    penalty = terms.penalty or DEFAULT_PENALTY
    interior, joins, held, robin = system.operator.conductances
    links = np.concatenate([interior, joins]) / penalty
    diagonal = terms.reaction * fine.volumes
    for ends, values in (
        (first, links),
        (second, links),
        (terms.held.cells[0], held / penalty),
        (terms.robin.cells[0], robin),
        (cells, 1 / resistances),
    ):
        diagonal += np.bincount(ends, values, fine.n)

    number = np.cumsum(inside) - 1
    count = int(inside.sum())
    within = inside[first] & inside[second]
    pairs = (number[first[within]], number[second[within]])
    between = sp.csc_matrix((links[within], pairs), shape=(count, count))
    matrix = sp.csc_matrix(sp.diags(diagonal[inside]) - between - between.T)
    factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    bores = (np.arange(len(cells)), number[cells])
    drawn = sp.csr_matrix((1 / resistances, bores), shape=(len(cells), count))

    def rates(pressures: Array) -> Array:
        return pressures / resistances[:, None] - drawn @ factor.solve(drawn.T @ pressures)

    return rates
