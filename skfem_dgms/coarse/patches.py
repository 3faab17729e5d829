"""The patch of each coarse cell."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from skfem import Mesh

from ..arrays import Array, Sparse, real_array
from ..runtime import memory
from .agglomeration import boxes
from .partition import Partition

#: From this many cells in all patches together, listing them is itself a matter of memory.
_MANY_MEMBERS = 2**22
#: Keeps rounding from adding a layer where the paper's rule gives a whole number.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Patch:
    """The cells on which one coarse cell's correctors live.

    Attributes
    ----------
    cells : array
        The coarse cells, ascending.
    elements : array
        The fine cells, ascending. Cell i of `mesh` is fine cell ``elements[i]``.

    Examples
    --------
    >>> from skfem import MeshQuad
    >>> from skfem_dgms import DiffusionProblem, MultiscaleSpace, refine
    >>> coarse = MeshQuad().refined(2)
    >>> patch = MultiscaleSpace.corrected(DiffusionProblem(refine(coarse, 1)), coarse, 2).patch(0)
    >>> len(patch.cells), patch.mesh.nelements
    (4, 16)
    """

    cells: Array
    elements: Array
    _fine: Mesh = field(repr=False)

    @cached_property
    def mesh(self) -> Mesh:
        """The scikit-fem submesh, with the names of the fine mesh."""
        return self._fine.restrict(self.elements)


def paper_layers(partition: Partition) -> Array:
    """Return ceil(2 log2(1 / H)) for each cell, H being its diameter over the domain's."""
    domain = np.linalg.norm(partition.topology.upper - partition.topology.lower)
    lower, upper = boxes(partition.mesh, partition.labels)
    H = np.linalg.norm(upper - lower, axis=0) / domain
    return np.maximum(np.ceil(2 * np.log2(1 / H) - _ROUNDING), 1)


def checked_layers(given: ArrayLike, count: int) -> Array:
    """Return the layers (count,) of each patch, as floats so that they can be infinite."""
    layers = real_array(given, "`layers`")
    if layers.shape not in ((), (count,)):
        raise ValueError(
            f"`layers` has shape {layers.shape}; give one number, or one for each of the "
            f"{count} coarse cells."
        )
    if (bad := ~((layers >= 1) & (layers == np.round(layers)))).any():
        raise ValueError(
            f"`layers` must be whole numbers from 1, or math.inf, not {layers[bad].flat[0]:g}."
        )
    return np.broadcast_to(layers, count).copy()


def touching(partition: Partition) -> Sparse:
    """Return the (cells, cells) graph of coarse cells that share a vertex or part of a face."""
    vertices = partition.topology.vertices[partition.mesh.t]
    cells = np.broadcast_to(partition.labels, vertices.shape)
    holds = sp.csr_matrix((np.ones(vertices.size, bool), (cells.ravel(), vertices.ravel())))
    return holds @ holds.T + partition.neighbours


def patch_members(partition: Partition, layers: Array) -> Sparse:
    """Return the (patches, cells) matrix of the cells in each patch.

    All patches grow together, a layer at a time, from the rim that the last layer added.
    """
    count = partition.count

    def require(entries: float) -> None:
        if entries > _MANY_MEMBERS:
            nbytes = entries * 8 * partition.r * partition.fine.N / count
            memory.require(nbytes, "The correctors' patches", "Use fewer layers or coarse cells.")

    whole = np.isinf(layers)
    require(float(whole.sum()) * count)
    step = touching(partition)
    members = rim = sp.identity(count, bool, "csr")
    depth = 1
    while (growing := (layers > depth) & ~whole).any() and rim.nnz:
        rim = (sp.diags(growing, dtype=bool) @ rim @ step) > members
        members = members + rim
        depth += 1
        require(members.nnz)
    everything = sp.csr_matrix(whole[:, None]) @ sp.csr_matrix(np.ones(count, bool))
    members = (members + everything).tocsr()
    members.sort_indices()
    return members


def checked_cell(partition: Partition, cell: object) -> int:
    """Return ``cell`` if it is the number of a coarse cell."""
    if not isinstance(cell, int | np.integer):
        raise TypeError(f"Give a coarse cell's number, not {cell!r}.")
    if not 0 <= cell < partition.count:
        raise ValueError(f"There is no coarse cell {cell}; they run to {partition.count - 1}.")
    return int(cell)


def patch_of(partition: Partition, cells: Array) -> Patch:
    """Return the patch that consists of the coarse ``cells``."""
    elements = np.flatnonzero(np.isin(partition.labels, cells))
    return Patch(cells.astype(np.int64), elements, partition.mesh)
