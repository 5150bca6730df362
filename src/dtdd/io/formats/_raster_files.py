"""Telling a raster from other files, and opening one through GDAL (rasterio) so that nothing is fetched.

GDAL applies a raster's side files. Some of its formats name servers, or files of any format: those are left out, and
each file that a VRT names is checked first.
"""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, quote
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_LAYER_FILES
from dtdd.core._paths import PathLike
from dtdd.io._foreign import binary_refusal, raster_name
from dtdd.io._in_use import note_input
from dtdd.io._source import Source
from dtdd.io.formats._xml import parse_xml

_RASTER_ENDINGS = (
    ".tif", ".tiff", ".vrt", ".asc", ".hgt", ".hgt.zip", ".img", ".bil", ".bip", ".bsq", ".flt", ".dem", ".dt0", ".dt1",
    ".dt2", ".nc", ".jp2", ".grd", ".sdat", ".rst", ".xyz", ".bt", ".bag", ".hf2", "hdr.adf",
)  # fmt: skip
_DRIVERS_THAT_FETCH = frozenset(
    [
        "DAAS",
        "DERIVED",
        "DIMAP",
        "ECRGTOC",
        "EEDA",
        "EEDAI",
        "ERS",
        "ESRIC",
        "GDALG",
        "GPKG",
        "GTI",
        "HTTP",
        "ISIS3",
        "KMLSUPEROVERLAY",
        "MAP",
        "MBTiles",
        "MEM",
        "MRF",
        "NGW",
        "OGCAPI",
        "PDF",
        "PDS",
        "PDS4",
        "PLMOSAIC",
        "PRF",
        "PostGISRaster",
        "Rasterlite",
        "RPFTOC",
        "RS2",
        "SAFE",
        "SENTINEL2",
        "SQLite",
        "STACIT",
        "STACTA",
        "TIL",
        "TSX",
        "VRT",
        "WCS",
        "WMS",
        "WMTS",
        "Zarr",
    ]
)
_SETTINGS = {
    "PROJ_NETWORK": "OFF",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # It shuts all of GDAL's network file systems.
}
_SOURCE_TAGS = ("sourcefilename", "sourcedataset")
_PLAIN_CLASSES = ("VRTSourcedRasterBand", "VRTWarpedRasterBand", "VRTWarpedDataset")
_NAMES_OTHER_FILES = re.compile("GeoLoc|RPC|Grids|DestinationDataset|ROOT_PATH|OpenOptions", re.IGNORECASE)
_TEXT_GRIDS = ("AAIGrid", "GRASSASCIIGrid")
_HEADER_LINE = re.compile(rb"(?i)\W*(?!nan|null|inf)[a-z][a-z_]+:?[ \t]+\S+\s*$")
_FIRST_BYTES = 1024


def _start_of(path: PathLike) -> bytes:
    """A regular file's first bytes, or none. A pipe can be read only once."""
    try:
        if not Path(path).is_file():
            return b""
        with Path(path).open("rb") as file:
            return file.read(_FIRST_BYTES)
    except (OSError, TypeError, ValueError):
        return b""


def has_raster_name(path: Path) -> bool:
    """Whether a file's name ends as a raster's does."""
    return path.name.lower().endswith(_RASTER_ENDINGS)


def is_raster(path: PathLike | Any) -> bool:
    """Whether a file starts as a raster does or, as some formats have no signature, is named as one and is not JSON."""
    start = _start_of(path)
    return bool(start) and bool(raster_name(start) or (has_raster_name(Path(path)) and start.lstrip()[:1] != b"{"))


def _is_vrt(path: Path) -> bool:
    return b"<VRTDataset" in _start_of(path)


def _is_mosaic_element(tag: str, attributes: Mapping[str, str]) -> bool:
    """Whether a VRT's element only places or reprojects rasters, and names no file but by the usual tags."""
    is_plain_class = attributes.get("subclass") in (None, *_PLAIN_CLASSES)
    return is_plain_class and not _NAMES_OTHER_FILES.search(tag) and attributes.keys().isdisjoint(_SOURCE_TAGS)


