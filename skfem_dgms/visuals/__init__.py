"""Pictures of fields. PyVista is imported only when one of these functions is called."""

from .convert import to_pyvista
from .figure import plot, plot_panels
from .rendering import check_rendering

__all__ = ["check_rendering", "plot", "plot_panels", "to_pyvista"]
