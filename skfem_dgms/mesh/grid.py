"""A coefficient given cell by cell on a Cartesian grid."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from skfem import Mesh

from .cartesian import cartesian_mesh

_Edges = tuple[NDArray[np.float64], ...]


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

    Examples
    --------
    >>> field = GridField([[1.0, 2.0], [3.0, 0.0], [5.0, 6.0]], extent=(30, 10))
    >>> field
    GridField(3 x 2 cells, 1 inactive, scalar from 1 to 6, extent 30 x 10)
    >>> field[1:, :1].values
    array([[3.],
           [5.]])
    """

    def __init__(
        self,
        values: ArrayLike,
        extent: ArrayLike | None = None,
        *,
        diagonal: bool | None = None,
        active: ArrayLike | None = None,
        spacing: Sequence[ArrayLike] | None = None,
        origin: ArrayLike | None = None,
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
        self._edges = _grid_lines(shape, extent, spacing, origin)

    @property
    def values(self) -> NDArray[np.float64]:
        """The read-only values, of shape `shape` or, for a diagonal tensor, (dim, *shape)."""
        return _read_only(self._values)

    @property
    def active(self) -> NDArray[np.bool_]:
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
    def edges(self) -> _Edges | None:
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
    def spacing(self) -> _Edges | None:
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
        spacing = None
        if extent is not None and self._edges:
            lengths = _per_axis(extent, self.dim, "extent")
            spacing = [
                np.diff(e) * (s / np.ptp(e)) for e, s in zip(self._edges, lengths, strict=True)
            ]
        moved = self._derived(self._values, self._mask, None, self._diagonal)
        moved._edges = _grid_lines(self.shape, None if spacing else extent, spacing, origin)
        return moved

    def with_values(self, values: ArrayLike) -> GridField:
        """Return a field with other values, `shape` or (dim, *shape), on the same grid.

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
        return self._derived(values, self._mask, self._edges, shape != self.shape)

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> GridField:
        """Return a sub-block, which keeps its place; an integer drops its axis and component."""
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > self.dim:
            raise ValueError(f"{len(keys)} indices for a {self.dim}D field; give one for each axis")
        keys += (slice(None),) * (self.dim - len(keys))
        kept, edges = [], []
        for axis, (part, n) in enumerate(zip(keys, self.shape, strict=True)):
            where = f"axis {'xyz'[axis]} with cells 0 to {n - 1}"
            if isinstance(part, slice):
                start, stop, step = part.indices(n)
                if step != 1 or stop <= start:
                    raise ValueError(f"{part} is no block of {where}; give a range with step 1")
                kept.append(axis)
                if self._edges:
                    edges.append(self._edges[axis][start : stop + 1])
            elif isinstance(part, bool) or not isinstance(part, int | np.integer):
                raise TypeError(f"index a field with integers or slices, not {type(part).__name__}")
            elif not -n <= part < n:
                raise ValueError(f"index {part} is outside {where}; counting starts at 0")
        if not kept:
            raise ValueError("a field needs an axis; index `values` to get a single cell")
        values = self._values[kept][:, *keys] if self._diagonal else self._values[keys]
        return self._derived(values, self._mask[keys], tuple(edges) or None, self._diagonal)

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

        Examples
        --------
        >>> mesh = GridField([[1, 2], [3, 0]]).mesh()
        >>> mesh.nelements, len(mesh.boundaries["right"])
        (3, 1)
        """
        self._require_cells()
        edges = self._edges or tuple(np.arange(n + 1.0) for n in self.shape)
        return cartesian_mesh(edges, self._active)

    def partition(self, size: int | Sequence[int]) -> NDArray[np.intp]:
        """Label each cell of `mesh` with its block of about `size` cells along each axis.

        Where `size` does not divide an axis, the nearest number of blocks shares its cells
        evenly. The labels, of shape (active cells,), run from zero without gaps.

        Examples
        --------
        >>> GridField(np.ones(7)).partition(3)
        array([0, 0, 0, 0, 1, 1, 1])
        """
        self._require_cells()
        sizes = _per_axis(size, self.dim, "size")
        if (sizes < 1).any() or (sizes % 1).any():
            raise ValueError(f"size is {size}; give whole numbers of cells, at least 1")
        labels = np.zeros(np.count_nonzero(self._active), np.intp)
        for index, width in zip(np.nonzero(self._active), sizes, strict=True):
            n = np.ptp(index) + 1
            blocks = max(1, int(n / width + 0.5))
            labels = labels * blocks + (index - index.min()) * blocks // n
        return np.cumsum(np.bincount(labels) > 0)[labels] - 1

    def sample(
        self, x: ArrayLike, box: tuple[ArrayLike, ArrayLike] | None = None
    ) -> NDArray[np.float64]:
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
        cells = []
        for axis, (lines, along) in enumerate(zip(self._lines_over(box), points, strict=True)):
            slack = 1e-10 * np.ptp(lines) + 4 * np.spacing(np.abs(lines).max())
            outside = ~((along >= lines[0] - slack) & (along <= lines[-1] + slack))
            if outside.any():
                raise ValueError(
                    f"{'xyz'[axis]} = {along[outside][0]:g} is outside the field, which spans "
                    f"{lines[0]:g} to {lines[-1]:g}; use field.mesh(), or stretch the field "
                    "over the mesh with field.with_extent(None)"
                )
            cells.append(np.searchsorted(lines[1:-1], along, side="right"))
        values = self._values[..., *cells]
        inactive = ~self._active[*cells]
        unusable = (values <= 0).any(axis=0) if self._diagonal else values <= 0
        for bad, cause, remedy in (
            (inactive, "is inactive or zero", "use field.mesh(), which leaves it out, or give"),
            (unusable, "has a value that is not positive", "give"),
        ):
            if bad.any():
                raise ValueError(
                    f"cell {tuple(int(index[bad][0]) for index in cells)} of the field {cause}; "
                    f"{remedy} positive values, as in field.with_values(field.values.clip(1e-6))"
                )
        return values

    def _lines_over(self, box: tuple[ArrayLike, ArrayLike] | None) -> _Edges:
        if self._edges or box is None:
            return self._edges or tuple(np.arange(n + 1.0) for n in self.shape)
        lower, upper = (_per_axis(corner, self.dim, "box") for corner in box)
        if (upper <= lower).any():
            raise ValueError("box is empty; give (lower, upper) with lower < upper on every axis")
        # The field's own mesh has unit cells, and a box without the inactive margins.
        own = np.array([(index.min(), index.max() + 1) for index in self._active.nonzero()])
        if np.array_equal(own.T, [lower, upper]):
            return self._lines_over(None)
        return tuple(
            np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, self.shape, strict=True)
        )

    def _require_cells(self) -> None:
        if not self._active.any():
            raise ValueError("every cell of the field is inactive or zero; pick another part")

    @staticmethod
    def _derived(
        values: ArrayLike, mask: ArrayLike, edges: _Edges | None, diagonal: bool
    ) -> GridField:
        field = GridField(values, diagonal=diagonal, active=mask)
        field._edges = edges
        return field


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _per_axis(given: ArrayLike, count: int, name: str) -> NDArray[np.float64]:
    array = np.asarray(given)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.shape not in ((), (count,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one finite number or {count} of them")
    return np.broadcast_to(array.astype(np.float64), count)


def _grid_lines(
    shape: tuple[int, ...],
    extent: ArrayLike | None,
    spacing: Sequence[ArrayLike] | None,
    origin: ArrayLike | None,
) -> _Edges | None:
    if extent is not None and spacing is not None:
        raise ValueError("extent and spacing both set the size; give one of them")
    if extent is not None:
        lengths = _per_axis(extent, len(shape), "extent")
        offsets = [np.linspace(0, s, n + 1) for s, n in zip(lengths, shape, strict=True)]
    elif spacing is not None:
        if len(spacing) != len(shape):
            raise ValueError(f"spacing has {len(spacing)} entries; give {len(shape)}, one an axis")
        widths = (_per_axis(w, n, "spacing") for w, n in zip(spacing, shape, strict=True))
        offsets = [np.append(0.0, np.cumsum(w)) for w in widths]
    elif origin is not None:
        raise ValueError("origin needs a size; give extent or spacing with it")
    else:
        return None
    corner = _per_axis(0.0 if origin is None else origin, len(shape), "origin")
    edges = tuple(start + offset for start, offset in zip(corner, offsets, strict=True))
    if not all(np.isfinite(lines).all() and (np.diff(lines) > 0).all() for lines in edges):
        raise ValueError("cells have no positive, finite width; check extent, spacing and origin")
    return edges
