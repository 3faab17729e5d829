"""Every quick path gives the numbers of the scikit-fem forms."""

from dataclasses import replace

import numpy as np
import pytest

from skfem_dgms import DiffusionProblem
from skfem_dgms.fine.blocks import BlockOperator
from skfem_dgms.fine.boxes import BoxOperator
from skfem_dgms.fine.definition import defining_load, defining_matrix

from ..cases import DIMENSIONS, box, distorted, every_kind, rotated_tensor, rough


def graded(kind):
    mesh = box(kind, (4, 3, 2)[: DIMENSIONS[kind]])
    return replace(mesh, doflocs=(mesh.p + mesh.p**2) / 2)


def with_all_terms(mesh, rank, **options):
    dim = mesh.dim()
    values = rough(mesh, 1e3)
    diagonal = np.array([rough(mesh, 1e3, seed) for seed in range(dim)])
    coefficient = [values, diagonal, rotated_tensor(dim)[..., None] * values][rank]
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    multipliers = np.ones(mesh.nfacets)
    multipliers[inner[1::3]] = 0.3
    multipliers[inner[-1]] = 0
    return DiffusionProblem(
        mesh,
        coefficient,
        dirichlet=["left", inner[:1]],
        robin={"right": lambda x: 2 + x[-1]},
        reaction=rough(mesh, 10, 7),
        multipliers=multipliers,
        **options,
    )


def assert_equals_the_forms(problem):
    system = problem.system
    operator = system.operator
    K = defining_matrix(system.fine, system.terms).toarray()
    scale = np.sqrt(K.diagonal())

    def relative(found, expected):
        return abs((found - expected) / scale / scale[:, None]).max()

    assert relative(problem.matrix.toarray(), K) < 1e-12
    assert relative(problem.operator @ np.eye(problem.N), K) < 1e-12
    assert operator.diagonal == pytest.approx(K.diagonal(), rel=1e-12)
    k = system.fine.k
    assert operator.rows([1, 0]).toarray() == pytest.approx(np.vstack([K[k : 2 * k], K[:k]]))

    def f(x):
        return np.cos(x.sum(axis=0))

    data = {"dirichlet": f} if len(problem.dirichlet) else {}
    data |= {"robin": f} if len(system.terms.robin) else {}
    b = defining_load(system.fine, system.terms, f, f)
    assert problem.load(f, **data) == pytest.approx(b, abs=1e-12 * abs(b).max())
    # Tested with one on a cell, the form is the outflow plus what the reaction takes.
    u = np.sin(np.arange(problem.N))
    taken = problem.reaction * (problem.mass @ u).reshape(-1, k).sum(axis=1)
    expected = (K @ u - b + problem.load(f)).reshape(-1, k).sum(axis=1)
    found = problem.outflow(problem.flux(u, **data)) + taken
    assert found == pytest.approx(expected, abs=1e-12 * K.max())


@every_kind
@pytest.mark.parametrize("rank", range(3))
@pytest.mark.parametrize("make", [graded, lambda kind: distorted(kind, 3)])
def test_operators_equal_the_forms(kind, rank, make):
    assert_equals_the_forms(with_all_terms(make(kind), rank))


@every_kind
def test_unweighted_and_periodic_operators_equal_the_forms(kind):
    assert_equals_the_forms(with_all_terms(graded(kind), 1, weighted=False, penalty=1e4))
    mesh = box(kind, (3, 1, 2)[: DIMENSIONS[kind]])
    assert_equals_the_forms(DiffusionProblem(mesh, rough(mesh), periodic=range(mesh.dim())))


@pytest.mark.parametrize("kind", ["line", "quad", "hex"])
def test_boxes_and_blocks_have_the_same_norms(kind):
    mesh = graded(kind)
    values = rough(mesh)
    options = {"dirichlet": "left", "robin": {"right": 3.0}, "reaction": 2.0}
    boxes = DiffusionProblem(mesh, values, **options)
    blocks = DiffusionProblem(mesh, np.eye(mesh.dim())[..., None] * values, **options)
    assert isinstance(boxes.system.operator, BoxOperator)
    assert isinstance(blocks.system.operator, BlockOperator)
    u = np.cos(np.arange(11 * boxes.N)).reshape(-1, 11)
    assert boxes.energy_norm(u) == pytest.approx(blocks.energy_norm(u), rel=1e-12)
    assert boxes.gradient_norm(u) == pytest.approx(blocks.gradient_norm(u), rel=1e-12)
    assert "matrix" not in vars(boxes.system.operator) | vars(blocks.system.operator)


@every_kind
def test_the_automatic_penalty_keeps_the_method_stable_and_consistent(kind):
    mesh = distorted(kind, 3)
    problem = DiffusionProblem(mesh, 1e3, weighted=False, penalty=None)
    assert np.linalg.eigvalsh(problem.matrix.toarray())[0] > 0
    u = problem.solve(problem.load(dirichlet=lambda x: x[0]))
    assert u == pytest.approx(problem.basis.doflocs[0], abs=1e-11)
