"""Find a place for each cell's SSB and PRACH: the modes and orders that leave one, and the cheapest index in them.

A `state` and a `guard` are [stations, segments] over one period, as in `StationTiming`.
"""

import itertools

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, ANY_LOAD
from dtdd.model.frame._nr_rules import HARQ_ACK, PRACH, reserved_prbs
from dtdd.nr._occasions import LOAD_OF
from dtdd.nr._timing_rules import MAX_K1_SLOTS, StationTiming, carrier_of

_MIN_SIGNAL_SYMBOLS = 2
_MAX_ROTATIONS = 10


def signal_symbols(stations: StationTiming, signal: str, lost_symbols: Ints) -> Floats:
    """Return [stations, options]: what each option takes from a period's data, in symbols of the whole band.

    `lost_symbols` is [stations, segments], what guards take already.
    """
    timing = stations.timing
    nr = carrier_of(timing)
    options = stations.options(signal)
    symbols = np.maximum(timing.length - lost_symbols, _MIN_SIGNAL_SYMBOLS) * (timing.allowed != 0)
    band_share = reserved_prbs(nr, signal) / nr.blocks
    return np.asarray(options.sum_by_option(symbols[:, options.segment]) * band_share / stations.control_periods)


def _keep_uplink_after_ssb(stations: StationTiming, loads: Masks) -> None:
    """Keep an uplink for the cells too, if the data beside a fixed SSB would get no HARQ-ACK in a PRACH's slot."""
    timing = stations.timing
    for segment in np.flatnonzero((loads == ACCESS_DL) & (timing.allowed != 0)).tolist():
        k1 = (timing.slot - timing.slot[segment]) % timing.slots
        is_in_reach = timing.may_reply[segment] if timing.gnb else k1 <= MAX_K1_SLOTS
        in_time = np.flatnonzero(is_in_reach & (timing.allowed & ACCESS_UL != 0))
        if len(in_time) and ACCESS_UL not in loads[in_time]:
            loads[in_time[-1]] = ACCESS_UL


def signal_loads(stations: StationTiming, only_unavoidable: bool = False) -> Masks:
    """Return [stations, segments]: the loads that leave every cell in the right mode for its signals.

    That is for the PRACH index that needs fewest segments, and for an SSB that has no choice. With
    `only_unavoidable`, it is for no more than what all indexes need.
    """
    loads = np.full(len(stations.timing.slot), ANY_LOAD, np.uint8)
    for signal in stations.signals:
        options = stations.options(signal)
        is_chosen = signal == PRACH and not only_unavoidable
        loads[options.fewest_segments if is_chosen else options.unavoidable_segments] = LOAD_OF[signal]
    if HARQ_ACK in stations.rules and not only_unavoidable:
        _keep_uplink_after_ssb(stations, loads)
    return np.tile(loads, (len(stations.parent), 1))


def with_signal_modes(stations: StationTiming, state: Masks) -> Masks:
    """Return states in which every cell is in the mode that `signal_loads` asks for."""
    loads = signal_loads(stations)
    return np.where(loads == ANY_LOAD, state, stations.widen_to_modes(loads) & stations.timing.allowed)


def choose_options(stations: StationTiming, state: Masks, guard: Ints, busy: Floats) -> dict[str, Ints]:
    """Choose each station's option for its SSB and for its PRACH, and return [stations] by signal.

    The best takes few slots from data, and whole ones that backhauls use little and that a guard shortens anyway.
    `busy` is [stations, segments], the symbols of the whole band that they use.
    """
    timing = stations.timing
    # Each slot that is taken outweighs what is in it, and part of a special slot is the last resort.
    slot_cost = 2 * SYMBOLS + np.where(timing.length < SYMBOLS, SYMBOLS**2, 0)
    cost = np.where(timing.allowed != 0, slot_cost + busy - guard / 2, 0)
    chosen = {}
    for signal in stations.signals:
        options = stations.options(signal)
        fits = stations.misplaced_slots(signal, state, guard) == 0
        chosen[signal] = np.where(fits, options.sum_by_option(cost[:, options.segment]), np.inf).argmin(axis=1)
    return chosen


def signal_rotations(stations: StationTiming, state: Masks) -> list[int]:
    """Return a few shifts of some states in time, those that put most cells in their signals' modes first.

    Only a frame whose slots are all alike may be shifted.
    """
    if len(set(stations.timing.kind.tolist())) > 1:
        return [0]
    modes = np.unique(stations.widen_to_modes(state), axis=0)
    shifts = np.arange(state.shape[1])
    misplaced = np.zeros(len(shifts), np.int64)
    for signal, row in itertools.product(stations.signals, modes):
        options = stations.options(signal)
        is_wrong = row[options.segment - shifts[:, None]] & LOAD_OF[signal] == 0
        misplaced += options.sum_by_option(is_wrong).min(axis=1, initial=SYMBOLS)
    return list(np.argsort(misplaced, kind="stable")[:_MAX_ROTATIONS].tolist())


def order_for_prach(stations: StationTiming, state: Masks) -> Ints:
    """Return an order of the segments, with a few swapped, in which most cells receive in a PRACH's slots.

    PRACH indexes are taken in turn, those with fewest slots first. Each one's slots get the segments in which most of
    the cells that still lack an index receive.
    """
    order = np.arange(state.shape[1])
    is_receiving = stations.widen_to_modes(state) & ACCESS_UL != 0
    is_left = np.ones(len(state), bool)
    is_free = np.ones(len(order), bool)
    for needed in sorted(stations.options(PRACH).in_period, key=np.sum):
        if not is_left.any() or not is_free[needed].all():
            continue
        is_served = is_left.copy()
        for segment in np.flatnonzero(needed).tolist():
            may_trade = is_free & (stations.timing.kind == stations.timing.kind[segment])
            # Of equally good segments, the nearest upsets the runs of modes least.
            nearness = -np.abs(np.arange(len(order)) - segment) / len(order)
            receivers = is_receiving[is_served][:, order].sum(axis=0)
            best = int(np.argmax(np.where(may_trade, receivers + nearness, -np.inf)))
            order[[segment, best]] = order[[best, segment]]
            is_free[segment] = False
            is_served &= is_receiving[:, order[segment]]
        is_left &= ~is_served
    return order
