"""Refusing work that would not fit in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from ..errors import TooLargeError

#: Requests below this many bytes are not worth a look at the machine.
_SMALL = 2**26

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


class _Controller(NamedTuple):
    """Where one version of Linux's control groups keeps its figures."""

    folder: str
    limit: str
    usage: str
    #: The entries of ``memory.stat`` for cached files, which count as used but give way.
    cached: tuple[str, str]


#: By the name that the line of `_MEMBERSHIP` gives: none in version 2, "memory" in version 1.
_CONTROLLERS = {
    "": _Controller("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": _Controller(
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def available() -> float:
    """Return the bytes that this process can still take, within container and process limits."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for folder, controller in _own_groups():
        with suppress(OSError, ValueError):  # no such group, or "max" for no limit
            limit = int((folder / controller.limit).read_text())
            free.append(limit - _usage(folder, controller, used.rss))
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free.append(limit - used.vms)
    return float(max(min(free), 0))


def _own_groups() -> Iterator[tuple[Path, _Controller]]:
    """Yield the control groups that hold this process, each up to its root.

    Slurm and systemd put the limit on an ancestor. A container sees its own group as the root.
    """
    paths = dict.fromkeys(_CONTROLLERS, "/")
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, names, path = line.split(":", 2)
            paths.update(dict.fromkeys(names.split(","), path))
    for name, controller in _CONTROLLERS.items():
        group = PurePosixPath(paths[name].lstrip("/"))
        for ancestor in group, *group.parents:
            yield _GROUPS / controller.folder / ancestor, controller


def _usage(folder: Path, controller: _Controller, own: int) -> int:
    """Return the bytes that all processes of a group hold, or else ``own``, those of this one."""
    try:
        charged = int((folder / controller.usage).read_text())
        entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return charged - sum(int(entries[name]) for name in controller.cached)
    except (OSError, ValueError, KeyError):
        return own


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
