"""Guarantees that one fairness rule's search gave up on, tried under others.

Whether guarantees can be met does not depend on the rule, but where a search that proves nothing ends does.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress

from dtdd.core._errors import InfeasibleError
from dtdd.model.options._scheduling import alpha_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._timing_rules import RulesMissedError
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import Proof
from dtdd.scheduling.coupled._near_miss import NearMissError

_NEAR_MISS = 0.95  # The part of its guarantees that every link must carry for a try under max-min to be worth its time.
_NEAR_MISS_IF_SMALL = 0.8
_SMALL_NODES = 12


def _other_requests(request: SolveRequest, error: InfeasibleError) -> Iterator[SolveRequest]:
    """Yield the request under each other rule that is worth a try. Proportional fairness fails least."""
    if error.proven or not request.forest.min_mbps.any():
        return
    near_miss = _NEAR_MISS_IF_SMALL if len(request.forest.nodes) <= _SMALL_NODES else _NEAR_MISS
    is_far_off = isinstance(error, NearMissError) and error.miss is not None and error.miss.met.min() < near_miss
    for fairness in ("proportional",) if is_far_off else ("proportional", "max-min"):
        if alpha_of(fairness) != request.alpha and not request.stop_token.expired():
            yield request.with_fairness(fairness)


def under_another_rule(
    request: SolveRequest, error: InfeasibleError, solve: Callable[[SolveRequest], Schedule], bound: Callable[[], float]
) -> Schedule:
    """Return a schedule that meets the guarantees under another rule, valued under the request's; or raise `error`.

    `bound` gives a bound on the score under the request's own rule.
    """
    for other in _other_requests(request, error):
        with suppress(InfeasibleError, RulesMissedError):
            schedule = solve(other)
            proof = Proof.of(request, request.score_of_schedule(schedule), bound())
            return dataclasses.replace(
                schedule,
                **proof._asdict(),
                stop_reason="proven" if proof.status == "optimal" else "local_search",
                fairness=request.settings.fairness,
                settings=request.settings,
                _search=None,  # Its bounds are for the other rule.
            )
    raise error
