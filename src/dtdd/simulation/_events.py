"""A run's arrivals and changes of capacity.

Each flow and link draws from a stream of its own, named by the seed and its ids, so every policy meets the
same events, and a longer run begins as the shorter one did.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError, warn
from dtdd.core._limits import MAX_EVENTS
from dtdd.core._random import Keys, keys_of, uniform
from dtdd.core._text import in_digits
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import forest_of
from dtdd.model.options._radio import recorded_radio, recorded_tables
from dtdd.model.options._simulation import SimulationSettings
from dtdd.radio.capacity._fading import faded_mbps
from dtdd.radio.capacity._rates import budget_figures, tree_rates
from dtdd.simulation._request import SimulationRequest, TimedValues
from dtdd.simulation.kernels._queues import Events

NOTHING = TimedValues(np.empty(0), np.empty(0, np.int64), np.empty(0))


def _check_count(count: float, what: str, remedy: str) -> None:
    if count > MAX_EVENTS:
        raise InputError(f"about {count:,.0f} {what} are past the limit of {MAX_EVENTS:,}; {remedy}.")


def _renewals(key: Keys, mean_s: Sequence[float], seconds: float) -> Floats:
    """The ends of exponential spells whose means take turns."""
    for doubling in itertools.count():
        turns = np.arange((int(1.2 * seconds * len(mean_s) / sum(mean_s)) + 16) << doubling)
        ends: Floats = np.cumsum(-np.log(uniform(key, 1 + turns)) * np.take(mean_s, turns, mode="wrap"))
        if ends[-1] >= seconds:
            break
    return ends[ends < seconds]


def loads_mbps(forest: Forest, served: Bools, settings: SimulationSettings) -> Floats:
    """The mean load that the settings offer each flow."""
    return np.asarray(np.where(forest.flow_direction, settings.ul_load_mbps, settings.dl_load_mbps) * served, float)


def steady_mbps(forest: Forest, served: Bools, settings: SimulationSettings) -> Floats:
    """What flows into each flow's source all the time: infinite for a full buffer, and 0 for traffic in files."""
    if settings.traffic == "full-buffer":
        return np.where(served, np.inf, 0.0)
    return loads_mbps(forest, served, settings) if settings.traffic == "constant" else np.zeros(len(served))


def files_for(request: SimulationRequest, served: Bools, seed: int) -> TimedValues:
    """The files that arrive during a run: from a trace, or drawn by FTP model 3."""
    network = request.network
    settings = request.settings
    if request.arrivals is not None:
        time_s, flow, mbit = request.arrivals
        within = time_s < settings.seconds
        if not within.all():
            warn(
                f"{settings.arrivals}: {np.count_nonzero(~within):,} arrivals come after the run's "
                f"{in_digits(settings.seconds)} s; to include them, simulate over {in_digits(time_s.max())} s."
            )
        return TimedValues(time_s[within], flow[within], mbit[within])
    if settings.traffic != "ftp3":
        return NOTHING
    size_mbit = 8.0 * settings.file_mbyte
    load = loads_mbps(forest_of(network), served, settings)
    _check_count(load.sum() * settings.seconds / size_mbit, "files", "simulate less time, or larger files")
    if size_mbit > (settings.buffer_mbit or np.inf):
        warn(
            f"a file of {in_digits(size_mbit)} Mbit never fits a buffer of "
            f"{in_digits(settings.buffer_mbit or 0)}, so all are dropped."
        )
    keys = keys_of(seed, (f"files {flow}" for flow in network.flows))
    flows = np.flatnonzero(load)
    times = [
        _renewals(keys[number : number + 1], [size_mbit / load[number]], settings.seconds) for number in flows.tolist()
    ]
    flow = np.repeat(flows, [len(flow_times) for flow_times in times])
    return TimedValues(np.concatenate([np.empty(0), *times]), flow, np.full(len(flow), size_mbit))


def blockages(
    forest: Forest, names: Sequence[str], record: Mapping[str, Any] | None, settings: SimulationSettings, seed: int
) -> TimedValues:
    """Draw the changes of capacity that blockage causes.

    Each link is clear and blocked in turn, both directions together, starting in the steady state.
    """
    if settings.blockage == "none" or not settings.blockage_per_s:
        return NOTHING
    is_ue = np.array([node.role == "ue" for node in forest.nodes])
    exposed = np.flatnonzero((forest.depth > 0) & (is_ue | (settings.blockage == "all")))
    mean_s = [1 / settings.blockage_per_s, settings.blockage_ms / 1000]
    _check_count(2 * len(exposed) * settings.seconds / sum(mean_s), "blockage events", "simulate less time")
    clear = forest.capacity_mbps
    radio = recorded_radio(record)
    rates = tree_rates(forest.nodes, forest.parent, radio, recorded_tables(record))
    sinr_db = budget_figures(forest.nodes, "sinr_db")
    levels = np.stack([clear, faded_mbps(rates, radio, clear, sinr_db, settings.blockage_db)])
    keys = keys_of(seed, (f"blockage {name}" for name in names))
    parts = [NOTHING]
    for node in exposed.tolist():
        key = keys[node : node + 1]
        blocked = int(uniform(key, 0)[0] < mean_s[1] / sum(mean_s))
        time_s = np.append(0.0, _renewals(key, mean_s[::-1] if blocked else mean_s, settings.seconds))
        mbps = levels[(blocked + np.arange(len(time_s))) % 2, node]
        parts.append(TimedValues(np.repeat(time_s, 2), np.tile([2 * node, 2 * node + 1], len(time_s)), mbps.ravel()))
    return TimedValues(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def in_order(files: TimedValues, changes: TimedValues) -> Events:
    """Sort arrivals and changes of capacity by time, for the kernels."""
    by_time = np.lexsort(files[::-1])
    changed = np.argsort(changes.time_s, kind="stable")
    flow = files.target[by_time]
    by_flow = np.argsort(flow, kind="stable")
    after = np.full(len(flow), -1)
    after[by_flow[:-1]] = np.where(np.diff(flow[by_flow]) == 0, by_flow[1:], -1)
    return Events(
        file_s=files.time_s[by_time],
        file_flow=flow,
        file_mbit=files.value[by_time],
        file_after=after,
        change_s=changes.time_s[changed],
        change_link=changes.target[changed],
        change_mbps=changes.value[changed],
    )
