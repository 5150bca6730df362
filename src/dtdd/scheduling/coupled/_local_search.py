"""A good schedule at any size: local search on a time-frequency grid, steered by link prices."""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.radio.interference._graph import inr_matrix, noise_limited_mbps
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._grid import CellLayout, new_cell_grid
from dtdd.scheduling.coupled._moves import NO_MOVES, MoveSampler
from dtdd.scheduling.coupled._traffic import is_far_short
from dtdd.scheduling.coupled.kernels._cells import LinkPrices
from dtdd.scheduling.coupled.kernels._sweep import ModeMoves, improve_grid

_STEEPNESS_FOR_SETS = 10
_STEEPNESS_FOR_MODES = 2  # Other slots would make up for much of what a change of mode takes.
_FIRST_TEMPERATURE = 0.6  # At first a move may lose about this part of one segment's value to its station.
_STAKE = 0.3  # The part of what a link's flows pay that is charged when it falls short.
_RATE_STEP = 0.3
_HEADROOM = 1.03  # Over a guarantee, for what the grid's grain takes.
_UNLISTED_MARGIN = 1.04  # And for the weak interferers, which a large component only estimates.
_MAX_MIN_ALPHA = 10.0
_PENALTY_GROWTH = 2.0
_MAX_PENALTY = 30.0
_PRICE_RANGE = 30.0
_DROWNED = 0.25  # A link is drowned if it keeps less than this part of its rate while it is on.
_TOLERATED_INR = 2.0


