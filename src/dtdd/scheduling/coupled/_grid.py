"""Cutting a frame into a time-frequency grid of cells, and carrying a schedule over from one grid to another."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled.kernels._cells import CellGrid

MAX_ENTRIES = 60_000_000  # Cells times links.
_MIN_CELLS = 120
_CELLS_PER_LINK = 6  # At the busiest station.


class CellLayout(NamedTuple):
    """How a frame is cut into cells, each of them one subband in one slot segment."""

    segment: Ints  # [cells] in order
    time: Floats  # [cells] as a part of the frame
    useful: Floats  # [cells, stations] the part of that which guards leave
    contiguous_uplink: bool = False


def coarse_cell_count(component: InterferenceComponent) -> int:
    """How many cells a component's first grid should have."""
    return max(_MIN_CELLS, _CELLS_PER_LINK * (component.max_links_per_station + 2))


def even_layout(grid: FrameGrid, cells: int, links: int) -> CellLayout:
    """About `cells` cells of equal size, in the segments where anything may run."""
    length = grid.length * grid.allowed.any(axis=0)
    counts = np.ceil(min(cells, MAX_ENTRIES // links) * length / max(length.sum(), 1)).astype(np.int64)
    segment = np.repeat(np.arange(len(counts)), counts)
    time = (grid.length / grid.frame_symbols)[segment] / counts[segment]
    return CellLayout(segment, time, np.ones((len(segment), len(grid.rule))))


def useful_part(graph: InterferenceGraph, active: Ints, useful: Floats) -> Floats:
    """The part of each cell that guards leave at both ends of each active link. All are [cells, stations]."""
    child = graph.child[active]
    at_child = np.where(child >= 0, np.take_along_axis(useful, np.maximum(child, 0), axis=1), 1.0)
    return np.asarray(np.minimum(useful, at_child))


def _positions(segment: Ints, time: Floats, depth: Floats | float) -> Floats:
    """For a point at some depth (0 to 1) into each subband: its segment's number, plus how far through that it is."""
    ends = np.cumsum(time)
    segment_time = np.bincount(segment, time)
    segment_start = np.cumsum(segment_time) - segment_time
    into_segment = ends - time * (1 - depth) - segment_start[segment]
    return np.asarray(segment + into_segment / segment_time[segment] * (1 - 1e-9))


def resample(subbands: SubbandSchedule, layout: CellLayout, repeats: int = 1) -> Ints:
    """A schedule's activation sets at the cells of another layout, which may span several of its frames."""
    segments = subbands.state.shape[1]
    repeat, segment = np.divmod(layout.segment, segments)
    wanted = _positions(layout.segment, layout.time, (repeat + 0.5) / repeats) - repeat * segments
    ends = _positions(subbands.segment, subbands.time, 1.0)
    source = np.minimum(np.searchsorted(ends, wanted), len(ends) - 1)
    return np.where((subbands.segment[source] == segment)[:, None], subbands.active[source], NO_LINK)


def new_cell_grid(state: Masks, layout: CellLayout, active: Ints, links: int) -> CellGrid:
    """A grid for the kernels, which change `active` in place and derive the rest from it."""
    cells, stations = active.shape
    return CellGrid(
        state=np.ascontiguousarray(state).copy(),
        first_cell=np.searchsorted(layout.segment, np.arange(state.shape[1] + 1)),
        time=layout.time,
        useful=layout.useful,
        active=active,
        seated=np.empty((cells, 2 * stations), np.int64),
        carried_mbps=np.empty((cells, stations)),
        inr_sum=np.empty((cells, links)),
        is_on=np.empty((cells, links), bool),
        contiguous_uplink=layout.contiguous_uplink,
    )
