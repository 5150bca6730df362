"""What a radio's rules ask of the states of some stations: guards, timely replies, and room for control signals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError
from dtdd.model._names import SYMBOLS, TDM
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, BACKHAUL, BACKHAUL_DL, BACKHAUL_UL, RECEIVE, TRANSMIT
from dtdd.model.frame._nr_rules import ACK, GRANT, LENGTH, PRACH, SSB, TURNAROUND, control_periods
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node

MOST_ACK_SLOTS = 15
MOST_GRANT_SLOTS = 32
SIGNALS = (SSB, PRACH)  # By direction.
_ADVANCE_AND_TURN_MS = 0.01403
_LIGHT_M_PER_MS = 299_792.458
_SSB_SYMBOLS = (4, 10)  # These hold an SSB's place in an even slot and in an odd one.
LEAST_SIGNAL_SYMBOLS = 2


class RulesMissedError(InfeasibleError):
    """The modes at hand cannot keep some rules."""

    def __init__(self, *args: object, missed: frozenset[str] = frozenset()) -> None:
        super().__init__(*args)
        self.missed = missed


def carrier_of(timing: Timing) -> NrFrame:
    assert timing.nr is not None
    return timing.nr


def turnaround_symbols(nr: NrFrame, distance_m: float) -> int:
    return math.ceil((_ADVANCE_AND_TURN_MS + 2 * distance_m / _LIGHT_M_PER_MS) / nr.slot_ms * SYMBOLS)


def distance_m(node: Node, parent: Node) -> float:
    """0 if nothing says."""
    for budget in (node.dl_budget, node.ul_budget):
        if budget and budget.distance_m is not None:
            return budget.distance_m
    ends = (node.x_m, node.y_m, parent.x_m, parent.y_m)
    east, north, parent_east, parent_north = (math.nan if one is None else one for one in ends)
    return 0.0 if math.isnan(apart_m := math.hypot(east - parent_east, north - parent_north)) else apart_m


def guard_after(timing: Timing) -> dict[int, Ints]:
    """By how many segments back a station was in another state: the symbols that a plain guard takes."""
    symbols = (timing.nr and timing.nr.guard_symbols) or 0
    return {back: np.clip(symbols - gap, 0, timing.length) for back, gap in _gaps(timing, symbols).items()}


def _gaps(timing: Timing, longest: int) -> dict[int, Ints]:
    """The symbols between each segment and an earlier one, as far back as a guard could reach."""
    start = timing.slot * SYMBOLS + timing.first_symbol
    gaps = {}
    for back in range(1, len(start)):
        gap = (start - np.roll(start + timing.length, back)) % (timing.slots * SYMBOLS)
        if gap.min() >= longest:
            break
        gaps[back] = gap
    return gaps


def _slots_until(is_open: Bools, slot: Ints, slots: int) -> Floats:
    """Per row and segment, to the next segment that is open, going round the period."""
    at = np.where(is_open, slot, np.inf)
    ahead = np.minimum.accumulate(np.hstack([at, at + slots])[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(ahead[:, : len(slot)] - slot)


class StationTiming(NamedTuple):
    """Those of one tree, or of several end to end. States are [stations, segments] over one period."""

    timing: Timing
    kept: frozenset[str]
    rule: Ints
    parent: Ints  # -1 at a donor.
    turn: Ints  # [stations, 2] symbols from downlink to uplink, on the backhaul and on the longest link to a child
    carries: Bools  # [stations, 2, ways] whether there is traffic on the backhaul, and to the station's own UEs

    @staticmethod
    def of(forest: Forest, cell: DonorTree, rule: Ints, timing: Timing, kept: frozenset[str]) -> "StationTiming":
        tree = cell.tree
        nr = carrier_of(timing)
        nodes = forest.nodes
        turn = np.zeros((len(rule), 2), np.int64)
        carries = np.zeros((len(rule), 2, 2), bool)
        if TURNAROUND in kept:
            children = np.concatenate([cell.nodes[1:], forest.flow_node[cell.flows]]).tolist()
            symbols = [turnaround_symbols(nr, distance_m(nodes[i], nodes[forest.parent[i]])) for i in children]
            turn[1:, 0] = symbols[: len(rule) - 1]
            np.maximum.at(turn[:, 1], np.concatenate([tree.parent[1:], tree.station]), symbols)
        carries[tree.station, :, tree.direction] = True
        for station in range(len(rule) - 1, 0, -1):
            carries[tree.parent[station], 0] |= carries[station, 0]
        carries[0, 0] = False
        return StationTiming(timing, kept, rule, tree.parent, turn, carries)

    @staticmethod
    def joined(parts: Sequence["StationTiming"]) -> "StationTiming":
        starts = np.cumsum([0, *(len(one.rule) for one in parts)])
        parents = [np.where(one.parent < 0, -1, one.parent + start) for one, start in zip(parts, starts, strict=False)]
        return parts[0]._replace(
            rule=np.concatenate([one.rule for one in parts]),
            parent=np.concatenate(parents),
            turn=np.concatenate([one.turn for one in parts]),
            carries=np.concatenate([one.carries for one in parts]),
        )

    @property
    def control_periods(self) -> int:
        return control_periods(carrier_of(self.timing), self.timing.slots) if self.kept.intersection(SIGNALS) else 1

    @property
    def least_dl_symbols(self) -> int:
        return 2 if LENGTH in self.kept else 1

    def _whole(self, state: Masks) -> Masks:
        """Outside tdm, a mode allows both its loads."""
        mode = np.where(state & TRANSMIT != 0, TRANSMIT, np.where(state != 0, RECEIVE, 0)).astype(np.uint8)
        return np.where((self.rule == TDM)[:, None], state, mode)

    def guards(self, state: Masks) -> Ints:
        """The symbols lost at the start of each segment. Any gap that the frame already has counts toward a guard."""
        state = self._whole(state)
        plain = carrier_of(self.timing).guard_symbols or 0
        guard = np.zeros(state.shape, np.int64)
        side = np.where(self.rule == TDM, BACKHAUL, 0)[:, None]
        for back, gap in _gaps(self.timing, max(plain, int(self.turn.max()))).items():
            before = np.roll(state, back, axis=1)
            turns = ((state & TRANSMIT != 0) != (before & TRANSMIT != 0)) | (
                (state & side != 0) != (before & side != 0)
            )
            needed = plain * (turns & (state != 0) & (before != 0))
            for at, (down, up) in enumerate(((BACKHAUL_DL, BACKHAUL_UL), (ACCESS_DL, ACCESS_UL))):
                needed = np.maximum(needed, self.turn[:, at, None] * ((before & down != 0) & (state & up != 0)))
            guard = np.maximum(guard, needed - gap)
        return np.minimum(guard, self.timing.length)

    def lateness(self, state: Masks, guard: Ints) -> dict[str, Ints]:
        """By rule and station, in how many segments a link could run with no slot for a reply in time."""
        state = self._whole(state) * (guard < self.timing.length)
        timing = self.timing
        down, up = (
            np.vstack([(state & backhaul != 0) & (state[self.parent] & access != 0), state & access != 0])
            for backhaul, access in ((BACKHAUL_DL, ACCESS_DL), (BACKHAUL_UL, ACCESS_UL))
        )
        has_down, has_up = (self.carries[:, :, direction].T.reshape(-1, 1) for direction in range(2))
        to_ack = _slots_until(up, timing.slot, timing.slots)
        from_grant = _slots_until(down[:, ::-1], -timing.slot[::-1], timing.slots)[:, ::-1]
        return {
            ACK: (down & has_down & (to_ack > MOST_ACK_SLOTS)).reshape(2, *state.shape).sum(axis=(0, 2)),
            GRANT: (up & has_up & (from_grant > MOST_GRANT_SLOTS)).reshape(2, *state.shape).sum(axis=(0, 2)),
        }

    def places_for(self, signal: str, state: Masks, guard: Ints) -> Bools:
        """The segments that could hold a cell's signal. Two of each ten slots at 120 kHz never have an SSB."""
        timing = self.timing
        state = self._whole(state)
        if signal == PRACH:
            return np.asarray((state & ACCESS_UL != 0) & (timing.length - guard >= LEAST_SIGNAL_SYMBOLS))
        scale = 120 // carrier_of(timing).spacing_khz
        always_falls_alike = scale > 0 and scale * timing.slots * self.control_periods % 10 == 0
        has_place = (timing.slot * scale % 10 < 8) | (not always_falls_alike)
        first, end = _SSB_SYMBOLS
        is_whole = (timing.first_symbol + guard <= first) & (timing.first_symbol + timing.length >= end)
        return np.asarray((state & ACCESS_DL != 0) & has_place & is_whole)

    def _faults(self, state: Masks, guard: Ints) -> dict[str, Ints]:
        found = self.lateness(state, guard) if self.kept & {ACK, GRANT} else {}
        for signal in self.kept.intersection(SIGNALS):
            found[signal] = 1 - self.places_for(signal, state, guard).max(axis=1).astype(np.int64)
        return {name: counts for name, counts in found.items() if name in self.kept}

    def faults(self, state: Masks) -> Ints:
        """Per station, how often these states break the rules that are to be kept."""
        return sum(self._faults(state, self.guards(state)).values(), np.zeros(len(state), np.int64))

    def breaches(self, state: Masks, guard: Ints) -> frozenset[str]:
        return frozenset(name for name, counts in self._faults(state, guard).items() if counts.any())

    def reserving(self, state: Masks, guard: Ints, busy: Floats) -> dict[str, Ints]:
        """Each station's segment for each signal: a whole slot that backhauls use little and a guard shortens."""
        cost = busy - guard / 2 + SYMBOLS**2 * (self.timing.length < SYMBOLS)
        return {
            signal: np.where(self.places_for(signal, state, guard), cost, np.inf).argmin(axis=1)
            for signal in SIGNALS
            if signal in self.kept
        }


def interleavings(timing: Timing) -> list[Ints]:
    """Orders of a free frame's segments that go through it several times, so that every run is cut into as many."""
    free = np.flatnonzero(timing.allowed)
    if timing.pattern or timing.slots <= MOST_ACK_SLOTS + 1:
        return []
    orders = []
    fewest = math.ceil(timing.slots / (MOST_ACK_SLOTS + MOST_GRANT_SLOTS))
    most = math.ceil(timing.slots / (MOST_ACK_SLOTS + 1)) + 1
    for times in np.unique(np.linspace(max(fewest, 2), most, 8).round().astype(int)).tolist():
        orders.append(order := np.arange(timing.slots))
        order[free] = free[np.argsort(np.arange(len(free)) % times, kind="stable")]
    return orders


def longest_turnaround(network: Network, nr: NrFrame) -> int:
    lengths_m = (distance_m(node, network[node.parent]) for node in network.nodes if node.parent)
    return turnaround_symbols(nr, max(lengths_m, default=0.0))
