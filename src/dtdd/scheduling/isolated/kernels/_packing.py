"""Pack the stations' loads into slot segments, from the donor down.

A relay's backhaul may touch only as many of its parent's slots as the relay's other work leaves it. The first
attempt keeps each backhaul in one run of slots, which lets every station switch just twice a frame. Later
attempts give that up for a best fit, then try extreme splits of the spare slots, then random ones. A layout is
valid even when packing fails: `packed_part` says how much of each load found room.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import copy, fill, has_bit, hash_uniform, run_start, sort_by, wrap_index
from dtdd.model._names import DL, FDM, SYMBOLS, TDM, UL
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, BACKHAUL_DL, LOADS, TRANSMIT
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._counts import round_counts
from dtdd.scheduling.isolated.kernels._fitting import BackhaulLoad, ParentSlots, fit_backhaul
from dtdd.scheduling.isolated.kernels._rules import MAX_STATES, ROUNDING_TOLERANCE, StateRules, state_of

ALL_FIT = -1  # In place of the station at which packing failed.
MAX_ATTEMPTS = 12
# The attempts at which each strategy starts.
_IN_ONE_RUN = 0
_ALL_SPARE_RECEIVE = 2
_ALL_SPARE_TRANSMIT = 3
_FIRST_RANDOM = 4


class PackingBoard(NamedTuple):
    """The packer's inputs, outputs and working memory."""

    load: Floats  # [stations, loads] in: what to pack, in symbols
    counts: Ints  # [stations, states] in: the whole counts that hold those loads
    state: Masks  # [stations, segments] out: the loads that run
    backhaul: Floats  # [stations, segments] out: symbols of the whole band that the link to the parent has
    packed_part: Floats  # [stations, loads] out: the part placed of both backhaul loads and both loads to UEs
    room: Floats  # [segments] working memory from here on
    segment_list: Ints  # [segments]
    child_list: Ints  # [stations]
    slack: Floats  # [stations] the symbols that a child can spare for its backhaul, beyond its load


class PackingResult(NamedTuple):
    """The best attempt at packing given rates."""

    failed_station: int  # The first station whose load did not fit, or ALL_FIT.
    state: Masks  # [stations, segments]
    load: Floats  # [stations, loads] in symbols
    counts: Ints  # [stations, states]
    fractional_state: Ints  # [stations] the state whose count does not round to fit, or NO_STATE


@kernel
def new_board(stations: int, segments: int) -> PackingBoard:
    """Allocate the packer's arrays, uninitialised."""
    return PackingBoard(
        load=np.empty((stations, LOADS)),
        counts=np.empty((stations, MAX_STATES), np.int64),
        state=np.empty((stations, segments), np.uint8),
        backhaul=np.empty((stations, segments)),
        packed_part=np.empty((stations, LOADS)),
        room=np.empty(segments),
        segment_list=np.empty(segments, np.int64),
        child_list=np.empty(stations, np.int64),
        slack=np.empty(stations),
    )


@inner
def _symbols_in_state(length: Ints, state: Masks, station: int, mask: int) -> int:
    total = 0
    for segment in range(len(length)):
        if state[station, segment] == mask:
            total += length[segment]
    return total


@inner
def _list_free_segments(grid: FrameGrid, board: PackingBoard, station: int, transmit: int, receive: int) -> int:
    """List the segments in which a station can still take either state, and settle the others. Returns how many."""
    segments = len(grid.length)
    free_count = 0
    start = run_start(board.state, station, BACKHAUL_DL if grid.rule[station] == TDM else receive)
    for i in range(segments):
        segment = wrap_index(start + i, segments)
        allowed = np.int64(grid.allowed[station, segment])
        if board.state[station, segment] != 0:
            continue
        if allowed & transmit and allowed & receive:
            board.segment_list[free_count] = segment
            free_count += 1
        elif allowed & transmit:
            board.state[station, segment] = transmit
        elif allowed & receive:
            board.state[station, segment] = receive
        else:
            board.state[station, segment] = allowed & -allowed  # The first load that is allowed, if any.
    return free_count


@inner
def _transmit_part(transmit_count: int, receive_count: int, station: int, attempt: int, split_evenly: bool) -> float:
    """Return the part of a station's spare slots in which it transmits."""
    if attempt >= _FIRST_RANDOM:
        return hash_uniform(attempt, station)
    if attempt >= _ALL_SPARE_RECEIVE:
        return 1.0 if attempt == _ALL_SPARE_TRANSMIT else 0.0
    total = transmit_count + receive_count
    return transmit_count / total if total > 0 and not split_evenly else 0.5


