"""The paper's Algorithm 1: a greedy search over the stations' modes, one slot at a time.

As printed it stops after one accepted move and drops the parent's move before the relay step. This follows
the prose: each direction repeats while utility rises, and the relay step starts from the trial schedule.
The paper gives no first schedule; ours has the donor transmit for half the frame and each relay do the
opposite of its parent.
"""

import math
from collections.abc import Generator

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.model.frame._loads import RECEIVE, TRANSMIT
from dtdd.scheduling.isolated._leftovers import with_leftovers
from dtdd.scheduling.isolated._max_min import solve_with_fairness
from dtdd.scheduling.isolated._optimal import inner_method
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem
from dtdd.scheduling.isolated.kernels._rules import derive_rules

_ModesAndScore = tuple[Masks, float]
# A recursive call, as a generator that yields its own calls and is sent their results.
_GreedyCall = Generator["_GreedyCall", _ModesAndScore, _ModesAndScore]
_GAIN_TOLERANCE = 1e-8  # More than the inner optimiser's error.
_INFEASIBLE_SCORE = -1e6


def _opposite(mode: int) -> int:
    return TRANSMIT + RECEIVE - mode


class _GreedySearch:
    """The state of one run of Algorithm 1. Modes are [stations, segments], each TRANSMIT or RECEIVE if usable."""

    def __init__(self, problem: TreeProblem) -> None:
        self.problem = problem
        self.best_problem = problem  # With the modes of `best`.
        self.best = TreeOutcome(-math.inf, math.inf, None)
        self.scores: dict[bytes, float] = {}
        self.work = 0

    def score_modes(self, modes: Masks) -> float:
        """Return the inner optimiser's score for some modes, and keep the best outcome so far.

        Modes that miss guarantees rank below all others, by how many symbols their stations lack.
        """
        key = modes.tobytes()
        if key not in self.scores:
            problem = self.problem.with_allowed(modes)
            outcome = solve_with_fairness(problem, inner_method(problem.grid))
            self.work += outcome.work + modes.size
            self.scores[key] = outcome.score
            if outcome.score > self.best.score:
                self.best = outcome
                self.best_problem = problem
            if outcome.layout is None:
                rules = derive_rules(problem.tree, problem.grid, 1.0)
                self.scores[key] = _INFEASIBLE_SCORE - np.maximum(rules.min_symbols - rules.pool_symbols, 0).sum()
        return self.scores[key]

    def has_hit_limit(self) -> bool:
        """Charge the work of one step, and return whether work or time has run out."""
        self.work += 100
        return self.work >= 10 * self.problem.work_limit or self.problem.stop_token.expired()

    def reallocate(self, modes: Masks, station: int, mode: int) -> Masks | None:
        """Return the modes with one more of a station's slots in `mode`, or None if all of them are.

        The slot is the first in which the station has its parent's mode, if there is one.
        """
        candidates = np.flatnonzero(modes[station] == _opposite(mode))
        if not len(candidates):
            return None
        if station > 0:
            like_parent = candidates[modes[self.problem.tree.parent[station], candidates] != mode]
            if len(like_parent):
                candidates = like_parent
        changed = modes.copy()
        changed[station, candidates[0]] = mode
        return changed

    def improve_subtree(self, station: int, modes: Masks) -> _GreedyCall:
        """Improve the modes of a station and all below it, and return them with their score.

        It yields its recursive calls, so that the tree's depth is not bound by Python's stack.
        """
        relays = range(*self.problem.tree.first_child[station : station + 2])
        score = self.score_modes(modes)
        for relay in relays:
            if not self.has_hit_limit():
                modes, score = yield self.improve_subtree(relay, modes)
        for mode in (TRANSMIT, RECEIVE):
            while not self.has_hit_limit():
                trial = self.reallocate(modes, station, mode)
                if trial is None:
                    break
                trial_score = self.score_modes(trial)
                for relay in relays:
                    if self.has_hit_limit():
                        continue
                    relay_trial = self.reallocate(trial, relay, _opposite(mode))
                    if relay_trial is None:
                        relay_trial = trial
                    relay_trial, relay_score = yield self.improve_subtree(relay, relay_trial)
                    if relay_score > trial_score + _GAIN_TOLERANCE:
                        trial = relay_trial
                        trial_score = relay_score
                if trial_score <= score + _GAIN_TOLERANCE:
                    break
                modes = trial
                score = trial_score
        return modes, score


def _first_modes(problem: TreeProblem) -> Masks:
    """Return modes in which the donor transmits for half the frame, and each relay does the opposite of its parent."""
    usable = np.flatnonzero(problem.grid.allowed[0])
    modes = np.zeros_like(problem.grid.allowed)
    modes[0, usable] = np.where(np.arange(len(usable)) < (len(usable) + 1) // 2, TRANSMIT, RECEIVE)
    for station in range(1, len(modes)):
        modes[station, usable] = TRANSMIT + RECEIVE - modes[problem.tree.parent[station], usable]
    return modes


def _run_recursion(root_call: _GreedyCall) -> None:
    """Run a call and all the calls that it yields, on a stack of our own."""
    stack = [root_call]
    result: _ModesAndScore | None = None
    while stack:
        try:
            stack.append(next(stack[-1]) if result is None else stack[-1].send(result))
            result = None
        except StopIteration as returned:
            stack.pop()
            result = returned.value


def greedy(problem: TreeProblem) -> TreeOutcome:
    """Schedule one tree by the paper's Algorithm 1. The bound is infinite, since the algorithm proves nothing."""
    search = _GreedySearch(problem)
    _run_recursion(search.improve_subtree(0, _first_modes(problem)))
    best = with_leftovers(search.best_problem, search.best, inner_method(search.best_problem.grid))
    return best._replace(
        bound=math.inf, work=search.work, inner_solves=len(search.scores), is_cut_short=search.has_hit_limit()
    )
