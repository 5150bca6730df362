"""Rewrite the tables in reading.md from the code that reads files.

Run: ./run python docs/tables.py
"""

import re
from pathlib import Path

from dtdd.core._units import UNITS
from dtdd.io.tabular._fields import BUILDING_FIELDS, LINK_FIELDS, ROLE_WORDS, SITE_FIELDS

PAGE = Path(__file__).with_name("reading.md")
_MARKED_TABLE = re.compile(r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*")


def _markdown_table(headers, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [headers, ["---"] * len(headers), *rows])


def _spellings(field):
    with_unit = [f"{spelling} (with a unit)" for spelling in field.spellings_with_unit.split()]
    return ", ".join(field.spellings.split() + with_unit)


def _fields_table(fields):
    """A row for each field that has other spellings, and one last row for all the rest."""
    rows = [(f"`{field.name}`", _spellings(field)) for field in fields if _spellings(field)]
    if without_spellings := [f"`{field.name}`" for field in fields if not _spellings(field)]:
        rows.append((", ".join(without_spellings), ""))
    return _markdown_table(("Field", "Also called"), rows)


def _units_table():
    symbols_by_quantity = {}
    for unit in UNITS:
        symbols_by_quantity.setdefault(unit.quantity, []).append(unit.symbol)
    rows = [(quantity.capitalize(), ", ".join(symbols)) for quantity, symbols in symbols_by_quantity.items()]
    return _markdown_table(("Quantity", "Units"), rows)


def tables():
    """Each table's Markdown, by the name in its `<!-- table: NAME -->` mark."""
    roles = [(role, words.replace(" ", ", ")) for role, words in ROLE_WORDS.items()]
    return {
        "sites": _fields_table(SITE_FIELDS),
        "links": _fields_table(LINK_FIELDS),
        "buildings": _fields_table(BUILDING_FIELDS),
        "roles": _markdown_table(("Role", "Words"), roles),
        "units": _units_table(),
    }


def rewritten(text):
    """The page's text with a fresh table under each mark."""
    table_by_name = tables()
    return _MARKED_TABLE.sub(lambda match: f"{match[1]}{table_by_name[match[2]]}\n", text)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
