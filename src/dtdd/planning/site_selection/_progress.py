"""Now and then, a line on how a long search stands."""

import time

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.planning.site_selection._instance import Deployment, SelectionTask
from dtdd.runtime._progress import report

_QUIET_S = 2.0


class SelectionProgress:
    def __init__(self, task: SelectionTask) -> None:
        self._task = task
        self._last_s = time.monotonic()
        self._last_text = ""
        self.stage = "Choosing sites"
        self.bound: tuple[Bools, float] | None = None  # For serving those nodes.

    def __call__(self, tree: Deployment, doing: str = "") -> None:
        if time.monotonic() - self._last_s < _QUIET_S:
            return
        cost = self._task.cost_of(tree)
        is_ue = self._task.channel.is_ue
        text = f"{np.count_nonzero(tree.link[is_ue] >= 0):,} of {is_ue.sum():,} points for {cost:,.10g}"
        if self.bound and cost > 0 and (tree.link >= 0)[self.bound[0] & is_ue].all():
            text += f"; the bound is {self.bound[1]:,.10g}, a gap of {1 - self.bound[1] / cost:.0%}"
        if (text := f"{self.stage}: {text}.{doing}") != self._last_text:
            self._last_s = time.monotonic()
            self._last_text = text
            report(text)
