"""The direct factorization of the fine matrix, and the proof that it is positive definite."""

from typing import Any

import numpy as np

from ..arrays import Array, chunks
from ..errors import NotPositiveDefiniteError
from ..linalg.cholesky import Cholesky, Dissection
from ..mesh.cells import CHUNK, centres
from ..mesh.faces import graph
from ..runtime.threads import cores
from .assembly import Assembly
from .nullspace import NullSpace, anchored
from .scheme import Scheme

#: Cells, by dimension, whose matrix factors in a second or two.
_QUICK = {1: 100_000, 2: 100_000, 3: 8_000}


def factor(scheme: Scheme, matrix: Any, null: NullSpace, cells: Array | None = None) -> Cholesky:
    """Factor the matrix, anchored on floating pieces, or its principal part on ``cells``."""
    n, k = scheme.integrals.shape
    matrix = anchored(matrix, null.anchors(matrix))
    neighbours, points = graph(scheme.topology.interior.cells, n), centres(scheme.basis.mesh)
    if cells is not None:
        dofs = (k * cells[:, None] + np.arange(k)).ravel()
        matrix, neighbours = matrix[dofs][:, dofs], neighbours[cells][:, cells]
        points = points[:, cells]
    plan = Dissection(neighbours, k * np.arange(points.shape[1] + 1), points)
    return Cholesky(matrix, plan, cores())


def check_penalty(
    scheme: Scheme, assembly: Assembly, null: NullSpace, cells: Array, loss: Array
) -> None:
    """Refuse a penalty that is too small for a positive definite matrix.

    The matrix is definite if no cell's faces can take more (``loss``) than the cell's energy.
    That is sufficient and cheap, but not necessary, so a factorization decides the rest: of the
    whole matrix if that is quick, and otherwise of its part around the worst cells.
    """
    n = len(scheme.volumes)
    ratio = np.zeros(n)
    for part in chunks(len(cells), CHUNK):
        ratio[cells[part]] = _loss_ratio(assembly.stiffness[cells[part]], loss[part])
    if ratio.max() < 1:
        return
    limit, region = _QUICK[scheme.basis.mesh.dim()], None
    if n > limit:
        neighbours = graph(scheme.topology.interior.cells, n)
        near = ratio + neighbours @ ratio
        region = np.sort(np.argsort(-(near + neighbours @ near))[:limit])
    try:
        factor(scheme, assembly.matrix, null, region)
    except NotPositiveDefiniteError:
        other = "" if scheme.weighted else ", or use `weighted=True`, which suits any coefficient"
        raise NotPositiveDefiniteError(
            f"The penalty {scheme.penalty:g} is too small: the matrix is not positive definite, "
            f"worst in cell {ratio.argmax()}. Raise `penalty` to "
            f"{1.1 * scheme.penalty * ratio.max():.3g}{other}."
        ) from None


def _loss_ratio(stiffness: Array, loss: Array) -> Array:
    """Return each cell's largest ratio of loss to energy, or zeros if all are below one."""
    energy = stiffness + stiffness[:, :1, :1]  # both forms vanish on constants
    try:
        np.linalg.cholesky(energy - (1 + 1e-9) * loss)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(energy)
        vectors /= np.sqrt(np.maximum(values, 1e-15 * values[:, -1:]))[:, None]
        return (1 + 1e-9) * np.linalg.eigvalsh(vectors.mT @ loss @ vectors)[:, -1]
    return np.zeros(len(energy))
