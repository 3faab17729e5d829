"""The factorizations and error bounds, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_dgms import NotPositiveDefiniteError
from skfem_dgms.arrays import offsets
from skfem_dgms.linalg.bisection import bisect
from skfem_dgms.linalg.cholesky import Cholesky, Dissection
from skfem_dgms.linalg.krylov import ConjugateGradients, RadauBound


@settings(max_examples=25)
@given(st.integers(1, 90), st.floats(0.01, 0.6), st.integers(0, 999), st.integers(1, 8))
def test_cholesky_on_any_block_graph(count, radius, seed, workers):
    rng = np.random.default_rng(seed)
    points, sizes = rng.random((2, count)), rng.integers(1, 12, count)
    graph = np.linalg.norm(points[:, None] - points[:, :, None], axis=0) < radius
    group = np.repeat(np.arange(count), sizes)
    A = rng.normal(size=(len(group),) * 2) * graph[group][:, group]
    A += A.T
    A += np.diag(1 + abs(A).sum(axis=1))
    plan, b = Dissection(sp.csr_matrix(graph), offsets(sizes), points), rng.normal(size=(len(A), 3))
    factor = Cholesky(sp.csr_matrix(A), plan, workers)
    assert factor.solve(b) == pytest.approx(np.linalg.solve(A, b), abs=1e-13)
    assert factor.solve(b[:, 0]) == pytest.approx(np.linalg.solve(A, b[:, 0]), abs=1e-13)
    A[-1, -1] *= -1
    with pytest.raises(NotPositiveDefiniteError):
        Cholesky(sp.csr_matrix(A), plan, 1)


def test_bisection_cuts_the_fewest_edges_however_cells_are_stretched():
    i, j = np.mgrid[:4, :12].reshape(2, -1)
    edges = np.array(np.nonzero(abs(i - i[:, None]) + abs(j - j[:, None]) == 1))
    codes, depth = bisect(np.array([100.0 * i, j]), edges)
    assert len(set(codes)) == 48
    assert ((codes >> depth - 1) == (j >= 6)).all()


@pytest.mark.parametrize("floor", [0.009, 0.5])
def test_radau_bound_holds_and_recovers_from_a_wrong_floor(floor):
    spectrum, b = np.geomspace(0.01, 2, 200), np.ones(200)
    iteration = ConjugateGradients(lambda x: spectrum * x, np.copy, np.zeros(200), b.copy())
    bound = RadauBound(iteration, floor)
    for step in range(60):
        for half in iteration.measure, iteration.advance:
            half()
            true = spectrum @ (iteration.x - b / spectrum) ** 2
            if floor < 0.01 or step > 30:
                assert true <= bound() <= 100 * true
