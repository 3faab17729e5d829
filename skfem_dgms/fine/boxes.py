"""The operator on boxes with a diagonal coefficient: three numbers a face, and no integration.

There K is, for each axis, a 1D SIP operator along that axis times the mass matrix of the other
axes. With u0 and u1 at the two ends of a cell's edge, the 1D operator has the cell's
*conductance* c = A area / length on u1 - u0, and on each face

    sigma [u] [v] - {flux u} [v] - {flux v} [u],

where sigma = s_e area, and each side adds its weight times c (u1 - u0) to the average flux.
"""

from functools import partial, reduce

import numpy as np

from ..arrays import Array
from ..linalg.jit import kernel
from ..linalg.lanes import Lanes, load, on_all_cores, panels, scratch, store, zero
from ..mesh.shapes import Boxes
from .faces import Facets
from .operator import Parts, SipOperator
from .space import FineSpace
from .terms import Terms

#: A face's three numbers: sigma, and the weighted conductance of this cell and of the other.
SIGMA, OWN, OTHER = range(3)
_MASS = np.array([[2.0, 1.0], [1.0, 2.0]]) / 6
_SLOPE = np.array([-1.0, 1.0])
_END = np.eye(2)


class BoxOperator(SipOperator):
    """K on ``boxes``, for terms with a scalar or diagonal coefficient and no overlaps."""

    def __init__(self, fine: FineSpace, terms: Terms, boxes: Boxes) -> None:
        super().__init__(fine, terms)
        dim, n = boxes.sizes.shape
        self.upper = boxes.upper
        #: The vertex at each corner. Bit a of a corner's number is its end of axis a.
        self.vertices = tuple(np.argsort(2 ** np.arange(dim) @ boxes.upper).tolist())
        coefficient = np.ascontiguousarray(np.broadcast_to(terms.coefficient, (dim, n)).T)
        lengths = np.ascontiguousarray(boxes.sizes.T)
        #: (n, dim) Each cell's conductance along each axis, and (n,) its reaction times volume.
        self.conductance = coefficient * fine.volumes[:, None] / lengths**2
        self.capacity = terms.reaction * fine.volumes
        #: (n, dim, 2) The cell beyond the lower and the upper face of each axis, or -1.
        self.neighbours = np.full((n, dim, 2), -1, np.int32)
        #: (n, dim, 2, 3) The three numbers of those faces.
        self.faces = np.zeros((n, dim, 2, 3))
        numbers = self.faces.reshape(-1, 3)
        for coupling, places in zip(terms.couplings, self._places(), strict=True):
            if not places.size:
                continue
            edges = places // 2
            thickness = lengths.take(edges)
            d = coefficient.take(edges)[..., None]
            average, s = terms.weights(coupling, np.arange(places.shape[1]), d, thickness)
            sigma = s[:, 0] * fine.volumes.take(coupling.faces.cells[0]) / thickness[0]
            weighted = average[..., 0] * self.conductance.take(edges)
            for side, own in enumerate(places):
                numbers[own, SIGMA] = sigma
                numbers[own, OWN] = weighted[side]
                if len(places) == 2:
                    numbers[own, OTHER] = weighted[1 - side]
                    self.neighbours.reshape(-1)[own] = coupling.faces.cells[1 - side]

    def _places(self) -> list[Array]:
        """Return, for each coupling, the flat index (s, m) of each face in `neighbours`."""
        facets = self.fine.mesh.refdom.facets
        ends = np.array([self.upper[:, nodes].mean(axis=1) for nodes in facets])
        axes = np.argmax(ends != 0.5, axis=1)
        place = 2 * axes + ends[np.arange(len(ends)), axes].astype(int)
        return [
            len(facets) * faces.cells.astype(np.int64) + place.take(faces.faces.local)
            if isinstance(faces, Facets)
            else np.zeros((2, 0), int)
            for faces, *_ in self.terms.couplings
        ]

    def multiply(self, u: Array, parts: Parts) -> Array:
        out = np.empty(u.shape)
        axes = tuple(range(len(self.upper)))
        cells = (self.conductance, self.capacity, self.neighbours, self.faces)
        for lanes, views in panels(u, out):
            work = partial(_multiply, lanes, axes, self.vertices, *cells, *parts, *views)
            on_all_cores(work, self.fine.n, 8 * self.fine.N * len(lanes))
        return out

    def _along(self, axis: int, line: Array) -> Array:
        """Return the block (k, k) of the 1D block ``line`` along an axis."""
        ends = self.upper.astype(int)
        factors = [(line if a == axis else _MASS)[np.ix_(end, end)] for a, end in enumerate(ends)]
        return reduce(np.multiply, factors)

    def _diagonal_terms(self, cells: Array | slice) -> list[tuple[Array, Array]]:
        """Return the diagonal blocks of ``cells`` as pairs of factors (m,) and a block (k, k)."""
        terms = [(self.capacity[cells], self._along(0, _MASS))]
        faces = self.faces[cells]
        for axis in range(len(self.upper)):
            terms.append(
                (self.conductance[cells, axis], self._along(axis, np.outer(_SLOPE, _SLOPE)))
            )
            for end, outward in enumerate(_SLOPE):
                jump = _END[end]
                flux = outward * np.outer(jump, _SLOPE)
                terms.append((faces[:, axis, end, SIGMA], self._along(axis, np.outer(jump, jump))))
                terms.append((faces[:, axis, end, OWN], self._along(axis, -flux - flux.T)))
        return terms

    def blocks(self, cells: Array) -> tuple[Array, Array, Array]:
        factors, tables = zip(*self._diagonal_terms(cells), strict=True)
        own = np.tensordot(np.transpose(factors), np.array(tables), 1)
        rows = [np.arange(len(cells))]
        columns = [cells]
        blocks = [(own + own.mT) / 2]
        for axis, end in np.ndindex(len(self.upper), 2):
            here = _END[end]
            there = _END[1 - end]
            flux = _SLOPE[end] * _SLOPE
            joined = np.flatnonzero(self.neighbours[cells, axis, end] >= 0)
            sigma, mine, other = self.faces[cells[joined], axis, end].T[..., None, None]
            # The two fluxes are summed first, so that a block and its mirror round alike.
            lines = mine * np.outer(flux, there) - other * np.outer(here, flux)
            lines -= sigma * np.outer(here, there)
            ends = self.upper[axis].astype(int)
            rows.append(joined)
            columns.append(self.neighbours[cells[joined], axis, end])
            blocks.append(lines[:, ends[:, None], ends] * self._along(axis, np.ones((2, 2))))
        return np.concatenate(rows), np.concatenate(columns), np.concatenate(blocks)

    def one_sided_diagonal(self) -> Array:
        factors, tables = zip(*self._diagonal_terms(slice(None)), strict=True)
        return np.array(factors).T @ np.diagonal(tables, axis1=1, axis2=2)

    def face_fluxes(self, u: Array) -> list[Array]:
        values = u.reshape(self.fine.n, -1)
        # Means over faces are measured from each cell's first value, to keep their digits.
        level = values[:, 0]
        share = np.stack([~self.upper, self.upper], axis=1) / (self.fine.k / 2)
        means = np.tensordot(values - level[:, None], share, axes=(1, 2))
        slopes = (means[..., 1] - means[..., 0]).ravel()
        fluxes = []
        for coupling, places in zip(self.terms.couplings, self._places(), strict=True):
            numbers = self.faces.reshape(-1, 3)[places[0]]
            cells = coupling.faces.cells
            jump = level[cells[0]]
            average = numbers[:, OWN] * slopes[places[0] // 2]
            if len(cells) == 2:
                jump = (jump - level[cells[1]]) - means.take(places[1])
                average += numbers[:, OTHER] * slopes[places[1] // 2]
            jump = jump + means.take(places[0])
            fluxes.append(numbers[:, SIGMA] * jump - _SLOPE[places[0] % 2] * average)
        return fluxes

    @property
    def conductances(self) -> list[Array]:
        return [self.faces[..., SIGMA].ravel()[places[0]] for places in self._places()]

    @property
    def loss_ratios(self) -> Array:
        # A face takes at most its weight times c^2 / sigma from the c that a slope has.
        own = self.faces[..., OWN]
        ratios = np.divide(own, self.faces[..., SIGMA], out=np.zeros(own.shape), where=own > 0)
        return reduce(np.maximum, (ratios[..., 0] + ratios[..., 1]).T)


@kernel
def _multiply(
    lanes: Lanes,
    axes: tuple[int, ...],
    vertices: tuple[int, ...],
    conductance: Array,
    capacity: Array,
    neighbours: Array,
    faces: Array,
    on_values: float,
    on_fluxes: float,
    u: Array,
    out: Array,
    lo: int,
    hi: int,
) -> None:
    k = len(vertices)
    share = (1.0, 1 / 6, 1 / 36)[len(axes) - 1]  # of the mass matrices across an axis
    total = scratch(lanes)
    lines = scratch(lanes)
    for cell in range(np.uint64(lo), np.uint64(hi)):
        first = np.int64(cell) * k
        for corner in range(k):
            total[corner] = zero(lanes)
        for axis in range(len(axes)):
            # A missing neighbour is read as this cell, and weighted by zero.
            below = neighbours[cell, axis, 0]
            above = neighbours[cell, axis, 1]
            has_below = 1.0 if below >= 0 else 0.0
            has_above = 1.0 if above >= 0 else 0.0
            below = below * k if below >= 0 else first
            above = above * k if above >= 0 else first
            sigma0 = on_values * faces[cell, axis, 0, SIGMA]
            sigma1 = on_values * faces[cell, axis, 1, SIGMA]
            own0 = on_fluxes * faces[cell, axis, 0, OWN]
            own1 = on_fluxes * faces[cell, axis, 1, OWN]
            other0 = on_fluxes * faces[cell, axis, 0, OTHER]
            other1 = on_fluxes * faces[cell, axis, 1, OTHER]
            stored = on_values * capacity[cell] / 6 if axis == 0 else 0.0
            step = 1 << axis
            for edge in range(k // 2):
                corner = edge + (edge & -step)  # the edge's number, with a zero bit put in
                start = vertices[corner]
                stop = vertices[corner + step]
                u0 = load(u, first + start, lanes)
                u1 = load(u, first + stop, lanes)
                before = load(u, below + stop, lanes)
                after = load(u, above + start, lanes)
                slope = u1 - u0
                jump0 = u0 - has_below * before
                jump1 = u1 - has_above * after
                flux0 = own0 * slope + other0 * (before - load(u, below + start, lanes))
                flux1 = own1 * slope + other1 * (load(u, above + stop, lanes) - after)
                inner = conductance[cell, axis] * slope + own0 * jump0 - own1 * jump1
                lines[corner] = sigma0 * jump0 + flux0 - inner + stored * (u0 + u0 + u1)
                lines[corner + step] = sigma1 * jump1 - flux1 + inner + stored * (u0 + u1 + u1)
            for turn in range(1, len(axes)):
                step = 1 << (axis + turn) % len(axes)
                for edge in range(k // 2):
                    corner = edge + (edge & -step)
                    both = lines[corner] + lines[corner + step]
                    lines[corner] += both
                    lines[corner + step] += both
            for corner in range(k):
                total[corner] += lines[corner]
        for corner in range(k):
            store(out, first + vertices[corner], lanes, share * total[corner])
