"""Lay loads out in slots, from the donor down.

A relay's backhaul may touch only as many of its parent's slots as the relay's other work leaves it. The first
attempt keeps each backhaul in one run of slots, which lets every station switch just twice a frame. Later
attempts give that up for a best fit, then try extreme splits of the spare slots, then random ones. A layout is
valid even when packing fails: `kept` says how much of each load found room.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import copy, fill, has, noise, run_start, sort_by, wrapped
from dtdd.model._names import DL, FDM, SYMBOLS, TDM, UL
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, BACKHAUL_DL, LOADS, TRANSMIT
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._counts import round_counts
from dtdd.scheduling.isolated.kernels._fitting import BackhaulLoad, ParentSlots, fit
from dtdd.scheduling.isolated.kernels._rules import ROUNDING, STATES, StateRules, state_of

ATTEMPTS = 12
# Numbers of attempts.
_IN_ONE_RUN = 0
_ALL_SPARE_HEARS = 2
_ALL_SPARE_SENDS = 3
_FIRST_RANDOM = 4
ALL_FIT = -1


class Board(NamedTuple):
    load: Floats  # [stations, loads] in: what to lay out, in symbols
    need: Ints  # [stations, states] in: the counts that hold those loads
    state: Masks  # [stations, segments] out: the loads that run
    backhaul: Floats  # [stations, segments] out: symbols of the whole band that the link to the parent has
    kept: Floats  # [stations, loads] out: the part placed of both backhaul loads and both loads to UEs
    room: Floats  # [segments] working memory from here on
    listed: Ints  # [segments]
    children: Ints  # [stations]
    leeway: Floats  # [stations]


class Packed(NamedTuple):
    misfit: int  # A station whose load did not fit, or ALL_FIT.
    state: Masks  # Of the best attempt.
    load: Floats
    need: Ints
    doubt: Ints  # [stations] the state whose count does not round, or NO_STATE


@kernel
def new_board(stations: int, segments: int) -> Board:
    return Board(
        load=np.empty((stations, LOADS)),
        need=np.empty((stations, STATES), np.int64),
        state=np.empty((stations, segments), np.uint8),
        backhaul=np.empty((stations, segments)),
        kept=np.empty((stations, LOADS)),
        room=np.empty(segments),
        listed=np.empty(segments, np.int64),
        children=np.empty(stations, np.int64),
        leeway=np.empty(stations),
    )


@inner
def time_in(length: Ints, state: Masks, station: int, mask: int) -> int:
    total = 0
    for segment in range(len(length)):
        if state[station, segment] == mask:
            total += length[segment]
    return total


@inner
def _list_free_segments(grid: FrameGrid, board: Board, station: int, send: int, hear: int) -> int:
    """List the segments in which a station can still do either, and settle those that leave it no choice."""
    segments = len(grid.length)
    count = 0
    start = run_start(board.state, station, BACKHAUL_DL if grid.rule[station] == TDM else hear)
    for i in range(segments):
        segment = wrapped(start + i, segments)
        allowed = np.int64(grid.allowed[station, segment])
        if board.state[station, segment] != 0:
            continue
        if allowed & send and allowed & hear:
            board.listed[count] = segment
            count += 1
        else:
            first_allowed = allowed & -allowed
            board.state[station, segment] = send if allowed & send else hear if allowed & hear else first_allowed
    return count


@inner
def _sending_part(to_send: int, to_hear: int, station: int, attempt: int, hedge: bool) -> float:
    """The part of a station's spare slots in which it transmits."""
    if attempt >= _FIRST_RANDOM:
        return noise(attempt, station)
    if attempt >= _ALL_SPARE_HEARS:
        return 1.0 if attempt == _ALL_SPARE_SENDS else 0.0
    return to_send / (to_send + to_hear) if to_send + to_hear > 0 and not hedge else 0.5


