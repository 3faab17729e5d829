"""Code written for the released interface keeps working. Additions are allowed."""

import inspect
import pickle
from functools import reduce
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import skfem_dgms as dg
from skfem_dgms.cli.arguments import parse

LINES = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()[1:]
CALLS = [line for line in LINES if "(" in line]
ATTRIBUTES = [line for line in LINES if "(" not in line]
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def parameters(text):
    """Return the parameters of a signature that is written as "(a, b=1)"."""
    return inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters


def breaks(old, new):
    """Return the names of the parameters that make a call to ``old`` fail or differ in ``new``."""
    order = list(new)
    broken = []
    for place, (name, before) in enumerate(old.items()):
        after = new.get(name)
        same = after is not None and (after.kind, after.default) == (before.kind, before.default)
        if not same or (before.kind in POSITIONAL and order.index(name) != place):
            broken.append(name)
    for name, added in new.items():
        if name not in old and added.default is added.empty and added.kind not in VARIADIC:
            broken.append(name)
    return broken


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        ("(a, b=1, d=0, *, e=0, c=2)", []),
        ("(a, d=0, b=1, *, c=2)", ["b"]),
        ("(a, b=2, *, c=2)", ["b"]),
        ("(a, *, b=1, c=2)", ["b"]),
        ("(a, b=1)", ["c"]),
        ("(a, b=1, *, c=2, d)", ["d"]),
    ],
)
def test_what_counts_as_a_break(changed, broken):
    assert breaks(parameters("(a, b=1, *, c=2)"), parameters(changed)) == broken


@pytest.mark.parametrize("line", CALLS, ids=lambda line: line.partition("(")[0])
def test_calls(line):
    name = line.partition("(")[0]
    path = name.split(".")
    assert path[0] in dg.__all__
    current = dict(inspect.signature(reduce(getattr, path, dg)).parameters)
    current.pop("self", None)
    assert breaks(parameters(line.removeprefix(name)), current) == []


@pytest.fixture(scope="module")
def objects():
    """One object of each public class, by the name of the class."""
    field = dg.gallery.channels((12, 8), contrast=100.0)
    problem = dg.DiffusionProblem(field.mesh(), field, dirichlet="left")
    space = dg.MultiscaleSpace.compressed(problem, field.partition(4))
    b = problem.load(1.0)
    u = problem.solve(b)
    well = dg.Well(problem.mesh.p.mean(axis=1), rate=1.0)
    return {
        "GridField": field,
        "DiffusionProblem": problem,
        "MultiscaleSpace": space,
        "Patch": space.patch(0),
        "Quantities": space.functionals(b, b),
        "Well": well,
        "WellFlow": dg.solve_wells(space, [well]),
        "History": dg.diffuse(space, 0.1, 2, b),
        "Breakthrough": dg.tracer(problem, problem.flux(u), 1.0, dt=0.1, steps=2),
    }


@pytest.mark.parametrize("line", ATTRIBUTES)
def test_attributes(line, objects):
    kind, name = line.split(".")
    assert kind in dg.__all__
    assert isinstance(objects[kind], getattr(dg, kind))
    assert not inspect.ismethod(getattr(objects[kind], name))


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("WellFlow", ["u", "rates", "pressures", "source"]),
        ("Breakthrough", ["times", "produced", "concentration"]),
        ("Quantities", ["values", "errors"]),
    ],
)
def test_results_unpack_as_before(kind, fields, objects):
    for value, name in zip(objects[kind], fields, strict=True):
        assert value is getattr(objects[kind], name)


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def test_objects_can_be_pickled(objects):
    copies = {name: copied(thing) for name, thing in objects.items()}
    b = objects["DiffusionProblem"].load(1.0)
    readings = {
        "GridField": lambda field: field.values,
        "DiffusionProblem": lambda problem: problem.solve(b),
        "MultiscaleSpace": lambda space: space.galerkin(b),
        "Patch": lambda patch: patch.mesh.p,
        "Quantities": lambda quantities: quantities.values,
        "Well": lambda well: well.point,
        "WellFlow": lambda flow: flow.u,
        "History": lambda history: history.solution(),
        "Breakthrough": lambda curve: curve.concentration,
    }
    for name, read in readings.items():
        expected = np.asarray(read(objects[name]))
        assert abs(read(copies[name]) - expected).max() <= 1e-10 * abs(expected).max(), name


@pytest.mark.parametrize(
    ("name", "bases"),
    [
        ("ConvergenceError", [RuntimeError]),
        ("NotPositiveDefiniteError", [ValueError]),
        ("TooLargeError", [ValueError, MemoryError]),
    ],
)
def test_errors(name, bases):
    assert name in dg.__all__
    error = copied(getattr(dg, name)("why"))
    assert str(error) == "why"
    assert all(isinstance(error, base) for base in bases)


FLAGS = [
    ("k.txt", "file", Path("k.txt")),
    ("--extent 1 2.5", "extent", [1, 2.5]),
    ("--shape 3 4", "shape", [3, 4]),
    ("--name PERMX", "name", "PERMX"),
    ("--layer 2", "layer", 2),
    ("--missing -1e30", "missing", -1e30),
    ("--decimal ,", "decimal", ","),
    ("--realization 1", "realization", 1),
    ("--ignore A B", "ignore", ["A", "B"]),
    ("--coefficient a=2 3", "coefficient", [("a", 2), ("", 3)]),
    ("--cell-data k", "cell_data", "k"),
    ("--dirichlet a=1 --dirichlet b=0", "dirichlet", [("a", 1), ("b", 0)]),
    ("--neumann a=-1", "neumann", [("a", -1)]),
    ("--well 1 2 -3 --well 4 5 6", "well", [[1, 2, -3], [4, 5, 6]]),
    ("--pressure-well 1 2 3", "pressure_well", [[1, 2, 3]]),
    ("--source -1e-3", "source", -1e-3),
    ("--tol 1e-6", "tol", 1e-6),
    ("--refine 2", "refine", 2),
    ("--coarse 9", "coarse", 9),
    ("--block 4 5", "block", [4, 5]),
    ("--layers 2", "layers", 2),
    ("--cutoff 1e-2", "cutoff", 1e-2),
    ("--workers 3", "workers", 3),
    ("-o a.vtu", "output", Path("a.vtu")),
    ("--output a.vtu", "output", Path("a.vtu")),
    ("--plot", "plot", Path("flow.png")),
    ("--plot a.png", "plot", Path("a.png")),
    ("--save a.dgms", "save", Path("a.dgms")),
    ("--verify", "verify", True),
    ("", "tol", 1e-3),
    ("", "output", Path("flow.vtu")),
    ("", "source", 0),
    ("", "refine", 0),
    ("", "verify", False),
]


@pytest.mark.parametrize(("words", "option", "value"), FLAGS)
def test_flags(words, option, value):
    assert getattr(parse(words.split()), option) == value


@pytest.mark.parametrize("flag", ["-h", "--help", "--version"])
def test_flags_that_only_print(flag, capsys):
    with pytest.raises(SystemExit) as stopped:
        parse([flag])
    assert stopped.value.code == 0
    assert capsys.readouterr().out
