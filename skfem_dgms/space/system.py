"""What a space needs of a fine system, and the refusals where a member needs more."""

from typing import Protocol

import scipy.sparse as sp

from ..arrays import Array, Sparse
from ..fine.nullspace import NullSpace
from ..fine.space import FineSpace
from ..linalg.iteration import BoundedIteration, EnergyOperator, Outcome
from ..solvers.system import FineSystem


class Operator(EnergyOperator, Protocol):
    """A matrix K on cells of k unknowns each."""

    @property
    def matrix(self) -> Sparse:
        """K, (N, N)."""

    def rows(self, cells: Array) -> sp.bsr_matrix:
        """Return the rows (m k, N) of K's symmetric part on m distinct ``cells``."""


class System(Protocol):
    """K u = b, of a `DiffusionProblem` or a `FormProblem`. `FineSystem` explains the members."""

    null: NullSpace
    skew: Sparse | None

    @property
    def fine(self) -> FineSpace: ...
    @property
    def operator(self) -> Operator: ...
    @property
    def anchored(self) -> EnergyOperator: ...
    @property
    def anchors(self) -> Array: ...
    @property
    def held(self) -> Array: ...

    def route(self, tol: float | None, loads: int = 1, *, fresh: bool = False) -> str: ...
    def is_set_up(self, method: str) -> bool: ...
    def iteration(self, method: str) -> BoundedIteration: ...
    def iterate(
        self, iteration: BoundedIteration, b: Array, tol: float, x0: Array | None = None
    ) -> Outcome: ...


#: What users can do instead of each member that needs the terms of a diffusion problem.
_WITHOUT_TERMS = {
    "flux": "Integrate your form's own flux over the facets",
    "save": "Store `space.prolongation` and `space.matrix` with `scipy.sparse.save_npz`",
    "updated": "Assemble the new matrix, and build a space for its `FormProblem`",
}
#: The same for each member that needs a symmetric matrix.
_WITHOUT_SYMMETRY = {
    "A space on patches": "Use `MultiscaleSpace.sampled`",
    "`aspreconditioner`": "Use `solve`",
    "The error estimate of `functionals`": "Give `estimate=False`",
}


def diffusion(system: System, member: str = "updated") -> FineSystem:
    """Return ``system`` if it is that of a diffusion problem, as a space's ``member`` needs."""
    if not isinstance(system, FineSystem):
        raise TypeError(
            f"`{member}` needs the terms of a DiffusionProblem, and a FormProblem has only a "
            f"matrix. {_WITHOUT_TERMS[member]}."
        )
    return system


def check_symmetric(system: System, what: str) -> None:
    """Refuse a ``system`` that is not symmetric."""
    if system.skew is not None:
        raise ValueError(
            f"{what} needs a symmetric matrix, and this one is not symmetric. "
            f"{_WITHOUT_SYMMETRY[what]}."
        )
