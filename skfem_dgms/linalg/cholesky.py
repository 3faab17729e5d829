"""Sparse Cholesky factorization by nested dissection, for matrices made of dense blocks."""

from contextlib import nullcontext

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, offsets, ranges
from ..errors import NotPositiveDefiniteError
from ..runtime import memory
from ..runtime.threads import serial_blas, spread
from .bisection import bisect
from .fronts import backward, eliminate, extend_add, forward
from .intrinsics import as_matrix, empty
from .jit import kernel
from .rows import Rows, add_dense

#: Unknowns in a part that is not dissected further.
_LEAF = 64
#: Unknowns in a front from which threaded BLAS pays.
_LARGE = 1500
#: Schur blocks that exist at once at the top of the tree: a front's own and its two children's.
_LIVE_BLOCKS = 3


class Dissection:
    """The order of elimination and the factor's structure.

    The unknowns come in consecutive groups, bounded by ``starts`` (n + 1,), which lie at
    ``points`` (dim, n) and are coupled as the symmetric sparse ``graph`` (n, n) says.

    The graph is halved again and again. The groups along each cut form a separator, which is
    eliminated after both halves, so that the halves never fill in each other. Each separator, and
    each part that is not cut further, is a front. A front's unknowns are its own and those that
    it or its children reach further up; its parent is the front of the first of these.
    """

    def __init__(self, graph: Sparse, starts: Array, points: Array) -> None:
        sizes = np.diff(starts)
        edges = np.array(sp.triu(graph, 1).nonzero())
        codes, depth = bisect(points, edges, max(1, int(_LEAF / sizes.mean())))
        # A group joins the separator of the highest cut that severs one of its edges.
        height = np.zeros(len(sizes), np.int64)
        severed = np.frexp(codes[edges[0]] ^ codes[edges[1]])[1]
        for level in range(depth, 0, -1):
            a, b = edges[:, severed == level]
            uncovered = (height[a] == 0) & (height[b] == 0)
            height[np.where(codes[a] < codes[b], a, b)[uncovered]] = level
        # A separator sorts with the last leaf below it, after that leaf and lower separators.
        postorder = (codes | ((1 << height) - 1)) * (depth + 1) + height
        groups = np.lexsort((codes, postorder))
        bounds = offsets(np.unique(postorder, return_counts=True)[1])
        graph = sp.csr_matrix(graph)[groups][:, groups]
        sizes = sizes[groups]
        places = offsets(sizes)

        #: The unknowns in the order of elimination.
        self.order = ranges(starts[groups], sizes)
        #: Each front's number of pivots, and the fronts that feed it.
        self.pivots = np.diff(places[bounds])
        self.children: list[list[int]] = [[] for _ in self.pivots]
        above: dict[int, Array] = {}
        members = []
        for front, children in enumerate(self.children):
            lo, hi = bounds[front], bounds[front + 1]
            own = graph.indices[graph.indptr[lo] : graph.indptr[hi]]
            reached = np.unique(np.concatenate([own, *(above.pop(child) for child in children)]))
            reached = reached[reached >= hi]
            above[front] = reached
            if len(reached):
                self.children[np.searchsorted(bounds, reached[0], "right") - 1].append(front)
            members.append(np.concatenate([np.arange(lo, hi), reached]))
        flat = np.concatenate(members)
        #: The unknowns of all fronts, as places in `order`, and each front's bounds in them.
        self.unknowns = ranges(places[flat], sizes[flat])
        self.ends = offsets(sizes[flat])[offsets([len(m) for m in members])]
        #: Each front's bounds in the factor's entries.
        self.entries = offsets(self.pivots * np.diff(self.ends))

    @property
    def nbytes(self) -> float:
        """The factor's size, with room for the fronts that are alive while it is computed."""
        rest = np.diff(self.ends) - self.pivots
        return 8.0 * (self.entries[-1] + _LIVE_BLOCKS * float(rest.max()) ** 2)


class Cholesky:
    """The factor of the symmetric positive definite CSR ``matrix``, in the order of ``plan``."""

    def __init__(self, matrix: Sparse, plan: Dissection, workers: int) -> None:
        memory.require(
            plan.nbytes,
            f"The Cholesky factor of {matrix.shape[0]:,} unknowns",
            "Use `MultiscaleSpace.solve`, which needs no such factor.",
        )
        self.plan = plan
        self.workers = workers
        self.data = np.zeros(plan.entries[-1])
        self.threaded = workers > 1 and np.diff(plan.ends).max() > _LARGE
        rows = Rows.of(matrix)
        slot = np.full(matrix.shape[0], -1)
        waiting: dict[int, tuple[Array, Array]] = {}
        with nullcontext() if self.threaded else serial_blas():
            for front, pivots in enumerate(plan.pivots.tolist()):
                unknowns = plan.order[plan.unknowns[plan.ends[front] : plan.ends[front + 1]]]
                panel = self.data[plan.entries[front] : plan.entries[front + 1]].reshape(pivots, -1)
                schur = np.zeros((len(unknowns) - pivots,) * 2)
                slot[unknowns] = np.arange(len(unknowns))
                add_dense(rows, unknowns[:pivots], slot, panel)
                for child in plan.children[front]:
                    block, rest = waiting.pop(child)
                    extend_add(panel, schur, block, slot[rest].astype(np.int32))
                slot[unknowns] = -1
                if not eliminate(panel, schur, pivots):
                    raise NotPositiveDefiniteError
                waiting[front] = schur, unknowns[pivots:]

    def solve(self, b: Array) -> Array:
        """Solve for ``b`` of shape (N,) or (N, k)."""
        plan = self.plan
        x = np.ascontiguousarray(b[plan.order].reshape(len(b), -1).T, np.float64)

        def sweep(lo: int, hi: int) -> None:
            _sweep(self.data, plan.entries, plan.unknowns, plan.ends, plan.pivots, x[lo:hi])

        if self.threaded:
            sweep(0, len(x))
        else:
            spread(sweep, np.arange(len(x) + 1) * plan.entries[-1], min(self.workers, len(x)))
        out = np.empty(b.shape)
        out[plan.order] = x.T.reshape(b.shape)
        return out


@kernel
def _sweep(data: Array, entries: Array, every: Array, ends: Array, pivots: Array, x: Array) -> None:
    """Substitute for the rows of ``x``, up through the fronts and then down again."""
    count = len(pivots)
    for step in range(2 * count):
        rising = step < count
        front = step if rising else 2 * count - 1 - step
        unknowns = every[ends[front] : ends[front + 1]]
        panel = as_matrix(data[entries[front] :], pivots[front], len(unknowns))
        local = empty((len(x), len(unknowns)), np.float64)
        for k in range(len(x)):
            for i in range(len(unknowns)):
                local[k, i] = x[k, np.uint64(unknowns[i])]
        if rising:
            forward(panel, local)
        else:
            backward(panel, local)
        for k in range(len(x)):
            for i in range(len(unknowns) if rising else pivots[front]):
                x[k, np.uint64(unknowns[i])] = local[k, i]
