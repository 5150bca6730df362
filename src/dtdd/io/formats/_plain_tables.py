"""Tables without geometry of their own (CSV, xlsx, a JSON list of records) as sites, links or buildings."""

import numpy as np

from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, Outlines, check_corner_count
from dtdd.io.tabular._csv import csv_table
from dtdd.io.tabular._files import read_table
from dtdd.io.tabular._table import Table, key_of
from dtdd.io.tabular._xlsx import xlsx_table

_WKT_HEADERS = ("wkt", "geometry", "geom", "the_geom")


def is_json_records(file: FormatInput) -> bool:
    """Whether the file is a JSON list of one or more objects."""
    return isinstance(file.json, list) and bool(file.json) and all(isinstance(item, dict) for item in file.json)


def json_records_layers(file: FormatInput) -> Layers:
    """Read a JSON list of objects, each of which is a row."""
    return Layers(Table.from_numbered_records(file.source.name, file.json, "entry"))


def csv_layers(file: FormatInput) -> Layers:
    """Read the rows of a table in text."""
    return Layers(csv_table(file.source, file.text, file.is_known_header))


def xlsx_layers(file: FormatInput) -> Layers:
    """Read the rows of a workbook's sheet."""
    return Layers(xlsx_table(file.source, file.is_known_header))


def outlines_from_wkt(table: Table) -> Outlines:
    """Take a table's column of WKT out of it, and parse that as its polygons."""
    import shapely

    header = table.require(*_WKT_HEADERS)
    texts = table.loose_texts(header)
    check_corner_count(table.source, sum(text.count(",") + 1 for text in texts if text))
    shapes = shapely.from_wkt(np.array(texts, object), on_invalid="ignore")
    del table.columns[header]
    return Outlines(table, shapes, crs=None)


def table_outlines(file: FormatInput) -> Outlines:
    """Read the polygons in a CSV file or a workbook that has a column of WKT."""
    wkt_keys = set(map(key_of, _WKT_HEADERS))
    return outlines_from_wkt(read_table(file.source, lambda key: file.is_known_header(key) or key in wkt_keys))
