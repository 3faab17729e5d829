"""Numba's compiler, spared the work that numerical kernels do not need.

The time to compile a kernel follows the number of LLVM instructions that Numba writes for it.
Most of them count references to arrays, or let a slice have any step. They optimize to nothing,
but slowly, so we do not write them. A kernel means the same here as under `numba.njit`.
"""

from collections.abc import Sequence
from types import BuiltinFunctionType
from typing import Any, ClassVar, TypeAlias

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

#: Numba's and LLVM's own objects, which come without types.
Compiler: TypeAlias = Any

#: These passes serve array expressions and closures, where kernels have plain loops.
_NEEDLESS = (NopythonRewrites, InlineClosureLikes)
#: The operations that can return a new array.
_CREATING = ("call", "binop", "unary")


class KernelCompiler(CompilerBase):
    """Numba's usual passes without the needless ones, and with our lowering."""

    def define_pipelines(self) -> list[PassManager]:
        self.state.typingctx = _Remembering(self.state.typingctx)
        manager = PassManager("kernel")
        for step, description in DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step not in _NEEDLESS:
                manager.add_pass(_Lowering if step is NativeLowering else step, description)
        manager.finalize()
        return [manager]


class _Remembering:
    """Numba's typing context, which here looks up each operation on given types only once.

    Numba tries every definition of ``+`` anew for each ``+``, in each of its rounds.
    """

    #: Shared by all kernels.
    signatures: ClassVar[dict[object, Compiler]] = {}

    def __init__(self, context: Compiler) -> None:
        self.context = context

    def __getattr__(self, name: str) -> Compiler:
        return getattr(self.context, name)

    def resolve_function_type(self, function: Compiler, args: Compiler, kws: Compiler) -> Compiler:
        if kws or not isinstance(function, types.Function | BuiltinFunctionType):
            return self.context.resolve_function_type(function, args, kws)
        key = function, tuple(args)
        if key not in self.signatures:
            self.signatures[key] = self.context.resolve_function_type(function, args, kws)
        return self.signatures[key]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    """Translates a typed kernel to machine code.

    A kernel that neither creates nor returns an array works on its caller's arrays alone. These
    outlive the call, so it need not count references.
    """

    _name = "kernel_lowering"

    @property
    def lowering_class(self) -> type[Lower]:
        return _Writer

    def run_pass(self, state: Compiler) -> bool:
        def is_counted(kind: types.Type) -> bool:
            return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

        results = [
            signature.return_type
            for operation, signature in state.calltypes.items()
            if signature is not None and getattr(operation, "op", None) in _CREATING
        ]
        counts = any(map(is_counted, [state.return_type, *results]))
        state.targetctx = state.targetctx.subtarget(enable_nrt=counts)
        # Deleting a variable does nothing but give up its reference.
        for block in state.func_ir.blocks.values():
            block.body = [
                statement
                for statement in block.body
                if not isinstance(statement, ir.Del)
                or (counts and is_counted(state.typemap[statement.value]))
            ]
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.counts = counts
        state.library.enable_object_caching()
        return super().run_pass(state)


class _Library(JITCodeLibrary):
    """One kernel's machine code, with less of it optimized twice."""

    #: Whether the kernel counts references.
    counts = True

    def add_ir_module(self, module: llvm.Module) -> None:
        for function in module.functions:
            # This one only unpacks Python's arguments, which is quick as it is.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Compiler) -> None:
        # A first round lets Numba cancel reference counts, before the round that matters.
        if self.counts:
            super()._optimize_functions(module)


class _Writer(Lower):
    """Writes a kernel's instructions, with a short way for views such as ``a[i, lo:hi]``."""

    def lower_getitem(
        self, kind: Compiler, operation: ir.Expr, array: ir.Var, index: ir.Var, call: Compiler
    ) -> llvm.Value:
        whole = self.typeof(array.name)
        key = self.typeof(index.name)
        is_tuple = isinstance(key, types.BaseTuple)
        keys = list(key) if is_tuple else [key]
        is_view = isinstance(whole, types.Array) and isinstance(call.return_type, types.Array)
        if not is_view or not all(map(_is_plain, keys)):
            return super().lower_getitem(kind, operation, array, index, call)
        given = self.loadvar(index.name)
        values = cgutils.unpack_tuple(self.builder, given) if is_tuple else [given]
        view = self._view(whole, self.loadvar(array.name), keys, values, call.return_type)
        self.incref(call.return_type, view)
        return self.context.cast(self.builder, view, call.return_type, kind)

    def _view(
        self, whole: Compiler, array: llvm.Value, keys: Compiler, values: Compiler, kind: Compiler
    ) -> llvm.Value:
        """Return the part of ``array`` that the ``values`` of the types ``keys`` select."""
        builder = self.builder
        source = self.context.make_array(whole)(self.context, builder, array)
        lengths = cgutils.unpack_tuple(builder, source.shape)
        strides = cgutils.unpack_tuple(builder, source.strides)
        offset = lengths[0].type(0)
        kept_lengths = []
        kept_strides = []
        for key, value, length, stride in zip(keys, values, lengths, strides, strict=False):
            if isinstance(key, types.Integer):
                start = self._from_start(self.context.cast(builder, value, key, types.intp), length)
            else:
                start, stop = (builder.extract_value(value, end) for end in (0, 1))
                start = self._clipped(self._from_start(start, length), length.type(0), length)
                stop = self._clipped(self._from_start(stop, length), start, length)
                kept_lengths.append(builder.sub(stop, start))
                kept_strides.append(stride)
            offset = builder.add(offset, builder.mul(start, stride))
        start = builder.gep(builder.bitcast(source.data, cgutils.voidptr_t), [offset])
        kept_lengths += lengths[len(keys) :]
        kept_strides += strides[len(keys) :]
        layout = start, kept_lengths, kept_strides
        return array_value(self.context, builder, kind, *layout, source.meminfo)

    def _from_start(self, place: llvm.Value, length: llvm.Value) -> llvm.Value:
        """A negative place counts from the end."""
        is_negative = self.builder.icmp_signed("<", place, place.type(0))
        return self.builder.select(is_negative, self.builder.add(place, length), place)

    def _clipped(self, place: llvm.Value, least: llvm.Value, most: llvm.Value) -> llvm.Value:
        for beyond, limit in ("<", least), (">", most):
            is_beyond = self.builder.icmp_signed(beyond, place, limit)
            place = self.builder.select(is_beyond, limit, place)
        return place


def _is_plain(key: types.Type) -> bool:
    """Return whether an index is an integer, or a slice without a step."""
    is_slice = isinstance(key, types.SliceType)
    return not key.has_step if is_slice else isinstance(key, types.Integer)


def array_value(
    context: Compiler,
    builder: Compiler,
    kind: types.Array,
    start: llvm.Value,
    shape: Sequence[llvm.Value],
    strides: Sequence[llvm.Value],
    owner: llvm.Value,
) -> llvm.Value:
    """Return the array at the address ``start``, in the counted memory of ``owner``."""
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.bitcast(start, array.data.type),
        shape=list(shape),
        strides=list(strides),
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=owner,
    )
    return array._getvalue()  # noqa: SLF001  (Numba's documented way)
