"""`plan`: from a site list to a routed, scheduled network."""

import dataclasses
import inspect
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dtdd.analysis._rain_availability import in_rain
from dtdd.api._links import DRAWN
from dtdd.api._plan_job import Job
from dtdd.api._plan_record import inputs_of
from dtdd.api._plan_result import USABLE_MBPS, Draw, Plan
from dtdd.core._errors import (
    DtddWarning,
    InfeasibleError,
    InputError,
    check_choice,
    check_flag,
    check_number,
    check_whole,
    naming,
)
from dtdd.core._limits import LARGEST, MAX_DRAWS, MAX_SEED
from dtdd.core._scalars import with_native_arguments
from dtdd.io._source import PathLike
from dtdd.io.readers._choices import ReadingRules
from dtdd.io.readers._planning_inputs import Inputs, PlanningInputs, surveyed
from dtdd.io.readers._scenery import SceneFiles
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings, nr_of, settings_with
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.routing._routing import ROUTINGS, TreeLimits
from dtdd.planning.site_selection._costs import SelectionOptions
from dtdd.planning.sites._equipment import Equipment
from dtdd.planning.sites._population import donors_from, with_donors
from dtdd.radio.propagation._rain import Rain
from dtdd.runtime._interrupts import interruptible


def _draw_of(found: Plan, seed: int) -> Draw:
    summary = found.to_dict()
    return Draw(seed, summary["coverage"], *(own["weighted_geometric_mean"] for own in summary["rates_mbps"].values()))


def _draws(first: Plan, planned: Callable[[int], Plan], seed: int, count: int) -> tuple[Draw, ...]:
    """A draw whose guarantees cannot be met has no figures."""
    found = [_draw_of(first, seed)]
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        for own in ((seed + step) % (MAX_SEED + 1) for step in range(1, count)):
            try:
                found.append(_draw_of(planned(own), own))
            except InfeasibleError:
                found.append(Draw(own, None, None, None))
    return tuple(found) if count > 1 else ()


def _line_of_sight(survey: PlanningInputs, draws: int) -> str:
    if survey.recorded.scene or survey.rows is not None:
        return "geometry" if survey.recorded.scene else "given"
    logging.getLogger("dtdd").info("Note: %s.%s", DRAWN, " --draws N shows the spread." * (draws == 1))
    return "drawn"


