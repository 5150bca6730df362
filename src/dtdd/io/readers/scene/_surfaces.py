"""Rasters of roofs and trees as the tops of what stands on the ground."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, warn
from dtdd.core._spelling import spelt
from dtdd.geometry._raster import Raster
from dtdd.geometry._scene import Scene
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.formats._raster_window import RasterWindow
from dtdd.io.readers.scene._mosaic import joint_name
from dtdd.io.readers.scene._raster_guesses import (
    BARE_M,
    GROUND_TOLERANCE_M,
    seem_heights_alone,
    seem_heights_on_terrain,
    voids_seem_empty,
)
from dtdd.model.options._planning import SceneOptions

_BARE_HEIGHT_M = 0.5
_MAX_DEPTH_M = 20.0  # Beside a cliff, a coarse terrain may lie this far above a true surface.


class Surface(NamedTuple):
    """One raster of roofs or trees."""

    window: RasterWindow  # NaN only where nobody knows what stands.
    holds_heights: bool  # Above the ground, and not levels above the sea.
    tops: Raster  # The level of each cell on which something stands; or of every cell, if it is also the ground.


def _check_heights(window: RasterWindow, options: SceneOptions) -> None:
    """Refuse a raster that is given as buildings and holds levels above the sea."""
    if options.raster_values != "heights" and np.percentile(np.nan_to_num(window.value_m), 2) > GROUND_TOLERANCE_M:
        raise InputError(
            f"{window.source}: nearly every cell is more than {GROUND_TOLERANCE_M:g} m high, so these are levels "
            f"above the sea and not buildings' heights; give the file as {spelt('surface')} or {spelt('terrain')}. If "
            f"they are heights, add {spelt('raster_values', 'heights')}."
        )


def _warn_of_heights(window: RasterWindow, symptom: str) -> None:
    warn(
        f"{window.source}: much of it {symptom}, so it is taken as heights above the ground, as {spelt('buildings')} "
        f"takes them. For levels above the sea, add {spelt('raster_values', 'levels')}."
    )


def _with_empty_voids(window: RasterWindow, bare_m: Levels, tolerance_m: float, options: SceneOptions) -> RasterWindow:
    """A window with the value of bare ground in its voids, if they mean that nothing stands there.

    bare_m: that value for each cell. tolerance_m: how far above it a cell may lie and still be bare.
    """
    if options.raster_voids is None and voids_seem_empty(window.value_m - bare_m, tolerance_m):
        warn(
            f"{window.source}: it has no data in place of open ground, so nothing is taken to stand in its voids. If "
            f"they are unknown, add {spelt('raster_voids', 'unknown')}."
        )
    elif options.raster_voids != "empty":
        return window
    return dataclasses.replace(window, value_m=np.where(np.isnan(window.value_m), bare_m, window.value_m))


def _from_heights(window: RasterWindow, ground_m: Levels, options: SceneOptions) -> Surface:
    window = _with_empty_voids(window, np.zeros_like(ground_m), _BARE_HEIGHT_M, options)
    return Surface(window, True, window.as_raster(np.where(window.value_m > 0, window.value_m + ground_m, np.nan)))


def _without_buried(window: RasterWindow, ground_m: Levels) -> RasterWindow:
    """A window of levels with a void for each cell far below the terrain, as a mosaic's filling of 0 is."""
    depth_m = ground_m - window.value_m
    is_buried = depth_m > np.where(window.value_m == 0, GROUND_TOLERANCE_M, _MAX_DEPTH_M)
    if not is_buried.any():
        return window
    warn(
        f"{window.source}: {np.count_nonzero(is_buried):,} cells lie far below the terrain, and are taken as voids. If "
        f"it holds heights above the ground, give it as {spelt('buildings')}."
    )
    return dataclasses.replace(window, value_m=np.where(is_buried, np.nan, window.value_m))


def _on_terrain(window: RasterWindow, terrain: Raster, options: SceneOptions) -> Surface:
    """A surface model beside terrain, which still has its voids."""
    ground_m = window.at_centres(terrain.filled.smooth_at_m)
    if options.raster_values == "heights":
        return _from_heights(window, ground_m, options)
    is_known = True if terrain.filled is terrain else np.isfinite(window.at_centres(terrain.cell_at_m))
    known_ground_m = np.where(is_known, ground_m, np.nan)
    if options.raster_values is None and seem_heights_on_terrain(window.value_m, known_ground_m):
        _warn_of_heights(window, "lies below the terrain")
        return _from_heights(window, ground_m, options)
    window = _without_buried(_with_empty_voids(window, ground_m, GROUND_TOLERANCE_M, options), known_ground_m)
    return Surface(
        window, False, window.as_raster(np.where(window.value_m > ground_m + BARE_M, window.value_m, np.nan))
    )


def _levels_among(windows: Sequence[RasterWindow], sites_m: Floats, options: SceneOptions) -> list[RasterWindow]:
    """Those of some surface models that hold levels, with no terrain to judge by. A tile that is all 0 may be sea."""
    if options.raster_values:
        return list(windows) if options.raster_values == "levels" else []
    levels = [window for window in windows if not seem_heights_alone(window, sites_m)]
    if levels:
        levels += [window for window in windows if not np.nan_to_num(window.value_m).any()]
    for window in windows:
        if window not in levels:
            _warn_of_heights(window, "is exactly 0, or has no data")
    return levels


def _without_terrain(
    models: Sequence[RasterWindow], sites_m: Floats, options: SceneOptions
) -> tuple[list[Surface], list[RasterWindow]]:
    """The surface models that must also serve as the ground, and the windows of those that hold heights."""
    levels = _levels_among(models, sites_m, options)
    if levels:
        warn(
            f"{joint_name([window.source for window in levels])}: with no {spelt('terrain')}, each site's height is "
            f"above this surface, so one on a roof or a tree stands on it. If it holds heights above the ground, add "
            f"{spelt('raster_values', 'heights')}."
        )
    grounds = [Surface(window, False, window.as_raster()) for window in levels]
    return grounds, [window for window in models if window not in levels]


def read_surfaces(
    models: Sequence[RasterWindow],
    heights: Sequence[RasterWindow],
    terrain: Raster | None,
    sites_m: Floats,
    options: SceneOptions,
) -> tuple[list[Surface], Scene]:
    """The surfaces that the options `surface` and `buildings` give, and the scene of those and the terrain.

    terrain: with its voids, which the scene's has filled.
    """
    for window in heights:
        _check_heights(window, options)
    if terrain:
        surfaces = [_on_terrain(window, terrain, options) for window in models]
        ground = Scene(terrain=terrain.filled)
    else:
        surfaces, more_heights = _without_terrain(models, sites_m, options)
        heights = [*more_heights, *heights]
        ground = Scene(surfaces=tuple(surface.tops for surface in surfaces), ground_surfaces=len(surfaces))
    for window in heights:
        ground_m = window.at_centres(ground.ground_m) if ground.knows_ground else np.zeros_like(window.value_m)
        surfaces.append(_from_heights(window, ground_m, options))
    return surfaces, dataclasses.replace(ground, surfaces=tuple(surface.tops for surface in surfaces))
