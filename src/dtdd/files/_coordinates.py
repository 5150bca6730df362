"""Where a table says its sites are, as metres on a local plane and, if known, latitude and longitude."""

import re
from collections.abc import Mapping

import numpy as np

from dtdd.files._geo import EAST, NORTH
from dtdd.files._table import Table, key_of
from dtdd.model._arrays import Floats
from dtdd.model._errors import InputError, quote, raise_all, warn

NAMES = {
    "longitude": (
        "longitude",
        "lon",
        "lng",
        "long",
        "longitude_deg",
        "lon_deg",
        "lon_dd",
        "site_longitude",
        "site_lon",
    ),
    "latitude": ("latitude", "lat", "latitude_deg", "lat_deg", "lat_dd", "site_latitude", "site_lat"),
    "x_m": ("x_m", "easting_m", "east_m", "easting", "east", "x", "x_coord", "coord_x", "point_x", "pos_x"),
    "y_m": ("y_m", "northing_m", "north_m", "northing", "north", "y", "y_coord", "coord_y", "point_y", "pos_y"),
    "wkt": ("wkt", "geometry", "geom", "the_geom"),
}
_DEGREES = "EPSG:4326"
_FAR_M = 100_000.0
_WKT = re.compile(r"\s*(?:MULTI)?POINT\s*Z?\s*\(+\s*(\S+)\s+([^\s)]+)[^,]*\)\s*", re.IGNORECASE)


def _pair(table: Table, heads: tuple[str | None, str | None], names: tuple[str, str], degrees: bool) -> Floats:
    east, north = (head or table.need(name) for head, name in zip(heads, names, strict=True))
    values = table.numbers(east, not degrees), table.numbers(north, not degrees)
    raise_all(
        [
            f"{table.where(i)}: {east} and {north} are {quote(x)} and {quote(y)}; give two finite numbers."
            for i, (x, y) in enumerate(zip(*values, strict=True))
            if (x, y) != (None, None) and (x is None or y is None or not abs(x) + abs(y) < 1e9)
        ]
    )
    return np.array(values, float).T


def _from_wkt(table: Table, head: str) -> Table:
    texts = table.texts(head)
    found = [_WKT.fullmatch((text or "")[:300]) for text in texts]
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(t)}; give POINT (x y)."
            for i, t in enumerate(texts)
            if t and not found[i]
        ]
    )
    return Table(table.source, {EAST: [m and m[1] for m in found], NORTH: [m and m[2] for m in found]}, table.places)


def _to_degrees(table: Table, at: Floats, crs: str) -> Floats:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    code = re.fullmatch(r"\s*(?:epsg\s*:?\s*)?(\d{4,6})\s*", str(crs), re.IGNORECASE)
    try:
        system = CRS.from_epsg(code[1] if code else 0)
        if not (system.is_projected or system.is_geographic):
            raise ProjError(crs)
        transformer = Transformer.from_crs(system, _DEGREES, always_xy=True)
    except ProjError:
        raise InputError(
            f"{table.source}: the system {quote(crs)} is not known; give a map's code such as EPSG:3003."
        ) from None
    if system.is_geographic:
        return at if crs == _DEGREES else np.column_stack(transformer.transform(*at.T))

    def fits(east: float, north: float) -> bool:
        (lon, lat), area = transformer.transform(east, north), system.area_of_use
        return area is None or (
            area.south - 3 <= lat <= area.north + 3
            and (lon - area.west + 6) % 360 <= (area.east - area.west - 1e-9) % 360 + 12
        )

    east, north = np.nanmedian(at, axis=0)
    if not fits(east, north):
        cause = "x and y look swapped; exchange them" if fits(north, east) else "check the system's code"
        raise InputError(f"{table.source}: the sites, near ({east:g}, {north:g}), lie outside {system.name}: {cause}.")
    return np.column_stack(transformer.transform(*at.T))


