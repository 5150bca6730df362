"""Site lists, from tables, GIS files and graphs."""

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from dtdd.core._errors import DtddWarning, InputError, quote, some, warn
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.io.gis._coordinates import Positions, read_positions
from dtdd.io.gis._layers import FEATURE_ID, HEIGHT_ABOVE_GROUND, Layers
from dtdd.io.readers._layers import read_layers, source_name
from dtdd.io.readers._nodes import check_entry_count, nodes_from_records, read_records
from dtdd.io.readers.planning._band import read_band, without_absent_band
from dtdd.io.readers.planning._costs import read_costs
from dtdd.io.readers.planning._link_ends import with_ends_as_sites
from dtdd.io.readers.planning._roles import read_roles
from dtdd.io.readers.planning._rules import ReadingRules, RowFilter, filter_table, remark_on_filters
from dtdd.io.readers.planning._site_ids import read_site_ids
from dtdd.io.tabular._fields import (
    BUILDING_FIELDS,
    CAPACITY_FIELDS,
    FLAT_BUDGET_FIELDS,
    LINK_FIELDS,
    RADIO_FIELDS,
    SITE_FIELDS,
    SITE_NOTE_FIELDS,
    TRAFFIC_FIELDS,
    Topic,
)
from dtdd.io.tabular._headers import NamedColumn, header_test, says_sea_level, topic_of, words_of
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, is_blank
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network, parents_of
from dtdd.model.network._node import ROLES, Node

_DTDD_ONLY_NAMES = [field.name for field in (*TRAFFIC_FIELDS, *CAPACITY_FIELDS)]  # No other tool has these fields.
_NODE_NAMES = ["parent", *(field.name for field in RADIO_FIELDS), *_DTDD_ONLY_NAMES, "multiplexing", "traffic_class"]
_RESULT_HEADERS = {
    "hops", "load", "dl_rate_mbps", "ul_rate_mbps", "flows_limited", "unserved_cause", "oversubscription",
    *(field.name for field in FLAT_BUDGET_FIELDS),
}  # fmt: skip
_ROLE_NOUNS = {"donor": "donor", "relay": "relay", "ue": "UE"}
_RecordsByRow = dict[int, dict[str, Any]]
NETWORK_IN_MEMORY = "the network"  # In messages, in place of a file's name.
SUBSCRIBER = "subscriber"
FOOTPRINT = "footprint on the plane"  # The header of a column of polygons, and the name of their notes.
UNLISTED = "unlisted"  # The notes that mark the nodes that only an earlier plan has.
MOUNTED = "mounted"  # The notes that mark the nodes whose spots were chosen.
NUMBERED = "numbered"  # The notes that mark the sites whose ids were made up.


class Sites(NamedTuple):
    """The nodes of a site list, and all else that its file says."""

    source: str
    nodes: list[Node]  # A node that has a parent is pinned to it. Where the file has no roles, all are relays.
    lines: Table | None = None  # The links that the same file holds.
    aliases: Mapping[str, str | None] = {}  # The site that a name in a link table stands for; None if it was left out.
    channel: Mapping[str, Any] | None = None  # If the file was a network.
    band: Mapping[str, float] = {}
    account: str = ""
    link_filters: Sequence[RowFilter] = ()  # Those whose columns this file lacks.
    notes: Mapping[str, Mapping[str, Any]] = {}  # Altitudes, masts, equipment, costs and status, by field and site.
    saved_parents: Mapping[str, str | None] = {}  # If the file was a network, each node's parent there.
    altitude_header: str = ""  # Of the column that the notes' altitudes are from.


def sites_from_network(network: Network, source: str, link_filters: Sequence[RowFilter] = ()) -> Sites:
    """A network's nodes as sites, free to take new parents."""
    cleared: dict[str, Any] = dict.fromkeys(("parent", *CAPACITIES, "dl_budget", "ul_budget"))
    nodes = [dataclasses.replace(node, **cleared, alternatives=()) for node in network.nodes]
    return Sites(source, nodes, channel=network.channel, link_filters=link_filters, saved_parents=parents_of(network))


