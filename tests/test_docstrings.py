"""Every docstring example runs, and everything public has one that uses it."""

import ast
import doctest
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import skfem_dgms

from .public import MEMBERS, NAMES

MODULES = [info.name for info in pkgutil.walk_packages(skfem_dgms.__path__, "skfem_dgms.")]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]
METHODS = {name: member for name, member in MEMBERS.items() if callable(member)}
CALLABLES = NAMES | METHODS


@pytest.fixture(scope="module")
def names():
    """What the package's docstring says that examples may take for granted."""
    names = {"np": np} | {name: getattr(skfem_dgms, name) for name in skfem_dgms.__all__}
    for example in doctest.DocTestParser().get_examples(skfem_dgms.MultiscaleSpace.__doc__):
        exec(example.source, names)
    return names


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_example(test, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test.globs = names | test.globs
    assert doctest.DocTestRunner().run(test).failed == 0


def examples_of(thing):
    return doctest.DocTestParser().get_examples(inspect.getdoc(thing) or "")


def called_or_caught(examples):
    """Return the names that the examples call, or catch as exceptions."""
    used = []
    for node in ast.walk(ast.parse("".join(example.source for example in examples))):
        if isinstance(node, ast.Call):
            used.append(node.func)
        elif isinstance(node, ast.ExceptHandler):
            used.append(node.type)
    return {ast.unparse(node).rpartition(".")[2] for node in used}


def is_made_by(examples, kind, names):
    """Whether the examples leave an instance of ``kind`` in a variable."""
    variables = dict(names)
    for example in examples:
        exec(example.source, variables)
    new = [value for name, value in variables.items() if value is not names.get(name)]
    return any(isinstance(value, kind) for value in new)


@pytest.mark.parametrize("name", CALLABLES)
def test_the_example_uses_what_it_documents(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = CALLABLES[name]
    # A method may rely on the example of its class.
    owner = NAMES.get(name.partition(".")[0])
    examples = examples_of(thing) or examples_of(owner)
    if name.rpartition(".")[2] not in called_or_caught(examples):
        # Users get some classes, such as results, only from other calls.
        assert inspect.isclass(thing), f"No example calls {name}."
        known = names | vars(inspect.getmodule(thing))
        assert is_made_by(examples, thing, known), f"No example makes a {name}."


def test_every_public_member_is_described():
    assert [name for name, member in MEMBERS.items() if not inspect.getdoc(member)] == []
