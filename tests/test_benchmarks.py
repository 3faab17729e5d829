"""The benchmarks run on small cases, and their peers are right."""

import runpy
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from skfem_dgms import GridField, read_field
from skfem_dgms.gallery import channels

BENCHMARKS = Path(__file__).parents[1] / "examples" / "benchmarks"


def script(name):
    return runpy.run_path(str(BENCHMARKS / f"{name}.py"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)


@pytest.mark.parametrize("axis", range(3))
def test_two_point_volumes_are_exact_on_layers(axis):
    k = np.array([1.0, 100.0, 3.0, 7.0])
    values = np.moveaxis(np.broadcast_to(k, (4, 4, 4)), 2, axis)
    scheme = script("two_point")["TwoPoint"](GridField(values, (3, 5, 0.1)))
    expected = 1 / np.mean(1 / k) if axis == 1 else k.mean()
    assert scheme.permeability(spsolve(scheme.matrix, scheme.load)) == pytest.approx(expected)


def test_the_other_schemes_enclose_a_checkerboard():
    board = GridField(np.kron([[1.0, 4.0], [4.0, 1.0]], np.ones((2, 2))), (1, 1))
    limit, lower, upper = script("discretizations")["enclosed"](board, 8)
    assert lower < 2 < upper
    assert limit == pytest.approx(2, rel=1e-3)


@pytest.mark.slow
def test_the_public_file_is_converted():
    with zipfile.ZipFile("case.zip", "w") as archive:
        archive.writestr("spe_perm.dat", " ".join(map(str, range(1, 3_366_001))))
    script("convert_spe10")["main"]("case.zip", "model2.npz")
    values = read_field("model2.npz").values
    assert values[0, 2, 3, 4] == 1 + 2 + 60 * (3 + 220 * 4)
    assert values[2, 0, 0, 0] == 1 + 2 * 60 * 220 * 85
    assert np.loadtxt("layer64.txt")[3, 2] == 1 + 2 + 60 * (3 + 220 * 63)


@pytest.mark.slow
def test_the_fine_solvers_agree_with_their_peers():
    benchmark = script("fine_solvers")
    k = np.array([1.0, 100.0, 3.0, 7.0] * 2)
    field = GridField(np.broadcast_to(k[:, None], (6, 8, 5)), (6, 4, 1))
    peer = "PyAMG Ruge-Stuben, strength 0.5"
    for found in benchmark["ours"](field), benchmark["on_two_point"](field, peer):
        assert float(found["permeability"]) == pytest.approx(1 / np.mean(1 / k), rel=1e-5)
    assert benchmark["on_sip"](field, peer)["steps"] < 400


@pytest.mark.slow
def test_the_benchmarks_run_on_small_cases(capsys):
    script("run")["main"](
        ["solvers", "correctors", "workers", "reuse", "--n", "32", "--repeats", "1"]
    )
    out = capsys.readouterr().out
    assert out.count("\n## ") == 6
    assert float(out.split("## Correctors")[1].splitlines()[4].split("|")[-2]) < 1e-9
    found = [
        script("measure")["isolated"](BENCHMARKS / "large.py", name, "small")
        for name in ("multiscale", "SuperLU")
    ]
    assert float(found[0]["b.u"]) == pytest.approx(float(found[1]["b.u"]), rel=1e-8)
    model = GridField(channels((30, 30, 2)).values, (600, 300, 4))
    script("spe10_accuracy")["main"](model, adapted=(1,))
    assert "| error of solve / 1e-06 | 0." in capsys.readouterr().out


@pytest.mark.slow
def test_the_time_steps_are_compared_at_equal_accuracy():
    (row,) = script("time_steps")["main"](["--small", "--cases", "layer", "--steps", "200"])
    assert max(row["true error"], row["fine error"]) < 1e-3 < row["tol=None: error"]


@pytest.mark.slow
def test_the_spaces_benchmark_runs_on_a_generated_field(capsys):
    for part in "plane", "blocks", "whole":
        script("spaces")["main"]([part, "--repeats", "1"])
    out = capsys.readouterr().out
    assert out.count("\n## ") == 3
    assert float(out.split("| worst error |")[1].split("|")[0]) < 0.02
