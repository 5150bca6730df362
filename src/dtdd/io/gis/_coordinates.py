"""Where a table says its sites are, as metres on a local plane and, if known, latitude and longitude."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, naming, quote, raise_all, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.geometry._outliers import FAR_M, distance_from_median_m, is_outlier
from dtdd.io.gis._mixed_rows import carried_over, other_positions
from dtdd.io.gis._position_columns import StatedPositions, from_axes, looks_like_degrees, stated_positions
from dtdd.io.gis._systems import WGS84, CoordinateSystem, central_point, degrees_to_plane, plane_to_degrees
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table

_NODE_FIELDS = ("x_m", "y_m", "longitude", "latitude")
_MIN_TURN_RAD = math.radians(0.1)
_MIRRORED_MISFIT = 0.5  # As a part of the sites' spread.


class Positions(NamedTuple):
    """The position of each row of a table."""

    node_fields: list[dict[str, float]]  # Each row's, as a Node has them. Empty for a row without a position.
    unsurveyed_rows: list[int]
    height_m: list[float | None] | None = None  # Where a position has a third number.


def _is_unsurveyed(points: Floats, is_degrees: bool, has_system: bool) -> Bools:
    """Which rows are at 0,0 while all the others are far from there."""
    is_zero = (points == 0).all(axis=1)
    distances = np.hypot(*points[~is_zero & ~np.isnan(points[:, 0])].T)
    min_other_rows = 1 if has_system or is_degrees else 2
    are_others_far = len(distances) >= min_other_rows and distances.min() > (1 if is_degrees else FAR_M)
    return np.asarray(is_zero & are_others_far)


def _off_globe_error(table: Table, degrees: Floats, row: int) -> InputError:
    if (np.abs(degrees[row]) <= (90, 180)).all():
        cause = "they look swapped; exchange them"
    elif (np.abs(degrees) <= (180, 90)).all(axis=1).any():
        cause = f"other rows are in degrees, so correct this one, or leave it out with {spelt('where')}"
    else:
        cause = f"if they are metres, name their system with {spelt('crs')}"
    lon, lat = degrees[row]
    return InputError(
        f"{table.where(row)}: longitude {in_digits(lon)} and latitude {in_digits(lat)} are off the globe: {cause}."
    )


def _check_degrees(table: Table, degrees: Floats) -> None:
    """Refuse rows that are off the globe, or swapped against the others. Warn of sites near a pole."""
    off_globe = np.flatnonzero((np.abs(degrees) > (180, 90)).any(axis=1))
    if off_globe.size:
        raise _off_globe_error(table, degrees, int(off_globe[0]))
    median = np.nanmedian(degrees, axis=0)
    is_far = np.abs(degrees - median).max(axis=1) > 1
    is_near_if_swapped = np.abs(degrees[:, ::-1] - median).max(axis=1) < 0.3
    raise_all(
        [
            f"{table.where(i)}: longitude {degrees[i, 0]:g} and latitude {degrees[i, 1]:g} look swapped; exchange them."
            for i in np.flatnonzero(is_far & is_near_if_swapped).tolist()
        ]
    )
    if not -60 < median[1] < 72:
        warn(
            f"{table.source}: the sites are at latitude {median[1]:.1f}, near a pole. "
            "Are latitude and longitude swapped?"
        )


def _swapping_advice(stated: StatedPositions, was_read_north_first: bool) -> str:
    """How the user can say that the axes are the other way round."""
    if len(stated.headers) < 2:
        return "exchange the two numbers"
    east, north = stated.headers if was_read_north_first else stated.headers[::-1]
    return f"add {spelt('columns', {'easting': east, 'northing': north})}"


def _is_north_first(source: str, stated: StatedPositions, system: CoordinateSystem, points: Floats) -> bool:
    """Whether the table gives north first, judged by which order puts the sites in the system's area.

    Surveyors follow the system's own order of axes, and GIS programs put east first.
    """
    if not (stated.may_be_north_first and system.is_north_first):
        return False
    for margin_deg in (0.1, 3.0):
        fits_east_first = system.covers(points, margin_deg)
        fits_north_first = system.covers(points[:, ::-1], margin_deg)
        if fits_east_first and fits_north_first:
            warn(
                f"{source}: this system lists north first, and the sites lie in its area in either "
                f"order. {quote(stated.headers[0])} is taken as {'north' if system.is_x_north else 'east'}; if that is "
                f"wrong, {_swapping_advice(stated, system.is_x_north)}."
            )
            return system.is_x_north
        if fits_east_first or fits_north_first:
            return fits_north_first
    return False


def _check_in_area(source: str, stated: StatedPositions, system: CoordinateSystem, points: Floats) -> None:
    if system.covers(points):
        return
    east, north = np.nanmedian(points, axis=0)
    if system.covers(points[:, ::-1]):
        cause = f"x and y look swapped; {_swapping_advice(stated, was_read_north_first=False)}"
    elif looks_like_degrees(points):
        cause = f"they look like degrees; use {spelt('crs', WGS84)}"
    else:
        cause = "check the system's code"
    raise InputError(
        f"{source}: the sites, near ({in_digits(east)}, {in_digits(north)}), lie outside {system.title}: {cause}."
    )


def _to_degrees(reader: TableReader, stated: StatedPositions, system: CoordinateSystem) -> Floats:
    """Positions in a known system, as checked rows of longitude and latitude."""
    source = reader.table.source
    points = stated.points
    axes_text = stated.axes_text
    if not system.is_degrees:
        if stated.unit:  # A header that says "ft" means the system's own foot.
            is_systems_unit = math.isclose(stated.unit.scale, system.unit_m, rel_tol=1e-5)
            points = points / (stated.unit.scale if is_systems_unit else system.unit_m)
        if _is_north_first(source, stated, system, points):
            points = points[:, ::-1]
            axes_text = f"{quote(stated.headers[0])} gives north first, then east"
        _check_in_area(source, stated, system, points)
    degrees = system.to_degrees(points)
    _check_degrees(reader.table, degrees)
    reader.remark("positions", f"{axes_text}; {system.title}")
    return degrees


def _as_local_metres(reader: TableReader, stated: StatedPositions, unsurveyed_note: str) -> Floats:
    """Positions that have no system, as metres on a plane. Those that could be degrees are refused."""
    source = reader.table.source
    points = stated.points
    headers = " and ".join(map(quote, stated.headers))
    spread_m = float(np.max(np.nanmax(points, axis=0) - np.nanmin(points, axis=0)))
    is_unit_stated = stated.unit is not None or ("x_m" in reader.named and spread_m >= 3)
    if not is_unit_stated and looks_like_degrees(points):
        raise InputError(
            f"{source}: the values of {headers}, such as {in_digits(np.nanmedian(points[:, 0]))}, look like degrees. "
            "If so, add "
            f"{spelt('crs', WGS84)}; if they are metres, give them in columns called x_m and y_m.{unsurveyed_note}"
        )
    if 0 < spread_m < 3:
        warn(
            f"{source}: all the sites are within 3 m of each other. If {headers} are degrees, add "
            f"{spelt('crs', WGS84)}."
        )
    unit = stated.unit.symbol if stated.unit else "m"
    reader.remark("positions", f"{stated.axes_text}, in {unit}, on a plane with no place on the globe")
    if not is_unit_stated:
        text = f"{headers}: metres; if not, name the system with {spelt('crs', 'EPSG:N')}"
        if len(stated.headers) == 2:
            in_feet = spelt("columns", {"x_ft": stated.headers[0], "y_ft": stated.headers[1]})
            text += f", or give their unit, as in {in_feet}"
        reader.remark("assumed", text)
    return points


def _spread_m(points_m: Floats) -> float:
    return float(np.hypot(*points_m.std(axis=0))) if len(points_m) else 0.0


def _facing_true_north(reader: TableReader, stated_m: Floats, projected_m: Floats) -> Floats:
    """Metres on a file's own grid, turned about their middle until y points north, as azimuths need.

    A turn that the rounding of the degrees could explain is let be. A grid that is mirrored gives way to the degrees.
    """
    has_both = ~np.isnan(stated_m[:, 0] + projected_m[:, 0])
    if _spread_m(stated_m[has_both]) < 1 or _spread_m(projected_m[has_both]) < 1:
        return stated_m
    middle_m = stated_m[has_both].mean(axis=0)
    on_grid = (stated_m - middle_m) @ [1, 1j]  # As complex numbers, a turn and a scale are one factor.
    on_globe = (projected_m - projected_m[has_both].mean(axis=0)) @ [1, 1j]
    factor = np.vdot(on_grid[has_both], on_globe[has_both]) / np.sum(np.abs(on_grid[has_both]) ** 2)
    misfit = np.linalg.norm((on_globe - factor * on_grid)[has_both]) / np.linalg.norm(on_globe[has_both])
    if misfit > _MIRRORED_MISFIT:
        warn(f"{reader.table.source}: its metres do not lie as its degrees do, so the degrees are used.")
        return projected_m
    turn = np.angle(factor)
    if abs(turn) < max(_MIN_TURN_RAD, 2 * misfit / math.sqrt(has_both.sum())):
        return stated_m
    reader.remark(
        "north", f"the grid's is {abs(math.degrees(turn)):.2f} degrees off, so its metres are turned to true north"
    )
    turned = on_grid * np.exp(1j * turn)
    return np.asarray(middle_m + np.column_stack([turned.real, turned.imag])).round(3)


def _prefer_stated_metres(reader: TableReader, projected_m: Floats) -> Floats:
    """The metres that a file gives beside its degrees, or else `projected_m`. Warns if the two disagree in scale."""
    x = reader.find("x_m")
    y = reader.find("y_m")
    if not (x and y and x.unit == y.unit == x.field.unit):
        return projected_m
    stated_m = from_axes(reader, x, y).points
    if np.isnan(stated_m).all():
        return projected_m
    has_both = ~np.isnan(stated_m[:, 0] + projected_m[:, 0])
    stated_spread_m = _spread_m(stated_m[has_both])
    projected_spread_m = _spread_m(projected_m[has_both])
    if abs(stated_spread_m - projected_spread_m) > 0.05 * projected_spread_m + 1:
        ratio = stated_spread_m / max(projected_spread_m, 1)
        warn(
            f"{reader.table.source}: {quote(x.header)} and {quote(y.header)} give distances {in_digits(ratio, 3)} "
            f"times those of the degrees, and are used. To use the degrees, add {spelt('ignore', [x.header])}."
        )
    reader.remark("distances", f"from {quote(x.header)} and {quote(y.header)}")
    return _facing_true_north(reader, stated_m, projected_m)


def _with_other_degrees(reader: TableReader, degrees: Floats) -> Floats:
    """Degrees, with those that other columns give to the rows that have none."""
    while other := other_positions(reader, degrees):
        if not (other.is_degrees or (other.unit is None and looks_like_degrees(other.points))):
            break
        degrees = np.where(np.isnan(degrees), _to_degrees(reader, other, CoordinateSystem(WGS84)), degrees)
        reader.use_unlisted(other.headers)
    return degrees


def _on_plane_and_globe(
    reader: TableReader, degrees: Floats, may_state_metres: bool, needs_positions: bool
) -> tuple[Floats, Floats]:
    """Each row's metres and degrees. A row that has only one kind gets the other, by the rows that have both."""
    origin = central_point(degrees)
    projected_m = degrees_to_plane(degrees, origin)
    x = reader.find("x_m")
    y = reader.find("y_m")
    has_only_axes = other_positions(reader, degrees) is not None
    points_m = _prefer_stated_metres(reader, projected_m) if may_state_metres else projected_m
    if x and y and has_only_axes:
        axes_m = from_axes(reader, x, y).points
        fitted_m = carried_over(axes_m, projected_m)
        adrift = np.flatnonzero(np.isnan(fitted_m[:, 0]) & ~np.isnan(axes_m[:, 0]))
        if adrift.size and needs_positions:
            raise InputError(
                f"{reader.table.where(adrift[0])}: this site has only {quote(x.header)} and {quote(y.header)}, others "
                f"have only degrees, and nothing relates the two; give one site both, or name the system of the "
                f"metres with {spelt('crs', 'EPSG:N')}."
            )
        degrees = np.where(np.isnan(degrees), plane_to_degrees(fitted_m, origin).round(8), degrees)
        degrees[np.isnan(fitted_m)] = np.nan
        projected_m = fitted_m
    return carried_over(projected_m, points_m), degrees


