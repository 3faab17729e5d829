"""The operator on any mesh: one block for each cell and one for each face."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, chunks
from ..linalg.jit import kernel
from ..linalg.lanes import Lanes, load, on_all_cores, panels, scratch, store, zero
from ..mesh.cells import CHUNK
from .assembly import SAFE_RATIO, Assembly, FaceBlocks, add_rows
from .operator import Parts, SipOperator
from .space import FineSpace
from .terms import Terms


class BlockOperator(SipOperator):
    """K from the blocks of an ``assembly``."""

    def __init__(self, fine: FineSpace, terms: Terms, assembly: Assembly) -> None:
        super().__init__(fine, terms)
        self.assembly = assembly
        #: The blocks of each coupling, with the penalty raised where that was asked for.
        self.faces = assembly.faces
        if terms.penalty is None and assembly.loss_ratios.max() > SAFE_RATIO:
            self.raised = np.maximum(assembly.loss_ratios / SAFE_RATIO, 1)
            self.faces = [_raised(blocks, self.raised) for blocks in assembly.faces]
        #: (n, k, k) The form (c u, v) on each cell, or no blocks at all without a reaction.
        self.reaction = np.zeros((0, fine.k, fine.k))
        if terms.reaction.any():
            self.reaction = terms.reaction[:, None, None] * fine.mass_blocks

    @property
    def loss_ratios(self) -> Array:
        return self.assembly.loss_ratios / self.raised

    def multiply(self, u: Array, parts: Parts) -> Array:
        out = np.empty(u.shape)
        for lanes, (source, target) in panels(u, out):
            work = partial(self._multiply_cells, lanes, parts, source, target)
            on_all_cores(work, self.fine.n, 4 * self.assembly.stiffness.size * len(lanes))
        return out

    def _multiply_cells(
        self, lanes: Lanes, parts: Parts, u: Array, out: Array, lo: int, hi: int
    ) -> None:
        _cells(lanes, self.assembly.stiffness, self.reaction, parts.values, u, out, lo, hi)
        for blocks in self.faces if any(parts) else ():
            _faces(lanes, *blocks, *parts, u, out, lo, hi)

    @cached_property
    def _faces_of(self) -> list[Sparse]:
        """For each coupling, the sparse (cells, faces) relation."""
        relations = []
        for blocks in self.faces:
            sides, m = blocks.cells.shape
            places = blocks.cells.ravel(), np.tile(np.arange(m), sides)
            relations.append(sp.csr_matrix((np.ones(sides * m, bool), places), (self.fine.n, m)))
        return relations

    def blocks(self, cells: Array) -> tuple[Array, Array, Array]:
        position = np.full(self.fine.n, -1, np.int32)
        position[cells] = np.arange(len(cells))
        own = self.assembly.stiffness[cells]
        if len(self.reaction):
            own += self.reaction[cells]
        rows = [position[cells]]
        columns = [cells]
        found = [own]
        for blocks, faces_of in zip(self.faces, self._faces_of, strict=True):
            which = np.unique(faces_of[cells].indices)
            matrices = _face_matrices(blocks, which)
            for test, trial in np.ndindex(len(blocks.cells), len(blocks.cells)):
                row = position[blocks.cells[test, which]]
                block = matrices[row >= 0, test, :, trial]
                if test == trial:
                    add_rows(own, row[row >= 0], block)
                else:
                    rows.append(row[row >= 0])
                    columns.append(blocks.cells[trial, which[row >= 0]])
                    found.append(block)
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(found)

    def one_sided_diagonal(self) -> Array:
        diagonal = np.einsum("nii->ni", self.assembly.stiffness).copy()
        if len(self.reaction):
            diagonal += np.einsum("nii->ni", self.reaction)
        for blocks in self.faces:
            for part in chunks(len(blocks.plus), 8 * CHUNK):
                jumps = _jump_matrices(blocks, part)
                flux = blocks.flux[part].reshape(jumps.shape)
                added = np.einsum("mja,mja->ma", jumps, blocks.penalty[part] @ jumps - 2 * flux)
                add_rows(diagonal, blocks.cells[:, part].T.ravel(), added.reshape(-1, self.fine.k))
        return diagonal

    def face_fluxes(self, u: Array) -> list[Array]:
        padded = np.append(u, 0.0)
        values = u.reshape(self.fine.n, -1)
        changes = values - values[:, :1]
        fluxes = []
        for blocks in self.faces:
            jumps = padded[blocks.plus] - padded[blocks.minus]
            moments = np.einsum("mij,mj->mi", blocks.penalty, jumps)
            moments -= np.einsum("misk,smk->mi", blocks.flux, changes[blocks.cells])
            fluxes.append(np.einsum("mi,mi->m", moments, _unit_jump(blocks)))
        return fluxes

    @property
    def conductances(self) -> list[Array]:
        return [
            np.einsum("mi,mij,mj->m", _unit_jump(blocks), blocks.penalty, _unit_jump(blocks))
            for blocks in self.faces
        ]


def _raised(blocks: FaceBlocks, factors: Array) -> FaceBlocks:
    """Multiply the penalty of each SIP face by the larger of its cells' ``factors`` (n,)."""
    is_sip = blocks.flux.any(axis=(1, 2, 3))
    factor = np.where(is_sip, factors[blocks.cells].max(axis=0), 1.0)
    return blocks._replace(penalty=blocks.penalty * factor[:, None, None])


