"""Give a grid's patterns the best widths, and look for new ones at the prices that result."""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.runtime._stop import Control
from dtdd.scheduling.coupled._column_generation import CRUMB
from dtdd.scheduling.coupled._component import Bands, District
from dtdd.scheduling.coupled._grid import Strips, cells_of, linear_market
from dtdd.scheduling.coupled._moves import NO_MOVES
from dtdd.scheduling.coupled._traffic import Traffic
from dtdd.scheduling.coupled.kernels._master import Groups, solve_master
from dtdd.scheduling.coupled.kernels._pricing import pattern_rates
from dtdd.scheduling.coupled.kernels._sweep import improve

MOST_ROWS = 500  # Links and pieces. The master's time grows with the cube of this.


def _distinct(piece: Ints, pattern: Ints) -> tuple[Ints, Ints]:
    """Sorted, which also puts a link's strips side by side."""
    keys = np.unique(np.column_stack([piece, pattern]), axis=0)
    return keys[:, 0].copy(), keys[:, 1:].copy()


def _weighed(
    district: District, traffic: Traffic, bands: Bands, piece: Ints, pattern: Ints, accuracy: float, control: Control
) -> tuple[Bands, Floats]:
    """The best widths for some patterns, without those that get next to none, and the link prices."""
    air = district.air
    grid = district.grid
    level = traffic.score(bands.supply(len(district.links)))
    pieces, group = np.unique(piece, return_inverse=True)
    groups = Groups(grid.length[pieces] / grid.frame_symbols, np.empty((0, len(pieces))), np.empty(0))
    rate = pattern_rates(air, pattern)
    demand = traffic.demand(level)
    found = control.run(
        [lambda: solve_master(demand, pattern, rate, group, groups, CRUMB * air.alone_mbps, accuracy, control.stop)]
    )[0]
    whole = Bands(bands.state, piece, found.time, pattern, rate * found.time[:, None])
    supply = np.append(whole.supply(len(air.way)), 1.0)
    kept = np.flatnonzero((whole.carried > 30 * accuracy * supply[pattern]).any(axis=1))
    room = groups.time / np.maximum(np.bincount(group[kept], found.time[kept], len(pieces)), 1e-300)
    time = found.time[kept] * room[group[kept]]
    return Bands(bands.state, piece[kept], time, pattern[kept], rate[kept] * time[:, None]), found.link_price


def _improved(district: District, bands: Bands, price: Floats, turn: int, control: Control) -> Ints:
    """Each pattern after a local search at fixed prices."""
    strips = Strips(bands.piece, np.ones(len(bands.piece)), np.ones(bands.pattern.shape))
    cells = cells_of(bands.state, strips, bands.pattern.copy(), len(price))
    improve(district.air, cells, linear_market(price), NO_MOVES, turn, control.stop)
    return cells.pattern


def reweighted(district: District, traffic: Traffic, bands: Bands, rounds: int, control: Control) -> Bands:
    """The best that some rounds find, which is `bands` itself if none is better."""
    links, piece, pattern = len(district.links), *_distinct(bands.piece, bands.pattern)
    best = bands
    most = traffic.score(bands.supply(links))
    for number in range(rounds + 1):
        is_last = number == rounds or control.expired()
        bands, price = _weighed(district, traffic, best, piece, pattern, 1e-8 if is_last else 1e-4, control)
        if (value := traffic.score(bands.supply(links))) > most or most == -math.inf:
            best = bands
            most = value
        if is_last:
            break
        fresh = _improved(district, bands, price, number, control)
        piece, pattern = _distinct(np.tile(bands.piece, 2), np.vstack([bands.pattern, fresh]))
    return best
