"""Everything that defines the discrete problem, and the weights it gives each face."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from skfem import CellBasis

from ..arrays import Array
from ..mesh.faces import Faces, Topology, make_faces
from ..mesh.names import select_facets
from .bases import BoundarySide, InteriorSide, cell_chunks
from .coefficient import as_tensor
from .forms import local_vectors, source_form


class FaceWeights(NamedTuple):
    """The bases of m faces, and the forms' parameters at their q quadrature points."""

    sides: list[BoundarySide]
    #: For each side (m, q), its weight in the average.
    average: list[Array]
    #: For each side (dim, m, q), its weight times A n.
    conormal: tuple[Array, ...]
    #: (m, q) The penalty s_e.
    s: Array


@dataclass(frozen=True)
class Scheme:
    """The SIP discretization of one coefficient on one mesh."""

    basis: CellBasis
    topology: Topology
    dirichlet: Faces
    #: (n, k) The integral of each shape function, and (n,) the cells' measures.
    integrals: Array
    volumes: Array
    coefficient: Array
    penalty: float
    weighted: bool

    def tensor(self, cells: Array, points: int) -> Array:
        """Return A (dim, dim, m, q) at ``points`` quadrature points in each of m ``cells``."""
        values = as_tensor(self.coefficient[..., cells], self.basis.mesh.dim())
        return np.repeat(values[..., None], points, axis=-1)

    def weights(self, faces: Faces) -> FaceWeights:
        """Return the bases and parameters of interior or of boundary ``faces``."""
        interior = len(faces.cells) == 2
        kind = InteriorSide if interior else BoundarySide
        sides = [kind(self.basis, faces, side) for side in range(len(faces.cells))]
        n, dx = np.asarray(sides[0].normals), sides[0].dx
        An = [np.einsum("ijmq,jmq->imq", self.tensor(c, dx.shape[1]), n) for c in faces.cells]
        d = [np.einsum("imq,imq->mq", a, n) if self.weighted else np.ones(dx.shape) for a in An]
        average = [other / sum(d) for other in reversed(d)]
        harmonic_mean = len(d) * average[0] * d[0]
        h = self.volumes[faces.cells].min(axis=0) / dx.sum(axis=1)
        conormal = tuple(weight * a for weight, a in zip(average, An, strict=True))
        return FaceWeights(sides, average, conormal, self.penalty * harmonic_mean / h[:, None])


def shape_integrals(basis: CellBasis) -> Array:
    """Return the integral (n, k) of each shape function."""
    return np.concatenate([local_vectors(source_form, part, f=1.0) for part in cell_chunks(basis)])


def boundary_faces(basis: CellBasis, facets: Array) -> Faces:
    """Return the faces of boundary ``facets``."""
    return make_faces(basis.mesh, facets[None], basis.mesh.f2t[:1, facets])


def dirichlet_faces(basis: CellBasis, topology: Topology, selection: Any) -> Faces:
    """Return the Dirichlet faces; ``None`` selects the whole boundary."""
    facets = topology.boundary
    if selection is not None:
        facets = select_facets(basis.mesh, selection, topology.boundary)
    if np.isin(facets, topology.interior.facets[:, topology.wraps >= 0]).any():
        raise ValueError(
            "`dirichlet` selects periodic facets. Choose another side, or drop that axis from "
            "`periodic`."
        )
    if (inside := np.setdiff1d(facets, topology.boundary)).size:
        raise ValueError(
            f"`dirichlet` selects {len(inside)} interior facets, first facet {inside[0]}. Select "
            "boundary facets only. In map coordinates, name them with `with_boundaries`: "
            "`with_defaults` tags interior facets there."
        )
    return boundary_faces(basis, facets)
