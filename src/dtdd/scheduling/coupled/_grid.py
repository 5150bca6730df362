"""A good schedule at any size: local search on a grid of slots by subbands of the band, steered by link prices."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._moves import NO_MOVES, ModeMoves
from dtdd.scheduling.coupled.kernels._cells import LINEAR, CellGrid, LinkPrices
from dtdd.scheduling.coupled.kernels._sweep import Moves, improve

# Modes are judged softly, as other slots would make up for much of what a move takes.
_STEEP = 10
_SOFT = 2
_HEAT = 0.6  # At first a move may lose about this part of what one segment is worth to its station.
_STAKE = 0.3  # The part of a link's spend that is charged when it falls short.
_RATE_STEP = 0.3
_LEAST_CELLS = 120
_CELLS_PER_LINK = 6  # At the busiest station.
MOST_ENTRIES = 60_000_000  # Cells times links.
_HEADROOM = 1.03  # Over a guarantee, for what the grid's grain takes.
_UNLISTED_MARGIN = 1.04  # And for the weak interferers, which a large component only guesses at.
_MAX_MIN_ALPHA = 10.0
_INSISTING = 2.0
_MOST_INSISTENCE = 30.0
_PRICE_RANGE = 30.0


class Subbands(NamedTuple):
    """How a frame is cut into cells."""

    segment: Ints  # [cells] in order
    time: Floats  # [cells] as a part of the frame
    useful: Floats  # [cells, stations] the part of that which guards leave
    keeps_runs: bool = False


def cells_wanted(component: InterferenceComponent) -> int:
    """For a coarse grid."""
    return max(_LEAST_CELLS, _CELLS_PER_LINK * int(np.diff(component.graph.first_link).max() + 2))


def even_subbands(grid: FrameGrid, cells: int, links: int) -> Subbands:
    length = grid.length * grid.allowed.any(axis=0)
    counts = np.ceil(min(cells, MOST_ENTRIES // links) * length / max(length.sum(), 1)).astype(np.int64)
    segment = np.repeat(np.arange(len(counts)), counts)
    return Subbands(
        segment, (grid.length / grid.frame_symbols)[segment] / counts[segment], np.ones((len(segment), len(grid.rule)))
    )


def _places(segment: Ints, time: Floats, part: Floats | float) -> Floats:
    """For each subband: its segment's number, plus how far through the segment a given part of the subband is."""
    ends = np.cumsum(time)
    total = np.bincount(segment, time)
    before = np.cumsum(total) - total
    return np.asarray(segment + (ends - time * (1 - part) - before[segment]) / total[segment] * (1 - 1e-9))


def sampled(bands: SubbandSchedule, subbands: Subbands, repeats: int = 1) -> Ints:
    """The patterns that a schedule has at the places of other subbands, which may span several of its frames."""
    segments = bands.state.shape[1]
    repeat, segment = np.divmod(subbands.segment, segments)
    places = _places(subbands.segment, subbands.time, (repeat + 0.5) / repeats) - repeat * segments
    at = np.minimum(np.searchsorted(_places(bands.segment, bands.time, 1.0), places), len(bands.segment) - 1)
    return np.where((bands.segment[at] == segment)[:, None], bands.active[at], NO_LINK)


def cells_of(state: Masks, subbands: Subbands, pattern: Ints, links: int) -> CellGrid:
    count, stations = pattern.shape
    return CellGrid(
        state=np.ascontiguousarray(state).copy(),
        first_cell=np.searchsorted(subbands.segment, np.arange(state.shape[1] + 1)),
        time=subbands.time,
        useful=subbands.useful,
        pattern=pattern,
        seated=np.empty((count, 2 * stations), np.int64),
        carried=np.empty((count, stations)),
        heard=np.empty((count, links)),
        is_on=np.empty((count, links), bool),
        keeps_runs=subbands.keeps_runs,
    )


def linear_market(price: Floats) -> LinkPrices:
    return LinkPrices(LINEAR, price, *np.zeros((7, len(price))))


