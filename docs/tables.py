"""Rewrite the tables in reading.md from the code that reads files.

Run: ./run python docs/tables.py
"""

import re
from pathlib import Path

from dtdd.core._units import UNITS
from dtdd.io.readers._roles import ROLE_WORDS
from dtdd.io.tabular import _fields

PAGE = Path(__file__).with_name("reading.md")


def _table(heads, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [heads, ["---"] * len(heads), *rows])


def _fields_table(fields):
    def also(field):
        names = [*field.spellings.split(), *(f"{name} (with a unit)" for name in field.with_unit.split())]
        return ", ".join(names)

    plain = ", ".join(f"`{field.name}`" for field in fields if not also(field))
    rows = [(f"`{field.name}`", also(field)) for field in fields if also(field)]
    return _table(("Field", "Also called"), rows + [(plain, "")] * bool(plain))


def tables():
    quantities = dict.fromkeys(unit.quantity for unit in UNITS)
    units = [(name.capitalize(), ", ".join(u.symbol for u in UNITS if u.quantity == name)) for name in quantities]
    roles = [(role, words.replace(" ", ", ")) for role, words in ROLE_WORDS.items()]
    return {
        "sites": _fields_table(_fields.SITE),
        "links": _fields_table(_fields.LINK),
        "buildings": _fields_table(_fields.BUILDING),
        "roles": _table(("Role", "Words"), roles),
        "units": _table(("Quantity", "Units"), units),
    }


def rewritten(text):
    made = tables()
    return re.sub(r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*", lambda found: f"{found[1]}{made[found[2]]}\n", text)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
