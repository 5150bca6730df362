"""Lay loads out in slots, from the donor down.

A relay's backhaul may touch only as many of its parent's slots as the relay's other work leaves it. The first
attempt keeps each backhaul in one run of slots, which lets every station switch just twice a frame. Later
attempts give that up for a best fit. A layout is valid even when packing fails: `kept` says how much of each
load found room.
"""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, FDM, SYMBOLS, TDM, TRANSMIT, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._rules import ROUNDING, Grid, Rules

ATTEMPTS = 12
_CRUMB = 1e-9


class Board(NamedTuple):
    state: Masks  # [stations, pieces] the loads that run
    backhaul: Floats  # [stations, pieces] symbols of the whole band that the link to the parent has
    kept: Floats  # [stations, 4] the part placed of both backhaul loads and both loads to UEs
    room: Floats  # [pieces]
    pieces: Ints  # [pieces]
    children: Ints  # [stations]
    key: Floats  # [stations]


@kernel
def new_board(stations: int, pieces: int) -> Board:
    return Board(
        np.empty((stations, pieces), np.uint8),
        np.empty((stations, pieces)),
        np.empty((stations, 4)),
        np.empty(pieces),
        np.empty(pieces, np.int64),
        np.empty(stations, np.int64),
        np.empty(stations),
    )


