"""A deck's wells on the model's mesh."""

import logging

import numpy as np

from ..arrays import Array
from ..fine.completion import Completion, Well
from ..io.models.reservoir import Reservoir
from ..io.models.schedule import Connection

logger = logging.getLogger(__package__)

#: Rates that add up to less than this share of their sizes are balanced.
_BALANCED = 1e-12


def completed_wells(
    reservoir: Reservoir, index: Array, spans: Array, principal: Array
) -> dict[str, Well]:
    """Return the wells that are open in some cell, each with its first control.

    ``spans`` (3, 3, n) are the cells' extents along I, J and K, and ``principal`` (3, n) is the
    permeability that the problem will have along them.
    """
    numbers = np.full(reservoir.kept.shape, -1)
    numbers[*index] = np.arange(index.shape[1])
    wells = {}
    for name, well in reservoir.wells.items():
        found = (
            _completion(reservoir, place, cell, connection, spans[..., cell], principal[:, cell])
            for place, connection in well.connections.items()
            if connection.is_open and (cell := int(numbers[place])) >= 0
        )
        completions = list(filter(None, found))
        if not completions:
            logger.warning("%s: well %s is open in no active cell", reservoir.path, name)
        elif well.flows and well.control == "BHP":
            wells[name] = Well.completed(completions, pressure=well.pressure)
        elif well.status in ("SHUT", "AUTO"):
            # With more than one cell, fluid would pass between the layers through the bore.
            wells[name] = Well.completed(completions[:1], rate=0.0)
        else:
            rate = well.sign * well.rate if well.flows else 0.0
            wells[name] = Well.completed(completions, rate=rate)
    return wells


def steady_wells(first: dict[str, Well], limits: dict[str, float]) -> dict[str, Well]:
    """Return controls that have a steady state in a closed reservoir.

    Rates that do not add up to zero cannot last. The pressure drifts until the wells that ask
    for more reach their limits, so those are held there.
    """
    rates = [well.rate for well in first.values() if well.rate is not None]
    excess = sum(rates)
    if len(rates) < len(first) or abs(excess) <= _BALANCED * np.abs(rates).sum():
        return dict(first)
    limited = {
        name: well.held(pressure=limits[name])
        for name, well in first.items()
        if (well.rate or 0) * excess > 0 and name in limits
    }
    if limited:
        logger.warning(
            "The wells' rates add up to %g, which has no steady state, so the %s are held at "
            "their pressure limits.",
            *(excess, "injectors" if excess > 0 else "producers"),
        )
    return first | limited


def _peaceman(permeability: Array, lengths: Array, axis: int) -> tuple[float, float]:
    """Return Kh and the radius at which the pressure is that of a two-point cell."""
    across = [other for other in range(3) if other != axis]
    roots = np.sqrt(permeability[across])
    radius = 0.28 * np.linalg.norm(roots[::-1] * lengths[across]) / roots.sum()
    return float(roots.prod() * lengths[axis]), float(radius)


def _completion(
    reservoir: Reservoir,
    place: tuple[int, int, int],
    cell: int,
    connection: Connection,
    spans: Array,
    principal: Array,
) -> Completion | None:
    """Return the completion with the simulator's connection factor, or None if that is zero.

    Whatever the deck overrides becomes part of the skin. That has no unit, so the well suits
    the problem in any unit of its coefficient.
    """
    axis = connection.axis
    arrays = reservoir.arrays
    lengths = np.linalg.norm(spans, axis=1)
    if "PERMX" not in arrays:
        return Completion(cell, spans[axis], connection.radius, connection.skin)

    # Each resistance is 2 pi over a well index.
    if connection.factor:
        resistance = 2 * np.pi * reservoir.units.darcy / connection.factor
    else:
        given = np.array([arrays[f"PERM{letter}"][place] for letter in "XYZ"])
        if not np.delete(given, axis).all():
            return None
        net = lengths * [1, 1, arrays["NTG"][place] if "NTG" in arrays else 1]
        kh, radius = _peaceman(given, net, axis)
        logarithm = np.log((connection.equivalent_radius or radius) / connection.radius)
        resistance = (logarithm + connection.skin) / (connection.kh or kh)
    kh, radius = _peaceman(principal, lengths, axis)
    skin = kh * resistance - np.log(radius / connection.radius)
    return Completion(cell, spans[axis], connection.radius, round(float(skin), 12))
