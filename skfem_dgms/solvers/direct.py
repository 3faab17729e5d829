"""The Cholesky factor of the fine matrix, and the proof that this is positive definite."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..errors import NotPositiveDefiniteError
from ..fine.nullspace import anchored
from ..fine.operator import SipOperator
from ..fine.space import FineSpace
from ..linalg.cholesky import Cholesky, Dissection
from ..mesh.cells import centres
from ..mesh.faces import graph
from ..runtime.threads import cores

#: Cells, by dimension, whose matrix factors in a second or two.
_QUICK = {1: 100_000, 2: 100_000, 3: 8_000}
#: Shares of the diagonal to add, in turn, if rounding makes a pivot negative.
_SHIFTS = (1e-15, 1e-13)
#: A cell's ratio of loss to energy must be below one by more than rounding.
_STABLE = 1 - 1e-9
#: The margin on the penalty that an error message advises.
_ADVICE = 1.1


def dissection(fine: FineSpace, cells: Array | slice = slice(None)) -> Dissection:
    """Return the order in which to eliminate the unknowns of ``cells``."""
    neighbours = graph(fine.topology.pairs, fine.n)[cells][:, cells]
    points = centres(fine.mesh)[:, cells]
    return Dissection(neighbours, fine.k * np.arange(points.shape[1] + 1), points)


def factor(matrix: Sparse, plan: Dissection) -> Cholesky:
    """Factor ``matrix``, or one within rounding of it. The iteration makes up the difference."""
    shifted = matrix
    for shift in _SHIFTS:
        try:
            return Cholesky(shifted, plan, cores())
        except NotPositiveDefiniteError:
            shifted = matrix + sp.diags(shift * matrix.diagonal(), format="csr")
    return Cholesky(shifted, plan, cores())


def check_penalty(operator: SipOperator, anchors: Array) -> None:
    """Refuse a penalty that is too small for a positive definite matrix.

    The matrix is definite if no cell's faces can take more than the cell's energy. That is
    sufficient and cheap, but not necessary, so a factorization decides the rest: of the whole
    matrix if that is quick, and otherwise of its part around the worst cells.
    """
    fine = operator.fine
    terms = operator.terms
    ratios = operator.loss_ratios
    if terms.penalty is None or ratios.max() < _STABLE:
        return
    neighbours = graph(fine.topology.pairs, fine.n)
    near = ratios + neighbours @ ratios
    cells = np.sort(np.argsort(-(near + neighbours @ near))[: _QUICK[fine.mesh.dim()]])
    dofs = (fine.k * cells[:, None] + np.arange(fine.k)).ravel()
    matrix = operator.rows(cells).tocsr()[:, dofs]
    try:
        factor(anchored(matrix, np.flatnonzero(np.isin(dofs, anchors))), dissection(fine, cells))
    except NotPositiveDefiniteError:
        other = "" if terms.weighted else ", or use `weighted=True`, which suits any coefficient"
        raise NotPositiveDefiniteError(
            f"The penalty {terms.penalty:g} is too small: the matrix is not positive definite, "
            f"worst in cell {ratios.argmax()}. Raise `penalty` to "
            f"{_ADVICE * terms.penalty * ratios.max():.3g}{other}. With `penalty=None` it is "
            "raised on just the cells that need it."
        ) from None
