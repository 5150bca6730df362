"""Coupling: which links disturb which."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

GEOMETRY = "geometry"
NO_COUPLING = "none"
TABLE = "table"


class CouplingRow(NamedTuple):
    """While the other link shares its band and slot, a link's receiver hears it this far above its noise."""

    sender: str
    receiver: str
    other_sender: str
    other_receiver: str
    inr_db: float


@dataclass(frozen=True, eq=False)
class CouplingTable:
    source: str
    rows: Sequence[CouplingRow] = field(repr=False)
    places: Sequence[str] = field(repr=False)  # Of each row, for messages.


@dataclass(frozen=True, slots=True)
class LinkInterference:
    """What interference does to one link of a schedule.

    lost: the part of its noise-only rate that it loses, over all its allocations.
    loudest: the sender and receiver of the link that costs it most, among those that share its band.
    kept_apart: those of the strongest interferer that is kept off its band, and `kept_apart_inr_db` how strong that is.
    """

    sender: str
    receiver: str
    lost: float
    loudest: tuple[str, str] | None = None
    kept_apart: tuple[str, str] | None = None
    kept_apart_inr_db: float | None = None
