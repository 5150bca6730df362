"""Which coupling a plan is scheduled for, and what its network must hold to be solved and audited again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import hint, quote, raise_all, warn
from dtdd.core._spelling import spelt
from dtdd.model._coupling import GEOMETRY, CouplingTable, as_records, with_ids_as_in
from dtdd.model._link_rows import LinkRows
from dtdd.model._names import DL
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._network import build_network
from dtdd.planning.candidates._sources import LinkSources
from dtdd.radio._channel import Channel
from dtdd.radio.capacity._rates import implied_sinr_db, without_allowance_db
from dtdd.radio.interference._sinr import candidate_rate_mbps

_MAX_ALTERNATIVES = 2  # The other stations that each UE lists in a plan's network.
_MAX_HINTS = 10


@dataclass(frozen=True)
class MeasuredCoupling:
    """What the user's tables say of interference. A network keeps the part that concerns its own tree."""

    loss_db: Mapping[tuple[int, int], float]  # By sender and receiver.
    table: CouplingTable | None

    def build_network(self, channel: Channel, links: Candidates, choice: Ints) -> Network:
        """Return the network that a choice is saved as, with the losses and coupling rows that concern it."""
        return build_network(channel, links, choice, _MAX_ALTERNATIVES, self._channel_record(channel, links, choice))

    def _channel_record(self, channel: Channel, links: Candidates, choice: Ints) -> dict[str, Any]:
        ids = [node.id for node in channel.nodes]
        is_in_use = ((choice >= 0) | channel.is_donor).tolist()
        record = channel.record()
        losses = [
            [ids[sender], ids[receiver], round(loss_db, 4)]
            for (sender, receiver), loss_db in self.loss_db.items()
            if is_in_use[sender] and is_in_use[receiver]
        ]
        if losses:
            record["losses"] = losses
        if self.table is not None:
            tree_links = links.in_use(choice)
            ends = zip(tree_links.parent.tolist(), tree_links.child.tolist(), strict=True)
            downlinks = {(ids[parent], ids[child]) for parent, child in ends}
            used = downlinks | {(child, parent) for parent, child in downlinks}
            record["coupling"] = as_records([row for row in self.table.rows if row[:2] in used and row[2:4] in used])
        return record


class PlanCoupling(NamedTuple):
    """How a plan treats interference."""

    links: Candidates  # Under coupling, each that carries anything has an SINR.
    coupling: CouplingTable | str | None  # None if the links are taken as isolated.
    measured: MeasuredCoupling


def resolve_coupling(
    channel: Channel, sources: LinkSources, links: Candidates, settings: ScheduleSettings
) -> PlanCoupling:
    """Decide which coupling a plan uses, and prepare its links for that."""
    coupling = _choose_coupling(settings, channel, links, sources.rows)
    loss_db = _table_losses_db(channel, sources, links)
    measured = MeasuredCoupling(loss_db, coupling if isinstance(coupling, CouplingTable) else None)
    if coupling is not None:
        links = with_implied_sinr(links, channel)
    return PlanCoupling(links, coupling, measured)


def _choose_coupling(
    settings: ScheduleSettings, channel: Channel, links: Candidates, rows: LinkRows | None
) -> CouplingTable | str | None:
    """Return the coupling that was asked for; or else geometry, if the radio model gave every link; or else None."""
    if settings.coupling is not None:
        coupling = coupling_in(settings)
        if isinstance(coupling, CouplingTable):
            coupling = with_ids_as_in(coupling, {node.id for node in channel.nodes})
            raise_all(list(_unknown_link_errors(coupling, channel, links, rows)))
        return coupling
    if rows is None and channel.placed.all() and not np.isnan(links.budget.sinr_db).any():
        return GEOMETRY
    warn(
        "the links are given, and are taken not to interfere. To schedule around interference, add "
        f"{spelt('coupling', 'geometry')} or {spelt('coupling', placeholder='TABLE')}; "
        f"{spelt('coupling', 'none')} drops this notice."
    )
    return None


