"""The arithmetic of an interior-point step, one column and one row at a time. `_interior` puts it in order.

The problem is: maximise sum(weight * U(z)) with A z <= limit and low <= z <= high, where U is the alpha-fair
utility. At the optimum each slack, or its price, is zero: the two form a pair. A column's marginal utility obeys
marginal * z^alpha = weight, which is treated as one more pair; that keeps steps independent of a column's scale.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core.kernels._utility import power, to_score, worth
from dtdd.runtime.jit._decorators import inner, kernel


class ConvexProgram(NamedTuple):
    weight: Floats  # [columns]
    low: Floats
    high: Floats  # Equal to low for a fixed column.
    reach: Floats  # No optimum needs more than this.
    z: Floats  # In: a positive guess at z - low, up to scale. Out: the solution.
    limit: Floats  # [rows]
    price: Floats  # In: the scale of each row whose limit is 0. Out: the price of each row.
    column_memory: Floats  # [COLUMN_FIELDS, columns]
    row_memory: Floats  # [ROW_FIELDS, rows]


class ColumnState(NamedTuple):
    above: Floats  # z - low; 0 for a fixed column
    below: Floats  # high - z
    marginal: Floats
    low_price: Floats  # 0 where that limit needs no pair
    high_price: Floats
    path: Floats  # A' price
    z_step: Floats
    marginal_step: Floats
    low_step: Floats
    high_step: Floats
    path_step: Floats
    scale: Floats  # How far z moves for a unit change of its path's price.
    pull: Floats  # How far z would move if row prices stood still.
    per_above: Floats  # Reciprocals, to spare divisions.
    per_below: Floats
    per_z: Floats
    drift: Floats  # How far the marginal utility lags the true slope.
    marginal_aim: Floats  # The step that each would take if z stood still.
    low_aim: Floats
    high_aim: Floats


class RowState(NamedTuple):
    room: Floats  # limit - A low
    slack: Floats
    used: Floats  # A above
    slack_step: Floats
    price_step: Floats
    ratio: Floats  # slack / price
    slack_aim: Floats
    per_price: Floats
    size: Floats  # What an excess is measured against.


class Residuals(NamedTuple):
    paid: float  # Prices times room.
    product: float  # The sum over pairs, which is the duality gap.
    excess: float  # The worst relative breach of a row.
    mass: float  # Marginal utility times z, which is what the gap is measured against.


class StepLimit(NamedTuple):
    """A step of length t keeps everything positive below 1 / fastest, and adds t first + t^2 second to the gap."""

    fastest: float
    first: float
    second: float


COLUMN_FIELDS = len(ColumnState._fields)
ROW_FIELDS = len(RowState._fields)


@kernel
def new_program(columns: int, rows: int) -> ConvexProgram:
    return ConvexProgram(
        np.empty(columns), np.empty(columns), np.empty(columns), np.empty(columns), np.empty(columns),
        np.empty(rows), np.empty(rows), np.empty((COLUMN_FIELDS, columns)), np.empty((ROW_FIELDS, rows)),
    )  # fmt: skip


@inner
def columns_in(m: Floats) -> ColumnState:
    return ColumnState(
        m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8], m[9],
        m[10], m[11], m[12], m[13], m[14], m[15], m[16], m[17], m[18], m[19],
    )  # fmt: skip


@inner
def rows_in(m: Floats, count: int) -> RowState:
    return RowState(m[0][:count], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8])


@inner
def dual_bound(program: ConvexProgram, paid: float, path: Floats, alpha: float) -> float:
    """The score that any prices prove: what they collect, plus each column's best surplus at its path's price."""
    utility = total = gained = 0.0
    for j in range(len(path)):
        weight = program.weight[j]
        low = program.low[j]
        price = path[j]
        if weight > 0.0:
            if price <= 0.0:
                best = program.high[j]
            elif alpha == 0.0:
                best = program.high[j] if weight > price else low
            else:
                best = power(weight / price, 1.0 / alpha)
            best = max(min(best, program.high[j], program.reach[j]), low)
            utility += weight * worth(best, alpha) - price * (best - low)
            total += weight
        elif price < 0.0:
            gained -= price * program.reach[j]
    if paid + gained < -1e-9 * gained:  # The rows cannot pay even for the lower limits: infeasible.
        return -np.inf
    return to_score(utility + paid + gained, total, alpha)


@inner
def shrink_to_fit(row: RowState) -> float:
    """The factor that takes the guess well inside every row."""
    shrink = np.inf
    for i in range(len(row.room)):
        if row.room[i] > 0.0 and row.used[i] > 0.0:
            shrink = min(shrink, 0.8 * row.room[i] / row.used[i])
    return 1.0 if shrink == np.inf else shrink


@inner
def place_columns(program: ConvexProgram, column: ColumnState, shrink: float, alpha: float) -> float:
    """Returns the mass, and leaves the weighted columns' values in `scale`."""
    mass = 0.0
    for j in range(len(program.z)):
        weight = program.weight[j]
        span = program.high[j] - program.low[j]
        above = column.above[j] = min(column.above[j] * shrink, 0.7 * span)
        column.below[j] = span - above
        z = program.z[j] = program.low[j] + above
        column.marginal[j] = weight / power(z, alpha) if weight > 0.0 and span > 0.0 else 0.0
        mass += column.marginal[j] * z
        column.scale[j] = z if weight > 0.0 else 0.0
    return mass


