"""An Eclipse deck as a field: its permeability on a Cartesian grid."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from . import keywords
from .cell_arrays import (
    BY_LAYER,
    CellArrays,
    edits,
    names_set,
    require_supported,
    stated_shape,
    unsupported,
    with_sources,
)
from .contents import RawField, Request, Shape, choose, listed, logger, padded, stacked
from .deck import Keyword
from .deck_files import Deck
from .geometry import nearest_boxes
from .numbers import Floats
from .source import Source

_ALIASES = {"KX": "PERMX", "KY": "PERMY", "KZ": "PERMZ"}


def read_eclipse(first: Source | Path, request: Request) -> RawField:
    """Read a deck's permeability, or the array that the request names."""
    name = request.name and _ALIASES.get(request.name.upper(), request.name.upper())
    wanted = [name] if name else list(keywords.PERMEABILITIES)
    is_permeability = wanted[0] in keywords.PERMEABILITIES
    deck = _grid_keywords(Deck([first, *request.more], request.ignore), wanted[0])
    shape = _shape(deck, request)
    needed = {*wanted, *BY_LAYER, "ACTNUM"}
    if is_permeability:
        needed |= keywords.MULTIPLIERS - request.ignore
    arrays = CellArrays(deck, shape, needed)
    if is_permeability:
        require_supported(deck, keywords.UNSUPPORTED, with_sources(needed, deck), request.ignore)
        _require_plain_faces(deck, arrays, request.ignore)
    if wanted[0] not in arrays.values:
        skipped = keywords.SHAPES | keywords.SECTIONS
        present = [n for n in dict.fromkeys(k.name for k in deck) if n not in skipped]
        raise ValueError(
            f"{request.path}: no {wanted[0]}; give the property file too, "
            f"or set name to a cell array among {listed(present)}"
        )

    active = arrays.active()
    net_to_gross = None
    if is_permeability:
        active, net_to_gross = _pore_space(deck, active, request)
    labels = [label for label in wanted if label in arrays.values]
    dim = len(request.shape or shape)
    picked = choose(labels, replace(request, name=None), dim)
    components = [arrays.complete(labels[index], active) for index in picked]
    reported = keywords.MODEL_ONLY | {*keywords.UNSUPPORTED_FLOW}
    if net_to_gross is not None and name is None:
        logger.warning("%s: NTG is applied to the horizontal permeability", request.path)
        components = components if len(components) > 1 else components * dim
        components[:2] = [component * net_to_gross for component in components[:2]]
    elif net_to_gross is not None:
        reported |= {"NTG"}
    if left_out := sorted(reported & names_set(deck) - {*wanted} - request.ignore):
        logger.warning("%s: %s not applied; see read_model", request.path, ", ".join(left_out))

    boxes = nearest_boxes(deck, arrays, request.path)
    flat = tuple(range(dim - 3, 0))
    return RawField(
        stacked([boxes.arranged(component) for component in components]).squeeze(flat),
        len(components) > 1,
        boxes.arranged(active).squeeze(flat),
        boxes.spacing and boxes.spacing[:dim],
        boxes.origin and boxes.origin[:dim],
        depth=dim == 3,
    )


def _grid_keywords(deck: Deck, wanted: str) -> list[Keyword]:
    """Leave each file at the first section that cannot change `wanted`."""
    found = []
    seen = False
    for file in deck.by_file():
        for keyword in file:
            # Another file may hold the permeability, but no later section does.
            complete = seen or wanted in keywords.PERMEABILITIES
            if complete and keyword.name in keywords.LATER_SECTIONS:
                break
            found.append(keyword)
            seen = seen or wanted in (keyword.name, *dict(edits(keyword)))
    return found


def _shape(deck: list[Keyword], request: Request) -> Shape:
    if stated := stated_shape(deck):
        return request.agreed_shape(stated)
    if request.shape is None:
        raise ValueError(
            f"{request.path}: no DIMENS or SPECGRID states the grid; "
            "give shape as (nx, ny, nz), or give the grid's file too"
        )
    return padded(request.shape)


def _require_plain_faces(deck: list[Keyword], arrays: CellArrays, ignore: frozenset[str]) -> None:
    """Refuse multipliers, for which a field has no place."""
    found = {k.name: k for k in deck if k.name in keywords.FACE_KEYWORDS - keywords.MULTIPLIERS}
    for name in sorted(keywords.MULTIPLIERS & arrays.values.keys() - ignore):
        if (arrays.values[name] != 1).any():
            found[name] = arrays.last[name]
    for name, keyword in found.items():
        remedy = "read the deck with read_model, which applies it"
        raise unsupported(keyword, name, "scales the flow across a field's faces", remedy)


def _pore_space(
    deck: list[Keyword], active: Array, request: Request
) -> tuple[Array, Floats | None]:
    """Return the active cells that have pore volume, and the net-to-gross unless it is all 1."""
    net_to_gross = None
    empty = np.zeros_like(active)
    for name in keywords.PORE_FACTORS:
        if name in request.ignore:
            continue
        try:
            arrays = CellArrays(deck, active.shape, [name])
            if name == "NTG" and name in arrays.values:
                net_to_gross = np.where(active, arrays.not_negative(name, active), 1.0)
        except ValueError as error:
            logger.warning("%s is not applied: %s", name, error)
            continue
        if name in arrays.values:
            empty |= arrays.values[name] == 0
    if count := np.count_nonzero(active & empty):
        logger.warning("%s: %d cells have no pore volume and so are inactive", request.path, count)
    if net_to_gross is not None and (net_to_gross == 1).all():
        net_to_gross = None
    return active & ~empty, net_to_gross
