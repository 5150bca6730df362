"""Coordinate systems: naming one, checking that sites lie in it, and converting to degrees and to local metres."""

import re
from typing import TYPE_CHECKING

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.core._spelling import spelt

if TYPE_CHECKING:
    from pyproj import CRS, Proj

_MAX_PLANE_M = 1e6
_ORIGIN_STEPS = 8
_ROUNDING_M = 0.0006
_MAX_MISS_M = 0.05
WGS84 = "EPSG:4326"
_CODE = re.compile(r"\s*(epsg|esri)?\s*:?\s*(\d{4,6})\s*", re.IGNORECASE)
_NAMES_A_FILE = re.compile(r"grids(?!=@null\s)|PARAMETERFILE|\+init", re.IGNORECASE)


def _parse_crs(name: str) -> "CRS | None":
    """The system that a code or WKT names. None if it is unknown, or if it would have PROJ open a file."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        if re.fullmatch(r"\s*(wgs[ _-]?84|(ogc:)?crs84)\s*", name, re.IGNORECASE):
            return CRS.from_user_input(WGS84)
        if code := _CODE.fullmatch(name):
            return CRS.from_authority((code[1] or "EPSG").upper(), code[2])
        return None if _NAMES_A_FILE.search(name) else CRS.from_wkt(name)
    except (ProjError, ValueError):
        return None


class CoordinateSystem:
    """A geographic or projected system. Methods take rows of east and north, whatever the order of its own axes.

    unit_m: the length of its axes' unit, if it is projected.
    is_north_first: it is projected, and lists north before east. is_x_north: it also calls that axis X.
    title: its name and unit, for messages.
    """

    def __init__(self, name: str) -> None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        unknown = InputError(
            f"the system {quote(name)} is not known; give a map's code, as in {spelt('crs', 'EPSG:3003')}."
        )
        crs = _parse_crs(str(name))
        if crs is None or not (crs.is_projected or crs.is_geographic):
            raise unknown
        try:
            self._to_wgs84 = Transformer.from_crs(crs, WGS84, always_xy=True)
        except ProjError:
            raise unknown from None
        self._crs = crs
        first_axis = crs.axis_info[0]
        self.is_degrees: bool = crs.is_geographic
        self.unit_m: float = first_axis.unit_conversion_factor
        self.is_north_first = not self.is_degrees and first_axis.direction == "north"
        self.is_x_north = self.is_north_first and first_axis.abbrev.lower() == "x"
        self.title = crs.name
        if code := _CODE.fullmatch(str(name)):
            self.title += f" ({(code[1] or 'EPSG').upper()}:{code[2]})"
        self.title += ", in degrees" if self.is_degrees else f", in units of one {first_axis.unit_name}"

    def to_degrees(self, points: Floats) -> Floats:
        """Points of this system as rows of WGS 84 longitude and latitude."""
        return points if self._crs == WGS84 else np.column_stack(self._to_wgs84.transform(*points.T))

    def from_degrees(self, degrees: Floats) -> Floats:
        """Rows of WGS 84 longitude and latitude as points of this system."""
        return np.column_stack(self._to_wgs84.transform(degrees[:, 0], degrees[:, 1], direction="INVERSE"))

    def covers(self, points: Floats, margin_deg: float = 3.0) -> bool:
        """Whether the median of these points lies in the system's area of use, with twice the margin in longitude."""
        lon, lat = self._to_wgs84.transform(*np.nanmedian(points, axis=0))
        if not np.isfinite([lon, lat]).all():
            return False
        area = self._crs.area_of_use
        return area is None or bool(
            area.south - margin_deg <= lat <= area.north + margin_deg
            and (lon - area.west + 2 * margin_deg) % 360 <= (area.east - area.west - 1e-9) % 360 + 4 * margin_deg
        )


def central_point(degrees: Floats) -> tuple[float, float]:
    """The longitude and latitude of the point that is nearest to their median. Rows of NaN do not count."""
    points = degrees[~np.isnan(degrees[:, 0])]
    lon, lat = points[np.argmin(np.abs(points - np.median(points, axis=0)).sum(axis=1))]
    return float(lon), float(lat)


def _local_projection(origin: tuple[float, float]) -> "Proj":
    from pyproj import Proj

    return Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")


def degrees_to_plane(degrees: Floats, origin: tuple[float, float]) -> Floats:
    """Longitudes and latitudes as metres east and north of an origin, to the millimetre.

    The projection is azimuthal equidistant, so that distances are true whatever the file's own projection.
    """
    points_m = np.column_stack(_local_projection(origin)(*degrees.T))
    return np.where(np.isnan(degrees), np.nan, np.round(points_m, 3))


def origin_of_plane(points_m: Floats, degrees: Floats) -> tuple[float, float] | None:
    """The origin about which `degrees_to_plane` gave these points their metres, or None if it cannot have."""
    distance_m = np.hypot(*points_m.T)
    if not len(points_m) or not distance_m.max() < _MAX_PLANE_M or np.isnan(degrees).any():
        return None
    lon, lat = degrees[np.argmin(distance_m)].tolist()
    for _ in range(_ORIGIN_STEPS):
        miss_m = np.column_stack(_local_projection((lon, lat))(*degrees.T)) - points_m
        shift_m = np.median(miss_m, axis=0)
        if np.abs(shift_m).max() <= _ROUNDING_M:
            return (lon, lat) if np.abs(miss_m).max() < _MAX_MISS_M else None
        lon, lat = plane_to_degrees(shift_m[None], (lon, lat))[0].tolist()
    return None


def plane_to_degrees(points_m: Floats, origin: tuple[float, float]) -> Floats:
    """Metres east and north of an origin as longitudes and latitudes."""
    return np.column_stack(_local_projection(origin)(points_m[:, 0], points_m[:, 1], inverse=True))
