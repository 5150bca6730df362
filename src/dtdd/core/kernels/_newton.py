"""The arithmetic of a primal-dual Newton step, column by column and row by row. `_interior` runs the iteration.

The program is: maximise sum(weight * U(z)) subject to A z <= limit and low <= z <= high, where U is the alpha-fair
utility. Each slack and its price (dual variable) form a complementary pair, whose product is zero at the optimum.
A column's marginal utility obeys marginal * z^alpha = weight. Treating that as one more pair keeps the steps
independent of the column's scale.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core.kernels._utility import alpha_utility, power, to_score
from dtdd.runtime.jit._decorators import inner, kernel

_INFEASIBILITY_TOLERANCE = 1e-9


class ConvexProgram(NamedTuple):
    """The program's vectors and the solver's working memory. The caller holds the matrix A."""

    weight: Floats  # [columns]
    low: Floats
    high: Floats  # Equal to low for a fixed column.
    max_useful: Floats  # No optimum needs a larger z than this.
    z: Floats  # In: a positive guess at z - low, up to scale. Out: the solution.
    limit: Floats  # [rows]
    price: Floats  # In: the scale of each row whose limit is 0. Out: the price of each row.
    column_memory: Floats  # [COLUMN_FIELDS, columns]
    row_memory: Floats  # [ROW_FIELDS, rows]


class ColumnState(NamedTuple):
    """The iterate and the Newton step for the columns. Every array is [columns]."""

    above_low: Floats  # z - low; 0 for a fixed column
    below_high: Floats  # high - z
    marginal: Floats  # The marginal utility.
    low_price: Floats  # The price of each bound; 0 where the bound needs no pair.
    high_price: Floats
    path_price: Floats  # A' price
    z_step: Floats
    marginal_step: Floats
    low_price_step: Floats
    high_price_step: Floats
    path_price_step: Floats
    sensitivity: Floats  # How far z moves for a unit change of its path price.
    free_step: Floats  # How far z would move if the row prices stood still.
    inv_above_low: Floats  # Reciprocals, to spare divisions.
    inv_below_high: Floats
    inv_z: Floats
    marginal_lag: Floats  # How far the marginal utility lags the true slope.
    marginal_rhs: Floats  # Right-hand sides: the step that each would take if z stood still.
    low_price_rhs: Floats
    high_price_rhs: Floats


class RowState(NamedTuple):
    """The iterate and the Newton step for the rows. Every array is [rows]."""

    room: Floats  # limit - A low
    slack: Floats
    used: Floats  # A (z - low)
    slack_step: Floats
    price_step: Floats
    slack_per_price: Floats
    slack_rhs: Floats  # The step that the slack would take if its price stood still.
    inv_price: Floats
    scale: Floats  # What a violation is measured against.


class Residuals(NamedTuple):
    """How far an iterate is from optimal."""

    room_value: float  # price . room, which is the rows' term in the dual function.
    gap: float  # The duality gap: the sum of the complementary products.
    violation: float  # The worst relative violation of a row.
    gap_scale: float  # marginal . z, which the gap is measured against.


class StepLimit(NamedTuple):
    """What a Newton step of length t does to positivity and to the duality gap."""

    inv_max_length: float  # Every slack and price stays positive while t is below the inverse of this.
    gap_linear: float  # The gap changes by t * gap_linear + t^2 * gap_quadratic.
    gap_quadratic: float


COLUMN_FIELDS = len(ColumnState._fields)
ROW_FIELDS = len(RowState._fields)


@kernel
def new_program(columns: int, rows: int) -> ConvexProgram:
    """Allocate a program of a given size, with its arrays uninitialised."""
    return ConvexProgram(
        weight=np.empty(columns),
        low=np.empty(columns),
        high=np.empty(columns),
        max_useful=np.empty(columns),
        z=np.empty(columns),
        limit=np.empty(rows),
        price=np.empty(rows),
        column_memory=np.empty((COLUMN_FIELDS, columns)),
        row_memory=np.empty((ROW_FIELDS, rows)),
    )


@inner
def view_columns(memory: Floats) -> ColumnState:
    """Give names to the arrays of a program's `column_memory`."""
    return ColumnState(
        memory[0], memory[1], memory[2], memory[3], memory[4], memory[5], memory[6], memory[7], memory[8], memory[9],
        memory[10], memory[11], memory[12], memory[13], memory[14], memory[15], memory[16], memory[17], memory[18],
        memory[19],
    )  # fmt: skip


