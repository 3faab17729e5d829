"""The rules that the values of every format pass: no-data marks, logarithms and signs."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from .contents import RawField, logger
from .numbers import Floats, to_float
from .source import Source

#: No permeability is this large in any unit, and programs write 1e20 to 3e38 for "no data".
HUGE = 1e20
#: The other custom for "no data" is a run of nines, but such a value may also be meant.
_NINES = re.compile(r"9{4,}(?:\.9*0*)?|999\.(?:25|9+)|-9{2,}(?:\.\d+)?")
#: So may a largest value from this size on, which stands this factor above values that vary.
_LARGE = 1e6
_GAP = 100
_SUSPECT_TOKEN = re.compile(r"(?<![\w.+-])(?:-[\d.][\w.+-]*|[+-]?(?:nan|inf\w*))", re.I)
#: The search for the line of a bad value gives up after so many others.
_MOST_SUSPECTS = 10_000


def without_cells(raw: RawField, absent: Array) -> RawField:
    """Make the cells inactive in which `absent`, of the shape of the values, holds."""
    if not absent.any():
        return raw
    active = np.logical_not(np.logical_or.reduce(absent) if raw.diagonal else absent)
    if raw.active is not None:
        active &= raw.active
    return replace(raw, values=np.where(absent, 0.0, raw.values), active=active)


def without_data(raw: RawField, absent: Array, path: Path) -> RawField:
    """Do as `without_cells` for no-data marks that nobody declared, and report them."""
    if raw.active is not None:
        absent = absent & raw.active
    if absent.any():
        logger.warning(
            "%s: %d cells without data, marked by values such as %g, are inactive",
            path,
            np.count_nonzero(absent.any(axis=0) if raw.diagonal else absent),
            raw.values[absent][0],
        )
    return without_cells(raw, absent)


def marked(values: Floats, mark: float) -> Array:
    """Where `values` holds a no-data mark, which the file may have kept in single precision."""
    if math.isnan(mark):
        return np.isnan(values)
    single = float(np.float32(mark))
    return (values == mark) | (values == (single if 0 < abs(single) < np.inf else mark))


def checked_values(
    raw: RawField, source: Source, missing: float | None, base: float | None, allow_negative: bool
) -> RawField:
    """Apply the no-data marks, raise `base` to the values if given, and refuse bad values."""
    if missing is not None:
        raw = without_cells(raw, marked(raw.values, missing))
    lowest = raw.values.min()
    highest = raw.values.max()
    if base is None and 0 < lowest <= highest < HUGE:  # Most files need no further look.
        _report_marks(raw.values, True, {highest}, source.path)
        return raw
    raw = without_data(raw, np.isfinite(raw.values) & (abs(raw.values) >= HUGE), source.path)
    values = raw.values
    active = np.broadcast_to(True if raw.active is None else raw.active, values.shape)

    bad = ~np.isfinite(values)
    if base is None and not allow_negative:
        bad |= values < 0
    if (bad & active).any():
        raise _bad_value(raw, bad & active, source)
    if bad.any():
        values = np.where(bad, 0.0, values)
    extremes = {values.min(where=active, initial=0), values.max(where=active, initial=0)}
    _report_marks(values, active, extremes, source.path)
    if base is not None:
        return replace(raw, values=_powers(base, values, active, source.path))

    zero = active & (values == 0)
    if count := np.count_nonzero(zero.all(axis=0) if raw.diagonal else zero):
        until = " until with_values gives them another value" if allow_negative else ""
        logger.warning("%s: %d cells are zero and so inactive%s", source.path, count, until)
    return replace(raw, values=values)


def _report_marks(values: Floats, active: Array | bool, extremes: set[float], path: Path) -> None:
    """Warn of those `extremes` of the active values that look like no-data marks."""
    highest = max(extremes)
    marks = {extreme for extreme in extremes if _NINES.fullmatch(f"{extreme:.12g}")}
    if highest >= _LARGE:
        others = values[active & (values > 0) & (values < highest)]
        if len(others) and others.min() < others.max() < highest / _GAP:
            marks.add(highest)
    for mark in marks:
        logger.warning(
            "%s: %.12g is read as a value; if it marks cells without data, pass missing=%s",
            path,
            mark,
            _exact(float(mark)),
        )


def _powers(base: float, exponents: Floats, active: Array, path: Path) -> Floats:
    powers = np.where(active, base**exponents, 0.0)
    wild = active & ~((powers > HUGE**-2) & (powers < HUGE))
    if wild.any():
        value = float(exponents[wild][0])
        raise ValueError(
            f"{path}: {value:g} is no logarithm of a permeability; leave out log, "
            f"or pass missing={_exact(value)} if it marks inactive cells"
        )
    return powers


def _bad_value(raw: RawField, bad: Array, source: Source) -> ValueError:
    index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    value = float(raw.values[index])
    where = str(source.path)
    for match in itertools.islice(_SUSPECT_TOKEN.finditer(source.text), _MOST_SUSPECTS):
        if repr(to_float(match[0])) == repr(value):
            where = source.at(source.line_of(match.start()))
            break
    start = f"{where}: the value {value:g} in cell {index[raw.diagonal :]}"
    as_mark = f"pass missing={_exact(value)} if it marks inactive cells"
    if not math.isfinite(value):
        return ValueError(f"{start} is not finite; correct it, or {as_mark}")
    as_logarithms = 'for logarithms pass log="e" or log=10 (allow_negative=True keeps them)'
    # A no-data mark is one value. Advising it for several would drop cells that hold data.
    if len(np.unique(raw.values[bad & np.isfinite(raw.values)])) > 1:
        return ValueError(f"{start} is negative, as are others; correct them, or {as_logarithms}")
    return ValueError(f"{start} is negative; correct it, {as_mark}, or {as_logarithms}")


def _exact(value: float) -> str:
    """A number with all the digits that it takes to match it again."""
    return repr(value).removesuffix(".0")
