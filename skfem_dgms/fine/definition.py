"""The discrete problem as scikit-fem assembles it from the forms.

This is the definition: slow, plain, and for faces that match. The operators in `boxes` and
`blocks` are quicker ways to the same numbers, and the tests hold them equal to it.
"""

from functools import partial

import numpy as np
from skfem import asm

from ..arrays import Array, PointFunction, Sparse
from .bases import BoundarySide, InteriorSide
from .faces import Facets
from .forms import boundary_data_form, boundary_form, cell_form, interior_form, source_form
from .space import FineSpace
from .terms import Coupling, Terms


def defining_matrix(fine: FineSpace, terms: Terms) -> Sparse:
    """Return the SIP matrix."""
    spread = partial(np.repeat, repeats=len(fine.basis.W), axis=-1)
    A = terms.tensor(np.arange(fine.n), fine.mesh.dim()).transpose(1, 2, 0)
    matrix = asm(cell_form, fine.basis, A=spread(A[..., None]), c=spread(terms.reaction[:, None]))
    for coupling in terms.couplings:
        if coupling.faces.cells.size:
            sides, parameters = _sides(fine, terms, coupling)
            form = interior_form if len(sides) == 2 else boundary_form
            matrix += asm(form, sides, sides, **parameters)
    return matrix


def defining_load(fine: FineSpace, terms: Terms, f: PointFunction, g: PointFunction) -> Array:
    """Return the load of the source f, with g as both the Dirichlet and the Robin data."""
    load = asm(source_form, fine.basis, f=f(np.asarray(fine.basis.global_coordinates())))
    for coupling in terms.couplings:
        if len(coupling.faces.cells) == 1 and coupling.faces.cells.size:
            (side,), parameters = _sides(fine, terms, coupling)
            load += asm(
                boundary_data_form, side, g=g(np.asarray(side.global_coordinates())), **parameters
            )
    return load


def _sides(
    fine: FineSpace, terms: Terms, coupling: Coupling
) -> tuple[list[BoundarySide], dict[str, Array | tuple[Array, ...]]]:
    """Return the facet bases of a coupling, and the parameters of its form."""
    if not isinstance(coupling.faces, Facets):
        raise ValueError("scikit-fem has no basis on faces that overlap.")
    faces = coupling.faces.faces
    kind = InteriorSide if len(faces.cells) == 2 else BoundarySide
    sides = [kind(fine.basis, faces, side) for side in range(len(faces.cells))]
    n = np.asarray(sides[0].normals)
    An = np.array(
        [np.einsum("mij,jmq->imq", terms.tensor(cells, len(n)), n) for cells in faces.cells]
    )
    thickness = fine.volumes[faces.cells] / sides[0].dx.sum(axis=1)
    d = np.einsum("simq,imq->smq", An, n)
    average, s = terms.weights(coupling, np.arange(len(faces)), d, thickness)
    return sides, {"conormal": tuple(average[:, None] * An), "s": np.array(s)}
