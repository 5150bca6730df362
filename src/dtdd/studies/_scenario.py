"""A checked scenario, and how it is written back with nothing left to defaults."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from dtdd.core._version import __version__
from dtdd.model._coupling import GEOMETRY, NO_COUPLING
from dtdd.model.options._scheduling import checked_coupling
from dtdd.studies._case import SECTIONS, Case
from dtdd.studies._methods import StudyMethod

_FILES = ("arrivals", "capacities")
FORMAT = "dtdd-scenario"
VERSION = 1
# Their defaults follow other settings, which a sweep may change, so they are written only where they were given.
_DERIVED = ("alternatives", "traffic")


def is_file(name: str, value: Any) -> bool:
    """Whether a setting's value is the name of a file."""
    if not isinstance(value, str | os.PathLike):
        return False
    return name in _FILES or (name == "coupling" and checked_coupling(value) not in (GEOMETRY, NO_COUPLING))


def _seen_from(folder: Path, path: str) -> str:
    target = Path(path).resolve()
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        return target.as_posix()


@dataclass(frozen=True)
class Point:
    """One named entry of a scenario's `points`: the settings that it changes, and perhaps its own methods."""

    name: str | None
    values: dict[str, Any]
    methods: tuple[StudyMethod, ...] | None


@dataclass(frozen=True)
class Scenario:
    """A study as it was given, and the cases that it expands to."""

    name: str
    seed: int
    drops: int
    methods: tuple[StudyMethod, ...]
    baselines: tuple[str, ...] | None
    network_file: str | None
    values: dict[str, Any]
    sweep: dict[str, list[Any]]
    points: list[Point]
    cases: list[Case]

    def content(self, locate: Callable[[str], str], named: Callable[[StudyMethod], str]) -> dict[str, Any]:
        """The scenario as TOML values, with its defaults filled in.

        `locate` writes a file's path, and `named` a method.
        """

        def written(name: str, value: Any) -> Any:
            return locate(value) if is_file(name, value) else value

        data: dict[str, Any] = {"format": FORMAT, "version": VERSION, "dtdd_version": __version__, "name": self.name}
        data |= {"seed": self.seed, "drops": self.drops, "methods": [named(method) for method in self.methods]}
        if self.baselines is not None:
            data["baselines"] = self.baselines
        if self.network_file is not None:
            data["network"] = locate(self.network_file)
        sections = ["drop", "radio", "frame"] if self.network_file is None else ["frame"]
        if self.cases[0].simulation:
            sections.append("simulation")
        for section in sections:
            defaults = {name: None if name in _DERIVED else value for name, value in SECTIONS[section].items()}
            values = {name: self.values.get(name, value) for name, value in defaults.items() if name not in self.sweep}
            data[section] = {name: written(name, value) for name, value in values.items() if value is not None}
        data["sweep"] = {name: [written(name, value) for value in values] for name, values in self.sweep.items()}
        data["points"] = [
            {"name": point.name, **{name: written(name, value) for name, value in point.values.items()}}
            | ({"methods": [named(method) for method in point.methods]} if point.methods else {})
            for point in self.points
            if point.name is not None
        ]
        return {name: value for name, value in data.items() if value not in ({}, [])}

    def resolved_toml(self, folder: Path) -> str:
        """The text of a scenario file to be kept in `folder`, which repeats this study."""
        locate = functools.partial(_seen_from, folder)
        return tomli_w.dumps(self.content(locate, lambda method: method.as_text(locate)))
