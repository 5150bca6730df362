"""The symbols that a station loses when it switches."""

import numpy as np

from dtdd.model._arrays import BACKHAUL, TRANSMIT, Ints, Masks
from dtdd.model._names import SYMBOLS, TDM
from dtdd.model._timing import Timing


def guard_after(timing: Timing) -> dict[int, Ints]:
    """By how many pieces back a station was in another state: the symbols lost at the start of each piece.

    Any gap that the frame already has counts toward the guard. A short piece may not cover an earlier switch.
    """
    start, symbols = timing.slot * SYMBOLS + timing.first_symbol, (timing.nr and timing.nr.guard_symbols) or 0
    lost = {}
    for back in range(1, min(3, len(start))):
        gap = (start - np.roll(start + timing.length, back)) % (timing.slots * SYMBOLS)
        lost[back] = np.clip(symbols - gap, 0, timing.length)
    return lost


def guards(state: Masks, rule: Ints, timing: Timing) -> Ints:
    """[stations, pieces]"""
    guard = np.zeros(state.shape, np.int64)
    for back, lost in guard_after(timing).items():
        before = np.roll(state, back, axis=1)
        turns = (state & TRANSMIT != 0) != (before & TRANSMIT != 0)
        turns |= (rule == TDM)[:, None] & ((state & BACKHAUL != 0) != (before & BACKHAUL != 0))
        guard = np.maximum(guard, np.where(turns & (state != 0) & (before != 0), lost, 0))
    return guard
