"""The rasters of a scene: reading each layer's files, and finding where they leave gaps."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._limits import MAX_SCENE_CELLS
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.geometry._scene import Scene
from dtdd.io.formats._raster_window import RasterHeader, RasterWindow, StatedUnit, raster_unit_named, read_window
from dtdd.io.gis._plane import LocalPlane, PlaneTransform
from dtdd.io.readers.scene._files import LayerFile
from dtdd.io.readers.scene._gaps import LayerGaps, area_of, data_of, layer_gaps, without_ground_by_sites
from dtdd.io.readers.scene._mosaic import join_tiles, joint_name, on_finest_lattice
from dtdd.io.readers.scene._surface_gaps import surface_gaps
from dtdd.io.readers.scene._surfaces import read_surfaces
from dtdd.model.options._planning import SceneOptions

_LAYERS = ("terrain", "surface", "buildings")
RasterFiles = Mapping[LayerFile, RasterHeader]


class RasterScene(NamedTuple):
    """A scene without footprints, its gaps, and a line of account for each raster."""

    scene: Scene
    gaps: list[LayerGaps]
    accounts: list[str]


def _units_by_layer(text: str | None) -> dict[str, str]:
    """The units that the option `raster_unit` gives: one for all layers, or some as in surface=ft,terrain=m."""
    units: dict[str, str] = {}
    for entry in str(text).split(",") if text else ():
        layer, _, unit = (part.strip().lower() for part in entry.rpartition("="))
        if layer not in ("", *_LAYERS) or not raster_unit_named(unit):
            raise InputError(f"{spelt('raster_unit')} is {quote(text)}; use m, ft or cm, or one as in surface=ft.")
        units |= dict.fromkeys([layer] if layer else _LAYERS, unit)
    return units


class _LayerReader:
    """Reads layers near the sites, within the limit on all their cells together."""

    def __init__(self, plane: LocalPlane, options: SceneOptions, layers: Sequence[RasterFiles]) -> None:
        self._unit_by_layer = _units_by_layer(options.raster_unit)
        self._has_other_layers = sum(map(bool, layers)) > 1
        self.accounts: list[str] = []
        self._plane = plane
        self._options = options
        self._all_name_units = all(raster_unit_named(header.unit_name) for files in layers for header in files.values())
        self._transforms: dict[str | None, PlaneTransform] = {}
        self._cells = 0

    def log(self, account: str) -> None:
        """Tell the user of something that was read."""
        logging.getLogger("dtdd").info("%s", account)
        self.accounts.append(account)

    def _unit_name(self, layer: str, header: RasterHeader) -> str:
        """The user's unit is for the files that name none. If all name one, it overrules them."""
        is_for_others = raster_unit_named(header.unit_name) and not self._all_name_units
        return header.unit_name if is_for_others else self._unit_by_layer.get(layer, header.unit_name)

    def _window(self, layer: str, file: LayerFile, header: RasterHeader) -> RasterWindow | None:
        if header.crs not in self._transforms:
            self._transforms[header.crs] = self._plane.transform_for(str(file.path), header.crs)
        unit = StatedUnit(self._unit_name(layer, header), f"{layer}=" if self._has_other_layers else "")
        window = read_window(file.path, self._plane, self._transforms[header.crs], unit)
        self._cells += window.value_m.size if window else 0
        if self._cells > MAX_SCENE_CELLS:
            raise InputError(
                f"{file.path}: with it, the rasters pass the limit of {MAX_SCENE_CELLS:,} cells among the sites; make "
                "them coarser, or plan a smaller area."
            )
        return window

    def _refuse_useless(self, files: RasterFiles, has_cells_near: bool) -> None:
        source = joint_name([str(file.path) for file in files])
        if has_cells_near:
            raise InputError(
                f"{source}: it has no data near the sites; check which tile this is, and {spelt('raster_unit')}."
            )
        title = self._transforms[next(iter(files.values())).crs].title
        raise InputError(
            f"{source}: all the sites lie outside it, read in {title}; check both files' coordinate systems."
        )

    def _tell_of_unused(self, unused: Sequence[LayerFile]) -> None:
        if named := [str(file.path) for file in unused if file.folder is None]:
            warn(f"{some(named)} have no data near the sites, and are not used; check their areas and systems.")
        for folder, files in itertools.groupby(unused, lambda file: file.folder):
            if folder:
                self.log(f"Left {counted(len(list(files)), 'file')} in {folder}, with no data near the sites")

    def read(self, layer: str, files: RasterFiles) -> list[RasterWindow]:
        """A layer's windows, with its tiles joined. A layer that has no data near the sites is refused."""
        windows = {file: window for file, header in files.items() if (window := self._window(layer, file, header))}
        keeps_void = layer != "terrain" and self._options.raster_voids == "empty"
        useful = {file: window for file, window in windows.items() if keeps_void or not np.isnan(window.value_m).all()}
        if files and not useful:
            self._refuse_useless(files, has_cells_near=bool(windows))
        self._tell_of_unused([file for file in files if file not in useful])
        # Each folder comes first, as a folder of roofs and one of trees may share a lattice.
        by_folder = itertools.groupby(useful, lambda file: file.folder)
        return join_tiles([tile for _, own in by_folder for tile in join_tiles([useful[file] for file in own])])


def _terrain_gaps(windows: Sequence[RasterWindow], plane: LocalPlane) -> LayerGaps:
    gaps = layer_gaps({window: data_of(window) for window in windows}, plane)
    return gaps._replace(shape=without_ground_by_sites(gaps.shape, windows, area_of(plane), plane.sites_m))


def read_rasters(
    terrain: RasterFiles, surface: RasterFiles, heights: RasterFiles, plane: LocalPlane, options: SceneOptions
) -> RasterScene:
    """Read the rasters that the options `terrain`, `surface` and `buildings` name. Headers have the systems to use."""
    reader = _LayerReader(plane, options, [terrain, surface, heights])
    grounds = reader.read("terrain", terrain)
    for window in grounds:
        reader.log(f"Read {window.source}: terrain, {window.title}")
    ground = on_finest_lattice(grounds, plane).as_raster() if grounds else None
    models = reader.read("surface", surface)
    surfaces, scene = read_surfaces(models, reader.read("buildings", heights), ground, plane.sites_m, options)
    for window, holds_heights, _ in surfaces:
        contents = "heights above the ground" if holds_heights else "a surface model of levels above the sea"
        reader.log(f"Read {window.source}: {contents}, {window.title}")
    gaps = [_terrain_gaps(grounds, plane)] if grounds else []
    return RasterScene(scene, gaps + surface_gaps(surfaces, scene.ground_surfaces, plane), reader.accounts)
