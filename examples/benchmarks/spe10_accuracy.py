"""Check the promised accuracies on every layer of SPE10, and report the worst cases.

python examples/benchmarks/spe10_accuracy.py model2.npz
"""

import sys

import numpy as np
from measure import table

from skfem_dgms import DiffusionProblem, MultiscaleSpace, read_field, well_loads

LOADS = "uniform source", "pressure drop", "wells"


class Layer:
    """A layer with Dirichlet short sides, coarse cells of 10 x 10, and three loads."""

    def __init__(self, field, seed):
        self.problem = problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
        points = np.random.default_rng(seed).random((2, 2)) * np.array(field.extent)[:, None]
        wells = well_loads(problem, points) @ np.array([1.0, -1.0])
        self.loads = np.column_stack([problem.load(1.0), problem.load(dirichlet={"top": 1}), wells])
        # A problem of its own, or the space's `solve` would use this one's solvers.
        self.other = problem.with_coefficient(problem.coefficient)
        self.fine = self.other.solve(self.loads, method="direct")
        self.labels = field.partition(10)

    def errors(self, u):
        return self.problem.energy_norm(u - self.fine) / self.problem.gradient_norm(self.fine)

    def figures(self):
        """Each figure for the three loads, which are not built in."""
        space = MultiscaleSpace.compressed(self.problem, self.labels)
        u = space.galerkin(self.loads)
        true, found = self.problem.energy_norm(u - self.fine), {}
        for tol in 1e-2, 1e-3, 1e-6:
            found[f"error of solve / {tol:g}"] = self.errors(space.solve(self.loads, tol)) / tol
            # One load at a time, so that none gains from the steps that another needs.
            singly = [self.other.solve(b, tol, method="multigrid") for b in self.loads.T]
            found[f"error of multigrid / {tol:g}"] = self.errors(np.transpose(singly)) / tol
        for name, sharpen in ("estimate / error", True), ("unsharpened / error", False):
            found[name] = (
                np.linalg.norm(space.estimate(u, self.loads, sharpen=sharpen), axis=0) / true
            )
        return found

    def adaptive(self, tol):
        """The adaptive space, against the largest single cutoff that meets ``tol``."""

        def trial(exponent):
            space = MultiscaleSpace.compressed(
                self.problem, self.labels, cutoff=10**exponent, loads=self.loads
            )
            return space.N if self.errors(space.galerkin(self.loads)).max() <= tol else None

        low, high, best = -8.0, 0.0, None
        for _ in range(7):
            if size := trial(middle := (low + high) / 2):
                low, best = middle, size
            else:
                high = middle
        space = MultiscaleSpace.adaptive(self.problem, self.labels, self.loads, tol=tol)
        error = self.errors(space.galerkin(self.loads)).max()
        return {"tol": tol, "error": error, "adaptive": space.N, "best cutoff": best or "none"}


def main(model, adapted=(1, 36, 64, 85)):
    numbers = range(1, model.shape[2] + 1)
    figures = [Layer(model.layer(k - 1), k).figures() for k in numbers]
    rows = []
    for name in figures[0]:
        values, row = np.array([layer[name] for layer in figures]), {"figure": name}
        for end, place in ("lowest", values.argmin()), ("highest", values.argmax()):
            row[end] = f"{values.flat[place]:.3f} (layer {place // 3 + 1}, {LOADS[place % 3]})"
        rows.append(row)
    table(f"{len(numbers)} layers", rows)
    layers = {k: Layer(model.layer(k - 1), k) for k in adapted}
    table("Functions", [{"layer": k} | layers[k].adaptive(t) for k in layers for t in (1e-2, 1e-3)])


if __name__ == "__main__":
    main(read_field(sys.argv[1], name="kx").with_extent((1200, 2200, 170)))
