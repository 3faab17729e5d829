"""Cached kernels are reused while they are right, and never stop a run when they are not."""

import importlib
import logging
import sys
from pathlib import Path

import pytest
from numba.core import event

from skfem_dgms.linalg import jit
from skfem_dgms.runtime.progress import showing

HEAD = "from skfem_dgms.linalg.jit import kernel\n"
SOURCES = {
    "__init__": "",
    "plain": "SHIFT = 0\ndef unrelated(): pass\n",
    "inner": HEAD + "@kernel\ndef base(): return 1\n",
    "other": HEAD + "@kernel\ndef unused(): return 1\n",
    "middle": HEAD + "from . import inner\n@kernel\ndef twice(): return 2 * inner.base()\n",
    "outer": HEAD
    + "from .middle import twice\nfrom .plain import SHIFT, unrelated\n"
    + "@kernel\ndef total(): return twice() + SHIFT\n",
}


class Package:
    """A small package of kernels, which is imported afresh for each run."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        importlib.import_module("kernels.other")
        return importlib.import_module("kernels.outer").total

    def run(self):
        """Return the result, and whether it came from the cache."""
        total = self.load()
        return total(), bool(total.stats.cache_hits)

    def files(self):
        return sorted(Path(self.load().stats.cache_path).glob("*.nbc"))


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    package = Package(tmp_path / "kernels")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("inner", "return 1", "return 5"), (10, False)),
        (("plain", "SHIFT = 0", "SHIFT = 1"), (3, False)),
        (("plain", "pass", "return"), (2, True)),
        (("other", "return 1", "return 5"), (2, True)),
    ],
)
def test_only_what_went_into_a_kernel_renews_it(package, edit, expected):
    assert package.run() == (2, False)
    package.edit(*edit)
    assert package.run() == expected
    assert len(package.files()) == 3


def test_an_upgrade_under_a_running_process(package):
    old = package.load()
    package.edit("inner", "return 1", "return 5")
    assert old() == 2
    assert package.run() == (10, False)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:900] + b"\xff" * 9 + b[909:]])
def test_damaged_files_are_replaced(package, damage):
    package.run()
    for path in package.files():
        path.write_bytes(damage(path.read_bytes()))
    assert package.run() == (2, False)
    assert package.run() == (2, True)


def test_a_full_disk(package, monkeypatch):
    def refuse(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert package.run() == (2, False)
    assert list(Path(package.load().stats.cache_path).iterdir()) == []


@pytest.mark.parametrize("progress", [True, False])
def test_compiling_is_announced(progress, caplog, capsys):
    first = eval("lambda: 1", {"__name__": jit.__name__})  # without a file, it is never cached
    with (
        event.install_listener("numba:compile", jit.Announcer()),
        caplog.at_level(logging.INFO, jit.logger.name),
        showing(progress),
    ):
        jit.kernel(first)()
        assert "Compiling kernels for this machine. Later runs reuse them." in caplog.messages
        caplog.clear()
        jit.kernel(first)()
    assert caplog.messages == []
    assert ("compiling" in capsys.readouterr().err) == progress
