"""The arguments of `plan` as one flat dictionary, which is what a project file holds.

Its keys are the keywords of `plan`, and those of an NR frame beside `nr`, which names the carrier.
"""

import os
from collections.abc import Mapping
from typing import Any

from dtdd.core._options import InputFile, Option, OutputFile, options_of
from dtdd.io.tabular._table import key_of
from dtdd.model._coupling import GEOMETRY, NO_COUPLING
from dtdd.model.frame._frame import NrFrame
from dtdd.model.options._outputs import PlanOutputs
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import DEFAULT_SETTINGS, NR_OPTIONS, SETTING_NAMES, ScheduleSettings
from dtdd.radio._equipment import SHIPPED

PROJECT_FORMAT = "dtdd-project"
PROJECT_VERSION = 1
OPTIONS = {**options_of(PlanRequest), **options_of(ScheduleSettings), **options_of(NrFrame), **options_of(PlanOutputs)}
Arguments = dict[str, Any]
_RIVALS = {"cheapest": "budget", "budget": "cheapest", "rate": "rate_table", "rate_table": "rate"}


def flattened(settings: ScheduleSettings | None, keywords: Mapping[str, Any]) -> Arguments:
    """Some keywords, after the fields of `settings` that are not at their defaults, with any NR frame taken apart."""
    fields = {name: getattr(settings or DEFAULT_SETTINGS, name) for name in SETTING_NAMES}
    arguments = {name: value for name, value in fields.items() if value != getattr(DEFAULT_SETTINGS, name)}
    arguments |= keywords
    if isinstance(nr := arguments.get("nr"), NrFrame):
        arguments |= {"nr": nr.carrier, **{name: getattr(nr, name) for name in NR_OPTIONS}}
    return arguments


def overridden(project: Mapping[str, Any], arguments: Mapping[str, Any]) -> Arguments:
    """A project's arguments with others in their place. Dictionaries are joined, and a rival such as a budget wins."""
    displaced = {
        _RIVALS[name]
        for name, value in arguments.items()
        if name in _RIVALS and value is not None and value is not False
    }
    merged = {name: value for name, value in project.items() if name not in displaced}
    for name, value in arguments.items():
        is_joined = name in ("radio", "columns", "roles") and isinstance(value, Mapping) and name in merged
        merged[name] = overridden(merged[name], value) if is_joined else value
    return merged


def names_a_file(declared: Option, value: Any, folder: str = "") -> bool:
    """Whether one value of an option is a path, and not a word such as a profile's name. It is relative to `folder`."""
    if not isinstance(declared.values, InputFile | OutputFile) or not isinstance(value, str | os.PathLike):
        return False
    if declared.keyword == "coupling":
        return not isinstance(value, str) or value.strip().lower() not in (GEOMETRY, NO_COUPLING)
    if declared.keyword == "equipment":
        is_shipped = key_of(str(value)) in {key_of(profile.name) for profile in SHIPPED}
        return not is_shipped and os.path.isfile(os.path.join(folder, value))  # noqa: PTH113, PTH118
    return True
