"""What each link's receiver hears of the other links, as ratios to its noise. Large networks have too many pairs
to hold, so the pairs come a block at a time.
"""

import abc
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all
from dtdd.model._coupling import CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._radio import RadioSettings, recorded_radio
from dtdd.radio.capacity._rates import RateModels, implied_sinr_db, noise_dbm_of, recorded_tables, without_allowance_db
from dtdd.runtime._threads import cores

T = TypeVar("T")
BLOCK_PAIRS = 250_000


class LinksInUse(NamedTuple):
    """Arrays of node numbers, sorted by parent. `child` and `direction` say which link each is."""

    child: Ints
    direction: Ints
    parent: Ints
    sender: Ints
    receiver: Ints
    is_sdm: Bools  # [nodes]

    @staticmethod
    def of(network: Network, is_used: Bools, multiplexing: str) -> "LinksInUse":
        """`is_used` is per node and direction."""
        child, direction = np.nonzero(is_used)
        order = np.argsort(forest_of(network).parent[child], kind="stable")
        child, direction, parent = child[order], direction[order], forest_of(network).parent[child[order]]
        is_sdm = np.array([n.role == "relay" and (n.multiplexing or multiplexing) == "sdm" for n in network.nodes])
        return LinksInUse(
            child, direction, parent, np.where(direction, child, parent), np.where(direction, parent, child), is_sdm
        )

    def numbers(self) -> Ints:
        """Per node and direction, the link's place in these arrays, or -1."""
        number = np.full((len(self.is_sdm), 2), -1)
        number[self.child, self.direction] = np.arange(len(self.child))
        return number

    def can_share(self, one: Ints, other: Ints) -> Bools:
        """Links that meet at a node never share a part of the band, unless they are on an sdm relay's two panels."""
        meet = (self.child[one] == self.parent[other]) & ~(
            self.is_sdm[self.child[one]] & (self.direction[one] != self.direction[other])
        )
        meet |= (self.parent[one] == self.child[other]) & ~(
            self.is_sdm[self.parent[one]] & (self.direction[one] != self.direction[other])
        )
        return np.asarray(~meet & (self.parent[one] != self.parent[other]))


class InrBlock(NamedTuple):
    victims: Ints
    others: Ints  # In order.
    inr: Floats  # [victims, others]


class LinkSinr(NamedTuple):
    """Per link. A link whose SINR is not known has NaN for it, and must hear nothing."""

    rates: RateModels
    direction: Ints
    stated_mbps: Floats
    stated_sinr_db: Floats
    snr_db: Floats  # The stated SINR without the budget's allowance for interference.
    noise_dbm: Floats

    def sinr_db(self, links: Ints, heard: Floats) -> Floats:
        return np.asarray(self.snr_db[links] - 10 * np.log10(1 + heard))

    def capacity_mbps(self, links: Ints, heard: Floats) -> Floats:
        known = np.nan_to_num(self.stated_sinr_db[links]), np.nan_to_num(self.sinr_db(links, heard))
        return self.rates.of(links).rescaled_mbps(self.stated_mbps[links], *known, self.direction[links])


def link_sinr_of(network: Network, links: LinksInUse, radio: RadioSettings, may_guess: bool = False) -> LinkSinr:
    """`may_guess` lets a capacity imply the SINR where no budget states it."""
    pairs = zip(links.child.tolist(), links.direction.tolist(), strict=True)
    budgets = [getattr(network.nodes[child], f"{DIRECTIONS[direction]}_budget") for child, direction in pairs]
    figures = [(b and b.sinr_db, b and b.interference_dbm, b and b.noise_dbm) for b in budgets]
    sinr_db, allowed_dbm, noise_dbm = np.array(figures, float).reshape(-1, 3).T
    stated_mbps = forest_of(network).capacity_mbps[links.child, links.direction]
    if may_guess:
        sinr_db = np.where(np.isnan(sinr_db), implied_sinr_db(radio, stated_mbps), sinr_db)
    noise_dbm = np.where(np.isnan(noise_dbm), noise_dbm_of(network.nodes, radio)[links.receiver], noise_dbm)
    snr_db = without_allowance_db(sinr_db, allowed_dbm, noise_dbm)
    rates = RateModels.between(radio, recorded_tables(network.channel), network.nodes, links.child, links.parent)
    return LinkSinr(rates, links.direction, stated_mbps, sinr_db, snr_db, noise_dbm)


