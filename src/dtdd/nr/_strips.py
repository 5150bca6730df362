"""An NR frame as strips of whole blocks or symbols, for scheduling under interference."""

import numpy as np

from dtdd.model._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model._schedule import Runs
from dtdd.model._timing import Timing
from dtdd.nr._fit import carrier_of, cycles_of
from dtdd.nr._guards import guards

_UNITS_PER_LINK = 16  # At the busiest station, in the first cycle that is tried.
_FEWEST_UNITS = 500


def cycles_for(timing: Timing, stations: int, most_links: int) -> list[int]:
    """The periods in each cycle that is worth trying: a few, each much longer than the last."""
    nr, cycles = carrier_of(timing), cycles_of(timing, stations)
    units = timing.slots * (nr.blocks if nr.unit == "blocks" else SYMBOLS)
    chosen = [next((n for n in cycles if n * units >= max(_FEWEST_UNITS, _UNITS_PER_LINK * most_links)), cycles[-1])]
    for repeats in cycles:
        if repeats >= 4 * chosen[-1] and len(chosen) < 3:
            chosen.append(repeats)
    return chosen


def strips_on_carrier(state: Masks, rule: Ints, timing: Timing, most: int) -> tuple[Ints, Floats, Floats]:
    """Each strip's piece, its part of the cycle, and per station the part of it that guards leave.

    `state` spans the cycle. Blocks are grouped so that each period has about `most` strips.
    """
    nr, repeats = carrier_of(timing), state.shape[1] // len(timing.slot)
    length, guard = (
        np.tile(timing.length, repeats),
        np.tile(guards(state[:, : len(timing.slot)], rule, timing), repeats),
    )
    groups = int(np.clip(most // len(timing.slot), 1, nr.blocks))
    counts = np.where(state.any(axis=0), groups if nr.unit == "blocks" else length, 0)
    piece = np.repeat(np.arange(len(counts)), counts)
    place, cycle_symbols = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece], SYMBOLS * timing.slots * repeats
    if nr.unit == "symbols":
        return piece, np.full(len(piece), 1 / cycle_symbols), (place[:, None] >= guard.T[piece]).astype(float)
    blocks = np.diff(np.arange(groups + 1) * nr.blocks // groups)[place]
    return (
        piece,
        blocks / nr.blocks * length[piece] / cycle_symbols,
        np.ascontiguousarray((1 - guard / length).T[piece]),
    )


def place_on_carrier(timing: Timing, piece: int, start: float, share: float, useful: float) -> tuple[Runs, Runs]:
    """The blocks and symbols of some neighbouring strips. `start` and `share` are parts of a slot."""
    nr, first, length = carrier_of(timing), int(timing.first_symbol[piece]), int(timing.length[piece])
    if nr.unit == "symbols":
        return ((0, nr.blocks),), ((first + round(start * SYMBOLS), round(share * SYMBOLS)),)
    per_part, symbols = nr.blocks * SYMBOLS / length, round(useful * length)
    return ((round(start * per_part), round(share * per_part)),), ((first + length - symbols, symbols),)
