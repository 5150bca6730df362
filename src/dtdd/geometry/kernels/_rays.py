"""A fan of rays in plan view, to find the walls by which one antenna may reach others that are no higher.

Walls are vertical, so a path's plan is a line that is mirrored at each. Its level never exceeds the source's, so a wall
that is higher than the source ends a ray. A lower one reflects it, and also lets it on with a higher horizon: the least
slope that clears all walls so far. A path by two walls also has a ceiling: the greatest slope that meets both below
their tops. Each ray stands for a thin wedge, and proposes the antennas that lie in it between those two slopes. The
proposals are then solved exactly, and tested for obstacles.
"""

import math
from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.geometry.kernels._walls import TOP, X0, X1, Y0, Y1, Walls
from dtdd.runtime.jit._decorators import inner, kernel

NO_WALL = -1
RAYS = 3600
SPREAD = 2 * math.pi / RAYS  # To each side of a ray, so that two rays propose each path.
_FIRST_ANGLE = 0.381966 * SPREAD  # So that no ray runs along an axis.
_STEP_M = 1e-3  # A wall this near to the last is the same wall.
_INSIDE_M = 1e-6  # So that rounding cannot take a walk out of its grid.
_NO_HORIZON = -1e9
# A path within a ray's wedge meets each wall at a slightly different distance, so its slopes get some slack.
_SLOPE_SLACK = 0.05
_LEVEL_SLACK_M = 0.3
# A last leg stops only at walls that flatten its horizon by this factor. The rest take more time than they save.
_HORIZON_STEP = 0.5


class SquareCells(NamedTuple):
    """A grid of square cells, numbered column * rows + row."""

    west_m: float
    south_m: float
    cell_m: float
    columns: int
    rows: int


class AntennaGrid(NamedTuple):
    """Antennas from the highest down, each listed in every cell from which a ray's wedge could reach it."""

    at_m: Floats  # [antennas, 3]
    cells: SquareCells
    first_entry: Ints  # [cells + 1]
    entry: Ints  # [entries] an antenna; in order within a cell


class Proposals(NamedTuple):
    """Rows of a source, a target, and the first and second wall between them. `needed` goes on when they are full."""

    row: Ints  # [rows, 4]
    needed: Ints  # [1] how many rows


class _Ray(NamedTuple):
    """One leg of a ray."""

    x_m: float  # Of the leg's start.
    y_m: float
    east: float  # A unit vector.
    north: float
    travelled_m: float  # Before the leg.
    left_m: float  # How much farther it may go.
    source: int
    level_m: float  # The source's.


class _Slopes(NamedTuple):
    """The slopes, in metres of level for each metre from the source, between which a path can follow a ray."""

    horizon: float
    ceiling: float  # At most 0.


class _Walk(NamedTuple):
    """A leg's way through a grid, by Amanatides and Woo's traversal. Distances are along the leg."""

    cell: int
    next_column_m: float
    next_row_m: float
    column_m: float  # From one column to the next.
    row_m: float
    column_step: int  # What the cell's number then gains.
    row_step: int


@inner
def _span_in(cells: SquareCells, ray: _Ray, from_m: float, to_m: float) -> tuple[float, float]:
    """The part of a stretch of a leg that lies within a grid."""
    west = (cells.west_m - ray.x_m) / ray.east
    east = (cells.west_m + cells.columns * cells.cell_m - ray.x_m) / ray.east
    south = (cells.south_m - ray.y_m) / ray.north
    north = (cells.south_m + cells.rows * cells.cell_m - ray.y_m) / ray.north
    return max(from_m, min(west, east), min(south, north)), min(to_m, max(west, east), max(south, north))


@inner
def _walk_from(cells: SquareCells, ray: _Ray, along_m: float) -> _Walk:
    """A walk that starts in the cell that a leg is in just after some distance."""
    inside_m = along_m + _INSIDE_M
    column = min(max(int((ray.x_m + ray.east * inside_m - cells.west_m) / cells.cell_m), 0), cells.columns - 1)
    row = min(max(int((ray.y_m + ray.north * inside_m - cells.south_m) / cells.cell_m), 0), cells.rows - 1)
    return _Walk(
        column * cells.rows + row,
        (cells.west_m + (column + (ray.east > 0.0)) * cells.cell_m - ray.x_m) / ray.east,
        (cells.south_m + (row + (ray.north > 0.0)) * cells.cell_m - ray.y_m) / ray.north,
        cells.cell_m / abs(ray.east),
        cells.cell_m / abs(ray.north),
        cells.rows if ray.east > 0.0 else -cells.rows,
        1 if ray.north > 0.0 else -1,
    )


@inner
def _leave_m(walk: _Walk) -> float:
    return min(walk.next_column_m, walk.next_row_m)


@inner
def _in_next_cell(walk: _Walk) -> _Walk:
    is_sideways = walk.next_column_m < walk.next_row_m
    return _Walk(
        walk.cell + (walk.column_step if is_sideways else walk.row_step),
        walk.next_column_m + (walk.column_m if is_sideways else 0.0),
        walk.next_row_m + (0.0 if is_sideways else walk.row_m),
        walk.column_m,
        walk.row_m,
        walk.column_step,
        walk.row_step,
    )


