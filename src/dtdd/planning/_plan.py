"""`plan`: from a site list to a routed, scheduled network."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.files import _coordinates, _links, _sites
from dtdd.files._gis import write_geojson
from dtdd.files._source import PathLike
from dtdd.model._arrays import Ints
from dtdd.model._errors import (
    InputError,
    check_choice,
    check_number,
    check_whole,
    naming,
    quote,
    raise_all,
    some,
    warn,
)
from dtdd.model._fairness import score_from, utility_of
from dtdd.model._limits import MAX_SEED
from dtdd.model._names import DIRECTIONS
from dtdd.model._network import Network, forest_of
from dtdd.model._results import bottlenecks, rate_figures
from dtdd.model._schedule import Schedule, finite
from dtdd.model._settings import ScheduleSettings, alpha_of, settings_with
from dtdd.planning._candidates import Candidates, joined, modelled, nearby
from dtdd.planning._listed import listed
from dtdd.planning._population import scattered_ues, with_donors
from dtdd.planning._routing import ROUTINGS, Routing, TreeLimits
from dtdd.radio._channel import Channel
from dtdd.radio._loss import VALID_M
from dtdd.radio._settings import RadioSettings, radio_with


@dataclass(frozen=True)
class Plan:
    """A routed network and its schedule.

    bound: a utility that no tree on the same candidate links can pass, even with flows split over paths.
    gap: how far the mean rate could at most still rise, as in a schedule.
    """

    network: Network
    schedule: Schedule
    routing: str
    bound: float
    gap: float

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The ids of the nodes that no donor reaches."""
        return tuple(self.network.nodes[i].id for i in np.flatnonzero(forest_of(self.network).depth < 0))

    def to_dict(self) -> dict[str, Any]:
        """The summary that `dtdd plan --json` prints."""
        nodes, depth = self.network.nodes, forest_of(self.network).depth.tolist()
        hops = Counter(d for node, d in zip(nodes, depth, strict=True) if node.role == "ue" and d > 0)
        roles = Counter(node.role for node in nodes)
        rates = {way: rate_figures(self.network, self.schedule, way)._asdict() for way in DIRECTIONS}
        return {
            "routing": self.routing,
            **{f"{role}s": roles[role] for role in ("donor", "relay", "ue")},
            "coverage": hops.total() / roles["ue"] if roles["ue"] else None,
            "ues_by_hops": {str(count): hops[count] for count in sorted(hops)},
            "unreachable": list(self.unreachable),
            "rates_mbps": {
                way: {name: finite(value) for name, value in figures.items()} for way, figures in rates.items()
            },
            "bottlenecks": [{"station": s, "mode": mode, "flows": n} for s, mode, n in bottlenecks(self.schedule)[:10]],
            "utility": finite(self.schedule.utility),
            "bound": finite(self.bound),
            "gap": finite(self.gap),
        }

    def write_geojson(self, path: PathLike) -> None:
        """Nodes as points and links as lines, with rates and loads."""
        write_geojson(self.network, self.schedule, path)


def _pins(channel: Channel, known: Candidates) -> tuple[Ints, list[Candidates]]:
    """Each node's pinned parent or -1, and the pinned links that its own row gives or no candidate does."""
    nodes = channel.nodes
    Network([dataclasses.replace(n, dl_capacity_mbps=1.0, ul_capacity_mbps=1.0) if n.parent else n for n in nodes])
    index = {node.id: i for i, node in enumerate(nodes)}
    pin = np.array([index[node.parent] if node.parent else -1 for node in nodes], np.int64)
    capacity = np.array([(n.dl_capacity_mbps, n.ul_capacity_mbps) for n in nodes], float)
    own = np.flatnonzero((pin >= 0) & ~np.isnan(capacity).any(axis=1))
    lacking = np.setdiff1d(np.flatnonzero(pin >= 0), np.union1d(own, known.child[pin[known.child] == known.parent]))
    raise_all(
        [
            f"node {quote(nodes[i].id)} is pinned to {quote(nodes[i].parent)}, but that link is not listed and has no "
            "positions for the model; list it, or clear the parent."
            for i in lacking[~(channel.placed[lacking] & channel.placed[pin[lacking]])].tolist()
        ]
    )
    unknown = np.full((len(own), 2, 7), np.nan)
    given = Candidates(own, pin[own], capacity[own], np.zeros(len(own)), np.full(len(own), -1), unknown)
    return pin, [given, modelled(channel, lacking, pin[lacking])]


def _candidates(
    channel: Channel, rows: _links.LinkRows | None, in_file: int, negate: bool, offset_db: float
) -> Candidates:
    """A table speaks for all stations, and for the file's UEs if it names any. The model covers the rest."""
    from_model = ~channel.is_donor
    if rows is not None:
        names_ues = channel.is_ue[rows.sender].any() or channel.is_ue[rows.receiver].any()
        from_model = channel.is_ue & (np.arange(len(from_model)) >= (in_file if names_ues else 0))
    lost = [
        n.id
        for n, needs in zip(channel.nodes, (from_model | (rows is None)) & ~channel.placed, strict=True)
        if needs and not n.parent
    ]
    if lost and (channel.placed.any() or any(not n.parent and n.role != "donor" for n in channel.nodes)):
        raise InputError(
            f"{some(lost)} have no position and no listed link; add coordinates, name their columns with --column, "
            "or give --links."
        )
    parts = [nearby(channel, from_model)] + (
        [listed(channel, rows, negate, offset_db)] if rows is not None and len(rows.kind) else []
    )
    links = joined(*parts)
    if np.isnan(links.rank).any():  # Where losses are not known, the stronger downlink stands in for them.
        links = joined(links._replace(rank=-links.capacity_mbps[:, 0]))
    return links


