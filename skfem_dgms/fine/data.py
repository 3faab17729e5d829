"""Sources and boundary data, integrated against the shape functions."""

import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, PointFunction, chunks, evaluated, real_array
from ..mesh.cells import CHUNK, shape_functions
from ..mesh.faces import boundary_faces
from ..mesh.names import named, named_facets
from .assembly import add_rows, gradients_by_shape
from .faces import FacePoints, Facets
from .operator import SipOperator
from .space import FineSpace
from .terms import Coupling

logger = logging.getLogger(__name__)

#: A number or a callable; either by name; and for a source also a value for each cell.
Data: TypeAlias = ArrayLike | PointFunction | Mapping[str, ArrayLike | PointFunction]


class BoundaryData(NamedTuple):
    """u on the Dirichlet faces, the inflow on the Neumann faces, and r on the Robin faces."""

    dirichlet: Data = 0
    neumann: Data = 0
    robin: Data = 0


class FaceLoads(NamedTuple):
    """What boundary data put on the cells of m faces."""

    #: (m,) The faces' slots and cells.
    slots: Array
    cells: Array
    #: (m, k)
    vectors: Array


def load_vector(operator: SipOperator, source: Data, data: BoundaryData) -> Array:
    """Return the load F, (N,)."""
    load = source_vectors(operator.fine, source)
    for _, cells, vectors in face_loads(operator, data):
        add_rows(load, cells, vectors)
    return load.ravel()


def source_vectors(fine: FineSpace, source: Data) -> Array:
    """Return (f, v) on each cell, (n, k)."""
    if not isinstance(source, Mapping):
        return _on_cells(fine, source, np.arange(fine.n), "The source")
    vectors = np.zeros((fine.n, fine.k))
    taken = np.zeros(fine.n, bool)
    for name, value in source.items():
        cells = np.unique(named(fine.mesh.subdomains, name, "subdomain"))
        if taken[cells].any():
            raise ValueError(f"{name!r} overlaps another subdomain with a source. Give only one.")
        vectors[cells] = _on_cells(fine, value, cells, f"The source in {name!r}")
        taken[cells] = True
    return vectors


def face_loads(operator: SipOperator, data: BoundaryData) -> Iterator[FaceLoads]:
    """Yield the loads of the boundary data, a chunk of faces at a time."""
    fine = operator.fine
    terms = operator.terms
    *_, on_held, on_robin = terms.couplings
    free = np.setdiff1d(fine.topology.boundary, np.append(terms.held.slots, terms.robin.slots))
    neumann = Facets(boundary_faces(fine.mesh, free), free)
    for kind, given, facets, coupling in (
        ("Dirichlet", data.dirichlet, terms.held, on_held),
        ("Robin", data.robin, terms.robin, on_robin),
        # An inflow q is loaded like Robin data r with alpha = 1.
        ("Neumann", data.neumann, neumann, Coupling(neumann, transfer=np.ones(len(free)))),
    ):
        for which, value in _parts(fine, given, facets.faces.facets[0], kind):
            for points in facets.points(fine, which):
                x = _coordinates(fine, points.cells[0], points.reference)
                g = _at_points(value, x, points.cells[0], f"The {kind} data")
                vectors = _tested(operator, coupling, facets, points, g)
                yield FaceLoads(facets.slots[points.faces], points.cells[0], vectors)


def gradient_loads(operator: SipOperator) -> Array:
    """Return -a(x_i, v) for each coordinate x_i, (N, dim), as if x_i had no periodic jump."""
    fine = operator.fine
    terms = operator.terms
    dim = fine.mesh.dim()
    loads = np.empty((fine.n, fine.k, dim))
    for part in chunks(fine.n, CHUNK):
        cells = np.arange(part.start, part.stop)
        gradients = gradients_by_shape(fine, cells, fine.quadrature[0])[0]
        loads[part] = -np.einsum("mqik,mq->mki", gradients, fine.dx(part)) @ terms.tensor(
            cells, dim
        )
    loads = loads.reshape(fine.N, dim)
    for coupling in terms.couplings[:2]:
        plus, minus = coupling.faces.differences(fine)
        for points in coupling.faces.points(fine, np.arange(len(plus))):
            flux = terms.on_points(coupling, points)[1].sum(axis=0)
            moments = np.einsum("mqj,mq,mqi->mji", points.jumps, points.dx, flux).reshape(-1, dim)
            add_rows(loads, plus[points.faces].ravel(), moments)
            add_rows(loads, minus[points.faces].ravel(), -moments)
    return loads


