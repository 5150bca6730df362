"""The front door: all that the layers above may use of the schedulers."""

from dtdd.scheduling._delivery import best_rates
from dtdd.scheduling._evaluate import evaluate, judged
from dtdd.scheduling._frames import Decided, Frames, Load
from dtdd.scheduling._solve import solve
from dtdd.scheduling._static import LteRates, lte_rates
from dtdd.scheduling._trees import Relaxed, TreeScorer

__all__ = [
    "Decided", "Frames", "Load", "LteRates", "Relaxed", "TreeScorer", "best_rates", "evaluate", "judged", "lte_rates",
    "solve",
]  # fmt: skip
