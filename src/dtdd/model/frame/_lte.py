"""LTE's static frames: a TDD configuration and the subframes reserved for relay backhaul."""

from typing import NamedTuple

from dtdd.core._errors import InputError, quote

# TS 36.211, Table 4.2-2.
_TDD = {1: "DSUUDDSUUD", 2: "DSUDDDSUDD", 3: "DSUUUDDDDD", 4: "DSUUDDDDDD", 6: "DSUUUDSUUD"}
# TS 36.216, Table 5.2-2: TDD configuration, then the backhaul subframes. Unconfirmed: see docs/method.md.
_ROWS = (
    (1, "48"), (1, "93"), (1, "498"), (1, "493"), (1, "4938"),
    (2, "82"), (2, "37"), (2, "482"), (2, "397"), (2, "3482"), (2, "3897"),
    (3, "793"), (3, "7893"),
    (4, "93"), (4, "793"), (4, "893"), (4, "7893"), (4, "47893"),
    (6, "94"),
)  # fmt: skip
CONFIGURATIONS = tuple(f"lte-{row}" for row in range(len(_ROWS)))
PAPER_CONFIGURATIONS = tuple(f"lte-{row}" for row, (tdd, _) in enumerate(_ROWS) if _TDD[tdd].count("S") == 2)


def configurations(name: str | None) -> tuple[str, ...]:
    """The rows that a name stands for: by default the paper's twelve."""
    if name is None or name == "best":
        return PAPER_CONFIGURATIONS
    if name == "all":
        return CONFIGURATIONS
    if isinstance(name, str) and name in CONFIGURATIONS:
        return (name,)
    raise InputError(f"configuration is {quote(name)}; use lte-0 to lte-{len(_ROWS) - 1}, best or all.")


class Subframe(NamedTuple):
    is_downlink: bool
    is_backhaul: bool


def subframes(name: str) -> list[Subframe]:
    """Those of a row that carry data: special subframes are left out."""
    tdd, reserved = _ROWS[CONFIGURATIONS.index(name)]
    return [Subframe(letter == "D", str(i) in reserved) for i, letter in enumerate(_TDD[tdd]) if letter != "S"]
