"""The restricted master program of column generation: how much of the frame each of some activation sets gets.

Its columns are the flows' rates, the sets' times, and perhaps each group's count of slot segments. A group row keeps
the sets of one group within its time. A link row keeps a link's flows within what its sets carry. Count rows limit
sums of counts.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._newton import ConvexProgram, new_program
from dtdd.core.kernels._sparse import CompressedMatrix, factor_symbolically, maximise, set_limits
from dtdd.core.kernels._tools import fill
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.runtime.jit._decorators import inner, kernel


class DemandColumns(NamedTuple):
    """The master's columns that have utility: one for each flow, or under max-min, one for the common level."""

    on_links: CompressedMatrix  # The Mb/s that one unit of each puts on each link.
    weight: Floats
    low: Floats
    high: Floats
    max_useful: Floats
    fixed_mbps: Floats  # [links] a load that is there whatever the columns do
    alpha: float


class SetGroups(NamedTuple):
    """Groups of activation sets that share some time: those of one mode vector, or of one segment."""

    time: Floats  # [groups] a part of the frame: all that it has, or with count rows, that of one count
    rows: Floats  # [count rows, groups]
    limit: Floats  # [count rows]


class MasterSolution(NamedTuple):
    """The master's times and counts, and the dual price of each kind of row."""

    time: Floats  # [sets] as a part of the frame
    counts: Floats  # [groups], or empty without count rows
    group_price: Floats
    link_price: Floats
    count_price: Floats
    work: int


@inner
def _add_entry(matrix: CompressedMatrix, column: int, row: int, value: float) -> None:
    """Add to a column, which must be the last so far."""
    matrix.indices[matrix.start[column + 1]] = row
    matrix.value[matrix.start[column + 1]] = value
    matrix.start[column + 1] += 1


@inner
def _add_column(program: ConvexProgram, matrix: CompressedMatrix, column: int, guess: float, max_useful: float) -> None:
    """Start a column with no entries, no utility and no upper limit."""
    matrix.start[column + 1] = matrix.start[column]
    program.weight[column] = 0.0
    program.low[column] = 0.0
    program.high[column] = np.inf
    program.max_useful[column] = max_useful
    program.z[column] = guess


@inner
def _add_demand(
    demand: DemandColumns,
    first_row: int,
    supply_mbps: Floats,
    users: Floats,
    program: ConvexProgram,
    matrix: CompressedMatrix,
) -> None:
    """Each column's guess is an even share of the guessed supply of its weakest link. `users` [links] is scratch."""
    on_links = demand.on_links
    fill(users, 0.0)
    for entry in range(len(on_links.indices)):
        users[on_links.indices[entry]] += on_links.value[entry]
    matrix.start[0] = 0
    for column in range(len(demand.weight)):
        _add_column(program, matrix, column, demand.max_useful[column], demand.max_useful[column])
        program.weight[column] = demand.weight[column]
        program.low[column] = demand.low[column]
        program.high[column] = demand.high[column]
        for entry in range(on_links.start[column], on_links.start[column + 1]):
            link = on_links.indices[entry]
            _add_entry(matrix, column, first_row + link, on_links.value[entry])
            program.z[column] = min(program.z[column], 0.7 * supply_mbps[link] / users[link])


@inner
def _add_sets(
    active: Ints,
    rate_mbps: Floats,
    group: Ints,
    guess: Floats,
    first_column: int,
    program: ConvexProgram,
    matrix: CompressedMatrix,
) -> None:
    for i in range(len(active)):
        _add_column(program, matrix, first_column + i, guess[group[i]], 1.0)
        _add_entry(matrix, first_column + i, group[i], 1.0)
        for station in range(active.shape[1]):
            if rate_mbps[i, station] > 0.0:
                _add_entry(matrix, first_column + i, len(guess) + active[i, station], -rate_mbps[i, station])


