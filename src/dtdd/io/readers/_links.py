"""Tables of candidate links."""

import math
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, hint, quote, raise_all, some, warn
from dtdd.core._ids import Spelling
from dtdd.core._limits import LARGEST
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.io.readers._band import band_of
from dtdd.io.readers._choices import ReadingRules, narrowed, say_filters
from dtdd.io.readers._layers import name_of, read_layers
from dtdd.io.readers._sites import Sites
from dtdd.io.tabular import _fields
from dtdd.io.tabular._headers import recogniser
from dtdd.io.tabular._reading import Column, Reading, is_blank
from dtdd.io.tabular._table import Table
from dtdd.model._link_rows import ABSENT, BARE, CAPACITY, LOSS, RECEIVED, RSRP, RSRP_SPACING_KHZ, SINR, LinkRows
from dtdd.model.network._network import Network

FOR_PEOPLE = (
    "obstacle", "antenna_gain_db", "forward_sinr_db", "reverse_sinr_db", "forward_capacity_mbps",
    "reverse_capacity_mbps", "rain_loss_db", "rain_margin_db",
)  # fmt: skip
_NOTHING_DB = 500  # Tools write 999 or -9999 for no path.


class _Value(NamedTuple):
    kind: int
    low: float
    high: float
    sign: int = 1


_VALUES = {  # Where a row has several, the first counts.
    "capacity_mbps": _Value(CAPACITY, 0, LARGEST),
    "sinr_db": _Value(SINR, -_NOTHING_DB, 200),
    "path_loss_db": _Value(LOSS, -_NOTHING_DB, _NOTHING_DB),
    "path_gain_db": _Value(LOSS, -_NOTHING_DB, _NOTHING_DB, sign=-1),
    "rx_power_dbm": _Value(RECEIVED, -_NOTHING_DB, 0),
    "rsrp_dbm": _Value(RSRP, -_NOTHING_DB, 0),
}


def _ends(reading: Reading, sites: Sites, skip_unknown: bool) -> tuple[Ints, Ints]:
    """Indices of sites; -1 for one that was filtered out or is skipped."""
    table = reading.table
    number = {node.id: i for i, node in enumerate(sites.nodes)}
    index = {name: number.get(site or "", -1) for name, site in sites.aliases.items()} | number
    respell = Spelling(index)
    ends = [[respell(name) for name in reading.required(end)] for end in ("from", "to")]
    unknown = {i: name for names in ends for i, name in enumerate(names) if name not in index}
    if unknown and skip_unknown:
        warn(
            f"{table.source}: skipped {len(unknown):,} of {len(table):,} rows, whose ends are not sites: "
            f"{some(list(dict.fromkeys(unknown.values())))}."
        )
    elif unknown:
        raise_all(
            [
                f"{table.where(i)}: {quote(name)} is not a site in {sites.source}; correct it, add the site, or skip "
                f"such rows with {spelt('skip_unknown', True)}." + (hint(name, number) if n < 10 else "")
                for n, (i, name) in enumerate(sorted(unknown.items()))
            ]
        )
    sender, receiver = (np.array([index.get(name, -1) for name in names], np.int64) for names in ends)
    return sender, receiver


def _given(reading: Reading, column: Column) -> Floats:
    """NaN where the cell says that there is no link."""
    table = reading.table
    about = _VALUES[column.field.name]
    values = np.array(reading.values(column), float)
    if (
        about.sign < 0
        and column.unit is None
        and np.nanmax(values, initial=0) > 0
        and not (np.abs(values - 0.5) > 0.5).any()
    ):
        reading.lines.pop()
        reading.say(
            "assumed", f"{quote(column.head)} is a plain ratio, as it lies between 0 and 1; if not, write dB in it"
        )
        with np.errstate(divide="ignore"):
            values = 10 * np.log10(values)
    if about.kind != CAPACITY:
        values[(np.abs(values) if about.kind == LOSS else -values) > _NOTHING_DB] = math.nan
    raise_all(
        [
            f"{table.where(i)}: {column.head} is {values[i]:g}; give a number from {about.low:g} to {about.high:g}, "
            "or leave it blank for no link."
            for i in np.flatnonzero((values < about.low) | (values > about.high)).tolist()
        ]
    )
    return np.asarray(values * about.sign)


def _is_unfilled(reading: Reading, column: Column) -> bool:
    """Planning tools leave a column of rates empty until they have run. A tracer's empty losses mean no paths."""
    if not all(map(is_blank, reading.table.columns[column.head])):
        return False
    where = f"{reading.table.source}: {quote(column.head)}"
    is_rate = _VALUES[column.field.name].kind == CAPACITY
    if is_rate:
        warn(f"{where} is empty in every row, and is not used.")
    else:
        warn(f"{where} is empty in every row, so it gives no link; {spelt('ignore', [column.head])} leaves it out.")
    return is_rate


def _values(reading: Reading) -> tuple[Ints, Floats]:
    table = reading.table
    names = sorted(_VALUES, key=lambda name: name not in reading.named)
    kind = np.full(len(table), ABSENT)
    value = np.zeros(len(table))
    heads = list[str]()
    for column in filter(None, map(reading.find, names)):
        if _is_unfilled(reading, column):
            continue
        given = _given(reading, column)
        if (both := np.flatnonzero(~np.isnan(given) & (kind != ABSENT))).size:
            warn(f"{table.where(both[0])}: {column.head} stands beside {heads[0]}; in such rows it is not used.")
        is_new = ~np.isnan(given) & (kind == ABSENT)
        kind[is_new] = _VALUES[column.field.name].kind
        value[is_new] = given[is_new]
        heads.append(column.head)
    if (kind == RECEIVED).any() or (kind == RSRP).any():
        reading.say("assumed", "received powers include both antennas' gains; if not, give path_loss_db")
    if (kind == RSRP).any():
        reading.say("assumed", f"RSRP is for one subcarrier of {RSRP_SPACING_KHZ} kHz; if not, give sinr_db")
    if not heads:
        reading.check_misspelt(_VALUES, 0.78)
        reading.say("assumed", "no column gives a rate, SINR or loss, so the radio model prices these links")
    return kind if heads else np.full(len(table), BARE), value


