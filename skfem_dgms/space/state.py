"""A built space, with the solvers that are made from it on first use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..correctors.cell import Traces
from ..correctors.compression import LocalBasis, compress
from ..runtime.tasks import Runner
from ..runtime.threads import spread
from ..solvers.conservation import Balancer
from .basis import BlockBasis
from .build import build
from .design import Design
from .galerkin import Galerkin
from .iteration import TwoLevel


@dataclass(frozen=True, eq=False)
class State:
    """Everything that a multiscale space knows."""

    design: Design
    bases: list[LocalBasis]
    #: Each cell's traces, if they were small enough to keep.
    traces: dict[int, Traces]
    #: (cells,) The indicators of the changes that each patch has not been recomputed for.
    drift: Array
    #: The patches solved in making this space, and the threads that it works with.
    solved: int
    workers: int

    @classmethod
    def built(cls, design: Design, runner: Runner, reuse: bool) -> "State":
        """Compute the basis of ``design``."""
        bases, traces, solved = build(design, runner, reuse)
        count = design.partition.count
        ordered = [bases[cell] for cell in range(count)]
        return cls(design, ordered, traces, np.zeros(count), solved, runner.threads)

    @cached_property
    def galerkin(self) -> Galerkin:
        """The basis and its coarse problem."""
        return Galerkin.of(self.design, self.bases, not self.drift.any(), self.workers)

    @cached_property
    def two_level(self) -> TwoLevel:
        """The iteration.

        Corrected functions on small patches cannot carry a smooth error, so that basis is
        compressed to serve as the coarse level.
        """
        if self.design.compressed:
            return TwoLevel(self.galerkin)
        partition, basis = self.design.partition, self.galerkin.basis
        scales = self._energies**-0.5
        blocks = list(basis.blocks)

        def work(lo: int, hi: int) -> None:
            for cell in range(lo, hi):
                pieces = blocks[cell] * scales[basis.columns_of(cell)]
                shapes = partition.shapes[partition.span(cell)]
                blocks[cell] = compress(self.design.factor(cell), shapes, pieces, 1e-3)[0]

        spread(work, basis.entries, self.workers)
        compressed = BlockBasis.elementwise(partition, blocks, self.workers)
        return TwoLevel(Galerkin(self.design, compressed))

    @cached_property
    def balancer(self) -> Balancer:
        """What makes fluxes conservative."""
        return self.design.problem.system.balancer(
            self.design.partition.labels, self.design.compressed
        )

    def shares(self, cell: int) -> Array:
        """Return the largest share of a function's energy norm that each patch has on ``cell``."""
        if self.design.compressed:
            return self.bases[cell].shares
        basis = self.galerkin.basis
        norms = np.linalg.norm(self.design.factor(cell).whitened(basis.blocks[cell]), axis=0)
        norms /= np.sqrt(self._energies[basis.columns_of(cell)])
        return norms.reshape(-1, self.design.partition.r).max(axis=1)

    @cached_property
    def _energies(self) -> Array:
        return self.galerkin.matrix.diagonal()
