"""Multipliers and net-to-gross, against two-point volumes and the rules of OPM Flow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfem_dgms import effective_permeability

from .decks import array, blocks, connections, flow, model_of


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("factors", [[0.3, 1, 1e-4, 0.9], [5, 5, 0.5, 40]])
def test_resistances_in_series(tmp_path, axis, factors):
    rng = np.random.default_rng(axis)
    widths, k, net = rng.uniform(0.1, 1, (3, 5))
    shape = np.roll([5, 1, 1], axis)
    letter = "XYZ"[axis]
    text = blocks(shape, (1, 1, 1)) + array(f"D{letter}", widths) + array("PERMX", k)
    # The last cell's multiplier has no face to act on.
    text += array("NTG", net) + array(f"MULT{letter}", [*factors, 0.0])
    halves = widths / (2 * k * (net if axis < 2 else 1))
    resistance = halves[0] + halves[-1] + ((halves[1:] + halves[:-1]) / factors).sum()
    assert flow(model_of(tmp_path, text), axis) == pytest.approx(1 / resistance, rel=1e-8)


def test_a_multiplier_on_a_fault_with_throw(tmp_path):
    text = blocks((2, 1, 1), (10, 10, 2)) + "TOPS\n1000 1001 /\nMULTX\n1e-6 1 /\n"
    two_point = 10 * 1 / (5 / 100 + 5 / 100)
    assert flow(model_of(tmp_path, text), 0) == pytest.approx(1e-6 * two_point, rel=1e-5)


@pytest.mark.parametrize(
    "seal",
    ["MULTZ\n4*0 4*1 /", "MULTZ-\n4*1 4*0 /", "PERMZ\n4*0 4*1 /", "PERMZ\n0 0 0 1 1 1 1 0 /"],
)
def test_zero_seals(tmp_path, seal):
    model = model_of(tmp_path, blocks((2, 2, 2)) + seal)
    if seal.endswith("1 /") or "MULT" in seal:
        assert abs(flow(model, 2)) < 1e-9
    assert flow(model, 0) == pytest.approx(100 * 80 / 20)


def test_another_coefficient_keeps_net_to_gross_and_multipliers(tmp_path):
    model = model_of(tmp_path, blocks((2, 1, 1)) + "NTG\n2*0.5 /\nMULTX\n0.25 1 /")
    for coefficient in 8, [8, 1, 1], np.diag([8.0, 1, 1]), lambda x: 8 + 0 * x[0]:
        problem = model.problem(coefficient, dirichlet=["imin", "imax"])
        assert effective_permeability(problem) == pytest.approx(8 * 0.5 * 2 / 5)
    assert_allclose(model.permeability, 100)


# Cells 0 to 2 lie over 3 to 5. The last column is half a cell lower, so 4 meets 2 as well.
PAIRS = [(0, 1), (1, 2), (3, 4), (4, 5), (2, 4), (0, 3), (1, 4), (2, 5)]
STEP = blocks((3, 1, 2)) + "TOPS\n2*1000 1001 /\nMULTNUM\n1 1 2 3 1 2 /\nFLUXNUM\n3*7 3*8 /\n"
FAULT = "FAULTS\n'F1' 2 2 1 1 1 2 X /\nF2 3 3 1 1 1 1 I- /\n/\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MULTX\n6*2 /\nMULTX\n6*3 /\nEDIT\nMULTX\n5 5*1 /", [15, 3, 3, 3, 3, 1, 1, 1]),
        (FAULT + "MULTFLT\n'F*' 3 /\nF1 2 /\n/", [1, 6, 1, 2, 6, 1, 1, 1]),
        (
            FAULT + "MULTFLT\nF1 2 /\n/\nEDIT\nMULTFLT\nF1 7 /\nF1 5 /\n/",
            [1, 10, 1, 10, 10, 1, 1, 1],
        ),
        ("MULTREGT\n2 1 5 /\n/", [1, 5, 1, 5, 5, 1, 1, 1]),
        ("MULTREGT\n1 2 5 XYZ NNC /\n1 3 7 Z /\n/", [1, 1, 1, 1, 5, 7, 1, 1]),
        ("MULTREGT\n2* 3 /\n1 2 5 1* NONNC /\n/", [1, 5, 3, 5, 1, 3, 1, 1]),
        ("MULTREGT\n1 1 2 /\n1 -1 3 X /\n/", [2, 6, 6, 6, 6, 2, 2, 1]),
        ("MULTREGT\n1 2 5 /\n7 8 3 X ALL F /\n8 8 2 Z /\n/", [1, 5, 1, 5, 15, 2, 2, 2]),
        ("NONNC\n", [1, 1, 1, 1, 0, 1, 1, 1]),
    ],
)
def test_which_faces_a_keyword_scales(tmp_path, text, expected):
    assert connections(model_of(tmp_path, STEP + text)) == dict(zip(PAIRS, expected, strict=True))


@pytest.mark.parametrize(("option", "expected"), [("TOP", 0.5), ("ALL", 0.1)])
def test_multz_across_a_pinch_out(tmp_path, option, expected):
    text = blocks((1, 1, 3)) + f"DZ\n1 0 1 /\nMULTZ\n0.5 0.1 0.01 /\nPINCH\n4* {option} /"
    assert connections(model_of(tmp_path, text)) == {(0, 2): expected}
