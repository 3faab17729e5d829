"""Text files as people save them, decoded in one place."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import MissingFileError
from . import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    "\ufeff\u200b": "",
    "\u2212": "-",
    "\u2018\u2019": "'",
    "\u201c\u201d": '"',
    "\u0085\u2028\u2029": "\n",
}
# Between groups of three digits these blanks may mark thousands, so they must not split a number.
_WIDE_BLANK = re.compile(r"(?<!\d)[^\S\x00-\x7f]|[^\S\x00-\x7f](?!\d{3}(?!\d))")


@dataclass(frozen=True)
class Source:
    """The text of a file, with newline as its only line end."""

    path: Path
    text: str

    def at(self, line: int) -> str:
        """The start of a message about a line, counted from 1."""
        return f"{self.path}, line {line}"

    def line_of(self, offset: int) -> int:
        """The line that holds ``text[offset]``."""
        return self.text.count("\n", 0, offset) + 1


def read_bytes(path: Path, count: int = -1) -> bytes:
    """Return a regular file's first `count` bytes, or all."""
    try:
        if not path.exists():
            raise MissingFileError(f"{path}: no such file; check the path")
        if not path.is_file():
            raise ValueError(f"{path}: not a regular file; give the path of the field's file")
        if path.stat().st_size > limits.MAX_BYTES:
            raise ValueError(
                f"{path}: the file exceeds the limit of {limits.MAX_BYTES:,} bytes; "
                "export a part of the model"
            )
        with path.open("rb") as stream:
            return stream.read(count)
    except MissingFileError:
        raise
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; check the path and its rights") from error


def read_source(path: Path) -> Source:
    """Decode a file by its byte-order mark, else as UTF-16, UTF-8 or Windows-1252."""
    text = _decode(read_bytes(path), path)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for characters, plain in _LOOKALIKES.items():
            for character in characters:
                text = text.replace(character, plain)
        text = _WIDE_BLANK.sub(" ", text)
    if "\x1a" in text:  # DOS ends a file with this mark.
        text = text.removesuffix("\n").removesuffix("\x1a")
    source = Source(path, text)
    if (offset := text.find("\0")) >= 0:
        raise ValueError(
            f"{source.at(source.line_of(offset))}: binary data, not text; "
            "export the field as CSV, GSLIB, GRDECL, GeoTIFF, .npy or .npz"
        )
    return source


def quoted(token: str) -> str:
    """A piece of a file, short and on one line, for a message."""
    return repr(token if len(token) <= 40 else token[:37] + "...")


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    for zeros, others, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 + head[others::2].count(0):
            encoding = encoding or name
    try:
        return raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path}: broken {encoding} text at byte {error.start}; save the file again"
            ) from error
    # Every legacy code page agrees on digits, so a wrong guess can only garble a title.
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
