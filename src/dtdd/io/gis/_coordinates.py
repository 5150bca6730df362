"""Where a table says its sites are, as metres on a local plane and, if known, latitude and longitude."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, naming, quote, raise_all, some, warn
from dtdd.core._spelling import spelt
from dtdd.io.formats._geo import EAST
from dtdd.io.gis import _position_columns as columns
from dtdd.io.gis._position_columns import StatedPositions
from dtdd.io.gis._systems import DEGREES, System, flattened, middle_of
from dtdd.io.tabular._fields import POSITION
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import Table

_FAR_M = 100_000.0


class Positions(NamedTuple):
    fields: list[dict[str, float]]  # Each row's, as a Node has them. Empty for a row without a position.
    unsurveyed: list[int]
    height_m: list[float | None] | None = None  # Where a position has a third number.


def _chosen(reading: Reading, system: System | None, file_crs: str | None) -> StatedPositions | None:
    """What the user names comes first. Then geometry, degrees, x and y, and a column that holds both."""
    named = reading.named.keys() & {field.name for field in POSITION}
    if EAST in reading.table.columns and not named:
        return columns.from_geometry(reading, file_crs)
    lon, lat, x, y = (reading.find(name) for name in ("longitude", "latitude", "x_m", "y_m"))
    coded = None if named else columns.axes_with_code(reading)
    is_projected = system is not None and not system.is_degrees
    if named & {"longitude", "latitude"} or (not named and (lon or lat) and not (is_projected and x)):
        return columns.from_angles(reading, lon or reading.need("longitude"), lat or reading.need("latitude"))
    if coded:
        return columns.from_axes(reading, *coded)
    if named & {"x_m", "y_m"} or (not named and (x or y)):
        x = x or reading.need("x_m")
        y = y or reading.need("y_m")
        is_degrees = (system and system.is_degrees) or columns.has_angles(reading.table, x.head)
        return columns.from_angles(reading, x, y) if is_degrees else columns.from_axes(reading, x, y)
    for name in named or ("wkt", "lat_lon", "lon_lat", "position"):
        for column in reading.candidates(name):
            if given := (columns.from_wkt if name == "wkt" else columns.from_pairs)(reading, column):
                return given
    return None


def _unsurveyed(at: Floats, is_degrees: bool, has_system: bool) -> Bools:
    """Rows at 0,0 while all the others are far from there."""
    is_zero = (at == 0).all(axis=1)
    away = np.hypot(*at[~is_zero & ~np.isnan(at[:, 0])].T)
    is_far = len(away) >= (1 if has_system or is_degrees else 2) and away.min() > (1 if is_degrees else _FAR_M)
    return np.asarray(is_zero & is_far)


def _check_degrees(table: Table, at: Floats) -> None:
    for i in np.flatnonzero((np.abs(at) > (180, 90)).any(axis=1))[:1].tolist():
        swapped = (np.abs(at[i]) <= (90, 180)).all()
        cause = (
            "they look swapped; exchange them"
            if swapped
            else f"if they are metres, name their system with {spelt('crs')}"
        )
        if not swapped and (np.abs(at) <= (180, 90)).all(axis=1).any():
            cause = f"other rows are in degrees, so correct this one, or leave it out with {spelt('where')}"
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


def _exchange(given: StatedPositions, is_turned: bool) -> str:
    """How to say that the axes are the other way round."""
    if len(given.heads) < 2:
        return "exchange the two numbers"
    east, north = given.heads if is_turned else given.heads[::-1]
    return f"add {spelt('columns', {'easting': east, 'northing': north})}"


def _is_north_first(reading: Reading, given: StatedPositions, system: System, at: Floats) -> bool:
    """Surveyors follow the system's own order of axes, and GIS programs put east first."""
    if not (given.may_be_north_first and system.is_north_first):
        return False
    for margin_deg in (0.1, 3.0):
        as_given = system.holds(at, margin_deg)
        turned = system.holds(at[:, ::-1], margin_deg)
        if as_given and turned:
            warn(
                f"{reading.table.source}: this system lists north first, and the sites lie in its area in either "
                f"order. {quote(given.heads[0])} is taken as {'north' if system.is_x_north else 'east'}; if that is "
                f"wrong, {_exchange(given, system.is_x_north)}."
            )
            return system.is_x_north
        if as_given or turned:
            return turned
    return False


def _in_degrees(reading: Reading, given: StatedPositions, system: System) -> Floats:
    at = given.at
    order = given.order
    if not system.is_degrees:
        if given.unit:  # A header that says "ft" means the system's own foot.
            at = at / (
                given.unit.scale if math.isclose(given.unit.scale, system.unit_m, rel_tol=1e-5) else system.unit_m
            )
        if _is_north_first(reading, given, system, at):
            at = at[:, ::-1]
            order = f"{quote(given.heads[0])} gives north first, then east"
        if not system.holds(at):
            east, north = np.nanmedian(at, axis=0)
            cause = "check the system's code"
            if system.holds(at[:, ::-1]):
                cause = f"x and y look swapped; {_exchange(given, False)}"
            elif columns.looks_like_degrees(at):
                cause = f"they look like degrees; use {spelt('crs', DEGREES)}"
            raise InputError(
                f"{reading.table.source}: the sites, near ({east:g}, {north:g}), lie outside {system.title}: {cause}."
            )
    degrees = system.to_degrees(at)
    _check_degrees(reading.table, degrees)
    reading.say("positions", f"{order}; {system.title}")
    return degrees


