"""Eclipse decks with their arrays worked out by hand."""

import tracemalloc

import pytest

from skfem_dgms.io.fields import limits, read_field

from ..models.decks import blocks, corner_points, displaced_blocks
from .field_files import DECK, SAMPLES, save, x_fastest

START = "DIMENS\n2 2 1 /\nPERMX\n1 2 3 4 /\n"


def test_boxes_edits_and_sizes(tmp_path):
    field = read_field(save(tmp_path / "k", DECK))
    assert [x_fastest(component) for component in field.values] == [
        [3, 6, 9, 12, 10, 10, 10, 10],
        [1, 2, 3, 4, 20, 10, 10, 10],
        [0.5, 1, 1.5, 2, 10, 10, 10, 10],
    ]
    assert x_fastest(field.active) == [True] * 7 + [False]
    assert [lines.tolist() for lines in field.edges] == [[0, 1, 4], [0, 2, 4], [100, 105, 112]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ADD\nPERMX 1 2 2 /\n/", [1, 3, 3, 5]),
        ("MINVALUE\nPERMX 2 /\n/\nMAXVALUE\nPERMX 3 / /", [2, 2, 3, 3]),
        ("BOX\n1 1 1 2 1 1 /\nEQUALS\nPERMX 9 /\n/\nENDBOX\nADD\nPERMX 1 /\n/", [10, 3, 10, 5]),
        ("EQUALS\nPORO 1 1 1 1 1 1 1 /\n/\nMULTIPLY\nPERMX 2 /\n/", [2, 4, 6, 8]),
        ("WORK\n5 6 7 8 /\nCOPY\nWORK PERMX 1 2 2 2 /\n/", [1, 2, 7, 8]),
        ("SKIP\nPERMX\n4*9 /\nENDSKIP\nEND\nPERMX\n4*8 /", [1, 2, 3, 4]),
        ("FAULTS\n'F' 1 1 1 1 1 1 X /\n/\nMULTZ\n4*1 /\nPERMX\n2* 7, 8 /", [1, 2, 7, 8]),
        ("EQUALREG\nPORO 0.2 1 M /\n/\nMULTIPLY\nPORV 2 /\n/", [1, 2, 3, 4]),
    ],
)
def test_edits(tmp_path, text, expected):
    assert x_fastest(read_field(save(tmp_path / "k", START + text)).values) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MULTIREG\nPERMX 2 1 M /\n/", "line 5: MULTIREG changes PERMX"),
        ("OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "OPERATE changes PERMX"),
        ("COPYREG\nPORO PERMY 1 /\n/", "COPYREG changes PERMY"),
        ("EQUALREG\nWORK 1 1 /\n/\nCOPY\nWORK PERMX /\n/", "EQUALREG changes WORK"),
        ("PERMXY\n4*1 /", "PERMXY .* not supported"),
        ("MULTZ-\n4*0.5 /", "MULTZ- .* not supported"),
        ("EQUALS\nTRANX 0 /\n/", "TRANX .* not supported"),
        ("MULTFLT\n'F' 0 /\n/", "MULTFLT .* not supported"),
        ("IMPORT\n'k.bin' /", "IMPORT .* not supported"),
        ("CARFIN\n'L' 1 1 1 1 1 1 2 2 1 /\nPERMX\n4*9 /\nENDFIN", "CARFIN is not supported"),
        ("MULTIPLI\n'PERMX' 2 /\n/", "MULTIPLI refers to the permeability"),
        ("PERMY\n1 2 3 /", "line 5: PERMY has 3 values"),
        ("PERMY\n1 2\n3 4 5 /", "line 7, in PERMY: '5' goes past"),
        ("PERMY\n1 2 3 4", "PERMY lacks its closing slash"),
        ("PORO\n4*1\nPERMY\n4*1 /", "PORO lacks its closing slash"),
        ("PERMY\n1,5 2 3 4 /", "line 6, in PERMY: '1,5'"),
        ("PERMY\n1 2 3 -4 /", "line 6: .*negative"),
        ("PERMY\n3*1 1* /", r"no value in 1 active cells, such as I, J, K = \(2, 2, 1\)"),
        ("MULTIPLY\nPERMZ 2 /\n/", "'PERMZ' before it has values"),
        ("COPY\nPERMX PERMY / PERMX PERMZ /\n/", "line 6: .*follows a slash"),
        ("BOX\n1 3 1 1 1 1 /", "I range 1 to 3"),
        ("ACTNUM\n4*0.5 /", "ACTNUM is no flag"),
        ("SPECGRID\n2 2 1 1 T /", "radial"),
        ("DIMENS\n4 1 1 /", "make them agree"),
        ("5 6 /", "line 5: .*in place of a keyword"),
        ("INCLUDE\n'absent' /", "finds no file 'absent'"),
        ("INCLUDE\n'k' /", "circular"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_field(save(tmp_path / "k", START + text))


def test_ignored_keywords_and_other_arrays(tmp_path):
    path = save(tmp_path / "k", START + "MULTZ\n4*0 /\nREGIONS\nSATNUM\n2*1 2*2 /")
    assert read_field(path, ignore=["multz"], shape=(2, 2)).values.tolist() == [[1, 3], [2, 4]]
    assert x_fastest(read_field(path, name="satnum").values) == [1, 1, 2, 2]


def test_includes_by_alias_and_windows_path(tmp_path):
    (tmp_path / "in").mkdir()
    save(tmp_path / "in/a.inc", "PERMX\n4*5 /\nINCLUDE\nin/b.inc /\n", ("utf-16", "\r\n"))
    save(tmp_path / "in/b.inc", "ADD\nPERMX 1 /\n/\nENDINC\nPERMX\n4*0 /")
    text = "PATHS\n'G' './in' /\n/\nDIMENS\n2 2 1 /\nINCLUDE\n'$G\\A.INC' /\n"
    assert x_fastest(read_field(save(tmp_path / "k", text)).values) == [6] * 4


def test_cartesian_corner_points_are_used(tmp_path, caplog):
    text = SAMPLES["k.grdecl"].decode()
    field = read_field(save(tmp_path / "k", text))
    assert (field.origin, field.extent, caplog.text) == ((0, 0, 5), (2, 3, 4), "")
    assert read_field(save(tmp_path / "k", text.replace("4*9", "2*9 2*11"))).extent == (2, 3, 5)
    assert "corner-point geometry (COORD, ZCORN) is not used" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "DIMENS\n100000 100000 100 /\nPERMX\n1 /",
        "DIMENS\n200 200 200 /\nPERMX\n7000000*1 99999999999999999999999*1 /",
        "50000000*1 " * 3,
    ],
)
def test_limits_refuse_without_allocating(tmp_path, text):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of"):
            read_field(save(tmp_path / "k", text))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("depth", "copies", "message"), [(20, 1, "depth"), (12, 2, "files")])
