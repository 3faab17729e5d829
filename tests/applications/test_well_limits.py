"""A well index that is far from the exact rate comes with a warning, and a good one without."""

import numpy as np
import pytest
from skfem import MeshHex, MeshQuad, MeshTri

from skfem_dgms import DiffusionProblem, Well, solve_wells

from ..joined_meshes import block, halves
from .test_wells import RADIUS, layered, plane_rate, sides, thiem

THIN = 1e-4
#: What lies beyond x = 0, and the strength of the well's image there.
IMAGES = {"wall": 1.0, "river": -1.0, "better rock": -99 / 101, "worse rock": 99 / 101}


def rate_beside(obstacle, kind, rows, distance):
    """The rate, by images exactly one, at ``distance`` cell heights of 1 / rows from x = 0."""
    image = IMAGES[obstacle]
    point = np.array([distance / rows, 0.52])
    own = thiem(point, radius=THIN)
    mirrored = thiem(point * [-1, 1], radius=THIN)
    if "rock" in obstacle:
        half = block(kind, (20, rows, 1))
        mesh = kind(half.p - np.array([[0.5], [0]]), half.t)
        beyond = (1 - image) / (1 + image)
        problem = DiffusionProblem(mesh, lambda x: np.where(x[0] < 0, beyond, 1.0))
    else:
        mesh = block(kind, (20, rows, 1))
        problem = DiffusionProblem(mesh, dirichlet=lambda x: (x[0] > 0) | (image < 0))
    b = problem.load(dirichlet=lambda x: own(x) + image * np.where(x[0] < 0, own(x), mirrored(x)))
    well = Well(point, pressure=image * mirrored(point), radius=THIN)
    return solve_wells(problem, [well], b).rates[0]


@pytest.mark.parametrize("kind", [MeshQuad, MeshTri])
@pytest.mark.parametrize("rows", [20, 5], ids=["square", "long"])
@pytest.mark.parametrize("obstacle", IMAGES)
def test_an_obstacle_is_reported_where_it_matters(obstacle, rows, kind, caplog):
    assert rate_beside(obstacle, kind, rows, 0.3) == pytest.approx(1, rel=0.05)
    assert not caplog.records
    assert rate_beside(obstacle, kind, rows, 0.02) != pytest.approx(1, rel=0.05)
    assert "close to a boundary or to very different rock" in caplog.text


def test_a_bore_centred_on_a_wall_or_between_rocks_is_not_reported(caplog):
    problem = DiffusionProblem(
        block(MeshQuad, 10),
        lambda x: np.where(x[0] < 0.5, 1.0, 99.0),
        dirichlet=lambda x: x[0] > 0.99,
    )
    points = [(0, 0), (0, 0.505), (0.5, 0.705)]
    solve_wells(problem, [Well(point, rate=1.0, radius=RADIUS) for point in points])
    assert not caplog.records
    solve_wells(problem, [Well((1, 0.55), rate=1.0, radius=RADIUS)])
    assert "close to a boundary" in caplog.text


def test_joined_and_periodic_facets_are_no_obstacles(caplog):
    plane_rate(halves(MeshQuad, 10, 20), (0.495, 0.52), join=True)
    problem = DiffusionProblem(block(MeshQuad, 10), periodic=(0, 1), reaction=1.0)
    solve_wells(problem, [Well((0.005, 0.55), rate=1.0, radius=RADIUS)])
    assert "bore" not in caplog.text


def test_layers_are_obstacles_only_to_a_bore_along_them(caplog):
    problem, _ = layered(MeshHex, (0.5, 0.5))
    solve_wells(problem, [Well((0.5, 0.5, 0), rate=1.0, radius=THIN, end=(0.5, 0.5, 0.08))])
    assert not caplog.records
    solve_wells(problem, [Well((0.2, 0.5, 0.022), rate=1.0, radius=THIN, end=(0.8, 0.5, 0.022))])
    assert "very different rock" in caplog.text


@pytest.mark.parametrize(("outside", "reported"), [(1.0, True), (1e-3, False)])
def test_a_short_bore_is_reported_unless_its_tips_are_sealed(outside, reported, caplog):
    problem = DiffusionProblem(
        block(MeshHex, 5), lambda x: np.where(abs(x[2] - 0.5) < 0.1, 1.0, outside), dirichlet=sides
    )
    solve_wells(problem, [Well((0.5, 0.5, 0.4), rate=1.0, radius=RADIUS, end=(0.5, 0.5, 0.6))])
    assert ("ends inside the rock" in caplog.text) == reported


@pytest.mark.parametrize(("second", "reported"), [(0.47, True), (0.55, False)])
def test_two_bores_in_one_cell_are_reported(second, reported, caplog):
    wells = [Well((x, 0.45), rate=1.0, radius=RADIUS) for x in (0.43, second)]
    solve_wells(DiffusionProblem(block(MeshQuad, 10)), wells)
    assert ("interfere too little" in caplog.text) == reported
