"""INRs from the user's coupling table."""

from collections.abc import Iterator, Sequence

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.core._errors import hint, quote, raise_all
from dtdd.model._coupling import CouplingTable, with_ids_as_in
from dtdd.model.network._network import Network, unbuilt_sites
from dtdd.model.options._radio import recorded_radio
from dtdd.radio.interference._inr import BLOCK_PAIRS, InrBlock, InrSource, LinkRoles
from dtdd.radio.interference._links import LinksInUse

_MAX_HINTS = 10  # Finding a near name is slow, and only the first problems are shown.


def _unknown_links(network: Network, table: CouplingTable) -> Iterator[str]:
    """A message for each link in the table that the network cannot have."""
    hints_left = _MAX_HINTS
    known = {link for node in network.nodes for link in ((node.id, node.parent), (node.parent, node.id))}
    is_for_plan = "coupling" in (network.channel or {})  # Then it also names links that the plan did not choose.
    unbuilt = unbuilt_sites(network)
    for row, place in zip(table.rows, table.places, strict=True):
        for sender, receiver in ((row.sender, row.receiver), (row.other_sender, row.other_receiver)):
            if (sender, receiver) in known:
                continue
            if missing := [name for name in (sender, receiver) if name not in network and name not in unbuilt]:
                hints_left -= 1
                advice = hint(missing[0], network) if hints_left >= 0 else ""
                yield f"{place}: unknown link, as {quote(missing[0])} is not a node; correct or remove the row.{advice}"
            elif not is_for_plan and unbuilt.isdisjoint((sender, receiver)):
                yield (
                    f"{place}: unknown link from {quote(sender)} to {quote(receiver)}, as neither is the other's "
                    "parent; correct or remove the row."
                )


class TableInr(InrSource):
    """The pairs that a coupling table lists. Rows that name a link which is not in use are left out."""

    def __init__(
        self, network: Network, links: LinksInUse, table: CouplingTable, among: LinkRoles | None = None
    ) -> None:
        ids = [node.id for node in network.nodes]
        table = with_ids_as_in(table, set(ids))
        if among is None:  # Otherwise some links are not the network's own.
            raise_all(list(_unknown_links(network, table)))
        self.links = links
        self.radio = recorded_radio(network.channel)
        ends = zip(links.sender.tolist(), links.receiver.tolist(), strict=True)
        number = {(ids[sender], ids[receiver]): link for link, (sender, receiver) in enumerate(ends)}
        pairs = [(number.get(row[:2], -1), number.get(row[2:4], -1)) for row in table.rows]
        victim, interferer = np.array(pairs, np.int64).reshape(-1, 2).T
        roles = among or LinkRoles.all_of(links)
        inr = 10 ** (0.1 * np.array([row.inr_db for row in table.rows], float))
        rows = np.flatnonzero(np.isin(victim, roles.victims) & np.isin(interferer, roles.interferers) & (inr > 0))
        rows = rows[links.can_share(victim[rows], interferer[rows])]
        rows = rows[np.argsort(victim[rows], kind="stable")]
        self._victim = victim[rows]
        self._interferer = interferer[rows]
        self._inr = inr[rows]
        self.victims = np.unique(self._victim)

    def _victim_groups(self) -> Sequence[Ints]:
        step = max(BLOCK_PAIRS // min(len(self.links.child) + 1, 5000), 1)
        return [self.victims[start : start + step] for start in range(0, len(self.victims), step)]

    def _block(self, victims: Ints) -> InrBlock:
        rows = slice(*np.searchsorted(self._victim, [victims[0], victims[-1] + 1]))
        interferers, column = np.unique(self._interferer[rows], return_inverse=True)
        inr = np.zeros((len(victims), len(interferers)))
        inr[np.searchsorted(victims, self._victim[rows]), column] = self._inr[rows]
        return InrBlock(victims, interferers, inr)
