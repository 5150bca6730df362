"""A scheduler for a controller's loop."""

import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, check_number
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._options import given
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import PER_FRAME_SETTINGS, ScheduleSettings, refuse_others, settings_with
from dtdd.runtime._interrupts import interruptible
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.assembly._modes import letters_of
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, FrameSolvers, TreeFrame, backpressure_weights
from dtdd.scheduling.online._hop_queues import HopParts, decide_for_queues
from dtdd.scheduling.online._preload import load_kernels
from dtdd.scheduling.online._step_inputs import Topology, checked_array, moved_capacities, parents_from

_FIRST_MARGIN_S = 1.5e-3  # Before the deadline, at which the search is told to stop. Later steps learn a better one.
_FORGETTING = 0.02


@dataclass(frozen=True, eq=False)
class FrameDecision:
    """What `Scheduler.step` decided for one frame.

    status, utility, gap: as in a schedule, over the flows that have something to send.
    rate_mbps: per flow, in the order of `network.flows`.
    share: [nodes, 2, slots], the part of the band that each node's link to its parent has, downlink and uplink.
    guarantees_met: false if they did not all fit this frame's capacities, or were not met by its deadline. Those
        that fit are still kept.
    """

    status: str
    utility: float
    gap: float
    guarantees_met: bool
    modes: Mapping[str, str] = field(repr=False)
    rate_mbps: Floats = field(repr=False)
    share: Floats = field(repr=False)


class _StepLoad(NamedTuple):
    load: FrameLoad
    parts: HopParts | None  # If the data waits at different hops.
    is_cut_off: bool  # Whether a flow with a guarantee and something to send has no path.


def _decide_by(solver: FrameSolver, stop_s: float, load: FrameLoad) -> TreeFrame:
    """Decide one tree's frame, and stop searching at a time on the monotonic clock, unless that is infinite."""
    tree = solver.tree_for(load)
    if stop_s == math.inf:
        return solver.decide(tree)
    stop_token = StopToken(max(stop_s - time.monotonic(), 0.0))
    with stop_token.on_the_clock(may_give_up=bool(tree.min_mbps.any())):
        return solver.decide(tree, stop_token=stop_token)


def _decide_tree(solver: FrameSolver, step: _StepLoad, stop_s: float) -> TreeFrame:
    if step.parts is None:
        return _decide_by(solver, stop_s, step.load)
    last_start_s = (time.monotonic() + stop_s) / 2
    decide = functools.partial(_decide_by, solver, stop_s)
    return decide_for_queues(solver, step.load, step.parts, decide, lambda: time.monotonic() < last_start_s)


