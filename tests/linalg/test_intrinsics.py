"""The operations that are emitted in place, against NumPy."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from skfem_dgms.linalg.blas import gemm
from skfem_dgms.linalg.intrinsics import axpy, dot, empty, erase, integer_bits, scale, zeros
from skfem_dgms.linalg.jit import kernel


@kernel
def combine(a, count):
    out = zeros((3, count + 2), np.float64)
    axpy(2.0, a, 1, out, 1, count)
    axpy(1.0, a, 0, out, count + 2, count + 2)
    scale(-3.0, out, count + 3, count)
    erase(out, count + 2, 1)
    return out, dot(a, 1, a, 2, count), empty(count, np.int32)


@pytest.mark.parametrize("count", [0, 1, 7, 67])
def test_flat_operations_touch_only_their_range(count):
    a = np.random.default_rng(0).random(count + 2)
    out, product, room = combine(a, count)
    expected = [[0, *2 * a[1:-1], 0], [0, *-3 * a[1:-1], a[-1]], 0 * a]
    np.testing.assert_array_equal(out, expected)
    assert product == pytest.approx(a[1:-1] @ a[2:])
    assert (room.shape, room.dtype) == ((count,), np.int32)


def test_strided_arrays_are_refused():
    with pytest.raises(TypingError):
        combine(np.ones(8)[::2], 1)


def test_constant_arguments_share_one_specialization():
    def both(a, c):
        gemm(1.0, a[:, 1:], True, a[:, 1:], False, c[:, 1:])
        gemm(1.0, a[1:, 1:], False, a[1:, 1:], True, c[:, 1:])

    a = np.random.default_rng(0).random((3, 3))
    c = np.zeros((2, 3))
    both.__code__ = both.__code__.replace(co_filename="<never cached>")
    kernel(both)(a, c)
    np.testing.assert_allclose(c[:, 1:], a[:, 1:].T @ a[:, 1:] + a[1:, 1:] @ a[1:, 1:].T)
    assert gemm.signatures
    assert "Literal" not in str(gemm.signatures)


def test_the_width_of_blas_integers_is_read_from_the_declaration():
    declaration = "void (char *, {0} *, __pyx_t_5scipy_6linalg_11cython_blas_d *, {0} *)"
    assert integer_bits(declaration.format("int")) == 32
    assert integer_bits(declaration.format("int64_t")) == 64
    with pytest.raises(ImportError, match="unknown width"):
        integer_bits(declaration.format("other_int"))