@inner
def _crossing_m(wall: Floats, entry: int, ray: _Ray) -> float:
    """How far along a leg's line it crosses a wall, or infinity."""
    x0 = wall[entry, X0] - ray.x_m
    y0 = wall[entry, Y0] - ray.y_m
    x1 = wall[entry, X1] - ray.x_m
    y1 = wall[entry, Y1] - ray.y_m
    left0 = y0 * ray.east - x0 * ray.north
    left1 = y1 * ray.east - x1 * ray.north
    if (left0 > 0.0) == (left1 > 0.0):
        return math.inf
    return float((x0 * y1 - x1 * y0) / (left1 - left0))


@inner
def _next_wall(walls: Walls, ray: _Ray, from_m: float, horizon: float) -> tuple[int, float]:
    """The first wall past some distance whose top is above the horizon, as an entry; and how far along the leg it is.

    The horizon is at most 0. Of walls in one place, it is the highest. Without any, it gives the whole leg.
    """
    cells = SquareCells(walls.west_m, walls.south_m, walls.cell_m, walls.columns, walls.rows)
    along_m, end_m = _span_in(cells, ray, from_m, ray.left_m)
    walk = _walk_from(cells, ray, min(along_m, ray.left_m))
    while along_m < end_m - _INSIDE_M:
        cell = walk.cell
        along_m = _leave_m(walk)
        walk = _in_next_cell(walk)
        lowest_horizon_m = ray.level_m + horizon * (ray.travelled_m + along_m + _STEP_M)
        if walls.tallest_m[cell] <= lowest_horizon_m:
            continue
        nearest = NO_WALL
        nearest_m = min(along_m, ray.left_m)
        for entry in range(walls.first_wall[cell], walls.first_wall[cell + 1]):
            top_m = walls.wall[entry, TOP]
            if top_m <= lowest_horizon_m:
                continue
            crossing_m = _crossing_m(walls.wall, entry, ray)
            if not from_m + _STEP_M < crossing_m < nearest_m + _STEP_M:
                continue
            is_first = nearest == NO_WALL or crossing_m < nearest_m - _STEP_M or top_m > walls.wall[nearest, TOP]
            if is_first and top_m > ray.level_m + horizon * (ray.travelled_m + crossing_m):
                nearest = entry
                nearest_m = crossing_m
        if nearest != NO_WALL:
            return nearest, nearest_m
    return NO_WALL, ray.left_m


@inner
def _approach(outward: Floats, wall: int, ray: _Ray) -> float:
    """The cosine between a leg and a wall's outward normal, which is negative if it meets the wall from outside."""
    return float(ray.east * outward[wall, 0] + ray.north * outward[wall, 1])


@inner
def _reflected(outward: Floats, wall: int, ray: _Ray, along_m: float) -> _Ray:
    """The next leg of a ray that meets a wall after some distance."""
    twice = 2.0 * _approach(outward, wall, ray)
    east = ray.east - twice * outward[wall, 0]
    north = ray.north - twice * outward[wall, 1]
    return _Ray(
        ray.x_m + ray.east * along_m,
        ray.y_m + ray.north * along_m,
        east if east != 0.0 else 1e-300,
        north if north != 0.0 else 1e-300,
        ray.travelled_m + along_m,
        ray.left_m - along_m,
        ray.source,
        ray.level_m,
    )


@inner
def _slope_to_top(walls: Walls, entry: int, ray: _Ray, along_m: float) -> float:
    return float((walls.wall[entry, TOP] - ray.level_m) / (ray.travelled_m + along_m))


@inner
def _shortened(ray: _Ray, left_m: float) -> _Ray:
    """A leg that goes no farther than some distance."""
    left_m = min(ray.left_m, left_m)
    return _Ray(ray.x_m, ray.y_m, ray.east, ray.north, ray.travelled_m, left_m, ray.source, ray.level_m)


@inner
def _below_ceiling(antennas: AntennaGrid, ray: _Ray, ceiling: float) -> _Ray:
    """A leg that ends where a path below a ceiling would be under the lowest antenna."""
    if ceiling >= 0.0:
        return ray
    fall_m = ray.level_m - antennas.at_m[-1, 2] + _LEVEL_SLACK_M
    return _shortened(ray, fall_m / -ceiling - ray.travelled_m)


