"""Joining rasters: tiles of one lattice cell for cell, and terrain of any lattices on the finest of them."""

from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._text import counted
from dtdd.io.formats._raster_window import RasterWindow, check_cell_count
from dtdd.io.gis._plane import LocalPlane

MAX_TILE_OVERLAP = 0.25  # Rasters that share more of the smaller one's data are layers, and not tiles.
_MAX_SEAM_CELLS = 2  # Tiles may repeat their edges, and only an edge of one may lie near the sites.
_MAX_MISFIT_CELLS = 0.01


def joint_name(sources: Sequence[str]) -> str:
    """What messages call several files together."""
    names = list(dict.fromkeys(sources))
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} and {counted(len(names) - 1, 'other file')}"


def _offset(window: RasterWindow, base: RasterWindow) -> Ints | None:
    """The column and row of `base`'s lattice at which a window starts, or None if their cells do not coincide."""
    if window.lattice.transform is not base.lattice.transform:
        return None
    rows, columns = window.value_m.shape
    corners = np.array([(0, 0), (columns, 0), (0, rows)], float)
    shifts = window.lattice.as_cells_of(base.lattice, corners) - corners
    offset = np.round(shifts[0])
    return offset.astype(np.int64) if np.abs(shifts - offset).max() < _MAX_MISFIT_CELLS else None


def _by_lattice(windows: Sequence[RasterWindow]) -> list[dict[RasterWindow, Ints]]:
    """Groups of windows whose cells coincide, each with its offset from the first of its group."""
    groups: list[dict[RasterWindow, Ints]] = []
    for window in windows:
        for group in groups:
            if (offset := _offset(window, next(iter(group)))) is not None:
                group[window] = offset
                break
        else:
            groups.append({window: np.zeros(2, np.int64)})
    return groups


def _are_tiles(offsets: dict[RasterWindow, Ints]) -> bool:
    """Whether no two of some windows on one lattice share much of the smaller one's cells."""
    first = np.array(list(offsets.values()))
    size = np.array([window.value_m.shape[::-1] for window in offsets])
    cells = size.prod(axis=1)
    for i in range(1, len(first)):
        shared = np.minimum(first[:i] + size[:i], first[i] + size[i]) - np.maximum(first[:i], first[i])
        is_wide = shared.min(axis=1) > _MAX_SEAM_CELLS
        if (is_wide & (shared.prod(axis=1) > MAX_TILE_OVERLAP * np.minimum(cells[:i], cells[i]))).any():
            return False
    return True


def _joined(offsets: dict[RasterWindow, Ints]) -> RasterWindow:
    """One window with the data of some tiles, and the highest where they overlap."""
    source = joint_name([window.source for window in offsets])
    first = np.min(list(offsets.values()), axis=0)
    columns, rows = np.max([offset + window.value_m.shape[::-1] for window, offset in offsets.items()], axis=0) - first
    check_cell_count(source, float(columns) * rows)
    value_m = np.full((rows, columns), np.nan, np.float32)
    for window, offset in offsets.items():
        column, row = offset - first
        height, width = window.value_m.shape
        part_m = value_m[row : row + height, column : column + width]
        np.fmax(part_m, window.value_m, out=part_m)
    unit_text = " or ".join(dict.fromkeys(window.unit_text for window in offsets))
    return RasterWindow(source, value_m, next(iter(offsets)).lattice.from_cell(*first), unit_text)


def join_tiles(windows: Sequence[RasterWindow]) -> list[RasterWindow]:
    """The windows, with each set of tiles on one lattice made into one."""
    joined = []
    for offsets in _by_lattice(windows):
        joined += [_joined(offsets)] if len(offsets) > 1 and _are_tiles(offsets) else list(offsets)
    return joined


def on_finest_lattice(windows: Sequence[RasterWindow], plane: LocalPlane) -> RasterWindow:
    """Terrain as one window. Each cell takes its level from the finest that has data there, or the first of equals."""
    if len(windows) == 1:
        return windows[0]
    finest_first = sorted(windows, key=lambda window: round(window.cell_m, 2))
    lattice = finest_first[0].lattice
    data_first, data_end = lattice.box_round(np.vstack([window.corners_m for window in windows]))
    area_first, area_end = lattice.box_round(plane.area_grid_m())
    first = np.maximum(data_first, area_first).astype(np.int64)
    columns, rows = np.maximum(np.minimum(data_end, area_end).astype(np.int64) - first, 1)
    source = joint_name([window.source for window in finest_first])
    check_cell_count(source, float(columns) * rows)
    rasters = [window.as_raster() for window in finest_first]

    def level_m_at(at_m: Floats) -> Floats:
        level_m = np.full(len(at_m), np.nan)
        for raster in rasters:
            lacking = np.flatnonzero(np.isnan(level_m))
            covered = lacking[np.isfinite(raster.cell_at_m(at_m[lacking]))]
            level_m[covered] = raster.filled.smooth_at_m(at_m[covered])
        return level_m

    empty = RasterWindow(source, np.empty((rows, columns), np.float32), lattice.from_cell(*first), "")
    return RasterWindow(source, empty.at_centres(level_m_at), empty.lattice, "")
