"""What a simulation runs: its traffic, its channel and its frame."""

import os
from dataclasses import dataclass

from dtdd.core._errors import InputError, check_number, quote
from dtdd.core._limits import LARGEST, MAX_FRAMES
from dtdd.core._options import InputFile, Number, OneOf, Options, Switch, WholeNumber, option
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt

TRAFFIC = ("full-buffer", "ftp3", "constant", "trace")


def _check_file_name(path: object, name: str) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} is {quote(path)}; give the name of a file.")


@dataclass(frozen=True, kw_only=True)
class SimulationSettings(Options):
    """The traffic, blockage and control of a simulation. docs/simulation.md explains each field.

    traffic: by default "trace" if there are `arrivals`, and otherwise "full-buffer".
    """

    _heading = "Traffic, blockage and control"

    seconds: float = option(10.0, "How much time to simulate.", Number(metavar="S"), common=True)
    frame_ms: float = option(10.0, "The length of a frame.", Number(0.01, 1e6, "MS"))
    traffic: str | None = option(
        None,
        "What each flow has to send. ftp3 is 3GPP's FTP model 3: files at random times.",
        OneOf(*TRAFFIC),
        default_note="full-buffer",
        common=True,
    )
    dl_load_mbps: float = option(20.0, "The load offered to each downlink flow.", Number(0, LARGEST, "R"), common=True)
    ul_load_mbps: float = option(5.0, "The load offered by each uplink flow.", Number(0, LARGEST, "R"), common=True)
    file_mbyte: float = option(0.5, "The size of a file under the traffic ftp3.", Number(1e-6, 1e6, "MB"))
    arrivals: PathLike | None = option(
        None, "Your own trace of the files that arrive.", InputFile(check=_check_file_name)
    )
    buffer_mbit: float | None = option(
        None, "The room in each queue.", Number(1e-6, LARGEST, "MBIT"), default_note="no limit"
    )
    blockage: str = option("none", "Which links get blocked now and then.", OneOf("none", "access", "all"), common=True)
    blockage_per_s: float = option(0.2, "How many times a second a clear link gets blocked.", Number(0, LARGEST))
    blockage_ms: float = option(299.0, "How long a blockage lasts on average.", Number(1e-3, LARGEST, "MS"))
    blockage_db: float = option(
        15.8, "The loss that a blockage adds. inf cuts the link.", Number(0, 1000, "DB", or_inf=True)
    )
    capacities: PathLike | None = option(
        None, "Your own trace of link capacities, in place of blockage.", InputFile(check=_check_file_name)
    )
    handover_ms: float | None = option(
        None, "Move a blocked UE to another station after this delay.", Number(0, LARGEST, "MS"), default_note="never"
    )
    every_frames: int = option(1, "Choose modes once in this many frames.", WholeNumber(1, MAX_FRAMES, "K"))
    control_delay_frames: int = option(0, "Apply new modes this many frames late.", WholeNumber(0, 10_000, "K"))
    blind: bool = option(False, "Under a coupling, schedule as if links did not interfere, and suffer it.", Switch())

    def __post_init__(self) -> None:
        if self.traffic is None:
            object.__setattr__(self, "traffic", "full-buffer" if self.arrivals is None else "trace")
        super().__post_init__()
        check_number(spelt("seconds"), self.seconds, self.frame_ms / 1000, MAX_FRAMES * self.frame_ms / 1000)
        if (self.traffic == "trace") != (self.arrivals is not None):
            raise InputError(f"{spelt('traffic', 'trace')} and {spelt('arrivals')} go together; give both or neither.")
        if self.capacities is not None and self.blockage != "none":
            raise InputError(
                f"{spelt('blockage')} and {spelt('capacities')} would both set the capacities; give one of them."
            )
