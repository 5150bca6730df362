"""An NR frame as subbands of whole blocks or symbols, for scheduling under interference."""

from collections.abc import Mapping

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.schedule._rows import Runs
from dtdd.nr._fit import blocks_reserved, cycles_of
from dtdd.nr._timing_rules import StationTiming, carrier_of

_UNITS_PER_LINK = 16  # At the busiest station, in the first cycle that is tried.
_FEWEST_UNITS = 500


def cycles_for(timing: Timing, stations: int, least: int, most_links: int) -> list[int]:
    """The periods in each cycle that is worth trying: a few, each much longer than the last."""
    nr = carrier_of(timing)
    cycles = cycles_of(timing, stations, least)
    units = timing.slots * (nr.blocks if nr.unit == "blocks" else SYMBOLS)
    chosen = [next((n for n in cycles if n * units >= max(_FEWEST_UNITS, _UNITS_PER_LINK * most_links)), cycles[-1])]
    for repeats in cycles:
        if repeats >= 4 * chosen[-1] and len(chosen) < 3:
            chosen.append(repeats)
    return chosen


def _edges(stations: StationTiming, length: int, groups: int) -> Ints:
    """Of one segment's subbands, in units. Symbols go in pairs from the end if a downlink must last two."""
    nr = carrier_of(stations.timing)
    if nr.unit == "blocks":
        return np.arange(groups + 1) * nr.blocks // groups
    return np.union1d([0], np.arange(length, 0, -stations.least_dl_symbols))


def subbands_on_carrier(
    state: Masks, stations: StationTiming, reserved: Mapping[str, Ints], repeats: int, most: int
) -> tuple[Ints, Floats, Floats]:
    """Each subband's segment, its part of the cycle, and per station the part of it that guards and control leave.

    `state` spans one period. Blocks are grouped so that each period has about `most` subbands.
    """
    timing = stations.timing
    nr = carrier_of(stations.timing)
    length = np.tile(timing.length, repeats)
    groups = int(np.clip(most // len(timing.slot), 1, nr.blocks))
    segments = np.flatnonzero(np.tile(state.any(axis=0), repeats))
    edges = [_edges(stations, int(length[segment]), groups) for segment in segments]
    segment = np.repeat(segments, [len(own) - 1 for own in edges])
    first, width = (
        np.concatenate([np.empty(0), *parts]) for parts in ((own[:-1] for own in edges), map(np.diff, edges))
    )
    guard = np.tile(stations.guards(state), repeats).T[segment]
    floor = blocks_reserved(stations, reserved, repeats).T[segment]
    cycle_symbols = SYMBOLS * timing.slots * repeats
    least = stations.least_dl_symbols
    if nr.unit == "symbols":
        is_usable = (first[:, None] >= guard) & (floor == 0) & (width >= least)[:, None]
        return segment, width / cycle_symbols, np.ascontiguousarray(is_usable, float)
    symbols = length[segment, None] - guard
    useful = symbols / length[segment, None] * ((first[:, None] >= floor) & (symbols >= least))
    return segment, width / nr.blocks * length[segment] / cycle_symbols, np.ascontiguousarray(useful)


def place_on_carrier(timing: Timing, segment: int, start: float, share: float, useful: float) -> tuple[Runs, Runs]:
    """The blocks and symbols of some neighbouring subbands. `start` and `share` are parts of a slot."""
    nr = carrier_of(timing)
    first = int(timing.first_symbol[segment])
    length = int(timing.length[segment])
    if nr.unit == "symbols":
        return ((0, nr.blocks),), ((first + round(start * SYMBOLS), round(share * SYMBOLS)),)
    per_part = nr.blocks * SYMBOLS / length
    symbols = round(useful * length)
    return ((round(start * per_part), round(share * per_part)),), ((first + length - symbols, symbols),)
