"""A scheduler for a controller's loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtdd._interrupts import interruptible
from dtdd.model._arrays import Floats
from dtdd.model._errors import InputError, check_number, quote
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model._limits import LARGEST, SMALLEST
from dtdd.model._network import Network, forest_of
from dtdd.model._settings import ScheduleSettings, given, settings_with
from dtdd.scheduling._frames import Decided, Frames, Load
from dtdd.scheduling._modes import letters_of


@dataclass(frozen=True, eq=False)
class FrameDecision:
    """One frame. Utility, gap and status are as in a schedule, over the flows that have something to send.

    rate_mbps: per flow, in the order of `network.flows`.
    share: [nodes, 2, slots], the part of the band that each node's link to its parent has, downlink and uplink.
    guarantees_met: false if they did not fit this frame's capacities, and so were set aside.
    """

    status: str
    utility: float
    gap: float
    guarantees_met: bool
    modes: Mapping[str, str] = field(repr=False)
    rate_mbps: Floats = field(repr=False)
    share: Floats = field(repr=False)


def _checked(name: str, given: ArrayLike | None, usual: Floats, most: float) -> Floats:
    if given is None:
        return usual
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {quote(given)}; give an array of numbers.") from None
    if values.shape != usual.shape:
        raise InputError(f"{name} has shape {values.shape}; give {usual.shape}, in the network's order.")
    if not (fine := (values >= 0) & (values <= most)).all():
        at = np.argwhere(~fine)[0].tolist()
        raise InputError(f"{name}{at} is {values[tuple(at)]:g}; give a number from 0 to {most:g}.")
    return np.where(values < SMALLEST, 0.0, values)


class Scheduler:
    """Built once for a tree, then given each frame's capacities, weights and backlogs as arrays.

    It takes the settings of `solve` for an ideal frame and the method "optimal". Each search starts from the last
    frame's, so keep one per thread.
    """

    @interruptible
    def __init__(
        self,
        network: Network,
        slots: int | None = None,
        multiplexing: str | None = None,
        tolerance: float | None = None,
        *,
        frame_ms: float = 10.0,
        settings: ScheduleSettings | None = None,
        **changes: Any,
    ) -> None:
        named = given(slots=slots, multiplexing=multiplexing, tolerance=tolerance)
        self._forest, self._settings = forest_of(network), settings_with(settings, **named, **changes)
        check_number("frame_ms", frame_ms, 0.01, 1e6)
        self._frames, self._frame_s = Frames(self._forest, self._settings, "a Scheduler"), frame_ms / 1000

    @property
    def capacity_mbps(self) -> Floats:
        """A copy of the network's capacities, as `step` takes them."""
        return self._forest.capacity_mbps.copy()

    def _proof(self, busy: list[Decided]) -> tuple[float, float]:
        if not busy:
            return 0.0, 0.0
        alpha, weights = self._frames.alpha, [float(one.tree.weight.sum()) for one in busy]
        value = pooled_score(alpha, [one.outcome.value for one in busy], weights)
        bound = pooled_score(alpha, [one.outcome.bound for one in busy], weights)
        gap = math.expm1(min(bound - value, 700.0)) if bound > value else 0.0
        if value == math.inf:  # Under max-min, every demand is met.
            levels = (one.tree.demand_mbps / np.maximum(one.tree.weight, SMALLEST) for one in busy)
            value = math.log(max(level.max() for level in levels))
        return utility_of(alpha, value, sum(weights)), gap

    @interruptible
    def step(
        self,
        capacity_mbps: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        backlog_mbit: ArrayLike | None = None,
    ) -> FrameDecision:
        """Schedule one frame. What is not given is the network's own, with full buffers.

        capacity_mbps: [nodes, 2], downlink and uplink, in the order of `network.nodes`.
        weight, backlog_mbit: in the order of `network.flows`.
        A flow gets nothing if its weight, its backlog or a capacity on its path is 0.
        """
        forest, slots = self._forest, self._frames.timing.slots
        capacity = _checked("capacity_mbps", capacity_mbps, forest.capacity_mbps, LARGEST)
        weights = _checked("weight", weight, forest.weight, LARGEST)
        backlog = _checked("backlog_mbit", backlog_mbit, np.full(len(weights), math.inf), math.inf)
        on = forest.open_paths(capacity)[forest.flow_node, forest.flow_direction] & (weights > 0)
        demand = np.where(on, np.minimum(forest.demand_mbps, backlog / self._frame_s), 0.0)
        load = Load(capacity, weights, forest.min_mbps, demand)
        rate, share = np.zeros(len(weights)), np.zeros((len(capacity), 2, slots))
        modes, busy = dict.fromkeys(forest.stations, "-" * slots), []
        for solver in self._frames.solvers:
            decided = solver.decide(solver.tree_for(load))
            if decided.outcome.layout:
                busy.append(decided)
                solver.write(decided, rate, share.reshape(-1, slots))
                modes.update(letters_of(solver.cell.ids, decided.state))
            elif decided.tree.demand_mbps.any():
                raise solver.refusal(decided)
        utility, gap = self._proof(busy)
        status = "optimal" if gap <= self._settings.tolerance else "feasible"
        cut_off = np.any(~on & (forest.min_mbps > 0) & (backlog > 0) & (weights > 0))
        met = not cut_off and all(one.guarantees_met for one in busy)
        return FrameDecision(status, utility, gap, met, modes, rate, share)
