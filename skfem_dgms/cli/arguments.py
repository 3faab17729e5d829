"""The command line's options."""

import argparse
import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from ..models.rock import AXES

FINE_METHODS = ("direct", "multigrid")
SPACE_METHODS = ("compressed", "sampled")
#: The options that ask for a multiscale space.
SPACE_OPTIONS = ("save", "coarse", "block", "layers", "samples", "cutoff", "workers")

_DESCRIPTION = """\
Solve Darcy flow through a field, a mesh or a reservoir model, and write a file for ParaView.
Without wells, sources or boundary values, fluid flows between a model's own wells, or else
between wells in two opposite corners. The boundary is closed wherever it has no value."""
_EXAMPLES = """\
examples:
  skfem-dgms
  skfem-dgms layer64.txt --extent 1200 2200 --verify --plot
  skfem-dgms SPE9.DATA --plot
  skfem-dgms grid.EGRID permx.grdecl --dirichlet imin=1 imax=0
  skfem-dgms deck.grdecl --well 50 50 5 1 --pressure-well 900 400 5 0
  skfem-dgms part.msh --refine 2 --coefficient soft=1 hard=1e4 --dirichlet left=1 right=0"""
#: Pairs of options that set the same thing.
_RIVALS = (("coarse", "block"), ("coefficient", "cell_data"), ("layers", "samples"))


class _Parser(argparse.ArgumentParser):
    def __init__(self) -> None:
        super().__init__(
            "skfem-dgms",
            usage="%(prog)s [FILE [MORE ...]] [options]",
            description=_DESCRIPTION,
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 is a value, not an option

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


def flag(name: str) -> str:
    """Return an option as the user writes it."""
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: Sequence[str]) -> list[str]:
    """Return those of the options ``names`` that the user has set."""
    return [name for name in names if getattr(options, name) is not None]


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, or raise ``ValueError``."""
    parser = _Parser()
    add = parser.add_argument
    what = "a field, a mesh or a model; by default built-in channels"
    add("file", nargs="?", type=Path, metavar="FILE", help=what)
    add("more", nargs="*", type=Path, metavar="MORE", help="the property files of a grid file")
    add("--version", action="version", version=version("skfem-dgms"))
    _add_inputs(parser)
    _add_flow(parser)
    _add_method(parser)
    _add_output(parser)

    options = parser.parse_args(arguments)
    if options.plot is not None:
        options.plot = Path(options.plot or options.output.with_suffix(".png"))
    for rivals in _RIVALS:
        if len(given(options, rivals)) > 1:
            parser.error(f"Give {flag(rivals[0])} or {flag(rivals[1])}, not both")
    unsuited = dict.fromkeys(FINE_METHODS, SPACE_OPTIONS)
    for method, names in (*unsuited.items(), ("compressed", ["samples"]), ("sampled", ["layers"])):
        if options.method == method and (found := given(options, names)):
            parser.error(f"{flag(found[0])} does not apply to --method {method}; drop one")
    return options


def _add_inputs(parser: _Parser) -> None:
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

    add = parser.add_argument_group("models").add_argument
    add("--model", action="store_const", const=True, help="never take a deck for a field")
    add(
        "--viscosity", type=positive, metavar="CP", help="work in the deck's units, with this fluid"
    )
    add("--axes", choices=AXES, help="the directions of PERMX, PERMY and PERMZ (default: grid)")

    group = parser.add_argument_group("meshes")
    _add_named(group, "--coefficient", "by region; a bare V serves the rest (default: 1)")
    group.add_argument(
        "--cell-data", metavar="NAME", help="the coefficient's cell data in the file"
    )


def _add_named(group: "argparse._ActionsContainer", name: str, meaning: str) -> None:
    group.add_argument(
        name, nargs="+", type=assignment, action="extend", metavar="NAME=V", help=meaning
    )


def _add_flow(parser: _Parser) -> None:
    group = parser.add_argument_group("flow")
    _add_named(group, "--dirichlet", "pressure by boundary; a bare V serves all of it")
    _add_named(group, "--neumann", "inflow per unit area, by boundary")
    for name, meaning in (
        ("--well", "a well's coordinates and then its rate; positive injects"),
        ("--pressure-well", "a well's coordinates and then its pressure"),
    ):
        group.add_argument(name, nargs="+", type=number, action="append", metavar="X", help=meaning)
    group.add_argument("--source", type=number, default=0.0, metavar="F", help="a uniform source")


def _add_method(parser: _Parser) -> None:
    add = parser.add_argument_group("method").add_argument
    methods = ["auto", *FINE_METHODS, *SPACE_METHODS]
    add("--method", choices=methods, default="auto", help="by default the quickest for the job")
    add("--tol", type=positive, default=1e-3, help="the relative energy error (default: 1e-3)")
    add("--refine", type=int, default=0, metavar="TIMES", help="refine the cells first")

    add = parser.add_argument_group("multiscale space, which any of these asks for").add_argument
    add("--coarse", type=int, metavar="CELLS", help="form this many coarse cells")
    add("--block", nargs="+", type=int, metavar="N", help="fine cells per coarse cell and axis")
    add("--layers", type=int, help="a compressed space's patch size (default: 3, and 2 in 3D)")
    add("--samples", type=int, help="a sampled space's random loads (default: while they pay)")
    add("--cutoff", type=number, help="of the singular values (default: 1e-4)")
    add("--workers", type=int, help="threads (default: all cores)")
    add("--save", type=Path, metavar="PATH", help="save the space")


def _add_output(parser: _Parser) -> None:
    add = parser.add_argument_group("output").add_argument
    default = Path("flow.vtu")
    add("-o", "--output", type=Path, default=default, metavar="VTU", help=f"default: {default}")
    add("--plot", nargs="?", const="", metavar="PNG", help="a picture, by default beside the VTU")
    add("--verify", action="store_true", help="also solve the fine problem, for the true error")
