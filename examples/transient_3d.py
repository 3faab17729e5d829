"""A thousand steps on a 3D block at 300 bar, with a well that starts and stops five times.

Pressures are in bar. For a block of a realistic size, set SHAPE to (60, 60, 20).
"""

import numpy as np

from skfem_dgms import DiffusionProblem, GridField, diffuse, plot_panels, well_loads
from skfem_dgms.gallery import channels

SHAPE = (12, 10, 4)
LEVEL = 300.0
STORAGE = 1e-2

k = channels(SHAPE, contrast=1e4).values
field = GridField(np.array([k, k, k / 10]), extent=np.multiply(SHAPE, (20, 20, 10)))
problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
# The well is in the most permeable cell halfway between the two sides.
middle = k[SHAPE[0] // 2]
cell = np.array([SHAPE[0] // 2, *np.unravel_index(middle.argmax(), middle.shape)])
point = (cell + 0.5) / SHAPE * field.extent
well = well_loads(problem, point)
loads = np.column_stack([problem.load(dirichlet=LEVEL), well.toarray()])


def schedule(t):
    """The sides stay at their level, and the well produces in the first half of each cycle."""
    return [1.0, -5000.0 if (t - 0.5) % 200 < 100 else 0.0]


history = diffuse(
    problem,
    1.0,
    1000,
    loads,
    schedule=schedule,
    storage=STORAGE,
    initial=LEVEL,
    observe=well,
    every=10,
    reduced=True,
)

if __name__ == "__main__":
    print(f"{history.unknowns} unknowns in place of {problem.N:,}")
    print(f"the well's pressure falls to {history.observed.min():.1f} bar")
    panels = {"at shut-in": history.solution(900), "ten steps later": history.solution(910)}
    plot_panels(problem.basis, panels, slices=point, path="transient_3d.png")
