"""A DG basis and its fields as the arrays of a VTK unstructured grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse
from skfem import CellBasis, Mesh

from .cell_types import CELL_TYPES, CellType

MAX_DENSE_VALUES = 500_000_000
_VTK_CORNERS = np.array([[0, 1, 1, 0] * 2, [0, 0, 1, 1] * 2, [0] * 4 + [1] * 4])


@dataclass(frozen=True)
class Grid:
    """Cells with points of their own, so that jumps are kept. Point j is degree of freedom j."""

    cell_type: CellType
    points: np.ndarray  # (N, 3)
    cells: np.ndarray  # (n, k), positively oriented, in VTK's vertex order

    @classmethod
    def of(cls, basis: CellBasis) -> "Grid":
        mesh = getattr(basis, "mesh", None)
        if not isinstance(mesh, Mesh):
            raise TypeError(f"Expected a basis such as problem.basis, not {type(basis).__name__}.")
        kind = next((kind for kind in CELL_TYPES.values() if kind.refdom is mesh.refdom), None)
        dofs = basis.element_dofs
        if kind is None or dofs.shape != mesh.t.shape or dofs.size != basis.N:
            raise ValueError(
                "The basis must be discontinuous and of degree 1 on the whole mesh. "
                "Pass problem.basis."
            )
        dim = mesh.dim()
        x = mesh.p[:, mesh.t[kind.order]]
        points = np.zeros((basis.N, 3))
        cells = dofs[kind.order].T.astype(np.int64, order="C")
        points[cells, :dim] = x.T

        simplex = len(kind.order) == dim + 1
        corners = kind.refdom.p if simplex else _VTK_CORNERS[:dim, : 2**dim]
        # This is the Jacobian at the centre times a matrix of positive determinant.
        centred = corners - corners.mean(axis=1, keepdims=True)
        flipped = np.linalg.det(np.einsum("ikn,jk->nij", x - x[:, :1], centred)) < 0
        cells[flipped] = cells[flipped][:, kind.mirror]
        return cls(kind, points, cells)

    def layout(self, shape: tuple[int, ...]) -> str | None:
        """Where an array of this shape goes: "point", "cell", "functions", or None for nowhere."""
        dim, dofs, cells = self.cell_type.refdom.dim(), len(self.points), len(self.cells)
        if shape in {(dofs,), (dim, dofs)}:
            return "point"
        if shape in {(cells,), (dim, cells), (dim, dim, cells)}:
            return "cell"
        return "functions" if len(shape) == 2 and shape[0] == dofs and shape[1] else None

    def data(self, fields: Mapping[str, Any]) -> dict[str, dict[str, np.ndarray]]:
        """The arrays by name under "point" and "cell", each with 1, 3 or 9 components."""
        data: dict[str, dict[str, np.ndarray]] = {"point": {}, "cell": {}}
        for field, value in fields.items():
            for place, name, array in self._arrays(field, value):
                if name in data["point"] or name in data["cell"]:
                    raise ValueError(f"Two fields give an array named {name!r}. Rename one.")
                data[place][name] = array
        return data

    def _arrays(self, name: str, value: Any) -> Iterator[tuple[str, str, np.ndarray]]:
        if not name or not name.isprintable():
            raise ValueError(f"The field name {name!r} is empty or not printable. Rename it.")
        array = _numbers(name, value)
        layout = self.layout(array.shape)
        if layout is None:
            dim, dofs, n = self.cell_type.refdom.dim(), len(self.points), len(self.cells)
            raise ValueError(
                f"Field {name!r} has shape {array.shape}. Give DG values as ({dofs},), "
                f"({dim}, {dofs}) or ({dofs}, k), or cell values as ({n},), ({dim}, {n}) "
                f"or ({dim}, {dim}, {n})."
            )
        if array.dtype.kind == "c":
            yield from self._arrays(f"{name}_real", array.real)
            yield from self._arrays(f"{name}_imag", array.imag)
        elif layout == "functions":
            digits = len(str(array.shape[1] - 1))
            for j, column in enumerate(array.T):
                yield "point", f"{name}_{j:0{digits}}", _padded(column)
        else:
            yield layout, name, _padded(array)


def _numbers(name: str, value: Any) -> np.ndarray:
    if issparse(value):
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


def _padded(array: np.ndarray) -> np.ndarray:
    """A copy with the components last and padded to space: (m,), (m, 3) or (m, 9)."""
    # meshio gives narrower integers type names that VTK's legacy reader does not know.
    dtype = {"b": np.int64, "i": np.int64, "u": np.uint64, "f": np.float64}[array.dtype.kind]
    *components, count = array.shape
    padded = np.zeros((count, *[3] * len(components)), dtype=dtype)
    padded[:, *map(slice, components)] = np.moveaxis(array, -1, 0)
    return padded.reshape(count, -1) if components else padded
