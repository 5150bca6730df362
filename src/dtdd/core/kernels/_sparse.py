"""Newton steps for a general sparse matrix, by an LDL' factorisation whose pattern is found once."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import interior_point
from dtdd.core.kernels._newton import ConvexProgram
from dtdd.core.kernels._tools import copy, fill
from dtdd.runtime.jit._decorators import inner, kernel

_CHEAP_PER_ROW = 60  # Multiplications. Below this, a second order of the rows is not worth trying.


class CompressedMatrix(NamedTuple):
    """Compressed by columns or by rows."""

    start: Ints
    other: Ints  # Each entry's row, or column.
    value: Floats


class SparseSystem(NamedTuple):
    columns: CompressedMatrix
    rows: CompressedMatrix
    factor: CompressedMatrix  # Unit lower triangle, by columns.
    pattern_start: Ints  # For each row of the factor, its columns in an order fit for elimination.
    pattern: Ints
    filled: Ints
    per_pivot: Floats
    dense: Floats


class _Fill(NamedTuple):
    """Per row of the factor."""

    column_size: Ints
    row_size: Ints
    above: Ints  # Its parent in the elimination tree.
    seen: Ints  # The last row whose trace passed it.
    stack: Ints


@kernel
def _transpose(columns: CompressedMatrix, position: Ints) -> CompressedMatrix:
    """The matrix by rows, with row i moved to position[i]."""
    count = len(position)
    entries = columns.start[len(columns.start) - 1]
    start = np.empty(count + 2, np.int64)
    index = np.empty(entries, np.int64)
    value = np.empty(entries)
    fill(start, 0)
    for entry in range(entries):
        start[position[columns.other[entry]] + 2] += 1
    for i in range(count):
        start[i + 2] += start[i + 1]
    for j in range(len(columns.start) - 1):
        for entry in range(columns.start[j], columns.start[j + 1]):
            i = position[columns.other[entry]] + 1
            index[start[i]] = j
            value[start[i]] = columns.value[entry]
            start[i] += 1
    return CompressedMatrix(start[: count + 1], index, value)


@inner
def _trace_row(columns: CompressedMatrix, rows: CompressedMatrix, position: Ints, found: _Fill, k: int) -> int:
    """Leave the columns of the factor's row k at the end of the stack. Returns the multiplications that they take."""
    top = len(position)
    cost = 0
    found.column_size[k] = 0
    found.above[k] = -1
    found.seen[k] = k
    for entry in range(rows.start[k], rows.start[k + 1]):
        j = rows.other[entry]
        for at in range(columns.start[j], columns.start[j + 1]):
            i = position[columns.other[at]]
            length = 0
            while i < k and found.seen[i] != k:
                found.above[i] = k if found.above[i] < 0 else found.above[i]
                found.column_size[i] += 1
                cost += found.column_size[i]
                found.stack[length] = i
                found.seen[i] = k
                i = found.above[i]
                length = length + 1
            while length > 0:
                top = top - 1
                length = length - 1
                found.stack[top] = found.stack[length]
    found.row_size[k] = len(position) - top
    return cost


@inner
def _trace_fill(
    columns: CompressedMatrix, rows: CompressedMatrix, position: Ints, found: _Fill, pattern: Ints, give_up: int
) -> int:
    """The multiplications to fill the factor, or `give_up` once past that. Fills `pattern` unless it is empty."""
    count = len(position)
    cost = 0
    written = 0
    for k in range(count):
        cost += _trace_row(columns, rows, position, found, k)
        if cost > give_up:
            return give_up
        if len(pattern) > 0:
            for at in range(count - found.row_size[k], count):
                pattern[written] = found.stack[at]
                written += 1
    return cost


