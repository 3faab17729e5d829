"""The sections of an MSH file as streams of numbers, the same for text and binary files."""

import re
import warnings
from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from .contents import MeshFileError, damaged

_SPACE = re.compile(rb"\s*")
_EXPONENTS = bytes.maketrans(b"dD", b"ee")
#: Under NumPy 2, meshio writes the values of a text file as "np.float64(2.5)".
_NUMPY_SCALAR = re.compile(rb"np\.[a-z]+\d+\(([^()\s]*)\)")
#: A count with more digits does not fit in 64 bits.
_MOST_DIGITS = 18


def is_count(text: bytes) -> bool:
    """Whether ``text`` is a whole number that can count something."""
    return text.isdigit() and len(text) <= _MOST_DIGITS


class Numbers(ABC):
    """The numbers of one section. Each count is checked against the file before it is used.

    Types are "i" for int, "z" for size_t and "d" for double.
    """

    def __init__(self, section: str, position: int) -> None:
        self.section = section
        self.position = position

    @abstractmethod
    def rest(self, code: str) -> Array:
        """A view of all that is left, as numbers of one type."""

    @abstractmethod
    def take(self, code: str, count: int) -> Array:
        """The next ``count`` numbers, as int64 or float64."""

    @abstractmethod
    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        """The next records of one int and ``width`` doubles: (count,) and (count, width)."""

    def ints(self, codes: str) -> list[int]:
        return [int(self.take(code, 1)[0]) for code in codes]

    def counted(self) -> list[int]:
        """A count, followed by as many ints."""
        return self.take("i", *self.ints("z")).tolist()

    def require(self, count: int, available: int) -> None:
        if not 0 <= count <= available:
            raise damaged(f"${self.section} holds fewer numbers than its counts announce")

    def whole(self, values: Array) -> Array:
        if not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
            raise damaged(f"${self.section} has a count or tag that is not a whole number")
        return values.astype(np.int64)


class TextNumbers(Numbers):
    def __init__(self, section: str, values: Array) -> None:
        super().__init__(section, 0)
        self.values = values

    def rest(self, code: str) -> Array:
        return self.values[self.position :]

    def take(self, code: str, count: int) -> Array:
        self.require(count, len(self.values) - self.position)
        values = self.values[self.position : self.position + count]
        self.position += count
        return values if code == "d" else self.whole(values)

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        rows = self.take("d", count * (1 + width)).reshape(count, 1 + width)
        return self.whole(rows[:, 0]), rows[:, 1:]


class BinaryNumbers(Numbers):
    def __init__(self, section: str, position: int, data: bytes, types: dict[str, str]) -> None:
        super().__init__(section, position)
        self.data = data
        self.types = types

    def _view(self, dtype: np.dtype) -> Array:
        count = (len(self.data) - self.position) // dtype.itemsize
        return np.frombuffer(self.data, dtype, count, self.position)

    def _next(self, dtype: np.dtype, count: int) -> Array:
        values = self._view(dtype)
        self.require(count, len(values))
        self.position += count * dtype.itemsize
        return values[:count]

    def rest(self, code: str) -> Array:
        return self._view(np.dtype(self.types[code]))

    def take(self, code: str, count: int) -> Array:
        values = self._next(np.dtype(self.types[code]), count)
        return values.astype(np.float64 if code == "d" else np.int64)

    def tagged(self, count: int, width: int) -> tuple[Array, Array]:
        record = np.dtype([("tag", self.types["i"]), ("values", self.types["d"], (width,))])
        rows = self._next(record, count)
        return rows["tag"].astype(np.int64), rows["values"].astype(np.float64)


class Stream:
    """An MSH file, read from front to back. Lines are text in binary files too."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0
        self.section = ""
        self.types: dict[str, str] | None = None  # of a binary file
        self._numbers: Numbers | None = None

    def line_number(self) -> int:
        return self.data.count(b"\n", 0, max(self.position - 1, 0)) + 1

    def line(self) -> bytes:
        """The next line that is not blank, or b"" at the end of the file."""
        space = _SPACE.match(self.data, self.position)
        start = space.end() if space else self.position
        self.position = self.data.find(b"\n", start) + 1 or len(self.data)
        return self.data[start : self.position].strip()

    def integer(self) -> int:
        line = self.line()
        if not is_count(line):
            raise damaged(f"Line {self.line_number()} in ${self.section} should be a count")
        return int(line)

    def lines(self) -> list[bytes]:
        """A line with a count, followed by as many lines."""
        count = self.integer()
        if count > self.data.count(b"\n", self.position, self._end()):
            raise damaged(f"${self.section} holds fewer lines than its count announces")
        return [self.line() for _ in range(count)]

    def open_section(self) -> str:
        """Move into the next section and return its name, or "" at the end of the file."""
        while (line := self.line()) and not line.startswith(b"$"):
            pass  # Gmsh itself skips text between sections.
        self.section = line[1:80].decode("latin-1")
        if line and not (self.section.isprintable() and self.section):
            raise damaged(f"Line {self.line_number()} is not the name of a section")
        return self.section

    def numbers(self) -> Numbers:
        """The rest of the section."""
        if self.types:
            self._numbers = BinaryNumbers(self.section, self.position, self.data, self.types)
            return self._numbers
        text = _NUMPY_SCALAR.sub(rb"\1", self.data[self.position : self._end()])
        text = text.translate(_EXPONENTS)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # NumPy before 2.3 only warns of a bad number.
                values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
        except (ValueError, DeprecationWarning):
            bad = re.search(rb"[^\s\d.eE+-]", text)
            line = self.line_number() + 1 + text.count(b"\n", 0, bad.start() if bad else 0)
            raise MeshFileError(
                f"${self.section} holds something other than numbers, at or after line {line}. "
                "Use decimal points and spaces, or export the mesh again."
            ) from None
        self._numbers = TextNumbers(self.section, values)
        return self._numbers

    def close_section(self) -> None:
        """Move past the end of the section. Numbers, once asked for, must all have been used."""
        numbers = self._numbers
        self._numbers = None
        if isinstance(numbers, BinaryNumbers):
            self.position = numbers.position
            left = self.data[self.position : self._end()].strip()
        else:
            left = numbers.rest("d").tobytes() if numbers else b""
        if left:
            raise damaged(f"${self.section} holds more numbers than its counts announce")
        self.position = self._end()
        self.line()

    def _end(self) -> int:
        end = self.data.find(f"$End{self.section}".encode("latin-1"), self.position)
        if end < 0:
            raise damaged(f"${self.section} has no $End{self.section}")
        return end
