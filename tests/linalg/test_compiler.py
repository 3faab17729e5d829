"""Kernels compute what the same functions compute in Python."""

import itertools
import sys

import numpy as np
from numpy.testing import assert_array_equal

from skfem_dgms.linalg.intrinsics import zeros
from skfem_dgms.linalg.jit import kernel


def views(a, i, lo, hi):
    return a[i], a[lo:hi], a[i, lo:], a[:hi, i], a[lo:hi, :hi, lo:]


def add_to_row(a, i):
    row = a[i]
    for j in range(len(row)):
        row[j] += 1.0


add_in_place = kernel(add_to_row)


@kernel
def last_row_of_own_array(n):
    a = zeros((n, n), np.float64)
    add_in_place(a, -1)
    return a[-1]


def test_views_are_numpys_for_all_bounds():
    a = np.arange(4.0 * 6 * 5).reshape(4, 6, 5)[::-1, ::2]
    compiled = kernel(views)
    for arguments in itertools.product(range(-3, 3), range(-7, 8), range(-7, 8)):
        for found, expected in zip(compiled(a, *arguments), views(a, *arguments), strict=True):
            assert found.shape == expected.shape
            assert found.tolist() == expected.tolist()


def test_a_kernel_without_arrays_of_its_own_keeps_no_reference():
    a = np.zeros((2, 3))
    before = sys.getrefcount(a)
    add_in_place(a, 1)
    assert sys.getrefcount(a) == before
    assert_array_equal(a, [[0, 0, 0], [1, 1, 1]])


def test_a_view_keeps_its_array_alive():
    rows = [last_row_of_own_array(n) for n in (50, 50, 50)]
    rows[0] += 1
    assert_array_equal(rows, [[2] * 50, [1] * 50, [1] * 50])