class Scheduler:
    """Built once for a tree, then given each frame's capacities, weights and backlogs as arrays.

    It takes the settings of `solve` for an ideal frame and the method "optimal". It remembers the last frame, so
    keep one per thread.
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
        self._forest = forest_of(network)
        self._settings = settings_with(settings, **named, **changes)
        check_number("frame_ms", frame_ms, 0.01, 1e6)
        refuse_others(self._settings, (*PER_FRAME_SETTINGS, "order"), "a Scheduler")
        self._home = Topology(self._forest, self._settings)
        self._last = self._home
        self._frame_s = frame_ms / 1000
        self._margin_s = _FIRST_MARGIN_S
        load_kernels()

    def __repr__(self) -> str:
        return f"Scheduler(stations={len(self._forest.stations)}, slots={self._home.frames.timing.slots})"

    @property
    def capacity_mbps(self) -> Floats:
        """A copy of the network's capacities, as `step` takes them."""
        return self._forest.capacity_mbps.copy()

    def _utility_and_gap(self, busy: list[TreeFrame]) -> tuple[float, float]:
        if not busy:
            return 0.0, 0.0
        alpha = self._home.frames.alpha
        weights = [float(frame.tree.weight.sum()) for frame in busy]
        value = pooled_score(alpha, [frame.outcome.score for frame in busy], weights)
        bound = pooled_score(alpha, [frame.outcome.bound for frame in busy], weights)
        gap = math.expm1(min(bound - value, 700.0)) if bound > value else 0.0
        if value == math.inf:  # Under max-min, every demand is met.
            levels = (frame.tree.demand_mbps / np.maximum(frame.tree.weight, SMALLEST) for frame in busy)
            value = math.log(max(level.max() for level in levels))
        return utility_of(alpha, value, sum(weights)), gap

    def _topology(self, parent: ArrayLike | Mapping[str, str | None] | None) -> Topology:
        if parent is None:
            return self._home
        wanted = parents_from(self._forest, parent)
        if np.array_equal(wanted, self._forest.parent):
            return self._home
        if not np.array_equal(wanted, self._last.forest.parent):
            self._last = Topology(self._forest.with_parents(wanted), self._settings)
        return self._last

    def _load(
        self, topology: Topology, capacity: Floats, weight: Floats, backlog_mbit: ArrayLike | None,
        queue_mbit: ArrayLike | None,
    ) -> _StepLoad:  # fmt: skip
        forest = topology.forest
        parts = None
        if queue_mbit is None:
            backlog = checked_array("backlog_mbit", backlog_mbit, np.full(len(weight), math.inf), math.inf)
            movable = np.where(forest.open_paths(capacity)[forest.flow_node, forest.flow_direction], backlog, 0.0)
        elif backlog_mbit is not None:
            raise InputError("backlog_mbit and queue_mbit both say what is waiting; give one of them.")
        else:
            backlog, movable, parts = topology.backlogs(queue_mbit, capacity)
        demand = np.where(weight > 0, np.minimum(forest.demand_mbps, movable / self._frame_s), 0.0)
        is_cut_off = bool(np.any((movable == 0) & (forest.min_mbps > 0) & (backlog > 0) & (weight > 0)))
        weight = weight if parts is None else backpressure_weights(weight, movable)
        return _StepLoad(FrameLoad(capacity, weight, forest.min_mbps, demand), parts, is_cut_off)

    def _decide(self, frames: FrameSolvers, step: _StepLoad, end_s: float | None) -> tuple[list[TreeFrame], float]:
        """Decide each tree's frame, sharing out the time that is left. Also returns when the last was told to stop."""
        decisions = []
        stop_s = math.inf
        for number, solver in enumerate(frames.solvers):
            if end_s is not None:
                limit_s = max(end_s - self._margin_s - time.monotonic(), 0.0) / (len(frames.solvers) - number)
                stop_s = time.monotonic() + limit_s
            decisions.append(_decide_tree(solver, step, stop_s))
        return decisions, stop_s

    @interruptible
    def step(
        self,
        capacity_mbps: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        backlog_mbit: ArrayLike | None = None,
        *,
        queue_mbit: ArrayLike | None = None,
        parent: ArrayLike | Mapping[str, str | None] | None = None,
        deadline_ms: float | None = None,
    ) -> FrameDecision:
        """Schedule one frame. What is not given is the network's own, with full buffers.

        capacity_mbps: [nodes, 2], downlink and uplink, in the order of `network.nodes`.
        weight, backlog_mbit: in the order of `network.flows`. A backlog caps its flow's rate.
        queue_mbit: in place of backlogs, [flows, hops]: what waits for each hop of a flow's path, from its source on.
            Each weight is then multiplied by its flow's total, which keeps queues stable, and a link gets no time for
            data that has already crossed it.
        parent: the nodes that have moved, as {id: parent's id}; or every node's parent as an index, with -1 for none.
        deadline_ms: the best schedule found is returned by then, with its true gap. The first one is never cut short.

        A flow gets nothing if its weight, its backlog or a capacity on its path is 0.
        """
        start_s = time.monotonic()
        if deadline_ms is not None:
            check_number("deadline_ms", deadline_ms, 0, LARGEST)
        topology = self._topology(parent)
        default_mbps = self._forest.capacity_mbps
        if capacity_mbps is None and topology is not self._home:
            default_mbps = moved_capacities(self._forest, topology.forest.parent)
        capacity = checked_array("capacity_mbps", capacity_mbps, default_mbps, LARGEST)
        weights = checked_array("weight", weight, self._forest.weight, LARGEST)
        step = self._load(topology, capacity, weights, backlog_mbit, queue_mbit)
        end_s = None if deadline_ms is None else start_s + deadline_ms / 1000
        decisions, stop_s = self._decide(topology.frames, step, end_s)
        decision = self._decision(topology.frames, decisions, step)
        if deadline_ms is not None:
            self._learn_margin(time.monotonic() - stop_s, deadline_ms)
        return decision

    def _learn_margin(self, overrun_s: float, deadline_ms: float) -> None:
        """Stop later searches early enough for the time that this one took after it was told to stop."""
        if overrun_s > 0:
            wanted_s = min(1.25 * overrun_s, deadline_ms / 2000)
            self._margin_s = max(wanted_s, self._margin_s + _FORGETTING * (wanted_s - self._margin_s))

    def _decision(self, frames: FrameSolvers, decisions: list[TreeFrame], step: _StepLoad) -> FrameDecision:
        forest = self._forest
        slots = frames.timing.slots
        rate = np.zeros(len(forest.weight))
        share = np.zeros((len(forest.parent), 2, slots))
        modes = dict.fromkeys(forest.stations, "-" * slots)
        busy = []
        for solver, best in zip(frames.solvers, decisions, strict=True):
            if best.outcome.layout:
                decided = solver.interleaved(best) if self._settings.order == "delay" else best
                busy.append(decided)
                solver.write(decided, rate, share.reshape(-1, slots))
                modes.update(letters_of(solver.donor_tree.ids, decided.state))
            elif best.tree.demand_mbps.any():
                raise solver.refusal(best)
        if step.parts is not None:
            share *= step.parts.share_needed(rate, share.mean(axis=2) * step.load.capacity_mbps)[:, :, None]
        utility, gap = self._utility_and_gap(busy)
        status = "optimal" if gap <= self._settings.tolerance else "feasible"
        met = not step.is_cut_off and all(frame.guarantees_met for frame in busy)
        return FrameDecision(status, utility, gap, met, modes, rate, share)