class InrSource(abc.ABC):
    links: LinksInUse
    quality: LinkSinr

    @abc.abstractmethod
    def _chunks(self) -> Sequence[Ints]:
        """The victims, in groups that make one block each."""

    @abc.abstractmethod
    def _block(self, victims: Ints) -> InrBlock: ...

    def map_blocks(self, job: Callable[[InrBlock], T]) -> list[T]:
        """A job for each block, in a fixed order. A link that is in no block hears nothing."""
        chunks = self._chunks()
        if len(chunks) < 4:
            return [job(self._block(victims)) for victims in chunks]
        pool = ThreadPoolExecutor(cores())
        try:
            return list(pool.map(lambda victims: job(self._block(victims)), chunks))
        finally:
            pool.shutdown(cancel_futures=True)

    def _require_sinr(self, network: Network, victims: Ints) -> None:
        def named(link: int) -> str:
            return f"node {quote(network.nodes[self.links.child[link]].id)}"

        def column(link: int) -> str:
            return f"{DIRECTIONS[self.links.direction[link]]}_sinr_db"

        sinr_db = self.quality.stated_sinr_db[victims]
        if (lacking := victims[np.isnan(sinr_db)]).size:
            more = f", and so do {len(lacking) - 1:,} other links" if len(lacking) > 1 else ""
            raise InputError(
                f"{named(lacking[0])} has no SINR ({column(lacking[0])}), which coupling needs{more}; add the columns "
                "dl_sinr_db and ul_sinr_db, or make the network with dtdd plan."
            )
        is_dead = self.quality.rates.of(victims).capacity_mbps(sinr_db, self.links.direction[victims]) == 0
        raise_all(
            [
                f"{named(link)}: {column(link)} is {self.quality.stated_sinr_db[link]:g}, at which the rate model "
                "carries nothing, so its capacity cannot be scaled; correct one of the two."
                for link in victims[is_dead].tolist()
            ]
        )


class TableInr(InrSource):
    """Rows that name a link which is not in use are left out."""

    def __init__(self, network: Network, links: LinksInUse, table: CouplingTable) -> None:
        self.links = links
        self.quality = link_sinr_of(network, links, recorded_radio(network.channel))
        ids = [node.id for node in network.nodes]
        ends = zip(links.sender.tolist(), links.receiver.tolist(), strict=True)
        number = {(ids[sender], ids[receiver]): link for link, (sender, receiver) in enumerate(ends)}
        pairs = [(number.get(row[:2], -1), number.get(row[2:4], -1)) for row in table.rows]
        victim, other = np.array(pairs, np.int64).reshape(-1, 2).T
        inr = 10 ** (0.1 * np.array([row.inr_db for row in table.rows], float))
        kept = np.flatnonzero((victim >= 0) & (other >= 0) & (inr > 0))
        kept = kept[links.can_share(victim[kept], other[kept])]
        kept = kept[np.argsort(victim[kept], kind="stable")]
        self._victim = victim[kept]
        self._other = other[kept]
        self._inr = inr[kept]
        self._require_sinr(network, np.unique(self._victim))

    def _chunks(self) -> Sequence[Ints]:
        victims = np.unique(self._victim)
        step = max(BLOCK_PAIRS // min(len(self.links.child) + 1, 5000), 1)
        return [victims[start : start + step] for start in range(0, len(victims), step)]

    def _block(self, victims: Ints) -> InrBlock:
        rows = slice(*np.searchsorted(self._victim, [victims[0], victims[-1] + 1]))
        others, column = np.unique(self._other[rows], return_inverse=True)
        inr = np.zeros((len(victims), len(others)))
        inr[np.searchsorted(victims, self._victim[rows]), column] = self._inr[rows]
        return InrBlock(victims, others, inr)
