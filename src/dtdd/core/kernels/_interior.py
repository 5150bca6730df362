"""A primal-dual interior-point method, with Mehrotra's predictor and corrector, for the programs of `_newton`.

The caller supplies the linear algebra, so one loop serves both rows on a tree and a general sparse matrix.
Values, bounds and cutoffs are scores.
"""

import math
from collections.abc import Callable
from typing import Any

from dtdd.core._arrays import Ints
from dtdd.core.kernels import _newton as newton
from dtdd.core.kernels._newton import ColumnState, ConvexProgram, Residuals, RowState, StepLimit
from dtdd.core.kernels._utility import score_rates
from dtdd.runtime._stop import ABORT
from dtdd.runtime.jit._decorators import inner

ACCURACY = 1e-9  # The gap between bound and value at which a full solve ends.
_FEASIBILITY_TOLERANCE = 1e-11
_TYPICAL_STEPS = 12
_MAX_STEPS = 150


@inner
def _has_converged(
    program: ConvexProgram, residuals: Residuals, bound: float, alpha: float, cutoff: float, accuracy: float
) -> bool:
    """Return whether the iterate is accurate enough, or its duality gap is down to rounding error.

    A rough `accuracy` applies only once the solution is known to pass the cutoff.
    """
    gap = residuals.gap
    scale = residuals.gap_scale
    if residuals.violation <= _FEASIBILITY_TOLERANCE and (scale == 0.0 or gap <= 10.0 * accuracy * scale):
        score = score_rates(program.weight, program.z, alpha)
        return bound - score <= (accuracy if score > cutoff else ACCURACY) or gap <= 1e-16 * scale
    return gap <= 1e-18 * scale


@inner
def _needs_bound(residuals: Residuals, cutoff: float, accuracy: float, steps: int) -> bool:
    """Return whether this iterate's dual bound could end the solve. The bound costs a logarithm for each flow."""
    is_near = residuals.gap <= max(10.0 * accuracy, 1e-5) * residuals.gap_scale or residuals.gap_scale == 0.0
    return cutoff > -math.inf or is_near or residuals.violation > _FEASIBILITY_TOLERANCE or steps > _TYPICAL_STEPS


@inner
def _step_length(residuals: Residuals, step: StepLimit) -> float:
    """Return a length that stops short of the boundary, by less as the gap closes."""
    margin = min(max(residuals.gap / (residuals.gap_scale + residuals.gap), 1e-3), 0.03)
    return min(1.0, (1.0 - margin) / step.inv_max_length)


def interior_point(
    multiply: Callable[..., None],
    multiply_transposed: Callable[..., None],
    factor: Callable[..., None],
    solve: Callable[..., None],
) -> Callable[[Any, ConvexProgram, int, float, float, float, Ints], tuple[float, int]]:
    """Return the solver `maximise` for one representation of the matrix A, given its linear algebra.

    multiply(system, z, out) sets out = A z, and multiply_transposed(system, y, out) sets out = A'y.
    factor(system, d, e) factorises A diag(d) A' + diag(e), and solve(system, rhs) applies its inverse in place.
    """

    @inner
    def start(system: Any, program: ConvexProgram, column: ColumnState, row: RowState, alpha: float) -> int:
        """Scale the guess to fit the rows, and set the first prices. Returns the number of complementary pairs."""
        multiply(system, program.low, row.used)
        for i in range(len(row.room)):
            row.room[i] = program.limit[i] - row.used[i]
        for j in range(len(program.z)):
            column.above_low[j] = program.z[j] if program.high[j] > program.low[j] else 0.0
        multiply(system, column.above_low, row.used)
        shrink = newton.shrink_to_fit(row)
        gap_scale = newton.start_columns(program, column, shrink, alpha)
        multiply(system, column.above_low, row.used)
        multiply(system, column.sensitivity, row.scale)
        return newton.centre_prices(program, column, row, shrink, gap_scale, alpha)

    @inner
    def find_step(
        system: Any, program: ConvexProgram, column: ColumnState, row: RowState, gap: float, pairs: int, alpha: float
    ) -> StepLimit:
        """Solve for a predictor step and then a corrector, on one factorisation. Returns the corrector's limit.

        The predictor aims at a gap of zero, and its progress sets the corrector's target.
        """
        factor(system, column.sensitivity, row.slack_per_price)
        target = 0.0
        correction = 1.0
        is_predictor = True
        while True:
            newton.set_right_hand_sides(column, row, target, correction, alpha)
            multiply(system, column.free_step, row.price_step)
            for i in range(len(row.room)):
                primal_residual = row.room[i] - row.used[i] - row.slack[i]
                row.price_step[i] += row.slack_rhs[i] - primal_residual
            solve(system, row.price_step)
            multiply_transposed(system, row.price_step, column.path_price_step)
            step = newton.back_substitute(program.price, column, row, alpha)
            if not is_predictor:
                return step
            length = 1.0 / max(step.inv_max_length, 1.0)
            target = newton.target_gap(program.z, column, gap, step, length) / pairs
            correction = length * length if length < 0.3 else 1.0
            is_predictor = False

    @inner
    def maximise(
        system: Any, program: ConvexProgram, rows: int, alpha: float, cutoff: float, accuracy: float, stop: Ints
    ) -> tuple[float, int]:
        """Solve a program in place, on its first `rows` rows. Returns a valid upper bound, and the steps taken.

        Ends early once the bound is at or below `cutoff`.
        """
        column = newton.view_columns(program.column_memory)
        row = newton.view_rows(program.row_memory, rows)
        pairs = start(system, program, column, row, alpha)
        bound = newton.dual_bound(program, 0.0, column.path_price, alpha)
        steps = 0
        while True:
            multiply_transposed(system, program.price, column.path_price)
            multiply(system, column.above_low, row.used)
            residuals = newton.linearise(program, column, row, alpha)
            if _needs_bound(residuals, cutoff, accuracy, steps):
                dual = newton.dual_bound(program, residuals.room_value, column.path_price, alpha)
                bound = dual if dual < bound else bound  # Written so that a NaN is never taken.
            if bound <= cutoff or steps == _MAX_STEPS or stop[0] == ABORT:
                return bound, steps
            if _has_converged(program, residuals, bound, alpha, cutoff, accuracy):
                return bound, steps
            steps += 1
            step = find_step(system, program, column, row, residuals.gap, pairs, alpha)
            if not math.isfinite(step.gap_linear + step.gap_quadratic):
                return bound, steps
            newton.advance(program.price, column, row, _step_length(residuals, step))

    return maximise
