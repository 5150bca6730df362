"""A finished component as the rows of a Schedule: its allocations, its flows and its summary of interference."""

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
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._finishing import ComponentSchedule, interference_loss, tree_grants
from dtdd.scheduling.isolated.kernels._limits import blocking_stations
from dtdd.scheduling.isolated.kernels._order import choose_order

_FULL = 0.97  # A station that is on air for this much of a mode's time is short of time, and not only of quiet.
_INTERFERERS_PER_LINK = 16  # How many the summary looks at.
_HARMFUL = 0.9  # An interferer that would leave a link less than this of its rate is worth keeping apart.
_APART = 0.02  # It counts as kept apart if it overlaps less of the link's time than this.


def _link_names(forest: Forest, links: LinksInUse, finished: ComponentSchedule) -> list[tuple[str, str]]:
    numbers = finished.component.links
    ends = zip(links.sender[numbers].tolist(), links.receiver[numbers].tolist(), strict=True)
    return [(forest.nodes[sender].id, forest.nodes[receiver].id) for sender, receiver in ends]


def _allocation(
    timing: Timing, ends: tuple[str, str], slot: int, segment: int, start: float, share: float, useful: float
) -> Allocation:
    """`start` is from the start of the segment, as a part of a slot; `useful` is what guards leave of the share."""
    prbs, symbols = place_on_carrier(timing, segment, start, share, useful) if timing.nr else ((), ())
    offset = min(int(timing.first_symbol[segment]) / SYMBOLS + start, 1.0)
    return Allocation(*ends, slot, min(share, 1.0), prbs, symbols, min(offset, max(1.0 - share, 0.0)))


def allocations_of(
    forest: Forest, links: LinksInUse, finished: ComponentSchedule, timing: Timing
) -> Iterator[Allocation]:
    """A component's allocations, station by station. A link's neighbouring subbands become one allocation."""
    subbands = finished.subbands
    graph = finished.component.graph
    names = _link_names(forest, links, finished)
    repeats = subbands.state.shape[1] // len(timing.slot)
    starts_segment = np.diff(subbands.segment, prepend=-1) != 0
    width = subbands.time * timing.slots * repeats  # As a part of one slot.
    before = np.concatenate([[0.0], np.cumsum(width)])
    segment_start = np.maximum.accumulate(np.where(starts_segment, before[:-1], 0.0))
    for active, useful in zip(subbands.active.T, finished.useful.T, strict=True):
        run_starts = np.flatnonzero(starts_segment | (np.diff(active, prepend=NO_LINK) != 0))
        is_on = active[run_starts] != NO_LINK
        first = run_starts[is_on]
        end = np.append(run_starts[1:], len(active))[is_on]
        link = active[first]
        repeat, segment = np.divmod(subbands.segment[first], len(timing.slot))
        at_child = np.where(graph.child[link] >= 0, finished.useful[first, graph.child[link]], 1.0)
        columns = (
            repeat * timing.slots + timing.slot[segment],
            segment,
            before[first] - segment_start[first],
            np.add.reduceat(np.append(width, 0), np.column_stack([first, end]).ravel())[::2],
            np.minimum(useful[first], at_child),
        )
        for number, *run in zip(link.tolist(), *(column.tolist() for column in columns), strict=True):
            yield _allocation(timing, names[number], *run)


def _occupancy(finished: ComponentSchedule) -> Floats:
    """How full each link's parent and child are [links, 2], on average over the segments in which it runs."""
    graph = finished.component.graph
    subbands = finished.subbands
    links = len(graph.direction)
    subband, station = np.nonzero(subbands.active != NO_LINK)
    link = subbands.active[subband, station]
    segment = subbands.segment[subband]
    stations, segments = subbands.state.shape
    share = subbands.time[subband] / np.bincount(subbands.segment, subbands.time)[segment]
    is_backhaul = graph.child[link] >= 0
    parent_key = 2 * station * segments + segment  # By seat and segment.
    child_key = graph.child_seat[link] * segments + segment
    taken = np.bincount(parent_key, share, 2 * stations * segments)
    taken += np.bincount(child_key[is_backhaul], share[is_backhaul], 2 * stations * segments)
    total_share = np.maximum(np.bincount(link, share, links), 1e-300)
    at_ends = (taken[parent_key], taken[child_key] * is_backhaul)
    return np.column_stack([np.bincount(link, share * at_end, links) / total_share for at_end in at_ends])


