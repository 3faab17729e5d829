"""A tracer's breakthrough in a five-spot pattern: one injector and four producers."""

import numpy as np
from matplotlib.figure import Figure

from skfem_dgms import DiffusionProblem, MultiscaleSpace, Well, solve_wells, tracer
from skfem_dgms.gallery import channels

field = channels((81, 81), contrast=1e4)
problem = DiffusionProblem(field.mesh(), field, dirichlet=[])
space = MultiscaleSpace.compressed(problem, field.partition(9))

corners = [(x, y) for x in (0.5, 80.5) for y in (0.5, 80.5)]
wells = [Well((40.5, 40.5), rate=1.0), *(Well(corner, pressure=0.0) for corner in corners)]
flow = solve_wells(space, wells)
flux = space.flux(flow.u, flow.source)

pore_volume = 0.2 * problem.volumes.sum()
steps = {"dt": pore_volume / 200, "steps": 200, "porosity": 0.2}
flood = tracer(problem, flux, flow.source, **steps)

if __name__ == "__main__":
    print("rates:", flow.rates)
    figure = Figure((8, 3.3), layout="constrained")
    curve, picture = figure.subplots(1, 2)
    curve.plot(flood.times / pore_volume, flood.produced)
    curve.set(xlabel="pore volumes injected", ylabel="tracer in the produced fluid")
    image = picture.imshow(np.reshape(flood.concentration, field.shape).T, origin="lower")
    figure.colorbar(image, label="concentration at the end")
    figure.savefig("five_spot.png")
