"""The pressure that each of many wells causes at many gauges, in coarse unknowns alone."""

import numpy as np
from matplotlib.figure import Figure

from skfem_dgms import DiffusionProblem, MultiscaleSpace, well_loads, well_responses
from skfem_dgms.gallery import channels

field = channels((100, 60), contrast=1e4)
problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
wells = np.array([np.linspace(8.5, 92.5, 15), np.full(15, 20.5)])
points = np.array([np.linspace(1.2, 98.7, 80), np.full(80, 40.3)])

loads = well_loads(problem, wells)
space = MultiscaleSpace.compressed(problem, field.partition(10), loads=loads)
responses = well_responses(space, wells, points)

# Any functional works, and comes with an error estimate: here the mean pressure.
mean = problem.load(1 / problem.volumes.sum())
means = space.functionals(mean, loads)

if __name__ == "__main__":
    print(f"mean pressure for the first well: {means.values[0, 0]:.6g} +- {means.errors[0, 0]:.1g}")
    figure = Figure((7, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.plot(points[0], responses[:, ::2], label=[f"well at x = {x:g}" for x in wells[0, ::2]])
    axes.set(xlabel="x of the gauge", ylabel="pressure for a unit rate")
    axes.legend(fontsize=7)
    figure.savefig("well_interference.png")
