"""Equal patches are solved once, and nothing else is taken for equal."""

import numpy as np
import pytest

from skfem_dgms import DiffusionProblem, MultiscaleSpace, refine
from skfem_dgms.gallery import lshape, lshape_mesh

from ..cases import DIMENSIONS, box, dipole, relative_error, shuffled


def waves(x):
    return 2.1 + np.sin(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[-1])


@pytest.mark.parametrize(("kind", "kinds"), [("line", 1), ("quad", 1), ("tri", 2), ("hex", 1)])
@pytest.mark.parametrize("name", ["corrected", "compressed"])
def test_a_periodic_medium_needs_one_patch_for_each_shape_of_cell(kind, kinds, name):
    dim = DIMENSIONS[kind]
    cells = (4, 3, 3) if dim == 3 else (6, 5)[:dim]
    coarse = shuffled(box(kind, cells, cells))
    fine = shuffled(refine(box(kind, cells, cells), 1 if dim == 3 else 2))
    problem = DiffusionProblem(fine, waves, periodic=range(dim))
    shared, alone = (
        getattr(MultiscaleSpace, name)(problem, coarse, 2, reuse=r) for r in (True, False)
    )
    assert (shared.patches_solved, alone.patches_solved) == (kinds, coarse.nelements)
    b = problem.load(lambda x: np.sin(2 * np.pi * x[0] / cells[0]))
    assert relative_error(problem, shared.galerkin(b), alone.galerkin(b)) < 1e-10


@pytest.mark.slow
def test_stripes_share_their_interior_patches():
    (problem, b), coarse = lshape(64, "A2"), lshape_mesh(16)
    shared, alone = (MultiscaleSpace.corrected(problem, coarse, 2, reuse=r) for r in (True, False))
    assert shared.patches_solved < 60
    assert abs(shared.prolongation - alone.prolongation).max() < 1e-10
    loads = [problem.load(dipole(problem)), problem.load(dirichlet=1.0)]
    shared, alone = (
        MultiscaleSpace.compressed(problem, coarse, 2, loads=loads, reuse=r) for r in (True, False)
    )
    assert shared.patches_solved < alone.patches_solved
    b += loads[0]
    assert relative_error(problem, shared.galerkin(b), alone.galerkin(b)) < 1e-10


@pytest.mark.parametrize("entry", [(0, 0), (0, 1)])
def test_a_tiny_difference_is_not_shared(entry):
    fine, coarse = box("quad", 32), box("quad", 8)
    A = np.repeat(np.eye(2)[:, :, None], fine.nelements, axis=2)
    A[(*entry, 5 * 32 + 5)] += 1e-7
    A[1, 0] = A[0, 1]
    problem = DiffusionProblem(fine, A, periodic=(0, 1))
    assert MultiscaleSpace.corrected(problem, coarse, 2).patches_solved == 9 + 1
