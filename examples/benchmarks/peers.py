"""Other solvers of the fine problem, each at the best settings that were found for it."""

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import cg, splu

_ONE_WAY = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}
MULTIGRIDS = {
    "PyAMG aggregation, defaults": pyamg.smoothed_aggregation_solver,
    "PyAMG aggregation, tuned": lambda K: pyamg.smoothed_aggregation_solver(
        K, strength=("classical", {"theta": 0.25}), smooth="energy", **_ONE_WAY
    ),
    # SIP matrices have large positive entries; only the negative ones may count as strong.
    "PyAMG Ruge-Stuben, tuned": lambda K: pyamg.ruge_stuben_solver(
        K,
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        CF=("RS", {"second_pass": True}),
        **_ONE_WAY,
    ),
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
