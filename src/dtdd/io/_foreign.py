"""Formats that dtdd does not read. Each refusal is a message that names one and says how to convert it."""

import re
from collections.abc import Iterable
from typing import Any

from dtdd.core._spelling import spelt

_WITH_GDAL = "convert it with QGIS, or with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 out.geojson FILE"
_AS_TABLE = "save it as xlsx or CSV"
_UNPACK = "unpack it first"
_BY_FIRST_BYTES = {
    b"\xd0\xcf\x11\xe0": ("an old Office file, such as xls", _AS_TABLE),
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"Rar!\x1a": ("a RAR archive", _UNPACK),
    b"%PDF": ("a PDF", "ask for the table as xlsx or CSV"),
    b"ARROW1": ("Arrow, or Feather", "save it as Parquet or CSV"),
    b"fgb\x03": ("FlatGeobuf", _WITH_GDAL),
    b"AC10": ("an AutoCAD drawing", "export its points as CSV or a shapefile"),
    b"LASF": ("a point cloud", "make a GeoTIFF surface model of it, as PDAL or QGIS can"),
}
_RASTER_STARTS = {
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF image",
    rb"(?i)(\xef\xbb\xbf)?\s*(ncols|nrows|north:)\s+-?\d": "an ASCII grid",
    rb"\s*(<\?xml[^>]*>\s*)?<VRTDataset": "a GDAL virtual raster",
    rb"EHFA_HEADER_TAG": "an ERDAS Imagine raster",
    rb"CDF[\x01\x02]|\x89HDF": "netCDF or HDF5",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
}
_BY_ROOT_TAG = {
    "gpx": "GPX",
    "FeatureCollection": "GML",
    "OGRVRTDataSource": "a GDAL virtual file",
    "CityModel": "CityGML",
}


def _refusal(format_name: str, remedy: str) -> str:
    return f"this is {format_name}, which dtdd does not read; {remedy}"


def raster_name(data: bytes) -> str | None:
    """What to call the raster format that a file's first bytes show, or None."""
    return next((name for start, name in _RASTER_STARTS.items() if re.match(start, data[:1024])), None)


def binary_refusal(data: bytes) -> str | None:
    """The message for a raster or another binary format that its first bytes show, or None if they show none."""
    if name := raster_name(data):
        options = f"{spelt('buildings')}, {spelt('terrain')} or {spelt('surface')}"
        return f"this is {name}; give a table or a file of points here, and a raster to {options}."
    if data.startswith(b"PAR1\x15"):
        return "this is Parquet, which is read only as sites, links or buildings; save it as CSV."
    for first_bytes, (format_name, remedy) in _BY_FIRST_BYTES.items():
        if data.startswith(first_bytes):
            return _refusal(format_name, remedy) + "."
    return None


def archive_refusal(member_names: Iterable[str]) -> str:
    """The message for a ZIP archive in which there is no one file to read."""
    listing = "\n".join(member_names).lower()
    if re.search(r"^content\.xml$", listing, re.MULTILINE):
        return _refusal("an OpenDocument file", _AS_TABLE) + "."
    if ".gdb/" in listing:
        return _refusal("a file geodatabase", _WITH_GDAL)
    return "this archive has no workbook, KML, shapefile or single table in it; unpack it, and give the file you mean."


def text_refusal(text: str) -> str | None:
    """The message for DXF or for GeoJSON with one feature to a line, or None for any other text."""
    if re.match(r"\s*0\s+SECTION\b", text):
        return _refusal("DXF", _WITH_GDAL)
    if re.match(r'\x1e|\s*\{[^\n]*"Feature"[^\n]*\}\s*\n\s*\{', text[:100_000]):
        return _refusal("GeoJSON with one feature to a line", _WITH_GDAL)
    return None


def json_refusal(data: Any) -> str | None:
    """The message for TopoJSON, CityJSON or Esri JSON, or None for any other parsed JSON."""
    if not isinstance(data, dict):
        return None
    if data.get("type") in ("Topology", "CityJSON"):
        return _refusal("TopoJSON" if data["type"] == "Topology" else "CityJSON", _WITH_GDAL)
    if "features" in data and {"geometryType", "spatialReference"} & data.keys():
        return _refusal("Esri JSON", f"ask its server for f=geojson, or {_WITH_GDAL}")
    return None


def xml_refusal(root_tag: str) -> str:
    """The message for XML from which no sites or links are read."""
    if root_tag in _BY_ROOT_TAG:
        return _refusal(_BY_ROOT_TAG[root_tag], _WITH_GDAL)
    return f"this XML is {root_tag[:70]!r}; give KML, GraphML or OpenStreetMap XML."


def xml_buildings_refusal(root_tag: str) -> str:
    """The message for XML from which no buildings are read."""
    format_name = _BY_ROOT_TAG.get(root_tag, f"XML of the kind {root_tag[:70]!r}")
    return f"this is {format_name}, from which no buildings are read; {_WITH_GDAL}"
