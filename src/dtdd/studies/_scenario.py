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
    name: str | None
    values: dict[str, Any]
    methods: tuple[StudyMethod, ...] | None


@dataclass(frozen=True)
class Scenario:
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
        """With files and methods written as the two functions say."""

        def written(name: str, value: Any) -> Any:
            return locate(value) if is_file(name, value) else value

        data = {"format": FORMAT, "version": VERSION, "dtdd_version": __version__, "name": self.name}
        data |= {"seed": self.seed, "drops": self.drops, "methods": [named(m) for m in self.methods]}
        data |= {} if self.baselines is None else {"baselines": self.baselines}
        data |= {} if self.network_file is None else {"network": locate(self.network_file)}
        used = (
            ["drop", "radio"] * (self.network_file is None)
            + ["frame"]
            + ["simulation"] * bool(self.cases[0].simulation)
        )
        for section in used:
            usual = {name: None if name in _DERIVED else value for name, value in SECTIONS[section].items()}
            values = {name: self.values.get(name, value) for name, value in usual.items() if name not in self.sweep}
            data[section] = {name: written(name, value) for name, value in values.items() if value is not None}
        data["sweep"] = {name: [written(name, value) for value in values] for name, values in self.sweep.items()}
        data["points"] = [
            {"name": point.name, **{name: written(name, value) for name, value in point.values.items()}}
            | ({"methods": [named(m) for m in point.methods]} if point.methods else {})
            for point in self.points
            if point.name is not None
        ]
        return {name: value for name, value in data.items() if value not in ({}, [])}

    def resolved(self, folder: Path) -> str:
        """As a scenario file to be kept in `folder`."""
        locate = functools.partial(_seen_from, folder)
        return tomli_w.dumps(self.content(locate, lambda method: method.written(locate)))
