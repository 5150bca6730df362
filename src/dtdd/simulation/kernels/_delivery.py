"""Share what a link carried in a slot segment among the flows that cross it."""

from dtdd.core._arrays import Floats
from dtdd.runtime.jit._decorators import inner
from dtdd.scheduling.online.kernels._backlog import QUEUE_TOLERANCE_MBIT
from dtdd.simulation.kernels._band import Band
from dtdd.simulation.kernels._queues import (
    FramePlan,
    Queues,
    RouteArrays,
    movable_mbit,
    pass_on,
)

_WINDOWS = 4.0  # A relay may hold what its next link sends in this many periods.
_ROUNDS = 4


@inner
def movable_at(
    band: Band, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, crossing: int
) -> float:
    """The Mbit that one hop of one route could pass on; none if its flow is on another route."""
    flow = band.crossing_flow[crossing]
    if paths.route[flow] != band.crossing_route[crossing]:
        return 0.0
    return max(movable_mbit(paths, queues, frame, sent_mbit, flow, band.crossing_hop[crossing], _WINDOWS), 0.0)


@inner
def _pay_debts(
    band: Band, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, i: int, mbit: float
) -> float:
    """Give a link's flows the same part of what each is owed, out of some Mbit. Returns the Mbit that they took."""
    total_mbit = 0.0
    for is_paying in (False, True):
        for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
            hop = band.crossing_hop[crossing]
            owed_mbit = min(band.debt_mbit[hop], movable_at(band, paths, queues, frame, sent_mbit, crossing))
            if owed_mbit > 0.0 and is_paying:
                paid_mbit = owed_mbit * min(mbit / total_mbit, 1.0)
                pass_on(paths, queues, frame, sent_mbit, band.crossing_flow[crossing], hop, paid_mbit)
                band.debt_mbit[hop] -= paid_mbit
            elif owed_mbit > 0.0:
                total_mbit += owed_mbit
    return min(mbit, total_mbit)


@inner
def deliver(
    band: Band, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, i: int, mbit: float
) -> None:
    """Share a link's Mbit among its flows: by their debts, planned rates and weights, then first come, first served."""
    if band.has_guarantees:
        mbit -= _pay_debts(band, paths, queues, frame, sent_mbit, i, mbit)
    for turn in range(_ROUNDS + 1):
        total = 0.0
        left = mbit
        for is_giving in (False, True):
            for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
                flow = band.crossing_flow[crossing]
                hop = band.crossing_hop[crossing]
                route = band.crossing_route[crossing]
                available_mbit = movable_at(band, paths, queues, frame, sent_mbit, crossing)
                claim = frame.rate_mbps[route] if turn == 0 else paths.weight[flow]
                if available_mbit > 0.0 and claim > 0.0 and not is_giving:
                    total += claim
                elif available_mbit > 0.0 and claim > 0.0:
                    share_mbit = min(available_mbit, left, mbit * claim / total if turn < _ROUNDS else left)
                    pass_on(paths, queues, frame, sent_mbit, flow, hop, share_mbit)
                    band.debt_mbit[hop] -= share_mbit
                    left -= share_mbit
        mbit = left
        if mbit <= 1e-3 * QUEUE_TOLERANCE_MBIT or (total == 0.0 and turn > 0):
            return
