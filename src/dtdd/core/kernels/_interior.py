"""A primal-dual interior-point method for the programs that `_newton` describes.

The caller supplies the linear algebra, so the same loop serves the tree of count rows and the sparse
slot-by-slot model. Values and bounds are scores.
"""

import math
from collections.abc import Callable
from typing import Any

from dtdd.core._arrays import Ints
from dtdd.core.kernels import _newton as newton
from dtdd.core.kernels._newton import ColumnState, ConvexProgram, Residuals, RowState, StepLimit
from dtdd.core.kernels._utility import score
from dtdd.runtime._stop import ABORT
from dtdd.runtime.jit._decorators import inner

ACCURACY = 1e-9
_USUAL_STEPS = 12
_MAX_STEPS = 150


@inner
def _is_solved(
    program: ConvexProgram, now: Residuals, bound: float, alpha: float, cutoff: float, accuracy: float
) -> bool:
    """A rough `accuracy` applies only once the solution is known to pass the cutoff."""
    if now.excess <= 1e-11 and (now.mass == 0.0 or now.product <= 10.0 * accuracy * now.mass):
        value = score(program.weight, program.z, alpha)
        return bound - value <= (accuracy if value > cutoff else ACCURACY) or now.product <= 1e-16 * now.mass
    return now.product <= 1e-18 * now.mass


@inner
def _may_end(now: Residuals, cutoff: float, accuracy: float, steps: int) -> bool:
    """Whether a step's bound could be of use. It takes a logarithm for each flow."""
    is_near = now.product <= max(10.0 * accuracy, 1e-5) * now.mass or now.mass == 0.0
    return cutoff > -math.inf or is_near or now.excess > 1e-11 or steps > _USUAL_STEPS


@inner
def _safe_length(now: Residuals, reach: StepLimit) -> float:
    """Stop short of the boundary, by less as the gap closes."""
    margin = min(max(now.product / (now.mass + now.product), 1e-3), 0.03)
    return min(1.0, (1.0 - margin) / reach.fastest)


def interior_point(
    usage: Callable[..., None], prices: Callable[..., None], factor: Callable[..., None], solve: Callable[..., None]
) -> Callable[[Any, ConvexProgram, int, float, float, float, Ints], tuple[float, int]]:
    """The method for one kind of matrix.

    usage(system, z, out) is A z; prices(system, y, out) is A'y; factor(system, d, e) prepares
    A diag(d) A' + diag(e); and solve(system, h) applies its inverse in place.
    """

    @inner
    def start(system: Any, program: ConvexProgram, column: ColumnState, row: RowState, alpha: float) -> int:
        """Scale the guess to fit, and price it. Returns the number of pairs."""
        usage(system, program.low, row.used)
        for i in range(len(row.room)):
            row.room[i] = program.limit[i] - row.used[i]
        for j in range(len(program.z)):
            column.above[j] = program.z[j] if program.high[j] > program.low[j] else 0.0
        usage(system, column.above, row.used)
        shrink = newton.shrink_to_fit(row)
        mass = newton.place_columns(program, column, shrink, alpha)
        usage(system, column.above, row.used)
        usage(system, column.scale, row.size)
        return newton.centre_prices(program, column, row, shrink, mass, alpha)

    @inner
    def find_step(
        system: Any,
        program: ConvexProgram,
        column: ColumnState,
        row: RowState,
        now: Residuals,
        pairs: int,
        alpha: float,
    ) -> StepLimit:
        """Two Newton steps on one factorisation. The first aims at a gap of zero, and tells the second where to aim."""
        factor(system, column.scale, row.ratio)
        target = 0.0
        trust = 1.0
        is_trial = True
        while True:
            newton.aim(column, row, target, trust, alpha)
            usage(system, column.pull, row.price_step)
            for i in range(len(row.room)):
                row.price_step[i] += row.slack_aim[i] - (row.room[i] - row.used[i] - row.slack[i])
            solve(system, row.price_step)
            prices(system, row.price_step, column.path_step)
            reach = newton.follow_prices(program.price, column, row, alpha)
            if not is_trial:
                return reach
            length = 1.0 / max(reach.fastest, 1.0)
            target = newton.next_gap(program.z, column, now.product, reach, length) / pairs
            trust = length * length if length < 0.3 else 1.0
            is_trial = False

    @inner
    def maximise(
        system: Any, program: ConvexProgram, rows: int, alpha: float, cutoff: float, accuracy: float, stop: Ints
    ) -> tuple[float, int]:
        """Return a valid bound and the steps taken. Ends early once the bound is at or below `cutoff`."""
        column = newton.columns_in(program.column_memory)
        row = newton.rows_in(program.row_memory, rows)
        pairs = start(system, program, column, row, alpha)
        bound = newton.dual_bound(program, 0.0, column.path, alpha)
        steps = 0
        while True:
            prices(system, program.price, column.path)
            usage(system, column.above, row.used)
            now = newton.measure(program, column, row, alpha)
            if _may_end(now, cutoff, accuracy, steps):
                proven = newton.dual_bound(program, now.paid, column.path, alpha)
                bound = proven if proven < bound else bound  # Never a NaN.
            if bound <= cutoff or steps == _MAX_STEPS or stop[0] == ABORT:
                return bound, steps
            if _is_solved(program, now, bound, alpha, cutoff, accuracy):
                return bound, steps
            steps += 1
            reach = find_step(system, program, column, row, now, pairs, alpha)
            if not math.isfinite(reach.first + reach.second):
                return bound, steps
            newton.advance(program.price, column, row, _safe_length(now, reach))

    return maximise
