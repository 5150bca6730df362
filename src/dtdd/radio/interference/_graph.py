"""Building an `InterferenceGraph` for the kernels, and asking questions of one from Python."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import DL, SDM
from dtdd.model.network._forest import Forest
from dtdd.radio.capacity._rates import sinr_steps_db, uncapped_mbps
from dtdd.radio.interference._interferers import Interferers, strongest_interferers
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference._sinr import LinkSinr, shannon_rate_kept
from dtdd.radio.interference.kernels._graph import InterferenceGraph

_STEP_MARGIN = 1e-9  # So that rounding cannot cost a link an MCS step.


class IndexedInterference(NamedTuple):
    """A graph of a whole network, and where its links and stations are in that network."""

    graph: InterferenceGraph
    link: Ints  # [links] as 2 * node + direction
    node: Ints  # [stations] from the donors down


class RankedInterferers(NamedTuple):
    """The interferers of one link, strongest first."""

    link: Ints
    inr_db: list[float]
    rate_kept: Floats  # The part of the victim's Shannon rate that each would leave, if it were alone on air.


def _isolated(parent: Ints, child: Ints, direction: Ints, rule: Ints) -> InterferenceGraph:
    """A graph of links, given by their stations, that do not interfere and whose rates are 1."""
    count = len(parent)
    return InterferenceGraph(
        first_link=np.searchsorted(parent, np.arange(len(rule) + 1)),
        parent=parent,
        child=child,
        direction=direction,
        child_seat=np.where(child < 0, 2 * parent, 2 * child + (rule[child] == SDM)),
        noise_limited_mbps=np.ones(count),
        snr=np.ones(count),
        mbps_per_nat=np.ones(count),
        max_nats=np.full(count, np.inf),
        unlisted_inr=np.zeros(count),
        first_pair=np.zeros(count + 1, np.int64),
        victim=np.empty(0, np.uint32),
        inr=np.empty(0),
        first_step=np.zeros(count, np.int64),
        end_step=np.zeros(count, np.int64),
        step_sinr=np.empty(0),
        step_nats=np.empty(0),
    )


def _with_rate_models(graph: InterferenceGraph, sinr: LinkSinr, links: Ints) -> InterferenceGraph:
    """Give a graph the SNRs and rate models of some links, scaled so that each has its stated capacity."""
    rates = sinr.rates.of(links)
    radio = rates.models[0]
    steps_db = [sinr_steps_db(model) for model in rates.models]
    first_step = np.cumsum([0, *map(len, steps_db)])
    is_stepped = (np.diff(first_step) > 0)[rates.model_of]
    loss_db = np.where(is_stepped, 0.0, radio.shannon_loss_db)
    stated_db = np.nan_to_num(sinr.stated_sinr_db[links])
    max_nats = (radio.cap_bps_per_hz or math.inf) * math.log(2)
    shannon_nats = np.minimum(np.log1p(10 ** (0.1 * (stated_db - loss_db))), max_nats)
    stated_nats = np.where(is_stepped, rates.uncapped_mbps(stated_db, np.full(len(links), DL)), shannon_nats)
    step_nats = [
        uncapped_mbps(model, step_db + _STEP_MARGIN, np.full(len(step_db), DL))
        for model, step_db in zip(rates.models, steps_db, strict=True)
    ]
    direction = sinr.direction[links]
    stated_mbps = rates.before_cap_mbps(sinr.stated_mbps[links], stated_db, direction)
    mbps_per_nat = stated_mbps / np.maximum(stated_nats, 1e-300)
    with np.errstate(divide="ignore", over="ignore"):
        peak_nats = rates.peak_mbps[direction] / mbps_per_nat
    return graph._replace(
        noise_limited_mbps=sinr.rate_mbps(links, np.zeros(len(links))),
        snr=10 ** (0.1 * (np.nan_to_num(sinr.snr_db[links]) - loss_db)),
        mbps_per_nat=mbps_per_nat,
        max_nats=np.minimum(np.where(is_stepped, np.inf, max_nats), peak_nats),
        first_step=first_step[rates.model_of],
        end_step=first_step[rates.model_of + 1],
        step_sinr=10 ** (0.1 * np.concatenate(steps_db)) * (1 + _STEP_MARGIN),
        step_nats=np.concatenate(step_nats),
    )


def graph_of(
    model: InterferenceModel, interferers: Interferers, pairs: Ints, links: Ints, station_of: Ints, rule: Ints
) -> InterferenceGraph:
    """The graph of some of a model's links, in the given order, with some of the listed pairs.

    station_of: [nodes] each node's number among the graph's stations, or -1. rule: [stations] their multiplexing.
    """
    ends = model.links
    graph = _isolated(station_of[ends.parent[links]], station_of[ends.child[links]], ends.direction[links], rule)
    sorter = np.argsort(links)
    victim = sorter[np.searchsorted(links, interferers.victim[pairs], sorter=sorter)]
    interferer = sorter[np.searchsorted(links, interferers.interferer[pairs], sorter=sorter)]
    order = np.lexsort((victim, -interferers.inr[pairs], interferer))
    return _with_rate_models(graph, model.sinr, links)._replace(
        unlisted_inr=interferers.unlisted_inr[links],
        first_pair=np.searchsorted(interferer[order], np.arange(len(links) + 1)),
        victim=victim[order].astype(np.uint32),
        inr=interferers.inr[pairs][order],
    )


def _number_stations(forest: Forest, rule: Ints) -> tuple[Ints, Ints]:
    """The busy stations' nodes from the donors down, and each node's number among them or -1."""
    node = np.array([i for i in forest.order if rule[i] >= 0], np.int64)
    station_of = np.full(len(rule), -1)
    station_of[node] = np.arange(len(node))
    return node, station_of


def isolated_graph(forest: Forest, rule: Ints, is_used: Bools) -> IndexedInterference:
    """A whole network's links, with no interference.

    rule: [nodes] each station's multiplexing, and -1 at a UE or an idle station. is_used: [nodes, 2].
    """
    node, station_of = _number_stations(forest, rule)
    child, direction = np.nonzero(is_used)
    order = np.argsort(station_of[forest.parent[child]], kind="stable")
    child = child[order]
    direction = direction[order]
    graph = _isolated(station_of[forest.parent[child]], station_of[child], direction, rule[node])
    return IndexedInterference(graph, 2 * child + direction, node)


def coupled_graph(forest: Forest, rule: Ints, model: InterferenceModel, airtime: Floats) -> IndexedInterference:
    """A whole network's links under a model. `rule` is as for `isolated_graph`.

    airtime: [nodes, 2] the part of the frame for which a weak interferer is taken to be on air.
    """
    links = model.links
    node, station_of = _number_stations(forest, rule)
    interferers = strongest_interferers(model, airtime[links.child, links.direction])
    order = np.argsort(station_of[links.parent], kind="stable")
    graph = graph_of(model, interferers, np.arange(len(interferers.inr)), order, station_of, rule[node])
    return IndexedInterference(graph, (2 * links.child + links.direction)[order], node)


def noise_limited_mbps(graph: InterferenceGraph) -> Floats:
    """Each link's full-band rate while nothing else is on air."""
    return graph.noise_limited_mbps