def _margins_db(reading: Reading) -> Floats:
    margin_db = np.array(reading.read("fade_margin_db"), float)
    raise_all(
        [
            f"{reading.table.where(i)}: fade_margin_db is {margin_db[i]:g}; give a number from 0 to 100."
            for i in np.flatnonzero((margin_db < 0) | (margin_db > 100)).tolist()
        ]
    )
    return margin_db


def _one_per_direction(reading: Reading, sites: Sites, rows: LinkRows, take_best: bool) -> Ints:
    table = reading.table
    sender, receiver, kind, value = rows[2:6]
    ids = [node.id for node in sites.nodes]
    used = np.flatnonzero((sender >= 0) & (receiver >= 0) & (sender != receiver))
    if take_best:
        is_gain = np.median(value[kind == LOSS]) < 0 if (kind == LOSS).any() else False  # For --negate-loss to mend.
        merit = np.where((kind == LOSS) & ~is_gain, -value, value)
        used = used[np.lexsort((-np.nan_to_num(rows.line_of_sight[used]), -merit[used], kind[used]))]
    _, first, group = np.unique(sender[used] << 32 | receiver[used], return_index=True, return_inverse=True)
    kept = used[first][group]
    differs = (kind[used] != kind[kept]) | ~np.isclose(value[used], value[kept], rtol=1e-6, atol=0)
    if take_best:
        reading.say("repeats", f"took the best row for each direction, and left {len(used) - len(first):,}")
        differs[:] = False
    raise_all(
        [
            f"{table.where(i)}: the link from {quote(ids[sender[i]])} to {quote(ids[receiver[i]])} "
            f"has {_shown(rows, i)} here but {_shown(rows, j)} at {table.where(j)}; keep one, or add "
            f"{spelt('best_of_repeats', True)}."
            for i, j in zip(used[differs].tolist(), kept[differs].tolist(), strict=True)
        ]
    )
    return np.sort(used[first])


def _shown(rows: LinkRows, i: int) -> str:
    return "no value" if rows.kind[i] == ABSENT else f"{rows.value[i]:g}"


def _holds(is_absent: Bools) -> str:
    links = int((~is_absent).sum())
    absent = int(is_absent.sum())
    return (
        f"{links:,} link{'s' * (links != 1)}"
        + f", and {absent:,} that are unusable or have no value, which means no link" * bool(absent)
    )


def _table(path: PathLike | Any, sites: Sites, choices: ReadingRules) -> Table | None:
    if path is None:
        return sites.lines
    layers = read_layers(path, recogniser(_fields.LINK, choices.heads), wants_lines=True)
    if isinstance(layers, Network):
        raise InputError(f"{name_of(path, 'links')}: this is a network; give a table with the columns from and to.")
    return layers.lines or layers.points


def link_rows(path: PathLike | Any, sites: Sites, choices: ReadingRules) -> LinkRows | None:
    """The links in a file, or else those that the site file itself holds between named sites."""
    whole = _table(path, sites, choices)
    filters = [*sites.link_filters, *choices.link_where]
    if whole is None:
        if filters:
            raise InputError(
                f"the filter {quote(filters[0].text)} is for links, and there are none; add {spelt('links')}."
            )
        return None
    table = narrowed(whole, filters, choices.ignore)
    band_fields = {field.name for field in _fields.BAND}
    named = {name: one for name, one in choices.named.items() if name not in band_fields or table.find(one.head)}
    reading = Reading(table, _fields.LINK, named)
    if path is None and not (reading.find("from") and reading.find("to")):
        warn(
            f"{table.source}: its {len(table):,} lines do not name their ends under from and to, "
            "so links come from the model."
        )
        return None
    for end in ("from", "to"):
        if reading.find(end) is None:
            raise InputError(
                f"{table.source}: there is no column {quote(end)} among {some(list(table.columns), 12)}; name the "
                f"links' two ends with {spelt('columns', {'from': 'COLUMN', 'to': 'COLUMN'})}."
            )
    say_filters(reading, filters, len(whole))
    ends = _ends(reading, sites, choices.skip_unknown)
    distance_m, sighted, usable = (np.array(reading.read(name), float) for name in ("distance_m", "los", "usable"))
    if table.find("usable"):  # As `dtdd links` writes it, with figures that follow from the loss.
        reading.taken |= {head: "" for head in table.columns if head in FOR_PEOPLE}
    band = band_of(reading)
    kind, value = _values(reading)
    loss_db = np.where(kind == LOSS, value, np.nan)
    kind[usable == 0] = ABSENT
    rows = LinkRows(
        table.source, table.places, *ends, kind, value, distance_m, sighted, _margins_db(reading), loss_db, band, ""
    )
    rows = rows.take(_one_per_direction(reading, sites, rows, choices.best_of_repeats))
    return rows._replace(account=reading.account(_holds(rows.kind == ABSENT)))
