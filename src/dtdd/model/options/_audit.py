"""The options of `audit`."""

from dataclasses import dataclass

from dtdd.core._options import Number, Options, option


@dataclass(frozen=True, kw_only=True)
class AuditOptions(Options):
    """How strictly an audit judges a link."""

    _heading = "The audit"

    margin: float = option(
        0.01, "A link holds if it falls short of its rate by no more than this part.", Number(0, 1), common=True
    )
