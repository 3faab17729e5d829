"""SciPy's BLAS and LAPACK, callable from kernels, in place on slices of row-major arrays.

SciPy's Python wrappers copy slices and hold the interpreter lock. To Fortran a row-major
array is its transpose, which is why sides and triangles look swapped below.
"""

import numpy as np

from ..arrays import Array
from .intrinsics import axpy, dot, fortran_routine
from .jit import kernel

__all__ = ["axpy", "divide_left", "divide_right", "dot", "gemm", "potrf", "syrk"]

_dgemm = fortran_routine("blas", "dgemm")
_dgemv = fortran_routine("blas", "dgemv")
_dsyrk = fortran_routine("blas", "dsyrk")
_dtrsm = fortran_routine("blas", "dtrsm")
_dtrsv = fortran_routine("blas", "dtrsv")
_dpotrf = fortran_routine("lapack", "dpotrf")
#: Fortran's letters: left or lower, no transpose or no unit diagonal, right, and transpose.
_L, _N, _R, _T = np.frombuffer(b"LNRT", np.uint8)


@kernel
def gemm(alpha: float, a: Array, flip_a: bool, b: Array, flip_b: bool, c: Array) -> None:
    """Add ``alpha * a @ b`` to ``c``, with a flipped factor transposed."""
    inner = a.shape[0] if flip_a else a.shape[1]
    if c.size == 0 or inner == 0:
        return
    how_a = _T if flip_a else _N
    how_b = _T if flip_b else _N
    if c.shape[0] == 1 and not flip_a:
        _dgemv((how_b, b.shape[1], b.shape[0], alpha, b, (a,), 1.0, (c,)))
    else:
        _dgemm((how_b, how_a, c.shape[1], c.shape[0], inner, alpha, b, a, 1.0, c))


@kernel
def syrk(alpha: float, a: Array, c: Array) -> None:
    """Add ``alpha * a.T @ a`` to the upper triangle of ``c``."""
    if a.size > 0:
        _dsyrk((_L, _N, c.shape[0], a.shape[0], alpha, a, 1.0, c))


@kernel
def divide_left(u: Array, b: Array) -> None:
    """Replace ``b`` by ``inv(u.T) @ b``, for upper triangular ``u``."""
    if b.size > 0:
        _dtrsm((_R, _L, _T, _N, b.shape[1], b.shape[0], 1.0, u, b))


@kernel
def divide_right(b: Array, u: Array, flip: bool) -> None:
    """Replace ``b`` by ``b @ inv(u)``, or ``b @ inv(u.T)``, for upper triangular ``u``."""
    if b.size == 0:
        return
    how = _T if flip else _N
    if b.shape[0] == 1:
        _dtrsv((_L, how, _N, b.shape[1], u, (b,)))
    else:
        _dtrsm((_L, _L, how, _N, b.shape[1], b.shape[0], 1.0, u, b))


@kernel
def potrf(a: Array) -> bool:
    """Replace the upper triangle of ``a`` by its Cholesky factor; return whether it has one."""
    _dpotrf((_L, a.shape[0], a, 0))
    # LAPACK stops at the first pivot that is not positive, and leaves it on the diagonal.
    definite = True
    for i in range(a.shape[0]):
        definite &= a[i, i] > 0
    return definite