def _unknown_link_errors(
    table: CouplingTable, channel: Channel, links: Candidates, rows: LinkRows | None
) -> Iterator[str]:
    """Yield a message for each link in a coupling table that the plan could not choose.

    Without a link table, the radio model could give a link from any station.
    """
    index = {node.id: i for i, node in enumerate(channel.nodes)}
    hints_left = _MAX_HINTS
    known_pairs = set(map(frozenset, zip(links.child.tolist(), links.parent.tolist(), strict=True)))
    if rows is not None:
        known_pairs |= set(map(frozenset, zip(rows.sender.tolist(), rows.receiver.tolist(), strict=True)))
    for row, place in zip(table.rows, table.places, strict=True):
        for names in ((row.sender, row.receiver), (row.other_sender, row.other_receiver)):
            missing = [name for name in names if name not in index]
            if missing:
                hints_left -= 1
                advice = hint(missing[0], index) if hints_left >= 0 else ""
                yield f"{place}: unknown link, as {quote(missing[0])} is not a site; correct or remove the row.{advice}"
                continue
            ends = [index[name] for name in names]
            can_be_modelled = rows is None and ends[0] != ends[1] and not channel.is_ue[ends].all()
            if not can_be_modelled and frozenset(ends) not in known_pairs:
                yield (
                    f"{place}: unknown link from {quote(names[0])} to {quote(names[1])}, which is not a candidate; "
                    "correct or remove the row."
                )


def _table_losses_db(channel: Channel, sources: LinkSources, links: Candidates) -> dict[tuple[int, int], float]:
    """Return the path losses that the link table settles, by sender and receiver.

    They stand in for the radio model's in interference too.
    """
    rows = sources.rows
    if rows is None or not channel.placed.all():
        return {}
    row_loss_db = rows.with_losses_corrected(sources.negate_loss, sources.loss_offset_db).loss_db
    row_pairs = list(zip(rows.sender.tolist(), rows.receiver.tolist(), strict=True))
    listed_pairs = set(map(frozenset, row_pairs))
    link_pairs = zip(links.parent.tolist(), links.child.tolist(), strict=True)
    from_budgets = {
        pair: loss_db
        for pair, loss_db in zip(link_pairs, links.budget.path_loss_db[:, DL].tolist(), strict=True)
        if math.isfinite(loss_db) and frozenset(pair) in listed_pairs
    }
    from_rows = {
        pair: loss_db for pair, loss_db in zip(row_pairs, row_loss_db.tolist(), strict=True) if math.isfinite(loss_db)
    }
    known = from_budgets | from_rows
    mirrored = {(receiver, sender): loss_db for (sender, receiver), loss_db in known.items()}
    return mirrored | known


def with_implied_sinr(links: Candidates, channel: Channel) -> Candidates:
    """Give each link that has only a capacity the SINR that this implies, as interference acts on the SINR."""
    lacks_sinr = np.isnan(links.budget.sinr_db) & (links.capacity_mbps > 0)
    if not lacks_sinr.any():
        return links
    warn(
        f"{lacks_sinr.any(axis=1).sum():,} links have a capacity and no SINR, so each takes the SINR that its capacity "
        f"implies on {channel.radio.bandwidth_mhz:g} MHz; give sinr_db or path_loss_db to be exact."
    )
    budget = links.budget.copy()
    budget.sinr_db[lacks_sinr] = implied_sinr_db(channel.radio, links.capacity_mbps[lacks_sinr])
    return links._replace(budget=budget)


def capacity_at_inr_mbps(links: Candidates, channel: Channel, inr: Floats | float) -> Floats:
    """Return the capacities [links, 2] when a linear INR replaces the link budgets' interference allowance."""
    sinr_db = np.nan_to_num(links.budget.sinr_db, nan=-999.0)
    snr_db = without_allowance_db(sinr_db, links.budget.interference_dbm, links.budget.noise_dbm)
    rates = channel.rates(links.child, links.parent)
    return candidate_rate_mbps(rates, links.capacity_mbps, sinr_db, snr_db, inr)


def noise_limited_links(links: Candidates, channel: Channel) -> Candidates:
    """Return the links with the capacities that they have when nothing interferes."""
    return links._replace(capacity_mbps=capacity_at_inr_mbps(links, channel, 0.0))