def _tested(
    operator: SipOperator, coupling: Coupling, facets: Facets, points: FacePoints, g: Array
) -> Array:
    """Return (g, s v - n.A grad v) for each piece's shape functions, (m, k)."""
    (average, s), conormals = operator.terms.on_points(coupling, points)
    s = np.where(average[0] > 0, s * operator.raised[points.cells[0], None], s)
    g = g * points.dx
    vectors = -np.einsum("mqi,mqik->mk", conormals[0] * g[..., None], points.gradients[0])
    nodes = facets.faces.nodes[0][:, points.faces].T
    vectors[np.arange(len(nodes))[:, None], nodes] += np.einsum("mq,mqj->mj", s * g, points.jumps)
    return vectors


def _on_cells(fine: FineSpace, source: ArrayLike | PointFunction, cells: Array, what: str) -> Array:
    if callable(source):
        vectors = np.empty((len(cells), fine.k))
        for part in chunks(len(cells), CHUNK):
            x = _coordinates(fine, cells[part], fine.quadrature[0])
            f = _at_points(source, x, cells[part], what)
            vectors[part] = (f * fine.dx(cells[part])) @ fine.values.T
        return vectors
    values = real_array(source, what)
    if values.shape not in ((), (fine.n,)):
        raise ValueError(
            f"{what} has shape {values.shape}. Give a number, a callable or one value for "
            f"each cell, ({fine.n},). For a DG vector f the load is `problem.mass @ f`."
        )
    values = np.broadcast_to(values, fine.n)[cells]
    if not np.isfinite(values).all():
        raise ValueError(f"{what} is not finite in cell {cells[np.isfinite(values).argmin()]}.")
    return fine.integrals[cells] * values[:, None]


def _parts(
    fine: FineSpace, data: Data, facets: Array, kind: str
) -> Iterator[tuple[Array, ArrayLike | PointFunction]]:
    """Yield positions in ``facets``, with the data that are given there."""
    remedy = "Check `dirichlet=` and `robin=` of the problem; the rest of the boundary is Neumann."
    if isinstance(data, Mapping):
        topology = fine.topology
        covered = np.setdiff1d(topology.overlaps.facets, topology.boundary)
        taken = np.zeros(len(facets), bool)
        for name, value in data.items():
            own = named_facets(fine.mesh, name)
            chosen = np.isin(facets, own)
            if not chosen.any() or not np.isin(own, np.append(facets, covered)).all():
                raise ValueError(f"{name!r} is not within the {kind} boundary. {remedy}")
            if taken[chosen].any():
                raise ValueError(f"{name!r} overlaps another boundary with data. Give only one.")
            taken |= chosen
            yield np.flatnonzero(chosen), value
    elif callable(data) or real_array(data, f"The {kind} data").any():
        if not len(facets):
            if not callable(data):
                raise ValueError(f"There is no {kind} boundary for the {kind} data. {remedy}")
            logger.warning("There is no %s boundary, so its data are not used.", kind)
        yield np.arange(len(facets)), data


def _coordinates(fine: FineSpace, cells: Array, X: Array) -> Array:
    """Return the points (dim, m, q) of ``cells`` at reference points (dim, q) or (dim, m, q).

    They are measured from a vertex of the face that they lie on, so that on a side where a
    coordinate is constant it has exactly that value.
    """
    mesh = fine.mesh
    shapes = shape_functions(mesh.elem(), X)[0]
    vertices = mesh.p.take(mesh.t[:, cells].T, axis=1)
    if X.ndim == 2:
        return vertices @ shapes
    nearest = shapes[:, :, 0].argmax(axis=0)
    origin = vertices[:, np.arange(len(cells)), nearest, None]
    return origin + np.einsum("imk,kmq->imq", vertices - origin, shapes)


def _at_points(data: ArrayLike | PointFunction, x: Array, cells: Array, what: str) -> Array:
    """Return a number's or a callable's values (m, q) at the points x (dim, m, q) of ``cells``."""
    count = x[0].size
    if callable(data):
        values = real_array(evaluated(data, x.reshape(-1, count), what), what)
        if values.shape not in ((), (count,), (1, count)):
            raise ValueError(f"{what} must give one value for each point, not {values.shape}.")
    elif (values := real_array(data, what)).ndim:
        raise ValueError(
            f"{what} has shape {values.shape}. Give a number, a callable or a dict by name."
        )
    values = np.broadcast_to(values.ravel(), count).reshape(x.shape[1:])
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise ValueError(f"{what} is not finite in cell {cells[finite.argmin()]}.")
    return values