@interruptible
@with_native_arguments
def plan(
    sites: PathLike | Network | Any,
    links: PathLike | Any = None,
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
    coverage_mbps: float = USABLE_MBPS,
    buildings: PathLike | Any = None,
    terrain: PathLike | None = None,
    surface: PathLike | None = None,
    missing_height_m: float | None = None,
    scene_crs: str | None = None,
    raster_unit: str | None = None,
    equipment: Equipment = (),
    rain_mm_h: float | None = None,
    availability: float | None = None,
    polarisation: str | None = None,
    draws: int = 1,
    cheapest: bool = False,
    budget: float | None = None,
    curve: int = 0,
    relay_cost: float | None = None,
    donor_cost: float | None = None,
    dl_target_mbps: float | None = None,
    ul_target_mbps: float | None = None,
    grid_m: float | None = None,
    second_parent: bool = False,
    failures: bool = False,
    exact_failures: bool = False,
    **changes: Any,
) -> Plan:
    """Choose who connects to whom among a list of sites, and schedule the result. It can also choose the sites.

    sites: a file, a DataFrame, a GeoDataFrame or a NetworkX graph, as docs/reading.md describes. Or a network, to be
        routed afresh on its own channel.
    links: the candidate links, in any of the same forms. By default a graph's own edges, or else the radio model's.
    routing: "optimised", or the paper's "least-loss". effort: multiplies the search.
    max_hops, max_children: the most links from a donor to a UE, and the most nodes under one station.
    settings, changes: what the schedule is asked for, as in `solve`, such as slots=20. The schedule allows for
        interference if the radio model prices the links, unless coupling="none".
    radio: settings, or changes to the default ones: a network's own, or else those of the model "umi".
    donors: the ids of sites to make donors, or how many more to choose, away from those that there are.
    ues, ue_radius_m, seed: how many UEs to scatter, how far from the stations, and the seed of all that is random.
    coverage_mbps: the rate at which a UE counts as covered.
    columns, where, link_where, ignore, roles, crs, skip_unknown, best_of_repeats: how to read the sites and links.
        docs/reading.md explains each.
    negate_loss, loss_offset_db: correct the sign of the listed losses, and add this to each.
    buildings, terrain, surface: what can block a link. Without them, line of sight is a random draw. Buildings may be
        a GeoDataFrame. docs/streets.md explains these, and the arguments from here to `polarisation`.
    draws: how many seeds to plan for, to show the spread. The plan is that of the first.
    cheapest, budget: choose which sites to build. docs/selection.md explains these and the arguments after them.
    failures: work out the loss of each station and backhaul. exact_failures: do so under interference at any size.
    """
    donors = donors_from(donors)
    arguments = {name: value for name, value in locals().items() if name not in ("settings", "changes")}
    check_flag("failures", failures)
    check_flag("exact_failures", exact_failures)
    check_choice("routing", routing, ROUTINGS)
    check_number("loss_offset_db", loss_offset_db, -300, 300)
    check_number("coverage_mbps", coverage_mbps, 0, LARGEST)
    check_number("ue_radius_m", ue_radius_m, 1, 1e5)
    check_whole("draws", draws, 1, MAX_DRAWS)
    scheduling = settings_with(settings, **changes)
    limits = TreeLimits(max_hops, max_children, effort)
    brief = SelectionOptions(
        cheapest=cheapest, budget=budget, curve=curve, relay_cost=relay_cost, donor_cost=donor_cost,
        dl_target_mbps=dl_target_mbps, ul_target_mbps=ul_target_mbps, grid_m=grid_m, second_parent=second_parent,
    )  # fmt: skip
    if scheduling.pattern_for is not None:
        raise InputError("a plan is made for one frame, so it takes no pattern_for; solve its network with that.")
    if brief.selects and routing != "optimised":
        raise InputError(f"sites are chosen together with their tree, so the routing cannot be {routing}; drop it.")
    rain = Rain.asked(rain_mm_h, availability, polarisation)
    choices = ReadingRules.asked(
        columns=columns, where=where, link_where=link_where, ignore=ignore, roles=roles, crs=crs,
        skip_unknown=skip_unknown, best_of_repeats=best_of_repeats,
    )  # fmt: skip
    scene = SceneFiles(
        buildings=buildings, terrain=terrain, surface=surface, missing_height_m=missing_height_m, crs=scene_crs,
        raster_unit=raster_unit,
    )  # fmt: skip
    inputs = Inputs(
        sites=sites, links=links, choices=choices, scene=scene, radio=radio, seed=seed, equipment=equipment,
        reach_m=ue_radius_m, for_plan=True, with_costs=brief.selects,
        carrier_mhz=nr.bandwidth_mhz if (nr := nr_of(scheduling)) else None,
    )  # fmt: skip
    survey = surveyed(inputs)
    with naming(survey.sites.source):
        nodes = with_donors(survey.sites.nodes, donors)
    sources = LinkSources(survey.sites.source, len(nodes), survey.rows, negate_loss, loss_offset_db, rain)
    job = Job(survey, nodes, sources, scheduling, limits, routing, brief, ues, ue_radius_m, coverage_mbps)
    found = job.planned(survey.recorded.seed, failures or exact_failures, exact_failures)
    return dataclasses.replace(
        found,
        line_of_sight=_line_of_sight(survey, draws),
        rain=in_rain(found.network, found.schedule, rain) if rain else None,
        draws=_draws(found, job.planned, survey.recorded.seed, draws),
        inputs=inputs_of(arguments | {"settings": scheduling}, inspect.unwrap(plan).__kwdefaults__),
    )
