"""The command line: flow through a field or a mesh, written for ParaView."""

import logging
import sys
from collections.abc import Sequence

from ..errors import ConvergenceError
from .arguments import parse
from .job import run


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line; return its exit status. Bad input gives one line and status 2.

    Examples
    --------
    >>> main(["missing.txt"])
    2
    """
    logging.basicConfig(format="warning: %(message)s")
    try:
        run(parse(arguments))
    except (ValueError, TypeError, OSError, MemoryError, ConvergenceError) as error:
        print("skfem-dgms: error:", *(str(error) or "Out of memory.").split(), file=sys.stderr)
        return 1 if isinstance(error, ConvergenceError) else 2
    except KeyboardInterrupt:
        print("skfem-dgms: interrupted", file=sys.stderr)
        return 130
    return 0