@inner
def view_rows(memory: Floats, rows: int) -> RowState:
    """Give names to the arrays of a program's `row_memory`. Only `room` is cut to the rows that are in use."""
    return RowState(
        memory[0][:rows], memory[1], memory[2], memory[3], memory[4], memory[5], memory[6], memory[7], memory[8]
    )


@inner
def dual_bound(program: ConvexProgram, room_value: float, path_price: Floats, alpha: float) -> float:
    """Return the Lagrangian dual as a score, or -inf if the prices prove the program infeasible.

    The dual is room_value + the sum over columns of max(weight * U(z) - path_price * (z - low)). It bounds the
    optimum at any non-negative prices.
    """
    surplus = total_weight = unweighted_surplus = 0.0
    for j in range(len(path_price)):
        weight = program.weight[j]
        low = program.low[j]
        price = path_price[j]
        if weight > 0.0:
            if price <= 0.0:
                best_z = program.high[j]
            elif alpha == 0.0:
                best_z = program.high[j] if weight > price else low
            else:
                best_z = power(weight / price, 1.0 / alpha)
            best_z = max(min(best_z, program.high[j], program.max_useful[j]), low)
            surplus += weight * alpha_utility(best_z, alpha) - price * (best_z - low)
            total_weight += weight
        elif price < 0.0:
            unweighted_surplus -= price * program.max_useful[j]
    # A Farkas certificate: the rows cannot hold even the lower bounds.
    if room_value + unweighted_surplus < -_INFEASIBILITY_TOLERANCE * unweighted_surplus:
        return -np.inf
    return to_score(surplus + room_value + unweighted_surplus, total_weight, alpha)


@inner
def shrink_to_fit(row: RowState) -> float:
    """Return the factor that takes the guess well inside every row that has room."""
    shrink = np.inf
    for i in range(len(row.room)):
        if row.room[i] > 0.0 and row.used[i] > 0.0:
            shrink = min(shrink, 0.8 * row.room[i] / row.used[i])
    return 1.0 if shrink == np.inf else shrink


@inner
def start_columns(program: ConvexProgram, column: ColumnState, shrink: float, alpha: float) -> float:
    """Set the first z and marginal utilities from the shrunken guess. Returns the gap's scale, marginal . z.

    Borrows `sensitivity` to hand back the z of each column that has a weight.
    """
    gap_scale = 0.0
    for j in range(len(program.z)):
        weight = program.weight[j]
        span = program.high[j] - program.low[j]
        above_low = column.above_low[j] = min(column.above_low[j] * shrink, 0.7 * span)
        column.below_high[j] = span - above_low
        z = program.z[j] = program.low[j] + above_low
        column.marginal[j] = weight / power(z, alpha) if weight > 0.0 and span > 0.0 else 0.0
        gap_scale += column.marginal[j] * z
        column.sensitivity[j] = z if weight > 0.0 else 0.0
    return gap_scale


