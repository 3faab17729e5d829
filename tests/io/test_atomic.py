import os

import pytest

from skfem_dgms.io.atomic import replacing


def test_success_replaces_the_file_and_keeps_its_mode(tmp_path):
    path = tmp_path / "u.vtu"
    path.write_text("old")
    path.chmod(0o640)
    mode = path.stat().st_mode
    with replacing(path) as scratch:
        assert scratch.suffix == ".vtu"
        scratch.write_text("new")
        assert path.read_text() == "old"
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupt_leaves_the_old_file(tmp_path):
    path = tmp_path / "u.vtu"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="links need privileges on Windows")
def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    with replacing(tmp_path / "link") as scratch:
        scratch.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "file").read_text() == "new"


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("a/b", "does not exist")])
def test_impossible_targets_are_refused(tmp_path, name, message):
    with pytest.raises(ValueError, match=message), replacing(tmp_path / name):
        pass


def test_a_protected_file_is_kept(tmp_path):
    path = tmp_path / "u.vtu"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(ValueError, match="write-protected"), replacing(path) as scratch:
        scratch.write_text("new")
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name == "nt", reason="makes a named pipe")
def test_only_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe"), replacing(tmp_path / "pipe"):
        pass
