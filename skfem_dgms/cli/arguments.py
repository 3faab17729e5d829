"""The command line's options."""

import argparse
import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

_DESCRIPTION = """\
Solve Darcy flow by the discontinuous Galerkin multiscale method, and write a file for ParaView.
Without wells, sources or boundary values, fluid flows between wells in two opposite corners.
The boundary is closed wherever it has no value."""
_EXAMPLES = """\
examples:
  skfem-dgms
  skfem-dgms layer64.txt --extent 1200 2200 --verify --plot
  skfem-dgms deck.grdecl --well 50 50 5 1 --pressure-well 900 400 5 0
  skfem-dgms part.msh --refine 2 --coefficient soft=1 hard=1e4 --dirichlet left=1 right=0"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See --help.")


def number(text: str) -> float:
    """Read a finite number."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def positive(text: str) -> float:
    """Read a number above zero."""
    if (value := number(text)) <= 0:
        raise ValueError(text)
    return value


def assignment(text: str) -> tuple[str, float]:
    """Read NAME=VALUE, or a bare value, whose name is empty."""
    name, _, value = text.rpartition("=")
    return name, number(value)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, or raise ``ValueError``."""
    parser = _Parser(
        "skfem-dgms",
        usage="%(prog)s [FILE [MORE ...]] [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 is a value, not an option
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a field or a mesh; by default built-in channels",
    )
    parser.add_argument(
        "more", nargs="*", type=Path, metavar="MORE", help="the property files of a grid file"
    )
    parser.add_argument("--version", action="version", version=version("skfem-dgms"))

    add = parser.add_argument_group("fields").add_argument
    add("--extent", nargs="+", type=positive, metavar="L", help="the length of each axis")
    add("--shape", nargs="+", type=int, metavar="N", help="nx ny [nz], if the file is silent")
    add("--name", help="the keyword, column or array to read")
    add("--layer", type=int, metavar="K", help="take one layer of a 3D field, counted from 1")
    add("--missing", type=float, metavar="V", help="the value that marks inactive cells")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark, . or ,")
    add("--realization", type=int, metavar="I", help="the grid of a GSLIB file, from 0")
    add("--ignore", nargs="+", metavar="KEYWORD", help="deck keywords to skip")
    add("--log", choices=["e", "10"], help="the base, if the file holds logarithms")
    add("--floor", type=positive, metavar="V", help="raise lower values in active cells to V")

    add = parser.add_argument_group("meshes").add_argument
    named: dict[str, Any] = {
        "nargs": "+",
        "type": assignment,
        "action": "extend",
        "metavar": "NAME=V",
    }
    add("--coefficient", **named, help="by region; a bare V serves the rest (default: 1)")
    add("--cell-data", metavar="NAME", help="take the coefficient from the file's cell data")

    add = parser.add_argument_group("flow").add_argument
    well: dict[str, Any] = {"nargs": "+", "type": number, "action": "append", "metavar": "X"}
    add("--dirichlet", **named, help="pressure by boundary; a bare V serves all of it")
    add("--neumann", **named, help="inflow per unit area, by boundary")
    add("--well", **well, help="a well's coordinates and then its rate; positive injects")
    add("--pressure-well", **well, help="a well's coordinates and then its pressure")
    add("--source", type=number, default=0.0, metavar="F", help="a uniform source")

    add = parser.add_argument_group("method").add_argument
    add("--tol", type=positive, default=1e-3, help="the relative energy error (default: 1e-3)")
    add("--refine", type=int, default=0, metavar="TIMES", help="refine the cells first")
    add("--coarse", type=int, metavar="CELLS", help="form this many coarse cells")
    add(
        "--block", nargs="+", type=int, metavar="N", help="a field's cells per coarse cell and axis"
    )
    add("--layers", type=int, help="the patches' size (default: 3, and 2 in 3D)")
    add("--cutoff", type=number, default=1e-4, help="of the singular values (default: 1e-4)")
    add("--workers", type=int, help="threads (default: all cores)")

    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("flow.vtu"),
        metavar="VTU",
        help="default: flow.vtu",
    )
    add("--plot", nargs="?", const="", metavar="PNG", help="a picture, by default beside the VTU")
    add("--save", type=Path, metavar="PATH", help="save the space")
    add("--verify", action="store_true", help="also solve the fine problem, for the true error")

    options = parser.parse_args(arguments)
    if options.plot is not None:
        options.plot = Path(options.plot or options.output.with_suffix(".png"))
    for first, second in ("coarse", "block"), ("coefficient", "cell_data"):
        if getattr(options, first) is not None and getattr(options, second) is not None:
            parser.error(f"Give --{first} or --{second.replace('_', '-')}, not both")
    return options