@inner
def centre_prices(
    program: ConvexProgram, column: ColumnState, row: RowState, shrink: float, mass: float, alpha: float
) -> int:
    """Give every pair the same product. Returns how many pairs there are."""
    pairs = len(row.room)
    product = 0.5 * mass / math.sqrt(pairs) if mass > 0.0 else 1.0
    for i in range(len(row.room)):
        row.size[i] = program.limit[i] if program.limit[i] > 0.0 else program.price[i] * shrink + abs(row.size[i])
        row.slack[i] = max(row.room[i] - row.used[i], 0.2 * (row.room[i] if row.room[i] > 0.0 else row.size[i]))
        program.price[i] = product / row.slack[i]
    for j in range(len(program.z)):
        column.low_price[j] = column.high_price[j] = column.path[j] = 0.0
        if column.above[j] > 0.0:
            if program.weight[j] == 0.0 or program.low[j] > 0.0 or alpha != 1.0:  # A logarithm keeps off zero itself.
                column.low_price[j] = product / column.above[j]
                pairs += 1
            if column.below[j] < np.inf:
                column.high_price[j] = product / column.below[j]
                pairs += 1
    return pairs


@inner
def measure(program: ConvexProgram, column: ColumnState, row: RowState, alpha: float) -> Residuals:
    """How far the optimum is, and the diagonals of the next Newton system. Clears the last step."""
    paid = product = excess = mass = 0.0
    for i in range(len(row.room)):
        paid += program.price[i] * row.room[i]
        product += program.price[i] * row.slack[i]
        excess = max(excess, (row.used[i] - row.room[i]) / row.size[i])
        row.per_price[i] = 1.0 / program.price[i]
        row.ratio[i] = row.slack[i] * row.per_price[i]
        row.slack_step[i] = row.price_step[i] = 0.0
    for j in range(len(program.z)):
        column.scale[j] = column.drift[j] = 0.0
        column.z_step[j] = column.marginal_step[j] = column.low_step[j] = column.high_step[j] = 0.0
        above = column.above[j]
        low_price = column.low_price[j]
        high_price = column.high_price[j]
        if above > 0.0:
            z = program.z[j] = program.low[j] + above
            per_z = column.per_z[j] = 1.0 / z
            per_above = column.per_above[j] = 1.0 / above if low_price > 0.0 else 0.0
            per_below = column.per_below[j] = 1.0 / column.below[j] if high_price > 0.0 else 0.0
            product += low_price * above + (high_price * column.below[j] if high_price > 0.0 else 0.0)
            marginal = column.marginal[j]
            if program.weight[j] > 0.0:
                # It may lag the true slope, but only so far: held at zero it would jam every step.
                slope = program.weight[j] * power(per_z, alpha)
                marginal = column.marginal[j] = max(marginal, 0.3 * slope)
                column.drift[j] = slope - marginal
                if alpha > 1.0:  # This form is exact when only z moves.
                    column.drift[j] = marginal * alpha * (math.pow(slope / marginal, 1.0 / alpha) - 1.0)
            mass += marginal * z
            column.scale[j] = 1.0 / (alpha * marginal * per_z + low_price * per_above + high_price * per_below)
    return Residuals(paid, product, excess, mass)


