"""The master program of column generation at any size, by a first-order method that goes on from round to round.

A step costs one pass over the activation sets. The answer is rough, which does no harm: any times are a schedule, and
any prices give a bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._traffic import for_kernel, load_matrix
from dtdd.scheduling.coupled.kernels._master import DemandColumns
from dtdd.scheduling.coupled.kernels._primal_dual import LogLinearProgram, PrimalDual, primal_dual_steps

_STEPS_PER_RESTART = 60
_PRICE_STEP = 0.2  # The prices' steps are multiplied by this, and the others divided.
_FREE_LINK_PRICE = 0.1  # A link's price moves as if it were at least this part of what its flows pay in all.
_PRICE_RANGE = 1e9  # Without a limit, the price of a guarantee that no set can meet would rise until it overflowed.
_MIN_RATE = 1e-9  # Of the most that a flow could use.
_UNUSED_TIME = 1e-3  # Of the mean in its group.


class SetPool(NamedTuple):
    """Activation sets, each in a group whose sets share some time."""

    group: Ints  # [sets]
    active: Ints  # [sets, places] a link, or NO_LINK
    rate_mbps: Floats  # [sets, places]

    @staticmethod
    def joined(pools: Sequence["SetPool"]) -> "SetPool":
        """The sets of some pools, end to end."""
        return SetPool._make(map(np.concatenate, zip(*pools, strict=True)))

    def take(self, sets: Ints) -> "SetPool":
        """Some of the sets, in the given order."""
        return SetPool(self.group[sets], self.active[sets], self.rate_mbps[sets])

    def revenue(self, link_price: Floats) -> Floats:
        """Each set's sum of price times rate."""
        return np.asarray((link_price[self.active] * self.rate_mbps).sum(axis=1))

    def first_copies(self) -> Ints:
        """For each set, the number of the first that has the same group and links."""
        keys = np.column_stack([self.group, self.active]).astype(np.int32)
        as_bytes = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, first, distinct = np.unique(as_bytes, return_index=True, return_inverse=True)
        return np.asarray(first[distinct])


