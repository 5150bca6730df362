"""`plan`: from a site list to a routed, scheduled network."""

import dataclasses
import warnings
from typing import Any

from dtdd.api._coupling import with_coupling_read
from dtdd.api._keywords import takes_options
from dtdd.api._links import note_random_sight, source_of_sight
from dtdd.api._plan_job import PlanJob
from dtdd.api._plan_record import record_of_inputs
from dtdd.api._plan_result import Draw, Plan
from dtdd.core._errors import DtddWarning, InfeasibleError, InputError, check_names
from dtdd.core._limits import MAX_SEED
from dtdd.core._options import options_of
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.readers.planning._inputs import PlanningInputs, read_for_plan
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import SETTING_NAMES, ScheduleSettings, nr_of, settings_with
from dtdd.planning.sites._donors import parse_donors
from dtdd.runtime._interrupts import interruptible
from dtdd.runtime._progress import PacedProgress


@dataclasses.dataclass(frozen=True, kw_only=True)
class _PlanKeywords(PlanRequest, ScheduleSettings):
    """Every keyword of `plan`, for editors and type checkers. It is never made."""

    settings: ScheduleSettings | None = None


def _draw_of(result: Plan, seed: int) -> Draw:
    summary = result.to_dict()
    dl_mbps, ul_mbps = (summary["rates_mbps"][direction]["weighted_geometric_mean"] for direction in DIRECTIONS)
    return Draw(seed, summary["coverage"], dl_mbps, ul_mbps)


def _draws(first: Plan, job: PlanJob, first_seed: int, count: int) -> tuple[Draw, ...]:
    """The figures of `count` plans from seeds in a row. A draw whose guarantees cannot be met has none."""
    if count == 1:
        return ()
    draws = [_draw_of(first, first_seed)]
    progress = PacedProgress("Planning for other seeds", count)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        for step in range(1, count):
            progress.show(step)
            seed = (first_seed + step) % (MAX_SEED + 1)
            try:
                draws.append(_draw_of(job.run(seed, with_analyses=False), seed))
            except InfeasibleError:
                draws.append(Draw(seed, None, None, None))
    return tuple(draws)


def _source_of_sight(inputs: PlanningInputs, draws: int) -> str:
    """Where the plan's line of sight came from. The user is told if it is a random draw."""
    if source := source_of_sight(inputs.channel_record):
        return source
    if inputs.link_rows is not None:
        return "given"
    if inputs.channel_record.radio.model != "free-space":
        note_random_sight(f" {spelt('draws', placeholder='N')} shows the spread." if draws == 1 else "")
    return "drawn"


@interruptible
@takes_options(PlanRequest, typed_as=_PlanKeywords)
def plan(
    sites: PathLike | Network | Any,
    links: PathLike | Any = None,
    *,
    settings: ScheduleSettings | None = None,
    **changes: Any,
) -> Plan:
    """Choose who connects to whom among a list of sites, and schedule the result. It can also choose the sites.

    docs/planning.md, docs/streets.md, docs/selection.md and docs/reading.md explain the options. Beside what their
    flags take, `buildings` takes a GeoDataFrame, and `donors` the ids of the sites to make donors.

    sites: a file, a DataFrame, a GeoDataFrame or a NetworkX graph. Or a network, to plan afresh from all that it
        was planned with.
    links: the candidate links, in any of the same forms. By default a graph's own edges, or else the radio model's.
    settings, changes: what the schedule is asked for, as in `solve`, such as slots=20. The schedule allows for
        interference if the radio model prices the links, unless coupling="none".
    """
    check_names("setting", changes, [*SETTING_NAMES, *options_of(PlanRequest)])
    options = {keyword: changes.pop(keyword) for keyword in options_of(PlanRequest) if keyword in changes}
    options["donors"] = parse_donors(options.get("donors"))
    request = PlanRequest(sites, links, **options)
    scheduling = settings_with(settings, **changes)
    if scheduling.pattern_for is not None:
        raise InputError("a plan is made for one frame, so it takes no pattern_for; solve its network with that.")
    inputs = read_for_plan(request, nr_of(scheduling))
    request = inputs.saved.completing(request)
    coupling = inputs.saved.coupling if scheduling.coupling is None else scheduling.coupling
    job = PlanJob(request, inputs, with_coupling_read(settings_with(scheduling, coupling=coupling)))
    seed = inputs.channel_record.seed
    result = job.run(seed, with_analyses=True)
    return dataclasses.replace(
        result,
        line_of_sight=_source_of_sight(inputs, request.draws),
        draws=_draws(result, job, seed, request.draws),
        inputs=record_of_inputs(request, scheduling),
    )
