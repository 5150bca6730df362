"""The front door: all that the layers above may use of the schedulers."""

from dtdd.scheduling._delivery import best_rates
from dtdd.scheduling._evaluate import evaluate, judged
from dtdd.scheduling._frames import Decided, Frames, FrameSolver, Load, by_backlog
from dtdd.scheduling._solve import solve
from dtdd.scheduling._static import LteRates, lte_rates
from dtdd.scheduling._trees import Relaxed, TreeScorer
from dtdd.scheduling.coupled._near_miss import NearMiss, NearMissError

__all__ = [
    "Decided", "FrameSolver", "Frames", "Load", "LteRates", "NearMiss", "NearMissError", "Relaxed", "TreeScorer",
    "best_rates", "by_backlog", "evaluate", "judged", "lte_rates", "solve",
]  # fmt: skip
