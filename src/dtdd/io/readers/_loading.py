"""`load`: a network from a file, a table or a graph."""

import os
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, naming, quote
from dtdd.core._paths import PathLike
from dtdd.io._source import Source
from dtdd.io.formats._dataframe import dataframe_node_table
from dtdd.io.formats._json import is_json, parse_json
from dtdd.io.formats._networkx import GRAPH, is_graph, networkx_node_rows
from dtdd.io.formats._terragraph import is_topology
from dtdd.io.formats._xml import is_surely_xml
from dtdd.io.readers._network import network_from_json, network_from_table
from dtdd.io.tabular._csv import csv_table
from dtdd.io.tabular._fields import NETWORK_FIELDS
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._in_memory import as_cells, is_table, plain_columns, raw_columns
from dtdd.io.tabular._table import Table, key_of
from dtdd.io.tabular._xlsx import xlsx_table
from dtdd.model.network._flat import NOTES
from dtdd.model.network._network import Network, from_columns

_TABLE = "the table"  # In messages, in place of a file's name.
_is_network_header = header_test(NETWORK_FIELDS)


def notes_on(data: Any) -> Mapping[str, Any]:
    """The channel and the alternatives that `to_pandas` or `to_networkx` left on a table or a graph, if any."""
    attributes = data.graph if is_graph(data) else getattr(data, "attrs", None)
    notes = attributes.get(NOTES) if isinstance(attributes, Mapping) else None
    return notes if isinstance(notes, Mapping) else {}


def is_mapping_of_columns(data: Mapping[Any, Any]) -> bool:
    """Whether a mapping is a table's columns, and not the content of a network file or of GeoJSON."""
    keys = {key_of(str(name)) for name in data}
    return bool(keys) and keys.isdisjoint(("nodes", "format", "features"))


def _restore_alternatives(table: Table, alternatives_by_ue: Mapping[str, Any]) -> None:
    """Add a column of the alternatives that still make sense, since rows may have been dropped or changed."""
    ids = table.loose_texts(table.require("id"))
    parents = table.loose_texts(table.require("parent"))
    role_by_id = dict(zip(ids, table.loose_texts(table.require("role")), strict=True))

    def still_valid(ue: str, parent: str) -> list[Any]:
        return [
            alternative
            for alternative in alternatives_by_ue.get(ue, ())
            if alternative["parent"] != parent and role_by_id.get(alternative["parent"], "ue") != "ue"
        ]

    table.columns["alternatives"] = [
        still_valid(node, parent) if role_by_id[node] == "ue" else None
        for node, parent in zip(ids, parents, strict=True)
    ]


def _load_table(data: Any) -> Network:
    notes = notes_on(data)
    columns = None if notes else plain_columns(raw_columns(_TABLE, data))
    if columns:
        with naming(_TABLE):
            return from_columns(columns)
    table = dataframe_node_table(_TABLE, data)
    if notes.get("alternatives") and not table.find("alternatives"):
        _restore_alternatives(table, notes["alternatives"])
    return network_from_table(table, notes.get("channel"))


def _load_file(source: Source) -> Network:
    """A network is only ever xlsx, JSON or CSV, and its name counts too, so `detect_format` does not apply."""
    if source.is_zip:
        return network_from_table(xlsx_table(source, _is_network_header), None)
    text = source.text()
    if is_json(text) or (source.name.lower().endswith(".json") and "{" in text):
        data = parse_json(source, text)
        if is_topology(data):
            raise source.error("this is a Terragraph topology, which is a site list and not a network; run dtdd plan.")
        return network_from_json(source.name, data)
    if is_surely_xml(text):
        raise source.error("this is XML, and a network is JSON or a table; for a site list, run dtdd plan.")
    return network_from_table(csv_table(source, text, _is_network_header), None)


def load(path: PathLike | Any) -> Network:
    """Read a network from a file, a table or a graph. In a table or a graph, None and NaN are blanks.

    path: the name of a JSON, CSV or xlsx file, or the content of a JSON one. Or a table with the columns of such a
        file: a DataFrame, a GeoDataFrame of points, a mapping of column names to arrays, or a list of rows. Or a
        NetworkX graph whose edges form the trees, with `role` on each node and the capacities on each edge.
    """
    if isinstance(path, str | os.PathLike):
        return _load_file(Source.read(path))
    if is_table(path) or (isinstance(path, Mapping) and is_mapping_of_columns(path)):
        return _load_table(path)
    if is_graph(path):
        return network_from_json(GRAPH, {"nodes": networkx_node_rows(path), "channel": notes_on(path).get("channel")})
    if isinstance(path, list | tuple):
        return network_from_json(_TABLE, [as_cells(row) if isinstance(row, Mapping) else row for row in path])
    if isinstance(path, Mapping):
        return network_from_json("the network", path)
    raise InputError(f"{quote(path)} is not a file name, a table or a graph; give one of those.")
