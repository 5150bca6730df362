"""What a site list says of costs, and of which sites are there already."""

import math
import re
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, quote, raise_all, some, warn
from dtdd.core._limits import MAX_COST
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._numbers import ambiguous_mark
from dtdd.io.tabular._reader import FieldColumn, TableReader
from dtdd.io.tabular._table import is_blank, key_of

_STATUS_WORDS = {
    "existing": "existing exists built installed",
    "required": "required mandatory must mustbuild",
    "candidate": "candidate optional possible",
    "unavailable": "unavailable excluded forbidden",
}
# terragraph-planner's words for its own verdicts, which a new plan is free to overrule. Asset lists have them too.
_VERDICT_WORDS = {"proposed": "candidate", "unreachable": "candidate"}
_STATUS_BY_WORD = {word: status for status, words in _STATUS_WORDS.items() for word in words.split()}
_SIGNS = "$\u20ac\u00a3\u00a5\u20b9\u20a9"
_CODES = "usd|eur|gbp|chf|cad|aud|jpy|cny|inr"
_CURRENCY = re.compile(rf"(?i)^\s*(?:[a-z]{{0,2}}[{_SIGNS}]|{_CODES})|(?:[{_SIGNS}]|{_CODES})\s*$")
_CODE_BY_SIGN = {"$": "usd", "us$": "usd", "\u20ac": "eur", "\u00a3": "gbp", "\u20b9": "inr"}
_SURELY_EMPTY = ("", "nan", "null", "none")  # Other words for a blank, such as n/a, may mean that a cost is unknown.


def _split_currency(cell: Any) -> tuple[Any, str | None]:
    """Split a cell such as "$9,000" into its number, as text, and its currency. Any other cell comes back whole."""
    match = _CURRENCY.search(cell) if isinstance(cell, str) else None
    if not match:
        return cell, None
    currency = match[0].strip().lower()
    number = cell.replace(match[0], "", 1).strip()
    if mark := ambiguous_mark(number):  # Money has two decimals, so three digits are thousands.
        number = number.replace(mark, "")
    return number, _CODE_BY_SIGN.get(currency, currency)


def _is_valid_cost(cell: Any, cost: float | None, may_be_unknown: bool) -> bool:
    if cost is None:
        return may_be_unknown or cell is None or cell.strip().lower() in _SURELY_EMPTY
    return math.isnan(cost) or 0 <= cost <= MAX_COST


def _read_cost_column(
    reader: TableReader, column: FieldColumn, site_by_row: Mapping[int, str]
) -> tuple[dict[str, float], set[str]]:
    """The cost of each site that has one in a column, and the currencies that its cells name."""
    table = reader.table
    header = table.require(column.header)
    cells: list[Any] = [None] * len(table)
    currencies = set()
    for i in site_by_row:
        cells[i], currency = _split_currency(table.columns[header][i])
        if currency:
            currencies.add(currency)
    advice = "give a plain number, in the same currency as the others"
    costs = table.with_column(header, cells).numbers(header, advice=advice)
    raise_all(
        [
            f"{table.where(i)}: {header} is {quote(cells[i])}; give a cost from 0 to {in_digits(MAX_COST)}, or 0 for "
            "a site that is there already."
            for i in site_by_row
            if not _is_valid_cost(cells[i], costs[i], may_be_unknown=column.field.name != "cost")
        ]
    )
    reader.used[header] = column.field.name
    cost_by_site = {}
    for i, site in site_by_row.items():
        cost = costs[i]
        if cost is not None and not math.isnan(cost):
            cost_by_site[site] = cost
    return cost_by_site, currencies


def _read_statuses(reader: TableReader, site_by_row: Mapping[int, str]) -> dict[str, str]:
    """Each site's status. A column with none of our words is let be, as an asset list may have one for its own use."""
    column = reader.find("status")
    if column is None:
        return {}
    table = reader.table
    header = column.header
    texts = {i: text for i, text in enumerate(table.loose_texts(header)) if i in site_by_row and not is_blank(text)}
    words = set(map(key_of, texts.values()))
    if (
        "status" not in reader.named
        and words.isdisjoint(_STATUS_BY_WORD)
        and not (words and words <= _VERDICT_WORDS.keys())
    ):
        return {}
    status_by_word = _STATUS_BY_WORD | _VERDICT_WORDS
    raise_all(
        [
            f"{table.where(i)}: {header} is {quote(text)}; write {', '.join(_STATUS_WORDS)}, or leave the column out "
            f"with {spelt('ignore', [header])}."
            for i, text in texts.items()
            if key_of(text) not in status_by_word
        ]
    )
    reader.used[header] = "status"
    if verdicts := sorted(words & _VERDICT_WORDS.keys()):
        reader.remark("assumed", f"a site that is {' or '.join(verdicts)} is a candidate; write required to build it")
    return {site_by_row[i]: status_by_word[key_of(text)] for i, text in texts.items()}


def _with_built_sites(reader: TableReader, site_by_row: Mapping[int, str], statuses: dict[str, str]) -> dict[str, str]:
    """The statuses, with each site that is marked as built existing, unless it is unavailable.

    A column of that name which holds anything but flags, such as years, is let be.
    """
    column = reader.find("built")
    if column is None:
        return statuses
    try:
        is_built = reader.table.flags(column.header)
    except InputError:
        if "built" in reader.named:
            raise
        return statuses
    reader.used[column.header] = "built"
    built = [site for i, site in site_by_row.items() if is_built[i] and statuses.get(site) != "unavailable"]
    return statuses | dict.fromkeys(built, "existing")


def read_costs(reader: TableReader, site_by_row: Mapping[int, str]) -> dict[str, dict[str, Any]]:
    """The status and costs of the sites in these rows, by field and then by site. A cost with no column is left out."""
    source = reader.table.source
    statuses = _with_built_sites(reader, site_by_row, _read_statuses(reader, site_by_row))
    by_field: dict[str, dict[str, Any]] = {"status": statuses}
    currencies: set[str] = set()
    for name in ("relay_cost", "donor_cost", "cost"):
        # `find` would pass over a column of words. Here that is an error, as a default cost would mislead.
        if candidates := reader.candidates(name):
            by_field[name], column_currencies = _read_cost_column(reader, candidates[0], site_by_row)
            currencies |= column_currencies
    if len(currencies) > 1:
        raise InputError(f"{source}: the costs are in {some(sorted(currencies))}; convert them to one.")
    for header in reader.unused_headers():
        if re.search(r"cost|price|capex", " ".join(words_of(header)), re.IGNORECASE):
            warn(
                f"{source}: {quote(header)} looks like a cost, and is ignored. To use it, add "
                f"{spelt('columns', {'cost': header})}, or the same for relay_cost or donor_cost."
            )
    return by_field
