"""Count the frames in which a flow was delivered less than its guarantee."""

from collections import deque

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.simulation.kernels._queues import FlowTotals, RouteArrays

_SHORTFALL_TOLERANCE = 0.01
_MAX_CREDIT = 0.1  # Of a frame's guarantee: what came early, in the frame before, may make up this much.


class GuaranteeMeter:
    """Compares each frame's deliveries with what each flow is owed.

    That is its guarantee, or if less, the data that it dropped or that has waited a frame for each hop of its path.
    """

    def __init__(self, paths: RouteArrays, min_mbps: Floats, frame_s: float) -> None:
        self.frames_missed = 0
        self._flows: Ints = np.flatnonzero((min_mbps > 0) & (paths.route >= 0))
        self._guarantee_mbit = np.minimum(min_mbps, paths.demand_mbps)[self._flows] * frame_s
        self._is_full = paths.steady_mbps[self._flows] == np.inf
        nothing = np.zeros(len(self._flows))
        self._hops = np.diff(paths.first_hop)[paths.route[self._flows]]
        longest = int(self._hops.max(initial=0))
        self._admitted_mbit = deque([nothing] * (longest + 1), longest + 1)  # By the start of each frame, latest first.
        self._delivered_mbit = nothing
        self._dropped_mbit = nothing
        self._credit_mbit = nothing

    def end_frame(self, totals: FlowTotals) -> None:
        """Judge the frame that has just run, from each flow's running totals."""
        flows = self._flows
        if not len(flows):
            return
        delivered_mbit = totals.delivered_mbit[flows]
        dropped_mbit = totals.dropped_mbit[flows]
        overdue_mbit = np.array(self._admitted_mbit)[self._hops, np.arange(len(flows))] - self._delivered_mbit
        waiting_mbit = np.where(self._is_full, np.inf, np.maximum(overdue_mbit, 0) + dropped_mbit - self._dropped_mbit)
        surplus_mbit = delivered_mbit - self._delivered_mbit - np.minimum(self._guarantee_mbit, waiting_mbit)
        balance_mbit = surplus_mbit + self._credit_mbit
        self.frames_missed += bool(np.any(balance_mbit < -_SHORTFALL_TOLERANCE * self._guarantee_mbit))
        self._credit_mbit = np.clip(balance_mbit, 0, _MAX_CREDIT * self._guarantee_mbit)
        self._admitted_mbit.appendleft(totals.offered_mbit[flows] - dropped_mbit)
        self._delivered_mbit = delivered_mbit
        self._dropped_mbit = dropped_mbit
