"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re
from pathlib import Path

import pytest

import skfem_dgms

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(code, page.name, "exec"), names)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"`(?:\w+\.)?(\w+)[`(]", (ROOT / "docs/reference.md").read_text("utf-8"))
    )
    names = set(skfem_dgms.__all__)
    for kind in skfem_dgms.DiffusionProblem, skfem_dgms.MultiscaleSpace, skfem_dgms.GridField:
        names |= {name for name in vars(kind) if not name.startswith("_")}
    assert names <= listed
