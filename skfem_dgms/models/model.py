"""The reservoir model that users see."""

import logging
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array, positive_number
from ..fine.coefficient import Coefficient, cell_coefficient
from ..fine.completion import Well
from ..fine.setup import Selection
from ..io.fields.keywords import PERMEABILITIES
from ..io.models.reservoir import Reservoir, read_reservoir
from ..mesh.corner_points import CornerPointMesh
from ..mesh.faces import components
from ..mesh.overlaps import Overlaps
from ..problem import DiffusionProblem
from . import rock
from .connections import connect
from .shapes import spans
from .wells import completed_wells, steady_wells

logger = logging.getLogger(__package__)


def read_model(
    path: str | os.PathLike[str], *more: str | os.PathLike[str], ignore: Iterable[str] = ()
) -> "Model":
    """Read a reservoir model with its true geometry, its multipliers and its wells.

    Parameters
    ----------
    path : str or path
        An Eclipse deck, a GRDECL file, or an EGRID file. An INIT file beside that is read too.
    *more : str or path
        Further files, such as properties, faults or wells, which are read in turn.
    ignore : iterable of str, optional
        Keywords to skip, such as unsupported ones, or "SCHEDULE" for all wells.

    Raises
    ------
    ValueError
        If a file is damaged, or holds something that would change the flow and is not applied.

    Examples
    --------
    >>> import tempfile
    >>> deck = "DIMENS\\n2 1 2 /\\nDX\\n4*9 /\\nDY\\n4*9 /\\nDZ\\n4*2 /\\nPERMX\\n4*50 /\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "step.grdecl").write_text(deck + "TOPS\\n100 101 /\\n")
    ...     model = read_model(Path(folder, "step.grdecl"))
    >>> model
    <Model: 4 of 2 x 1 x 2 cells, 3 overlaps across faults and pinch-outs, 0 wells>
    """
    for given in (path, *more):
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"path must be a file's path, not {type(given).__name__}")
    skipped = frozenset(map(str.upper, [ignore] if isinstance(ignore, str) else ignore))
    # Inactive cells may hold anything, and the active ones are checked.
    with np.errstate(all="ignore"):
        reservoir = read_reservoir([Path(given) for given in (path, *more)], skipped)
    return Model(reservoir)


