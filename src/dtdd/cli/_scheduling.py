"""The flags for ScheduleSettings, which every command that schedules takes from here."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from dtdd.cli._options import number, whole
from dtdd.model.frame._frame import DEFAULT_SLOTS
from dtdd.model.options._scheduling import DEFAULT_SETTINGS, NR_OPTIONS, given, with_nr_options


def _flag(name: str, kind: Any, metavar: str, text: str, spelling: str | None = None) -> inspect.Parameter:
    """Its value is None unless it is given, so that the default comes from the settings."""
    usual = getattr(DEFAULT_SETTINGS, name, None)
    parser = {int: whole, list[int]: whole, float: number, str: str.lower, Path: str}[kind]
    note = "" if usual is None else f"  [default: {usual}]"
    option = Option(spelling or f"--{name.replace('_', '-')}", metavar=metavar, parser=parser, help=text + note)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[(str if kind is Path else kind) | None, option],
    )


_FLAGS = (
    _flag("slots", int, "N", f"Slots in the frame.  [default: {DEFAULT_SLOTS}, or the next length allowed]"),
    _flag("method", str, "NAME", "optimal, greedy, exhaustive or static."),
    _flag("multiplexing", str, "fdm|tdm|sdm", "How a relay's backhaul and access share a slot."),
    _flag("fairness", str, "RULE", "proportional, max-min, or an alpha."),
    _flag("configuration", str, "ROW", "For static: lte-0 to lte-18, best or all."),
    _flag("pattern", str, "DDDSU", "Fix each slot's direction. DDDSU:10:2:2 splits the special slot."),
    _flag("nr", str, "120khz-400mhz", "Fit the schedule to this NR carrier."),
    _flag("unit", str, "blocks|symbols", "With --nr: what a slot is split into."),
    _flag("guard_symbols", int, "N", "With --nr: symbols lost at a switch."),
    _flag("control_slots", list[int], "SLOT", "With --nr: a slot that carries no data. Repeatable.", "--control-slot"),
    _flag("rules", str, "all|none", "With --nr: whether to keep a radio's rules.  [default: all]", "--nr-rules"),
    _flag("pattern_for", str, "srsran|oai", "With --nr: find the best pattern that this gNB accepts."),
    _flag("order", str, "switches|delay", "What the order of slots keeps low first."),
    _flag("coupling", Path, "geometry|none|TABLE", "Schedule around interference: from positions, or from a table."),
    _flag("tolerance", float, "G", "The gap at which a schedule counts as optimal."),
    _flag("time_limit_s", float, "S", "Return the best schedule found in these seconds.", "--time-limit"),
    _flag("work_limit", float, "X", "A limit on the search that is repeatable; 1 takes a few seconds."),
)

Command = Callable[..., None]


def with_scheduling(*only: str, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Put flags in place of a command's parameter `scheduling`, which then gets those given, as keywords."""
    flags = [flag for flag in _FLAGS if flag.name in only or not (only or flag.name in without)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            chosen = given(**{flag.name: values.pop(flag.name) for flag in flags})
            nr_options = {name: value for name in NR_OPTIONS if (value := chosen.pop(name, [])) != []}
            command(scheduling=with_nr_options(chosen, nr_options), **values)

        parameters = [
            one.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for one in (flags if own.name == "scheduling" else [own])
        ]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {one.name: one.annotation for one in parameters}
        return call

    return decorate
