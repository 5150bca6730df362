"""Run the baseline schedule's own grants. While buffers are full and links are clear, there is nothing to adapt to.

What a grant carries is worked out here, from its place in the band and what else is on air there.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import DL, SYMBOLS, UL
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest, cost_of
from dtdd.model.schedule._rows import Allocation
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._graph import IndexedInterference
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._grants import add_carried_mbps, run_grants
from dtdd.simulation.kernels._queues import FramePlan, Queues, RouteArrays


def link_of(forest: Forest, allocation: Allocation) -> int:
    """An allocation's link, as 2 * node + direction."""
    sender = forest.index[allocation.sender]
    receiver = forest.index[allocation.receiver]
    return 2 * sender + 1 if forest.parent[sender] == receiver else 2 * receiver


def _boxes(allocation: Allocation, timing: Timing) -> Iterator[tuple[float, float, float, float]]:
    """Yield where each of an allocation's rectangles starts and ends in the band, and then in its slot, from 0 to 1."""
    if timing.nr is None:
        offset = allocation.offset or 0.0
        yield offset, offset + allocation.share, 0.0, 1.0
        return
    prbs = timing.nr.blocks
    for (first_prb, prb_count), (first, count) in itertools.product(allocation.blocks, allocation.symbols):
        yield first_prb / prbs, (first_prb + prb_count) / prbs, first / SYMBOLS, (first + count) / SYMBOLS


def _parts(ends: Floats) -> tuple[Floats, Ints]:
    """Cut a line at the ends of some spans [spans, 2]. Returns each part's length, and the spans in parts."""
    cuts, place = np.unique(ends.round(12), return_inverse=True)
    return np.diff(cuts), place.reshape(-1, 2)


def _carried_share(link: Ints, boxes: Floats, forest: Forest, interference: IndexedInterference | None) -> Floats:
    """What one slot's grants carry on each link [2 * nodes], as a part of its stated capacity."""
    if interference is None:
        area = (boxes[:, 1] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 2])
        return np.bincount(link, area, forest.capacity_mbps.size).astype(float)
    in_graph = np.zeros(forest.capacity_mbps.size, np.int64)
    in_graph[interference.link] = np.arange(len(interference.link))
    width, rows = _parts(boxes[:, :2])
    duration, columns = _parts(boxes[:, 2:])
    carried_mbps = np.zeros(len(interference.link))
    add_carried_mbps(interference.graph, in_graph[link], np.hstack([rows, columns]), width, duration, carried_mbps)
    return np.bincount(interference.link, carried_mbps, len(in_graph)) * cost_of(forest.capacity_mbps.ravel())


class FixedGrants:
    """One cycle of a schedule, to be run period after period. `interference` is None for isolated links."""

    def __init__(
        self,
        schedule: Schedule,
        routes: Routes,
        timing: Timing,
        period: FramePlan,
        interference: IndexedInterference | None,
    ) -> None:
        self._forest = routes.forest
        self._timing = timing
        self.periods = schedule.slots // timing.slots
        segments = self.periods * len(timing.slot)
        period_s = period.start_s[-1]
        start_s = np.add.outer(np.arange(self.periods) * period_s, period.start_s[:-1])
        rate_of = {flow.id: flow.rate_mbps for flow in schedule.flows}
        self._cycle = period._replace(
            share=np.zeros((self._forest.capacity_mbps.size, segments)),
            rate_mbps=np.array([rate_of.get(flow, 0.0) for flow in self._forest.flows]),
            start_s=np.append(start_s, self.periods * period_s),
            symbols=np.tile(period.symbols, self.periods),
        )
        self._seat_share = np.zeros((len(self._forest.parent), 2, segments))
        self._is_apart = np.array([node.multiplexing or schedule.multiplexing for node in self._forest.nodes]) == "sdm"
        by_slot = sorted(schedule.allocations, key=lambda allocation: allocation.slot)
        for slot, allocations in itertools.groupby(by_slot, key=lambda allocation: allocation.slot):
            self._add_slot(slot, list(allocations), interference)
        self._busy_s = self._seat_share.max(axis=1) * period.slot_s
        hop_mbps = np.repeat(self._cycle.rate_mbps, np.diff(routes.first_hop))
        self._hop_part = hop_mbps / np.maximum(np.bincount(routes.link, hop_mbps)[routes.link], 1e-300)
        self._sent_mbit = np.zeros(len(routes.link))
        self._next_segment = 0

    def _add_slot(self, slot: int, allocations: list[Allocation], interference: IndexedInterference | None) -> None:
        """Enter what each link carries in a slot, and what each transceiver holds of it."""
        timing = self._timing
        period, in_period = divmod(slot, timing.slots)
        # In a special slot, the downlink has the first segment and the uplink the second.
        segment_of = period * len(timing.slot) + np.flatnonzero(timing.slot == in_period)[[0, -1]]
        links = []
        boxes = []
        for allocation in allocations:
            link = link_of(self._forest, allocation)
            child, direction = divmod(link, 2)
            self._seat_share[self._forest.parent[child], 0, segment_of[direction]] += allocation.share
            self._seat_share[child, int(self._is_apart[child]), segment_of[direction]] += allocation.share
            for box in _boxes(allocation, timing):
                links.append(link)
                boxes.append(box)
        share = _carried_share(np.array(links, np.int64), np.reshape(boxes, (-1, 4)), self._forest, interference)
        for direction in (DL, UL):
            self._cycle.share[direction::2, segment_of[direction]] = share[direction::2]

    def run(self, paths: RouteArrays, queues: Queues, periods: int) -> None:
        """Move data through the queues for the next few TDD periods."""
        count = periods * len(self._timing.slot)
        segments = (self._next_segment + np.arange(count)) % len(self._cycle.symbols)
        self._next_segment = (self._next_segment + count) % len(self._cycle.symbols)
        run_grants(paths, queues, self._cycle, self._hop_part, self._sent_mbit, segments)
        queues.busy_s[:] += self._busy_s[:, segments].sum(axis=1)
