"""Read a project file."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from dtdd.core._errors import InputError, hint, naming, quote, raise_all
from dtdd.core._options import InputFile, NamedValues, Number, Option, Switch, WholeNumber, options_of
from dtdd.core._paths import PathLike
from dtdd.core._spelling import naming_flags
from dtdd.io._source import Source
from dtdd.io.formats._toml import parse_toml
from dtdd.model.frame._frame import NrFrame
from dtdd.model.options._radio import RadioSettings, checked_table
from dtdd.projects._keys import OPTIONS, PROJECT_FORMAT, PROJECT_VERSION, Arguments, names_a_file

_HEADER_KEYS = ("format", "version")
_RADIO = options_of(RadioSettings)
_SITES = dataclasses.replace(OPTIONS["links"], keyword="sites", flag="--sites")  # It is read as any input file is.
_KEYS = {"sites": _SITES, **{name: declared for name, declared in OPTIONS.items() if name != "save_project"}}


def is_project(sites: Any) -> bool:
    """Whether what is given in place of the sites names a project file."""
    return isinstance(sites, str | os.PathLike) and PurePath(sites).suffix.lower() == ".toml"


def _as_key(text: str) -> str:
    return text.strip().lower().lstrip("-").replace("-", "_").replace(" ", "_")


def _keywords_by_spelling(declared: Mapping[str, Option]) -> dict[str, str]:
    """A key may be spelt as its keyword, or as its flag."""
    by_flag = {_as_key(option.flag.split()[-1]): keyword for keyword, option in declared.items()}
    return by_flag | {keyword: keyword for keyword in declared}


def _by_keyword(table: Mapping[str, Any], spellings: Mapping[str, str], kind: str) -> Arguments:
    """A table's values by keyword. A key that is not known is refused with its nearest match, as is one given twice."""
    values = {}
    problems = []
    for key, value in table.items():
        keyword = spellings.get(_as_key(key))
        if keyword is None and _as_key(key) in _KEYS:
            problems.append(f"{quote(key)} is not {kind}; move it above the first name in square brackets.")
        elif _as_key(key) == "set":
            problems.append("'set' is a flag's name; write a line such as radio.ue_height_m = 2 for each setting.")
        elif keyword is None:
            problems.append(
                f"{quote(key)} is not {kind}; correct or remove it.{hint(_as_key(key), spellings.values())}"
            )
        elif keyword in values:
            problems.append(f"{quote(keyword)} is given twice; keep one.")
        else:
            values[keyword] = value
    raise_all(problems)
    return values


def _check_kind(declared: Option, value: Any) -> None:
    """Refuse the kinds of value that an option's own check lets pass, as Python may give it a table or any truth."""
    kinds: Any = str
    advice = "text in quotes"
    if isinstance(declared.values, Switch):
        kinds = bool
        advice = "true or false, without quotes"
    elif isinstance(declared.values, Number | WholeNumber) or declared.keyword in ("fairness", "why"):
        kinds = str | int | float
        advice = "one value"
    if not isinstance(value, kinds) or value == "" or (isinstance(value, bool) and kinds is not bool):
        raise InputError(f"{declared.keyword} is {quote(value)}; give {advice}.")


def _one_value(declared: Option, value: Any, folder: str) -> Any:
    """A value as its keyword takes it: a path from the project's folder, or what the text would mean after a flag."""
    _check_kind(declared, value)
    if not isinstance(value, str):
        return value
    if names_a_file(declared, value, folder):
        return os.path.join(folder, value)  # noqa: PTH118, since a Path would drop the dot of ./none
    try:
        return declared.values.parse(declared.keyword, value)
    except ValueError as error:
        raise InputError(f"{declared.keyword}: {error}") from None


def _value_of(declared: Option, value: Any, folder: str) -> Any:
    """An option's value in a project, parsed and checked."""
    if isinstance(declared.values, NamedValues):
        if not isinstance(value, dict) or not all(isinstance(text, str) for text in value.values()):
            raise InputError(
                f'{declared.keyword} is {quote(value)}; write a line {declared.keyword}.NAME = "VALUE" for each.'
            )
        return value
    if declared.keyword == "donors" and isinstance(value, str | list):  # Ids, and not a count.
        for name in value if isinstance(value, list) else [value]:
            _check_kind(declared, name)
        return value
    if declared.keyword == "rate_table" and isinstance(value, list):
        return checked_table(value)
    if declared.repeats:
        return [_one_value(declared, item, folder) for item in (value if isinstance(value, list) else [value])] or None
    value = _one_value(declared, value, folder)
    if declared.keyword == "nr":
        NrFrame(value)
    elif not isinstance(declared.values, InputFile):
        declared.values.check(declared.keyword, value)
    return value


def _check_format(stated: Any, version: Any) -> None:
    if stated != PROJECT_FORMAT:
        raise InputError(
            f"its format is {quote(stated)}, and a project's is {quote(PROJECT_FORMAT)}; check which file this is."
        )
    if version != PROJECT_VERSION:
        raise InputError(f"its version is {quote(version)}, and this dtdd reads {PROJECT_VERSION}; upgrade dtdd.")


def _radio_in(values: Arguments) -> Arguments:
    """Take the radio's settings out of a project's values: those under `radio`, and any that stand by themselves."""
    table = values.pop("radio", {})
    if not isinstance(table, dict):
        raise InputError(f"radio is {quote(table)}; write a line such as radio.frequency_ghz = 60 for each setting.")
    radio = _by_keyword(table, _keywords_by_spelling(_RADIO), "a radio setting")
    for keyword in [keyword for keyword in values if keyword in _RADIO]:
        if keyword in radio:
            raise InputError(f"{quote(keyword)} is given twice; keep one.")
        radio[keyword] = values.pop(keyword)
    if "rate" in radio and "rate_table" in radio and not isinstance(radio["rate_table"], list):
        raise InputError("rate and rate_table both say how SINR becomes rate; keep one.")
    return radio


def read_project(path: PathLike) -> Arguments:
    """A project's arguments, with its `sites`. Its paths, which are relative to it, then lead from here."""
    source = Source.read(path)
    table = parse_toml(source)
    folder = os.path.dirname(source.name)  # noqa: PTH120
    spellings = _keywords_by_spelling(_RADIO) | _keywords_by_spelling(_KEYS) | {"donor": "donors"}
    with naming(source.name), naming_flags(None):
        header = {_as_key(key): table.pop(key) for key in list(table) if _as_key(key) in _HEADER_KEYS}
        _check_format(header.get("format", PROJECT_FORMAT), header.get("version", PROJECT_VERSION))
        values = _by_keyword(table, spellings | {key: key for key in _HEADER_KEYS}, "a key of a project")
        if "sites" not in values:
            raise InputError('it names no sites; add a line such as sites = "poles.csv".')
        radio = {keyword: _value_of(_RADIO[keyword], value, folder) for keyword, value in _radio_in(values).items()}
        arguments = {keyword: _value_of(_KEYS[keyword], value, folder) for keyword, value in values.items()}
    return arguments | ({"radio": radio} if radio else {})
