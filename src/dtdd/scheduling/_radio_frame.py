"""Fit ideal schedules to an NR frame: charge guard symbols, then round shares to whole blocks or symbols.

Both only take away, and a longer cycle only repeats the same modes, so the ideal bound still holds.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import BACKHAUL, FDM, SYMBOLS, TDM, TRANSMIT, Floats, Ints, Masks, Tree
from dtdd.model._errors import InfeasibleError, quote
from dtdd.model._fairness import score_of
from dtdd.model._frame import NrFrame
from dtdd.model._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.model._schedule import Runs
from dtdd.scheduling._assemble import Placed
from dtdd.scheduling._max_min import fairly
from dtdd.scheduling._problem import Problem, fixed_states
from dtdd.scheduling._timing import Timing
from dtdd.scheduling.kernels._allocate import Grants
from dtdd.scheduling.kernels._blocks import Units, rates_within, round_to_units
from dtdd.scheduling.kernels._order import choose_order
from dtdd.scheduling.kernels._rules import Grid

_LONG_CYCLES_MS = (20, 40, 80, 160)  # F1AP can state these as well as the TDD periods.


class _Guarded(NamedTuple):
    placed: Placed
    problem: Problem
    guard: Ints
    backhaul: Floats


def _guards(state: Masks, rule: Ints, timing: Timing, symbols: int) -> Ints:
    """Symbols lost at the start of each piece, less any gap that the frame already has before it."""
    start = timing.slot * SYMBOLS + timing.first_symbol
    guard = np.zeros(state.shape, np.int64)
    for back in range(1, min(3, state.shape[1])):  # A short piece may not be enough to cover an earlier switch.
        gap = (start - np.roll(start + timing.length, back)) % (timing.slots * SYMBOLS)
        before = np.roll(state, back, axis=1)
        turns = (state & TRANSMIT != 0) != (before & TRANSMIT != 0)
        turns |= (rule == TDM)[:, None] & ((state & BACKHAUL != 0) != (before & BACKHAUL != 0))
        guard = np.maximum(guard, np.where(turns & (state != 0) & (before != 0), symbols - gap, 0))
    return np.minimum(guard, timing.length)


def _charge_guards(placed: Placed, problem: Problem, timing: Timing, nr: NrFrame) -> _Guarded:
    guard = _guards(placed.state, problem.grid.rule, timing, nr.guard_symbols or 0)
    if guard.any():
        solve = functools.partial(fixed_states, efficiency=1 - guard / timing.length)
        layout = fairly(problem.with_allowed(placed.state), solve).layout
        if layout:
            return _Guarded(
                placed._replace(rate_mbps=layout.rate_mbps, price=layout.price), problem, guard, layout.backhaul
            )
    backhaul, (link, piece, symbols) = np.zeros(placed.state.shape), placed.grants
    between = link < 2 * len(backhaul)
    backhaul[link[between] // 2, piece[between]] = symbols[between]
    return _Guarded(placed, problem, guard, backhaul)


def _as_runs(taken: int) -> Runs:
    runs = []
    while taken:
        first = (taken & -taken).bit_length() - 1
        count = (~(taken >> first) & ((taken >> first) + 1)).bit_length() - 1
        runs.append((first, count))
        taken &= -1 << (first + count)
    return tuple(runs)


def _positions(
    tree: Tree, grid: Grid, units: Units, grants: Ints, first_symbol: Ints, blocks: int
) -> list[tuple[Runs, Runs]]:
    """Each grant's blocks and symbols. Stations fill from the top, around what their own backhaul holds."""
    link, piece, count = grants.T
    child = np.where(link < 2 * len(tree.parent), link // 2, -1)
    station = np.concatenate([np.repeat(tree.parent, 2), tree.station])[link]
    guard = np.maximum(units.guard[station, piece], np.where(child >= 0, units.guard[child, piece], 0))
    held: dict[tuple[int, int], int] = {}
    found: list[tuple[Runs, Runs]] = [((), ())] * len(link)
    order = np.lexsort((link, -guard, station))
    rows = np.column_stack([order, *(c[order] for c in (station, child, piece, count, guard))]).tolist()
    for i, s, c, t, wanted, lost in rows:
        first, length = int(first_symbol[t]), int(grid.length[t])
        free = ((1 << blocks) - 1 if units.blocks else ((1 << length) - 1) << first) & ~held.get((s, t), 0)
        taken = 0
        for start, size in reversed(_as_runs(free)):
            part = min(size, wanted - taken.bit_count())
            taken |= ((1 << part) - 1) << (start + size - part)
        held[s, t] = held.get((s, t), 0) | taken
        if c >= 0 and grid.rule[c] == FDM:
            held[c, t] = taken
        found[i] = (
            (_as_runs(taken), ((first + lost, length - lost),)) if units.blocks else (((0, blocks),), _as_runs(taken))
        )
    return found


def _best_rates(problem: Problem, time: Floats, fitting: Floats) -> Floats:
    """The best rates on links whose part of the frame is now fixed. `fitting` is known to fit."""
    tree, backhauls = problem.tree, 2 * len(problem.tree.parent)
    # Classes of one UE keep their proportions of its link.
    on_link = np.bincount(tree.link, fitting * tree.access_cost, len(fitting))[tree.link]
    most = np.divide(fitting * time[backhauls + tree.link], on_link, out=np.zeros(len(fitting)), where=on_link > 0)
    least = fitting if problem.alpha == math.inf else tree.min_mbps
    capped = tree._replace(min_mbps=least, demand_mbps=np.maximum(np.minimum(most, tree.demand_mbps), least))
    alpha = 1.0 if problem.alpha == math.inf else problem.alpha
    return rates_within(capped, time[:backhauls].reshape(-1, 2), alpha, problem.control.stop)


def _round(guarded: _Guarded, timing: Timing, nr: NrFrame, repeats: int) -> Placed | int:
    """The schedule over a cycle of several periods, or a station that does not fit in one that long."""
    placed, problem = guarded.placed, guarded.problem
    tree = problem.tree
    state, guard = np.tile(placed.state, repeats), np.tile(guarded.guard, repeats)
    backhaul = np.tile(guarded.backhaul, repeats)
    grid = Grid(problem.grid.rule, state, np.tile(timing.length, repeats), problem.grid.frame_symbols * repeats)
    blocks = nr.blocks if nr.unit == "blocks" else 0
    failed, units, fitting = round_to_units(tree, grid, state, guard, blocks, backhaul, placed.rate_mbps)
    if failed >= 0:
        return failed
    pieces, record = len(grid.length), units.record[1 : 1 + units.record[0, 0]]
    between = np.flatnonzero(units.given)
    keys, merged = np.unique(np.concatenate([between, record[:, 0] * pieces + record[:, 1]]), return_inverse=True)
    count = np.bincount(merged, np.concatenate([units.given.ravel()[between], record[:, 2]])).astype(np.int64)
    link, piece = np.divmod(keys, pieces)
    grants = Grants(link, piece, count * grid.length[piece] / blocks if blocks else count.astype(float))
    rate = _best_rates(problem, units.carried / grid.frame_symbols, fitting)
    span, kind = np.tile(timing.span_slots, repeats), np.tile(timing.kind, repeats)
    return placed._replace(
        value=score_of(problem.alpha, rate, placed.cell.tree.weight, placed.cell.tree.demand_mbps),
        rate_mbps=rate,
        state=state,
        grants=grants,
        delay_slots=choose_order(tree, grid, state, link, piece, span, kind, False, 0)[1],
        runs=lambda: _positions(
            tree, grid, units, np.column_stack([link, piece, count]), np.tile(timing.first_symbol, repeats), nr.blocks
        ),
    )


def fit_radio_frame(trees: Sequence[Placed], problems: Sequence[Problem], timing: Timing, nr: NrFrame) -> list[Placed]:
    """Use the shortest allocation cycle in which every flow gets something and every guarantee holds."""
    guarded = [_charge_guards(placed, problem, timing, nr) for placed, problem in zip(trees, problems, strict=True)]
    longest = min(MAX_SLOTS, max(MAX_STATION_SLOTS // max(sum(len(t.state) for t in trees), 1), timing.slots))
    cycles = (*nr.periods_slots, *(round(ms / nr.slot_ms) for ms in _LONG_CYCLES_MS))
    for slots in (n for n in cycles if n % timing.slots == 0 and n <= longest):
        rounded = []
        for one in guarded:
            one.problem.control.expired()
            result = _round(one, timing, nr, slots // timing.slots)
            if not isinstance(result, Placed):
                station = one.placed.cell.ids[result]
                break
            rounded.append(result)
        else:
            return rounded
    raise InfeasibleError(
        f"station {quote(station)} is overloaded: after {nr.guard_symbols} guard symbols at each switch, whole "
        f"{nr.unit} cannot meet its guarantees and give every flow something, even over {slots:,} slots. "
        "Use a longer period or fewer guard symbols, or lower the guarantees."
    )
