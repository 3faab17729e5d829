"""From the pieces of many correctors on one cell to a small orthonormal basis.

The inner product is that of the cell's diagonal block K_TT = L L'. A vector x is *whitened* to
L' x, where that product is the Euclidean one and an ordinary SVD applies. The polynomials are
always kept. Their span is removed from the pieces, and of the rest the singular vectors above
the cutoff are kept.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import NotPositiveDefiniteError
from ..linalg.blas import axpy, divide_right, gemm, potrf, syrk
from ..linalg.jit import kernel
from ..linalg.skyline import Skyline

#: From this cutoff on, the Gram matrix resolves the singular values, and is faster than an SVD.
_GRAM_CUTOFF = 1e-5
#: Singular values below this are rounding noise.
NOISE = 1e-13


class Compression(NamedTuple):
    """What `compress` makes of r polynomials and m pieces on n unknowns."""

    #: (n, r + kept) The orthonormal basis, polynomials first.
    block: Array
    #: (kept,) The singular values of the functions after the polynomials, descending.
    strengths: Array
    #: (m,) The norms of the pieces.
    norms: Array


def compress(factor: Skyline, shapes: Array, pieces: Array, cutoff: float) -> Compression:
    """Span ``shapes`` (n, r), and ``pieces`` (n, m) up to singular values below ``cutoff``.

    The basis is orthonormal in the inner product of the matrix with the given ``factor``.
    """
    n, r = shapes.shape
    coarse = factor.whitened(shapes)
    rest = factor.whitened(pieces)
    norms = _deflate(coarse, rest)
    left, strengths = _leading_vectors(rest, cutoff, n - r)
    whitened = np.ascontiguousarray(np.hstack([coarse, left]))
    return Compression(_unwhitened(factor, whitened), strengths, norms)


def refit(factor: Skyline, block: Array) -> Array:
    """Return a basis of the same span as ``block``, orthonormal for another matrix."""
    whitened = np.linalg.qr(factor.whitened(block))[0]
    return _unwhitened(factor, np.ascontiguousarray(whitened))


def _leading_vectors(matrix: Array, cutoff: float, most: int) -> tuple[Array, Array]:
    """Return at ``most`` so many left singular vectors, and their values, above ``cutoff``."""
    rows, columns = matrix.shape
    if cutoff >= _GRAM_CUTOFF and columns <= rows:
        squares, right = np.linalg.eigh(matrix.T @ matrix)
        kept = np.flatnonzero(squares > cutoff**2)[::-1][:most]
        values = np.sqrt(squares[kept])
        return matrix @ (right[:, kept] / values), values
    if columns > rows:
        # The triangular factor is square, and has the same left singular vectors.
        matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    values = values[values > max(cutoff, NOISE)][:most]
    return left[:, : len(values)], values


def _unwhitened(factor: Skyline, basis: Array) -> Array:
    """Polish a whitened, nearly orthonormal ``basis``, and take it back to the fine unknowns."""
    if not _polish(basis):
        raise NotPositiveDefiniteError
    factor.backward(basis)
    return basis


@kernel
def _deflate(coarse: Array, rest: Array) -> Array:
    """Orthonormalise ``coarse`` and remove its span from ``rest``; return ``rest``'s old norms."""
    n, r = coarse.shape
    m = rest.shape[1]
    for j in range(r):
        for step in range(2 * j):  # twice, since at high contrast the columns are nearly parallel
            other = step % j
            overlap = 0.0
            for i in range(n):
                overlap += coarse[i, j] * coarse[i, other]
            for i in range(n):
                coarse[i, j] -= overlap * coarse[i, other]
        square = 0.0
        for i in range(n):
            square += coarse[i, j] ** 2
        for i in range(n):
            coarse[i, j] /= np.sqrt(square)
    squares = np.zeros(m)
    for i in range(n):
        for k in range(m):
            squares[k] += rest[i, k] ** 2
    parts = np.zeros((r, m))
    gemm(1.0, coarse[:n, :r], True, rest[:n, :m], False, parts[:r, :m])
    gemm(-1.0, coarse[:n, :r], False, parts[:r, :m], False, rest[:n, :m])
    return np.sqrt(squares)


@kernel
def _polish(basis: Array) -> bool:
    """Make ``basis`` orthonormal again, since its weak directions carry amplified rounding."""
    n, m = basis.shape
    gram = np.zeros((m, m))
    syrk(1.0, basis[:n, :m], gram)
    if not potrf(gram[:m, :m]):
        return False
    # Each function's sign is that of its product with a fixed, irregular vector. Signs that do
    # not depend on rounding make equal spaces have equal bases.
    probe = np.zeros(m)
    for i in range(n):
        axpy(np.cos(float(i) * i), basis.reshape(-1), i * m, probe, 0, m)
    for i in range(m):
        for j in range(i, m):
            gram[i, j] *= -1.0 if probe[i] < 0 else 1.0
    divide_right(basis[:n, :m], gram[:m, :m], False)
    return True
