"""Monte Carlo over random cracks. Each sample recomputes only the patches near its crack."""

import numpy as np
from matplotlib.figure import Figure

from skfem_dgms import DiffusionProblem, MultiscaleSpace, effective_permeability
from skfem_dgms.gallery import channels

field = channels((96, 64), contrast=100)
problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
sound = MultiscaleSpace.compressed(problem, field.partition(8))
reference = effective_permeability(sound)

rng = np.random.default_rng(0)
gains, patches = [], []
for _ in range(12):
    values, x, y = field.values.copy(), rng.integers(96), rng.integers(52)
    values[x, y : y + 12] = 1e3
    cracked = sound.updated(field.with_values(values), tol=0.01)
    gains.append(effective_permeability(cracked) / reference - 1)
    patches.append(cracked.patches_solved)

if __name__ == "__main__":
    print(f"A crack adds {np.mean(gains):.2%} to the permeability, on average.")
    print(f"A sample solves {np.mean(patches):.0f} of the {sound.ncells} patches.")
    figure = Figure((7, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.ecdf(100 * np.array(gains))
    axes.set(xlabel="gain in permeability, %", ylabel="share of the samples")
    figure.savefig("random_defects.png")
