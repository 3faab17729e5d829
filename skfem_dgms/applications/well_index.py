"""The resistance between a well's bore and the fine solution in each cell that it is open to.

Fine functions cannot follow the logarithm near a bore, so they miss the last part of the pressure
drop. For a rate q over a length l that part is q L / (2 pi k l), where L = ln(r_0 / r) and r_0 is
the radius at which the true pressure equals the computed one. r_0 depends on the cells' shape, the
tensor and the bore's place among them, so we measure it: we solve the same discretization on a few
rings of the mesh's own cells, filled with the open cell's rock, for a flow that is known exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from skfem import Mesh, MeshHex, MeshQuad

from ..arrays import Array
from ..fine.completion import Completion, Well
from ..mesh.bore import Bore, CellBoxes, submesh, wall_loads
from ..mesh.cells import corners, jacobians
from ..mesh.topology import Topology
from ..problem import DiffusionProblem
from ..solvers.system import FineSystem
from .radial_flow import RadialFlow, conductances
from .well_limits import report_surroundings

#: The neighbourhood reaches this many diameters of the open cell from the bore's wall, and this
#: share of its length beyond its ends. The error that is cut off falls with the distance squared.
_REACH_ACROSS = 1.4
_REACH_ALONG = 0.6
#: Flux through the neighbourhood's boundary is resolved down to this share of the open cell.
_FINEST = 1 / 64
#: Tensors that agree within this ratio in every direction, but for a factor, share one solve.
_SAME_SHAPE = 1.1
#: The least L. A bore that the mesh resolves has none, but its rates must stay determined.
_LEAST_LOGARITHM = 0.01
#: Peaceman's r_0 for two-point volumes, as a share of the cell's diagonal.
_PEACEMAN = 0.14
#: Lattices are shared among cells whose shapes agree to this step. Beyond the two limits, on the
#: ratio of the sides and on the cosine of their angle, r_0 hardly changes.
_SHAPE_STEP = 0.02
_FLATTEST = 1 / 32
_MOST_SKEWED = 0.95


@dataclass(frozen=True)
class OpenCells:
    """The m cells that a well is open to."""

    cells: Array
    #: (m, k) The load of a unit rate in each. It also reads the pressure there.
    loads: Array
    #: (m,) The pressure in the bore less that reading, for a unit rate.
    resistances: Array
    #: (m,) 2 pi k l. The rock near the cell resists about as one over this.
    conductances: Array


class _Penalty(NamedTuple):
    """The arguments of the problem that the local problems share."""

    size: float | None
    weighted: bool = True


def whole_cells(system: FineSystem, cells: Array) -> list[OpenCells]:
    """Return the open cell of each well without a radius, which is one of ``cells`` as a whole."""
    fine = system.fine
    dim = fine.mesh.dim()
    volumes = fine.volumes[cells]
    loads = fine.integrals[cells] / volumes[:, None]
    rock = np.linalg.det(system.terms.tensor(cells, dim)) ** (1 / dim)
    conductance = 2 * np.pi * rock * volumes ** (1 - 2 / dim)
    return [
        OpenCells(cells[[i]], loads[[i]], np.zeros(1), conductance[[i]]) for i in range(len(cells))
    ]


def bore_cells(system: FineSystem, boxes: CellBoxes, well: Well) -> OpenCells:
    """Return the open cells of a well with a position and a radius."""
    mesh = system.fine.mesh
    bore = _bore(well, mesh.dim())
    found = [_wall_cells(system, boxes, image) for image in _images(bore, system.fine.topology)]
    cells, loads, logarithms = (np.concatenate(parts) for parts in zip(*found, strict=True))
    if not len(cells):
        raise ValueError(
            f"The wall of {well} is in no cell. Move the well into the mesh, which spans "
            f"{boxes.lower.min(axis=1).tolist()} to {boxes.upper.max(axis=1).tolist()}, and give "
            "its radius in the mesh's unit."
        )
    if well.skin < 0 and (logarithms + well.skin).min() < _LEAST_LOGARITHM:
        # The stimulated zone is larger than the cells, which then see it as a wider bore.
        wider = replace(well, radius=bore.radius * float(np.exp(-well.skin)), skin=0)
        return bore_cells(system, boxes, wider)
    report_surroundings(system, boxes, well, bore, cells)
    lengths = loads.sum(axis=1)
    conductance = conductances(system.terms.tensor(cells, mesh.dim()), bore.axis) * lengths
    resistances = (np.maximum(logarithms, _LEAST_LOGARITHM) + well.skin) / conductance
    return OpenCells(cells, loads / lengths[:, None], resistances, conductance)


def _images(bore: Bore, topology: Topology) -> list[Bore]:
    """Return the bore, and its copies beyond the periodic ends that its wall lies astride."""
    images = [bore]
    for axis in topology.periodic:
        period = (topology.upper - topology.lower) * np.eye(len(bore.start))[axis]
        for end, shift in (topology.lower, period), (topology.upper, -period):
            if bore.axis[axis] == 0 and abs(bore.start[axis] - end[axis]) < bore.radius:
                images += [replace(image, start=image.start + shift) for image in images]
    return images


def _wall_cells(system: FineSystem, boxes: CellBoxes, bore: Bore) -> tuple[Array, Array, Array]:
    """Return the m cells that a bore's wall passes through, its loads (m, k), and L (m,)."""
    mesh = system.fine.mesh
    cells, loads = wall_loads(mesh, boxes.around(bore), bore)
    readings = loads / loads.sum(axis=1, keepdims=True)
    tensors = system.terms.tensor(cells, mesh.dim())
    penalty = _Penalty(system.terms.penalty, system.terms.weighted)
    logarithms = np.empty(len(cells))
    for group in _alike(tensors, any_size=penalty.weighted):
        flow = RadialFlow(bore, tensors[group[0]])
        logarithms[group] = _measured_logarithms(
            mesh, boxes, bore, flow, cells[group], readings[group], penalty
        )
    return cells, loads, logarithms


