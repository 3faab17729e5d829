"""Real files against the facts that their index records."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfem_dgms.io.fields import read_field


def assert_facts(values, facts):
    flat = values.ravel(order="F")
    assert flat.size == facts["count"]
    assert_allclose([flat.min(), flat.max(), flat.sum()], [facts[k] for k in ("min", "max", "sum")])
    assert_allclose(flat[:3], facts["first3"])


def test_every_cell_array_of_the_index(data):
    entries = json.loads((data / "index.json").read_text())
    fields = [entry for entry in entries if entry["file"].startswith("fields/")]
    assert fields
    for entry in fields:
        path, facts = data / entry["file"], entry["facts"]
        shape = None if facts["shape_stated_in_file"] else facts["shape"]
        arrays = facts["arrays"] | facts.get("arrays_after_copy_multiply", {})
        for name, expected in arrays.items():
            if expected["count"] == np.prod(facts["shape"]):
                assert_facts(read_field(path, shape=shape, name=name).values, expected)
        field = read_field(path, shape=shape)
        assert list(field.shape) == facts["shape"][: 3 if "keywords" in facts else 2]
        assert field.diagonal or "PERMZ" not in arrays
        for axis, values in zip("XYZ", field.values, strict=True) if "PERMZ" in arrays else ():
            assert_facts(values, arrays[f"PERM{axis}"])


def test_spe10_layer_is_that_of_the_model(data):
    model = read_field(data / "spe10/model2.npz")
    layer = read_field(data / "spe10/layer64.txt")
    assert model.values.shape == (3, 60, 220, 85)
    assert_array_equal(layer.values, np.loadtxt(data / "spe10/layer64.txt").T)
    assert_allclose(model.layer(63).values, [layer.values] * 2, rtol=1e-5)
    with np.load(data / "spe10/model2.npz") as archive:
        assert_array_equal(model.values[2], archive["kz"].T)


def test_geometry_is_used_or_reported(data, caplog):
    assert read_field(data / "fields/SPE10_MODEL1.DATA").extent == (2500, 25, 50)
    assert read_field(data / "fields/27cellsAniso.grdecl").extent == pytest.approx((1, 1, 1))
    assert not caplog.text
    assert read_field(data / "fields/benchmark_tiny_grid.grdecl").mesh().nelements == 1146
    assert "corner-point geometry" in caplog.text
    field = read_field(data / "fields/Cart2D_Fault.GRDECL")
    assert_allclose(field.spacing[0][:3], [294.12, 382.35, 500])
    assert "DZ varies" in caplog.text
