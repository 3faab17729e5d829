"""A coefficient given cell by cell on a Cartesian grid."""

from __future__ import annotations

import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from ..arrays import Array, positive_number
from ..runtime.memory import require
from .cartesian import cartesian_mesh
from .grid_lines import (
    Edges,
    block_labels,
    cells_at,
    grid_lines,
    lines_over,
    per_axis,
    sub_block,
    unit_lines,
)

#: By dimension, the peak bytes for each active cell while a mesh is built.
_MESH_BYTES = {1: 130, 2: 240, 3: 450}
#: A value this far below the smallest positive one lets next to nothing through.
_NEGLIGIBLE = 1e-3


class GridField:
    """A scalar or a diagonal tensor on the cells of a Cartesian grid; immutable.

    Parameters
    ----------
    values : array_like
        Indexed [ix], [ix, iy] or [ix, iy, iz], after a leading axis of length dim
        for a diagonal tensor.
    extent : float or sequence of float, optional
        The length of each axis. A field with neither `extent` nor `spacing` is
        stretched over the mesh it is used on.
    diagonal : bool, optional
        Whether `values` has the leading axis. By default only an array of four axes has.
    active : array_like of bool, optional
        False for cells outside the domain, in the grid's shape. A cell whose components
        are all zero is inactive in any case.
    spacing : sequence, optional
        In place of `extent`: for each axis, one cell width or the width of every cell.
    origin : sequence of float, optional
        The lower corner, zero by default.
    depth : bool, optional
        Whether the last axis is depth, which grows downward.

    Examples
    --------
    >>> field = GridField([[1.0, 2.0], [3.0, 0.0], [5.0, 6.0]], extent=(30, 10))
    >>> field
    GridField(3 x 2 cells, 1 inactive, scalar from 1 to 6, extent 30 x 10)
    >>> field[1:, :1].values
    array([[3.],
           [5.]])
    """

    _depth = False  # for pickles that lack it

    def __init__(
        self,
        values: ArrayLike,
        extent: ArrayLike | None = None,
        *,
        diagonal: bool | None = None,
        active: ArrayLike | None = None,
        spacing: Sequence[ArrayLike] | None = None,
        origin: ArrayLike | None = None,
        depth: bool = False,
    ) -> None:
        given = np.asarray(values)
        if given.dtype.kind not in "biuf":
            raise TypeError(f"values must be real numbers, not {given.dtype}")
        self._diagonal = given.ndim == 4 if diagonal is None else bool(diagonal)
        shape = given.shape[self._diagonal :]
        if not 1 <= len(shape) <= 3 or given.size == 0:
            raise ValueError(f"values of shape {given.shape} are no grid; give 1 to 3 filled axes")
        if self._diagonal and len(given) != len(shape):
            raise ValueError(
                f"a diagonal tensor in {len(shape)}D needs a leading axis of length "
                f"{len(shape)}, but values has shape {given.shape}"
            )
        mask = np.ones(shape, bool) if active is None else np.array(active, dtype=bool)
        if mask.shape != shape:
            raise ValueError(f"active has shape {mask.shape}; give the grid's shape {shape}")
        self._values = np.array(given, dtype=np.float64, order="C")
        components = self._values.reshape(-1, *shape)
        broken = mask & ~np.isfinite(components).all(axis=0)
        if broken.any():
            raise ValueError(
                f"the value in cell {tuple(np.argwhere(broken)[0].tolist())} is not finite; "
                "replace it or mark the cell with active="
            )
        # Kept apart from `active`, so that new values can revive a cell that was zero.
        self._mask = mask
        self._active = mask & components.any(axis=0)
        self._edges = grid_lines(shape, extent, spacing, origin)
        self._depth = bool(depth)

    @property
    def values(self) -> Array:
        """The read-only values, of shape `shape`, or for a diagonal tensor ``(dim, *shape)``."""
        return _read_only(self._values)

    @property
    def active(self) -> Array:
        """Which cells belong to the domain, of shape `shape`."""
        return _read_only(self._active)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return self._mask.shape

    @property
    def dim(self) -> int:
        """The number of axes of the grid."""
        return self._mask.ndim

    @property
    def diagonal(self) -> bool:
        """Whether `values` has a leading axis of tensor components."""
        return self._diagonal

    @property
    def depth(self) -> bool:
        """Whether the last axis is depth, which grows downward."""
        return self._depth

    @property
    def edges(self) -> Edges | None:
        """The n + 1 coordinates of the grid lines on each axis, or None without geometry."""
        return self._edges and tuple(_read_only(lines) for lines in self._edges)

    @property
    def extent(self) -> tuple[float, ...] | None:
        """The length of each axis, or None without geometry."""
        return tuple(float(np.ptp(lines)) for lines in self._edges) if self._edges else None

    @property
    def origin(self) -> tuple[float, ...] | None:
        """The lower corner, or None without geometry."""
        return tuple(float(lines[0]) for lines in self._edges) if self._edges else None

    @property
    def spacing(self) -> Edges | None:
        """The n cell widths on each axis, or None without geometry."""
        return self._edges and tuple(np.diff(lines) for lines in self._edges)

    def __repr__(self) -> str:
        parts = [" x ".join(map(str, self.shape)) + " cells"]
        if inactive := np.count_nonzero(~self._active):
            parts.append(f"{inactive} inactive")
        if (used := self._values[..., self._active]).size:
            kind = "diagonal" if self._diagonal else "scalar"
            parts.append(f"{kind} from {used.min():.4g} to {used.max():.4g}")
        if self.extent:
            parts.append("extent " + " x ".join(f"{length:g}" for length in self.extent))
        return f"GridField({', '.join(parts)})"

    def with_extent(self, extent: ArrayLike | None, origin: ArrayLike | None = None) -> GridField:
        """Return the field on a box with these side lengths and lower corner (default zero).

        Uneven cells keep their proportions. None removes the geometry.

        Examples
        --------
        >>> GridField(np.ones((60, 220))).with_extent((1200, 2200)).extent
        (1200.0, 2200.0)
        """
        if extent is None or self._edges is None:
            edges = grid_lines(self.shape, extent, None, origin)
        else:
            factors = per_axis(extent, self.dim, "extent") / np.array(self.extent)
            spacing = [np.diff(lines) * factors[axis] for axis, lines in enumerate(self._edges)]
            edges = grid_lines(self.shape, None, spacing, origin)
        return self._derived(self._values, self._mask, edges, self._depth)

    def with_values(self, values: ArrayLike) -> GridField:
        """Return a field with other values, `shape` or ``(dim, *shape)``, on the same grid.

        Cells that were inactive only for being zero become active with a nonzero value.

        Examples
        --------
        >>> facies = GridField([0, 1, 1])
        >>> facies.with_values(np.where(facies.values == 1, 500.0, 0.1))
        GridField(3 cells, scalar from 0.1 to 500)
        """
        shape = np.shape(values)
        if shape not in (self.shape, (self.dim, *self.shape)):
            raise ValueError(
                f"values has shape {shape}; give {self.shape} or {(self.dim, *self.shape)}"
            )
        return self._derived(values, self._mask, self._edges, self._depth)

    def with_floor(self, floor: float) -> GridField:
        """Return the field with no value below `floor` in an active cell.

        Inactive cells stay so. This mends a zero component, which no problem accepts.

        Examples
        --------
        >>> GridField([0.0, 0.5, 7.0]).with_floor(1).values
        array([0., 1., 7.])
        """
        raised = np.maximum(self._values, positive_number(floor, "floor"))
        return self.with_values(np.where(self._active, raised, self._values))

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> GridField:
        """Return a sub-block, which keeps its place; an integer drops its axis and component."""
        block = sub_block(key, self.shape)
        kept = {axis: part for axis, part in enumerate(block) if isinstance(part, slice)}
        if not kept:
            raise ValueError("a field needs an axis; index `values` to get a single cell")
        values = self._values[list(kept)][:, *block] if self._diagonal else self._values[block]
        edges = self._edges and tuple(
            self._edges[axis][part.start : part.stop + 1] for axis, part in kept.items()
        )
        depth = self._depth and self.dim - 1 in kept
        return self._derived(values, self._mask[block], edges, depth)

    def layer(self, k: int) -> GridField:
        """Return the 2D field at iz = k, counted from zero; a tensor loses its z component.

        Examples
        --------
        >>> GridField(np.ones((3, 6, 5, 4))).layer(0).values.shape
        (2, 6, 5)
        """
        if self.dim != 3:
            raise ValueError(f"a {self.dim}D field has no layers; use it as it is")
        return self[:, :, operator.index(k)]

    def squeezed(self) -> GridField:
        """Return the field without its axes of one cell and their tensor components.

        Examples
        --------
        >>> GridField(np.ones((3, 100, 1, 20))).squeezed().values.shape
        (2, 100, 20)
        """
        keys: list[int | slice] = [0 if n == 1 else slice(None) for n in self.shape]
        if max(self.shape) == 1:
            keys[0] = slice(None)
        return self[tuple(keys)]

    def mesh(self) -> Mesh:
        """Return the mesh of the active cells, numbered like ``values[..., active]``.

        Its boundaries left and right (x), bottom and top (y), front and back (z) are the
        outermost grid planes that touch an active cell. Without geometry, cells have size 1.
        Along depth, kmin is the shallow side and kmax the deep one. In a vertical section
        these are also top and bottom.

        Examples
        --------
        >>> mesh = GridField([[1, 2], [3, 0]]).mesh()
        >>> mesh.nelements, len(mesh.boundaries["right"])
        (3, 1)
        """
        self._require_cells()
        cells = np.count_nonzero(self._active)
        require(
            _MESH_BYTES[self.dim] * int(cells),
            f"A mesh of {cells:,} cells",
            "Take a part of the field, such as one layer.",
        )
        mesh = cartesian_mesh(self._edges or unit_lines(self.shape), self._active)
        if self._depth:
            sides = mesh.boundaries
            shallow, deep = list(sides.values())[-2:]  # the last axis comes last
            sides.update(kmin=shallow, kmax=deep)
            if self.dim == 2:
                sides.update(top=shallow, bottom=deep)
        return mesh

    def partition(self, size: int | Sequence[int]) -> Array:
        """Label each cell of `mesh` with its block of about `size` cells along each axis.

        Where `size` does not divide an axis, the nearest number of blocks shares its cells
        evenly. The labels, of shape (active cells,), run from zero without gaps.

        Examples
        --------
        >>> GridField(np.ones(7)).partition(3)
        array([0, 0, 0, 0, 1, 1, 1])
        """
        self._require_cells()
        return block_labels(self._active, size)

    def sample(self, x: ArrayLike, box: tuple[ArrayLike, ArrayLike] | None = None) -> Array:
        """Return the values, (n,) or (dim, n), at points `x` of shape (dim, n).

        A field without geometry is stretched over `box`, a pair of lower and upper corners.
        Without `box`, or with that of its own `mesh`, its cells have size 1. Points outside the
        field, in inactive cells or where a value is not positive raise ValueError.

        Examples
        --------
        >>> GridField([1.0, 2.0, 3.0]).sample([[0.1, 0.9]], box=([0], [1]))
        array([1., 3.])
        """
        self._require_cells()
        points = np.asarray(x, dtype=np.float64)
        if points.ndim < 2 or len(points) != self.dim:
            raise ValueError(
                f"a {self.dim}D field needs points of shape ({self.dim}, n), not {points.shape}; "
                "match the mesh's dimension with field.layer(k) or field.squeezed()"
            )
        edges = self._edges
        if edges is None:
            edges = unit_lines(self.shape) if box is None else lines_over(box, self._active)
        cells = cells_at(edges, points)
        index = np.ravel_multi_index(cells, self.shape)
        values = self._values.reshape(*self._values.shape[: self._diagonal], -1)[..., index]
        unusable = (values <= 0).any(axis=0) if self._diagonal else values <= 0
        unusable |= ~self._active.ravel()[index]
        if unusable.any():
            raise self._unusable(tuple(int(along[unusable][0]) for along in cells))
        return values

    def _unusable(self, cell: tuple[int, ...]) -> ValueError:
        start = f"cell {cell} of the field"
        if not self._active[cell]:
            return ValueError(
                f"{start} is inactive or zero; use field.mesh(), which leaves it out, "
                "or make a GridField with a small positive value there"
            )
        used = self._values[..., self._active]
        if used.min() < 0:
            return ValueError(
                f"{start} has a value that is not positive; if the field holds logarithms, "
                "use field.with_values(np.exp(field.values)), and take the mesh from that"
            )
        floor = _NEGLIGIBLE * used[used > 0].min()
        return ValueError(
            f"{start} has a component that is not positive; "
            f"give it a small value with field.with_floor({floor:.1g})"
        )

    def _require_cells(self) -> None:
        if not self._active.any():
            raise ValueError("every cell of the field is inactive or zero; pick another part")

    @staticmethod
    def _derived(values: ArrayLike, mask: Array, edges: Edges | None, depth: bool) -> GridField:
        field = GridField(values, diagonal=np.ndim(values) > mask.ndim, active=mask, depth=depth)
        # Sums of widths would round differently, and a sub-block must keep its place exactly.
        field._edges = edges
        return field


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
