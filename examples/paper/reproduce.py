"""Reproduce the numerical section of Elfverson, Georgoulis, Målqvist and Peterseim (2013).

    python examples/paper/reproduce.py --spe10 layer64.txt

Tables and plots go to the output folder. Each run is saved there as it ends, so the same
command resumes after an interruption.
"""

import argparse
import json
import math
import zlib
from functools import cache
from pathlib import Path

from experiments import Case, conditioning
from report import write_report

from skfem_dgms import read_field


class Notebook:
    """Rows of results, each kept in a file of its own."""

    def __init__(self, folder, fields):
        self.folder, self.fields = folder, fields
        folder.mkdir(parents=True, exist_ok=True)

    def row(self, study, run, **settings):
        field = self.fields[settings["A"]]
        data = 0 if isinstance(field, str) else zlib.crc32(field.values.tobytes())
        path = self.folder / ("_".join(map(str, [study, *settings.values(), data])) + ".json")
        if not path.exists():
            print(study, settings, flush=True)
            path.with_suffix(".part").write_text(json.dumps(run()))
            path.with_suffix(".part").replace(path)
        return {**settings, **json.loads(path.read_text())}


def study(folder, fields, level):
    """Run everything at h = 2^-level; return the rows of each table."""
    n, book = 2**level, Notebook(folder / "runs", fields)
    case = cache(lambda name: Case(n, fields[name]))
    rough, m = list(fields)[-1], min(16, n // 4)

    def convergence(name, C, i):
        layers = math.ceil(C * i)
        settings = {"A": name, "1/h": n, "1/H": 2**i, "layers": layers}
        return {"C": C} | book.row("rate", lambda: case(name).convergence(2**i, layers), **settings)

    def cost(layers, cutoff):
        settings = {"A": rough, "1/h": n, "1/H": m, "layers": layers, "cutoff": cutoff}
        return book.row("cost", lambda: case(rough).cost(m, layers, cutoff), **settings)

    def decay(name):
        return book.row("decay", lambda: case(name).decay(m), A=name, **{"1/h": n, "1/H": m})

    def condition(name, fine, cutoff):
        settings = {"A": name, "1/h": fine, "1/H": m // 2, "cutoff": cutoff}
        return book.row(
            "cond", lambda: conditioning(fine, fields[name], m // 2, cutoff), **settings
        )

    levels = range(1, level - 1)
    return {
        "localization": [convergence("A1", C, i) for C in (1, 1.5, 2, 2.5) for i in levels],
        "convergence": [convergence(name, 2, i) for name in fields for i in levels],
        "layers": [cost(L, cutoff) for cutoff in (None, 1e-4) for L in range(1, m // 2 + 1)],
        "cutoff": [cost(3, 10.0**-k) for k in range(1, 8)],
        "decay": [decay(name) for name in fields],
        "conditioning": [
            condition(name, 2**k, cutoff)
            for name in ("A1", rough)
            for cutoff in (None, 1e-4)
            for k in range(level - 2, level + 1)
        ],
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--spe10", type=Path, help="layer 64 of SPE10, a 220 x 60 text matrix")
    parser.add_argument("--output", type=Path, default=Path("results"))
    parser.add_argument("--level", type=int, default=8, choices=range(5, 10), help="h = 2^-level")
    options = parser.parse_args(arguments)
    fields = {"A1": "A1", "A2": "A2"}
    if options.spe10:
        fields["A3"] = read_field(options.spe10)
    else:
        print("A3 is left out: give layer 64 of SPE10 with --spe10.")
    tables = study(options.output, fields, options.level)
    write_report(options.output, tables)
    print(f"Wrote {options.output / 'tables.md'} and the plots beside it.")
    return tables


if __name__ == "__main__":
    main()
