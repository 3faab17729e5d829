"""The arguments that make a fine problem again, as plain settings and arrays for a file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias

from ..arrays import Array
from ..mesh.overlaps import Overlaps
from .space import FineSpace
from .terms import Terms

#: Values that JSON can hold, or keyword arguments, by name.
Settings: TypeAlias = dict[str, Any]


def to_arrays(fine: FineSpace, terms: Terms) -> tuple[Settings, dict[str, Array]]:
    """Return the settings and arrays of a problem, apart from its mesh."""
    topology = fine.topology
    settings = {
        "penalty": terms.penalty,
        "weighted": terms.weighted,
        "periodic": list(topology.periodic),
    }
    arrays = {"coefficient": terms.coefficient, "dirichlet": terms.dirichlet}
    if terms.reaction.any():
        arrays["reaction"] = terms.reaction
    if len(terms.robin):
        arrays["robin_facets"] = terms.robin.slots
        arrays["robin_alpha"] = terms.transfer
    if terms.multipliers is not None:
        arrays["multipliers"] = terms.multipliers
    if len(topology.overlaps) or not fine.convex:
        for field in fields(Overlaps):
            arrays[f"overlap_{field.name}"] = getattr(topology.overlaps, field.name)
    return settings, arrays


def from_arrays(settings: Settings, arrays: Mapping[str, Array]) -> Settings:
    """Return the keyword arguments of `DiffusionProblem`, from what `to_arrays` returned."""
    arguments = {name: settings[name] for name in ("penalty", "weighted", "periodic")}
    arguments["coefficient"] = arrays["coefficient"]
    arguments["dirichlet"] = arrays["dirichlet"]
    arguments["reaction"] = arrays.get("reaction", 0)
    arguments["multipliers"] = arrays.get("multipliers")
    arguments["robin"] = None
    arguments["join"] = False
    if "robin_facets" in arrays:
        arguments["robin"] = arrays["robin_facets"], arrays["robin_alpha"]
    if "overlap_cells" in arrays:
        arguments["join"] = Overlaps(*(arrays[f"overlap_{f.name}"] for f in fields(Overlaps)))
    return arguments
