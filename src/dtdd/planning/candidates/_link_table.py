"""Candidate links from the user's link table, with checks that its values are plausible.

An array named `row` is [links, 2]: the table's row that gives each link's downlink and uplink.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all, warn
from dtdd.core._limits import SMALLEST
from dtdd.core._pair_keys import pair_keys, split_keys
from dtdd.core._spelling import spelt
from dtdd.model._link_rows import ABSENT, BARE, CAPACITY, LOSS, RECEIVED, RSRP, RSRP_SPACING_KHZ, SINR, LinkRows
from dtdd.model._names import DL
from dtdd.planning.candidates._budgets import CandidateBudgets
from dtdd.planning.candidates._candidates import (
    Candidates,
    candidates_from_losses,
    merge_candidates,
)
from dtdd.radio._channel import LOS, NLOS, OUTAGE, Channel
from dtdd.radio.propagation._path_loss import free_space_db

# How far a path loss may lie below that of free space.
_DOUBTFUL_DB = 6.0  # A ground reflection can add this much.
_IMPOSSIBLE_DB = 20.0

_ABSENT_LOSS_DB = 1000.0  # Ranks a direction that the table says does not exist.


class _TableLinks(NamedTuple):
    """The links that a table gives."""

    child: Ints
    parent: Ints
    row: Ints


def _describe_row(channel: Channel, rows: LinkRows, i: int) -> str:
    return f"{quote(channel.nodes[rows.sender[i]].id)} to {quote(channel.nodes[rows.receiver[i]].id)}"


def _check_positions(channel: Channel, rows: LinkRows, is_placed: Bools) -> None:
    """Raise an error for each row that leaves its link to the radio model, but whose ends lack positions."""
    raise_all(
        [
            f"{rows.where(i)}: {_describe_row(channel, rows, i)} has no capacity_mbps, sinr_db or path_loss_db, and "
            "the model needs both ends' positions; give one or the other."
            for i in np.flatnonzero((rows.kind == BARE) & ~is_placed).tolist()
        ]
    )


def _corrected_values(channel: Channel, rows: LinkRows, distance_m: Floats, negate: bool, offset_db: float) -> Floats:
    """Return each row's value, with the user's sign and offset applied to path losses.

    A loss that is negative or far below free space is an error, and one that is somewhat below it gets a warning.
    """
    is_loss = rows.kind == LOSS
    value = rows.with_losses_corrected(negate, offset_db).value
    if not is_loss.any():
        return value
    free_db = free_space_db(np.nan_to_num(distance_m), channel.radio.frequency_ghz)
    deficit_db = np.where(is_loss, free_db - np.abs(value), -np.inf)
    worst = int(deficit_db.argmax())
    finding = (
        f"{np.count_nonzero(deficit_db > _DOUBTFUL_DB):,} path losses are below free space at "
        f"{channel.radio.frequency_ghz:g} GHz, "
        f"by up to {deficit_db[worst]:.1f} dB ({rows.where(worst)}, {_describe_row(channel, rows, worst)}: "
        f"{abs(value[worst]):.1f} dB against {free_db[worst]:.1f})"
    )
    remedy = (
        f"If they include antenna gains, add those back with {spelt('loss_offset_db')}; else check "
        f"{spelt('frequency_ghz')}."
    )
    negative = np.flatnonzero(is_loss & (value < 0))
    if negative.size:
        further = f" Even then {finding}. {remedy}" if deficit_db[worst] > _IMPOSSIBLE_DB else ""
        raise InputError(
            f"{rows.where(negative[0])}: a path loss of {value[negative[0]]:.1f} dB is impossible, and "
            f"{len(negative):,} in all are negative. If they are gains, "
            f"{'drop' if negate else 'add'} {spelt('negate_loss', True)}.{further}"
        )
    if deficit_db[worst] > _IMPOSSIBLE_DB:
        raise InputError(f"{rows.source}: {finding}, which is impossible. {remedy}")
    if deficit_db[worst] > _DOUBTFUL_DB:
        warn(f"{rows.source}: {finding}. {remedy}")
    return value


def _pair_directions(channel: Channel, rows: LinkRows) -> _TableLinks:
    """Find each possible child and parent, and the rows for its two directions. A missing one mirrors the other."""
    row_keys = pair_keys(rows.sender, rows.receiver)
    parent, child = split_keys(np.unique(np.concatenate([row_keys, pair_keys(rows.receiver, rows.sender)])))
    is_possible = ~channel.is_ue[parent] & ~channel.is_donor[child]
    parent = parent[is_possible]
    child = child[is_possible]
    order = np.argsort(row_keys)
    link_keys = np.column_stack([pair_keys(parent, child), pair_keys(child, parent)])
    row = order[np.minimum(np.searchsorted(row_keys[order], link_keys), len(row_keys) - 1)]
    is_given = row_keys[row] == link_keys
    row = np.where(is_given, row, row[:, ::-1])
    mirrored = np.unique(row[~is_given & (rows.kind[row] <= SINR)])  # Capacities and SINRs are not reciprocal.
    if mirrored.size:
        warn(
            f"{rows.where(mirrored[0])}: {_describe_row(channel, rows, mirrored[0])} is given in one direction only, "
            f"so the other mirrors it ({len(mirrored):,} such links). An uplink is usually weaker; list both "
            "directions."
        )
    return _TableLinks(child, parent, row)


def _powers_to_sinr(channel: Channel, rows: LinkRows, links: _TableLinks, row_values: Floats) -> tuple[Ints, Floats]:
    """Return each link's kind and value [links, 2], with received powers and RSRPs converted to SINRs.

    A power that was given for the other direction is corrected for the sender's transmit power.
    """
    kind = rows.kind[links.row]
    value = row_values[links.row]
    is_power = (kind == RECEIVED) | (kind == RSRP)
    power_row = links.row[is_power]
    sender = np.column_stack([links.parent, links.child])[is_power]
    receiver = np.column_stack([links.child, links.parent])[is_power]
    subcarriers_db = 10 * np.log10(1000 * channel.radio.bandwidth_mhz / RSRP_SPACING_KHZ)
    listed_dbm = rows.value[power_row] + np.where(rows.kind[power_row] == RSRP, subcarriers_db, 0.0)
    received_dbm = listed_dbm + channel.power_dbm[sender] - channel.power_dbm[rows.sender[power_row]]
    value[is_power] = received_dbm - channel.noise_dbm[receiver]
    kind[is_power] = SINR
    return kind, value


def _states_and_losses(
    channel: Channel, rows: LinkRows, links: _TableLinks, kind: Ints, value: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return each link's state, its path losses [links, 2], and its default fade margins [links, 2].

    A loss is NaN where a row gives something else. The state is the table's, or else the scene's, or else -1. The
    channel fills in all three for a bare row.
    """
    child, parent, row = links
    is_bare = (kind == BARE).any(axis=1)
    line_of_sight = np.fmax(*rows.line_of_sight[row].T)
    state = np.where(np.isnan(line_of_sight), -1, np.where(line_of_sight == 1, LOS, NLOS))
    if channel.knows_sight:
        seen_state = channel.propagation(child, parent, state).state
        # A row that has a figure vouches for its link, even where no path is found.
        state = np.where((seen_state == OUTAGE) & ~is_bare & bool(channel.paths), NLOS, seen_state)
    elif channel.radio.line_of_sight is None:  # Whoever lists a backhaul link has seen that it is clear.
        state[is_bare & (state < 0) & ~channel.is_ue[child]] = LOS
    propagation = channel.propagation(child[is_bare], parent[is_bare], state[is_bare])
    state[is_bare] = propagation.state
    loss_db = np.where(kind == LOSS, value, np.nan)
    loss_db[is_bare] = np.where(kind[is_bare] == BARE, propagation.loss_db[:, None], loss_db[is_bare])
    margin_db = np.full(kind.shape, channel.radio.fade_margin_db or 0.0, float)
    margin_db[is_bare] = np.where(
        kind[is_bare] == BARE, channel.fade_margin_db(propagation)[:, None], margin_db[is_bare]
    )
    return state, loss_db, margin_db