def _files_in_vrt(source: str, path: Path) -> set[Path]:
    """The files that a VRT names. One that names anything else, or runs code, is refused."""
    file = Source.read(path)
    root = parse_xml(file, file.data.decode("utf-8-sig", "replace"))
    files = set()
    for element in root.iter():
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        if not _is_mosaic_element(element.tag, attributes):
            raise InputError(f"{source}: it is more than a mosaic of files; write it out with gdal_translate.")
        if element.tag.lower() not in _SOURCE_TAGS:
            continue
        name = element.text or ""
        named = path.parent / name if attributes.get("relativetovrt") == "1" else Path(name)
        if name.startswith("/vsi") or ":" in name[2:] or len(element) or not _start_of(named):
            raise InputError(
                f"{source}: it draws on {quote(name)}, which is no file here, and is not fetched; put that file beside "
                "it, or build the VRT again."
            )
        files.add(named.resolve())
    return files


def _check_length(source: str, path: Path, raster: Any) -> None:
    """Refuse a grid in text that has fewer numbers than it states. GDAL would search for them without end."""
    if raster.driver not in _TEXT_GRIDS:
        return
    with path.open("rb") as file:
        numbers = sum(len(line.split()) for line in file if not _HEADER_LINE.match(line))
    if numbers < raster.width * raster.height:
        raise InputError(
            f"{source}: it states {raster.width:,} by {raster.height:,} cells, and has {numbers:,} values; fetch or "
            "export it again."
        )


def _open(rasterio: Any, source: str, path: Path, drivers: list[str], checked: set[Path]) -> Any:
    """Open a raster, once all that it draws on is found to be a local raster too."""
    checked.add(path)
    if len(checked) > MAX_LAYER_FILES:
        raise InputError(f"{source}: it draws on more than the limit of {MAX_LAYER_FILES:,} files; name fewer.")
    masks = {path.with_name(path.name + suffix) for suffix in (".msk", ".MSK", ".ovr", ".OVR")}
    drawn_on = {mask for mask in masks if mask.is_file()} | (_files_in_vrt(source, path) if _is_vrt(path) else set())
    for other in sorted(drawn_on):
        if other not in checked:
            _open(rasterio, source, other, drivers, checked).close()
    raster = rasterio.io.DatasetReader(path, driver=["VRT"] if _is_vrt(path) else drivers)
    try:
        _check_length(source, path, raster)
        for name in raster.files:
            note_input(name)
    except Exception:
        raster.close()
        raise
    return raster


def _unreadable(source: str, error: Exception) -> InputError:
    start = _start_of(source)
    if raster_name(start) or has_raster_name(Path(source)):
        return InputError(f"{source}: it cannot be read ({str(error)[:200]}); export it again.")
    if start.startswith(b"SQLite"):
        return InputError(f"{source}: this is a GeoPackage, whose rasters are not read; export one as a GeoTIFF.")
    if start.startswith(b"PK"):
        return InputError(f"{source}: this is a ZIP archive; unpack it, and give the folder.")
    refusal = binary_refusal(start) or "this is no raster that is read here; give one such as a GeoTIFF or a VRT."
    return InputError(f"{source}: {refusal}")


@contextmanager
def opened_raster(path: PathLike | Any) -> Iterator[Any]:
    """A raster as rasterio gives it. A failure while it is open becomes an error about the user's file."""
    source = os.fspath(path) if isinstance(path, str | os.PathLike) else quote(path)
    if not _start_of(path):
        raise InputError(f"{source}: there is no raster of that name, or it is empty; check the name and the folder.")
    rasterio = needed("rasterio", "gis", f"{source}: a raster")
    try:
        with warnings.catch_warnings(), rasterio.Env(**_SETTINGS) as environment:
            warnings.filterwarnings("ignore", module="rasterio")
            warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)  # That is checked.
            drivers = [name for name in environment.drivers() if name not in _DRIVERS_THAT_FETCH]
            with _open(rasterio, source, Path(path).resolve(), drivers, set()) as raster:
                yield raster
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no public base class.
        raise _unreadable(source, error) from None
