"""Whether a folder's finished drops belong to a scenario.

A drop's result depends on neither the number of drops, the study's name nor its baselines, so those may change.
Nor does the version of dtdd count, or a setting that is at its default, so that later releases can add settings.
"""

import functools
import hashlib
import json
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from dtdd.io._source import Source
from dtdd.studies._case import SECTIONS
from dtdd.studies._digest import digest, first_release_digest
from dtdd.studies._methods import IN_PYTHON, StudyMethod
from dtdd.studies._scenario import Scenario

FIRST_RELEASE = "0.1.0"
# The first release hashed the whole resolved scenario. It had these sections end here, and wrote the work limit.
_FIRST_LAST_SETTING = {
    "drop": "ul_min_mbps", "radio": "rate_table", "frame": "control_slots", "simulation": "control_delay_frames",
}  # fmt: skip
_FIRST_FRAME = (
    "slots", "multiplexing", "fairness", "tolerance", "work_limit", "order", "pattern", "nr", "unit", "guard_symbols",
    "control_slots",
)  # fmt: skip


def _by_content(path: str) -> str:
    """Files count by their content, wherever they are."""
    return hashlib.sha256(Source.read(path).data).hexdigest()


def _without_defaults(section: str, values: dict[str, Any]) -> dict[str, Any]:
    defaults = SECTIONS[section] | {"work_limit": 1.0, "alternatives": None}
    return {name: value for name, value in values.items() if value != defaults[name]}


def fingerprinter(scenario: Scenario) -> Callable[[], str]:
    """A function that gives a scenario's fingerprint.

    Each call looks at the user's functions afresh, but at files as they were on the first.
    """
    return functools.partial(_fingerprint, scenario, functools.cache(_by_content))


def _fingerprint(scenario: Scenario, by_content: Callable[[str], str]) -> str:
    def identity(method: StudyMethod) -> str:
        function = method.unguarded()
        return method.name if function is None else f"{method.as_text(by_content)}:{digest(function)}"

    content = scenario.content(by_content, identity)
    kept = {
        name: _without_defaults(name, value) if name in SECTIONS else value
        for name, value in content.items()
        if name not in ("dtdd_version", "name", "drops", "baselines")
    }
    return hashlib.sha256(json.dumps(kept, default=str).encode()).hexdigest()


def _first_release_method(method: StudyMethod) -> str:
    if callable(method.user_code):
        return f"{IN_PYTHON}{method.name}:{first_release_digest(method.user_code)}"
    return method.as_text(_by_content)


def _first_release_section(section: str, values: dict[str, Any]) -> dict[str, Any]:
    """A newer setting stays in unless it is at its default, and so makes the scenario a different one."""
    names = list(SECTIONS[section])
    names = list(_FIRST_FRAME) if section == "frame" else names[: names.index(_FIRST_LAST_SETTING[section]) + 1]
    old = {name: values[name] for name in names if name in values}
    return old | {name: value for name, value in _without_defaults(section, values).items() if name not in names}


def first_release_fingerprints(scenario: Scenario, folder: Path | None, drops_stored: int) -> Iterator[str]:
    """What the first release would have recorded, for each number of drops and baselines that it may have had."""
    content: dict[str, Any] = scenario.content(_by_content, _first_release_method) | {
        "name": "",
        "dtdd_version": FIRST_RELEASE,
    }
    if "work_limit" not in scenario.sweep:
        content["frame"].setdefault("work_limit", 1.0)
    content |= {name: _first_release_section(name, content[name]) for name in SECTIONS if name in content}
    try:
        resolved = tomllib.loads((folder / "resolved.toml").read_text("utf-8")) if folder else {}
    except (OSError, ValueError):
        resolved = {}
    for drops in (scenario.drops, drops_stored, resolved.get("drops", 0)):
        yield hashlib.sha256(tomli_w.dumps(content | {"drops": drops}).encode()).hexdigest()
