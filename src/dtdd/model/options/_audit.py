"""The options of `audit`."""

from dataclasses import dataclass
from typing import Any

from dtdd.core._options import InputFile, Number, Options, option
from dtdd.core._paths import PathLike


@dataclass(frozen=True, kw_only=True)
class AuditOptions(Options):
    """How strictly an audit judges a link."""

    _heading = "The audit"

    margin: float = option(
        0.01, "A link holds if it falls short of its rate by no more than this part.", Number(0, 1), common=True
    )
    paths: PathLike | Any = option(
        None,
        "A table of a ray tracer's paths, from which to work out every signal and all interference.",
        InputFile(),
        common=True,
    )
