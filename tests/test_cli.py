"""The command line."""

import json
import re
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from skfem_dgms import MultiscaleSpace
from skfem_dgms.cli import main

from .cases import box
from .models.decks import blocks

WELLS = """SCHEDULE
WELSPECS
 IN G 1 1 /
 OUT G 4 1 /
/
COMPDAT
 '*' 2* 1 1 OPEN 2* 0.2 /
/
WCONINJE
 IN WATER OPEN RATE 30 1* 101 /
/
WCONPROD
 OUT OPEN BHP 5* 100 /
/
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("layers.txt", np.tile([1.0, 3.0], (6, 4)))
    Path("box.data").write_text(blocks((4, 1, 2)))
    Path("fault.data").write_text(blocks((4, 1, 1)) + "MULTX\n1 0.2 1 1 /\n" + WELLS)
    halves = {"soft": lambda x: x[0] < 0.5, "hard": lambda x: x[0] > 0.5}
    mesh = box("tri", 4).with_subdomains(halves)
    mesh.save(
        "halves.vtu", cell_data={"k": [np.where(mesh.p[0, mesh.t].mean(axis=0) < 0.5, 1, 3.0)]}
    )


def figure(text, label):
    return float(re.search(label + r":? (\S+?),?\s", text)[1])


@pytest.mark.slow
def test_the_main_job():
    command = [sys.executable, "-m", "skfem_dgms", "--verify"]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert figure(out, "true error") < 1e-3
    assert figure(out, "estimated error") == pytest.approx(figure(out, "true error"), rel=0.15)
    grid = meshio.read("flow.vtu")
    assert {*grid.point_data, *grid.cell_data} == {
        "pressure",
        "velocity",
        "coefficient",
        "coarse_cell",
    }
    A = grid.cell_data["coefficient"][0]
    assert A.max() / A.min() == pytest.approx(1e6)


@pytest.mark.parametrize(
    "arguments",
    [
        "layers.txt --extent 1 5 --block 3",
        "layers.txt --extent 1 5 --refine 1 --coarse 5",
        "halves.vtu --coefficient soft=1 3 --refine 2",
        "halves.vtu --cell-data k --refine 1 --coarse 4",
    ],
)
def test_flow_across_layers(arguments):
    flow = "--dirichlet left=2 --neumann right=-1.5e0 --tol 1e-8 -o out.vtu --save s.dgms"
    assert main(f"{arguments} {flow}".split()) == 0
    grid = meshio.read("out.vtu")
    assert abs(grid.cell_data["velocity"][0] - [1.5, 0, 0]).max() < 1e-6
    assert grid.point_data["pressure"].min() == pytest.approx(1)  # the harmonic mean is 1.5
    assert MultiscaleSpace.load("s.dgms").problem.mesh.nelements == len(grid.cells[0])


@pytest.mark.parametrize("value", [0, 7])
def test_a_constant_pressure_is_named(value, capsys, caplog):
    assert main(f"layers.txt --extent 8 6 --block 3 --dirichlet left={value}".split()) == 0
    assert "nothing flows" in capsys.readouterr().out
    assert not caplog.text


def test_a_pressure_well_takes_what_the_others_give(capsys):
    wells = "--well 1.5 1.5 3 --well 1.5 4.5 -1e0 --pressure-well 7.5 5.5 100"
    assert main(f"layers.txt --block 3 {wells}".split()) == 0
    assert "well at (7.5, 5.5): rate -2, pressure 100\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.txt", "no file absent.txt"),
        ("--frobnicate", "unrecognized"),
        ("--tol -1", "invalid positive value"),
        ("layers.txt --extent 1 2 3", "--extent 2 lengths"),
        ("layers.txt --layer 2", "no layer 2"),
        ("layers.txt --dirichlet west=1", "Known names: 'left'"),
        ("layers.txt --well 1 1", "2 coordinates"),
        ("layers.txt --well 99 1 0", "in no cell"),
        ("layers.txt --well 1 1 1", "does not balance"),
        ("layers.txt --coefficient 2", "does not apply"),
        ("layers.txt -o nowhere/out.vtu", "folder does not exist"),
        ("layers.txt -o out.csv", "must end in .vtu"),
        ("layers.txt --block 3 --tol 1e-18", "Cannot reach"),
        ("layers.txt --method direct --save s.dgms", "--save does not apply to --method direct"),
        ("layers.txt --method sampled --layers 2", "--layers does not apply"),
        ("layers.txt --viscosity 2", "does not apply to this field"),
        ("layers.txt --model", "no Eclipse deck"),
        ("fault.data --layer 1", "pass --model, which applies it, or pass --ignore MULTX"),
        ("fault.data --layer 1 --model", "--layer does not apply to a model"),
        ("fault.data --coefficient sand=1", "one bare value"),
        ("halves.vtu -o halves.vtu", "overwrite the input"),
        ("halves.vtu --coefficient soft=1", "leaves out ['hard']"),
        ("halves.vtu --coefficient -1", "not positive definite in cell 0"),
    ],
)
def test_bad_input_gives_one_line(arguments, message, capsys, tmp_path):
    assert main(arguments.split()) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "flow.vtu").exists()


def test_every_real_file_runs(data, capsys):
    for entry in json.loads((data / "index.json").read_text()):
        if entry["file"].startswith("models/") and not entry["file"].endswith(".asc"):
            continue  # see tests/models/test_real_models.py
        facts, arguments = entry.get("facts", {}), [str(data / entry["file"]), "--verify"]
        if facts.get("shape_stated_in_file") is False:
            arguments += ["--shape", *map(str, facts["shape"])]
        if entry["file"].endswith(".npz"):
            arguments += ["--layer", "64", "--extent", "1200", "2200", "170"]
        if "SPE9" in entry["file"]:
            arguments += ["--layer", "3"]  # to keep the suite quick
        assert main(arguments) == 0, entry["file"]
        assert figure(capsys.readouterr().out, "true error") < 1e-3


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        ("layers.txt", "direct, the quickest"),
        ("halves.vtu", "direct, the quickest"),
        ("layers.txt --method multigrid", "multigrid, as asked"),
        ("layers.txt --method sampled", "sampled, as asked"),
        ("layers.txt --cutoff 1e-4", "sampled, since --cutoff"),
        ("fault.data --block 2", "sampled, since --block"),
        ("fault.data --block 2 --layers 1", "compressed, since --block"),
    ],
)
def test_the_route_is_named(arguments, method, capsys):
    assert main([*arguments.split(), "--verify"]) == 0
    out = capsys.readouterr().out
    assert f"method: {method}" in out
    assert figure(out, "true error") < 1e-3
    assert {"velocity", "coefficient", "coarse_cell"} <= meshio.read("flow.vtu").cell_data.keys()


@pytest.mark.parametrize("sides", ["imin=3 imax=1", "left=3 right=1"])
def test_a_model_between_two_sides(sides, capsys):
    assert main(f"fault.data --dirichlet {sides}".split()) == 0
    out = capsys.readouterr().out
    assert "well" not in out.partition("\n")[2]
    # The multiplier adds four cells' resistance to the four that there are.
    assert figure(out, "outflow through imax") == pytest.approx(100 * 20 * 2 / 80)
    grid = meshio.read("flow.vtu")
    assert grid.points.max(axis=0).tolist() == [40, 10, 1002]
    assert grid.cell_data["I"][0].tolist() == [1, 2, 3, 4]


def test_a_model_with_its_own_wells(capsys, caplog):
    assert main(["fault.data", "--viscosity", "2"]) == 0
    out = capsys.readouterr().out
    assert "well OUT: rate -30, pressure 100\n" in out
    between_cells = 70 / (100 * 20)
    into_a_cell = np.log(0.14 * 200**0.5 / 0.1) / (2 * np.pi * 100 * 2)
    drop = 30 * 2 / 0.008527 * (between_cells + 2 * into_a_cell)
    assert figure(out, "rate 30, pressure") - 100 == pytest.approx(drop, rel=0.02)
    assert "Well IN keeps its rate past its limit of 101" in caplog.text


@pytest.mark.parametrize(("more", "cell"), [("", "quad"), ("--model", "hexahedron")])
def test_a_plain_deck_is_a_field(more, cell):
    assert main(f"box.data --dirichlet top=1 bottom=0 {more}".split()) == 0
    grid = meshio.read("flow.vtu")
    assert grid.cells[0].type == cell
    depth = grid.points[:, 1 if cell == "quad" else 2]
    assert grid.point_data["pressure"] == pytest.approx((1004 - depth) / 4, abs=1e-6)
