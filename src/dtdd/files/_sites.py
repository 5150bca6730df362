"""Site lists, from tables and GIS files."""

import dataclasses
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dtdd.files import _coordinates
from dtdd.files._geo import FEATURE_ID, FOLDER, Layers, geojson_layers, graphml_layers, kml_layers
from dtdd.files._network import CAPACITIES, ROLE_OF, check_size, is_json, network_from, nodes_of, records_of
from dtdd.files._sheets import Recogniser, one_of, text_table, workbook_table
from dtdd.files._source import PathLike, Source, parse_json, parse_xml
from dtdd.files._table import Table, key_of
from dtdd.model._errors import InputError, check_choice, quote, raise_all, some, warn
from dtdd.model._network import Network
from dtdd.model._node import ROLES, TRAFFIC_DEFAULTS, Node

NAMES: dict[str, tuple[str, ...]] = {
    "id": ("id", "site_id", "node_id", "site_name", "name", "site", "node", "pole_id", "label"),
    "role": ("role", "site_role", "node_role", "site_type", "node_type", "type", "kind", "category"),
    "parent": ("parent", "parent_id", "parent_site"),
    "height_m": ("height_m", "antenna_height_m", "height", "antenna_height", "height_agl", "agl", "pole_height"),
    "power_dbm": ("power_dbm", "tx_power_dbm", "tx_power"),
    "noise_figure_db": ("noise_figure_db", "noise_figure", "nf_db"),
    "array": ("array", "array_size", "antenna_array", "antennas"),
    "azimuth_deg": ("azimuth_deg", "azimuth", "antenna_azimuth"),
    "tilt_deg": ("tilt_deg", "downtilt_deg", "tilt", "downtilt"),
    "panels": ("panels", "sectors"),
    "multiplexing": ("multiplexing",),
    "class": ("traffic_class",),
    **{name: (name,) for name in (*TRAFFIC_DEFAULTS, *CAPACITIES)},
}
_FEET = ("height_ft", "antenna_height_ft", "height_feet")


class Sites(NamedTuple):
    source: str
    nodes: list[Node]  # A parent is a pin. Where the file has no roles, all are relays.
    lines: Table | None
    aliases: Mapping[str, str | None]  # What a name in a link table stands for; None if it was filtered out.
    channel: Mapping[str, Any] | None = None


def read_layers(path: PathLike, known: Recogniser) -> Layers | Network:
    """The kind of file is told by its content, not by its name."""
    source = Source.read(path)
    if source.is_zip:
        members = source.members()
        maps = sorted(
            (name for name in members if name.lower().endswith(".kml") and "__MACOSX" not in name),
            key=lambda n: n != "doc.kml",
        )
        if not maps:
            return Layers(workbook_table(source, known))
        if len(maps) > 1:
            warn(f"{source.name}: read {quote(maps[0])}, and not {some(maps[1:])}.")
        source = Source(source.name, members[maps[0]])
    text = source.text()
    if is_json(text):
        data = parse_json(source, text)
        if isinstance(data, list) and data and all(isinstance(item, dict) for item in data):
            return Layers(Table.of_records(source.name, data, [f"entry {i + 1}" for i in range(len(data))]))
        return (
            geojson_layers(source, data)
            if isinstance(data, dict) and "type" in data
            else network_from(source.name, data)
        )
    if not re.match(r"\s*<[?!a-zA-Z]", text):
        return Layers(text_table(source, text, known))
    root = parse_xml(source, text)
    if root.tag not in ("kml", "Document", "graphml"):
        raise source.error(f"this XML is {quote(root.tag)}; give KML or GraphML.")
    return graphml_layers(source, root) if root.tag == "graphml" else kml_layers(source, root)


def _chosen_rows(table: Table, where: Sequence[str]) -> list[int]:
    rows = list(range(len(table)))
    for condition in where:
        if not (match := re.fullmatch(r"(.+?)(!?=)=?(.*)", str(condition))):
            raise InputError(
                f"the filter is {quote(condition)}; write COLUMN=VALUE or COLUMN!=VALUE, with | between values."
            )
        texts, wanted = table.loose_texts(table.need(match[1])), {v.strip().casefold() for v in match[3].split("|")}
        rows = [i for i in rows if (texts[i].casefold() in wanted) == (match[2] == "=")]
        if not rows:
            raise InputError(
                f"{table.source}: no row passes {quote(condition)}; that column holds {some(sorted(set(texts)))}."
            )
    return rows


def _ids(table: Table, named: str | None, repeats: bool) -> tuple[str | None, list[str]]:
    """A column called id must serve. Otherwise the first likely one that is whole and has no repeats."""
    if head := named or table.find("id"):
        return head, table.required(head, table.texts(head))
    likely = [head for name in NAMES["id"] if (head := table.find(name))]
    others = [head for head in table.columns if key_of(head).endswith("id")]
    for head in likely + others:
        texts = table.loose_texts(head)
        if all(texts) and (repeats or len(set(texts)) == len(texts)):
            if likely and head != likely[0]:
                warn(f"{table.source}: {quote(likely[0])} has blanks or repeats, so sites are named by {quote(head)}.")
            return head, table.required(head, table.texts(head))
    names = table.loose_texts(likely[0]) if likely else [""] * len(table)
    counts = Counter(names)
    if likely:
        warn(
            f"{table.source}: {quote(likely[0])} has blanks or repeats; those sites get their number in the file added."
        )
    return None, [name if name and counts[name] == 1 else f"{name or 'site'}-{i}" for i, name in enumerate(names, 1)]


