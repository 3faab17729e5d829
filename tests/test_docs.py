"""The manual's code runs, its links lead somewhere, and its lists are complete."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import resfo

from skfem_dgms.cli import main
from skfem_dgms.cli.arguments import parse

from .models import decks
from .public import FIELDS, MEMBERS, NAMES

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    """Return the language and the text of each fenced block."""
    return BLOCK.findall(page.read_text("utf-8"))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """Return the file and the heading that each link within the project leads to."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    titles = [re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings]
    return {re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles}


def commands(page):
    """Return the words of each command in the shell blocks."""
    text = "".join(code for language, code in blocks(page) if language == "sh")
    lines = re.split(r"\n|&&", text.replace("\\\n", " ").replace(".venv/bin/", ""))
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@every_page
def test_python_blocks(page, tmp_path, monkeypatch, capsys):
    """A page's blocks run in order. A text block after one is what it prints."""
    monkeypatch.chdir(tmp_path)
    names = {}
    printed = None
    for language, code in blocks(page):
        assert language in {"python", "sh", "text", "bibtex", "{eval-rst}"}
        if language == "text" and printed is not None:
            assert printed == code
        printed = None
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out or None


@every_page
def test_shell_blocks(page):
    """The commands name what exists. `test_commands_run` and .ci/run execute most of them."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = extras["optional-dependencies"]
    for program, *arguments in commands(page):
        if program == "skfem-dgms":
            parse(arguments)
        elif program == "pip":
            named = re.findall(r"\w+", "".join(re.findall(r"\[.*\]", " ".join(arguments))))
            assert set(named) <= set(extras)
        elif program == "python":
            source = (ROOT / arguments[0]).read_text("utf-8")
            assert all(f'"{word}"' in source for word in arguments if word.startswith("--"))
        elif program == "python3":
            assert arguments[:2] == ["-m", "venv"]
        else:
            assert f'/bin/{program}"' in (ROOT / ".ci/run").read_text()


def write_stand_ins(folder):
    """Write small files with the names and formats of those that the manual's commands read."""
    k = np.random.default_rng(0).lognormal(0, 1, (5, 22, 6))
    np.savetxt(folder / "layer64.txt", k[0])
    np.savez(folder / "model2.npz", kx=k, kz=k / 10)
    (folder / "SPE9.DATA").write_text(
        decks.blocks((4, 3, 2))
        + "WELSPECS\nI G 1 1 1* WATER /\nP G 4 3 1* OIL /\n/\n"
        + "COMPDAT\nI 1 1 1 2 OPEN 2* 0.2 /\nP 4 3 1 2 OPEN 2* 0.2 /\n/\n"
        + "WCONINJE\nI WATER OPEN RATE 100 /\n/\nWCONPROD\nP OPEN BHP 5* 50 /\n/\n"
    )
    head = np.zeros(100, np.int32)
    head[:4] = 1, 2, 1, 1  # two corner-point cells in a row
    pillars = [[x, y, 0, x, y, 1] for y in range(2) for x in range(3)]
    grid = {
        "GRIDHEAD": head,
        "COORD   ": np.float32(pillars).ravel(),
        "ZCORN   ": np.repeat(np.float32([0, 1]), 8),
    }
    resfo.write(folder / "grid.EGRID", list(grid.items()))
    (folder / "permx.grdecl").write_text("PERMX\n10 40 /\n")
    shutil.copytree(ROOT / "examples", folder / "examples")


JOBS = {shlex.join(words) for page in PAGES for words in commands(page) if words[0] == "skfem-dgms"}


@pytest.mark.slow
@pytest.mark.parametrize("job", sorted(JOBS))
def test_commands_run(job, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_stand_ins(tmp_path)
    status = main(shlex.split(job)[1:])
    complaint = capsys.readouterr().err
    if "Cannot plot" in complaint:
        pytest.skip("this machine cannot render")
    assert status == 0, complaint
    assert list(tmp_path.glob("*.vtu"))


@every_page
def test_links(page):
    for path, anchor in links(page):
        assert path.exists(), path
        assert not anchor or anchor in anchors(path), f"{path.name}#{anchor}"


@pytest.mark.parametrize(
    ("page", "pattern"),
    [
        ("README.md", "docs/*.md"),
        ("docs/index.md", "docs/*.md"),
        ("docs/gallery.md", "examples/*.py"),
    ],
)
def test_lists_are_complete(page, pattern):
    listed = {path for path, _ in links(ROOT / page)} | {DOCS / "index.md"}
    assert set(ROOT.glob(pattern)) - listed == set()


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert set(DOCS.glob("images/*")) - shown == set()


def test_the_reference_lists_every_public_name_and_member():
    code = " ".join(re.findall(r"`(.*?)`", prose(DOCS / "reference.md")))
    listed = set(re.findall(r"\w+", code))
    public = [*NAMES, *MEMBERS, *FIELDS]
    assert [name for name in public if name.rpartition(".")[2] not in listed] == []


def test_the_references_parameters_and_defaults_are_the_real_ones():
    calls = re.findall(r"`(?:\w+\.)?(\w+)\((.*?)\)`", prose(DOCS / "reference.md"))
    assert len(calls) > 50
    for name, text in calls:
        stated = re.findall(r"(\w+)(?:=([^,]+))?(?:, |$)", re.sub(r"=\(\d.*?\)", "", text))
        things = [thing for key, thing in (NAMES | MEMBERS).items() if key.split(".")[-1] == name]
        assert any(takes(thing, stated) for thing in things if callable(thing)), f"{name}({text})"


def takes(function, stated):
    """Whether a function has these parameters, with the defaults that are stated."""
    real = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in real.values()):
        stated = [(name, default) for name, default in stated if default]
    return all(
        name in real and (not default or eval(default) == real[name].default)
        for name, default in stated
    )


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("myst_parser"), reason="the docs extra is not installed")
def test_sphinx_documents_every_public_name_and_member(tmp_path):
    build = [sys.executable, "-m", "sphinx", "-q", "-W", DOCS, tmp_path]
    subprocess.run(build, check=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    documented = re.findall(
        r'id="skfem_dgms\.([\w.]+)"', (tmp_path / "api.html").read_text("utf-8")
    )
    assert {*NAMES, *MEMBERS} - set(documented) == set()
