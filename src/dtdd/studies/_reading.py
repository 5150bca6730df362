"""Read a scenario file, check it, and expand it into cases."""

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, check_choice, check_names, check_whole, hint, naming, quote, warn
from dtdd.core._limits import MAX_SCENARIOS, MAX_SEED, MAX_STUDY_FLOWS
from dtdd.core._paths import PathLike
from dtdd.core._scalars import native
from dtdd.core._spelling import spelt
from dtdd.core._version import __version__
from dtdd.io._source import Source
from dtdd.io.formats._toml import parse_toml
from dtdd.io.readers._loading import load
from dtdd.io.readers._rate_table import read_rate_table
from dtdd.model.frame._lte import PAPER_CONFIGURATIONS
from dtdd.simulation._policies import name_of
from dtdd.studies._case import SECTION_OF, SECTIONS, Case, case_of
from dtdd.studies._methods import methods_from
from dtdd.studies._scenario import FORMAT, VERSION, Point, Scenario, is_file

_TOP = ("format", "version", "dtdd_version", "name", "seed", "drops", "methods", "baselines", "network")


def _normalise_keys(where: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} is {quote(table)}; give a table of settings.")
    settings: dict[str, Any] = {}
    for given, value in table.items():
        name = str(given).strip().lower().replace("-", "_").replace(" ", "_")
        if name in settings:
            raise InputError(f"{quote(name)} is given twice in {where}; keep one.")
        settings[name] = value
    return settings


def _flatten(table: Mapping[str, Any], others: tuple[str, ...] = ()) -> dict[str, Any]:
    """A table's settings without their sections.

    Each name is unique, so its section may be left out; but a wrong section is a mistake.
    """
    settings: dict[str, Any] = {}
    for key, value in table.items():
        section, _, name = key.rpartition(".")
        if key in SECTIONS:
            section = key
        for setting, setting_value in (
            _normalise_keys(f"[{key}]", value) if key in SECTIONS else {name: value}
        ).items():
            known = [*SECTION_OF, *(_TOP if key in SECTIONS else others)]
            if setting not in known:
                is_table = isinstance(setting_value, Mapping)
                similar = [*SECTIONS, "sweep", "points"] if is_table else known
                raise InputError(f"{quote(setting)} is not a setting; correct or remove it.{hint(setting, similar)}")
            if section and SECTION_OF.get(setting) != section:
                home = f"under [{SECTION_OF[setting]}]" if setting in SECTION_OF else "above the first section"
                raise InputError(f"{quote(setting)} is under [{section}]; move it {home}.")
            if setting in settings:
                raise InputError(f"{quote(setting)} is given twice; keep one.")
            settings[setting] = setting_value
    return {name: value for name, value in settings.items() if name in SECTION_OF}


def _value(name: str, value: Any, folder: Path) -> Any:
    if name == "rate_table" and isinstance(value, str | os.PathLike):
        return read_rate_table(folder / value)
    if is_file(name, value):
        return str((folder / value).absolute())
    if isinstance(value, list | tuple):
        if name not in ("rate_table", "control_slots"):
            raise InputError(f"{name} is the list {quote(value)}; give one value, or move it under [sweep].")
        return tuple(value)
    if value is None or isinstance(value, np.ndarray):
        raise InputError(f"{name} is {quote(value)}; give one value, or leave it out.")
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str):
        return value
    return value.strip().upper() if name == "pattern" else value.strip().lower()


def _sweep(table: Any, folder: Path) -> dict[str, list[Any]]:
    sweep = {}
    for name, given in _flatten(_normalise_keys("[sweep]", table)).items():
        is_list = isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim)
        values = list(given) if is_list else []
        if not 0 < len(values) <= MAX_SCENARIOS or any(value is None for value in values):
            raise InputError(f"[sweep] {name} is {quote(given)}; give a list of 1 to {MAX_SCENARIOS:,} values.")
        sweep[name] = [_value(name, value, folder) for value in values]
        if twice := [value for i, value in enumerate(sweep[name]) if value in sweep[name][:i]]:
            raise InputError(f"[sweep] {name} lists {quote(twice[0])} twice; keep one. Write decimals with a point.")
    return sweep


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} is {quote(value)}; give text in quotes.")
    return value.encode(errors="backslashreplace").decode()


def _points(tables: Any, folder: Path, simulated: bool) -> list[Point]:
    if not isinstance(tables, list | tuple):
        raise InputError(f"points is {quote(tables)}; write each as a table headed [[points]].")
    points: dict[str, Point] = {}
    for number, given in enumerate(tables[: MAX_SCENARIOS + 1], 1):
        with naming(f"point {number}"):
            table = _normalise_keys("it", given)
            values = {key: _value(key, value, folder) for key, value in _flatten(table, ("name", "methods")).items()}
            name = _text("name", table.get("name", f"point {number}"))
            if name in points:
                raise InputError(f"another point is called {quote(name)}; rename one.")
            methods = methods_from(table["methods"], folder, simulated) if "methods" in table else None
            points[name] = Point(name, values, methods)
    return list(points.values()) or [Point(None, {}, None)]


