"""A scene from the user's buildings, terrain and surface model."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.core._errors import InputError, warn
from dtdd.core._spelling import spelt
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._raster import NOTHING_CM, Raster
from dtdd.geometry._scene import Scene
from dtdd.geometry.kernels._cells import Levels
from dtdd.io.formats._rasters import RasterWindow, is_tiff, read_grid
from dtdd.io.gis._plane import Plane
from dtdd.io.readers._layers import name_of
from dtdd.io.tabular._headers import Named
from dtdd.model.options._planning import SceneOptions

_PAST_THE_BUILDINGS_M = 50.0
_ROWS_AT_ONCE = 256
_SLACK_M = 3.0  # Two models of the same ground may differ by this much.


class Scenery(NamedTuple):
    scene: Scene
    is_outside: Mapping[str, Bools]  # For each file, the sites of which it knows nothing.
    account: str


def _raster(grid: RasterWindow, level_m: Levels) -> Raster:
    return Raster(np.nan_to_num(np.round(level_m * 100), nan=NOTHING_CM).astype(np.int32), grid.warp)


def _filled(grid: RasterWindow) -> Raster:
    """The ground has no holes, so each gap takes the nearest level."""
    from scipy.ndimage import distance_transform_edt

    if not (is_gap := np.isnan(grid.value_m)).any():
        return _raster(grid, grid.value_m)
    nearest = distance_transform_edt(is_gap, return_distances=False, return_indices=True)
    return _raster(grid, grid.value_m[tuple(nearest)])


def _ground_under_m(grid: RasterWindow, terrain: Raster | None) -> Levels:
    ground_m = np.zeros_like(grid.value_m)
    rows, columns = grid.value_m.shape
    for start in range(0, rows, _ROWS_AT_ONCE) if terrain else ():
        row, column = np.mgrid[start : min(start + _ROWS_AT_ONCE, rows), :columns] + 0.5
        at_m = grid.centres.pixels(np.column_stack([column.ravel(), row.ravel()]))
        ground_m[start : start + _ROWS_AT_ONCE] = terrain.smooth_at_m(at_m).reshape(row.shape) if terrain else 0
    return ground_m


def _on_the_ground(grid: RasterWindow, ground_m: Levels) -> Raster:
    """From heights above the ground, where 0 or no data means that nothing stands."""
    return _raster(grid, np.where(grid.value_m > 0, grid.value_m + ground_m, np.nan))


def _from_heights(grid: RasterWindow, terrain: Raster | None) -> Raster:
    if np.percentile(np.nan_to_num(grid.value_m), 2) > _SLACK_M:
        raise InputError(
            f"{grid.source}: nearly every cell is more than {_SLACK_M:g} m high, so these are levels above the sea and "
            f"not buildings' heights; give the file as {spelt('surface')} or {spelt('terrain')}."
        )
    return _on_the_ground(grid, _ground_under_m(grid, terrain))


def _from_surface(grid: RasterWindow, terrain: Raster | None) -> tuple[Raster, bool]:
    """And whether it must serve as the ground. Heights above the ground go by the name of a surface model too."""
    ground_m = _ground_under_m(grid, terrain)
    is_known = ~np.isnan(grid.value_m)
    is_too_low = grid.value_m < ground_m - _SLACK_M if terrain else grid.value_m == 0
    if is_too_low[is_known].mean() > 0.2:
        sign = "lies below the terrain" if terrain else "is exactly 0"
        warn(
            f"{grid.source}: much of it {sign}, so it is taken as heights above the ground, as "
            f"{spelt('buildings')} takes them."
        )
        return _on_the_ground(grid, ground_m), False
    if terrain:  # Bare ground is left to the terrain, whose slopes have no steps.
        return _raster(grid, np.where(grid.value_m > ground_m + 1, grid.value_m, np.nan)), False
    warn(
        f"{grid.source}: with no {spelt('terrain')}, each site's height is above this surface, so one on a "
        "roof or a tree "
        "stands on it."
    )
    return _filled(grid), True


def _unknown_to(grid: RasterWindow, plane: Plane, gaps_count: bool) -> Bools:
    raster = _raster(grid, grid.value_m)
    return np.isinf(raster.cell_at_m(plane.sites_m)) if gaps_count else ~raster.covers(plane.sites_m)


def _said(grid: RasterWindow, what: str) -> str:
    logging.getLogger("dtdd").info("%s", text := f"Read {grid.source}: {what}, {grid.title}")
    return text


def _rasters(files: SceneOptions, plane: Plane) -> Scenery:
    terrain = None
    surface = None
    is_ground = False
    outside = {}
    said = []
    if files.terrain is not None:
        grid = read_grid(files.terrain, plane, files.scene_crs, files.raster_unit)
        terrain = _filled(grid)
        outside[grid.source] = _unknown_to(grid, plane, gaps_count=True)
        said.append(_said(grid, "terrain"))
    heights = files.buildings if files.buildings is not None and is_tiff(files.buildings) else None
    if heights is not None and files.surface is not None:
        raise InputError(f"{heights} and {files.surface} are both rasters of what stands on the ground; give one.")
    if (path := heights or files.surface) is not None:
        grid = read_grid(path, plane, files.scene_crs, files.raster_unit)
        surface, is_ground = (_from_heights(grid, terrain), False) if heights else _from_surface(grid, terrain)
        outside[grid.source] = _unknown_to(grid, plane, gaps_count=not heights)
        said.append(_said(grid, "heights above the ground" if heights else "a surface model"))
    return Scenery(Scene(None, terrain, surface, is_ground), outside, "\n".join(said))


def read_scene(files: SceneOptions, plane: Plane, named: Mapping[str, Named]) -> Scenery:
    scene, outside, account = _rasters(files, plane)
    if files.buildings is None or is_tiff(files.buildings):
        return Scenery(scene, outside, account)
    import shapely

    from dtdd.io.readers._buildings import read_buildings

    if scene.surface_is_ground:
        raise InputError(
            f"{files.surface}: beside buildings, a surface model needs {spelt('terrain')}; add it, or give "
            "one of the two."
        )
    found = read_buildings(files.buildings, plane, named, files)
    source = name_of(files.buildings, "buildings")
    away_m = shapely.distance(found.extent, shapely.points(plane.sites_m))
    if away_m.min() > max(1000.0, plane.margin_m):
        raise InputError(
            f"{source}: all the sites lie outside it, and the nearest is {away_m.min() / 1000:,.1f} km away; "
            f"check which area it covers, and both files' coordinate systems ({spelt('crs')} and {spelt('scene_crs')})."
        )
    boxes = shapely.bounds(found.polygons)
    roof_m = found.height_m + scene.ground_m((boxes[:, :2] + boxes[:, 2:]) / 2)
    return Scenery(
        Scene(Footprints.of(found.polygons, roof_m, found.names), scene.terrain, scene.surface),
        {**outside, source: away_m > _PAST_THE_BUILDINGS_M},
        "\n".join(filter(None, [account, found.account])),
    )
