"""Refusing work that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import TooLargeError

#: Requests below this many bytes are not worth a look at the machine.
_SMALL = 2**26


def available() -> float:
    """Return the bytes that this process can still take, within container and process limits."""
    free = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            free.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free.append(limit - used.vms)
    return max(min(free), 0.0)


def require(nbytes: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` unless ``nbytes`` are free."""
    if nbytes > _SMALL and nbytes > (free := available()):
        raise TooLargeError(
            f"{what} needs about {readable(nbytes)} of memory, and {readable(free)} is free. "
            + remedy
        )


def readable(nbytes: float) -> str:
    """Return a size in MB or GB."""
    return f"{nbytes / 1e9:,.1f} GB" if nbytes >= 1e9 else f"{nbytes / 1e6:.3g} MB"
