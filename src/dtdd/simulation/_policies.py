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


OwnPolicy = Callable[[FrameState], Mapping[str, str]]
_NAMED = ("dynamic", "fair", "static", "lte", *CONFIGURATIONS)


def is_pattern(name: str) -> bool:
    return re.fullmatch(r"[DSU]+(:.*)?", name.upper()) is not None


def name_of(policy: str | Callable[..., object]) -> str:
    if isinstance(policy, str):
        return policy.upper() if is_pattern(policy) else policy
    return str(getattr(policy, "__name__", "own"))


def check_policy(policy: object) -> None:
    if not callable(policy) and not (isinstance(policy, str) and (policy in _NAMED or is_pattern(policy))):
        raise InputError(
            f"the policy is {quote(policy)}; use dynamic, fair, static, lte, lte-0 to lte-18, a pattern such as "
            f"DDDSU, or your own function.{hint(policy, _NAMED)}"
        )


def _fitness(frames: FrameSolvers, mean: FrameLoad) -> tuple[int, float]:
    """How well an LTE row carries the mean load."""
    found = [s.decide(s.tree_for(mean), state) for s, state in zip(frames.solvers, frames.lte_states, strict=True)]
    busy = [one for one in found if one.outcome.layout]
    values = [one.outcome.score for one in busy]
    weights = [float(one.tree.weight.sum()) for one in busy]
    return sum(one.guarantees_met for one in found), pooled_score(frames.alpha, values, weights) if busy else -math.inf


def frames_for(name: str, forest: Forest, scheduling: ScheduleSettings, mean: FrameLoad) -> FrameSolvers:
    if not name.startswith("lte"):
        return FrameSolvers(forest, scheduling, pattern=name if is_pattern(name) else None)
    if scheduling.nr:
        raise InputError(f"{quote(name)} uses LTE's frame; with nr, compare with a pattern such as DDDSU.")
    rows = configurations_for(None if name == "lte" else name)
    frames = max((FrameSolvers(forest, scheduling, lte_row=row) for row in rows), key=lambda one: _fitness(one, mean))
    if scheduling.slots not in (None, frames.timing.slots):
        warn(
            f"slots is {scheduling.slots}, but the frame of {name} has {frames.timing.slots} usable subframes, so "
            f"it runs with those. To compare like with like, give a multiple of {frames.timing.slots}."
        )
    return frames


class Loads(NamedTuple):
    """A frame's load, with each flow's own weight and with those that the policy schedules by."""

    plain: FrameLoad
    weighed: FrameLoad
    stakes: QueueWeights | None = None


