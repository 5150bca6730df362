"""Search, schedule, learn and search again, until a build meets its targets in a real schedule."""

import logging
import math
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.model._errors import DtddWarning, InfeasibleError
from dtdd.model._schedule import Schedule
from dtdd.planning.selection._bound import cost_bound, is_tiny, whole_program
from dtdd.planning.selection._caution import Caution, learnt, shortfall
from dtdd.planning.selection._checking import Builder, Built, carried_mbps, is_whole
from dtdd.planning.selection._problem import Posed, Task, Tree, posed
from dtdd.planning.selection._search import Search, within_budget
from dtdd.planning.selection.kernels._build import DONOR, NONE
from dtdd.scheduling.api import NearMiss, solve

_LINKS_PER_NODE = 60
_MOST_POINTS_FOR_HOPE = 150  # With more, a refusal takes long, so the search starts by allowing for interference.
_ALLOWANCES = ((3.0, 0.7), (1.0, 0.8), (0.0, 1.0))  # Interference over noise, and room. Each is tried if the last held.
_FRESH_ROUNDS, _PATIENT_ROUNDS = 6, 20
_MOST_REFUTED = 30
_SLIGHT_GAP = 0.1  # Where interference costs a schedule less than this, a smaller allowance is worth a try.
_QUIET_S = 3.0


class Settled(NamedTuple):
    built: Built
    schedule: Schedule


class Progress:
    """Now and then, a line on how a long search stands."""

    def __init__(self, task: Task) -> None:
        self._task, self._last_s = task, time.monotonic()
        self.stage = "Choosing sites"
        self.bound: tuple[Bools, float] | None = None  # For serving those nodes.

    def __call__(self, tree: Tree, doing: str = "") -> None:
        if time.monotonic() - self._last_s < _QUIET_S:
            return
        self._last_s, task = time.monotonic(), self._task
        cost, is_ue = task.cost_of(tree), task.channel.is_ue
        text = f"{np.count_nonzero(tree.link[is_ue] >= 0):,} of {is_ue.sum():,} points for {cost:,.10g}"
        if self.bound and cost > 0 and (tree.link >= 0)[self.bound[0] & is_ue].all():
            text += f"; the bound is {self.bound[1]:,.10g}, a gap of {1 - self.bound[1] / cost:.0%}"
        logging.getLogger("dtdd").info("%s: %s.%s", self.stage, text, doing)


