"""What NR's timing rules ask of stations' states: guards, the limits on k1 and k2, and room for the SSB and PRACH.

A station's state in a segment is the mask of the loads that it may run. A reply is a PDSCH's HARQ-ACK, or the grant
that comes before a PUSCH: either needs the same link to run in the other direction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError
from dtdd.model._names import DL, SYMBOLS, TDM, UL
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._loads import (
    ACCESS,
    ACCESS_DL,
    ACCESS_UL,
    ANY_LOAD,
    BACKHAUL,
    BACKHAUL_DL,
    BACKHAUL_UL,
    DOWNLINK,
    RECEIVE,
    TRANSMIT,
    UPLINK,
)
from dtdd.model.frame._nr_rules import (
    HARQ_ACK,
    PDSCH_LENGTH,
    PRACH,
    SSB,
    TURNAROUND,
    UL_GRANT,
    control_periods,
)
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.nr._occasions import LOAD_OF, SignalOptions, signal_options
from dtdd.nr._turnaround import link_length_m, turnaround_symbols

MAX_K1_SLOTS = 15  # From a PDSCH to its HARQ-ACK.
MAX_K2_SLOTS = 32  # From a grant to its PUSCH.
SIGNALS = (SSB, PRACH)  # By direction.
# The two sides of a station, as an array index.
MT = 0
DU = 1


class RulesMissedError(InfeasibleError):
    """The modes at hand cannot keep the rules that `missed` names."""

    def __init__(self, *args: object, missed: frozenset[str] = frozenset()) -> None:
        super().__init__(*args)
        self.missed = missed


def carrier_of(timing: Timing) -> NrFrame:
    """Return the NR carrier of a frame that is known to have one."""
    assert timing.nr is not None
    return timing.nr


def switch_guards(timing: Timing) -> dict[int, Ints]:
    """Return the symbols that `guard_symbols` takes from each segment, if a station was in another state before it.

    The key says how many segments back that state was. Each value is [segments].
    """
    guard_symbols = (timing.nr and timing.nr.guard_symbols) or 0
    gaps = _gaps_before(timing, guard_symbols)
    return {back: np.clip(guard_symbols - gap, 0, timing.length) for back, gap in gaps.items()}


def _gaps_before(timing: Timing, max_guard: int) -> dict[int, Ints]:
    """Return the symbols between each segment and the one that lies 1, 2, ... back, as far as a guard could reach."""
    start = timing.slot * SYMBOLS + timing.first_symbol
    gaps = {}
    for back in range(1, len(start)):
        gap = (start - np.roll(start + timing.length, back)) % (timing.slots * SYMBOLS)
        if gap.min() >= max_guard:
            break
        gaps[back] = gap
    return gaps


def _slots_until_open(is_open: Bools, slot: Ints, period_slots: int) -> Floats:
    """Return, for each row and segment, the slots to the next open segment of that row, going round the period."""
    open_slot = np.where(is_open, slot, np.inf)
    two_periods = np.hstack([open_slot, open_slot + period_slots])
    next_open_slot = np.minimum.accumulate(two_periods[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(next_open_slot[:, : len(slot)] - slot)


class StationTiming(NamedTuple):
    """The timing rules as they apply to the stations of one donor's tree, or of several trees end to end.

    In every method, `state` and `guard` are [stations, segments] over one period, and a guard is in symbols.
    """

    timing: Timing
    rules: frozenset[str]  # The names of the rules to keep.
    multiplexing: Ints  # [stations] FDM, TDM or SDM
    parent: Ints  # [stations], -1 at a donor
    turnaround: Ints  # [stations, sides] symbols from DL to UL: on the MT's link, and on the DU's longest
    has_traffic: Bools  # [stations, sides, directions] on the MT's link, and to the station's own UEs

    @staticmethod
    def for_tree(
        forest: Forest, donor_tree: DonorTree, rule: Ints, timing: Timing, rules: frozenset[str]
    ) -> "StationTiming":
        """Work out the turnarounds and the traffic of one donor's tree. `rule` is each station's multiplexing."""
        tree = donor_tree.tree
        nr = carrier_of(timing)
        nodes = forest.nodes
        stations = len(rule)
        turnaround = np.zeros((stations, 2), np.int64)
        if TURNAROUND in rules:
            children = np.concatenate([donor_tree.nodes[1:], forest.flow_node[donor_tree.flows]]).tolist()
            symbols = [turnaround_symbols(nr, link_length_m(nodes[i], nodes[forest.parent[i]])) for i in children]
            turnaround[1:, MT] = symbols[: stations - 1]
            np.maximum.at(turnaround[:, DU], np.concatenate([tree.parent[1:], tree.station]), symbols)
        has_traffic = np.zeros((stations, 2, 2), bool)
        has_traffic[tree.station, :, tree.direction] = True
        for station in range(stations - 1, 0, -1):
            has_traffic[tree.parent[station], MT] |= has_traffic[station, MT]
        has_traffic[0, MT] = False
        return StationTiming(
            timing=timing,
            rules=rules,
            multiplexing=rule,
            parent=tree.parent,
            turnaround=turnaround,
            has_traffic=has_traffic,
        )

    @staticmethod
    def concatenate(parts: Sequence["StationTiming"]) -> "StationTiming":
        """Put the stations of several trees end to end. The trees must share their frame and their rules."""
        starts = np.cumsum([0, *(len(tree.parent) for tree in parts)])
        parents = [
            np.where(tree.parent < 0, -1, tree.parent + start) for tree, start in zip(parts, starts, strict=False)
        ]
        return parts[0]._replace(
            multiplexing=np.concatenate([tree.multiplexing for tree in parts]),
            parent=np.concatenate(parents),
            turnaround=np.concatenate([tree.turnaround for tree in parts]),
            has_traffic=np.concatenate([tree.has_traffic for tree in parts]),
        )

    @property
    def control_periods(self) -> int:
        """The TDD periods from one SSB, or one PRACH, to the next; 1 if neither is kept."""
        if not self.signals:
            return 1
        return control_periods(carrier_of(self.timing), self.timing.slots)

    @property
    def min_pdsch_symbols(self) -> int:
        """The fewest symbols that a downlink allocation may have."""
        return 2 if PDSCH_LENGTH in self.rules else 1

    def widen_to_modes(self, state: Masks) -> Masks:
        """Give each station that is not under tdm both loads of its mode, transmit or receive."""
        mode = np.where(state & TRANSMIT != 0, TRANSMIT, np.where(state != 0, RECEIVE, 0)).astype(np.uint8)
        return np.where((self.multiplexing == TDM)[:, None], state, mode)

    def guards(self, state: Masks) -> Ints:
        """Return the symbols that each station loses at the start of each segment, to switches and turnarounds.

        Any gap that the frame already has counts toward a guard.
        """
        state = self._with_idle_loads(state)
        switch_symbols = carrier_of(self.timing).guard_symbols or 0
        guard = np.zeros(state.shape, np.int64)
        tdm_backhaul = np.where(self.multiplexing == TDM, BACKHAUL, 0)[:, None]
        for back, gap in _gaps_before(self.timing, max(switch_symbols, int(self.turnaround.max()))).items():
            before = np.roll(state, back, axis=1)
            changes_mode = (state & TRANSMIT != 0) != (before & TRANSMIT != 0)
            changes_side = (state & tdm_backhaul != 0) != (before & tdm_backhaul != 0)
            needed = np.where((changes_mode | changes_side) & (state != 0) & (before != 0), switch_symbols, 0)
            for side, downlink, uplink in ((MT, BACKHAUL_DL, BACKHAUL_UL), (DU, ACCESS_DL, ACCESS_UL)):
                turns_to_uplink = (before & downlink != 0) & (state & uplink != 0)
                needed = np.maximum(needed, self.turnaround[:, side, None] * turns_to_uplink)
            guard = np.maximum(guard, needed - gap)
        return np.minimum(guard, self.timing.length)

    def open_links(self, state: Masks, directions: int) -> Bools:
        """Return [stations, sides, segments]: whether the backhaul, or the UEs' links, could run in some direction."""
        loads = state & directions
        is_parent_serving = (loads[self.parent] & ACCESS != 0) & (self.parent >= 0)[:, None]
        return np.stack([(loads & BACKHAUL != 0) & is_parent_serving, loads & ACCESS != 0], axis=1)

    def _has_reply(self, state: Masks, direction: int) -> Bools:
        """Return [stations, sides, segments]: whether data in a direction would have a segment for its reply."""
        timing = self.timing
        other_way = UPLINK if direction == DL else DOWNLINK
        if timing.gnb:  # Where it grants no data, a cell still has its control channels.
            state = (state & timing.allowed) | np.where(timing.allowed == 0, timing.permitted & ACCESS, 0)
            return np.asarray(self.open_links(state, other_way).astype(np.float32) @ timing.may_reply.T > 0)
        is_open = self.open_links(state, other_way).reshape(-1, len(timing.slot))
        if direction == DL:
            is_in_time = _slots_until_open(is_open, timing.slot, timing.slots) <= MAX_K1_SLOTS
        else:
            is_in_time = _slots_until_open(is_open[:, ::-1], -timing.slot[::-1], timing.slots)[:, ::-1] <= MAX_K2_SLOTS
        return is_in_time.reshape(len(state), 2, -1)

    def is_late(self, state: Masks, direction: int) -> Bools:
        """Return [stations, sides, segments]: where a link with traffic could run, with no segment for its reply."""
        could_run = self.open_links(state, DOWNLINK if direction == DL else UPLINK)
        return np.asarray(could_run & self.has_traffic[:, :, direction, None] & ~self._has_reply(state, direction))

    def late_replies(self, state: Masks, guard: Ints) -> dict[str, Ints]:
        """Count the segments in which a link with traffic could run, but with no slot for its reply within k1 or k2.

        Returns [stations] for each of the two rules, whether or not they are to be kept.
        """
        state = self.widen_to_modes(state) * (guard < self.timing.length)
        return {rule: self.is_late(state, way).sum(axis=(1, 2)) for rule, way in ((HARQ_ACK, DL), (UL_GRANT, UL))}

    def timely_downlinks(self, state: Masks) -> Masks:
        """Return [stations, segments]: all loads, less each downlink that no uplink of a state answers in k1."""
        has_reply = self._has_reply(self.widen_to_modes(state), DL)
        late_loads = np.where(has_reply[:, MT], 0, BACKHAUL_DL) | np.where(has_reply[:, DU], 0, ACCESS_DL)
        return np.asarray(ANY_LOAD ^ late_loads, np.uint8)

    def options(self, signal: str) -> SignalOptions:
        """Return the indexes that the frame leaves for the SSB or the PRACH."""
        return signal_options(self.timing, carrier_of(self.timing), signal)

    @property
    def signals(self) -> list[str]:
        """The signals that are to be kept."""
        return [signal for signal in SIGNALS if signal in self.rules]

    def _with_idle_loads(self, state: Masks) -> Masks:
        """Return states as modes, with what every cell does for its signals in segments that carry no data."""
        timing = self.timing
        state = self.widen_to_modes(state)
        if timing.allowed.all():
            return state
        idle_loads = timing.idle_loads.copy()
        if PRACH in self.rules:  # A control slot serves, where the PRACH would have to be in any case.
            idle_loads[self.options(PRACH).fewest_segments & (timing.allowed == 0)] = ACCESS_UL
        return state | idle_loads

    def misplaced_slots(self, signal: str, state: Masks, guard: Ints) -> Ints:
        """Return [stations, options]: in how many of an option's slots the cell is in the wrong mode, or in a guard."""
        options = self.options(signal)
        is_in_mode = self._with_idle_loads(state)[:, options.segment] & LOAD_OF[signal] != 0
        return options.sum_by_option(~is_in_mode | (guard[:, options.segment] > options.max_guard))

    def _breaches_by_rule(self, state: Masks, guard: Ints) -> dict[str, Ints]:
        counts = self.late_replies(state, guard) if self.rules & {HARQ_ACK, UL_GRANT} else {}
        for signal in self.signals:
            counts[signal] = self.misplaced_slots(signal, state, guard).min(axis=1, initial=SYMBOLS)
        return {rule: per_station for rule, per_station in counts.items() if rule in self.rules}

    def breach_counts(self, state: Masks) -> Ints:
        """Return [stations]: how often each breaks the rules that are to be kept."""
        return sum(self._breaches_by_rule(state, self.guards(state)).values(), np.zeros(len(state), np.int64))

    def breaches(self, state: Masks, guard: Ints) -> frozenset[str]:
        """Return the names of the rules that are to be kept, and that some station breaks."""
        return frozenset(rule for rule, counts in self._breaches_by_rule(state, guard).items() if counts.any())


def interleavings(timing: Timing) -> list[Ints]:
    """Return orders of a period's segments that cut each run of one mode into shorter runs, to meet k1 and k2.

    Each order goes through the period in several passes, which makes as many runs of each. There are none under a TDD
    pattern, or for a period too short to need them.
    """
    if timing.pattern or timing.slots <= MAX_K1_SLOTS + 1:
        return []
    movable = np.flatnonzero(timing.allowed)
    min_passes = max(math.ceil(timing.slots / (MAX_K1_SLOTS + MAX_K2_SLOTS)), 2)
    max_passes = math.ceil(timing.slots / (MAX_K1_SLOTS + 1)) + 1
    orders = []
    for passes in np.unique(np.linspace(min_passes, max_passes, 8).round().astype(int)).tolist():
        order = np.arange(timing.slots)
        order[movable] = movable[np.argsort(np.arange(len(movable)) % passes, kind="stable")]
        orders.append(order)
    return orders
