"""A well pumps from a confined aquifer for a day and is then shut in, against Theis's solution.

Lengths are in metres and times in days.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import exp1
from skfem import MeshQuad

from skfem_dgms import DiffusionProblem, diffuse, gauges, well_loads

TRANSMISSIVITY = 200.0
STORATIVITY = 5e-4
RATE = 1000.0
DISTANCES = np.array([50.0, 100.0, 200.0])

# The cells grow away from the well, up to a boundary that the test never reaches.
axis = 25 * np.sinh(np.linspace(-6, 6, 50))
problem = DiffusionProblem(MeshQuad.init_tensor(axis, axis), TRANSMISSIVITY)
well = well_loads(problem, [0.0, 0.0])
probes = gauges(problem, [0.8 * DISTANCES, 0.6 * DISTANCES])

# The steps are short just after the pump starts and stops.
one_day = np.repeat([1e-4, 9e-4, 9e-3], 100)
dt = np.tile(one_day, 2)


def rate(t):
    return -RATE if t < 1 + one_day[0] / 2 else 0.0


def theis(t):
    """Return the drawdown (times, gauges) at the times ``t`` after a pump has started."""
    u = DISTANCES**2 * STORATIVITY / (4 * TRANSMISSIVITY * np.maximum(t, 1e-12)[:, None])
    return RATE / (4 * np.pi * TRANSMISSIVITY) * exp1(u)


history = diffuse(
    problem,
    dt,
    len(dt),
    well,
    schedule=rate,
    storage=STORATIVITY,
    observe=probes,
    every=100,
    reduced=True,
)
drawdown = -history.observed
exact = theis(history.times) - theis(history.times - 1)

if __name__ == "__main__":
    history.save("pumping_test.pvd")
    figure = Figure((7, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.plot(history.times, drawdown, label=[f"at {r:g} m" for r in DISTANCES])
    axes.plot(history.times[::10], exact[::10], "k.", markersize=4, label=["Theis", "_", "_"])
    axes.set(xlabel="time in days", ylabel="drawdown in metres")
    axes.legend()
    figure.savefig("pumping_test.png")