@inner
def centre_prices(
    program: ConvexProgram, column: ColumnState, row: RowState, shrink: float, gap_scale: float, alpha: float
) -> int:
    """Set the first slacks and prices so that all complementary products are equal. Returns the number of pairs."""
    pairs = len(row.room)
    product = 0.5 * gap_scale / math.sqrt(pairs) if gap_scale > 0.0 else 1.0
    for i in range(len(row.room)):
        row.scale[i] = program.limit[i] if program.limit[i] > 0.0 else program.price[i] * shrink + abs(row.scale[i])
        min_slack = 0.2 * (row.room[i] if row.room[i] > 0.0 else row.scale[i])
        row.slack[i] = max(row.room[i] - row.used[i], min_slack)
        program.price[i] = product / row.slack[i]
    for j in range(len(program.z)):
        column.low_price[j] = column.high_price[j] = column.path_price[j] = 0.0
        if column.above_low[j] > 0.0:
            if program.weight[j] == 0.0 or program.low[j] > 0.0 or alpha != 1.0:  # A logarithm keeps off zero itself.
                column.low_price[j] = product / column.above_low[j]
                pairs += 1
            if column.below_high[j] < np.inf:
                column.high_price[j] = product / column.below_high[j]
                pairs += 1
    return pairs


@inner
def linearise(program: ConvexProgram, column: ColumnState, row: RowState, alpha: float) -> Residuals:
    """Set z and the diagonals of the next Newton system, and clear the last step. Returns the iterate's residuals."""
    room_value = gap = violation = gap_scale = 0.0
    for i in range(len(row.room)):
        room_value += program.price[i] * row.room[i]
        gap += program.price[i] * row.slack[i]
        violation = max(violation, (row.used[i] - row.room[i]) / row.scale[i])
        row.inv_price[i] = 1.0 / program.price[i]
        row.slack_per_price[i] = row.slack[i] * row.inv_price[i]
        row.slack_step[i] = row.price_step[i] = 0.0
    for j in range(len(program.z)):
        column.sensitivity[j] = column.marginal_lag[j] = 0.0
        column.z_step[j] = column.marginal_step[j] = column.low_price_step[j] = column.high_price_step[j] = 0.0
        above_low = column.above_low[j]
        low_price = column.low_price[j]
        high_price = column.high_price[j]
        if above_low > 0.0:
            z = program.z[j] = program.low[j] + above_low
            inv_z = column.inv_z[j] = 1.0 / z
            inv_above_low = column.inv_above_low[j] = 1.0 / above_low if low_price > 0.0 else 0.0
            inv_below_high = column.inv_below_high[j] = 1.0 / column.below_high[j] if high_price > 0.0 else 0.0
            gap += low_price * above_low + (high_price * column.below_high[j] if high_price > 0.0 else 0.0)
            marginal = column.marginal[j]
            if program.weight[j] > 0.0:
                # The marginal utility may lag the true slope, but only so far: held at zero it would jam every step.
                slope = program.weight[j] * power(inv_z, alpha)
                marginal = column.marginal[j] = max(marginal, 0.3 * slope)
                column.marginal_lag[j] = slope - marginal
                if alpha > 1.0:  # This form is exact when only z moves.
                    column.marginal_lag[j] = marginal * alpha * (math.pow(slope / marginal, 1.0 / alpha) - 1.0)
            gap_scale += marginal * z
            curvature = alpha * marginal * inv_z + low_price * inv_above_low + high_price * inv_below_high
            column.sensitivity[j] = 1.0 / curvature
    return Residuals(room_value, gap, violation, gap_scale)


@inner
def set_right_hand_sides(column: ColumnState, row: RowState, target: float, correction: float, alpha: float) -> None:
    """Aim every complementary product at `target`.

    `correction` weighs Mehrotra's second-order term, which comes from the predictor step held in the state.
    """
    for j in range(len(column.above_low)):
        column.free_step[j] = 0.0
        if column.above_low[j] > 0.0:
            z_step = correction * column.z_step[j]
            low_price = column.low_price[j]
            high_price = column.high_price[j]
            second_order = z_step * column.marginal_step[j] * column.inv_z[j] if alpha == 1.0 else 0.0
            marginal_rhs = column.marginal_lag[j] - second_order
            low_rhs = (target - z_step * column.low_price_step[j]) * column.inv_above_low[j] - low_price
            high_rhs = (target + z_step * column.high_price_step[j]) * column.inv_below_high[j] - high_price
            dual_residual = column.path_price[j] + high_price - low_price - column.marginal[j]
            column.marginal_rhs[j] = marginal_rhs
            column.low_price_rhs[j] = low_rhs
            column.high_price_rhs[j] = high_rhs
            column.free_step[j] = column.sensitivity[j] * (marginal_rhs + low_rhs - high_rhs - dual_residual)
    for i in range(len(row.room)):
        corrected_target = target - correction * row.slack_step[i] * row.price_step[i]
        row.slack_rhs[i] = corrected_target * row.inv_price[i] - row.slack[i]


