"""`load`: a network from a file, a table or a graph."""

import os
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, naming, quote
from dtdd.core._paths import PathLike
from dtdd.io._source import Source, parse_json
from dtdd.io.formats._graphs import GRAPH, is_graph, network_rows
from dtdd.io.formats._shapes import with_positions
from dtdd.io.readers._network import is_json, is_xml, network_from, network_of
from dtdd.io.tabular import _fields
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._in_memory import cells_of, columns_in, is_table, plain_columns
from dtdd.io.tabular._sheets import text_table, workbook_table
from dtdd.io.tabular._table import Table, key_of
from dtdd.model.network._flat import NOTES
from dtdd.model.network._network import Network, from_columns

_TABLE = "the table"
_KNOWN = recogniser(_fields.NETWORK)


def notes_on(data: Any) -> Mapping[str, Any]:
    """What `to_pandas` or `to_networkx` left on it."""
    own = data.graph if is_graph(data) else getattr(data, "attrs", None)
    notes = own.get(NOTES) if isinstance(own, Mapping) else None
    return notes if isinstance(notes, Mapping) else {}


def _restore_alternatives(table: Table, alternatives: Mapping[str, Any]) -> None:
    """Those that still make sense, since rows may have been dropped or changed."""
    ids, parents = (table.loose_texts(table.need(name)) for name in ("id", "parent"))
    roles = dict(zip(ids, table.loose_texts(table.need("role")), strict=True))
    table.columns["alternatives"] = [
        [
            one
            for one in alternatives.get(name, ())
            if one["parent"] != parent and roles.get(one["parent"], "ue") != "ue"
        ]
        if roles[name] == "ue"
        else None
        for name, parent in zip(ids, parents, strict=True)
    ]


def _from_table(data: Any) -> Network:
    notes = notes_on(data)
    if not notes and (columns := plain_columns(columns_in(_TABLE, data))):
        with naming(_TABLE):
            return from_columns(columns)
    table = with_positions(_TABLE, data)
    if notes.get("alternatives") and not table.find("alternatives"):
        _restore_alternatives(table, notes["alternatives"])
    return network_of(table, notes.get("channel"))


def _from_file(source: Source) -> Network:
    if source.is_zip:
        return network_of(workbook_table(source, _KNOWN), None)
    text = source.text()
    if is_json(text) or (source.name.lower().endswith(".json") and "{" in text):
        return network_from(source.name, parse_json(source, text))
    if is_xml(text):
        raise source.error("this is XML, and a network is JSON or a table; for a site list, run dtdd plan.")
    return network_of(text_table(source, text, _KNOWN), None)


def has_columns(data: Mapping[Any, Any]) -> bool:
    keys = {key_of(str(name)) for name in data}
    return bool(keys) and keys.isdisjoint(("nodes", "format", "features"))


def load(path: PathLike | Any) -> Network:
    """Read a network from a file, a table or a graph. In a table or a graph, None and NaN are blanks.

    path: the name of a JSON, CSV or xlsx file, or the content of a JSON one. Or a table with the columns of such a
        file: a DataFrame, a GeoDataFrame of points, a mapping of column names to arrays, or a list of rows. Or a
        NetworkX graph whose edges form the trees, with `role` on each node and the capacities on each edge.
    """
    if isinstance(path, str | os.PathLike):
        return _from_file(Source.read(path))
    if is_table(path) or (isinstance(path, Mapping) and has_columns(path)):
        return _from_table(path)
    if is_graph(path):
        return network_from(GRAPH, {"nodes": network_rows(path), "channel": notes_on(path).get("channel")})
    if isinstance(path, list | tuple):
        return network_from(_TABLE, [cells_of(row) if isinstance(row, Mapping) else row for row in path])
    if isinstance(path, Mapping):
        return network_from("the network", path)
    raise InputError(f"{quote(path)} is not a file name, a table or a graph; give one of those.")
