"""Decks in several files, binary files, and what is refused."""

import numpy as np
import pytest
import resfo
from numpy.testing import assert_allclose

from skfem_dgms import read_field, read_model

from .decks import blocks, connections, corner_points, displaced_blocks, model_of

DECK = blocks((2, 2, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NNC\n1 1 1 2 2 1 5 /\n/", "NNC sets transmissibilities"),
        ("EDIT\nMULTIPLY\nTRANX 0.1 /\n/", r"TRANX .* ignore=\['TRANX'\]"),
        ("INIT\nAQUNUM 1 1 1 1 1000 100 0.3 500 /\n/", "AQUNUM adds an aquifer"),
        ("SOLUTION\nTHPRES\n1 2 5 /\n/", "THPRES"),
        ("PERMXY\n4*1 /", "PERMXY"),
        ("OPERATE\nNTG 6* MULTX PORO 2 /\n/", "OPERATE changes NTG"),
        ("CARFIN\n'L' 1 1 1 1 1 1 2 2 1 /\nENDFIN", "CARFIN"),
        ("PINCH\n3* ALL /", "PINCH with ALL"),
        ("MULTFLT\nF 0 /\n/", "'F', which is not in FAULTS"),
        ("FAULTS\nF 1 2 1 1 1 1 X /\n/\nMULTFLT\nF 0 /\n/", "keep to one I"),
        ("MULTREGT\n1 2 0 /\n/", "MULTNUM, which has no values"),
        ("MULTX\n1 -1 1 1 /", r"MULTX is negative.*\(2, 1, 1\)"),
        ("PERMZ\n3*1 1* /", "PERMZ has no value in 1 active"),
        ("DX\n1 2 3 4 /", "DX .* do not fit together"),
        ("ZCORN\n32*1 /", "both COORD and ZCORN"),
        ("ACTNUM\n4*0 /", "no cell is active"),
        ("SCHEDULE\nMULTX\n4*0 /", "MULTX in the schedule"),
        ("SCHEDULE\nINCLUDE\n'absent' /", r"no file 'absent'.*ignore=\['SCHEDULE'\]"),
    ],
)
def test_what_is_not_applied_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        model_of(tmp_path, DECK + text)


@pytest.mark.parametrize(
    ("text", "ignore"),
    [
        ("EDIT\nMULTIPLY\nTRANX 0.1 /\n/", "tranx"),
        ("EQUALS\nMULTX 0 /\nNTG 0 /\n/", ["MULTX", "NTG"]),
        ("SCHEDULE\nINCLUDE\n'absent' /", ["SCHEDULE"]),
        ("NNC\n/\nPROPS\nINCLUDE\n'absent' /\nSUMMARY\nWBHP\nPERM1\n/", []),
    ],
)
def test_what_may_be_left_out(tmp_path, text, ignore):
    assert list(connections(model_of(tmp_path, DECK + text, ignore=ignore)).values()) == [1] * 4


@pytest.mark.parametrize("empty", ["PORO", "NTG", "MULTPV", "PORV", "PERMX", "ACTNUM"])
def test_cells_that_take_no_part(tmp_path, empty):
    model = model_of(tmp_path, DECK + f"EQUALS\n{empty} 0 2 2 1 1 /\n/")
    assert model.index.T.tolist() == [[0, 0, 0], [0, 1, 0], [1, 1, 0]]
    assert read_field(tmp_path / "model.data").active.sum() == 3


def test_a_grid_with_property_files(tmp_path, caplog):
    grid, rock = tmp_path / "grid.grdecl", tmp_path / "rock.grdecl"
    grid.write_text(corner_points(*displaced_blocks(throw=0)) + "END\n")
    rock.write_text("PERMX\n120*7 /\n")
    assert read_model(grid).permeability is None
    assert_allclose(read_model(grid).problem().coefficient, 1)
    assert "no PERMX" in caplog.text
    for paths in (grid, rock), (rock, grid):
        assert_allclose(read_model(*paths).permeability, np.full((3, 120), 7))
        assert read_field(*paths).extent == pytest.approx((120, 80, 30))
    with pytest.raises(ValueError, match="no DIMENS"):
        read_model(rock)


