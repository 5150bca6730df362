"""A cell as a gNB is configured for it, and the form in which each gNB's rules are stated."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import SSB
from dtdd.model.options._gnb import GnbSettings
from dtdd.nr._occasions import occasions_of
from dtdd.nr._tdd import TddPeriods

SPACING_KHZ = 120  # The only one that these gNBs run in FR2.
RADIO_FRAME_SLOTS = 80
SLOTS_PER_MS = 8
MIN_PDSCH_SYMBOLS = 3  # Of mapping type A: TS 38.214, Table 5.1.2.1-1.


@dataclass(frozen=True)
class GnbCell:
    """One or two TDD periods on a carrier, with a gNB's settings. Slots count round their sum."""

    periods: TddPeriods
    nr: NrFrame
    settings: GnbSettings

    @cached_property
    def dl_symbols(self) -> list[int]:
        """The downlink symbols of each slot."""
        return self._count_in_slots("D")

    @cached_property
    def ul_symbols(self) -> list[int]:
        """The uplink symbols of each slot."""
        return self._count_in_slots("U")

    def _count_in_slots(self, letter: str) -> list[int]:
        symbols = "".join(period.symbols() for period in self.periods)
        return [symbols.count(letter, start, start + SYMBOLS) for start in range(0, len(symbols), SYMBOLS)]

    @cached_property
    def slots(self) -> int:
        """The slots of all its periods."""
        return sum(period.slots for period in self.periods)

    @property
    def durations(self) -> str:
        """The length of each period, for a message."""
        lengths = dict.fromkeys(period.slots for period in self.periods)
        return " and ".join(f"{slots} slots are {slots * self.nr.slot_ms:g} ms" for slots in lengths)

    @property
    def csi_rs_symbols(self) -> int:
        """The downlink symbols that a slot needs for CSI-RS: the setting, rounded up to 0, 9 or 11 as the gNB has."""
        stated = self.settings.csi_rs_symbols
        return next((symbols for symbols in (0, 9) if stated <= symbols), 11)

    def k2_from_downlink(self, slot: int, delays: Iterable[int], min_symbols: int = 1) -> tuple[int, ...]:
        """Return those of some delays before a slot at which one has that many downlink symbols, for a grant."""
        return tuple(delay for delay in delays if self.dl_symbols[(slot - delay) % self.slots] >= min_symbols)

    def k1_to_uplink(self, slot: int, delays: Iterable[int], min_symbols: int) -> tuple[int, ...]:
        """Return those of some delays after a slot at which one has that many uplink symbols, for a HARQ-ACK."""
        return tuple(delay for delay in delays if self.ul_symbols[(slot + delay) % self.slots] >= min_symbols)

    def ssb_indexes(self) -> Iterator[int]:
        """Yield the SSB's candidate positions that lie in downlink symbols."""
        candidates = occasions_of(SSB, SPACING_KHZ)
        return (ssb.number for ssb in candidates if self.dl_symbols[ssb.slots[0] % self.slots] >= ssb.end_symbol)

    def first_ssb_index(self) -> int | None:
        """Return the first of those, if there is any."""
        return next(self.ssb_indexes(), None)


class GnbRule(NamedTuple):
    """One condition for a gNB to start. `text` may name fields of the `cell` in braces."""

    text: str
    source: str  # The function in the gNB's source that enforces it.
    holds: Callable[[GnbCell], bool]


class GrantedSlots(NamedTuple):
    """For each slot of a cell's periods, the delays that a gNB can use for data in it. With none, it grants none."""

    k1: list[tuple[int, ...]]  # From a PDSCH to its HARQ-ACK.
    k2: list[tuple[int, ...]]  # To a PUSCH from its grant.


class Gnb(NamedTuple):
    """What is known of one gNB, from the version of its source that `version` names."""

    name: str
    version: str
    bands: tuple[int, ...]
    rules: tuple[GnbRule, ...]  # Each may rely on those before it.
    grants: Callable[[GnbCell], GrantedSlots]
    signal_indexes: Callable[[GnbCell], Mapping[str, tuple[int, ...]]]  # By signal, where it cannot use them all.
    min_special_ul_symbols: int | None  # The fewest that it grants in a special slot; None if it grants none there.
    unreachable_slots: Callable[[GnbCell], list[int]]  # Uplink slots at which a late check stops it.


COMMON_RULES = (
    GnbRule(
        "its subcarrier spacing must be the SSB's, and the only one that it has in FR2 is 120 kHz",
        "srsRAN and OCUDU: validate_du_high_config; OpenAirInterface: config_common",
        lambda cell: cell.nr.spacing_khz == SPACING_KHZ,
    ),
    GnbRule(
        "it takes at most one mixed slot between downlink and uplink",
        "The keys of its configuration file",
        lambda cell: all(period.mixed_slots <= 1 for period in cell.periods),
    ),
    GnbRule(
        "{cell.durations}, and one of those is no TDD period",
        "TS 38.213, 11.1",
        lambda cell: all(period.slots in cell.nr.periods_slots for period in cell.periods),
    ),
)
