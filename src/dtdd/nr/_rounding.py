"""Round a tree's shares to whole PRBs or symbols, over a cycle of one TDD period or several."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError, quote
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH, Reserved, reserved_prbs
from dtdd.model.frame._timing import Timing
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants
from dtdd.model.schedule._rows import Runs
from dtdd.nr._cycles import allowed_cycles
from dtdd.nr._signal_placement import choose_options
from dtdd.nr._timing_rules import StationTiming, carrier_of
from dtdd.nr.kernels._rounding import ALL_FIT, round_to_units
from dtdd.nr.kernels._units import BY_SYMBOL, COUNT, LINK, SEGMENT, START, UnitRules


class UnroundedSchedule(NamedTuple):
    """One tree's schedule over one period, with guards and control signals charged but its shares not yet whole."""

    tree: Tree
    stations: StationTiming
    state: Masks  # [stations, segments]
    guard: Ints  # [stations, segments] in symbols
    backhaul: Floats  # [stations, segments] in symbols of the whole band
    rate_mbps: Floats  # [flows]
    value: float  # The score of those rates.


class RoundedSchedule(NamedTuple):
    """One tree's schedule in whole PRBs or symbols, over a cycle of `repeats` periods."""

    repeats: int
    state: Masks  # [stations, segments of the cycle]
    grants: Grants
    runs: Callable[[], list[tuple[Runs, Runs]]]  # Lists each grant's PRBs and symbols.
    reserved: Mapping[str, Ints]  # By signal, each station's option.
    rate_mbps: Floats  # Known to fit; the best rates may be higher.
    tree: Tree  # With each flow's demand cut to what its access link now carries.
    backhaul_time: Floats  # [stations, directions] each backhaul's fraction of the cycle


class RoundingFailure(NamedTuple):
    """A station whose loads do not fit in whole units, and the length of the cycle that was tried."""

    station: int
    cycle_slots: int