def _heights_from_positions(reader: TableReader, positions: Positions) -> Sequence[float | None]:
    """The height that each row's position gives, for the sites to which no column gives one."""
    if HEIGHT_ABOVE_GROUND in reader.table.columns:
        reader.used[HEIGHT_ABOVE_GROUND] = "height_m"
        return reader.table.numbers(HEIGHT_ABOVE_GROUND, may_be_large=False)
    if positions.height_m and "height_m" not in reader.fields_read():
        reader.remark(
            "assumed", "a position's third number is metres above ground; a column height_m would overrule it"
        )
        return positions.height_m
    return [None] * len(reader.table)


def _pass_over_planned_parents(reader: TableReader) -> None:
    """In a plan's own table of sites, the parents are results. As pins they would take away every other link."""
    if reader.table.columns.keys() >= {"parent", "built", "hops", "load"} and "parent" not in reader.named:
        reader.use_unlisted(["parent"])
        pin = spelt("columns", {"parent": "parent"})
        reader.remark("assumed", f"the parents are an earlier plan's, and are chosen again; {pin} pins them")


def _read_site_records(
    reader: TableReader, ids: list[str], roles: list[str], rules: ReadingRules, file_crs: str | None, has_links: bool
) -> _RecordsByRow:
    """Each site's fields, as a Node takes them. An unsurveyed site is kept only if a link table can make use of it."""
    positions = read_positions(reader, ids, rules.crs, file_crs, needs_positions=not has_links)
    _pass_over_planned_parents(reader)
    records = read_records(reader, _NODE_NAMES)
    heights_m = _heights_from_positions(reader, positions)
    for i, record in enumerate(records):
        traffic_class = record.pop("traffic_class", None)
        record |= {"id": ids[i], "role": roles[i], "class": traffic_class, **positions.node_fields[i]}
        record.setdefault("height_m", heights_m[i])
        if "parent" not in record:  # A capacity is that of the link to a pinned parent.
            record |= dict.fromkeys(CAPACITIES)
    unsurveyed = positions.unsurveyed_rows
    if unsurveyed:
        warn(
            f"{reader.table.where(unsurveyed[0])}: 0,0 is taken to mean unsurveyed, which leaves "
            f"{some([ids[i] for i in unsurveyed])} {'without a position' if has_links else 'out'}."
        )
    left_out = set() if has_links else set(unsurveyed)
    return {i: record for i, record in enumerate(records) if i not in left_out}


def _merge_records(records: _RecordsByRow, site_by_id: Mapping[str, str]) -> _RecordsByRow:
    """Join the graph nodes that make one site. Its first row's values count, and the role nearest to a donor's."""
    first_row: dict[str, int] = {}
    merged = {}
    for i, record in records.items():
        site = site_by_id.get(record["id"])
        if site is None or first_row.setdefault(site, i) == i:
            merged[i] = record | {"id": site or record["id"]}
        else:
            first = merged[first_row[site]]
            first["role"] = min(first["role"], record["role"], key=ROLES.index)
            for name, value in record.items():
                first.setdefault(name, value)
    return merged


def _resolve_graph_nodes(
    layers: Layers, table: Table, ids: list[str], records: _RecordsByRow
) -> tuple[_RecordsByRow, dict[str, str | None]]:
    """A graph's records with merged nodes joined, and the site that each of its own ids stands for, or None."""
    id_by_feature = dict(zip(table.loose_texts(FEATURE_ID), ids, strict=True))
    site_by_id = {
        id_by_feature[feature]: site for feature, site in layers.merged_ids.items() if feature in id_by_feature
    }
    aliases: dict[str, str | None] = dict.fromkeys(layers.points.loose_texts(FEATURE_ID))
    aliases |= {feature: site_by_id.get(row_id, row_id) for feature, row_id in id_by_feature.items()}
    return _merge_records(records, site_by_id), aliases


