"""Write the arguments of `plan` as a project file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import tomli_w

from dtdd.core._errors import InputError, quote
from dtdd.core._options import InputFile, Option, options_of
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._tables import as_cell
from dtdd.io._in_use import real_path
from dtdd.model.network._network import plain
from dtdd.model.options._radio import RadioSettings, radio_with
from dtdd.projects._keys import OPTIONS, PROJECT_FORMAT, PROJECT_VERSION, names_a_file
from dtdd.projects._reading import is_project

_HEADER = "# A dtdd project. Run it with `dtdd plan` and this file's name. Paths are relative to this file.\n"


def _relative(path: PathLike, project: PathLike) -> str:
    """A path as seen from a project's folder, with forward slashes. On another drive it is absolute."""
    target = real_path(PurePath(path).parent) / PurePath(path).name
    try:
        return PurePath(os.path.relpath(target, real_path(PurePath(project).parent))).as_posix()
    except ValueError:
        return target.as_posix()


def _in_memory_error(keyword: str, value: Any) -> InputError:
    return InputError(
        f"{keyword} is {quote(value)}, which is in memory, and a project can only name files; save it as one, or drop "
        f"{spelt('save_project')}."
    )


def _stored(declared: Option, value: Any, project: PathLike) -> Any:
    """A value as TOML holds it."""
    if isinstance(value, list | tuple):
        if declared.keyword == "rate_table":
            return [list(map(float, step)) for step in value]
        items = [_stored(declared, item, project) for item in value]
        return items[0] if declared.repeats and len(items) == 1 else items
    if names_a_file(declared, value):
        relative = _relative(value, project)
        return relative if names_a_file(declared, relative) or declared.keyword != "coupling" else f"./{relative}"
    value = as_cell(value)
    if not isinstance(value, str if isinstance(declared.values, InputFile) else str | int | float):
        raise _in_memory_error(declared.keyword, value)
    return value


def _radio_table(radio: RadioSettings | Mapping[str, Any], project: PathLike) -> dict[str, Any]:
    if isinstance(radio, RadioSettings):
        whole = radio_with(RadioSettings(model="umi"), radio)
        radio = {"model": whole.model, "bandwidth_mhz": whole.bandwidth_mhz, **plain(whole)}
    declared = options_of(RadioSettings)
    return {
        name: _stored(declared[name], value, project)
        for name, value in radio.items()
        if name in declared and value is not None
    }


def _lines(arguments: Mapping[str, Any], project: PathLike) -> Iterator[str]:
    """A line for each argument. Dictionaries get dotted keys, so that a line can be added anywhere in the file."""
    for keyword, declared in OPTIONS.items():
        value = arguments.get(keyword)
        if (
            value is None
            or value is False
            or keyword == "save_project"
            or (isinstance(value, list | tuple) and not value)
        ):
            continue
        if keyword == "radio":
            value = _radio_table(value, project)
        if isinstance(value, Mapping) and not isinstance(declared.values, InputFile):
            yield from (f"{keyword}.{tomli_w.dumps({str(name): item})}" for name, item in value.items())
        else:
            yield tomli_w.dumps({keyword: _stored(declared, value, project)})


def project_text(sites: Any, arguments: Mapping[str, Any], project: PathLike) -> str:
    """The content of a project file, for the place where it is to be saved. Inputs that are not files are refused."""
    if not is_project(project):
        raise InputError(f"{project}: a project is known by its name; end that in .toml.")
    if not isinstance(sites, str | os.PathLike):
        raise _in_memory_error("sites", sites)
    first = {"format": PROJECT_FORMAT, "version": PROJECT_VERSION, "sites": _relative(sites, project)}
    return "".join([_HEADER, tomli_w.dumps(first), *_lines(arguments, project)])
