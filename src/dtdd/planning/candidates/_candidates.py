"""Candidate links: the (child, parent) pairs that a tree could use, with their capacities and link budgets.

Throughout planning, a `choice` is an array that gives each node's link to its parent, as an index into the candidates,
or -1 for none. An axis of length 2 is the direction: DL, then UL.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._pair_keys import pair_keys
from dtdd.planning.candidates._budgets import CandidateBudgets
from dtdd.radio._channel import Channel, Propagation
from dtdd.radio._link_budget import budgets


class Candidates(NamedTuple):
    """Candidate links as columns, with a row for each link."""

    child: Ints
    parent: Ints
    capacity_mbps: Floats  # [links, 2]
    rank: Floats  # Path loss with its fade margin, or whatever stands in for it: lower is better.
    state: Ints  # LOS, NLOS or OUTAGE; -1 where unknown.
    budget: CandidateBudgets

    def take(self, links: Ints | Bools | slice) -> "Candidates":
        """Return some of the links, picked by indices, a mask or a slice."""
        return Candidates(
            child=self.child[links],
            parent=self.parent[links],
            capacity_mbps=self.capacity_mbps[links],
            rank=self.rank[links],
            state=self.state[links],
            budget=self.budget.take(links),
        )

    def in_use(self, choice: Ints) -> "Candidates":
        """Return the links that a choice of parents uses, in the order of their children."""
        return self.take(choice[choice >= 0])


def merge_candidates(*parts: Candidates) -> Candidates:
    """Return the union of sets of links, sorted by child and then by rank. Of a repeated link, the first counts."""
    links = Candidates(
        child=np.concatenate([part.child for part in parts]),
        parent=np.concatenate([part.parent for part in parts]),
        capacity_mbps=np.concatenate([part.capacity_mbps for part in parts]),
        rank=np.concatenate([part.rank for part in parts]),
        state=np.concatenate([part.state for part in parts]),
        budget=CandidateBudgets.concatenate(part.budget for part in parts),
    )
    links = links.take(np.unique(pair_keys(links.child, links.parent), return_index=True)[1])
    return links.take(np.lexsort((links.rank, links.child)))


def candidates_from_losses(
    channel: Channel, child: Ints, parent: Ints, state: Ints, distance_m: Floats, loss_db: Floats, margin_db: Floats
) -> Candidates:
    """Work out the budgets and capacities of links whose path loss and fade margin are known, each as [links, 2]."""
    computed = budgets(channel, parent, child, loss_db + margin_db)
    return Candidates(
        child=child,
        parent=parent,
        capacity_mbps=channel.rates(child, parent).capacity_mbps(computed.sinr_db, np.arange(2)),
        rank=(loss_db + margin_db).mean(axis=1),
        state=state,
        budget=CandidateBudgets.from_model(distance_m, loss_db, margin_db, computed),
    )


def candidates_from_propagation(channel: Channel, child: Ints, parent: Ints, propagation: Propagation) -> Candidates:
    """Work out the budgets and capacities of links with one loss for both directions, and the channel's fade margin."""
    loss_db = np.column_stack([propagation.loss_db] * 2)
    margin_db = np.column_stack([channel.fade_margin_db(propagation)] * 2)
    return candidates_from_losses(channel, child, parent, propagation.state, propagation.distance_m, loss_db, margin_db)


def candidates_from_model(channel: Channel, child: Ints, parent: Ints) -> Candidates:
    """Return the links between pairs of nodes as the channel gives them, in the same order."""
    return candidates_from_propagation(channel, child, parent, channel.propagation(child, parent))


def hops_from_donors(is_donor: Bools, links: Candidates, is_usable: Bools) -> Floats:
    """Return each node's fewest hops from a donor over the usable links; infinite where there is no path."""
    parent = links.parent[is_usable]
    child = links.child[is_usable]
    graph = csr_array((np.ones(len(child)), (parent, child)), (len(is_donor),) * 2)
    return np.asarray(dijkstra(graph, indices=np.flatnonzero(is_donor), min_only=True, unweighted=True))
