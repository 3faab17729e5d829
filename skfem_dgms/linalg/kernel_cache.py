"""Where compiled kernels are kept between runs.

A compiled kernel contains the code of every kernel that it calls, but Numba's own cache watches
only the kernel's file. Ours is keyed on all the files that can have gone into it. The cache is a
convenience, so nothing that is wrong with it stops a solve: the kernel is compiled again.
"""

import hashlib
import inspect
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

logger = logging.getLogger(__name__)

#: Source that can contribute to compiled code imports our decorators or Numba.
_COMPILES = re.compile(rb"jit import|from numba|import numba")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """Numba's cache of one function, in the folder that Numba chooses, with our own files."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        module = sys.modules[function.__module__]
        name = re.sub(r"[<>]", "", f"{module.__name__.split('.')[-1]}.{function.__qualname__}")
        prefix = f"{name}.{sys.implementation.cache_tag}"
        self._cache_file = _Files(Path(self.cache_path), prefix, _fingerprint(module))

    def load_overload(self, signature: object, context: object) -> object:
        """Return the kernel that was compiled for ``signature``, or None."""
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # unpickling can raise anything
            logger.debug("A cached kernel cannot be read: %r", error)
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        """Keep a compiled kernel, if the disk takes it."""
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logger.debug("A compiled kernel cannot be cached: %r", error)


class _Files:
    """One file for each specialization of a kernel, named by everything that it depends on.

    There is no index that could disagree with the files, so processes may write at once. A
    checksum comes first in each file, because damaged machine code would crash the process.
    """

    def __init__(self, folder: Path, prefix: str, fingerprint: str) -> None:
        self.folder = folder
        self.prefix = prefix
        self.current = f"{prefix}-{fingerprint}"

    def load(self, key: object) -> object:
        try:
            stored = self._path(key).read_bytes()
        except FileNotFoundError:
            return None
        payload = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != stored[:_CHECKSUM_BYTES]:
            raise ValueError("its checksum is wrong")
        return pickle.loads(payload)

    def save(self, key: object, compiled: object) -> None:
        payload = dumps(compiled)
        scratch = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(scratch, self._path(key))
        finally:
            scratch.unlink(missing_ok=True)
        for path in self._stored():
            if not path.name.startswith(self.current):
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stored():
            with suppress(OSError):
                path.unlink()

    def _stored(self) -> list[Path]:
        return list(self.folder.glob(f"{self.prefix}-*.nbc"))

    def _path(self, key: object) -> Path:
        return self.folder / f"{self.current}-{_digest(repr(key).encode())}.nbc"


def _fingerprint(module: ModuleType) -> str:
    """Return a digest of all that the kernels of ``module`` can be compiled from.

    That is its source, that of the package's modules with compiled code from which it imports,
    however indirectly, and their constants, which may come from elsewhere. It is taken on import,
    since the files can be replaced while a process runs.
    """
    package = module.__name__.partition(".")[0]
    parts = [numba.__version__.encode()]
    reached = [module]
    for current in reached:
        source = _source(current)
        if current is not module and not _COMPILES.search(source):
            continue
        parts.append(source)
        for name, value in list(vars(current).items()):
            if name.isupper() and isinstance(value, int | float):
                parts.append(f"{name}={value}".encode())
            home = _home(value)
            if home and home.__name__.partition(".")[0] == package and home not in reached:
                reached.append(home)
    return _digest(b"\0".join(parts))


def _home(value: object) -> ModuleType | None:
    """Return the module that defines ``value``, where it tells."""
    if isinstance(value, ModuleType):
        return value
    return sys.modules.get(getattr(value, "__module__", ""))


def _source(module: ModuleType) -> bytes:
    return Path(inspect.getfile(module)).read_bytes()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
