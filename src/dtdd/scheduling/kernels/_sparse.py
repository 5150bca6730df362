"""Newton steps for a general sparse matrix, by an LDL' factorisation whose pattern is found once."""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import Floats, Ints
from dtdd.scheduling.kernels._interior import interior_point


class Matrix(NamedTuple):
    """Compressed by columns or by rows."""

    start: Ints
    row: Ints
    value: Floats


class Sparse(NamedTuple):
    columns: Matrix
    rows: Matrix
    factor: Matrix  # Unit lower triangle, by columns.
    pattern_start: Ints  # For each row of the factor, its columns in an order fit for elimination.
    pattern: Ints
    filled: Ints
    inverse_pivot: Floats
    dense: Floats


@kernel
def transpose(columns: Matrix, count: int, position: Ints) -> Matrix:
    """The matrix by rows, with row i moved to position[i]."""
    entries = columns.start[len(columns.start) - 1]
    start, index, value = np.empty(count + 2, np.int64), np.empty(entries, np.int64), np.empty(entries)
    for i in range(count + 2):
        start[i] = 0
    for e in range(entries):
        start[position[columns.row[e]] + 2] += 1
    for i in range(count):
        start[i + 2] += start[i + 1]
    for j in range(len(columns.start) - 1):
        for e in range(columns.start[j], columns.start[j + 1]):
            i = position[columns.row[e]] + 1
            index[start[i]], value[start[i]] = j, columns.value[e]
            start[i] += 1
    return Matrix(start[: count + 1], index, value)


@inner
def trace_fill(columns: Matrix, rows: Matrix, position: Ints, scratch: Ints, pattern: Ints, give_up: int) -> int:
    """Find the factor's pattern. Returns the multiplications to fill it, or `give_up` once past that.

    scratch[0] gets each column's size and scratch[1] each row's; `pattern` is filled unless it is empty.
    """
    count = len(rows.start) - 1
    sizes, row_sizes, above, seen, stack = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    cost = written = 0
    for k in range(count):
        sizes[k], above[k], seen[k], top = 0, -1, k, count
        for e in range(rows.start[k], rows.start[k + 1]):
            j = rows.row[e]
            for other in range(columns.start[j], columns.start[j + 1]):
                i, length = position[columns.row[other]], 0
                while i < k and seen[i] != k:
                    above[i] = k if above[i] < 0 else above[i]
                    sizes[i] += 1
                    cost += sizes[i]
                    stack[length], seen[i] = i, k
                    i, length = above[i], length + 1
                while length > 0:
                    top, length = top - 1, length - 1
                    stack[top] = stack[length]
        row_sizes[k] = count - top
        if len(pattern) > 0:
            for e in range(top, count):
                pattern[written] = stack[e]
                written += 1
        if cost > give_up:
            return give_up
    return cost


@kernel
def prepare(columns: Matrix, position: Ints, give_up: int) -> tuple[int, Sparse]:
    """Renumber the rows in place by the cheaper of two orders, which is left in position[0].

    Returns the cost of one factorisation; at `give_up` the system is too large and must not be used.
    """
    count = position.shape[1]
    scratch, nothing = np.empty((5, count), np.int64), np.empty(0, np.int64)
    cost, chosen = give_up, 0
    for i in range(2):
        if i == 0 or cost > 60 * count:
            found = trace_fill(columns, transpose(columns, count, position[i]), position[i], scratch, nothing, cost)
            if found < cost:
                cost, chosen = found, i
    for i in range(count):
        position[0, i] = position[chosen, i]
    rows = transpose(columns, count, position[0])
    start, pattern_start = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    start[0] = pattern_start[0] = 0
    pattern = nothing
    if cost < give_up:
        trace_fill(columns, rows, position[0], scratch, nothing, give_up)
        for i in range(count):
            start[i + 1] = start[i] + scratch[0, i]
            pattern_start[i + 1] = pattern_start[i] + scratch[1, i]
        pattern = np.empty(start[count], np.int64)
        trace_fill(columns, rows, position[0], scratch, pattern, give_up)
    for e in range(columns.start[len(columns.start) - 1]):
        columns.row[e] = position[0, columns.row[e]]
    factor = Matrix(start, np.empty(len(pattern), np.int64), np.empty(len(pattern)))
    filled = np.empty(count, np.int64)
    return cost, Sparse(columns, rows, factor, pattern_start, pattern, filled, np.empty(count), np.empty(count))


@inner
def _multiply(matrix: Matrix, vector: Floats, out: Floats) -> None:
    for i in range(len(matrix.start) - 1):
        total = 0.0
        for e in range(np.uint64(matrix.start[i]), np.uint64(matrix.start[i + 1])):
            total += matrix.value[e] * vector[np.uint64(matrix.row[e])]
        out[i] = total


@inner
def _usage(system: Sparse, z: Floats, out: Floats) -> None:
    _multiply(system.rows, z, out)


@inner
def _prices(system: Sparse, price: Floats, out: Floats) -> None:
    _multiply(system.columns, price, out)


@inner
def _factor(system: Sparse, scale: Floats, ratio: Floats) -> None:
    columns, rows, factor, dense = system.columns, system.rows, system.factor, system.dense
    for k in range(len(dense)):
        dense[k], system.filled[k] = 0.0, factor.start[k]
        for e in range(rows.start[k], rows.start[k + 1]):
            j = rows.row[e]
            scaled = rows.value[e] * scale[j]
            for other in range(np.uint64(columns.start[j]), np.uint64(columns.start[j + 1])):
                if columns.row[other] <= k:
                    dense[np.uint64(columns.row[other])] += scaled * columns.value[other]
        pivot = own = dense[k]
        dense[k] = 0.0
        for e in range(system.pattern_start[k], system.pattern_start[k + 1]):
            i = system.pattern[e]
            entry, end = dense[i], system.filled[i]
            dense[i] = 0.0
            for other in range(np.uint64(factor.start[i]), np.uint64(end)):
                dense[np.uint64(factor.row[other])] -= factor.value[other] * entry
            factor.row[end], factor.value[end] = k, entry * system.inverse_pivot[i]
            pivot -= factor.value[end] * entry
            system.filled[i] += 1
        system.inverse_pivot[k] = 1.0 / (max(pivot, 0.0) + 1e-15 * own + ratio[k])


@inner
def _solve(system: Sparse, h: Floats) -> None:
    factor, count = system.factor, len(system.dense)
    for i in range(count):
        known = h[i]
        for e in range(np.uint64(factor.start[i]), np.uint64(factor.start[i + 1])):
            h[np.uint64(factor.row[e])] -= factor.value[e] * known
    for i in range(count - 1, -1, -1):
        total = h[i] * system.inverse_pivot[i]
        for e in range(np.uint64(factor.start[i]), np.uint64(factor.start[i + 1])):
            total -= factor.value[e] * h[np.uint64(factor.row[e])]
        h[i] = total


maximise = interior_point(_usage, _prices, _factor, _solve)