def _read_notes(reader: TableReader, records: _RecordsByRow, with_costs: bool) -> dict[str, dict[str, Any]]:
    notes = {}
    for field in SITE_NOTE_FIELDS:
        values = reader.read(field.name)
        notes[field.name] = {record["id"]: values[i] for i, record in records.items() if not is_blank(values[i])}
    shapes = reader.table.columns.get(FOOTPRINT, [None] * len(reader.table))
    notes[FOOTPRINT] = {record["id"]: shapes[i] for i, record in records.items() if shapes[i] is not None}
    site_by_row = {i: record["id"] for i, record in records.items() if record["role"] != "ue"}
    if with_costs:
        return notes | read_costs(reader, site_by_row)
    # They are only kept for a later plan, so they are read apart from the account, and a fault in them stops nothing.
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=DtddWarning):
        notes |= read_costs(TableReader(reader.table, SITE_FIELDS, reader.named), site_by_row)
    return notes


def _pass_over_results(reader: TableReader) -> None:
    """Leave out, without a warning, the results in a table that dtdd wrote. Two of its columns show that it did."""
    headers = reader.table.columns.keys()
    if headers >= {"hops", "load"} or headers >= {"parent", "dl_capacity_mbps"}:
        reader.use_unlisted(header for header in reader.unused_headers() if header in _RESULT_HEADERS)


def _field_to_advise(header: str, chooses_sites: bool) -> str | None:
    """The field for an ignored column whose words show more than its topic: a rate's direction, or an altitude."""
    words = {word.casefold() for word in words_of(header)}
    if topic_of(header) == Topic.RATE:
        direction = "ul" if words & {"ul", "up", "upload", "uplink", "upstream"} else "dl"
        return f"{direction}_min_mbps" if chooses_sites else f"{direction}_demand_mbps"
    is_altitude = says_sea_level(header) or words & {"altitude", "alt", "elevation", "elev", "ele"}
    is_above_ground = "agl" in words or {"above", "ground"} <= words
    return "altitude_m" if topic_of(header) == Topic.HEIGHT and is_altitude and not is_above_ground else None


def _with_altitudes_as_such(named: Mapping[str, NamedColumn], source: str) -> Mapping[str, NamedColumn]:
    """The named columns, with one that is named as the height taken as the altitude if it says that it is one."""
    height = named.get("height_m")
    if height is None or not says_sea_level(height.header) or "altitude_m" in named:
        return named
    warn(f"{source}: {quote(height.header)} is above sea level, so it is read as altitude_m, and not as height_m.")
    return {("altitude_m" if field == "height_m" else field): column for field, column in named.items()}


def _warn_of_demands_without_targets(reader: TableReader) -> None:
    """When sites are chosen, a demand only caps a rate."""
    for header, use in reader.used.items():
        field = use.partition(" ")[0]
        target = field.replace("_demand_", "_min_")
        if target != field and target not in reader.fields_read():
            warn(
                f"{reader.table.source}: {quote(header)} is a demand, which caps a rate and is no target. "
                f"To build for it, name it as {spelt('columns', {target: header})}."
            )


def _count_by_role(nodes: Sequence[Node]) -> str:
    counts = Counter(node.role for node in nodes)
    return ", ".join(counted(counts[role], noun) for role, noun in _ROLE_NOUNS.items())


