"""All that a simulation is asked, with its files read."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import SIMULATE_SETTINGS, ScheduleSettings, is_coupled, nr_of, refuse_others
from dtdd.model.options._simulation import SimulationSettings


class TimedValues(NamedTuple):
    """Arrivals of files, or changes of capacity."""

    time_s: Floats
    target: Ints  # The flow or the link.
    value: Floats  # A size in Mbit, or a capacity in Mb/s.


class SimulationRequest(NamedTuple):
    """A network and what to run on it."""

    network: Network  # With the carrier's capacities, if there is one.
    scheduling: ScheduleSettings
    settings: SimulationSettings
    capacities: TimedValues | None  # The trace that the settings name, if any.
    arrivals: TimedValues | None

    @property
    def needs_band_model(self) -> bool:
        """Whether it has an NR carrier or a coupling, and so needs a model of the band."""
        return bool(nr_of(self.scheduling)) or is_coupled(self.scheduling)


def check_together(scheduling: ScheduleSettings, settings: SimulationSettings) -> None:
    """Refuse settings that a simulation would ignore, or that contradict each other."""
    refuse_others(scheduling, SIMULATE_SETTINGS, "a simulation")
    if settings.blind and not is_coupled(scheduling):
        raise InputError(
            f"{spelt('blind')} means ignoring interference, but there is none; add {spelt('coupling')}, or drop it."
        )
    if is_coupled(scheduling) and settings.handover_ms is not None:
        raise InputError(
            f"a UE's alternatives have no SINR, which coupling needs; drop {spelt('handover_ms')} or the coupling."
        )
