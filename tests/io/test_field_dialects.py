"""Seeded fields written in each dialect and read back, and files changed at random."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skfem_dgms.io.fields import read_field

from . import field_files as files

few = settings(max_examples=40)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A name that says nothing of the format."""
    return tmp_path_factory.mktemp("dialects") / "field"


@given(
    files.grids(2),
    st.sampled_from([" ", "   ", "\t", ",", ", ", ";", "; "]),
    st.booleans(),
    st.sampled_from(["", '"']),
    st.sampled_from(["", "Perméabilité du modèle SPE10, couche 64\n\n", "# 1 2\n", "sep=;\n"]),
    st.sampled_from(["\n", "\n\n", " \n"]),
    st.sampled_from(files.SPELLINGS[1:]),
    files.savings,
)
def test_matrix(path, values, separator, comma, quote, title, end, spell, saving):
    mark = "," if comma and (quote or "," not in separator) else "."
    rows = [[quote + spell(v).replace(".", mark) + quote for v in row] for row in values.T.tolist()]
    text = title + "".join(separator.join(row) + end for row in rows)
    assert_array_equal(read_field(files.save(path, text, saving)).values, values)


@few
@given(files.grids(3), st.sampled_from([1, 6, 7, 1000]), files.spellings, files.savings)
def test_flat_file(path, values, width, spell, saving):
    tensor = np.stack([values, 2 * values, values / 8])
    words = [spell(v) for component in tensor for v in files.x_fastest(component)]
    files.save(path, files.wrapped(words, width), saving)
    assert_array_equal(read_field(path, shape=values.shape).values, tensor)
    assert_array_equal(read_field(path, shape=values.shape, name="PERMZ").values, tensor[2])


@few
@given(files.grids(2) | files.grids(3), st.sampled_from(",;\t "), st.randoms(), files.savings)
def test_columns_with_coordinates_in_any_order(path, values, separator, rng, saving):
    rows = [[*(2 * i + 1 for i in cell), float(v)] for cell, v in np.ndenumerate(values)]
    rng.shuffle(rows)
    rows.insert(0, [*"XYZ"[: values.ndim], "Perm (mD)"])
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    field = read_field(files.save(path, text, saving))
    assert_array_equal(field.values, values)
    assert field.extent == tuple(2 * n for n in values.shape)


@given(
    files.grids(2) | files.grids(3),
    st.sampled_from(["plain", "untitled", "remark", "sgems", "title", "count", "grid", "extended"]),
    files.spellings,
    files.savings,
)
def test_gslib(path, values, style, spell, saving):
    rows = "".join(f"0.25 {spell(v)}\n" for v in files.x_fastest(values))
    files.save(path, files.gslib_header(style, values.shape, ["poro", "PERMX"]) + rows, saving)
    shape = values.shape if style in ("plain", "untitled", "remark") else None
    assert_array_equal(read_field(path, shape=shape).values, values)
    assert (read_field(path, shape=shape, name="Poro").values == 0.25).all()


@given(
    files.grids(3),
    st.sampled_from(["DIMENS\n{} {} {} /", "SPECGRID -- a/b\n{} {} {} 1 F\n/", "DIMENS {} {} {}/"]),
    st.sampled_from([str.upper, str.lower, str.title]),
    st.integers(1, 9),
    files.spellings,
    files.savings,
)
def test_deck(path, values, dimensions, case, width, spell, saving):
    words = files.with_repeats(map(spell, files.x_fastest(values)))
    body = files.wrapped(words, width).replace("\n", " -- 1 / é\n", 1)
    text = f"{dimensions.format(*values.shape)}\nNOECHO\nPERMX\n{body}/\n"
    text += "COPY\nPERMX PERMY /\n'PERMX' 'PERMZ' /\n/\nMULTIPLY\nPERMZ 0.5 /\n/"
    field = read_field(files.save(path, case(text), saving))
    assert_array_equal(field.values, [values, values, values / 2])


@few
@given(files.grids(2) | files.grids(3), st.sampled_from("CF"), st.sampled_from(["<f8", ">f8"]))
def test_numpy(path, values, order, dtype):
    array = np.array(values.T, dtype, order=order)
    path.write_bytes(files.numpy_bytes(np.save, array))
    assert_array_equal(read_field(path).values, values)
    path.write_bytes(files.numpy_bytes(np.savez, poro=array, KZ=array, ky=2 * array, kx=array))
    assert_array_equal(read_field(path).values, [values, 2 * values, values][: values.ndim])


PIECES = [
    *(bytes([code]) for code in b"\0\xff\n\r\t /*-,;.'\"#019eD"),
    *b"nan inf 1e999 99999999999* 0* -- \xef\xbb\xbf \xc2\xa0 \xd9\xa3 INCLUDE BOX COPY".split(),
]


def mutated(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 5, 20, len(content)])
        patch = rng.choice([b"", rng.choice(PIECES), rng.randbytes(1), 2 * content[start:stop]])
        content = content[:start] + patch + content[stop:]
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", files.SAMPLES)
def test_mutated_file_is_refused_or_valid(tmp_path, name):
    path, rng = tmp_path / name, random.Random(name)
    path.write_bytes(files.SAMPLES[name])
    shape = read_field(path).shape
    for _ in range(250):
        path.write_bytes(mutated(files.SAMPLES[name], rng))
        try:
            field = read_field(path, shape=rng.choice([None, shape]))
        except ValueError as error:
            assert str(error).startswith(str(path)), path.read_bytes()
            assert "\n" not in str(error) and "; " in str(error)
        else:
            assert np.isfinite(field.values).all() and (field.values >= 0).all()
