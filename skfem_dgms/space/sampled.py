"""The element-wise space of the ideal method, found from fine solves.

With patches that cover the domain, the corrected functions span K^-1 f for all coarse polynomial
loads f. On one coarse cell these solutions are nearly confined to a few dozen dimensions, however
large the domain is, and about as many random solutions reveal them. The same samples serve all
cells. docs/sampling.md has the method.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Sparse, positive_integer, positive_number
from ..coarse.partition import Partition
from ..runtime.progress import progress_bar
from ..runtime.tasks import Runner
from ..solvers.system import FineSystem
from .base import Space, fine_changes, warn_of_stale_loads
from .basis import BlockBasis
from .galerkin import Galerkin
from .pieces import Pieces
from .samples import Sampler
from .split import SplitSystem

logger = logging.getLogger(__name__)

#: Each cell drops up to the cutoff. Within this factor of their sum, more samples gain little.
_NEAR_FLOOR = 1.5
#: Below this many cutoffs, a batch pays only if it divides the error by `_GOOD_GAIN`. They are
#: by dimension: in 3D a batch costs more and gains less, and smooth sources are then within 1%.
_ENOUGH = {1: 50, 2: 50, 3: 800}
_GOOD_GAIN = 2.0
#: Above, it pays if it divides the error by this much.
_LEAST_GAIN = 1.05


class Settings(NamedTuple):
    """What the user asked for. The same settings give the same space."""

    #: None adds samples while they pay.
    samples: int | None
    cutoff: float
    seed: int
    #: Whether some of the random loads are smooth sources.
    smooth: bool
    #: (fine, l) The loads that are built in.
    loads: Sparse

    @classmethod
    def of(
        cls, samples: int | None, cutoff: float, seed: int, smooth: bool | None, loads: Sparse
    ) -> "Settings":
        """Check the user's settings."""
        if isinstance(seed, bool) or not isinstance(seed, Integral):
            raise TypeError(f"`seed` must be a whole number, not {seed!r}.")
        if seed < 0:
            raise ValueError(f"`seed` must be zero or more, not {seed}.")
        return cls(
            samples=None if samples is None else positive_integer(samples, "samples"),
            cutoff=positive_number(cutoff, "cutoff", or_zero=True),
            seed=int(seed),
            smooth=samples is None if smooth is None else bool(smooth),
            loads=loads,
        )


@dataclass(frozen=True, eq=False)
class SampledSpace(Space):
    """A basis from random fine solutions."""

    kind = "sampled"

    cut: SplitSystem
    settings: Settings
    basis: BlockBasis
    #: The random samples drawn so far, by updates too.
    drawn: int
    #: The relative error that fresh samples show, now and when the basis was last built anew.
    error: float
    first_error: float

    @classmethod
    def built(cls, split: SplitSystem, settings: Settings, runner: Runner) -> "SampledSpace":
        """Draw the samples, and compress them."""
        cutoff = settings.cutoff
        total = settings.samples and settings.samples + settings.loads.shape[1]
        with progress_bar(total, "samples", runner.progress) as bar:
            sampler = Sampler(split, cutoff, runner, bar.update)
            pieces = Pieces(split, cutoff, runner.threads, sampler.built_in(settings.loads))
            errors = [np.inf]
            for samples in sampler.random((settings.seed, 0), settings.samples, settings.smooth):
                pieces.add(samples)
                del samples
                if settings.samples is None:
                    errors.append(pieces.error(cutoff))
                    logger.info("%d samples leave an error of %.1e.", pieces.count, errors[-1])
                    if not _more_would_pay(errors, cutoff, split.partition):
                        break
            error = errors[-1] if settings.samples is None else pieces.error(cutoff)
            basis = pieces.basis(cutoff)
        return cls(runner.threads, split, settings, basis, pieces.count, error, error)

    @property
    def split(self) -> SplitSystem:
        return self.cut

    @cached_property
    def galerkin(self) -> Galerkin:
        return Galerkin(self.split, self.basis)

    @property
    def layers(self) -> Array:
        return np.full(self.split.partition.count, np.inf)

    @property
    def samples(self) -> int:
        return self.drawn

    @property
    def sample_error(self) -> float:
        return self.error

    def patch_cells(self, cell: int) -> Array:
        return np.arange(self.split.partition.count)

    def updated(
        self, system: FineSystem, loads: Sparse | None, tol: float, runner: Runner
    ) -> "SampledSpace":
        old = self.split.system
        settings = self.settings
        split = SplitSystem(system, self.split.partition)
        if loads is None:
            if not fine_changes(old, system).any():
                return replace(self, cut=split)
            warn_of_stale_loads(old, system, self.split.level.has_data(settings.loads))
        else:
            settings = settings._replace(loads=loads)
        if not tol:
            return self.built(split, settings, runner)
        return self._mended(split, settings, tol, runner)

    def _mended(
        self, split: SplitSystem, settings: Settings, tol: float, runner: Runner
    ) -> "SampledSpace":
        """Keep the functions, and add more where fresh samples of the new system need them.

        The error may exceed that of the last full build by ``tol``. A cell gains functions only
        if it has more than an even share of that, so those far from a change gain few.
        """
        allowed = self.first_error + tol
        cutoff = max(settings.cutoff, allowed / np.sqrt(split.partition.count))
        with progress_bar(None, "samples", runner.progress) as bar:
            sampler = Sampler(split, settings.cutoff, runner, bar.update)
            built_in = sampler.built_in(settings.loads)
            pieces = Pieces(split, settings.cutoff, runner.threads, built_in, self.basis)
            error = np.inf
            for samples in sampler.random((settings.seed, self.drawn), None, settings.smooth):
                pieces.add(samples)
                if (unchanged := pieces.error_without_samples()) <= allowed:
                    error = unchanged
                    cutoff = np.inf
                    break
                previous = error
                error = pieces.error(cutoff)
                if error <= allowed:
                    break
                if _LEAST_GAIN * error > previous:
                    return self.built(split, settings, runner)
            basis = pieces.basis(cutoff)
        drawn = self.drawn + pieces.count
        return replace(self, cut=split, settings=settings, basis=basis, drawn=drawn, error=error)

    def _described(self, size: str) -> dict[str, str]:
        settings = self.settings
        loads = settings.loads.shape[1]
        return {
            "samples": f"{self.drawn}, seed {settings.seed}; fresh ones show an error of "
            f"{self.error:.1e}",
            "basis": f"{size}, cutoff {settings.cutoff:.3g}, loads built in: {loads}",
        }


def _more_would_pay(errors: list[float], cutoff: float, partition: Partition) -> bool:
    """Return whether to draw another batch, given the ``errors`` before and after each so far."""
    error = errors[-1]
    if error <= _NEAR_FLOOR * cutoff * np.sqrt(partition.count):
        return False
    # A vector problem needs a batch for each component to gain what a scalar one does with one.
    previous = errors[-1 - partition.fine.components :][0]
    enough = error <= _ENOUGH[partition.mesh.dim()] * cutoff
    return previous > (_GOOD_GAIN if enough else _LEAST_GAIN) * error