@inner
def _best_shift(state: Masks, free: Ints, sending: int, send: int, hear: int) -> int:
    """Slide the run of transmitting segments along the free ones, and return the place with the fewest switches."""
    switches = fewest = best = 0
    for i in range(len(free)):
        state[free[i]] = send if i < sending else hear
    for shift in range(len(free)):
        if switches < fewest:
            fewest = switches
            best = shift
        for i in (shift, wrapped(shift + sending, len(free))):
            segment = free[i]
            for side in (wrapped(segment - 1, len(state)), wrapped(segment + 1, len(state))):
                if state[side]:
                    switches += 1 if (state[side] & TRANSMIT != 0) == (state[segment] == send) else -1
            state[segment] = send + hear - state[segment]
    return best


@inner
def _choose_modes(grid: FrameGrid, rules: StateRules, board: Board, station: int, attempt: int, hedge: bool) -> None:
    """Give the segments that a station's backhaul left open to transmitting or receiving."""
    sends = state_of(grid.rule[station], ACCESS_SIDE + DL)
    hears = state_of(grid.rule[station], ACCESS_SIDE + UL)
    send = rules.mask[station, sends]
    hear = rules.mask[station, hears]
    need = board.need[station]
    count = _list_free_segments(grid, board, station, send, hear)
    if count == 0:
        return
    to_send = max(need[sends] - time_in(grid.length, board.state, station, send), 0) // SYMBOLS
    to_hear = max(need[hears] - time_in(grid.length, board.state, station, hear), 0) // SYMBOLS
    part = _sending_part(need[sends], need[hears], station, attempt, hedge)
    sending = min(max(to_send + int((count - to_send - to_hear) * part + 0.5), 0), count)
    shift = _best_shift(board.state[station], board.listed[:count], sending, send, hear) if 0 < sending < count else 0
    for i in range(count):
        board.state[station, board.listed[i]] = send if wrapped(i - shift, count) < sending else hear


@inner
def _spare_time(grid: FrameGrid, rules: StateRules, board: Board, station: int, state: int) -> int:
    """The most symbols that a station can spend in a state, given its other needs."""
    most = int(rules.pool_symbols[station, state])
    for other in range(STATES):
        if other != state and has(rules.pool[station, state], other):
            given = time_in(grid.length, board.state, station, rules.mask[station, other])
            most -= max(board.need[station, other], given)
    return max(most, 0)


@inner
def _open_room(grid: FrameGrid, board: Board, station: int, access: int) -> float:
    """Set what each segment has for one access load, and return the total."""
    total = 0.0
    for segment in range(len(grid.length)):
        taken = board.backhaul[station, segment] if grid.rule[station] == FDM else 0.0
        board.room[segment] = grid.length[segment] - taken if board.state[station, segment] & access else 0.0
        total += board.room[segment]
    return total


@inner
def _tightest_first(
    tree: Tree, grid: FrameGrid, rules: StateRules, board: Board, station: int, direction: int, attempt: int
) -> int:
    """List the children that have a backhaul load, and return how many."""
    count = 0
    for child in range(tree.first_child[station], tree.first_child[station + 1]):
        if board.load[child, direction] > 0.0:
            leeway = (
                _spare_time(grid, rules, board, child, state_of(grid.rule[child], direction))
                - board.load[child, direction]
            )
            shuffle = SYMBOLS * noise(attempt, 2 * child + direction) if attempt >= _FIRST_RANDOM else 0.0
            board.leeway[child] = leeway + shuffle
            board.children[count] = child
            count += 1
    sort_by(board.children, 0, count, board.leeway)
    return count


@inner
def _shelf_for(grid: FrameGrid, board: Board, parent: int, child: int, direction: int, start: int) -> ParentSlots:
    count = 0
    for i in range(len(grid.length)):
        segment = wrapped(start + i, len(grid.length))
        if has(board.state[parent, segment], ACCESS_SIDE + direction) and has(grid.allowed[child, segment], direction):
            board.listed[count] = segment
            count += 1
    return ParentSlots(grid.length, board.room, board.listed[:count])