def _unit_jump(blocks: FaceBlocks) -> Array:
    """Return the differences (m, j) of the function that is one on side 0 and zero elsewhere."""
    return (blocks.minus != blocks.plus[:, :1]).astype(float)


def _jump_matrices(blocks: FaceBlocks, which: Array | slice) -> Array:
    """Return the map (m, j, s k) from the sides' unknowns to the differences."""
    _, j, sides, k = blocks.flux.shape
    plus = blocks.plus[which]
    minus = blocks.minus[which]
    jumps = np.zeros((len(plus), j, sides * k))
    face, function = np.ogrid[: len(plus), :j]
    jumps[face, function, plus % k] = 1
    if sides == 2:
        far = minus != plus[:, :1]
        jumps[face, function, minus % k + k * far] -= 1
    return jumps


def _face_matrices(blocks: FaceBlocks, which: Array) -> Array:
    """Return the matrices (m, s, k, s, k) of some faces."""
    _, _, sides, k = blocks.flux.shape
    jumps = _jump_matrices(blocks, which)
    half = jumps.mT @ (blocks.penalty[which] @ jumps / 2 - blocks.flux[which].reshape(jumps.shape))
    return (half + half.mT).reshape(-1, sides, k, sides, k)


@kernel
def _cells(
    lanes: Lanes,
    stiffness: Array,
    reaction: Array,
    on_values: float,
    u: Array,
    out: Array,
    lo: int,
    hi: int,
) -> None:
    """Set the rows of the cells ``lo`` to ``hi`` to their own terms."""
    k = stiffness.shape[1]
    change = scratch(lanes)
    for cell in range(lo, hi):
        first = cell * k
        for j in range(k):
            change[j] = load(u, first + j, lanes) - load(u, first, lanes)
        for i in range(k):
            total = zero(lanes)
            for j in range(1, k):
                total += stiffness[cell, i, j] * change[j]
            for j in range(k if len(reaction) else 0):
                total += on_values * reaction[cell, i, j] * load(u, first + j, lanes)
            store(out, first + i, lanes, total)


@kernel
def _faces(
    lanes: Lanes,
    cells: Array,
    plus: Array,
    minus: Array,
    penalty: Array,
    flux: Array,
    on_values: float,
    on_fluxes: float,
    u: Array,
    out: Array,
    lo: int,
    hi: int,
) -> None:
    """Add the faces' terms to the rows of the cells ``lo`` to ``hi``, and to no others."""
    count, j, sides, k = flux.shape
    jump = scratch(lanes)
    moment = scratch(lanes)
    for face in range(count):
        if not (lo <= cells[0, face] < hi or lo <= cells[sides - 1, face] < hi):
            continue
        for a in range(j):
            jump[a] = load(u, plus[face, a], lanes)
            if sides == 2:
                jump[a] -= load(u, minus[face, a], lanes)
        for a in range(j):
            total = zero(lanes)
            for b in range(j):
                total += penalty[face, a, b] * jump[b]
            moment[a] = on_values * total
        for side in range(sides):
            first = cells[side, face] * k
            for i in range(k):
                change = on_fluxes * (load(u, first + i, lanes) - load(u, first, lanes))
                total = zero(lanes)
                for a in range(j):
                    moment[a] -= flux[face, a, side, i] * change
                    total += flux[face, a, side, i] * jump[a]
                if lo <= cells[side, face] < hi:
                    store(out, first + i, lanes, load(out, first + i, lanes) - on_fluxes * total)
        for a in range(j):
            row = plus[face, a]
            if lo * k <= row < hi * k:
                store(out, row, lanes, load(out, row, lanes) + moment[a])
            row = minus[face, a]
            if lo * k <= row < hi * k:
                store(out, row, lanes, load(out, row, lanes) - moment[a])
