"""The length of a run's frames, and its arrays before the first."""

import math

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import warn
from dtdd.core._text import in_digits
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.simulation.kernels._queues import Events, FlowTotals, FramePlan, HopTotals, Queues, RouteArrays


def periods_per_frame(timing: Timing, frame_ms: float) -> tuple[int, float]:
    """How many TDD periods make a frame, and the length of one in seconds."""
    if timing.nr is None:
        return 1, frame_ms / 1000
    period_ms = timing.slots * timing.nr.slot_ms
    periods = max(round(frame_ms / period_ms), 1)
    if not math.isclose(periods * period_ms, frame_ms):
        whole_ms = periods * period_ms
        warn(
            f"frame_ms is {in_digits(frame_ms)}, but a TDD period lasts {in_digits(period_ms)} ms, so a frame "
            f"lasts {in_digits(whole_ms)}."
        )
    return periods, period_ms / 1000


def empty_frame(timing: Timing, period_s: float, nodes: int, routes: int) -> FramePlan:
    """The plan of a frame in which nothing is sent, with the start time of each of its slot segments."""
    slot_s = period_s / timing.slots
    segments = len(timing.slot)
    start_s = np.append((timing.slot + timing.first_symbol / SYMBOLS) * slot_s, period_s)
    start_s = np.maximum.accumulate(np.minimum(start_s, period_s))
    state = np.zeros((nodes, segments), np.uint8)
    share = np.zeros((2 * nodes, segments))
    return FramePlan(state, share, np.zeros(routes), start_s, timing.length, slot_s)


def empty_queues(paths: RouteArrays, events: Events, capacity_mbps: Floats) -> Queues:
    """Queues that hold nothing, before any of the events."""
    flows = len(paths.route)
    files = len(events.file_s)
    oldest = np.full(flows, -1)
    with_files, first = np.unique(events.file_flow, return_index=True)
    oldest[with_files] = first
    return Queues(
        capacity_mbps=capacity_mbps.ravel().copy(),
        hops=HopTotals(*np.zeros((4, len(paths.link)))),
        flows=FlowTotals(*np.zeros((4, flows))),
        oldest=oldest,
        file_end=np.zeros(files),
        file_done_s=np.full(files, np.nan),
        busy_s=np.zeros(len(paths.parent)),
        next_file=np.zeros(1, np.int64),
        next_change=np.zeros(1, np.int64),
    )
