"""What each link of a finished schedule carries, under the interference of all that is on air with it.

`verify` and `audit` use this, and no scheduler does.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import TddPattern
from dtdd.model.network._network import Network
from dtdd.model.schedule._rows import Allocation
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._inr import InrBlock, InrSource
from dtdd.radio.interference._links import LinksInUse

_EDGE_TOLERANCE = 1e-14  # Edges closer than this are one edge.
_MAX_VALUES = 4_000_000
_BY_CHANCE = 10  # So many of the strongest interferers are taken as on or off; the rest count by their mean.
RateFunction = Callable[[int, Floats], Floats]  # A link's full-band rate in Mb/s under each linear total INR.
_ON_OR_OFF = np.array(list(itertools.product((0.0, 1.0), repeat=_BY_CHANCE)))


class Patches(NamedTuple):
    """The frame cut at every edge of every allocation, so that each patch has one set of links on air."""

    slot: Ints  # [patches]
    area: Floats  # [patches] as a part of the frame
    on_air: csr_array  # [links, patches] 1, or the chance of being on air where the schedule does not say where
    is_placed: bool
    share: Floats  # [links] of the frame. The edges of a very thin share would not give it exactly.


class LinkThroughput(NamedTuple):
    """What each link carries, and the total INR, slot and strongest interferer of its worst patch."""

    mbps: Floats
    inr_sum: Floats
    slot: Ints
    loudest: Ints  # A link, or -1.


class _Area(NamedTuple):
    link: int
    band: tuple[float, float]
    time: tuple[float, float]
    chance: float
    share: float  # Of the slot.


def _areas(schedule: Schedule, item: Allocation, link: int, window: tuple[float, float]) -> Iterator[_Area]:
    if nr := schedule.nr:
        for (block, blocks), (symbol, symbols) in itertools.product(item.blocks, item.symbols):
            band = (block / nr.blocks, (block + blocks) / nr.blocks)
            yield _Area(
                link,
                band,
                (symbol / SYMBOLS, (symbol + symbols) / SYMBOLS),
                1.0,
                blocks * symbols / (nr.blocks * SYMBOLS),
            )
    elif item.offset is not None and item.share > 0:
        yield _Area(link, (item.offset, item.offset + item.share), (0.0, 1.0), 1.0, item.share)
    elif item.share > 0:
        yield _Area(link, window, (0.0, 1.0), min(item.share / (window[1] - window[0]), 1.0), item.share)


def _areas_by_slot(network: Network, schedule: Schedule, links: LinksInUse) -> dict[int, list[_Area]]:
    ids = [node.id for node in network.nodes]
    pattern = TddPattern.parse(schedule.pattern) if schedule.pattern else None
    ends = zip(links.sender.tolist(), links.receiver.tolist(), links.direction.tolist(), strict=True)
    known = {(ids[sender], ids[receiver]): (link, direction) for link, (sender, receiver, direction) in enumerate(ends)}
    areas: dict[int, list[_Area]] = defaultdict(list)
    for item in schedule.allocations:
        link, is_up = known[item.sender, item.receiver]
        window = (0.0, 1.0)
        if pattern and pattern.letters[item.slot % len(pattern.letters)] == "S":
            window = (1 - pattern.ul_symbols / SYMBOLS, 1.0) if is_up else (0.0, pattern.dl_symbols / SYMBOLS)
        areas[item.slot] += _areas(schedule, item, link, window)
    return areas


def _cuts(spans: Floats) -> tuple[Floats, Ints]:
    """The lengths between the distinct edges of some spans, and each span as a range of at least one of them."""
    edges, place = np.unique(spans, return_inverse=True)
    is_new = np.diff(edges, prepend=-1.0) > _EDGE_TOLERANCE
    first, end = (np.cumsum(is_new) - 1)[place].reshape(spans.shape).T
    return np.append(np.diff(edges[is_new]), _EDGE_TOLERANCE), np.column_stack([first, np.maximum(end, first + 1)])


def _each_in(ranges: Ints) -> tuple[Ints, Ints]:
    """Every number in each (first, end) range, and the range that it is from."""
    sizes = ranges[:, 1] - ranges[:, 0]
    owner = np.repeat(np.arange(len(ranges)), sizes)
    return np.arange(len(owner)) + (ranges[:, 1] - np.cumsum(sizes))[owner], owner


def patches_of(network: Network, schedule: Schedule, links: LinksInUse) -> Patches:
    """Cut a schedule's frame into patches of time and band."""
    slots = [np.empty(0, np.int64)]
    areas = [np.empty(0)]
    entries = [np.empty((3, 0))]
    share = np.zeros(len(links.child))
    for slot, slot_areas in sorted(_areas_by_slot(network, schedule, links).items()):
        if not slot_areas:
            continue
        link, band, time, chance, of_slot = (np.array(column) for column in zip(*slot_areas, strict=True))
        share += np.bincount(link, of_slot, len(share)) / schedule.slots
        widths, across = _cuts(band)
        lengths, along = _cuts(time)
        step, of_step = _each_in(along)
        subband, of_subband = _each_in(across[of_step])
        patch = sum(map(len, areas)) + step[of_subband] * len(widths) + subband
        area = of_step[of_subband]
        entries.append(np.array([chance[area], link[area], patch]))
        areas.append(np.outer(lengths, widths).ravel() / schedule.slots)
        slots.append(np.full(len(areas[-1]), slot))
    chance, link, patch = np.hstack(entries)
    area_of = np.concatenate(areas)
    on_air = csr_array((chance, (link.astype(np.int64), patch.astype(np.int64))), (len(links.child), len(area_of)))
    is_placed = schedule.nr is not None or all(item.offset is not None for item in schedule.allocations)
    return Patches(np.concatenate(slots), area_of, on_air, is_placed, share)


