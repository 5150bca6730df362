"""The weights of the policy `dynamic`, and what new modes must gain before they replace the usual ones.

Weights in proportion to the backlogs keep queues bounded, but they make a new file wait behind the longest queue. So
where there are files, a short queue gets a weight of its own, and modes pay for being unready for the next file. Both
are bounded while the backlogs' weights are not, so a queue that keeps growing prevails in the end.
"""

from typing import NamedTuple

import numpy as np

from dtdd.kernels._backlog import backlogs
from dtdd.model._arrays import Floats, Ints
from dtdd.model._names import SDM
from dtdd.scheduling.api import Decided, FrameSolver, Load, by_backlog
from dtdd.simulation.kernels._queues import Paths, Queues
from dtdd.simulation.kernels._urgency import readiness, urgencies

_LEAST_GAIN = 0.05  # In the logarithm of a short queue's rate.
_CAUTION = 10.0  # A file that arrives in mid-frame is over in a small part of it, so a wait costs it much.
_RARE_FILES = 0.02  # Per frame. No slot is kept for the files of a flow that has fewer.
_OLD_FILES = 50
_LEAST_WEIGHT = 1e-6  # Beside the heaviest.


class Stakes(NamedTuple):
    """Per route, in the units of a load's weights."""

    short: Floats  # The weight that it has for being short.
    coming: Floats  # That of the files which will meet a short queue during the frame.

    def outweigh(self, solver: FrameSolver, plain: Load, usual: Decided, new: Decided) -> float:
        """How much higher than the usual modes' the value of new modes must be."""
        flows, tree = solver.cell.flows, solver.tree_for(plain)
        coming = self.coming.take(flows)
        lost = max(readiness(tree, usual.state, coming) - readiness(tree, new.state, coming), 0.0)
        return float((_LEAST_GAIN * self.short.take(flows).sum() + lost) / new.tree.weight.sum())


def _overloads(paths: Paths, route_mbps: Floats, capacity_mbps: Floats) -> bool:
    """Whether some station has too little time for a load, however the frames take turns."""
    load_mbps = np.bincount(paths.link, np.repeat(route_mbps, np.diff(paths.first_hop)), capacity_mbps.size)
    time = (load_mbps.reshape(-1, 2) / np.where(capacity_mbps > 0, capacity_mbps, np.inf)).sum(axis=1)
    access = np.bincount(paths.parent + 1, time, len(time) + 1)[1:]
    return bool((np.where(paths.rule == SDM, np.maximum(access, time), access + time) > 1).any())


class Urgency:
    """Like `static`, it is told each flow's mean load."""

    def __init__(
        self, paths: Paths, flow: Ints, capacity_mbps: Floats, mean_mbps: Floats, files_per_s: Floats, frame_s: float
    ) -> None:
        """`flow` is each route's. The capacities are those with no blockage."""
        self._paths, self._flow, self._frame_s = paths, flow, frame_s
        self._files, self._has_files = files_per_s * frame_s, bool(files_per_s.any())
        self._mean_mbit = mean_mbps * frame_s * (self._files >= _RARE_FILES)
        self.follow_routes()
        # Where no schedule could keep the queues bounded, age earns nothing: it would only hold up the short ones.
        can_age = self._has_files and not _overloads(paths, mean_mbps[flow] * self._is_used, capacity_mbps)
        self._old_mbit = _OLD_FILES * float(mean_mbps.sum() / files_per_s.sum()) if can_age else np.inf

    def follow_routes(self) -> None:
        self._is_used = self._paths.route[self._flow] == np.arange(len(self._flow))
        self._route_files, self._route_mbit = (
            own[self._flow] * self._is_used for own in (self._files, self._mean_mbit)
        )

    def weighed(
        self, plain: Load, most_mbps: Floats, queues: Queues, waiting_mbit: Floats, needed: Floats
    ) -> tuple[Load, Stakes | None]:
        if not self._has_files:
            weight = by_backlog(plain.weight, waiting_mbit)
            return Load(plain.capacity_mbps, weight, plain.min_mbps, plain.demand_mbps, needed), None
        first_hop, link, capacity_mbps = self._paths.first_hop, self._paths.link, queues.capacity_mbps
        expected_mbit, needed = backlogs(first_hop, link, queues.hops.queue_mbit, self._route_mbit, capacity_mbps)
        by_length, shortness = urgencies(
            first_hop, link, capacity_mbps * self._frame_s, waiting_mbit, expected_mbit, self._old_mbit
        )
        short = plain.weight * shortness * (waiting_mbit > 0)
        weight = plain.weight * by_length + short
        scale = 1 / max(weight.max(), 1e-300)
        demand_mbps = np.minimum(expected_mbit / self._frame_s, most_mbps)
        guaranteed_mbps = np.minimum(plain.min_mbps, plain.demand_mbps)
        load = Load(
            plain.capacity_mbps, np.maximum(weight * scale, _LEAST_WEIGHT), guaranteed_mbps, demand_mbps, needed
        )
        return load, Stakes(short * scale, plain.weight * shortness * self._route_files * (_CAUTION * scale))
