"""The command line: flow through a field, a mesh or a model, written for ParaView."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import ConvergenceError
from ..linalg import jit
from .arguments import parse
from .job import run
from .remedies import WarningFormatter, in_options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line; return its exit status. Bad input gives one line and status 2.

    Examples
    --------
    >>> main(["missing.txt"])
    2
    """
    handler = logging.StreamHandler()
    handler.setFormatter(WarningFormatter())
    logging.basicConfig(handlers=[handler])
    try:
        with _announcing_compilation():
            run(parse(arguments))
    except (ValueError, TypeError, OSError, MemoryError, ConvergenceError) as error:
        message = in_options(str(error) or "Out of memory.")
        print("skfem-dgms: error:", *message.split(), file=sys.stderr)
        return 1 if isinstance(error, ConvergenceError) else 2
    except KeyboardInterrupt:
        print("skfem-dgms: interrupted", file=sys.stderr)
        return 130
    return 0


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    """Print the note that kernels are compiling among the job's other lines, not as a warning."""
    handler = logging.StreamHandler(sys.stdout)
    level = jit.logger.level
    jit.logger.addHandler(handler)
    jit.logger.setLevel(logging.INFO)
    jit.logger.propagate = False
    try:
        yield
    finally:
        jit.logger.removeHandler(handler)
        jit.logger.setLevel(level)
        jit.logger.propagate = True
