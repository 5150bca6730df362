"""Links against buildings with flat roofs.

A zone is convex, so it meets a building only if it touches a wall, or has its lowest point inside.
"""

import math
from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.geometry.kernels._zone import CLEAR, Zone, is_first, line_level_m, lowest_place, underside_m, zone_of
from dtdd.runtime.jit._decorators import inner, kernel

X0, Y0, X1, Y1, TOP = range(5)  # The columns of a wall.


class Walls(NamedTuple):
    """Buildings on a grid of square cells, numbered column * rows + row."""

    west_m: float
    south_m: float
    cell_m: float
    columns: int
    rows: int
    tallest_m: Floats  # [cells] the highest roof of their walls
    first_wall: Ints  # [cells + 1]
    wall: Floats  # [entries, 5] once for each cell that a wall may cross
    owner: Ints  # [entries] its building
    edge_of: Ints  # [entries] its row of `edge`
    first_cover: Ints  # [cells + 1]
    cover: Ints  # The buildings whose boxes reach each cell.
    first_edge: Ints  # [buildings + 1]
    edge: Floats  # [edges, 4] of all of a building's rings
    roof_m: Floats  # [buildings]


@inner
def _holds(walls: Walls, building: int, x: float, y: float) -> bool:
    """Whether a footprint holds a point, by counting the edges due east of it. That makes a courtyard outdoors."""
    is_inside = False
    for i in range(walls.first_edge[building], walls.first_edge[building + 1]):
        x0 = walls.edge[i, X0]
        y0 = walls.edge[i, Y0]
        x1 = walls.edge[i, X1]
        y1 = walls.edge[i, Y1]
        if (y0 > y) != (y1 > y) and x < x0 + (x1 - x0) * (y - y0) / (y1 - y0):
            is_inside = not is_inside
    return is_inside


@inner
def _building_over(walls: Walls, x: float, y: float, level_m: float) -> int:
    """The tallest one whose footprint holds the point and whose roof is above it."""
    column = (x - walls.west_m) / walls.cell_m
    row = (y - walls.south_m) / walls.cell_m
    if not (0.0 <= column < walls.columns and 0.0 <= row < walls.rows):
        return CLEAR
    cell = int(column) * walls.rows + int(row)
    tallest = CLEAR
    for i in range(walls.first_cover[cell], walls.first_cover[cell + 1]):
        if walls.roof_m[walls.cover[i]] > level_m and _holds(walls, walls.cover[i], x, y):
            tallest = walls.cover[i]
            level_m = walls.roof_m[walls.cover[i]]
    return tallest


@kernel
def buildings_over(walls: Walls, at_m: Floats, building: Ints) -> None:
    """Write the tallest building that is over each point [points, 3] to `building`, or CLEAR."""
    for i in range(len(building)):
        building[i] = _building_over(walls, at_m[i, 0], at_m[i, 1], at_m[i, 2])


@inner
def _place_in_zone(zone: Zone, u0: float, du: float, aside_m: float, daside_m: float, top_m: float) -> float:
    """Where a wall that runs from (u0, aside) by (du, daside) reaches into the zone, or NaN.

    Along the wall, the squared distance from the line less the squared radius is convex. It is one quadratic where
    the wall is higher than the line and another where it is lower, so one of their two minima is its own.
    """
    under = (zone.level_m + zone.rise_m * u0 - top_m) / zone.stretch
    dunder = zone.rise_m * du / zone.stretch
    square = daside_m * daside_m + zone.girth * du * du
    linear = aside_m * daside_m + zone.girth * du * (u0 - 0.5)
    for is_lower in range(2):
        along = -(linear + is_lower * under * dunder) / max(square + is_lower * dunder * dunder, 1e-300)
        along = min(max(along, 0.0), 1.0)
        u = u0 + du * along
        aside = aside_m + daside_m * along
        below = max(under + dunder * along, 0.0)
        if aside * aside + below * below < zone.girth * u * (1.0 - u):
            return u
    return math.nan


