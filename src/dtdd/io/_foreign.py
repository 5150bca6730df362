"""Formats that dtdd does not read: their names, and how to convert them."""

import re
from collections.abc import Iterable
from typing import Any

from dtdd.core._spelling import spelt

_WITH_GDAL = "convert it with QGIS, or with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 out.geojson FILE"
_AS_TABLE = "save it as xlsx or CSV"
_AS_RASTER = "give a table or a file of points here, and heights to {rasters}"
_UNPACK = "unpack it first"
_BY_START = {
    b"\xd0\xcf\x11\xe0": ("an old Office file, such as xls", _AS_TABLE),
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"Rar!\x1a": ("a RAR archive", _UNPACK),
    b"%PDF": ("a PDF", "ask for the table as xlsx or CSV"),
    b"PAR1\x15": ("Parquet", "save it as CSV, or as GeoPackage if it has geometry"),
    b"fgb\x03": ("FlatGeobuf", _WITH_GDAL),
    b"AC10": ("an AutoCAD drawing", "export its points as CSV or a shapefile"),
    b"LASF": ("a point cloud", "make a GeoTIFF surface model of it, as PDAL or QGIS can"),
    b"II*\x00": ("a TIFF image", _AS_RASTER),
    b"MM\x00*": ("a TIFF image", _AS_RASTER),
}
_BY_ROOT = {"gpx": "GPX", "FeatureCollection": "GML", "OGRVRTDataSource": "a GDAL virtual file", "CityModel": "CityGML"}


def _named(what: str, remedy: str) -> str:
    return f"this is {what}, which dtdd does not read; {remedy}"


def binary_refusal(data: bytes) -> str | None:
    for start, kind in _BY_START.items():
        if data.startswith(start):
            return _named(*kind).format(rasters=f"{spelt('buildings')}, {spelt('terrain')} or {spelt('surface')}") + "."
    return None


def archive_refusal(names: Iterable[str]) -> str:
    text = "\n".join(names).lower()
    if re.search(r"^content\.xml$", text, re.MULTILINE):
        return _named("an OpenDocument file", _AS_TABLE) + "."
    if ".gdb/" in text:
        return _named("a file geodatabase", _WITH_GDAL)
    return "this archive has no workbook, KML, shapefile or single table in it; unpack it, and give the file you mean."


def text_refusal(text: str) -> str | None:
    if re.match(r"\s*0\s+SECTION\b", text):
        return _named("DXF", _WITH_GDAL)
    if re.match(r'\x1e|\s*\{[^\n]*"Feature"[^\n]*\}\s*\n\s*\{', text[:100_000]):
        return _named("GeoJSON with one feature to a line", _WITH_GDAL)
    return None


def json_refusal(data: Any) -> str | None:
    if isinstance(data, dict) and data.get("type") in ("Topology", "CityJSON"):
        return _named("TopoJSON" if data["type"] == "Topology" else "CityJSON", _WITH_GDAL)
    if isinstance(data, dict) and "features" in data and {"geometryType", "spatialReference"} & data.keys():
        return _named("Esri JSON", f"ask its server for f=geojson, or {_WITH_GDAL}")
    return None


def xml_refusal(root: str) -> str:
    if root in _BY_ROOT:
        return _named(_BY_ROOT[root], _WITH_GDAL)
    return f"this XML is {root[:70]!r}; give KML, GraphML or OpenStreetMap XML."


def not_for_buildings(root: str) -> str:
    kind = _BY_ROOT.get(root, f"XML of the kind {root[:70]!r}")
    return f"this is {kind}, from which no buildings are read; {_WITH_GDAL}"
