"""Spaces as headers and arrays, and back. docs/spaces.md gives the format."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from skfem import Mesh, MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1
from skfem.generic_utils import OrientedBoundary

from ..arrays import Array, Sparse, offsets
from ..coarse.partition import Partition
from ..coarse.separators import Separators
from ..correctors.finishing import LocalBasis
from ..fine.stored import Settings as Header
from ..fine.stored import from_arrays, to_arrays
from ..io.atomic import PathLike
from ..solvers.system import FineSystem
from . import archive
from .base import Space
from .basis import BlockBasis
from .patch_spaces import CompressedSpace, CorrectedSpace, PatchSpace
from .recipe import CompressedRecipe, CorrectedRecipe
from .sampled import SampledSpace, Settings
from .split import SplitSystem
from .system import diffusion

Arrays: TypeAlias = dict[str, Array]

_MESHES = {
    "line": MeshLine1,
    "triangle": MeshTri1,
    "quadrilateral": MeshQuad1,
    "tetrahedron": MeshTet1,
    "hexahedron": MeshHex1,
}


def save_space(path: PathLike, space: Space) -> None:
    """Write a space with its problem, atomically."""
    system = diffusion(space.split.system, "save")
    partition = space.split.partition
    blocks = space.galerkin.basis.blocks
    header, arrays = to_arrays(system.fine, system.terms)
    header["kind"] = space.kind
    _put_mesh(partition.mesh, header, arrays)
    arrays["labels"] = partition.labels
    arrays["shapes"] = partition.shapes[partition.rank]
    arrays["numbering"] = partition.numbering
    arrays["order"] = partition.order
    arrays["widths"] = np.array([block.shape[1] for block in blocks])
    arrays["single"] = np.array([block.dtype == np.float32 for block in blocks])
    if isinstance(space, SampledSpace):
        _put_sampled(space, header, arrays)
    elif isinstance(space, PatchSpace):
        _put_patches(space, header, arrays)
    archive.write(path, header, arrays, blocks)


def load_space(
    path: PathLike, make_system: Callable[[Mesh, Header], FineSystem], workers: int
) -> Space:
    """Read a space, refusing a file that is cut, damaged or of a newer format.

    ``make_system`` takes the mesh and the keyword arguments of `DiffusionProblem`.
    """
    with archive.reading(path) as (header, arrays):
        if header["version"] == 1:
            _upgrade(header, arrays)
        system = make_system(_mesh(header, arrays), from_arrays(header, arrays))
        split = SplitSystem(system, _partition(system, arrays))
        blocks = _blocks(split.partition, arrays)
        return _READERS[header["kind"]](split, blocks, header, arrays, workers)


def _upgrade(header: Header, arrays: Arrays) -> None:
    """Add what version 2 holds beyond version 1, in which NaN cutoffs mark a corrected space."""
    header["kind"] = "corrected" if np.isnan(arrays["cutoffs"]).any() else "compressed"
    header["holds_level"] = False
    arrays["single"] = np.zeros(len(arrays["widths"]), bool)
    arrays["single_blocks"] = np.zeros(0, np.float32)


def _put_mesh(mesh: Mesh, header: Header, arrays: Arrays) -> None:
    boundaries = mesh.boundaries or {}
    subdomains = mesh.subdomains or {}
    header["cell"] = next(name for name, kind in _MESHES.items() if kind.elem is mesh.elem)
    header["sorted"] = bool(mesh.sort_t)
    header["boundaries"] = list(map(str, boundaries))
    header["subdomains"] = list(map(str, subdomains))
    arrays["points"] = mesh.p
    arrays["cells"] = mesh.t
    for number, facets in enumerate(boundaries.values()):
        arrays[f"boundary_{number}"] = np.asarray(facets)
        if isinstance(facets, OrientedBoundary) and facets.ori is not None:
            arrays[f"orientation_{number}"] = np.asarray(facets.ori)
    for number, cells in enumerate(subdomains.values()):
        arrays[f"subdomain_{number}"] = np.asarray(cells)


def _mesh(header: Header, arrays: Arrays) -> Mesh:
    boundaries = {}
    for number, name in enumerate(header["boundaries"]):
        facets = arrays[f"boundary_{number}"]
        sides = arrays.get(f"orientation_{number}")
        boundaries[name] = facets if sides is None else OrientedBoundary(facets, sides)
    subdomains = {name: arrays[f"subdomain_{i}"] for i, name in enumerate(header["subdomains"])}
    return _MESHES[header["cell"]](
        arrays["points"],
        arrays["cells"],
        boundaries or None,
        subdomains or None,
        sort_t=header["sorted"],
    )


def _partition(system: FineSystem, arrays: Arrays) -> Partition:
    fine = system.fine
    labels = arrays["labels"]
    if not np.array_equal(np.unique(labels), np.arange(len(arrays["numbering"]))):
        raise ValueError("its labels do not match its coarse cells")
    shapes = arrays.pop("shapes").reshape(fine.n, fine.k, -1)
    return Partition(fine, labels, shapes, arrays["numbering"])


def _blocks(partition: Partition, arrays: Arrays) -> list[Array]:
    """Return each cell's block. They are views of the file's arrays, reordered in place."""
    order = arrays["order"]
    owner = np.repeat(partition.labels, partition.fine.k)
    complete = np.array_equal(np.sort(order), np.arange(partition.fine.N))
    if not complete or (owner[order] != owner[partition.order]).any():
        raise ValueError("its unknowns do not match its coarse cells")
    sizes = np.diff(partition.starts)
    entries = sizes * arrays["widths"]
    single = arrays["single"].astype(bool)
    doubles = _split(arrays["blocks"].astype(np.float64, copy=False), entries * ~single)
    singles = _split(arrays["single_blocks"].astype(np.float32, copy=False), entries * single)
    # The order within a cell is this release's own choice, so the file's is translated to it.
    saved = np.argsort(order)[partition.order]
    blocks = []
    for cell in range(partition.count):
        block = (singles if single[cell] else doubles)[cell].reshape(sizes[cell], -1)
        if not np.isfinite(block).all() or block.shape[1] < partition.r:
            raise ValueError("its basis is not finite, or lacks the polynomials")
        block[:] = block[saved[partition.span(cell)] - partition.starts[cell]]
        blocks.append(block)
    return blocks


def _split(array: Array, lengths: Array) -> list[Array]:
    if array.shape != (lengths.sum(),) or lengths.min() < 0:
        raise ValueError("its basis has the wrong size")
    return np.split(array, offsets(lengths)[1:-1])


def _put_loads(loads: Sparse, header: Header, arrays: Arrays) -> None:
    entries = loads.tocoo()
    header["loads"] = loads.shape[1]
    arrays["load_places"] = np.array([entries.row, entries.col])
    arrays["load_values"] = entries.data


def _loads(partition: Partition, header: Header, arrays: Arrays) -> Sparse:
    entries = arrays["load_values"], tuple(arrays["load_places"])
    return sp.csr_matrix(entries, (partition.fine.N, header["loads"]))


def _put_patches(space: PatchSpace, header: Header, arrays: Arrays) -> None:
    recipe = space.recipe
    _put_loads(recipe.loads[recipe.partition.rank], header, arrays)
    arrays["layers"] = recipe.layers
    arrays["patch_bounds"] = recipe.members.indptr
    arrays["patch_cells"] = recipe.members.indices
    arrays["drift"] = space.drift
    if isinstance(space, CorrectedSpace):
        header["holds_level"] = space.holds_level
    elif isinstance(space, CompressedSpace):
        arrays["cutoffs"] = space.recipe.cutoffs
        arrays["strengths"] = np.concatenate([basis.strengths for basis in space.bases])
        arrays["shares"] = np.concatenate([basis.shares for basis in space.bases])


def _patches(
    split: SplitSystem, header: Header, arrays: Arrays
) -> tuple[SplitSystem, Separators, Array, Sparse, Sparse]:
    """Return the fields that all recipes have."""
    partition = split.partition
    count = partition.count
    cells = arrays["patch_cells"]
    entries = np.ones(len(cells), bool), cells, arrays["patch_bounds"]
    members = sp.csr_matrix(entries, (count, count))
    members.check_format()
    loads = _loads(partition, header, arrays)[partition.order]
    return split, Separators(partition), arrays["layers"].reshape(count), members, loads


def _corrected(
    split: SplitSystem, blocks: list[Array], header: Header, arrays: Arrays, workers: int
) -> Space:
    recipe = CorrectedRecipe(*_patches(split, header, arrays))
    if (arrays["widths"] != recipe.piece_counts).any():
        raise ValueError("its basis does not match its patches")
    bases = [LocalBasis(block, np.zeros(0), np.zeros(0)) for block in blocks]
    drift = arrays["drift"].reshape(len(blocks))
    return CorrectedSpace(workers, recipe, bases, {}, drift, 0, bool(header["holds_level"]))


def _compressed(
    split: SplitSystem, blocks: list[Array], header: Header, arrays: Arrays, workers: int
) -> Space:
    cutoffs = arrays["cutoffs"].reshape(len(blocks))
    recipe = CompressedRecipe(*_patches(split, header, arrays), cutoffs)
    strengths = _split(arrays["strengths"], arrays["widths"] - split.partition.r)
    shares = _split(arrays["shares"], np.diff(recipe.covers.indptr))
    bases = [LocalBasis(*parts) for parts in zip(blocks, strengths, shares, strict=True)]
    return CompressedSpace(workers, recipe, bases, {}, arrays["drift"].reshape(len(blocks)), 0)


def _put_sampled(space: SampledSpace, header: Header, arrays: Arrays) -> None:
    settings = space.settings
    _put_loads(settings.loads, header, arrays)
    header["samples"] = settings.samples
    header["cutoff"] = settings.cutoff
    header["seed"] = settings.seed
    header["smooth"] = settings.smooth
    header["drawn"] = space.drawn
    header["error"] = space.error
    header["first_error"] = space.first_error


def _sampled(
    split: SplitSystem, blocks: list[Array], header: Header, arrays: Arrays, workers: int
) -> Space:
    settings = Settings(
        samples=None if header["samples"] is None else int(header["samples"]),
        cutoff=float(header["cutoff"]),
        seed=int(header["seed"]),
        smooth=bool(header["smooth"]),
        loads=_loads(split.partition, header, arrays).tocsc(),
    )
    basis = BlockBasis.elementwise(split.partition, blocks, workers)
    errors = float(header["error"]), float(header["first_error"])
    return SampledSpace(workers, split, settings, basis, int(header["drawn"]), *errors)


_READERS = {"corrected": _corrected, "compressed": _compressed, "sampled": _sampled}