@inner
def noise(a: int, b: int) -> float:
    """A repeatable number in [0, 1)."""
    mixed = np.uint64(a * 1000003 + b + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return float(mixed >> np.uint64(11)) / 2.0**53


@inner
def sort_by(items: Ints, start: int, end: int, key: Floats) -> None:
    """Shell sort: it needs no memory, and compiles far faster than numpy's."""
    gap = 1
    while gap < (end - start) // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(start + gap, end):
            item, j = items[i], i
            while j - gap >= start and key[items[j - gap]] > key[item]:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item
        gap //= 3


@inner
def run_start(state: Masks, s: int, load: int) -> int:
    """The first piece at which a run of pieces that carry a load begins."""
    before = state[s, state.shape[1] - 1]
    for t in range(state.shape[1]):
        if state[s, t] & load and not before & load:
            return t
        before = state[s, t]
    return 0


@inner
def _state_of(rule: int, load: int) -> int:
    """The index of the state in which load number `load` runs."""
    return load if rule == TDM else TRANSMIT >> load & 1


@inner
def _time_in(grid: Grid, state: Masks, s: int, mask: int) -> int:
    total = 0
    for t in range(len(grid.length)):
        if state[s, t] == mask:
            total += grid.length[t]
    return total


@inner
def _finish_station(grid: Grid, rules: Rules, need: Ints, board: Board, s: int, attempt: int, hedge: bool) -> None:
    """Give the pieces that backhaul left open to transmitting or receiving, with the fewest switches."""
    state, free, pieces = board.state, board.pieces, len(grid.length)
    q_send, q_hear = _state_of(grid.rule[s], 2), _state_of(grid.rule[s], 3)
    send, hear = rules.state[s, q_send], rules.state[s, q_hear]
    start, count = run_start(state, s, BACKHAUL_DL if grid.rule[s] == TDM else hear), 0
    for i in range(pieces):
        t = start + i - (pieces if start + i >= pieces else 0)
        allowed = grid.allowed[s, t]
        if state[s, t] == 0:
            if allowed & send and allowed & hear:
                free[count] = t
                count += 1
            else:
                state[s, t] = send if allowed & send else hear if allowed & hear else allowed & -np.int64(allowed)
    if count == 0:
        return
    to_send = max(need[s, q_send] - _time_in(grid, state, s, send), 0) // SYMBOLS
    to_hear = max(need[s, q_hear] - _time_in(grid, state, s, hear), 0) // SYMBOLS
    both = need[s, q_send] + need[s, q_hear]
    part = need[s, q_send] / both if both > 0 and not hedge else 0.5
    if attempt > 1:
        part = float(attempt - 2) if attempt < 4 else noise(attempt, s)
    sending = min(max(to_send + int((count - to_send - to_hear) * part + 0.5), 0), count)

    # Slide the run of transmitting pieces along the free ones, counting switches as they change.
    for i in range(count):
        state[s, free[i]] = send if i < sending else hear
    switches = fewest = best = 0
    for shift in range(count if 0 < sending < count else 0):
        if switches < fewest:
            fewest, best = switches, shift
        for i in (shift, shift + sending - (count if shift + sending >= count else 0)):
            t = free[i]
            for side in (t - 1 if t > 0 else pieces - 1, t + 1 if t + 1 < pieces else 0):
                if state[s, side]:
                    switches += 1 if (state[s, side] & TRANSMIT != 0) == (state[s, t] == send) else -1
            state[s, t] = send + hear - state[s, t]
    for i in range(count):
        state[s, free[i]] = send if (i - best if i >= best else i - best + count) < sending else hear


@inner
def _pour(board: Board, c: int, mask: int, start: int, end: int, left: float, slop: float) -> float:
    """Fill listed pieces in turn with a child's backhaul. Returns what is left over."""
    for i in range(start, end):
        t = board.pieces[i]
        part = left if left <= board.room[t] + slop else board.room[t] if board.room[t] > _CRUMB else 0.0
        if part > 0.0:
            board.state[c, t], board.backhaul[c, t] = mask, part
            board.room[t] = max(board.room[t] - part, 0.0)
            left -= part
    return left


@inner
def _first_run(grid: Grid, board: Board, count: int, load: float, most: int, unbroken: bool) -> tuple[int, int]:
    """The earliest run of listed pieces that holds a load in at most `most` symbols; empty if none does."""
    start, held, time = 0, 0.0, 0
    for end in range(count):
        t = board.pieces[end]
        if board.room[t] > _CRUMB:
            held, time = held + board.room[t], time + grid.length[t]
        elif unbroken:
            start, held, time = end + 1, 0.0, 0
        while time > most:
            t = board.pieces[start]
            if board.room[t] > _CRUMB:
                held, time = held - board.room[t], time - grid.length[t]
            start += 1
        if held >= load and time > 0:
            return start, end + 1
    return 0, 0


@inner
def _best_fit(grid: Grid, board: Board, c: int, mask: int, count: int, load: float, most: int, slop: float) -> float:
    """Use the fullest pieces that still hold the load, or else the emptiest. Returns what is left over."""
    pieces, room = board.pieces, board.room
    wholes = 0
    for i in range(count):
        if grid.length[pieces[i]] == SYMBOLS:
            pieces[i], pieces[wholes] = pieces[wholes], pieces[i]
            wholes += 1
    sort_by(pieces, 0, wholes, room)
    sort_by(pieces, wholes, count, room)
    best, best_shorts, best_start, best_end, in_shorts = -1.0, 0, 0, 0, 0.0
    for shorts in range(count - wholes + 1):
        if shorts > 0:
            in_shorts += room[pieces[count - shorts]]
            most -= grid.length[pieces[count - shorts]]
        if most < 0 or best >= load - slop:
            break
        width, held, end = min(most // SYMBOLS, wholes), in_shorts, 0
        while end < wholes and (end < width or held < load - slop):
            held += room[pieces[end]] - (room[pieces[end - width]] if end >= width else 0.0)
            end += 1
        if held > best:
            best, best_shorts, best_start, best_end = held, shorts, end - width, end
    left = _pour(board, c, mask, count - best_shorts, count, load, slop)
    left = _pour(board, c, mask, best_start, best_end, left, slop)
    if left == load and best_end > best_start:  # Even without room, a slot lets a later solve rebalance.
        board.state[c, pieces[best_end - 1]] = mask
    return left


@inner
def _spare_time(grid: Grid, rules: Rules, need: Ints, board: Board, c: int, q: int) -> int:
    """The most symbols that a station can spend in a state, given its other needs."""
    most = int(rules.time[c, q, 0])
    for other in range(4):
        if other != q and rules.pool[c, q] >> other & 1:
            most -= max(need[c, other], _time_in(grid, board.state, c, rules.state[c, other]))
    return max(most, 0)


@inner
def _place_children(
    tree: Tree, grid: Grid, rules: Rules, load: Floats, need: Ints, board: Board, s: int, d: int, attempt: int
) -> int:
    """Place one direction of every backhaul below a station. Returns a station that did not fit, or -1."""
    state, pieces, access = board.state, len(grid.length), ACCESS_UL if d else ACCESS_DL
    free, count, failed = 0.0, 0, -1
    for t in range(pieces):
        taken = board.backhaul[s, t] if grid.rule[s] == FDM else 0.0
        board.room[t] = grid.length[t] - taken if state[s, t] & access else 0.0
        free += board.room[t]
    to_ues, slop = load[s, 2 + d], 4.0 * ROUNDING * max(load[s, 2 + d], 1.0)
    for c in range(tree.first_child[s], tree.first_child[s + 1]):
        board.kept[c, d] = 1.0
        if load[c, d] > 0.0:
            spare = _spare_time(grid, rules, need, board, c, _state_of(grid.rule[c], d)) - load[c, d]
            board.key[c] = spare + (SYMBOLS * noise(attempt, 2 * c + d) if attempt > 3 else 0.0)
            board.children[count] = c
            count += 1
    sort_by(board.children, 0, count, board.key)
    start = run_start(state, s, access)
    for c in board.children[:count]:
        q = _state_of(grid.rule[c], d)
        mask, most, listed = rules.state[c, q], _spare_time(grid, rules, need, board, c, q), 0
        for i in range(pieces):
            t = start + i - (pieces if start + i >= pieces else 0)
            if state[s, t] & access and grid.allowed[c, t] >> d & 1:
                board.pieces[listed] = t
                listed += 1
        first = end = 0
        for style in range(2 if attempt == 0 else 0):
            if end == 0:
                first, end = _first_run(grid, board, listed, load[c, d] - slop, most, style == 0)
        left = load[c, d]
        if end > 0:
            left = _pour(board, c, mask, first, end, left, 2.0 * slop)
        else:
            left = _best_fit(grid, board, c, mask, listed, left, most, slop)
        to_ues, free = to_ues - load[c, d], free - (load[c, d] - left)
        if left > 0.0:
            board.kept[c, d] = 1.0 - left / load[c, d]
            failed = c if failed < 0 else failed
    board.kept[s, 2 + d] = 1.0
    if load[s, 2 + d] > 0.0 and not state[s, start] & access:
        board.kept[s, 2 + d] = 0.0
    elif to_ues > max(free, 0.0) + slop:
        board.kept[s, 2 + d] = max(free, 0.0) / to_ues
    return s if failed < 0 and board.kept[s, 2 + d] < 1.0 else failed


@inner
def pack(
    tree: Tree, grid: Grid, rules: Rules, load: Floats, need: Ints, board: Board, attempt: int, hedge: bool
) -> int:
    """Fill the board. Returns the first station whose load did not fit, or -1.

    `hedge` splits a station's spare slots evenly, for traffic yet to come, and not by its present loads.
    """
    for s in range(len(tree.parent)):
        for t in range(len(grid.length)):
            board.state[s, t], board.backhaul[s, t] = 0, 0.0
    board.kept[0, 0] = board.kept[0, 1] = 1.0
    failed = -1
    for s in range(len(tree.parent)):
        _finish_station(grid, rules, need, board, s, attempt, hedge)
        for i in range(2):
            misfit = _place_children(tree, grid, rules, load, need, board, s, i ^ (attempt >> 1 & 1), attempt)
            failed = misfit if failed < 0 else failed
    return failed


@inner
def kept_rates(tree: Tree, board: Board, rate: Floats, out: Floats) -> None:
    """The rates that a board carries. Overwrites `kept` with its running minimum down each path."""
    kept = board.kept
    for s in range(1, len(tree.parent)):
        for d in range(2):
            kept[s, d] = min(kept[s, d], kept[tree.parent[s], d])
    for f in range(len(tree.station)):
        s, d = tree.station[f], tree.direction[f]
        out[f] = rate[f] * min(kept[s, d], kept[s, 2 + d])
