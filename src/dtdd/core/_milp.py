"""Mixed-integer linear programs, solved by HiGHS.

SciPy's `milp` is not used, since its copy of HiGHS prints to standard output.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Bools, Floats


class LinearProgram(NamedTuple):
    """Minimise cost @ x, with 0 <= x <= upper and row_lower <= matrix @ x <= row_upper."""

    cost: Floats
    upper: Floats
    is_integer: Bools
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats


class ProgramResult(NamedTuple):
    """The best x found, if any, and a lower bound on the cost, which is minus infinity if there is none."""

    x: Floats | None
    bound: float


def solve_program(program: LinearProgram, options: Mapping[str, float]) -> ProgramResult:
    """Solve a program under some of HiGHS's options, such as mip_max_nodes."""
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.silent()
    for name, value in options.items():
        solver.setOptionValue(name, value)
    columns = np.arange(len(program.cost), dtype=np.int32)
    matrix = program.matrix
    solver.addVars(len(columns), np.zeros(len(columns)), program.upper)
    solver.changeColsCost(len(columns), columns, program.cost)
    solver.changeColsIntegrality(len(columns), columns, program.is_integer.astype(np.uint8))
    solver.addRows(
        matrix.shape[0],
        program.row_lower,
        program.row_upper,
        matrix.nnz,
        matrix.indptr[:-1],
        matrix.indices,
        matrix.data,
    )
    solver.run()
    info = solver.getInfo()
    status = solver.getModelStatus()
    bound = -math.inf
    if program.is_integer.any() and status != highspy.HighsModelStatus.kInfeasible:
        bound = info.mip_dual_bound
    elif status == highspy.HighsModelStatus.kOptimal:
        bound = info.objective_function_value
    is_feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return ProgramResult(np.array(solver.getSolution().col_value) if is_feasible else None, bound)
