"""Now and then, a line on how a long search stands."""

import time

import numpy as np

from dtdd._progress import report
from dtdd.model._arrays import Bools
from dtdd.planning.selection._problem import Task, Tree

_QUIET_S = 2.0


class Progress:
    def __init__(self, task: Task) -> None:
        self._task, self._last_s, self._last_text = task, time.monotonic(), ""
        self.stage = "Choosing sites"
        self.bound: tuple[Bools, float] | None = None  # For serving those nodes.

    def __call__(self, tree: Tree, doing: str = "") -> None:
        if time.monotonic() - self._last_s < _QUIET_S:
            return
        cost, is_ue = self._task.cost_of(tree), self._task.channel.is_ue
        text = f"{np.count_nonzero(tree.link[is_ue] >= 0):,} of {is_ue.sum():,} points for {cost:,.10g}"
        if self.bound and cost > 0 and (tree.link >= 0)[self.bound[0] & is_ue].all():
            text += f"; the bound is {self.bound[1]:,.10g}, a gap of {1 - self.bound[1] / cost:.0%}"
        if (text := f"{self.stage}: {text}.{doing}") != self._last_text:
            self._last_s, self._last_text = time.monotonic(), text
            report(text)
