"""The single runs of the study. Each returns a row of numbers."""

import math
import time

import numpy as np

from skfem_dgms import DiffusionProblem, MultiscaleSpace
from skfem_dgms.gallery import lshape, lshape_mesh


class Case:
    """The L-shape with one coefficient at h = 1 / n, and its fine primal and dual solutions."""

    def __init__(self, n, coefficient):
        self.problem, self.b = lshape(n, coefficient)
        self.g = self.problem.load(lambda x: np.exp(x[1]) * np.sin(5 * x[0]) ** 2)
        self.u, self.dual = self.problem.solve(np.column_stack([self.b, self.g])).T

    def errors(self, v):
        problem, u = self.problem, self.u
        return {
            "energy": problem.energy_norm(u - v) / problem.energy_norm(u),
            "L2": problem.l2_norm(u - v) / problem.l2_norm(u),
        }

    def convergence(self, m, layers):
        """The corrected space at H = 1 / m, with plain DG on the coarse mesh beside it."""
        problem, coarse = self.problem, lshape_mesh(m)
        space = MultiscaleSpace.corrected(problem, coarse, layers)
        v, dual = space.galerkin(np.column_stack([self.b, self.g])).T
        means = np.bincount(space.labels, problem.coefficient) / np.bincount(space.labels)
        plain = DiffusionProblem(coarse, means, dirichlet="dirichlet")
        source = plain.load(lambda x: 1 + np.cos(2 * np.pi * x[0]) * np.cos(2 * np.pi * x[1]))
        # Pi_H psi = lambda, so this is the coarse DG function as a fine vector.
        w = space.coarse_part(space.prolong(plain.solve(source)))
        return {
            "unknowns": space.N,
            **self.errors(v),
            "coarse part": self.errors(space.coarse_part(v))["L2"],
            **{f"plain {name}": value for name, value in self.errors(w).items()},
            "functional": abs(self.g @ (self.u - v)),
            "product": problem.energy_norm(self.u - v) * problem.energy_norm(self.dual - dual),
        }

    def cost(self, m, layers, cutoff):
        """The error and the set-up time; ``cutoff=None`` is the corrected space."""
        start = time.perf_counter()
        space = build(self.problem, m, layers, cutoff)
        v = space.galerkin(self.b)
        return {"unknowns": space.N, "seconds": time.perf_counter() - start, **self.errors(v)}

    def decay(self, m):
        """The share of an ideal function's gradient norm outside each patch around its cell."""
        problem, coarse = self.problem, lshape_mesh(m)
        centres = coarse.p[:, coarse.t].mean(axis=1)
        cell = np.argmin(np.linalg.norm(centres - [[0.26], [0.76]], axis=0))
        layers = np.where(np.arange(coarse.nelements) == cell, math.inf, 1)
        space = MultiscaleSpace.corrected(problem, coarse, layers)
        psi = space.prolong(np.arange(space.N) == 4 * cell)
        rings = np.rint(m * abs(centres - centres[:, [cell]]).max(axis=0))
        ring = np.repeat(rings[space.labels], 4)
        outside = psi[:, None] * (ring[:, None] >= np.arange(1, rings.max() + 1))
        return {"outside": (problem.gradient_norm(outside) / problem.gradient_norm(psi)).tolist()}


def conditioning(n, coefficient, m, cutoff):
    """The condition number of the coarse matrix, scaled to a unit diagonal."""
    A = build(lshape(n, coefficient)[0], m, 3, cutoff).matrix.toarray()
    scale = A.diagonal() ** -0.5
    values = np.linalg.eigvalsh(scale[:, None] * A * scale)
    return {"unknowns": len(A), "condition": values[-1] / values[0]}


def build(problem, m, layers, cutoff):
    if cutoff is None:
        return MultiscaleSpace.corrected(problem, lshape_mesh(m), layers)
    return MultiscaleSpace.compressed(problem, lshape_mesh(m), layers, cutoff=cutoff)
