"""Report now and then on how a long search stands."""

import time
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools
from dtdd.core._text import in_digits
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.runtime._progress import report

_MIN_INTERVAL_S = 2.0
_REPEAT_INTERVAL_S = 5.0


class CostBound(NamedTuple):
    """A lower bound on the cost of serving some nodes."""

    is_served: Bools
    cost: float


class SelectionProgress:
    """Reports the points served, the cost and the gap to `bound`, under the heading `stage`."""

    def __init__(self, task: SelectionTask) -> None:
        self._task = task
        self._last_s = time.monotonic()
        self._last_text = ""
        self.stage = "Choosing sites"
        self.bound: CostBound | None = None

    def show(self, deployment: Deployment, suffix: str = "") -> None:
        """Report a line on a deployment, unless the last line is recent. The same line is repeated more seldom."""
        silence_s = time.monotonic() - self._last_s
        if silence_s < _MIN_INTERVAL_S:
            return
        cost = self._task.total_cost(deployment)
        is_ue = self._task.channel.is_ue
        is_attached = deployment.link >= 0
        figures = (
            f"{np.count_nonzero(is_attached[is_ue]):,} of {is_ue.sum():,} points for "
            f"{in_digits(cost, 10, grouped=True)}"
        )
        if self.bound and cost > 0 and is_attached[self.bound.is_served & is_ue].all():
            figures += (
                f"; the bound is {in_digits(self.bound.cost, 10, grouped=True)}, a gap of "
                f"{1 - self.bound.cost / cost:z.0%}"
            )
        text = f"{self.stage}: {figures}.{suffix}"
        if text != self._last_text or silence_s >= _REPEAT_INTERVAL_S:
            self._last_s = time.monotonic()
            self._last_text = text
            report(text)
