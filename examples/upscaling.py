"""The effective permeability of a sample along its channels and across them."""

from skfem_dgms import DiffusionProblem, MultiscaleSpace, effective_permeability, plot_panels
from skfem_dgms.gallery import channels

field = channels((80, 60), contrast=1e4)
mesh, blocks = field.mesh(), field.partition(10)
ends = {"along": ["left", "right"], "across": ["bottom", "top"]}
spaces = {
    name: MultiscaleSpace.compressed(DiffusionProblem(mesh, field, dirichlet=sides), blocks)
    for name, sides in ends.items()
}
permeability = {name: effective_permeability(space) for name, space in spaces.items()}

if __name__ == "__main__":
    print(permeability)
    panels = {"permeability": field.values.ravel()}
    for name, space in spaces.items():
        drop = space.problem.load(dirichlet={ends[name][0]: 1.0})
        panels[f"{name}: {permeability[name]:.3g}"] = space.solve(drop)
    plot_panels(space.problem.basis, panels, log=["permeability"], path="upscaling.png")
