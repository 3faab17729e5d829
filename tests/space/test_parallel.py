"""Threads, executors and Dask give the serial space."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import psutil
import pytest
from threadpoolctl import threadpool_info

from skfem_dgms import MultiscaleSpace

from ..cases import dipole, relative_error, rough_problem


@pytest.fixture(scope="module")
def checks():
    """For each kind of space, a check that other options give the serial space."""
    problem, coarse = rough_problem(cells=(24, 3), times=3)
    b = problem.load(dipole(problem))

    def checker(build):
        serial = build(loads=b, workers=1)

        def check(**options):
            space = build(loads=b, **options)
            assert space.counts.tolist() == serial.counts.tolist()
            assert relative_error(problem, space.galerkin(b), serial.galerkin(b)) < 1e-10

        return check

    return {
        "compressed": checker(partial(MultiscaleSpace.compressed, problem, coarse, 2)),
        "sampled": checker(partial(MultiscaleSpace.sampled, problem, coarse)),
    }


@pytest.fixture(scope="module")
def check(checks):
    return checks["compressed"]


def test_threads_restore_the_blas_setting_and_show_progress_on_request(check, capsys):
    before = threadpool_info()
    check(workers=3)
    assert capsys.readouterr() == ("", "")
    check(progress=True)
    assert "correctors" in capsys.readouterr().err
    assert threadpool_info() == before


@pytest.mark.slow
def test_a_process_pool(checks):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for check in checks.values():
            check(executor=pool)


def test_samples_on_a_pool_of_threads(checks):
    with ThreadPoolExecutor(3) as pool:
        checks["sampled"](executor=pool)


@pytest.mark.slow
def test_a_task_carries_only_its_tile(check):
    class Measuring(ThreadPoolExecutor):
        def submit(self, task):
            sizes.append(len(payload := pickle.dumps(task)))
            assert b"skfem.mesh" not in payload
            return super().submit(pickle.loads(payload))

    largest = []
    for workers in 1, 6:
        sizes = []
        with Measuring(workers) as pool:
            check(executor=pool)
        largest.append(max(sizes))
    assert largest[1] < 0.35 * largest[0]


@pytest.mark.parametrize("name", ["compressed", "sampled"])
@pytest.mark.slow
def test_dask_also_when_a_worker_is_killed(checks, name, tmp_path):
    check = checks[name]
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    class KillOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "executing":
                try:
                    marker.mkdir()
                except FileExistsError:
                    return
                os._exit(1)

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        check(executor=client)
        client.register_plugin(KillOnce())
        check(executor=client)
    assert marker.exists()


SCRIPT = """
from skfem_dgms import MultiscaleSpace
from skfem_dgms.gallery import lshape, lshape_mesh
problem, b = lshape(128)
MultiscaleSpace.corrected(problem, lshape_mesh(32), 9, reuse=False, workers=2, progress=True)
print("finished")
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.slow
def test_ctrl_c_stops_a_script_without_a_guard_and_leaves_nothing(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        shown = b""
        while shown.count(b"correctors") < 3 and (more := process.stderr.read1()):
            shown += more
        assert psutil.Process(process.pid).children(recursive=True) == []
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert b"KeyboardInterrupt" in err
    assert out == b""


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 1.5}, {"executor": "dask"}])
def test_bad_options(check, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        check(**options)
