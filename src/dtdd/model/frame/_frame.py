"""Frames: network-wide slot patterns, and the 5G NR numerology that the standard allows in FR2."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from dtdd.core._errors import InputError, check_choice, check_whole, quote
from dtdd.core._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.core._options import OneOf, Options, WholeNumber, option
from dtdd.core._spelling import spelt
from dtdd.model._names import SYMBOLS

DEFAULT_SLOTS = 10

# PRBs by subcarrier spacing and bandwidth: TS 38.101-2, Table 5.3.2-1.
_BLOCKS = {
    60: {50: 66, 100: 132, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
    480: {400: 66, 800: 124, 1600: 248},
    960: {400: 33, 800: 62, 1600: 124, 2000: 148},
}
_PERIODS_MS = (0.5, 0.625, 1.0, 1.25, 2.0, 2.5, 3.0, 4.0, 5.0, 10.0)
RRC_ONLY_PERIODS_MS = (3.0, 4.0)
_TURNAROUND_MS = 0.007  # TS 38.211, Table 4.3.2-3
# TS 38.306, 4.1.2: the peak is 256QAM at the highest code rate, less FR2's overhead in the downlink and the uplink.
_PEAK_BITS_PER_ELEMENT = 8 * 948 / 1024
FR2_OVERHEAD = (0.18, 0.10)
MAX_LAYERS = 8
_CARRIERS = [f"{scs}khz-{mhz}mhz" for scs, widths in _BLOCKS.items() for mhz in widths]


@functools.cache
def _periods_slots(slot_ms: float) -> tuple[int, ...]:
    slots = (period / slot_ms for period in _PERIODS_MS)
    return tuple(int(count) for count in slots if count.is_integer() and count <= 320)


@dataclass(frozen=True)
class NrFrame(Options):
    """An NR carrier such as "120khz-400mhz", and the rules for using it.

    unit: "blocks" splits a slot in frequency, into PRBs; "symbols" in time, for radios that form one beam at a time.
    guard_symbols: lost at each switch. By default, enough to cover the 7 us turnaround.
    control_slots: slots of each period that carry no data.
    rules: "all" keeps each of a radio's rules that the frame can (docs/nr.md); "none" keeps only the guards.
    layers: the MIMO layers of a link, which set the most that it can carry.
    """

    _heading = "The NR frame"

    carrier: str
    _: KW_ONLY
    unit: str = option(
        "blocks",
        "What an NR slot is split into: PRBs, or symbols for radios that form one beam at a time.",
        OneOf("blocks", "symbols"),
    )
    guard_symbols: int | None = option(
        None,
        "NR symbols that a station loses each time that it switches.",
        WholeNumber(0, SYMBOLS - 1),
        default_note="enough for 7 us",
    )
    control_slots: tuple[int, ...] = option(
        (),
        "A slot of each NR period that carries no data.",
        WholeNumber(metavar="SLOT"),
        flag="--control-slot",
        repeats=True,
    )
    rules: str = option(
        "all",
        "Whether an NR schedule keeps a radio's timing rules, or only its guards.",
        OneOf("all", "none"),
        flag="--nr-rules",
    )
    layers: int = option(
        2, "The MIMO layers of an NR link, which set the most that it can carry.", WholeNumber(1, MAX_LAYERS)
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "carrier", str(self.carrier).strip().lower())
        check_choice(f"the NR carrier ({spelt('nr')})", self.carrier, _CARRIERS)
        super().__post_init__()
        if self.guard_symbols is None:
            object.__setattr__(self, "guard_symbols", self.least_guard_symbols)
        if isinstance(self.control_slots, str) or not isinstance(self.control_slots, Iterable):
            raise InputError(f"control_slots is {quote(self.control_slots)}; give a list, such as [0].")
        object.__setattr__(self, "control_slots", tuple(self.control_slots))
        for slot in self.control_slots:
            check_whole(f"a control slot ({spelt('control_slots')})", slot, 0, MAX_SLOTS)
        object.__setattr__(self, "control_slots", tuple(sorted({int(slot) for slot in self.control_slots})))

    @property
    def spacing_khz(self) -> int:
        """The subcarrier spacing, which sets the numerology."""
        return int(self.carrier.partition("khz")[0])

    @property
    def bandwidth_mhz(self) -> int:
        """The channel bandwidth."""
        return int(self.carrier.partition("-")[2].removesuffix("mhz"))

    @property
    def blocks(self) -> int:
        """The number of PRBs in the carrier."""
        return _BLOCKS[self.spacing_khz][self.bandwidth_mhz]

    @property
    def least_guard_symbols(self) -> int:
        """The fewest symbols that cover a radio's turnaround between sending and receiving."""
        return math.ceil(_TURNAROUND_MS / self.slot_ms * SYMBOLS)

    @property
    def slot_ms(self) -> float:
        """The length of a slot."""
        return 15 / self.spacing_khz

    @property
    def elements_per_us(self) -> float:
        """The resource elements in a microsecond. Times the bits that each carries, that is a rate in Mb/s."""
        return self.blocks * 12 * SYMBOLS / (1000 * self.slot_ms)

    @property
    def peak_mbps(self) -> tuple[float, float]:
        """The most that a link carries down and up with the whole band, by TS 38.306, 4.1.2."""
        gross_mbps = self.layers * _PEAK_BITS_PER_ELEMENT * self.elements_per_us
        return gross_mbps * (1 - FR2_OVERHEAD[0]), gross_mbps * (1 - FR2_OVERHEAD[1])

    @property
    def periods_slots(self) -> tuple[int, ...]:
        """The TDD periods that the standard allows. Slot lists end at 320, which rules out 10 ms at 960 kHz."""
        return _periods_slots(self.slot_ms)


