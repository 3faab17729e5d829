"""The discontinuous Galerkin multiscale method for scikit-fem.

Describe the fine problem with `DiffusionProblem`, build a `MultiscaleSpace` once, and solve
many problems in it. Docstring examples take NumPy as ``np``, this package's names, and the
``coarse``, ``problem``, ``space``, ``b`` and ``u`` of the example in `MultiscaleSpace`.
"""

from . import gallery
from .applications.effective import effective_permeability, effective_tensor
from .applications.eigen import eigenpairs
from .applications.points import gauges, well_loads, well_responses
from .applications.transient import History, diffuse
from .applications.transport import Breakthrough, tracer
from .applications.wells import Completion, Well, WellFlow, solve_wells
from .coarse.patches import Patch
from .errors import ConvergenceError, MissingFileError, NotPositiveDefiniteError, TooLargeError
from .forms.facets import FacetTerms, averages, jumps, upwind
from .forms.fields import at_points
from .forms.problem import FormProblem
from .io.fields import read_field
from .io.meshes import read_cell_data, read_mesh
from .io.vtk import save_series, save_vtk
from .mesh.grid import GridField
from .mesh.refine import refine
from .models import Model, read_model
from .multiscale import MultiscaleSpace
from .problem import DiffusionProblem
from .runtime.progress import show_progress
from .space.functionals import Quantities
from .visuals import check_rendering, plot, plot_panels, to_pyvista

__all__ = [
    "Breakthrough",
    "Completion",
    "ConvergenceError",
    "DiffusionProblem",
    "FacetTerms",
    "FormProblem",
    "GridField",
    "History",
    "MissingFileError",
    "Model",
    "MultiscaleSpace",
    "NotPositiveDefiniteError",
    "Patch",
    "Quantities",
    "TooLargeError",
    "Well",
    "WellFlow",
    "at_points",
    "averages",
    "check_rendering",
    "diffuse",
    "effective_permeability",
    "effective_tensor",
    "eigenpairs",
    "gallery",
    "gauges",
    "jumps",
    "plot",
    "plot_panels",
    "read_cell_data",
    "read_field",
    "read_mesh",
    "read_model",
    "refine",
    "save_series",
    "save_vtk",
    "show_progress",
    "solve_wells",
    "to_pyvista",
    "tracer",
    "upwind",
    "well_loads",
    "well_responses",
]