def _folder_role(path: str, words: Mapping[str, str]) -> str | None:
    for folder in reversed(path.split("/")):
        keys = [key_of(folder), *map(key_of, re.split(r"[\W_]+", folder))]
        found = [role for key in keys if (role := words.get(key) or words.get(key.removesuffix("s")))]
        if found:
            return "donor" if "donor" in found else found[0]
    return None


def _roles(table: Table, named: str | None, extra: Mapping[str, str]) -> tuple[str | None, list[str]]:
    for role in extra.values():
        check_choice("a role", role, ROLES)
    words = ROLE_OF | {key_of(word): role for word, role in extra.items()}
    likely = (head for name in NAMES["role"] if (head := table.find(name)))
    head = named or next(
        (h for h in likely if "role" in key_of(h) or any(key_of(t) in words for t in table.loose_texts(h))), None
    )
    texts = table.loose_texts(head) if head else [""] * len(table)
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(text)}, which is no role; write donor, relay or ue, "
            "say what it means with --role WORD=ROLE, or leave the row out with --where."
            for i, text in enumerate(texts)
            if key_of(text) and key_of(text) not in words
        ]
    )
    folders = table.columns.get(FOLDER, [""] * len(table))
    roles = [
        words.get(key_of(text)) or _folder_role(folder or "", words)
        for text, folder in zip(texts, folders, strict=True)
    ]
    if any(roles) and None in roles:
        warn(
            f"{table.where(roles.index(None))}: this site has no role; "
            f"it and any like it ({roles.count(None):,} in all) are relays."
        )
    return head, [role or "relay" for role in roles]


def _merged(
    table: Table, records: list[dict[str, Any]], aliases: Mapping[str, str]
) -> tuple[Table, list[dict[str, Any]]]:
    first: dict[str, int] = {}
    rows = []
    for i, record in enumerate(records):
        if (site := aliases.get(record["id"])) is None or first.setdefault(site, i) == i:
            record["id"] = site or record["id"]
            rows.append(i)
        else:
            kept = records[first[site]]
            kept |= record | kept | {"role": min(kept["role"], record["role"], key=ROLES.index)}
    return table.keep(rows), [records[i] for i in rows]


def sites_of(network: Network, source: str = "the network") -> Sites:
    """A network's nodes, free to take new parents."""
    cleared: dict[str, Any] = dict.fromkeys(("parent", *CAPACITIES, "dl_budget", "ul_budget"))
    return Sites(
        source, [dataclasses.replace(n, **cleared, alternatives=()) for n in network.nodes], None, {}, network.channel
    )


def read_sites(
    path: PathLike, columns: Mapping[str, str], where: Sequence[str], roles: Mapping[str, str], crs: str | None
) -> Sites:
    layers = read_layers(path, one_of(*NAMES.values(), *_coordinates.NAMES.values(), columns.values()))
    if isinstance(layers, Network):
        if columns or where or roles or crs:
            raise InputError(
                f"{path}: this is a network file, to which columns, filters, roles and systems do not apply; drop them."
            )
        return sites_of(layers, str(path))
    table = layers.points
    if not len(table):
        raise InputError(f"{table.source}: there are no points in it; give each site as a point.")
    named = {field: table.need(head) for field, head in columns.items()}
    heads = {
        field: named.get(field) or table.find(*names) for field, names in NAMES.items() if field not in ("id", "role")
    }
    graph_ids = FEATURE_ID if layers.crs is None and FEATURE_ID in table.columns else None  # Edges refer to these.
    rows = _chosen_rows(table, where)
    check_size(table.source, len(rows))
    everyone, table = table, table.keep(rows)
    id_head, ids = _ids(table, named.get("id") or graph_ids, heads["class"] is not None)
    role_head, found_roles = _roles(table, named.get("role"), roles)
    feet = None if heads["height_m"] else table.find(*_FEET)
    table.check_unused([*heads.values(), feet], [f for f, head in heads.items() if not head and len(f) > 7], quiet=True)
    records = records_of(table, heads)
    extras = zip(
        records,
        ids,
        found_roles,
        _coordinates.positions(table, named, crs, layers.crs),
        table.numbers(feet),
        strict=True,
    )
    for record, name, role, position, height_ft in extras:
        record |= {"id": name, "role": role, **position} | (
            {} if height_ft is None else {"height_m": height_ft * 0.3048}
        )
        if "parent" not in record:
            record |= dict.fromkeys(CAPACITIES)
    used = {"id": id_head, "role": role_head, **heads}
    if renamed := [
        f"{quote(head)} as {field}" for field, head in used.items() if head and key_of(head) != key_of(field)
    ]:
        logging.getLogger("dtdd").info("%s: read %s.", table.source, ", ".join(renamed))
    aliases: dict[str, str | None] = dict.fromkeys(set(everyone.loose_texts(id_head)) - set(ids)) if id_head else {}
    if graph_ids:
        aliases = dict.fromkeys(everyone.loose_texts(graph_ids))
        own = dict(zip(table.loose_texts(graph_ids), ids, strict=True))
        merged = {own[name]: site for name, site in layers.aliases.items() if name in own}
        aliases |= {name: merged.get(site, site) for name, site in own.items()}
        table, records = _merged(table, records, merged)
    return Sites(table.source, nodes_of(table, records), layers.lines, aliases)
