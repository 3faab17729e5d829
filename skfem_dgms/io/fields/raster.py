"""GeoTIFF, ESRI ASCII and Surfer grids, through rasterio."""

from __future__ import annotations

import contextlib
import re
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...runtime.memory import require
from .contents import RawField, Request, choose, logger, report_degrees, stacked
from .limits import checked_shape
from .numbers import Floats
from .source import Source, read_bytes
from .table import filled_lines, read_table
from .values import marked, without_cells

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_ESRI_KEY = r"(?i:n(?:cols|rows)|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s"
#: Files beside a raster that hold its position, projection or no-data value.
_SIDECARS = (".tfw", ".tifw", ".wld", ".prj", "{}.aux.xml")
_SURFER_HEADER_LINES = 5


class MissingExtraError(ImportError, ValueError):
    """An optional package that is not installed, for callers that catch either base."""


@dataclass(frozen=True)
class RasterFormat:
    """A format by its name, its GDAL driver and the way its files start."""

    name: str
    driver: str
    start: str
    binary: bool = False


_FORMATS = (
    RasterFormat("a GeoTIFF", "GTiff", r"II[*+]\0|MM\0[*+]", binary=True),
    RasterFormat("a Surfer 6 grid", "GSBG", "DSBB", binary=True),
    RasterFormat("a Surfer 7 grid", "GS7BG", "DSRB", binary=True),
    RasterFormat("a Surfer grid", "GSAG", r"\s*DSAA\s"),
    RasterFormat("an ESRI ASCII grid", "AAIGrid", rf"(?:\s*{_ESRI_KEY}+\S+){{2}}"),
)


def raster_format(start: str) -> RasterFormat | None:
    """The format of a file that starts like this, if it is a raster."""
    return next((kind for kind in _FORMATS if re.match(kind.start, start)), None)


def read_raster(kind: RasterFormat, source: Source, request: Request) -> RawField:
    """Read a raster with its position. `source` holds its text, or none if it is binary."""
    with _opened(kind, source) as raster:
        shape = checked_shape((raster.width, raster.height), str(source.path))
        checked_shape(raster.block_shapes[0], f"{source.path}, one tile")
        request.agreed_shape(shape)
        labels = [text or f"band{i}" for i, text in enumerate(raster.descriptions, 1)]
        picked = choose(labels, request, dim=2)
        # GDAL may unpack all bands of a tile at once.
        tile = raster.count * np.prod(raster.block_shapes[0])
        nbytes = 32 * len(picked) * shape[0] * shape[1] + 8 * int(tile)
        require(nbytes, f"{source.path}: reading the raster", "Export a part of it.")
        if kind.binary:
            bands = [_binary_band(raster, index, source) for index in picked]
        else:
            bands = [_text_band(kind, raster, source, request)]
        raw = RawField(stacked([values.T for values, _ in bands]), len(bands) > 1)
        raw = without_cells(raw, stacked([absent.T for _, absent in bands]) > 0)
        return _positioned(raw, raster, source)


@contextlib.contextmanager
def _opened(kind: RasterFormat, source: Source) -> Iterator[DatasetReader]:
    """Open a copy in memory with one driver, so that GDAL follows no link to another file."""
    path = source.path
    try:
        import rasterio
    except ImportError as error:
        raise MissingExtraError(
            f"{path}: {kind.name} is read by rasterio, which is missing; "
            "install it with: pip install 'skfem-dgms[raster]'"
        ) from error

    content = read_bytes(path) if kind.binary else source.text.lstrip().encode() + b"\n"
    files = {".tif": content}
    for suffix in _SIDECARS:
        beside = path.with_name(path.stem + suffix.format(path.suffix))
        if beside.is_file():
            files[suffix.format(".tif")] = read_bytes(beside)
    if path.with_name(path.name + ".msk").exists():
        logger.warning("%s: the .msk file is not read; mark its cells by a no-data value", path)
    folder = uuid.uuid4().hex
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        stack.enter_context(rasterio.Env(AAIGRID_DATATYPE="Float64"))
        copies = [
            stack.enter_context(rasterio.MemoryFile(data, dirname=folder, filename="grid" + suffix))
            for suffix, data in files.items()
        ]
        try:
            yield stack.enter_context(rasterio.open(copies[0].name, driver=kind.driver))
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
            raise ValueError(
                f"{path}: {kind.name} that is cut short, damaged or lacks part of its header; "
                "export it again"
            ) from error


def _binary_band(raster: DatasetReader, index: int, source: Source) -> tuple[Floats, Floats]:
    """A band's values (rows, columns), and where it has none."""
    if "complex" in raster.dtypes[index]:
        raise ValueError(f"{source.path}: holds complex numbers; export a real band")
    band = raster.read(index + 1, masked=True)
    values = band.data.astype(np.float64) * raster.scales[index] + raster.offsets[index]
    return values, np.ma.getmaskarray(band) | np.isnan(values)


def _text_band(
    kind: RasterFormat, raster: DatasetReader, source: Source, request: Request
) -> tuple[Floats, Floats]:
    """As `_binary_band`. GDAL would take a word for zero and miss surplus values, so we parse."""
    is_surfer = kind.driver == "GSAG"
    body = (
        line
        for count, line in enumerate(filled_lines(source))
        if (
            count >= _SURFER_HEADER_LINES
            if is_surfer
            else not re.match(rf"\s*{_ESRI_KEY}", line.text)
        )
    )
    first = next(body, None)
    table = first and read_table(source, first, request.decimal, one_column=True)
    if not table or table.size != raster.width * raster.height:
        raise ValueError(
            f"{source.path}: {kind.name} of {raster.width} x {raster.height} cells holds "
            f"{table.size if table else 0} values; check the header, and that the file is whole"
        )
    values = table.values().reshape(raster.shape)
    if is_surfer:  # Its rows start in the south, and GDAL's in the north.
        values = values[::-1]
    return values, np.isnan(values) | marked(
        values, np.nan if raster.nodata is None else raster.nodata
    )


def _positioned(raw: RawField, raster: DatasetReader, source: Source) -> RawField:
    """Add the geometry, and reverse the axes along which the coordinates fall."""
    transform = raster.transform
    if transform.is_identity:  # No position: the rows stay in order, as in a matrix.
        return raw
    if transform.b or transform.d:
        logger.warning(
            "%s: the raster is rotated; it is read along its own axes, from 0", source.path
        )
        width = np.hypot(transform.a, transform.d)
        steps = np.array([width, transform.determinant / width])
        origin = np.zeros(2)
    else:
        steps = np.array([transform.a, transform.e])
        corner = np.array([transform.c, transform.f])
        origin = np.minimum(corner, corner + steps * raster.shape[::-1])
    falling = tuple(axis for axis in (-2, -1) if steps[axis] < 0)
    spacing = [np.full(n, abs(step)) for n, step in zip(raster.shape[::-1], steps, strict=True)]
    if raster.crs and raster.crs.is_geographic:
        report_degrees(source.path, spacing, origin.tolist())
    return replace(
        raw,
        values=np.flip(raw.values, falling),
        active=None if raw.active is None else np.flip(raw.active, falling),
        spacing=spacing,
        origin=origin.tolist(),
    )
