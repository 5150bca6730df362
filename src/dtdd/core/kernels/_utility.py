"""Alpha-fair utility, and the score that it stands for: the logarithm of the generalised mean rate."""

import math

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.runtime.jit._decorators import inner


@inner
def power(value: float, exponent: float) -> float:
    return value if exponent == 1.0 else math.pow(value, exponent)


@inner
def worth(rate: float, alpha: float) -> float:
    return np.log(rate) if alpha == 1.0 else math.pow(rate, 1.0 - alpha) / (1.0 - alpha)


@inner
def to_score(utility: float, total_weight: float, alpha: float) -> float:
    if total_weight == 0.0:
        return 0.0
    if alpha == 1.0:
        return utility / total_weight
    return float(np.log(max((1.0 - alpha) * utility / total_weight, 0.0))) / (1.0 - alpha)


@inner
def score(weight: Floats, rate: Floats, alpha: float) -> float:
    utility = total = 0.0
    for flow in range(len(rate)):
        if weight[flow] > 0.0:
            utility += weight[flow] * worth(rate[flow], alpha)
            total += weight[flow]
    return to_score(utility, total, alpha)
