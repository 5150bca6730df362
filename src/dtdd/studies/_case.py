"""One combination of a study's settings, checked."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dtdd.core._errors import InputError, quote
from dtdd.core._options import options_of
from dtdd.io.readers._coupling import read_coupling
from dtdd.model._coupling import CouplingTable
from dtdd.model.network._network import Network
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._radio import RadioSettings, radio_with
from dtdd.model.options._scheduling import METHODS, NR_OPTIONS, ScheduleSettings, settings_with, with_nr_options
from dtdd.model.options._simulation import SimulationSettings
from dtdd.simulation._policies import is_pattern
from dtdd.simulation._request import check_together
from dtdd.studies._methods import StudyMethod


def _defaults(kind: Any) -> dict[str, Any]:
    return {item.name: item.default for item in dataclasses.fields(kind)}


# The methods are listed apart, and a time limit would not repeat.
_NOT_IN_A_FRAME = ("method", "configuration", "time_limit_s")
# Each section's settings, with their defaults.
SECTIONS: dict[str, dict[str, Any]] = {
    "drop": _defaults(DropSettings),
    "radio": {name: default for name, default in _defaults(RadioSettings).items() if name in options_of(RadioSettings)},
    "frame": {name: default for name, default in _defaults(ScheduleSettings).items() if name not in _NOT_IN_A_FRAME}
    | NR_OPTIONS,
    "simulation": _defaults(SimulationSettings),
}
SECTION_OF = {name: section for section, names in SECTIONS.items() for name in names}


@dataclass(frozen=True)
class Case:
    """One combination of a study's settings.

    varied: the settings in which it differs from other cases.
    pattern: what the method "static" stands for, in place of LTE's frames.
    """

    name: str
    varied: Mapping[str, Any]
    methods: tuple[StudyMethod, ...]
    network: Network | None
    drop: DropSettings
    radio: RadioSettings
    frame: ScheduleSettings
    pattern: str | None
    simulation: SimulationSettings | None

    def pattern_of(self, method: StudyMethod) -> str | None:
        """The TDD pattern that a method stands for in this case, if any."""
        if method.user_code is not None:
            return None
        if method.name == "static":
            return self.pattern
        return method.name if is_pattern(method.name) else None

    def pools_lte(self, method: StudyMethod) -> bool:
        """Whether a method's figures pool the runs of all the paper's LTE configurations."""
        return method.name == "static" and self.simulation is None and self.pattern is None


def _frame(values: dict[str, Any], simulated: bool) -> ScheduleSettings:
    options = {name: values.pop(name) for name in NR_OPTIONS if name in values}
    if simulated and values.get("work_limit") == 1:  # The first release wrote this, and meant a simulation's default.
        del values["work_limit"]
    frame = ScheduleSettings(**with_nr_options(values, options))
    # Read once, here, so that a table travels with the tasks.
    return dataclasses.replace(frame, coupling=read_coupling(frame.coupling))


def case_of(
    name: str, varied: Mapping[str, Any], values: Mapping[str, Any], methods: tuple[StudyMethod, ...],
    network: Network | None, simulated: bool,
) -> Case:  # fmt: skip
    """Sort a case's settings into their sections, and refuse those that contradict each other or a method."""
    given: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
    for key, value in values.items():
        given[SECTION_OF[key]][key] = value
    unused = [*given["drop"], *given["radio"]]
    if network is not None and unused:
        raise InputError(f"{unused[0]} shapes random drops, but a network is given; remove one of the two.")
    if given["simulation"].get("handover_ms") is None:
        given["drop"].setdefault("alternatives", 0)
    pattern = given["frame"].pop("pattern", None)
    simulation = SimulationSettings(**given["simulation"])
    drop = DropSettings(**given["drop"])
    radio = radio_with(RadioSettings(), given["radio"])
    frame = _frame(given["frame"], simulated)
    if simulated:
        check_together(frame, simulation)
    if network is None and isinstance(frame.coupling, CouplingTable):
        raise InputError("a coupling table names the links of one network; give that network, or use geometry.")
    case = Case(name, varied, methods, network, drop, radio, frame, pattern, simulation if simulated else None)
    if pattern and all(method.name != "static" for method in methods):
        raise InputError("pattern says what the method 'static' stands for; add that method, or remove the pattern.")
    for method in methods:
        settings_with(
            frame, pattern=case.pattern_of(method), method=method.name if method.name in METHODS else "optimal"
        )
        is_lte = method.name.startswith("lte") if simulated else method.is_fixed
        if frame.nr and is_lte and not case.pattern_of(method):
            raise InputError(f"{quote(method.name)} uses LTE's frame; with nr, compare with a pattern such as DDDSU.")
    return case
