"""The terms of the operator: what acts in the cells, and what ties their faces."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .coefficient import as_tensor
from .faces import FacePoints, FaceSet, Facets, Joins

DEFAULT_PENALTY = 10.0


class Coupling(NamedTuple):
    """A set of faces, and the law that ties their sides together or to the data outside.

    That law is continuity, imposed by SIP, except where a face has a finite conductance. There
    the flux is the conductance times the jump, and SIP's terms are not needed.
    """

    faces: FaceSet
    #: (m,) The conductance per area of Robin faces.
    transfer: Array | None = None
    #: (m,) The factor on each face's two-point transmissibility.
    multipliers: Array | None = None


class FaceWeights(NamedTuple):
    """The parameters of the face forms at q points on m faces with s sides."""

    #: (s, m, q) Each side's weight in the average flux; zero where SIP's terms are not needed.
    average: Array
    #: (m, q) The factor on the jump: the penalty s_e, or the conductance.
    s: Array


@dataclass(frozen=True, eq=False)
class Terms:
    """Everything that defines the operator on a fine space."""

    #: A on each cell: (n,), (dim, n) or (dim, dim, n).
    coefficient: Array
    #: (n,) c.
    reaction: Array
    #: The faces between cells, matched and overlapping.
    interior: Facets
    joins: Joins
    #: The Dirichlet faces. An interior facet is two of them, one for each side.
    held: Facets
    #: The Robin faces, and (m,) their alpha.
    robin: Facets
    transfer: Array
    #: The factor on the transmissibility of each facet and overlap, if there are any.
    multipliers: Array | None
    #: None stands for the default, raised on the cells that need it.
    penalty: float | None
    weighted: bool

    @property
    def dirichlet(self) -> Array:
        """The Dirichlet facets, ascending."""
        return np.unique(self.held.faces.facets).astype(np.int32)

    @property
    def couplings(self) -> list[Coupling]:
        """The four sets of faces: interior, joins, Dirichlet and Robin."""

        def multipliers(slots: Array) -> Array | None:
            return None if self.multipliers is None else self.multipliers[slots]

        return [
            Coupling(self.interior, multipliers=multipliers(self.interior.slots)),
            Coupling(self.joins, multipliers=multipliers(self.joins.slots)),
            Coupling(self.held, multipliers=multipliers(self.held.faces.facets[0])),
            Coupling(self.robin, transfer=self.transfer),
        ]

    def tensor(self, cells: Array, dim: int) -> Array:
        """Return A (m, dim, dim) on ``cells``."""
        return np.ascontiguousarray(as_tensor(self.coefficient[..., cells], dim).transpose(2, 0, 1))

    def weights(self, coupling: Coupling, index: Array, d: Array, thickness: Array) -> FaceWeights:
        """Return the weights on the faces ``index`` of a coupling.

        ``d`` (s, m, q) is n.A n on each side, and ``thickness`` (s, m) the cell's measure over
        the facet's.
        """
        if coupling.transfer is not None:
            s = np.broadcast_to(coupling.transfer[index, None], d.shape[1:])
            return FaceWeights(np.zeros(d.shape), s)
        scale = d if self.weighted else np.ones(d.shape)
        average = scale[::-1] / scale.sum(axis=0)
        harmonic_mean = len(d) * average[0] * scale[0]
        s = (self.penalty or DEFAULT_PENALTY) * harmonic_mean / thickness.min(axis=0)[:, None]
        if coupling.multipliers is not None:
            # Dividing the resistance between two centres by m adds (1 / m - 1) times as much.
            resists = coupling.multipliers[index] < 1
            between = (thickness[:, resists, None] / (2 * d[:, resists])).sum(axis=0)
            m = coupling.multipliers[index][resists, None]
            s[resists] = m / ((1 - m) * between)
            average[:, resists] = 0
        return FaceWeights(average, s)

    def on_points(self, coupling: Coupling, points: FacePoints) -> tuple[FaceWeights, Array]:
        """Return the weights at ``points``, and each side's weight times A n, (s, m, q, dim)."""
        dim = points.normals.shape[-1]
        conormals = np.array([points.normals @ self.tensor(cells, dim) for cells in points.cells])
        d = np.einsum("smqi,mqi->smq", conormals, points.normals)
        weights = self.weights(coupling, points.faces, d, points.thickness)
        return weights, conormals * weights.average[..., None]
