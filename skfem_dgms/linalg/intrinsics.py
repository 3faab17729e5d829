"""Small operations that are written straight into the kernels that use them.

Each kernel costs about a tenth of a second to compile, however short it is, and is compiled again
inside each caller. These emit their few LLVM instructions in place instead. They can be called
only from kernels. Arrays given to them must be contiguous and of float64. They are indexed as if
flat, which also spares the cost of slices and of the check for counting from the end.
"""

import ctypes
import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .compiler import Compiler, array_value
from .jit import Kernel

_REAL = types.float64
_INDEX = types.intp
#: Bytes in a line of the processor's cache.
_ALIGNMENT = 64


def _are_plain(*arrays: Compiler) -> bool:
    return all(array.dtype == _REAL and array.layout == "C" for array in arrays)


def _entry(
    context: Compiler, builder: Compiler, kind: Compiler, array: Compiler, place: Compiler
) -> ir.Value:
    """Point to an array's entry number ``place``."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [place], inbounds=True)


@contextmanager
def _loop(builder: Compiler, count: ir.Value, sums: bool = False) -> Iterator[ir.Value]:
    """Emit a loop over ``range(count)``, to be vectorized but not unrolled.

    Unrolling makes several times the code, and helps only where ``sums`` wait for each other.
    """
    with cgutils.for_range(builder, count) as loop:
        yield loop.index
        last = builder.block
    module = builder.module
    hints = [module.add_metadata(["llvm.loop.unroll.disable"])]
    if not sums:
        hints.append(module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]))
    # LLVM wants a loop's hints in a node that names itself first.
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, *hints)
    last.terminator.set_metadata("llvm.loop", node)


@intrinsic
def dot(
    typing: Compiler, a: Compiler, i: Compiler, b: Compiler, j: Compiler, count: Compiler
) -> Compiler:
    """Return ``a.flat[i:i + count] @ b.flat[j:j + count]``."""

    def generate(context: Compiler, builder: Compiler, _: Compiler, values: Compiler) -> ir.Value:
        left = _entry(context, builder, a, *values[:2])
        right = _entry(context, builder, b, *values[2:4])
        total = cgutils.alloca_once_value(builder, context.get_constant(_REAL, 0))
        with _loop(builder, values[4], sums=True) as index:
            factors = [builder.load(builder.gep(start, [index])) for start in (left, right)]
            builder.store(builder.fadd(builder.load(total), builder.fmul(*factors)), total)
        return builder.load(total)

    return (_REAL(a, _INDEX, b, _INDEX, _INDEX), generate) if _are_plain(a, b) else None


@intrinsic
def axpy(
    typing: Compiler,
    factor: Compiler,
    a: Compiler,
    i: Compiler,
    b: Compiler,
    j: Compiler,
    count: Compiler,
) -> Compiler:
    """Add ``factor * a.flat[i:i + count]`` to ``b.flat[j:j + count]``."""

    def generate(context: Compiler, builder: Compiler, _: Compiler, values: Compiler) -> None:
        source = _entry(context, builder, a, *values[1:3])
        target = _entry(context, builder, b, *values[3:5])
        with _loop(builder, values[5]) as index:
            term = builder.fmul(values[0], builder.load(builder.gep(source, [index])))
            entry = builder.gep(target, [index])
            builder.store(builder.fadd(builder.load(entry), term), entry)

    signature = types.void(_REAL, a, _INDEX, b, _INDEX, _INDEX)
    return (signature, generate) if _are_plain(a, b) else None


@intrinsic
def scale(
    typing: Compiler, factor: Compiler, a: Compiler, i: Compiler, count: Compiler
) -> Compiler:
    """Multiply ``a.flat[i:i + count]`` by ``factor``."""

    def generate(context: Compiler, builder: Compiler, _: Compiler, values: Compiler) -> None:
        start = _entry(context, builder, a, *values[1:3])
        with _loop(builder, values[3]) as index:
            entry = builder.gep(start, [index])
            builder.store(builder.fmul(values[0], builder.load(entry)), entry)

    return (types.void(_REAL, a, _INDEX, _INDEX), generate) if _are_plain(a) else None


@intrinsic
def erase(typing: Compiler, a: Compiler, i: Compiler, count: Compiler) -> Compiler:
    """Set ``a.flat[i:i + count]`` to zero, for a ``count`` of zero or more."""

    def generate(context: Compiler, builder: Compiler, _: Compiler, values: Compiler) -> None:
        size = builder.mul(values[2], values[2].type(_REAL.bitwidth // 8))
        cgutils.memset(builder, _entry(context, builder, a, *values[:2]), size, 0)

    return (types.void(a, _INDEX, _INDEX), generate) if _are_plain(a) else None


@intrinsic
def as_matrix(typing: Compiler, a: Compiler, rows: Compiler, columns: Compiler) -> Compiler:
    """Return ``a.flat[:rows * columns].reshape(rows, columns)``, as a view."""
    kind = types.Array(_REAL, 2, "C")

    def generate(context: Compiler, builder: Compiler, _: Compiler, values: Compiler) -> ir.Value:
        source = context.make_array(a)(context, builder, values[0])
        size = source.itemsize
        strides = [builder.mul(values[2], size), size]
        context.nrt.incref(builder, a, values[0])
        return array_value(context, builder, kind, source.data, values[1:], strides, source.meminfo)

    return (kind(a, _INDEX, _INDEX), generate) if _are_plain(a) else None


def _allocator(zeroed: bool) -> Kernel:
    def allocate(typing: Compiler, shape: Compiler, dtype: Compiler) -> Compiler:
        dim = len(shape) if isinstance(shape, types.BaseTuple) else 1
        kind = types.Array(dtype.instance_type, dim, "C")

        def generate(
            context: Compiler, builder: Compiler, _: Compiler, values: Compiler
        ) -> ir.Value:
            lengths = cgutils.unpack_tuple(builder, values[0]) if dim > 1 else [values[0]]
            # The bytes in an entry, in a row, and so on up to the whole array.
            sizes = [context.get_constant(_INDEX, kind.dtype.bitwidth // 8)]
            for length in reversed(lengths):
                sizes.append(builder.mul(sizes[-1], length))
            memory = context.nrt.meminfo_alloc_aligned(builder, sizes[-1], _ALIGNMENT)
            start = context.nrt.meminfo_data(builder, memory)
            if zeroed:
                cgutils.memset(builder, start, sizes[-1], 0)
            return array_value(context, builder, kind, start, lengths, sizes[-2::-1], memory)

        return kind(types.UniTuple(_INDEX, dim) if dim > 1 else _INDEX, dtype), generate

    return intrinsic(allocate)


#: ``empty(shape, dtype)`` and ``zeros(shape, dtype)``, for any type of number. Numba compiles
#: NumPy's functions as kernels of their own, for each kind of shape and type.
empty = _allocator(zeroed=False)
zeros = _allocator(zeroed=True)


def integer_bits(declaration: str) -> int:
    """Return the width of the integers in the C ``declaration`` of a BLAS or LAPACK routine."""
    widths = {"int": 8 * ctypes.sizeof(ctypes.c_int), "int32_t": 32, "int64_t": 64}
    widths |= {"npy_int32": 32, "npy_int64": 64}
    # All other arguments are letters, or SciPy's type "d" for doubles.
    names = re.findall(r"(\w+) \*", declaration)
    bits = {widths.get(name, 0) for name in names if not name.endswith(("char", "_d"))}
    if len(bits) != 1 or 0 in bits:
        raise ImportError(
            f"SciPy's BLAS takes integers of an unknown width: {declaration}. "
            "Install SciPy from its wheels."
        )
    return bits.pop()


def _declared_bits(library: str, name: str) -> int:
    # The capsule that holds a routine is named by its declaration.
    module = importlib.import_module(f"scipy.linalg.cython_{library}")
    return integer_bits(repr(vars(module)["__pyx_capi__"][name]))


#: As constants of this module, these are part of the key of every cached kernel that uses BLAS.
_BLAS_BITS = _declared_bits("blas", "dgemm")
_LAPACK_BITS = _declared_bits("lapack", "dpotrf")


def fortran_routine(library: str, name: str) -> Kernel:
    """Return a routine of SciPy's "blas" or "lapack", as a function of one tuple of arguments.

    Fortran takes every argument by reference. A matrix becomes two arguments, its address and the
    distance between its rows. A 1-tuple of a matrix stands for the vector in its first row, which
    becomes an address and a step of one. Letters are given as ``np.uint8``.
    """
    integer = ir.IntType(_BLAS_BITS if library == "blas" else _LAPACK_BITS)
    # A named symbol, unlike an address, lets the compiled code be cached.
    symbol = f"skfem_dgms_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Compiler, builder: Compiler, call: Compiler, values: Compiler) -> None:
        def reference(value: ir.Value) -> ir.Value:
            return cgutils.alloca_once_value(builder, value)

        pointers = []
        for kind, value in zip(call.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.BaseTuple):
                vector = context.make_array(kind[0])(
                    context, builder, builder.extract_value(value, 0)
                )
                pointers += [vector.data, reference(integer(1))]
            elif isinstance(kind, types.Array):
                matrix = context.make_array(kind)(context, builder, value)
                pointers += [matrix.data, reference(builder.trunc(_lead(builder, matrix), integer))]
            elif kind in (_REAL, types.uint8):
                pointers.append(reference(value))
            elif isinstance(kind, types.Integer):
                wide = context.cast(builder, value, kind, types.int64)
                pointers.append(reference(builder.trunc(wide, integer)))
            else:
                raise TypeError(f"{name} takes no argument of type {kind}.")
        untyped = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        declaration = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(untyped))
        builder.call(cgutils.get_or_insert_function(builder.module, declaration, symbol), untyped)

    def routine(typing: Compiler, arguments: Compiler) -> Compiler:
        return types.void(arguments), generate

    return intrinsic(routine)


def _lead(builder: Compiler, matrix: Compiler) -> ir.Value:
    """Return the distance between a matrix's rows. BLAS wants at least their length, and one."""
    lead = builder.sdiv(builder.extract_value(matrix.strides, 0), matrix.itemsize)
    for least in builder.extract_value(matrix.shape, 1), lead.type(1):
        lead = builder.select(builder.icmp_signed("<", lead, least), least, lead)
    return lead
