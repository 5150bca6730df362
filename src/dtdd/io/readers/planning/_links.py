"""Tables of candidate links."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, hint, quote, raise_all, some, warn
from dtdd.core._ids import Spelling
from dtdd.core._pair_keys import pair_keys
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import counted, in_digits
from dtdd.io.readers._layers import read_layers, source_name
from dtdd.io.readers.planning._band import read_band, without_absent_band
from dtdd.io.readers.planning._link_ends import with_ends_named
from dtdd.io.readers.planning._link_values import read_link_values
from dtdd.io.readers.planning._rules import ReadingRules, filter_table, remark_on_filters
from dtdd.io.readers.planning._sites import Sites
from dtdd.io.tabular._fields import LINK_FIELDS
from dtdd.io.tabular._headers import header_test
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table
from dtdd.model._link_rows import ABSENT, LOSS, LinkRows
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network

_DERIVED_HEADERS = (  # `dtdd links` writes these for people to read, and they are not read back.
    "obstacle", "antenna_gain_db", "forward_sinr_db", "reverse_sinr_db", "forward_capacity_mbps",
    "reverse_capacity_mbps", "rain_loss_db", "rain_margin_db", "bounces", "unknown",
)  # fmt: skip
_MAX_HINTS = 10  # Only so many errors are shown, and a hint is slow to find.


def _read_ends(reader: TableReader, sites: Sites, skip_unknown: bool) -> tuple[Ints, Ints]:
    """Each row's sender and receiver as an index into the sites; -1 for one that was filtered out or is skipped."""
    table = reader.table
    index_by_id = {node.id: i for i, node in enumerate(sites.nodes)}
    index_by_name = {name: index_by_id.get(site or "", -1) for name, site in sites.aliases.items()} | index_by_id
    match_name = Spelling(index_by_name)
    senders = list(map(match_name, reader.read_required("from")))
    receivers = list(map(match_name, reader.read_required("to")))
    unknown = {i: name for names in (senders, receivers) for i, name in enumerate(names) if name not in index_by_name}
    if unknown and skip_unknown:
        warn(
            f"{table.source}: skipped {len(unknown):,} of {len(table):,} rows, whose ends are not sites: "
            f"{some(list(dict.fromkeys(unknown.values())))}."
        )
    elif unknown:
        raise_all(
            [
                f"{table.where(i)}: {quote(name)} is not a site in {sites.source}; correct it, add the site, or skip "
                f"such rows with {spelt('skip_unknown', True)}."
                + (hint(name, index_by_id) if rank < _MAX_HINTS else "")
                for rank, (i, name) in enumerate(sorted(unknown.items()))
            ]
        )

    def indices(names: Sequence[str]) -> Ints:
        return np.array([index_by_name.get(name, -1) for name in names], np.int64)

    return indices(senders), indices(receivers)


def _read_fade_margins_db(reader: TableReader) -> Floats:
    margin_db = np.array(reader.read("fade_margin_db"), float)
    raise_all(
        [
            f"{reader.table.where(i)}: fade_margin_db is {in_digits(margin_db[i])}; give a number from 0 to 100."
            for i in np.flatnonzero((margin_db < 0) | (margin_db > 100)).tolist()
        ]
    )
    return margin_db


def _is_unavailable(reader: TableReader) -> Bools:
    """Which rows have terragraph-planner's status for a link that may not be used."""
    header = reader.table.find("status")
    texts = reader.table.loose_texts(header) if header else [""] * len(reader.table)
    is_unavailable = np.array([text.casefold() == "unavailable" for text in texts], bool)
    if header and is_unavailable.any():
        reader.used[header] = "usable"
    return is_unavailable


def _read_every_row(reader: TableReader, sites: Sites, skip_unknown: bool) -> LinkRows:
    """All the table's rows, with their repeats and those whose ends are not sites."""
    table = reader.table
    sender, receiver = _read_ends(reader, sites, skip_unknown)
    distance_m = np.array(reader.read("distance_m"), float)
    line_of_sight = np.array(reader.read("los"), float)
    usable = np.array(reader.read("usable"), float)
    if table.find("usable"):  # As `dtdd links` writes it, with figures that follow from the loss.
        reader.use_unlisted(header for header in table.columns if header in _DERIVED_HEADERS)
    band = read_band(reader)
    kind, value = read_link_values(reader)
    loss_db = np.where(kind == LOSS, value, np.nan)
    kind[(usable == 0) | _is_unavailable(reader)] = ABSENT
    return LinkRows(
        source=table.source,
        places=table.places,
        sender=sender,
        receiver=receiver,
        kind=kind,
        value=value,
        distance_m=distance_m,
        line_of_sight=line_of_sight,
        fade_margin_db=_read_fade_margins_db(reader),
        loss_db=loss_db,
        band=band,
        account="",
    )


def _best_first(rows: LinkRows, indices: Ints) -> Ints:
    """Sort some rows by their kind, then with the best value first, then with line of sight first."""
    is_loss = rows.kind == LOSS
    are_losses_negated = is_loss.any() and np.median(rows.value[is_loss]) < 0  # For `negate_loss` to correct later.
    merit = rows.value if are_losses_negated else np.where(is_loss, -rows.value, rows.value)
    return indices[np.lexsort((-np.nan_to_num(rows.line_of_sight[indices]), -merit[indices], rows.kind[indices]))]


