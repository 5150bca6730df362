"""The PRACH configurations for FR2: TS 38.211, Table 6.3.3.2-4."""

import csv
import functools
from pathlib import Path
from typing import NamedTuple


class PrachConfiguration(NamedTuple):
    """One row of the table: when a cell listens for random access."""

    format: str
    period_frames: int  # The occasions recur every so many 10 ms frames,
    frames: tuple[int, ...]  # in these of them.
    slots_60khz: tuple[int, ...]  # Within a frame, counted at 60 kHz.
    first_symbol: int
    prach_slots: int  # How many slots within each 60 kHz slot have occasions: 1 or 2.
    occasions: int  # In each such slot, one after another.
    duration_symbols: int  # Of each occasion.

    @property
    def end_symbol(self) -> int:
        """The first symbol after a slot's last occasion."""
        return self.first_symbol + self.occasions * self.duration_symbols


@functools.cache
def prach_configurations() -> tuple[PrachConfiguration, ...]:
    """The table's 256 rows, by PRACH configuration index."""
    lines = Path(__file__).with_name("prach_fr2.csv").read_text(encoding="utf-8").splitlines()
    return tuple(
        PrachConfiguration(
            format=row["format"],
            period_frames=int(row["period_frames"]),
            frames=tuple(map(int, row["frames"].split())),
            slots_60khz=tuple(map(int, row["slots_60khz"].split())),
            first_symbol=int(row["first_symbol"]),
            prach_slots=int(row["prach_slots"]),
            occasions=int(row["occasions"]),
            duration_symbols=int(row["duration_symbols"]),
        )
        for row in csv.DictReader(lines)
    )
