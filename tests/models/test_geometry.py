"""Corner-point geometry, against boxes whose flow is known."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfem_dgms import effective_permeability

from .decks import (
    BOX,
    TOP,
    array,
    blocks,
    connections,
    corner_points,
    displaced_blocks,
    flow,
    model_of,
)

SIDES = [[f"{axis}min", f"{axis}max"] for axis in "ijk"]
ROCK = "PERMX\n120*100 /\nPERMY\n120*40 /\nPERMZ\n120*5 /\n"


def along_each_axis(model, **options):
    return [effective_permeability(model.problem(dirichlet=s, **options)) for s in SIDES]


def column(levels, more=""):
    """One column of level cells, from the depths of their tops and bottoms."""
    depths = np.broadcast_to(np.reshape(levels, (-1, 1, 1, 2)), (1, 1, len(levels) // 2, 2, 2, 2))
    plan = 10.0 * np.indices((2, 2))
    ends = [np.concatenate([plan, np.full((1, 2, 2), z)]) for z in (0, 100)]
    return corner_points(*ends, depths) + more


@pytest.mark.parametrize(
    ("pillars", "throw", "tolerance"),
    # Between skew pillars the twisted faces of two cells leave gaps, which grow with the throw.
    [("upright", 0.6, 1e-9), ("fanned", 0.6, 1e-9), ("skew", 0.15, 1e-3)],
)
def test_displaced_blocks_are_one_uniform_box(tmp_path, pillars, throw, tolerance):
    model = model_of(
        tmp_path, corner_points(*displaced_blocks(1, pillars=pillars, throw=throw)) + ROCK
    )
    assert len(model.overlaps.owner) > len(model.overlaps) > 100  # lines cross on the faults
    assert model.problem().volumes.sum() == pytest.approx(BOX.prod(), rel=tolerance)
    assert_allclose(along_each_axis(model), [100, 40, 5], rtol=tolerance)


def test_a_linear_pressure_crosses_the_faults(tmp_path):
    model = model_of(tmp_path, corner_points(*displaced_blocks(3, pillars="fanned")) + ROCK)
    problem = model.problem(dirichlet=None)

    def linear(x):
        return x[0] - 2 * x[1] + 3 * (x[2] - TOP)

    u = problem.solve(problem.load(dirichlet=linear))
    assert_allclose(u, linear(problem.basis.doflocs), atol=1e-3)


@pytest.mark.parametrize("mirror", [(1, -1, 1), (1, 1, -1), (-1, 1, -1)])
def test_either_handedness(tmp_path, mirror):
    tops, bottoms, depths = displaced_blocks(pillars="fanned")
    flip = np.reshape(mirror, (3, 1, 1))
    model = model_of(
        tmp_path, corner_points(flip * tops, flip * bottoms, mirror[2] * depths) + ROCK
    )
    assert_allclose(along_each_axis(model), [100, 40, 5], rtol=1e-6)


def test_the_map_turns_the_grid_and_its_permeability(tmp_path):
    text = corner_points(*displaced_blocks()) + ROCK
    turned = model_of(tmp_path, text + "MAPAXES\n499996 6000003 5e5 6e6 500003 6000004 /\n")
    x, y, z = model_of(tmp_path, text).mesh.p
    assert_allclose(turned.mesh.p, [5e5 + 0.6 * x - 0.8 * y, 6e6 + 0.8 * x + 0.6 * y, z], 0, 1e-8)
    turned = pickle.loads(pickle.dumps(turned))
    flows = [flow(turned, axis) for axis in range(3)]
    assert_allclose(flows * BOX**2 / BOX.prod(), [100, 40, 5], rtol=1e-6)


@pytest.mark.parametrize("turn", ["", "MAPAXES\n-4 3 0 0 3 4 /\n"])
def test_a_box_is_its_own_sample_at_any_angle(tmp_path, turn):
    assert_allclose(along_each_axis(model_of(tmp_path, blocks((3, 2, 2)) + turn)), 100)
    # An inactive row counts as impermeable rock, as it does in a field.
    holed = model_of(tmp_path, blocks((3, 3, 1)) + turn + "ACTNUM\n3*1 3*0 3*1 /\n")
    assert_allclose(along_each_axis(holed), [200 / 3, 0, 200 / 3])


def test_a_dipping_model_is_compared_with_its_own_shape(tmp_path):
    sizes = "DIMENS\n8 1 2 /\nDXV\n8*100 /\nDYV\n10 /\nDZV\n2*1 /\n"
    slab = sizes + array("DEPTHZ", np.outer(20.0 * np.arange(9), [1, 1]))
    assert_allclose(along_each_axis(model_of(tmp_path, slab + "PERMX\n16*70 /\n")), 70, rtol=1e-5)
    layered = model_of(tmp_path, slab + "PERMX\n8*100 8*25 /\n")
    assert_allclose(along_each_axis(layered), [62.5, 62.5, 40], rtol=1e-3)
    # With the layers apart, a seal across one of them halves the flow.
    seals = "PERMX\n16*70 /\nMULTZ\n16*0 /\nMULTX\n3*1 0 12*1 /\n"
    assert_allclose(along_each_axis(model_of(tmp_path, slab + seals)), [35, 70, 0], rtol=1e-3)


def test_lengths_are_in_the_decks_unit(tmp_path):
    text = "FIELD\n" + blocks((1, 1, 1), (3.048, 1, 1)) + "GRIDUNIT\n'METRES' /\n"
    model = model_of(tmp_path, text + "MAPUNITS\nMETRES /\nMAPAXES\n30.48 1 30.48 0 99 0 /\n")
    assert_allclose(np.unique(model.mesh.p[0]), [100, 110])


def test_permeability_follows_the_dip(tmp_path):
    sizes = "DIMENS\n20 1 1 /\nDXV\n20*100 /\nDYV\n10 /\nDZV\n1 /\n"
    surface = array("DEPTHZ", np.outer(20.0 * np.arange(21), [1, 1]))
    model = model_of(tmp_path, sizes + surface + "PERMX\n20*100 /\nPERMZ\n20*1 /\n")
    for axes, expected in ("grid", 100), ("cells", 100), ("xyz", 1.04 / (1 / 100 + 0.04)):
        found = flow(model, 0, axes=axes) * 2000 * 1.04 / 10  # times length over cross-section
        assert found == pytest.approx(expected, rel=0.01)


def test_layers_across_the_bedding_are_reported(tmp_path, caplog):
    model = model_of(tmp_path, corner_points(*displaced_blocks()) + ROCK)
    model.problem(axes="cells")
    assert 'axes="cells"' not in caplog.text
    model.problem()
    assert 'axes="cells"' in caplog.text


def test_a_throw_of_one_layer_shares_a_whole_face(tmp_path):
    model = model_of(tmp_path, blocks((2, 1, 2)) + "TOPS\n1000 1002 /\n")
    assert set(connections(model)) == {(0, 2), (1, 3), (1, 2)}
    assert_allclose(model.overlaps.areas.sum(axis=(1, 2)), [20, 0, 0], atol=1e-12)
    assert_allclose(model.overlaps.cover, 1)


THIN = [0, 1, 1, 1.1, 1.1, 2]


@pytest.mark.parametrize(
    ("levels", "more", "expected"),
    [
        ([0, 1, 1, 1, 1, 2], "", {(0, 2)}),
        ([0, 1, 1, 1, 1, 2], "ACTNUM\n1 0 1 /", {(0, 2)}),
        ([0, 1, 2, 3, 3, 4], "", {(0, 1), (1, 2)}),
        ([0, 1, 2, 3, 3, 4], "PINCH\n2* 0.5 /", {(1, 2)}),
        (THIN, "PORO\n.2 0 .2 /\nPINCH\n/", set()),
        (THIN, "PORO\n.2 0 .2 /\nPINCH 0.2 /", {(0, 2)}),
        (THIN, "PORO\n3*.2 /\nPINCH\n0.2 /", {(0, 1), (1, 2)}),
        (THIN, "PORO\n3*.2 /\nMINPV\n5 /", set()),
        (THIN, "PORO\n3*.2 /\nMINPV\n5 /\nPINCH\n/", {(0, 2)}),
        (THIN, "PORO\n3*.2 /\nMINPV\n5 /\nPINCH\n1* NOGAP /", set()),
        (THIN, "PORO\n3*.2 /\nMINPV\n5 /\nEDIT\nMULTIPLY\nPORV 3 /\n/", {(0, 1), (1, 2)}),
        ([0, 1.5, 1, 2, 2, 3], "", {(0, 1), (1, 2)}),
    ],
)
def test_what_is_connected_along_a_column(tmp_path, levels, more, expected):
    assert set(connections(model_of(tmp_path, column(levels, more)))) == expected


def test_a_pinched_cell_has_no_resistance(tmp_path):
    model = model_of(tmp_path, column(THIN, "PERMX\n3*7 /\nACTNUM\n1 0 1 /\nPINCH\n0.2 /"))
    problem = model.problem(dirichlet=["kmin", "kmax"])
    heads = {"kmin": 1.0}
    flux = problem.flux(problem.solve(problem.load(dirichlet=heads)), dirichlet=heads)
    assert flux[-1] == pytest.approx(7 * 100 / 1.9)


def test_sides_and_coarse_blocks(tmp_path):
    model = model_of(tmp_path, blocks((4, 2, 2)) + "ACTNUM\n0 15*1 /\nMULTZ\n8*0 8*1 /")
    assert [len(facets) for facets in model.mesh.boundaries.values()] == [3, 4, 7, 8, 7, 8]
    i, _, k = model.index
    assert model.partition(2).tolist() == (i // 2 + 2 * k).tolist()


def test_crossed_pillars_are_refused(tmp_path):
    tops, bottoms, depths = displaced_blocks()
    tops[0, 2] = bottoms[0, 2] = 70
    with pytest.raises(ValueError, match=r"cells are folded.* \(3, 1, "):
        model_of(tmp_path, corner_points(tops, bottoms, depths))
