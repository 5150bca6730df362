"""What made a plan, so that whoever is handed it can make it again."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dtdd.model.network._network import Network, plain
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings

_MAY_BE_IN_MEMORY = ("sites", "links", "buildings")
_FILES = ("sites", "links", "buildings", "terrain", "surface", "equipment", "coupling")


def _file(name: str | os.PathLike[str]) -> str:
    """Without its folder, which is nobody else's business. A pipe cannot be read again."""
    for path in (Path(name), Path(re.sub(r"#[^#]*$", "", str(name)))):
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    return f"{Path(name).name} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]})"
    return str(name)


def _texts(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if name in _MAY_BE_IN_MEMORY and not isinstance(value, str | os.PathLike | Network):
        yield name, f"a {type(value).__name__} in memory"
        return
    if isinstance(value, RadioSettings | ScheduleSettings):
        value = plain(value)
    if isinstance(value, Mapping):
        for key, own in value.items():
            yield from _texts(key if name == "settings" else f"{name}.{key}", own)
    elif name in _FILES and not isinstance(value, Network):
        yield name, ", ".join(map(_file, [value] if isinstance(value, str | os.PathLike) else value))
    else:
        yield name, ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _is_usual(value: Any, usual: Any) -> bool:
    return value is None or (usual is not None and np.array_equal(value, usual))


def inputs_of(arguments: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, str]:
    """The arguments that were not left as they usually are."""
    given = {name: value for name, value in arguments.items() if not _is_usual(value, usual.get(name))}
    return {key: text for name, value in given.items() for key, text in _texts(name, value) if text}
