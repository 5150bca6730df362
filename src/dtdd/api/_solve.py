"""`solve` and `evaluate`."""

from collections.abc import Mapping
from typing import Any

from dtdd.api._coupling import coupling_to_check, missing_table_error, with_coupling_as_asked, with_coupling_read
from dtdd.core._options import given
from dtdd.model._coupling import NO_COUPLING, TABLE
from dtdd.model.network._network import Network, check_is_network
from dtdd.model.options._scheduling import EVALUATE_SETTINGS, ScheduleSettings, refuse_others, settings_with
from dtdd.model.schedule._schedule import Schedule
from dtdd.runtime._interrupts import interruptible
from dtdd.scheduling.dispatch._evaluate import evaluate_modes
from dtdd.scheduling.dispatch._solve import find_schedule


@interruptible
def solve(
    network: Network,
    slots: int | None = None,
    method: str | None = None,
    multiplexing: str | None = None,
    tolerance: float | None = None,
    *,
    settings: ScheduleSettings | None = None,
    **changes: Any,
) -> Schedule:
    """Schedule a network, and bound how much better any schedule could be.

    Every other argument is a field of ScheduleSettings, such as fairness="max-min", and takes the place of that
    field in `settings`.

    Raises InputError for bad input, and InfeasibleError if no schedule is found that meets the guarantees.
    """
    check_is_network(network)
    named = given(slots=slots, method=method, multiplexing=multiplexing, tolerance=tolerance)
    asked = settings_with(settings, **named, **changes)
    return with_coupling_as_asked(find_schedule(network, with_coupling_read(asked)), asked)


def _problem_of(network: Network, schedule: Schedule, changes: dict[str, Any]) -> dict[str, Any]:
    """The settings that say which problem a schedule answers, as opposed to how it was searched for."""
    problem = {name: getattr(schedule, name) for name in ("multiplexing", "tolerance", "fairness", "pattern", "nr")}
    if schedule.coupling and "coupling" not in changes:
        problem["coupling"] = coupling_to_check(network, schedule, None)
        if problem["coupling"] == TABLE:
            raise missing_table_error(NO_COUPLING)
    return problem | changes


@interruptible
def evaluate(
    network: Network,
    modes: Mapping[str, str] | Schedule,
    multiplexing: str | None = None,
    tolerance: float | None = None,
    *,
    settings: ScheduleSettings | None = None,
    **changes: Any,
) -> Schedule:
    """Score your own modes: find their best shares of the band, and how far that is from the best of any modes.

    modes: for each station, a letter per slot (T, R or -). Or a Schedule, which also brings its multiplexing,
        fairness, frame and coupling.
    Other arguments are as for `solve`.

    A flow that the modes leave without a slot on some hop gets rate 0; the others are still optimised.
    """
    check_is_network(network)
    changes = given(multiplexing=multiplexing, tolerance=tolerance) | changes
    if isinstance(modes, Schedule) and not settings:
        changes = _problem_of(network, modes, changes)
    asked = settings_with(settings, **changes)
    refuse_others(asked, EVALUATE_SETTINGS, "evaluate")
    return with_coupling_as_asked(evaluate_modes(network, modes, with_coupling_read(asked)), asked)
