"""Integrating the SIP forms into one block for each cell and one for each face."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, chunks
from ..mesh.cells import CHUNK
from ..runtime import memory
from ..runtime.progress import progress_bar
from .faces import cell_gradients
from .space import FineSpace
from .terms import Coupling, Terms

#: Ratios of loss to energy below this are not told apart.
SAFE_RATIO = 0.7


class FaceBlocks(NamedTuple):
    """The forms on m faces with s sides and j jump functions."""

    #: (s, m) The cells, and (m, j) the unknowns whose differences make up the jump.
    cells: Array
    plus: Array
    minus: Array
    #: (m, j, j) The form s ([u], [v]).
    penalty: Array
    #: (m, j, s, k) The average flux of each side's shape functions, against the jump functions.
    flux: Array


class Assembly(NamedTuple):
    """The blocks of the form."""

    #: (n, k, k) The form (A grad u, grad v) on each cell.
    stiffness: Array
    #: The blocks of each coupling.
    faces: list[FaceBlocks]
    #: (n,) As in `SipOperator.loss_ratios`.
    loss_ratios: Array


def assemble(
    fine: FineSpace, terms: Terms, previous: Assembly | None = None, changed: Array | None = None
) -> Assembly:
    """Integrate all blocks, or those that differ from ``previous`` by ``changed`` (n,) cells."""
    couplings = terms.couplings
    if previous is None or changed is None:
        assembly = _empty(fine, couplings)
        feels = np.ones(fine.n, bool)
    else:
        faces = [
            old._replace(penalty=old.penalty.copy(), flux=old.flux.copy()) for old in previous.faces
        ]
        assembly = Assembly(previous.stiffness.copy(), faces, previous.loss_ratios.copy())
        pairs = fine.topology.pairs
        feels = changed.copy()
        feels[pairs[:, changed[pairs].any(axis=0)]] = True
    cells = np.flatnonzero(feels)
    chosen = [np.flatnonzero(feels[coupling.faces.cells].any(axis=0)) for coupling in couplings]
    loss = np.zeros(assembly.stiffness.shape)
    with progress_bar(len(cells) + sum(map(len, chosen)), "assembly") as bar:
        for part in chunks(len(cells), CHUNK):
            assembly.stiffness[cells[part]] = _stiffness(fine, terms, cells[part])
            bar.update(part.stop - part.start)
        for coupling, blocks, which in zip(couplings, assembly.faces, chosen, strict=True):
            blocks.penalty[which] = 0
            blocks.flux[which] = 0
            for points in coupling.faces.points(fine, which):
                (average, s), conormals = terms.on_points(coupling, points)
                fluxes = np.einsum("smqi,smqik->smqk", conormals, points.gradients)
                tested = (points.jumps * points.dx[..., None]).mT
                penalty = tested @ (points.jumps * s[..., None])
                add_rows(blocks.penalty, points.faces, (penalty + penalty.mT) / 2)
                add_rows(blocks.flux, points.faces, (tested @ fluxes).transpose(1, 2, 0, 3))
                # By Young's inequality, a side's flux terms outweigh its share of the penalty
                # term by at most the square of its flux over that share.
                share = average * s
                weight = np.divide(points.dx, share, out=np.zeros(share.shape), where=share > 0)
                worst = fluxes.mT @ (fluxes * weight[..., None])
                add_rows(loss, points.cells.ravel(), worst.reshape(-1, fine.k, fine.k))
                bar.update(len(np.unique(points.faces)))
    for part in chunks(len(cells), CHUNK):
        some = cells[part]
        assembly.loss_ratios[some] = _loss_ratios(assembly.stiffness[some], loss[some])
    return assembly


def add_rows(total: Array, index: Array, rows: Array) -> None:
    """Add ``rows[i]`` to ``total[index[i]]``, where an index may repeat."""
    if not len(index):
        return
    distinct, which = np.unique(index, return_inverse=True)
    summing = sp.csc_matrix((np.ones(len(index)), which, np.arange(len(index) + 1)))
    total[distinct] += (summing @ rows.reshape(len(index), -1)).reshape(-1, *total.shape[1:])


def gradients_by_shape(fine: FineSpace, cells: Array, X: Array) -> tuple[Array, Array]:
    """Return gradients (m, q, dim, k) and Jacobians (m, q) at X, computed once for each shape."""
    models, shape_of = fine.shapes
    distinct, copies = np.unique(shape_of[cells], return_inverse=True)
    gradients, _, det = cell_gradients(fine, models[distinct], X)
    return gradients[copies], det[copies]


def gradient_form(terms: Terms, cells: Array, gradients: Array, dx: Array) -> Array:
    """Return the blocks (m, k, k) of (A grad u, grad v) by a rule with the weights ``dx``."""
    count, _, dim, k = gradients.shape
    fluxes = terms.tensor(cells, dim)[:, None] @ gradients * dx[..., None, None]
    blocks = gradients.reshape(count, -1, k).mT @ fluxes.reshape(count, -1, k)
    return (blocks + blocks.mT) / 2


def _stiffness(fine: FineSpace, terms: Terms, cells: Array) -> Array:
    X = fine.quadrature[0]
    dx = fine.dx(cells)
    if fine.k == fine.mesh.dim() + 1:  # gradients are constant on a simplex
        X = X[:, :1]
        dx = dx.sum(axis=1, keepdims=True)
    return gradient_form(terms, cells, gradients_by_shape(fine, cells, X)[0], dx)


def _empty(fine: FineSpace, couplings: list[Coupling]) -> Assembly:
    k = fine.k
    differences = [coupling.faces.differences(fine) for coupling in couplings]
    entries = 2 * fine.n * k**2 + sum(
        plus.size * (plus.shape[1] + 2 * k) for plus, _ in differences
    )
    memory.require(8 * entries, f"The operator on {fine.n:,} cells", "Use a coarser fine mesh.")
    faces = []
    for coupling, (plus, minus) in zip(couplings, differences, strict=True):
        cells = np.ascontiguousarray(coupling.faces.cells)
        m, j = plus.shape
        faces.append(
            FaceBlocks(cells, plus, minus, np.empty((m, j, j)), np.empty((m, j, len(cells), k)))
        )
    return Assembly(np.empty((fine.n, k, k)), faces, np.empty(fine.n))


def _loss_ratios(stiffness: Array, loss: Array) -> Array:
    """Return each cell's largest ratio of loss to energy, or zeros if all are safe."""
    energy = stiffness + stiffness[:, :1, :1]  # both forms vanish on constants
    try:
        np.linalg.cholesky(SAFE_RATIO * energy - loss)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(energy)
        least = np.finfo(float).eps * values[:, -1:]
        vectors /= np.sqrt(np.maximum(values, least))[:, None]
        return np.linalg.eigvalsh(vectors.mT @ loss @ vectors)[:, -1]
    return np.zeros(len(energy))
