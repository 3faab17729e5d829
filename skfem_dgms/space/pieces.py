"""The samples' pieces on every coarse cell, and how well they predict a fresh sample."""

import numpy as np

from ..arrays import Array
from ..runtime import memory
from .basis import BlockBasis
from .elementwise import Frame, extended, narrowed, orthonormal, polynomials
from .split import CellRows, SplitSystem

#: From this many fine unknowns on, single precision is used on the cells where it is harmless.
SINGLE_FROM = 2**18
#: A Gram matrix shows nothing below this share of its trace.
_GRAM_NOISE = 1e-13


class Pieces:
    """Collects samples cell by cell, as what a fixed set of functions misses of them.

    The fixed functions are the polynomials, or those of the basis ``onto``, and the pieces of
    the ``built_in`` (fine, l) solutions.
    """

    def __init__(
        self,
        split: SplitSystem,
        cutoff: float,
        workers: int,
        built_in: Array,
        onto: BlockBasis | None = None,
    ) -> None:
        self.split = split
        self.cutoff = cutoff
        self.workers = workers
        partition = split.partition
        #: How far rounding to single precision may move a cell's functions.
        self.allowed = cutoff if partition.fine.N >= SINGLE_FROM else 0.0
        if onto is not None:
            memory.require(16.0 * onto.entries[-1], "Refitting the basis", "Update with `tol=0`.")

        def fixed(cell: int, rows: CellRows) -> Frame:
            first = polynomials(partition, cell) if onto is None else onto.block(cell)
            frame = orthonormal(rows, first)
            if not built_in.shape[1]:
                return frame
            functions = extended(rows, frame, built_in[partition.unknowns(cell)], cutoff)
            return Frame(functions, rows.times(functions))

        split.keep_rows()
        self.frames = dict(enumerate(split.on_cells(fixed, workers)))
        #: Each cell's pieces, batch by batch, and (cells, m, m) their products in K_TT.
        self.batches: dict[int, list[Array]] = {cell: [] for cell in self.frames}
        self.grams = np.zeros((partition.count, 0, 0))

    @property
    def count(self) -> int:
        """The number of samples so far."""
        return self.grams.shape[1]

    def add(self, samples: Array) -> None:
        """Take in ``samples`` (fine, m)."""
        memory.require(
            (4.0 if self.allowed else 8.0) * samples.size,
            f"Keeping more than {self.count} samples",
            "Give fewer `samples`, or use smaller coarse cells, which need fewer.",
        )
        old = self.count
        more = (0, samples.shape[1])
        self.grams = grams = np.pad(self.grams, [(0, 0), more, more])

        def on_cell(cell: int, rows: CellRows) -> None:
            own = samples.take(self.split.partition.unknowns(cell), axis=0)
            pieces = narrowed(rows, self.frames[cell].deflated(own), self.allowed)
            images = rows.times(pieces)
            self.batches[cell].append(pieces)
            products = np.vstack([batch.T @ images for batch in self.batches[cell]])
            grams[cell, :, old:] = products
            grams[cell, old:, :old] = products[:old].T

        self.split.on_cells(on_cell, self.workers)

    def error_without_samples(self) -> float:
        """Return the root mean square of what the fixed functions miss of a sample."""
        return float(np.sqrt(max(np.einsum("cii", self.grams).sum(), 0.0) / self.count))

    def error(self, cutoff: float) -> float:
        """Return the root mean square of what the other samples miss of each one.

        A sample is fresh to the space of the others, so this is an honest test, and it spends no
        solve. With A = (G + c^2)^-1 for a cell's Gram matrix G, the fit of piece j that ignores
        singular values below c leaves the combination A e_j / A_jj of the pieces.
        """
        noise = _GRAM_NOISE * np.einsum("cii->c", self.grams)
        largest = noise.max()
        if not largest > 0:
            return 0.0
        ridge = np.maximum(cutoff**2, np.maximum(noise, _GRAM_NOISE * largest))
        inverse = np.linalg.inv(self.grams + ridge[:, None, None] * np.eye(self.count))
        left = inverse / np.einsum("cii->ci", inverse)[:, None]
        squares = np.einsum("cij,cij->", left, self.grams @ left)
        return float(np.sqrt(max(squares, 0.0) / self.count))

    def basis(self, cutoff: float) -> BlockBasis:
        """Return the compressed basis. Each cell's pieces are freed as it is done."""

        def on_cell(cell: int, rows: CellRows) -> Array:
            pieces = np.hstack(self.batches.pop(cell), dtype=float)
            functions = extended(rows, self.frames.pop(cell), pieces, cutoff, self.grams[cell])
            return narrowed(rows, functions, self.allowed)

        blocks = self.split.on_cells(on_cell, self.workers)
        return BlockBasis.elementwise(self.split.partition, blocks, self.workers)