@inner
def aim(column: ColumnState, row: RowState, target: float, trust: float, alpha: float) -> None:
    """Aim every pair's product at `target`, correcting by `trust` for what the last trial step overlooked."""
    for j in range(len(column.above)):
        column.pull[j] = 0.0
        if column.above[j] > 0.0:
            move = trust * column.z_step[j]
            low_price = column.low_price[j]
            high_price = column.high_price[j]
            marginal = column.drift[j] - (move * column.marginal_step[j] * column.per_z[j] if alpha == 1.0 else 0.0)
            low = (target - move * column.low_step[j]) * column.per_above[j] - low_price
            high = (target + move * column.high_step[j]) * column.per_below[j] - high_price
            overpriced = column.path[j] + high_price - low_price - column.marginal[j]
            column.marginal_aim[j] = marginal
            column.low_aim[j] = low
            column.high_aim[j] = high
            column.pull[j] = column.scale[j] * (marginal + low - high - overpriced)
    for i in range(len(row.room)):
        row.slack_aim[i] = (target - trust * row.slack_step[i] * row.price_step[i]) * row.per_price[i] - row.slack[i]


@inner
def follow_prices(price: Floats, column: ColumnState, row: RowState, alpha: float) -> StepLimit:
    """Every other step, from that of the row prices."""
    fastest = first = second = 0.0
    for i in range(len(row.room)):
        price_step = row.price_step[i]
        slack_step = row.slack_step[i] = row.slack_aim[i] - row.ratio[i] * price_step
        fastest = max(fastest, -slack_step / row.slack[i], -price_step * row.per_price[i])
        first += slack_step * price[i] + price_step * row.slack[i]
        second += slack_step * price_step
    for j in range(len(column.above)):
        if column.above[j] > 0.0:
            move = column.z_step[j] = column.pull[j] - column.scale[j] * column.path_step[j]
            marginal = column.marginal[j]
            low_price = column.low_price[j]
            high_price = column.high_price[j]
            if marginal > 0.0:
                column.marginal_step[j] = column.marginal_aim[j] - alpha * marginal * move * column.per_z[j]
                fastest = max(fastest, -max(alpha, 1.0) * move * column.per_z[j])
            if low_price > 0.0:
                step = column.low_step[j] = column.low_aim[j] - low_price * move * column.per_above[j]
                fastest = max(fastest, -step / low_price, -move * column.per_above[j])
                first += move * low_price + step * column.above[j]
                second += move * step
            if high_price > 0.0:
                step = column.high_step[j] = column.high_aim[j] + high_price * move * column.per_below[j]
                fastest = max(fastest, -step / high_price, move * column.per_below[j])
                first += step * column.below[j] - move * high_price
                second -= move * step
    return StepLimit(fastest, first, second)


@inner
def next_gap(z: Floats, column: ColumnState, product: float, reach: StepLimit, length: float) -> float:
    """Mehrotra's rule: the better a step toward a gap of zero did, the smaller the gap to aim at."""
    left = min(max(1.0 + length * (reach.first + length * reach.second) / product, 0.0), 1.0)
    wrong = 0.0  # The gap must not vanish while the marginal utilities are still wrong.
    for j in range(len(z)):
        if column.marginal[j] > 0.0:
            wrong += z[j] * column.drift[j] * column.drift[j] / column.marginal[j]
    return max(left * left * left * product, min(0.03 * wrong, 0.5 * product))


@inner
def advance(price: Floats, column: ColumnState, row: RowState, length: float) -> None:
    for i in range(len(row.room)):
        row.slack[i] += length * row.slack_step[i]
        price[i] += length * row.price_step[i]
    for j in range(len(column.above)):
        if column.above[j] > 0.0:
            column.above[j] += length * column.z_step[j]
            column.below[j] -= length * column.z_step[j]
            column.marginal[j] += length * column.marginal_step[j]
            column.low_price[j] += length * column.low_step[j]
            column.high_price[j] += length * column.high_step[j]
