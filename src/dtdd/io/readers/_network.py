"""From a table of nodes, or the content of a network file, to a network."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, naming, quote, raise_all
from dtdd.core._limits import MAX_FLOWS, MAX_NODES
from dtdd.io.readers._nodes import (
    check_entry_count,
    nodes_from_records,
    read_columns,
    read_records,
    records_from_columns,
)
from dtdd.io.tabular._fields import (
    ALTERNATIVE_FIELDS,
    BUDGET_FIELDS,
    FLAT_BUDGET_FIELDS,
    NETWORK_FIELDS,
    ROLE_BY_WORD,
    TRAFFIC_CLASS_FIELDS,
    TRAFFIC_FIELDS,
    CellKind,
    Field,
)
from dtdd.io.tabular._in_memory import plain_columns
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table, key_of
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._column_checks import NUMBERS
from dtdd.model.network._forest import check_flow_count
from dtdd.model.network._network import NETWORK_FORMAT, NETWORK_VERSION, Network, from_columns
from dtdd.model.network._node import Alternative, LinkBudget, TrafficClass

_NESTED_FIELDS = tuple(Field(name, CellKind.NESTED) for name in ("classes", "alternatives", "dl_budget", "ul_budget"))
_FLAT_BUDGET_NAMES = {field.name for field in FLAT_BUDGET_FIELDS}


def _has_nan(columns: Mapping[str, list[Any]]) -> bool:
    """Whether any number is NaN, which in a file is a fault and not a blank."""
    return any(value != value for name, values in columns.items() if name in NUMBERS for value in values)


def _parse_nested(
    table: Table, records: list[dict[str, Any]], name: str, dataclass: Any, fields: Sequence[Field], *, is_list: bool
) -> None:
    """In each record, turn a field that holds an object, or a list of them, into instances of a dataclass."""
    item_rows: list[int] = []
    items: list[Mapping[str, Any]] = []
    for i, record in enumerate(records):
        value = record.pop(name, None)
        if value is None:
            continue
        row_items = value if is_list else [value]
        if not isinstance(row_items, list | tuple) or not all(isinstance(item, Mapping) for item in row_items):
            raise InputError(
                f"{table.where(i)}: {name} is {quote(value)}; give {'a list of objects' if is_list else 'an object'}."
            )
        item_rows += [i] * len(row_items)
        items += row_items
    item_table = Table.from_records(table.source, items, [f"{table.places[i]}, {name}" for i in item_rows])
    reader = TableReader(item_table, fields)
    item_records = read_records(reader, reader.fields)
    reader.finish()
    for field in dataclasses.fields(dataclass):
        if field.default is dataclasses.MISSING:
            item_table.require_filled(field.name, [item.get(field.name) for item in item_records])
    for i, item in zip(item_rows, item_records, strict=True):
        instance = dataclass(**item)
        records[i][name] = (*records[i].get(name, ()), instance) if is_list else instance


def _nest_flat_budget(records: list[dict[str, Any]], direction: str, fields_read: set[str]) -> None:
    """In each record, gather the fields such as dl_sinr_db into that direction's link budget."""
    flat_names = {field.name: f"{direction}_{field.name}" for field in BUDGET_FIELDS}
    flat_names = {name: flat_name for name, flat_name in flat_names.items() if flat_name in fields_read}
    if not flat_names:
        return
    for record in records:
        if figures := {name: record.pop(flat_name) for name, flat_name in flat_names.items() if flat_name in record}:
            record[f"{direction}_budget"] = LinkBudget(**figures)


def _flow_count(traffic: Table) -> int:
    """How many flows some rows of traffic make: one for each direction that has neither a weight nor a demand of 0."""
    reader = TableReader(traffic, TRAFFIC_FIELDS)
    count = 0
    for direction in DIRECTIONS:
        pairs = zip(reader.read(f"{direction}_weight"), reader.read(f"{direction}_demand_mbps"), strict=True)
        count += sum(0 not in pair for pair in pairs)
    return count


