"""ParaView itself opens the output."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from skfem_dgms.io.vtk import save_series, save_vtk

from .test_vtk import MESHES, SIZES, dg, jumping

NAME = 'a<b&" ü'
SCRIPT = """
import glob, json
from paraview import servermanager, simple

def arrays(data):
    found = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
    return {a.GetName(): [a.GetTuple(i) for i in range(a.GetNumberOfTuples())] for a in found}

def look(source, time=0):
    sizes, integral = simple.CellSize(Input=source), simple.IntegrateVariables(Input=source)
    sizes.UpdatePipeline(time)
    grid = servermanager.Fetch(sizes)
    seen = {"point": arrays(grid.GetPointData()), "cell": arrays(grid.GetCellData())}
    integral.UpdatePipeline(time)
    return {**seen, "integral": arrays(servermanager.Fetch(integral).GetPointData())}

report = {name: look(simple.OpenDataFile(name)) for name in glob.glob("*.vt[uk]")}
series = simple.OpenDataFile("series.pvd")
report["series"] = [[time, look(series, time)] for time in series.TimestepValues]
with open("report.json", "w") as file:
    json.dump(report, file)
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    if not shutil.which("pvpython"):
        pytest.skip("pvpython is absent; install ParaView with its Python module")
    folder = tmp_path_factory.mktemp("paraview")
    for kind, mesh in MESHES.items():
        basis = dg(mesh)
        tensor = np.multiply.outer(np.tri(mesh.dim()), np.arange(mesh.nelements))
        for suffix in [".vtu", ".vtk"]:
            save_vtk(folder / f"{kind}{suffix}", basis, u=jumping(basis), **{NAME: tensor})
    basis, times = dg(MESHES["quadrilateral"]), [0.0, 0.25, 3.0]
    save_series(folder / "series.pvd", basis, times, u=(np.full(basis.N, t) for t in times))
    (folder / "look.py").write_text(SCRIPT)
    run = subprocess.run(["pvpython", "look.py"], cwd=folder, capture_output=True, timeout=300)
    assert run.returncode == 0, run.stderr.decode()
    return json.loads((folder / "report.json").read_text())


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize("kind", MESHES)
def test_values_and_volumes(report, kind, suffix):
    seen, basis = report[kind + suffix], dg(MESHES[kind])
    dim, volumes = basis.mesh.dim(), basis.dx.sum(axis=1)
    numbers = np.arange(len(volumes))
    np.testing.assert_allclose(np.ravel(seen["cell"][SIZES[dim]]), volumes)
    np.testing.assert_array_equal(np.ravel(seen["point"]["u"]), jumping(basis))
    # The mean of 3 x over the box [0, 2]^dim is 3.
    assert seen["integral"]["u"][0][0] == pytest.approx(3 * 2**dim + numbers @ volumes)
    tensor = np.pad(np.tri(dim), (0, 3 - dim))
    np.testing.assert_array_equal(seen["cell"][NAME], np.outer(numbers, tensor))


def test_time_series(report):
    integrals = {time: seen["integral"]["u"][0][0] for time, seen in report["series"]}
    assert integrals == pytest.approx({0.0: 0.0, 0.25: 1.0, 3.0: 12.0})
