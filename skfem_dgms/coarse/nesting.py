"""Coarse cells from a mesh that the fine one refines."""

import numpy as np
from skfem import Mesh

from ..arrays import Array, chunks
from ..mesh.cells import CHUNK, centres, check_mesh, shape_functions
from ..mesh.locate import locate, rounding
from ..mesh.mapping import reference_points


def nest(fine: Mesh, coarse: Mesh) -> tuple[Array, Array]:
    """Return each fine cell's parent (n,), and the parent's r shape functions on it (n, k, r)."""
    check_mesh(coarse)
    if coarse.dim() != fine.dim():
        raise not_nested(f"the coarse mesh is {coarse.dim()}D and the fine one {fine.dim()}D")
    parents = locate(coarse, centres(fine))[0]
    if (parents < 0).any():
        raise not_nested(f"fine cell {parents.argmin()} lies outside the coarse mesh")
    slack = rounding(coarse)
    shapes = np.empty((fine.nelements, len(fine.t), len(coarse.t)))
    for part in chunks(fine.nelements, 8 * CHUNK):
        X = reference_points(coarse, parents[part], fine.p[:, fine.t[:, part].T])
        shapes[part] = shape_functions(coarse.elem(), X)[0].transpose(1, 2, 0)
    if (outside := shapes.min(axis=(1, 2)) < -slack[parents]).any():
        cell = outside.argmax()
        raise not_nested(f"fine cell {cell} crosses the boundary of coarse cell {parents[cell]}")
    return parents, shapes


def not_nested(cause: str) -> ValueError:
    """Return the error for meshes that are not nested."""
    return ValueError(
        f"The meshes are not nested: {cause}. Make the fine mesh with `refine(coarse, times)`, "
        "or give `coarse` as a label for each fine cell or as a number of cells."
    )
