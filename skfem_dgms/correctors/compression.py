"""From the pieces of many correctors on one cell to a small orthonormal basis."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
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
    coarse = np.linalg.qr(factor.whitened(shapes))[0]
    rest = factor.whitened(pieces)
    norms = np.sqrt(np.einsum("ij,ij->j", rest, rest))
    rest -= coarse @ (coarse.T @ rest)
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
    return _orthonormal(factor, np.concatenate([coarse, left], axis=1)), values, norms


def refit(factor: Skyline, block: Array) -> Array:
    """Return a basis of the same span as ``block``, orthonormal for another matrix."""
    return _orthonormal(factor, np.linalg.qr(factor.whitened(block))[0])


def _orthonormal(factor: Skyline, basis: Array) -> Array:
    """Polish a whitened, nearly orthonormal ``basis``, and take it back to the fine unknowns."""
    turn = np.linalg.inv(np.linalg.cholesky(basis.T @ basis, upper=True))
    # Signs that do not depend on rounding make equal spaces have equal bases.
    turn *= np.where(np.cos(np.arange(len(basis)) ** 2) @ basis < 0, -1, 1)
    basis = basis @ turn
    factor.backward(basis)
    return basis
