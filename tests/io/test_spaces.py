"""Saved spaces reload to the same results, and damaged ones are refused."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_dgms import DiffusionProblem, MultiscaleSpace, refine
from skfem_dgms.correctors.tile import Tile

from ..cases import DIMENSIONS, box, dipole, every_kind, relative_error, rotated_tensor, rough
from ..space.test_terms import with_terms

STORED = Path(__file__).with_name("stored")


@every_kind
@pytest.mark.parametrize("name", ["corrected", "compressed"])
def test_round_trip(kind, name, tmp_path, monkeypatch):
    dim = DIMENSIONS[kind]
    coarse = box(kind, (3, 2, 1)[:dim]).with_subdomains({'sand/<"é">': lambda x: x[0] < 0.4})
    fine = refine(coarse, 2 if dim < 3 else 1)
    A = rotated_tensor(dim)[:, :, None] * rough(fine)
    problem = DiffusionProblem(fine, A, dirichlet="left", penalty=12, periodic=(1,)[: dim - 1])
    b = problem.load(dipole(problem), dirichlet={"left": 1.0})
    options = {"loads": b} if name == "compressed" else {}
    space = getattr(MultiscaleSpace, name)(problem, coarse, 2, **options)
    space.save(tmp_path / "space")
    with monkeypatch.context() as patch:
        patch.delattr(Tile, "run")
        loaded = MultiscaleSpace.load(tmp_path / "space")
        assert (loaded.prolongation != space.prolongation).nnz == 0
        assert loaded.galerkin(b) == pytest.approx(space.galerkin(b), rel=1e-10)
    assert (loaded.problem.load(dipole(problem), dirichlet={"left": 1.0}) == b).all()
    assert loaded.problem.mesh.subdomains.keys() == fine.subdomains.keys()
    A[..., 3] *= 50
    updates = [s.updated(A).galerkin(b) for s in (loaded, space)]
    assert relative_error(problem, *updates) < 1e-8


@pytest.mark.parametrize("name", ["corrected", "compressed"])
def test_version_1_files_still_open(name):
    space = MultiscaleSpace.load(STORED / f"{name}-v1.dgms")
    expected = np.loadtxt(STORED / f"{name}-v1.txt")
    b = space.problem.load(1.0, dirichlet={"left": 2.0})
    assert space.galerkin(b) == pytest.approx(expected, rel=1e-9)
    assert relative_error(space.problem, space.solve(b), space.problem.solve(b)) < 1e-3


@pytest.mark.parametrize("name", ["corrected", "compressed", "sampled", "terms"])
def test_version_2_files_still_open(name):
    """Each text file holds the solution that the space gave before it was saved."""
    space = MultiscaleSpace.load(STORED / f"{name}-v2.dgms")
    problem = space.problem
    b = problem.load(1.0, dirichlet=2.0, robin=3.0 if name == "terms" else 0)
    assert space.galerkin(b) == pytest.approx(np.loadtxt(STORED / f"{name}-v2.txt"), rel=1e-9)
    assert relative_error(problem, space.solve(b), problem.solve(b)) < 1e-3
    assert f"({'sampled' if name == 'terms' else name})" in repr(space)
    new = space.updated(problem.coefficient * (1 + space.labels))
    b = new.problem.load(1.0)
    assert relative_error(new.problem, new.solve(b), new.problem.solve(b)) < 1e-3


def test_a_version_2_file_keeps_every_term():
    problem = MultiscaleSpace.load(STORED / "terms-v2.dgms").problem
    assert abs(problem.matrix - with_terms("all")[0].matrix).max() < 1e-12 * problem.matrix.max()


@settings(max_examples=80)
@given(st.floats(0, 0.9999), st.integers(0, 255))
def test_a_cut_or_damaged_file_is_refused_or_unharmed(tmp_path_factory, place, flip):
    original = STORED / "compressed-v1.dgms"
    content, path = bytearray(original.read_bytes()), tmp_path_factory.getbasetemp() / "damaged"
    content[int(place * len(content))] ^= flip
    path.write_bytes(content if flip else content[: int(place * len(content))])
    try:
        space = MultiscaleSpace.load(path)
    except ValueError as error:
        assert "cut, damaged or not a saved space" in str(error)
    else:  # the byte was a date or the like
        assert (space.prolongation != MultiscaleSpace.load(original).prolongation).nnz == 0


@pytest.mark.parametrize(
    ("entry", "change", "message"),
    [
        ("header.json", lambda old: json.dumps(json.loads(old) | {"version": 2}), "Upgrade"),
        (
            "blocks.npy",
            lambda old: old.replace(b",), }     ", b"00000,), }"),
            "size that it states",
        ),
        ("widths.npy", lambda old: old[:-8] + bytes(8), "damaged"),
        ("labels.npy", lambda old: old.replace(b"'<i8'", b"'|O' "), "damaged"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(tmp_path, entry, change, message):
    with (
        zipfile.ZipFile(STORED / "compressed-v1.dgms") as old,
        zipfile.ZipFile(tmp_path / "new", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == entry else old.read(name))
    with pytest.raises(ValueError, match=message):
        MultiscaleSpace.load(tmp_path / "new")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "space").write_text("old")
    space = MultiscaleSpace.load(STORED / "compressed-v1.dgms")
    monkeypatch.setattr(np.lib.format, "write_array", lambda *args, **options: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        space.save(tmp_path / "space")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
