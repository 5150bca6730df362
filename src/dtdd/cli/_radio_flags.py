"""The radio's flags, and `--set` for the settings that have no flag of their own."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from dtdd.cli._flags import Decorator, flag, flags_of, help_of, pairs_in, together, values_of
from dtdd.core._errors import InputError
from dtdd.core._options import InputFile, OneOf, Options, Values, options_of
from dtdd.core._units import amount, unit_of
from dtdd.model.options._radio import RadioSettings

_IN_EVERY_COMMAND = ("model", "frequency_ghz", "bandwidth_mhz")
_WITH_SITES = (*_IN_EVERY_COMMAND, "range_m", "rate", "rate_table", "fresnel", "fade_margin_db")

_set_flag = flag(
    "--set",
    "Give any setting that has no flag of its own. They are listed below. Repeatable.",
    Values("NAME=VALUE"),
    "settings",
    multiple=True,
    heading="The radio",
    is_common=False,
)
drop_radio_flags = together(flags_of(RadioSettings, _IN_EVERY_COMMAND, common=_IN_EVERY_COMMAND), _set_flag)


def site_radio_flags(**default_notes: str) -> Decorator:
    """The radio's flags for a command that reads a site list."""
    return together(flags_of(RadioSettings, _WITH_SITES, default_notes={"model": "umi"} | default_notes), _set_flag)


def help_for_set(*groups: type[Options]) -> list[tuple[str, str]]:
    """The name and help of each setting of those groups."""
    rows = []
    for keyword, declared in (item for group in groups for item in options_of(group).items()):
        if isinstance(declared.values, OneOf):
            rows.append((f"{keyword}={declared.values.metavar}", help_of(declared)))
        elif not isinstance(declared.values, InputFile):  # --set reads no files.
            rows.append((keyword, help_of(declared)))
    return rows


def _value_of(name: str, text: str) -> Any:
    """A number, with or without its unit; true or false; or else a word."""
    word = text.lower()
    if re.fullmatch(r"[+-]?\d{1,30}", word):
        return int(word)
    try:
        return amount(text, unit_of(name))
    except ValueError:
        return {"true": True, "false": False}.get(word, word)


def with_set_values(from_flags: Mapping[str, Any], settings: Iterable[str]) -> dict[str, Any]:
    """The values that --set gives, and those from flags. The two may not contradict each other."""
    texts = {name.lower().replace("-", "_"): text for name, text in pairs_in("--set", settings).items()}
    values = {name: _value_of(name, text) for name, text in texts.items()}
    for name, value in from_flags.items():
        if values.setdefault(name, value) != value:
            raise InputError(f"{name} is given both by its flag and by --set; keep one.")
    return values


def unread_radio_changes(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The radio's settings that the flags give, with the name of any rate table's file."""
    from_flags = values_of(RadioSettings, flags)
    if "rate_table" in from_flags and "rate" in from_flags:
        raise InputError("--rate and --rate-table both say how SINR becomes rate; give one of the two.")
    return with_set_values(from_flags, flags["settings"])


def radio_changes(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword `radio` of a function, from its command's flags."""
    from dtdd.io.readers._rate_table import read_rate_table

    changes = unread_radio_changes(flags)
    return changes | {"rate_table": read_rate_table(flags["rate_table"])} if flags.get("rate_table") else changes