class Model:
    """The n active cells of a reservoir, as `read_model` returns them.

    Cells are in the deck's order, with I running fastest. Numbers are in the deck's units.

    Attributes
    ----------
    mesh : skfem.MeshHex
        The cells with their true corners, z being depth. Its sides are ``imin``, ``imax``,
        ``jmin``, ``jmax``, ``kmin`` and ``kmax``.
    shape : tuple of int
        The grid's nx, ny and nz, with inactive cells.
    index : (3, n) array
        I, J and K, from zero.
    permeability : (3, n) array or None
    porosity, net_to_gross : (n,) array or None
    units : str
        "METRIC", "FIELD", "LAB" or "PVT-M".

    Examples
    --------
    >>> import tempfile
    >>> deck = "DIMENS\\n4 1 1 /\\nDX\\n4*1 /\\nDY\\n4*1 /\\nDZ\\n4*1 /\\nPERMX\\n4*50 /\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "bar.grdecl").write_text(deck + "MULTX\\n1 0.2 1 1 /\\n")
    ...     model = read_model(Path(folder, "bar.grdecl"))
    >>> round(effective_permeability(model.problem(dirichlet=["imin", "imax"])), 6)
    25.0
    >>> model.partition(2)
    array([0, 0, 1, 1])
    """

    def __init__(self, reservoir: Reservoir) -> None:
        cells = CornerPointMesh(reservoir.grid, reservoir.kept)
        self.mesh: Mesh = cells.mesh
        self.shape: tuple[int, ...] = reservoir.kept.shape
        self.index: Array = cells.index
        self.units: str = reservoir.units.name
        values = {name: array[*self.index] for name, array in reservoir.arrays.items()}
        self.permeability: Array | None = None
        if "PERMX" in values:
            self.permeability = np.array([values[name] for name in PERMEABILITIES])
        self.porosity: Array | None = values.get("PORO")
        self.net_to_gross: Array | None = values.get("NTG")
        self._darcy = reservoir.units.darcy
        self._faces = connect(reservoir, cells)
        #: The greatest pressure of each injector and the least of each producer, where known.
        self.pressure_limits: dict[str, float] = {
            name: well.pressure
            for name, well in reservoir.wells.items()
            if well.pressure is not None
        }
        #: The deck's completed wells by name, each with its first control as it is written.
        self.first_controls: dict[str, Well] = {}
        if reservoir.wells:
            given = np.ones(self.index.shape) if self.permeability is None else self.permeability
            principal = self._with_resistances(given)[0]
            self.first_controls = completed_wells(
                reservoir, self.index, spans(self.mesh), principal
            )

    def __repr__(self) -> str:
        return (
            f"<Model: {self.mesh.nelements:,} of {' x '.join(map(str, self.shape))} cells, "
            f"{len(self.overlaps):,} overlaps across faults and pinch-outs, "
            f"{len(self.first_controls)} wells>"
        )

    @cached_property
    def wells(self) -> dict[str, Well]:
        """The deck's completed wells by name, with controls that have a steady state.

        These are `first_controls`, unless all are rates that do not add up to zero. Then the
        producers or the injectors, whichever ask for more, are at their pressure limits.
        """
        return steady_wells(self.first_controls, self.pressure_limits)

    @property
    def overlaps(self) -> Overlaps:
        """The connections across faults and pinch-outs; their ``cells`` are (2, m)."""
        return self._faces.overlaps

    @property
    def multipliers(self) -> Array:
        """The deck's transmissibility multiplier on each facet, and then on each overlap."""
        return self._faces.multipliers.copy()

    def problem(
        self,
        coefficient: Coefficient | None = None,
        *,
        dirichlet: Selection | None = (),
        viscosity: float | None = None,
        axes: str = "grid",
        **options: Any,
    ) -> DiffusionProblem:
        """Return the problem, joined across faults, with net-to-gross and multipliers applied.

        Parameters
        ----------
        coefficient : optional
            In place of `permeability`, in any form that `DiffusionProblem` takes. A diagonal
            stands for PERMX, PERMY and PERMZ, and a full tensor is in x, y and z.
        dirichlet : optional
            As in `DiffusionProblem`, but by default the whole boundary is closed.
        viscosity : float, optional
            In cP. With it the coefficient is the mobility in the deck's units, so that rates and
            pressures are in those too, as the wells need. Without it, it is the permeability.
        axes : {"grid", "cells", "xyz"}
            The directions of PERMX, PERMY and PERMZ: along the grid's I and the dip of each
            column, along each cell's own edges, or along the coordinates.
        **options
            Further arguments of `DiffusionProblem`.
        """
        if axes not in rock.AXES:
            raise ValueError(f"`axes` must be one of {rock.AXES}, not {axes!r}.")
        scale = 1.0 if viscosity is None else self._darcy / positive_number(viscosity, "viscosity")
        if coefficient is not None:
            given = cell_coefficient(self.mesh, coefficient)
        elif self.permeability is not None:
            given = self.permeability
        else:
            logger.warning("The model has no PERMX, so the permeability is 1; give a coefficient.")
            given = np.ones(self.mesh.nelements)
        values, multipliers = self._in_space(given, axes)
        options.setdefault("penalty", None)  # distorted cells may need more than the default
        return DiffusionProblem(
            self.mesh,
            scale * values,
            dirichlet=list(dirichlet) if isinstance(dirichlet, tuple) else dirichlet,
            join=self.overlaps,
            multipliers=None if (multipliers == 1).all() else multipliers,
            **options,
        )

    def partition(self, size: int | Sequence[int]) -> Array:
        """Label each cell, (n,), with its block of about ``size`` cells along I, J and K.

        A block that a fault, a seal or inactive cells cut into pieces gets a label for each.
        """
        sizes = np.asarray(size)
        if sizes.dtype.kind not in "iu" or sizes.shape not in ((), (3,)) or (sizes < 1).any():
            raise ValueError(f"`size` must be one or three whole numbers from 1, not {size!r}.")
        blocks = np.zeros(self.mesh.nelements, np.int64)
        for index, width in zip(self.index, np.broadcast_to(sizes, 3), strict=True):
            extent = np.ptp(index) + 1
            count = max(1, int(extent / width + 0.5))
            blocks = blocks * count + (index - index.min()) * count // extent
        pairs = self._faces.cells[:, self._faces.is_open]
        within = blocks[pairs[0]] == blocks[pairs[1]]
        return components(pairs[:, within], len(blocks)).astype(np.intp)

    def _with_resistances(self, permeability: Array) -> tuple[Array, Array]:
        """Return the values (3, n) along I, J and K with net-to-gross, and the multipliers."""
        principal = np.array(np.broadcast_to(permeability, self.index.shape))
        if self.net_to_gross is not None:
            principal[:2] *= self.net_to_gross
        return rock.as_resistances(principal, self.mesh, self._faces)

    def _in_space(self, given: Array, axes: str) -> tuple[Array, Array]:
        """Return the problem's coefficient and multipliers."""
        if given.ndim == 3:
            frame = rock.frames(self.mesh, self.index, axes)
            diagonal = np.einsum("ain,ijn,ajn->an", frame, given, frame)
            principal, multipliers = self._with_resistances(diagonal)
            stretch = np.einsum("an,ain,ajn->ijn", np.sqrt(principal / diagonal), frame, frame)
            return np.einsum("ikn,kln,ljn->ijn", stretch, given, stretch), multipliers
        principal, multipliers = self._with_resistances(given)
        if (principal == principal[0]).all():
            return principal[0], multipliers
        frame = rock.frames(self.mesh, self.index, axes)
        if axes == "grid":
            rock.report_bedding(principal, frame, rock.frames(self.mesh, self.index, "cells"))
        return rock.in_space(principal, frame), multipliers