def _limits(finished: ComponentSchedule) -> tuple[list[str], Ints]:
    """For each served flow: what its dearest full link is short of, and at which station."""
    graph = finished.component.graph
    traffic = finished.component.traffic
    paths = traffic.paths
    is_full = traffic.crossing @ finished.rate_mbps >= finished.supply_mbps * _FULL
    hop_price = (finished.link_price * np.where(is_full, 1.0, 1e-9))[paths.indices]
    hop_flow = np.repeat(np.arange(len(finished.rate_mbps)), np.diff(paths.indptr))
    link = paths.indices[np.lexsort((hop_price, hop_flow))[paths.indptr[1:] - 1]]
    at_parent, at_child = _occupancy(finished)[link].T
    is_child_fuller = (at_child > at_parent + 1e-9) & (at_child >= _FULL)
    mode = np.where(is_child_fuller == (graph.direction[link] == DL), "receive", "transmit")
    limit = np.where(np.maximum(at_parent, at_child) >= _FULL, mode, "interference")
    return limit.tolist(), np.where(is_child_fuller, graph.child[link], graph.parent[link])


def _delays_slots(finished: ComponentSchedule, timing: Timing) -> Floats:
    component = finished.component
    repeats = finished.subbands.state.shape[1] // len(timing.slot)
    span_slots = np.tile(timing.span_slots, repeats)
    kind = np.tile(timing.kind, repeats)
    no_states = finished.subbands.state[:0]
    return np.concatenate(
        [
            choose_order(tree.problem.tree, tree.problem.grid.rule, no_states, grants, span_slots, kind, False, 0)[1]
            for tree, grants in zip(component.trees, tree_grants(component, finished.subbands), strict=True)
        ]
    )


def flows_of(forest: Forest, finished: ComponentSchedule, timing: Timing) -> Iterator[tuple[int, Flow]]:
    """A component's flows, each with its number in the network."""
    component = finished.component
    served = component.served_flows.tolist()
    numbers = component.flows
    blocked_by = [
        tree.donor_tree.ids[station]
        for tree in component.trees
        for station in blocking_stations(tree.donor_tree.tree, tree.state).tolist()
    ]
    for flow in set(range(len(numbers))).difference(served):
        ue, direction, traffic_class = forest.flows[numbers[flow]]
        yield int(numbers[flow]), Flow(ue, direction, 0.0, traffic_class, "no slot", blocked_by[flow])
    if not served:
        return
    ids = component.station_ids
    limits, stations = _limits(finished)
    delays = _delays_slots(finished, timing)[served].tolist()
    rows = zip(numbers[served].tolist(), finished.rate_mbps.tolist(), limits, stations.tolist(), delays, strict=True)
    for number, rate_mbps, limit, station, delay in rows:
        ue, direction, traffic_class = forest.flows[number]
        is_met = rate_mbps >= forest.demand_mbps[number] * (1 - 1e-5)
        limited_by = None if is_met else ids[station]
        delay_slots = round(delay, 9) if delay < math.inf else None
        reason = "demand" if is_met else limit
        yield number, Flow(ue, direction, rate_mbps, traffic_class, reason, limited_by, delay_slots)


def interference_of(forest: Forest, links: LinksInUse, finished: ComponentSchedule) -> Iterator[LinkInterference]:
    """For each link that runs: what it loses, the interferer that costs it most, and the strongest kept apart."""
    graph = finished.component.graph
    subbands = finished.subbands
    names = _link_names(forest, links, finished)
    by_station = subbands.active.T.copy()
    lost = interference_loss(finished).tolist()
    for link, (interferers, inr_db, rate_kept) in enumerate(ranked_interferers(graph, _INTERFERERS_PER_LINK)):
        link_subbands = np.flatnonzero(by_station[graph.parent[link]] == link)
        if not link_subbands.size:
            continue
        time = subbands.time[link_subbands]
        is_on_too = by_station[graph.parent[interferers][:, None], link_subbands] == interferers[:, None]
        overlap = is_on_too @ time / time.sum()
        cost = overlap * (1 - rate_kept)
        apart = np.flatnonzero((overlap < _APART) & (rate_kept < _HARMFUL))
        yield LinkInterference(
            *names[link],
            lost=round(lost[link], 6),
            loudest=names[interferers[cost.argmax()]] if cost.any() else None,
            kept_apart=names[interferers[apart[0]]] if apart.size else None,
            kept_apart_inr_db=round(inr_db[apart[0]], 2) if apart.size else None,
        )
