"""From permeabilities along I, J and K to a tensor in space, and to thin resistances."""

import logging

import numpy as np
from skfem import Mesh

from ..arrays import Array
from .connections import Connections
from .shapes import face_areas, spans

logger = logging.getLogger(__package__)

AXES = ("grid", "cells", "xyz")
#: Smaller differences would only make a diagonal tensor full, or an open face a resistance.
_ROUNDING = 1e-9
#: We speak up if this share of the cells would change by this much on their own axes.
_MANY_CELLS = 0.1
_NOTABLE_CHANGE = 0.1


def frames(mesh: Mesh, index: Array, axes: str) -> Array:
    """Return the unit vectors (3, 3, n) along which PERMX, PERMY and PERMZ act.

    The first two lie in the bedding, the first along I. With "cells" each cell has its own. With
    "grid" the bedding of a column is midway between its top and its base, and I is the whole
    grid's, so that a uniform body stays uniform however its inside is cut.
    """
    if axes == "xyz":
        return np.broadcast_to(np.eye(3)[:, :, None], (3, 3, mesh.nelements))
    along_i, along_j, _ = spans(mesh)
    normal = np.cross(along_i, along_j, axis=0)
    if axes == "grid":
        normal = _column_normals(mesh, index)
        along_i = _level_direction(face_areas(mesh, 1, 0) + face_areas(mesh, 1, 1))
    normal = _unit(normal)
    first = _unit(along_i - normal * (normal * along_i).sum(axis=0))
    found = np.array([first, np.cross(normal, first, axis=0), normal])
    return np.where(np.abs(found) < _ROUNDING, 0.0, found)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=0)


def _level_direction(across_j: Array) -> Array:
    """Return the mean level direction in surfaces with these normals (3, n).

    Where the grid bends through a right angle, there is no mean, and each keeps its own.
    """
    level = np.cross(across_j, [0, 0, 1], axis=0)
    mean = level.mean(axis=1, keepdims=True)
    return mean if (mean.T @ level > 0).all() else level


def _column_normals(mesh: Mesh, index: Array) -> Array:
    """Return for each cell the mean normal (3, n) of the top and the base of its column."""
    columns = index[1] * (index[0].max() + 1) + index[0]
    # Cells are numbered layer by layer, so a column's first is its top and its last its base.
    _, tops, which = np.unique(columns, return_index=True, return_inverse=True)
    bases = len(columns) - 1 - np.unique(columns[::-1], return_index=True)[1]
    normals = _unit(face_areas(mesh, 2, 0)[:, tops]) + _unit(face_areas(mesh, 2, 1)[:, bases])
    return normals[:, which]


def in_space(principal: Array, frame: Array) -> Array:
    """Return the tensor with these values (3, n) along a frame, as a diagonal if it is one."""
    tensor = np.einsum("an,ain,ajn->ijn", principal, frame, frame)
    diagonal = tensor.diagonal().T
    skew = np.abs(tensor[[0, 0, 1], [1, 2, 2]]).max(axis=0)
    return diagonal if (skew <= _ROUNDING * principal.min(axis=0)).all() else tensor


def report_bedding(principal: Array, frame: Array, own: Array) -> None:
    """Warn if the layers, with their ``own`` frames, cut across the bedding that was assumed."""
    cosines = np.einsum("ain,bin->abn", frame, own[:2])
    # A thin layer conducts with the harmonic mean over the directions that it follows.
    along_layers = 1 / (cosines**2 / principal[:, None]).sum(axis=0)
    changed = (np.abs(along_layers / principal[:2] - 1) > _NOTABLE_CHANGE).any(axis=0)
    if changed.mean() > _MANY_CELLS:
        logger.warning(
            "In %.0f%% of the cells the layers run at an angle to the top and base of the model, "
            'or to its mean I. To let the permeability follow each cell, pass axes="cells".',
            100 * changed.mean(),
        )


def as_resistances(principal: Array, mesh: Mesh, faces: Connections) -> tuple[Array, Array]:
    """Return positive permeabilities (3, n) and multipliers (m,) of at most 1, for the same flow.

    A multiplier above 1 is no resistance. So the permeability across such a face is raised in
    both its cells, and their other faces get the resistance back: every two-point
    transmissibility stays as the deck has it. Likewise a permeability of zero closes the cell's
    two faces, and within the cell, where simulators have one pressure, another takes its place.
    """
    sides = (faces.axes, faces.cells)
    present = faces.cells >= 0
    closed = ((principal[sides] == 0) & present).any(axis=0)
    multipliers = np.where(closed, 0.0, faces.multipliers)
    least = np.where(principal > 0, principal, np.inf).min(axis=0)
    principal = np.where(principal > 0, principal, least)
    if not (raised := multipliers > 1).any():
        return principal, multipliers

    gain = np.ones_like(principal)
    for cells in faces.cells[:, raised]:
        np.maximum.at(gain, (faces.axes[raised], cells), multipliers[raised])
    lengths = np.linalg.norm(spans(mesh), axis=1)
    resistances = np.where(present, (lengths / principal)[sides], 0.0)
    multipliers *= (resistances / gain[sides]).sum(axis=0) / resistances.sum(axis=0)
    return principal * gain, np.where(multipliers > 1 - _ROUNDING, 1.0, multipliers)
