"""LTE's static frames: an uplink-downlink configuration, and the subframes reserved for relay backhaul."""

from typing import NamedTuple

from dtdd.core._errors import InputError, quote

# The subframes of each uplink-downlink configuration: TS 36.211, Table 4.2-2.
_TDD_PATTERNS = {1: "DSUUDDSUUD", 2: "DSUDDDSUDD", 3: "DSUUUDDDDD", 4: "DSUUDDDDDD", 6: "DSUUUDSUUD"}
# TS 36.216, Table 5.2-2: the uplink-downlink configuration, and a digit for each backhaul subframe.
# Unconfirmed: see docs/method.md.
_RELAY_ROWS = (
    (1, "48"), (1, "93"), (1, "498"), (1, "493"), (1, "4938"),
    (2, "82"), (2, "37"), (2, "482"), (2, "397"), (2, "3482"), (2, "3897"),
    (3, "793"), (3, "7893"),
    (4, "93"), (4, "793"), (4, "893"), (4, "7893"), (4, "47893"),
    (6, "94"),
)  # fmt: skip
CONFIGURATIONS = tuple(f"lte-{row}" for row in range(len(_RELAY_ROWS)))
# The rows with two special subframes, and so eight that carry data.
PAPER_CONFIGURATIONS = tuple(
    f"lte-{row}" for row, (tdd, _) in enumerate(_RELAY_ROWS) if _TDD_PATTERNS[tdd].count("S") == 2
)


def configurations_for(name: str | None) -> tuple[str, ...]:
    """Return the relay configurations that a setting stands for. None and "best" mean the paper's twelve."""
    if name is None or name == "best":
        return PAPER_CONFIGURATIONS
    if name == "all":
        return CONFIGURATIONS
    if isinstance(name, str) and name in CONFIGURATIONS:
        return (name,)
    raise InputError(f"configuration is {quote(name)}; use lte-0 to lte-{len(_RELAY_ROWS) - 1}, best or all.")


class Subframe(NamedTuple):
    """An LTE subframe that carries data: its direction, and whether it is reserved for relay backhaul."""

    is_downlink: bool
    is_backhaul: bool


def data_subframes(name: str) -> list[Subframe]:
    """Return the subframes of a relay configuration that carry data, which leaves out the special ones."""
    tdd, backhaul_digits = _RELAY_ROWS[CONFIGURATIONS.index(name)]
    return [
        Subframe(is_downlink=letter == "D", is_backhaul=str(i) in backhaul_digits)
        for i, letter in enumerate(_TDD_PATTERNS[tdd])
        if letter != "S"
    ]
