"""What a scheduler is asked to do."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError, check_names, hint, quote
from dtdd.core._limits import MAX_SLOTS
from dtdd.core._options import InputFile, Number, OneOf, Options, WholeNumber, Word, option, options_of
from dtdd.core._spelling import spelt
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, CouplingTable
from dtdd.model._names import MULTIPLEXING
from dtdd.model.frame._frame import DEFAULT_SLOTS, NrFrame, TddPattern, period_slots
from dtdd.model.frame._lte import configurations_for
from dtdd.model.options._gnb import GNBS, GnbSettings, GnbValues, gnb_settings

Coupling = str | os.PathLike[str] | CouplingTable | None
METHODS = ("optimal", "greedy", "exhaustive", "static")
ORDERS = ("switches", "delay")
MAX_ALPHA = 10.0
_NAMED = {"proportional": 1.0, "max-min": math.inf}


def alpha_of(fairness: str | float, name: str = "fairness") -> float:
    """The alpha of a fairness rule: 1 for proportional, infinity for max-min, or the number given."""
    if isinstance(fairness, str) and fairness in _NAMED:
        return _NAMED[fairness]
    try:
        alpha = math.nan if isinstance(fairness, bool) else float(fairness)
    except (TypeError, ValueError, OverflowError):
        alpha = math.nan
    if not 0 <= alpha <= MAX_ALPHA or 0 < abs(alpha - 1) < 0.999e-3:
        raise InputError(
            f"{name} is {quote(fairness)}; use proportional, max-min, or an alpha from 0 to {MAX_ALPHA:g} "
            f"(either 1, or at least 0.001 from it).{hint(fairness, _NAMED)}"
        )
    return alpha


def fairness_name(alpha: float) -> str | float:
    """The inverse of `alpha_of`."""
    return "proportional" if alpha == 1 else "max-min" if alpha == math.inf else alpha


def checked_coupling(coupling: Coupling) -> str | CouplingTable | None:
    """A coupling as GEOMETRY, NO_COUPLING, a file's name, a table or None."""
    if isinstance(coupling, str) and coupling.strip().lower() in (GEOMETRY, NO_COUPLING):
        return coupling.strip().lower()
    if isinstance(coupling, os.PathLike):  # A file that happens to have one of those two names is still a file.
        return f"./{coupling}" if str(coupling).lower() in (GEOMETRY, NO_COUPLING) else str(os.fspath(coupling))
    if not isinstance(coupling, str | CouplingTable | None):
        raise InputError(f"coupling is {quote(coupling)}; use geometry, none, or the name of a table's file.")
    return coupling


@dataclass(frozen=True, kw_only=True)
class ScheduleSettings(Options):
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
    pattern_for: "srsran", "ocudu" or "oai": schedule only what this gNB grants, under `pattern` or else under the best
        pattern that it starts with.
    gnb: that gNB's own settings, such as {"min_rxtxtime": 4}; docs/gnb.md lists them.
    """

    _heading = "The schedule"

    slots: int | None = option(
        None,
        "Slots in the frame, which then repeats.",
        WholeNumber(1, MAX_SLOTS),
        default_note=f"{DEFAULT_SLOTS}, or the next length that the pattern and carrier allow",
        common=True,
    )
    method: str = option(
        "optimal", "The scheduler: the exact one, the paper's two, or LTE's static frame.", OneOf(*METHODS), common=True
    )
    multiplexing: str = option(
        "fdm",
        "How a relay's backhaul and access share a slot: split the band, take turns, or use separate panels.",
        OneOf(*MULTIPLEXING),
        common=True,
    )
    tolerance: float = option(1e-4, "The gap at which a schedule counts as optimal.", Number(0, 1000, "G"))
    fairness: str | float = option(
        "proportional", "What to maximise: proportional, max-min, or an alpha.", Word("RULE", alpha_of), common=True
    )
    time_limit_s: float | None = option(
        None,
        "Return the best schedule found in this many seconds.",
        Number(0, metavar="S"),
        flag="--time-limit",
        common=True,
    )
    work_limit: float | None = option(
        None,
        "A limit on the scheduler's search that gives the same answer on every run. 1 takes a few seconds.",
        Number(0, 1e6),
        default_note="1, or 0.01 for each frame of a simulation",
    )
    configuration: str | None = option(
        None, "The LTE frame of the method static: lte-0 to lte-18, the best of the paper's, or of all.", Word("ROW")
    )
    pattern: str | None = option(
        None,
        "A TDD pattern that fixes each slot's direction. DDDSU:10:2:2 also splits the special slot.",
        Word("DDDSU", TddPattern.parse),
        common=True,
    )
    nr: NrFrame | str | None = option(
        None,
        "Fit the schedule to this NR carrier: its subcarrier spacing and bandwidth.",
        Word("120khz-400mhz"),
        common=True,
    )
    order: str = option(
        "switches", "What the order of slots keeps low first: switches of mode, or delay.", OneOf(*ORDERS)
    )
    coupling: Coupling = option(
        None,
        "Schedule around interference, worked out from positions or read from a table.",
        InputFile("geometry|none|TABLE"),
        default_note="none",
        common=True,
    )
    pattern_for: str | None = option(
        None,
        "Schedule only what this gNB grants, under the given TDD pattern or else the best that it starts with.",
        OneOf(*GNBS),
        common=True,
    )
    gnb: Mapping[str, Any] | GnbSettings | None = option(
        None, "A setting of that gNB, such as min_rxtxtime=4.", GnbValues("NAME=VALUE")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        pattern = None if self.pattern is None else TddPattern.parse(self.pattern)
        slots = period_slots(self.slots, pattern, nr_of(self))
        vars(self).update(
            slots=None if self.slots is None else slots,
            tolerance=float(self.tolerance),
            fairness=fairness_name(alpha_of(self.fairness)),
            pattern=pattern and str(pattern),
            nr=nr_of(self),
            coupling=checked_coupling(self.coupling),
        )
        self._check_method()
        if self.gnb and self.pattern_for is None:
            raise InputError(f"{spelt('gnb')} describes a gNB; name it with {spelt('pattern_for')}, or drop it.")
        vars(self)["gnb"] = gnb_settings(self.pattern_for, self.gnb) if self.gnb and self.pattern_for else None

    def _check_method(self) -> None:
        if self.pattern_for is not None and (self.nr is None or self.method != "optimal"):
            raise InputError(f"a gNB runs a pattern on an NR carrier; add {spelt('nr')}, and give no method.")
        if self.configuration is not None and (self.method != "static" or self.pattern is not None):
            raise InputError(
                f"a configuration names an LTE frame; use it with {spelt('method', 'static')} and no pattern."
            )
        configurations_for(self.configuration)
        if self.pattern is not None and self.method in ("greedy", "exhaustive"):
            raise InputError(
                f"the method '{self.method}' chooses each slot's direction itself; drop it or {spelt('pattern')}."
            )
        if self.method == "exhaustive" and is_coupled(self):
            raise InputError("the method 'exhaustive' takes no coupling; use 'optimal', which is exact at such sizes.")
        if self.method == "static" and self.pattern is None and self.nr is not None:
            raise InputError(
                "the method 'static' uses LTE's frame; for a static NR frame give a pattern, as in "
                f"{spelt('pattern', 'DDDSU')}."
            )


def is_coupled(settings: ScheduleSettings) -> bool:
    """Whether the settings ask for a schedule that holds under interference."""
    return settings.coupling not in (None, NO_COUPLING)


def coupling_in(settings: ScheduleSettings) -> CouplingTable | str | None:
    """The settings' coupling as a solver takes it: a table, GEOMETRY or None. Any file must have been read."""
    if not is_coupled(settings):
        return None
    assert isinstance(settings.coupling, CouplingTable) or settings.coupling == GEOMETRY
    return settings.coupling if isinstance(settings.coupling, CouplingTable) else GEOMETRY


