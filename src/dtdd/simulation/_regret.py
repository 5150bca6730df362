"""How far a frame's modes fall short of the best for the same queues and capacities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.model._fairness import pooled_score
from dtdd.scheduling.online._frames import FrameLoad, FrameSolvers, TreeFrame


class Judgement(NamedTuple):
    """How a frame's modes compare with the best."""

    regret: float  # The part of the best mean rate that was lost, or may have been if the optimum has a gap.
    optimum_gap: float
    best: list[TreeFrame]  # Per tree.


def _value(alpha: float, chosen: TreeFrame, best: TreeFrame) -> float:
    """The score of the chosen frame over all flows that the best serves.

    One that the modes shut out has a rate of 0.
    """
    if chosen.outcome.layout is None or chosen.guarantees_met < best.guarantees_met:
        return -math.inf
    served_weight = chosen.tree.weight.sum() / best.tree.weight.sum()
    if np.array_equal(chosen.tree.weight, best.tree.weight):
        return chosen.outcome.score
    return chosen.outcome.score + math.log(served_weight) / (1 - alpha) if alpha < 1 else -math.inf


def judge_frame(frames: FrameSolvers, load: FrameLoad, states: Sequence[Masks]) -> Judgement:
    """Measure the best use of each tree's given states against the best of any modes, for one frame's load."""
    pairs = zip(frames.solvers, states, strict=True)
    decided = [solver.decide(solver.tree_for(load), state) for solver, state in pairs]
    best = [solver.decide(solver.tree_for(load)) for solver in frames.solvers]
    busy = [(chosen, optimum) for chosen, optimum in zip(decided, best, strict=True) if optimum.outcome.layout]
    if not busy:
        return Judgement(0.0, 0.0, best)
    alpha = frames.alpha
    weights = [float(optimum.tree.weight.sum()) for _, optimum in busy]
    chosen_score = pooled_score(alpha, [_value(alpha, chosen, optimum) for chosen, optimum in busy], weights)
    optimum_score = pooled_score(alpha, [optimum.outcome.score for _, optimum in busy], weights)
    bound = pooled_score(alpha, [optimum.outcome.bound for _, optimum in busy], weights)
    gap = math.expm1(min(bound - optimum_score, 700.0)) if bound > optimum_score else 0.0
    return Judgement(-math.expm1(chosen_score - bound) if bound > chosen_score else 0.0, gap, best)
