"""Against values from an independent implementation, in reference.json."""

import json
from pathlib import Path

import numpy as np
import pytest

from skfem_dgms import DiffusionProblem, MultiscaleSpace, read_field
from skfem_dgms.gallery import lshape, lshape_mesh

from .cases import box

ENTRIES = json.loads(Path(__file__).with_name("reference.json").read_text())


def cube(n):
    def coefficient(x):
        a = 10.0 ** (np.array([1, 2, 3]) @ np.floor(n * x) % 5 - 2)
        return np.array([a, a, a / 10])

    problem = DiffusionProblem(box("hex", n), coefficient, dirichlet="left")
    return problem, problem.load(1.0)


def as_case(entry):
    name = f"{entry.get('coefficient', 'cube')}-{entry['1/H']}"
    is_large = entry["case"] == "cube" or entry["1/H"] > 4
    return pytest.param(entry, id=name, marks=[pytest.mark.slow] * is_large)


@pytest.mark.parametrize("entry", [as_case(entry) for entry in ENTRIES])
def test_norms_and_errors(entry, request):
    if entry["case"] == "cube":
        (problem, b), coarse = cube(entry["1/h"]), box("hex", entry["1/H"])
    else:
        A, coarse = entry["coefficient"], lshape_mesh(entry["1/H"])
        if A == "A3":
            A = read_field(request.getfixturevalue("data") / "spe10" / "layer64.txt")
        problem, b = lshape(entry["1/h"], A, weighted=entry["weighted"])
    u = problem.solve(b)
    norms = np.array([problem.energy_norm(u), problem.l2_norm(u)])
    assert norms == pytest.approx(list(entry["fine"].values()), rel=1e-8)
    for expected in entry["spaces"]:
        for name, rel in ("corrected", 1e-4), ("compressed", 1e-2):
            space = getattr(MultiscaleSpace, name)(problem, coarse, expected["layers"])
            e = u - space.galerkin(b)
            errors = [problem.energy_norm(e), problem.l2_norm(e)] / norms
            assert errors == pytest.approx(expected[name], rel=rel)
        assert pytest.approx(expected["compressed_N"], rel=2e-3) == space.N