class Policy:
    """`usual` holds each tree's best modes for the mean load, which also serve when nothing else has been chosen."""

    def __init__(
        self, policy: str | OwnPolicy, home: Forest, frames: FrameSolvers, mean: FrameLoad, settings: SimulationSettings
    ) -> None:
        self.own = None if isinstance(policy, str) else policy
        name = policy if isinstance(policy, str) else ""
        self.home = home
        self.frames = frames
        self.settings = settings
        self.solvers = frames.solvers
        self.timing = frames.timing
        self.interleaves = name != "fair"
        self.adapts = name in ("dynamic", "fair") or is_pattern(name) or self.own is not None
        self.at_once = self.adapts and not self.own and (settings.every_frames, settings.control_delay_frames) == (1, 0)
        self.usual = frames.lte_states
        self.carries_mean = np.zeros(len(mean.weight), bool)
        if not frames.lte_states:
            self.expect(mean)
        self.held: list[Masks] | None = None
        self.least_gain: float | None = None  # If set, new modes must beat the usual ones by this much.
        self._pending: deque[tuple[int, list[Masks]]] = deque()
        self._last: list[tuple[bytes, TreeFrame] | None] = [None] * len(self.solvers)
        self._was_quiet = [True] * len(self.solvers)
        self._rests = [False] * len(self.solvers)

    def expect(self, mean: FrameLoad) -> None:
        """Choose the usual modes, and note the routes in trees where they carry the mean load."""
        found = [self._free(solver, solver.tree_for(mean)) for solver in self.solvers]
        self.usual = [one.state for one in found]
        for solver, one in zip(self.solvers, found, strict=True):
            self.carries_mean[solver.donor_tree.flows] = one.guarantees_met

    def _free(self, solver: FrameSolver, tree: Tree) -> TreeFrame:
        return solver.interleaved(solver.decide(tree)) if self.interleaves else solver.decide(tree)

    def _fresh(self, i: int, tree: Tree, loads: Loads) -> TreeFrame:
        if loads.stakes or self.least_gain is not None:
            return self._if_worth_it(i, tree, loads)
        # Where the usual modes clear every queue they are optimal too, and readier for what comes next.
        solver = self.solvers[i]
        ready = None
        if self._was_quiet[i] or not tree.demand_mbps.any():
            ready = solver.decide(tree, self.usual[i])
            self._was_quiet[i] = not tree.demand_mbps.any() or _clears(ready, tree)
            if self._was_quiet[i]:
                return ready
        new = self._free(solver, tree)
        if ready is None and (new.outcome.layout is None or _clears(new, tree)):
            ready = solver.decide(tree, self.usual[i])
            self._was_quiet[i] = _clears(ready, tree)
        return ready if ready is not None and (new.outcome.layout is None or self._was_quiet[i]) else new

    def _if_worth_it(self, i: int, tree: Tree, loads: Loads) -> TreeFrame:
        """The usual modes, unless new ones gain enough. After a search that was in vain, one frame goes without."""
        solver = self.solvers[i]
        stakes = loads.stakes
        ready = solver.decide(tree, self.usual[i], is_rough=stakes is not None)
        if not np.count_nonzero(tree.demand_mbps) or _clears(ready, tree, 0.02):
            return ready
        is_whole = ready.guarantees_met and np.count_nonzero(ready.tree.weight) == np.count_nonzero(tree.weight)
        if is_whole and self._rests[i] and self.at_once:
            self._rests[i] = False
            return ready
        new = solver.decide(tree, is_rough=True)
        gain = new.outcome.score - ready.outcome.score if is_whole else math.inf
        is_worth_it = gain > (self.least_gain or 0.0) and not (
            stakes and stakes.outweigh(solver, loads.plain, ready, new, gain)
        )
        self._rests[i] = not is_worth_it
        if new.outcome.layout is None or not is_worth_it:
            return ready
        return solver.interleaved(new) if self.interleaves else new

    def _choose(self, loads: Loads, state: Callable[[], FrameState]) -> list[Masks]:
        if self.own is None:
            # Modes that come late, or last long, must serve data that is still at its source.
            load = loads.weighed._replace(needed=None)
            return [self._fresh(i, solver.tree_for(load), loads).state for i, solver in enumerate(self.solvers)]
        now = state()
        with naming(f"the policy, at {now.time_s:g} s"):
            return self.frames.states_of(self.home, self.own(now))

    def decide(self, frame: int, loads: Loads, state: Callable[[], FrameState]) -> list[TreeFrame]:
        """Frames before 0 warm a full buffer's queues up."""
        if self.adapts and not self.at_once and frame % self.settings.every_frames == 0:
            self._pending.append((frame + self.settings.control_delay_frames, self._choose(loads, state)))
        while self._pending and self._pending[0][0] <= frame:
            self.held = self._pending.popleft()[1]
        found = []
        for i, solver in enumerate(self.solvers):
            tree = solver.tree_for(loads.weighed)
            held = (self.held or self.usual)[i]
            key = b"".join(
                one.tobytes() for one in (held, tree.backhaul_cost, tree.access_cost, tree.weight, tree.demand_mbps)
            )
            if (last := self._last[i]) is None or last[0] != key:
                decided = self._fresh(i, tree, loads) if self.at_once else solver.decide(tree, held)
                last = self._last[i] = (key, decided)
            found.append(last[1])
        return found


def _clears(decided: TreeFrame, tree: Tree, slack: float = 1e-6) -> bool:
    layout = decided.outcome.layout
    return layout is not None and not np.count_nonzero(layout.rate_mbps < tree.demand_mbps * (1 - slack))