class FirstOrderMaster:
    """Maximises the flows' utility over the times of a pool of sets, which may change between calls.

    The program has a row for each link and then one for each group; and a column for each of `demand`'s, and then one
    for each set.
    """

    def __init__(
        self, demand: DemandColumns, group_time: Floats, pool: SetPool, time: Floats, rate: Floats, link_price: Floats
    ) -> None:
        """Start from the sets' times, the values of the demand's columns, and link prices on any scale."""
        self._on_links = load_matrix(demand)
        self._demand = demand
        self._group_time = group_time
        self._rate = self._within_limits(rate)
        self.pool = pool
        self.time = time
        self._merge_copies()
        path_price = self._on_links.T @ link_price
        self.link_price = link_price * (self._rate @ self._marginal_utility()) / (self._rate @ path_price)
        earned = np.bincount(self.pool.group, self.time * self.pool.revenue(self.link_price), len(group_time))
        self.group_price = earned / group_time
        self._max_price = _PRICE_RANGE * max(self.link_price.max(), self.group_price.max())

    @property
    def load_mbps(self) -> Floats:
        """What the present rates put on each link."""
        return np.asarray(self._on_links @ self._rate + self._demand.fixed_mbps)

    def _within_limits(self, rate: Floats) -> Floats:
        demand = self._demand
        return np.maximum(np.minimum(rate, demand.high), np.maximum(demand.low, _MIN_RATE * demand.max_useful))

    def _marginal_utility(self) -> Floats:
        return np.asarray(self._demand.weight * self._rate**-self._demand.alpha)

    def _merge_copies(self) -> None:
        first = self.pool.first_copies()
        kept = np.flatnonzero(first == np.arange(len(first)))
        self.time = np.asarray(np.bincount(first, self.time), float)[kept]
        self.pool = self.pool.take(kept)

    def _mean_time(self) -> Floats:
        """For each set, the mean time of those in its group."""
        group = self.pool.group
        return np.asarray(self._group_time[group] / np.bincount(group)[group])

    def sets_in_use(self, max_count: int | None = None) -> Ints:
        """The sets that have more than a trace of time, or those of them that have most; and each group's longest."""
        longest_first = np.argsort(-self.time, kind="stable")
        is_used = self.time > _UNUSED_TIME * self._mean_time()
        is_used[longest_first[max_count or len(is_used) :]] = False
        is_used[longest_first[np.unique(self.pool.group[longest_first], return_index=True)[1]]] = True
        return np.flatnonzero(is_used)

    def renew(self, kept: Ints, *new: SetPool) -> None:
        """Keep some of the sets, and add others with no time yet."""
        self.pool = SetPool.joined([self.pool.take(kept), *new])
        self.time = np.append(self.time[kept], np.zeros(len(self.pool.group) - len(kept)))
        self._merge_copies()

    def _matrix(self) -> csc_array:
        links = len(self.link_price)
        pool = self.pool
        row = np.column_stack([pool.active, links + pool.group])
        value = np.column_stack([-pool.rate_mbps, np.ones(len(row))])
        is_entry = row != NO_LINK
        on_links = self._demand.on_links
        start = np.append(on_links.start, on_links.start[-1] + np.cumsum(is_entry.sum(axis=1)))
        entries = (np.append(on_links.value, value[is_entry]), np.append(on_links.indices, row[is_entry]), start)
        return csc_array(entries, (links + len(self._group_time), len(start) - 1))

    def _program(self, matrix: CompressedMatrix) -> LogLinearProgram:
        """The program with each utility replaced by a ln(x) + b x, with its slope and curvature at the present rate."""
        demand = self._demand
        slope = self._marginal_utility()
        zeros = np.zeros(len(self.time))
        return LogLinearProgram(
            matrix=matrix,
            limit=np.append(-demand.fixed_mbps, self._group_time),
            log_weight=np.append(demand.alpha * slope * self._rate, zeros),
            gain=np.append((1 - demand.alpha) * slope, zeros),
            low=np.append(demand.low, zeros),
            high=np.append(np.minimum(demand.high, demand.max_useful), zeros + np.inf),
        )

    def _step_sizes(self, magnitude: csc_array) -> PrimalDual:
        """Pock and Chambolle's steps, for variables scaled by their present sizes. So no unit or scale matters."""
        on_links = self._on_links
        paid = self._rate * np.maximum(on_links.T @ self.link_price, 1e-3 * self._marginal_utility())
        paid_per_mbps = (on_links.astype(bool) @ paid) / np.maximum(on_links @ self._rate, 1e-300)
        link_size = np.maximum(self.link_price, _FREE_LINK_PRICE * paid_per_mbps)
        earned = np.bincount(self.pool.group, self._mean_time() * self.pool.revenue(link_size), len(self._group_time))
        price_size = np.append(link_size, np.maximum(self.group_price, 0.1 * earned / self._group_time))
        z_size = np.append(self._rate, np.maximum(self.time, self._mean_time()))
        fixed_size = np.append(self._demand.fixed_mbps, np.zeros(len(self._group_time)))
        return PrimalDual(
            z=z_size / np.maximum(magnitude.T @ price_size, 1e-200) / _PRICE_STEP,
            price=price_size / np.maximum(magnitude @ z_size + fixed_size, 1e-200) * _PRICE_STEP,
        )

    def improve(self, restarts: int) -> int:
        """Take steps, starting again from their mean now and then, which speeds convergence. Returns the work."""
        matrix = self._matrix()
        magnitude = abs(matrix)
        compressed = for_kernel(matrix)
        for _ in range(restarts):
            point = PrimalDual(np.append(self._rate, self.time), np.append(self.link_price, self.group_price))
            mean = primal_dual_steps(self._program(compressed), point, self._step_sizes(magnitude), _STEPS_PER_RESTART)
            rate, self.time = np.split(mean.z, [len(self._rate)])
            self._rate = self._within_limits(rate)
            self.link_price, self.group_price = np.split(
                np.minimum(mean.price, self._max_price), [len(self.link_price)]
            )
        return restarts * _STEPS_PER_RESTART * matrix.nnz

    def times_that_fill(self, sets: Ints) -> Floats:
        """The times of some sets, stretched so that they fill each group's."""
        group = self.pool.group[sets]
        time = np.maximum(self.time[sets], 1e-300)
        return np.asarray(time / np.bincount(group, time)[group] * self._group_time[group])
