"""The wells of a deck."""

import numpy as np
import pytest

from skfem_dgms import solve_wells

from .decks import blocks, model_of

GRID = blocks((9, 9, 2), (10, 10, 2))
HEADS = "SCHEDULE\nWELSPECS\n'I' G 3 3 /\nP1 G 7 7 /\nP2 G 7 3 /\n/\nCOMPDAT\n'*' 2* 1 2 /\n/\n"
INJECT = "WCONINJE\nI WATER OPEN RATE 50 1* 400 /\n/\n"
PRODUCE = "WCONPROD\n'P*' OPEN ORAT 25 4* 100 /\n/\n"


def controls(wells):
    return {name: (well.rate, well.pressure) for name, well in wells.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (INJECT + PRODUCE, [(50, None), (-25, None), (-25, None)]),
        ("", [(0, None)] * 3),
        (INJECT + PRODUCE + "WELOPEN\nP2 SHUT /\n/", [(None, 400), (-25, None), (0, None)]),
        (INJECT + PRODUCE + "WELTARG\nP1 ORAT 90 /\n/", [(50, None), (None, 100), (None, 100)]),
        (
            "WCONHIST\nP1 OPEN LRAT 3 4 9 /\n/\nWCONINJH\nI WATER OPEN 7 /\n/",
            [(7, None), (-7, None), (0, None)],
        ),
        (
            INJECT + "TSTEP\n9 /\nWCONINJE\nI WATER SHUT /\n/\nWCONPROD\nP2 OPEN BHP 5* 80 /\n/",
            [(50, None), (0, None), (None, 80)],
        ),
    ],
)
def test_first_controls_with_a_steady_state(tmp_path, text, expected):
    model = model_of(tmp_path, GRID + HEADS + text)
    assert controls(model.wells) == dict(zip(["I", "P1", "P2"], expected, strict=True))


def test_completions(tmp_path, caplog):
    more = "COMPDAT\nI 4 3 2 2 OPEN 2* 0.5 1* 3 1* X /\nI 3 3 1 1 SHUT /\n/\n"
    more += "WELOPEN\nP1 SHUT 0 0 2 /\n/"
    model = model_of(tmp_path, GRID + "EQUALS\nACTNUM 0 7 7 3 3 /\n/\n" + HEADS + more)
    found = {
        name: [(*model.index[:, c.cell], c.direction, c.radius, c.skin) for c in well.completions]
        for name, well in model.first_controls.items()
    }
    assert found == {
        "I": [(2, 2, 1, (0, 0, 2), 0.1524, 0), (3, 2, 1, (10, 0, 0), 0.25, 3)],
        "P1": [(6, 6, 0, (0, 0, 2), 0.1524, 0)],
    }
    assert "P2 is open in no active cell" in caplog.text


@pytest.mark.parametrize(("units", "darcy"), [("METRIC", 0.008527), ("FIELD", 0.001127)])
def test_a_connection_factor_holds_in_the_decks_units(tmp_path, units, darcy):
    def pressure(items):
        text = f"COMPDAT\nI 2* 1 2 OPEN 1* {items} /\n/\nWCONPROD\nP1 OPEN BHP 5* 100 /\n/\n"
        model = model_of(tmp_path, f"{units}\n{GRID}{HEADS}{INJECT}{text}")
        return solve_wells(model.problem(viscosity=3), model.wells, tol=1e-8).pressures[0]

    # Each of two layers takes 25, and its pressure drop to the bore is rate * viscosity / factor.
    assert pressure("0.1") - pressure("0.2") == pytest.approx(25 * 3 * (10 - 5), rel=1e-6)
    peaceman = darcy * 2 * np.pi * 70 / (np.log(0.14 * 200**0.5 / 0.1) + 2)
    assert pressure("1* 0.2 70 2") == pytest.approx(pressure(f"{peaceman} 0.2"), rel=2e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("WPIMULT\nI 2 /\n/", "WPIMULT changes a well's connections"),
        ("TSTEP\n1 /\nWPIMULT\nI 2 /\n/", "WPIMULT"),
        ("GCONPROD\nG ORAT 5 /\n/", "GCONPROD controls groups"),
        ("WCONPROD\nP1 OPEN THP /\n/", "THP control is not supported"),
        ("WCONPROD\nP3 OPEN BHP /\n/", "'P3', which is not in WELSPECS"),
        ("COMPDAT\nI 1 1 1 3 /\n/", "K = 3 is not within 1 to 2"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        model_of(tmp_path, GRID + HEADS + text)


def test_later_changes_are_reported(tmp_path, caplog):
    model_of(tmp_path, GRID + HEADS + INJECT + PRODUCE + "TSTEP\n1 /\nWPIMULT\nI 2 /\n/")
    assert "WPIMULT after the first time step not applied" in caplog.text


def test_an_action_waits_for_its_event(tmp_path, caplog):
    action = "ACTIONX\nWET 1 /\nWWCT P1 > 0.9 /\n/\nWELOPEN\nP1 SHUT /\n/\nENDACTIO\n"
    model = model_of(tmp_path, GRID + HEADS + PRODUCE + action + INJECT)
    assert controls(model.wells) == {"I": (50, None), "P1": (-25, None), "P2": (-25, None)}
    assert "ACTIONX after the first time step not applied" in caplog.text


@pytest.mark.parametrize(("status", "crosses"), [("STOP", True), ("SHUT", False)])
def test_only_a_stopped_well_joins_its_layers(tmp_path, status, crosses):
    closed = f"WCONPROD\n'*' {status} GRUP /\n/\n"
    model = model_of(tmp_path, GRID + "MULTZ\n162*0 /\n" + HEADS + closed)
    problem = model.problem(dirichlet=["kmin", "kmax"])
    flow = solve_wells(problem, model.wells, problem.load(dirichlet={"kmin": 1.0}))
    assert (abs(flow.source).max() > 1e-6) == crosses


def test_a_file_of_wells_is_a_schedule(tmp_path):
    assert not model_of(tmp_path, GRID + HEADS.removeprefix("SCHEDULE"), ignore="SCHEDULE").wells