def _check_degrees(table: Table, at: Floats) -> None:
    for i in np.flatnonzero((np.abs(at) > (180, 90)).any(axis=1))[:1].tolist():
        swapped = (np.abs(at[i]) <= (90, 180)).all()
        cause = "they look swapped; exchange them" if swapped else "if they are metres, name their system with --crs"
        raise InputError(
            f"{table.where(i)}: longitude {at[i, 0]:g} and latitude {at[i, 1]:g} are off the globe: {cause}."
        )
    middle = np.nanmedian(at, axis=0)
    crossed = (np.abs(at - middle).max(axis=1) > 1) & (np.abs(at[:, ::-1] - middle).max(axis=1) < 0.3)
    raise_all(
        [
            f"{table.where(int(i))}: longitude {at[i, 0]:g} and latitude {at[i, 1]:g} look swapped; exchange them."
            for i in np.flatnonzero(crossed)
        ]
    )
    if not -60 < middle[1] < 72:
        warn(
            f"{table.source}: the sites are at latitude {middle[1]:.1f}, near a pole. "
            "Are latitude and longitude swapped?"
        )


def _flattened(at: Floats) -> Floats:
    """Metres east and north of a middle site, so that distances are true whatever the file's projection."""
    from pyproj import Proj

    placed = at[~np.isnan(at[:, 0])]
    lon, lat = placed[np.argmin(np.abs(placed - np.median(placed, axis=0)).sum(axis=1))]
    flat = np.column_stack(Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")(*at.T))
    return np.where(np.isnan(at), np.nan, np.round(flat, 3))


def _given(
    table: Table, named: Mapping[str, str], crs: str | None, file_crs: str | None
) -> tuple[Floats | None, Floats | None]:
    """Metres, and degrees, as far as the file gives each."""
    x, y, lon, lat, wkt = (
        named.get(name) or table.find(*NAMES[name]) for name in ("x_m", "y_m", "longitude", "latitude", "wkt")
    )
    in_metres = bool(x and key_of(x).endswith("m"))
    metres = _pair(table, (x, y), ("x_m", "y_m"), False) if in_metres and not crs else None
    if EAST in table.columns and not named.keys() & NAMES.keys():
        system = crs or file_crs or _DEGREES
        return metres, _to_degrees(table, _pair(table, (EAST, NORTH), (EAST, NORTH), True), system)
    if (lon or lat) and "x_m" not in named and not (crs and x):
        return metres, _to_degrees(table, _pair(table, (lon, lat), ("longitude", "latitude"), True), crs or _DEGREES)
    for head in table.columns if "x_m" not in named else ():
        if (match := re.fullmatch(r"x(?:epsg)?(\d{4,5})", key_of(head))) and (
            other := table.find(f"y{key_of(head)[1:]}")
        ):
            x, y, crs = head, other, crs or f"EPSG:{match[1]}"
    if not (x or y or wkt):
        return None, None
    at = (
        _pair(table, (x, y), ("x_m", "y_m"), "4326" in str(crs))
        if x or y
        else _pair(_from_wkt(table, wkt or ""), (EAST, NORTH), (EAST, NORTH), True)
    )
    if np.isnan(at).all():
        return None, None
    if crs:
        return None, _to_degrees(table, at, crs)
    if (
        not in_metres
        and not (np.abs(at) > (180, 90)).any()
        and 0 < np.max(np.nanmax(at, axis=0) - np.nanmin(at, axis=0)) < 3
    ):
        raise InputError(
            f"{table.source}: {x or wkt} holds values such as {np.nanmedian(at[:, 0]):g}, which look like degrees. "
            "If so, add --crs EPSG:4326; if they are metres, call the columns x_m and y_m."
        )
    return at, None


def positions(table: Table, named: Mapping[str, str], crs: str | None, file_crs: str | None) -> list[dict[str, float]]:
    """Each row's position, as Node fields. Empty for a row without one."""
    metres, degrees = (None if at is None or np.isnan(at).all() else at for at in _given(table, named, crs, file_crs))
    if degrees is not None:
        _check_degrees(table, degrees)
        metres = _flattened(degrees) if metres is None else metres
    if metres is None:
        return [{} for _ in range(len(table))]
    away_m = np.hypot(*(metres - np.nanmedian(metres, axis=0)).T)
    if len(far := np.flatnonzero(away_m > max(_FAR_M, 20 * float(np.nanmedian(away_m))))):
        warn(
            f"{table.where(far[0])}: this site is {away_m[far[0]] / 1000:,.0f} km from the rest; check its coordinates."
        )
    columns = metres if degrees is None else np.hstack([metres, degrees])
    return [
        {k: v for k, v in zip(("x_m", "y_m", "longitude", "latitude"), row, strict=False) if v == v}
        for row in columns.tolist()
    ]