def _in_metres(reading: Reading, given: StatedPositions, zeros: str) -> Floats:
    """Without a system, unless they could be degrees."""
    table = reading.table
    heads = " and ".join(map(quote, given.heads))
    spread = float(np.max(np.nanmax(given.at, axis=0) - np.nanmin(given.at, axis=0)))
    is_said = given.unit is not None or ("x_m" in reading.named and spread >= 3)
    if not is_said and columns.looks_like_degrees(given.at):
        raise InputError(
            f"{table.source}: the values of {heads}, such as {np.nanmedian(given.at[:, 0]):g}, look like degrees. "
            f"If so, add {spelt('crs', DEGREES)}; if they are metres, give them in columns called x_m and y_m.{zeros}"
        )
    if 0 < spread < 3:
        warn(
            f"{table.source}: all the sites are within 3 m of each other. If {heads} are degrees, add "
            f"{spelt('crs', DEGREES)}."
        )
    unit = given.unit.symbol if given.unit else "m"
    reading.say("positions", f"{given.order}, in {unit}, on a plane with no place on the globe")
    if not is_said:
        feet = spelt("columns", dict(zip(("x_ft", "y_ft"), given.heads, strict=False)))
        other = f", or give their unit, as in {feet}" * (len(given.heads) == 2)
        reading.say("assumed", f"{heads}: metres; if not, name the system with {spelt('crs', 'EPSG:N')}{other}")
    return given.at


def _own_metres(reading: Reading, flat: Floats) -> Floats:
    """A file that gives metres beside its degrees keeps them, as long as the two agree."""
    x = reading.find("x_m")
    y = reading.find("y_m")
    if not (x and y and x.unit == y.unit == x.field.unit):
        return flat
    own = columns.from_axes(reading, x, y).at
    both = ~np.isnan(own[:, 0] + flat[:, 0])
    sizes = [float(np.hypot(*at[both].std(axis=0))) if both.any() else 0.0 for at in (own, flat)]
    if np.isnan(own).all():
        return flat
    ratio = sizes[0] / max(sizes[1], 1)
    if abs(sizes[0] - sizes[1]) > 0.05 * sizes[1] + 1:
        warn(
            f"{reading.table.source}: {quote(x.head)} and {quote(y.head)} give distances {ratio:.3g} "
            f"times those of the degrees, and are used. To use the degrees, add {spelt('ignore', [x.head])}."
        )
    reading.say("distances", f"from {quote(x.head)} and {quote(y.head)}")
    return own


def _say_extent(reading: Reading, metres: Floats, degrees: Floats | None) -> None:
    away_m = np.hypot(*(metres - np.nanmedian(metres, axis=0)).T)
    if len(far := np.flatnonzero(away_m > max(_FAR_M, 20 * float(np.nanmedian(away_m))))):
        warn(
            f"{reading.table.where(far[0])}: this site is {away_m[far[0]] / 1000:,.0f} km from the rest; "
            "check its coordinates."
        )
    wide_km, tall_km = (np.nanmax(metres, axis=0) - np.nanmin(metres, axis=0)) / 1000
    text = f"{wide_km:,.2f} km east to west and {tall_km:,.2f} km north to south"
    if degrees is not None:
        lon, lat = middle_of(degrees)
        text += f", around {abs(lat):.4f} {'NS'[lat < 0]}, {abs(lon):.4f} {'EW'[lon < 0]}"
    reading.say("extent", text)


def _system(table: Table, name: str | None) -> System | None:
    with naming(table.source):
        return None if name is None else System(name)


def positions(reading: Reading, ids: Sequence[str], crs: str | None, file_crs: str | None) -> Positions:
    table = reading.table
    system = _system(reading.table, crs)
    given = _chosen(reading, system, file_crs)
    if given is None or np.isnan(given.at).all():
        reading.say("positions", "none")
        return Positions([{} for _ in ids], [])
    system = system or _system(table, DEGREES if given.is_degrees else given.crs)
    is_degrees = system.is_degrees if system else given.unit is None and columns.looks_like_degrees(given.at)
    is_unsurveyed = _unsurveyed(given.at, is_degrees, system is not None)
    given = given._replace(at=np.where(is_unsurveyed[:, None], np.nan, given.at))
    unsurveyed = np.flatnonzero(is_unsurveyed).tolist()
    zeros = ""
    if unsurveyed:
        zeros = f" {some([ids[i] for i in unsurveyed])} at 0,0 ({table.where(unsurveyed[0])}) will count as unsurveyed."
    degrees = None
    if system is None:
        metres = _in_metres(reading, given, zeros)
    else:
        degrees = _in_degrees(reading, given, system)
        metres = flattened(degrees, middle_of(degrees))
        metres = metres if crs else np.where(is_unsurveyed[:, None], np.nan, _own_metres(reading, metres))
    _say_extent(reading, metres, degrees)
    rows = (metres if degrees is None else np.hstack([metres, degrees])).tolist()
    names = ("x_m", "y_m", "longitude", "latitude")
    fields = [{name: v for name, v in zip(names, row, strict=False) if v == v} for row in rows]
    return Positions(fields, unsurveyed, given.height_m)