@inner
def _add_counts(
    groups: SetGroups, first_column: int, first_row: int, program: ConvexProgram, matrix: CompressedMatrix
) -> None:
    for group in range(len(groups.time)):
        max_count = 1.0 / groups.time[group]
        _add_column(program, matrix, first_column + group, max_count / len(groups.time), max_count)
        _add_entry(matrix, first_column + group, group, -groups.time[group])
        for row in range(len(groups.limit)):
            if groups.rows[row, group] != 0.0:
                _add_entry(matrix, first_column + group, first_row + row, groups.rows[row, group])


@inner
def _guess_times(
    active: Ints, rate_mbps: Floats, group: Ints, groups: SetGroups, guess: Floats, supply_mbps: Floats
) -> None:
    """Write an even split of each group's time to `guess` [groups], and what that carries to `supply_mbps` [links]."""
    fill(guess, 1e-300)
    for i in group:
        guess[i] += 1.0
    for i in range(len(guess)):
        guess[i] = 0.8 * (1.0 / len(guess) if len(groups.limit) else groups.time[i]) / guess[i]
    fill(supply_mbps, 0.0)
    for i in range(len(active)):
        for station in range(active.shape[1]):
            if active[i, station] != NO_LINK:
                supply_mbps[active[i, station]] += rate_mbps[i, station] * guess[group[i]]


@kernel
def solve_master(
    demand: DemandColumns,
    active: Ints,
    rate_mbps: Floats,
    group: Ints,
    groups: SetGroups,
    min_supply_mbps: Floats,
    accuracy: float,
    stop: Ints,
) -> MasterSolution:
    """Maximise the flows' utility over the times of some activation sets, by an interior-point method.

    active, rate_mbps: [sets, stations]. group: [sets].
    min_supply_mbps: [links] given to a link that no set serves, so that its price says how badly it needs one.
    """
    links = len(min_supply_mbps)
    first_link_row = len(groups.time)
    first_count_row = first_link_row + links
    rows = first_count_row + len(groups.limit)
    counts = len(groups.time) if len(groups.limit) else 0
    first_set_column = len(demand.weight)
    first_count_column = first_set_column + len(active)
    columns = first_count_column + counts
    entries = len(demand.on_links.indices) + active.size + len(active) + counts + groups.rows.size
    matrix = CompressedMatrix(np.empty(columns + 1, np.int64), np.empty(entries, np.int64), np.empty(entries))
    program = new_program(columns, rows)

    guess = np.empty(len(groups.time))
    supply_mbps = np.empty(links)
    _guess_times(active, rate_mbps, group, groups, guess, supply_mbps)
    limit = np.empty(rows)
    for row in range(first_link_row):
        limit[row] = 0.0 if counts else groups.time[row]
    for link in range(links):
        free_mbps = min_supply_mbps[link] if supply_mbps[link] == 0.0 else 0.0
        limit[first_link_row + link] = free_mbps - demand.fixed_mbps[link]
        supply_mbps[link] = max(supply_mbps[link], min_supply_mbps[link])
    for row in range(len(groups.limit)):
        limit[first_count_row + row] = groups.limit[row]

    _add_demand(demand, first_link_row, supply_mbps, np.empty(links), program, matrix)
    _add_sets(active, rate_mbps, group, guess, first_set_column, program, matrix)
    if counts:
        _add_counts(groups, first_count_column, first_count_row, program, matrix)
    position = np.empty(rows, np.int64)
    for row in range(rows):
        position[row] = row
    cost, system = factor_symbolically(matrix, position, 2**62)
    set_limits(limit, position, matrix, program)
    _, steps = maximise(system, program, rows, demand.alpha, -np.inf, accuracy, stop)

    return MasterSolution(
        time=program.z[first_set_column:first_count_column],
        counts=program.z[first_count_column:],
        group_price=program.price[:first_link_row],
        link_price=program.price[first_link_row:first_count_row],
        count_price=program.price[first_count_row:],
        work=(steps + 2) * (columns + rows + cost // 30 + 20),
    )
