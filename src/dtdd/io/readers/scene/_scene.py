"""A scene from the user's buildings, terrain and surface model."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from dtdd.core._arrays import Bools
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._scene import Scene
from dtdd.io.formats._geotiff import RasterWindow, is_tiff, read_geotiff
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers._layers import source_name
from dtdd.io.readers.scene._rasters import ground_raster, is_uncovered, surface_from_heights, surface_from_levels
from dtdd.io.tabular._headers import NamedColumn
from dtdd.model.options._planning import SceneOptions

_COVERED_PAST_BUILDINGS_M = 50.0


class SceneFromFiles(NamedTuple):
    """A scene, and what the user is to be told of its files."""

    scene: Scene
    is_uncovered_by_file: Mapping[str, Bools]  # For each file, the sites of which it knows nothing.
    account: str


def _log_account(window: RasterWindow, contents: str) -> str:
    account = f"Read {window.source}: {contents}, {window.title}"
    logging.getLogger("dtdd").info("%s", account)
    return account


def _read_rasters(options: SceneOptions, plane: LocalPlane) -> SceneFromFiles:
    """The scene without footprints: any terrain, and a surface from a surface model or a raster of heights."""
    terrain = None
    surface = None
    surface_is_ground = False
    is_uncovered_by_file = {}
    accounts = []
    if options.terrain is not None:
        window = read_geotiff(options.terrain, plane, options.scene_crs, options.raster_unit)
        terrain = ground_raster(window)
        is_uncovered_by_file[window.source] = is_uncovered(window, plane.sites_m, gaps_count=True)
        accounts.append(_log_account(window, "terrain"))
    if options.buildings is not None and is_tiff(options.buildings):
        if options.surface is not None:
            raise InputError(
                f"{options.buildings} and {options.surface} are both rasters of what stands on the ground; give one."
            )
        window = read_geotiff(options.buildings, plane, options.scene_crs, options.raster_unit)
        surface = surface_from_heights(window, terrain)
        is_uncovered_by_file[window.source] = is_uncovered(window, plane.sites_m, gaps_count=False)
        accounts.append(_log_account(window, "heights above the ground"))
    elif options.surface is not None:
        window = read_geotiff(options.surface, plane, options.scene_crs, options.raster_unit)
        surface, surface_is_ground = surface_from_levels(window, terrain)
        is_uncovered_by_file[window.source] = is_uncovered(window, plane.sites_m, gaps_count=True)
        accounts.append(_log_account(window, "a surface model"))
    return SceneFromFiles(Scene(None, terrain, surface, surface_is_ground), is_uncovered_by_file, "\n".join(accounts))


def read_scene(
    options: SceneOptions, plane: LocalPlane, named: Mapping[str, NamedColumn], reflector_margin_m: float
) -> SceneFromFiles:
    """Read the buildings, terrain and surface model that the options name, onto the sites' plane.

    Footprints are kept up to `reflector_margin_m` past the plane's own margin.
    """
    rasters = _read_rasters(options, plane)
    if options.buildings is None or is_tiff(options.buildings):
        return rasters
    import shapely

    from dtdd.io.readers.scene._buildings import read_buildings

    if rasters.scene.surface_is_ground:
        raise InputError(
            f"{options.surface}: beside buildings, a surface model needs {spelt('terrain')}; add it, or give "
            "one of the two."
        )
    buildings = read_buildings(
        options.buildings, plane._replace(margin_m=plane.margin_m + reflector_margin_m), named, options
    )
    source = source_name(options.buildings, "buildings")
    distance_m = shapely.distance(buildings.extent, shapely.points(plane.sites_m))
    if distance_m.min() > max(1000.0, plane.margin_m):
        raise InputError(
            f"{source}: all the sites lie outside it, and the nearest is {distance_m.min() / 1000:,.1f} km away; "
            f"check which area it covers, and both files' coordinate systems ({spelt('crs')} and {spelt('scene_crs')})."
        )
    boxes_m = shapely.bounds(buildings.polygons)
    roof_level_m = buildings.height_m + rasters.scene.ground_m((boxes_m[:, :2] + boxes_m[:, 2:]) / 2)
    footprints = Footprints.of(buildings.polygons, roof_level_m, buildings.names)
    return SceneFromFiles(
        scene=Scene(footprints, rasters.scene.terrain, rasters.scene.surface),
        is_uncovered_by_file={**rasters.is_uncovered_by_file, source: distance_m > _COVERED_PAST_BUILDINGS_M},
        account="\n".join(filter(None, [rasters.account, buildings.account])),
    )
