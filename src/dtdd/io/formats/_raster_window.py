"""The part of a raster that is near the sites, in metres, with GDAL's masks and scales applied."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, quote, warn
from dtdd.core._limits import MAX_RASTER_CELLS
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.core._units import LENGTH, Unit, unit_named
from dtdd.geometry._raster import Raster, Warp
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.formats._raster_files import opened_raster
from dtdd.io.gis._plane import FOOT_M, LocalPlane, PlaneTransform

# Past these, a value stands for no data.
_MIN_VALUE_M = -500.0
_MAX_VALUE_M = 9000.0
_ROWS_AT_ONCE = 256


def _apply_affine(affine: Any, points: Floats) -> Floats:
    x, y = points.T
    return np.column_stack([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f])


class Lattice(NamedTuple):
    """Where a raster's cells lie."""

    affine: Any  # From columns and rows to the file's coordinates.
    transform: PlaneTransform

    def to_plane(self, pixels: Floats) -> Floats:
        """Columns and rows as metres on the sites' plane."""
        return self.transform.to_plane(_apply_affine(self.affine, pixels))

    def to_pixels(self, points_m: Floats) -> Floats:
        """Metres on the sites' plane as columns and rows."""
        return _apply_affine(~self.affine, self.transform.to_file(points_m))

    def from_cell(self, column: int, row: int) -> "Lattice":
        """The same cells, counted from one of them."""
        affine = self.affine
        ((x, y),) = _apply_affine(affine, np.array([(column, row)]))
        return self._replace(affine=type(affine)(affine.a, affine.b, x, affine.d, affine.e, y))

    def as_cells_of(self, other: "Lattice", pixels: Floats) -> Floats:
        """Columns and rows as those of another lattice in the same coordinate system."""
        return _apply_affine(~other.affine, _apply_affine(self.affine, pixels))

    def box_round(self, points_m: Floats) -> tuple[Floats, Floats]:
        """The first column and row, and those past the last, that cover some points with two cells to spare."""
        pixels = self.to_pixels(points_m)
        pixels = pixels[np.isfinite(pixels).all(axis=1)]
        return np.floor(pixels.min(axis=0, initial=np.inf)) - 2, np.ceil(pixels.max(axis=0, initial=-np.inf)) + 2


@dataclass(frozen=True, eq=False)
class RasterWindow:
    """Values on a lattice, from one file or from several tiles."""

    source: str
    value_m: Levels  # [rows, columns] NaN where there is no data.
    lattice: Lattice
    unit_text: str  # For the account.

    @functools.cached_property
    def _control_points(self) -> tuple[Floats, Floats]:
        """A 9 by 9 grid over the window, as columns and rows and as metres."""
        rows, columns = self.value_m.shape
        pixels = np.mgrid[0:columns:9j, 0:rows:9j].reshape(2, -1).T
        return pixels, self.lattice.to_plane(pixels)

    @property
    def corners_m(self) -> Floats:
        """Points that span the window, on the sites' plane."""
        return self._control_points[1]

    @functools.cached_property
    def to_metres(self) -> Warp:
        """From columns and rows to metres on the sites' plane."""
        return Warp.fitted(*self._control_points)

    @functools.cached_property
    def cell_m(self) -> float:
        """The length of a cell, down a column."""
        return math.dist(*self.corners_m[:2]) * 8 / len(self.value_m)

    @property
    def title(self) -> str:
        """Its size, system and unit, for the account."""
        rows, columns = self.value_m.shape
        cells = f"{columns:,} by {rows:,} cells of {in_digits(self.cell_m, 3)} m near the sites"
        return f"{cells}; {self.lattice.transform.title}; {self.unit_text}"

    def as_raster(self, level_m: Levels | None = None) -> Raster:
        """Its own values, or other levels for the same cells, as a scene holds them. NaN stands for nothing."""
        pixels, points_m = self._control_points
        return Raster.of(self.value_m if level_m is None else level_m, Warp.fitted(points_m, pixels))

    def at_centres(self, level_m_at: Callable[[Floats], Floats]) -> Levels:
        """What a function of points on the sites' plane gives at the centre of each cell."""
        rows, columns = self.value_m.shape
        level_m = np.empty_like(self.value_m)
        for start in range(0, rows, _ROWS_AT_ONCE):
            row, column = np.mgrid[start : min(start + _ROWS_AT_ONCE, rows), :columns] + 0.5
            centres_m = self.to_metres.pixels(np.column_stack([column.ravel(), row.ravel()]))
            level_m[start : start + len(row)] = level_m_at(centres_m).reshape(row.shape)
        return level_m


class RasterHeader(NamedTuple):
    """What a raster's file says of itself."""

    crs: str | None
    unit_name: str


