"""What a scheduler is asked to do. Every default is written here, once."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError, check_choice, check_names, check_number, hint, quote
from dtdd.core._scalars import make_fields_native
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, CouplingTable
from dtdd.model._names import MULTIPLEXING
from dtdd.model.frame._frame import NrFrame, TddPattern, period_slots
from dtdd.model.frame._lte import configurations

Coupling = str | os.PathLike[str] | CouplingTable | None
METHODS = ("optimal", "greedy", "exhaustive", "static")
GNBS = ("srsran", "oai")
ORDERS = ("switches", "delay")
MAX_ALPHA = 10.0
_NAMED = {"proportional": 1.0, "max-min": math.inf}


def alpha_of(fairness: str | float) -> float:
    """1 for proportional fairness, infinity for max-min, or the caller's own alpha."""
    if isinstance(fairness, str) and fairness in _NAMED:
        return _NAMED[fairness]
    try:
        alpha = math.nan if isinstance(fairness, bool) else float(fairness)
    except (TypeError, ValueError, OverflowError):
        alpha = math.nan
    if not 0 <= alpha <= MAX_ALPHA or 0 < abs(alpha - 1) < 0.999e-3:
        raise InputError(
            f"fairness is {quote(fairness)}; use proportional, max-min, or an alpha from 0 to {MAX_ALPHA:g} "
            f"(either 1, or at least 0.001 from it).{hint(fairness, _NAMED)}"
        )
    return alpha


def fairness_name(alpha: float) -> str | float:
    return "proportional" if alpha == 1 else "max-min" if alpha == math.inf else alpha


def checked_coupling(coupling: Coupling) -> str | CouplingTable | None:
    if isinstance(coupling, str) and coupling.strip().lower() in (GEOMETRY, NO_COUPLING):
        return coupling.strip().lower()
    if isinstance(coupling, os.PathLike):  # A file that happens to have one of those two names is still a file.
        return f"./{coupling}" if str(coupling).lower() in (GEOMETRY, NO_COUPLING) else str(os.fspath(coupling))
    if not isinstance(coupling, str | CouplingTable | None):
        raise InputError(f"coupling is {quote(coupling)}; use geometry, none, or the name of a table's file.")
    return coupling


