"""`plan`: from a site list to a routed, scheduled network."""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.files._choices import Choices, Filter
from dtdd.files._fields import LINK, SITE
from dtdd.files._gis import write_geojson
from dtdd.files._headers import named_columns
from dtdd.files._links import link_rows
from dtdd.files._sites import read_sites, sites_of
from dtdd.files._source import PathLike
from dtdd.model._arrays import Ints
from dtdd.model._coupling import NO_COUPLING, CouplingTable
from dtdd.model._errors import (
    DtddError,
    DtddWarning,
    check_choice,
    check_number,
    check_whole,
    naming,
    warn,
)
from dtdd.model._fairness import score_from, utility_of
from dtdd.model._limits import LARGEST, MAX_SEED
from dtdd.model._names import DIRECTIONS
from dtdd.model._network import Network, forest_of
from dtdd.model._results import bottlenecks, carried_mbps, rate_figures, short_of
from dtdd.model._schedule import Schedule, finite
from dtdd.model._settings import ScheduleSettings, alpha_of, settings_with, slots_of
from dtdd.planning._candidates import network_of
from dtdd.planning._coupling import Measured, coupling_for, under_interference, with_sinr
from dtdd.planning._holding import Holding
from dtdd.planning._population import scattered_ues, with_donors
from dtdd.planning._routing import ROUTINGS, Routed, Routing, TreeLimits
from dtdd.planning._sectors import aimed, facing_every_way, unaimed
from dtdd.planning._sources import Sources, gathered, known_losses, warn_outside_range
from dtdd.radio._channel import Channel
from dtdd.radio._geometry import TooManyPairsError
from dtdd.radio._settings import RadioSettings, radio_with

_ALTERNATIVES = 2
_USABLE_MBPS = 1.0


