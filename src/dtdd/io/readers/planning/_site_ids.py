"""Which column gives the sites' ids, or what to call them if none does."""

from collections import Counter
from typing import NamedTuple

from dtdd.core._errors import quote, warn
from dtdd.core._spelling import spelt
from dtdd.io.gis._layers import FEATURE_ID
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import key_of


class SiteIds(NamedTuple):
    """An id for each row, and the column that holds them, or None if any had to be made up."""

    header: str | None
    ids: list[str]


def _ids_in(reader: TableReader, header: str) -> SiteIds:
    reader.used[header] = "id"
    return SiteIds(header, reader.table.require_filled(header, reader.table.texts(header)))


def _numbered_ids(reader: TableReader, name_header: str | None, noun: str) -> SiteIds:
    """Ids from a column of names, if there is one, with the row's number added to each blank or repeat."""
    table = reader.table
    if name_header:
        warn(
            f"{table.source}: {quote(name_header)} has blanks or repeats; those sites get their number in the file "
            "added."
        )
        reader.used[name_header] = "id"
        names = table.loose_texts(name_header)
    else:
        option = spelt("columns", {"id": "COLUMN"})
        reader.remark("assumed", f"no column gives ids, so {noun}s are numbered; {option} names one")
        names = [""] * len(table)
    counts = Counter(names)
    ids = [name if name and counts[name] == 1 else f"{name or noun}-{i}" for i, name in enumerate(names, 1)]
    return SiteIds(None, ids)


def read_site_ids(reader: TableReader, is_graph: bool, noun: str) -> SiteIds:
    """Find the sites' ids. Those that must be made up are the `noun` and a number.

    A column that the user named must serve, or else a graph's own ids, or a column called id. Failing those, the
    first likely column that has no blanks or repeats is taken.
    """
    if is_graph and "id" not in reader.named:
        return _ids_in(reader, FEATURE_ID)
    table = reader.table
    may_repeat = reader.find("traffic_class") is not None  # A UE then has a row for each class.
    candidates = reader.candidates("id")
    if candidates and not candidates[0].is_guess:
        return _ids_in(reader, table.require(candidates[0].header))
    likely = [table.require(column.header) for column in candidates]
    for header in likely + [header for header in table.columns if key_of(header).endswith("id")]:
        texts = table.loose_texts(header)
        if all(texts) and (may_repeat or len(set(texts)) == len(texts)):
            if likely and header != likely[0]:
                warn(
                    f"{table.source}: {quote(likely[0])} has blanks or repeats, so sites are named by {quote(header)}."
                )
            return _ids_in(reader, header)
    return _numbered_ids(reader, likely[0] if likely else None, noun)
