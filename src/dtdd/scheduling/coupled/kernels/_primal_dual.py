"""The primal-dual hybrid gradient method of Chambolle and Pock, with a step size for each variable."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.core.kernels._tools import fill
from dtdd.runtime.jit._decorators import inner, kernel


class LogLinearProgram(NamedTuple):
    """Maximise sum(log_weight * ln z + gain * z), with matrix @ z <= limit and low <= z <= high."""

    matrix: CompressedMatrix  # By columns.
    limit: Floats  # [rows]
    log_weight: Floats  # [columns], as are the rest
    gain: Floats
    low: Floats
    high: Floats


class PrimalDual(NamedTuple):
    """A value for each column of a program, and one for each row."""

    z: Floats
    price: Floats


@inner
def _proximal_step(program: LogLinearProgram, column: int, z: float, cost: float, step: float) -> float:
    """The x that maximises a column's utility - cost * x - (x - z)^2 / (2 step), within its limits."""
    moved = z + step * (program.gain[column] - cost)
    pull = step * program.log_weight[column]
    if pull > 0.0:  # The positive root of x^2 - moved x - pull, in the form that does not cancel.
        root = math.sqrt(moved * moved + 4.0 * pull)
        moved = 0.5 * (moved + root) if moved > 0.0 else 2.0 * pull / (root - moved)
    return float(min(max(moved, program.low[column]), program.high[column]))


@kernel
def primal_dual_steps(program: LogLinearProgram, point: PrimalDual, step: PrimalDual, count: int) -> PrimalDual:
    """Take `count` steps from a point, which is changed in place, and return the mean of the points on the way."""
    matrix = program.matrix
    z, price = point
    mean = PrimalDual(np.empty(len(z)), np.empty(len(price)))
    fill(mean.z, 0.0)
    fill(mean.price, 0.0)
    load = np.empty(len(price))
    for _ in range(count):
        fill(load, 0.0)
        for column in range(len(z)):
            first = np.uint64(matrix.start[column])
            end = np.uint64(matrix.start[column + 1])
            cost = 0.0
            for entry in range(first, end):
                cost += matrix.value[entry] * price[np.uint64(matrix.indices[entry])]
            moved = _proximal_step(program, column, z[column], cost, step.z[column])
            extrapolated = 2.0 * moved - z[column]
            z[column] = moved
            mean.z[column] += moved / count
            if extrapolated != 0.0:
                for entry in range(first, end):
                    load[np.uint64(matrix.indices[entry])] += matrix.value[entry] * extrapolated
        for row in range(len(price)):
            price[row] = max(price[row] + step.price[row] * (load[row] - program.limit[row]), 0.0)
            mean.price[row] += price[row] / count
    return mean