@dataclass(frozen=True)
class TddPattern:
    """Slot letters, and the downlink and uplink symbols at the start and end of each special slot."""

    letters: str
    dl_symbols: int = 10
    ul_symbols: int = 2

    @staticmethod
    def parse(text: str, name: str = "pattern") -> "TddPattern":
        """Read a pattern such as DDDSU or DDDSU:10:2:2. `name` is what an error calls it."""
        match = re.fullmatch(r"([DSU]+)(?::(\d\d?):(\d\d?):(\d\d?))?", str(text).strip().upper())
        if not match:
            raise InputError(
                f"{name} is {quote(text)}; write the letters D, S and U, and optionally the special slot's "
                "downlink, gap and uplink symbols, such as DDDSU:10:2:2."
            )
        if match[2] is None:
            return TddPattern(match[1])
        if int(match[2]) + int(match[3]) + int(match[4]) != SYMBOLS:
            raise InputError(f"{name} is {quote(text)}; the special slot's three parts must add up to {SYMBOLS}.")
        return TddPattern(match[1], int(match[2]), int(match[4]))

    def __str__(self) -> str:
        gap = SYMBOLS - self.dl_symbols - self.ul_symbols
        return self.letters + (f":{self.dl_symbols}:{gap}:{self.ul_symbols}" if "S" in self.letters else "")


def _valid_slots(slots: int | None, pattern: TddPattern | None, nr: NrFrame | None) -> int:
    repeat = len(pattern.letters) if pattern else 1
    valid = [n for n in nr.periods_slots if n % repeat == 0] if nr else range(repeat, MAX_SLOTS + 1, repeat)
    if not valid:
        where = f"divides no period that {nr.carrier} allows" if nr else f"is past the limit of {MAX_SLOTS:,}"
        raise InputError(f"a pattern of {repeat:,} slots {where}; use another length, such as 5 or 10.")
    if slots is None:
        in_f1ap = [n for n in valid if n * nr.slot_ms not in RRC_ONLY_PERIODS_MS] if nr else valid
        return next((n for n in in_f1ap or valid if n >= DEFAULT_SLOTS), (in_f1ap or valid)[-1])
    check_whole(spelt("slots"), slots, 1, MAX_SLOTS)
    if nr and slots not in valid:
        fitting = f" for a pattern of {repeat} slots" if pattern else ""
        raise InputError(
            f"{slots} slots are not a TDD period that NR allows at {nr.spacing_khz} kHz{fitting}; "
            f"for {spelt('slots')}, use {', '.join(map(str, valid))}."
        )
    if slots not in valid:
        raise InputError(f"{spelt('slots')} is {slots}, but the pattern has {repeat}; use a multiple of {repeat}.")
    return int(slots)


def period_slots(slots: int | None, pattern: TddPattern | None, nr: NrFrame | None) -> int:
    """The slots in a frame, checked against its pattern and carrier. None asks for the default length."""
    slots = _valid_slots(slots, pattern, nr)
    if nr and nr.control_slots and (last := max(nr.control_slots)) >= slots:
        raise InputError(
            f"{spelt('control_slots')} has {last}, which is outside the period; slots count from 0 to {slots - 1}."
        )
    return slots


def check_station_slots(stations: int, slots: int) -> None:
    """Refuse a frame that is too long for so many stations."""
    if stations * slots > MAX_STATION_SLOTS:
        raise InputError(
            f"{stations:,} stations by {slots:,} slots are past the limit of {MAX_STATION_SLOTS:,}; use fewer slots, "
            "or split the network by donor."
        )