def _mean_capacity(rate_mbps: RateFunction, link: int, inr: Floats, chance: Floats) -> Floats:
    """A link's mean rate in each patch, where interferers [others] are on air with chances [others, patches]."""
    mean = inr[:, None] * chance
    strong = np.argsort(-mean, axis=0, kind="stable")[:_BY_CHANCE]
    combinations = _ON_OR_OFF[: 2 ** len(strong), _BY_CHANCE - len(strong) :]
    odds = np.minimum(np.take_along_axis(chance, strong, axis=0), 1.0)
    weak_inr = np.maximum(mean.sum(axis=0) - np.take_along_axis(mean, strong, axis=0).sum(axis=0), 0.0)
    likelihood = np.exp(
        combinations @ np.log(np.maximum(odds, 1e-300)) + (1 - combinations) @ np.log(np.maximum(1 - odds, 1e-300))
    )
    inr_sum = combinations @ inr[strong] + weak_inr
    return np.asarray((likelihood * rate_mbps(link, inr_sum)).sum(axis=0))


def _add_block(
    rate_mbps: RateFunction, patches: Patches, at_random: bool, throughput: LinkThroughput, block: InrBlock
) -> None:
    """Fill in the throughput of the victims of one block."""
    interferers_on_air = patches.on_air[block.interferers]
    if not (patches.is_placed or at_random):
        interferers_on_air = csr_array(interferers_on_air > 0).astype(float)
    by_patch = interferers_on_air.T.tocsr()
    step = max(_MAX_VALUES // len(patches.area), 1)
    for start in range(0, len(block.victims), step):
        totals = by_patch @ block.inr[start : start + step].T
        for link, inr, total in zip(block.victims[start:].tolist(), block.inr[start:], totals.T, strict=False):
            entries = slice(*patches.on_air.indptr[link : link + 2])
            link_patches = patches.on_air.indices[entries]
            presence = patches.on_air.data[entries]
            if not len(link_patches):
                continue
            if at_random and not patches.is_placed:
                capacity = _mean_capacity(rate_mbps, link, inr, by_patch[link_patches].toarray().T)
            else:
                capacity = rate_mbps(link, total[link_patches])
            worst = link_patches[
                np.argmax(total[link_patches] * (patches.area[link_patches] > 1e-9 * patches.share[link]))
            ]
            throughput.mbps[link] = (
                np.average(capacity, weights=presence * patches.area[link_patches]) * patches.share[link]
            )
            throughput.inr_sum[link] = total[worst]
            throughput.slot[link] = patches.slot[worst]
            if total[worst] > 0:
                there = slice(*by_patch.indptr[worst : worst + 2])
                loudness = inr[by_patch.indices[there]] * by_patch.data[there]
                throughput.loudest[link] = block.interferers[by_patch.indices[there][loudness.argmax()]]


def throughput_on_air(
    network: Network, schedule: Schedule, source: InrSource, rate_mbps: RateFunction, at_random: bool
) -> LinkThroughput:
    """What each link carries beside all that is on air with it.

    Where a schedule does not say where its shares lie, they lie `at_random`, or else in the worst places.
    """
    patches = patches_of(network, schedule, source.links)
    links = np.arange(len(source.links.child))
    alone_mbps = np.array([rate_mbps(link, np.zeros(1))[0] for link in links.tolist()], float) * patches.share
    first_patch = np.append(patches.on_air.indices, -1)[patches.on_air.indptr[:-1]]
    throughput = LinkThroughput(
        alone_mbps, np.zeros(len(links)), np.append(patches.slot, 0)[first_patch], np.full(len(links), -1)
    )
    if len(patches.area):
        source.map_blocks(lambda block: _add_block(rate_mbps, patches, at_random, throughput, block))
    return throughput
