"""Saved spaces: a zip of NumPy arrays with a JSON header. docs/spaces.md gives the format."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from skfem import MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1
from skfem.generic_utils import OrientedBoundary

from ..arrays import Array, offsets
from ..coarse.partition import Partition
from ..coarse.separators import Separators
from ..correctors.compression import LocalBasis
from ..errors import TooLargeError
from ..fine.problem import DiffusionProblem
from ..runtime import memory
from ..space.design import Design
from ..space.state import State
from .atomic import PathLike, replacing

FORMAT, VERSION = "skfem-dgms space", 1
#: Limits on an archive: its entries, and the bytes of its header and of all its contents.
MOST_ENTRIES, MOST_HEADER_BYTES, MOST_BYTES = 100_000, 2**24, 2**40
_MESHES = {
    "line": MeshLine1,
    "triangle": MeshTri1,
    "quadrilateral": MeshQuad1,
    "tetrahedron": MeshTet1,
    "hexahedron": MeshHex1,
}


def save_state(path: PathLike, state: State) -> None:
    """Write a space with its problem, atomically."""
    design, partition = state.design, state.design.partition
    problem, mesh = design.problem, partition.mesh
    boundaries, subdomains = mesh.boundaries or {}, mesh.subdomains or {}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "cell": next(name for name, kind in _MESHES.items() if kind.elem is mesh.elem),
        "sorted": bool(mesh.sort_t),
        "penalty": problem._scheme.penalty,
        "weighted": problem._scheme.weighted,
        "periodic": partition.topology.periodic,
        "boundaries": list(map(str, boundaries)),
        "subdomains": list(map(str, subdomains)),
        "loads": design.loads.shape[1],
    }
    loads = design.loads.tocoo()
    arrays = {
        "points": mesh.p,
        "cells": mesh.t,
        "coefficient": problem.coefficient,
        "dirichlet": problem.dirichlet,
        "labels": partition.labels,
        "shapes": partition.shapes[partition.rank],
        "numbering": partition.numbering,
        "layers": design.layers,
        "patch_bounds": design.members.indptr,
        "patch_cells": design.members.indices,
        "cutoffs": design.cutoffs,
        "drift": state.drift,
        "load_places": np.array([partition.order[loads.row], loads.col]),
        "load_values": loads.data,
        "order": partition.order,
        "widths": np.array([basis.block.shape[1] for basis in state.bases]),
        "strengths": np.concatenate([basis.strengths for basis in state.bases]),
        "shares": np.concatenate([basis.shares for basis in state.bases]),
    }
    for number, facets in enumerate(boundaries.values()):
        arrays[f"boundary_{number}"] = np.asarray(facets)
        if isinstance(facets, OrientedBoundary) and facets.ori is not None:
            arrays[f"orientation_{number}"] = np.asarray(facets.ori)
    for number, cells in enumerate(subdomains.values()):
        arrays[f"subdomain_{number}"] = np.asarray(cells)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.ascontiguousarray(array), allow_pickle=False)
        # The blocks are streamed, so that saving needs no second copy of the basis.
        with archive.open("blocks.npy", "w", force_zip64=True) as entry:
            shape = (sum(basis.block.size for basis in state.bases),)
            layout = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(entry, layout)
            for basis in state.bases:
                entry.write(basis.block.astype("<f8", copy=False).tobytes())


class _NewerFormatError(ValueError):
    """The file is sound, but from a later release."""


def load_state(path: PathLike, workers: int) -> State:
    """Read a space, refusing a file that is cut, damaged or of a newer format."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                header = _header(archive, path)
                arrays = {
                    info.filename.removesuffix(".npy"): _array(archive, info)
                    for info in archive.infolist()
                    if info.filename != "header.json"
                }
            return _state(header, arrays, workers)
        except (_NewerFormatError, TooLargeError):
            raise
        except Exception as error:  # zipfile and NumPy report damage in a dozen ways
            raise ValueError(
                f"{path} is cut, damaged or not a saved space ({error}). "
                "Copy it again, or build and save the space anew."
            ) from error


