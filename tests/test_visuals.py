import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from skfem_dgms.visuals import check_rendering, plot, plot_panels, rendering, to_pyvista
from skfem_dgms.visuals.ticks import label_format, round_ticks

from .io.test_vtk import MESHES, SIZES, dg, jumping

PICTURES = """
import sys
import numpy as np
import skfem
from skfem import MeshQuad
from skfem_dgms import GridField, refine
from skfem_dgms.visuals import plot, plot_panels
from tests.io.test_vtk import MESHES, dg

folder = sys.argv[1]
for kind, mesh in MESHES.items():
    basis = dg(mesh)
    plot(basis, basis.doflocs[0], coarse=np.arange(mesh.nelements), path=f"{folder}/{kind}.png")
strip = dg(MeshQuad.init_tensor(1e7 + np.arange(4.0), 1e7 + np.array([0, 0.01])))
fields = {"|k|": [1e-15, 1e-13, 1e-11], "p": [0, 0, 1]}
plot_panels(strip, fields, log=["|k|"], cmap={"p": "cool"}, path=f"{folder}/panels.png")
plot(strip, [1, 1, 1], coarse=[4, 4, 9], path=f"{folder}/outlined.png")
for name, shape, own, told in [
    ("section", (2, 3), True, None),
    ("model", (2, 2, 3), True, None),
    ("told", (2, 3), False, True),
    ("upright", (2, 3), True, False),
]:
    basis = dg(refine(GridField(np.ones(shape), depth=own).mesh()))
    plot(basis, basis.doflocs[-1], depth=told, exaggeration=2, path=f"{folder}/{name}.png")
mesh = GridField(np.ones((3, 3, 1))).mesh()
basis = dg(mesh.with_boundaries({"imin": lambda x: x[0] == 0}))
plot(basis, basis.doflocs[2], coarse=np.arange(9), cmap="cool", path=f"{folder}/solid.png")
for name, element, function in [
    ("vertices", skfem.ElementTriP1(), lambda x: 1 + x[0]),
    ("midpoints", skfem.ElementTriCR(), lambda x: 1 + x[0]),
    ("vector", skfem.ElementVector(skfem.ElementTriP2()), lambda x: np.array([0 * x[0], 1 + x[0]])),
]:
    basis = skfem.Basis(skfem.MeshTri(), skfem.ElementDG(element))
    plot(basis, basis.project(function), path=f"{folder}/{name}.png")
"""


def run(code, *arguments):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    try:
        check_rendering()
    except ValueError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("pictures")
    result = run(PICTURES, folder)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "WARN" not in result.stderr
    return {path.stem: imread(path)[..., :3] for path in folder.iterdir()}


def where(picture, cmap, value):
    """The rows and columns of the pixels that have a colour map's colour."""
    colour = matplotlib.colormaps[cmap](value)[:3]
    return np.nonzero(np.abs(picture - colour).max(axis=2) < 0.02)


@pytest.mark.parametrize("kind", MESHES)
def test_every_cell_type_is_drawn(pictures, kind):
    picture = pictures[kind][:-90]  # without the colour bar
    assert (np.ptp(picture, axis=2) > 0.2).sum() > 1000
    if kind != "line":
        assert where(picture, "viridis", 0.1)[1].mean() < where(picture, "viridis", 0.9)[1].mean()


@pytest.mark.parametrize("name", ["section", "model", "told", "upright"])
def test_depth_grows_downward(pictures, name):
    shallow, deep = (where(pictures[name][:-90], "viridis", v)[0].mean() for v in (0.1, 0.9))
    assert (shallow < deep) == (name != "upright")


def test_a_reservoir_is_seen_from_outside(pictures):
    red, green, _ = pictures["solid"][:-90].transpose(2, 0, 1)
    # Only its upper face is magenta, and slices would show no more than a line of that.
    assert np.mean((red > 0.5) & (green < 0.02)) > 0.1


def test_exaggeration(pictures):
    rows, columns = np.nonzero(np.ptp(pictures["section"][:-90], axis=2) > 0.15)
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(2 * 3 / 2, rel=0.02)


