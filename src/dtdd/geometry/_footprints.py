"""Buildings as footprints with flat roofs, and the grid that finds those near a link."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.geometry.kernels._walls import Walls

_MIN_CELL_M = 12.0
_MAX_CELLS = 4_000_000
_MIN_SEGMENTS_ALLOWED = 500_000
_MAX_ENTRIES = 40_000_000


class Footprints(NamedTuple):
    """A building is one polygon with its holes. Rings end where they start. Lengths are whole millimetres."""

    corner_mm: Ints  # [corners, 2]
    first_corner: Ints  # [rings + 1]
    first_ring: Ints  # [buildings + 1]
    roof_mm: Ints  # [buildings] a level, so on terrain it includes the ground's
    names: Sequence[str] = ()  # For messages. A saved plan does not keep them.

    @staticmethod
    def of(polygons: Any, roof_m: Floats, names: Sequence[str] = ()) -> "Footprints":
        """Footprints from an array of Shapely polygons."""
        import shapely

        rings, owner = shapely.get_rings(polygons, return_index=True)
        return Footprints(
            corner_mm=np.round(1000 * shapely.get_coordinates(rings)).astype(np.int64),
            first_corner=np.append(0, np.cumsum(shapely.get_num_coordinates(rings))).astype(np.int64),
            first_ring=np.searchsorted(owner, np.arange(len(polygons) + 1)),
            roof_mm=np.round(1000 * roof_m).astype(np.int64),
            names=names,
        )

    def rings(self, building: int) -> list[Floats]:
        """A building's rings in metres, the outline first."""
        starts = self.first_corner[self.first_ring[building] : self.first_ring[building + 1] + 1].tolist()
        return [self.corner_mm[start:end] / 1000 for start, end in itertools.pairwise(starts)]

    def polygons(self) -> Any:
        """The buildings as an array of Shapely polygons, in metres."""
        import shapely

        offsets = (self.first_corner, self.first_ring)
        return shapely.from_ragged_array(
            shapely.GeometryType.POLYGON, np.ascontiguousarray(self.corner_mm / 1000), offsets
        )

    def edges(self) -> tuple[Floats, Ints]:
        """Every wall's two ends in metres [walls, 4], and its building."""
        starts = np.setdiff1d(np.arange(len(self.corner_mm)), self.first_corner[1:] - 1, assume_unique=True)
        owner = np.searchsorted(self.first_corner[self.first_ring], starts, side="right") - 1
        return np.hstack([self.corner_mm[starts], self.corner_mm[starts + 1]]) / 1000, owner

    def outward_normals(self) -> Floats:
        """Every wall's unit normal [walls, 2], which points out of its building. They are in the order of `edges`."""
        edge, _ = self.edges()
        walls_per_ring = np.diff(self.first_corner) - 1
        ring = np.repeat(np.arange(len(walls_per_ring)), walls_per_ring)
        start_m = edge[:, :2] - self.corner_mm[self.first_corner[ring]] / 1000
        run_m = edge[:, 2:] - edge[:, :2]
        to_right = np.column_stack([run_m[:, 1], -run_m[:, 0]])
        is_anticlockwise = np.bincount(ring, (start_m * to_right).sum(axis=1)) > 0
        is_outline = np.isin(np.arange(len(walls_per_ring)), self.first_ring)
        sign = np.where(is_anticlockwise == is_outline, 1.0, -1.0)[ring]
        return np.asarray(to_right * (sign / np.maximum(np.hypot(*run_m.T), 1e-9))[:, None])


def _counting_within(counts: Ints) -> tuple[Ints, Ints]:
    """Each item as often as its count, and which of its copies each is."""
    if counts.sum() > _MAX_ENTRIES:
        raise InputError("the buildings are too many or too large to index; clip the file, or check its system.")
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


