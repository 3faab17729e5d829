"""Waves in a rough medium, by Newmark's scheme in a multiscale space.

The equation is M u'' + K u = f(t). A space serves it well if the waves are longer than its coarse
cells and the source is smooth or built in. Nothing checks that here, so compare with a finer space.
"""

import numpy as np
from scipy.sparse.linalg import splu

from skfem_dgms import DiffusionProblem, MultiscaleSpace, plot_panels
from skfem_dgms.gallery import channels

DT = 0.625
STEPS = 90
PERIOD = 25.0

field = channels((60, 42), contrast=30.0)
problem = DiffusionProblem(field.mesh(), field)
source = problem.load(lambda x: np.exp(-((x[0] - 30) ** 2 + (x[1] - 21) ** 2) / 18))
space = MultiscaleSpace.compressed(problem, field.partition(6), loads=source)


def pulse(t):
    """Return Ricker's wavelet, which peaks after one period."""
    square = (np.pi * (t / PERIOD - 1)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def newmark(M, K, load):
    """Return u after each step from rest, by the average acceleration rule, which keeps energy."""
    solve = splu((M + DT**2 / 4 * K).tocsc()).solve
    u, velocity, acceleration = np.zeros((3, len(load)))
    states = []
    for t in DT * np.arange(1, STEPS + 1):
        u = u + DT * velocity + DT**2 / 4 * acceleration
        velocity = velocity + DT / 2 * acceleration
        acceleration = solve(pulse(t) * load - K @ u)
        u = u + DT**2 / 4 * acceleration
        velocity = velocity + DT / 2 * acceleration
        states.append(u)
    return np.column_stack(states)


waves = space.prolong(newmark(space.reduce(problem.mass), space.matrix, space.restrict(source)))

if __name__ == "__main__":
    panels = {f"t = {DT * step:g}": waves[:, step - 1] for step in (60, STEPS)}
    panels = {"stiffness": problem.coefficient, **panels}
    plot_panels(problem.basis, panels, log=["stiffness"], path="waves.png")