class Chooser:
    """`hoped_mbps` is the most that each link could carry. `is_allowed` are the links that a build may use."""

    def __init__(self, task: Task, builder: Builder, hoped_mbps: Floats, is_allowed: Bools) -> None:
        self._task, self._builder, self._hoped_mbps = task, builder, hoped_mbps * is_allowed[:, None]
        self._is_allowed, self._impossible = is_allowed, list[Ints]()
        self.progress = Progress(task)

    def _posed(self, caution: Caution, budget: float, is_wanted: Bools | None = None) -> Posed:
        capacity_mbps = caution.capacity_mbps * self._is_allowed[:, None]
        return posed(self._task, capacity_mbps, caution.room, budget, _LINKS_PER_NODE, is_wanted)

    def _scheduled(self, built: Built) -> Schedule:
        self.progress(built.tree, " Scheduling it.")
        if not is_whole(built):
            raise InfeasibleError("a link carries nothing once its panels are aimed.")
        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            return solve(built.network, settings=built.settings)

    def _standing(self, tree: Tree) -> tuple[int, float, float]:
        """Lower is better."""
        task = self._task
        is_cut_off = (
            task.costs.has("required") & np.isfinite(task.costs.as_relay) & (tree.link < 0) & (tree.role != DONOR)
        )
        return int(is_cut_off.sum()), -round(task.served_mbps(tree), 6), task.cost_of(tree)

    def _short_points(self, built: Built, miss: NearMiss) -> Ints:
        """Those on the path of a link that fell short."""
        is_short, parent = (miss.met < 1).any(axis=1), np.append(built.routing.choices.links.parent, 0)[built.choice]
        while (is_next := ~is_short & (built.choice >= 0) & is_short[parent]).any():
            is_short |= is_next
        is_served = built.routing.channel.is_ue & (built.choice >= 0)
        return np.asarray(built.kept[is_served & is_short if (is_served & is_short).any() else is_served])

    def _settled(
        self, find: Callable[[Posed, float], Tree], caution: Caution, budget: float
    ) -> tuple[Settled | None, int]:
        """And how many builds were refused. In the end, points that keep falling short are given up."""
        task, effort = self._task, self._task.limits.effort
        is_wanted, rounds = np.ones(len(task.channel.nodes), bool), 0
        tree = find(self._posed(caution, budget), effort)
        while (built := self._builder.built(tree)) is not None:
            try:
                return Settled(built, self._scheduled(built)), rounds
            except InfeasibleError as error:
                miss = shortfall(task, built, error)
            caution, rounds = learnt(task, caution, built, miss, rounds), rounds + 1
            if rounds > _PATIENT_ROUNDS:
                short = self._short_points(built, miss)
                is_wanted[short[:: max(2 * _PATIENT_ROUNDS - rounds, 1)]] = False
            problem = self._posed(caution, budget, is_wanted)
            if rounds <= _FRESH_ROUNDS and task.channel.is_ue.sum() <= _MOST_POINTS_FOR_HOPE:
                tree = find(problem, effort / 3)
            else:
                tree = Search(problem, effort / 10, self.progress).near(tree)
        return None, rounds

    def _exact(self, found: Settled | None, budget: float) -> Settled | None:
        """A tiny case, by the integer program. Each build that the scheduler proves impossible is cut off."""
        task = self._task
        everything = float(np.nan_to_num([task.costs.as_relay, task.costs.as_donor], posinf=0).sum())
        problem = posed(task, self._hoped_mbps, np.ones(len(task.channel.nodes)), min(budget, everything))
        for _ in range(_MOST_REFUTED if is_tiny(problem) and not task.second_parent else 0):
            _, role, link = whole_program(problem, self._impossible).solved()
            if role is None or link is None:
                break
            tree = Tree(role[: problem.nodes], np.append(problem.candidate, NONE)[link[: problem.nodes]])
            is_better = not found or self._standing(tree) < self._standing(found.built.tree)
            if not is_better or task.cost_of(tree) > budget or (built := self._builder.built(tree)) is None:
                break
            try:
                return Settled(built, self._scheduled(built))
            except InfeasibleError as error:
                if not error.proven or self._builder.aims:
                    break
                self._impossible.append(tree.link[(tree.link >= 0) & carried_mbps(task, tree).any(axis=1)])
        return found

    def _best(self, find: Callable[[Posed, float], Tree], budget: float) -> Settled | None:
        task, best = self._task, None
        is_hard = task.settings.coupling is not None and task.channel.is_ue.sum() > _MOST_POINTS_FOR_HOPE
        for inr, room in _ALLOWANCES if is_hard else _ALLOWANCES[-1:]:
            found, refusals = self._settled(find, Caution.at_first(task, inr, room), budget)
            if found and (not best or self._standing(found.built.tree) < self._standing(best.built.tree)):
                best = found
            if refusals or (found and found.schedule.gap > _SLIGHT_GAP):
                break
        return self._exact(best, budget)

    def rough(self) -> Tree:
        """In a moment, and with no schedule to vouch for it."""
        problem = self._posed(Caution.at_first(self._task), math.inf)
        return Search(problem, self._task.limits.effort / 100, self.progress).near(Tree.none(problem.nodes))

    def cheapest(self) -> Settled | None:
        """None if no donor is built."""
        return self._best(lambda problem, effort: Search(problem, effort, self.progress).afresh(), math.inf)

    def within(self, budget: float, unlimited: Tree) -> Settled | None:
        """`unlimited` is some build without a budget."""
        task = self._task
        spent = (task.cost_of(unlimited) - task.costs.committed.sum()) / task.costs.usual
        per_point = max(spent, 1.0) / max(np.count_nonzero(unlimited.link[task.channel.is_ue] >= 0), 1)
        return self._best(lambda problem, effort: within_budget(problem, per_point, effort, self.progress), budget)

    def bound(self, tree: Tree) -> float:
        """For the points that a build serves."""
        is_served, known = tree.link >= 0, self.progress.bound
        is_served &= self._task.channel.is_ue | self._task.costs.has("required")
        if not known or self._impossible or not np.array_equal(known[0], is_served):
            bound = cost_bound(self._task, self._hoped_mbps, is_served, self._task.cost_of(tree), self._impossible)
            known = self.progress.bound = (is_served, bound)
        return known[1]