def completed_cells(system: FineSystem, well: Well) -> OpenCells:
    """Return the open cells of a well that lists its completions."""
    mesh = system.fine.mesh
    cells = np.array([completion.cell for completion in well.completions])
    if not isinstance(mesh, MeshHex):
        raise ValueError("Completions need hexahedra. Give the well a point and a radius instead.")
    if cells.max() >= mesh.nelements:
        raise ValueError(f"A completion is in cell {cells.max()}; the mesh has {mesh.nelements}.")
    edges = jacobians(mesh.elem(), corners(mesh, cells), np.full((3, 1), 0.5))[..., 0]
    each = zip(
        well.completions, edges.transpose(2, 0, 1), system.terms.tensor(cells, 3), strict=True
    )
    resistances, conductance = np.transpose(
        [_completed(*one, system.terms.penalty) for one in each]
    )
    return OpenCells(cells, np.full((len(cells), 8), 1 / 8), resistances, conductance)


def _bore(well: Well, dim: int) -> Bore:
    start = np.asarray(well.point, float)
    if len(start) != dim or well.radius is None:
        raise ValueError(f"{well} is in {len(start)}D, but the mesh is in {dim}D.")
    if dim == 2:
        return Bore(start, np.zeros(2), well.radius)
    path = np.asarray(well.end, float) - start
    length = float(np.linalg.norm(path))
    return Bore(start, path / length, well.radius, (0.0, length))


def _alike(tensors: Array, any_size: bool) -> Iterator[Array]:
    """Yield groups of ``tensors`` (m, dim, dim) that are near the group's first, or a multiple."""
    left = np.arange(len(tensors))
    while len(left):
        whitening = np.linalg.inv(np.linalg.cholesky(tensors[left[0]]))
        ratios = np.linalg.eigvalsh(whitening @ tensors[left] @ whitening.T)
        alike = ratios[:, -1] <= _SAME_SHAPE * ratios[:, 0]
        if not any_size:
            alike &= abs(np.log(ratios[:, 0])) <= np.log(_SAME_SHAPE)
        alike[0] = True
        yield left[alike]
        left = left[~alike]


def _measured_logarithms(
    mesh: Mesh,
    boxes: CellBoxes,
    bore: Bore,
    flow: RadialFlow,
    cells: Array,
    readings: Array,
    penalty: _Penalty,
) -> Array:
    """Return L (m,) for m open ``cells``, whose pressures are read by ``readings`` (m, k).

    The local problem has the exact flux on its whole boundary. Fixed values would not do, since
    the exact pressure is no fine function where the bore leaves the neighbourhood. The level is
    then set by the vertices far from the bore, where the fine solution is accurate.
    """
    near, diameter = _neighbourhood(mesh, boxes, bore, flow, cells)
    patch = submesh(mesh, near, bore.start)
    tensors = np.repeat(flow.tensor[..., None], len(near), axis=2)
    local = DiffusionProblem(
        patch, tensors, dirichlet=[], penalty=penalty.size, weighted=penalty.weighted, join=False
    )

    endless = replace(bore, start=np.zeros_like(bore.start), span=(-np.inf, np.inf))
    crossed, loads = wall_loads(patch, np.arange(len(near)), endless)
    load = flow.inflow(patch, _FINEST * diameter)
    load[crossed] += loads
    piece = local.system.null.piece

    def piece_sums(values: Array) -> Array:
        return np.bincount(piece, values.sum(axis=1))[piece, None]

    # What the quadrature leaves unbalanced is drained evenly.
    volumes = np.broadcast_to(local.volumes[:, None], load.shape)
    load -= volumes * piece_sums(load) / piece_sums(volumes)
    u = local.solve(load.ravel()).reshape(load.shape)
    weights = volumes * abs(flow.position(patch.p) / diameter)[patch.t.T] ** 4
    u += piece_sums(weights * (flow.pressure(patch.p)[patch.t.T] - u)) / piece_sums(weights)
    return -flow.conductance * (readings * u[np.searchsorted(near, cells)]).sum(axis=1)


