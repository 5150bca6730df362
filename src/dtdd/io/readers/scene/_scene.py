"""A scene from the user's buildings, terrain and surface models."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from dtdd.core._arrays import Bools
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._overhangs import Overhangs
from dtdd.geometry._scene import Scene
from dtdd.io.formats._raster_files import is_raster
from dtdd.io.formats._raster_window import read_header
from dtdd.io.gis._layers import Outlines
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers.scene._buildings import BuildingFiles, read_building_outlines, read_buildings
from dtdd.io.readers.scene._files import LayerFile, layer_files
from dtdd.io.readers.scene._gaps import LayerGaps, area_of, as_footprints
from dtdd.io.readers.scene._parts import Buildings
from dtdd.io.readers.scene._rasters import RasterFiles, read_rasters
from dtdd.io.tabular._headers import NamedColumn
from dtdd.model.options._planning import SceneOptions

_COVERED_PAST_BUILDINGS_M = 50.0
_MIN_BUILDINGS_OF_A_MAP = 100  # Fewer are a few chosen obstacles, whose outermost show no edge of the data.


class SceneFromFiles(NamedTuple):
    """A scene, and what the user is to be told of its files."""

    scene: Scene
    gaps: list[LayerGaps]
    account: str


class _SceneFiles(NamedTuple):
    """The files of each layer, as far as they must be read to know their coordinate systems."""

    terrain: RasterFiles
    surface: RasterFiles
    heights: RasterFiles
    outlines: list[Outlines]

    def in_system(self, user_crs: str | None) -> "_SceneFiles":
        """The user's system is for the files that name none. If all name one, it overrules them."""
        stated = [header.crs for files in (self.terrain, self.surface, self.heights) for header in files.values()]
        overrules = all(stated) and all(outlines.crs for outlines in self.outlines)

        def system(file_crs: str | None) -> str | None:
            return (user_crs or file_crs) if overrules else (file_crs or user_crs)

        def rasters(files: RasterFiles) -> RasterFiles:
            return {file: header._replace(crs=system(header.crs)) for file, header in files.items()}

        outlines = [outlines._replace(crs=system(outlines.crs)) for outlines in self.outlines]
        return _SceneFiles(rasters(self.terrain), rasters(self.surface), rasters(self.heights), outlines)


def _headers(files: Sequence[LayerFile]) -> RasterFiles:
    headers = [read_header(file.path) for file in files]  # This refuses what is no file, before it serves as a key.
    return dict(zip(files, headers, strict=True))


def _open_layers(options: SceneOptions) -> _SceneFiles:
    buildings = layer_files("buildings", options.buildings)
    return _SceneFiles(
        terrain=_headers(layer_files("terrain", options.terrain)),
        surface=_headers(layer_files("surface", options.surface)),
        heights=_headers([file for file in buildings if is_raster(file.path)]),
        outlines=read_building_outlines([file for file in buildings if not is_raster(file.path)]),
    ).in_system(options.scene_crs)


def _with_buildings(scene: Scene, buildings: Buildings) -> Scene:
    """A scene with footprints, each of which stands at the level of the ground under its middle."""
    ground_m = scene.ground_m(buildings.middles_m())

    def footprints(chosen: Bools) -> Footprints:
        roof_m = buildings.height_m[chosen] + ground_m[chosen]
        return Footprints.of(buildings.polygons[chosen], roof_m, buildings.names[chosen].tolist())

    is_raised = buildings.floor_m > 0
    floor_mm = np.round(1000 * (buildings.floor_m + ground_m)[is_raised]).astype(np.int64)
    overhangs = Overhangs(footprints(is_raised), floor_mm) if is_raised.any() else None
    return dataclasses.replace(scene, footprints=footprints(~is_raised), overhangs=overhangs)


def _beyond_buildings(files: BuildingFiles, plane: LocalPlane) -> LayerGaps:
    """What lies past the outermost buildings. It is a gap if they are a map, and some site stands there."""
    distance_m = shapely.distance(files.extent, shapely.points(plane.sites_m))
    if distance_m.min() > max(1000.0, plane.margin_m):
        raise InputError(
            f"{files.source}: all the sites lie outside it, and the nearest is {distance_m.min() / 1000:,.1f} km away; "
            f"check which area it covers, and both files' coordinate systems ({spelt('crs')} and {spelt('scene_crs')})."
        )
    is_uncovered = distance_m > _COVERED_PAST_BUILDINGS_M
    shape = shapely.Polygon()
    if is_uncovered.any() and files.features >= _MIN_BUILDINGS_OF_A_MAP:
        shape = shapely.difference(area_of(plane), shapely.buffer(files.extent, _COVERED_PAST_BUILDINGS_M))
    return LayerGaps(files.source, shape, is_uncovered)


def read_scene(
    options: SceneOptions, plane: LocalPlane, named: Mapping[str, NamedColumn], reflector_margin_m: float
) -> SceneFromFiles:
    """Read the buildings, terrain and surface models that the options name, onto the sites' plane.

    Footprints are kept up to `reflector_margin_m` past the plane's own margin.
    """
    layers = _open_layers(options)
    scene, gaps, accounts = read_rasters(layers.terrain, layers.surface, layers.heights, plane, options)
    if layers.outlines:
        if scene.ground_surfaces:
            raise InputError(
                f"{next(iter(layers.surface)).path}: beside buildings, a surface model needs {spelt('terrain')}; add "
                "it, or give one of the two."
            )
        wider = plane._replace(margin_m=plane.margin_m + reflector_margin_m)
        files = read_buildings(layers.outlines, wider, named, options, scene)
        gaps.append(_beyond_buildings(files, plane))
        scene = _with_buildings(scene, files.buildings)
        accounts += files.accounts
    scene = dataclasses.replace(scene, gaps=as_footprints([layer.shape for layer in gaps]))
    return SceneFromFiles(scene, gaps, "\n".join(accounts))
