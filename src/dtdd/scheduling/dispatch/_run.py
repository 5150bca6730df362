"""Run a method, with or without coupling, and on an NR carrier within as many of a radio's rules as it can keep."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

from dtdd.core._errors import InfeasibleError, warn
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH, HARQ_ACK, PDSCH_LENGTH, PRACH, RULES, SSB, TURNAROUND, UL_GRANT
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import is_coupled
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._timing_rules import RulesMissedError
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult, pooled_bound
from dtdd.scheduling.carrier._fitting import complete_schedule
from dtdd.scheduling.dispatch._other_rules import under_another_rule

NetworkMethod = Callable[[SolveRequest], MethodResult]
_GIVEN_UP_IN_TURN = ({HARQ_ACK, UL_GRANT}, {SSB, PRACH}, {TURNAROUND}, {CONTIGUOUS_PUSCH, PDSCH_LENGTH})
_TAKEN_BACK_IN_TURN = ({SSB}, {HARQ_ACK, UL_GRANT}, {PRACH})


def _coupled(network: Network, request: SolveRequest, method: NetworkMethod) -> Schedule:
    # It loads SciPy, which a plain solve need not wait for.
    from dtdd.scheduling.coupled._solve import noise_limited_forest, solve_coupled

    def solve(asked: SolveRequest) -> Schedule:
        return solve_coupled(network, asked.settings, lambda forest: method(asked.with_forest(forest)))

    def bound() -> float:
        quiet_request = request.with_forest(noise_limited_forest(network, request.settings))
        return pooled_bound(request.alpha, method(quiet_request).trees)

    try:
        return solve(request)
    except InfeasibleError as error:
        return under_another_rule(request, error, solve, bound)


def _on_carrier(ideal: MethodResult, method: NetworkMethod) -> Schedule:
    """Fit an ideal frame's answer to its request's carrier and timing rules, without coupling."""
    request = ideal.request
    try:
        return complete_schedule(ideal)
    except InfeasibleError as error:
        return under_another_rule(
            request,
            error,
            lambda asked: complete_schedule(method(asked)),
            lambda: pooled_bound(request.alpha, ideal.trees),
        )


def _run_once(network: Network, request: SolveRequest, method: NetworkMethod) -> Schedule:
    return _coupled(network, request, method) if is_coupled(request.settings) else complete_schedule(method(request))


def _with_rules_taken_back(
    schedule: Schedule, rules: frozenset[str], given_up: set[str], within: Callable[[frozenset[str]], Schedule]
) -> Schedule:
    """Try again each rule that was given up on the way to a schedule, since another may have been to blame."""
    for group in _TAKEN_BACK_IN_TURN:
        if missed := (group & given_up) - set(schedule.nr_rules):
            with suppress(InfeasibleError):
                schedule = within(rules | missed)
                rules |= missed
    return schedule


def _within_rules(network: Network, request: SolveRequest, method: NetworkMethod, nr: NrFrame) -> Schedule:
    """Schedule on a carrier, dropping NR timing rules until a schedule is found."""
    rules = frozenset(RULES if nr.rules == "all" else ())
    if (nr.guard_symbols or 0) < nr.least_guard_symbols:
        rules -= {TURNAROUND}
    # Without coupling, the ideal frame's answer serves every try. If it has none, no rule is to blame.
    ideal = method(request) if not is_coupled(request.settings) else None

    def within(kept: frozenset[str]) -> Schedule:
        ruled_request = request.with_rules(kept)
        if ideal is None:
            return _coupled(network, ruled_request, method)
        return _on_carrier(ideal._replace(request=ruled_request), method)

    given_up = set[str]()
    while True:
        try:
            return _with_rules_taken_back(within(rules), rules, given_up, within)
        except RulesMissedError as error:
            given_up |= error.missed if len(error.missed) > 1 else set()
            rules -= error.missed
        except InfeasibleError:
            if not rules:
                raise
            given_up |= rules & next(group for group in _GIVEN_UP_IN_TURN if group & rules)
            rules -= given_up


def run_as_given(network: Network, request: SolveRequest, method: NetworkMethod) -> Schedule:
    """Like `run`, for capacities that are already the carrier's, with no warning about rules and no cluster bound."""
    nr = request.timing.nr
    draft = _run_once(network, request, method) if nr is None else _within_rules(network, request, method, nr)
    return dataclasses.replace(draft, _search=None)


def finalised(draft: Schedule) -> Schedule:
    """A schedule as users get it. Under coupling, that is with the cluster bound."""
    if draft._search is None:
        return draft
    from dtdd.scheduling.coupled._draft import with_cluster_bound

    return with_cluster_bound(draft)


def warn_of_rules(schedule: Schedule) -> None:
    """Warn if a schedule was asked to keep every NR timing rule and does not."""
    if not schedule.nr or schedule.nr.rules != "all":
        return
    missed = [name for name in RULES if name not in schedule.nr_rules]
    if missed:
        warn(
            "a radio could not run this schedule as it is. It does not keep these rules: "
            + "; ".join(f"{name} ({RULES[name]})" for name in missed)
            + ". A longer period, another pattern, the default guard or lower guarantees may allow them."
        )


def run(network: Network, request: SolveRequest, method: NetworkMethod) -> Schedule:
    """Schedule a network by a method. On an NR frame, its capacities are first rescaled to the carrier's bandwidth.

    The result is a draft, which `finalised` completes.
    """
    nr = request.timing.nr
    if nr is None:
        return _run_once(network, request, method)
    from dtdd.radio.capacity._bandwidth import rescale_to_carrier

    network, from_mhz = rescale_to_carrier(network, nr)
    schedule = _within_rules(network, request.with_forest(forest_of(network)), method, nr)
    warn_of_rules(schedule)
    return dataclasses.replace(schedule, rescaled_from_mhz=from_mhz)
