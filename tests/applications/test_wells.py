"""The wells' indices against Thiem's formula."""

import numpy as np
import pytest
from scipy.special import k0
from skfem import MeshHex, MeshQuad, MeshTet, MeshTri

from skfem_dgms import Completion, DiffusionProblem, Well, refine, solve_wells

from ..cases import rough
from ..joined_meshes import block, halves, moved, shaken

RADIUS = 1e-3
SLOW_TETRAHEDRA = pytest.param(MeshTet, marks=pytest.mark.slow)
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])


def thiem(centre, tensor=None, axis=None, radius=RADIUS):
    """The pressure far from a bore at pressure zero with a unit rate per length.

    Away from the bore it is that of a line source. Rock of ``tensor`` sees the bore's section as
    an ellipse, which acts as a circle of its mean half axis.
    """
    dim = len(centre)
    values, vectors = np.linalg.eigh(np.eye(dim) if tensor is None else tensor)
    stretch = vectors / np.sqrt(values) @ vectors.T
    axis = np.zeros(dim) if axis is None else np.divide(axis, np.linalg.norm(axis))
    along = stretch @ axis
    speed = np.linalg.norm(along) or 1.0
    plane = (np.eye(dim) - np.outer(along, along) / speed**2) @ stretch
    mean_radius = radius * np.linalg.svd(plane)[1][:2].mean()

    def pressure(x):
        distance = np.linalg.norm(np.tensordot(plane, (x.T - centre).T, 1), axis=0)
        ratio = np.maximum(distance / mean_radius, 1)
        return -np.log(ratio) / (2 * np.pi * np.sqrt(values.prod()) * speed)

    return pressure


def plane_rate(mesh, point, tensor=None, radius=RADIUS, **options):
    """The rate of a well in 2D that Thiem's formula puts at one."""
    coefficient = 1.0 if tensor is None else np.repeat(tensor[..., None], mesh.nelements, axis=2)
    problem = DiffusionProblem(mesh, coefficient, **options)
    b = problem.load(dirichlet=thiem(point, tensor, radius=radius))
    return solve_wells(problem, [Well(point, pressure=0.0, radius=radius)], b).rates[0]


def sides(x):
    return (abs(x[:2] - 0.5) > 0.5 - 1e-9).any(axis=0)


PLANE_CASES = {
    "11 x 11": (MeshQuad, 11, (0.5, 0.5), None),
    "81 x 81": (MeshQuad, 81, (0.5, 0.5), None),
    "1:5 cells": (MeshQuad, (11, 55, 1), (0.5, 0.5), None),
    "off centre": (MeshQuad, 11, (0.535, 0.47), None),
    "on a facet": (MeshQuad, (10, 11, 1), (0.5, 0.5), None),
    "on a vertex": (MeshQuad, 10, (0.5, 0.5), None),
    "triangles": (MeshTri, 11, (0.52, 0.49), None),
    "triangles' vertex": (MeshTri, 10, (0.5, 0.5), None),
    "1:10 tensor": (MeshQuad, 11, (0.5, 0.5), np.diag([1.0, 10.0])),
    "turned tensor": (MeshQuad, 11, (0.53, 0.48), TURN @ np.diag([1.0, 10.0]) @ TURN.T),
    "everything": (MeshTri, (11, 55, 1), (0.53, 0.48), np.diag([1.0, 10.0])),
}


@pytest.mark.parametrize("name", PLANE_CASES)
def test_thiems_rate_in_the_plane(name):
    kind, counts, point, tensor = PLANE_CASES[name]
    assert plane_rate(block(kind, counts), point, tensor) == pytest.approx(1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.01, 0.03, 0.06, 0.2])
def test_bores_as_wide_as_cells_and_wider(radius):
    mesh = shaken(block(MeshQuad, 21), 0.01)
    assert plane_rate(mesh, (0.51, 0.48), radius=radius) == pytest.approx(1, rel=0.02)


