"""A DG basis and its fields as the arrays of a VTK unstructured grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import sparray, spmatrix
from skfem import CellBasis, Mesh

from ..arrays import Array, chunks
from .cell_types import CELL_TYPES, CellType
from .vtk_cells import VtkCell, degree, scalar_part, shape_values, vtk_cell

#: The most entries of a sparse field that are made dense, which take 4 GB.
MAX_DENSE_VALUES = 500_000_000
#: Cells that are placed together, few enough to stay in the processor's cache.
_CHUNK = 2**13


@dataclass(frozen=True)
class Grid:
    """Cells with points of their own, so that jumps are kept.

    The cells have the degree of the basis, so they hold its functions exactly. For a scalar basis
    of degree 1, point j is degree of freedom j.
    """

    cell_type: CellType
    vtk: VtkCell
    points: Array  # (n q, 3), cell by cell
    cells: Array  # (n, q), positively oriented, in VTK's order
    shapes: Array  # (q, k): the values of a cell's k scalar functions at its q points
    components: int | None  # of a vector-valued basis

    @classmethod
    def of(cls, basis: CellBasis) -> "Grid":
        mesh = getattr(basis, "mesh", None)
        if not isinstance(mesh, Mesh):
            raise TypeError(f"Expected a basis such as problem.basis, not {type(basis).__name__}.")
        kind = next((kind for kind in CELL_TYPES.values() if kind.refdom is mesh.refdom), None)
        dofs = basis.element_dofs
        if kind is None or dofs.shape[1] != mesh.nelements or not _cell_by_cell(dofs):
            raise ValueError(
                "The basis must be discontinuous and on the whole mesh. "
                "Pass problem.basis, or a basis of an `ElementDG`."
            )
        element, components = scalar_part(basis.elem)
        count = len(dofs) // (components or 1)
        vtk = vtk_cell(kind, degree(element, count, kind))
        points, cells = _placed(mesh, vtk)
        return cls(kind, vtk, points, cells, shape_values(element, count, vtk.nodes), components)

    @property
    def unknowns(self) -> int:
        """The length of a function of the basis."""
        return len(self.cells) * self.shapes.shape[1] * (self.components or 1)

    def pointwise(self) -> "Grid":
        """Return the same cells, for scalar functions that are given by their point values."""
        return replace(self, shapes=np.eye(len(self.shapes)), components=None)

    def layout(self, shape: tuple[int, ...]) -> str | None:
        """Where an array of this shape goes: "point", "cell", "functions", or None for nowhere."""
        dim = self.cell_type.refdom.dim()
        n = len(self.cells)
        if shape == (self.unknowns,) or (shape == (dim, self.unknowns) and not self.components):
            return "point"
        if shape in {(n,), (dim, n), (dim, dim, n)}:
            return "cell"
        return "functions" if len(shape) == 2 and shape[0] == self.unknowns and shape[1] else None

    def data(self, fields: Mapping[str, object]) -> dict[str, dict[str, Array]]:
        """The arrays by name under "point" and "cell", with their components last."""
        data: dict[str, dict[str, Array]] = {"point": {}, "cell": {}}
        for field, value in fields.items():
            for place, name, array in self._arrays(field, value):
                if name in data["point"] or name in data["cell"]:
                    raise ValueError(f"Two fields give an array named {name!r}. Rename one.")
                data[place][name] = array
        return data

    def _arrays(self, name: str, value: object) -> Iterator[tuple[str, str, Array]]:
        if not name or not name.isprintable():
            raise ValueError(f"The field name {name!r} is empty or not printable. Rename it.")
        array = _numbers(name, value)
        layout = self.layout(array.shape)
        if layout is None:
            dim = self.cell_type.refdom.dim()
            n = len(self.cells)
            stacked = "" if self.components else f", ({dim}, {self.unknowns})"
            raise ValueError(
                f"Field {name!r} has shape {array.shape}. Give DG values as ({self.unknowns},)"
                f"{stacked} or ({self.unknowns}, k), or cell values as ({n},), ({dim}, {n}) "
                f"or ({dim}, {dim}, {n})."
            )
        if array.dtype.kind == "c":
            yield from self._arrays(f"{name}_real", array.real)
            yield from self._arrays(f"{name}_imag", array.imag)
        elif layout == "functions":
            digits = len(str(array.shape[1] - 1))
            for j, column in enumerate(array.T):
                yield "point", f"{name}_{j:0{digits}}", _padded(self._at_points(column))
        else:
            yield layout, name, _padded(self._at_points(array) if layout == "point" else array)

    def _at_points(self, functions: Array) -> Array:
        """Return the values (..., points) of functions (..., unknowns)."""
        if self.components:
            # scikit-fem lists a vector's components together for each scalar function.
            functions = functions.reshape(-1, self.components).T
        if np.array_equal(self.shapes, np.eye(len(self.shapes))):
            return functions  # which keeps integers, and NaN where it is
        leading = functions.shape[:-1]
        by_cell = functions.reshape(*leading, len(self.cells), -1)
        return (by_cell @ self.shapes.T).reshape(*leading, -1)


def _cell_by_cell(dofs: Array) -> bool:
    """Whether each cell's unknowns, ``dofs`` (k, n), are its own and follow the last cell's."""
    firsts = np.arange(dofs.shape[1]) * len(dofs)
    return all(np.array_equal(row, firsts + i) for i, row in enumerate(dofs))


def _placed(mesh: Mesh, vtk: VtkCell) -> tuple[Array, Array]:
    """Return the points (n q, 3) and the positively oriented cells (n, q) of a `Grid`."""
    dim, q = vtk.nodes.shape
    geometry = mesh.elem()
    anchors = mesh.dofs.element_dofs  # the vertices, and on a curved mesh further points
    weights = shape_values(geometry, len(anchors), vtk.nodes)
    centre = vtk.nodes.mean(axis=1, keepdims=True)
    slopes = np.array([geometry.lbasis(centre, i)[1][:, 0] for i in range(len(anchors))])
    # VTK's reference cell may be the mirror image of scikit-fem's, as seen from its first vertex.
    edges = (vtk.nodes[:, vtk.order] - vtk.nodes[:, vtk.order[:1]]).T
    neighbours = [1, 3, 4] if len(mesh.t) == 2**dim else [1, 2, 3]
    handedness = np.linalg.det(edges[neighbours[:dim]])

    points = np.zeros((mesh.nelements, q, 3))
    cells = np.empty((mesh.nelements, q), np.int64)
    for part in chunks(mesh.nelements, _CHUNK):
        x = mesh.p[:, anchors[:, part].T]
        points[part, :, :dim] = np.moveaxis(x @ weights.T, 0, -1)
        # The Jacobian at the centre keeps its sign even where an edge has collapsed.
        jacobians = np.moveaxis((x - x[..., :1]) @ slopes, 0, 1)
        flipped = handedness * np.linalg.det(jacobians) < 0
        firsts = q * np.arange(part.start, part.stop)
        cells[part] = firsts[:, None] + np.where(flipped[:, None], vtk.mirrored, vtk.order)
    return points.reshape(-1, 3), cells


def _numbers(name: str, value: object) -> Array:
    if isinstance(value, sparray | spmatrix):
        if np.prod(value.shape, dtype=float) > MAX_DENSE_VALUES:
            raise ValueError(f"Field {name!r} of shape {value.shape} is too large. Select columns.")
        value = value.toarray()
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise ValueError(f"Field {name!r} has rows of unequal length. Give an array.") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"Field {name!r} must be an array of numbers, not {type(value).__name__}.")
    if np.ma.is_masked(array):
        array = np.ma.filled(array * 1.0, np.nan)
    return np.asarray(array)


def _padded(array: Array) -> Array:
    """A copy with the components last and padded to space: (m,), (m, 3) or (m, 9)."""
    # meshio gives narrower integers type names that VTK's legacy reader does not know.
    dtype = {"b": np.int64, "i": np.int64, "u": np.uint64, "f": np.float64}[array.dtype.kind]
    *components, count = array.shape
    padded = np.zeros((count, *[max(size, 3) for size in components]), dtype=dtype)
    padded[:, *map(slice, components)] = np.moveaxis(array, -1, 0)
    return padded.reshape(count, -1) if components else padded
