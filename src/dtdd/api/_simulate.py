"""`simulate`, and the checks on what it is asked."""

import dataclasses
from typing import Any

import numpy as np

from dtdd.api._coupling import with_coupling_read
from dtdd.core._errors import InputError, check_names, check_whole, quote, warn
from dtdd.core._limits import MAX_SEED
from dtdd.core._scalars import with_native_arguments
from dtdd.core._spelling import spelt
from dtdd.io.readers._traces import read_arrivals, read_capacities
from dtdd.model.frame._frame import NrFrame
from dtdd.model.network._network import Network, check_is_network
from dtdd.model.options._scheduling import SETTING_NAMES, ScheduleSettings, nr_of, settings_with
from dtdd.model.options._simulation import SimulationSettings
from dtdd.runtime._interrupts import interruptible
from dtdd.runtime._progress import PacedProgress
from dtdd.simulation._policies import PolicyFunction, check_policy
from dtdd.simulation._request import SimulationRequest, TimedValues, check_together
from dtdd.simulation._results import Simulation
from dtdd.simulation._run import SimulationRun


def _settings_with(settings: SimulationSettings | None, changes: dict[str, Any]) -> SimulationSettings:
    check_names(
        "simulation setting", changes, [*(item.name for item in dataclasses.fields(SimulationSettings)), *SETTING_NAMES]
    )
    if not isinstance(settings, SimulationSettings | None):
        raise InputError(f"settings is {quote(settings)}; give SimulationSettings.")
    return dataclasses.replace(settings, **changes) if settings else SimulationSettings(**changes)


def _up_to_peak(capacities: TimedValues, nr: NrFrame) -> TimedValues:
    """Changes of capacity, cut to a carrier's peak with a warning. Their targets are 2 * node + direction."""
    peak_mbps = np.array(nr.peak_mbps)[capacities.target % 2]
    if cut := int(np.count_nonzero(capacities.value > peak_mbps)):
        warn(f"the peak of {nr.carrier} cuts {cut:,} of the changing capacities. {spelt('layers')} sets its layers.")
    return capacities._replace(value=np.minimum(capacities.value, peak_mbps))


def request_of(
    network: Network, settings: SimulationSettings | None, scheduling: ScheduleSettings | None, changes: dict[str, Any]
) -> SimulationRequest:
    """Check the arguments of `simulate` or `make_env`, and read the files that they name."""
    check_is_network(network)
    scheduling = settings_with(scheduling, **{name: changes.pop(name) for name in SETTING_NAMES if name in changes})
    settings = _settings_with(settings, changes)
    check_together(scheduling, settings)
    if nr := nr_of(scheduling):
        from dtdd.radio.capacity._bandwidth import rescale_to_carrier

        network = rescale_to_carrier(network, nr)[0]
    capacities = None if settings.capacities is None else TimedValues(*read_capacities(settings.capacities, network))
    if nr and capacities:
        capacities = _up_to_peak(capacities, nr)
    arrivals = None if settings.arrivals is None else TimedValues(*read_arrivals(settings.arrivals, network))
    return SimulationRequest(
        network=network,
        scheduling=with_coupling_read(scheduling),
        settings=settings,
        capacities=capacities,
        arrivals=arrivals,
    )


def _warn_of(result: Simulation) -> None:
    if not result.settled:
        warn(
            f"under {result.policy} the queues were still growing when the run ended, so its delays and file "
            "throughputs depend on its length. Simulate longer, lower the load, or limit the buffers."
        )
    if result.frames_breaking_rules:
        warn(f"under {result.policy}, {result.frames_breaking_rules:,} frames have modes that break a radio's rules.")


@interruptible
@with_native_arguments
def simulate(
    network: Network,
    policy: str | PolicyFunction = "dynamic",
    settings: SimulationSettings | None = None,
    *,
    seed: int = 1,
    scheduling: ScheduleSettings | None = None,
    **changes: Any,
) -> Simulation:
    """Run traffic through a network slot by slot. One seed gives every policy the same arrivals and blockages.

    policy: "dynamic", whose weights follow the queues; "fair", whose weights do not; "static", the best fixed modes
        for the mean load; "lte" or one of its rows; a pattern such as "DDDSU"; or a function from a FrameState to
        modes.
    scheduling: the settings of `solve` for each frame, `nr` and `coupling` among them.
    changes: any fields of either settings, such as traffic="ftp3" or slots=20.
    """
    request = request_of(network, settings, scheduling, changes)
    check_policy(policy)
    check_whole(spelt("seed"), seed, 0, MAX_SEED)
    run = SimulationRun(request, policy, seed)
    run.warm_up()
    progress = PacedProgress("Simulating", run.frames)
    for frame in range(run.frames):
        progress.show(frame)
        run.begin_frame()
        run.run_frame()
    _warn_of(result := run.result())
    return result
