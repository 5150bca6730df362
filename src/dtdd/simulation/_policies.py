"""Who picks each frame's modes. Under every policy, band shares follow the queues every frame."""

import functools
import math
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from dtdd.model._arrays import Floats, Ints, Masks
from dtdd.model._errors import InputError, hint, naming, quote
from dtdd.model._fairness import pooled_score
from dtdd.model._forest import Forest
from dtdd.model._lte import CONFIGURATIONS, configurations
from dtdd.model._network import Network
from dtdd.model._settings import ScheduleSettings
from dtdd.scheduling.api import Decided, Frames, Load
from dtdd.simulation._settings import SimulationSettings


@dataclass(frozen=True, eq=False)
class FrameState:
    """What your policy is given. It returns modes, as `evaluate` takes them.

    capacity_mbps: [nodes, 2], of each node's present link to its parent, downlink and uplink.
    parent: [nodes], each node's present parent as an index into `network.nodes`, or -1.
    backlog_mbit: per flow, over all its hops. Infinite for a full buffer.
    """

    time_s: float
    slots: int
    network: Network = field(repr=False)
    capacity_mbps: Floats = field(repr=False)
    parent: Ints = field(repr=False)
    backlog_mbit: Floats = field(repr=False)


OwnPolicy = Callable[[FrameState], Mapping[str, str]]
_NAMED = ("dynamic", "static", "lte", *CONFIGURATIONS)


def is_pattern(name: str) -> bool:
    return re.fullmatch(r"[DSU]+(:.*)?", name.upper()) is not None


def name_of(policy: str | Callable[..., object]) -> str:
    if isinstance(policy, str):
        return policy.upper() if is_pattern(policy) else policy
    return str(getattr(policy, "__name__", "own"))


def check_policy(policy: object) -> None:
    if not callable(policy) and not (isinstance(policy, str) and (policy in _NAMED or is_pattern(policy))):
        raise InputError(
            f"the policy is {quote(policy)}; use dynamic, static, lte, lte-0 to lte-18, a pattern such as "
            f"DDDSU, or your own function.{hint(policy, _NAMED)}"
        )


def _fitness(frames: Frames, mean: Load) -> tuple[int, float]:
    """How well an LTE row carries the mean load."""
    found = [s.decide(s.tree_for(mean), state) for s, state in zip(frames.solvers, frames.lte_states, strict=True)]
    busy = [one for one in found if one.outcome.layout]
    values, weights = [one.outcome.value for one in busy], [float(one.tree.weight.sum()) for one in busy]
    return sum(one.guarantees_met for one in found), pooled_score(frames.alpha, values, weights) if busy else -math.inf


class Policy:
    """`usual` holds each tree's best modes for the mean load, which also serve when nothing else has been chosen."""

    def __init__(
        self, policy: str | OwnPolicy, home: Forest, forest: Forest, scheduling: ScheduleSettings, mean: Load,
        settings: SimulationSettings,
    ) -> None:  # fmt: skip
        """`forest` is the network `home` with a copy of each UE at each station that it could move to."""
        self.own = None if isinstance(policy, str) else policy
        self.name = policy if isinstance(policy, str) else ""
        self.home, self.settings = home, settings
        frames = functools.partial(Frames, forest, scheduling, "a simulation")
        if self.name.startswith("lte"):
            rows = configurations(None if self.name == "lte" else self.name)
            self.frames = max((frames(lte_row=row) for row in rows), key=lambda one: _fitness(one, mean))
        else:
            self.frames = frames(pattern=self.name if is_pattern(self.name) else None)
        self.solvers, self.timing = self.frames.solvers, self.frames.timing
        self.usual = self.frames.lte_states or [solver.decide(solver.tree_for(mean)).state for solver in self.solvers]
        self.held, self.follows = self.usual, self.name == "dynamic" or self.own is not None
        self.at_once = is_pattern(self.name) or (
            self.name == "dynamic" and (settings.every_frames, settings.control_delay_frames) == (1, 0)
        )
        self.pending: deque[tuple[int, list[Masks]]] = deque()
        self._last: list[tuple[bytes, Decided] | None] = [None] * len(self.solvers)

    def _fresh(self, i: int, load: Load) -> Decided:
        """Where the usual modes clear every queue they are optimal too, and readier for what comes next."""
        solver = self.solvers[i]
        tree = solver.tree_for(load)
        decided = solver.decide(tree)
        if decided.outcome.layout is None:
            return decided._replace(state=self.usual[i])
        if np.all(decided.outcome.layout.rate_mbps >= tree.demand_mbps * (1 - 1e-6)):
            ready = self._within(i, load, self.usual[i])
            if ready.outcome.layout and np.all(ready.outcome.layout.rate_mbps >= tree.demand_mbps * (1 - 1e-6)):
                return ready
        return decided

    def _within(self, i: int, load: Load, modes: Masks) -> Decided:
        return self.solvers[i].decide(self.solvers[i].tree_for(load), modes)

    def _ask(self, own: OwnPolicy, state: FrameState) -> list[Masks]:
        with naming(f"the policy, at {state.time_s:g} s"):
            return self.frames.states_of(self.home, own(state))

    def decide(self, frame: int, load: Load, state: Callable[[], FrameState]) -> list[Decided]:
        """Frames before 0 warm a full buffer's queues up."""
        if self.follows and not self.at_once and frame % self.settings.every_frames == 0:
            own, trees = self.own, range(len(self.solvers))
            chosen = self._ask(own, state()) if own else [self._fresh(i, load).state for i in trees]
            self.pending.append((frame + self.settings.control_delay_frames, chosen))
        while self.pending and self.pending[0][0] <= frame:
            self.held = self.pending.popleft()[1]
        found = []
        for i, solver in enumerate(self.solvers):
            key = solver.fingerprint(load) + self.held[i].tobytes()
            if (last := self._last[i]) is None or last[0] != key:
                decided = self._fresh(i, load) if self.at_once else self._within(i, load, self.held[i])
                last = self._last[i] = (key, decided)
            found.append(last[1])
        return found
