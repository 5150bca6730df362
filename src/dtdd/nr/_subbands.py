"""An NR frame as subbands of whole PRBs or symbols, for scheduling under interference."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.schedule._rows import Runs
from dtdd.nr._rounding import reserved_prb_grid
from dtdd.nr._timing_rules import StationTiming, carrier_of


class CarrierSubbands(NamedTuple):
    """The subbands of a cycle, in the order of their segments."""

    segment: Ints  # [subbands]
    time: Floats  # [subbands] each one's fraction of the cycle
    useful: Floats  # [subbands, stations] the fraction of it that guards, the SSB and the PRACH leave


def _subband_edges(stations: StationTiming, segment_symbols: int, prb_groups: int) -> Ints:
    """Return the edges of one segment's subbands, in PRBs or symbols.

    Symbols go in pairs, counted from the segment's end, if a PDSCH must last two.
    """
    nr = carrier_of(stations.timing)
    if nr.unit == "blocks":
        return np.arange(prb_groups + 1) * nr.blocks // prb_groups
    return np.union1d([0], np.arange(segment_symbols, 0, -stations.min_pdsch_symbols))


def subbands_on_carrier(
    state: Masks, stations: StationTiming, reserved: Mapping[str, Ints], repeats: int, max_subbands: int
) -> CarrierSubbands:
    """Cut the segments that any station uses, over a cycle of `repeats` periods, into subbands.

    `state` spans one period, and `reserved` is each station's option by signal. PRBs are grouped so that each period
    has about `max_subbands` subbands.
    """
    timing = stations.timing
    nr = carrier_of(timing)
    length = np.tile(timing.length, repeats)
    prb_groups = int(np.clip(max_subbands // len(timing.slot), 1, nr.blocks))
    used_segments = np.flatnonzero(np.tile(state.any(axis=0), repeats))
    edges_by_segment = [_subband_edges(stations, int(length[segment]), prb_groups) for segment in used_segments]
    segment = np.repeat(used_segments, [len(edges) - 1 for edges in edges_by_segment])
    first_unit = np.concatenate([np.empty(0), *(edges[:-1] for edges in edges_by_segment)])
    width = np.concatenate([np.empty(0), *map(np.diff, edges_by_segment)])
    guard = np.tile(stations.guards(state), repeats).T[segment]
    control_prbs = reserved_prb_grid(stations, reserved, repeats).T[segment]
    cycle_symbols = SYMBOLS * timing.slots * repeats
    min_symbols = stations.min_pdsch_symbols
    if nr.unit == "symbols":
        is_usable = (first_unit[:, None] >= guard) & (control_prbs == 0) & (width >= min_symbols)[:, None]
        return CarrierSubbands(segment, width / cycle_symbols, np.ascontiguousarray(is_usable, float))
    data_symbols = length[segment, None] - guard
    is_usable = (first_unit[:, None] >= control_prbs) & (data_symbols >= min_symbols)
    useful = data_symbols / length[segment, None] * is_usable
    return CarrierSubbands(segment, width / nr.blocks * length[segment] / cycle_symbols, np.ascontiguousarray(useful))


def place_on_carrier(timing: Timing, segment: int, start: float, share: float, useful: float) -> tuple[Runs, Runs]:
    """Return the PRBs and the symbols of some neighbouring subbands, each as one (first, count).

    `start` and `share` are fractions of a slot. `useful` is the fraction of the segment that its guard leaves.
    """
    nr = carrier_of(timing)
    first_symbol = int(timing.first_symbol[segment])
    length = int(timing.length[segment])
    if nr.unit == "symbols":
        prbs = (0, nr.blocks)
        symbols = (first_symbol + round(start * SYMBOLS), round(share * SYMBOLS))
    else:
        prbs_per_share = nr.blocks * SYMBOLS / length
        data_symbols = round(useful * length)
        prbs = (round(start * prbs_per_share), round(share * prbs_per_share))
        symbols = (first_symbol + length - data_symbols, data_symbols)
    return (prbs,), (symbols,)
