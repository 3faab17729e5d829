"""GeoTIFF, ESRI ASCII and Surfer grids."""

import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfem_dgms import read_field
from skfem_dgms.io.fields import limits

from .field_files import save

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

ESRI = """ncols 3
nrows 2
xllcorner 100
yllcorner 200
cellsize 50
NODATA_value -9999
0.1 2 -9999
4 5 6
"""
SURFER = "DSAA\n3 2\n125 225\n225 275\n0.1 6\n4 5\n6\n\n0.1 2 1.70141e38\n"
NORTH_FIRST = np.array([[0.1, 2, -9999], [4, 5, 6]])
NORTH_UP = rasterio.Affine(50, 0, 100, 0, -50, 300)


def assert_is_the_map(field):
    assert_allclose(field.values.T, [[4, 5, 6], [0.1, 2, 0]], rtol=1e-7)
    assert field.active.sum() == 5
    assert (field.origin, field.extent) == ((100, 200), (150, 100))


def write(path, *bands, driver="GTiff", transform=NORTH_UP, nodata=-9999, **options):
    data = np.array(bands)
    count, height, width = data.shape
    profile = {"dtype": data.dtype, "transform": transform, "nodata": nodata, **options}
    with rasterio.open(path, "w", driver, width, height, count, **profile) as raster:
        raster.write(data)
    return path


@pytest.mark.parametrize(
    "text",
    [
        ESRI,
        ESRI.upper().replace("CORNER 100", "CENTER 125").replace("CORNER 200", "CENTER 225"),
        ESRI.replace("-9999", "nan").replace("cellsize 50", "dx 50\ndy 50"),
        ESRI.replace("0.1", "0,1"),
        SURFER,
    ],
)
@pytest.mark.parametrize("saving", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_text_grids(tmp_path, text, saving):
    field = read_field(save(tmp_path / "k", text, saving))
    assert_is_the_map(field)
    assert field.values[0, 1] == 0.1


@pytest.mark.parametrize("driver", ["GTiff", "GSBG", "GS7BG"])
def test_binary_grids(tmp_path, driver):
    blank = np.float32(1.701410009187828e38)  # the only no-data value that Surfer 6 knows
    band = np.where(NORTH_FIRST < 0, blank, NORTH_FIRST).astype(np.float32)
    path = write(tmp_path / "k", band, driver=driver, nodata=blank)
    assert_is_the_map(read_field(path.rename(tmp_path / "zip+file:k!a?b#c")))


def test_either_direction_of_the_axes(tmp_path):
    transform = rasterio.Affine(-50, 0, 250, 0, 50, 200)
    assert_is_the_map(
        read_field(write(tmp_path / "k", NORTH_FIRST[::-1, ::-1], transform=transform))
    )


def test_world_file_and_packed_integers(tmp_path):
    packed = np.array([[0, 19, -9999], [39, 49, 59]], np.int16)
    path = write(tmp_path / "k.tif", packed, transform=None)
    with rasterio.open(path, "r+") as raster:
        raster.scales = raster.offsets = [0.1]
    assert read_field(path).extent is None
    (tmp_path / "k.tfw").write_text("50\n0\n0\n-50\n125\n275\n")
    assert_is_the_map(read_field(path))


def test_bands(tmp_path):
    path = write(tmp_path / "k", np.ones((2, 3)), NORTH_FIRST)
    with pytest.raises(ValueError, match="set name to one of 'band1', 'band2'"):
        read_field(path)
    assert_is_the_map(read_field(path, name="band2"))
    with rasterio.open(path, "r+") as raster:
        raster.descriptions = ["ky", "kx"]
    assert read_field(path).values[:, 0, 0].tolist() == [4, 1]


def test_rotation_and_degrees_are_reported(tmp_path, caplog):
    turned = rasterio.Affine(40, 30, 100, 30, -40, 300)
    field = read_field(write(tmp_path / "k", NORTH_FIRST, transform=turned))
    assert_allclose(field.extent, (150, 100))
    assert field.values[0, 0] == 4 and "rotated" in caplog.text
    degrees = rasterio.Affine(1, 0, 5, 0, -1, 61)
    read_field(write(tmp_path / "k", NORTH_FIRST, transform=degrees, crs="EPSG:4326"))
    assert "degrees" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ESRI.replace(" 5 ", " x "), "line 8: 'x' is not a number"),
        (ESRI + "7\n", "holds 7 values"),
        (ESRI[:-3], "holds 5 values"),
        (ESRI.replace("cellsize 50\n", ""), "ESRI ASCII grid that .* lacks part of its header"),
        (ESRI.replace(" 3\nnrows 2", " 90000\nnrows 90000"), "exceed the limit|cut short"),
    ],
)
def test_broken_text_grids(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_field(save(tmp_path / "k", text))


def test_broken_and_huge_tiffs(tmp_path, monkeypatch):
    path = write(tmp_path / "k", np.ones((99, 99)))
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="exceed the limit"):
        patch.setattr(limits, "MAX_CELLS", 99)
        read_field(path)
    for content in path.read_bytes()[:-999], b"II*\0" + struct.pack("<I", 8):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="GeoTIFF that is cut short"):
            read_field(path)


def test_a_link_to_another_raster_is_not_followed(tmp_path):
    write(tmp_path / "other.tif", NORTH_FIRST)
    link = (
        '<VRTDataset rasterXSize="3" rasterYSize="2"><VRTRasterBand band="1"><SimpleSource>'
        f"<SourceFilename>{tmp_path}/other.tif</SourceFilename></SimpleSource></VRTRasterBand>"
        "</VRTDataset>"
    )
    for text in link, "DSAA\n" + link:
        with pytest.raises(ValueError):
            read_field(save(tmp_path / "k.tif", text))


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ValueError, match=r"ESRI .* pip install 'skfem-dgms\[raster\]'"):
        read_field(save(tmp_path / "k", ESRI))


def test_freyberg(data):
    field = read_field(data / "models/k11.asc")
    assert (field.shape, field.active.sum()) == ((20, 40), 577)
    assert field.values.sum() == pytest.approx(0.0578, rel=1e-12)
