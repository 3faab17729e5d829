"""A progress bar for long work."""

import sys
from typing import Any


def progress_bar(total: float | None, description: str, show: bool | None = None) -> Any:
    """Return a tqdm bar. By default it appears after a second, in terminals and notebooks."""
    from tqdm import tqdm

    visible = show
    if show is None:
        visible = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=description,
        disable=not visible,
        delay=0 if show else 1,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}"
        if total
        else "{desc}: step {n}, {elapsed}",
    )
