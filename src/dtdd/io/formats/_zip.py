"""ZIP archives and KMZ: finding the one file in them that is meant."""

from dtdd.core._errors import quote, some, warn
from dtdd.io._foreign import archive_refusal
from dtdd.io._source import Source
from dtdd.io.formats._shapefile import shapefile_names
from dtdd.io.tabular._xlsx import is_workbook

_READ_IF_ALONE = (".csv", ".tsv", ".geojson", ".json", ".gpkg", ".graphml", ".osm", ".pbf", ".parquet")


def unpack(source: Source) -> Source:
    """The KML or the only readable file in an archive. A workbook, a zipped shapefile or a plain file stays whole."""
    if not source.is_zip:
        return source
    members = {name: data for name, data in source.members().items() if "__MACOSX" not in name}
    kml_names = [name for name in members if name.lower().endswith(".kml")]
    if kml_names:
        kml_names.sort(key=lambda name: (b"Placemark" not in members[name], name != "doc.kml"))
        if len(kml_names) > 1:
            warn(f"{source.name}: read {quote(kml_names[0])}, and not {some(kml_names[1:])}.")
        return Source(source.name, members[kml_names[0]])
    if is_workbook(members) or shapefile_names(members):
        return source
    readable = [name for name in members if name.lower().endswith(_READ_IF_ALONE)]
    if len(readable) == 1:
        return Source(source.name, members[readable[0]], source.sheet_or_layer)
    raise source.error(archive_refusal(members))