@inner
def back_substitute(price: Floats, column: ColumnState, row: RowState, alpha: float) -> StepLimit:
    """Derive the step of every other variable from that of the row prices. Returns how far the step may go."""
    inv_max_length = gap_linear = gap_quadratic = 0.0
    for i in range(len(row.room)):
        price_step = row.price_step[i]
        slack_step = row.slack_step[i] = row.slack_rhs[i] - row.slack_per_price[i] * price_step
        inv_max_length = max(inv_max_length, -slack_step / row.slack[i], -price_step * row.inv_price[i])
        gap_linear += slack_step * price[i] + price_step * row.slack[i]
        gap_quadratic += slack_step * price_step
    for j in range(len(column.above_low)):
        if column.above_low[j] > 0.0:
            z_step = column.z_step[j] = column.free_step[j] - column.sensitivity[j] * column.path_price_step[j]
            marginal = column.marginal[j]
            low_price = column.low_price[j]
            high_price = column.high_price[j]
            if marginal > 0.0:
                column.marginal_step[j] = column.marginal_rhs[j] - alpha * marginal * z_step * column.inv_z[j]
                inv_max_length = max(inv_max_length, -max(alpha, 1.0) * z_step * column.inv_z[j])
            if low_price > 0.0:
                price_step = column.low_price_rhs[j] - low_price * z_step * column.inv_above_low[j]
                column.low_price_step[j] = price_step
                inv_max_length = max(inv_max_length, -price_step / low_price, -z_step * column.inv_above_low[j])
                gap_linear += z_step * low_price + price_step * column.above_low[j]
                gap_quadratic += z_step * price_step
            if high_price > 0.0:
                price_step = column.high_price_rhs[j] + high_price * z_step * column.inv_below_high[j]
                column.high_price_step[j] = price_step
                inv_max_length = max(inv_max_length, -price_step / high_price, z_step * column.inv_below_high[j])
                gap_linear += price_step * column.below_high[j] - z_step * high_price
                gap_quadratic -= z_step * price_step
    return StepLimit(inv_max_length, gap_linear, gap_quadratic)


@inner
def target_gap(z: Floats, column: ColumnState, gap: float, step: StepLimit, length: float) -> float:
    """Return the duality gap for the corrector to aim at, by Mehrotra's rule: gap * (predicted gap / gap)^3."""
    part_left = min(max(1.0 + length * (step.gap_linear + length * step.gap_quadratic) / gap, 0.0), 1.0)
    marginal_error = 0.0  # The gap must not vanish while the marginal utilities are still wrong.
    for j in range(len(z)):
        if column.marginal[j] > 0.0:
            marginal_error += z[j] * column.marginal_lag[j] * column.marginal_lag[j] / column.marginal[j]
    return max(part_left * part_left * part_left * gap, min(0.03 * marginal_error, 0.5 * gap))


@inner
def advance(price: Floats, column: ColumnState, row: RowState, length: float) -> None:
    """Move the iterate by `length` times the Newton step."""
    for i in range(len(row.room)):
        row.slack[i] += length * row.slack_step[i]
        price[i] += length * row.price_step[i]
    for j in range(len(column.above_low)):
        if column.above_low[j] > 0.0:
            column.above_low[j] += length * column.z_step[j]
            column.below_high[j] -= length * column.z_step[j]
            column.marginal[j] += length * column.marginal_step[j]
            column.low_price[j] += length * column.low_price_step[j]
            column.high_price[j] += length * column.high_price_step[j]
