"""What describes a well: where it is open to the rock, and what it is held at."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, positive_number, real_array


@dataclass(frozen=True)
class Completion:
    """A bore through the centre of one hexahedron, as a reservoir model lists it.

    Parameters
    ----------
    cell : int
        The cell of the mesh.
    direction : (3,) array
        The bore's direction, which follows one of the cell's three axes.
    radius, skin : float
        As in `Well`.
    length : float, optional
        The open length. The default is the cell's length along the bore.
    index : float, optional
        A well index for two-point volumes, as rate per pressure. It stands for radius and skin,
        and is converted to this discretization.

    Examples
    --------
    >>> Completion(7, [0, 0, 1], 0.1).direction
    (0.0, 0.0, 1.0)
    """

    cell: int
    direction: ArrayLike
    radius: float
    skin: float = 0.0
    length: float | None = None
    index: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cell, Integral) or self.cell < 0:
            raise ValueError(f"A completion's `cell` must be a cell's number, not {self.cell!r}.")
        direction = _finite_point(self.direction, "direction")
        if direction.shape != (3,) or not direction.any():
            raise ValueError(f"`direction` must be 3 numbers, not all zero, not {self.direction}.")
        object.__setattr__(self, "direction", tuple(direction.tolist()))
        positive_number(self.radius, "radius")
        _check_finite(self.skin, "skin")
        if self.length is not None:
            positive_number(self.length, "length")
        if self.index is not None:
            positive_number(self.index, "index")


@dataclass(frozen=True, repr=False)
class Well:
    """A well that is held at either a rate or a pressure.

    Parameters
    ----------
    point : (dim,) array
        The well's position, or in 3D where its open part begins.
    rate, pressure : float, optional
        A positive rate injects. In 2D it is per unit thickness.
    radius : float, optional
        With a radius the pressure is that in the bore. Without one the well is the fine cell
        that holds ``point``, and its pressure is the mean over that cell.
    skin : float
        The skin factor, positive for a damaged well.
    end : (3,) array, optional
        Where the open part ends. A well with a radius needs it in 3D.
    completions : sequence of Completion
        The open cells, given in place of a position; see `completed`.

    Examples
    --------
    >>> Well((0.2, 0.8), rate=-3.0)
    Well(point=(0.2, 0.8), rate=-3.0, pressure=None)
    >>> Well((5, 5, 0), pressure=2e7, radius=0.1, end=(5, 5, 30))
    Well(point=(5, 5, 0), rate=None, pressure=20000000.0, radius=0.1, end=(5, 5, 30))
    """

    point: ArrayLike
    rate: float | None = None
    pressure: float | None = None
    _: KW_ONLY
    radius: float | None = None
    skin: float = 0
    end: ArrayLike | None = None
    completions: tuple[Completion, ...] = ()

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.pressure is None):
            raise ValueError("Give a well either a rate or a pressure.")
        _check_finite(self.pressure if self.rate is None else self.rate, "rate or pressure")
        _check_finite(self.skin, "skin")
        object.__setattr__(self, "completions", tuple(self.completions))
        if not all(isinstance(completion, Completion) for completion in self.completions):
            raise TypeError("`completions` must be a list of `Completion`.")
        if self.radius is not None:
            self._check_bore()
        elif self.skin or self.end is not None:
            raise ValueError("A well with a `skin` or an `end` needs a `radius` too.")

    def _check_bore(self) -> None:
        positive_number(self.radius, "radius")
        if self.completions:
            raise ValueError("Each completion has its own radius; drop the well's `radius`.")
        point = _finite_point(self.point, "point")
        if point.shape not in ((2,), (3,)):
            raise ValueError(f"A well with a radius needs a point in 2D or 3D, not {point}.")
        if len(point) == 2 and self.end is not None:
            raise ValueError("In 2D a well crosses the whole layer; drop its `end`.")
        if len(point) == 3:
            end = point if self.end is None else _finite_point(self.end, "end")
            if end.shape != (3,) or (end == point).all():
                raise ValueError(
                    "In 3D a well with a radius runs from `point` to `end`; give as `end` "
                    f"another point in 3D, not {self.end}."
                )

    def __repr__(self) -> str:
        shown = [f"point={self.point!r}", f"rate={self.rate!r}", f"pressure={self.pressure!r}"]
        if self.radius is not None:
            shown.append(f"radius={self.radius!r}")
        if self.skin:
            shown.append(f"skin={self.skin!r}")
        if self.end is not None:
            shown.append(f"end={self.end!r}")
        if self.completions:
            shown.append(f"completions=<{len(self.completions)} cells>")
        return f"Well({', '.join(shown)})"

    @classmethod
    def completed(
        cls,
        completions: Iterable[Completion],
        rate: float | None = None,
        pressure: float | None = None,
    ) -> "Well":
        """Return the well that is open in the given cells, with one pressure in all of them.

        Examples
        --------
        >>> well = Well.completed([Completion(cell, (0, 0, 1), 0.1) for cell in (3, 4)], rate=2.0)
        >>> len(well.completions)
        2
        """
        completions = tuple(completions)
        if not completions:
            raise ValueError("Give the well at least one completion.")
        return cls((), rate, pressure, completions=completions)

    def held(self, rate: float | None = None, pressure: float | None = None) -> "Well":
        """Return the same well at another rate or pressure.

        Examples
        --------
        >>> Well((0.2, 0.8), rate=-3.0).held(pressure=1.0)
        Well(point=(0.2, 0.8), rate=None, pressure=1.0)
        """
        return replace(self, rate=rate, pressure=pressure)


def _check_finite(given: object, name: str) -> None:
    value = real_array(given, f"A well's {name}")
    if value.ndim or not np.isfinite(value):
        raise ValueError(f"A well's {name} must be a finite number, not {value}.")


def _finite_point(given: object, name: str) -> Array:
    point = real_array(given, f"A well's `{name}`")
    if not np.isfinite(point).all():
        raise ValueError(f"A well's `{name}` must be finite, not {given}.")
    return point