def _neighbourhood(
    mesh: Mesh, boxes: CellBoxes, bore: Bore, flow: RadialFlow, cells: Array
) -> tuple[Array, float]:
    """Return the cells near the open ``cells``, ascending, and the widest open cell's diameter.

    Distances are those of the plane of flow, so the neighbourhood has many cells across their
    thin side, or along the tensor's strong direction.
    """

    def discs_and_spans(which: Array) -> tuple[Array, Array, Array, Array]:
        arms = mesh.p[:, mesh.t[:, which]] - bore.start[:, None, None]
        z = flow.position(arms)
        along = np.tensordot(flow.along, arms, 1)
        centres = z.mean(axis=0)
        return centres, abs(z - centres).max(axis=0), along.min(axis=0), along.max(axis=0)

    _, radii, starts, ends = discs_and_spans(cells)
    diameter = 2 * radii.max()
    reach = _REACH_ACROSS * diameter + flow.half_axes[0]
    beyond = _REACH_ALONG * (ends - starts)
    starts = starts - beyond
    ends = ends + beyond

    to_space = np.linalg.pinv(np.vstack([flow.across, flow.along]), rcond=0.0)[:, :2]
    margin = reach * np.linalg.norm(to_space, axis=1)
    near = boxes.around(replace(bore, span=(starts.min(), ends.max())), margin)
    centres, radii, first, last = discs_and_spans(near)
    # More spans begin before a cell's end than end before its beginning, if any meets it.
    begun = np.searchsorted(np.sort(starts), last, "right")
    ended = np.searchsorted(np.sort(ends), first, "left")
    return near[(abs(centres) - radii <= reach) & (begun > ended)], diameter


def _completed(
    completion: Completion, edges: Array, tensor: Array, penalty: float | None
) -> tuple[float, float]:
    """Return a completion's resistance and conductance, in a cell with ``edges`` as columns.

    Corner-point cells have faults and gaps beside them, so their r_0 is that of a lattice of
    copies. Along one of its axes the flow is plane, and the lattice has two dimensions.
    """
    axis = np.asarray(completion.direction) / np.linalg.norm(np.asarray(completion.direction))
    flow = RadialFlow(Bore(np.zeros(3), axis, completion.radius), tensor)
    cells_per_length = abs(np.linalg.solve(edges, axis))
    conductance = flow.conductance * (completion.length or 1 / cells_per_length.max())
    sides = np.delete(flow.position(edges), cells_per_length.argmax())
    short, long = sides[np.argsort(abs(sides))]
    flatness = round(np.log(max(abs(short / long), _FLATTEST)) / _SHAPE_STEP)
    skew = round(min(abs(np.cos(np.angle(short / long))), _MOST_SKEWED) / _SHAPE_STEP)
    equivalent = abs(long) * _lattice_radius(flatness, skew, penalty)

    if completion.index is None:
        logarithm = np.log(equivalent / flow.half_axes.mean()) + completion.skin
    else:
        two_point = _PEACEMAN * np.linalg.norm(sides)
        logarithm = np.log(equivalent / two_point) + conductance / completion.index
    if logarithm <= 0:
        raise ValueError(
            f"With its skin, the bore of {completion} is wider than its cell. Check the radius' "
            "unit, or give the well `point`, `end` and `radius`, which may span several cells."
        )
    return max(logarithm, _LEAST_LOGARITHM) / conductance, conductance


@lru_cache(maxsize=4096)
def _lattice_radius(flatness: int, skew: int, penalty: float | None) -> float:
    """Return r_0 at the centre of a parallelogram whose longer side is one, among its copies.

    The logarithm of the shorter side and the cosine of the angle are given in `_SHAPE_STEP`.
    """
    short = np.exp(flatness * _SHAPE_STEP)
    cosine = skew * _SHAPE_STEP
    sine = np.sqrt(1 - cosine**2)
    rings = np.ceil(2 * _REACH_ACROSS / (sine * np.array([1, short])))
    square = MeshQuad.init_tensor(*(np.arange(-count - 0.5, count + 1) for count in rings))
    mesh = MeshQuad(np.array([[1, short * cosine], [0, short * sine]]) @ square.p, square.t)
    boxes = CellBoxes(mesh)
    bore = Bore(np.zeros(2), np.zeros(2), short * sine / 10)
    cells, loads = wall_loads(mesh, boxes.around(bore), bore)
    flow = RadialFlow(bore, np.eye(2))
    logarithm = _measured_logarithms(mesh, boxes, bore, flow, cells, loads, _Penalty(penalty))[0]
    return bore.radius * np.exp(logarithm)
