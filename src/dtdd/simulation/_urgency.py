"""The weights of the policy `dynamic`, and what new modes must gain before they replace the baseline.

Weights in proportion to the backlogs keep queues bounded, but they make a new file wait behind the longest queue. So
where there are files, a short queue gets a weight of its own, and modes pay for being unready for the next file. Both
are bounded while the backlogs' weights are not, so a queue that keeps growing prevails in the end.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, TreeFrame
from dtdd.scheduling.online.kernels._backlog import backlogs
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._queues import Queues
from dtdd.simulation.kernels._urgency import (
    COMING,
    DEMAND_MBPS,
    FIGURES,
    MIN_MBPS,
    SHORT,
    WEIGHT,
    Outlook,
    readiness,
    weigh,
)

_MIN_GAIN = 0.05  # In the logarithm of a short queue's rate.
_RARE_FILES = 0.02  # Per frame. No slot is kept for the files of a flow that has fewer.


class QueueWeights(NamedTuple):
    """What each route has at stake in a change of modes, in the units of a load's weights."""

    short: Floats  # The weight that it has for being short.
    coming: Floats  # That of the files which will meet a short queue during the frame.

    def outweighs_gain(
        self, solver: FrameSolver, plain: FrameLoad, baseline: TreeFrame, new: TreeFrame, gain: float
    ) -> bool:
        """Whether new modes would put more at stake than they gain, as a difference of scores."""
        flows = solver.donor_tree.flows
        net_gain = gain * float(new.tree.weight.sum()) - _MIN_GAIN * float(self.short.take(flows).sum())
        if net_gain <= 0:
            return True
        tree = solver.tree_for(plain)
        coming = self.coming.take(flows)
        return readiness(tree, baseline.state, coming) - readiness(tree, new.state, coming) >= net_gain


class Urgency:
    """Weighs the queues of traffic in files. Like `static`, it is told each flow's mean load."""

    def __init__(self, routes: Routes, mean_mbps: Floats, files_per_s: Floats, frame_s: float) -> None:
        self._routes = routes
        self._frame_s = frame_s
        self._files = files_per_s * frame_s
        self._mean_mbit = mean_mbps * frame_s * (self._files >= _RARE_FILES)
        self._file_mbit = float(mean_mbps.sum() / files_per_s.sum())

    def follow(self, is_used: Bools, carries_mean: Bools) -> None:
        """Note which routes are in use, and which are in a tree whose modes carry the mean load.

        Elsewhere age earns nothing: it would only hold up the short queues.
        """
        routes = self._routes
        forest = self._routes.forest
        self._coming_mbit = self._mean_mbit[routes.flow] * is_used
        self._outlook = Outlook(
            routes.first_hop, routes.link, forest.weight, forest.min_mbps, forest.demand_mbps,
            self._files[routes.flow] * is_used, carries_mean, self._file_mbit, self._frame_s,
        )  # fmt: skip

    def weigh(self, planned_mbps: Floats, queues: Queues, waiting_mbit: Floats) -> tuple[FrameLoad, QueueWeights]:
        """The load to schedule for the present queues, and what is at stake if the modes change."""
        routes = self._routes
        capacity_mbps = queues.capacity_mbps
        figures = np.empty((FIGURES, len(waiting_mbit)))
        expected_mbit, needed, _ = backlogs(
            routes.first_hop, routes.link, queues.hops.queue_mbit, self._coming_mbit, capacity_mbps
        )
        weigh(self._outlook, capacity_mbps, waiting_mbit, expected_mbit, figures)
        load = FrameLoad(planned_mbps, figures[WEIGHT], figures[MIN_MBPS], figures[DEMAND_MBPS], needed)
        return load, QueueWeights(figures[SHORT], figures[COMING])