def test_beside_hanging_nodes_and_in_map_coordinates():
    assert plane_rate(halves(MeshQuad, 10, 20), (0.5, 0.52), join=True) == pytest.approx(
        1, rel=0.03
    )
    origin = np.array([5e5, 6.7e6])
    mesh = moved(block(MeshTri, 11), lambda p: 1000 * p + origin[:, None])
    point = origin + np.array([520, 470])
    assert plane_rate(mesh, point, 1e-13 * np.eye(2), 0.1) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("kind", [MeshQuad, MeshTri])
def test_a_well_in_a_corner_is_a_quarter_of_one(kind):
    problem = DiffusionProblem(block(kind, 10), dirichlet=lambda x: x.max(axis=0) > 0.999)
    b = problem.load(dirichlet=thiem((0, 0)))
    flow = solve_wells(problem, [Well((0, 0), pressure=0.0, radius=RADIUS)], b)
    assert flow.rates == pytest.approx([0.25], rel=0.01)


def test_a_well_between_two_rocks_draws_on_both():
    problem = DiffusionProblem(block(MeshQuad, 10), lambda x: np.where(x[0] < 0.5, 1.0, 99.0))
    b = problem.load(dirichlet=thiem((0.5, 0.52)))
    flow = solve_wells(problem, [Well((0.5, 0.52), pressure=0.0, radius=RADIUS)], b)
    assert sorted(flow.cell_rates[0]) == pytest.approx([0.5, 49.5], rel=0.01)


@pytest.mark.parametrize("skin", [5.0, -2.0, -5.0])
def test_skin(skin):
    problem = DiffusionProblem(block(MeshQuad, 21))
    b = problem.load(dirichlet=thiem((0.5, 0.5)))
    flow = solve_wells(problem, [Well((0.5, 0.5), rate=1.0, radius=RADIUS, skin=skin)], b)
    assert 2 * np.pi * flow.pressures == pytest.approx([skin], abs=0.03)


LAYERS = np.array([1.0, 300.0, 0.01, 20.0])


def layered(kind, point):
    """Four layers, 0.02 thick, that conduct a tenth as well across, and a load for unit drop."""
    mesh = block(kind, (11, 11, 4), upper=(1, 1, 0.08))
    problem = DiffusionProblem(
        mesh, lambda x: np.outer([1, 1, 0.1], LAYERS[(x[2] / 0.02).astype(int)]), dirichlet=sides
    )
    return problem, problem.load(dirichlet=lambda x: thiem(point)(x[:2]))


def layer_rates(problem, flow):
    depths = problem.mesh.p[2, problem.mesh.t[:, flow.cells[0]]].mean(axis=0)
    return np.bincount((depths / 0.02).astype(int), flow.cell_rates[0]) / 0.02


