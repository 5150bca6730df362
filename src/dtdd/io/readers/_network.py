"""From a table of nodes, or the content of a network file, to a network."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dtdd.core._errors import InputError, naming, quote, raise_all
from dtdd.core._ids import Spelling
from dtdd.core._limits import MAX_FLOWS, MAX_NODES
from dtdd.io.readers._roles import ROLE_OF
from dtdd.io.tabular import _fields
from dtdd.io.tabular._fields import CellKind, Field
from dtdd.io.tabular._in_memory import plain_columns
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import BLANKS, Table, key_of
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._checks import check_node
from dtdd.model.network._column_checks import NUMBERS
from dtdd.model.network._network import NETWORK_FORMAT, NETWORK_VERSION, Network, from_columns
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Alternative, LinkBudget, Node, TrafficClass

COLUMNS = tuple(field.name for field in _fields.NETWORK)
_NESTED = tuple(Field(name, CellKind.NESTED) for name in ("classes", "alternatives", "dl_budget", "ul_budget"))
_FLAT_BUDGETS = {f"{way}_{field.name}" for way in DIRECTIONS for field in _fields.BUDGET}


def _as_stored(name: str, values: list[Any]) -> list[Any]:
    if name == "role":
        return [word and ROLE_OF.get(key_of(word), word) for word in values]
    if name == "panels":
        return [int(value) if value and value.is_integer() else value for value in values]
    return [None if value == math.inf else value for value in values] if name.endswith("demand_mbps") else values


def _values_of(reading: Reading, names: Iterable[str]) -> dict[str, list[Any]]:
    return {name: _as_stored(name, reading.values(column)) for name in names if (column := reading.find(name))}


def _records(values: Mapping[str, list[Any]], rows: int) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = [{} for _ in range(rows)]
    for name, column in values.items():
        for record, value in zip(records, column, strict=True):
            if value is not None:
                record[name] = value
    return records


def records_of(reading: Reading, names: Iterable[str]) -> list[dict[str, Any]]:
    """Each row's fields that are not blank."""
    return _records(_values_of(reading, names), len(reading.table))


def _has_nan(values: Mapping[str, list[Any]]) -> bool:
    """In a file, NaN is a fault and not a blank."""
    return any(value != value for name, column in values.items() if name in NUMBERS for value in column)


def _unpack(table: Table, records: list[dict[str, Any]], name: str, kind: Any, fields: Sequence[Field]) -> None:
    """Turn a field that holds an object, or a list of them, into dataclasses."""
    many = not name.endswith("budget")
    owners: list[int] = []
    items: list[Mapping[str, Any]] = []
    for i, record in enumerate(records):
        if (value := record.pop(name, None)) is None:
            continue
        listed = value if many else [value]
        if not isinstance(listed, list | tuple) or not all(isinstance(item, Mapping) for item in listed):
            raise InputError(
                f"{table.where(i)}: {name} is {quote(value)}; give {'a list of objects' if many else 'an object'}."
            )
        owners += [i] * len(listed)
        items += listed
    inner = Table.of_records(table.source, items, [f"{table.places[i]}, {name}" for i in owners])
    reading = Reading(inner, fields)
    found = records_of(reading, reading.fields)
    reading.finish()
    for field in (item.name for item in dataclasses.fields(kind) if item.default is dataclasses.MISSING):
        inner.required(field, [values.get(field) for values in found])
    for i, values in zip(owners, found, strict=True):
        records[i][name] = (*records[i].get(name, ()), kind(**values)) if many else kind(**values)


