"""Fairness rules: what a set of rates is worth."""

import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats

# A score is the logarithm of the weighted generalised mean rate, so that a difference of scores is a
# relative gap under every rule. Under max-min, flows that all have their demand score infinity.


def score_of(alpha: float, rate_mbps: Floats, weight: Floats, demand_mbps: Floats) -> float:
    """The score of some rates: the logarithm of their weighted generalised mean under an alpha."""
    with np.errstate(divide="ignore"):
        if alpha == math.inf:
            wanting = rate_mbps < demand_mbps * (1 - 1e-7)
            return float(np.log(np.min(rate_mbps[wanting] / weight[wanting], initial=math.inf)))
        if alpha == 1:
            return float(np.sum(weight * np.log(rate_mbps)) / weight.sum())
        return float(np.log(np.sum(weight * rate_mbps ** (1 - alpha)) / weight.sum()) / (1 - alpha))


def pooled_score(alpha: float, scores: Sequence[float], weights: Sequence[float]) -> float:
    """The score of several trees together, from the score and total weight of each."""
    if len(scores) == 1 or alpha == math.inf:
        return min(scores)
    parts = np.array(weights) / sum(weights)
    if alpha == 1:
        return float(np.sum(parts * scores))
    return float(np.logaddexp.reduce(np.log(parts) + (1 - alpha) * np.array(scores)) / (1 - alpha))


def utility_of(alpha: float, score: float, total_weight: float) -> float:
    """The alpha-fair utility that a score stands for. Under max-min, that is the lowest rate over its weight."""
    if alpha == 1:
        return score * total_weight
    if alpha == math.inf:
        return math.exp(score)
    return total_weight * math.exp(score * (1 - alpha)) / (1 - alpha)


def score_from(alpha: float, utility: float, total_weight: float) -> float:
    """The score that an alpha-fair utility stands for: the inverse of `utility_of`."""
    if alpha == 1:
        return utility / total_weight
    base = utility if alpha == math.inf else utility * (1 - alpha) / total_weight
    return math.log(base) / (1 if alpha == math.inf else 1 - alpha) if base > 0 else -math.inf