def _remark_on_extent(reader: TableReader, points_m: Floats, degrees: Floats | None) -> None:
    """Put the sites' extent in the account, and warn of a site that is far from the rest."""
    distance_m = distance_from_median_m(points_m)
    outliers = np.flatnonzero(is_outlier(points_m))
    if outliers.size:
        warn(
            f"{reader.table.where(outliers[0])}: this site is {distance_m[outliers[0]] / 1000:,.0f} km from the rest; "
            "check its coordinates."
        )
    wide_km, tall_km = (np.nanmax(points_m, axis=0) - np.nanmin(points_m, axis=0)) / 1000
    text = f"{wide_km:,.2f} km east to west and {tall_km:,.2f} km north to south"
    if degrees is not None:
        lon, lat = central_point(degrees)
        text += f", around {abs(lat):.4f} {'S' if lat < 0 else 'N'}, {abs(lon):.4f} {'W' if lon < 0 else 'E'}"
    reader.remark("extent", text)


def _system_named(table: Table, crs: str | None) -> CoordinateSystem | None:
    with naming(table.source):
        return None if crs is None else CoordinateSystem(crs)


def read_positions(
    reader: TableReader, ids: Sequence[str], user_crs: str | None, file_crs: str | None, needs_positions: bool = False
) -> Positions:
    """Read and check each row's position. The system that the user names overrules the one that the file states.

    needs_positions: no table gives the links, so positions that cannot be put on one plane are refused.
    """
    table = reader.table
    system = _system_named(table, user_crs)
    stated = stated_positions(reader, system, file_crs)
    if stated is None or np.isnan(stated.points).all():
        reader.remark("positions", "none")
        return Positions([{} for _ in ids], [])
    system = system or _system_named(table, WGS84 if stated.is_degrees else stated.crs)

    is_degrees = system.is_degrees if system else stated.unit is None and looks_like_degrees(stated.points)
    is_unsurveyed = _is_unsurveyed(stated.points, is_degrees, has_system=system is not None)
    stated = stated._replace(points=np.where(is_unsurveyed[:, None], np.nan, stated.points))
    unsurveyed_rows = np.flatnonzero(is_unsurveyed).tolist()

    if system is None:
        note = ""
        if unsurveyed_rows:
            names = some([ids[i] for i in unsurveyed_rows])
            note = f" {names} at 0,0 ({table.where(unsurveyed_rows[0])}) will count as unsurveyed."
        degrees = None
        points_m = _as_local_metres(reader, stated, note)
    else:
        degrees = _with_other_degrees(reader, _to_degrees(reader, stated, system))
        points_m, degrees = _on_plane_and_globe(reader, degrees, not user_crs, needs_positions)
        points_m[is_unsurveyed] = np.nan
        degrees[is_unsurveyed] = np.nan
    _remark_on_extent(reader, points_m, degrees)

    rows = (points_m if degrees is None else np.hstack([points_m, degrees])).tolist()
    node_fields = [
        {name: value for name, value in zip(_NODE_FIELDS, row, strict=False) if not math.isnan(value)} for row in rows
    ]
    return Positions(node_fields, unsurveyed_rows, stated.height_m)
