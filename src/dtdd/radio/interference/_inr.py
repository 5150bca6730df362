"""The INR of each pair of links: how far above its noise one link's receiver hears the other's sender.

A new source of coupling is one more subclass of `InrSource`, which `_sources.py` chooses.
"""

import abc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all
from dtdd.core._text import in_digits
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioSettings
from dtdd.radio.capacity._rates import noise_dbm_of
from dtdd.radio.interference._links import LinksInUse
from dtdd.runtime._threads import cores

T = TypeVar("T")
BLOCK_PAIRS = 250_000
_MIN_BLOCKS_FOR_THREADS = 4


class InrBlock(NamedTuple):
    """The linear INR that some links suffer from some others."""

    victims: Ints
    interferers: Ints  # Sorted.
    inr: Floats  # [victims, interferers]


class LinkRoles(NamedTuple):
    """The links whose INRs are wanted, and those that may cause them. Both are sorted."""

    victims: Ints
    interferers: Ints

    @staticmethod
    def all_of(links: LinksInUse) -> "LinkRoles":
        """Every link in both roles."""
        return LinkRoles(np.arange(len(links.child)), np.arange(len(links.child)))


class InrSource(abc.ABC):
    """Gives the INRs among `links`. A large network has too many pairs to hold, so they come a block at a time."""

    listed_per_link = 128  # In a large network, a search keeps track of this many of each link's interferers.

    links: LinksInUse
    radio: RadioSettings  # Whose rate model applies to the links.
    victims: Ints  # The links that may suffer interference, and so need an SINR.

    @abc.abstractmethod
    def _victim_groups(self) -> Sequence[Ints]:
        """The victims, in groups that make one block each."""

    @abc.abstractmethod
    def _block(self, victims: Ints) -> InrBlock: ...

    def map_blocks(self, job: Callable[[InrBlock], T]) -> list[T]:
        """Run a job on each block, and return the results in a fixed order. A link in no block suffers nothing."""
        groups = self._victim_groups()
        if len(groups) < _MIN_BLOCKS_FOR_THREADS:
            return [job(self._block(victims)) for victims in groups]
        pool = ThreadPoolExecutor(cores())
        try:
            return list(pool.map(lambda victims: job(self._block(victims)), groups))
        finally:
            pool.shutdown(cancel_futures=True)

    def require_sinr(self, network: Network, sinr_db: Floats, is_dead: Bools) -> None:
        """Refuse a victim whose stated SINR is NaN, or is one at which its rate model carries nothing."""

        def node_of(link: int) -> str:
            return f"node {quote(network.nodes[self.links.child[link]].id)}"

        def column_of(link: int) -> str:
            return f"{DIRECTIONS[self.links.direction[link]]}_sinr_db"

        lacking = self.victims[np.isnan(sinr_db[self.victims])]
        if lacking.size:
            more = f", and so do {len(lacking) - 1:,} other links" if len(lacking) > 1 else ""
            raise InputError(
                f"{node_of(lacking[0])} has no SINR ({column_of(lacking[0])}), which coupling needs{more}; add the "
                "columns dl_sinr_db and ul_sinr_db, or make the network with dtdd plan."
            )
        raise_all(
            [
                f"{node_of(link)}: {column_of(link)} is {in_digits(sinr_db[link])}, at which the rate model carries "
                "nothing, so its capacity cannot be scaled; correct one of the two."
                for link in self.victims[is_dead[self.victims]].tolist()
            ]
        )


def receiver_noise_dbm(network: Network, links: LinksInUse, radio: RadioSettings) -> Floats:
    """The noise at each link's receiver: as its budget states it, or else from the radio settings."""
    stated_dbm = np.array([budget.noise_dbm for budget in links.budgets(network)], float)
    return np.where(np.isnan(stated_dbm), noise_dbm_of(network.nodes, radio)[links.receiver], stated_dbm)
