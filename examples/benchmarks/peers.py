"""Other solvers of the fine problem, each at the best settings that were found for it."""

import time
from contextlib import suppress
from functools import partial

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import cg, splu

_ONE_WAY = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def _ruge_stuben(theta, second_pass):
    # SIP matrices have large positive entries; only the negative ones may count as strong.
    return partial(
        pyamg.ruge_stuben_solver,
        strength=("classical", {"theta": theta, "norm": "min"}),
        CF=("RS", {"second_pass": second_pass}),
        **_ONE_WAY,
    )


MULTIGRIDS = {
    "PyAMG aggregation, defaults": pyamg.smoothed_aggregation_solver,
    "PyAMG aggregation, tuned": lambda K: pyamg.smoothed_aggregation_solver(
        K, strength=("classical", {"theta": 0.25}), smooth="energy", **_ONE_WAY
    ),
    "PyAMG Ruge-Stuben, strength 0.25": _ruge_stuben(0.25, True),
    "PyAMG Ruge-Stuben, strength 0.5": _ruge_stuben(0.5, True),
    "PyAMG Ruge-Stuben, one pass": _ruge_stuben(0.25, False),
}


def superlu(matrix):
    """Factor a symmetric matrix with SuperLU; its default options are five times slower."""
    options = {"SymmetricMode": True}
    return splu(sp.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def direct_solvers():
    """Return, by name, functions that factor a CSC matrix and return its solve."""
    solvers = {"SuperLU": lambda K: superlu(K).solve}
    try:
        from sksparse import cholmod
    except ImportError:
        print("CHOLMOD is left out: scikit-sparse is not installed.")
    else:
        solvers["CHOLMOD"] = cholmod.cholesky
        if hasattr(cholmod, "cho_factor"):  # from version 0.5
            solvers["CHOLMOD"] = lambda K: cholmod.cho_factor(sp.csc_array(K)).solve
    return solvers


def steps_needed(K, M, b, error, tolerances):
    """Count CG's steps to each true error, which spares the peer any stopping test."""
    errors = []
    cg(K, b, M=M, rtol=1e-12, maxiter=150, callback=lambda x: errors.append(error(x)))
    return [1 + int(np.sum(np.array(errors) > tol)) for tol in tolerances]


def timed_to(K, M, b, error, tol):
    """Return the seconds and steps in which CG reaches a true error, not counting its measure."""
    seconds, steps, resumed = 0.0, 0, time.perf_counter()

    def look(x):
        nonlocal seconds, steps, resumed
        seconds += time.perf_counter() - resumed
        steps += 1
        if error(x) <= tol:
            raise StopIteration
        resumed = time.perf_counter()

    with suppress(StopIteration):
        cg(K, b, M=M, rtol=0, maxiter=400, callback=look)
        return np.inf, steps
    return seconds, steps