def _check_flow_count(table: Table) -> None:
    """Refuse a table with too many flows before its nodes are made, which takes long. Only classes make so many."""
    header = table.find("classes")
    cells = table.columns[header] if header else []
    classes = [item for cell in cells if isinstance(cell, list | tuple) for item in cell if isinstance(item, dict)]
    if 2 * (len(table) + len(classes)) <= MAX_FLOWS:
        return
    roles = table.loose_texts(table.require("role"))
    is_ue_by_word = {word: ROLE_BY_WORD.get(key_of(word)) == "ue" for word in set(roles)}
    rows = [i for i, role in enumerate(roles) if is_ue_by_word[role] and not (cells and cells[i])]
    count = _flow_count(table.take(rows)) + _flow_count(Table.from_numbered_records(table.source, classes, "class"))
    with naming(table.source):
        check_flow_count(count)


def network_from_table(table: Table, channel: Mapping[str, Any] | None) -> Network:
    """Read a network from a table of its nodes: by whole columns if they are plain and sound, or else row by row."""
    if not table.find("parent") and table.find("latitude", "lat", "x_m", "x") and len(table) > 1:
        raise InputError(f"{table.source}: it has positions and no column 'parent'; for a site list, run dtdd plan.")
    for name in ("id", "role"):
        table.require(name)
    check_entry_count(table.source, len(table), MAX_FLOWS if table.find("class") else MAX_NODES)
    _check_flow_count(table)
    reader = TableReader(table, (*NETWORK_FIELDS, *_NESTED_FIELDS))
    columns = read_columns(reader, reader.fields)
    reader.finish(name for name in reader.fields if name not in _FLAT_BUDGET_NAMES)
    node_columns = None if _has_nan(columns) else plain_columns(columns)
    if node_columns:
        with naming(table.source):
            return from_columns(node_columns, channel)

    records = records_from_columns(columns, len(table))
    for name in ("id", "role"):
        table.require_filled(name, [record.get(name) for record in records])
    if any(record["role"] != "donor" for record in records):
        table.require("parent")
    _parse_nested(table, records, "classes", TrafficClass, TRAFFIC_CLASS_FIELDS, is_list=True)
    _parse_nested(table, records, "alternatives", Alternative, ALTERNATIVE_FIELDS, is_list=True)
    for direction in DIRECTIONS:
        _parse_nested(table, records, f"{direction}_budget", LinkBudget, BUDGET_FIELDS, is_list=False)
        _nest_flat_budget(records, direction, reader.fields_read())
    nodes = nodes_from_records(table, records)
    with naming(table.source):
        return Network(nodes, channel)


def check_format(source: str, data: Mapping[str, Any], expected_format: str, max_version: int) -> None:
    """Refuse one of dtdd's JSON files whose `format` or `version`, where it states them, cannot be read here."""
    if data.get("format", expected_format) != expected_format:
        raise InputError(
            f"{source}: its format is {quote(data['format'])}, not {quote(expected_format)}; check which file this is."
        )
    if str(data.get("version", 1)).removesuffix(".0") not in map(str, range(1, max_version + 1)):
        raise InputError(
            f"{source}: its version is {quote(data['version'])}, but this dtdd reads up to {max_version}; upgrade dtdd."
        )


def network_from_json(source: str, data: Any) -> Network:
    """Read a network from the parsed content of a network file, or from a bare list of its nodes."""
    content = (
        {key_of(str(name)): value for name, value in data.items()} if isinstance(data, Mapping) else {"nodes": data}
    )
    check_format(source, content, NETWORK_FORMAT, NETWORK_VERSION)
    nodes = content.get("nodes")
    channel = content.get("channel")
    if not isinstance(nodes, list | tuple) or not nodes:
        is_geojson = "features" in content
        remedy = "for a site list, run dtdd plan" if is_geojson else "give a list of nodes, starting with a donor"
        raise InputError(f"{source}: the network is empty, as 'nodes' is {quote(nodes)}; {remedy}.")
    check_entry_count(source, len(nodes))
    raise_all(
        [
            f"{source}: node {i} is {quote(node)}; give an object."
            for i, node in enumerate(nodes, 1)
            if not isinstance(node, Mapping)
        ]
    )
    if channel is not None and not isinstance(channel, Mapping):
        raise InputError(f"{source}: channel is {quote(channel)}; give an object, or remove it.")
    places = [f"node {quote(node['id'])}" if node.get("id") else f"entry {i}" for i, node in enumerate(nodes, 1)]
    # A saved network leaves out blank fields, so one in which every UE is in outage has no parents at all.
    records = [{"parent": None, **nodes[0]}, *nodes[1:]]
    return network_from_table(Table.from_records(source, records, places), channel)
