"""Compressing fine vectors, coarse cell by coarse cell, into an element-wise basis.

This is the compression of `correctors.compression`, in the same inner product of K_TT, but from
products with K_TT alone. A coarse cell of thousands of unknowns then needs no factor.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..arrays import Array
from ..coarse.partition import Partition
from ..correctors.compression import NOISE
from ..errors import NotPositiveDefiniteError
from .basis import BlockBasis
from .split import CellRows, SplitSystem

_EPS = float(np.finfo(float).eps)
#: A Gram matrix resolves squared singular values down to this share of its largest.
_RESOLVED = 1e-11
#: Results are trusted from this multiple of their estimated rounding error on.
_ROUNDING_MARGIN = 30
#: The polynomials span the constant if they reproduce it to this accuracy.
_SPANS = 1e-9


class Frame(NamedTuple):
    """Functions (n, m) on one coarse cell that are orthonormal in K_TT, and K_TT times them."""

    functions: Array
    images: Array

    def deflated(self, pieces: Array) -> Array:
        """Return ``pieces`` less their part in the span, taken out twice against cancellation."""
        rest = pieces - self.functions @ (self.images.T @ pieces)
        rest -= self.functions @ (self.images.T @ rest)
        return rest


def compress_vectors(
    split: SplitSystem, vectors: Array, cutoff: float, workers: int, onto: BlockBasis | None = None
) -> BlockBasis:
    """Return the element-wise basis that holds fine ``vectors`` up to a ``cutoff``.

    Parameters
    ----------
    split : SplitSystem
        The basis is orthonormal on each cell in this system's K_TT, as `Galerkin` expects.
    vectors : (fine, m) array
        Scaled by the caller, most often to energy one, since the cutoff is absolute. m may be 0.
    cutoff : float
        On each cell, singular values up to this are dropped.
    workers : int
    onto : BlockBasis, optional
        An element-wise basis on the same cells, for any system. Its whole span is kept. By
        default only the polynomials are.
    """
    partition = split.partition
    vectors = split.grounded(vectors)
    split.keep_rows()

    def on_cell(cell: int, rows: CellRows) -> Array:
        fixed = polynomials(partition, cell) if onto is None else onto.block(cell)
        pieces = vectors[partition.unknowns(cell)]
        return extended(rows, orthonormal(rows, fixed), pieces, cutoff)

    return BlockBasis.elementwise(partition, split.on_cells(on_cell, workers), workers)


def polynomials(partition: Partition, cell: int) -> Array:
    """Return a basis (n, r) of a cell's polynomials that starts with the constant.

    Rounding to single precision leaves a constant constant, and conservation rests on that.
    """
    shapes = partition.shapes[partition.span(cell)]
    weights = partition.duals[partition.span(cell)].sum(axis=0)
    if abs(shapes @ weights - 1).max() > _SPANS:
        return shapes
    others = np.delete(shapes, abs(weights).argmax(), axis=1)
    return np.column_stack([np.ones(len(shapes)), others])


def orthonormal(rows: CellRows, functions: Array) -> Frame:
    """Orthonormalise independent ``functions`` in their order.

    At high contrast polynomials are nearly parallel in K_TT. A first pass, which a shift keeps
    from breaking down, takes them far enough apart for the other two.
    """
    gram = functions.T @ rows.times(functions)
    shift = _ROUNDING_MARGIN * _EPS * len(gram) * (rows.diagonal @ functions**2)
    functions = functions @ _inverse_factor(gram + np.diag(shift))
    images = rows.times(functions)
    for _ in range(2):
        inverse = _inverse_factor(functions.T @ images)
        functions = functions @ inverse
        images = images @ inverse
    return Frame(functions, images)


def extended(
    rows: CellRows, frame: Frame, pieces: Array, cutoff: float, gram: Array | None = None
) -> Array:
    """Return the ``frame``'s functions, and then the singular vectors of what it misses.

    The singular vectors of ``pieces`` (n, m) come from their Gram matrix, which loses the small
    ones in rounding. So each stage takes those that it resolves, and leaves the rest to the
    next. At the usual cutoffs there is one stage. Pieces that come with their ``gram`` matrix
    must be deflated already.
    """
    least = max(cutoff, NOISE, _ROUNDING_MARGIN * _EPS * magnitude(rows, pieces))
    while pieces.shape[1] and (room := len(pieces) - frame.functions.shape[1]) > 0:
        if gram is None:
            pieces = frame.deflated(pieces)
            gram = pieces.T @ rows.times(pieces)
        squares, directions = np.linalg.eigh(gram)
        gram = None
        rounding = _ROUNDING_MARGIN * _EPS * magnitude(rows, pieces) ** 2
        resolved = max(_RESOLVED * squares[-1], rounding)
        kept = np.flatnonzero(squares > max(least**2, resolved))[::-1][:room]
        if not len(kept):
            break
        new = pieces @ (directions[:, kept] / np.sqrt(squares[kept]))
        # Weak directions carry amplified rounding, so they are made orthonormal once more.
        new -= frame.functions @ (frame.images.T @ new)
        images = rows.times(new)
        inverse = _inverse_factor(new.T @ images)
        functions = np.hstack([frame.functions, new @ inverse])
        if resolved <= least**2:
            return functions
        frame = Frame(functions, np.hstack([frame.images, images @ inverse]))
        pieces = pieces @ np.delete(directions, kept, axis=1)
    return frame.functions


def magnitude(rows: CellRows, functions: Array) -> float:
    """Return the K_TT norm of noise as large as the entries of all ``functions`` (n, m).

    Times a relative rounding error, it is the energy that this rounding puts into them.
    """
    return float(np.sqrt(rows.diagonal @ np.vecdot(functions, functions)))


def narrowed(rows: CellRows, functions: Array, allowed: float) -> Array:
    """Return ``functions`` in single precision, if that moves them by at most ``allowed``."""
    single = np.finfo(np.float32)
    # The mean rounding error is under a quarter of the spacing of numbers.
    harmless = magnitude(rows, functions) * single.eps / 4 <= allowed
    # Entries scale with the coefficient's unit, and must stay far inside the range.
    sizes = rows.diagonal.min() ** -0.5, rows.diagonal.max() ** -0.5
    in_range = sizes[0] < single.max * single.eps and sizes[1] > single.tiny / single.eps**2
    return functions.astype(np.float32) if harmless and in_range else functions


def _inverse_factor(gram: Array) -> Array:
    """Return the upper triangular X with X' gram X = I."""
    try:
        factor = np.linalg.cholesky(gram, upper=True)
    except np.linalg.LinAlgError:
        raise NotPositiveDefiniteError from None
    return dtrtri(factor)[0]
