"""The README's main job with an empty kernel cache, here and in another checkout.

Run it on an idle machine: ``python examples/benchmarks/first_run.py OTHER_CHECKOUT``.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import table

HERE = Path(__file__).resolve().parents[2]


def run(folder):
    """Return the wall and CPU seconds of the job, with package and cache in ``folder``."""
    environment = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder}
    command = [sys.executable, "-m", "skfem_dgms"]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    wall, after = time.perf_counter() - start, os.times()
    user = after.children_user - before.children_user
    return wall, user + after.children_system - before.children_system


def first_and_second(checkout):
    """Return the seconds of the first run and of the next."""
    with tempfile.TemporaryDirectory() as folder:
        # As an installation does: Python's bytecode is there, and no kernel is.
        package = Path(folder, "skfem_dgms")
        shutil.copytree(checkout / package.name, package, ignore=lambda *_: ["__pycache__"])
        compileall.compile_dir(package, quiet=1)
        wall, cpu = run(folder)
        second, _ = run(folder)
    return {"first run": wall, "first run, CPU": cpu, "second run": second}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="the least time counts")
    options = parser.parse_args()
    if not (options.other / "skfem_dgms").is_dir():
        parser.error(f"{options.other} holds no folder skfem_dgms")
    checkouts = HERE, options.other.resolve()
    rounds = [[first_and_second(path) for path in checkouts] for _ in range(options.repeats)]
    rows = []
    for name in rounds[0][0]:
        here = min(ours[name] for ours, _ in rounds)
        other = min(theirs[name] for _, theirs in rounds)
        rows.append({"seconds": name, "here": here, "other": other, "ratio": here / other})
    table("The main job", rows)


if __name__ == "__main__":
    main()