class IndexGrid(NamedTuple):
    """A grid of square cells, in which boxes are listed."""

    origin_m: Floats
    cell_m: float
    shape: Ints  # Columns and rows.

    @staticmethod
    def around(at_m: Floats, wall_m: Floats, box_m2: Floats) -> "IndexGrid":
        """A grid whose cells are so large that its entries are in proportion to the number of walls and boxes."""
        low = at_m.min(axis=0)
        size = np.ptp(at_m, axis=0)
        cell_m = max(
            _MIN_CELL_M,
            math.sqrt(size.prod() / _MAX_CELLS),
            size.max() / _MAX_CELLS,
            wall_m.sum() / max(len(wall_m), _MIN_SEGMENTS_ALLOWED),
            math.sqrt(box_m2.sum() / max(len(box_m2), _MAX_CELLS)),
        )
        return IndexGrid(low, cell_m, (size / cell_m).astype(np.int64) + 1)

    def _cell_of(self, at_m: Floats) -> Ints:
        return np.clip(((at_m - self.origin_m) / self.cell_m).astype(np.int64), 0, self.shape - 1)

    def index_boxes(self, low_m: Floats, high_m: Floats, item: Ints) -> tuple[Ints, Ints]:
        """Where each cell's entries start, and the items of the boxes that reach it."""
        first = self._cell_of(low_m)
        size = self._cell_of(high_m) - first + 1
        box, number = _counting_within(size.prod(axis=1))
        cell = (first[box, 0] + number // size[box, 1]) * self.shape[1] + first[box, 1] + number % size[box, 1]
        entries = np.sort(cell << 32 | item[box])  # np.unique would hash them, at many times the cost.
        cell, item = np.divmod(entries[np.diff(entries, prepend=-1) != 0], 1 << 32)
        return np.searchsorted(cell, np.arange(self.shape.prod() + 1)), item


def index_walls(footprints: Footprints) -> Walls:
    """Put footprints on a spatial grid for the kernels. There must be at least one."""
    edge, owner = footprints.edges()
    roof_m = footprints.roof_mm / 1000
    corner_m = footprints.corner_mm / 1000
    first_corner = footprints.first_corner[footprints.first_ring[:-1]]
    boxes = np.minimum.reduceat(corner_m, first_corner), np.maximum.reduceat(corner_m, first_corner)
    run_m = edge[:, 2:] - edge[:, :2]
    wall_m = np.abs(run_m).max(axis=1)  # Along the axis on which it is longer.
    grid = IndexGrid.around(corner_m, wall_m, (boxes[1] - boxes[0]).prod(axis=1))
    # A long wall is listed in segments, as its box would take in cells far from it.
    segments = (wall_m / grid.cell_m).astype(np.int64) + 1
    of_segment, number = _counting_within(segments)
    step_m = run_m[of_segment] / segments[of_segment, None]
    start_m = edge[of_segment, :2] + number[:, None] * step_m
    first_wall, listed = grid.index_boxes(start_m + np.minimum(step_m, 0), start_m + np.maximum(step_m, 0), of_segment)
    tallest_m = np.full(len(first_wall) - 1, -np.inf)
    np.maximum.at(tallest_m, np.repeat(np.arange(len(tallest_m)), np.diff(first_wall)), roof_m[owner[listed]])
    first_cover, cover = grid.index_boxes(*boxes, np.arange(len(roof_m)))
    return Walls(
        west_m=float(grid.origin_m[0]),
        south_m=float(grid.origin_m[1]),
        cell_m=float(grid.cell_m),
        columns=int(grid.shape[0]),
        rows=int(grid.shape[1]),
        tallest_m=tallest_m,
        first_wall=first_wall,
        wall=np.column_stack([edge[listed], roof_m[owner[listed]]]),
        owner=owner[listed],
        edge_of=listed,
        first_cover=first_cover,
        cover=cover,
        first_edge=np.searchsorted(owner, np.arange(len(roof_m) + 1)),
        edge=edge,
        roof_m=roof_m,
    )
