"""A script that runs meshio's readers, which on a bad file may print, exit, loop or fill memory.

Arguments: the file, a memory allowance in bytes, and where to pickle the result, which is a
``meshio.Mesh`` or a message. It imports nothing of the package, so that it starts quickly.
"""

import builtins
import io
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import meshio
import psutil

_open = builtins.open


class _FiniteFile(io.FileIO):
    """Stops a reader that waits at the end of a cut file for a line that never comes."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.empty_reads = 0 if count else self.empty_reads + 1
        if self.empty_reads > 1000:
            raise EOFError("the file ends too early")
        return count


def _open_finite(file: Any, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
    if mode not in {"r", "rb"} or args or kwargs:
        return _open(file, mode, *args, **kwargs)
    binary = io.BufferedReader(_FiniteFile(file))
    return binary if mode == "rb" else io.TextIOWrapper(binary, "utf-8", errors="replace")


def main(path: str, allowance: str, result: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system can limit memory.
        import resource

        limit = psutil.Process().memory_info().vms + int(allowance)
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    builtins.open = _open_finite
    try:
        outcome = meshio.read(path)
    except SystemExit:
        outcome = "it is not in the format that its name suggests"
    except MemoryError:
        outcome = "it announces more data than it can hold"
    except ModuleNotFoundError as error:
        outcome = f"the format needs `pip install {error.name}`"
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    Path(result).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(*sys.argv[1:])
