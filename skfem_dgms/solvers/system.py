"""The fine system K u = b: all that spaces and applications may touch of a problem."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, LinearMap, Sparse, by_column
from ..errors import ConvergenceError, TooLargeError
from ..fine.assembly import assemble
from ..fine.blocks import BlockOperator
from ..fine.boxes import BoxOperator
from ..fine.coefficient import as_tensor
from ..fine.data import BoundaryData, Data, load_vector, source_vectors
from ..fine.fluxes import Slots, consumed, sip_flux
from ..fine.nullspace import NullSpace, anchored
from ..fine.operator import SipOperator
from ..fine.space import FineSpace
from ..fine.terms import Terms
from ..linalg.iteration import BoundedIteration, EnergyOperator, Outcome
from ..runtime import memory
from . import direct
from .conservation import Balancer
from .levels import Levels
from .multigrid import SipMultigrid
from .routes import Forecast

logger = logging.getLogger(__name__)

METHODS = ("auto", "direct", "multigrid")
#: What ``tol=None`` asks of each route. The last step of a direct solve squares its error.
_FULL_ACCURACY = {"direct": 1e-7, "multigrid": 1e-10}
#: Without a tolerance, errors above these give a warning and an exception.
_DOUBTFUL = 1e-6
_USELESS = 1e-2
#: Columns that are substituted through the direct factor at once. More only take more memory.
_DIRECT_BATCH = 16
#: The share of the free memory that the factor may take where multigrid would do.
_FACTOR_SHARE = 0.6


class FineSystem:
    """A fine space with an operator on it, and the solvers that are made from them on first use.

    ``previous`` is an operator on the same space whose integrals may be reused.
    """

    #: (K - K') / 2, or None for a symmetric K.
    skew: Sparse | None = None

    def __init__(self, fine: FineSpace, terms: Terms, previous: SipOperator | None = None) -> None:
        self.fine = fine
        self.terms = terms
        self.operator = _operator(fine, terms, previous)
        grounded = terms.reaction > 0
        for faces, conductance in zip(
            (terms.held, terms.robin), self.operator.conductances[2:], strict=True
        ):
            grounded[faces.cells[0, conductance > 0]] = True
        self.null = NullSpace(fine, grounded)
        self._iterations: dict[str, BoundedIteration] = {}
        self._solved = 0

    def __getstate__(self) -> dict[str, object]:
        """Leave the solvers out of a pickle. They are large, and made again on first use."""
        return vars(self) | {"_iterations": {}, "_solved": 0}

    def checked(self) -> "FineSystem":
        """Return this system, or refuse it if its penalty is too small."""
        direct.check_penalty(self.operator, self.anchors)
        return self

    def with_coefficient(self, values: Array) -> "FineSystem":
        """Return the system for other checked ``values`` of A."""
        return FineSystem(
            self.fine, replace(self.terms, coefficient=values), self.operator
        ).checked()

    def shifted(self, weights: Array) -> "FineSystem":
        """Return the system of K plus the mass matrix times ``weights`` (n,), as in a time step."""
        terms = replace(self.terms, reaction=self.terms.reaction + weights)
        return FineSystem(self.fine, terms, self.operator)

    @cached_property
    def anchors(self) -> Array:
        """One unknown (c,) in each floating piece, which the solvers hold by a spring."""
        return self.null.anchors(self.operator.diagonal) if self.null.count else np.zeros(0, int)

    @cached_property
    def anchored(self) -> EnergyOperator:
        """The operator with these springs, which is positive definite."""
        return _Anchored(self.operator, self.anchors) if self.null.count else self.operator

    @property
    def held(self) -> Array:
        """One on the pieces that do not float, and zero elsewhere, (N,)."""
        return np.repeat(self.null.piece < 0, self.fine.k).astype(float)

    @cached_property
    def levels(self) -> Levels:
        """The constants on the pieces of the domain."""
        return Levels(self.operator)

    @cached_property
    def slots(self) -> Slots:
        """The layout of a vector of fluxes."""
        return Slots(self.fine, self.terms)

    @cached_property
    def forecast(self) -> Forecast:
        """The costs of the routes."""
        return Forecast(self.fine)

    def route(self, tol: float | None, loads: int = 1, *, fresh: bool = False) -> str:
        """Return the quicker of "direct" and "multigrid" that fits, for so many ``loads``.

        As many loads again as were solved so far are expected to follow, so a long series of
        single solves moves to the factor once that would have paid. A ``fresh`` choice ignores
        what was set up and solved before, and so can be repeated.
        """
        ready = set() if fresh else set(self._iterations)
        expected = loads if fresh else loads + self._solved
        if "direct" not in ready and self.forecast.nbytes > _FACTOR_SHARE * memory.available():
            return "multigrid"

        def seconds(method: str) -> float:
            cost = self.forecast.cost(method, tol or _FULL_ACCURACY[method], loads)
            return cost.set_up * (method not in ready) + cost.load * expected

        return min(METHODS[1:], key=seconds)

    def iteration(self, method: str) -> BoundedIteration:
        """Return the iteration of a route, which is set up on first use and kept."""
        if method not in self._iterations:
            self._iterations[method] = self._direct() if method == "direct" else self._multigrid()
        return self._iterations[method]

    def _direct(self) -> BoundedIteration:
        # Ordering a large mesh takes long, so a factor that is far too large is refused first.
        what = f"The Cholesky factor of {self.fine.N:,} unknowns"
        memory.require(
            self.forecast.nbytes / 2, f"{what}, at the least,", 'Use method="multigrid".'
        )
        factor = direct.factor(
            anchored(self.operator.matrix, self.anchors), direct.dissection(self.fine)
        )
        return BoundedIteration(self.anchored, factor.solve, batch=_DIRECT_BATCH)

    def _multigrid(self) -> BoundedIteration:
        cycle = SipMultigrid(self.operator, self.anchors, self.null.constants)
        return BoundedIteration(
            self.anchored, cycle, shares_first=True, remedy='Try method="direct".'
        )

    def is_set_up(self, method: str) -> bool:
        """Return whether a route's factor or hierarchy exists already."""
        return method in self._iterations

    def preconditioner(self, method: str) -> LinearMap:
        """Return a route's approximation of the inverse of `anchored`, for (N,) or (N, w)."""
        return self.iteration(method).precondition

    def solve(
        self, b: Array, tol: float | None = None, *, method: str = "auto", x0: Array | None = None
    ) -> Array:
        """Return the solutions for checked loads, (N,) or (N, k), as `DiffusionProblem.solve`."""
        if method not in METHODS:
            raise ValueError(f"`method` must be one of {METHODS}, not {method!r}.")
        self.null.check(b)
        if method == "auto":
            method = self.route(tol, b.size // len(b))
            try:
                self.iteration(method)
            except TooLargeError:  # the forecast was too low
                method = "multigrid"
        self._solved += b.size // len(b)
        outcome = self.iterate(self.iteration(method), b, tol or _FULL_ACCURACY[method], x0)
        logger.debug("The %s route took %d steps.", method, outcome.steps)
        if tol is not None:
            return outcome.within(tol)
        error = np.max(outcome.errors)
        message = (
            f"The solution may be off by {error:.1e} of its size: rounding allows no better for "
            "this mesh, contrast and pressure level. Measure pressures from a level close to "
            "theirs, or lower the contrast."
        )
        if not error <= _USELESS:
            raise ConvergenceError(message)
        if error > _DOUBTFUL:
            logger.warning(message)
        return outcome.u

    def iterate(
        self, iteration: BoundedIteration, b: Array, tol: float, x0: Array | None = None
    ) -> Outcome:
        """Run any ``iteration`` on `anchored` for loads that `NullSpace.check` has passed.

        It starts from the right pressure level, and a constant solution needs no step at all.
        """
        loads = self.null.projected(b).reshape(len(b), -1)
        levels, constant = self.levels.constant_solutions(loads)
        if x0 is None:
            start = self.levels.spread(levels)
        else:
            start = np.broadcast_to(x0.reshape(len(b), -1), loads.shape)
            start = start + self.levels.spread(self.levels.of(loads, start))
            start -= self.null.constants.T @ start[self.anchors]
        u, errors, steps = iteration.solve(
            loads * ~constant if constant.any() else loads, tol, start
        )
        if self.terms.reaction.any():  # sources and reaction then balance exactly on each piece
            u += self.levels.spread(self.levels.of(loads, u))
        if constant.any():
            u[:, constant] = self.levels.spread(levels[:, constant])
        return Outcome(self.null.centred(u).reshape(b.shape), errors.reshape(b.shape[1:]), steps)

    def flux(self, u: Array, data: BoundaryData) -> Array:
        """Return the SIP flux of ``u``, (slots,) or (slots, k)."""
        return by_column(lambda v: sip_flux(self.operator, self.slots, v, data), u)

    def balancer(self, labels: Array | None = None, expected: bool = False) -> Balancer:
        """Return what corrects fluxes, by way of the coarse cells ``labels`` (n,) if given.

        It warns of an imbalance on the coarse cells where none is ``expected``.
        """
        labels = np.arange(self.fine.n) if labels is None else labels
        return Balancer(self.operator, self.slots, labels, expected)

    def balanced_flux(
        self, balancer: Balancer, u: Array, source: Data, data: BoundaryData
    ) -> Array:
        """Return `flux`, corrected so that it balances the source and reaction on every cell."""
        rates = source_vectors(self.fine, source)
        if self.null.count:  # the solvers remove a tiny imbalance, so the same is done here
            load = load_vector(self.operator, source, data)
            rates -= (load - self.null.balanced(load)).reshape(rates.shape)

        def balanced(v: Array) -> Array:
            net = rates.sum(axis=1) - consumed(self.fine, self.terms, v)
            return balancer(self.flux(v, data), net, abs(v).max())

        return by_column(balanced, u)


class _Anchored:
    """An operator with a spring at each anchor, as `nullspace.anchored` adds it to a matrix."""

    def __init__(self, operator: SipOperator, anchors: Array) -> None:
        self.operator = operator
        self.anchors = anchors
        self.springs = operator.diagonal[anchors]
        self.diagonal = operator.diagonal.copy()
        self.diagonal[anchors] += self.springs
        self.energy_norm = operator.energy_norm
        self.gradient_norm = operator.gradient_norm

    def apply(self, u: Array) -> Array:
        image = self.operator.apply(u)
        image[self.anchors] += (self.springs * u[self.anchors].T).T
        return image


def _operator(fine: FineSpace, terms: Terms, previous: SipOperator | None) -> SipOperator:
    """Return the quickest operator that suits the mesh and the terms."""
    simple = terms.coefficient.ndim < 3 and not len(fine.topology.overlaps)
    # On boxes the weighted form is stable with the default penalty, which then needs no raising.
    if fine.boxes is not None and simple and (terms.weighted or terms.penalty is not None):
        return BoxOperator(fine, terms, fine.boxes)
    if not isinstance(previous, BlockOperator):
        return BlockOperator(fine, terms, assemble(fine, terms))
    old, new = (as_tensor(t.coefficient, fine.mesh.dim()) for t in (previous.terms, terms))
    changed = (old != new).any(axis=(0, 1))
    if not changed.any():
        return BlockOperator(fine, terms, previous.assembly)
    return BlockOperator(fine, terms, assemble(fine, terms, previous.assembly, changed))
