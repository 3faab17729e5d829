"""From the pieces of many correctors on one cell to a small orthonormal basis.

The inner product is that of the cell's diagonal block K_TT = L L'. A vector x is *whitened* to
L' x, where that product is the Euclidean one and an ordinary SVD applies. The polynomials are
always kept. Their span is removed from the pieces, and of the rest the singular vectors above
the cutoff are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..arrays import Array
from ..errors import NotPositiveDefiniteError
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
    rest = factor.whitened(pieces)
    norms = np.sqrt(np.einsum("ij,ij->j", rest, rest))
    coarse = _deflate(factor.whitened(shapes), rest)
    left, strengths = _leading_vectors(rest, cutoff, n - r)
    return Compression(_unwhitened(factor, np.hstack([coarse, left])), strengths, norms)


def refit(factor: Skyline, block: Array) -> Array:
    """Return a basis of the same span as ``block``, orthonormal for another matrix."""
    whitened = np.linalg.qr(factor.whitened(block))[0]
    return _unwhitened(factor, whitened)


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


def _deflate(coarse: Array, rest: Array) -> Array:
    """Return an orthonormal basis of ``coarse``, and remove its span from ``rest``."""
    # Reflections stay accurate at high contrast, where the columns are nearly parallel.
    basis = np.linalg.qr(coarse)[0]
    rest -= basis @ (basis.T @ rest)
    return basis


def _unwhitened(factor: Skyline, basis: Array) -> Array:
    """Take a whitened ``basis`` back to the fine unknowns.

    It is first made orthonormal again, since its weak directions carry amplified rounding.
    """
    lower, failed = dpotrf(basis.T @ basis, lower=True)
    if failed:
        raise NotPositiveDefiniteError
    # Each function's sign is that of its product with a fixed, irregular vector. Signs that do
    # not depend on rounding make equal spaces have equal bases.
    probe = np.cos(np.arange(len(basis)) ** 2) @ basis
    polished = basis @ (dtrtri(lower, lower=True)[0].T * np.where(probe < 0, -1.0, 1.0))
    factor.backward(polished)
    return polished