@inner
def _propose_in_stretch(
    antennas: AntennaGrid, ray: _Ray, from_m: float, to_m: float, slopes: _Slopes, first: int, second: int,
    proposals: Proposals,
) -> None:  # fmt: skip
    """Propose each lower antenna that lies in a stretch of a leg's wedge, as reached by two walls or by one."""
    slack_m = SPREAD * (ray.travelled_m + to_m)
    along_m, end_m = _span_in(antennas.cells, ray, from_m, to_m + slack_m)
    walk = _walk_from(antennas.cells, ray, min(along_m, to_m))
    while along_m < end_m - _INSIDE_M:
        cell = walk.cell
        leave_m = _leave_m(walk)
        walk = _in_next_cell(walk)
        for entry in range(antennas.first_entry[cell + 1] - 1, antennas.first_entry[cell] - 1, -1):
            target = antennas.entry[entry]
            if target <= ray.source:
                break
            east_m = antennas.at_m[target, 0] - ray.x_m
            north_m = antennas.at_m[target, 1] - ray.y_m
            ahead_m = east_m * ray.east + north_m * ray.north
            length_m = ray.travelled_m + ahead_m
            is_in_wedge = abs(north_m * ray.east - east_m * ray.north) <= SPREAD * length_m
            if not (is_in_wedge and along_m <= ahead_m < min(leave_m, end_m)):
                continue
            rise_m = antennas.at_m[target, 2] - ray.level_m
            min_rise_m = (1 + _SLOPE_SLACK) * slopes.horizon * length_m - _LEVEL_SLACK_M
            if min_rise_m <= rise_m <= slopes.ceiling * length_m + _LEVEL_SLACK_M:
                row = min(proposals.needed[0], len(proposals.row) - 1)
                proposals.row[row, 0] = ray.source
                proposals.row[row, 1] = target
                proposals.row[row, 2] = first
                proposals.row[row, 3] = second
                proposals.needed[0] += 1
        along_m = leave_m


@inner
def _propose(
    walls: Walls, antennas: AntennaGrid, ray: _Ray, slopes: _Slopes, first: int, second: int, proposals: Proposals
) -> None:
    """Propose the antennas along a path's last leg, from one wall that raises its horizon to the next."""
    ray = _below_ceiling(antennas, ray, slopes.ceiling)
    from_m = -SPREAD * ray.travelled_m
    enter_m, leave_m = _span_in(antennas.cells, ray, from_m, ray.left_m)
    if enter_m > leave_m:
        return
    ray = _shortened(ray, leave_m)
    along_m = 0.0
    while slopes.horizon <= slopes.ceiling:
        entry, along_m = _next_wall(walls, ray, along_m, min(_HORIZON_STEP * slopes.horizon, slopes.ceiling))
        _propose_in_stretch(antennas, ray, from_m, along_m, slopes, first, second, proposals)
        if entry == NO_WALL:
            break
        from_m = along_m
        slopes = _Slopes(_slope_to_top(walls, entry, ray, along_m), slopes.ceiling)


@inner
def _follow_second_leg(
    walls: Walls, outward: Floats, antennas: AntennaGrid, ray: _Ray, first: int, slopes: _Slopes, proposals: Proposals
) -> None:
    """Follow a leg that leaves a first wall, and propose the antennas along each leg that leaves a second."""
    ray = _below_ceiling(antennas, ray, slopes.ceiling)
    horizon = slopes.horizon
    along_m = 0.0
    while horizon <= slopes.ceiling:
        entry, along_m = _next_wall(walls, ray, along_m, horizon)
        if entry == NO_WALL:
            break
        second = walls.edge_of[entry]
        to_top = _slope_to_top(walls, entry, ray, along_m)
        if _approach(outward, second, ray) < 0.0:
            last_slopes = _Slopes(horizon, min(slopes.ceiling, (1 - _SLOPE_SLACK) * to_top))
            _propose(walls, antennas, _reflected(outward, second, ray, along_m), last_slopes, first, second, proposals)
        horizon = to_top


@kernel
def propose_walls(
    walls: Walls,
    outward: Floats,
    antennas: AntennaGrid,
    sources: Ints,
    max_walls: int,
    max_m: float,
    proposals: Proposals,
) -> None:
    """Propose the paths from some antennas to all that come after them, by one wall or by up to `max_walls`.

    outward: [edges, 2] each wall's unit normal. max_m: the longest path, on the ground.
    """
    for source in sources:
        x_m = antennas.at_m[source, 0]
        y_m = antennas.at_m[source, 1]
        for number in range(RAYS):
            angle = _FIRST_ANGLE + number * SPREAD
            ray = _Ray(x_m, y_m, math.cos(angle), math.sin(angle), 0.0, max_m, source, antennas.at_m[source, 2])
            along_m = 0.0
            horizon = _NO_HORIZON
            while horizon <= 0.0:
                entry, along_m = _next_wall(walls, ray, along_m, horizon)
                if entry == NO_WALL:
                    break
                first = walls.edge_of[entry]
                to_top = _slope_to_top(walls, entry, ray, along_m)
                if _approach(outward, first, ray) < 0.0:
                    leg = _reflected(outward, first, ray, along_m)
                    # One wall sets no ceiling, as the path may also bounce off the ground.
                    _propose(walls, antennas, leg, _Slopes(horizon, 0.0), first, NO_WALL, proposals)
                    if max_walls > 1:
                        slopes = _Slopes(horizon, min((1 - _SLOPE_SLACK) * to_top, 0.0))
                        _follow_second_leg(walls, outward, antennas, leg, first, slopes, proposals)
                horizon = to_top
