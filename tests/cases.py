"""Meshes, coefficients and problems that several test files use."""

from dataclasses import replace

import numpy as np
import pytest
from skfem import MeshHex, MeshLine1, MeshQuad, MeshTet, MeshTri

from skfem_dgms import DiffusionProblem, GridField, refine

KINDS = {"line": MeshLine1, "tri": MeshTri, "quad": MeshQuad, "tet": MeshTet, "hex": MeshHex}
DIMENSIONS = {"line": 1, "tri": 2, "quad": 2, "tet": 3, "hex": 3}
every_kind = pytest.mark.parametrize("kind", KINDS)


def box(kind, cells, size=1.0):
    """A regular mesh with named sides."""
    dim = DIMENSIONS[kind]
    counts, sizes = np.broadcast_to(cells, dim), np.broadcast_to(size, dim)
    axes = [np.linspace(0, length, n + 1) for n, length in zip(counts, sizes, strict=True)]
    sides = {"left": lambda x: x[0] == 0, "right": lambda x: np.isclose(x[0], sizes[0], atol=0)}
    return KINDS[kind].init_tensor(*axes).with_boundaries(sides)


def distorted(kind, cells, seed=0):
    """The unit box with its inner vertices moved at random."""
    mesh = box(kind, cells)
    shift = np.random.default_rng(seed).uniform(-0.17, 0.17, mesh.p.shape) / np.max(cells)
    shift[:, mesh.boundary_nodes()] = 0
    return replace(mesh, doflocs=mesh.p + shift)


def shuffled(mesh, seed=0):
    """The same mesh, without names, with cells and vertices in a random order."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(mesh.p.shape[1])
    t = np.argsort(order)[mesh.t][:, rng.permutation(mesh.nelements)]
    return type(mesh)(np.ascontiguousarray(mesh.p[:, order]), np.ascontiguousarray(t))


def rotated_tensor(dim, seed=0):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    return axes @ np.diag([1.0, 0.05, 0.3][:dim]) @ axes.T


def rough(mesh, contrast=1e4, seed=0):
    return contrast ** np.random.default_rng(seed).uniform(-0.5, 0.5, mesh.nelements)


def rough_problem(kind="quad", cells=4, times=2, contrast=1e4, **options):
    """A problem with a random coefficient, and its distorted coarse mesh."""
    coarse = distorted(kind, cells)
    fine = refine(coarse, times)
    return DiffusionProblem(fine, rough(fine, contrast), **options), coarse


def dipole(problem):
    """A source in one fine cell and a sink in another, with rates of one."""
    source, cells = np.zeros(problem.mesh.nelements), [problem.mesh.nelements // 5, -7]
    source[cells] = [1, -1] / problem.volumes[cells]
    return source


def relative_error(problem, u, exact):
    return np.max(problem.energy_norm(u - exact) / problem.gradient_norm(exact))


def spe10_layer(values):
    field = GridField(values.T, (1200, 2200))
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
    loads = [
        problem.load(1.0),
        problem.load(dirichlet={"bottom": 1.0}),
        problem.load(dipole(problem)),
    ]
    return problem, box("quad", (6, 22), (1200, 2200)), np.column_stack(loads)
