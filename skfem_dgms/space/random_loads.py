"""The random loads whose solutions a sampled space is made from."""

import numpy as np

from ..arrays import Array
from ..coarse.partition import Partition
from ..fine.space import FineSpace
from ..linalg.lanes import WIDTH
from .basis import BlockBasis

#: Loads are drawn in batches of the width at which the fine solvers are fastest.
BATCH = WIDTH
#: The smooth loads in a batch, by dimension. In 3D there are more smooth functions to cover.
_SMOOTH_IN_BATCH = {1: 2, 2: 2, 3: 5}
#: A smooth source is a constant plus this many plane waves. Their phases change by about so many
#: radians across the domain along each axis.
_WAVES = 6
_RADIANS = 4.0


class RandomLoads:
    """White noise within the polynomials of every coarse cell, and some ``smooth`` sources.

    The noise spans the loads for which the ideal method is exact. Smooth sources are few in
    comparison, so a few samples of them are worth many of noise to a user who has such sources.
    They also hold what the coarse polynomials miss, which is the ideal method's own error.
    """

    def __init__(self, partition: Partition, smooth: bool, workers: int) -> None:
        self.fine = partition.fine
        duals = np.split(partition.duals, partition.starts[1:-1])
        self.from_moments = BlockBasis.elementwise(partition, duals, workers)
        self.roots = np.linalg.cholesky(partition.masses)
        self.smooth = _SMOOTH_IN_BATCH[partition.mesh.dim()] if smooth else 0

    def draw(self, rng: np.random.Generator, width: int) -> Array:
        """Return the first ``width`` loads of a batch, (fine, width)."""
        moments = self.roots @ rng.standard_normal((*self.roots.shape[:2], BATCH))
        loads = self.from_moments.prolong(moments.reshape(-1, BATCH)[:, :width])
        if count := min(self.smooth, width):
            sources = _smooth_sources(self.fine, rng, count)
            loads[:, :count] = self.fine.mass_times(sources).reshape(-1, count)
        return loads


def _smooth_sources(fine: FineSpace, rng: np.random.Generator, count: int) -> Array:
    """Return the unknowns (n, k, count) of random smooth functions."""
    extent = fine.topology.upper - fine.topology.lower
    x = (fine.mesh.p.T - fine.topology.lower) / extent
    fields = np.empty((len(x), fine.components, count))
    for component, column in np.ndindex(fields.shape[1:]):
        phases = x @ rng.normal(0, _RADIANS, (len(extent), _WAVES))
        phases += rng.uniform(0, 2 * np.pi, _WAVES)
        fields[:, component, column] = np.cos(phases) @ rng.standard_normal(_WAVES) + rng.normal()
    values = fields[fine.mesh.t.T]
    # Users give sources by cell as often as by a function, and tight rock feels the steps.
    values[..., 1::2] = values[..., 1::2].mean(axis=1, keepdims=True)
    return fine.from_vertices(values)
