"""The paper's Algorithm 1.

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
from dtdd.scheduling.isolated._max_min import fairly
from dtdd.scheduling.isolated._optimal import inner_method
from dtdd.scheduling.isolated._problem import Outcome, Problem
from dtdd.scheduling.isolated.kernels._rules import derive

_Scored = tuple[Masks, float]
_Step = Generator["_Step", _Scored, _Scored]
_BETTER = 1e-8  # More than the inner optimiser's error.
_INFEASIBLE = -1e6


class _Greedy:
    def __init__(self, problem: Problem) -> None:
        self.problem = self.best_problem = problem
        self.scores: dict[bytes, float] = {}
        self.best = Outcome(-math.inf, math.inf, None)
        self.work = 0

    def score(self, modes: Masks) -> float:
        """Modes that miss guarantees rank below all others, by how many symbols their stations lack."""
        if (key := modes.tobytes()) not in self.scores:
            problem = self.problem.with_allowed(modes)
            found = fairly(problem, inner_method(problem.grid))
            self.work += found.work + modes.size
            self.scores[key] = found.value
            if found.value > self.best.value:
                self.best = found
                self.best_problem = problem
            if found.layout is None:
                rules = derive(problem.tree, problem.grid, 1.0)
                self.scores[key] = _INFEASIBLE - np.maximum(rules.least - rules.pool_symbols, 0).sum()
        return self.scores[key]

    def tired(self) -> bool:
        self.work += 100
        return self.work >= 10 * self.problem.work_limit or self.problem.stop_token.expired()

    def reallocate(self, modes: Masks, s: int, mode: int) -> Masks | None:
        """Turn one more of a station's slots to a mode: the first in which it matches its parent, if any."""
        others = np.flatnonzero(modes[s] == TRANSMIT + RECEIVE - mode)
        if not len(others):
            return None
        matching = others[modes[self.problem.tree.parent[s], others] != mode] if s else others
        changed = modes.copy()
        changed[s, (matching if len(matching) else others)[0]] = mode
        return changed

    def test_subtree(self, s: int, modes: Masks) -> _Step:
        """Yields its recursive calls, so that depth is not bound by Python's stack."""
        relays = range(*self.problem.tree.first_child[s : s + 2])
        value = self.score(modes)
        for relay in relays:
            if not self.tired():
                modes, value = yield self.test_subtree(relay, modes)
        for mode in (TRANSMIT, RECEIVE):
            while not self.tired() and (trial := self.reallocate(modes, s, mode)) is not None:
                trial_value = self.score(trial)
                for relay in relays:
                    if not self.tired():
                        follows = self.reallocate(trial, relay, TRANSMIT + RECEIVE - mode)
                        found = yield self.test_subtree(relay, trial if follows is None else follows)
                        if found[1] > trial_value + _BETTER:
                            trial, trial_value = found
                if trial_value <= value + _BETTER:
                    break
                modes = trial
                value = trial_value
        return modes, value


def greedy(problem: Problem) -> Outcome:
    """Its bound is infinite: the algorithm proves nothing."""
    tree = problem.tree
    allowed = problem.grid.allowed
    usable = np.flatnonzero(allowed[0])
    modes = np.zeros_like(allowed)
    modes[0, usable] = np.where(np.arange(len(usable)) < (len(usable) + 1) // 2, TRANSMIT, RECEIVE)
    for s in range(1, len(modes)):
        modes[s, usable] = TRANSMIT + RECEIVE - modes[tree.parent[s], usable]

    search = _Greedy(problem)
    stack = [search.test_subtree(0, modes)]
    answer: _Scored | None = None
    while stack:
        try:
            stack.append(next(stack[-1]) if answer is None else stack[-1].send(answer))
            answer = None
        except StopIteration as done:
            stack.pop()
            answer = done.value
    best = with_leftovers(search.best_problem, search.best, inner_method(search.best_problem.grid))
    return best._replace(bound=math.inf, work=search.work, inner_solves=len(search.scores), is_cut_short=search.tired())
