"""What a site list says of costs, and of which sites are there already."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import InputError, quote, raise_all, some, warn
from dtdd.core._limits import MAX_COST
from dtdd.core._spelling import spelt
from dtdd.io.tabular._headers import words_of
from dtdd.io.tabular._numbers import doubtful_mark
from dtdd.io.tabular._reading import Column, Reading, is_blank
from dtdd.io.tabular._table import key_of

STATUS_WORDS = {
    "existing": "existing exists built installed",
    "required": "required mandatory must mustbuild",
    "candidate": "candidate optional possible",
    "unavailable": "unavailable excluded forbidden",
}
_STATUS_OF = {word: status for status, words in STATUS_WORDS.items() for word in words.split()}
_SIGNS = "$\u20ac\u00a3\u00a5\u20b9\u20a9"
_CURRENCY = re.compile(
    rf"(?i)^\s*(?:[a-z]{{0,2}}[{_SIGNS}]|usd|eur|gbp|chf|cad|aud|jpy|cny|inr)|(?:[{_SIGNS}]|usd|eur|gbp|chf|cad|aud|jpy|cny|inr)\s*$"
)
_SAME = {"$": "usd", "us$": "usd", "\u20ac": "eur", "\u00a3": "gbp", "\u20b9": "inr"}
_EMPTY = ("", "nan", "null", "none")  # Other words for a blank, such as n/a, may mean that the cost is not known.


def _amounts(reading: Reading, column: Column, rows: Mapping[int, str], currencies: set[str]) -> dict[str, float]:
    table = reading.table
    head = reading.table.need(column.head)
    cells: list[Any] = [cell if i in rows else None for i, cell in enumerate(table.columns[head])]
    for i, cell in enumerate(cells):
        if isinstance(cell, str) and (found := _CURRENCY.search(cell)):
            currencies.add(_SAME.get(name := found[0].strip().lower(), name))
            text = cell.replace(found[0], "", 1).strip()
            cells[i] = text.replace(mark, "") if (mark := doubtful_mark(text)) else text  # Money has two decimals.
    bare = dataclasses.replace(table, columns=table.columns | {head: cells})
    values = bare.numbers(head, advice="give a plain number, in the same currency as the others")
    problems = [
        f"{table.where(i)}: {head} is {quote(cells[i])}; give a cost from 0 to {MAX_COST:g}, or 0 for a site that "
        "is there already."
        for i in rows
        if not _is_sound(cells[i], values[i], may_be_unknown=column.field.name != "cost")
    ]
    raise_all(problems)
    reading.taken[head] = column.field.name
    return {site: value for i, site in rows.items() if (value := values[i]) is not None and value == value}


def _is_sound(cell: Any, value: float | None, may_be_unknown: bool) -> bool:
    if value is None:
        return may_be_unknown or cell is None or cell.strip().lower() in _EMPTY
    return value != value or 0 <= value <= MAX_COST


def _statuses(reading: Reading, rows: Mapping[int, str]) -> dict[str, str]:
    """An asset list may have such a column for its own use. Then none of its words is ours."""
    if (column := reading.find("status")) is None:
        return {}
    table = reading.table
    head = column.head
    texts = {i: text for i, text in enumerate(table.loose_texts(head)) if i in rows and not is_blank(text)}
    if "status" not in reading.named and not any(key_of(text) in _STATUS_OF for text in texts.values()):
        return {}
    raise_all(
        [
            f"{table.where(i)}: {head} is {quote(text)}; write {', '.join(STATUS_WORDS)}, or leave the column out "
            f"with {spelt('ignore', [head])}."
            for i, text in texts.items()
            if key_of(text) not in _STATUS_OF
        ]
    )
    reading.taken[head] = "status"
    return {rows[i]: _STATUS_OF[key_of(text)] for i, text in texts.items()}


def costs_in(reading: Reading, rows: Mapping[int, str]) -> dict[str, dict[str, Any]]:
    """By field and then by site, for the rows of stations. A cost that no column gives is left out."""
    found: dict[str, dict[str, Any]] = {"status": _statuses(reading, rows)}
    currencies: set[str] = set()
    for name in ("relay_cost", "donor_cost", "cost"):
        for column in reading.candidates(name)[:1]:  # Words in it are an error, as a default cost would mislead.
            found[name] = _amounts(reading, column, rows, currencies)
    if len(currencies) > 1:
        raise InputError(f"{reading.table.source}: the costs are in {some(sorted(currencies))}; convert them to one.")
    for head in reading.unused():
        if re.search(r"cost|price|capex", " ".join(words_of(head)), re.IGNORECASE):
            warn(
                f"{reading.table.source}: {quote(head)} looks like a cost, and is ignored. To use it, add "
                f"{spelt('columns', {'cost': head})}, or the same for relay_cost or donor_cost."
            )
    return found
