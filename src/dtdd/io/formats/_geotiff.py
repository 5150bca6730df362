"""GeoTIFFs of levels or heights, through rasterio. Only the part near the sites is read, and no other file is."""

import math
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote, warn
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_RASTER_CELLS
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.core._units import LENGTH, unit_named
from dtdd.geometry._raster import Warp
from dtdd.geometry.kernels._cells import Levels
from dtdd.io._in_use import note_input
from dtdd.io.gis._plane import FOOT_M, LocalPlane, PlaneTransform

_FIRST_BYTES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_NO_OTHER_FILES = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "PROJ_NETWORK": "OFF"}
# Past these, a value stands for no data.
_MIN_VALUE_M = -500.0
_MAX_VALUE_M = 9000.0


class RasterWindow(NamedTuple):
    """The part of a raster that is near the sites."""

    source: str
    value_m: Levels  # [rows, columns] NaN where there is no data.
    to_pixels: Warp  # From metres on the sites' plane to columns and rows.
    to_metres: Warp  # The other way.
    title: str  # Its size, system and unit, for the account.


class _PixelBox(NamedTuple):
    first_column: int
    first_row: int
    columns: int
    rows: int


def is_tiff(path: PathLike) -> bool:
    """Whether a path names a regular file that starts as a TIFF does."""
    try:
        if not Path(path).is_file():  # A pipe can be read only once.
            return False
        with Path(path).open("rb") as file:
            return file.read(4) in _FIRST_BYTES
    except (OSError, TypeError, ValueError):
        return False


def _apply_affine(affine: Any, points: Floats) -> Floats:
    x, y = points.T
    return np.column_stack([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f])


def _box_near_sites(source: str, raster: Any, plane: LocalPlane, transform: PlaneTransform) -> _PixelBox:
    """The pixels that cover the sites and their margin, with two more on each side."""
    pixels = _apply_affine(~raster.transform, transform.to_file(plane.area_grid_m()))
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    raster_size = (raster.width, raster.height)
    first = np.clip(np.floor(pixels.min(axis=0, initial=np.inf)) - 2, 0, raster_size)
    size = np.clip(np.ceil(pixels.max(axis=0, initial=-np.inf)) + 2, 0, raster_size) - first
    if size.min() < 1:
        raise InputError(
            f"{source}: all the sites lie outside it, read in {transform.title}; check both files' coordinate systems."
        )
    if size.prod() > MAX_RASTER_CELLS:
        raise InputError(
            f"{source}: {size.prod():,.0f} of its cells lie among the sites, past the limit of {MAX_RASTER_CELLS:,}; "
            "make it coarser, as with gdalwarp -tr 2 2 -r max, or plan a smaller area."
        )
    return _PixelBox(first_column=int(first[0]), first_row=int(first[1]), columns=int(size[0]), rows=int(size[1]))


def _value_unit(source: str, raster: Any, transform: PlaneTransform, user_unit: str | None) -> tuple[float, str]:
    """The values' unit in metres, and words for the account. It is the user's, or the file's, or that of its map."""
    unit_name = user_unit or (raster.units[0] or "").replace("US survey foot", "usft")
    if unit := unit_named(unit_name, LENGTH):
        return unit.scale, f"values in {unit.symbol}"
    if user_unit:
        raise InputError(f"raster_unit is {quote(user_unit)}; use m, ft or cm.")
    if transform.is_in_feet:
        warn(
            f"{source}: its values are taken to be in feet, as its map is; for metres, add {spelt('raster_unit', 'm')}."
        )
        return FOOT_M, "values in ft"
    return 1.0, f"values taken to be in metres (if not, add {spelt('raster_unit', 'ft')})"


def _read_window(source: str, raster: Any, plane: LocalPlane, crs: str | None, unit: str | None) -> RasterWindow:
    if raster.count > 2 or "complex" in raster.dtypes[0]:
        raise InputError(f"{source}: it has {raster.count} bands, like a picture; give a raster with one, of heights.")
    if raster.transform.is_identity or not 0 < abs(raster.transform.determinant) < math.inf:
        raise InputError(f"{source}: it does not say where it lies; save it as a GeoTIFF, as gdal_translate does.")
    transform = plane.transform_for(source, crs or (raster.crs.to_wkt() if raster.crs else None))
    first_column, first_row, columns, rows = _box_near_sites(source, raster, plane, transform)
    unit_m, unit_text = _value_unit(source, raster, transform, unit)
    raw = raster.read(1, window=((first_row, first_row + rows), (first_column, first_column + columns)))
    with np.errstate(all="ignore"):
        value_m = (raw.astype(np.float32) * raster.scales[0] + raster.offsets[0]) * np.float32(unit_m)
        value_m[(raw == raster.nodata) | ~((value_m > _MIN_VALUE_M) & (value_m < _MAX_VALUE_M))] = np.nan
    if np.isnan(value_m).all():
        raise InputError(
            f"{source}: it has no data near the sites; check which tile this is, and {spelt('raster_unit')}."
        )
    # The warps are fitted to a 9 by 9 grid over the window.
    pixels = np.mgrid[0:columns:9j, 0:rows:9j].reshape(2, -1).T
    points_m = transform.to_plane(_apply_affine(raster.transform, pixels + np.array([first_column, first_row])))
    cell_m = math.dist(points_m[0], points_m[1]) * 8 / rows
    return RasterWindow(
        source=source,
        value_m=value_m,
        to_pixels=Warp.fitted(points_m, pixels),
        to_metres=Warp.fitted(pixels, points_m),
        title=(
            f"{columns:,} by {rows:,} cells of {in_digits(cell_m, 3)} m near the sites; {transform.title}; {unit_text}"
        ),
    )


def read_geotiff(path: PathLike, plane: LocalPlane, crs: str | None, unit: str | None) -> RasterWindow:
    """Read the part of a GeoTIFF that is near the sites. `crs` and `unit` overrule what the file states."""
    source = os.fspath(path) if isinstance(path, str | os.PathLike) else quote(path)
    if not is_tiff(path):
        raise InputError(
            f"{source}: there is no GeoTIFF of that name; check the name, or convert the file with gdal_translate."
        )
    note_input(path)
    rasterio = needed("rasterio", "gis", f"{source}: a GeoTIFF")
    try:
        with warnings.catch_warnings(), rasterio.Env(**_NO_OTHER_FILES):
            warnings.filterwarnings("ignore", module="rasterio")
            with rasterio.open(Path(path).resolve(), driver="GTiff") as raster:
                return _read_window(source, raster, plane, crs, unit)
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no public base class.
        raise InputError(f"{source}: it cannot be read ({str(error)[:200]}); export it again.") from None
