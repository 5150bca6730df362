"""Coordinate systems: naming one, checking that sites lie in it, and going to degrees and to local metres."""

import re
from typing import TYPE_CHECKING

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.core._spelling import spelt

if TYPE_CHECKING:
    from pyproj import CRS, Proj

DEGREES = "EPSG:4326"
_CODE = re.compile(r"\s*(epsg|esri)?\s*:?\s*(\d{4,6})\s*", re.IGNORECASE)
_NAMES_A_FILE = re.compile(r"grids|PARAMETERFILE|\+init", re.IGNORECASE)


def _crs_of(name: str) -> "CRS | None":
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        if re.fullmatch(r"\s*(wgs[ _-]?84|(ogc:)?crs84)\s*", name, re.IGNORECASE):
            return CRS.from_user_input(DEGREES)
        if code := _CODE.fullmatch(name):
            return CRS.from_authority((code[1] or "EPSG").upper(), code[2])
        return None if _NAMES_A_FILE.search(name) else CRS.from_wkt(name)
    except (ProjError, ValueError):
        return None


class System:
    """Methods take rows of east and north, whatever the order of the system's own axes."""

    def __init__(self, name: str) -> None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        unknown = InputError(
            f"the system {quote(name)} is not known; give a map's code, as in {spelt('crs', 'EPSG:3003')}."
        )
        crs = _crs_of(str(name))
        if crs is None or not (crs.is_projected or crs.is_geographic):
            raise unknown
        try:
            self._transformer = Transformer.from_crs(crs, DEGREES, always_xy=True)
        except ProjError:
            raise unknown from None
        self._crs = crs
        first = crs.axis_info[0]
        self.is_degrees: bool = crs.is_geographic
        self.unit_m: float = first.unit_conversion_factor
        self.is_north_first = not self.is_degrees and first.direction == "north"
        self.is_x_north = self.is_north_first and first.abbrev.lower() == "x"
        code = _CODE.fullmatch(str(name))
        self.title = crs.name + (f" ({(code[1] or 'EPSG').upper()}:{code[2]})" if code else "")
        self.title += f", in {'degrees' if self.is_degrees else 'units of one ' + first.unit_name}"

    def to_degrees(self, at: Floats) -> Floats:
        return at if self._crs == DEGREES else np.column_stack(self._transformer.transform(*at.T))

    def from_degrees(self, at: Floats) -> Floats:
        return np.column_stack(self._transformer.transform(at[:, 0], at[:, 1], direction="INVERSE"))

    def holds(self, at: Floats, margin_deg: float = 3.0) -> bool:
        """Whether the middle of these lies where the system is used."""
        lon, lat = self._transformer.transform(*np.nanmedian(at, axis=0))
        area = self._crs.area_of_use
        if not np.isfinite([lon, lat]).all():
            return False
        return area is None or bool(
            area.south - margin_deg <= lat <= area.north + margin_deg
            and (lon - area.west + 2 * margin_deg) % 360 <= (area.east - area.west - 1e-9) % 360 + 4 * margin_deg
        )


def middle_of(degrees: Floats) -> tuple[float, float]:
    placed = degrees[~np.isnan(degrees[:, 0])]
    lon, lat = placed[np.argmin(np.abs(placed - np.median(placed, axis=0)).sum(axis=1))]
    return float(lon), float(lat)


def _plane_about(middle: tuple[float, float]) -> "Proj":
    from pyproj import Proj

    return Proj(proj="aeqd", lon_0=middle[0], lat_0=middle[1], ellps="WGS84")


def flattened(degrees: Floats, middle: tuple[float, float]) -> Floats:
    """Metres east and north of the middle, so that distances are true whatever the file's projection."""
    flat = np.column_stack(_plane_about(middle)(*degrees.T))
    return np.where(np.isnan(degrees), np.nan, np.round(flat, 3))


def unflattened(at_m: Floats, middle: tuple[float, float]) -> Floats:
    return np.column_stack(_plane_about(middle)(at_m[:, 0], at_m[:, 1], inverse=True))
