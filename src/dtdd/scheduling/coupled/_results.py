"""A finished component as the parts of a Schedule."""

import math
from collections.abc import Iterator

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._coupling import LinkInterference
from dtdd.model._names import DL, SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._rows import Allocation, Flow
from dtdd.nr._subbands import place_on_carrier
from dtdd.radio.interference._graph import ranked_interferers
from dtdd.radio.interference._interferers import Interferers
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._finishing import ComponentSchedule, lost_parts, tree_grants
from dtdd.scheduling.isolated.kernels._limits import blocking_stations
from dtdd.scheduling.isolated.kernels._order import choose_order

_FULL = 0.97  # A station that is on air for this much of a mode's time is short of time, and not only of quiet.
_LOUDEST = 16  # The interferers of each link that the summary looks at.
_HARMFUL = 0.9  # An interferer that would leave a link less than this of its rate is worth keeping apart.
_APART = 0.02


def _names(forest: Forest, links: LinksInUse, done: ComponentSchedule) -> list[tuple[str, str]]:
    ends = zip(links.sender[done.component.links].tolist(), links.receiver[done.component.links].tolist(), strict=True)
    return [(forest.nodes[sender].id, forest.nodes[receiver].id) for sender, receiver in ends]


def allocations_of(forest: Forest, links: LinksInUse, done: ComponentSchedule, timing: Timing) -> Iterator[Allocation]:
    """A link's neighbouring subbands become one allocation."""
    bands = done.bands
    air = done.component.graph
    names = _names(forest, links, done)
    repeats = bands.state.shape[1] // len(timing.slot)
    starts_segment = np.diff(bands.segment, prepend=-1) != 0
    width = bands.time * timing.slots * repeats  # As a part of one slot.
    before = np.concatenate([[0.0], np.cumsum(width)])
    origin = np.maximum.accumulate(np.where(starts_segment, before[:-1], 0.0))
    for own, useful in zip(bands.active.T, done.useful.T, strict=True):
        first = np.flatnonzero(starts_segment | (np.diff(own, prepend=NO_LINK) != 0))
        first, end = first[own[first] != NO_LINK], np.append(first[1:], len(own))[own[first] != NO_LINK]
        link = own[first]
        repeat, segment = np.divmod(bands.segment[first], len(timing.slot))
        start = before[first] - origin[first]
        share = np.add.reduceat(np.append(width, 0), np.column_stack([first, end]).ravel())[::2]
        kept = np.minimum(useful[first], np.where(air.child[link] >= 0, done.useful[first, air.child[link]], 1.0))
        columns = (link, repeat * timing.slots + timing.slot[segment], segment, start, share, kept)
        for one, slot, at, begin, part, left in zip(*(column.tolist() for column in columns), strict=True):
            blocks, symbols = place_on_carrier(timing, at, begin, part, left) if timing.nr else ((), ())
            offset = min(int(timing.first_symbol[at]) / SYMBOLS + begin, 1.0)
            sender, receiver = names[one]
            yield Allocation(sender, receiver, slot, min(part, 1.0), blocks, symbols, min(offset, max(1.0 - part, 0.0)))


def _occupancy(done: ComponentSchedule) -> Floats:
    """[links, 2]: at the parent and at the child, how full the station is in the segments where the link runs."""
    air = done.component.graph
    bands = done.bands
    subband, station = np.nonzero(bands.active != NO_LINK)
    link = bands.active[subband, station]
    segment = bands.segment[subband]
    segments = bands.state.shape[1]
    seats = 2 * len(bands.state)
    part = bands.time[subband] / np.bincount(bands.segment, bands.time)[segment]
    is_relay = air.child[link] >= 0
    taken = np.bincount(2 * station * segments + segment, part, seats * segments)
    taken += np.bincount((air.child_seat[link] * segments + segment)[is_relay], part[is_relay], seats * segments)
    total = np.maximum(np.bincount(link, part, len(air.direction)), 1e-300)
    ends = (taken[2 * station * segments + segment], taken[air.child_seat[link] * segments + segment] * is_relay)
    return np.column_stack([np.bincount(link, part * end, len(air.direction)) / total for end in ends])


