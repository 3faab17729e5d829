"""Time `read_field` on the whole SPE10 model as text, against NumPy's parsing of the numbers.

Usage: python read_spe10.py [model2.npz]

The archive holds kx and kz, indexed [iz, iy, ix]. Without it, random values of the same
number and range stand in.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from skfem_dgms.io.fields import read_field

SHAPE = (60, 220, 85)
REPEATS = 5


def permeability(archive):
    """Return kx, ky and kz, indexed [component, iz, iy, ix]."""
    if archive is None:
        return 10 ** np.random.default_rng(0).uniform(-3, 4, (3, *SHAPE[::-1]))
    with np.load(archive) as arrays:
        return np.stack([arrays["kx"], arrays["kx"], arrays["kz"]])


def write_files(k, folder):
    """Write the same numbers as SPE10's flat file and as a deck."""
    flat, deck = folder / "spe_perm.dat", folder / "spe10.grdecl"
    np.savetxt(flat, k.reshape(-1, 6), fmt="%12.6g", delimiter="\t")
    with deck.open("w") as stream:
        stream.write("DIMENS\n{} {} {} /\n".format(*SHAPE))
        for name, component in zip(("PERMX", "PERMY", "PERMZ"), k, strict=True):
            stream.write(f"-- in mD\n{name}\n")
            np.savetxt(stream, component.reshape(-1, 6), fmt="%12.6g", delimiter="\t")
            stream.write("/\n")
    return flat, deck


def best_times(tasks):
    """Take turns, so that a busy machine slows every task alike."""
    best = dict.fromkeys(tasks, np.inf)
    for _ in range(REPEATS):
        for label, task in tasks.items():
            start = time.perf_counter()
            task()
            best[label] = min(best[label], time.perf_counter() - start)
    return best


def main(archive=None):
    with tempfile.TemporaryDirectory() as folder:
        flat, deck = write_files(permeability(archive), Path(folder))
        expected = np.loadtxt(flat).reshape(3, *SHAPE[::-1]).transpose(0, 3, 2, 1)
        for path in (flat, deck):
            np.testing.assert_array_equal(read_field(path).values, expected)
        print(f"{expected.size:,} values, {flat.stat().st_size / 1e6:.0f} MB")
        times = best_times(
            {
                "np.loadtxt": lambda: np.loadtxt(flat),
                "np.fromstring": lambda: np.fromstring(flat.read_text(), sep=" "),
                "read_field, flat file": lambda: read_field(flat),
                "read_field, deck": lambda: read_field(deck),
            }
        )
    numpy = min(times["np.loadtxt"], times["np.fromstring"])
    for label, seconds in times.items():
        print(f"{label:22} {seconds:6.3f} s {seconds / numpy:5.2f} x NumPy's best")


if __name__ == "__main__":
    main(*sys.argv[1:2])
