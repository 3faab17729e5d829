"""How kernels are compiled, and how the user learns that this is happening."""

import gc
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeAlias

from numba import types
from numba.core import event
from numba.core.registry import CPUDispatcher

from ..runtime.progress import status_line
from .compiler import KernelCompiler
from .kernel_cache import KernelCache

logger = logging.getLogger(__name__)

#: A compiled function. Numba checks the types of its arguments, which are looser than Python's.
Kernel: TypeAlias = Callable[..., Any]

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    # Sums may be reordered and fused, which vectorises them. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    # Kernels are never passed as values, and compile sooner without the code for that.
    "no_cfunc_wrapper": True,
}


def kernel(function: Kernel) -> Kernel:
    """Compile ``function`` on first use, to run without the interpreter lock."""
    return _Dispatcher(function)


class _Dispatcher(CPUDispatcher):
    """Numba's compiled function, with our cache and no specializations for constant arguments."""

    def __init__(self, function: Kernel) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=KernelCompiler)
        # Without a folder to write to, or a source file to watch, each run compiles for itself.
        with suppress(RuntimeError, OSError):
            self._cache = KernelCache(function)

    def get_call_template(self, args: tuple[object, ...], kws: dict[str, object]) -> object:
        """Type a call from another kernel. Numba would compile once for True and once for False."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Announcer(event.Listener):
    """Logs the first compilation in a process, and shows a line during each.

    Numba compiles under one lock, so the events nest and never come from two threads at once.
    """

    def __init__(self) -> None:
        self.logged = False
        self.depth = 0
        self.undo = ExitStack()

    def on_start(self, started: event.Event) -> None:
        self.depth += 1
        function = started.data["dispatcher"].py_func
        if self.depth > 1 or not str(function.__module__).startswith("skfem_dgms."):
            return
        if not self.logged:
            self.logged = True
            logger.info("Compiling kernels for this machine. Later runs reuse them.")
        self.undo.enter_context(status_line(f"compiling, on first use only: {function.__name__}"))
        # The compiler makes millions of objects, and searching them for garbage only slows it.
        if gc.isenabled():
            gc.disable()
            self.undo.callback(gc.enable)

    def on_end(self, ended: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.undo.close()


event.register("numba:compile", Announcer())
