"""A schedule that keeps no links apart, and allows for the most interference that each could receive."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from dtdd.core._arrays import Floats
from dtdd.core._errors import DtddError
from dtdd.core._tables import LazyTuple
from dtdd.model._coupling import LinkInterference
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._rows import Allocation
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._interferers import Interferers
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.scheduling.assembly._assemble import MethodResult
from dtdd.scheduling.carrier._fitting import complete_schedule

ForestMethod = Callable[[Forest], MethodResult]  # Schedules the trees on the ideal frame, as if nothing interfered.
_Spans = list[tuple[float, float]]


def forest_under(forest: Forest, model: InterferenceModel, inr_sum: Floats | float) -> Forest | None:
    """The forest with each link's capacity at a total INR, or None if that would silence a link."""
    rate_mbps = model.rates_mbps(inr_sum)
    if not rate_mbps.all():
        return None
    capacity_mbps = forest.capacity_mbps.copy()
    capacity_mbps[model.links.child, model.links.direction] = rate_mbps
    return forest.with_capacities(capacity_mbps)


def _window(timing: Timing, slot: int, is_uplink: bool) -> tuple[float, float]:
    """The start and end of the part of a slot that a direction may use."""
    pattern = timing.pattern
    if pattern is None or pattern.letters[slot % len(pattern.letters)] != "S":
        return 0.0, 1.0
    return (1 - pattern.ul_symbols / SYMBOLS, 1.0) if is_uplink else (0.0, pattern.dl_symbols / SYMBOLS)


def _first_free(window: tuple[float, float], taken: _Spans, share: float) -> _Spans:
    """The (offset, share) parts that fit a share around taken (start, end) spans. The last takes what rounding left."""
    parts: _Spans = []
    offset, window_end = window
    for start, end in [*sorted(taken), (window_end, window_end)]:
        fitting = min(min(start, window_end) - offset, share)
        if fitting > 0:
            parts.append((offset, fitting))
            share -= fitting
        offset = max(offset, end)
    last_offset, last_share = parts.pop() if parts else (window_end, 0.0)
    return [*parts, (min(last_offset, 1 - last_share - share), last_share + share)]


def _with_offsets(
    forest: Forest, links: LinksInUse, allocations: Sequence[Allocation], timing: Timing
) -> Iterator[Allocation]:
    """Place shares in the band from the donors down, so that a station places its children around its own backhaul."""

    def child_of(allocation: Allocation) -> int:
        sender = forest.index[allocation.sender]
        receiver = forest.index[allocation.receiver]
        return sender if forest.parent[sender] == receiver else receiver

    taken: dict[tuple[int, int], _Spans] = defaultdict(list)  # By station and slot.
    for allocation in sorted(allocations, key=lambda allocation: (allocation.slot, forest.depth[child_of(allocation)])):
        child = child_of(allocation)
        at_parent = taken[int(forest.parent[child]), allocation.slot]
        window = _window(timing, allocation.slot, forest.index[allocation.sender] == child)
        for offset, share in _first_free(window, at_parent, allocation.share):
            at_parent.append((offset, offset + share))
            if not links.is_sdm[child]:
                taken[child, allocation.slot].append((offset, offset + share))
            yield dataclasses.replace(allocation, share=share, offset=max(offset, 0.0))


def _summary(forest: Forest, model: InterferenceModel, interferers: Interferers) -> Iterator[LinkInterference]:
    ends = zip(model.links.sender, model.links.receiver, strict=True)
    names = [(forest.nodes[sender].id, forest.nodes[receiver].id) for sender, receiver in ends]
    lost = 1 - model.rates_mbps(interferers.worst_inr) / model.rates_mbps(0.0)
    for link, strongest in sorted(interferers.strongest_by_victim().items()):
        yield LinkInterference(*names[link], lost=round(float(lost[link]), 6), loudest=names[strongest])


def worst_case_schedule(
    forest: Forest, model: InterferenceModel, interferers: Interferers, method: ForestMethod
) -> Schedule | None:
    """A schedule whose rates hold wherever its shares lie in the band, or None if the method finds none."""
    derated = forest_under(forest, model, interferers.worst_inr)
    if derated is None:
        return None
    try:
        result = method(derated)
        schedule = complete_schedule(result)
    except DtddError:
        return None
    summary = LazyTuple(lambda: tuple(_summary(derated, model, interferers)))
    if schedule.nr:  # Its allocations have their PRBs and symbols already.
        return dataclasses.replace(schedule, interference=summary)
    unplaced = schedule.allocations
    timing = result.request.timing
    allocations = LazyTuple(lambda: tuple(_with_offsets(derated, model.links, unplaced, timing)))
    return dataclasses.replace(schedule, interference=summary, allocations=allocations)
