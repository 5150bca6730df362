"""The directed links among which interference is worked out."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import LinkBudget
from dtdd.model.schedule._schedule import Schedule


class LinksInUse(NamedTuple):
    """Directed links, sorted by parent. Each array is per link and holds node numbers, unless it is marked."""

    child: Ints
    direction: Ints  # DL or UL
    parent: Ints
    sender: Ints
    receiver: Ints
    is_sdm: Bools  # [nodes]

    @staticmethod
    def of(network: Network, is_used: Bools, multiplexing: str) -> "LinksInUse":
        """The links that `is_used` [nodes, 2] marks. `multiplexing` is for relays that do not set their own."""
        parent_of = forest_of(network).parent
        child, direction = np.nonzero(is_used)
        order = np.argsort(parent_of[child], kind="stable")
        child = child[order]
        direction = direction[order]
        parent = parent_of[child]
        is_sdm = [node.role == "relay" and (node.multiplexing or multiplexing) == "sdm" for node in network.nodes]
        return LinksInUse(
            child=child,
            direction=direction,
            parent=parent,
            sender=np.where(direction, child, parent),
            receiver=np.where(direction, parent, child),
            is_sdm=np.array(is_sdm),
        )

    @staticmethod
    def in_schedule(network: Network, schedule: Schedule) -> "LinksInUse":
        """The links that have an allocation."""
        index = forest_of(network).index
        is_used = np.zeros((len(network), 2), bool)
        for sender, receiver in {(item.sender, item.receiver) for item in schedule.allocations}:
            is_uplink = network[sender].parent == receiver
            is_used[index[sender if is_uplink else receiver], int(is_uplink)] = True
        return LinksInUse.of(network, is_used, schedule.multiplexing)

    def numbers(self) -> Ints:
        """Each link's place in these arrays as [nodes, 2], with -1 for a link that is not in use."""
        number = np.full((len(self.is_sdm), 2), -1)
        number[self.child, self.direction] = np.arange(len(self.child))
        return number

    def budgets(self, network: Network) -> list[LinkBudget]:
        """Each link's budget, which is blank where the network gives none."""
        blank = LinkBudget()
        ends = zip(self.child.tolist(), self.direction.tolist(), strict=True)
        return [getattr(network.nodes[child], f"{DIRECTIONS[direction]}_budget") or blank for child, direction in ends]

    def can_share(self, first: Ints, second: Ints) -> Bools:
        """Whether two links can be on the same part of the band at once.

        Links that meet at a node cannot, unless they are on the two panels of an sdm relay.
        """
        is_opposed = self.direction[first] != self.direction[second]
        meet = self.parent[first] == self.parent[second]
        meet |= (self.child[first] == self.parent[second]) & ~(self.is_sdm[self.child[first]] & is_opposed)
        meet |= (self.parent[first] == self.child[second]) & ~(self.is_sdm[self.parent[first]] & is_opposed)
        return np.asarray(~meet)
