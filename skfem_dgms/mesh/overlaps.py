"""Places where the faces of two cells overlap without sharing their vertices."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Overlaps:
    """m overlaps, each of two boundary facets, with a quadrature rule on each.

    An overlap is cut into simple pieces, p in all, and every piece has q quadrature points.
    """

    #: (2, m) The cell and the mesh facet on each side.
    cells: Array
    facets: Array
    #: (2, m) The share of each side's facet that the overlap covers.
    cover: Array
    #: (p,) The overlap to which each piece belongs, ascending.
    owner: Array
    #: (2, dim, p, q) The quadrature points, in the reference cell of each side.
    points: Array
    #: (dim, p, q) The area that each point stands for, times the normal from side 0 to side 1.
    areas: Array

    @classmethod
    def none(cls, dim: int) -> "Overlaps":
        """Return the overlaps of a mesh in ``dim`` dimensions that has none."""
        return cls(
            cells=np.zeros((2, 0), int),
            facets=np.zeros((2, 0), int),
            cover=np.zeros((2, 0)),
            owner=np.zeros(0, int),
            points=np.zeros((2, dim, 0, 1)),
            areas=np.zeros((dim, 0, 1)),
        )

    def __len__(self) -> int:
        return self.cells.shape[1]