def read_header(path: PathLike) -> RasterHeader:
    """A raster's coordinate system and unit. One that is no map of heights is refused."""
    with opened_raster(path) as raster:
        bands = [meaning for meaning in raster.colorinterp if meaning.name != "alpha"]
        if not 1 <= len(bands) <= 2 or "complex" in raster.dtypes[0]:
            likeness = ", like a picture" if bands else ""
            raise InputError(f"{path}: it has {raster.count} bands{likeness}; give a raster with one, of heights.")
        if raster.transform.is_identity or not 0 < abs(raster.transform.determinant) < math.inf:
            raise InputError(f"{path}: it does not say where it lies; save it as a GeoTIFF, as gdal_translate does.")
        if len(bands) == 2:
            warn(f"{path}: it has two bands, and the first is read; gdal_translate -b 2 makes a file of the other.")
        return RasterHeader(raster.crs.to_wkt() if raster.crs else None, raster.units[0] or "")


def raster_unit_named(name: str) -> Unit | None:
    """The unit of length that GDAL, Esri or a user spells in some way, as in Foot_US or international foot."""
    words = set(re.findall("[a-z]+", name.lower()))
    if words & {"foot", "feet", "ft", "ftus", "usft", "footus", "usfoot", "usfeet"}:
        return unit_named("usft" if any("us" in word or word == "survey" for word in words) else "ft", LENGTH)
    prefixed = re.fullmatch(r"(?i)\s*(centi|milli)met(re|er)s?\s*", name)
    return unit_named(f"{prefixed[1][0]}m" if prefixed else name, LENGTH)


class StatedUnit(NamedTuple):
    """The unit that the user or a file names for a raster's values, which may be blank."""

    name: str
    prefix: str  # What goes before a unit in the option `raster_unit`, for it to apply to this layer alone.


def _value_unit(source: str, stated: StatedUnit, transform: PlaneTransform) -> tuple[float, str]:
    """The values' unit in metres, and words for the account. Failing a name, it is that of the raster's map."""
    name, prefix = stated
    if unit := raster_unit_named(name):
        return unit.scale, f"values in {unit.symbol}"
    if transform.is_in_feet:
        option = spelt("raster_unit", prefix + "m")
        warn(f"{source}: its values are taken to be in feet, as its map is; for metres, add {option}.")
        return FOOT_M, "values in ft"
    advice = f"if not, add {spelt('raster_unit', prefix + 'ft')}"
    if name:
        warn(f"{source}: its unit {quote(name)} is not known, so its values are taken to be in metres; {advice}.")
    return 1.0, f"values taken to be in metres ({advice})"


def check_cell_count(source: str, cells: float) -> None:
    """Refuse a raster with too many cells among the sites."""
    if cells > MAX_RASTER_CELLS:
        raise InputError(
            f"{source}: {cells:,.0f} of its cells lie among the sites, past the limit of {MAX_RASTER_CELLS:,}; "
            "make it coarser, as with gdalwarp -tr 2 2 -r max, or plan a smaller area."
        )


def _values_m(raster: Any, first: Ints, end: Ints, unit_m: float) -> Levels:
    """Some of a raster's cells in metres, with NaN wherever its no-data value, its mask or its alpha band says so."""
    window = ((int(first[1]), int(end[1])), (int(first[0]), int(end[0])))
    raw = raster.read(1, window=window)
    is_void = raster.read_masks(1, window=window) == 0
    for band, meaning in enumerate(raster.colorinterp, 1):
        if meaning.name == "alpha":  # GDAL makes a mask only of one that holds whole numbers.
            is_void |= raster.read(band, window=window) == 0
    with np.errstate(all="ignore"):
        value_m: Levels = (raw.astype(np.float32) * raster.scales[0] + raster.offsets[0]) * np.float32(unit_m)
        value_m[is_void | (raw == raster.nodata) | ~((value_m > _MIN_VALUE_M) & (value_m < _MAX_VALUE_M))] = np.nan
    return value_m


def read_window(path: PathLike, plane: LocalPlane, transform: PlaneTransform, unit: StatedUnit) -> RasterWindow | None:
    """Read the part of a raster that is near the sites, or None if no part is."""
    source = str(path)
    with opened_raster(path) as raster:
        lattice = Lattice(raster.transform, transform)
        first, end = np.clip(lattice.box_round(plane.area_grid_m()), 0, (raster.width, raster.height)).astype(np.int64)
        if (end - first).min() < 1:
            return None
        check_cell_count(source, (end - first).prod(dtype=float))
        unit_m, unit_text = _value_unit(source, unit, transform)
        return RasterWindow(source, _values_m(raster, first, end, unit_m), lattice.from_cell(*first), unit_text)