def list_reservations(
    ids: Sequence[str], stations: StationTiming, guard: Ints, chosen: Mapping[str, Ints], repeats: int
) -> Iterator[Reserved]:
    """Yield every SSB and PRACH reservation in a cycle. `chosen` is each station's option, by signal."""
    timing = stations.timing
    for signal, option in chosen.items():
        options = stations.options(signal)
        prbs = (0, reserved_prbs(carrier_of(timing), signal))
        uses = np.tile(options.uses[option], (1, repeats // stations.control_periods, 1))
        for station, period, segment in np.argwhere(uses).tolist():
            guard_symbols = int(guard[station, segment])
            yield Reserved(
                station=ids[station],
                signal=signal,
                slot=period * timing.slots + int(timing.slot[segment]),
                blocks=prbs,
                symbols=(
                    int(timing.first_symbol[segment]) + guard_symbols,
                    int(timing.length[segment]) - guard_symbols,
                ),
                index=int(options.number[option[station]]),
            )


def reserved_prb_grid(stations: StationTiming, chosen: Mapping[str, Ints], repeats: int) -> Ints:
    """Return [stations, segments of the cycle]: how many of the band's lowest PRBs the SSB or PRACH takes."""
    timing = stations.timing
    prbs = np.zeros((len(stations.parent), stations.control_periods, len(timing.slot)), np.int64)
    for signal, option in chosen.items():
        prbs[stations.options(signal).uses[option]] = reserved_prbs(carrier_of(timing), signal)
    return np.tile(prbs.reshape(len(prbs), -1), repeats // stations.control_periods)


def _list_runs(tree: Tree, timing: Timing, guard: Ints, rows: Ints, grant_of_row: Ints) -> list[tuple[Runs, Runs]]:
    """Return each grant's PRBs and symbols, gathered from the kernel's rows, which hold one run of units each."""
    nr = carrier_of(timing)
    link = rows[:, LINK]
    segment = rows[:, SEGMENT]
    station = np.concatenate([np.repeat(tree.parent, 2), tree.station])[link]
    is_backhaul = link < 2 * len(guard)
    far_end = np.where(is_backhaul, link // 2, station)  # A UE has no guard of its own.
    link_guard = np.maximum(guard[station, segment], guard[far_end, segment])
    segment_start = timing.first_symbol[segment % len(timing.slot)]
    segment_length = timing.length[segment % len(timing.slot)]
    columns = np.column_stack([grant_of_row, rows[:, START], rows[:, COUNT], segment_start, segment_length, link_guard])
    columns = columns[np.argsort(rows[:, START], kind="stable")]
    runs: list[tuple[Runs, Runs]] = [((), ())] * (int(grant_of_row.max(initial=-1)) + 1)
    for grant, start, count, first_symbol, length, guard_symbols in columns.tolist():
        prbs, symbols = runs[grant]
        if nr.unit == "blocks":
            prbs = (*prbs, (start, count))
            symbols = ((first_symbol + guard_symbols, length - guard_symbols),)
        else:
            prbs = ((0, nr.blocks),)
            symbols = (*symbols, (first_symbol + start, count))
        runs[grant] = (prbs, symbols)
    return runs


def _cap_demands(tree: Tree, access_time: Floats, rate_mbps: Floats) -> Tree:
    """Cut each flow's demand to what its access link carries. Flows that share a link keep their proportions of it."""
    flows = len(rate_mbps)
    time_needed = np.bincount(tree.link, rate_mbps * tree.access_cost, flows)[tree.link]
    max_mbps = np.divide(rate_mbps * access_time[tree.link], time_needed, out=np.zeros(flows), where=time_needed > 0)
    return tree._replace(demand_mbps=np.maximum(np.minimum(max_mbps, tree.demand_mbps), tree.min_mbps))


def _unit_rules(unrounded: UnroundedSchedule, reserved: Mapping[str, Ints], repeats: int) -> UnitRules:
    """Say, for the kernel, what a unit is and which units of the cycle may carry data."""
    stations = unrounded.stations
    nr = carrier_of(stations.timing)
    guard = np.tile(unrounded.guard, repeats)
    control_prbs = reserved_prb_grid(stations, reserved, repeats)
    if nr.unit == "blocks":
        prbs = nr.blocks
        floor = control_prbs
    else:
        prbs = BY_SYMBOL
        floor = np.where(control_prbs > 0, np.tile(stations.timing.length, repeats), guard)
    return UnitRules(
        prbs=prbs,
        guard=guard,
        floor=floor,
        min_pdsch_symbols=stations.min_pdsch_symbols,
        is_pusch_contiguous=CONTIGUOUS_PUSCH in stations.rules,
    )


def round_tree(unrounded: UnroundedSchedule, repeats: int) -> RoundedSchedule | RoundingFailure:
    """Place one tree's SSBs and PRACHs, and round its shares to whole units over a cycle of `repeats` periods."""
    tree = unrounded.tree
    stations = unrounded.stations
    timing = stations.timing
    busy = unrounded.backhaul.copy()
    np.add.at(busy, tree.parent[1:], unrounded.backhaul[1:])
    reserved = choose_options(stations, unrounded.state, unrounded.guard, busy)
    state = np.tile(unrounded.state, repeats)
    length = np.tile(timing.length, repeats)
    grid = FrameGrid(stations.multiplexing, state, length, SYMBOLS * timing.slots * repeats)
    rules = _unit_rules(unrounded, reserved, repeats)
    backhaul = np.tile(unrounded.backhaul, repeats)
    overloaded, ledger, rate_mbps = round_to_units(tree, grid, rules, backhaul, unrounded.rate_mbps)
    if overloaded != ALL_FIT:
        return RoundingFailure(overloaded, timing.slots * repeats)

    # A link may have two of the kernel's rows in one segment. Together they are one grant.
    rows = ledger.grants[: ledger.size[0]].copy()
    keys, grant_of_row = np.unique(rows[:, LINK] * len(length) + rows[:, SEGMENT], return_inverse=True)
    link, segment = np.divmod(keys, len(length))
    units = np.bincount(grant_of_row, rows[:, COUNT], len(keys)).astype(float)
    symbols = units if rules.prbs == BY_SYMBOL else units * length[segment] / rules.prbs
    backhaul_time, access_time = np.split(ledger.carried / grid.frame_symbols, [2 * len(state)])
    return RoundedSchedule(
        repeats=repeats,
        state=state,
        grants=Grants(link, segment, symbols),
        runs=functools.partial(_list_runs, tree, timing, rules.guard, rows, grant_of_row),
        reserved=reserved,
        rate_mbps=rate_mbps,
        tree=_cap_demands(tree, access_time, rate_mbps),
        backhaul_time=backhaul_time.reshape(-1, 2),
    )


def round_in_shortest_cycle(
    trees: Sequence[UnroundedSchedule], timing: Timing, checkpoint: Callable[[], object]
) -> list[RoundedSchedule | RoundingFailure]:
    """Round all trees over the shortest cycle in which every flow gets something and every guarantee holds.

    If there is none, returns each tree's result for the longest. `checkpoint` is called between trees, for Ctrl-C.
    """
    stations = sum(len(tree.guard) for tree in trees)
    *shorter, longest = allowed_cycles(timing, stations, trees[0].stations.control_periods)
    for repeats in shorter:
        results: list[RoundedSchedule | RoundingFailure] = []
        for tree in trees:
            checkpoint()
            results.append(round_tree(tree, repeats))
            if isinstance(results[-1], RoundingFailure):
                break
        else:
            return results
    return [round_tree(tree, longest) for tree in trees]


def overload_error(station: str, failure: RoundingFailure, timing: Timing) -> InfeasibleError:
    """Build the error for a station that no schedule tried could fit in whole units."""
    nr = carrier_of(timing)
    return InfeasibleError(
        f"the search gave up, with no proof that it is impossible: station {quote(station)} is overloaded in every "
        f"schedule tried. After {nr.guard_symbols} guard symbols at each switch, whole {nr.unit} did not meet its "
        f"guarantees and give every flow something, even over {failure.cycle_slots:,} slots. "
        "Use a longer period or fewer guard symbols, or lower the guarantees.",
        proven=False,
    )
