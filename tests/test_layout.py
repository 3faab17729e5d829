"""The seams of the package: which part may import which, and what it may touch."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skfem_dgms

ROOT = Path(skfem_dgms.__file__).parent
SOURCES = {path.relative_to(ROOT): path.read_text("utf-8") for path in sorted(ROOT.rglob("*.py"))}

#: A part imports only from its own line and from those above it.
LAYERS = [
    {"arrays", "errors"},
    {"runtime"},
    {"linalg"},
    {"mesh"},
    {"io"},
    {"fine"},
    {"solvers"},
    {"coarse"},
    {"correctors"},
    {"space"},
    {"problem", "forms", "multiscale"},
    {"models", "gallery"},
    {"applications"},
    {"visuals", "cli"},
    {"__init__", "__main__"},
]
RANKS = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def part_of(path):
    return path.parts[0].removesuffix(".py")


def imported_parts(path, source):
    """Return the parts of the package that a file imports, inside functions too."""
    package = ".".join(["skfem_dgms", *path.parent.parts])
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    steps = [[*name.split("."), "__init__"] for name in names]
    parts = {part for top, part, *_ in steps if top == "skfem_dgms"}
    return {part if part in RANKS else "__init__" for part in parts}


@pytest.mark.parametrize(
    ("line", "part"),
    [
        ("from ...space.base import Core", "space"),
        ("from ... import space", "space"),
        ("from ... import MultiscaleSpace", "__init__"),
        ("from . import gmsh", "io"),
        ("import skfem_dgms", "__init__"),
        ("def late(): import skfem_dgms.fine.space", "fine"),
    ],
)
def test_every_kind_of_import_is_seen(line, part):
    assert imported_parts(Path("io/meshes/new.py"), line) == {part}


def test_every_part_has_a_layer():
    assert set(map(part_of, SOURCES)) == set(RANKS)


def test_imports_point_one_way():
    upward = [
        f"{path} imports {part}"
        for path, source in SOURCES.items()
        for part in imported_parts(path, source)
        if RANKS[part] > RANKS[part_of(path)]
    ]
    assert upward == []


def test_files_are_read_and_written_without_the_method():
    in_io = [path for path in SOURCES if part_of(path) == "io"]
    used = set().union(*(imported_parts(path, SOURCES[path]) for path in in_io))
    assert used <= {"arrays", "errors", "runtime", "linalg", "mesh", "io"}


def test_private_members_are_used_seldom_and_with_a_reason():
    """Ruff finds the uses, so each that remains has a mark."""
    lines = [line for source in SOURCES.values() for line in source.splitlines()]
    marked = [line for line in lines if re.search(r"noqa:.*SLF001", line)]
    assert len(marked) <= 15
    assert [line for line in marked if not re.search(r"SLF001\W+\S+ \w+", line)] == []
    assert [line for line in lines if re.search(r"ruff: *noqa|noqa *$", line)] == []


def test_few_types_are_left_open():
    assert sum(len(re.findall(r"\bAny\b", source)) for source in SOURCES.values()) <= 80
