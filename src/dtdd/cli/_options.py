"""Options that several commands share, and how their text becomes values."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from dtdd.core._errors import InputError, quote
from dtdd.core._units import amount, unit_of
from dtdd.model._coupling import GEOMETRY, NO_COUPLING


def whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise BadParameter(f"{quote(text)} is not a whole number; write one such as 10.") from None


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{quote(text)} is not a number; write one such as 0.5, without a unit.") from None


def percentage(text: str) -> float:
    return number(str(text).strip().removesuffix("%"))


def measure(suffix: str) -> Callable[[str], float]:
    """For an option in that unit, which also takes any other that it is given with, as in 150ft."""
    unit = unit_of(f"value_{suffix}")

    def parse(text: str) -> float:
        try:
            return amount(str(text), unit)
        except ValueError:
            raise BadParameter(
                f"{quote(text)} is not a number; write one such as 0.5, alone or with its unit."
            ) from None

    return parse


NetworkFile = Annotated[str, Argument(metavar="NETWORK", help="A network: JSON, CSV or xlsx.")]
ScheduleFile = Annotated[str, Argument(metavar="SCHEDULE", help="A schedule, as `dtdd solve -o` saves it.")]
AsJson = Annotated[bool, Option("--json", help="Print only JSON.")]
Report = Annotated[str | None, Option(metavar="FILE.html", help="Write a self-contained HTML report.")]
Coupling = Annotated[
    str | None, Option(metavar="geometry|TABLE", help="Which links disturb which.  [default: the schedule's own]")
]
Seed = Annotated[int, Option(metavar="S", parser=whole, help="The same seed gives the same output.")]
SaveSchedule = Annotated[str | None, Option("--output", "-o", metavar="FILE", help="Save the schedule as JSON.")]
Everything = Annotated[bool, Option("--all", help="Print every row, however large the network.")]
Jobs = Annotated[
    int | None,
    Option(metavar="N", parser=whole, help="How many processes to use.  [default: one per core, if it pays]"),
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Frequency = Annotated[
    float | None, Option(metavar="GHZ", parser=measure("ghz"), help="The carrier's frequency.  [default: 28]")
]
Bandwidth = Annotated[
    float | None, Option(metavar="MHZ", parser=measure("mhz"), help="The width of the band.  [default: 1000]")
]
Model = Annotated[
    str | None, Option(metavar="NAME", parser=str.lower, help="Path loss: paper, umi, uma, rma or free-space.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Any other setting of docs/radio.md. Repeatable.")
]


def pairs(flag: str, given: Iterable[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not name or not equals:
            raise InputError(f"{flag} is {quote(text)}; write NAME=VALUE.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {quote(name)} two values; keep one.")
    return found


def _typed(name: str, text: str) -> Any:
    word = text.lower()
    if re.fullmatch(r"[+-]?\d{1,30}", word):
        return int(word)
    try:
        return amount(text, unit_of(name))
    except ValueError:
        return {"true": True, "false": False}.get(word, word)


def settings(given: Iterable[str] | None, **flags: Any) -> dict[str, Any]:
    """What --set names, with the flags that were given."""
    texts = {name.lower().replace("-", "_"): text for name, text in pairs("--set", given).items()}
    values = {name: _typed(name, text) for name, text in texts.items()}
    for name, value in flags.items():
        if value is not None and values.setdefault(name, value) != value:
            raise InputError(f"{name} is given both by its flag and by --set; keep one.")
    return values


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def table_in(scheduling: dict[str, Any]) -> str | None:
    """The file that --coupling names, if it names one."""
    return (
        None if (name := scheduling.get("coupling")) is None or name.lower() in (GEOMETRY, NO_COUPLING) else str(name)
    )
