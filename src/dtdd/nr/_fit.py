"""Fit a tree's shares to an NR frame, in whole blocks or symbols, over a cycle of one period or several."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError, quote
from dtdd.core._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS
from dtdd.model.frame._nr_rules import CONTIGUOUS, Reserved, reserved_blocks
from dtdd.model.frame._timing import Timing
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants
from dtdd.model.schedule._rows import Runs
from dtdd.nr._timing_rules import StationTiming, carrier_of
from dtdd.nr.kernels._blocks import ALL_FIT, round_to_units
from dtdd.nr.kernels._units import BY_SYMBOL, COUNT, LINK, SEGMENT, START, Carrier

_LONG_CYCLES_MS = (20, 40, 80, 160)  # F1AP can state these as well as the TDD periods.


class UnroundedSchedule(NamedTuple):
    """One tree over one period, with guards and control charged but its shares not yet whole."""

    tree: Tree
    stations: StationTiming
    state: Masks
    guard: Ints  # [stations, segments]
    backhaul: Floats  # [stations, segments]
    rate_mbps: Floats
    value: float


class RoundedSchedule(NamedTuple):
    """One tree over a cycle of several periods."""

    repeats: int
    state: Masks
    grants: Grants
    runs: Callable[[], list[tuple[Runs, Runs]]]
    reserved: Mapping[str, Ints]  # By signal, each station's segment.
    rate_mbps: Floats  # Known to fit; the best rates may be higher.
    tree: Tree  # With each flow's demand cut to what its own link now carries ...
    backhaul_time: Floats  # ... and [stations, 2], the part of the cycle that each backhaul has.


class RoundingFailure(NamedTuple):
    station: int
    cycle_slots: int


def reserved_in(
    ids: Sequence[str], stations: StationTiming, guard: Ints, segments: Mapping[str, Ints], repeats: int
) -> Iterator[Reserved]:
    timing = stations.timing
    for signal, own in segments.items():
        blocks = (0, reserved_blocks(carrier_of(timing), signal))
        for station, segment in enumerate(own.tolist()):
            lost = int(guard[station, segment])
            symbols = (int(timing.first_symbol[segment]) + lost, int(timing.length[segment]) - lost)
            for repeat in range(0, repeats, stations.control_periods):
                yield Reserved(ids[station], signal, repeat * timing.slots + int(timing.slot[segment]), blocks, symbols)


def blocks_reserved(stations: StationTiming, segments: Mapping[str, Ints], repeats: int) -> Ints:
    """[stations, segments] over a cycle. They are the lowest of the band."""
    count = len(stations.timing.slot)
    blocks = np.zeros((len(stations.rule), stations.control_periods * count), np.int64)
    for signal, own in segments.items():
        blocks[np.arange(len(own)), own] = reserved_blocks(carrier_of(stations.timing), signal)
    return np.tile(blocks, repeats // stations.control_periods)


def _runs(tree: Tree, timing: Timing, guard: Ints, rows: Ints, grant_of: Ints) -> list[tuple[Runs, Runs]]:
    """Each grant's blocks and symbols, from the kernel's runs."""
    nr = carrier_of(timing)
    link = rows[:, LINK]
    segment = rows[:, SEGMENT]
    station = np.concatenate([np.repeat(tree.parent, 2), tree.station])[link]
    lost = np.maximum(guard[station, segment], guard[np.where(link < 2 * len(guard), link // 2, station), segment])
    first, length = (own[segment % len(timing.slot)] for own in (timing.first_symbol, timing.length))
    found: list[tuple[Runs, Runs]] = [((), ())] * (int(grant_of.max(initial=-1)) + 1)
    columns = np.column_stack([grant_of, rows[:, START], rows[:, COUNT], first, length, lost])
    for grant, start, count, opens, symbols, guarded in columns[np.argsort(rows[:, START], kind="stable")].tolist():
        if nr.unit == "blocks":
            found[grant] = ((*found[grant][0], (start, count)), ((opens + guarded, symbols - guarded),))
        else:
            found[grant] = (((0, nr.blocks),), (*found[grant][1], (opens + start, count)))
    return found


def _capped(tree: Tree, access_time: Floats, rate_mbps: Floats) -> Tree:
    """Classes of one UE keep their proportions of its link."""
    on_link = np.bincount(tree.link, rate_mbps * tree.access_cost, len(rate_mbps))[tree.link]
    most = np.divide(rate_mbps * access_time[tree.link], on_link, out=np.zeros(len(rate_mbps)), where=on_link > 0)
    return tree._replace(demand_mbps=np.maximum(np.minimum(most, tree.demand_mbps), tree.min_mbps))


def rounded(ideal: UnroundedSchedule, repeats: int) -> RoundedSchedule | RoundingFailure:
    tree = ideal.tree
    stations = ideal.stations
    timing = ideal.stations.timing
    nr = carrier_of(timing)
    busy = ideal.backhaul.copy()
    np.add.at(busy, tree.parent[1:], ideal.backhaul[1:])
    reserved = stations.reserving(ideal.state, ideal.guard, busy)
    state = np.tile(ideal.state, repeats)
    guard = np.tile(ideal.guard, repeats)
    backhaul = np.tile(ideal.backhaul, repeats)
    length = np.tile(timing.length, repeats)
    grid = FrameGrid(stations.rule, state, length, SYMBOLS * timing.slots * repeats)
    floor = blocks_reserved(stations, reserved, repeats)
    blocks, floor = (nr.blocks, floor) if nr.unit == "blocks" else (BY_SYMBOL, np.where(floor > 0, length, guard))
    carrier = Carrier(blocks, guard, floor, stations.least_dl_symbols, CONTIGUOUS in stations.kept)
    failed, units, rate_mbps = round_to_units(tree, grid, carrier, backhaul, ideal.rate_mbps)
    if failed != ALL_FIT:
        return RoundingFailure(failed, timing.slots * repeats)
    rows = units.grants[: units.size[0]].copy()
    keys, grant_of = np.unique(rows[:, LINK] * len(length) + rows[:, SEGMENT], return_inverse=True)
    (link, segment) = np.divmod(keys, len(length))
    count = np.bincount(grant_of, rows[:, COUNT], len(keys)).astype(float)
    backhaul_time, access_time = np.split(units.carried / grid.frame_symbols, [2 * len(state)])
    return RoundedSchedule(
        repeats=repeats,
        state=state,
        grants=Grants(link, segment, count if blocks == BY_SYMBOL else count * length[segment] / blocks),
        runs=functools.partial(_runs, tree, timing, guard, rows, grant_of),
        reserved=reserved,
        rate_mbps=rate_mbps,
        tree=_capped(tree, access_time, rate_mbps),
        backhaul_time=backhaul_time.reshape(-1, 2),
    )


def cycles_of(timing: Timing, stations: int, least: int) -> list[int]:
    """The numbers of periods that a cycle may have, which are multiples of `least`."""
    nr = carrier_of(timing)
    longest = min(MAX_SLOTS, MAX_STATION_SLOTS // max(stations, 1))
    usual = (slots for slots in nr.periods_slots if slots * nr.slot_ms not in RRC_ONLY_PERIODS_MS)
    cycles = [*usual, *(round(ms / nr.slot_ms) for ms in _LONG_CYCLES_MS)]
    step = least * timing.slots
    cycles = [slots for slots in cycles if slots % step == 0] or [step * 2**n for n in range(6)]
    return [least, *(slots // timing.slots for slots in cycles if step < slots <= longest)]


def fit_cycle(
    trees: Sequence[UnroundedSchedule], timing: Timing, checkpoint: Callable[[], object]
) -> list[RoundedSchedule | RoundingFailure]:
    """Use the shortest cycle in which every flow gets something and every guarantee holds, or else the longest."""
    *shorter, last = cycles_of(timing, sum(len(one.guard) for one in trees), trees[0].stations.control_periods)
    for repeats in shorter:
        results: list[RoundedSchedule | RoundingFailure] = []
        for one in trees:
            checkpoint()
            results.append(rounded(one, repeats))
            if isinstance(results[-1], RoundingFailure):
                break
        else:
            return results
    return [rounded(one, last) for one in trees]


def not_fitted(station: str, misfit: RoundingFailure, timing: Timing) -> InfeasibleError:
    nr = carrier_of(timing)
    return InfeasibleError(
        f"the search gave up, with no proof that it is impossible: station {quote(station)} is overloaded in every "
        f"schedule tried. After {nr.guard_symbols} guard symbols at each switch, whole {nr.unit} did not meet its "
        f"guarantees and give every flow something, even over {misfit.cycle_slots:,} slots. "
        "Use a longer period or fewer guard symbols, or lower the guarantees.",
        proven=False,
    )
