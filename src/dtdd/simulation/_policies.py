"""Who picks each frame's modes. Under every policy, band shares follow the queues every frame."""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core._errors import InputError, hint, naming, quote, warn
from dtdd.core._text import in_digits
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._lte import CONFIGURATIONS, configurations_for
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network
from dtdd.model.network._tree import Tree
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.options._simulation import SimulationSettings
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, FrameSolvers, TreeFrame
from dtdd.simulation._urgency import QueueWeights


@dataclass(frozen=True, eq=False)
class FrameState:
    """What your own policy is given in each frame. The policy returns modes, as `evaluate` takes them.

    capacity_mbps: [nodes, 2], of each node's present link to its parent, downlink and uplink.
    parent: [nodes], each node's present parent as an index into `network.nodes`, or -1.
    backlog_mbit: per flow, over all its hops. Infinite for a full buffer.
    queue_mbit: [flows, hops], what waits for each hop from the source on, as `Scheduler.step` takes it.
    """

    time_s: float
    slots: int
    network: Network = field(repr=False)
    capacity_mbps: Floats = field(repr=False)
    parent: Ints = field(repr=False)
    backlog_mbit: Floats = field(repr=False)
    queue_mbit: Floats = field(repr=False, default_factory=lambda: np.empty((0, 0)))


PolicyFunction = Callable[[FrameState], Mapping[str, str]]
_NAMED = ("dynamic", "fair", "static", "lte", *CONFIGURATIONS)


def is_pattern(name: str) -> bool:
    """Whether a policy's name is a TDD pattern, such as DDDSU."""
    return re.fullmatch(r"[DSU]+(:.*)?", name.upper()) is not None


def name_of(policy: str | Callable[..., object]) -> str:
    """The name under which a policy's results are shown."""
    if isinstance(policy, str):
        return policy.upper() if is_pattern(policy) else policy
    return str(getattr(policy, "__name__", "own"))


def check_policy(policy: object) -> None:
    """Refuse anything but a known policy's name, a pattern or a function."""
    if not callable(policy) and not (isinstance(policy, str) and (policy in _NAMED or is_pattern(policy))):
        raise InputError(
            f"the policy is {quote(policy)}; use dynamic, fair, static, lte, lte-0 to lte-18, a pattern such as "
            f"DDDSU, or your own function.{hint(policy, _NAMED)}"
        )


def _fitness(frames: FrameSolvers, mean: FrameLoad) -> tuple[int, float]:
    """How well an LTE row carries the mean load."""
    pairs = zip(frames.solvers, frames.lte_states, strict=True)
    decisions = [solver.decide(solver.tree_for(mean), state) for solver, state in pairs]
    busy = [tree_frame for tree_frame in decisions if tree_frame.outcome.layout]
    values = [tree_frame.outcome.score for tree_frame in busy]
    weights = [float(tree_frame.tree.weight.sum()) for tree_frame in busy]
    return sum(tree_frame.guarantees_met for tree_frame in decisions), pooled_score(
        frames.alpha, values, weights
    ) if busy else -math.inf


def frames_for(name: str, forest: Forest, scheduling: ScheduleSettings, mean: FrameLoad) -> FrameSolvers:
    """The solvers for a policy's frame: free, a TDD pattern, or the LTE configuration that suits the mean load best."""
    if not name.startswith("lte"):
        return FrameSolvers(forest, scheduling, pattern=name if is_pattern(name) else None)
    if scheduling.nr:
        raise InputError(f"{quote(name)} uses LTE's frame; with nr, compare with a pattern such as DDDSU.")
    rows = configurations_for(None if name == "lte" else name)
    frames = max(
        (FrameSolvers(forest, scheduling, lte_row=row) for row in rows), key=lambda tried: _fitness(tried, mean)
    )
    if scheduling.slots not in (None, frames.timing.slots):
        warn(
            f"slots is {scheduling.slots}, but the frame of {name} has {frames.timing.slots} usable subframes, so "
            f"it runs with those. To compare like with like, give a multiple of {frames.timing.slots}."
        )
    return frames


class FrameLoads(NamedTuple):
    """A frame's load, with each flow's own weight and with those that the policy schedules by."""

    plain: FrameLoad
    weighted: FrameLoad
    stakes: QueueWeights | None = None


