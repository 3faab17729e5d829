"""Writes that either complete or leave the old file whole."""

import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_writable(path: PathLike) -> Path:
    """Return ``path`` with links resolved, or raise ``ValueError`` if no file can go there."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: its folder is read-only. Choose another folder.")
    if target.exists():
        if not target.is_file():
            raise ValueError(f"Cannot write {path}: it is a device or a pipe. Give a file name.")
        # Renaming ignores a file's own protection, and so does os.access for an administrator.
        if not (target.stat().st_mode & _WRITE_BITS and os.access(target, os.W_OK)):
            raise ValueError(
                f"Cannot write {path}: it is write-protected. Allow writing, or use another name."
            )
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces ``path`` on success."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
