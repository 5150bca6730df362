"""Make a plan: from a site list to a routed, scheduled network."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from dtdd.api._coupling import with_coupling_read
from dtdd.api._links import note_random_sight, source_of_sight
from dtdd.api._plan_job import PlanJob
from dtdd.api._plan_record import record_of_inputs
from dtdd.api._plan_result import Draw, Plan
from dtdd.core._errors import DtddWarning, InfeasibleError, InputError
from dtdd.core._limits import MAX_SEED
from dtdd.core._spelling import spelt
from dtdd.io.readers.planning._earlier_plan import read_earlier_plan
from dtdd.io.readers.planning._for_plan import read_for_plan
from dtdd.io.readers.planning._inputs import PlanningInputs
from dtdd.model._names import DIRECTIONS
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import nr_of, settings_with
from dtdd.runtime._progress import PacedProgress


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


def make_plan(request: PlanRequest, settings: Mapping[str, Any]) -> Plan:
    """Read a request's files and plan. `settings` are the schedule's, by keyword.

    An extension has those of the earlier plan, wherever it is given none of its own.
    """
    earlier = None if request.extend is None else read_earlier_plan(request.extend)
    request = earlier.completing(request) if earlier else request
    scheduling = settings_with(earlier.settings() if earlier else None, **settings)
    if scheduling.pattern_for is not None:
        raise InputError("a plan is made for one frame, so it takes no pattern_for; solve its network with that.")
    inputs = read_for_plan(request, nr_of(scheduling), earlier)
    request = inputs.saved.completing(request)
    coupling = inputs.saved.coupling if scheduling.coupling is None else scheduling.coupling
    job = PlanJob(request, inputs, with_coupling_read(settings_with(scheduling, coupling=coupling)), earlier)
    seed = inputs.channel_record.seed
    result = job.run(seed, with_analyses=True)
    return dataclasses.replace(
        result,
        line_of_sight=_source_of_sight(inputs, request.draws),
        draws=_draws(result, job, seed, request.draws),
        inputs=record_of_inputs(request, scheduling),
    )
