"""Every docstring example runs, and every public name has a docstring."""

import doctest
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import skfem_dgms

MODULES = [info.name for info in pkgutil.walk_packages(skfem_dgms.__path__, "skfem_dgms.")]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]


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


@pytest.mark.parametrize("name", sorted(set(skfem_dgms.__all__) - {"gallery"}))
def test_public_names_have_examples(name):
    assert ">>>" in inspect.getdoc(getattr(skfem_dgms, name))
