"""Sizes past which a file is refused before memory is set aside for it.

The full SPE10 model has 1,122,000 cells and 3,366,000 values, in about 50 MB of text.
"""

import math
from collections.abc import Iterable

MAX_CELLS = 25_000_000
MAX_VALUES = 100_000_000
MAX_BYTES = 2**31
MAX_ARCHIVE_MEMBERS = 1_000
MAX_INCLUDE_DEPTH = 16
MAX_INCLUDES = 1_000
MAX_ASSIGNMENTS = 1_000_000_000


def checked_shape(counts: Iterable[float], where: str) -> tuple[int, ...]:
    """Return `counts` as a grid shape within the limits; `where` starts the error message."""
    counts = list(counts)
    shown = " x ".join(f"{n:g}" if isinstance(n, float) else str(n) for n in counts)
    if not 1 <= len(counts) <= 3 or not all(n >= 1 and n % 1 == 0 for n in counts):
        raise ValueError(f"{where}: ({shown}) is no grid shape; give 1 to 3 positive whole numbers")
    shape = tuple(int(n) for n in counts)
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(
            f"{where}: {shown} cells exceed the limit of {MAX_CELLS:,}; export a part of the model"
        )
    return shape