@dataclass(frozen=True)
class Plan:
    """A routed network and its schedule.

    bound: a utility that no tree on the same candidate links can pass, even with flows split over paths.
    gap: how far the mean rate could at most still rise, as in a schedule.
    coverage_mbps: the rate at which a UE counts as covered.
    reading: what was read from the files, and what was assumed.
    """

    network: Network
    schedule: Schedule
    routing: str
    bound: float
    gap: float
    coverage_mbps: float = _USABLE_MBPS
    reading: str = dataclasses.field(default="", repr=False, compare=False)

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The ids of the nodes that no donor reaches."""
        return tuple(self.network.nodes[i].id for i in np.flatnonzero(forest_of(self.network).depth < 0))

    @property
    def uncovered(self) -> tuple[str, ...]:
        """The ids of the UEs that get less than `coverage_mbps`, in a direction in which they want that much."""
        return tuple(short_of(self.network, self.schedule, self.coverage_mbps))

    def to_dict(self) -> dict[str, Any]:
        """The summary that `dtdd plan --json` prints."""
        nodes, depth = self.network.nodes, forest_of(self.network).depth.tolist()
        hops = Counter(d for node, d in zip(nodes, depth, strict=True) if node.role == "ue" and d > 0)
        roles = Counter(node.role for node in nodes)
        rates = {way: rate_figures(self.network, self.schedule, way)._asdict() for way in DIRECTIONS}
        return {
            "routing": self.routing,
            **{f"{role}s": roles[role] for role in ("donor", "relay", "ue")},
            "coverage": 1 - len(self.uncovered) / roles["ue"] if roles["ue"] else None,
            "coverage_mbps": self.coverage_mbps,
            "uncovered": list(self.uncovered),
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


def _aimed(channel: Channel, sources: Sources, settings: ScheduleSettings, limits: TreeLimits, routing: str) -> Channel:
    """With an azimuth for every sectored station, chosen for a tree that is routed as if it could face every way."""
    if not unaimed(channel).any():
        return channel
    trial = channel.with_nodes(facing_every_way(channel))
    with warnings.catch_warnings(action="ignore", category=DtddWarning):  # They come again with the real links.
        links, pinned = gathered(trial, sources)
    frame = ScheduleSettings(slots=slots_of(settings), multiplexing=settings.multiplexing, fairness=settings.fairness)
    router = Routing(trial, links, pinned, frame, dataclasses.replace(limits, effort=limits.effort / 4), 0)
    try:
        choice, network, schedule = router.route(routing)
        load_mbps = carried_mbps(network, schedule)
    except DtddError:  # The real tree may fare better, and is the one to report on.
        choice, load_mbps = router.baseline, np.ones((len(channel.nodes), 2))
    return channel.with_nodes(aimed(channel, links, choice, load_mbps))


def _routed(
    channel: Channel, sources: Sources, settings: ScheduleSettings, limits: TreeLimits, routing: str
) -> tuple[Routing, Routed]:
    links, pinned = gathered(channel, sources)
    coupling = coupling_for(settings.coupling, channel, links, sources.rows)
    losses = {} if settings.coupling == NO_COUPLING else known_losses(channel, sources, links)
    measured = Measured(losses, coupling if isinstance(coupling, CouplingTable) else None)
    links = links if coupling is None else with_sinr(links, channel)

    def build(choice: Ints) -> Network:
        return network_of(channel, links, choice, _ALTERNATIVES, measured.record(channel, links, choice))

    if coupling is not None:
        quiet, blind = under_interference(links, channel), settings_with(settings, coupling=None)
        router = Routing(channel, quiet, pinned, blind, limits, 0)
        holding = Holding(router, links, build, settings_with(settings, coupling=coupling))
        try:
            choice = router.route(routing).choice
            return router, holding.best(choice) if routing == "optimised" else holding.scheduled(choice)
        except TooManyPairsError as error:
            if settings.coupling is not None:
                raise
            warn(f"links are taken not to interfere, as {error}")
    router = Routing(channel, links, pinned, settings, limits, 0)
    found = router.route(routing)
    return router, found._replace(network=build(found.choice))


def _with_bound(router: Routing, found: Routed, routing: str) -> Plan:
    choice, network, schedule = found
    if not schedule.flows:
        return Plan(network, schedule, routing, 0.0, 0.0)
    alpha, weight = alpha_of(schedule.fairness), forest_of(network).total_weight
    score = score_from(alpha, schedule.utility, weight)
    bound = max(router.bound_score(choice), score)
    return Plan(network, schedule, routing, utility_of(alpha, bound, weight), math.expm1(min(bound - score, 700)))


def _radio(
    usual: RadioSettings, asked: RadioSettings | Mapping[str, Any] | None, band: Mapping[str, float]
) -> RadioSettings:
    """The band that a file states takes the place of the usual one, but not of one that is asked for."""
    radio = radio_with(usual, {**band, **(asked or {})} if isinstance(asked, Mapping | None) else asked)
    for name, stated in band.items():
        if not math.isclose(used := getattr(radio, name), stated, rel_tol=0.1):
            warn(f"the file gives {name} as {stated:g}, but the plan uses {used:g}, as it was asked to.")
    return radio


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
    link_where: Sequence[str] = (),
    ignore: Sequence[str] = (),
    skip_unknown: bool = False,
    best_of_repeats: bool = False,
    coverage_mbps: float = _USABLE_MBPS,
    **changes: Any,
) -> Plan:
    """Choose a tree for a list of sites, and schedule it. docs/planning.md explains each argument.

    sites: a table or a GIS file, as in docs/reading.md; or a network, to be routed afresh on its own channel.
    settings, changes: what the schedule is asked for, as in `solve`; such as slots=20. The schedule allows for
        interference if the radio model prices the links, unless coupling="none".
    radio: settings, or changes to the default ones: a network's own, or else those of the model "umi".
    donors: the ids of sites to make donors, or how many more to choose, away from those that there are.
    ues: how many UEs to scatter within `ue_radius_m` of the stations.
    """
    check_choice("routing", routing, ROUTINGS)
    check_number("loss_offset_db", loss_offset_db, -300, 300)
    settings, limits = settings_with(settings, **changes), TreeLimits(max_hops, max_children, effort)
    check_number("coverage_mbps", coverage_mbps, 0, LARGEST)
    choices = Choices(
        named_columns(columns or {}, (*SITE, *LINK)), Filter.all_of(where), Filter.all_of(link_where),
        [ignore] if isinstance(ignore, str) else ignore, roles or {}, crs, skip_unknown, best_of_repeats,
    )  # fmt: skip
    found = (
        sites_of(sites, filters=choices.where if links else ())
        if isinstance(sites, Network)
        else read_sites(sites, choices, links is not None)
    )
    rows = link_rows(links, found, choices)
    with naming(found.source):
        usual, usual_seed, wrap_m = Channel.recorded(found.channel or {"radio": {"model": "umi"}, "seed": 1})
    radio = _radio(usual, radio, {**found.band, **(rows.band if rows else {})})
    seed = usual_seed if seed is None else seed
    check_whole("seed", seed, 0, MAX_SEED)
    with naming(found.source):
        nodes = with_donors(found.nodes, donors)
        channel = Channel(nodes + scattered_ues(nodes, ues, ue_radius_m, seed), radio, seed, wrap_m)
    if not channel.is_ue.any():
        warn(f"{found.source} has no UEs, so there is no traffic to schedule; scatter some with --ues N.")
    sources = Sources(found.source, len(nodes), rows, negate_loss, loss_offset_db)
    channel = _aimed(channel, sources, settings, limits, routing)
    router, routed = _routed(channel, sources, settings, limits, routing)
    warn_outside_range(channel, router.choices.links.take(routed.choice[routed.choice >= 0]), rows)
    forest = forest_of(routed.network)
    if forest.depth.max() > (max_hops or math.inf) or max(map(len, forest.children)) > (max_children or math.inf):
        warn("pinned parents are kept, though they break the limit on hops or children.")
    account = "\n".join(filter(None, [found.account, rows and rows.account]))
    return dataclasses.replace(_with_bound(router, routed, routing), coverage_mbps=coverage_mbps, reading=account)
