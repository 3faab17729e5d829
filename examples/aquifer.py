"""A well that pumps from an aquifer which a river crosses. The units are metres and days.

The river holds its level on facets inside the mesh. Rain recharges the aquifer and drains to the
river, so whatever the well takes is missing there in the end.
"""

import numpy as np
from matplotlib.figure import Figure
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, Well, solve_wells

RAIN = 3e-4
PUMPING = 1500.0


def course(x):
    """Return how far north of the valley's axis the river runs."""
    return 120 * np.sin(2 * np.pi * x / 1300)


def stage(x):
    """Return the river's level, which falls to the east."""
    return 20 - 5e-4 * x[0]


def transmissivity(x):
    """Return that of gravel near the river, and that of sand farther out."""
    return np.where(abs(x[1] - course(x[0])) < 200, 600.0, 150.0)


# A grid of 25 m is bent so that its middle line follows the river.
east, north = np.linspace(0, 2000, 81), np.linspace(-600, 600, 49)
grid = MeshQuad.init_tensor(east, north)
x, y = grid.p
mesh = MeshQuad(np.array([x, y + course(x) * (1 - abs(y) / 600)]), grid.t)
mesh = mesh.with_boundaries({"river": grid.facets_satisfying(lambda x: x[1] == 0)})

problem = DiffusionProblem(mesh, transmissivity, dirichlet="river")
b = problem.load(RAIN, dirichlet=stage)
well = Well((1010, 262), rate=-PUMPING, radius=0.15, skin=1.0)
resting = solve_wells(problem, [well.held(rate=0.0)], b)
pumped = solve_wells(problem, [well], b)
drawdown = resting.pressures[0] - pumped.pressures[0]

flux = problem.flux(pumped.u, dirichlet=stage, source=RAIN + pumped.source, conservative=True)
river_gain = problem.boundary_flow(flux, "river")

if __name__ == "__main__":
    print(f"drawdown in the bore: {drawdown:.2f} m")
    print(f"the river loses {-river_gain:.0f} m^3/d")
    figure = Figure((7, 3.7), layout="constrained")
    axes = figure.subplots()
    head = np.bincount(mesh.t.T.ravel(), pumped.u) / np.bincount(mesh.t.ravel())
    bands = axes.tricontourf(*mesh.p, head, np.arange(16, 20.6, 0.25), extend="min")
    axes.plot(east, course(east), "white", linewidth=3)
    axes.plot(*well.point, "o", color="white", markeredgecolor="black")
    axes.annotate("river", (1650, 170), color="white")
    axes.annotate("well", (1050, 250), color="white")
    axes.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    figure.colorbar(bands, label="head (m)")
    figure.savefig("aquifer.png", dpi=90)
