"""The discontinuous Galerkin multiscale method for scikit-fem.

Describe the fine problem with `DiffusionProblem`, build a `MultiscaleSpace` once, and solve
many problems in it.
"""

from .coarse.patches import Patch
from .errors import ConvergenceError, NotPositiveDefiniteError, TooLargeError
from .fine.problem import DiffusionProblem
from .io.fields import read_field
from .io.meshes import read_cell_data, read_mesh
from .io.vtk import save_series, save_vtk
from .mesh.grid import GridField
from .mesh.refine import refine
from .multiscale import MultiscaleSpace
from .space.functionals import Quantities
from .visuals import plot, plot_panels, to_pyvista
