import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skfem import Basis, FacetBasis

from skfem_dgms.mesh.grid import GridField

SHAPES = [(7,), (5, 4), (4, 3, 5), (4, 1, 3)]
SIDES = [("left", "right"), ("bottom", "top"), ("front", "back")]


def holed(shape, **options):
    """Distinct values, with scattered zeros and an inactive first plane."""
    values = np.arange(1.0, np.prod(shape) + 1).reshape(shape)
    values[np.random.default_rng(1).random(shape) < 0.25] = 0
    values[0] = 0
    return GridField(values, **options)


@pytest.mark.parametrize("shape", SHAPES)
def test_mesh_has_the_topology_that_scikit_fem_derives(shape):
    mesh = holed(shape).mesh()
    fresh = type(mesh)(mesh.p, mesh.t)
    assert_array_equal(np.unique(mesh.t), np.arange(mesh.p.shape[1]))
    for name in ("facets", "t2f", "f2t"):
        assert_array_equal(getattr(mesh, name), getattr(fresh, name))
    middles = fresh.p[:, fresh.facets].mean(axis=1)
    for x, along, (low, high) in zip(mesh.p, middles, SIDES, strict=False):
        assert_array_equal(mesh.boundaries[low], np.flatnonzero(along == x.min()))
        assert_array_equal(mesh.boundaries[high], np.flatnonzero(along == x.max()))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("options", [{}, {"extent": 3.0, "origin": 6e6}])
def test_own_mesh_samples_own_values(shape, options):
    field = holed(shape, **options)
    mesh = field.mesh()
    found = field.sample(mesh.p[:, mesh.t].mean(axis=1), (mesh.p.min(1), mesh.p.max(1)))
    assert_array_equal(found, field.values[field.values > 0])


def test_uneven_cells_have_their_volumes_and_areas():
    field = GridField(np.ones((2, 1, 2)), spacing=[[1, 2], 3, [5, 7]])
    mesh = field.mesh()
    assert_allclose(Basis(mesh, mesh.elem()).dx.sum(axis=1), [15, 21, 30, 42])
    assert_allclose(FacetBasis(mesh, mesh.elem(), facets="back").dx.sum(), 9)
    assert_allclose(field.with_extent((6, 1, 1)).spacing[0], [2, 4])
    assert field.with_extent(None).extent is None


def test_tensor_is_stretched_over_a_box_that_is_not_square():
    field = GridField(np.arange(1, 13).reshape(2, 3, 2), diagonal=True)
    found = field.sample([[-1, 0.5, 2], [10, 19, 20]], ([-1, 10], [2, 20]))
    assert_array_equal(found, [[1, 4, 6], [7, 10, 12]])


def test_parts_keep_their_place_and_components():
    values = np.arange(1.0, 73).reshape(3, 4, 2, 3)
    field = GridField(values, (8, 2, 30))
    assert_array_equal(field.layer(2).values, values[:2, :, :, 2])
    block = field[1:3, 1:].squeezed()
    assert_array_equal(block.values, values[::2, 1:3, 1])
    assert (block.origin, block.extent) == ((2, 0), (4, 30))
    assert GridField([[[2]]]).squeezed().shape == (1,)


@pytest.mark.parametrize(
    ("n", "size", "counts"),
    [(8, 4, [4, 4]), (9, 4, [5, 4]), (11, 4, [4, 4, 3]), (3, 10, [3]), (2, 1, [1, 1])],
)
def test_partition_has_no_slivers(n, size, counts):
    assert np.bincount(GridField(np.ones(n)).partition(size)).tolist() == counts


def test_partition_skips_empty_blocks():
    field = GridField([[1, 1, 0, 0], [1, 1, 1, 1]])
    assert field.partition((1, 2)).tolist() == [0, 0, 1, 1, 2, 2]


def test_field_is_immutable():
    values = np.ones(3)
    field = pickle.loads(pickle.dumps(GridField(values)))
    with pytest.raises(ValueError, match="read-only"):
        field.values[0] = 2
    with pytest.raises(AttributeError):
        field.values = values


def test_new_values_revive_zeros_but_not_masked_cells():
    field = GridField([0, 1, 1], active=[True, True, False])
    assert field.with_values([1, 1, 1]).active.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GridField([]), "no grid"),
        (lambda: GridField([1j]), "real numbers"),
        (lambda: GridField([1, np.nan]), r"cell \(1,\) is not finite"),
        (lambda: GridField(np.ones((2, 2, 2, 2))), "leading axis of length 3"),
        (lambda: GridField([1], extent=-1), "positive"),
        (lambda: GridField([1], extent=(1, 2)), "extent must be"),
        (lambda: GridField([1], origin=1), "origin needs a size"),
        (lambda: GridField([1, 0]).sample([[1.5]]), "inactive or zero; use field.mesh"),
        (lambda: GridField([0, 1, 2]).sample([[0.1]], ([0], [1])), "inactive or zero"),
        (lambda: GridField([1, -1]).sample([[1.5]]), "not positive"),
        (lambda: GridField([1], 1).sample([[2]], ([0], [2])), "outside the field"),
        (lambda: GridField([1]).sample([[0], [0]]), "1D field needs"),
        (lambda: GridField([0]).mesh(), "every cell"),
        (lambda: GridField([1]).partition(1.5), "whole numbers"),
        (lambda: GridField([[1]]).layer(0), "no layers"),
        (lambda: GridField([[[1]]]).layer(1), "counting starts at 0"),
        (lambda: GridField([1, 2, 3])[::2], "step 1"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
