"""The interior-point method on a general sparse matrix A.

The normal equations are solved by an up-looking LDL' factorisation, whose sparsity pattern is found once.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import interior_point
from dtdd.core.kernels._newton import ConvexProgram
from dtdd.core.kernels._tools import copy, fill
from dtdd.runtime.jit._decorators import inner, kernel

_CHEAP_COST_PER_ROW = 60  # Multiplications. Below this, a second order of the rows is not worth trying.


class CompressedMatrix(NamedTuple):
    """A sparse matrix in compressed column (CSC) or compressed row (CSR) form."""

    start: Ints  # Where each column's entries begin, or each row's, and where the last one's end.
    indices: Ints  # Each entry's row, or column.
    value: Floats


class SparseSystem(NamedTuple):
    """The matrix A in both forms, and the LDL' factorisation of its normal equations."""

    columns: CompressedMatrix
    rows: CompressedMatrix
    lower: CompressedMatrix  # L, the unit lower triangle, by columns.
    pattern_start: Ints  # [rows + 1] where each row of L begins in `pattern`
    pattern: Ints  # For each row of L, its columns in an order fit for elimination.
    column_end: Ints  # [rows] how far each column of L has been filled
    inv_pivot: Floats  # [rows] the inverse of D
    dense_row: Floats  # [rows] working memory


class _EliminationTree(NamedTuple):
    """The state of the symbolic factorisation. Every array is [rows]."""

    column_size: Ints  # The entries in each column of L, and in each row.
    row_size: Ints
    parent: Ints
    visited_by: Ints  # The last row whose trace passed this one.
    stack: Ints


@kernel
def _transpose(columns: CompressedMatrix, position: Ints) -> CompressedMatrix:
    """Convert a matrix from columns to rows, with row i moved to position[i]."""
    row_count = len(position)
    entries = columns.start[len(columns.start) - 1]
    start = np.empty(row_count + 2, np.int64)
    index = np.empty(entries, np.int64)
    value = np.empty(entries)
    fill(start, 0)
    for entry in range(entries):
        start[position[columns.indices[entry]] + 2] += 1
    for i in range(row_count):
        start[i + 2] += start[i + 1]
    for j in range(len(columns.start) - 1):
        for entry in range(columns.start[j], columns.start[j + 1]):
            i = position[columns.indices[entry]] + 1
            index[start[i]] = j
            value[start[i]] = columns.value[entry]
            start[i] += 1
    return CompressedMatrix(start[: row_count + 1], index, value)


@inner
def _trace_row(
    columns: CompressedMatrix, rows: CompressedMatrix, position: Ints, tree: _EliminationTree, k: int
) -> int:
    """Leave the columns of L's row k at the end of the stack. Returns the multiplications that they take."""
    top = len(position)
    cost = 0
    tree.column_size[k] = 0
    tree.parent[k] = -1
    tree.visited_by[k] = k
    for row_entry in range(rows.start[k], rows.start[k + 1]):
        j = rows.indices[row_entry]
        for entry in range(columns.start[j], columns.start[j + 1]):
            i = position[columns.indices[entry]]
            length = 0
            while i < k and tree.visited_by[i] != k:
                if tree.parent[i] < 0:
                    tree.parent[i] = k
                tree.column_size[i] += 1
                cost += tree.column_size[i]
                tree.stack[length] = i
                tree.visited_by[i] = k
                i = tree.parent[i]
                length += 1
            while length > 0:
                top -= 1
                length -= 1
                tree.stack[top] = tree.stack[length]
    tree.row_size[k] = len(position) - top
    return cost


@inner
def _trace_fill(
    columns: CompressedMatrix,
    rows: CompressedMatrix,
    position: Ints,
    tree: _EliminationTree,
    pattern: Ints,
    max_cost: int,
) -> int:
    """Return the multiplications that L takes, or `max_cost` once past that. Fills `pattern` unless it is empty."""
    row_count = len(position)
    cost = 0
    written = 0
    for k in range(row_count):
        cost += _trace_row(columns, rows, position, tree, k)
        if cost > max_cost:
            return max_cost
        if len(pattern) > 0:
            for i in range(row_count - tree.row_size[k], row_count):
                pattern[written] = tree.stack[i]
                written += 1
    return cost


