"""Run a method, with or without coupling, and on an NR carrier within as many of a radio's rules as it can keep."""

import dataclasses
from collections.abc import Callable

from dtdd.core._errors import InfeasibleError, warn
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH, HARQ_ACK, PDSCH_LENGTH, PRACH, RULES, SSB, TURNAROUND, UL_GRANT
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import is_coupled
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._timing_rules import RulesMissedError
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult
from dtdd.scheduling.carrier._fitting import complete_schedule

NetworkMethod = Callable[[SolveRequest], MethodResult]
_GIVEN_UP_IN_TURN = ({HARQ_ACK, UL_GRANT}, {SSB, PRACH}, {TURNAROUND}, {CONTIGUOUS_PUSCH, PDSCH_LENGTH})


def _run(network: Network, call: SolveRequest, method: NetworkMethod) -> Schedule:
    if not is_coupled(call.settings):
        return complete_schedule(method(call))
    from dtdd.scheduling.coupled._solve import (
        solve_coupled,  # It loads the readers and SciPy, which a plain solve need not wait for.
    )

    return solve_coupled(network, call.settings, lambda forest: method(call.with_forest(forest)))


def _within_rules(network: Network, call: SolveRequest, method: NetworkMethod, nr: NrFrame) -> Schedule:
    rules = frozenset(RULES if nr.rules == "all" else ())
    if (nr.guard_symbols or 0) < nr.least_guard_symbols:
        rules -= {TURNAROUND}
    # Without coupling, the ideal frame's answer serves every try. If it has none, no rule is to blame.
    ideal = method(call) if not is_coupled(call.settings) else None
    while True:
        own = call.with_rules(rules)
        try:
            return complete_schedule(ideal._replace(request=own)) if ideal else _run(network, own, method)
        except RulesMissedError as error:
            rules -= error.missed
        except InfeasibleError:
            if not rules:
                raise
            rules -= next(group for group in _GIVEN_UP_IN_TURN if group & rules)


def run_as_given(network: Network, call: SolveRequest, method: NetworkMethod) -> Schedule:
    """On capacities that are already for the carrier, and with no warning."""
    nr = call.timing.nr
    return _run(network, call, method) if nr is None else _within_rules(network, call, method, nr)


def warn_of_rules(schedule: Schedule) -> None:
    if schedule.nr and schedule.nr.rules == "all" and (missed := [n for n in RULES if n not in schedule.nr_rules]):
        warn(
            "a radio could not run this schedule as it is. It does not keep these rules: "
            + "; ".join(f"{name} ({RULES[name]})" for name in missed)
            + ". A longer period, another pattern, the default guard or lower guarantees may allow them."
        )


def run(network: Network, call: SolveRequest, method: NetworkMethod) -> Schedule:
    if (nr := call.timing.nr) is None:
        return _run(network, call, method)
    from dtdd.radio.capacity._bandwidth import rescale_to_carrier

    network, from_mhz = rescale_to_carrier(network, nr.bandwidth_mhz)
    schedule = _within_rules(network, call.with_forest(forest_of(network)), method, nr)
    warn_of_rules(schedule)
    return dataclasses.replace(schedule, rescaled_from_mhz=from_mhz)