def _warn_outside_range(channel: Channel, links: Candidates, rows: _links.LinkRows | None) -> None:
    model = channel.radio.model
    from_model = np.isfinite(links.budget[:, 0, 1]) & channel.placed[links.child] & channel.placed[links.parent]
    if rows is not None:
        given = rows.kind != _links.BARE
        keys = np.concatenate(
            [rows.sender[given] << 32 | rows.receiver[given], rows.receiver[given] << 32 | rows.sender[given]]
        )
        from_model &= ~np.isin(links.child << 32 | links.parent, keys)
    if model not in VALID_M or not from_model.any():
        return
    links = links.take(from_model)
    span = channel.span(links.child, links.parent)
    for what, values, (low, high) in zip(
        ("length", "lower end's height"), (span.ground_m, span.low_m), VALID_M[model], strict=True
    ):
        if (outside := np.flatnonzero((values < low) | (values > high))).size:
            warn(
                f"{model} was fitted for a {what} of {low:g} to {high:g} m, "
                f"and is stretched for {len(outside):,} of the links, "
                f"such as that of {quote(channel.nodes[links.child[outside[0]]].id)} ({values[outside[0]]:.1f} m)."
            )


@interruptible
def plan(
    sites: PathLike | Network,
    links: PathLike | None = None,
    *,
    routing: str = "optimised",
    settings: ScheduleSettings | None = None,
    max_hops: int | None = None,
    max_children: int | None = None,
    effort: float = 1.0,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    seed: int | None = None,
    donors: int | Sequence[str] | None = None,
    ues: int = 0,
    ue_radius_m: float = 50.0,
    columns: Mapping[str, str] | None = None,
    where: Sequence[str] = (),
    roles: Mapping[str, str] | None = None,
    crs: str | None = None,
    negate_loss: bool = False,
    loss_offset_db: float = 0.0,
    **changes: Any,
) -> Plan:
    """Choose a tree for a list of sites, and schedule it. docs/planning.md explains each argument.

    sites: a CSV, xlsx, GeoJSON, KML, KMZ or GraphML file; or a network, to be routed afresh on its own channel.
    settings, changes: what the schedule is asked for, as in `solve`; such as slots=20.
    radio: settings, or changes to the default ones: a network's own, or else those of the model "umi".
    donors: the ids of sites to make donors, or how many more to choose, away from those that there are.
    ues: how many UEs to scatter within `ue_radius_m` of the stations.
    """
    check_choice("routing", routing, ROUTINGS)
    check_number("loss_offset_db", loss_offset_db, -300, 300)
    settings, limits = settings_with(settings, **changes), TreeLimits(max_hops, max_children, effort)
    columns = columns or {}
    for field in columns:
        check_choice("a field to name a column for", field, [*_sites.NAMES, *_coordinates.NAMES, *_links.NAMES])
    own = {field: head for field, head in columns.items() if field not in _links.NAMES}
    filters = [where] if isinstance(where, str) else where
    found = (
        _sites.sites_of(sites)
        if isinstance(sites, Network)
        else _sites.read_sites(sites, own, filters, roles or {}, crs)
    )
    rows = _links.link_rows(links, found, columns)
    with naming(found.source):
        usual, usual_seed, wrap_m = Channel.recorded(found.channel or {"radio": {"model": "umi"}, "seed": 1})
    radio = radio_with(usual, radio)
    seed = usual_seed if seed is None else seed
    check_whole("seed", seed, 0, MAX_SEED)
    with naming(found.source):
        nodes = with_donors(found.nodes, donors)
        channel = Channel(nodes + scattered_ues(nodes, ues, ue_radius_m, seed), radio, seed, wrap_m)
    if not channel.is_ue.any():
        warn(f"{found.source} has no UEs, so there is no traffic to schedule; scatter some with --ues N.")
    known = _candidates(channel, rows, len(nodes), negate_loss, loss_offset_db)
    with naming(found.source):
        pin, extra = _pins(channel, known)
    known = joined(extra[0], known, extra[1])
    known = known.take(
        np.where(pin[known.child] < 0, known.capacity_mbps.any(axis=1), pin[known.child] == known.parent)
    )
    router = Routing(channel, known, pin >= 0, settings, limits, alternatives=2)
    choice, network, schedule = router.route(routing)
    _warn_outside_range(channel, known.take(choice[choice >= 0]), rows)
    forest, alpha = forest_of(network), alpha_of(settings.fairness)
    if forest.depth.max() > (max_hops or math.inf) or max(map(len, forest.children)) > (max_children or math.inf):
        warn("pinned parents are kept, though they break the limit on hops or children.")
    if not schedule.flows:
        return Plan(network, schedule, routing, 0.0, 0.0)
    score = score_from(alpha, schedule.utility, forest.total_weight)
    bound = max(router.bound_score(choice), score)
    return Plan(
        network, schedule, routing, utility_of(alpha, bound, forest.total_weight), math.expm1(min(bound - score, 700))
    )
