"""Meshes whose parts touch without sharing their vertices."""

import numpy as np
from skfem import MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri

DIMENSIONS = {MeshLine: 1, MeshTri: 2, MeshQuad: 2, MeshTet: 3, MeshHex: 3}


def block(kind, counts, lower=0.0, upper=1.0):
    """A box of ``counts`` cells each way."""
    dim = DIMENSIONS[kind]
    axes = zip(*(np.broadcast_to(a, 3)[:dim] for a in (lower, upper, counts)), strict=True)
    lines = [np.linspace(start, end, count + 1) for start, end, count in axes]
    return MeshLine(lines[0]) if dim == 1 else kind.init_tensor(*lines)


def unfused(*parts):
    """The parts as one mesh, each with its own vertices."""
    first = np.cumsum([0] + [part.p.shape[1] for part in parts])
    cells = [part.t + start for part, start in zip(parts, first, strict=False)]
    return type(parts[0])(np.hstack([part.p for part in parts]), np.hstack(cells))


def halves(kind, left, right, gap=0.0):
    """The unit box in two halves, with ``left`` and ``right`` cells to a unit length."""
    return unfused(
        block(kind, ((left + 1) // 2, left, left), upper=(0.5, 1, 1)),
        block(kind, ((right + 1) // 2, right, right), lower=(0.5 + gap, 0, 0)),
    )


def moved(mesh, function):
    return type(mesh)(np.ascontiguousarray(function(mesh.p)), mesh.t)


def hanging(mesh, chosen):
    """``mesh`` with the ``chosen`` cells refined once, which leaves hanging nodes around them."""
    return unfused(
        mesh.restrict(np.flatnonzero(~chosen)), mesh.restrict(np.flatnonzero(chosen)).refined()
    )


def shaken(mesh, size, seed=0):
    """``mesh`` with its inner vertices moved at random, which warps hexahedra's faces."""
    shift = np.random.default_rng(seed).uniform(-size, size, mesh.p.shape)
    shift[:, mesh.boundary_nodes()] = 0
    return moved(mesh, lambda p: p + shift)


def ring(kind, inner, outer, around, across, turn=0.0):
    """An annulus, or a pipe of unit length, with ``around`` cells around it."""
    flat = block(kind, (across, around, across), (inner, 0, 0), (outer, around, 1))
    p = flat.p.copy()
    p[1] = p[1].round() % around
    p, number = np.unique(p, axis=1, return_inverse=True)
    angle = 2 * np.pi * p[1] / around + turn
    p[:2] = p[0] * np.array([np.cos(angle), np.sin(angle)])
    return kind(np.ascontiguousarray(p), number.ravel()[flat.t])
