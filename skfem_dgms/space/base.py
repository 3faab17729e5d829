"""What every kind of space has: a basis with its Galerkin problem, and what is made from that."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, Vectors
from ..fine.coefficient import relative_change
from ..fine.space import FineSpace
from ..runtime.memory import readable
from ..runtime.tasks import Runner
from ..solvers.conservation import Balancer
from ..solvers.system import FineSystem
from .galerkin import Galerkin
from .solving import SpaceSolver
from .split import SplitSystem
from .system import System, diffusion

logger = logging.getLogger(__name__)

#: One load, columns of loads, or a list of these.
Loads: TypeAlias = Vectors | list[Vectors]


@dataclass(frozen=True, eq=False)
class Space(ABC):
    """A built space. Its solvers are made on first use, and kept."""

    #: The kind's name, as users and saved files know it.
    kind: ClassVar[str]
    #: Whether Galerkin solutions balance on every coarse cell.
    conservative: ClassVar[bool] = True

    #: The threads that it works with.
    workers: int

    @property
    @abstractmethod
    def split(self) -> SplitSystem:
        """The fine system and its coarse cells."""

    @cached_property
    @abstractmethod
    def galerkin(self) -> Galerkin:
        """The basis and its coarse problem."""

    @property
    @abstractmethod
    def layers(self) -> Array:
        """The layers (cells,) of each patch."""

    @abstractmethod
    def patch_cells(self, cell: int) -> Array:
        """Return the coarse cells of a cell's patch."""

    @abstractmethod
    def updated(
        self, system: FineSystem, loads: Sparse | None, tol: float, runner: Runner
    ) -> "Space":
        """Return the space for a ``system`` with another coefficient, and other ``loads``."""

    @abstractmethod
    def _described(self, size: str) -> dict[str, str]:
        """Return the rows of `summary` that belong to the kind, given the basis's ``size``."""

    @property
    def patches_solved(self) -> int:
        """The patch problems that were solved to make this space."""
        return 0

    @property
    def samples(self) -> int:
        """The random loads that were solved for."""
        return 0

    @property
    def sample_error(self) -> float | None:
        """The relative error that fresh samples show, if any were drawn."""
        return None

    @cached_property
    def elementwise(self) -> Galerkin:
        """The Galerkin problem in an element-wise basis that holds the polynomials."""
        return self.galerkin

    @cached_property
    def solver(self) -> SpaceSolver:
        """What solves to a tolerance and estimates errors."""
        return SpaceSolver(self.elementwise)

    def solve(self, b: Array, tol: float, x0: Array | None) -> Array:
        """Return the solutions for checked loads, within ``tol``."""
        return self.solver.solve(b, tol, x0)

    @cached_property
    def balancer(self) -> Balancer:
        """What makes fluxes conservative."""
        system = diffusion(self.split.system, "flux")
        return system.balancer(self.split.partition.labels, self.conservative)

    def summary(self) -> str:
        """Return the sizes and settings in a few lines of text."""
        partition = self.split.partition
        basis = self.galerkin.basis
        each = value_range(np.diff(basis.starts))
        rows = {
            "fine": f"{partition.fine.n:,} cells, {partition.fine.N:,} unknowns",
            "coarse": f"{partition.count:,} cells, {basis.size:,} unknowns, {each} per cell",
            **self._described(readable(basis.nbytes)),
        }
        lines = (f"  {name:8}{text}" for name, text in rows.items())
        return "\n".join([f"MultiscaleSpace ({self.kind})", *lines])


def value_range(values: Array) -> str:
    """Return the least and the largest of ``values`` as text."""
    low = f"{values.min():.3g}"
    high = f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"


def no_loads(fine: FineSpace) -> Sparse:
    """Return a matrix of loads without a column."""
    return sp.csc_matrix((fine.N, 0))


def load_columns(fine: FineSpace, loads: Loads | None) -> Sparse:
    """Return no load, one, columns of loads or a list of these as a CSC matrix (fine, l)."""
    if loads is None:
        return no_loads(fine)
    parts: list[Vectors] = [loads]
    if isinstance(loads, list | tuple) and all(sp.issparse(b) or np.ndim(b) for b in loads):
        parts = list(loads)
    columns = [sp.csc_matrix(fine.columns(part, "loads")) for part in parts]
    return sp.hstack([no_loads(fine), *columns], "csc")


def fine_changes(old: System, new: System) -> Array:
    """Return the coefficient's relative change (n,) on each fine cell."""
    before = diffusion(old).terms.coefficient
    after = diffusion(new).terms.coefficient
    return relative_change(before, after, old.fine.mesh.dim())


def warn_of_stale_loads(old: System, new: System, loaded: Array) -> None:
    """Warn if the coefficient has changed on a Dirichlet face of the ``loaded`` (n,) cells."""
    held = diffusion(new).terms.held.cells[0]
    if fine_changes(old, new)[held[loaded[held]]].any():
        logger.warning(
            "The coefficient changed on the Dirichlet boundary, and with it any load of "
            "Dirichlet data. If one is built in, give the new one to `updated` as `loads`."
        )
