"""Tables of candidate links, and of rates by SINR."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.files._sheets import one_of, read_table
from dtdd.files._sites import Sites, read_layers
from dtdd.files._source import PathLike, Source
from dtdd.files._table import Table, key_of
from dtdd.model._arrays import Floats, Ints
from dtdd.model._errors import InputError, hint, quote, raise_all, some, warn
from dtdd.model._limits import LARGEST
from dtdd.model._network import Network

NAMES = {
    "from": ("from", "from_id", "from_site", "tx_site", "tx_site_name", "tx", "tx_id",
             "source", "src", "sender", "site_a", "node_a"),
    "to": ("to", "to_id", "to_site", "rx_site", "rx_site_name", "rx", "rx_id",
           "target", "dst", "destination", "receiver", "site_b", "node_b"),
    "capacity_mbps": ("capacity_mbps", "rate_mbps", "throughput_mbps"),
    "sinr_db": ("sinr_db", "snr_db", "sinr", "snr"),
    "path_loss_db": ("path_loss_db", "path_loss", "loss_db", "pl_db", "loss"),
    "distance_m": ("distance_m", "distance"),
    "los": ("los", "line_of_sight", "is_los"),
}  # fmt: skip
KINDS = ("capacity_mbps", "sinr_db", "path_loss_db")
CAPACITY, SINR, LOSS, BARE = range(4)
_RANGES = ((0, LARGEST), (-200, 200), (-500, 500))


class LinkRows(NamedTuple):
    """One per direction given. `table` has the same rows, for messages."""

    table: Table
    sender: Ints
    receiver: Ints
    kind: Ints
    value: Floats
    distance_m: Floats  # NaN where not given.
    line_of_sight: Floats  # 1, 0 or NaN.


def _ends(table: Table, head: str, sites: Sites) -> Ints:
    """Indices of sites; -1 for one that was filtered out."""
    index: dict[str | None, int] = {node.id: i for i, node in enumerate(sites.nodes)}
    index = {name: index.get(site, -1) for name, site in sites.aliases.items()} | index
    names = table.required(head, table.texts(head))
    unknown = [i for i, name in enumerate(names) if name not in index]
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(names[i])}, which is not a site in {sites.source}; "
            "correct it or add the site." + (hint(names[i], (node.id for node in sites.nodes)) if n < 10 else "")
            for n, i in enumerate(unknown)
        ]
    )
    return np.array([index[name] for name in names], np.int64)


def _values(table: Table, heads: Mapping[str, str | None]) -> tuple[Ints, Floats]:
    kind, value = np.full(len(table), BARE), np.zeros(len(table))
    for number, (low, high) in reversed(list(enumerate(_RANGES))):
        head = heads[KINDS[number]]
        cells = table.numbers(head, number == CAPACITY)
        raise_all(
            [
                f"{table.where(i)}: {head} is {cell:g}; give a finite number from {low:g} to {high:g}, "
                "or remove the row."
                for i, cell in enumerate(cells)
                if cell is not None and not low <= cell <= high
            ]
        )
        given = np.array(cells, float)
        if (both := np.flatnonzero(~np.isnan(given) & (kind != BARE))).size:
            warn(
                f"{table.where(both[0])}: {head} stands beside {KINDS[kind[both[0]]]}; "
                f"in such rows only {head} is used."
            )
        kind, value = np.where(np.isnan(given), kind, number), np.where(np.isnan(given), value, given)
    return kind, value


def link_rows(path: PathLike | None, sites: Sites, columns: Mapping[str, str]) -> LinkRows | None:
    """The links in a file, or else those that the site file itself holds between named sites."""
    table = sites.lines
    if path is not None:
        layers = read_layers(path, one_of(*NAMES.values(), columns.values()))
        if isinstance(layers, Network):
            raise InputError(f"{path}: this is a network; give a table with the columns from and to.")
        table = layers.lines or layers.points
    if table is None:
        return None
    heads = {
        name: table.need(columns[name]) if name in columns else table.find(*names) for name, names in NAMES.items()
    }
    if path is None and not (heads["from"] and heads["to"]):
        warn(
            f"{table.source}: its {len(table):,} lines do not name their ends under from and to, "
            "so links come from the model."
        )
        return None
    sender, receiver = (_ends(table, heads[name] or table.need(name), sites) for name in ("from", "to"))
    valued = any(heads[name] for name in KINDS)
    table.check_unused(heads.values(), () if valued or path is None else KINDS, quiet=path is None)
    kind, value = _values(table, heads)
    distance_m, sighted = (
        np.array(table.numbers(heads["distance_m"]), float),
        np.array(table.flags(heads["los"]), float),
    )
    rows = np.flatnonzero((sender >= 0) & (receiver >= 0) & (sender != receiver))
    _, first, group = np.unique(sender[rows] << 32 | receiver[rows], return_index=True, return_inverse=True)
    earlier = rows[first][group]
    clash = (kind[rows] != kind[earlier]) | ~np.isclose(value[rows], value[earlier], rtol=1e-6, atol=0)
    raise_all(
        [
            f"{table.where(i)}: the link from {quote(sites.nodes[sender[i]].id)} to "
            f"{quote(sites.nodes[receiver[i]].id)} "
            f"has {value[i]:g} here but {value[j]:g} at {table.where(j)}; keep one."
            for i, j in zip(rows[clash].tolist(), earlier[clash].tolist(), strict=True)
        ]
    )
    rows = np.sort(rows[first])
    places = Table(table.source, {}, [table.places[i] for i in rows.tolist()])
    return LinkRows(
        places,
        sender[rows],
        receiver[rows],
        kind[rows],
        value[rows],
        distance_m[rows],
        sighted[rows],
    )


def _is_sinr(key: str) -> bool:
    return "snr" in key or "sinr" in key


def _is_rate(key: str) -> bool:
    return "mbps" in key or key in ("rate", "capacity", "throughput")


def read_rate_table(path: PathLike) -> tuple[tuple[float, float], ...]:
    """Pairs of the least SINR in dB and the rate in Mb/s that it gives."""
    table = read_table(Source.read(path), lambda key: _is_sinr(key) or _is_rate(key))
    heads = []
    for name, fits in (("sinr_db", _is_sinr), ("rate_mbps", _is_rate)):
        found = [head for head in table.columns if fits(key_of(head))]
        if len(found) > 1:
            raise InputError(f"{table.source}: {some(found)} could each be {name}; keep one.")
        heads.append(table.need(*found, name))
    table.check_unused([*heads, *(head for head in table.columns if "mcs" in key_of(head))], ())
    sinr_db, rate_mbps = (table.required(head, table.numbers(head, head == heads[1])) for head in heads)
    rows = sorted(zip(sinr_db, rate_mbps, range(len(table)), strict=True))
    for (_, before, _), (sinr, rate, i) in zip([(0, 0, 0), *rows], rows, strict=False):
        if not (abs(sinr) <= 100 and before <= rate < math.inf):
            raise InputError(
                f"{table.where(i)}: {rate:g} Mb/s at {sinr:g} dB; give finite rates that do not fall as SINR rises."
            )
    return tuple((sinr, rate) for sinr, rate, _ in rows)