class Policy:
    """Chooses each frame's modes and shares.

    `baseline` holds each tree's best modes for the mean load, which also serve when nothing else has been chosen.
    """

    def __init__(
        self,
        policy: str | PolicyFunction,
        home: Forest,
        frames: FrameSolvers,
        mean: FrameLoad,
        settings: SimulationSettings,
    ) -> None:
        self.function = None if isinstance(policy, str) else policy
        name = policy if isinstance(policy, str) else ""
        self.home = home
        self.frames = frames
        self.settings = settings
        self.solvers = frames.solvers
        self.timing = frames.timing
        self.interleaves = name != "fair"
        self.adapts = name in ("dynamic", "fair") or is_pattern(name) or self.function is not None
        self.decides_each_frame = (
            self.adapts and not self.function and (settings.every_frames, settings.control_delay_frames) == (1, 0)
        )
        self.baseline = frames.lte_states
        self.carries_mean = np.zeros(len(mean.weight), bool)
        if not frames.lte_states:
            self.expect(mean)
        self.held: list[Masks] | None = None
        self.min_gain: float | None = None  # If set, new modes must beat the baseline by this much.
        self.guards_guarantees = False  # Whether to keep baseline modes that meet them, as new ones may not.
        self._pending: deque[tuple[int, list[Masks]]] = deque()
        self._last: list[tuple[bytes, TreeFrame] | None] = [None] * len(self.solvers)
        self._was_quiet = [True] * len(self.solvers)
        self._skips_search = [False] * len(self.solvers)

    def expect(self, mean: FrameLoad) -> None:
        """Choose the baseline modes, and note the routes in trees where they carry the mean load."""
        decisions = [self._best_modes(solver, solver.tree_for(mean)) for solver in self.solvers]
        self.baseline = [tree_frame.state for tree_frame in decisions]
        for solver, tree_frame in zip(self.solvers, decisions, strict=True):
            self.carries_mean[solver.donor_tree.flows] = tree_frame.guarantees_met

    def _best_modes(self, solver: FrameSolver, tree: Tree) -> TreeFrame:
        return solver.interleaved(solver.decide(tree)) if self.interleaves else solver.decide(tree)

    def _decide_now(self, i: int, tree: Tree, loads: FrameLoads) -> TreeFrame:
        if loads.stakes or self.min_gain is not None:
            return self._change_modes_if_worthwhile(i, tree, loads)
        # Where the baseline modes clear every queue they are optimal too, and readier for what comes next.
        solver = self.solvers[i]
        in_baseline = None
        if self._was_quiet[i] or not tree.demand_mbps.any():
            in_baseline = solver.decide(tree, self.baseline[i])
            self._was_quiet[i] = not tree.demand_mbps.any() or _clears(in_baseline, tree)
            if self._was_quiet[i]:
                return in_baseline
        new = self._best_modes(solver, tree)
        if in_baseline is None and (new.outcome.layout is None or _clears(new, tree)):
            in_baseline = solver.decide(tree, self.baseline[i])
            self._was_quiet[i] = _clears(in_baseline, tree)
        return in_baseline if in_baseline is not None and (new.outcome.layout is None or self._was_quiet[i]) else new

    def _change_modes_if_worthwhile(self, i: int, tree: Tree, loads: FrameLoads) -> TreeFrame:
        """The baseline modes, unless new ones gain enough. After a search that was in vain, one frame goes without."""
        solver = self.solvers[i]
        stakes = loads.stakes
        in_baseline = solver.decide(tree, self.baseline[i], is_rough=stakes is not None)
        if not np.count_nonzero(tree.demand_mbps) or _clears(in_baseline, tree, 0.02):
            return in_baseline
        is_whole = in_baseline.guarantees_met and np.count_nonzero(in_baseline.tree.weight) == np.count_nonzero(
            tree.weight
        )
        if is_whole and self.guards_guarantees and np.minimum(loads.weighted.min_mbps, loads.plain.demand_mbps).any():
            return in_baseline
        if is_whole and self._skips_search[i] and self.decides_each_frame:
            self._skips_search[i] = False
            return in_baseline
        new = solver.decide(tree, is_rough=True)
        gain = new.outcome.score - in_baseline.outcome.score if is_whole else math.inf
        is_worth_it = gain > (self.min_gain or 0.0) and not (
            stakes and stakes.outweighs_gain(solver, loads.plain, in_baseline, new, gain)
        )
        self._skips_search[i] = not is_worth_it
        if new.outcome.layout is None or not is_worth_it:
            return in_baseline
        return solver.interleaved(new) if self.interleaves else new

    def _choose(self, loads: FrameLoads, state: Callable[[], FrameState]) -> list[Masks]:
        if self.function is None:
            # Modes that come late, or last long, must serve data that is still at its source.
            load = loads.weighted._replace(needed=None)
            return [self._decide_now(i, solver.tree_for(load), loads).state for i, solver in enumerate(self.solvers)]
        frame_state = state()
        with naming(f"the policy, at {in_digits(frame_state.time_s)} s"):
            return self.frames.states_of(self.home, self.function(frame_state))

    def decide(self, frame: int, loads: FrameLoads, state: Callable[[], FrameState]) -> list[TreeFrame]:
        """Decide each tree's modes and shares for a frame. Frames before 0 warm a full buffer's queues up."""
        if self.adapts and not self.decides_each_frame and frame % self.settings.every_frames == 0:
            self._pending.append((frame + self.settings.control_delay_frames, self._choose(loads, state)))
        while self._pending and self._pending[0][0] <= frame:
            self.held = self._pending.popleft()[1]
        decisions = []
        for i, solver in enumerate(self.solvers):
            tree = solver.tree_for(loads.weighted)
            held = (self.held or self.baseline)[i]
            key = b"".join(
                array.tobytes() for array in (held, tree.backhaul_cost, tree.access_cost, tree.weight, tree.demand_mbps)
            )
            last = self._last[i]
            if last is None or last[0] != key:
                decided = self._decide_now(i, tree, loads) if self.decides_each_frame else solver.decide(tree, held)
                last = (key, decided)
                self._last[i] = last
            decisions.append(last[1])
        return decisions


def _clears(decided: TreeFrame, tree: Tree, slack: float = 1e-6) -> bool:
    """Whether a frame carries every flow's whole demand."""
    layout = decided.outcome.layout
    return layout is not None and not np.count_nonzero(layout.rate_mbps < tree.demand_mbps * (1 - slack))
