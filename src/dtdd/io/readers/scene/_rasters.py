"""A GeoTIFF's values as terrain, or as the tops of what stands on the ground."""

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, warn
from dtdd.core._spelling import spelt
from dtdd.geometry._raster import NOTHING_CM, Raster
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.formats._geotiff import RasterWindow

_ROWS_AT_ONCE = 256
_GROUND_TOLERANCE_M = 3.0  # Two models of the same ground may differ by this much.


def _as_raster(window: RasterWindow, level_m: Levels) -> Raster:
    """Levels on a window's grid, in which NaN stands for nothing."""
    return Raster(np.nan_to_num(np.round(level_m * 100), nan=NOTHING_CM).astype(np.int32), window.to_pixels)


def ground_raster(window: RasterWindow) -> Raster:
    """A window's values as the ground. That has no holes, so each gap takes the nearest level."""
    from scipy.ndimage import distance_transform_edt

    is_gap = np.isnan(window.value_m)
    if not is_gap.any():
        return _as_raster(window, window.value_m)
    nearest = distance_transform_edt(is_gap, return_distances=False, return_indices=True)
    return _as_raster(window, window.value_m[tuple(nearest)])


def _ground_under_m(window: RasterWindow, terrain: Raster | None) -> Levels:
    """The terrain's level under the centre of each of a window's cells, or 0 without terrain."""
    ground_m = np.zeros_like(window.value_m)
    if terrain is None:
        return ground_m
    rows, columns = window.value_m.shape
    for start in range(0, rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, rows)
        row, column = np.mgrid[start:stop, :columns] + 0.5
        centres_m = window.to_metres.pixels(np.column_stack([column.ravel(), row.ravel()]))
        ground_m[start:stop] = terrain.smooth_at_m(centres_m).reshape(row.shape)
    return ground_m


def _heights_on_ground(window: RasterWindow, ground_m: Levels) -> Raster:
    """Levels from heights above the ground, where 0 or no data means that nothing stands."""
    return _as_raster(window, np.where(window.value_m > 0, window.value_m + ground_m, np.nan))


def surface_from_heights(window: RasterWindow, terrain: Raster | None) -> Raster:
    """The surface that a raster of heights above the ground gives. One that holds levels above the sea is refused."""
    if np.percentile(np.nan_to_num(window.value_m), 2) > _GROUND_TOLERANCE_M:
        raise InputError(
            f"{window.source}: nearly every cell is more than {_GROUND_TOLERANCE_M:g} m high, so these are levels "
            f"above the sea and not buildings' heights; give the file as {spelt('surface')} or {spelt('terrain')}."
        )
    return _heights_on_ground(window, _ground_under_m(window, terrain))


def surface_from_levels(window: RasterWindow, terrain: Raster | None) -> tuple[Raster, bool]:
    """The surface that a surface model gives, and whether it must also serve as the ground.

    Heights above the ground go by the name of a surface model too, and are told by being too low.
    """
    ground_m = _ground_under_m(window, terrain)
    is_too_low = window.value_m < ground_m - _GROUND_TOLERANCE_M if terrain else window.value_m == 0
    if is_too_low[~np.isnan(window.value_m)].mean() > 0.2:
        symptom = "lies below the terrain" if terrain else "is exactly 0"
        warn(
            f"{window.source}: much of it {symptom}, so it is taken as heights above the ground, as "
            f"{spelt('buildings')} takes them."
        )
        return _heights_on_ground(window, ground_m), False
    if terrain:  # Bare ground is left to the terrain, whose slopes have no steps.
        return _as_raster(window, np.where(window.value_m > ground_m + 1, window.value_m, np.nan)), False
    warn(
        f"{window.source}: with no {spelt('terrain')}, each site's height is above this surface, so one on a "
        "roof or a tree stands on it."
    )
    return ground_raster(window), True


def is_uncovered(window: RasterWindow, sites_m: Floats, gaps_count: bool) -> Bools:
    """Which sites lie outside a window or, if `gaps_count`, on a cell that has no data."""
    raster = _as_raster(window, window.value_m)
    return np.isinf(raster.cell_at_m(sites_m)) if gaps_count else ~raster.covers(sites_m)