def test_include_limits(tmp_path, depth, copies, message):
    for level in range(depth):
        save(tmp_path / f"f{level}", f"INCLUDE\n'f{level + 1}' /\n" * copies)
    save(tmp_path / f"f{depth}", START)
    with pytest.raises(ValueError, match=f"limit of .* {message}"):
        read_field(tmp_path / "f0")


def test_work_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ASSIGNMENTS", 100)
    with pytest.raises(ValueError, match="limit of 100 assignments"):
        read_field(save(tmp_path / "k", START + "ADD\n" + "PERMX 1 /\n" * 30 + "/"))


def test_edits_by_region(tmp_path):
    regions = "MULTNUM\n1 1 2 2 /\nFLUXNUM\n1 2 1 2 /\nWORK\n4*50 /\n"
    edits = "EQUALREG\nPERMX 9 2 M /\n/\nMULTIREG\nPERMX 2 1 F /\n/\nADDREG\nPERMX 1 2 /\n/\n"
    assert x_fastest(read_field(save(tmp_path / "k", START + regions + edits)).values) == [
        2,
        3,
        18,
        10,
    ]
    copy = "COPYREG\nWORK PERMX 1 M /\n/"
    assert x_fastest(read_field(save(tmp_path / "k", START + regions + copy)).values) == [
        50,
        50,
        3,
        4,
    ]


def test_a_layer_without_thickness_is_left_out(tmp_path):
    text = blocks((2, 2, 3)) + "DZ\n4*2 4*0 4*2 /\nACTNUM\n4*1 4*0 4*1 /"
    field = read_field(save(tmp_path / "k", text))
    assert (field.shape, field.origin, field.extent) == ((2, 2, 2), (0, 0, 1000), (20, 20, 4))
    assert field.active.all()
    assert field.depth


def test_a_falling_axis_is_turned_round(tmp_path):
    tops, bottoms, depths = displaced_blocks(shape=(2, 2, 1))
    tops[1] = bottoms[1] = 280 - tops[1]
    field = read_field(
        save(tmp_path / "k", corner_points(tops, bottoms, depths) + "PERMX\n1 2 3 4 /")
    )
    assert (field.origin, field.extent) == ((0, 200, 1000), (120, 80, 30))
    assert field.sample([[5, 115], [275, 205], [1001, 1001]]).tolist() == [1, 4]


def test_net_to_gross_scales_the_horizontal_permeability(tmp_path, caplog):
    path = save(tmp_path / "k", START + "EQUALS\nNTG 0.5 1 1 /\nNTG 0 2 2 2 2 /\n/")
    field = read_field(path)
    assert field.values[:, field.active].tolist() == [[0.5, 1.5, 2], [0.5, 1.5, 2], [1, 3, 2]]
    assert "NTG is applied" in caplog.text
    for options in {"name": "PERMX"}, {"ignore": "NTG"}:
        assert x_fastest(read_field(path, **options).values) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text", ["MAPAXES\n0 1 0 0 1 0 /", "AQUNUM\n1 1 1 1 9 9 /\n/", "MINPV 5 /"]
)
def test_what_a_field_leaves_out_is_reported(tmp_path, caplog, text):
    read_field(save(tmp_path / "k", START + text))
    assert f"{text.split()[0]} not applied" in caplog.text


def test_too_few_values_are_refused_before_they_are_repeated(tmp_path):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="has 7000000 values"):
            read_field(save(tmp_path / "k", "DIMENS\n200 200 200 /\nPERMX\n7000000*1 /"))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
