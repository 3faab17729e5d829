"""Flow through the channels of SPE10's layers 51 to 70, with streamlines.

python examples/spe10_block.py model2.npz

The data are those of Christie and Blunt (2001), and docs/performance.md says where to get them.
Without a file, a small random field of channels stands in.
"""

import sys

import numpy as np
import pyvista

from skfem_dgms import DiffusionProblem, GridField, check_rendering, read_field
from skfem_dgms.gallery import channels

CELL = np.array([20.0, 10.0, 2.0])  # in feet
STRETCH = 8  # of the depth, in the picture


def block(path=None):
    """Return the permeability in mD."""
    if path is None:
        k = 30 * channels((20, 10, 4), 1e4).values.transpose(1, 0, 2)
        return GridField(np.array([k, k, k / 10]), spacing=CELL)
    return GridField(read_field(path).values[..., 50:70], spacing=CELL)


def flow(field):
    """Return a PyVista grid with the flow that a unit drop in pressure drives along y."""
    problem = DiffusionProblem(field.mesh(), field, dirichlet=["bottom", "top"])
    drop = {"bottom": 1.0}
    u = problem.solve(problem.load(dirichlet=drop), tol=1e-4)
    velocity = problem.velocity(problem.flux(u, dirichlet=drop))

    # VTK counts a grid's cells with x fastest, and our mesh with z fastest.
    order = np.arange(problem.mesh.nelements).reshape(field.shape).ravel("F")
    grid = pyvista.ImageData(dimensions=np.add(field.shape, 1), spacing=CELL)
    grid.cell_data["permeability"] = problem.coefficient[0, order]
    grid.cell_data["pressure"] = u[problem.basis.element_dofs].mean(axis=0)[order]
    grid.cell_data["velocity"] = velocity.T[order]
    return grid


def streamlines(grid, count=160):
    """Follow the flow both ways from the middle, so that each line stands for an equal share."""
    centres = grid.cell_centers().points
    middle = np.flatnonzero(abs(centres[:, 1] - grid.center[1] - CELL[1] / 2) < CELL[1] / 4)
    share = np.maximum(grid.cell_data["velocity"][middle, 1], 0)
    rng = np.random.default_rng(0)
    starts = centres[rng.choice(middle, count, p=share / share.sum())]
    starts += CELL * rng.uniform(-0.5, 0.5, starts.shape)
    return grid.cell_data_to_point_data().streamlines_from_source(
        pyvista.PolyData(starts),
        "velocity",
        integrator_type=2,  # Runge-Kutta steps of one length
        step_unit="l",
        initial_step_length=CELL.min(),
        max_length=2 * grid.length,
    )


def draw(grid, path):
    check_rendering()
    depth_downward = (1, 1, -STRETCH)
    lines = streamlines(grid).scale(depth_downward)
    rock = grid.cast_to_structured_grid().scale(depth_downward)
    bar = {"position_x": 0.6, "position_y": 0.03, "width": 0.33, "height": 0.08, "fmt": "%g"}
    bar |= {"title_font_size": 20, "label_font_size": 16}

    plotter = pyvista.Plotter(shape=(1, 2), window_size=(1600, 440), border=False, off_screen=True)
    plotter.add_mesh(
        rock,
        scalars="permeability",
        log_scale=True,
        clim=(1e-2, 1e4),
        ambient=0.3,
        scalar_bar_args=bar | {"title": "permeability, mD\n", "n_labels": 4},
    )
    plotter.subplot(0, 1)
    plotter.add_mesh(rock.outline(), color="gray")
    plotter.add_mesh(
        lines.tube(radius=grid.length / 800, n_sides=4),
        scalars="pressure",
        cmap="coolwarm",
        clim=(0, 1),
        scalar_bar_args=bar | {"title": "pressure on streamlines\n", "n_labels": 3},
    )
    plotter.link_views()
    eye = np.add(rock.center, grid.length * np.array([1.3, -0.55, 0.8]))
    plotter.camera_position = [eye, np.subtract(rock.center, (0, 0, grid.length / 20)), (0, 0, 1)]
    plotter.camera.zoom(1.3)
    plotter.screenshot(path)
    plotter.close()


if __name__ == "__main__":
    draw(flow(block(*sys.argv[1:2])), "spe10_block.png")