def with_rates_cut(graph: InterferenceGraph, factor: Floats, margin: float) -> InterferenceGraph:
    """A graph in which each link's rate under interference is lower by its own factor, and by a common margin."""
    return graph._replace(mbps_per_nat=graph.mbps_per_nat * factor * margin)


def with_time_lost(graph: InterferenceGraph, useful: Floats) -> InterferenceGraph:
    """A graph in which each link carries data for only the part `useful` of the time that it is on."""
    return graph._replace(
        noise_limited_mbps=graph.noise_limited_mbps * useful, mbps_per_nat=graph.mbps_per_nat * useful
    )


def for_fading(graph: InterferenceGraph) -> tuple[InterferenceGraph, Floats]:
    """A copy that `fade` may change, whose rates are in its rate models' own units; and the SNRs before any fade."""
    count = len(graph.parent)
    copy = graph._replace(noise_limited_mbps=np.ones(count), snr=graph.snr.copy(), mbps_per_nat=np.ones(count))
    return copy, graph.snr


def ranked_interferers(graph: InterferenceGraph, count: int) -> Iterator[RankedInterferers]:
    """For each link in turn, up to `count` of its strongest interferers."""
    links = len(graph.parent)
    interferer = np.repeat(np.arange(links), np.diff(graph.first_pair))
    order = np.lexsort((-graph.inr, graph.victim))
    first = np.searchsorted(graph.victim[order], np.arange(links + 1))
    for link in range(links):
        pairs = order[first[link] : first[link + 1]][:count]
        inr = graph.inr[pairs]
        rate_kept = shannon_rate_kept(graph.snr[link], inr)
        yield RankedInterferers(interferer[pairs], [10 * math.log10(ratio) for ratio in inr.tolist()], rate_kept)


def inr_matrix(graph: InterferenceGraph) -> csr_array:
    """The listed INRs [victims, interferers]."""
    links = len(graph.direction)
    return csr_array(csr_array((graph.inr, graph.victim.astype(np.int64), graph.first_pair), (links, links)).T)


def rate_lost(graph: InterferenceGraph) -> csr_array:
    """[victims, interferers] the part of its Shannon rate that a link loses to each interferer alone."""
    lost = inr_matrix(graph)
    snr = np.repeat(graph.snr, np.diff(lost.indptr))
    lost.data = 1 - shannon_rate_kept(snr, lost.data)
    return lost


def with_silent_links(graph: InterferenceGraph, station: Ints, direction: Ints) -> tuple[InterferenceGraph, Ints]:
    """A graph with more links to UEs, which carry 1 Mb/s and neither cause nor suffer interference.

    Also returns each link's new number: the graph's own, and then those added.
    """
    order = np.argsort(np.append(graph.parent, station), kind="stable")
    number = np.argsort(order)

    def merged(of_own: Any, of_added: Ints | float) -> Any:
        return np.append(of_own, np.broadcast_to(of_added, len(station)))[order]

    parent = merged(graph.parent, station)
    extended = graph._replace(
        first_link=np.searchsorted(parent, np.arange(len(graph.first_link))),
        parent=parent,
        child=merged(graph.child, -1),
        direction=merged(graph.direction, direction),
        child_seat=merged(graph.child_seat, 2 * station),
        noise_limited_mbps=merged(graph.noise_limited_mbps, 1.0),
        snr=merged(graph.snr, 1.0),
        mbps_per_nat=merged(graph.mbps_per_nat, 1.0),
        max_nats=merged(graph.max_nats, np.inf),
        unlisted_inr=merged(graph.unlisted_inr, 0.0),
        first_pair=np.append(0, np.cumsum(merged(np.diff(graph.first_pair), 0))),
        victim=number[graph.victim].astype(np.uint32),
        first_step=merged(graph.first_step, 0),
        end_step=merged(graph.end_step, 0),
    )
    return extended, number
