"""SciPy's BLAS and LAPACK, callable from kernels, in place on slices of row-major arrays.

SciPy's Python wrappers copy slices and hold the interpreter lock. To Fortran a row-major
array is its transpose, which is why sides and triangles look swapped below.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ..arrays import Array
from .jit import kernel


def _routine(library: str, name: str, arguments: int) -> Any:
    # A named symbol, unlike an address, lets the compiled code be cached.
    symbol = f"skfem_dgms_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


def _by_reference(kind: Any) -> Any:
    def reference(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            slot = cgutils.alloca_once_value(builder, arguments[0])
            return builder.bitcast(slot, cgutils.voidptr_t)

        return types.voidptr(kind), generate

    return intrinsic(reference)


_int, _real = _by_reference(types.int32), _by_reference(types.float64)
_char = _by_reference(types.uint8)
_dgemm, _dgemv = _routine("blas", "dgemm", 13), _routine("blas", "dgemv", 11)
_dtrsm, _dtrsv = _routine("blas", "dtrsm", 11), _routine("blas", "dtrsv", 8)
_dsyrk, _dpotrf = _routine("blas", "dsyrk", 10), _routine("lapack", "dpotrf", 5)
_L, _N, _R, _T = b"LNRT"


@kernel
def _lead(a: Array) -> int:
    return max(a.strides[0] // 8, a.shape[1], 1)


# fmt: off
@kernel
def gemm(alpha: float, a: Array, flip_a: bool, b: Array, flip_b: bool, c: Array) -> None:
    """Add ``alpha * a @ b`` to ``c``, with a flipped factor transposed."""
    inner = a.shape[0] if flip_a else a.shape[1]
    if c.size == 0 or inner == 0:
        return
    if c.shape[0] == 1 and not flip_a:
        _dgemv(_char(_T if flip_b else _N), _int(b.shape[1]), _int(b.shape[0]), _real(alpha),
               b.ctypes.data, _int(_lead(b)), a.ctypes.data, _int(1),
               _real(1.0), c.ctypes.data, _int(1))
    else:
        _dgemm(_char(_T if flip_b else _N), _char(_T if flip_a else _N),
               _int(c.shape[1]), _int(c.shape[0]), _int(inner), _real(alpha),
               b.ctypes.data, _int(_lead(b)), a.ctypes.data, _int(_lead(a)),
               _real(1.0), c.ctypes.data, _int(_lead(c)))


@kernel
def syrk(alpha: float, a: Array, c: Array) -> None:
    """Add ``alpha * a.T @ a`` to the upper triangle of ``c``."""
    if a.size:
        _dsyrk(_char(_L), _char(_N), _int(c.shape[0]), _int(a.shape[0]), _real(alpha),
               a.ctypes.data, _int(_lead(a)), _real(1.0), c.ctypes.data, _int(_lead(c)))


@kernel
def divide_left(u: Array, b: Array) -> None:
    """Replace ``b`` by ``inv(u.T) @ b``, for upper triangular ``u``."""
    if b.size:
        _dtrsm(_char(_R), _char(_L), _char(_T), _char(_N), _int(b.shape[1]), _int(b.shape[0]),
               _real(1.0), u.ctypes.data, _int(_lead(u)), b.ctypes.data, _int(_lead(b)))


@kernel
def divide_right(b: Array, u: Array, flip: bool) -> None:
    """Replace ``b`` by ``b @ inv(u)``, or ``b @ inv(u.T)``, for upper triangular ``u``."""
    if b.size == 0:
        return
    if b.shape[0] == 1:
        _dtrsv(_char(_L), _char(_T if flip else _N), _char(_N), _int(b.shape[1]),
               u.ctypes.data, _int(_lead(u)), b.ctypes.data, _int(1))
    else:
        _dtrsm(_char(_L), _char(_L), _char(_T if flip else _N), _char(_N),
               _int(b.shape[1]), _int(b.shape[0]),
               _real(1.0), u.ctypes.data, _int(_lead(u)), b.ctypes.data, _int(_lead(b)))
# fmt: on


@kernel
def potrf(a: Array) -> bool:
    """Replace the upper triangle of ``a`` by its Cholesky factor; return whether it has one."""
    _dpotrf(_char(_L), _int(a.shape[0]), a.ctypes.data, _int(_lead(a)), _int(0))
    # LAPACK stops at the first pivot that is not positive, and leaves it on the diagonal.
    definite = True
    for i in range(a.shape[0]):
        definite &= a[i, i] > 0
    return definite


@kernel
def dot(a: Array, i: int, b: Array, j: int, count: int) -> float:
    """Return ``a[i:i + count] @ b[j:j + count]``, without the cost of slices or of a call."""
    total = 0.0
    for k in range(np.uint64(count)):
        total += a[np.uint64(i) + k] * b[np.uint64(j) + k]
    return total


@kernel
def axpy(factor: float, a: Array, i: int, b: Array, j: int, count: int) -> None:
    """Add ``factor * a[i:i + count]`` to ``b[j:j + count]``, likewise."""
    for k in range(np.uint64(count)):
        b[np.uint64(j) + k] += factor * a[np.uint64(i) + k]
