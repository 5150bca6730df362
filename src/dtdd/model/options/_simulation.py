"""What a simulation runs: its traffic, its channel and its frame."""

import math
import os
from dataclasses import dataclass

from dtdd.core._errors import InputError, check_choice, check_flag, check_number, check_whole, quote
from dtdd.core._limits import LARGEST, MAX_FRAMES
from dtdd.core._scalars import make_fields_native
from dtdd.io._source import PathLike

TRAFFIC = ("full-buffer", "ftp3", "constant", "trace")


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The traffic, blockage and control of a simulation. docs/simulation.md explains each field.

    traffic: by default "trace" if there are `arrivals`, and otherwise "full-buffer".
    """

    seconds: float = 10.0
    frame_ms: float = 10.0
    traffic: str | None = None
    dl_load_mbps: float = 20.0
    ul_load_mbps: float = 5.0
    file_mbyte: float = 0.5
    arrivals: PathLike | None = None
    buffer_mbit: float | None = None
    blockage: str = "none"
    blockage_per_s: float = 0.2
    blockage_ms: float = 299.0
    blockage_db: float = 15.8
    capacities: PathLike | None = None
    handover_ms: float | None = None
    every_frames: int = 1
    control_delay_frames: int = 0
    blind: bool = False

    def __post_init__(self) -> None:
        make_fields_native(self)
        if self.traffic is None:
            object.__setattr__(self, "traffic", "full-buffer" if self.arrivals is None else "trace")
        check_choice("traffic", self.traffic, TRAFFIC)
        check_choice("blockage", self.blockage, ("none", "access", "all"))
        check_number("frame_ms", self.frame_ms, 0.01, 1e6)
        check_number("seconds", self.seconds, self.frame_ms / 1000, MAX_FRAMES * self.frame_ms / 1000)
        for name in ("dl_load_mbps", "ul_load_mbps", "blockage_per_s"):
            check_number(name, getattr(self, name), 0, LARGEST)
        check_number("file_mbyte", self.file_mbyte, 1e-6, 1e6)
        check_number("blockage_ms", self.blockage_ms, 1e-3, LARGEST)
        if self.blockage_db != math.inf:
            check_number("blockage_db", self.blockage_db, 0, 1000)
        if self.buffer_mbit is not None:
            check_number("buffer_mbit", self.buffer_mbit, 1e-6, LARGEST)
        if self.handover_ms is not None:
            check_number("handover_ms", self.handover_ms, 0, LARGEST)
        check_whole("every_frames", self.every_frames, 1, MAX_FRAMES)
        check_whole("control_delay_frames", self.control_delay_frames, 0, 10_000)
        check_flag("blind", self.blind)
        for name in ("arrivals", "capacities"):
            if not isinstance(path := getattr(self, name), str | os.PathLike | None):
                raise InputError(f"{name} is {quote(path)}; give the name of a file.")
        if (self.traffic == "trace") != (self.arrivals is not None):
            raise InputError("the traffic 'trace' and a file of arrivals go together; give both or neither.")
        if self.capacities is not None and self.blockage != "none":
            raise InputError("blockage and a capacity trace would both set the capacities; give one of them.")
