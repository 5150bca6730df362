"""Which coupling a plan is scheduled for, and what its network must hold to be solved and audited again."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import hint, quote, raise_all, warn
from dtdd.core._spelling import spelt
from dtdd.model._coupling import GEOMETRY, CouplingTable, as_records, with_ids_as_in
from dtdd.model._link_rows import LinkRows
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in
from dtdd.planning.candidates._candidates import INTERFERENCE_DBM, NOISE_DBM, SINR_DB, Candidates, network_of
from dtdd.radio._channel import Channel
from dtdd.radio.capacity._rates import implied_sinr_db, without_allowance_db
from dtdd.radio.interference._sinr import candidate_rate_mbps

Losses = Mapping[tuple[int, int], float]  # In dB, by sender and receiver.
_ALTERNATIVES = 2


def coupling_for(
    settings: ScheduleSettings, channel: Channel, links: Candidates, rows: LinkRows | None
) -> CouplingTable | str | None:
    """The one that was asked for, or else geometry if the radio model priced every link."""
    if settings.coupling is not None:
        coupling = coupling_in(settings)
        if isinstance(coupling, CouplingTable):
            coupling = with_ids_as_in(coupling, {node.id for node in channel.nodes})
            raise_all(list(_unknown_links(coupling, channel, links, rows)))
        return coupling
    if rows is None and channel.placed.all() and not np.isnan(links.budget[:, :, SINR_DB]).any():
        return GEOMETRY
    warn(
        "the links are given, and are taken not to interfere. To schedule around interference, add "
        f"{spelt('coupling', 'geometry')} or {spelt('coupling', placeholder='TABLE')}; "
        f"{spelt('coupling', 'none')} drops this notice."
    )
    return None


def _unknown_links(table: CouplingTable, channel: Channel, links: Candidates, rows: LinkRows | None) -> Iterator[str]:
    """A table may name any link that the plan could choose. The model can price one from any station."""
    index = {node.id: i for i, node in enumerate(channel.nodes)}
    hints = 10
    known = set(map(frozenset, zip(links.child.tolist(), links.parent.tolist(), strict=True)))
    if rows is not None:
        known |= set(map(frozenset, zip(rows.sender.tolist(), rows.receiver.tolist(), strict=True)))
    for row, place in zip(table.rows, table.places, strict=True):
        for names in ((row.sender, row.receiver), (row.other_sender, row.other_receiver)):
            if missing := [name for name in names if name not in index]:
                hints -= 1
                near = hint(missing[0], index) if hints >= 0 else ""
                yield f"{place}: unknown link, as {quote(missing[0])} is not a site; correct or remove the row.{near}"
                continue
            ends = [index[name] for name in names]
            can_be_priced = rows is None and ends[0] != ends[1] and not channel.is_ue[ends].all()
            if not can_be_priced and frozenset(ends) not in known:
                yield (
                    f"{place}: unknown link from {quote(names[0])} to {quote(names[1])}, which is not a candidate; "
                    "correct or remove the row."
                )


def with_sinr(links: Candidates, channel: Channel) -> Candidates:
    """Interference acts on a link's SINR, so one that was given as a capacity gets the SINR that it implies."""
    lacking = np.isnan(links.budget[:, :, SINR_DB]) & (links.capacity_mbps > 0)
    if not lacking.any():
        return links
    warn(
        f"{lacking.any(axis=1).sum():,} links have a capacity and no SINR, so each takes the SINR that its capacity "
        f"implies on {channel.radio.bandwidth_mhz:g} MHz; give sinr_db or path_loss_db to be exact."
    )
    budget = links.budget.copy()
    budget[lacking, SINR_DB] = implied_sinr_db(channel.radio, links.capacity_mbps[lacking])
    return links._replace(budget=budget)


def under_interference(links: Candidates, channel: Channel, inr: Floats | float = 0.0) -> Candidates:
    """With the capacities that hold when that ratio to noise takes the place of the budgets' allowance."""
    sinr_db = np.nan_to_num(links.budget[:, :, SINR_DB], nan=-999.0)
    snr_db = without_allowance_db(sinr_db, links.budget[:, :, INTERFERENCE_DBM], links.budget[:, :, NOISE_DBM])
    rates = channel.rates(links.child, links.parent)
    return links._replace(capacity_mbps=candidate_rate_mbps(rates, links.capacity_mbps, sinr_db, snr_db, inr))


@dataclass(frozen=True)
class MeasuredCoupling:
    """What the user's tables say of interference. A network keeps the part that concerns its own tree."""

    losses: Losses
    table: CouplingTable | None

    def network(self, channel: Channel, links: Candidates, choice: Ints) -> Network:
        return network_of(channel, links, choice, _ALTERNATIVES, self._record(channel, links, choice))

    def _record(self, channel: Channel, links: Candidates, choice: Ints) -> dict[str, Any]:
        ids = [node.id for node in channel.nodes]
        is_in_use = ((choice >= 0) | channel.is_donor).tolist()
        record = channel.record()
        if losses := [
            [ids[a], ids[b], round(db, 4)] for (a, b), db in self.losses.items() if is_in_use[a] and is_in_use[b]
        ]:
            record["losses"] = losses
        if self.table is not None:
            tree = links.take(choice[choice >= 0])
            down = {(ids[a], ids[b]) for a, b in zip(tree.parent.tolist(), tree.child.tolist(), strict=True)}
            used = down | {(b, a) for a, b in down}
            record["coupling"] = as_records([row for row in self.table.rows if row[:2] in used and row[2:4] in used])
        return record
