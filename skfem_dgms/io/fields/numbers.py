"""Blank-separated numbers, with Fortran exponents and n*value repeats, at NumPy's speed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...runtime.memory import require
from . import limits
from .source import quoted

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]

_CHUNK = 2**16  # Small enough for the parser's buffers to stay in cache.
_BLANK = re.compile(r"[ \t\n]")
_TOKEN = re.compile(r"[^ \t\n\f\v]+")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf|infinity)", re.I | re.A
)
# Fortran drops the letter from an exponent of three digits: 0.1234-101.
_BARE_EXPONENT = re.compile(r"(\.\d++)([+-]\d{3})(?!\S)")
_TOUCHING = re.compile(r"[\ded+-]*\.[\ded+-]{3,}\.[\d.ed+-]*", re.I)


@dataclass(frozen=True)
class Run:
    """Numbers as they are written, each with its repeat count if any has one."""

    values: Floats
    repeats: Integers | None

    @property
    def size(self) -> int:
        """The number of values once they are repeated."""
        return len(self.values) if self.repeats is None else int(self.repeats.sum())


def expanded(runs: list[Run], where: str) -> Floats:
    """Write out the repeats. A few bytes can ask for gigabytes, so check all else first."""
    size = sum(run.size for run in runs)
    require(16 * size, f"{where}: reading {size:,} values", "Export a part of the model.")
    parts = [run.values if run.repeats is None else run.values.repeat(run.repeats) for run in runs]
    return np.concatenate([np.empty(0), *parts])


def not_a_number(token: str, remedy: str, finite: bool = False) -> str:
    """The cause and the remedy for a token that spells no number, or no finite one."""
    if _TOUCHING.fullmatch(token):
        return (
            f"{quoted(token)} is not a number, but may be fixed-width columns that touch; put "
            "blanks between them, or cut them by np.genfromtxt(path, delimiter=width) and np.save"
        )
    return f"{quoted(token)} is not a {'finite ' * finite}number; {remedy}"


def to_float(token: str) -> float | None:
    """Return the number that `token` spells, or None."""
    token = _plain_exponents(token)
    return float(token) if _NUMBER.fullmatch(token) else None


def parse_rows(text: str, at: Callable[[int], str]) -> tuple[list[Run], Integers]:
    """Return the numbers of `text` and how many each line holds.

    ``at(k)`` starts a message about the line with index k.
    """
    runs = []
    before_newline = []
    total = 0
    for chunk, run in _parsed_chunks(text, at, limits.MAX_VALUES, defaults=False):
        codes = np.frombuffer(chunk.encode("ascii"), np.uint8)
        counts = np.searchsorted(_token_starts(codes), np.flatnonzero(codes == ord("\n")))
        if run.repeats is not None:
            counts = np.append(0, np.cumsum(run.repeats))[counts]
        before_newline.append(total + counts)
        runs.append(run)
        total += run.size
    return runs, np.diff(np.concatenate([[0], *before_newline, [total]]))


def parse_array(
    text: str, at: Callable[[int], str], most: int, check: Callable[[int], None] | None = None
) -> Floats:
    """Return at most `most` finite numbers, with NaN for the defaulted entries ``n*``.

    `check` may refuse their count before any repeat is written out.
    """
    runs = [run for _, run in _parsed_chunks(text, at, most, defaults=True)]
    if check is not None:
        check(sum(run.size for run in runs))
    return expanded(runs, at(0))


def _parsed_chunks(
    text: str, at: Callable[[int], str], most: int, defaults: bool
) -> Iterator[tuple[str, Run]]:
    """Yield the text piece by piece with its numbers. `defaults` admits ``n*`` but not NaN."""
    total = 0.0
    for offset, chunk in _chunks(text):
        try:
            values, repeats = _parse_chunk(chunk, defaults)
        except ValueError:
            token = next((t for t in _TOKEN.finditer(chunk) if not _valid(t[0], defaults)), None)
            where = at(text.count("\n", 0, offset + (token.start() if token else 0)))
            cause = not_a_number(token[0] if token else chunk, "correct or remove it", defaults)
            raise ValueError(f"{where}: {cause}") from None
        added = len(values) if repeats is None else repeats.sum()
        if total + added > most:
            ends = total + np.cumsum(np.ones(len(values)) if repeats is None else repeats)
            token = list(_TOKEN.finditer(chunk))[np.argmax(ends > most)]
            where = at(text.count("\n", 0, offset + token.start()))
            raise ValueError(
                f"{where}: {quoted(token[0])} goes past the limit of {most:,} values; "
                "check the repeat counts and the grid's shape"
            )
        total += added
        yield chunk, Run(values, None if repeats is None else repeats.astype(np.intp))


def _chunks(text: str) -> Iterator[tuple[int, str]]:
    start = 0
    while start < len(text):
        blank = _BLANK.search(text, start + _CHUNK)
        stop = blank.end() if blank else len(text)
        yield start, text[start:stop]
        start = stop


def _parse_chunk(chunk: str, defaults: bool) -> tuple[Floats, Floats | None]:
    # NumPy takes the four separator codes for blanks, and non-ASCII digits for numbers.
    if not chunk.isascii() or any(code in chunk for code in "\x1c\x1d\x1e\x1f"):
        raise ValueError
    if "*" not in chunk:
        return _floats(chunk, finite=defaults), None
    # Each n*v is read as the two numbers n and v, which are then told apart by their position.
    codes = np.frombuffer(f"{chunk} ".encode("ascii"), np.uint8)
    stars = np.flatnonzero(codes == ord("*"))
    starts = _token_starts(codes)
    owners = np.searchsorted(starts, stars, side="right") - 1  # the token of each star
    bare = codes[stars + 1] <= ord(" ")
    non_digits = np.append(0, np.cumsum((codes < ord("0")) | (codes > ord("9"))))
    counted = (starts[owners] < stars) & (non_digits[stars] == non_digits[starts[owners]])
    if not counted.all() or (bare.any() and not defaults):
        raise ValueError
    split = re.sub(r"\*(?!\S)", "*0", chunk) if bare.any() else chunk
    numbers = _floats(split.replace("*", " "), finite=defaults)
    count_positions = owners + np.arange(len(owners))
    repeats = np.ones(len(starts))
    repeats[owners] = numbers[count_positions]
    if not repeats.all():
        raise ValueError
    values = np.delete(numbers, count_positions)
    values[owners[bare]] = np.nan
    return values, repeats


def _floats(chunk: str, finite: bool) -> Floats:
    if chunk.isspace():
        return np.empty(0)
    line = chunk.replace("\n", " ")
    if "D" in line or "d" in line:
        line = line.replace("D", "e").replace("d", "e")
    try:
        values = np.loadtxt([line], comments=None, ndmin=1)
    except ValueError:
        values = np.loadtxt([_plain_exponents(line)], comments=None, ndmin=1)
    if finite and not np.isfinite(values).all():
        raise ValueError
    return values


def _valid(token: str, defaults: bool) -> bool:
    count, star, rest = token.rpartition("*")
    if star and not (count.isascii() and count.isdigit() and 0 < float(count) < np.inf):
        return False
    if star and not rest:
        return defaults
    value = to_float(rest)
    return value is not None and (not defaults or bool(np.isfinite(value)))


def _plain_exponents(text: str) -> str:
    return _BARE_EXPONENT.sub(r"\1e\2", text.replace("D", "e").replace("d", "e"))


def _token_starts(codes: NDArray[np.uint8]) -> Integers:
    filled = np.append(False, codes > ord(" "))
    return np.flatnonzero(filled[1:] > filled[:-1])
