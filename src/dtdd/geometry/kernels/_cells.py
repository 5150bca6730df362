"""Links against a raster of levels. Only the underside of the zone is tested, as cells are wider than it is."""

import math

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats, Ints
from dtdd.geometry.kernels._zone import CLEAR, Zone, is_first, lowest_place, underside_m, zone_of
from dtdd.runtime.jit._decorators import inner, kernel

Levels = NDArray[np.float32]  # [rows, columns] in metres


@inner
def _between_centres(level_m: Levels, column: float, row: float) -> float:
    """Bilinear, with the cells' centres at whole numbers. Past the edge, the edge goes on."""
    rows, columns = level_m.shape
    column = min(max(column, 0.0), columns - 1.0)
    row = min(max(row, 0.0), rows - 1.0)
    left = int(column)
    top = int(row)
    right = min(left + 1, columns - 1)
    bottom = min(top + 1, rows - 1)
    across = column - left
    down = row - top
    upper = level_m[top, left] * (1.0 - across) + level_m[top, right] * across
    lower = level_m[bottom, left] * (1.0 - across) + level_m[bottom, right] * across
    return float(upper * (1.0 - down) + lower * down)


@inner
def _next_line(start: float, change: float) -> tuple[float, float]:
    """The place at which a coordinate first reaches a whole number, and the step from one to the next."""
    if change == 0.0:
        return math.inf, math.inf
    return ((math.floor(start) + 1.0 if change > 0.0 else math.ceil(start) - 1.0) - start) / change, 1.0 / abs(change)


@inner
def _first_place(
    level_m: Levels, is_smooth: bool, zone: Zone, column: float, row: float, across: float, down: float
) -> float:
    """Every cell that the link crosses is tried, so no corner is missed. NaN if none is in the way."""
    rows, columns = level_m.shape
    lowest = lowest_place(zone)
    u = 0.0
    next_column, per_column = _next_line(column, across)
    next_row, per_row = _next_line(row, down)
    while u < 1.0:
        end = min(next_column, next_row, 1.0)
        middle = 0.5 * (u + end)
        if is_smooth:
            for place in (middle, end):
                ground_m = _between_centres(level_m, column + across * place, row + down * place)
                if place < 1.0 and ground_m > underside_m(zone, place):
                    return place
        else:
            x = column + across * middle
            y = row + down * middle
            place = min(max(lowest, u), end)
            if 0.0 <= x < columns and 0.0 <= y < rows and level_m[int(y), int(x)] > underside_m(zone, place):
                return place
        if next_column <= end:
            next_column += per_column
        if next_row <= end:
            next_row += per_row
        u = end
    return math.nan


@inner
def _passes_by(level_m: Levels, pixel: Floats, a: int, b: int) -> bool:
    """Whether both ends of a link lie past the same edge of a raster."""
    rows, columns = level_m.shape
    is_beside = max(pixel[a, 0], pixel[b, 0]) < 0.0 or min(pixel[a, 0], pixel[b, 0]) >= columns
    return bool(is_beside or max(pixel[a, 1], pixel[b, 1]) < 0.0 or min(pixel[a, 1], pixel[b, 1]) >= rows)


@kernel
def blocking_cells(
    level_m: Levels, is_smooth: bool, pixel: Floats, code: int, at_m: Floats, a: Ints, b: Ints, girth_per_m: float,
    curvature_per_m: float, obstacle: Ints, place: Floats,
) -> None:  # fmt: skip
    """Write `code` and the place to each link that is clear so far and that this raster blocks.

    Cells are flat, or if `is_smooth`, bilinear between their centres. pixel: [points, 2]. at_m: [points, 3].
    """
    shift = 0.5 if is_smooth else 0.0
    for i in range(len(a)):
        if obstacle[i] != CLEAR or (not is_smooth and _passes_by(level_m, pixel, a[i], b[i])):
            continue
        forward = is_first(at_m, a[i], b[i])
        start = a[i] if forward else b[i]
        end = b[i] if forward else a[i]
        column = pixel[start, 0]
        row = pixel[start, 1]
        zone = zone_of(at_m, start, end, girth_per_m, curvature_per_m)
        across = pixel[end, 0] - column
        down = pixel[end, 1] - row
        u = _first_place(level_m, is_smooth, zone, column - shift, row - shift, across, down)
        if not math.isnan(u):
            obstacle[i] = code
            place[i] = u if forward else 1.0 - u
