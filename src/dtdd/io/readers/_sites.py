"""Site lists, from tables and GIS files."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.formats._geo import FEATURE_ID, OWN_HEIGHT, Layers
from dtdd.io.gis._coordinates import Positions, positions
from dtdd.io.readers._band import band_of
from dtdd.io.readers._choices import Filter, ReadingRules, narrowed, say_filters
from dtdd.io.readers._costs import costs_in
from dtdd.io.readers._layers import name_of, read_layers
from dtdd.io.readers._network import check_size, nodes_of, records_of
from dtdd.io.readers._roles import roles_of
from dtdd.io.tabular import _fields
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Reading, is_blank
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network
from dtdd.model.network._node import ROLES, Node

_OWN_FIELDS = [field.name for field in (*_fields.TRAFFIC, *_fields.CAPACITIES)]  # No other tool has these.
_NODE_FIELDS = ["parent", *(field.name for field in _fields.RADIO), *_OWN_FIELDS, "multiplexing", "traffic_class"]


class Sites(NamedTuple):
    source: str
    nodes: list[Node]  # A parent is a pin. Where the file has no roles, all are relays.
    lines: Table | None = None
    aliases: Mapping[str, str | None] = {}  # What a name in a link table stands for; None if it was filtered out.
    channel: Mapping[str, Any] | None = None
    band: Mapping[str, float] = {}
    account: str = ""
    link_filters: Sequence[Filter] = ()  # Those whose columns this file lacks.
    # By field and then by site, what is not blank of `SITE_NOTES` and `COSTS`.
    notes: Mapping[str, Mapping[str, Any]] = {}


def _ids(reading: Reading, may_repeat: bool) -> tuple[str | None, list[str]]:
    """A column called id must serve. Otherwise the first likely one that is whole and has no repeats."""
    table = reading.table
    likely = reading.candidates("id")
    if likely and not likely[0].is_guess:
        return table.need(likely[0].head), table.required(likely[0].head, reading.values(likely[0]))
    heads = [table.need(column.head) for column in likely]
    for head in heads + [head for head in table.columns if key_of(head).endswith("id")]:
        texts = table.loose_texts(head)
        if all(texts) and (may_repeat or len(set(texts)) == len(texts)):
            if heads and head != heads[0]:
                warn(f"{table.source}: {quote(heads[0])} has blanks or repeats, so sites are named by {quote(head)}.")
            reading.taken[head] = "id"
            return head, table.required(head, table.texts(head))
    names = table.loose_texts(heads[0]) if heads else [""] * len(table)
    counts = Counter(names)
    if heads:
        warn(
            f"{table.source}: {quote(heads[0])} has blanks or repeats; those sites get their number in the file added."
        )
        reading.taken[heads[0]] = "id"
    else:
        reading.say(
            "assumed", f"no column gives ids, so sites are numbered; {spelt('columns', {'id': 'COLUMN'})} names one"
        )
    return None, [name if name and counts[name] == 1 else f"{name or 'site'}-{i}" for i, name in enumerate(names, 1)]


def _graph_ids(reading: Reading) -> tuple[str, list[str]]:
    """Edges refer to these."""
    reading.taken[FEATURE_ID] = "id"
    return FEATURE_ID, reading.table.required(FEATURE_ID, reading.table.texts(FEATURE_ID))


def _heights_beside_positions(reading: Reading, found: Positions) -> Sequence[float | None]:
    """For the sites that no column gives a height."""
    if OWN_HEIGHT in reading.table.columns:
        reading.taken[OWN_HEIGHT] = "height_m"
        return reading.table.numbers(OWN_HEIGHT, False)
    if found.height_m and not any(use.startswith("height_m") for use in reading.taken.values()):
        reading.say("assumed", "a position's third number is metres above ground; a column height_m would overrule it")
        return found.height_m
    return [None] * len(reading.table)


def _merged(records: dict[int, dict[str, Any]], aliases: Mapping[str, str]) -> dict[int, dict[str, Any]]:
    """By row, with the nodes that make one site joined."""
    first: dict[str, int] = {}
    kept = {}
    for i, record in records.items():
        if (site := aliases.get(record["id"])) is None or first.setdefault(site, i) == i:
            kept[i] = record | {"id": site or record["id"]}
        else:
            one = kept[first[site]]
            one |= record | one | {"role": min(one["role"], record["role"], key=ROLES.index)}
    return kept


def _rows(
    reading: Reading, layers: Layers, ids: list[str], choices: ReadingRules, has_links: bool
) -> dict[int, dict[str, Any]]:
    """Each site's fields, by row. One that is unsurveyed is of use only to a link table."""
    table = reading.table
    roles = roles_of(reading, choices.roles)
    found = positions(reading, ids, choices.crs, layers.crs)
    records = records_of(reading, _NODE_FIELDS)
    for record, name, role, position, height_m in zip(
        records, ids, roles, found.fields, _heights_beside_positions(reading, found), strict=True
    ):
        record |= {"id": name, "role": role, "class": record.pop("traffic_class", None), **position}
        record.setdefault("height_m", height_m)
        if "parent" not in record:
            record |= dict.fromkeys(CAPACITIES)
    if found.unsurveyed:
        warn(
            f"{table.where(found.unsurveyed[0])}: 0,0 is taken to mean unsurveyed, which leaves "
            f"{some([ids[i] for i in found.unsurveyed])} {'without a position' if has_links else 'out'}."
        )
    left_out = set() if has_links else set(found.unsurveyed)
    return {i: record for i, record in enumerate(records) if i not in left_out}