def write_binary(folder, suffix="", grid=(), init=()):
    """A box of 2 x 2 x 1 cells, of which the second is inactive."""
    tops, bottoms, depths = displaced_blocks(shape=(2, 2, 1))
    layout = resfo.Format.FORMATTED if suffix else resfo.Format.UNFORMATTED
    arrays = {
        "GRIDHEAD": np.int32([1, 2, 2, 1]),
        "COORD": np.float32(np.concatenate([tops, bottoms]).ravel("F")),
        "ZCORN": np.float32(depths.transpose(3, 0, 4, 1, 5, 2).ravel("F")),
        "ACTNUM": np.int32([1, 0, 1, 1]),
        **dict(grid),
    }
    rock = {
        "INTEHEAD": np.int32([0, 0, 2, 0, 0, 0, 0, 0, 2, 2, 1, 3]),
        "PERMX": np.float32([1, 2, 3]),
        "MULTY": np.float32([0.5, 1, 1]),
        **dict(init),
    }
    for name, contents in (f"A.{suffix}EGRID", arrays), (f"A.{suffix}INIT", rock):
        resfo.write(folder / name, [(f"{k:8}", v) for k, v in contents.items()], layout)
    return folder / f"A.{suffix}EGRID"


@pytest.mark.parametrize("suffix", ["", "F"])
def test_binary_files(tmp_path, suffix):
    grid = write_binary(tmp_path, suffix)
    (tmp_path / "a.data").write_text("GDFILE\n'A' /\nPERMX\n1 9 2 3 /\nMULTY\n0.5 3*1 /\nFIELD")
    for path in grid, grid.with_suffix(f".{suffix}INIT"), tmp_path / "a.data":
        model = read_model(path)
        assert model.permeability[0].tolist() == [1, 2, 3]
        assert connections(model) == {(0, 2): 0.5, (2, 3): 1}
        assert model.units == "FIELD"
    assert read_field(grid, ignore="MULTY").values.ravel("F").tolist() == [1, 0, 2, 3]


def test_an_init_file_alone_is_a_field(tmp_path):
    write_binary(tmp_path, init={"PORV": np.float32([1, 0, 1, 1]), "MULTY": np.ones(3)}).unlink()
    assert read_field(tmp_path / "A.INIT").values.ravel("F").tolist() == [1, 0, 2, 3]
    with pytest.raises(ValueError, match="no geometry"):
        read_model(tmp_path / "A.INIT")


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"LGR": np.array([b"FINE    "])}, "local grids"),
        ({"NNC1": np.int32([1]), "NNC2": np.int32([4])}, "1 pairs of cells that do not touch"),
        ({"ZCORN": np.float32([1, 2])}, "ZCORN has 2 values"),
        ({"GRIDHEAD": np.int32([1, 9999, 9999, 9999])}, "exceed the limit"),
        ({"ACTNUM": np.int32([1, 0, 0, 1])}, "EGRID file of the same run"),
    ],
)
def test_unsound_binary_files(tmp_path, grid, message):
    with pytest.raises(ValueError, match=message):
        read_model(write_binary(tmp_path, grid=grid))


def test_damaged_binary_files(tmp_path):
    grid = write_binary(tmp_path)
    whole = grid.read_bytes()
    for damaged in whole[:-9], whole[:50], whole[:12] + b"\x7f\xff\xff\xff" + whole[16:]:
        grid.write_bytes(damaged)
        with pytest.raises(ValueError, match="check that it is whole"):
            read_model(grid)


def test_the_transmissibilities_of_an_init_file_show_its_multipliers(tmp_path, caplog):
    across_i = 0.001127 * 40 * 30 / (30 / 2 + 30 / 3)
    across_j = 0.001127 * 60 * 30 / (20 / 1 + 20 / 2)
    found = {"TRANX": [0, 0.2 * across_i, 0], "TRANY": [0.5 * across_j, 0, 0], "TRANZ": [0] * 3}
    grid = write_binary(tmp_path, init={name: np.float32(t) for name, t in found.items()})
    assert connections(read_model(grid)) == {(0, 2): 0.5, (2, 3): pytest.approx(0.2, rel=1e-3)}
    assert "1 faces get the multipliers" in caplog.text
    (tmp_path / "rock.grdecl").write_text("PERMX\n4*9 /")
    assert connections(read_model(grid, tmp_path / "rock.grdecl")) == {(0, 2): 0.5, (2, 3): 1}
    assert "transmissibilities are not used" in caplog.text


def test_one_refusal_names_all_that_is_unsupported(tmp_path):
    text = blocks((2, 1, 1)) + "EDIT\nMULTIPLY\nTRANX 2 /\n/\nSOLUTION\nTHPRES\n1 2 5 /\n/\n"
    with pytest.raises(ValueError, match=r"ignore=\['TRANX', 'THPRES'\] goes without them all"):
        model_of(tmp_path, text)
    assert model_of(tmp_path, text, ignore=["TRANX", "THPRES"]).mesh.nelements == 2


def test_multregt_falls_back_on_fluxnum(tmp_path):
    model = model_of(tmp_path, blocks((3, 1, 1)) + "FLUXNUM\n1 1 2 /\nMULTREGT\n1 2 0.5 /\n/\n")
    assert sorted(model.multipliers)[:2] == [0.5, 1]
