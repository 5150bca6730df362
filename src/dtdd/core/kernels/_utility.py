"""Alpha-fair utility, and the equivalent score: the logarithm of the weighted generalised mean rate."""

import math

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.runtime.jit._decorators import inner


@inner
def power(value: float, exponent: float) -> float:
    """Return value ** exponent, skipping the costly call for the common exponent 1."""
    return value if exponent == 1.0 else math.pow(value, exponent)


@inner
def alpha_utility(rate: float, alpha: float) -> float:
    """Return a rate's alpha-fair utility: log(rate) at alpha = 1, else rate^(1 - alpha) / (1 - alpha)."""
    return np.log(rate) if alpha == 1.0 else math.pow(rate, 1.0 - alpha) / (1.0 - alpha)


@inner
def to_score(utility: float, total_weight: float, alpha: float) -> float:
    """Convert a weighted sum of utilities to the log of the generalised mean rate. Without weight it is 0."""
    if total_weight == 0.0:
        return 0.0
    if alpha == 1.0:
        return utility / total_weight
    return float(np.log(max((1.0 - alpha) * utility / total_weight, 0.0))) / (1.0 - alpha)


@inner
def score_rates(weight: Floats, rate: Floats, alpha: float) -> float:
    """Return the log of the weighted generalised mean of the rates [flows] that have a positive weight."""
    utility = total_weight = 0.0
    for flow in range(len(rate)):
        if weight[flow] > 0.0:
            utility += weight[flow] * alpha_utility(rate[flow], alpha)
            total_weight += weight[flow]
    return to_score(utility, total_weight, alpha)
