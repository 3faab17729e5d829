"""Tables whose columns place the rows, with remarks, no-data values and logarithms."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfem_dgms import GridField, read_field
from skfem_dgms.errors import TooLargeError
from skfem_dgms.runtime import memory

from .field_files import save

#: The value of cell (i, j, k), counted from 1, has the digits k, j, i.
VALUES = np.fromfunction(lambda i, j, k: 111 + i + 10 * j + 100 * k, (3, 2, 2))
PETREL = "PETREL: Properties\n7\n" + "".join(
    f"{name} unit1 scale1\n"
    for name in ("i_index", "j_index", "k_index", "x_coord", "y_coord", "z_coord", "Permeability")
)


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_field(save(tmp_path / "k", text), **options)


def table(header, row, values=VALUES, absent=(), separator=","):
    """A shuffled row for each cell; ``row`` takes the indices from 1 and then the value."""
    cells = [cell for cell in np.ndindex(values.shape) if cell not in absent]
    rows = [row(*np.add(cell, 1), values[cell]) for cell in cells]
    order = np.random.default_rng(0).permutation(len(rows))
    return header + "".join(separator.join(map(str, rows[n])) + "\n" for n in order)


def petrel_row(i, j, k, value):
    return i, j, k, 100 * i - 50, 100 * j - 50, -1000 - 2 * k, value


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("layer,row,col,hk", lambda i, j, k, v: (k, j, i, v)),
        ("Column,Row,Layer,K", lambda i, j, k, v: (i - 1, j - 1, k - 1, v)),
        ("k,i,j,hk", lambda i, j, k, v: (k - 1, j - 1, i - 1, v)),
        ("k,j,i,perm", lambda i, j, k, v: (k, j, i, v)),
        ("I,J,K,PORO,PERMX", lambda i, j, k, v: (i + 100, j, k + 7, 0.2, v)),
        ("i,j,layer,k", lambda i, j, k, v: (i, j, k, v)),
        ("x,y,layer,value", lambda i, j, k, v: (i / 2, j / 2, k, v)),
        ("UTM_X,UTM_Y,Depth (m),k", lambda i, j, k, v: (i, j, k, v)),
    ],
)
def test_columns_place_the_rows(read, header, row):
    for shape in None, (3, 2, 2):
        field = read(table(header + "\n", row), shape=shape)
        assert_array_equal(field.values, VALUES)
        assert field.depth


@pytest.mark.parametrize("absent", [[], [(0, 0, 1)], [(0, j, k) for j, k in [(0, 0), (1, 1)]]])
def test_petrel_export(read, absent, caplog):
    field = read(table(PETREL, petrel_row, absent=absent, separator=" "))
    assert sorted(map(tuple, np.argwhere(~field.active))) == absent
    assert_array_equal(field.values[field.active], VALUES[field.active])
    assert (field.origin, field.extent, field.depth) == ((0, 0, 1001), (300, 200, 4), True)
    assert ("have no row" in caplog.text) == bool(absent)


def test_an_absent_slice_stays_a_gap(read):
    absent = [(1, j, k) for j, k in np.ndindex(2, 2)]
    field = read(table(PETREL, petrel_row, absent=absent, separator=" "))
    assert field.active[:, 0, 0].tolist() == [True, False, True]
    assert field.extent == (300, 200, 4)


def test_cells_lie_at_their_coordinates_when_rows_run_south(read):
    text = table("row,col,x,y,k\n", lambda i, j, v: (j, i, i, 10 - j, v), VALUES[..., 0])
    assert read(text).sample([[3, 1], [9, 8]]).tolist() == [113, 121]


def test_a_rotated_grid_keeps_its_widths(read, caplog):
    def row(i, j, v):
        return i, j, 3 * i - 8 * j + 99, 4 * i + 6 * j, v

    field = read(table("i,j,x,y,k\n", row, VALUES[..., 0]))
    assert sorted(field.values.ravel()) == sorted(VALUES[..., 0].ravel())
    assert_allclose(field.extent, (15, 20))
    assert "straight grid lines" in caplog.text


def test_longitude_and_latitude(read, caplog):
    field = read(table("lat,lon,k\n", lambda i, j, v: (58.5 + j, i, v), VALUES[..., 0]))
    assert_array_equal(field.values, VALUES[..., 0])
    assert "with_extent((1.6679e+05, 2.2239e+05))" in caplog.text  # cos(60) is a half


def test_a_section_takes_kz_and_has_its_top_at_the_least_depth(read):
    field = read(table("x,depth,kx,ky,kz\n", lambda i, k, v: (i, k, v, 5, 2 * v), VALUES[:, 0]))
    assert_array_equal(field.values, [VALUES[:, 0], 2 * VALUES[:, 0]])
    mesh = field.mesh()
    for side, depth in {"top": 0.5, "kmin": 0.5, "bottom": 2.5, "kmax": 2.5}.items():
        assert (mesh.p[1, mesh.facets[:, mesh.boundaries[side]]] == depth).all()


def test_depth_belongs_to_the_last_axis():
    field = GridField(np.ones((2, 1, 3)), depth=True)
    assert field.squeezed().with_extent(2).with_floor(1).depth and field[0].depth
    assert not field.layer(0).depth
    sides = field.mesh().boundaries
    assert_array_equal(sides["kmin"], sides["front"])


def test_a_surface_is_no_third_axis(read):
    text = table("x,y,elevation,k\n", lambda i, j, v: (i, j, i * j, v), VALUES[..., 0])
    assert_array_equal(read(text).values, VALUES[..., 0])


@pytest.mark.parametrize(
    "text",
    [
        "x,y,perm,remark\n5,5,1,\n15,5,2,cored\n5,15,3,\n15,15,4,\n",
        "x,y,perm,remark\n5,5,1\n15,5,2,cored\n5,15,3\n15,15,4,7\n",
        "x,y,perm,remark\n5,5,1\n15,5,2\n5,15,3\n15,15,4\n",
        "x,y,perm,facies,\n5,5,1,sand,\n15,5,2,sand,\n5,15,3,shale,\n15,15,4,silt,\n",
        "x;y;perm;poro;;\n5;5;1,0;;;\n15;5;2;0,2;;\n;;;;;\n5;15;3;n/a;;\n15;15;4;;;\n",
        'well,x,y,value\nA-1,5,5,1\n"B, 2\nside",15,5,2\n# note\n,5,15,3\n6" core,15,15,4\n',
        "# x y k\n5 5 1\n5 15 3\n15 5 2\n15 15 4\n",
        "x,y,k\n5,5,1\n15,5,2,cored, twice\n5,15,3\n15,15,4,\n",
        "x y k note\n5 5 1 fine sand\n15 5 2\n5 15 3 clay\n15 15 4 -\n",
        "x\ty\tdate\tk\nm\tm\t\tmD\n5\t5\t2020-01-02\t1\n15\t5\t\t2\n5\t15\t\t3\n15\t15\t\t4\n",
    ],
)
def test_remarks_are_dropped(read, text):
    field = read(text)
    assert field.values.T.tolist() == [[1, 2], [3, 4]]
    assert field.extent == (20, 20)


@pytest.mark.parametrize(
    "text",
    ["value,note\n1,\n2,a\n3,\n4,\n", "k,poro\n1,\n2,.2\n3,\n4,\n", "k rock\n1 a\n2 b\n3 c\n4 d\n"],
)
def test_remarks_without_positions(read, text):
    assert read(text, shape=(2, 2)).values.T.tolist() == [[1, 2], [3, 4]]


def by_column(i, j):
    return f"{j},{i},{i + 10 * j}\n"


COLUMN_MAJOR = "".join(by_column(i, j) for i in (1, 2, 3) for j in (1, 2))
GRID = {"shape": (3, 2)}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Zeile,Spalte,k\n" + COLUMN_MAJOR, GRID, "by 'Zeile', 'Spalte' the rows do not run"),
        ("row,a,k\n" + COLUMN_MAJOR.replace(",3,", ",2,"), GRID, "by 'row' the rows"),
        ("cell,k\n2,5\n1,6\n3,7\n4,8\n", {"shape": (2, 2)}, "by 'cell'"),
        (COLUMN_MAJOR, GRID, "look like coordinates"),
        ("row,col,k\n" + COLUMN_MAJOR + "1,1,5\n", {}, "point 7 names the same cell"),
        ("row,col,k\n" + COLUMN_MAJOR, {"shape": (2, 2)}, "the file's grid is"),
        ("i,j,k\n1,1,1\n99999,99999,2\n", {}, "exceed the limit"),
        ("x,y,a,b\n1,1,1,5\n2,1,2,6\n1,2,3,7\n2,2,oops,8\n", {}, "line 5: 'oops'"),
        ("x,y,k,note\n1,1,1,a\n2,1,?,b\n", {}, r"line 3: '\?'"),
        ("x,y,k,note\n1,1,NA,was not cored\n2,1,5,\n1,2,5,\n", {}, "line 2: 'NA'"),
        ("row,col,hk\n1,1,\n1,2,\n", {}, "line 2: 2 values where 3"),
        ('cellid,hk\n"(0, 1)",5\n"(0, 0)",6\n', {"shape": (2, 1)}, "line 2: .*cell's indices"),
        ("1.0000E-041.5000E-04\n3.0000E-043.5000E-04\n", {}, "line 1: .*fixed-width"),
        ("  1.00  2.00\n  3.00400.00\n", {}, "line 2: .*fixed-width"),
        (",5,15\n5,1,2\n15,3,4\n", {}, "line 1: .*remove the first row and column"),
        ("y/x,5,15\n5,1,2\n15,3,4\n", {}, "line 1: .*remove the first row and column"),
        ("INTERNAL 2.0 (FREE) 1\n1 2\n3 4\n", {}, "MODFLOW .*multiply the values"),
        ("        11     2.000(2F10.3)   -1\n1 2\n3 4\n", {}, "MODFLOW"),
        ("north: 2\nsouth: 0\n1 2\n3 4\n", {}, "GRASS"),
        ("-1 2\n-3 4\n", {}, "as are others; correct them, or for logarithms"),
        ("1 2\n-9999 4\n", {"log": 10}, "no logarithm .*missing=-9999"),
        ("1 2\n3 4\n", {"log": 2}, "base of the logarithms"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_unknown_labels_in_file_order_are_accepted(read):
    text = "".join(by_column(i, j) for j in (1, 2) for i in (1, 2, 3))
    assert read("Zeile,Spalte,k\n" + text, **GRID).values.T.tolist() == [[11, 12, 13], [21, 22, 23]]


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [("k.pfb", bytes(99), "ParFlow"), ("k", b"\x89HDF\r\n", "HDF5"), ("k", b"CDF\1\0", "NetCDF")],
)
def test_foreign_formats_are_named(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=kind):
        read_field(tmp_path / name)


@pytest.mark.parametrize("mark", [1e20, 1e30, -1e30, 9.96921e36, -3.4028235e38])
def test_huge_values_mark_cells_without_data(read, tmp_path, mark, caplog):
    np.save(tmp_path / "k.npy", np.array([[mark, 2, 3], [4, 5, mark]], np.float32))
    for field in read(f"{mark} 2 3\n4 5 {mark}\n"), read_field(tmp_path / "k.npy"):
        assert (field.active.sum(), field.values.sum()) == (4, 14)
    assert caplog.text.count("2 cells without data") == 2


def test_other_marks(read, tmp_path, caplog):
    assert read("1 2\n3 99999\n").active.all()
    assert "missing=99999" in caplog.text
    np.save(tmp_path / "k.npy", np.array([[-999.9, 2], [3, 4]], np.float32))
    assert read_field(tmp_path / "k.npy", missing=-999.9).active.sum() == 3


@pytest.mark.parametrize(
    ("text", "reported"),
    [
        ("1 250\n30 1e10\n", True),
        ("0 250\n30 1e10\n", True),
        ("1 1e10\n1 1e10\n", False),  # two materials
        ("1e8 3e9\n4e7 1e10\n", False),  # a small unit
    ],
)
def test_a_large_value_far_above_the_others_is_reported(read, caplog, text, reported):
    assert read(text).values.max() == 1e10
    assert ("missing=10000000000" in caplog.text) == reported


def test_logarithms(read, caplog):
    field = read("-1 0\n2 -99\n", log=10, missing=-99)
    assert field.values.T.tolist() == [[0.1, 1], [100, 0]]
    assert_allclose(read("2 1 1\n1\nlnK\n0\n1\n", log="e").values.ravel(), [1, np.e])
    assert not caplog.text
    read("2 1 1\n1\nln(K)\n2\n1\n")
    assert "for logarithms pass" in caplog.text


NPF = """BEGIN OPTIONS
END OPTIONS
BEGIN griddata
  icelltype
    CONSTANT 0
  k LAYERED
    INTERNAL FACTOR 2.0 IPRN 3
    1 2 3  # the first row
    4 5 6
    CONSTANT 7
{}END griddata
"""


def test_modflow_package(read):
    k = np.array([[[2, 4, 6], [8, 10, 12]], np.full((2, 3), 7)]).T
    field = read(NPF.format(""), shape=(3, 2, 2))
    assert_array_equal(field.values, k)
    assert field.depth
    layered = NPF.format("K33\nINTERNAL\n12*0.5\n")
    assert_array_equal(read(layered, shape=(3, 2, 2)).values, [k, k, 0 * k + 0.5])
    for text, shape, message in [
        (layered, None, "give shape"),
        (layered, (3, 2), "2 layers"),
        (layered, (2, 2, 2), "line 7: 6 values where the grid takes 4"),
        (layered.replace("END OPT", "K33OVERK\nEND OPT"), (3, 2, 2), "line 2: .*K33OVERK"),
        (NPF.format("K22\nOPEN/CLOSE k.txt\n"), (3, 2, 2), "another file"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text, shape=shape)


def peak_until_refused(call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("options", [{}, GRID])
@pytest.mark.parametrize(
    "text", ["90000000*1\n", "1 2\n20000000*1\n", "40000000*1\n" * 2, "t\n1\nk\n20000000*1\n"]
)
def test_repeats_are_refused_before_they_take_memory(read, text, options):
    assert peak_until_refused(lambda: read(text, **options)) < 1e6


@pytest.mark.parametrize(("stored", "options"), [((6000, 6000), {}), ((2000, 2000), GRID)])
def test_arrays_are_refused_before_they_take_memory(tmp_path, stored, options):
    np.lib.format.open_memmap(tmp_path / "k.npy", "w+", np.uint8, stored)
    assert peak_until_refused(lambda: read_field(tmp_path / "k.npy", **options)) < 1e6


def test_a_mesh_is_refused_before_it_takes_memory(monkeypatch):
    field = GridField(np.ones((100, 100, 100)))
    monkeypatch.setattr(memory, "available", lambda: 1e8)
    with pytest.raises(TooLargeError, match="1,000,000 cells"):
        field.mesh()
    assert peak_until_refused(field.mesh) < 1e6