class GridSearch:
    """Holds link prices and flows' rates, which carry over from one grid to the next, and the best grid so far."""

    def __init__(
        self, component: InterferenceComponent, link_price: Floats, start: SubbandSchedule | None = None
    ) -> None:
        """The flows start at their best rates in `start`, or else at their noise-limited rates."""
        traffic = component.traffic
        self.component = component
        self.link_price = link_price.copy()
        self._first_price = link_price
        self._sweeps = 0
        self._penalty = np.ones(len(link_price))  # Scales the urgency of each link's guarantees.
        self._guaranteed_mbps = traffic.min_mbps * (1.0 if component.lists_all_pairs else _UNLISTED_MARGIN)
        reachable_mbps = np.minimum(traffic.demand_mbps, traffic.bottleneck_mbps)
        self._min_mbps = np.maximum(self._guaranteed_mbps * _HEADROOM, 1e-7 * reachable_mbps)
        self._max_mbps = np.maximum(reachable_mbps, self._min_mbps)
        if start is None:
            rate_mbps = np.concatenate([tree.rate_mbps for tree in component.trees])[component.served_flows]
        else:
            rate_mbps = traffic.best_rates_mbps(start.supply_mbps(len(link_price)))
        self._rate_mbps = np.clip(rate_mbps, self._min_mbps, self._max_mbps)
        self._max_level = float(np.max(self._max_mbps / traffic.weight))
        level = np.min(self._rate_mbps / traffic.weight, where=self._rate_mbps < self._max_mbps, initial=1e18)
        self._level = min(float(level), self._max_level)  # Used only under max-min.

    def start_grid(self, state: Masks, layout: CellLayout, active: Ints | None = None) -> None:
        """Move to a new grid, empty unless activation sets are given, and forget the best of the last."""
        active = np.full(layout.useful.shape, NO_LINK) if active is None else active
        self._layout = layout
        self._cells = new_cell_grid(state, layout, active, len(self.link_price))
        self.best = self._snapshot()
        self._best_rank = (-math.inf, -math.inf)

    def maximise_penalties(self) -> None:
        """Make every guarantee as urgent as it can be, so that a grid that all but meets them trades none away."""
        self._penalty[:] = _MAX_PENALTY

    @property
    def is_feasible(self) -> bool:
        """Whether the best grid so far meets every guarantee, and has a finite score."""
        return self._best_rank[0] > -math.inf

    @property
    def is_far_from_feasible(self) -> bool:
        """Whether the best grid so far leaves many links far short of their guarantees."""
        guaranteed_mbps = self.component.traffic.guaranteed_mbps
        has_guarantee = guaranteed_mbps > 0
        return is_far_short(self.best.supply_mbps(len(self.link_price))[has_guarantee] / guaranteed_mbps[has_guarantee])

    def _snapshot(self) -> SubbandSchedule:
        cells = self._cells
        return SubbandSchedule(
            cells.state.copy(), self._layout.segment, cells.time, cells.active.copy(), cells.carried_mbps.copy()
        )

    def _marginal_utility(self) -> Floats:
        traffic = self.component.traffic
        return np.asarray(traffic.weight * self._rate_mbps**-traffic.alpha)

    def _prices(self, steepness: int) -> LinkPrices:
        """How the next sweep values each link, from the present prices and rates."""
        traffic = self.component.traffic
        path_price = traffic.paths @ self.link_price
        if traffic.alpha != math.inf:  # A flow that has all it wants pays ever less, and yet has as much to lose.
            wants_more = self._rate_mbps < self._max_mbps
            path_price = np.where(wants_more, path_price, np.maximum(path_price, self._marginal_utility()))
        flow_stake = self._rate_mbps * path_price * np.clip(traffic.alpha, 0.05, _MAX_MIN_ALPHA) * _STAKE
        stake = traffic.crossing @ flow_stake
        load_mbps = traffic.crossing @ self._rate_mbps
        return LinkPrices(
            steepness=steepness,
            price=self.link_price,
            load_mbps=load_mbps,
            stake=stake,
            guaranteed_mbps=traffic.crossing @ self._guaranteed_mbps,
            urgency=self._penalty * stake / load_mbps,
            supply_mbps=np.zeros(len(stake)),
            value=np.zeros(len(stake)),
            slope=np.zeros(len(stake)),
        )

    def _reprice(self, prices: LinkPrices) -> None:
        """Raise the price of a link that carries less than its load, and let each flow answer its path's price."""
        traffic = self.component.traffic
        supply_ratio = np.maximum(prices.supply_mbps / prices.load_mbps, 1e-3)
        self.link_price = self.link_price * np.clip(supply_ratio ** (-prices.steepness / 2), 0.5, 2.0)
        self._penalise_shortfalls(prices)
        path_price = traffic.paths @ self.link_price
        self.link_price = np.clip(self.link_price, 1e-4 * traffic.cheapest_path_price(self.link_price), 1e200)
        if traffic.alpha == math.inf:
            self._move_level(prices)
            return
        step = (self._marginal_utility() / path_price) ** (_RATE_STEP / max(traffic.alpha, 1))
        self._rate_mbps = np.clip(self._rate_mbps * np.clip(step, 0.5, 2), self._min_mbps, self._max_mbps)

    def _move_level(self, prices: LinkPrices) -> None:
        """Under max-min only the level can answer the prices, and it follows what the links carry as a whole."""
        revenue = self.link_price @ np.minimum(prices.supply_mbps, 1.2 * prices.load_mbps)
        carried_ratio = float(revenue / (self.link_price @ prices.load_mbps))
        self._level = min(self._level * max(carried_ratio, 0.5) ** 0.7, self._max_level)
        self._rate_mbps = np.clip(self.component.traffic.weight * self._level, self._min_mbps, self._max_mbps)
        self.link_price = self.link_price / self.link_price.max()

    def _penalise_shortfalls(self, prices: LinkPrices) -> None:
        """A missed guarantee grows urgent. Its price does not rise without end, or it would silence all round it."""
        is_short = prices.supply_mbps < prices.guaranteed_mbps
        self._penalty[is_short] = np.minimum(self._penalty[is_short] * _PENALTY_GROWTH, _MAX_PENALTY)
        alone_mbps = noise_limited_mbps(self.component.graph)
        typical_price = np.median(self.link_price * alone_mbps) / alone_mbps
        max_price = _PRICE_RANGE * np.maximum(typical_price, self._first_price)
        self.link_price = np.where(prices.guaranteed_mbps > 0, np.minimum(self.link_price, max_price), self.link_price)

    def _keep_if_best(self) -> None:
        """Grids that miss a guarantee or starve a flow are ranked by how far they fall short."""
        traffic = self.component.traffic
        subbands = self._snapshot()
        supply_mbps = subbands.supply_mbps(len(self.link_price))
        guaranteed_mbps = traffic.guaranteed_mbps
        met = np.divide(supply_mbps, guaranteed_mbps, out=1.0 * (supply_mbps > 0), where=guaranteed_mbps > 0)
        rank = (traffic.score(supply_mbps), float(np.minimum(met, 1.0).sum()))
        if rank >= self._best_rank:
            self.best = subbands
            self._best_rank = rank

    def _sweep(self, prices: LinkPrices, moves: ModeMoves = NO_MOVES) -> None:
        graph = self.component.graph
        stop_token = self.component.stop_token
        stop_token.run([lambda: improve_grid(graph, self._cells, prices, moves, self._sweeps, stop_token.flag)])
        self._sweeps += 1
        self._keep_if_best()
        self._reprice(prices)

    def improve_sets(self, sweeps: int, patience: int = 4) -> None:
        """Improve the activation sets within the present modes, for `patience` times as long while infeasible."""
        for number in range(patience * sweeps):
            if self.is_feasible and number > 0 and (number >= sweeps or self.component.stop_token.expired()):
                return
            self._sweep(self._prices(_STEEPNESS_FOR_SETS))

    def anneal_modes(self, sampler: MoveSampler, rounds: int) -> None:
        """Choose modes by simulated annealing. The last fifth of the rounds keep only the moves that help."""
        for number in range(rounds):
            if self.component.stop_token.expired():
                return
            prices = self._prices(_STEEPNESS_FOR_MODES)
            temperature = _FIRST_TEMPERATURE * max(1 - (number + 1) / (0.8 * rounds), 0.0)
            self._sweep(prices, sampler.draw(self._cells.state, prices.price * prices.load_mbps, number, temperature))

    def repair_modes(self, sampler: MoveSampler, rounds: int) -> None:
        """While a guarantee is missed, try moves at the stations that it concerns, and keep only those that help."""
        graph = self.component.graph
        for _ in range(rounds):
            if self.is_feasible or self.component.stop_token.expired():
                return
            prices = self._prices(_STEEPNESS_FOR_MODES)
            is_short = self._snapshot().supply_mbps(len(self.link_price)) < prices.guaranteed_mbps
            stations = np.union1d(graph.parent[is_short], graph.child[is_short])
            moves = sampler.draw(self._cells.state, prices.price * prices.load_mbps, self._sweeps, 0.0, stations)
            self._sweep(prices, moves)
            self.improve_sets(2, patience=1)

    def _silence_interferers(self) -> None:
        """Clear some cells round each drowned link that misses its guarantees.

        A sweep moves one link at a time, and gains nothing by silencing one of several strong interferers.
        """
        graph = self.component.graph
        cells = self._cells
        inr = inr_matrix(graph)
        alone_mbps = noise_limited_mbps(graph)
        guaranteed_mbps = self.component.traffic.guaranteed_mbps
        missing_mbps = guaranteed_mbps - self._snapshot().supply_mbps(len(alone_mbps))
        for link in np.flatnonzero(missing_mbps > 0).tolist():
            station = graph.parent[link]
            quiet_mbps = alone_mbps[link] * cells.time
            is_drowned = cells.carried_mbps[:, station] < _DROWNED * quiet_mbps
            drowned = np.flatnonzero((cells.active[:, station] == link) & is_drowned)
            is_loud = np.append(inr[[link]].toarray()[0] > _TOLERATED_INR, False)[cells.active[drowned]]
            count = math.ceil(2 * missing_mbps[link] / quiet_mbps.mean())
            for row in np.argsort(is_loud.sum(axis=1), kind="stable")[:count].tolist():
                cells.active[drowned[row], is_loud[row]] = NO_LINK

    def rescue_drowned_links(self, rounds: int) -> None:
        """While a guarantee is missed, silence what drowns its links, and let the sweeps fill in round them."""
        for _ in range(rounds):
            if self.is_feasible or self.component.stop_token.expired():
                return
            self._silence_interferers()
            self.improve_sets(2, patience=1)