@kernel
def prepare(columns: CompressedMatrix, position: Ints, give_up: int) -> tuple[int, SparseSystem]:
    """Renumber the rows by `position`, or if their own order is cheaper, put that there.

    Returns the cost of one factorisation; at `give_up` the system is too large and must not be used.
    """
    count = len(position)
    pattern = np.empty(0, np.int64)
    found = _Fill(
        np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64),
        np.empty(count, np.int64), np.empty(count, np.int64),
    )  # fmt: skip
    unmoved = np.empty(count, np.int64)
    for i in range(count):
        unmoved[i] = i
    cost = other = _trace_fill(columns, _transpose(columns, unmoved), unmoved, found, pattern, give_up)
    if cost > _CHEAP_PER_ROW * count:
        other = _trace_fill(columns, _transpose(columns, position), position, found, pattern, cost)
    if other == cost:
        copy(unmoved, position)
    cost = other
    rows = _transpose(columns, position)

    start = np.empty(count + 1, np.int64)
    pattern_start = np.empty(count + 1, np.int64)
    start[0] = pattern_start[0] = 0
    if cost < give_up:
        _trace_fill(columns, rows, position, found, pattern, give_up)
        for i in range(count):
            start[i + 1] = start[i] + found.column_size[i]
            pattern_start[i + 1] = pattern_start[i] + found.row_size[i]
        pattern = np.empty(start[count], np.int64)
        _trace_fill(columns, rows, position, found, pattern, give_up)
    for entry in range(len(rows.other)):
        columns.other[entry] = position[columns.other[entry]]
    factor = CompressedMatrix(start, np.empty(len(pattern), np.int64), np.empty(len(pattern)))
    filled = np.empty(count, np.int64)
    return cost, SparseSystem(columns, rows, factor, pattern_start, pattern, filled, np.empty(count), np.empty(count))


@inner
def set_limits(limit: Floats, position: Ints, matrix: CompressedMatrix, program: ConvexProgram) -> None:
    """In the rows' new order, with the scale of each."""
    for i in range(len(position)):
        program.limit[position[i]] = limit[i]
        program.price[i] = 1e-300
    for j in range(len(program.z)):
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            program.price[matrix.other[entry]] += abs(matrix.value[entry]) * program.z[j]


@inner
def _multiply(matrix: CompressedMatrix, vector: Floats, out: Floats) -> None:
    for i in range(len(matrix.start) - 1):
        total = 0.0
        for entry in range(np.uint64(matrix.start[i]), np.uint64(matrix.start[i + 1])):
            total += matrix.value[entry] * vector[np.uint64(matrix.other[entry])]
        out[i] = total


@inner
def _usage(system: SparseSystem, z: Floats, out: Floats) -> None:
    _multiply(system.rows, z, out)


@inner
def _prices(system: SparseSystem, price: Floats, out: Floats) -> None:
    _multiply(system.columns, price, out)


@inner
def _factor(system: SparseSystem, scale: Floats, ratio: Floats) -> None:
    """Row by row: form a row of A diag(scale) A' in `dense`, then eliminate it against the rows before."""
    columns = system.columns
    rows = system.rows
    factor = system.factor
    dense = system.dense
    for k in range(len(dense)):
        dense[k] = 0.0
        system.filled[k] = factor.start[k]
        for entry in range(rows.start[k], rows.start[k + 1]):
            j = rows.other[entry]
            scaled = rows.value[entry] * scale[j]
            for at in range(np.uint64(columns.start[j]), np.uint64(columns.start[j + 1])):
                if columns.other[at] <= k:
                    dense[np.uint64(columns.other[at])] += scaled * columns.value[at]
        pivot = own = dense[k]
        dense[k] = 0.0
        for entry in range(system.pattern_start[k], system.pattern_start[k + 1]):
            i = system.pattern[entry]
            value = dense[i]
            end = system.filled[i]
            dense[i] = 0.0
            for at in range(np.uint64(factor.start[i]), np.uint64(end)):
                dense[np.uint64(factor.other[at])] -= factor.value[at] * value
            factor.other[end] = k
            factor.value[end] = value * system.per_pivot[i]
            pivot -= factor.value[end] * value
            system.filled[i] += 1
        system.per_pivot[k] = 1.0 / (max(pivot, 0.0) + 1e-15 * own + ratio[k])


@inner
def _solve(system: SparseSystem, h: Floats) -> None:
    factor = system.factor
    count = len(system.dense)
    for i in range(count):
        known = h[i]
        for entry in range(np.uint64(factor.start[i]), np.uint64(factor.start[i + 1])):
            h[np.uint64(factor.other[entry])] -= factor.value[entry] * known
    for i in range(count - 1, -1, -1):
        total = h[i] * system.per_pivot[i]
        for entry in range(np.uint64(factor.start[i]), np.uint64(factor.start[i + 1])):
            total -= factor.value[entry] * h[np.uint64(factor.other[entry])]
        h[i] = total


maximise = interior_point(_usage, _prices, _factor, _solve)