@inner
def _best_shift(state: Masks, free: Ints, transmit_slots: int, transmit: int, receive: int) -> int:
    """Slide the run of transmitting segments along the free ones, and return the offset with the fewest switches."""
    switches = min_switches = best_shift = 0  # Switches are counted from those at offset 0.
    for i in range(len(free)):
        state[free[i]] = transmit if i < transmit_slots else receive
    for shift in range(len(free)):
        if switches < min_switches:
            min_switches = switches
            best_shift = shift
        for i in (shift, wrap_index(shift + transmit_slots, len(free))):
            segment = free[i]
            for neighbour in (wrap_index(segment - 1, len(state)), wrap_index(segment + 1, len(state))):
                if state[neighbour]:
                    is_same_mode = (state[neighbour] & TRANSMIT != 0) == (state[segment] == transmit)
                    switches += 1 if is_same_mode else -1
            state[segment] = transmit + receive - state[segment]
    return best_shift


@inner
def _choose_modes(
    grid: FrameGrid, rules: StateRules, board: PackingBoard, station: int, attempt: int, split_evenly: bool
) -> None:
    """Give the segments that a station's backhaul left open to transmitting or receiving."""
    transmit_state = state_of(grid.rule[station], ACCESS_SIDE + DL)
    receive_state = state_of(grid.rule[station], ACCESS_SIDE + UL)
    transmit = rules.mask[station, transmit_state]
    receive = rules.mask[station, receive_state]
    free_count = _list_free_segments(grid, board, station, transmit, receive)
    if free_count == 0:
        return
    transmit_count = board.counts[station, transmit_state]
    receive_count = board.counts[station, receive_state]
    min_transmit = max(transmit_count - _symbols_in_state(grid.length, board.state, station, transmit), 0) // SYMBOLS
    min_receive = max(receive_count - _symbols_in_state(grid.length, board.state, station, receive), 0) // SYMBOLS
    spare_slots = free_count - min_transmit - min_receive
    transmit_part = _transmit_part(transmit_count, receive_count, station, attempt, split_evenly)
    transmit_slots = min(max(min_transmit + int(spare_slots * transmit_part + 0.5), 0), free_count)
    shift = 0
    if 0 < transmit_slots < free_count:
        shift = _best_shift(board.state[station], board.segment_list[:free_count], transmit_slots, transmit, receive)
    for i in range(free_count):
        transmits = wrap_index(i - shift, free_count) < transmit_slots
        board.state[station, board.segment_list[i]] = transmit if transmits else receive


@inner
def _max_symbols(grid: FrameGrid, rules: StateRules, board: PackingBoard, station: int, state: int) -> int:
    """Return the most symbols that a station can spend in a state, given what its other states need or have."""
    symbols = int(rules.pool_symbols[station, state])
    for rival in range(MAX_STATES):
        if rival != state and has_bit(rules.pool[station, state], rival):
            given = _symbols_in_state(grid.length, board.state, station, rules.mask[station, rival])
            symbols -= max(board.counts[station, rival], given)
    return max(symbols, 0)


@inner
def _set_room(grid: FrameGrid, board: PackingBoard, station: int, access_mask: int) -> float:
    """Set the room that each segment has for one of a station's access loads, and return the total."""
    total = 0.0
    for segment in range(len(grid.length)):
        taken = board.backhaul[station, segment] if grid.rule[station] == FDM else 0.0
        board.room[segment] = grid.length[segment] - taken if board.state[station, segment] & access_mask else 0.0
        total += board.room[segment]
    return total


@inner
def _list_children(
    tree: Tree, grid: FrameGrid, rules: StateRules, board: PackingBoard, station: int, direction: int, attempt: int
) -> int:
    """List the children that have a backhaul load in a direction, least slack first. Returns how many."""
    count = 0
    for child in range(tree.first_child[station], tree.first_child[station + 1]):
        if board.load[child, direction] > 0.0:
            max_symbols = _max_symbols(grid, rules, board, child, state_of(grid.rule[child], direction))
            jitter = SYMBOLS * hash_uniform(attempt, 2 * child + direction) if attempt >= _FIRST_RANDOM else 0.0
            board.slack[child] = max_symbols - board.load[child, direction] + jitter
            board.child_list[count] = child
            count += 1
    sort_by(board.child_list, 0, count, board.slack)
    return count


@inner
def _parent_slots(
    grid: FrameGrid, board: PackingBoard, parent: int, child: int, direction: int, start: int
) -> ParentSlots:
    """Return the segments, from `start` round the frame, that a parent offers to a child which may use them."""
    count = 0
    for i in range(len(grid.length)):
        segment = wrap_index(start + i, len(grid.length))
        if has_bit(board.state[parent, segment], ACCESS_SIDE + direction) and has_bit(
            grid.allowed[child, segment], direction
        ):
            board.segment_list[count] = segment
            count += 1
    return ParentSlots(grid.length, board.room, board.segment_list[:count])


