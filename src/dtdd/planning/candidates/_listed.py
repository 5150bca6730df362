"""Candidate links from the user's table, and what is implausible in it."""

from typing import Any

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all, warn
from dtdd.core._limits import SMALLEST
from dtdd.core._spelling import spelt
from dtdd.model._link_rows import ABSENT, BARE, CAPACITY, LOSS, RECEIVED, RSRP, RSRP_SPACING_KHZ, SINR, LinkRows
from dtdd.planning.candidates._candidates import FIGURES, MARGIN_DB, SINR_DB, Candidates, joined, priced
from dtdd.radio._channel import LOS, NLOS, Channel
from dtdd.radio.propagation._path_loss import free_space_db

_DOUBTFUL_DB = 6.0  # A ground reflection can add this much.
_IMPOSSIBLE_DB = 20.0
_NO_PATH_DB = 1000.0


def _named(channel: Channel, rows: LinkRows, i: int) -> str:
    return f"{quote(channel.nodes[rows.sender[i]].id)} to {quote(channel.nodes[rows.receiver[i]].id)}"


def _checked_losses(channel: Channel, rows: LinkRows, distance_m: Floats, negate: bool, offset_db: float) -> Floats:
    is_loss = rows.kind == LOSS
    value = np.where(is_loss, (-rows.value if negate else rows.value) + offset_db, rows.value)
    free_db = free_space_db(np.nan_to_num(distance_m), channel.radio.frequency_ghz)
    short_db = np.where(is_loss, free_db - np.abs(value), -np.inf)
    if not is_loss.any():
        return value
    worst = int(short_db.argmax())
    below = (
        f"{np.count_nonzero(short_db > _DOUBTFUL_DB):,} path losses are below free space at "
        f"{channel.radio.frequency_ghz:g} GHz, "
        f"by up to {short_db[worst]:.1f} dB ({rows.where(worst)}, {_named(channel, rows, worst)}: "
        f"{abs(value[worst]):.1f} dB against {free_db[worst]:.1f})"
    )
    remedy = (
        f"If they include antenna gains, add those back with {spelt('loss_offset_db')}; else check "
        f"{spelt('frequency_ghz')}."
    )
    if (negative := np.flatnonzero(is_loss & (value < 0))).size:
        more = f" Even then {below}. {remedy}" if short_db[worst] > _IMPOSSIBLE_DB else ""
        raise InputError(
            f"{rows.where(negative[0])}: a path loss of {value[negative[0]]:.1f} dB is impossible, and "
            f"{len(negative):,} in all are negative. If they are gains, "
            f"{'drop' if negate else 'add'} {spelt('negate_loss', True)}.{more}"
        )
    if short_db[worst] > _IMPOSSIBLE_DB:
        raise InputError(f"{rows.source}: {below}, which is impossible. {remedy}")
    if short_db[worst] > _DOUBTFUL_DB:
        warn(f"{rows.source}: {below}. {remedy}")
    return value


def _both_ways(channel: Channel, rows: LinkRows) -> tuple[Ints, Ints, Ints]:
    """Each usable child and parent, and the rows that give its downlink and uplink."""
    keys = rows.sender << 32 | rows.receiver
    pairs = np.unique(np.concatenate([keys, rows.receiver << 32 | rows.sender]))
    parent = pairs >> 32
    child = pairs & 0xFFFFFFFF
    usable = ~channel.is_ue[parent] & ~channel.is_donor[child]
    parent = parent[usable]
    child = child[usable]
    order = np.argsort(keys)
    wanted = np.column_stack([parent << 32 | child, child << 32 | parent])
    row = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    given = keys[row] == wanted
    row = np.where(given, row, row[:, ::-1])
    if (mirrored := np.unique(row[~given & (rows.kind[row] <= SINR)])).size:
        warn(
            f"{rows.where(mirrored[0])}: {_named(channel, rows, mirrored[0])} is given in one direction only, "
            "so the "
            f"other mirrors it ({len(mirrored):,} such links). An uplink is usually weaker; list both directions."
        )
    return child, parent, row


def _sinr_db(channel: Channel, rows: LinkRows, row: Ints, sender: Ints, receiver: Ints) -> Floats:
    """From a received power. A row that was given for the other direction is corrected for the sender's power."""
    subcarriers_db = 10 * np.log10(1000 * channel.radio.bandwidth_mhz / RSRP_SPACING_KHZ)
    power_dbm = rows.value[row] + subcarriers_db * (rows.kind[row] == RSRP)
    return np.asarray(
        power_dbm + channel.power_dbm[sender] - channel.power_dbm[rows.sender[row]] - channel.noise_dbm[receiver]
    )


