"""The master program: how much of the frame each of some patterns gets.

Its columns are the flows, the patterns' times, and perhaps counts of slots. A group row keeps the patterns of
one mode vector within its time. A link row keeps the link's flows within what its patterns carry. Count rows
limit sums of counts.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._newton import ConvexProgram, new_program
from dtdd.core.kernels._sparse import CompressedMatrix, factor_symbolically, maximise, set_limits
from dtdd.core.kernels._tools import fill
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.runtime.jit._decorators import inner, kernel


class Demand(NamedTuple):
    """The columns that have utility. `on_links` holds what one unit of each puts on each link."""

    on_links: CompressedMatrix
    weight: Floats
    low: Floats
    high: Floats
    reach: Floats
    fixed_mbps: Floats  # [links] a load that is there whatever the columns do
    alpha: float


class Groups(NamedTuple):
    time: Floats  # [groups] a part of the frame: all that it has, or with count rows, that of one count
    rows: Floats  # [count rows, groups]
    limit: Floats  # [count rows]


class Solution(NamedTuple):
    z: Floats  # The demand's columns.
    time: Floats  # [patterns]
    counts: Floats  # [groups], or empty
    group_price: Floats
    link_price: Floats
    row_price: Floats
    work: int


@inner
def _enter(matrix: CompressedMatrix, j: int, row: int, value: float) -> None:
    """Add to column j, which is the last so far."""
    matrix.indices[matrix.start[j + 1]] = row
    matrix.value[matrix.start[j + 1]] = value
    matrix.start[j + 1] += 1


@inner
def _open(program: ConvexProgram, matrix: CompressedMatrix, j: int, guess: float, reach: float) -> None:
    matrix.start[j + 1] = matrix.start[j]
    program.weight[j] = 0.0
    program.low[j] = 0.0
    program.high[j] = np.inf
    program.max_useful[j] = reach
    program.z[j] = guess


@inner
def _add_demand(
    demand: Demand, first_row: int, supply: Floats, users: Floats, program: ConvexProgram, matrix: CompressedMatrix
) -> None:
    """Each column's guess is an even share of what the patterns' guesses carry on its weakest link."""
    on = demand.on_links
    fill(users, 0.0)
    for entry in range(len(on.indices)):
        users[on.indices[entry]] += on.value[entry]
    matrix.start[0] = 0
    for j in range(len(demand.weight)):
        _open(program, matrix, j, demand.reach[j], demand.reach[j])
        program.weight[j] = demand.weight[j]
        program.low[j] = demand.low[j]
        program.high[j] = demand.high[j]
        for entry in range(on.start[j], on.start[j + 1]):
            _enter(matrix, j, first_row + on.indices[entry], on.value[entry])
            program.z[j] = min(program.z[j], 0.7 * supply[on.indices[entry]] / users[on.indices[entry]])


@inner
def _add_patterns(
    patterns: Ints,
    rate: Floats,
    group: Ints,
    guess: Floats,
    first: int,
    program: ConvexProgram,
    matrix: CompressedMatrix,
) -> None:
    for i in range(len(patterns)):
        _open(program, matrix, first + i, guess[group[i]], 1.0)
        _enter(matrix, first + i, group[i], 1.0)
        for station in range(patterns.shape[1]):
            if rate[i, station] > 0.0:
                _enter(matrix, first + i, len(guess) + patterns[i, station], -rate[i, station])


@inner
def _add_counts(groups: Groups, first: int, first_row: int, program: ConvexProgram, matrix: CompressedMatrix) -> None:
    for group in range(len(groups.time)):
        most = 1.0 / groups.time[group]
        _open(program, matrix, first + group, most / len(groups.time), most)
        _enter(matrix, first + group, group, -groups.time[group])
        for row in range(len(groups.limit)):
            if groups.rows[row, group] != 0.0:
                _enter(matrix, first + group, first_row + row, groups.rows[row, group])


@inner
def _guess_times(patterns: Ints, rate: Floats, group: Ints, groups: Groups, guess: Floats, supply: Floats) -> None:
    """An even split of each group's time, and what that carries on each link."""
    fill(guess, 1e-300)
    for own in group:
        guess[own] += 1.0
    for own in range(len(guess)):
        guess[own] = 0.8 * (1.0 / len(guess) if len(groups.limit) else groups.time[own]) / guess[own]
    fill(supply, 0.0)
    for i in range(len(patterns)):
        for station in range(patterns.shape[1]):
            if patterns[i, station] != NO_LINK:
                supply[patterns[i, station]] += rate[i, station] * guess[group[i]]


@kernel
def solve_master(
    demand: Demand, patterns: Ints, rate: Floats, group: Ints, groups: Groups, crumb_mbps: Floats, accuracy: float,
    stop: Ints,
) -> Solution:  # fmt: skip
    """A link that no pattern serves is given `crumb_mbps`, so that its price says how badly it needs one."""
    kinds = len(groups.time)
    links = len(crumb_mbps)
    flows = len(demand.weight)
    counts = kinds if len(groups.limit) else 0
    rows = kinds + links + len(groups.limit)
    columns = flows + len(patterns) + counts
    entries = len(demand.on_links.indices) + patterns.size + len(patterns) + counts + groups.rows.size
    matrix = CompressedMatrix(np.empty(columns + 1, np.int64), np.empty(entries, np.int64), np.empty(entries))
    program = new_program(columns, rows)
    guess = np.empty(kinds)
    supply = np.empty(links)
    limit = np.empty(rows)
    _guess_times(patterns, rate, group, groups, guess, supply)
    for own in range(kinds):
        limit[own] = 0.0 if counts else groups.time[own]
    for link in range(links):
        limit[kinds + link] = (crumb_mbps[link] if supply[link] == 0.0 else 0.0) - demand.fixed_mbps[link]
        supply[link] = max(supply[link], crumb_mbps[link])
    for row in range(len(groups.limit)):
        limit[kinds + links + row] = groups.limit[row]

    _add_demand(demand, kinds, supply, np.empty(links), program, matrix)
    _add_patterns(patterns, rate, group, guess, flows, program, matrix)
    if counts:
        _add_counts(groups, flows + len(patterns), kinds + links, program, matrix)
    position = np.empty(rows, np.int64)
    for row in range(rows):
        position[row] = row
    cost, system = factor_symbolically(matrix, position, 2**62)
    set_limits(limit, position, matrix, program)
    _, steps = maximise(system, program, rows, demand.alpha, -np.inf, accuracy, stop)

    z = program.z
    price = program.price
    last = flows + len(patterns)
    work = (steps + 2) * (columns + rows + cost // 30 + 20)
    return Solution(
        z[:flows], z[flows:last], z[last:], price[:kinds], price[kinds : kinds + links], price[kinds + links :], work
    )
