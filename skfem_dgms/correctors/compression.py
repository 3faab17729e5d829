"""From the pieces of many correctors on one cell to a small orthonormal basis."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import NotPositiveDefiniteError
from ..linalg.blas import axpy, divide_right, gemm, potrf, syrk
from ..linalg.jit import kernel
from ..linalg.skyline import Skyline

#: From this cutoff on, the Gram matrix resolves the singular values, and is faster than an SVD.
_GRAM = 1e-5
#: Singular values below this are rounding noise.
_NOISE = 1e-13


class LocalBasis(NamedTuple):
    """The functions of a space on one coarse cell with n fine unknowns."""

    #: (n, m)
    block: Array
    #: (m - r,) The singular values of the functions after the r polynomials, if compressed.
    strengths: Array
    #: (patches,) The largest share of a function's energy norm that each patch has here, if
    #: compressed.
    shares: Array


def compress(
    factor: Skyline, shapes: Array, pieces: Array, cutoff: float
) -> tuple[Array, Array, Array]:
    """Return a basis (n, r + kept), its singular values (kept,) and the pieces' norms (m,).

    The basis is orthonormal in the inner product of the matrix with the given ``factor``. It
    spans ``shapes`` (n, r), and ``pieces`` (n, m) up to singular values below ``cutoff``.
    """
    n, r = shapes.shape
    coarse, rest = factor.whitened(shapes), factor.whitened(pieces)
    norms = _deflate(coarse, rest)
    if cutoff >= _GRAM and rest.shape[1] <= n:
        squares, right = np.linalg.eigh(rest.T @ rest)
        kept = np.flatnonzero(squares > cutoff**2)[::-1][: n - r]
        values = np.sqrt(squares[kept])
        left = rest @ (right[:, kept] / values)
    else:
        if rest.shape[1] > n:
            rest = np.transpose(np.linalg.qr(rest.T, mode="r"))
        left, values, _ = np.linalg.svd(rest, full_matrices=False)
        values = values[values > max(cutoff, _NOISE)][: n - r]
        left = left[:, : len(values)]
    # Weak directions carry amplified rounding; a second pass makes them orthonormal again.
    return _orthonormal(factor, np.ascontiguousarray(np.hstack([coarse, left]))), values, norms


def refit(factor: Skyline, block: Array) -> Array:
    """Return a basis of the same span as ``block``, orthonormal for another matrix."""
    return _orthonormal(factor, np.ascontiguousarray(np.linalg.qr(factor.whitened(block))[0]))


def _orthonormal(factor: Skyline, basis: Array) -> Array:
    """Polish a whitened, nearly orthonormal ``basis``, and take it back to the fine unknowns."""
    if not _polish(basis):
        raise NotPositiveDefiniteError
    factor.backward(basis)
    return basis


@kernel
def _deflate(coarse: Array, rest: Array) -> Array:
    """Orthonormalise ``coarse`` and remove its span from ``rest``; return ``rest``'s old norms."""
    (n, r), m = coarse.shape, rest.shape[1]
    for j in range(r):
        for step in range(2 * j):  # twice, since at high contrast the columns are nearly parallel
            other, overlap = step % j, 0.0
            for i in range(n):
                overlap += coarse[i, j] * coarse[i, other]
            for i in range(n):
                coarse[i, j] -= overlap * coarse[i, other]
        square = 0.0
        for i in range(n):
            square += coarse[i, j] ** 2
        for i in range(n):
            coarse[i, j] /= np.sqrt(square)
    squares, parts = np.zeros(m), np.zeros((r, m))
    for i in range(n):
        for k in range(m):
            squares[k] += rest[i, k] ** 2
    gemm(1.0, coarse[:n, :r], True, rest[:n, :m], False, parts[:r, :m])
    gemm(-1.0, coarse[:n, :r], False, parts[:r, :m], False, rest[:n, :m])
    return np.sqrt(squares)


@kernel
def _polish(basis: Array) -> bool:
    n, m = basis.shape
    gram, probe = np.zeros((m, m)), np.zeros(m)
    syrk(1.0, basis[:n, :m], gram)
    if not potrf(gram[:m, :m]):
        return False
    # Signs that do not depend on rounding make equal spaces have equal bases.
    for i in range(n):
        axpy(np.cos(float(i) * i), basis.reshape(-1), i * m, probe, 0, m)
    for i in range(m):
        for j in range(i, m):
            gram[i, j] *= -1.0 if probe[i] < 0 else 1.0
    divide_right(basis[:n, :m], gram[:m, :m], False)
    return True
