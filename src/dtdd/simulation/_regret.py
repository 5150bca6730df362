"""How far a frame's modes fall short of the best for the same queues and capacities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.model._fairness import pooled_score
from dtdd.scheduling.online._frames import FrameLoad, FrameSolvers, TreeFrame


class Judgement(NamedTuple):
    regret: float  # The part of the best mean rate that was lost, or may have been if the optimum has a gap.
    optimum_gap: float
    best: list[TreeFrame]  # Per tree.


def _value(alpha: float, own: TreeFrame, best: TreeFrame) -> float:
    """Over all the flows that the best frame serves. A flow that the modes shut out has a rate of 0."""
    if own.outcome.layout is None or own.guarantees_met < best.guarantees_met:
        return -math.inf
    part = own.tree.weight.sum() / best.tree.weight.sum()
    if np.array_equal(own.tree.weight, best.tree.weight):
        return own.outcome.score
    return own.outcome.score + math.log(part) / (1 - alpha) if alpha < 1 else -math.inf


def judged(frames: FrameSolvers, load: FrameLoad, decided: Sequence[TreeFrame]) -> Judgement:
    best = [solver.decide(solver.tree_for(load)) for solver in frames.solvers]
    busy = [(own, one) for own, one in zip(decided, best, strict=True) if one.outcome.layout]
    if not busy:
        return Judgement(0.0, 0.0, best)
    alpha = frames.alpha
    weights = [float(one.tree.weight.sum()) for _, one in busy]
    ours = pooled_score(alpha, [_value(alpha, own, one) for own, one in busy], weights)
    found = pooled_score(alpha, [one.outcome.score for _, one in busy], weights)
    bound = pooled_score(alpha, [one.outcome.bound for _, one in busy], weights)
    gap = math.expm1(min(bound - found, 700.0)) if bound > found else 0.0
    return Judgement(-math.expm1(ours - bound) if bound > ours else 0.0, gap, best)
