"""From a table's rows to checked nodes, for networks and site lists alike."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from dtdd.core._errors import InputError, quote, raise_all
from dtdd.core._ids import Spelling
from dtdd.core._limits import MAX_NODES
from dtdd.io.tabular._fields import ROLE_BY_WORD
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import BLANKS, Table, key_of
from dtdd.model.network._checks import check_node
from dtdd.model.network._node import TRAFFIC_DEFAULTS, Node, TrafficClass


def check_entry_count(source: str, count: int, max_count: int = MAX_NODES) -> None:
    """Refuse a file that has too many nodes or rows."""
    if count > max_count:
        raise InputError(f"{source}: its {count:,} entries are past the limit of {max_count:,}; split the network.")


def _as_stored(name: str, values: list[Any]) -> list[Any]:
    """A field's values as a Node holds them: roles by our names, panels as integers, unlimited demands as None."""
    if name == "role":
        return [word and ROLE_BY_WORD.get(key_of(word), word) for word in values]
    if name == "panels":
        return [int(value) if value and value.is_integer() else value for value in values]
    if name.endswith("demand_mbps"):
        return [None if value == math.inf else value for value in values]
    return values


def read_columns(reader: TableReader, names: Iterable[str]) -> dict[str, list[Any]]:
    """The values of each of these fields that the table gives, by name."""
    return {name: _as_stored(name, reader.values(column)) for name in names if (column := reader.find(name))}


def records_from_columns(columns: Mapping[str, list[Any]], rows: int) -> list[dict[str, Any]]:
    """A dictionary for each row, of its values that are not None."""
    records: list[dict[str, Any]] = [{} for _ in range(rows)]
    for name, values in columns.items():
        for record, value in zip(records, values, strict=True):
            if value is not None:
                record[name] = value
    return records


def read_records(reader: TableReader, names: Iterable[str]) -> list[dict[str, Any]]:
    """A dictionary for each row, of those of these fields that are not blank."""
    return records_from_columns(read_columns(reader, names), len(reader.table))


def _merge_classes(table: Table, records: list[dict[str, Any]]) -> dict[int, dict[str, Any]]:
    """One record for each node, by its first row. In a table, a UE with several traffic classes has a row for each."""
    merged: dict[int, dict[str, Any]] = {}
    first_row: dict[str, int] = {}
    for i, record in enumerate(records):
        class_name = record.pop("class", None)
        if class_name is None:
            merged[i] = record
            continue
        traffic = TrafficClass(class_name, **{key: record.pop(key) for key in TRAFFIC_DEFAULTS if key in record})
        node = merged.setdefault(first_row.setdefault(record["id"], i), record)
        for key, value in record.items():
            if node.setdefault(key, value) != value:
                raise InputError(
                    f"{table.where(i)}: {key} is {quote(value)}, but another class of {quote(record['id'])} has "
                    f"{quote(node[key])}; make them equal."
                )
        node["classes"] = (*node.get("classes", ()), traffic)
    return merged


def nodes_from_records(table: Table, records: list[dict[str, Any]]) -> list[Node]:
    """Make and check the nodes, from a record for each of a table's rows. Errors name the row."""
    ids = {record["id"] for record in records}
    match_id = Spelling(ids)
    nodes = []
    problems = []
    row_by_id: dict[str, int] = {}
    for i, record in _merge_classes(table, records).items():
        if parent := record.get("parent"):
            if parent.lower() in BLANKS and parent not in ids:
                del record["parent"]
            else:
                record["parent"] = match_id(parent)
        node = Node(**record)
        nodes.append(node)
        try:
            check_node(node)
            first_row = row_by_id.setdefault(record["id"], i)
            if first_row != i:
                raise InputError(f"duplicate id, also at {table.where(first_row)}; give each node its own id.")
        except InputError as error:
            where = table.where(i)
            if not str(table.places[i]).startswith("node "):
                where += f", node {quote(record['id'])}"
            problems.append(f"{where}: {error}")
    raise_all(problems)
    return nodes
