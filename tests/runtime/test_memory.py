"""Limits of control groups are found, and work is refused before it allocates."""

import tracemalloc

import numpy as np
import pytest
from skfem import MeshHex, MeshQuad, MeshTet

from skfem_dgms import GridField, TooLargeError, refine
from skfem_dgms.runtime import memory

LAYOUTS = {
    "version 2, on an ancestor, shared with other processes": (
        "0::/slurm/job/task\n",
        {
            "slurm/job/task/memory.max": "max",
            "slurm/job/memory.max": "9000",
            "slurm/job/memory.current": "5000",
            "slurm/job/memory.stat": "anon 4000\nactive_file 300\ninactive_file 700",
        },
    ),
    "version 1": (
        "5:cpu:/other\n4:memory,pids:/slurm/job/task\n",
        {
            "memory/slurm/job/task/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/memory.limit_in_bytes": "9000",
            "memory/slurm/memory.usage_in_bytes": "5000",
            "memory/slurm/memory.stat": "total_active_file 0\ntotal_inactive_file 1000",
        },
    ),
    "a container, whose group is the root": (
        "0::/docker/abc\n",
        {
            "memory.max": "9000",
            "memory.current": "4000",
            "memory.stat": "active_file 0\ninactive_file 0",
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_control_groups(layout, tmp_path, monkeypatch):
    membership, files = LAYOUTS[layout]
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available() == 5000


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "work",
    [
        lambda: refine(MeshQuad().with_defaults(), 7),
        lambda: refine(MeshTet().with_defaults(), 4),
        lambda: refine(MeshHex().with_defaults(), 5),
        GridField(np.ones((200, 100))).mesh,
        GridField(np.ones((30, 30, 30))).mesh,
    ],
)
def test_meshes_are_refused_at_once_and_only_if_they_do_not_fit(work, monkeypatch):
    needed = peak(work)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available", lambda: 1.4 * needed)
    work()
    monkeypatch.setattr(memory, "available", lambda: 0.9 * needed)

    def refused():
        with pytest.raises(TooLargeError):
            work()

    assert peak(refused) < 0.05 * needed
