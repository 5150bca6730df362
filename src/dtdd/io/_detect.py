"""Which format a file of sites, links or buildings is in. Its content tells that, and not its name.

A new format is a module in `formats/` and a row in `_FORMATS`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from dtdd.io._foreign import json_refusal, text_refusal, xml_buildings_refusal, xml_refusal
from dtdd.io.formats import _geojson, _geopackage, _graphml, _kml, _parquet, _plain_tables, _shapefile, _terragraph
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats.osm import _osm_xml, _overpass, _pbf
from dtdd.io.gis._layers import Layers, Outlines


class NetworkJson(NamedTuple):
    """Parsed JSON that is in no other format, and so is to be read as one of dtdd's own networks."""

    data: Any


class FileFormat(NamedTuple):
    """A format's signature, its reader of sites or links, and its reader of buildings."""

    matches: Callable[[FormatInput], bool]
    read_layers: Callable[[FormatInput], Layers | NetworkJson]
    read_outlines: Callable[[FormatInput], Outlines]


def _foreign(refusal_for: Callable[[FormatInput], str | None]) -> FileFormat:
    """The row for files that are refused, with the message that a function gives for them."""

    def refuse(file: FormatInput) -> NoReturn:
        raise file.source.error(str(refusal_for(file)))

    return FileFormat(lambda file: refusal_for(file) is not None, refuse, refuse)


def _refuse_xml(file: FormatInput) -> NoReturn:
    raise file.source.error(xml_refusal(file.xml.tag))


def _refuse_xml_buildings(file: FormatInput) -> NoReturn:
    raise file.source.error(xml_buildings_refusal(file.xml.tag))


# The first row that matches counts, so each group goes from the particular to the general.
_FORMATS = (
    # Binary formats come first, as decoding refuses them.
    FileFormat(_shapefile.matches, _shapefile.read_layers, _shapefile.read_outlines),
    FileFormat(_geopackage.matches, _geopackage.read_layers, _geopackage.read_outlines),
    FileFormat(_parquet.matches, _parquet.read_layers, _parquet.read_outlines),
    FileFormat(_pbf.matches, _pbf.read_layers, _pbf.read_outlines),
    FileFormat(lambda file: file.source.is_zip, _plain_tables.xlsx_layers, _plain_tables.table_outlines),
    # Text that would pass for JSON or for a table.
    _foreign(lambda file: text_refusal(file.text)),
    # JSON. For buildings, all but Overpass's is tried as GeoJSON.
    _foreign(lambda file: json_refusal(file.json)),
    FileFormat(_overpass.matches, _overpass.read_layers, _overpass.read_outlines),
    FileFormat(_terragraph.matches, _terragraph.read_layers, _geojson.read_outlines),
    FileFormat(_geojson.matches, _geojson.read_layers, _geojson.read_outlines),
    FileFormat(_plain_tables.is_json_records, _plain_tables.json_records_layers, _geojson.read_outlines),
    FileFormat(lambda file: file.json is not None, lambda file: NetworkJson(file.json), _geojson.read_outlines),
    # XML.
    FileFormat(_graphml.matches, _graphml.read_layers, _refuse_xml_buildings),
    FileFormat(_osm_xml.matches, _osm_xml.read_layers, _osm_xml.read_outlines),
    FileFormat(_kml.matches, _kml.read_layers, _kml.read_outlines),
    FileFormat(lambda file: file.root_tag is not None, _refuse_xml, _refuse_xml_buildings),
    # Any other text is a table.
    FileFormat(lambda _: True, _plain_tables.csv_layers, _plain_tables.table_outlines),
)


def detect_format(file: FormatInput) -> FileFormat:
    """The first format whose signature matches. A file that cannot be decoded or parsed on the way is refused."""
    return next(file_format for file_format in _FORMATS if file_format.matches(file))
