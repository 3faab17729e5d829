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
_SCALAR = re.compile(r"(?:k|kh|hk|perm|permeability|(?:hydraulic)?conductivity)(?:md|m2)?")
_OTHER_COMPONENT = re.compile(r"kv|vk|vka|k22|k33")
_LOGARITHM = re.compile(rf"(?:ln|log|log10|lg)(?:{_SCALAR.pattern}|{_COMPONENT.pattern})")
#: A unit stands in brackets or, in Petrel's exports, as in "PERMX unit1 scale1".
_UNIT = re.compile(r"[(\[]|\s\S+\sscale\d+\s*$")
_METRES_PER_DEGREE = 111_195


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
    takes_logarithms: bool = False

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
    return re.sub(r"[\W_]", "", _UNIT.split(label)[0].casefold())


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


def choose(
    labels: Sequence[str], request: Request, dim: int | str, or_first: bool = False
) -> list[int]:
    """Pick the index of a scalar, or one for each component of a tensor.

    `dim` is the number of the grid's axes, or their letters, such as "xz" for a section.
    """
    picked = _picked(labels, request, dim if isinstance(dim, str) else "xyz"[:dim], or_first)
    label = labels[picked[0]]
    if not request.takes_logarithms and _LOGARITHM.match(re.sub(r"[\W_]", "", label.casefold())):
        logger.warning(
            '%s: %s is read as it stands; for logarithms pass log="e" or log=10',
            request.path,
            quoted(label),
        )
    return picked


def _picked(labels: Sequence[str], request: Request, axes: str, or_first: bool) -> list[int]:
    path = request.path
    if request.name is not None:
        return [find(labels, request.name, path)]
    if len(labels) == 1:
        return [0]
    given = {match[1] for label in labels if (match := _COMPONENT.fullmatch(plain(label)))}
    if "x" in given:
        if not given & set(axes) - {"x"}:
            return [find(labels, "kx", path)]
        for axis in sorted(given - set(axes)):
            logger.info("%s: a %dD field has no use for k%s", path, len(axes), axis)
        for axis in sorted(set(axes) - given):
            logger.warning("%s: no k%s; it is taken to equal kx", path, axis)
        return [find(labels, f"k{axis}" if axis in given else "kx", path) for axis in axes]
    scalars = [index for index, label in enumerate(labels) if is_permeability(label)]
    if len(scalars) == 1:
        if others := [label for label in labels if _OTHER_COMPONENT.fullmatch(plain(label))]:
            logger.warning("%s: %s not read; name a tensor kx, ky, kz", path, listed(others))
        return scalars
    if not or_first:
        raise ValueError(f"{path}: several arrays; set name to one of {listed(labels)}")
    logger.warning("%s: read the first of %s; set name for another", path, listed(labels))
    return [0]


def stacked(components: Sequence[Floats]) -> Floats:
    """A scalar as it is, or tensor components along a leading axis."""
    if len(components) == 1:
        return components[0]
    return np.stack(components, out=np.empty((len(components), *components[0].shape)))


def from_flat(size: int, load: Callable[[], Floats], request: Request) -> RawField:
    """Arrange one value per cell, or kx, ky and kz in turn, with x running fastest.

    The `size` values are loaded only if they fit the grid.
    """
    shape = request.shape or SPE10_SHAPE
    cells = math.prod(shape)
    count, rest = divmod(size, cells)
    if rest or count not in {1, len(shape), 3 if len(shape) > 1 else 1}:
        raise ValueError(
            f"{request.path}: {size} values do not fill a grid of {shape}, which takes "
            f"{cells}, or as many for each of kx, ky, kz; check shape, and that the file is whole"
        )
    if count == 1:
        choose(["values"], request, len(shape))
        return RawField(on_grid(load(), planar(shape)))
    labels = ["kx", "ky", "kz"][:count]
    level = logging.INFO if len(shape) == 3 else logging.WARNING
    logger.log(level, "%s: %d values a cell, read as %s in turn", request.path, count, labels)
    picked = choose(labels, request, len(shape))
    blocks = load().reshape(count, cells)
    return RawField(stacked([on_grid(blocks[i], shape) for i in picked]), len(picked) > 1)


def report_degrees(path: Path, spacing: Sequence[Floats], origin: Sequence[float]) -> None:
    """Warn that x and y are longitude and latitude, and say how large the grid is in metres."""
    extent = [float(widths.sum()) for widths in spacing]
    latitude = origin[1] + extent[1] / 2
    extent[0] *= _METRES_PER_DEGREE * float(np.cos(np.radians(latitude)))
    extent[1] *= _METRES_PER_DEGREE
    logger.warning(
        "%s: x and y are degrees, not lengths; for metres use field.with_extent((%s))",
        path,
        ", ".join(f"{length:.5g}" for length in extent),
    )


def listed(labels: Sequence[str]) -> str:
    """Some labels for a message."""
    return ", ".join(map(quoted, labels[:12])) + (", ..." if len(labels) > 12 else "")
