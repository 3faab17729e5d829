"""Kernels that work on several columns at once, each column in one lane of a SIMD register.

Sparse work waits for memory, so eight columns cost little more than one if the matrix is read
once for all of them. A kernel is written for one column, with `load` and `store` in place of
indexing, and takes an argument ``lanes``. That is a tuple: its length is the number of lanes,
which Numba knows when it compiles, and its entries are the width of the arrays.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Array
from ..runtime.threads import cores, spread

#: Doubles in a cache line, and so the columns that are worked on together.
WIDTH = 8
#: From this many rows on, a pair of columns is worth compiling kernels of its own.
PAIRED = 200_000
#: Values that `scratch` has room for: the vertices of a hexahedron.
_SCRATCH = 8
#: Work is cut into this many runs, which the threads share.
_RUNS = 64

Lanes: TypeAlias = tuple[int, ...]
#: One value for each lane. It exists only inside kernels.
Value: TypeAlias = Any
#: Numba's and LLVM's own objects, which come without types.
_Compiler: TypeAlias = Any


def lane_count(rows: int, columns: int) -> int:
    """Return the lanes in which to work on the first of so many columns."""
    if columns >= WIDTH:
        return WIDTH
    return 2 if columns == 2 and rows >= PAIRED else 1


def panels(*arrays: Array) -> Iterator[tuple[Lanes, list[Array]]]:
    """Yield ``lanes`` and flat views of contiguous arrays (n,) or (n, w), for each panel."""
    width = int(np.prod(arrays[0].shape[1:]))
    first = 0
    while first < width:
        count = lane_count(len(arrays[0]), width - first)
        yield (width,) * count, [array.reshape(-1)[first:] for array in arrays]
        first += count


def on_all_cores(work: Callable[[int, int], object], count: int, entries: float) -> None:
    """Call ``work(lo, hi)`` on runs of ``count`` items that touch ``entries`` in all."""
    spread(
        lambda lo, hi: work(count * lo // _RUNS, count * hi // _RUNS),
        np.arange(_RUNS + 1) * (entries / _RUNS),
        cores(),
    )


class _Vector(types.Type):
    """Numba's type of a `Value`."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Vector{count}")

    @property
    def machine(self) -> ir.VectorType:
        return ir.VectorType(ir.DoubleType(), self.count)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: _Compiler, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.machine)


def _address(
    context: _Compiler, builder: _Compiler, kinds: _Compiler, values: _Compiler
) -> ir.Value:
    """Point to the lanes of a row, given the array, the row and ``lanes``."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], kinds[1], types.int64)
    place = builder.gep(data, [builder.mul(row, builder.extract_value(values[2], 0))])
    return builder.bitcast(place, _Vector(len(kinds[2])).machine.as_pointer())


@intrinsic
def load(typing: _Compiler, array: _Compiler, row: _Compiler, lanes: _Compiler) -> _Compiler:
    """Return the lanes of a ``row``."""

    def generate(
        context: _Compiler, builder: _Compiler, call: _Compiler, values: _Compiler
    ) -> ir.Value:
        return builder.load(_address(context, builder, call.args, values), align=8)

    return _Vector(len(lanes))(array, row, lanes), generate


@intrinsic
def store(
    typing: _Compiler, array: _Compiler, row: _Compiler, lanes: _Compiler, value: _Compiler
) -> _Compiler:
    """Set the lanes of a ``row``."""

    def generate(
        context: _Compiler, builder: _Compiler, call: _Compiler, values: _Compiler
    ) -> None:
        builder.store(values[3], _address(context, builder, call.args, values), align=8)

    return types.void(array, row, lanes, value), generate


@intrinsic
def zero(typing: _Compiler, lanes: _Compiler) -> _Compiler:
    """Return zero in every lane."""
    kind = _Vector(len(lanes))
    return kind(lanes), lambda *_: ir.Constant(kind.machine, None)


@intrinsic
def scratch(typing: _Compiler, lanes: _Compiler) -> _Compiler:
    """Return room for eight values on the stack, which the compiler can keep in registers."""
    kind = _Vector(len(lanes))

    def generate(context: _Compiler, builder: _Compiler, *_: _Compiler) -> ir.Value:
        return cgutils.alloca_once(builder, kind.machine, size=_SCRATCH)

    return types.CPointer(kind)(lanes), generate


def _define(function: Callable[..., object], instruction: str) -> None:
    """Let ``function`` take two values, or a number and a value."""

    @type_callable(function)
    def typing(context: _Compiler) -> _Compiler:
        return lambda left, right: right if isinstance(right, _Vector) else None

    @lower_builtin(function, _Vector, _Vector)
    @lower_builtin(function, types.Float, _Vector)
    def generate(
        context: _Compiler, builder: _Compiler, call: _Compiler, values: _Compiler
    ) -> ir.Value:
        left, right = values
        if isinstance(call.args[0], types.Float):
            number = context.cast(builder, left, call.args[0], types.float64)
            left = ir.Constant(right.type, None)
            for lane in range(right.type.count):
                left = builder.insert_element(left, number, ir.IntType(32)(lane))
        return getattr(builder, instruction)(left, right, flags=("contract",))


for _function in operator.add, operator.iadd:
    _define(_function, "fadd")
for _function in operator.sub, operator.isub:
    _define(_function, "fsub")
_define(operator.mul, "fmul")
