"""A well pumps and is then shut in. Gauges see the drawdown and the recovery."""

from matplotlib.figure import Figure

from skfem_dgms import DiffusionProblem, MultiscaleSpace, diffuse, gauges, well_loads
from skfem_dgms.gallery import channels

field = channels((80, 60), contrast=1e4)
problem = DiffusionProblem(field.mesh(), field, dirichlet=["left", "right"])
well = well_loads(problem, [40.5, 30.5])
probes = gauges(problem, [[45.2, 20.2, 60.2], [31.3, 35.3, 15.3]])
space = MultiscaleSpace.compressed(problem, field.partition(8), loads=well)


def rate(t):
    return -1.0 if t < 100.5 else 0.0


history = diffuse(space, 1.0, 300, well, schedule=rate, storage=0.01, observe=probes, every=30)

if __name__ == "__main__":
    history.save("pumping_test.pvd")
    figure = Figure((7, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.plot(history.times, history.observed, label=["near", "west", "south-east"])
    axes.set(xlabel="time", ylabel="pressure at the gauge")
    axes.legend()
    figure.savefig("pumping_test.png")