class GridSearch:
    """Holds link prices and flows' rates, which carry over from one grid to the next, and the best grid so far."""

    def __init__(
        self, component: InterferenceComponent, link_price: Floats, rate_mbps: Floats, control: StopToken
    ) -> None:
        self.component = component
        self.control = control
        self.price = link_price.copy()
        self._turn = 0
        traffic = component.traffic
        self._first_price = link_price
        self._insistence = np.ones(len(link_price))
        self._promised_mbps = traffic.min_mbps * (1.0 if component.is_complete else _UNLISTED_MARGIN)
        self._least = np.maximum(
            self._promised_mbps * _HEADROOM, 1e-7 * np.minimum(traffic.reach_mbps, traffic.demand_mbps)
        )
        self._most = np.maximum(np.minimum(traffic.demand_mbps, traffic.reach_mbps), self._least)
        self._rate = np.clip(rate_mbps, self._least, self._most)
        self._level = float(np.min(self._rate / traffic.weight, where=self._rate < self._most, initial=1e18))
        self._level = min(self._level, float(np.max(self._most / traffic.weight)))

    def lay(self, state: Masks, subbands: Subbands, pattern: Ints | None = None) -> None:
        """Start on a new grid, and forget the best of the last."""
        pattern = np.full(subbands.useful.shape, NO_LINK) if pattern is None else pattern
        self._subbands = subbands
        self._cells = cells_of(state, subbands, pattern, len(self.price))
        self.best = self.bands()
        self._best_key = (-math.inf, -math.inf)

    def insist(self) -> None:
        """For a grid that all but meets the guarantees, so that none is traded away."""
        self._insistence[:] = _MOST_INSISTENCE

    def bands(self) -> SubbandSchedule:
        cells = self._cells
        return SubbandSchedule(
            cells.state.copy(), self._subbands.segment, cells.time, cells.pattern.copy(), cells.carried.copy()
        )

    def _market(self, steepness: int) -> LinkPrices:
        traffic = self.component.traffic
        path = traffic.paths @ self.price
        if traffic.alpha != math.inf:  # A flow that has all it wants pays ever less, and yet has as much to lose.
            path = np.where(
                self._rate < self._most, path, np.maximum(path, traffic.weight * self._rate**-traffic.alpha)
            )
        spend = self._rate * path * np.clip(traffic.alpha, 0.05, _MAX_MIN_ALPHA) * _STAKE
        load, spend, promised = (traffic.crossing @ one for one in (self._rate, spend, self._promised_mbps))
        return LinkPrices(
            steepness, self.price, load, spend, promised, self._insistence * spend / load, *np.zeros((3, len(load)))
        )

    def _reprice(self, market: LinkPrices) -> None:
        """Raise the price of a link that carries less than its load, and let each flow answer its path's price."""
        traffic = self.component.traffic
        part = np.maximum(market.supply / market.load, 1e-3)
        self.price = self.price * np.clip(part ** (-market.steepness / 2), 0.5, 2.0)
        self._urge(market)
        path = traffic.paths @ self.price
        self.price = np.clip(self.price, 1e-4 * traffic.cheapest_path(self.price), 1e200)
        if traffic.alpha == math.inf:  # Only the level can answer, and it follows what the links carry as a whole.
            collected = float(self.price @ np.minimum(market.supply, 1.2 * market.load) / (self.price @ market.load))
            self._level = min(self._level * max(collected, 0.5) ** 0.7, float(np.max(self._most / traffic.weight)))
            self._rate, self.price = (
                np.clip(traffic.weight * self._level, self._least, self._most),
                self.price / self.price.max(),
            )
            return
        eager = traffic.weight * self._rate**-traffic.alpha / path
        self._rate = np.clip(
            self._rate * np.clip(eager ** (_RATE_STEP / max(traffic.alpha, 1)), 0.5, 2), self._least, self._most
        )

    def _urge(self, market: LinkPrices) -> None:
        """A missed guarantee grows urgent. Its price does not rise without end, or it would silence all round it."""
        is_short = market.supply < market.promised
        alone_mbps = noise_limited_mbps(self.component.graph)
        self._insistence[is_short] = np.minimum(self._insistence[is_short] * _INSISTING, _MOST_INSISTENCE)
        most = _PRICE_RANGE * np.maximum(np.median(self.price * alone_mbps) / alone_mbps, self._first_price)
        self.price = np.where(market.promised > 0, np.minimum(self.price, most), self.price)

    def _keep_if_best(self, supply: Floats) -> None:
        """Grids that miss a guarantee or starve a flow are ranked by how far they fall short."""
        traffic = self.component.traffic
        promised = traffic.crossing @ traffic.min_mbps
        met = np.minimum(np.divide(supply, promised, out=1.0 * (supply > 0), where=promised > 0), 1.0)
        if (key := (traffic.score(supply), float(met.sum()))) >= self._best_key:
            self.best = self.bands()
            self._best_key = key

    @property
    def value(self) -> float:
        return self._best_key[0]

    def _sweep(self, market: LinkPrices, moves: Moves = NO_MOVES) -> None:
        air = self.component.graph
        stop = self.control.flag
        self.control.run([lambda: improve(air, self._cells, market, moves, self._turn, stop)])
        self._turn += 1
        self._keep_if_best(self.bands().supply(len(self.price)))
        self._reprice(market)

    def settle(self, sweeps: int, patience: int = 4) -> None:
        """Improve the patterns within the present modes, for `patience` times as long while a guarantee is missed."""
        for number in range(patience * sweeps):
            if self.value > -math.inf and number > 0 and (number >= sweeps or self.control.expired()):
                return
            self._sweep(self._market(_STEEP))

    def choose_modes(self, moves: ModeMoves, rounds: int) -> None:
        """Simulated annealing. The last fifth of the rounds keep only the moves that help."""
        for number in range(rounds):
            if self.control.expired():
                return
            market = self._market(_SOFT)
            heat = _HEAT * max(1 - (number + 1) / (0.8 * rounds), 0.0)
            self._sweep(market, moves.draw(self._cells.state, market.price * market.load, number, heat))

    def mend_modes(self, moves: ModeMoves, rounds: int) -> None:
        """While a guarantee is missed, try moves at the stations that it concerns, and keep only those that help."""
        air = self.component.graph
        for _ in range(rounds):
            if self.value > -math.inf or self.control.expired():
                return
            market = self._market(_SOFT)
            is_short = self.bands().supply(len(self.price)) < market.promised
            stations = np.union1d(air.parent[is_short], air.child[is_short])
            self._sweep(market, moves.draw(self._cells.state, market.price * market.load, self._turn, 0.0, stations))
            self.settle(2, patience=1)
