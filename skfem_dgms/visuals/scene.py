"""The geometry that all panels of a picture share."""

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from ..arrays import Array, positive_number
from ..io.vtk_grid import Grid
from ..mesh.numbering import with_facets

#: In pixels: the margin, and the strips for the title above and the colour bar below.
MARGIN = 30
HEAD = 56
FOOT = 90
#: In pixels: the most for a mesh and for a row of meshes, and the least width for a title.
_MESH_WIDTH = 1200
_MESH_HEIGHT = 760
_ROW_WIDTH = 1680
_LEAST_WIDTH = 380
_MOST_COLUMNS = 4
#: By dimension: the longest side is at most so many times as long as another, after stretching.
_MAX_ASPECT = {1: 1, 2: 12, 3: 4}
#: The direction from a 3D mesh to the viewer.
_VIEW = np.array([1.0, -1.4, 1.0])
#: The width and height of a graph.
_GRAPH = np.array([1, 0.35])
#: A plane along facets would show the cells of both sides at once, or of neither. So slices are
#: moved by this share of the mesh.
_NUDGE = 1e-5


class Scene:
    """A mesh moved to the origin and scaled to length 1, which single precision can draw.

    The arguments are those of `plot`.

    Attributes
    ----------
    stretch : (3,) array
        How much each axis is stretched against the others.
    size : (3,) array
        The sides of the scaled mesh's box.
    solid : bool
        Whether a 3D mesh is seen from outside, in place of slices.
    frame : (3, 3) array
        Its rows are the directions that are right, up and towards the viewer.
    view : (2,) array
        The width and height of the box as the viewer sees it.
    """

    def __init__(
        self,
        basis: CellBasis,
        coarse: ArrayLike | None,
        slices: ArrayLike | None,
        depth: bool | None,
        exaggeration: float | None,
    ) -> None:
        self.grid = Grid.of(basis)
        self.mesh = basis.mesh
        self.dim = self.mesh.dim()
        self.depth = "kmin" in (self.mesh.boundaries or ()) if depth is None else bool(depth)
        self._lower = self.grid.points.min(axis=0)
        extent = np.ptp(self.grid.points, axis=0)
        self.stretch = np.ones(3)
        thinness = extent.max() / extent[: self.dim]
        self.stretch[: self.dim] = np.ceil(thinness / _MAX_ASPECT[self.dim])
        if exaggeration is not None and self.dim > 1:
            self.stretch[self.dim - 1] = positive_number(exaggeration, "exaggeration")
        self._scale = self.stretch / (extent * self.stretch).max()
        self.size = extent * self._scale
        self.interfaces = None if coarse is None else self._interfaces(np.asarray(coarse))
        self.centre = self._centre(slices)
        # Plane slices would show only scraps of a reservoir that dips or bends.
        self.solid = slices is None and self.dim == 3 and "imin" in (self.mesh.boundaries or ())
        self.frame = np.eye(3)
        if self.dim == 3:
            right = np.cross([0, 0, 1], _VIEW)
            self.frame = np.array([right, np.cross(_VIEW, right), _VIEW])
            self.frame /= np.linalg.norm(self.frame, axis=1, keepdims=True)
        self.view = np.abs(self.frame[:2]) @ self.size if self.dim > 1 else _GRAPH

    def scaled(self, points: Array) -> Array:
        """Return where points (..., 3) are drawn. Depth is mirrored, so that it grows downward."""
        drawn = (points - self._lower) * self._scale
        if self.depth:
            drawn[..., self.dim - 1] = self.size[self.dim - 1] - drawn[..., self.dim - 1]
        return drawn

    def axis_name(self, axis: int) -> str:
        """Return x, y, z or depth."""
        return "depth" if self.depth and axis == self.dim - 1 else "xyz"[axis]

    def layout(self, count: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """The rows and columns of ``count`` panels, and the width and height of one in pixels."""
        aspect = self.view[0] / self.view[1]
        if aspect > 2:
            columns = 1
        elif count <= 3 or aspect < 1 / 2:
            columns = min(count, _MOST_COLUMNS)
        else:
            columns = min(-(-count // 2), _MOST_COLUMNS)
        rows = -(-count // columns)
        room = np.array([min(_MESH_WIDTH, _ROW_WIDTH / columns), _MESH_HEIGHT])
        width, height = (room / self.view).min() * self.view + [2 * MARGIN, HEAD + FOOT]
        return (rows, columns), (max(int(width), _LEAST_WIDTH), int(height))

    def _interfaces(self, labels: Array) -> Array:
        """The facets that bound coarse cells."""
        if labels.dtype.kind not in "iu" or labels.shape != (self.mesh.nelements,):
            raise ValueError(
                f"coarse must be {self.mesh.nelements} integers, the coarse cell of each fine one."
            )
        first, second = with_facets(self.mesh).f2t
        return np.flatnonzero((second < 0) | (labels[first] != labels[second]))

    def _centre(self, slices: ArrayLike | None) -> Array:
        """The scaled point where the slices meet."""
        centre = self.size / 2
        if slices is not None:
            point = np.asarray(slices)
            if self.dim != 3 or point.shape != (3,) or point.dtype.kind not in "iuf":
                raise ValueError("slices must be a point (x, y, z) in a three-dimensional mesh.")
            centre = self.scaled(point)
            if not (np.abs(centre / self.size - 0.5) <= 0.5 + _NUDGE).all():
                raise ValueError(f"slices={point.tolist()} is outside the mesh. Move it inside.")
        nudge = _NUDGE * self.size
        return np.clip(centre + nudge, nudge, self.size - nudge)
