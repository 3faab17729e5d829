"""The tutorial's pictures: a patch, a corrector, and one coarse cell's compressed basis."""

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, MultiscaleSpace, refine
from skfem_dgms.gallery import channels

coarse = MeshQuad().refined(3)
problem = DiffusionProblem(refine(coarse, 3), channels((64, 64), 1e4).with_extent((1, 1)))
T = coarse.element_finder()(np.array([0.45]), np.array([0.45]))[0]

corrected = MultiscaleSpace.corrected(problem, coarse, layers=3)
patch = corrected.patch(T)
own = np.flatnonzero(corrected.labels == T)
psi = corrected.prolongation[:, 4 * T].toarray().ravel()
polynomial = corrected.coarse_part(psi)
corrector = polynomial - psi

compressed = MultiscaleSpace.compressed(problem, coarse, layers=3)
first = compressed.counts[:T].sum()
functions = compressed.prolongation[:, first : first + compressed.counts[T]].toarray()


def bounds(elements):
    """Return the lower and upper corners of some fine cells."""
    points = problem.mesh.p[:, problem.mesh.t[:, elements].ravel()]
    return points.min(axis=1), points.max(axis=1)


def show(axes, title, u, elements, **colours):
    """Draw a fine function on some cells, as two triangles each, with T and its patch outlined."""
    triangles = problem.basis.element_dofs[:, elements].T[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    image = axes.tripcolor(*problem.basis.doflocs, triangles, u, shading="gouraud", **colours)
    for outlined in own, patch.elements:
        lower, upper = bounds(outlined)
        axes.add_patch(Rectangle(lower, *(upper - lower), fill=False, color="tab:red", lw=1.5))
    lines = np.linspace(0, 1, 9)
    axes.hlines(lines, 0, 1, "black", lw=0.3)
    axes.vlines(lines, 0, 1, "black", lw=0.3)
    xlim, ylim = np.transpose(bounds(elements))
    axes.set(title=title, xlim=xlim, ylim=ylim, xticks=[], yticks=[], aspect=1)
    return image


def save(path, size, elements, panels, rows=1, bars=True):
    figure = Figure(size, layout="constrained")
    grid = figure.subplots(rows, len(panels) // rows)
    for axes, (title, (u, colours)) in zip(grid.flat, panels.items(), strict=True):
        image = show(axes, title, u, elements, **colours)
        if bars:
            figure.colorbar(image, location="bottom", shrink=0.8)
    figure.savefig(path, dpi=90)


def signed(u):
    return u, {"cmap": "RdBu_r", "norm": CenteredNorm()}


if __name__ == "__main__":
    everywhere = np.arange(problem.mesh.nelements)
    A = np.repeat(problem.coefficient, 4)
    solution = problem.solve(problem.load(1.0))

    panels = {"coefficient": (A, {"norm": LogNorm()}), "fine solution": (solution, {})}
    save("tutorial_patch.png", (8, 4.6), everywhere, panels)

    panels = {
        r"polynomial $\lambda$": signed(polynomial),
        r"corrector $\phi$": signed(corrector),
        r"$\psi = \lambda - \phi$": signed(psi),
        r"$|\psi|$": (abs(psi), {"cmap": "magma", "norm": LogNorm(1e-4, 1, clip=True)}),
    }
    save("tutorial_corrector.png", (12, 3.8), patch.elements, panels)

    panels = {"coefficient": (A, {"norm": LogNorm()})}
    panels |= {f"function {j}": signed(functions[:, j - 1]) for j in [*range(1, 10), 16, 24]}
    save("tutorial_basis.png", (12, 4.5), own, panels, rows=2, bars=False)
