"""Assembly of the SIP matrix, a chunk of cells or faces at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem import CellBasis

from ..arrays import Array, chunks, offsets
from ..mesh.cells import CHUNK
from ..mesh.faces import Faces
from ..runtime import memory
from ..runtime.progress import progress_bar
from .bases import cell_chunks
from .forms import boundary_form, cell_form, interior_form, local_matrices, mass_form
from .scheme import FaceWeights, Scheme


@dataclass(frozen=True)
class FaceTerms:
    """What norms and fluxes need of m faces with s sides and j vertices."""

    #: (m, j, j) The form s_e (u, v) on the facet's vertices.
    penalty: Array
    #: (m, s, k) The flux out of side 0, as a weight for each unknown on each side.
    flux: Array
    #: (m, dim) The integral of the normal out of side 0.
    area: Array


@dataclass(frozen=True)
class Assembly:
    """The SIP matrix and its parts."""

    matrix: Any
    #: (n, k, k) The form (A grad u, grad v) on each cell.
    stiffness: Array
    interior: FaceTerms
    dirichlet: FaceTerms


def assemble(
    scheme: Scheme, previous: Assembly | None = None, cells: Array | None = None
) -> tuple[Assembly, Array]:
    """Assemble ``scheme``, or only the rows of ``cells`` where the rest are as in ``previous``.

    Also returns, for each assembled cell, the form (k, k) that its faces take from its energy
    at worst, which decides stability.
    """
    n, k = scheme.integrals.shape
    cells = np.arange(n) if cells is None else cells
    row = np.full(n, len(cells))  # other cells share a row that is thrown away
    row[cells] = np.arange(len(cells))
    groups = scheme.topology.interior, scheme.dirichlet
    chosen = [np.flatnonzero((row[faces.cells] < len(cells)).any(axis=0)) for faces in groups]

    # The blocks are written straight to their places in a block-sparse matrix.
    pairs = groups[0].cells[:, chosen[0]]
    block_rows = np.concatenate([cells, pairs[0], pairs[1]])
    block_columns = np.concatenate([cells, pairs[1], pairs[0]])
    memory.require(24 * k * k * len(block_rows), "The fine matrix", "Use a coarser fine mesh.")
    order = np.lexsort((block_columns, block_rows))
    own, above, below = np.split(np.argsort(order), [len(cells), len(cells) + pairs.shape[1]])
    blocks = np.zeros((len(order), k, k))
    diagonal, loss = np.zeros((2, len(cells) + 1, k, k))

    stiffness = np.empty((n, k, k)) if previous is None else previous.stiffness.copy()
    old = (None, None) if previous is None else (previous.interior, previous.dirichlet)
    terms = [_face_terms(scheme, *pair) for pair in zip(groups, old, strict=True)]
    with progress_bar(len(cells) + sum(map(len, chosen)), "assembly") as bar:
        for basis in cell_chunks(scheme.basis, cells):
            A = scheme.tensor(basis.tind, len(basis.W))
            stiffness[basis.tind] = local_matrices(cell_form, basis, basis, A=A)
            bar.update(basis.nelems)
        for form, every, which, stored in zip(
            (interior_form, boundary_form), groups, chosen, terms, strict=True
        ):
            for part in chunks(len(which), CHUNK):
                faces, index = every[which[part]], which[part]
                w = scheme.weights(faces)
                for trial, basis in enumerate(w.sides):
                    for test in range(trial + 1):
                        block = local_matrices(
                            form,
                            basis,
                            w.sides[test],
                            idx=(trial, test),
                            conormal=w.conormal,
                            s=w.s,
                        )
                        if test == 0:
                            stored.flux[index, trial] = block.sum(axis=1)
                        if test == trial:
                            _add(diagonal, row[basis.tind], faces.local[trial], block)
                        else:
                            blocks[above[part]], blocks[below[part]] = block, block.mT
                    _add(loss, row[basis.tind], faces.local[trial], _worst_loss(w, trial))
                stored.penalty[index] = _penalty_matrices(w, faces)
                stored.area[index] = np.einsum("imq,mq->mi", w.sides[0].normals, w.sides[0].dx)
                bar.update(len(index))
    diagonal[:-1] += stiffness[cells]
    blocks[own] = (diagonal[:-1] + diagonal[:-1].mT) / 2

    indptr = offsets(np.bincount(block_rows, minlength=n))
    matrix = sp.bsr_matrix((blocks, block_columns[order], indptr), shape=(n * k, n * k)).tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if previous is not None:
        matrix = _with_rows(previous.matrix, matrix, np.repeat(row < len(cells), k))
    return Assembly(matrix, stiffness, *terms), loss[:-1]


def mass_blocks(basis: CellBasis) -> Array:
    """Return the mass matrix (n, k, k) of each cell."""
    parts = [local_matrices(mass_form, part, part) for part in cell_chunks(basis)]
    return np.ascontiguousarray(np.concatenate(parts))


def block_diagonal(blocks: Array) -> Any:
    """Return the CSR matrix with ``blocks`` (n, k, k) on its diagonal."""
    index = np.arange(len(blocks) + 1)
    return sp.bsr_matrix((blocks, index[:-1], index)).tocsr()


def _face_terms(scheme: Scheme, faces: Faces, previous: FaceTerms | None) -> FaceTerms:
    if previous is not None:
        return FaceTerms(previous.penalty.copy(), previous.flux.copy(), previous.area.copy())
    (sides, j, m), k = faces.nodes.shape, scheme.basis.Nbfun
    dim = scheme.basis.mesh.dim()
    return FaceTerms(np.empty((m, j, j)), np.empty((m, sides, k)), np.empty((m, dim)))


def _add(total: Array, rows: Array, local: Array, blocks: Array) -> None:
    # A cell has one facet of each local number, so no row repeats within a pass.
    for number in range(local.max() + 1):
        which = np.flatnonzero(local == number)
        total[rows[which]] += blocks[which]


def _worst_loss(w: FaceWeights, side: int) -> Array:
    """Return the most that the flux terms outweigh this side's share of the penalty term."""
    basis = w.sides[side]
    flux = np.stack([np.einsum("imq,imq->mq", w.conormal[side], v.grad) for (v,) in basis.basis], 2)
    return flux.mT @ (flux * (basis.dx / (w.average[side] * w.s))[..., None])


def _penalty_matrices(w: FaceWeights, faces: Faces) -> Array:
    basis = w.sides[0]
    shapes = np.array([np.asarray(basis.basis[node][0])[0] for node in faces.nodes[0, :, 0]])
    return np.tensordot(w.s * basis.dx, shapes[:, None] * shapes, axes=(1, 2))


def _with_rows(matrix: Any, rows: Any, replaced: Array) -> Any:
    """Return ``matrix`` with the ``replaced`` (N,) rows taken from ``rows``."""
    old, new = np.diff(matrix.indptr), np.diff(rows.indptr)
    sizes = np.where(replaced, new, old)
    fresh, kept, taken = (
        np.repeat(*a) for a in ((replaced, sizes), (~replaced, old), (replaced, new))
    )
    data, indices = np.empty(len(fresh)), np.empty(len(fresh), matrix.indices.dtype)
    data[fresh], indices[fresh] = rows.data[taken], rows.indices[taken]
    data[~fresh], indices[~fresh] = matrix.data[kept], matrix.indices[kept]
    return sp.csr_matrix((data, indices, offsets(sizes)), shape=matrix.shape)