@inner
def _place_children(
    tree: Tree, grid: FrameGrid, rules: StateRules, board: Board, station: int, direction: int, attempt: int
) -> int:
    """Place one direction of every backhaul below a station, and see what is left for its UEs. Returns a misfit."""
    access = ACCESS_DL << direction
    to_ues = board.load[station, ACCESS_SIDE + direction]
    misfit = ALL_FIT
    free = _open_room(grid, board, station, access)
    start = run_start(board.state, station, access)
    slop = 4.0 * ROUNDING * max(to_ues, 1.0)
    for i in range(_tightest_first(tree, grid, rules, board, station, direction, attempt)):
        child = board.children[i]
        state = state_of(grid.rule[child], direction)
        load = board.load[child, direction]
        most = _spare_time(grid, rules, board, child, state)
        parcel = BackhaulLoad(load, most, slop, rules.mask[child, state], board.state[child], board.backhaul[child])
        left = fit(_shelf_for(grid, board, station, child, direction, start), parcel, attempt == _IN_ONE_RUN)
        to_ues = to_ues - load
        free = free - (load - left)
        if left > 0.0:
            board.kept[child, direction] = 1.0 - left / load
            misfit = child if misfit == ALL_FIT else misfit
    if board.load[station, ACCESS_SIDE + direction] > 0.0 and not board.state[station, start] & access:
        board.kept[station, ACCESS_SIDE + direction] = 0.0
    elif to_ues > max(free, 0.0) + slop:
        board.kept[station, ACCESS_SIDE + direction] = max(free, 0.0) / to_ues
    return station if misfit == ALL_FIT and board.kept[station, ACCESS_SIDE + direction] < 1.0 else misfit


@inner
def pack(tree: Tree, grid: FrameGrid, rules: StateRules, board: Board, attempt: int, hedge: bool) -> int:
    """Fill the board. Returns the first station whose load did not fit, or ALL_FIT.

    `hedge` splits a station's spare slots evenly, for traffic yet to come, and not by its present loads.
    """
    fill(board.state, 0)
    fill(board.backhaul, 0.0)
    fill(board.kept, 1.0)
    first_direction = attempt // 2 % 2
    first_misfit = ALL_FIT
    for station in range(len(tree.parent)):
        _choose_modes(grid, rules, board, station, attempt, hedge)
        for direction in (first_direction, 1 - first_direction):
            misfit = _place_children(tree, grid, rules, board, station, direction, attempt)
            first_misfit = misfit if first_misfit == ALL_FIT else first_misfit
    return first_misfit


@inner
def kept_rates(tree: Tree, kept: Floats, rate: Floats, out: Floats) -> None:
    """The rates that a board carries. Overwrites `kept` with its running minimum down each path."""
    for station in range(1, len(tree.parent)):
        for direction in range(2):
            kept[station, direction] = min(kept[station, direction], kept[tree.parent[station], direction])
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        out[flow] = rate[flow] * min(kept[station, direction], kept[station, ACCESS_SIDE + direction])


@kernel
def pack_rates(tree: Tree, grid: FrameGrid, rules: StateRules, rate: Floats, low: Ints) -> Packed:
    """Round and pack given rates."""
    stations, segments = grid.allowed.shape
    board = new_board(stations, segments)
    doubt = np.empty(stations, np.int64)
    loads(tree, rate, float(grid.frame_symbols), board.load)
    for station in range(stations):
        doubt[station] = round_counts(grid.rule[station], rules, board.load, low, board.need, station).state
    least_lost = np.inf
    best_misfit = ALL_FIT
    best_state = np.empty((stations, segments), np.uint8)
    for attempt in range(ATTEMPTS):
        misfit = pack(tree, grid, rules, board, attempt, False)
        lost = 0.0
        for kept in board.kept.flat:
            lost += 1.0 / (kept + 1e-3) - 1.0 / (1.0 + 1e-3)
        if lost < least_lost:
            least_lost = lost
            best_misfit = misfit
            copy(board.state, best_state)
        if misfit == ALL_FIT:
            break
    return Packed(best_misfit, best_state, board.load, board.need, doubt)
