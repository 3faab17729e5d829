"""The exact flow from an endless straight bore in uniform rock, and its flux through facets.

In the coordinates A^(-1/2) x the rock is isotropic, and the flow is plane across the bore. There
the bore's section is an ellipse with half axes a and b. With z the complex position in that plane
and c^2 = a^2 - b^2, the map z + sqrt(z^2 - c^2) takes the ellipse to a circle of radius a + b, so
its logarithm is the pressure. The inflow is then even around the true, circular wall.
"""

import numpy as np
from scipy.linalg import null_space
from skfem import ElementQuad1, Mesh

from ..arrays import Array
from ..mesh.bore import Bore
from ..mesh.cells import jacobians, shape_functions

#: A piece of a facet is integrated once it is smaller than this share of its distance from the
#: bore, or of the bore's own size. Two Gauss points each way then give about four digits.
_RESOLVED = 0.3


class RadialFlow:
    """The pressure around ``bore`` in rock of ``tensor`` (dim, dim), for unit rate per length.

    Points are given as arms (dim, ...) from the bore's start.
    """

    def __init__(self, bore: Bore, tensor: Array) -> None:
        self.tensor = tensor
        whitening = np.linalg.inv(np.linalg.cholesky(tensor))
        axis = whitening @ bore.axis
        plane = null_space(axis[None]).T @ whitening
        turn, half_axes, _ = np.linalg.svd(plane @ bore.across * bore.radius)
        #: (2, dim) The coordinates in which the flow is plane, along the ellipse's axes.
        self.across = turn.T @ plane
        #: (dim,) The distance along the bore, constant on each plane of flow. It is zero in 2D.
        self.along = axis @ whitening / (axis @ axis) if axis.any() else axis
        #: (2,) The half axes a >= b of the bore's section.
        self.half_axes = half_axes
        self.conductance = conductances(tensor[None], bore.axis)[0]

    def position(self, arms: Array) -> Array:
        """Return the complex positions in the plane of flow."""
        return np.tensordot(self.across[0] + 1j * self.across[1], arms, 1)

    def pressure(self, arms: Array) -> Array:
        """Return the pressure less that in the bore."""
        z = self.position(arms)
        ratio = abs(z + _root(z, self.half_axes)) / self.half_axes.sum()
        return -np.log(np.maximum(ratio, 1.0)) / self.conductance

    def inflow(self, mesh: Mesh, finest: float) -> Array:
        """Return the load (n, k) of n.A grad u on the boundary of a mesh centred on the bore.

        The flux is singular where the bore pierces a facet, so facets are halved until each
        piece is small against its distance. A bore thinner than ``finest`` is taken as that wide
        here, which moves no flux farther than that.
        """
        half_axes = self.half_axes * max(1.0, finest / self.half_axes[0])
        facets = mesh.boundary_facets()
        cells = mesh.f2t[0, facets]
        # Every facet is taken as a quadrilateral, with vertices repeated as needed.
        repeated = {2: [0, 1, 1, 0], 3: [0, 1, 2, 2], 4: [0, 1, 2, 3]}[len(mesh.facets)]
        vertices = mesh.facets[:, facets][repeated]
        corners = mesh.p[:, vertices]
        owner, X, weights = _graded_rule(self.position(corners), half_axes[0])

        element = ElementQuad1()
        shapes = shape_functions(element, X)[0]
        z = self.position(np.einsum("ijp,jpq->ipq", corners[..., owner], shapes))
        root = _root(z, half_axes)
        derivative = 1 / np.where(abs(z + root) > half_axes.sum(), root, np.inf)
        gradient = -np.array([derivative.real, -derivative.imag]) / self.conductance
        flux = np.tensordot(self.tensor @ self.across.T, gradient, 1)

        outward = corners.mean(axis=1) - mesh.p[:, mesh.t[:, cells]].mean(axis=1)
        mean_areas = _areas(jacobians(element, corners, np.full((2, 1), 0.5)))[..., 0]
        sign = np.sign((outward * mean_areas).sum(axis=0))
        areas = sign[owner, None] * _areas(jacobians(element, corners[..., owner], X))
        parts = np.einsum("jpq,pq->jp", shapes, (flux * areas).sum(axis=0) * weights)
        nodes = (mesh.t[:, None, cells] == vertices).argmax(axis=0)
        load = np.zeros(mesh.t.shape[::-1])
        np.add.at(load, (cells[owner], nodes[:, owner]), parts)
        return load


def conductances(tensors: Array, axis: Array) -> Array:
    """Return 2 pi k (m,), with k the mean conductivity across ``axis`` in rock (m, dim, dim)."""
    along = np.linalg.solve(tensors, axis) @ axis if axis.any() else 1.0
    return 2 * np.pi * np.sqrt(np.linalg.det(tensors) * along)


def _root(z: Array, half_axes: Array) -> Array:
    """Return sqrt(z^2 - c^2) on the branch that is z far away."""
    focus = np.sqrt(half_axes[0] ** 2 - half_axes[1] ** 2)
    return np.sqrt(z - focus) * np.sqrt(z + focus)


def _areas(tangents: Array) -> Array:
    """Return the area vectors (dim, ...) of facets with ``tangents`` (dim, 2, ...)."""
    if len(tangents) == 2:
        return np.array([tangents[1, 0], -tangents[0, 0]])
    return np.cross(tangents[:, 0], tangents[:, 1], axis=0)


def _graded_rule(corners: Array, radius: float) -> tuple[Array, Array, Array]:
    """Return a rule on quadrilaterals (4, m) of the complex plane, graded towards a disc at zero.

    That is each piece's owner (p,), its reference points (2, p, 4) and their weights (p, 1).
    """
    element = ElementQuad1()
    owner = np.arange(corners.shape[1])
    middle = np.full((2, len(owner)), 0.5)
    width = np.ones(middle.shape)
    finished = []
    while len(owner):
        values, gradients = shape_functions(element, middle)
        distance = abs((values * corners[:, owner]).sum(axis=0))
        sizes = abs(np.einsum("jap,jp->ap", gradients, corners[:, owner])) * width
        coarse = sizes.max(axis=0) > _RESOLVED * np.maximum(distance, radius)
        finished.append((owner[~coarse], middle[:, ~coarse], width[:, ~coarse]))
        halved = np.eye(2)[:, sizes[:, coarse].argmax(axis=0)]
        width = width[:, coarse] * (1 - halved / 2)
        middle = np.hstack([middle[:, coarse] + side * halved * width / 2 for side in (-1, 1)])
        width = np.tile(width, 2)
        owner = np.tile(owner[coarse], 2)
    owner, middle, width = (np.concatenate(parts, -1) for parts in zip(*finished, strict=True))
    gauss = (element.doflocs.T - 0.5) / np.sqrt(3)
    return owner, middle[..., None] + width[..., None] * gauss[:, None], width.prod(0)[:, None] / 4
