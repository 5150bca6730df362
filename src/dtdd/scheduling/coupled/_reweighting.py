"""Give a grid's patterns the best widths, and look for new ones at the prices that result."""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.coupled._column_generation import SUPPLY_TOLERANCE
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._grid import Subbands, cells_of, linear_market
from dtdd.scheduling.coupled._moves import NO_MOVES
from dtdd.scheduling.coupled._traffic import LinkTraffic
from dtdd.scheduling.coupled.kernels._master import Groups, solve_master
from dtdd.scheduling.coupled.kernels._pricing import pattern_rates
from dtdd.scheduling.coupled.kernels._sweep import improve

MOST_ROWS = 500  # Links and segments. The master's time grows with the cube of this.


def _distinct(segment: Ints, pattern: Ints) -> tuple[Ints, Ints]:
    """Sorted, which also puts a link's subbands side by side."""
    keys = np.unique(np.column_stack([segment, pattern]), axis=0)
    return keys[:, 0].copy(), keys[:, 1:].copy()


def _weighed(
    component: InterferenceComponent,
    traffic: LinkTraffic,
    bands: SubbandSchedule,
    segment: Ints,
    pattern: Ints,
    accuracy: float,
    control: StopToken,
) -> tuple[SubbandSchedule, Floats]:
    """The best widths for some patterns, without those that get next to none, and the link prices."""
    air = component.graph
    grid = component.grid
    level = traffic.score(bands.supply(len(component.links)))
    segments, group = np.unique(segment, return_inverse=True)
    groups = Groups(grid.length[segments] / grid.frame_symbols, np.empty((0, len(segments))), np.empty(0))
    rate = pattern_rates(air, pattern)
    demand = traffic.demand(level)
    found = control.run(
        [
            lambda: solve_master(
                demand, pattern, rate, group, groups, SUPPLY_TOLERANCE * noise_limited_mbps(air), accuracy, control.flag
            )
        ]
    )[0]
    whole = SubbandSchedule(bands.state, segment, found.time, pattern, rate * found.time[:, None])
    supply = np.append(whole.supply(len(air.direction)), 1.0)
    kept = np.flatnonzero((whole.carried > 30 * accuracy * supply[pattern]).any(axis=1))
    room = groups.time / np.maximum(np.bincount(group[kept], found.time[kept], len(segments)), 1e-300)
    time = found.time[kept] * room[group[kept]]
    return SubbandSchedule(
        bands.state, segment[kept], time, pattern[kept], rate[kept] * time[:, None]
    ), found.link_price


def _improved(
    component: InterferenceComponent, bands: SubbandSchedule, price: Floats, turn: int, control: StopToken
) -> Ints:
    """Each pattern after a local search at fixed prices."""
    subbands = Subbands(bands.segment, np.ones(len(bands.segment)), np.ones(bands.active.shape))
    cells = cells_of(bands.state, subbands, bands.active.copy(), len(price))
    improve(component.graph, cells, linear_market(price), NO_MOVES, turn, control.flag)
    return cells.pattern


def reweighted(
    component: InterferenceComponent, traffic: LinkTraffic, bands: SubbandSchedule, rounds: int, control: StopToken
) -> SubbandSchedule:
    """The best that some rounds find, which is `bands` itself if none is better."""
    links, segment, pattern = len(component.links), *_distinct(bands.segment, bands.active)
    best = bands
    most = traffic.score(bands.supply(links))
    for number in range(rounds + 1):
        is_last = number == rounds or control.expired()
        bands, price = _weighed(component, traffic, best, segment, pattern, 1e-8 if is_last else 1e-4, control)
        if (value := traffic.score(bands.supply(links))) > most or most == -math.inf:
            best = bands
            most = value
        if is_last:
            break
        fresh = _improved(component, bands, price, number, control)
        segment, pattern = _distinct(np.tile(bands.segment, 2), np.vstack([bands.active, fresh]))
    return best
