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
from dtdd.core._units import LENGTH, unit_named
from dtdd.geometry._raster import Warp
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.gis._plane import Placing, Plane

_TIFF_STARTS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "PROJ_NETWORK": "OFF"}
# Past these, a value stands for no data.
_LOWEST_M = -500.0
_HIGHEST_M = 9000.0


class RasterWindow(NamedTuple):
    source: str
    value_m: Levels  # NaN where there is no data.
    warp: Warp
    centres: Warp  # The other way: from columns and rows to metres.
    title: str


def is_tiff(path: PathLike) -> bool:
    try:
        if not Path(path).is_file():  # A pipe can be read only once.
            return False
        with Path(path).open("rb") as file:
            return file.read(4) in _TIFF_STARTS
    except (OSError, TypeError, ValueError):
        return False


def _applied(transform: Any, at: Floats) -> Floats:
    a, b, c, d, e, f = transform[:6]
    return np.column_stack([a * at[:, 0] + b * at[:, 1] + c, d * at[:, 0] + e * at[:, 1] + f])


def _window(source: str, raster: Any, plane: Plane, placing: Placing) -> tuple[int, int, int, int]:
    """The first column and row, and their numbers."""
    pixel = _applied(~raster.transform, placing.into_file(plane.outline_m()))
    pixel = pixel[np.isfinite(pixel).all(axis=1)]
    first = np.clip(np.floor(pixel.min(axis=0, initial=np.inf)) - 2, 0, (raster.width, raster.height))
    size = np.clip(np.ceil(pixel.max(axis=0, initial=-np.inf)) + 2, 0, (raster.width, raster.height)) - first
    if size.min() < 1:
        raise InputError(
            f"{source}: all the sites lie outside it, read in {placing.title}; check both files' coordinate systems."
        )
    if size.prod() > MAX_RASTER_CELLS:
        raise InputError(
            f"{source}: {size.prod():,.0f} of its cells lie among the sites, past the limit of {MAX_RASTER_CELLS:,}; "
            "make it coarser, as with gdalwarp -tr 2 2 -r max, or plan a smaller area."
        )
    return int(first[0]), int(first[1]), int(size[0]), int(size[1])


def _unit(source: str, raster: Any, placing: Placing, asked: str | None) -> tuple[float, str]:
    if unit := unit_named(asked or (raster.units[0] or "").replace("US survey foot", "usft"), LENGTH):
        return unit.scale, f"values in {unit.symbol}"
    if asked:
        raise InputError(f"raster_unit is {quote(asked)}; use m, ft or cm.")
    if placing.is_in_feet:
        warn(
            f"{source}: its values are taken to be in feet, as its map is; for metres, add {spelt('raster_unit', 'm')}."
        )
        return 0.3048, "values in ft"
    return 1.0, f"values taken to be in metres (if not, add {spelt('raster_unit', 'ft')})"


def _grid(source: str, raster: Any, plane: Plane, crs: str | None, unit: str | None) -> RasterWindow:
    if raster.count > 2 or "complex" in raster.dtypes[0]:
        raise InputError(f"{source}: it has {raster.count} bands, like a picture; give a raster with one, of heights.")
    if raster.transform.is_identity or not 0 < abs(raster.transform.determinant) < math.inf:
        raise InputError(f"{source}: it does not say where it lies; save it as a GeoTIFF, as gdal_translate does.")
    placing = plane.placing(source, crs or (raster.crs.to_wkt() if raster.crs else None))
    column, row, columns, rows = _window(source, raster, plane, placing)
    scale_m, unit_text = _unit(source, raster, placing, unit)
    raw = raster.read(1, window=((row, row + rows), (column, column + columns)))
    with np.errstate(all="ignore"):
        value_m = (raw.astype(np.float32) * raster.scales[0] + raster.offsets[0]) * np.float32(scale_m)
        value_m[(raw == raster.nodata) | ~((value_m > _LOWEST_M) & (value_m < _HIGHEST_M))] = np.nan
    if np.isnan(value_m).all():
        raise InputError(
            f"{source}: it has no data near the sites; check which tile this is, and {spelt('raster_unit')}."
        )
    pixel = np.mgrid[0:columns:9j, 0:rows:9j].reshape(2, -1).T
    at_m = placing.onto_plane(_applied(raster.transform, pixel + np.array([column, row])))
    cell_m = math.dist(at_m[0], at_m[1]) * 8 / rows
    title = f"{columns:,} by {rows:,} cells of {cell_m:.3g} m near the sites; {placing.title}; {unit_text}"
    return RasterWindow(source, value_m, Warp.fitted(at_m, pixel), Warp.fitted(pixel, at_m), title)


def read_grid(path: PathLike, plane: Plane, crs: str | None, unit: str | None) -> RasterWindow:
    source = os.fspath(path) if isinstance(path, str | os.PathLike) else quote(path)
    if not is_tiff(path):
        raise InputError(
            f"{source}: there is no GeoTIFF of that name; check the name, or convert the file with gdal_translate."
        )
    rasterio = needed("rasterio", "gis", f"{source}: a GeoTIFF")
    try:
        with warnings.catch_warnings(), rasterio.Env(**_ALONE):
            warnings.filterwarnings("ignore", module="rasterio")
            with rasterio.open(Path(path).resolve(), driver="GTiff") as raster:
                return _grid(source, raster, plane, crs, unit)
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no public base class.
        raise InputError(f"{source}: it cannot be read ({str(error)[:200]}); export it again.") from None
