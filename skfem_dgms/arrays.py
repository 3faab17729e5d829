"""Array types, index helpers and checks of plain arguments."""

from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

#: An array of floats, integers or booleans. Its shape is given where it is named.
Array: TypeAlias = NDArray[Any]
#: A SciPy sparse matrix, in CSR form unless said otherwise.
Sparse: TypeAlias = sp.csr_matrix
#: One vector or several as columns, as users give them: dense or sparse.
Vectors: TypeAlias = ArrayLike | sp.spmatrix | sp.sparray
#: A function of points (dim, m), as in scikit-fem.
PointFunction: TypeAlias = Callable[[Array], ArrayLike]
#: A linear map of a vector (N,), or of columns (N, k).
LinearMap: TypeAlias = Callable[[Array], Array]


def offsets(sizes: ArrayLike) -> Array:
    """Return the n + 1 boundaries of consecutive runs of the given n sizes."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]).astype(np.int64)


def ranges(starts: Array, sizes: Array) -> Array:
    """Return the concatenation of ``arange(start, start + size)``."""
    ends = offsets(sizes)
    return np.repeat(starts - ends[:-1], sizes) + np.arange(ends[-1])


def row_indices(matrix: Sparse, row: int) -> Array:
    """Return the columns of a CSR matrix's entries in ``row``, without building that row."""
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def chunks(count: int, size: int) -> Iterator[slice]:
    """Cover ``range(count)`` by slices of at most ``size``."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def by_column(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply a function of vectors to arrays (N,), or to each column of arrays (N, k)."""
    if arrays[0].ndim == 1:
        return function(*map(np.ascontiguousarray, arrays))
    columns = zip(*(array.T for array in arrays), strict=True)
    return np.stack([by_column(function, *column) for column in columns], axis=-1)


def real_array(value: object, what: str) -> Array:
    """Return ``value`` as floats, refusing text, complex numbers and ragged lists."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{what} is ragged; give all its entries one shape.") from error
    if array.dtype.kind not in "biuf":
        found = "complex numbers" if array.dtype.kind == "c" else type(value).__name__
        raise TypeError(f"{what} must be real numbers, not {found}.")
    if np.ma.is_masked(value):
        raise ValueError(f"{what} has masked entries; fill them or remove their cells.")
    return array.astype(np.float64, copy=False)


def evaluated(function: PointFunction, x: Array, what: str) -> ArrayLike:
    """Call a user's function of points, and explain the convention if it was written for one."""
    try:
        return function(x)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} failed on points of shape {x.shape}: {error} It must take one array x for "
            "all points, and use NumPy's functions, such as np.where(x[0] < 0.5, 1, 2)."
        ) from error


def positive_number(value: object, name: str, *, or_zero: bool = False) -> float:
    """Return ``value`` if it is a finite number above zero, or zero where that is allowed."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"`{name}` must be a number, not {type(value).__name__}.")
    number = float(value)
    if not np.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        least = "zero or more" if or_zero else "above zero"
        raise ValueError(f"`{name}` must be finite and {least}, not {value}.")
    return number


def positive_integer(value: object, name: str) -> int:
    """Return ``value`` if it is a whole number of at least one."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` must be a whole number, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"`{name}` must be at least 1, not {value}.")
    return int(value)
