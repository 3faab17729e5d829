"""Round values for a colour bar."""

import numpy as np

from ..arrays import Array

#: Limits that miss a round value by rounding alone still get its tick.
_SLACK = 1e-9


def round_ticks(low: float, high: float, log: bool, most: int) -> Array:
    """Return two to about `most` round values from `low` to `high`.

    A logarithmic scale gets powers of ten. If it is too short for that it gets 1, 2 and 5 times
    them, and if it is shorter still, even steps like a linear one.

    Examples
    --------
    >>> round_ticks(0.013, 0.97, log=False, most=5).tolist()
    [0.2, 0.4, 0.6, 0.8]
    >>> round_ticks(0.003, 2e4, log=True, most=5).tolist()
    [0.01, 1.0, 100.0, 10000.0]
    """
    if log:
        exponents = _multiples(np.log10(low), np.log10(high), most, least_step=1)
        if len(exponents) > 1:
            return _tidy(10.0**exponents)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(decades, [1, 2, 5]).ravel()
        ticks = ticks[(ticks >= low * (1 - _SLACK)) & (ticks <= high * (1 + _SLACK))]
        if len(ticks) > 1:
            return _tidy(ticks)
    return _tidy(_multiples(low, high, most, least_step=0))


def label_format(ticks: Array, log: bool) -> str:
    """The shortest format that prints every tick exactly."""
    # With fewer digits, %g would print 1000 with an exponent.
    digits = 4 if log else 6
    while any(float(f"{tick:.{digits}g}") != tick for tick in ticks):
        digits += 1
    return f"%.{digits}g"


def _multiples(low: float, high: float, most: int, least_step: float) -> Array:
    """The multiples in a range of the least round step that gives at most `most`, but two."""
    decade = 10.0 ** np.floor(np.log10(max((high - low) / most, least_step)))
    ticks = np.empty(0)
    for step in decade * np.array([1, 2, 5, 10, 20]):
        coarser = step * np.arange(np.ceil(low / step - _SLACK), np.floor(high / step + _SLACK) + 1)
        if len(coarser) < 2:
            break
        ticks = coarser
        if len(ticks) <= most:
            break
    return ticks


def _tidy(ticks: Array) -> Array:
    """Remove the rounding in 3 * 0.1, and the sign of zero."""
    return np.array([float(f"{tick:.15g}") for tick in ticks]) + 0.0
