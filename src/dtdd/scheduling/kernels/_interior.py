"""A primal-dual interior-point method for: maximise sum(weight * U(z)) with A z <= limit, low <= z <= high.

U is the alpha-fair utility. A column's marginal utility q obeys q z^alpha = weight, which is treated as one
more complementary pair; that keeps the steps independent of each column's scale. The caller supplies the
linear algebra, so the same loop serves the tree of count rows and the sparse slot-by-slot model.

Values are scores: the logarithm of the generalised mean rate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dtdd._jit import inner
from dtdd.model._arrays import Floats, Ints

COLUMN_WORK, ROW_WORK = 20, 10
ABORT = 2  # In a stop flag: give up now. 1 means: stop once there is a schedule.
ACCURACY = 1e-9
_MAX_STEPS = 150


class Program(NamedTuple):
    weight: Floats
    low: Floats
    high: Floats  # Equal to low for a fixed column.
    reach: Floats  # No optimum needs more than this. Only used for columns without weight.
    z: Floats  # In: a positive guess at z - low, up to scale. Out: the solution.
    limit: Floats
    price: Floats  # Out: the price of each row.
    column_work: Floats
    row_work: Floats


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
def score(weight: Floats, rate: Floats, count: int, alpha: float) -> float:
    utility = total = 0.0
    for j in range(count):
        if weight[j] > 0.0:
            utility += weight[j] * worth(rate[j], alpha)
            total += weight[j]
    return to_score(utility, total, alpha)


@inner
def _dual_bound(program: Program, columns: int, paid: float, path_price: Floats, alpha: float) -> float:
    """What any prices prove. `paid` is prices times the room that the lower limits leave in the rows."""
    utility = total = gained = 0.0
    for j in range(columns):
        weight, low, price = program.weight[j], program.low[j], path_price[j]
        if weight > 0.0:
            if price <= 0.0:
                best = program.high[j]
            elif alpha == 0.0:
                best = min(program.high[j], program.reach[j]) if weight > price else low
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


def interior_point(
    usage: Callable[..., None],
    prices: Callable[..., None],
    factor: Callable[..., None],
    solve: Callable[..., None],
) -> Callable[[Any, Program, int, int, float, float, float, Ints], tuple[float, int]]:
    """The method for one kind of matrix.

    usage(system, z, out) is A z; prices(system, y, out) is A'y; factor(system, d, e) prepares
    A diag(d) A' + diag(e); and solve(system, h) applies its inverse in place.
    """

    @inner
    def maximise(
        system: Any,
        program: Program,
        columns: int,
        rows: int,
        alpha: float,
        cutoff: float,
        accuracy: float,
        stop: Ints,
    ) -> tuple[float, int]:
        """Return a valid bound and the steps taken. Ends early once the bound is at or below `cutoff`.

        A rough `accuracy` applies only once the solution is known to pass the cutoff.
        """
        weight, low, z, price = program.weight, program.low, program.z, program.price
        work = program.column_work
        above, below, q, lower, upper = work[0], work[1], work[2], work[3], work[4]
        dz, dq, dlower, dupper = work[5], work[6], work[7], work[8]
        path, dpath, scale, pull = work[9], work[10], work[11], work[12]
        per_above, per_below, per_z, drift = work[13], work[14], work[15], work[16]
        aim_q, aim_lower, aim_upper = work[17], work[18], work[19]
        work = program.row_work
        room, slack, used, dslack, dprice = work[0], work[1], work[2], work[3], work[4]
        ratio, aim_slack, per_price, size = work[5], work[6], work[7], work[8]

        usage(system, low, used)
        for i in range(rows):
            room[i] = program.limit[i] - used[i]
        for j in range(columns):
            above[j] = z[j] if program.high[j] > low[j] else 0.0
        usage(system, above, used)
        shrink = np.inf
        for i in range(rows):
            if room[i] > 0.0 and used[i] > 0.0:
                shrink = min(shrink, 0.8 * room[i] / used[i])
        if shrink == np.inf:
            shrink = 1.0
        mass = 0.0
        for j in range(columns):
            span = program.high[j] - low[j]
            above[j] = min(above[j] * shrink, 0.7 * span)
            below[j] = span - above[j]
            z[j] = low[j] + above[j]
            q[j] = weight[j] / power(z[j], alpha) if weight[j] > 0.0 and span > 0.0 else 0.0
            mass += q[j] * z[j]
            scale[j] = z[j] if weight[j] > 0.0 else 0.0
        usage(system, above, used)
        usage(system, scale, size)
        mu = 0.5 * mass / math.sqrt(rows) if mass > 0.0 else 1.0
        pairs = rows
        for i in range(rows):
            # A row that balances flow has no room of its own; the caller left its scale in `price`.
            size[i] = program.limit[i] if program.limit[i] > 0.0 else price[i] * shrink + abs(size[i])
            slack[i] = max(room[i] - used[i], 0.2 * (room[i] if room[i] > 0.0 else size[i]))
            price[i] = mu / slack[i]
        for j in range(columns):
            lower[j] = upper[j] = path[j] = 0.0
            if above[j] > 0.0:
                if weight[j] == 0.0 or low[j] > 0.0 or alpha != 1.0:
                    lower[j] = mu / above[j]
                    pairs += 1
                if below[j] < np.inf:
                    upper[j] = mu / below[j]
                    pairs += 1

        bound = _dual_bound(program, columns, 0.0, path, alpha)
        steps = 0
        while True:
            prices(system, price, path)
            usage(system, above, used)
            paid = product = excess = mass = 0.0
            for i in range(rows):
                paid += price[i] * room[i]
                product += price[i] * slack[i]
                excess = max(excess, (used[i] - room[i]) / size[i])
                per_price[i] = 1.0 / price[i]
                ratio[i] = slack[i] * per_price[i]
            for j in range(columns):
                scale[j] = 0.0
                if above[j] > 0.0:
                    z[j] = low[j] + above[j]
                    per_z[j] = 1.0 / z[j]
                    per_above[j] = 1.0 / above[j] if lower[j] > 0.0 else 0.0
                    per_below[j] = 1.0 / below[j] if upper[j] > 0.0 else 0.0
                    product += lower[j] * above[j] + (upper[j] * below[j] if upper[j] > 0.0 else 0.0)
                    drift[j] = 0.0
                    if weight[j] > 0.0:
                        # q may lag the true slope, but only so far: held at zero it would jam every step.
                        slope = weight[j] * power(per_z[j], alpha)
                        q[j] = max(q[j], 0.3 * slope)
                        drift[j] = slope - q[j]
                        if alpha > 1.0:  # This form is exact when only z moves.
                            drift[j] = q[j] * alpha * (math.pow(slope / q[j], 1.0 / alpha) - 1.0)
                    mass += q[j] * z[j]
                    scale[j] = 1.0 / (alpha * q[j] * per_z[j] + lower[j] * per_above[j] + upper[j] * per_below[j])
            proven = _dual_bound(program, columns, paid, path, alpha)
            if proven < bound:
                bound = proven
            if bound <= cutoff or steps == _MAX_STEPS or stop[0] == ABORT:
                break
            if excess <= 1e-11 and (mass == 0.0 or product <= 10.0 * accuracy * mass):
                value = score(weight, z, columns, alpha)
                if bound - value <= (accuracy if value > cutoff else ACCURACY) or product <= 1e-16 * mass:
                    break
            elif product <= 1e-18 * mass:
                break
            steps += 1
            factor(system, scale, ratio)

            # Mehrotra: a step toward zero products tells how far to aim, and what to correct for.
            target = 0.0
            for i in range(rows):
                dslack[i] = dprice[i] = 0.0
            for j in range(columns):
                dz[j] = dq[j] = dlower[j] = dupper[j] = 0.0
            step = 1.0
            for phase in range(2):
                trust = step * step if step < 0.3 else 1.0
                for j in range(columns):
                    pull[j] = 0.0
                    if above[j] > 0.0:
                        move = trust * dz[j]
                        aim_q[j] = drift[j] - (move * dq[j] * per_z[j] if alpha == 1.0 else 0.0)
                        aim_lower[j] = (target - move * dlower[j]) * per_above[j] - lower[j]
                        aim_upper[j] = (target + move * dupper[j]) * per_below[j] - upper[j]
                        off = path[j] + upper[j] - lower[j] - q[j]
                        pull[j] = scale[j] * (aim_q[j] + aim_lower[j] - aim_upper[j] - off)
                for i in range(rows):
                    aim_slack[i] = (target - trust * dslack[i] * dprice[i]) * per_price[i] - slack[i]
                usage(system, pull, dprice)
                for i in range(rows):
                    dprice[i] += aim_slack[i] - (room[i] - used[i] - slack[i])
                solve(system, dprice)
                prices(system, dprice, dpath)
                fastest = second = first = 0.0
                for i in range(rows):
                    dslack[i] = aim_slack[i] - ratio[i] * dprice[i]
                    fastest = max(fastest, -dslack[i] / slack[i], -dprice[i] * per_price[i])
                    first += dslack[i] * price[i] + dprice[i] * slack[i]
                    second += dslack[i] * dprice[i]
                for j in range(columns):
                    if above[j] > 0.0:
                        move = dz[j] = pull[j] - scale[j] * dpath[j]
                        if q[j] > 0.0:
                            dq[j] = aim_q[j] - alpha * q[j] * move * per_z[j]
                            fastest = max(fastest, -max(alpha, 1.0) * move * per_z[j])
                        if lower[j] > 0.0:
                            dlower[j] = aim_lower[j] - lower[j] * move * per_above[j]
                            fastest = max(fastest, -dlower[j] / lower[j], -move * per_above[j])
                            first += move * lower[j] + dlower[j] * above[j]
                            second += move * dlower[j]
                        if upper[j] > 0.0:
                            dupper[j] = aim_upper[j] + upper[j] * move * per_below[j]
                            fastest = max(fastest, -dupper[j] / upper[j], move * per_below[j])
                            first += dupper[j] * below[j] - move * upper[j]
                            second -= move * dupper[j]
                if phase == 0:
                    step = 1.0 / max(fastest, 1.0)
                    left = min(max(1.0 + step * (first + step * second) / product, 0.0), 1.0)
                    # Products must not vanish while the marginal utilities are still wrong.
                    wrong = 0.0
                    for j in range(columns):
                        if q[j] > 0.0:
                            wrong += z[j] * drift[j] * drift[j] / q[j]
                    target = max(left * left * left * product, min(0.03 * wrong, 0.5 * product)) / pairs
                else:
                    step = min(1.0, (1.0 - min(max(product / (mass + product), 1e-3), 0.03)) / fastest)
                    if not math.isfinite(first + second):
                        return bound, steps
            for i in range(rows):
                slack[i] += step * dslack[i]
                price[i] += step * dprice[i]
            for j in range(columns):
                if above[j] > 0.0:
                    above[j] += step * dz[j]
                    below[j] -= step * dz[j]
                    q[j] += step * dq[j]
                    lower[j] += step * dlower[j]
                    upper[j] += step * dupper[j]
        return bound, steps

    return maximise
