"""What a caller asks for, what a format's reader returns, and the choices all formats share."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .numbers import Floats
from .source import quoted

logger = logging.getLogger(__package__)

Shape = tuple[int, ...]
SPE10_SHAPE = (60, 220, 85)
_COMPONENT = re.compile(r"(?:k|perm|permeability)([xyz])\1?")
_SCALAR = re.compile(r"k|kh|hk|perm|permeability|conductivity")


@dataclass(frozen=True)
class Request:
    """The arguments of `read_field` that the formats need."""

    path: Path
    shape: Shape | None
    name: str | None
    decimal: str | None
    realization: int | None
    ignore: frozenset[str]
    more: tuple[Path, ...] = ()  # further files of a deck

    def agreed_shape(self, stated: Shape) -> Shape:
        """Return the file's own shape, after checking it against the caller's."""
        if self.shape and padded(self.shape) != padded(stated):
            raise ValueError(
                f"{self.path}: the file's grid is {stated}, not {self.shape}; "
                "leave out shape, and slice the field for a part of it"
            )
        return stated


@dataclass(frozen=True)
class RawField:
    """The arguments of a `GridField`, before their values are checked."""

    values: Floats
    diagonal: bool = False
    active: NDArray[np.bool_] | None = None
    spacing: Sequence[Floats | float] | None = None
    origin: Sequence[float] | None = None
    depth: bool = False


Contents = RawField


def padded(shape: Shape) -> Shape:
    """The shape with three axes."""
    return (*shape, 1, 1)[:3]


def planar(shape: Shape) -> Shape:
    """The shape without a z axis of one cell."""
    return shape[:2] if shape[2:] == (1,) else shape


def on_grid(values: Floats, shape: Shape) -> Floats:
    """Arrange values that run along x fastest as [ix, iy, iz]."""
    return values.reshape(shape[::-1]).T


def plain(label: str) -> str:
    """A label in lower case, without its unit, blanks and punctuation."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", label)[0].casefold())


def is_permeability(label: str) -> bool:
    """Whether a label names a permeability or one of its components."""
    return bool(_COMPONENT.fullmatch(plain(label)) or _SCALAR.fullmatch(plain(label)))


def find(labels: Sequence[str], name: str, path: Path) -> int:
    """The index of the label that `name` means, by the closest kind of match that has any."""
    keys: list[Callable[[str], str]] = [
        str,
        str.casefold,
        lambda label: _COMPONENT.sub(r"k\1", plain(label)),
        lambda label: plain(label.strip().partition(" ")[0]),
    ]
    for key in keys:
        found = [i for i, label in enumerate(labels) if key(name) and key(label) == key(name)]
        if len(found) > 1:
            raise ValueError(
                f"{path}: {len(found)} arrays match {name!r}; give them distinct names"
            )
        # The first word of a name alone would let 'run 3' pick 'run 1'.
        if found and (key is not keys[-1] or " " not in name):
            return found[0]
    raise ValueError(f"{path}: nothing is named {name!r}; set name to one of {listed(labels)}")


def choose(labels: Sequence[str], request: Request, dim: int, or_first: bool = False) -> list[int]:
    """Pick the index of a scalar, or one for each of the `dim` components of a tensor."""
    if request.name is not None:
        return [find(labels, request.name, request.path)]
    if len(labels) == 1:
        return [0]
    axes = {match[1] for label in labels if (match := _COMPONENT.fullmatch(plain(label)))}
    if "x" in axes:
        if not axes & set("yz"[: dim - 1]):
            return [find(labels, "kx", request.path)]
        if dim == 2 and "z" in axes:
            logger.info("%s: a 2D field has no use for kz", request.path)
        for axis in sorted(set("xyz"[:dim]) - axes):
            logger.warning("%s: no k%s; it is taken to equal kx", request.path, axis)
        return [find(labels, f"k{a}" if a in axes else "kx", request.path) for a in "xyz"[:dim]]
    scalars = [index for index, label in enumerate(labels) if is_permeability(label)]
    if len(scalars) == 1:
        return scalars
    if not or_first:
        raise ValueError(f"{request.path}: several arrays; set name to one of {listed(labels)}")
    logger.warning("%s: read the first of %s; name picks another", request.path, listed(labels))
    return [0]


def stacked(components: Sequence[Floats]) -> Floats:
    """A scalar as it is, or tensor components along a leading axis."""
    if len(components) == 1:
        return components[0]
    return np.stack(components, out=np.empty((len(components), *components[0].shape)))


def from_flat(values: Floats, request: Request) -> RawField:
    """Arrange one value per cell, or kx, ky and kz in turn, with x running fastest."""
    shape = request.shape or SPE10_SHAPE
    cells = math.prod(shape)
    count, rest = divmod(values.size, cells)
    if rest or count not in {1, len(shape), 3 if len(shape) > 1 else 1}:
        raise ValueError(
            f"{request.path}: {values.size} values do not fill a grid of {shape}, which takes "
            f"{cells}, or as many for each of kx, ky, kz; check shape, and that the file is whole"
        )
    if count == 1:
        choose(["values"], request, len(shape))
        return RawField(on_grid(values, planar(shape)))
    labels = ["kx", "ky", "kz"][:count]
    level = logging.INFO if len(shape) == 3 else logging.WARNING
    logger.log(level, "%s: %d values a cell, read as %s in turn", request.path, count, labels)
    blocks = values.reshape(count, cells)
    picked = choose(labels, request, len(shape))
    return RawField(stacked([on_grid(blocks[i], shape) for i in picked]), len(picked) > 1)


def listed(labels: Sequence[str]) -> str:
    """Some labels for a message."""
    return ", ".join(map(quoted, labels[:12])) + (", ..." if len(labels) > 12 else "")
