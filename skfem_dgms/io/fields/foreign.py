"""Formats that are not read. Each is refused by name, with a way to convert it."""

import re
from pathlib import Path

from .source import Source
from .table import Line

_AS_ARRAY = "save the array by np.save as [iz, iy, ix] or [iy, ix]"
_AS_CSV = "save the table as CSV"
_BY_START = {
    r"\x89HDF": ("an HDF5 or NetCDF file", f"open it with h5py or xarray, and {_AS_ARRAY}"),
    r"CDF[\x01\x02\x05]": ("a NetCDF file", f"open it with xarray, and {_AS_ARRAY}"),
    r"MATLAB \d\.\d MAT": ("a MATLAB file", f"open it with scipy.io.loadmat, and {_AS_ARRAY}"),
    r"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": (
        "compressed binary data",
        "unpack it",
    ),
    r"\xd0\xcf\x11\xe0": ("an Excel workbook", _AS_CSV),
    r"PAR1\x15": ("a Parquet file", _AS_CSV),
    r"\x89PNG|\xff\xd8\xff|P[1-6]\r?\n": (
        "a picture",
        f"map its colours to values, and {_AS_ARRAY}",
    ),
    r"roff-(?:bin|asc)": ("a ROFF file", "export it as GRDECL"),
    r"\$MeshFormat": ("a Gmsh mesh", "read it with read_mesh, or name it .msh"),
    r"# vtk DataFile|<\?xml|<VTKFile": ("a VTK or XML file", f"use read_mesh, or {_AS_ARRAY}"),
}
_PARFLOW = ("a ParFlow file", f"open it with parflow.tools.io.read_pfb, and {_AS_ARRAY}")
_BY_SUFFIX = {".pfb": _PARFLOW}
# Skipping one of these lines as a title would lose a row order, a no-data value or a multiplier.
_BY_LINE = {
    r"(?i:ncols)\s+\d": (
        "an ESRI ASCII grid below other text",
        "remove the lines above its header",
    ),
    r"DSAA\s*$": ("a Surfer grid below other text", "remove the lines above its header"),
    r"(?i:north):\s*-?\d": ("a GRASS ASCII grid", "export it as a GeoTIFF"),
    r"@.*\bGRID\s*,": ("a ZMAP grid", "export it as a GeoTIFF"),
    r"(?i:internal)(?:\s+(?:[\d.]|(?i:factor|iprn))|\s*$)|[\d .eE+-]+\(\d*(?i:[efgi]s?\d|free)": (
        "a MODFLOW array with a control record",
        "multiply the values by the record's factor, and save them without the record",
    ),
}


def refuse_foreign_file(path: Path, start: str) -> None:
    """Refuse a file by its suffix or its first bytes, decoded as Latin-1."""
    by_start = (found for pattern, found in _BY_START.items() if re.match(pattern, start))
    if found := _BY_SUFFIX.get(path.suffix.lower()) or next(by_start, None):
        raise _refusal(str(path), *found)


def refuse_foreign_title(source: Source, title: Line) -> None:
    """Refuse a table by a line above it."""
    for pattern, found in _BY_LINE.items():
        if re.match(pattern, title.text.strip()):
            raise _refusal(source.at(title.number), *found)


def _refusal(where: str, kind: str, remedy: str) -> ValueError:
    return ValueError(f"{where}: this is {kind}, which is not read as a field; {remedy}")
