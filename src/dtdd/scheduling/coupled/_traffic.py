"""The flows on a set of links: their best rates for a given supply, and what link prices prove about them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.model._fairness import score_from, score_of
from dtdd.scheduling.coupled.kernels._filling import fill_links
from dtdd.scheduling.coupled.kernels._master import Demand

_MOST_HOPS = 20_000_000  # Over all flows.
_MARGIN = 1 + 1e-5  # The master keeps its rows only to its accuracy, so it is asked for a little more.


def crossing_of(upstream: Ints, access: Ints) -> csr_array:
    """[links, flows], from each link's next link toward the donor (or -1) and each flow's own."""
    links = [access]
    flows = [np.arange(len(access))]
    hops = 0
    while len(links[-1]):
        above = upstream[links[-1]]
        links.append(above[above >= 0])
        flows.append(flows[-1][above >= 0])
        if (hops := hops + len(above)) > _MOST_HOPS:
            raise InputError(
                f"the flows take over {_MOST_HOPS:,} hops in all, past the limit for coupling; split the network."
            )
    link = np.concatenate(links)
    flow = np.concatenate(flows)
    return csr_array((np.ones(len(link)), (link, flow)), shape=(len(upstream), len(access)))


def _columns(matrix: csc_array | csr_array) -> CompressedMatrix:
    """Of a matrix by columns, or of the transpose of one by rows."""
    return CompressedMatrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


class LinkTraffic(NamedTuple):
    crossing: csr_array  # [links, flows] 1 where a flow crosses a link. Links come from the donors down.
    paths: csr_array  # The same, transposed.
    weight: Floats
    min_mbps: Floats
    demand_mbps: Floats
    reach_mbps: Floats  # No schedule gives a flow more.
    alpha: float

    def rates(self, supply_mbps: Floats) -> Floats:
        """The best rates that fit, or where the guarantees do not fit, rates that miss them."""
        exponent = 1.0 if self.alpha == math.inf else 1 / max(self.alpha, 1e-6)
        first = self.crossing.indptr.astype(np.int64)
        flows = self.crossing.indices.astype(np.int64)
        height = exponent * np.log(self.weight)
        return fill_links(first, flows, supply_mbps, height, self.min_mbps, self.demand_mbps)

    def score(self, supply_mbps: Floats) -> float:
        if np.any(self.crossing @ self.min_mbps > supply_mbps * (1 + 1e-9)):
            return -math.inf
        if not len(self.weight):
            return 0.0
        return score_of(self.alpha, self.rates(supply_mbps), self.weight, self.demand_mbps)

    def cheapest_path(self, link_price: Floats) -> Floats:
        """Per link, the least price of a whole path through it."""
        return np.minimum.reduceat((self.paths @ link_price)[self.crossing.indices], self.crossing.indptr[:-1])

    def may_leave_idle(self) -> bool:
        """Whether some flow could count for too little to be given what is free."""
        return bool(self.alpha != 1 or self.weight.max() > 100 * self.weight.min())

    def bought(self, path_price: Floats) -> Floats:
        """What each flow wants at its path's price, for a finite alpha."""
        with np.errstate(all="ignore"):
            wanted = (self.weight / path_price) ** (1 / max(self.alpha, 1e-9))
        return np.asarray(np.maximum(np.minimum(wanted, np.minimum(self.demand_mbps, self.reach_mbps)), self.min_mbps))

    def at_level(self, level: float) -> Floats:
        return np.asarray(np.clip(self.weight * level, self.min_mbps, self.demand_mbps))

    def _level(self, path_price: Floats, paid: float) -> float:
        """The highest level that can be paid for. Its cost bends only where a flow starts or stops rising."""
        start = self.min_mbps / self.weight
        end = self.demand_mbps / self.weight
        levels = np.unique(np.concatenate([start, end[np.isfinite(end)]]))
        cost = np.clip(levels[:, None] * self.weight, self.min_mbps, self.demand_mbps) @ path_price
        last = max(int(np.count_nonzero(cost <= paid)) - 1, 0)
        if not (slope := float((self.weight * path_price) @ ((start <= levels[last]) & (levels[last] < end)))):
            return float(np.append(levels, math.inf)[last + 1])
        return float(levels[last]) + max(paid - float(cost[last]), 0.0) / slope

    def bound(self, link_price: Floats, paid: float) -> float:
        """The score that no schedule passes, if none carries more than `paid` at these prices."""
        path_price = self.paths @ link_price
        if not math.isfinite(paid):
            return math.inf
        if self.min_mbps @ path_price > paid * (1 + 1e-9):
            return -math.inf
        if self.alpha == math.inf:
            return math.log(max(self._level(path_price, paid), 1e-300))
        rate = self.bought(path_price)
        with np.errstate(divide="ignore"):
            worth = np.log(rate) if self.alpha == 1 else rate ** (1 - self.alpha) / (1 - self.alpha)
        utility = float(self.weight @ worth - path_price @ rate) + paid
        return math.inf if self.alpha > 1 and utility >= 0 else score_from(self.alpha, utility, self.weight.sum())

    def demand(self, score: float) -> Demand:
        """The master's columns. Max-min has one, for the flows that are tied to the level at about `score`."""
        if self.alpha != math.inf:
            low = self.min_mbps * _MARGIN
            high = np.maximum(self.demand_mbps, low)
            nothing = np.zeros(self.crossing.shape[0])
            return Demand(_columns(self.paths), self.weight, low, high, self.reach_mbps * 2, nothing, self.alpha)
        top = float(np.max(self.demand_mbps / self.weight))
        level = min(math.exp(min(score, 700.0)), top * (1 - 1e-9))
        is_tied = (self.min_mbps <= self.weight * level) & (self.weight * level < self.demand_mbps)
        if not is_tied.any():
            is_tied[
                np.argmin(np.where(self.weight * level < self.demand_mbps, self.min_mbps / self.weight, np.inf))
            ] = True
        fixed_mbps = self.crossing @ np.where(is_tied, 0.0, self.at_level(level) * _MARGIN)
        column = _columns(csc_array((self.crossing @ (self.weight * is_tied))[:, None]))
        reach = 2 * float(np.min((self.reach_mbps / self.weight)[is_tied]))
        return Demand(column, np.ones(1), np.zeros(1), np.full(1, np.inf), np.full(1, reach), fixed_mbps, 1.0)

    def holding(self, rate_mbps: Floats) -> "LinkTraffic":
        """Proportionally fair, with given rates as guarantees: for handing out what a rule leaves idle."""
        weight = np.maximum(self.weight, self.weight.max() / 100)
        least = rate_mbps / _MARGIN**2
        is_met = rate_mbps >= self.demand_mbps * (1 - 1e-7)
        return self._replace(
            weight=weight, min_mbps=np.where(is_met, rate_mbps, np.maximum(least, self.min_mbps)), alpha=1.0
        )
