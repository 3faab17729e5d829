"""Matrices, columns, GSLIB and NumPy files with their values written out."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfem_dgms.io.fields import limits, read_field

from .field_files import numpy_bytes, save

ROWS = [[1.5, 2, 3], [4, 5, 6000]]
COLUMN = "1.5\n2\n3\n4\n5\n6000\n"
GRID = {"shape": (3, 2)}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5,2,3,\n,,,\n4,5,6000,\n\x1a", {}),
        (";Title;;\n;1,5;2;3\n;4;5;6 000\n", {}),
        ("1,5\t2\t3\n4\t5\t6.000,0\n", {}),
        ('1.5,2,3\n4,5,"6,000.0"\n', {}),
        ("1,500\t2,000\t3,000\n4,000\t5,000\t6000\n", {"decimal": ","}),
        ("3x2\n2024-05-01\n-----\n1.5 2 3 # first\n% note\n4 5 6d3\n", {}),
        ("1.5\u00a02\u00a03\n4 5 0.6+004\n", {}),
        (",0,1,2\n0,1.5,2,3\n1,4,5,6000\n", {}),
        ('"","V1","V2","V3"\n"1",1.5,2,3\n"2",4,5,6000\n', {}),
        ("A,B,C\n1.5,2,3\n4,5,6000\n", {}),
        ("my permeability field\n1.5 2 3\n4 5 6000\n", {}),
        ("3 2\n1.5 2 3\n4 5 6000\n", {}),
        ("1.5 2 3 4\n5 1*6000\n", GRID),
        ("PERMX\n" + COLUMN, GRID),
        ("k, in mD, by cell\n" + COLUMN.replace(".", ","), GRID),
        ("a,b\n" + COLUMN.replace("\n", ",1\n"), {**GRID, "name": "A"}),
        ("perm,rock\nmD,name\n" + COLUMN.replace("\n", ',"sand, fine"\n'), GRID),
        ('"i","j","k"\n3,2,6000\n1,1,1.5\n2,1,2\n3,1,3\n1,2,4\n2,2,5\n', {}),
        ("model 1 / run 2\n1\nPERMX (m / s)\n" + COLUMN, GRID),
        ("two runs\n1 3 2 1\nvalue\n" + "9\n" * 6 + COLUMN, {"realization": 1}),
    ],
)
def test_spellings_of_one_matrix(tmp_path, text, options):
    assert_array_equal(read_field(save(tmp_path / "k", text), **options).values.T, ROWS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no row of numbers"),
        ("1 2 3\n\n4 5\n", {}, "line 3: 2 values where 3"),
        ("1 2.x 3\n4 5 6\n7 8 9\n", {}, "line 1: '2.x' is not a number"),
        ("about 1 2 3\n4 5 6\n7 8 9\n", {}, "line 1: 'about' is not a number"),
        ("1,2\n#N/A,4\n5,6\n", {}, "line 2: '#N/A'"),
        ("1,2,3\n4,,6\n", {}, "line 2: an empty cell"),
        ("1,,3\n4,,6\n", {}, "line 1: an empty cell"),
        ("1\t\t3\n\t5\t6\n", {}, "line 1: an empty cell"),
        ("1 2\n3 1_0\n", {}, "line 2: '1_0'"),
        ("1 2\n3 nan\n", {}, "line 2: .* not finite.*missing=nan"),
        ("1 2\n-3 4\n", {}, "line 2: .* negative"),
        ("1,234\t2\n3\t4\n", {}, "line 1: .*decimals or thousands"),
        ("1,5;2\n3.5;4\n", {}, "line 2: commas and points"),
        ("0,1,2\n1.5,2,3\n4,5,6\n", {}, "line 1: this row may number the columns"),
        (COLUMN, {}, "flat list.*give shape"),
        (COLUMN, {"shape": (2, 2)}, "6 values do not fill"),
        ("1 2 3\n4 5 6\n", {"shape": (2, 3)}, r"rows are y; give \(3, 2\)"),
        ("1 2 3\n" * 8, {"shape": (2, 2, 2)}, "a row may be a cell"),
        ("1 2 3 4\n" * 3, {"shape": (2, 2)}, "that is not"),
        ("".join(f"{i % 3} {i // 3} 7\n" for i in range(9)), {}, "look like coordinates"),
        ("x,y,k\n0,0,1\n1,1,2\n", {}, "do not fill a Cartesian grid"),
        ("x,y,k\n0,0,\n1,0,\n", {}, "line 2: 2 values where 3"),
        ("kx,ky\n1,2\n3,4\n", {}, "line 1: .*give shape"),
        ("1 2\n3 4\n", {"name": "kz"}, "nothing is named 'kz'"),
        ("ncols 2\nnrows 2\n1 2\n3 4\n", {}, "ESRI"),
        ("t\n1\nk\n" + COLUMN, {}, "give shape"),
        ("t\n1 3 2 1\nk\n" + COLUMN, {"shape": (2, 3)}, r"grid is \(3, 2, 1\)"),
        ("t\n1 3 1 1\nk\n" + COLUMN, {}, "set realization"),
        ("t\n3\na\nb\n1 2\n", {}, "line 2: the header counts 3"),
        ("t\n1 99999 99999 9\nk\n1\n", {}, "line 2: .*exceed the limit"),
        ("1 2\n999999999999*3\n", {}, "line 2: .*past the limit"),
        ("1 2\n3 4\n", {"shape": (2, 0)}, "no grid shape"),
        ("1 2\n3 4\n", {"shape": (2.5, 2)}, "must be integers"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_field(save(tmp_path / "k", text), **options)


def test_line_numbers_hold_far_into_a_file(tmp_path):
    row = "1.25 2*3.5 " * 4 + "\n"
    assert read_field(save(tmp_path / "k", row * 5000)).shape == (12, 5000)
    with pytest.raises(ValueError, match="line 5001: 'x'"):
        read_field(save(tmp_path / "k", row * 5000 + "1 x\n"))


def test_spe10_needs_no_shape(tmp_path):
    field = read_field(save(tmp_path / "k", "1 2 3 4 5 6\n" * 561_000))
    assert field.values.shape == (3, 60, 220, 85)
    assert field.values[2, :7, 0, 0].tolist() == [1, 2, 3, 4, 5, 6, 1]


def test_zero_missing_and_negative_values(tmp_path):
    path = save(tmp_path / "k", "1 0\n-9999 -2\n")
    field = read_field(path, missing=-9999, allow_negative=True)
    assert field.values.T.tolist() == [[1, 0], [0, -2]]
    assert field.active.T.tolist() == [[True, False], [False, True]]


def test_gslib_centres_and_no_data(tmp_path, caplog):
    field = read_field(save(tmp_path / "k", "t\n1 2 2 1 15 1 0.5 10 2 1\nk\n1\n-999\nNaN\n-1e21\n"))
    assert (field.origin, field.extent) == ((10, 0), (20, 4))
    assert field.active.sum() == 1
    assert "3 cells without data" in caplog.text


def test_numpy_axes_follow_the_shape(tmp_path):
    path, array = tmp_path / "k.npy", np.arange(1, 25).reshape(2, 3, 4)
    np.save(path, array)
    assert_array_equal(read_field(path).values, array.T)
    assert_array_equal(read_field(path, shape=(2, 3, 4)).values, array)
    assert_array_equal(read_field(path, shape=(4, 3)).values, array.transpose(0, 2, 1))
    with pytest.raises(ValueError, match="no field on a grid"):
        read_field(path, shape=(6, 4))


def huge_header(stream):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (numpy_bytes(np.save, np.array([{}])), "object entries"),
        (numpy_bytes(np.save, np.ones(3, complex)), "complex128 entries"),
        (numpy_bytes(np.save, np.ones(3))[:-1], "cut short"),
        (numpy_bytes(huge_header), "exceed the limit"),
        (numpy_bytes(np.savez, a=[1], b=[2]), "set name to one of 'a', 'b'"),
        (numpy_bytes(np.savez, kx=np.ones((2, 2)), ky=np.ones((2, 3))), "differ in shape"),
        (b"\x1f\x8b\x08\0\0\0\0\0\x02\xff", "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_binary_refusals(tmp_path, content, message):
    (tmp_path / "k").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_field(tmp_path / "k")


def test_archive_is_judged_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "k.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("k.npy", bytes(20_000))
    with pytest.raises(ValueError, match="unpacked bytes"):
        read_field(tmp_path / "k.npz")


def test_path_that_is_no_file(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        read_field(tmp_path / "absent")
    with pytest.raises(ValueError, match="not a regular file"):
        read_field(tmp_path)
