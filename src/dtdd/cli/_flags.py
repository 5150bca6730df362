"""Flags from declared options, and the few that commands declare for themselves."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import click

from dtdd.cli._help import Flag, Operand
from dtdd.core._errors import InputError, quote, some
from dtdd.core._options import InputFile, NamedValues, Option, Options, Switch, Values, WholeNumber, options_of
from dtdd.core._text import in_digits

Decorator = Callable[[Callable[..., None]], Callable[..., None]]
OUTPUTS = "Output"


class _Parsed(click.types.StringParamType):
    """Has an option's declaration turn a flag's text into its value."""

    def __init__(self, keyword: str, values: Values) -> None:
        self._keyword = keyword
        self._values = values

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._values.parse(self._keyword, value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _takes_file(values: Values) -> bool:
    return isinstance(values, InputFile) or re.search("FILE|TABLE|DIR|NETWORK", values.metavar) is not None


def _only_one(_: click.Context, parameter: click.Parameter, files: tuple[str, ...]) -> str | None:
    if len(set(files)) > 1:
        raise InputError(f"{parameter.opts[-1]} is given as {some(list(files))}, and takes one file; keep one.")
    return files[0] if files else None


def flag(spelling: str, help: str, values: Values, keyword: str | None = None, **details: Any) -> Decorator:
    """Add a flag to a command. `spelling` may have a short form before the long one, as in "-o --output".

    details: Click's own, and the `heading` and `is_common` of a `Flag`.
    """
    spellings = spelling.split()
    keyword = keyword or spellings[-1].removeprefix("--").replace("-", "_")
    if isinstance(values, Switch):
        details |= {"is_flag": True}
    else:
        details |= {"metavar": values.metavar, "type": _Parsed(keyword, values)}
    if _takes_file(values) and not details.get("multiple"):  # Click would keep the last, and say nothing.
        default = [details["default"]] if details.get("default") else []
        details |= {"multiple": True, "callback": _only_one, "default": default}
    return click.option(*spellings, keyword, cls=Flag, help=help, **details)


def operand(name: str, metavar: str, about: str, **details: Any) -> Decorator:
    """Add a positional argument to a command."""
    return click.argument(name, cls=Operand, metavar=metavar, about=about, **details)


def together(*decorators: Decorator) -> Decorator:
    """Several flags or arguments as one decorator, in the order given."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def help_of(declared: Option) -> str:
    """An option's help, with its default."""
    text = f"{declared.help} Repeatable." if declared.repeats else declared.help
    default = declared.fallback if declared.default is None else declared.default
    if declared.default_note:
        return f"{text}  [default: {declared.default_note}]"
    if default in (None, ()) or callable(default) or isinstance(declared.values, Switch):
        return text
    return f"{text}  [default: {default if isinstance(default, str) else in_digits(default)}]"


def flags_of(
    group: type[Options],
    only: Collection[str] | None = None,
    *,
    without: Collection[str] = (),
    common: Collection[str] | None = None,
    default_notes: Mapping[str, str] | None = None,
) -> Decorator:
    """Add a flag for each option of a group, or for `only` some. `common` overrules which of them `--help` shows.

    `default_notes` says what this command's default is, where that differs.
    The command gets each as a keyword argument, which `values_of` sorts out.
    """
    decorators = []
    for keyword, declared in options_of(group).items():
        if keyword in without or (only is not None and keyword not in only):
            continue
        default_note = (default_notes or {}).get(keyword, declared.default_note)
        decorators.append(
            flag(
                declared.flag,
                help_of(dataclasses.replace(declared, default_note=default_note)),
                declared.values,
                keyword,
                multiple=declared.repeats,
                heading=declared.heading,
                is_common=declared.is_common if common is None else keyword in common,
            )
        )
    return together(*decorators)


def pairs_in(spelling: str, texts: Iterable[str]) -> dict[str, str]:
    """The dictionary that a flag gives when it is repeated with NAME=VALUE."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise InputError(f"{spelling} is {quote(text)}; write NAME=VALUE.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{spelling} gives {quote(name)} two values; keep one.")
    return pairs


def values_of(group: type[Options], flags: Mapping[str, Any]) -> dict[str, Any]:
    """By keyword, the options of a group that the command line gave."""
    values = {}
    for keyword, declared in options_of(group).items():
        value = flags.get(keyword)
        if value is None or value is False or value == ():
            continue
        values[keyword] = pairs_in(declared.flag, value) if isinstance(declared.values, NamedValues) else value
    return values


def input_files_in(flags: Mapping[str, Any], *groups: type[Options]) -> list[str]:
    """The input files that the command line names in those groups, which no output may overwrite."""
    files: list[str] = []
    for group in groups:
        for keyword, value in values_of(group, flags).items():
            declared = options_of(group)[keyword]
            if isinstance(declared.values, InputFile):
                files += value if declared.repeats else [value]
    return files


def comma_list(text: str) -> list[str]:
    """The words of a flag that takes several, with commas between."""
    return [part.strip() for part in text.split(",") if part.strip()]


network_file = operand("network", "NETWORK", "A network: JSON, CSV or xlsx.")
schedule_file = operand("schedule", "SCHEDULE", "A schedule, as `dtdd solve -o` saves it.")
site_file = operand(
    "sites", "SITES", "A table, GeoJSON, KML, shapefile, GeoPackage, Parquet, OpenStreetMap or GraphML."
)
seed_flag = flag("--seed", "The same seed gives the same output.  [default: 1]", WholeNumber(metavar="S"), default=1)
json_flag = flag("--json", "Print the result as JSON, and no tables.", Switch(), "as_json", heading=OUTPUTS)
all_rows_flag = flag("--all", "Print every row, however large the network.", Switch(), "all_rows", heading=OUTPUTS)
report_flag = flag("--report", "Write a self-contained HTML report.", Values("FILE.html"), heading=OUTPUTS)
checked_coupling_flag = flag(
    "--coupling",
    "The interference to check under: from positions, or from a table.  [default: the schedule's own]",
    Values("geometry|TABLE"),
)
