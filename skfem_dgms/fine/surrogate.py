"""A matrix L that is spectrally close to K, and on which algebraic multigrid works.

K has large positive couplings on flat cells, which classical multigrid cannot handle. L is the
SIP form without its flux terms, integrated at the vertices. It couples each unknown only along
its cell's edges, and across faces to the same vertex of the neighbours. On boxes it is an
M-matrix with 2 dim + 1 entries a row, and is equivalent to K whatever the contrast and the
cells' shape.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, chunks, offsets
from ..linalg.jit import kernel
from ..linalg.lanes import on_all_cores
from ..mesh.cells import CHUNK
from .assembly import FaceBlocks, gradient_form, gradients_by_shape
from .blocks import BlockOperator
from .boxes import OWN, SIGMA, BoxOperator
from .operator import SipOperator
from .terms import DEFAULT_PENALTY

#: A vertex whose Jacobian is below this share of the cell's mean is no point to integrate at.
_PINCHED = 0.1
#: Two vertex functions on an overlap are one if their squared distance is below this share.
_ALIKE = 1e-2
#: Couplings below this share of the diagonal are rounding.
_NEGLIGIBLE = 1e-14


def surrogate(operator: SipOperator, springs: Array) -> Sparse:
    """Return L for an operator, with ``springs`` (N,) added to its diagonal."""
    # The flux terms take about one unit of the penalty away.
    penalty = operator.terms.penalty or DEFAULT_PENALTY
    kept = max(1 - 1 / penalty, 0.5)
    if isinstance(operator, BoxOperator):
        return _on_boxes(operator, kept, springs)
    assert isinstance(operator, BlockOperator)
    return _on_blocks(operator, kept, springs)


class AxisEnergies(NamedTuple):
    """How the energy of n hexahedra is shared between their axes."""

    #: The vertex at each corner. Bit a of a corner's number is its end of axis a.
    vertices: tuple[int, ...]
    #: (n, 3) The conductance along each axis, and the penalty on the two faces across it.
    conductance: Array
    penalties: Array
    #: One if all axes are at right angles in the metric of A, and towards zero as two close up.
    squareness: float


def axis_energies(operator: SipOperator) -> AxisEnergies:
    """Return the energies of an operator on hexahedra."""
    if isinstance(operator, BoxOperator):
        penalties = operator.faces[..., 0, SIGMA] + operator.faces[..., 1, SIGMA]
        return AxisEnergies(operator.vertices, operator.conductance, penalties, 1.0)
    assert isinstance(operator, BlockOperator)
    slopes = operator.fine.mesh.elem.doflocs
    metric = slopes.T @ operator.assembly.stiffness @ slopes
    conductance = np.einsum("naa->na", metric)
    scales = np.sqrt(conductance)
    squareness = np.linalg.det(metric / scales[:, None] / scales[..., None]).min()
    vertices = tuple(np.argsort(slopes @ [1, 2, 4]).tolist())
    penalties = 2 * (operator.terms.penalty or DEFAULT_PENALTY) * conductance
    return AxisEnergies(vertices, conductance, penalties, float(squareness))


def _on_boxes(operator: BoxOperator, kept: float, springs: Array) -> Sparse:
    dim, k = operator.upper.shape
    neighbours = operator.neighbours
    linked = (neighbours >= 0) & (neighbours != np.arange(len(neighbours))[:, None, None])
    bounds = offsets(k * (1 + dim) + k // 2 * linked.reshape(len(linked), -1).sum(axis=1))
    indptr = np.full(operator.fine.N + 1, bounds[-1], np.int32)
    rows = (indptr, np.empty(bounds[-1], np.int32), np.empty(bounds[-1]))
    cells = (operator.conductance, operator.capacity, neighbours, operator.faces)
    work = partial(_box_rows, np.array(operator.vertices), *cells, kept, springs, bounds, *rows)
    on_all_cores(work, len(neighbours), bounds[-1])
    return sp.csr_matrix(rows[::-1], (operator.fine.N,) * 2)


@kernel
def _box_rows(
    vertices: Array,
    conductance: Array,
    capacity: Array,
    neighbours: Array,
    faces: Array,
    kept: float,
    springs: Array,
    bounds: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    lo: int,
    hi: int,
) -> None:
    k = len(vertices)
    # Each vertex stands for this share of a face, and for half as much of the cell.
    share = 2 / k
    for cell in range(lo, hi):
        place = bounds[cell]
        for vertex in range(k):
            corner = 0
            while vertices[corner] != vertex:
                corner += 1
            row = k * cell + vertex
            indptr[row] = place
            diagonal = springs[row] + capacity[cell] / k
            for axis in range(conductance.shape[1]):
                end = corner >> axis & 1
                opposite = vertices[corner ^ 1 << axis]
                along = share * conductance[cell, axis]
                across = share * faces[cell, axis, end, SIGMA]
                across *= kept if faces[cell, axis, end, OWN] > 0 else 1.0
                diagonal += along + across
                beyond = neighbours[cell, axis, end]
                if beyond == cell:  # a periodic axis that is one cell long
                    along += across
                elif beyond >= 0:
                    indices[place] = k * beyond + opposite
                    data[place] = -across
                    place += 1
                indices[place] = k * cell + opposite
                data[place] = -along
                place += 1
            indices[place] = row
            data[place] = diagonal
            place += 1


def _on_blocks(operator: BlockOperator, kept: float, springs: Array) -> Sparse:
    fine = operator.fine
    ground = springs + (operator.terms.reaction[:, None] * fine.integrals).ravel()
    blocks = np.concatenate([_at_vertices(operator, part) for part in chunks(fine.n, CHUNK)])
    scales = np.sqrt(np.einsum("nii->ni", blocks))
    matters = abs(blocks) > _NEGLIGIBLE * scales[:, None] * scales[..., None]
    cells, i, j = np.nonzero(np.triu(matters, 1))
    edges = _links(fine.k * cells + i, fine.k * cells + j, -blocks[cells, i, j], fine.N)

    interior, joins, held, robin = operator.faces
    lumped = [
        faces.penalty.sum(axis=2) * np.where(faces.flux.any(axis=(1, 2, 3)), kept, 1.0)[:, None]
        for faces in (interior, held, robin)
    ]
    jumps = _links(interior.plus, interior.minus, lumped[0], fine.N)
    for faces, weights in zip((held, robin), lumped[1:], strict=True):
        ground += np.bincount(faces.plus.ravel(), weights.ravel(), fine.N)
    links = edges + jumps + _across_overlaps(joins, kept, fine.N)
    matrix = sp.diags(links @ np.ones(fine.N) + ground, format="csr") - links
    matrix.sort_indices()
    return matrix


def _across_overlaps(joins: FaceBlocks, kept: float, size: int) -> Sparse:
    """Return the links of the overlaps' penalty.

    Where the two sides' vertices match, as across a pinch-out, it is lumped as on a facet.
    Elsewhere that would punish smooth functions, so it is taken as it is.
    """
    near, far = np.split(np.arange(joins.plus.shape[1]), 2)
    unknowns = np.hstack([joins.plus[:, near], joins.minus[:, far]])
    signs = np.repeat([1.0, -1.0], len(near))
    weights = -signs[:, None] * signs * joins.penalty
    # The penalty holds the products of both sides' vertex functions, and so their distances.
    squares = np.einsum("mii->mi", joins.penalty)
    products = joins.penalty[:, near[:, None], far]
    distances = squares[:, near, None] + squares[:, None, far] - 2 * products
    alike = distances < _ALIKE * squares[:, near, None]
    matched = (alike.sum(axis=1) == 1).all(axis=1) & (alike.sum(axis=2) == 1).all(axis=1)
    weights[matched] = 0
    weights[np.ix_(matched, near, far)] = (alike * products.sum(axis=2, keepdims=True))[matched]
    i, j = np.triu_indices(len(signs), 1)
    return _links(unknowns[:, i], unknowns[:, j], kept * weights[:, i, j], size)


def _at_vertices(operator: BlockOperator, part: slice) -> Array:
    """Return the cells' stiffness by the vertex rule."""
    fine = operator.fine
    if fine.k == fine.mesh.dim() + 1:
        return operator.assembly.stiffness[part]
    cells = np.arange(part.start, part.stop)
    gradients, det = gradients_by_shape(fine, cells, fine.mesh.elem.doflocs.T)
    blocks = gradient_form(operator.terms, cells, gradients, det / fine.k)
    pinched = det.min(axis=1) <= _PINCHED * fine.volumes[part]
    if pinched.any():
        blocks[pinched] = _along_edges(operator, cells[pinched])
    return blocks


def _along_edges(operator: BlockOperator, cells: Array) -> Array:
    """Return blocks (m, k, k) that give each edge its share of the conductance along its axis."""
    fine = operator.fine
    corners = fine.mesh.elem.doflocs
    # The gradients of the reference coordinates, (m, q, dim, axes).
    slopes = gradients_by_shape(fine, cells, fine.quadrature[0])[0] @ corners
    fluxes = operator.terms.tensor(cells, fine.mesh.dim())[:, None] @ slopes
    shares = np.einsum("mqia,mqia,mq,kq->mka", slopes, fluxes, fine.dx(cells), fine.values)
    apart = abs(corners[:, None] - corners)
    is_edge = apart * (apart.sum(axis=2, keepdims=True) == 1)
    halves = np.einsum("mia,ija->mij", shares, is_edge)
    links = halves + halves.mT
    return links.sum(axis=2, keepdims=True) * np.eye(fine.k) - links


def _links(first: Array, second: Array, weights: Array, size: int) -> Sparse:
    half = sp.csr_matrix((weights.ravel(), (first.ravel(), second.ravel())), (size, size))
    return half + half.T
