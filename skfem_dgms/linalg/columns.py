"""Sums and products of long vectors (N,) or columns (N, w), in place and on all cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..arrays import Array
from .jit import kernel
from .lanes import Lanes, load, on_all_cores, panels, store, zero

#: Rows that are summed at once. A fixed number makes sums independent of the threads.
_BLOCK = 4096


class Room:
    """Working memory that is kept between calls, since fresh pages cost more than filling them."""

    def __init__(self) -> None:
        self._spare: dict[tuple[int, int], Array] = {}

    @contextmanager
    def lent(self, rows: int, width: int) -> Iterator[Array]:
        """Lend an array (rows, width). A thread that finds it taken gets one of its own."""
        array = self._spare.pop((rows, width), None)
        if array is None:
            self._spare = {}
            array = np.empty((rows, width))
        yield array
        self._spare = {(rows, width): array}


def dots(a: Array, b: Array) -> Array:
    """Return the inner product of each column of ``a`` with that of ``b``."""
    blocks = -(-len(a) // _BLOCK)
    sums = np.zeros((blocks, *a.shape[1:]))
    for lanes, views in panels(np.ascontiguousarray(a), np.ascontiguousarray(b), sums):
        on_all_cores(partial(_dots, lanes, *views, len(a)), blocks, len(a) * len(lanes))
    return sums.sum(axis=0)


def combine(y: Array, keep: Array | float, x: Array, weight: Array | float) -> None:
    """Replace the contiguous ``y`` by ``keep * y + weight * x``, with factors for each column."""
    factors = np.empty((2, *y.shape[1:]))
    factors[0] = keep
    factors[1] = weight
    for lanes, views in panels(y, np.ascontiguousarray(x), factors):
        on_all_cores(partial(_combine, lanes, *views), len(y), len(y) * len(lanes))


@kernel
def _dots(lanes: Lanes, a: Array, b: Array, sums: Array, rows: int, lo: int, hi: int) -> None:
    for block in range(lo, hi):
        total = zero(lanes)
        for i in range(block * _BLOCK, min(block * _BLOCK + _BLOCK, rows)):
            total += load(a, i, lanes) * load(b, i, lanes)
        store(sums, block, lanes, total)


@kernel
def _combine(lanes: Lanes, y: Array, x: Array, factors: Array, lo: int, hi: int) -> None:
    keep = load(factors, 0, lanes)
    weight = load(factors, 1, lanes)
    for i in range(lo, hi):
        store(y, i, lanes, keep * load(y, i, lanes) + weight * load(x, i, lanes))