def _header(archive: zipfile.ZipFile, path: PathLike) -> dict[str, Any]:
    entries = archive.infolist()
    size = sum(info.file_size for info in entries)
    if len(entries) > MOST_ENTRIES or size > MOST_BYTES:
        raise ValueError(f"it exceeds {MOST_ENTRIES:,} entries or {memory.readable(MOST_BYTES)}")
    if archive.getinfo("header.json").file_size > MOST_HEADER_BYTES:
        raise ValueError("its header is too large")
    header = json.loads(archive.read("header.json"))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("its header names another format")
    if header["version"] > VERSION:
        raise _NewerFormatError(
            f"{path} has the newer format version {header['version']}, and this release reads "
            f"up to version {VERSION}. Upgrade skfem-dgms."
        )
    memory.require(size, f"Loading {path}", "Use a machine with more memory.")
    return header


def _array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Array:
    with archive.open(info) as entry:
        np.lib.format.read_magic(entry)
        shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
        if entry.tell() + np.prod(shape, dtype=float) * dtype.itemsize != info.file_size:
            raise ValueError(f"{info.filename} does not have the size that it states")
        entry.seek(0)
        return np.lib.format.read_array(entry, allow_pickle=False)


def _state(header: dict[str, Any], arrays: dict[str, Array], workers: int) -> State:
    problem = _problem(header, arrays)
    n, k, count = problem.mesh.nelements, problem.basis.Nbfun, len(arrays["numbering"])
    labels, order = arrays["labels"], arrays["order"]
    if not np.array_equal(np.unique(labels), np.arange(count)):
        raise ValueError("its labels do not match its coarse cells")
    partition = Partition(problem, labels, arrays["shapes"].reshape(n, k, -1), arrays["numbering"])
    cells = arrays["patch_cells"]
    members = sp.csr_matrix(
        (np.ones(len(cells), bool), cells, arrays["patch_bounds"]), (count, count)
    )
    members.check_format()
    rows, columns = arrays["load_places"]
    loads = sp.csr_matrix(
        (arrays["load_values"], (partition.rank[rows], columns)), (n * k, header["loads"])
    )
    layers, cutoffs, drift = (
        arrays[name].reshape(count) for name in ("layers", "cutoffs", "drift")
    )
    design = Design(problem, Separators(partition), layers, members, cutoffs, loads)

    sizes, widths, holders = (
        np.diff(partition.starts),
        arrays["widths"],
        np.diff(design.covers.indptr),
    )
    extra = design.compressed * (widths - partition.r), design.compressed * holders
    if (
        not np.array_equal(np.sort(order), np.arange(n * k))
        or (labels[order // k] != labels[partition.order // k]).any()
    ):
        raise ValueError("its unknowns do not match its coarse cells")
    if not np.isfinite(arrays["blocks"]).all() or not (
        design.compressed or (widths == partition.r * holders).all()
    ):
        raise ValueError("its basis does not match its patches")
    parts = [
        _split(arrays[name], lengths)
        for name, lengths in zip(
            ("blocks", "strengths", "shares"), (sizes * widths, *extra), strict=True
        )
    ]
    # The order within a cell is this release's own choice, so the file's is translated to it.
    saved, bases = np.argsort(order)[partition.order], []
    for cell, (block, strengths, shares) in enumerate(zip(*parts, strict=True)):
        block = block.astype(float, copy=False).reshape(sizes[cell], -1)
        block[:] = block[saved[partition.span(cell)] - partition.starts[cell]]
        bases.append(LocalBasis(block, strengths, shares))
    return State(design, bases, {}, drift, 0, workers)


def _problem(header: dict[str, Any], arrays: dict[str, Array]) -> DiffusionProblem:
    boundaries = {}
    for number, name in enumerate(header["boundaries"]):
        facets, sides = arrays[f"boundary_{number}"], arrays.get(f"orientation_{number}")
        boundaries[name] = facets if sides is None else OrientedBoundary(facets, sides)
    subdomains = {name: arrays[f"subdomain_{i}"] for i, name in enumerate(header["subdomains"])}
    mesh = _MESHES[header["cell"]](
        arrays["points"],
        arrays["cells"],
        boundaries or None,
        subdomains or None,
        sort_t=header["sorted"],
    )
    settings = {name: header[name] for name in ("penalty", "weighted", "periodic")}
    return DiffusionProblem(mesh, arrays["coefficient"], dirichlet=arrays["dirichlet"], **settings)


def _split(array: Array, lengths: Array) -> list[Array]:
    if array.shape != (lengths.sum(),) or lengths.min() < 0:
        raise ValueError("its basis has the wrong size")
    return np.split(array, offsets(lengths)[1:-1])