@inner
def _place_children(
    tree: Tree, grid: FrameGrid, rules: StateRules, board: PackingBoard, station: int, direction: int, attempt: int
) -> int:
    """Place one direction of every backhaul below a station, and check what that leaves for its UEs.

    Returns the first child that did not fit, or else the station if its UEs do not, or else ALL_FIT.
    """
    access_mask = ACCESS_DL << direction
    access = ACCESS_SIDE + direction
    ue_symbols = board.load[station, access]  # Each child's load is taken off below.
    failed_station = ALL_FIT
    free_symbols = _set_room(grid, board, station, access_mask)
    start = run_start(board.state, station, access_mask)
    tolerance = 4.0 * ROUNDING_TOLERANCE * max(ue_symbols, 1.0)
    for i in range(_list_children(tree, grid, rules, board, station, direction, attempt)):
        child = board.child_list[i]
        state = state_of(grid.rule[child], direction)
        load = BackhaulLoad(
            symbols=board.load[child, direction],
            max_symbols=_max_symbols(grid, rules, board, child, state),
            tolerance=tolerance,
            mask=rules.mask[child, state],
            state=board.state[child],
            backhaul=board.backhaul[child],
        )
        parent_slots = _parent_slots(grid, board, station, child, direction, start)
        left = fit_backhaul(parent_slots, load, attempt == _IN_ONE_RUN)
        ue_symbols -= load.symbols
        free_symbols -= load.symbols - left
        if left > 0.0:
            board.packed_part[child, direction] = 1.0 - left / load.symbols
            if failed_station == ALL_FIT:
                failed_station = child
    if board.load[station, access] > 0.0 and not board.state[station, start] & access_mask:
        board.packed_part[station, access] = 0.0
    elif ue_symbols > max(free_symbols, 0.0) + tolerance:
        board.packed_part[station, access] = max(free_symbols, 0.0) / ue_symbols
    return station if failed_station == ALL_FIT and board.packed_part[station, access] < 1.0 else failed_station


@inner
def pack(tree: Tree, grid: FrameGrid, rules: StateRules, board: PackingBoard, attempt: int, split_evenly: bool) -> int:
    """Make one attempt at packing the board's loads. Returns the first station whose load did not fit, or ALL_FIT.

    `split_evenly` splits a station's spare slots evenly, for traffic yet to come, and not by its present loads.
    """
    fill(board.state, 0)
    fill(board.backhaul, 0.0)
    fill(board.packed_part, 1.0)
    first_direction = attempt // 2 % 2
    first_failed = ALL_FIT
    for station in range(len(tree.parent)):
        _choose_modes(grid, rules, board, station, attempt, split_evenly)
        for direction in (first_direction, 1 - first_direction):
            failed_station = _place_children(tree, grid, rules, board, station, direction, attempt)
            if first_failed == ALL_FIT:
                first_failed = failed_station
    return first_failed


@inner
def packed_rates(tree: Tree, packed_part: Floats, rate_mbps: Floats, out: Floats) -> None:
    """Set out [flows] to each rate times the smallest part that was packed on its path.

    Overwrites the backhaul columns of `packed_part` with their running minimum from the donor down.
    """
    for station in range(1, len(tree.parent)):
        parent = tree.parent[station]
        for direction in range(2):
            packed_part[station, direction] = min(packed_part[station, direction], packed_part[parent, direction])
    for flow in range(len(tree.station)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        path_part = min(packed_part[station, direction], packed_part[station, ACCESS_SIDE + direction])
        out[flow] = rate_mbps[flow] * path_part


@kernel
def pack_rates(tree: Tree, grid: FrameGrid, rules: StateRules, rate_mbps: Floats, low: Ints) -> PackingResult:
    """Round the loads of given rates to counts of at least `low`, and pack them. Returns the best attempt."""
    stations, segments = grid.allowed.shape
    board = new_board(stations, segments)
    fractional_state = np.empty(stations, np.int64)
    station_loads(tree, rate_mbps, float(grid.frame_symbols), board.load)
    for station in range(stations):
        candidate = round_counts(grid.rule[station], rules, board.load, low, board.counts, station)
        fractional_state[station] = candidate.state
    min_penalty = np.inf
    best_failed = ALL_FIT
    best_state = np.empty((stations, segments), np.uint8)
    for attempt in range(MAX_ATTEMPTS):
        failed_station = pack(tree, grid, rules, board, attempt, False)
        penalty = 0.0
        for packed_part in board.packed_part.flat:
            penalty += 1.0 / (packed_part + 1e-3) - 1.0 / (1.0 + 1e-3)
        if penalty < min_penalty:
            min_penalty = penalty
            best_failed = failed_station
            copy(board.state, best_state)
        if failed_station == ALL_FIT:
            break
    return PackingResult(
        failed_station=best_failed,
        state=best_state,
        load=board.load,
        counts=board.counts,
        fractional_state=fractional_state,
    )