def _limits(done: ComponentSchedule) -> tuple[list[str], Ints]:
    """For each flow that is on: what its dearest full link is short of, and at which station."""
    air = done.component.graph
    traffic = done.component.traffic
    is_full = traffic.crossing @ done.rate_mbps >= done.bands.supply(len(air.direction)) * _FULL
    dear = (done.link_price * np.where(is_full, 1.0, 1e-9))[traffic.paths.indices]
    flow = np.repeat(np.arange(len(done.rate_mbps)), np.diff(traffic.paths.indptr))
    link = traffic.paths.indices[np.lexsort((dear, flow))[traffic.paths.indptr[1:] - 1]]
    at_parent, at_child = _occupancy(done)[link].T
    is_child = (at_child > at_parent + 1e-9) & (at_child >= _FULL)
    mode = np.where(is_child == (air.direction[link] == DL), "receive", "transmit")
    limit = np.where(np.maximum(at_parent, at_child) >= _FULL, mode, "interference")
    return limit.tolist(), np.where(is_child, air.child[link], air.parent[link])


def _delays(done: ComponentSchedule, timing: Timing) -> Floats:
    repeats = done.bands.state.shape[1] // len(timing.slot)
    span = np.tile(timing.span_slots, repeats)
    kind = np.tile(timing.kind, repeats)
    delays = []
    for placed, grants in zip(done.component.trees, tree_grants(done.component, done.bands), strict=True):
        problem = placed.problem
        state = done.bands.state[:0]
        delays.append(choose_order(problem.tree, problem.grid.rule, state, grants, span, kind, False, 0)[1])
    return np.concatenate(delays)


def flows_of(forest: Forest, done: ComponentSchedule, timing: Timing) -> Iterator[tuple[int, Flow]]:
    """Each with its number in the network."""
    trees = done.component.trees
    is_on = done.component.is_on.tolist()
    ids = [name for placed in trees for name in placed.donor_tree.ids]
    numbers = np.concatenate([p.donor_tree.flows for p in trees])
    closed_at = [
        p.donor_tree.ids[station] for p in trees for station in blocking_stations(p.donor_tree.tree, p.state).tolist()
    ]
    for flow in set(range(len(numbers))).difference(is_on):
        ue, direction, kind = forest.flows[numbers[flow]]
        yield int(numbers[flow]), Flow(ue, direction, 0.0, kind, "no slot", closed_at[flow])
    if not is_on:
        return
    limits, stations = _limits(done)
    delays = _delays(done, timing)[is_on].tolist()
    for number, rate, limit, station, delay in zip(
        numbers[is_on].tolist(), done.rate_mbps.tolist(), limits, stations.tolist(), delays, strict=True
    ):
        ue, direction, kind = forest.flows[number]
        is_met = rate >= forest.demand_mbps[number] * (1 - 1e-5)
        reason, at = ("demand", None) if is_met else (limit, ids[station])
        yield number, Flow(ue, direction, rate, kind, reason, at, round(delay, 9) if delay < math.inf else None)


def interference_of(forest: Forest, links: LinksInUse, done: ComponentSchedule) -> Iterator[LinkInterference]:
    air = done.component.graph
    bands = done.bands
    names = _names(forest, links, done)
    by_station = bands.active.T.copy()
    lost = lost_parts(done).tolist()
    for link, (others, inr_db, left) in enumerate(ranked_interferers(air, _LOUDEST)):
        if not (own := np.flatnonzero(by_station[air.parent[link]] == link)).size:
            continue
        shared = (
            (by_station[air.parent[others][:, None], own] == others[:, None]) @ bands.time[own] / bands.time[own].sum()
        )
        cost = shared * (1 - left)
        apart = np.flatnonzero((shared < _APART) & (left < _HARMFUL))
        yield LinkInterference(
            *names[link],
            lost=round(lost[link], 6),
            loudest=names[others[cost.argmax()]] if cost.any() else None,
            kept_apart=names[others[apart[0]]] if apart.size else None,
            kept_apart_inr_db=round(inr_db[apart[0]], 2) if apart.size else None,
        )


def charged_in_full(forest: Forest, model: InterferenceModel, near: Interferers) -> Iterator[LinkInterference]:
    """For a schedule that keeps nothing apart, and allows for the worst that each link can hear."""
    links = model.links
    names = [(forest.nodes[a].id, forest.nodes[b].id) for a, b in zip(links.sender, links.receiver, strict=True)]
    lost = 1 - model.rates_mbps(near.worst_inr) / model.rates_mbps(0.0)
    for link, other in sorted(near.strongest_by_victim().items()):
        yield LinkInterference(*names[link], lost=round(float(lost[link]), 6), loudest=names[other])
