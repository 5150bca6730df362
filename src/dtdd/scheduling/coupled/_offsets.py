"""Give the shares of a schedule that was made without coupling their places in the band."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._rows import Allocation
from dtdd.radio.interference._links import LinksInUse

Spans = list[tuple[float, float]]


def _window(timing: Timing, slot: int, is_up: bool) -> tuple[float, float]:
    pattern = timing.pattern
    if pattern is None or pattern.letters[slot % len(pattern.letters)] != "S":
        return 0.0, 1.0
    return (1 - pattern.ul_symbols / SYMBOLS, 1.0) if is_up else (0.0, pattern.dl_symbols / SYMBOLS)


def _first_free(window: tuple[float, float], taken: Spans, share: float) -> Spans:
    """What rounding leaves over goes on the end of the last span."""
    spans: Spans = []
    at = window[0]
    for start, end in [*sorted(taken), (window[1], window[1])]:
        if (part := min(min(start, window[1]) - at, share)) > 0:
            spans.append((at, part))
            share -= part
        at = max(at, end)
    last_start, last_part = spans.pop() if spans else (window[1], 0.0)
    return [*spans, (min(last_start, 1 - last_part - share), last_part + share)]


def with_offsets(
    forest: Forest, links: LinksInUse, items: Sequence[Allocation], timing: Timing
) -> Iterator[Allocation]:
    """From the donors down, so that a station places its children around its own backhaul."""

    def child_of(item: Allocation) -> int:
        sender = forest.index[item.sender]
        receiver = forest.index[item.receiver]
        return sender if forest.parent[sender] == receiver else receiver

    taken: dict[tuple[int, int], Spans] = defaultdict(list)
    for item in sorted(items, key=lambda item: (item.slot, forest.depth[child_of(item)])):
        child = child_of(item)
        own = taken[int(forest.parent[child]), item.slot]
        for offset, share in _first_free(
            _window(timing, item.slot, forest.index[item.sender] == child), own, item.share
        ):
            own.append((offset, offset + share))
            if not links.is_sdm[child]:
                taken[child, item.slot].append((offset, offset + share))
            yield dataclasses.replace(item, share=share, offset=max(offset, 0.0))