@inner
def _place_of_wall(zone: Zone, wall: Floats, i: int, widest_m: float) -> float:
    """Where a wall blocks the link, or NaN."""
    x0 = wall[i, X0] - zone.x_m
    y0 = wall[i, Y0] - zone.y_m
    x1 = wall[i, X1] - zone.x_m
    y1 = wall[i, Y1] - zone.y_m
    # Times the length.
    left0 = y0 * zone.east_m - x0 * zone.north_m
    left1 = y1 * zone.east_m - x1 * zone.north_m
    reach = widest_m * zone.ground_m
    if min(left0, left1) > reach or max(left0, left1) < -reach:
        return math.nan
    per_m = 1.0 / zone.ground_m
    u0 = (x0 * zone.east_m + y0 * zone.north_m) * per_m * per_m
    du = (x1 * zone.east_m + y1 * zone.north_m) * per_m * per_m - u0
    if (left0 > 0.0) != (left1 > 0.0):
        u = u0 + du * left0 / (left0 - left1)
        if 0.0 < u < 1.0 and line_level_m(zone, u) < wall[i, TOP]:
            return float(u)
    if zone.girth == 0.0:
        return math.nan
    # The wall is raised by the most that the line sags along it.
    nearest_middle = min(max(0.5, min(u0, u0 + du)), max(u0, u0 + du))
    top_m = wall[i, TOP] + zone.sag_m * nearest_middle * (1.0 - nearest_middle)
    return _place_in_zone(zone, u0, du, left0 * per_m, (left1 - left0) * per_m, top_m)


@inner
def _cells_between(low_m: float, high_m: float, origin_m: float, cell_m: float, count: int) -> tuple[int, int]:
    first = (low_m - origin_m) / cell_m
    end = (high_m - origin_m) / cell_m + 1.0
    return int(min(max(first, 0.0), count)), int(min(max(end, 0.0), count))


@inner
def _obstacle(walls: Walls, zone: Zone) -> tuple[int, float]:
    """A building in the way, and its place. The link runs eastward, and is followed a column of cells at a time."""
    lowest = lowest_place(zone)
    widest_m = 0.5 * math.sqrt(zone.girth) + 1e-6
    floor_m = underside_m(zone, lowest)
    size = walls.cell_m
    first, end = _cells_between(
        zone.x_m - widest_m, zone.x_m + zone.east_m + widest_m, walls.west_m, size, walls.columns
    )
    per_m = 1.0 / max(zone.east_m, 1e-12)
    for column in range(first, end):
        west_m = walls.west_m + column * size - zone.x_m
        y0 = zone.y_m + zone.north_m * min(max((west_m - widest_m) * per_m, 0.0), 1.0)
        y1 = zone.y_m + zone.north_m * min(max((west_m + size + widest_m) * per_m, 0.0), 1.0)
        low, high = _cells_between(min(y0, y1) - widest_m, max(y0, y1) + widest_m, walls.south_m, size, walls.rows)
        for step in range(high - low):
            cell = column * walls.rows + (low + step if zone.north_m >= 0.0 else high - 1 - step)
            if walls.tallest_m[cell] <= floor_m:
                continue
            for i in range(walls.first_wall[cell], walls.first_wall[cell + 1]):
                place = _place_of_wall(zone, walls.wall, i, widest_m)
                if not math.isnan(place):
                    return walls.owner[i], place
    return _building_over(walls, zone.x_m + lowest * zone.east_m, zone.y_m + lowest * zone.north_m, floor_m), lowest


@kernel
def blocking_buildings(
    walls: Walls, at_m: Floats, a: Ints, b: Ints, girth_per_m: float, curvature_per_m: float, obstacle: Ints,
    place: Floats,
) -> None:  # fmt: skip
    """Write a building in the way, and its place from `a`, to each link that is clear so far. at_m: [points, 3]."""
    for i in range(len(a)):
        if obstacle[i] == CLEAR:
            forward = is_first(at_m, a[i], b[i])
            zone = zone_of(at_m, a[i] if forward else b[i], b[i] if forward else a[i], girth_per_m, curvature_per_m)
            obstacle[i], u = _obstacle(walls, zone)
            place[i] = u if forward else 1.0 - u
