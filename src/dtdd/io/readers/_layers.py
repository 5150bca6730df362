"""Any file, table or graph of sites or links, as layers."""

import os
from collections.abc import Mapping
from typing import Any

from dtdd.core._paths import PathLike
from dtdd.io._detect import NetworkJson, detect_format
from dtdd.io._source import Source
from dtdd.io.formats._dataframe import dataframe_layers
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats._networkx import GRAPH, is_graph, networkx_layers
from dtdd.io.formats._zip import unpack
from dtdd.io.gis._layers import Layers
from dtdd.io.readers._loading import is_mapping_of_columns, load, notes_on
from dtdd.io.readers._network import network_from_json
from dtdd.io.tabular._headers import HeaderTest
from dtdd.io.tabular._in_memory import is_in_memory
from dtdd.model.network._network import Network


def source_name(path: PathLike | Any, contents: str) -> str:
    """What messages call a file, a graph or a table. `contents` is what it holds, such as sites."""
    if isinstance(path, str | os.PathLike):
        return str(path)
    return GRAPH if is_graph(path) else f"the table of {contents}"


def read_layers(
    path: PathLike | Any, is_known_header: HeaderTest, wants_lines: bool = False, contents: str = "sites"
) -> Layers | Network:
    """Read a file, or a table or a graph in memory. One that holds a dtdd network gives that network."""
    name = source_name(path, "links" if wants_lines else contents)
    if notes_on(path).get("channel") and not wants_lines:  # It was a network, and has a channel of its own.
        return load(path)
    if is_graph(path):
        return networkx_layers(path)
    if isinstance(path, Mapping) and not is_mapping_of_columns(path):
        file = FormatInput.from_json(name, dict(path), is_known_header)
    elif is_in_memory(path):
        return dataframe_layers(name, path, wants_lines)
    else:
        file = FormatInput(unpack(Source.read(path)), is_known_header, wants_lines)
    layers = detect_format(file).read_layers(file)
    return network_from_json(file.source.name, layers.data) if isinstance(layers, NetworkJson) else layers