@pytest.mark.parametrize(
    ("low", "high", "log", "labels"),
    [
        (-0.23, 0.31, False, "-0.2 0 0.2"),
        (1e-15, 1, False, "0 0.5 1"),
        (300.0001, 300.0043, False, "300.001 300.002 300.003 300.004"),
        (3e7, 3e7 + 1, False, "30000000 30000000.5 30000001"),
        (1e-15, 1e-11, True, "1e-15 1e-14 1e-13 1e-12 1e-11"),
        (1.7, 60, True, "2 5 10 20 50"),
        (2.9, 4.4, True, "3 3.5 4"),
    ],
)
def test_ticks_are_round(low, high, log, labels):
    ticks = round_ticks(low, high, log, most=5)
    assert [label_format(ticks, log) % tick for tick in ticks] == labels.split()


def test_panels_of_a_thin_strip_have_their_own_scales(pictures):
    top, bottom = np.split(pictures["panels"], 2)
    for panel, cmap, value, third in [
        (top, "viridis", 0.0, 0),
        (top, "viridis", 0.5, 1),
        (top, "viridis", 1.0, 2),
        (bottom, "cool", 1.0, 2),
    ]:
        rows, columns = where(panel, cmap, value)
        assert len(rows) > 20_000
        assert np.median(columns) / panel.shape[1] == pytest.approx((third + 0.5) / 3, abs=0.03)


def test_only_coarse_cells_are_outlined(pictures):
    picture = pictures["outlined"]
    rows, columns = where(picture[:-90], "viridis", 0.5)
    inside = picture[int(rows.mean()), columns.min() + 3 : columns.max() - 3, 1]
    dark = np.flatnonzero(inside < np.median(inside) - 0.1) / len(inside)
    assert len(dark) and dark == pytest.approx(2 / 3, abs=0.01)


@pytest.mark.parametrize("kind", MESHES)
def test_to_pyvista(kind):
    basis = dg(MESHES[kind])
    u = jumping(basis)
    grid = to_pyvista(basis, u=u, basis=np.arange(basis.nelems))
    sizes = grid.compute_cell_sizes()[SIZES[basis.mesh.dim()]]
    np.testing.assert_allclose(sizes, basis.dx.sum(axis=1))
    np.testing.assert_array_equal(grid.point_data["u"], u)
    assert grid.cell_data["basis"].tolist() == list(range(basis.nelems))
    assert not np.shares_memory(grid.point_data["u"], u)


@pytest.mark.parametrize("name", ["midpoints", "vector"])
def test_a_function_looks_the_same_in_any_basis(pictures, name):
    differs = abs(pictures[name] - pictures["vertices"]).max(axis=-1) > 0.05
    assert differs.mean() < 0.002


def test_a_crashing_renderer_becomes_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(rendering, "_PROBE", "import os; os._exit(139)")
    uncached = rendering._renders.__wrapped__  # noqa: SLF001  (other tests share the cache)
    monkeypatch.setattr(rendering, "_renders", uncached)
    with pytest.raises(ValueError, match="libosmesa6"):
        plot(dg(MESHES["line"]), [1, 2], path=tmp_path / "u.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones(7), {}, "shape"),
        (np.ones((64, 2)), {}, "several functions"),
        (np.full(8, np.nan), {}, "no finite value"),
        (-np.ones(8), {"log": True}, "negative"),
        (np.ones(8), {"coarse": np.ones(8)}, "8 integers"),
        (np.ones(8), {"slices": (1, 1)}, "point"),
        (np.ones(8), {"slices": (1, 1, 3)}, "outside"),
        (np.ones(8), {"cmap": "none"}, "colour map"),
        (np.ones(8), {"path": "u.pdf"}, r"\.png"),
        (np.ones(8), {"path": "missing/u.png"}, "folder"),
    ],
)
def test_bad_arguments_are_refused_before_rendering(values, options, message):
    with pytest.raises(ValueError, match=message):
        plot(dg(MESHES["hexahedron"]), values, **options)


def test_panel_options_must_name_panels():
    with pytest.raises(ValueError, match=r"Choose from \['k'\]"):
        plot_panels(dg(MESHES["line"]), {"k": [1, 2]}, log=["K"])


@pytest.mark.slow
def test_importing_does_not_load_pyvista():
    result = run("import sys, skfem_dgms.visuals; sys.exit('pyvista' in sys.modules)")
    assert result.returncode == 0, result.stderr
