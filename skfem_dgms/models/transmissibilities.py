"""The multipliers that a simulator's own transmissibilities imply.

An INIT file does not show all that its deck did to the faces, such as MULTREGT or edits of TRANX.
But it holds the transmissibility of every connection. Where that differs from the two-point value
of its own rock, the ratio is the multiplier.
"""

import numpy as np

from ..arrays import Array
from ..io.fields.keywords import PERMEABILITIES
from ..io.models.reservoir import Reservoir
from ..mesh.corner_points import CornerPointMesh
from ..mesh.overlaps import Overlaps
from .shapes import face_areas, spans

#: Simulators differ in how they measure twisted faces. A smaller change than this is theirs.
_NOTABLE = 0.08


def implied_multipliers(
    reservoir: Reservoir,
    cells: CornerPointMesh,
    overlaps: Overlaps,
    pairs: Array,
    axes: Array,
    in_file: Array,
    known: Array,
) -> Array:
    """Return the multipliers (m,) of the facets and overlaps between the cells ``pairs`` (2, m).

    ``in_file`` (m,) are their transmissibilities, NaN where there is none to go by. ``known`` (m,)
    are the multipliers that the file states, which stay unless they are notably off.
    """
    mesh = cells.mesh
    areas = np.zeros((3, len(axes)))
    for axis in range(3):
        areas[:, cells.facets[axis, 1]] = face_areas(mesh, axis, 1)
    np.add.at(areas.T, mesh.nfacets + overlaps.owner, overlaps.areas.sum(axis=2).T)

    arrays = reservoir.arrays
    permeability = np.array([arrays[name][*cells.index] for name in PERMEABILITIES])
    if "NTG" in arrays:
        permeability[:2] *= arrays["NTG"][*cells.index]
    to_face = spans(mesh)[axes, :, pairs] / 2  # (side, m, 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        halves = np.abs((to_face * areas.T).sum(axis=2)) / (to_face**2).sum(axis=2)
        resistance = (1 / (halves * permeability[axes, pairs])).sum(axis=0)
        implied = in_file * resistance / reservoir.units.darcy

    tolerance = _NOTABLE * np.maximum(implied, known)
    return np.where(np.isfinite(implied) & (np.abs(implied - known) > tolerance), implied, known)
