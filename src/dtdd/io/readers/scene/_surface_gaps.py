"""Where rasters of roofs and trees leave the scene unknown.

Two rasters are tiles if they hardly share any data, and then each fills the other's gaps. If they share more, one
fills the other's only if it shows the same things, as a coarser model of the roofs does and one of the trees does not.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely

from dtdd.core._arrays import Bools, Floats
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers.scene._gaps import LayerGaps, area_of, data_of, extent_of, holds, layer_gaps
from dtdd.io.readers.scene._mosaic import MAX_TILE_OVERLAP, joint_name
from dtdd.io.readers.scene._raster_guesses import GROUND_TOLERANCE_M
from dtdd.io.readers.scene._surfaces import Surface

_SAMPLES = 40_000
_MAX_DIFFERING = 0.002  # Of the cells of two models of the same things, at one resolution.


def _samples_m(surface: Surface) -> Floats:
    """Points spread over a surface's data."""
    value_m = surface.window.value_m
    cells = np.flatnonzero(~np.isnan(value_m))
    chosen = np.random.default_rng(0).choice(cells, _SAMPLES) if len(cells) > _SAMPLES else cells
    row, column = np.divmod(chosen, value_m.shape[1])
    return surface.window.to_metres.pixels(np.column_stack([column, row]) + 0.5)


def _has_data(surface: Surface, at_m: Floats) -> Bools:
    has_data = surface.tops.covers(at_m)
    column, row = surface.tops.warp.pixels(at_m[has_data]).astype(np.int64).T
    has_data[has_data] = ~np.isnan(surface.window.value_m[row, column])
    return has_data


class _SurfaceAgreement:
    """Compares some surfaces, which it knows by their indices. The first `ground_surfaces` hold the ground too."""

    def __init__(self, surfaces: Sequence[Surface], ground_surfaces: int) -> None:
        self._surfaces = surfaces
        self._ground_surfaces = ground_surfaces
        self._extents = [extent_of(surface.window) for surface in surfaces]
        self._samples_m = functools.cache(lambda i: _samples_m(surfaces[i]))
        self.fills: Callable[[int, int], bool] = functools.cache(self._fills)

    def _shared_m(self, first: int, second: int) -> Floats | None:
        """Points at which two surfaces both have data, or None if they are tiles."""
        if self._extents[first].intersects(self._extents[second]):
            for one, other in ((first, second), (second, first)):
                samples_m: Floats = self._samples_m(one)
                is_shared = _has_data(self._surfaces[other], samples_m)
                if is_shared.sum() > MAX_TILE_OVERLAP * len(is_shared):
                    return samples_m[is_shared]
        return None

    def _fills(self, other: int, own: int) -> bool:
        """Whether one surface tells what stands in the gaps of another."""
        pair = (self._surfaces[own], self._surfaces[other])
        if other == own or (shared_m := self._shared_m(own, other)) is None:
            return pair[0].holds_heights == pair[1].holds_heights
        own_m, other_m = (surface.tops.cell_at_m(shared_m) for surface in pair)
        if max(own, other) < self._ground_surfaces:  # With no terrain, only their differences show what stands.
            finer_m, coarser_m = sorted(surface.window.cell_m for surface in pair)
            differing = np.mean(np.abs(own_m - other_m) > GROUND_TOLERANCE_M)
            return bool(coarser_m > 1.5 * finer_m or differing < _MAX_DIFFERING)
        if own < self._ground_surfaces:
            return False
        stands = np.isfinite(own_m)
        if not stands.any():
            return not np.isfinite(other_m).any()
        return bool(np.mean(other_m[stands] > own_m[stands] - GROUND_TOLERANCE_M) >= 0.5)

    def layers(self) -> int:
        """The most surfaces, found greedily, that lie over each other and show different things."""

        def differ(first: int, second: int) -> bool:
            is_neither = not self.fills(first, second) and not self.fills(second, first)
            return is_neither and self._shared_m(first, second) is not None

        most = 1
        for first in range(len(self._surfaces)):
            stack = [first]
            for other in range(first + 1, len(self._surfaces)):
                if all(differ(other, member) for member in stack):
                    stack.append(other)
            most = max(most, len(stack))
        return most


def _short_of_layers(surfaces: Sequence[Surface], data: Sequence[Any], layers: int, plane: LocalPlane) -> LayerGaps:
    """Where fewer surfaces reach than there are layers, as where a tile of trees lies beside the last of roofs."""
    reached = [area_of(plane), *[shapely.Polygon()] * layers]  # By at least so many.
    for surface, own in zip(surfaces, data, strict=True):
        reach = shapely.buffer(shapely.convex_hull(own), surface.window.cell_m, quad_segs=2)
        for count in range(layers, 0, -1):
            reached[count] = shapely.union(reached[count], shapely.intersection(reached[count - 1], reach))
    shape = shapely.difference(reached[0], reached[layers])
    return LayerGaps(joint_name([surface.window.source for surface in surfaces]), shape, holds(shape, plane.sites_m))


def surface_gaps(surfaces: Sequence[Surface], ground_surfaces: int, plane: LocalPlane) -> list[LayerGaps]:
    """The gaps of each surface that no other fills, and the places that one of several layers does not reach."""
    comparison = _SurfaceAgreement(surfaces, ground_surfaces)
    indices = range(len(surfaces))
    data = [data_of(surface.window) for surface in surfaces]
    groups = dict.fromkeys(tuple(other for other in indices if comparison.fills(other, own)) for own in indices)
    gaps = [layer_gaps({surfaces[i].window: data[i] for i in group}, plane) for group in groups]
    layers = comparison.layers()
    if layers > 1 and len(surfaces) > layers:
        gaps.append(_short_of_layers(surfaces, data, layers, plane))
    return gaps