@pytest.mark.parametrize("kind", [MeshHex, SLOW_TETRAHEDRA])
@pytest.mark.parametrize("point", [(0.53, 0.48), (5 / 11, 6 / 11)])
def test_thiems_rate_in_each_layer(kind, point):
    problem, b = layered(kind, point)
    well = Well((*point, 0), pressure=0.0, radius=RADIUS, end=(*point, 0.08))
    flow = solve_wells(problem, [well], b, tol=1e-8)
    assert layer_rates(problem, flow) == pytest.approx(LAYERS, rel=0.03)
    again = solve_wells(problem, {"name": well.held(rate=flow.rates[0])}, b, tol=1e-8)
    assert again.pressures == pytest.approx([0], abs=1e-8)
    assert again.cell_rates[0] == pytest.approx(flow.cell_rates[0], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("by_index", [False, True])
def test_completions_of_a_reservoir_model(by_index):
    problem, b = layered(MeshHex, (0.5, 0.5))
    centres = problem.mesh.p[:, problem.mesh.t].mean(axis=1)
    cells = np.flatnonzero((abs(centres[:2] - 0.5) < 0.01).all(axis=0))
    peaceman = 2 * np.pi * problem.coefficient[0] * 0.02 / np.log(0.198 / 11 / RADIUS)
    completions = [
        Completion(cell, (0, 0, 1), 0.3, index=peaceman[cell])
        if by_index
        else Completion(cell, (0, 0, 1), RADIUS)
        for cell in cells
    ]
    flow = solve_wells(problem, [Well.completed(completions, pressure=0.0)], b)
    assert layer_rates(problem, flow) == pytest.approx(LAYERS, rel=0.01)
    with pytest.raises(ValueError, match="wider than its cell"):
        solve_wells(problem, [Well.completed([Completion(0, (0, 0, 1), 0.3)], rate=1.0)])


@pytest.mark.parametrize("kind", [MeshHex, SLOW_TETRAHEDRA])
def test_a_slanted_well_in_anisotropic_rock(kind):
    start, end = np.array([[0.3, 0.42, 0], [0.7, 0.6, 1]])
    tensor = np.diag([1, 1, 0.1])
    problem = DiffusionProblem(block(kind, 7), tensor)
    b = problem.load(dirichlet=thiem(start, tensor, end - start))
    flow = solve_wells(problem, [Well(start, pressure=0.0, radius=RADIUS, end=end)], b)
    assert flow.rates == pytest.approx([np.linalg.norm(end - start)], rel=0.03)


@pytest.mark.parametrize("kind", [MeshQuad, MeshTri])
@pytest.mark.parametrize("image", [1, -1], ids=["wall", "river"])
def test_half_a_cell_from_the_boundary(kind, image):
    point = np.array([0.5 / 11, 0.52])
    own = thiem(point)
    mirrored = thiem(point * [-1, 1])
    problem = DiffusionProblem(block(kind, 11), dirichlet=lambda x: (x[0] > 0) | (image < 0))
    b = problem.load(dirichlet=lambda x: own(x) + image * mirrored(x))
    well = Well(point, pressure=image * mirrored(point), radius=RADIUS)
    assert solve_wells(problem, [well], b).rates == pytest.approx([1], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_refining_rough_rock_leaves_the_rate(seed):
    mesh = block(MeshQuad, 11)
    rock = rough(mesh, 10, seed)
    wells = [Well((0.503, 0.501), pressure=1.0, radius=RADIUS)]
    finer = solve_wells(DiffusionProblem(refine(mesh, 2), rock.repeat(16)), wells)
    assert solve_wells(DiffusionProblem(mesh, rock), wells).rates == pytest.approx(
        finer.rates, rel=0.03
    )


def test_a_periodic_domain_has_no_special_place():
    problem = DiffusionProblem(block(MeshQuad, 10), periodic=(0, 1), reaction=1.0)
    inner, corner = (
        solve_wells(problem, [Well(point, pressure=1.0, radius=RADIUS)]).cell_rates[0]
        for point in [(0.3, 0.4), (0, 1)]
    )
    assert corner == pytest.approx(inner, rel=0.01)


def test_a_leaky_aquifer_has_de_glees_drawdown():
    problem = DiffusionProblem(block(MeshQuad, 41), reaction=100.0, dirichlet=[])
    flow = solve_wells(problem, [Well((0.5, 0.5), rate=2 * np.pi, radius=RADIUS)])
    assert flow.pressures == pytest.approx([k0(10 * RADIUS)], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skin": 1.0}, "needs a `radius`"),
        ({"radius": -1.0}, "radius"),
        ({"radius": 0.1, "end": (1, 1)}, "drop its `end`"),
        ({"radius": 0.1, "point": (0, 0, 0)}, "give as `end`"),
        ({"radius": 0.1, "point": (0, 0, 0), "end": (0, 0, 1)}, "the mesh is in 2D"),
        ({"radius": 0.1, "point": (3, 3)}, "is in no cell"),
        ({"radius": 5.0}, "in the mesh's unit"),
        ({"completions": [Completion(0, (0, 0, 1), 0.1)]}, "need hexahedra"),
    ],
)
def test_bad_bores(options, message):
    problem = DiffusionProblem(block(MeshQuad, 3))
    with pytest.raises(ValueError, match=message):
        solve_wells(problem, [Well(**{"point": (0.5, 0.5), "rate": 1.0} | options)])
