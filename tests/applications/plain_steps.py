"""Backward Euler steps, written plainly with SciPy."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def plain_steps(problem, lengths, loads, schedule=lambda t: 1.0, storage=1.0, initial=0.0):
    """Return u (steps + 1, N). Each solve is refined, since the contrasts are high."""
    per_cell = problem.N // problem.mesh.nelements
    M = sp.diags(np.repeat(storage * np.ones(problem.mesh.nelements), per_cell)) @ problem.mass
    loads = sp.csc_matrix(loads.reshape(problem.N, -1))
    factors = {dt: splu((problem.matrix + M / dt).tocsc(), "MMD_AT_PLUS_A") for dt in set(lengths)}
    K = problem.operator
    states = [initial * np.ones(problem.N)]
    for dt, t in zip(lengths, np.cumsum(lengths), strict=True):
        f = loads @ np.broadcast_to(schedule(t), loads.shape[1])
        u = states[-1]
        for _ in range(2):
            u = u + factors[dt].solve(f - K @ u - M @ (u - states[-1]) / dt)
        states.append(u)
    return np.array(states)