def nr_of(settings: ScheduleSettings) -> NrFrame | None:
    """The settings' NR frame, if they have one."""
    return settings.nr if settings.nr is None or isinstance(settings.nr, NrFrame) else NrFrame(settings.nr)


def slots_of(settings: ScheduleSettings) -> int:
    """The slots in the frame, which the settings may leave to their pattern and carrier."""
    return period_slots(
        settings.slots, TddPattern.parse(settings.pattern) if settings.pattern else None, nr_of(settings)
    )


DEFAULT_SETTINGS = ScheduleSettings()
SETTING_NAMES = tuple(options_of(ScheduleSettings))
EVALUATE_SETTINGS = tuple(
    name for name in SETTING_NAMES if name not in ("method", "configuration", "order", "pattern_for", "gnb")
)
PER_FRAME_SETTINGS = ("slots", "multiplexing", "tolerance", "fairness", "work_limit")
SIMULATE_SETTINGS = (*PER_FRAME_SETTINGS, "nr", "coupling")
NR_OPTIONS = {keyword: declared.default for keyword, declared in options_of(NrFrame).items()}


@functools.lru_cache(maxsize=256, typed=True)  # Checking takes a tenth of the time of a small solve.
def _changed(settings: ScheduleSettings | None, /, **changes: Any) -> ScheduleSettings:
    check_names("setting", changes, SETTING_NAMES)
    return dataclasses.replace(settings or DEFAULT_SETTINGS, **changes)


def settings_with(settings: ScheduleSettings | None, /, **changes: Any) -> ScheduleSettings:
    """A caller's settings, or the default ones, with the caller's keywords in place of their fields."""
    if settings is not None and not isinstance(settings, ScheduleSettings):
        raise InputError(f"the settings are {quote(settings)}; give ScheduleSettings, or each one as a keyword.")
    if not changes:
        return settings or DEFAULT_SETTINGS
    try:
        return _changed(settings, **changes)
    except TypeError:  # A value that cannot be a key of the cache.
        return _changed.__wrapped__(settings, **changes)


def with_nr_options(values: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Settings in which `nr` is an NrFrame with those options, which flags and scenario files give apart."""
    if values.get("nr") is not None:
        return {**values, "nr": NrFrame(values["nr"], **options)}
    for name, value in options.items():
        if value != NR_OPTIONS[name]:
            raise InputError(f"{spelt(name)} describes an NR frame; add {spelt('nr')}, or drop it.")
    return dict(values)


def refuse_others(settings: ScheduleSettings, taken: Iterable[str], user: str) -> None:
    """Raise InputError for a setting that is not among those `taken`, since `user` would ignore it."""
    for name in SETTING_NAMES:
        if name not in taken and getattr(settings, name) not in (getattr(DEFAULT_SETTINGS, name), NO_COUPLING):
            raise InputError(
                f"{spelt(name)} is {quote(getattr(settings, name))}, but {user} takes no {name}; remove it."
            )
