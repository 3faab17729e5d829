"""Progress bars for long work, and one switch for all of them."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from tqdm import tqdm

#: Seconds of work after which a bar appears unasked. Shorter work would only flicker.
_DELAY = 1.0

_choice: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Show (True) or hide (False) every bar inside this block. None keeps the choice around it.

    The choice belongs to the calling thread, and to the work that it hands to our threads.
    """
    token = _choice.set(_resolved(progress))
    try:
        yield
    finally:
        _choice.reset(token)


def show_progress(show: bool) -> AbstractContextManager[None]:
    """Hide (``False``) or show (``True``) all progress bars within a ``with`` block.

    Without it, long work shows a bar in a terminal or notebook. The ``progress`` argument of a
    call or of a space goes before it.

    Examples
    --------
    >>> with show_progress(False):
    ...     u = problem.solve(b)
    """
    return showing(bool(show))


def progress_bar(total: float | None, description: str, show: bool | None = None) -> tqdm:
    """Return a tqdm bar. By default it appears after a second, in terminals and notebooks."""
    show = _resolved(show)
    layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: step {n}, {elapsed}"
    return tqdm(
        total=total,
        desc=description,
        disable=not _visible(show),
        delay=0 if show else _DELAY,
        leave=False,
        bar_format=layout,
    )


def status_line(text: str) -> tqdm:
    """Show ``text`` at once, in the place of any bar, until the result is closed."""
    visible = _visible(_choice.get())
    return tqdm(desc=text, disable=not visible, leave=False, position=0, bar_format="{desc}")


def _resolved(show: bool | None) -> bool | None:
    return _choice.get() if show is None else show


def _visible(show: bool | None) -> bool:
    if show is not None:
        return show
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())