@dataclass(frozen=True, kw_only=True)
class ScheduleSettings:
    """One request to a scheduler, checked as it is made.

    slots: in the frame. None for 10, or the next length that `pattern` and `nr` allow.
    method: "optimal", the paper's "greedy" or "exhaustive", or LTE's "static".
    multiplexing: "fdm", "tdm" or "sdm", for relays that do not set their own.
    tolerance: the gap at which a schedule counts as optimal.
    fairness: "proportional", "max-min", or an alpha.
    time_limit_s, work_limit: on reaching either, the best schedule so far is returned with its true gap. Work is
        counted, so that limit gives the same answer on every run. None is 1, which takes a few seconds, or 0.01 for
        each frame of a Scheduler or a simulation.
    configuration: for "static", a row from "lte-0" to "lte-18", the "best" of the paper's, or of "all".
    pattern: fixes each slot's direction network-wide, such as "DDDSU" or "DDDSU:10:2:2".
    nr: an NR carrier such as "120khz-400mhz", or an NrFrame.
    order: what the order of slots keeps low first: "switches" or "delay".
    coupling: which links disturb which: "geometry", a table's file name, or "none". None is "none", except that
        `plan` uses geometry when the radio model prices its links.
    pattern_for: "srsran" or "oai": find the best pattern that this gNB accepts.
    """

    slots: int | None = None
    method: str = "optimal"
    multiplexing: str = "fdm"
    tolerance: float = 1e-4
    fairness: str | float = "proportional"
    time_limit_s: float | None = None
    work_limit: float | None = None
    configuration: str | None = None
    pattern: str | None = None
    nr: NrFrame | str | None = None
    order: str = "switches"
    coupling: Coupling = None
    pattern_for: str | None = None

    def __post_init__(self) -> None:
        make_fields_native(self)
        check_choice("method", self.method, METHODS)
        check_choice("multiplexing", self.multiplexing, MULTIPLEXING)
        check_choice("order", self.order, ORDERS)
        check_number("tolerance", self.tolerance, 0, 1000)
        if self.work_limit is not None:
            check_number("work_limit", self.work_limit, 0, 1e6)
        if self.time_limit_s is not None:
            check_number("the time limit", self.time_limit_s, 0)
        pattern = None if self.pattern is None else TddPattern.parse(self.pattern)
        tidy = {
            "slots": None if self.slots is None else period_slots(self.slots, pattern, nr_of(self)),
            "tolerance": float(self.tolerance),
            "fairness": fairness_name(alpha_of(self.fairness)),
            "pattern": pattern and str(pattern),
            "nr": nr_of(self),
            "coupling": checked_coupling(self.coupling),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        slots_of(self)
        self._check_method()

    def _check_method(self) -> None:
        if self.pattern_for is not None:
            check_choice("pattern_for", self.pattern_for, GNBS)
            if self.nr is None or self.pattern is not None or self.method != "optimal":
                raise InputError(
                    "a pattern is found for a gNB on an NR carrier; add --nr, and give no pattern or method."
                )
        if self.configuration is not None and (self.method != "static" or self.pattern is not None):
            raise InputError("a configuration names an LTE frame; use it with the method 'static' and no pattern.")
        configurations(self.configuration)
        if self.pattern is not None and self.method in ("greedy", "exhaustive"):
            raise InputError(
                f"the method '{self.method}' chooses each slot's direction itself; drop it or the pattern."
            )
        if self.method == "exhaustive" and self.coupling not in (None, NO_COUPLING):
            raise InputError("the method 'exhaustive' takes no coupling; use 'optimal', which is exact at such sizes.")
        if self.method == "static" and self.pattern is None and self.nr is not None:
            raise InputError(
                "the method 'static' uses LTE's frame; for a static NR frame give a pattern such as DDDSU."
            )


def nr_of(settings: ScheduleSettings) -> NrFrame | None:
    return settings.nr if settings.nr is None or isinstance(settings.nr, NrFrame) else NrFrame(settings.nr)


def slots_of(settings: ScheduleSettings) -> int:
    return period_slots(
        settings.slots, TddPattern.parse(settings.pattern) if settings.pattern else None, nr_of(settings)
    )


DEFAULT_SETTINGS = ScheduleSettings()
SETTING_NAMES = tuple(item.name for item in dataclasses.fields(ScheduleSettings))
NR_OPTIONS = {item.name: item.default for item in dataclasses.fields(NrFrame) if item.name != "carrier"}


def given(**values: Any) -> dict[str, Any]:
    """The values that are not None."""
    return {name: value for name, value in values.items() if value is not None}


@functools.lru_cache(maxsize=256, typed=True)  # Checking takes a tenth of the time of a small solve.
def _changed(settings: ScheduleSettings | None, /, **changes: Any) -> ScheduleSettings:
    check_names("setting", changes, SETTING_NAMES)
    return dataclasses.replace(settings or DEFAULT_SETTINGS, **changes)


def settings_with(settings: ScheduleSettings | None, /, **changes: Any) -> ScheduleSettings:
    """A caller's settings, or the usual ones, with the caller's keywords in place of their fields."""
    if settings is not None and not isinstance(settings, ScheduleSettings):
        raise InputError(f"the settings are {quote(settings)}; give ScheduleSettings, or each one as a keyword.")
    if not changes:
        return settings or DEFAULT_SETTINGS
    try:
        return _changed(settings, **changes)
    except TypeError:  # A value that cannot be a key of the cache.
        return _changed.__wrapped__(settings, **changes)


def with_nr_options(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Flags and scenario files give an NrFrame's fields beside the other settings. This puts them together."""
    if values.get("nr") is not None:
        return {**values, "nr": NrFrame(values["nr"], **options)}
    if any(value != NR_OPTIONS[name] for name, value in options.items()):
        raise InputError(
            "unit, guard symbols, control slots and rules describe an NR frame; add --nr (or nr), or drop them."
        )
    return dict(values)


def refuse_others(settings: ScheduleSettings, taken: Iterable[str], user: str) -> None:
    """A setting that its user would ignore is an error."""
    for name in SETTING_NAMES:
        if name not in taken and getattr(settings, name) not in (getattr(DEFAULT_SETTINGS, name), NO_COUPLING):
            raise InputError(f"{name} is {quote(getattr(settings, name))}, but {user} takes no {name}; remove it.")
