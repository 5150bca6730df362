"""The record of what made a plan, so that whoever is handed it can make it again."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dtdd.core._options import InputFile, Option, options_of
from dtdd.core._paths import PathLike
from dtdd.core._text import as_given
from dtdd.io.readers.scene._files import files_under, is_folder, several
from dtdd.model.network._network import Network, plain
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import ScheduleSettings


def _with_digest(name: PathLike) -> str:
    """A file's name and digest, without its folder. A pipe, which cannot be read again, gets no digest."""
    without_sheet = re.sub(r"#[^#]*$", "", str(name))
    for path in (Path(name), Path(without_sheet)):
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    return f"{Path(name).name} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]})"
    return str(name)


def _folder_digest(folder: Path) -> str:
    """A folder's name, and one digest of its files' names and digests."""
    listing = "\n".join(map(_with_digest, files_under(folder))).encode(errors="replace")
    return f"{folder.resolve().name}/ (SHA-256 {hashlib.sha256(listing).hexdigest()[:16]})"


def _input_text(value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return _folder_digest(Path(value)) if is_folder(value) else _with_digest(value)
    return str(value) if isinstance(value, Network) else f"a {type(value).__name__} in memory"


def _entries(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """A setting as text. Each entry of a dictionary, or field of some settings, gets its own name."""
    if isinstance(value, RadioSettings):
        value = plain(value)
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _entries(f"{name}.{key}", item)
    else:
        yield name, ", ".join(map(as_given, value)) if isinstance(value, list | tuple) else as_given(value)


def _option_entries(declared: Option, value: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(declared.values, InputFile):
        yield from _entries(declared.keyword, value)
    elif declared.repeats:
        yield declared.keyword, ", ".join(map(_input_text, several(value)))
    else:
        yield declared.keyword, _input_text(value)


def _is_default(value: Any, default: Any) -> bool:
    return value is None or (default is not None and np.array_equal(value, default))


def record_of_inputs(request: PlanRequest, scheduling: ScheduleSettings) -> dict[str, str]:
    """By keyword, the text of each argument that is not at its default. Files have their digests."""
    entries = [("sites", _input_text(request.sites))]
    for keyword, declared in options_of(PlanRequest).items():
        value = getattr(request, keyword)
        if not _is_default(value, declared.default):
            entries += _option_entries(declared, value)
    for keyword, value in plain(scheduling).items():
        entries += _option_entries(options_of(ScheduleSettings)[keyword], value)
    return {name: text for name, text in entries if text}
