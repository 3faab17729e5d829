"""Sparse Cholesky factorization by nested dissection, for matrices made of dense blocks."""

from contextlib import nullcontext
from itertools import pairwise, product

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
        keys, counts = np.unique(postorder, return_counts=True)
        bounds = offsets(counts)
        graph = sp.csr_matrix(graph)[groups][:, groups]
        sizes = sizes[groups]
        places = offsets(sizes)

        #: The unknowns in the order of elimination.
        self.order = ranges(starts[groups], sizes)
        #: Each front's number of pivots, and the fronts that feed it.
        self.pivots = np.diff(places[bounds])
        self.children: list[list[int]] = [[] for _ in self.pivots]
        #: The first front of the second half of the graph, and that of the top separator.
        self.second = int(np.searchsorted(keys, 2**depth // 2 * (depth + 1)))
        self.top = int(np.searchsorted(keys, (2**depth - 1) * (depth + 1) + depth))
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
        n = matrix.shape[0]
        below = int(plan.pivots[: plan.top].sum())
        self._separator = plan.order[below:]
        # The second half works on a copy of the top separator, which follows the last unknown.
        self._unknowns = plan.order[plan.unknowns]
        second = slice(plan.ends[plan.second], plan.ends[plan.top])
        places = plan.unknowns[second]
        self._unknowns[second][places >= below] = n + places[places >= below] - below

        threaded = workers > 1 and np.diff(plan.ends).max() > _LARGE
        rows = Rows.of(matrix)
        slot = np.full(n, -1)
        waiting: dict[int, tuple[Array, Array]] = {}
        with nullcontext() if threaded else serial_blas():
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
        """Solve for ``b`` of shape (N,) or (N, k).

        The two halves of the graph meet only in the top separator. Each has its own copy of
        that, so they can be substituted at the same time.
        """
        plan = self.plan
        n = len(b)
        x = np.zeros((n + len(self._separator), b.size // n))
        x[:n] = b.reshape(n, -1)
        halves = [(0, plan.second), (plan.second, plan.top)]
        top = [(plan.top, len(plan.pivots))]
        with serial_blas():
            self._substitute(x, halves, rising=True)
            x[self._separator] += x[n:]
            self._substitute(x, top, rising=True)
            self._substitute(x, top, rising=False)
            x[n:] = x[self._separator]
            self._substitute(x, halves, rising=False)
        return x[:n].reshape(b.shape)

    def _substitute(self, x: Array, runs: list[tuple[int, int]], rising: bool) -> None:
        """Sweep through independent ``runs`` of fronts. Spare workers share the columns."""
        plan = self.plan
        width = x.shape[1]
        shares = max(1, min(width, self.workers // len(runs)))
        columns = pairwise(width * share // shares for share in range(shares + 1))
        tasks = list(product(runs, columns))
        factor = self.data, plan.entries, self._unknowns, plan.ends, plan.pivots

        def work(lo: int, hi: int) -> None:
            for fronts, own in tasks[lo:hi]:
                _sweep(*factor, fronts, rising, x, own)

        entries = plan.entries[runs[-1][1]] - plan.entries[runs[0][0]]
        spread(work, np.arange(len(tasks) + 1) * (entries * width // len(tasks)), self.workers)


@kernel
def _sweep(
    data: Array,
    entries: Array,
    every: Array,
    ends: Array,
    pivots: Array,
    fronts: tuple[int, int],
    rising: bool,
    x: Array,
    columns: tuple[int, int],
) -> None:
    """Substitute for a range of the ``columns`` of ``x``, up or down a range of ``fronts``."""
    first = np.uint64(columns[0])
    width = columns[1] - columns[0]
    for step in range(fronts[1] - fronts[0]):
        front = fronts[0] + step if rising else fronts[1] - 1 - step
        unknowns = every[ends[front] : ends[front + 1]]
        panel = as_matrix(data[entries[front] :], pivots[front], len(unknowns))
        local = empty((width, len(unknowns)), np.float64)
        for i in range(len(unknowns)):
            for k in range(width):
                local[k, i] = x[np.uint64(unknowns[i]), first + np.uint64(k)]
        if rising:
            forward(panel, local)
        else:
            backward(panel, local)
        for i in range(len(unknowns) if rising else pivots[front]):
            for k in range(width):
                x[np.uint64(unknowns[i]), first + np.uint64(k)] = local[k, i]
