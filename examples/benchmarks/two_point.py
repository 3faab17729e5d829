"""Two-point finite volumes on a Cartesian field, the usual scheme of reservoir simulators."""

import numpy as np
import scipy.sparse as sp


class TwoPoint:
    """The flow along y through a field of equal cells, from a unit pressure at its upper end."""

    def __init__(self, field):
        self.extent = np.array(field.extent)
        sizes = self.extent / field.shape
        values = np.broadcast_to(field.values, (field.dim, *field.shape))
        diagonal = np.zeros(field.shape)
        bands = {}
        for axis in range(field.dim):
            # The conductance from a cell's centre to its faces, with this axis first.
            half = np.moveaxis(2 * values[axis] * sizes.prod() / sizes[axis] ** 2, axis, 0)
            onward = np.zeros(half.shape)
            onward[:-1] = 1 / (1 / half[:-1] + 1 / half[1:])
            diagonal += np.moveaxis(onward + np.roll(onward, 1, axis=0), 0, axis)
            stride = int(np.prod(field.shape[axis + 1 :]))
            bands[stride] = bands[-stride] = -np.moveaxis(onward, 0, axis).ravel()[:-stride]
            if axis == 1:
                ends = np.zeros((2, *field.shape))
                ends[0, :, 0] = half[0]
                ends[1, :, -1] = half[-1]
        bands[0] = (diagonal + ends.sum(axis=0)).ravel()
        self.matrix = sp.diags(list(bands.values()), list(bands), format="csr")
        self.outlet, self.load = ends.reshape(2, -1)

    def permeability(self, u):
        """Return the effective permeability, from the solution ``u``."""
        return self.outlet @ u * self.extent[1] ** 2 / self.extent.prod()