def _notes(reading: Reading, records: Mapping[int, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    columns = {field.name: reading.read(field.name) for field in _fields.SITE_NOTES}
    return {
        name: {record["id"]: values[i] for i, record in records.items() if not is_blank(values[i])}
        for name, values in columns.items()
    }


def sites_of(network: Network, source: str = "the network", filters: Sequence[Filter] = ()) -> Sites:
    """A network's nodes, free to take new parents."""
    cleared: dict[str, Any] = dict.fromkeys(("parent", *CAPACITIES, "dl_budget", "ul_budget"))
    nodes = [dataclasses.replace(node, **cleared, alternatives=()) for node in network.nodes]
    return Sites(source, nodes, channel=network.channel, link_filters=filters)


def _holds(nodes: Sequence[Node]) -> str:
    counts = Counter(node.role for node in nodes)
    words = {"donor": "donor", "relay": "relay", "ue": "UE"}
    return ", ".join(f"{counts[role]:,} {word}{'s' * (counts[role] != 1)}" for role, word in words.items())


def read_sites(
    path: PathLike | Any, choices: ReadingRules, has_link_file: bool = False, with_costs: bool = False
) -> Sites:
    layers = read_layers(path, recogniser(_fields.SITE, choices.heads))
    if isinstance(layers, Network):
        source = name_of(path, "sites")
        names_sites = choices.named.keys() - {field.name for field in (*_fields.LINK, *_fields.BUILDING)}
        if names_sites or choices.roles or choices.crs or (choices.where and not has_link_file):
            raise InputError(
                f"{source}: this is a network, to which columns, filters, roles and systems do not apply; drop them."
            )
        return sites_of(layers, source, choices.where)
    everyone = layers.points
    has_links = has_link_file or layers.is_graph
    if not len(everyone):
        raise InputError(f"{everyone.source}: there are no points in it; give each site as a point.")
    own = [one for one in choices.where if everyone.find(one.head) or not (has_link_file or layers.lines)]
    table = narrowed(everyone, own, choices.ignore)
    check_size(table.source, len(table))
    named = {name: one for name, one in choices.named.items() if not _is_for_links(name, one.head, table, has_links)}
    reading = Reading(table, _fields.SITE, named)
    say_filters(reading, own, len(everyone))
    is_by_graph = layers.is_graph and "id" not in named
    id_head, ids = _graph_ids(reading) if is_by_graph else _ids(reading, reading.find("traffic_class") is not None)
    records = _rows(reading, layers, ids, choices, has_links)
    kept = {record["id"] for record in records.values()}
    aliases: dict[str, str | None] = dict.fromkeys({*(everyone.loose_texts(id_head) if id_head else ids)} - kept)
    if layers.is_graph:
        site_of = dict(zip(table.loose_texts(FEATURE_ID), ids, strict=True))
        merged = {site_of[name]: site for name, site in layers.aliases.items() if name in site_of}
        aliases = dict.fromkeys(everyone.loose_texts(FEATURE_ID))
        aliases |= {name: merged.get(site, site) for name, site in site_of.items()}
        records = _merged(records, merged)
    band = band_of(reading)
    notes = _notes(reading, records)
    if with_costs:
        notes |= costs_in(reading, {i: record["id"] for i, record in records.items() if record["role"] != "ue"})
    reading.taken.setdefault(FEATURE_ID, "")
    reading.check_misspelt(_OWN_FIELDS, 0.85)
    nodes = nodes_of(table.keep(list(records)), list(records.values()))
    others = [one for one in choices.where if one not in own]
    account = reading.account(_holds(nodes))
    return Sites(table.source, nodes, layers.lines, aliases, None, band, account, others, notes)


def _is_for_links(name: str, head: str, table: Table, has_links: bool) -> bool:
    """Either file may give the band."""
    return has_links and name in {field.name for field in _fields.BAND} and not table.find(head)