def _value_text(rows: LinkRows, i: int) -> str:
    return "no value" if rows.kind[i] == ABSENT else in_digits(rows.value[i])


def _check_repeats_agree(rows: LinkRows, sites: Sites, indices: Ints, first_indices: Ints) -> None:
    """Refuse each row that differs from the first one for its direction."""
    is_same_value = np.isclose(rows.value[indices], rows.value[first_indices], rtol=1e-6, atol=0)
    differs = (rows.kind[indices] != rows.kind[first_indices]) | ~is_same_value
    ids = [node.id for node in sites.nodes]
    raise_all(
        [
            f"{rows.where(i)}: the link from {quote(ids[rows.sender[i]])} to {quote(ids[rows.receiver[i]])} "
            f"has {_value_text(rows, i)} here but {_value_text(rows, j)} at {rows.where(j)}; keep one, or add "
            f"{spelt('best_of_repeats', True)}."
            for i, j in zip(indices[differs].tolist(), first_indices[differs].tolist(), strict=True)
        ]
    )


def _one_row_per_direction(reader: TableReader, sites: Sites, rows: LinkRows, best_of_repeats: bool) -> LinkRows:
    """The first or the best row for each ordered pair of different sites, in the file's order."""
    indices = np.flatnonzero((rows.sender >= 0) & (rows.receiver >= 0) & (rows.sender != rows.receiver))
    if best_of_repeats:
        indices = _best_first(rows, indices)
    keys = pair_keys(rows.sender[indices], rows.receiver[indices])
    _, first_of_pair, pair_of_row = np.unique(keys, return_index=True, return_inverse=True)
    chosen = indices[first_of_pair]
    if best_of_repeats:
        reader.remark("repeats", f"took the best row for each direction, and left {len(indices) - len(chosen):,}")
    else:
        _check_repeats_agree(rows, sites, indices, chosen[pair_of_row])
    return rows.take(np.sort(chosen))


def _count_links(rows: LinkRows) -> str:
    absent = int((rows.kind == ABSENT).sum())
    text = counted(len(rows.kind) - absent, "link")
    if absent:
        text += f", and {absent:,} that are unusable or have no value, which means no link"
    return text


def _read_link_table(path: PathLike | Any, rules: ReadingRules) -> Table:
    layers = read_layers(path, header_test(LINK_FIELDS, rules.headers), wants_lines=True)
    if isinstance(layers, Network):
        raise InputError(f"{source_name(path, 'links')}: this is a network; give a table with the columns from and to.")
    return layers.lines or layers.points


def _tree_link_ends(table: Table, rules: ReadingRules) -> tuple[str, str] | None:
    """The headers of the parent and the child, if the table holds links in use as a plan writes them; or else None."""
    if rules.named.keys() & {field.name for field in LINK_FIELDS} or not table.columns.keys() >= set(CAPACITIES):
        return None
    return next((ends for ends in (("from", "to"), ("parent", "child")) if table.columns.keys() >= set(ends)), None)


def _row_per_direction(table: Table, parent: str, child: str) -> Table:
    """A plan's links in use, with a row for each one's downlink and a row for its uplink."""
    cells = table.columns
    columns = {
        "from": cells[parent] + cells[child],
        "to": cells[child] + cells[parent],
        "capacity_mbps": cells["dl_capacity_mbps"] + cells["ul_capacity_mbps"],
    }
    if "distance_m" in cells:
        columns["distance_m"] = 2 * cells["distance_m"]
    return dataclasses.replace(table, columns=columns, places=2 * list(table.places))


def read_links(path: PathLike | Any, sites: Sites, rules: ReadingRules) -> LinkRows | None:
    """Read the links in a file or, if `path` is None, those that the site file holds. None if there are none."""
    unfiltered = sites.lines if path is None else _read_link_table(path, rules)
    filters = [*sites.link_filters, *rules.link_where]
    if unfiltered is None:
        if filters:
            raise InputError(
                f"the filter {quote(filters[0].text)} is for links, and there are none; add {spelt('links')}."
            )
        return None
    table = filter_table(unfiltered, filters, rules.ignore)
    if ends := _tree_link_ends(table, rules):
        if path is None and "parent" in ends:  # A plan's map: its sites have their parents, and may need other links.
            return None
        table = _row_per_direction(table, *ends)
    elif "from" not in rules.named:
        table = with_ends_named(table, sites.nodes, rules.crs)
    reader = TableReader(table, LINK_FIELDS, without_absent_band(rules.named, table))
    for end in ("from", "to"):
        if reader.find(end):
            continue
        if path is None:
            warn(
                f"{table.source}: its {len(table):,} lines do not name their ends under from and to, "
                "so links come from the model."
            )
            return None
        option = spelt("columns", {"from": "COLUMN", "to": "COLUMN"})
        raise table.missing_column_error(end, f"name the links' two ends with {option}")
    remark_on_filters(reader, filters, len(unfiltered) * (2 if ends else 1))
    rows = _read_every_row(reader, sites, rules.skip_unknown)
    rows = _one_row_per_direction(reader, sites, rows, rules.best_of_repeats)
    return rows._replace(account=reader.account(_count_links(rows)))
