"""One combination of a study's settings, checked."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dtdd.model._errors import InputError, check_choice, check_number, quote
from dtdd.model._frame import NrFrame
from dtdd.model._network import Network
from dtdd.planning._drop import DropSettings
from dtdd.planning._routing import Goal
from dtdd.radio._settings import RadioSettings
from dtdd.scheduling._solve import ORDERS
from dtdd.scheduling._timing import DEFAULT_SLOTS, timing_for
from dtdd.simulation._policies import is_pattern
from dtdd.simulation._settings import SimulationSettings
from dtdd.studies._methods import Method


@dataclass(frozen=True, kw_only=True)
class FrameSettings:
    """The arguments of `solve`. `pattern` is what the method "static" stands for, in place of LTE's frames."""

    slots: int | None = None
    multiplexing: str = "fdm"
    fairness: str | float = "proportional"
    tolerance: float = 1e-4
    work_limit: float = 1.0
    order: str = "switches"
    pattern: str | None = None
    nr: str | None = None
    unit: str = "blocks"
    guard_symbols: int | None = None
    control_slots: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        self.goal()
        check_number("tolerance", self.tolerance, 0, 1000)
        check_number("work_limit", self.work_limit, 0, 1e6)
        check_choice("order", self.order, ORDERS)
        if not isinstance(self.control_slots, list | tuple):
            raise InputError(f"control_slots is {quote(self.control_slots)}; give a list, such as [0].")
        if self.nr is None and (self.unit != "blocks" or self.control_slots or self.guard_symbols is not None):
            raise InputError("unit, guard_symbols and control_slots describe an NR frame; set nr, or remove them.")
        timing_for(self.slots, self.pattern, self.nr_frame())

    def goal(self) -> Goal:
        return Goal(DEFAULT_SLOTS if self.slots is None else self.slots, self.multiplexing, self.fairness)

    def nr_frame(self) -> NrFrame | None:
        if self.nr is None:
            return None
        return NrFrame(self.nr, unit=self.unit, guard_symbols=self.guard_symbols, control_slots=self.control_slots)


SECTIONS: dict[str, Any] = {
    "drop": DropSettings,
    "radio": RadioSettings,
    "frame": FrameSettings,
    "simulation": SimulationSettings,
}
SECTION_OF = {item.name: section for section, kind in SECTIONS.items() for item in dataclasses.fields(kind)}


@dataclass(frozen=True)
class Case:
    """`varied` holds the settings in which it differs from other cases."""

    name: str
    varied: Mapping[str, Any]
    methods: tuple[Method, ...]
    network: Network | None
    drop: DropSettings
    radio: RadioSettings
    frame: FrameSettings
    simulation: SimulationSettings | None

    def pattern_of(self, method: Method) -> str | None:
        if method.own is not None:
            return None
        return self.frame.pattern if method.name == "static" else method.name if is_pattern(method.name) else None

    def pools_lte(self, method: Method) -> bool:
        return method.name == "static" and self.simulation is None and self.frame.pattern is None


def case_of(
    name: str, varied: Mapping[str, Any], values: Mapping[str, Any], methods: tuple[Method, ...],
    network: Network | None, simulated: bool,
) -> Case:  # fmt: skip
    given = {section: {k: v for k, v in values.items() if SECTION_OF[k] == section} for section in SECTIONS}
    if network is not None and (unused := [*given["drop"], *given["radio"]]):
        raise InputError(f"{unused[0]} shapes random drops, but a network is given; remove one of the two.")
    if given["simulation"].get("handover_ms") is None:
        given["drop"].setdefault("alternatives", 0)
    drop, radio, frame, simulation = (kind(**given[section]) for section, kind in SECTIONS.items())
    case = Case(name, varied, methods, network, drop, radio, frame, simulation if simulated else None)
    if simulated and (frame.nr or frame.order != "switches" or frame.work_limit != 1):
        raise InputError("a simulation takes no nr, order or work_limit; remove them.")
    if frame.pattern and all(method.name != "static" for method in methods):
        raise InputError("pattern says what the method 'static' stands for; add that method, or remove the pattern.")
    for method in methods:
        timing_for(frame.slots, case.pattern_of(method), frame.nr_frame())
        if frame.nr and method.is_fixed and not case.pattern_of(method):
            raise InputError(f"{quote(method.name)} uses LTE's frame; with nr, compare with a pattern such as DDDSU.")
    return case
