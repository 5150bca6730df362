"""Add UEs to a site list: scattered at random around the stations, or as demand points on a grid.

A UE is placed by its polar position: a row of a station's index, a distance from it in metres, and a bearing in
radians clockwise from north.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, check_whole
from dtdd.core._limits import MAX_NODES, MAX_SELECTION_NODES
from dtdd.core._random import Keys, keys_of, uniform
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.geometry._outliers import FAR_M, is_outlier
from dtdd.geometry._scene import Scene
from dtdd.model.network._node import Node
from dtdd.planning.sites._site_list import placed_stations, unused_ids

_MAX_OUTDOOR_ATTEMPTS = 500
_MAX_BOUNDARY_ATTEMPTS = 5_000
_MAX_GRID_CELLS_TRIED = 20_000_000


def _positions_m(nodes: Sequence[Node]) -> Floats:
    return np.array([(node.x_m, node.y_m) for node in nodes])


def _draw_in_discs(stations: Sequence[Node], keys: Keys, radius_m: float, attempt: int) -> Floats:
    """Draw a polar position for each random key, uniform in the disc around a random station."""
    draw = uniform(keys[:, None], 1000 + 3 * attempt + np.arange(3))
    station = np.floor(draw[:, 0] * len(stations))
    distance_m = radius_m * np.sqrt(draw[:, 1])
    bearing = 2 * np.pi * draw[:, 2]
    return np.column_stack([station, distance_m, bearing])


def _cartesian_m(station_m: Floats, polar: Floats) -> Floats:
    """Convert polar positions to x and y [UEs, 2], rounded to millimetres."""
    station, distance_m, bearing = polar.T
    offset_m = distance_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    return np.asarray((station_m[station.astype(np.int64)] + offset_m).round(3))


def _draw_outdoors(stations: Sequence[Node], keys: Keys, radius_m: float, scene: Scene) -> Floats:
    """Draw a polar position on open ground for each random key, by rejection sampling."""
    station_m = _positions_m(stations)
    polar = np.empty((len(keys), 3))
    pending = np.arange(len(keys))
    for attempt in range(_MAX_OUTDOOR_ATTEMPTS):
        polar[pending] = _draw_in_discs(stations, keys[pending], radius_m, attempt)
        pending = pending[~scene.is_open(_cartesian_m(station_m, polar[pending]))]
        if not pending.size:
            return polar
    raise InputError(
        f"there is hardly any open ground within {in_digits(radius_m)} m of the stations; raise {spelt('ue_radius_m')}."
    )


def _polar(station_m: Floats, point_m: Floats) -> Floats:
    """Convert x and y to polar positions about the nearest stations."""
    distance_m, station = KDTree(station_m).query(point_m)
    return np.column_stack([station, distance_m, np.arctan2(*(point_m - station_m[station]).T)])


def _is_inside(boundary: Any, point_m: Floats) -> Bools:
    return np.asarray(shapely.intersects_xy(boundary, *point_m.T))


def _draw_in_boundary(keys: Keys, boundary: Any, scene: Scene | None) -> Floats:
    """Draw x and y on open ground inside a boundary for each random key, by rejection sampling."""
    low_m, high_m = np.reshape(boundary.bounds, (2, 2))
    point_m = np.empty((len(keys), 2))
    pending = np.arange(len(keys))
    for attempt in range(_MAX_BOUNDARY_ATTEMPTS):
        point_m[pending] = low_m + (high_m - low_m) * uniform(keys[pending, None], 1000 + 2 * attempt + np.arange(2))
        is_good = _is_inside(boundary, point_m[pending])
        if scene:
            is_good[is_good] = scene.is_open(point_m[pending[is_good]].round(3))
        pending = pending[~is_good]
        if not pending.size:
            return point_m
    raise InputError(f"there is hardly any open ground inside the boundary; widen it, or drop {spelt('ues')}.")


def _make_ues(ids: Sequence[str], stations: Sequence[Node], polar: Floats) -> list[Node]:
    """Make a UE at each polar position, with a latitude and longitude if all the stations in use have them."""
    position_m = _cartesian_m(_positions_m(stations), polar).tolist()
    ues = [Node(ue_id, "ue", x_m=x_m, y_m=y_m) for ue_id, (x_m, y_m) in zip(ids, position_m, strict=True)]
    station, distance_m, bearing = polar.T
    origin_deg = np.array([(node.longitude, node.latitude) for node in stations], float)[station.astype(np.int64)]
    if np.isnan(origin_deg).any():
        return ues
    from pyproj import Geod

    geodesic = Geod(ellps="WGS84")
    longitudes, latitudes, _ = geodesic.fwd(origin_deg[:, 0], origin_deg[:, 1], np.degrees(bearing), distance_m)
    return [
        dataclasses.replace(ue, longitude=round(float(longitude), 8), latitude=round(float(latitude), 8))
        for ue, longitude, latitude in zip(ues, longitudes, latitudes, strict=True)
    ]


def scattered_ues(
    nodes: Sequence[Node], count: int, radius_m: float, seed: int, scene: Scene | None, boundary: Any = None
) -> list[Node]:
    """Return `count` new UEs, each uniform in the disc around a random station, or else in a Shapely `boundary`.

    In a scene they are outdoors, and their positions do not depend on any node's id.
    """
    check_whole("ues", count, 0, MAX_NODES - len(nodes))
    if not count:
        return []
    stations = placed_stations(nodes, "scattering UEs")
    ids = unused_ids(nodes, "ue", count)
    if boundary is not None:
        point_m = _draw_in_boundary(keys_of(seed, map(str, range(count))), boundary, scene)
        polar = _polar(_positions_m(stations), point_m)
    elif scene is None:
        stations.sort(key=lambda node: node.id)  # So that the order of the file's rows does not move the users.
        polar = _draw_in_discs(stations, keys_of(seed, ids), radius_m, 0)
    else:
        polar = _draw_outdoors(stations, keys_of(seed, map(str, range(count))), radius_m, scene)
    return _make_ues(ids, stations, polar)


def stray_stations(nodes: Sequence[Node]) -> list[str]:
    """Return the ids of the stations that stand alone, far from all the rest. Their coordinates are likely mistyped."""
    stations = placed_stations(nodes, "a grid of demand")
    station_m = _positions_m(stations)
    outliers = np.flatnonzero(is_outlier(station_m))
    within_reach = KDTree(station_m).query_ball_point(station_m[outliers], FAR_M, return_length=True)
    return [stations[i].id for i in outliers[np.asarray(within_reach) == 1].tolist()]


class DemandGrid(NamedTuple):
    """Where a square grid of demand is laid: inside a Shapely `boundary`, or else within `radius_m` of a station."""

    step_m: float
    radius_m: float
    boundary: Any = None

    def too_large_error(self) -> InputError:
        """The error for a grid with too many points."""
        where = "over the boundary"
        remedy = "shrink the boundary"
        if self.boundary is None:
            where = f"within {in_digits(self.radius_m)} m of the sites"
            remedy = f"lower {spelt('ue_radius_m')}"
        return InputError(
            f"a grid of {in_digits(self.step_m)} m {where} passes the limit of {MAX_SELECTION_NODES:,} points and "
            f"sites; raise {spelt('grid_m')}, or {remedy}."
        )


def _grid_near_stations_m(grid: DemandGrid, station_m: Floats) -> Floats:
    radius_steps = math.ceil(grid.radius_m / grid.step_m)
    # A cell is the complex number x + iy, in steps, so that np.unique can drop the repeats.
    station_cells = np.unique(np.round(station_m / grid.step_m) @ [1, 1j])
    if len(station_cells) * (2 * radius_steps + 1) ** 2 > _MAX_GRID_CELLS_TRIED:
        raise grid.too_large_error()
    offsets = np.arange(-radius_steps, radius_steps + 1)
    cells = np.unique(station_cells[:, None, None] + offsets[:, None] + 1j * offsets)
    point_m = grid.step_m * np.column_stack([cells.real, cells.imag])
    return np.asarray(point_m[KDTree(station_m).query(point_m)[0] <= grid.radius_m])


def _grid_in_boundary_m(grid: DemandGrid) -> Floats:
    low, high = np.reshape(grid.boundary.bounds, (2, 2)) / grid.step_m
    if np.prod(high - low + 1) > _MAX_GRID_CELLS_TRIED:
        raise grid.too_large_error()
    columns, rows = (np.arange(math.ceil(first), math.floor(last) + 1) for first, last in zip(low, high, strict=True))
    point_m = grid.step_m * np.column_stack([np.repeat(columns, len(rows)), np.tile(rows, len(columns))]).astype(float)
    return np.asarray(point_m[_is_inside(grid.boundary, point_m)])


def ues_on_grid(nodes: Sequence[Node], grid: DemandGrid, scene: Scene | None, laid: Sequence[Node] = ()) -> list[Node]:
    """Return a new UE for each point of a grid that is outdoors.

    Stray stations get none, and nor do the cells of the points that an earlier plan has `laid`.
    """
    strays = set(stray_stations(nodes))
    stations = [station for station in placed_stations(nodes, "a grid of demand") if station.id not in strays]
    station_m = _positions_m(stations)
    point_m = _grid_near_stations_m(grid, station_m) if grid.boundary is None else _grid_in_boundary_m(grid)
    if scene:
        point_m = point_m[scene.is_open(point_m)]
    if not len(point_m):
        where = "near a site" if grid.boundary is None else "inside the boundary"
        raise InputError(f"no point of a {in_digits(grid.step_m)} m grid is outdoors {where}; lower {spelt('grid_m')}.")
    if laid:
        point_m = point_m[KDTree(_positions_m(laid)).query(point_m, p=np.inf)[0] > grid.step_m / 2]
    if len(point_m) + len(nodes) > MAX_SELECTION_NODES:
        raise grid.too_large_error()
    return _make_ues(unused_ids(nodes, "point", len(point_m)), stations, _polar(station_m, point_m))