def _without_blocked_backhauls(channel: Channel, links: Candidates, rows: LinkRows) -> Candidates:
    is_blocked = (links.state != LOS) & ~channel.is_ue[links.child] & channel.knows_sight
    dropped = np.flatnonzero(is_blocked & links.capacity_mbps.any(axis=1))
    if dropped.size:
        ends = " to ".join(quote(channel.nodes[end[dropped[0]]].id) for end in (links.parent, links.child))
        warn(f"{rows.source}: backhauls that are blocked, such as {ends}, are left out; los=1 in a row keeps it.")
    return links.take(~is_blocked)


def candidates_from_table(channel: Channel, rows: LinkRows, negate_loss: bool, loss_offset_db: float) -> Candidates:
    """Return the links of the user's table, each direction's capacity worked out from whatever its row gives."""
    is_placed = channel.placed[rows.sender] & channel.placed[rows.receiver]
    _check_positions(channel, rows, is_placed)
    row_distance_m = np.where(is_placed, channel.span(rows.sender, rows.receiver).direct_m, rows.distance_m)
    row_values = _corrected_values(channel, rows, row_distance_m, negate_loss, loss_offset_db)
    table_links = _pair_directions(channel, rows)
    child, parent, row = table_links
    kind, value = _powers_to_sinr(channel, rows, table_links, row_values)
    state, loss_db, default_db = _states_and_losses(channel, rows, table_links, kind, value)
    margin_db = np.where(np.isnan(rows.fade_margin_db[row]), default_db, rows.fade_margin_db[row])

    budget = CandidateBudgets.unknown(len(child))
    has_loss = np.isfinite(loss_db).any(axis=1)
    budget.values[has_loss] = candidates_from_losses(
        channel,
        child=child[has_loss],
        parent=parent[has_loss],
        state=state[has_loss],
        distance_m=row_distance_m[row[has_loss, DL]],
        loss_db=loss_db[has_loss],
        margin_db=margin_db[has_loss],
    ).budget.values
    budget.values[(kind != LOSS) & (kind != BARE)] = np.nan  # A link's two directions may be of different kinds.
    budget.distance_m[:] = row_distance_m[row]
    is_sinr = kind == SINR
    budget.sinr_db[is_sinr] = (value - margin_db)[is_sinr]
    has_margin = is_sinr & (margin_db > 0)
    budget.fade_margin_db[has_margin] = margin_db[has_margin]

    rates = channel.rates(child, parent)
    from_sinr_mbps = rates.capacity_mbps(np.nan_to_num(budget.sinr_db, nan=-999), np.arange(2))
    capacity_mbps = np.where(kind == CAPACITY, np.minimum(value, rates.peak_mbps), from_sinr_mbps)
    capacity_mbps[(capacity_mbps < SMALLEST) | (kind == ABSENT)] = 0.0
    rank = np.where(kind == ABSENT, _ABSENT_LOSS_DB, loss_db + margin_db).mean(axis=1)
    links = Candidates(child=child, parent=parent, capacity_mbps=capacity_mbps, rank=rank, state=state, budget=budget)
    return merge_candidates(_without_blocked_backhauls(channel, links, rows))