@kernel
def factor_symbolically(columns: CompressedMatrix, position: Ints, max_cost: int) -> tuple[int, SparseSystem]:
    """Order the rows of A, and factorise its normal equations symbolically.

    `position` [rows] proposes a new number for each row. It is reset to the rows' own order if that is cheap
    already, or no dearer. `columns` is then renumbered in place.

    Returns the multiplications of one factorisation, and the system. At `max_cost` the system must not be used.
    """
    row_count = len(position)
    pattern = np.empty(0, np.int64)
    tree = _EliminationTree(
        column_size=np.empty(row_count, np.int64),
        row_size=np.empty(row_count, np.int64),
        parent=np.empty(row_count, np.int64),
        visited_by=np.empty(row_count, np.int64),
        stack=np.empty(row_count, np.int64),
    )
    identity = np.empty(row_count, np.int64)
    for i in range(row_count):
        identity[i] = i
    cost = identity_cost = _trace_fill(columns, _transpose(columns, identity), identity, tree, pattern, max_cost)
    if identity_cost > _CHEAP_COST_PER_ROW * row_count:
        cost = _trace_fill(columns, _transpose(columns, position), position, tree, pattern, identity_cost)
    if cost == identity_cost:
        copy(identity, position)
    rows = _transpose(columns, position)

    start = np.empty(row_count + 1, np.int64)
    pattern_start = np.empty(row_count + 1, np.int64)
    start[0] = pattern_start[0] = 0
    if cost < max_cost:
        _trace_fill(columns, rows, position, tree, pattern, max_cost)
        for i in range(row_count):
            start[i + 1] = start[i] + tree.column_size[i]
            pattern_start[i + 1] = pattern_start[i] + tree.row_size[i]
        pattern = np.empty(start[row_count], np.int64)
        _trace_fill(columns, rows, position, tree, pattern, max_cost)
    for entry in range(len(rows.indices)):
        columns.indices[entry] = position[columns.indices[entry]]
    return cost, SparseSystem(
        columns=columns,
        rows=rows,
        lower=CompressedMatrix(start, np.empty(len(pattern), np.int64), np.empty(len(pattern))),
        pattern_start=pattern_start,
        pattern=pattern,
        column_end=np.empty(row_count, np.int64),
        inv_pivot=np.empty(row_count),
        dense_row=np.empty(row_count),
    )


@inner
def set_limits(limit: Floats, position: Ints, matrix: CompressedMatrix, program: ConvexProgram) -> None:
    """Copy the rows' limits into a program in their new order, and put each row's scale, |A| z, in `price`."""
    for i in range(len(position)):
        program.limit[position[i]] = limit[i]
        program.price[i] = 1e-300
    for j in range(len(program.z)):
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            program.price[matrix.indices[entry]] += abs(matrix.value[entry]) * program.z[j]


@inner
def _dot_each(matrix: CompressedMatrix, vector: Floats, out: Floats) -> None:
    """Take the dot product of a vector with each compressed row, or column."""
    for i in range(len(matrix.start) - 1):
        total = 0.0
        for entry in range(np.uint64(matrix.start[i]), np.uint64(matrix.start[i + 1])):
            total += matrix.value[entry] * vector[np.uint64(matrix.indices[entry])]
        out[i] = total


@inner
def _multiply(system: SparseSystem, z: Floats, out: Floats) -> None:
    _dot_each(system.rows, z, out)


@inner
def _multiply_transposed(system: SparseSystem, price: Floats, out: Floats) -> None:
    _dot_each(system.columns, price, out)


@inner
def _factor(system: SparseSystem, sensitivity: Floats, slack_per_price: Floats) -> None:
    """Factorise A diag(sensitivity) A' + diag(slack_per_price): form each row, and eliminate it by those before."""
    columns = system.columns
    rows = system.rows
    lower = system.lower
    dense_row = system.dense_row
    for k in range(len(dense_row)):
        dense_row[k] = 0.0
        system.column_end[k] = lower.start[k]
        for row_entry in range(rows.start[k], rows.start[k + 1]):
            j = rows.indices[row_entry]
            scaled = rows.value[row_entry] * sensitivity[j]
            for entry in range(np.uint64(columns.start[j]), np.uint64(columns.start[j + 1])):
                if columns.indices[entry] <= k:
                    dense_row[np.uint64(columns.indices[entry])] += scaled * columns.value[entry]
        pivot = diagonal = dense_row[k]
        dense_row[k] = 0.0
        for row_entry in range(system.pattern_start[k], system.pattern_start[k + 1]):
            i = system.pattern[row_entry]
            value = dense_row[i]
            end = system.column_end[i]
            dense_row[i] = 0.0
            for entry in range(np.uint64(lower.start[i]), np.uint64(end)):
                dense_row[np.uint64(lower.indices[entry])] -= lower.value[entry] * value
            lower.indices[end] = k
            lower.value[end] = value * system.inv_pivot[i]
            pivot -= lower.value[end] * value
            system.column_end[i] += 1
        system.inv_pivot[k] = 1.0 / (max(pivot, 0.0) + 1e-15 * diagonal + slack_per_price[k])


@inner
def _solve(system: SparseSystem, rhs: Floats) -> None:
    """Solve L D L' x = rhs in place, by forward and back substitution."""
    lower = system.lower
    row_count = len(system.dense_row)
    for i in range(row_count):
        solved = rhs[i]
        for entry in range(np.uint64(lower.start[i]), np.uint64(lower.start[i + 1])):
            rhs[np.uint64(lower.indices[entry])] -= lower.value[entry] * solved
    for i in range(row_count - 1, -1, -1):
        total = rhs[i] * system.inv_pivot[i]
        for entry in range(np.uint64(lower.start[i]), np.uint64(lower.start[i + 1])):
            total -= lower.value[entry] * rhs[np.uint64(lower.indices[entry])]
        rhs[i] = total


maximise = interior_point(_multiply, _multiply_transposed, _factor, _solve)