def _states(channel: Channel, child: Ints, parent: Ints, sighted: Floats, is_bare: Bools) -> Ints:
    """As the table says, or else as the scene does; -1 where neither does."""
    state = np.where(np.isnan(sighted), -1, np.where(sighted == 1, LOS, NLOS))
    if channel.scene:
        return channel.propagation(child, parent, state).state
    if channel.radio.line_of_sight is None:  # Whoever lists a backhaul link has seen that it is clear.
        state[is_bare & (state < 0) & ~channel.is_ue[child]] = LOS
    return state


def _sighted(channel: Channel, links: Candidates, rows: LinkRows) -> Candidates:
    is_blocked = (links.state != LOS) & ~channel.is_ue[links.child] & (channel.scene is not None)
    if (lost := np.flatnonzero(is_blocked & links.capacity_mbps.any(axis=1))).size:
        ends = " to ".join(quote(channel.nodes[end[lost[0]]].id) for end in (links.parent, links.child))
        warn(f"{rows.source}: backhauls that are blocked, such as {ends}, are left out; los=1 in a row keeps it.")
    return links.take(~is_blocked)


def listed(channel: Channel, rows: LinkRows, negate_loss: bool, loss_offset_db: float) -> Candidates:
    placed = channel.placed[rows.sender] & channel.placed[rows.receiver]
    raise_all(
        [
            f"{rows.where(i)}: {_named(channel, rows, i)} has no capacity_mbps, sinr_db or path_loss_db, and the "
            "model needs both ends' positions; give one or the other."
            for i in np.flatnonzero((rows.kind == BARE) & ~placed).tolist()
        ]
    )
    distance_m = np.where(placed, channel.span(rows.sender, rows.receiver).direct_m, rows.distance_m)
    values = _checked_losses(channel, rows, distance_m, negate_loss, loss_offset_db)
    child, parent, row = _both_ways(channel, rows)
    kind = rows.kind[row]
    value = values[row]
    sighted = np.fmax(*rows.line_of_sight[row].T)
    is_power = (kind == RECEIVED) | (kind == RSRP)
    ends = np.column_stack([parent, child])
    value[is_power] = _sinr_db(channel, rows, row[is_power], ends[is_power], ends[:, ::-1][is_power])
    kind[is_power] = SINR
    state = _states(channel, child, parent, sighted, (kind == BARE).any(axis=1))
    bare = (kind == BARE).any(axis=1)
    loss_db = np.where(kind == LOSS, value, np.nan)
    state[bare], _, modelled_db, _ = channel.propagation(child[bare], parent[bare], state[bare])
    loss_db[bare] = np.where(kind[bare] == BARE, modelled_db[:, None], loss_db[bare])
    usual_db = np.where(kind == BARE, channel.fade_margin_db(state)[:, None], channel.radio.fade_margin_db or 0.0)
    margin_db = np.where(np.isnan(rows.fade_margin_db[row]), usual_db, rows.fade_margin_db[row])

    budget = np.full((len(child), 2, FIGURES), np.nan)
    lossy = np.isfinite(loss_db).any(axis=1)
    known: tuple[Any, ...] = (child, parent, state, distance_m[row[:, 0]], loss_db, margin_db)
    budget[lossy] = priced(channel, *(column[lossy] for column in known)).budget
    budget[(kind < LOSS) | (kind == ABSENT)] = np.nan
    budget[:, :, 0] = distance_m[row]
    budget[kind == SINR, SINR_DB] = (value - margin_db)[kind == SINR]
    budget[(kind == SINR) & (margin_db > 0), MARGIN_DB] = margin_db[(kind == SINR) & (margin_db > 0)]
    sinr_db = np.nan_to_num(budget[:, :, SINR_DB], nan=-999)
    capacity = np.where(kind == CAPACITY, value, channel.rates(child, parent).capacity_mbps(sinr_db, np.arange(2)))
    capacity[(capacity < SMALLEST) | (kind == ABSENT)] = 0.0
    rank = np.where(kind == ABSENT, _NO_PATH_DB, loss_db + margin_db).mean(axis=1)
    return joined(_sighted(channel, Candidates(child, parent, capacity, rank, state, budget), rows))