def _merge_classes(table: Table, records: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """In a table, a UE with several traffic classes has a row for each."""
    merged: dict[int, dict[str, Any]] = {}
    first: dict[str, int] = {}
    for i, record in enumerate(records):
        if (name := record.pop("class", None)) is None:
            merged[i] = record
            continue
        traffic = TrafficClass(name, **{key: record.pop(key) for key in TRAFFIC_DEFAULTS if key in record})
        node = merged.setdefault(first.setdefault(record["id"], i), record)
        for key, value in record.items():
            if node.setdefault(key, value) != value:
                raise InputError(
                    f"{table.where(i)}: {key} is {quote(value)}, but another class of {quote(record['id'])} has "
                    f"{quote(node[key])}; make them equal."
                )
        node["classes"] = (*node.get("classes", ()), traffic)
    return merged


def nodes_of(table: Table, records: list[dict[str, Any]]) -> list[Node]:
    """Checked nodes, with errors that name the row."""
    ids = {record["id"] for record in records}
    nodes = []
    problems = []
    seen = dict[str, int]()
    spelt = Spelling(ids)
    for i, record in _merge_classes(table, records).items():
        if (parent := record.get("parent")) and parent.lower() in BLANKS and parent not in ids:
            del record["parent"]
        elif parent:
            record["parent"] = spelt(parent)
        nodes.append(Node(**record))
        try:
            check_node(nodes[-1])
            if seen.setdefault(record["id"], i) != i:
                raise InputError(f"duplicate id, also at {table.where(seen[record['id']])}; give each node its own id.")
        except InputError as error:
            named = "" if str(table.places[i]).startswith("node ") else f", node {quote(record['id'])}"
            problems.append(f"{table.where(i)}{named}: {error}")
    raise_all(problems)
    return nodes


def check_size(source: str, count: int, most: int = MAX_NODES) -> None:
    if count > most:
        raise InputError(f"{source}: its {count:,} entries are past the limit of {most:,}; split the network.")


def network_of(table: Table, channel: Mapping[str, Any] | None) -> Network:
    if not table.find("parent") and table.find("latitude", "lat", "x_m", "x") and len(table) > 1:
        raise InputError(f"{table.source}: it has positions and no column 'parent'; for a site list, run dtdd plan.")
    for name in ("id", "role"):
        table.need(name)
    check_size(table.source, len(table), MAX_FLOWS if table.find("class") else MAX_NODES)
    reading = Reading(table, (*_fields.NETWORK, *_NESTED))
    values = _values_of(reading, reading.fields)
    reading.finish(name for name in reading.fields if name not in _FLAT_BUDGETS)
    if not _has_nan(values) and (columns := plain_columns(values)):
        with naming(table.source):
            return from_columns(columns, channel)
    records = _records(values, len(table))
    for name in ("id", "role"):
        table.required(name, [record.get(name) for record in records])
    if any(record["role"] != "donor" for record in records):
        table.need("parent")
    _unpack(table, records, "classes", TrafficClass, _fields.TRAFFIC_CLASS)
    _unpack(table, records, "alternatives", Alternative, _fields.ALTERNATIVE)
    read = {use.partition(" ")[0] for use in reading.taken.values()}
    for way in DIRECTIONS:
        _unpack(table, records, f"{way}_budget", LinkBudget, _fields.BUDGET)
        flat = [field.name for field in _fields.BUDGET if f"{way}_{field.name}" in read]
        for record in records if flat else ():
            if figures := {name: record.pop(f"{way}_{name}") for name in flat if f"{way}_{name}" in record}:
                record[f"{way}_budget"] = LinkBudget(**figures)
    nodes = nodes_of(table, records)
    with naming(table.source):
        return Network(nodes, channel)


def check_format(source: str, data: Mapping[str, Any], expected: str, newest: int) -> None:
    if data.get("format", expected) != expected:
        raise InputError(
            f"{source}: its format is {quote(data['format'])}, not {quote(expected)}; check which file this is."
        )
    if str(data.get("version", 1)).removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise InputError(
            f"{source}: its version is {quote(data['version'])}, but this dtdd reads up to {newest}; upgrade dtdd."
        )


def network_from(source: str, data: Any) -> Network:
    top = {key_of(str(name)): value for name, value in data.items()} if isinstance(data, Mapping) else {"nodes": data}
    check_format(source, top, NETWORK_FORMAT, NETWORK_VERSION)
    nodes = top.get("nodes")
    channel = top.get("channel")
    if not isinstance(nodes, list | tuple) or not nodes:
        remedy = (
            "for a site list, run dtdd plan" if "features" in top else "give a list of nodes, starting with a donor"
        )
        raise InputError(f"{source}: the network is empty, as 'nodes' is {quote(nodes)}; {remedy}.")
    check_size(source, len(nodes))
    raise_all(
        [
            f"{source}: node {i} is {quote(n)}; give an object."
            for i, n in enumerate(nodes, 1)
            if not isinstance(n, Mapping)
        ]
    )
    if channel is not None and not isinstance(channel, Mapping):
        raise InputError(f"{source}: channel is {quote(channel)}; give an object, or remove it.")
    places = [f"node {quote(node['id'])}" if node.get("id") else f"entry {i}" for i, node in enumerate(nodes, 1)]
    # A saved network leaves out blank fields, so one in which every UE is in outage has no parents at all.
    return network_of(Table.of_records(source, [{"parent": None, **nodes[0]}, *nodes[1:]], places), channel)


def is_json(text: str) -> bool:
    """JSON under a stray first line counts too, so that it gets JSON's error and is never taken for a table."""
    start = text.lstrip()[:200]
    if re.search(r'^\s*\{\s*"[^"]*"\s*:', start, re.MULTILINE):
        return True
    return start.startswith("{") or (start.startswith("[") and start[1:].lstrip()[:1] in '{["]0123456789')


def is_xml(text: str) -> bool:
    return re.match(r"\s*<(\?xml|!|(\w+:)?(kml|graphml|Document)\b)", text) is not None