def _shown(name: str, value: Any) -> str | float:
    """A setting's value as it goes in names and tables."""
    if is_file(name, value):
        return Path(value).name
    return value if isinstance(value, str | int | float) and value != math.inf else str(value)


def _check_size(scenario: Scenario) -> None:
    rows = 0
    for case in scenario.cases:
        runs = sum(len(PAPER_CONFIGURATIONS) if case.pools_lte(method) else 1 for method in case.methods)
        rows += scenario.drops * runs * max(len(case.network.flows) if case.network else 2 * case.drop.ues, 1)
    if rows > MAX_STUDY_FLOWS:
        raise InputError(f"this makes {rows:,} result rows, past the limit of {MAX_STUDY_FLOWS:,}; use fewer drops.")


def _baselines(given: Any, cases: list[Case]) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        raise InputError(f'baselines is {quote(given)}; give a list of methods\' names, such as ["static"].')
    known = [*dict.fromkeys(method.name for case in cases for method in case.methods)]
    names = tuple(name if name in known else name_of(name.lower()) for name in given)
    check_names("method of this study", names, known)
    return names


def _scenario(top: dict[str, Any], folder: Path, stem: str) -> Scenario:
    values = {
        key: _value(key, value, folder)
        for key, value in _flatten(top, (*_TOP, "sweep", "points")).items()
        if value is not None
    }
    check_choice("format", top.get("format", FORMAT), [FORMAT])
    if top.get("version", VERSION) != VERSION:
        raise InputError(f"its version is {quote(top['version'])}, but this dtdd reads up to {VERSION}; upgrade dtdd.")
    if top.get("dtdd_version", __version__) != __version__:
        warn(f"the scenario was run with dtdd {quote(top['dtdd_version'])}; {__version__} may give other figures.")
    sweep = _sweep(top.get("sweep", {}), folder)
    simulated = "simulation" in top or any(SECTION_OF[name] == "simulation" for name in (*values, *sweep))
    points = _points(top.get("points", ()), folder, simulated)
    methods = methods_from(top.get("methods", ["dynamic" if simulated else "optimal", "static"]), folder, simulated)
    path = str(folder / _text("network", str(top["network"]))) if "network" in top else None
    seed = top.get("seed", 1)
    drops = top.get("drops", 1 if path and not simulated else 25)
    check_whole(spelt("seed"), seed, 0, MAX_SEED)
    check_whole(spelt("drops"), drops, 1, MAX_STUDY_FLOWS)
    count = len(points) * math.prod(map(len, sweep.values()))
    if count > MAX_SCENARIOS:
        raise InputError(f"it makes {count:,} scenarios, past the limit of {MAX_SCENARIOS:,}; sweep fewer values.")
    network = None if path is None else load(path)
    cases = []
    name = _text("name", top.get("name", stem))
    for point, combination in itertools.product(points, itertools.product(*sweep.values())):
        swept = dict(zip(sweep, combination, strict=True))
        if both := [key for key in point.values if key in sweep]:
            raise InputError(f"{both[0]} is swept, and also set by the point {quote(point.name)}; keep one.")
        if not simulated and any(SECTION_OF[key] == "simulation" for key in point.values):
            raise InputError(f"the point {quote(point.name)} has simulation settings; add a [simulation] section.")
        title = ", ".join(filter(None, [point.name, *(f"{key} {_shown(key, value)}" for key, value in swept.items())]))
        varied = {key: _shown(key, value) for key, value in (point.values | swept).items()}
        arguments = (varied, values | point.values | swept, point.methods or methods, network, simulated)
        with naming(f"at {quote(title)}" if title else "its settings"):
            cases.append(case_of(title or name, *arguments))
    baselines = _baselines(top["baselines"], cases) if "baselines" in top else None
    scenario = Scenario(name, int(seed), int(drops), methods, baselines, path, values, sweep, points, cases)
    _check_size(scenario)
    return scenario


def read_scenario(given: PathLike | Mapping[str, Any], **overrides: Any) -> Scenario:
    """Read and check a scenario, from a TOML file or a dictionary. `overrides` replace its top-level keys."""
    changes = {name: value for name, value in overrides.items() if value is not None}
    if isinstance(given, Mapping):
        return _scenario(_normalise_keys("the scenario", native(given)) | changes, Path(), "study")
    source = Source.read(given)
    table = parse_toml(source)
    with naming(source.name):
        return _scenario(
            _normalise_keys("the scenario", table) | changes, Path(source.name).parent, Path(source.name).stem
        )
