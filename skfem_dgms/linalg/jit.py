"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

#: Sums may be reordered and fused, which vectorises them. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # kernels are never passed as values; this compiles sooner


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, to run without the interpreter lock."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to keep the compiled code in
        return njit(**_OPTIONS)(function)