def sites_from_layers(
    layers: Layers, rules: ReadingRules, has_link_file: bool, with_costs: bool, noun: str = "site"
) -> Sites:
    """Read the points of a file as sites. If the `noun` for one is SUBSCRIBER, all are UEs."""
    unfiltered = layers.points
    if not len(unfiltered):
        raise InputError(f"{unfiltered.source}: there are no points in it; give each {noun} as a point.")
    has_links = has_link_file or layers.is_graph
    may_filter_links = has_link_file or bool(layers.lines)
    filters = [row_filter for row_filter in rules.where if unfiltered.find(row_filter.header) or not may_filter_links]
    table = filter_table(unfiltered, filters, rules.ignore)
    check_entry_count(table.source, len(table))
    named = _with_altitudes_as_such(rules.named, table.source)
    reader = TableReader(table, SITE_FIELDS, without_absent_band(named, table) if has_links else named)
    reader.field_to_advise = functools.partial(_field_to_advise, chooses_sites=with_costs)
    remark_on_filters(reader, filters, len(unfiltered))

    reader.use_unlisted({FOOTPRINT} & table.columns.keys())
    id_header, ids = read_site_ids(reader, layers.is_graph, noun)
    roles = ["ue"] * len(table) if noun == SUBSCRIBER else read_roles(reader, rules.roles)
    records = _read_site_records(reader, ids, roles, rules, layers.crs, has_links)
    if layers.is_graph:
        records, aliases = _resolve_graph_nodes(layers, table, ids, records)
    else:
        all_ids = set(unfiltered.loose_texts(id_header) if id_header else ids)
        aliases = dict.fromkeys(all_ids - {record["id"] for record in records.values()})
    band = read_band(reader)
    notes = _read_notes(reader, records, with_costs and noun != SUBSCRIBER)
    notes[NUMBERED] = {} if id_header else dict.fromkeys(ids, True)
    reader.used.setdefault(FEATURE_ID, "")
    _pass_over_results(reader)
    if with_costs:
        _warn_of_demands_without_targets(reader)
    reader.check_misspelt(_DTDD_ONLY_NAMES, min_similarity=0.85)
    nodes = nodes_from_records(table.take(list(records)), list(records.values()))
    return Sites(
        source=table.source,
        nodes=nodes,
        lines=layers.lines,
        aliases=aliases,
        band=band,
        account=reader.account(_count_by_role(nodes)),
        link_filters=[row_filter for row_filter in rules.where if row_filter not in filters],
        notes=notes,
        altitude_header=next((header for header, use in reader.used.items() if use.startswith("altitude_m")), ""),
    )


class SiteFile(NamedTuple):
    """A site list that has been parsed, and whose columns are yet to be read."""

    source: str
    content: Layers | Network

    @property
    def table(self) -> Table | None:
        """Its rows, unless it is a network."""
        return None if isinstance(self.content, Network) else self.content.points


def open_sites(path: PathLike | Any, rules: ReadingRules) -> SiteFile:
    """Parse a file, a table or a graph of sites, which may also hold a network, or be one."""
    if isinstance(path, Network):
        return SiteFile(NETWORK_IN_MEMORY, path)
    return SiteFile(source_name(path, "sites"), read_layers(path, header_test(SITE_FIELDS, rules.headers)))


def read_sites(file: SiteFile, rules: ReadingRules, has_link_file: bool = False, with_costs: bool = False) -> Sites:
    """Read a site list's columns.

    has_link_file: a link file will be read too, so filters and named columns that do not fit here may be for that.
    with_costs: read the sites' costs and status, for choosing among them.
    """
    source, layers = file
    if not isinstance(layers, Network):
        return sites_from_layers(with_ends_as_sites(layers, rules), rules, has_link_file, with_costs)
    if source == NETWORK_IN_MEMORY:
        return sites_from_network(layers, source, rules.where if has_link_file else ())
    named_site_fields = rules.named.keys() - {field.name for field in (*LINK_FIELDS, *BUILDING_FIELDS)}
    if named_site_fields or rules.roles or rules.crs or (rules.where and not has_link_file):
        raise InputError(
            f"{source}: this is a network, to which columns, filters, roles and systems do not apply; drop them."
        )
    return sites_from_network(layers, source, rules.where)


def with_ids_changed(sites: Sites, new_id: Mapping[str, str]) -> Sites:
    """The sites with other ids for some, wherever those are referred to."""
    if not new_id:
        return sites

    def renamed(name: str) -> str:
        return new_id.get(name, name)

    nodes = [
        dataclasses.replace(node, id=renamed(node.id), parent=node.parent and renamed(node.parent))
        for node in sites.nodes
    ]
    notes = {field: {renamed(name): note for name, note in by_id.items()} for field, by_id in sites.notes.items()}
    aliases = {alias: name and renamed(name) for alias, name in sites.aliases.items()}
    return sites._replace(nodes=nodes, notes=notes, aliases=aliases)
