"""LTE's static frames: a TDD configuration and the subframes reserved for relay backhaul."""

import numpy as np

from dtdd.model._arrays import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, BACKHAUL_UL, Masks
from dtdd.model._errors import InputError, quote, some
from dtdd.model._forest import Cell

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
    if name in CONFIGURATIONS:
        return (name,)
    raise InputError(f"configuration is {quote(name)}; use lte-0 to lte-{len(_ROWS) - 1}, best or all.")


def _states(name: str) -> tuple[list[int], list[int]]:
    tdd, reserved = _ROWS[CONFIGURATIONS.index(name)]
    usable = [(letter == "D", str(i) in reserved) for i, letter in enumerate(_TDD[tdd]) if letter != "S"]
    donor = [ACCESS_DL if down else ACCESS_UL for down, _ in usable]
    relay = [
        (BACKHAUL_DL if down else BACKHAUL_UL) if held else own for (down, held), own in zip(usable, donor, strict=True)
    ]
    return donor, relay


def slots_in(name: str) -> int:
    return len(_states(name)[0])


def states_for(cell: Cell, name: str) -> Masks:
    """Each station's state in each subframe, special subframes left out."""
    deep = [cell.ids[s] for s in np.flatnonzero(cell.tree.parent > 0)]
    if deep:
        raise InputError(
            f"LTE relaying allows one backhaul hop, but this network is deeper at {some(deep)}. "
            "For a static baseline at any depth, use a pattern such as DDDSU."
        )
    donor, relay = _states(name)
    return np.array([donor] + [relay] * (len(cell.ids) - 1), np.uint8)
