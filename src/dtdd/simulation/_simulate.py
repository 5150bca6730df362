"""`simulate`: schedule each frame from the queues, then run its slots."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.files._traces import read_capacities
from dtdd.model._arrays import Bools, Floats
from dtdd.model._errors import InputError, check_names, check_whole, quote
from dtdd.model._limits import MAX_SEED, SMALLEST
from dtdd.model._names import SYMBOLS
from dtdd.model._network import Network, forest_of
from dtdd.model._settings import SETTING_NAMES, ScheduleSettings, settings_with
from dtdd.scheduling.api import Decided, Load
from dtdd.simulation._events import NOTHING, blockages, files_for, in_order, loads_mbps
from dtdd.simulation._policies import FrameState, OwnPolicy, Policy, check_policy, name_of
from dtdd.simulation._results import Simulation, files_of, flows_of_run, series_of
from dtdd.simulation._routes import Handover, Routes
from dtdd.simulation._settings import SimulationSettings
from dtdd.simulation.kernels import _slots
from dtdd.simulation.kernels._slots import Events, Frame, Hops, Paths, Queues, Totals


class _Run:
    def __init__(
        self, network: Network, scheduling: ScheduleSettings, policy: str | OwnPolicy,
        settings: SimulationSettings, seed: int,
    ) -> None:  # fmt: skip
        self.network, self.settings, home = network, settings, forest_of(network)
        routes = self.routes = Routes(network, settings.handover_ms is not None)
        forest, self.frame_s = routes.forest, settings.frame_ms / 1000
        trace = NOTHING if settings.capacities is None else read_capacities(settings.capacities, network)
        best_mbps = forest.capacity_mbps.ravel().copy()
        np.maximum.at(best_mbps, trace[1], trace[2])
        served = routes.least_on_path(best_mbps)[: len(home.flows)] > 0
        changes = trace if len(trace[0]) else blockages(forest, routes.names, network.channel, settings, seed)
        self.events = in_order(files_for(network, served, settings, seed), changes)
        steady = loads_mbps(home, served, settings) * (settings.traffic == "constant")
        steady[served & (settings.traffic == "full-buffer")] = math.inf
        nominal = np.where(forest.capacity_mbps > 0, forest.capacity_mbps, best_mbps.reshape(-1, 2))
        self.policy = Policy(policy, home, forest, scheduling, self._mean_load(nominal, served), settings)
        rule = np.full(len(forest.nodes), -1)
        for solver in self.policy.solvers:
            rule[solver.cell.nodes] = solver.grid.rule
        route = np.where(served, np.arange(len(served)), -1)
        self.paths = Paths(
            forest.parent, rule, routes.first_hop, routes.link, route, home.weight, home.demand_mbps, steady,
            float(settings.buffer_mbit or math.inf),
        )  # fmt: skip
        self.queues = self._empty_queues()
        self.handover = None if forest is home else Handover(routes, served, (settings.handover_ms or 0) / 1000)
        timing = self.policy.timing
        slot_s, pieces = self.frame_s / timing.slots, len(timing.slot)
        start_s = np.append((timing.slot + timing.first_symbol / SYMBOLS) * slot_s, self.frame_s)
        start_s = np.maximum.accumulate(np.minimum(start_s, self.frame_s))
        state, share = np.zeros((len(rule), pieces), np.uint8), np.zeros((2 * len(rule), pieces))
        self.frame = Frame(state, share, np.zeros(len(forest.flows)), start_s, timing.length, slot_s)
        self.decided: list[Decided] = []

    def _mean_load(self, capacity_mbps: Floats, served: Bools) -> Load:
        """Each flow is guaranteed its mean load if all fit, and weighted by it, so that fixed modes suit it."""
        forest, events, settings = self.routes.forest, self.events, self.settings
        at_home = np.append(served, np.zeros(len(forest.flows) - len(served), bool))
        if settings.traffic == "full-buffer":
            return Load(capacity_mbps, forest.weight, forest.min_mbps, np.where(at_home, forest.demand_mbps, 0))
        mean = loads_mbps(forest, at_home, settings)
        if settings.traffic == "trace":
            mean = np.bincount(events.file_flow, events.file_mbit, len(at_home)) / settings.seconds * at_home
        weight = forest.weight * np.maximum(mean / max(mean.max(initial=0), SMALLEST), 1e-6)
        demand = np.where(mean >= SMALLEST, forest.demand_mbps, 0.0)
        return Load(capacity_mbps, weight, np.maximum(mean, forest.min_mbps), demand)

    def _empty_queues(self) -> Queues:
        flows, files = len(self.paths.route), len(self.events.file_s)
        oldest = np.full(flows, -1)
        with_files, first = np.unique(self.events.file_flow, return_index=True)
        oldest[with_files] = first
        return Queues(
            self.routes.forest.capacity_mbps.ravel().copy(), Hops(*np.zeros((4, len(self.paths.link)))),
            Totals(*np.zeros((4, flows))), oldest, np.zeros(files), np.full(files, np.nan),
            np.zeros(len(self.paths.parent)), *np.zeros((2, 1), np.int64),
        )  # fmt: skip

    def _queued_mbit(self) -> Floats:
        """Per flow."""
        flow = np.repeat(self.routes.flow, np.diff(self.routes.first_hop))
        return np.bincount(flow, self.queues.hops.queue_mbit, len(self.paths.route)).astype(float)

    def _state(self, now_s: float) -> FrameState:
        at = self.handover.current if self.handover else np.arange(len(self.network.nodes))
        backlog = np.where(self.paths.steady_mbps == math.inf, math.inf, self._queued_mbit())
        capacity, slots = self.queues.capacity_mbps.reshape(-1, 2)[at], self.policy.timing.slots
        return FrameState(now_s, slots, self.network, capacity, self.paths.parent[at], backlog)

    def step(self, number: int, events: Events) -> bool:
        """Returns whether the frame met the guarantees."""
        paths, queues, frame, forest = self.paths, self.queues, self.frame, self.routes.forest
        now_s = max(number, 0) * self.frame_s
        _slots.advance(paths, self.events, queues, now_s)
        if self.handover and number >= 0:
            self.handover.update(paths.route, queues, now_s)
        demand = _slots.demands(paths, queues, self.frame_s)
        load = Load(queues.capacity_mbps.reshape(-1, 2), forest.weight, forest.min_mbps, demand)
        decided = self.policy.decide(number, load, functools.partial(self._state, now_s))
        if list(map(id, decided)) != list(map(id, self.decided)):
            self.decided = decided
            frame.share[:], frame.rate_mbps[:] = 0.0, 0.0
            for solver, one in zip(self.policy.solvers, decided, strict=True):
                frame.state[solver.cell.nodes] = one.state
                solver.write(one, frame.rate_mbps, frame.share)
        _slots.run_frame(paths, events, queues, frame, now_s)
        return all(one.guarantees_met for one in decided)

    def warm_up(self) -> None:
        """A full buffer has been full for ever, so the relays' queues start as a few frames leave them."""
        frozen = self.events._replace(change_s=np.empty(0))
        for number in range(-2 * int(self.routes.forest.depth.max()) - 2, 0):
            self.step(number, frozen)
        queues = self.queues
        hops = queues.hops
        for total in (hops.area_mbit_s, hops.passed_mbit, hops.peak_mbit, *queues.flows, queues.busy_s):
            total[:] = 0.0
        queues.flows.offered_mbit[:] = self._queued_mbit()


def _settings_with(settings: SimulationSettings | None, changes: dict[str, Any]) -> SimulationSettings:
    check_names(
        "simulation setting", changes, [*(item.name for item in dataclasses.fields(SimulationSettings)), *SETTING_NAMES]
    )
    if not isinstance(settings, SimulationSettings | None):
        raise InputError(f"settings is {quote(settings)}; give SimulationSettings.")
    return dataclasses.replace(settings, **changes) if settings else SimulationSettings(**changes)


@interruptible
def simulate(
    network: Network,
    policy: str | OwnPolicy = "dynamic",
    settings: SimulationSettings | None = None,
    *,
    seed: int = 1,
    scheduling: ScheduleSettings | None = None,
    **changes: Any,
) -> Simulation:
    """Run traffic through a network slot by slot. One seed gives every policy the same arrivals and blockages.

    policy: "dynamic"; "static", the best fixed modes for the mean load; "lte" or one of its rows; a pattern
        such as "DDDSU"; or a function from a FrameState to modes.
    scheduling: the settings of `solve` for each frame, which is an ideal one.
    changes: any fields of either settings, such as traffic="ftp3" or slots=20.
    """
    forest = forest_of(network)
    scheduling = settings_with(scheduling, **{name: changes.pop(name) for name in SETTING_NAMES if name in changes})
    settings = _settings_with(settings, changes)
    check_policy(policy)
    check_whole("seed", seed, 0, MAX_SEED)
    run = _Run(network, scheduling, policy, settings, seed)
    if settings.traffic == "full-buffer":
        run.warm_up()
    queues, frames = run.queues, round(settings.seconds / run.frame_s)
    half_mbps = forest.capacity_mbps.ravel() / 2
    ways = np.stack([forest.flow_direction == 0, forest.flow_direction == 1]).astype(float)
    per_frame, missed = np.empty((frames, 4)), 0
    for number in range(frames):
        missed += not run.step(number, run.events)
        weakened = np.count_nonzero(queues.capacity_mbps[: len(half_mbps)] < half_mbps) / 2
        per_frame[number] = *(ways * queues.flows.delivered_mbit).sum(axis=1), queues.hops.queue_mbit.sum(), weakened
    per_frame[:, :2] = np.diff(per_frame[:, :2], axis=0, prepend=0)
    seconds = frames * run.frame_s
    _slots.advance(run.paths, run.events, queues, max(seconds, settings.seconds))
    return Simulation(
        policy=name_of(policy),
        traffic=str(settings.traffic),
        seconds=round(seconds, 9),
        slots=run.policy.timing.slots,
        seed=int(seed),
        offered_mbit=float(queues.flows.offered_mbit.sum()),
        delivered_mbit=float(queues.flows.delivered_mbit.sum()),
        queued_mbit=float(queues.hops.queue_mbit.sum()),
        dropped_mbit=float(queues.flows.dropped_mbit.sum()),
        handovers=run.handover.count if run.handover else 0,
        frames_missing_guarantees=missed,
        flows=tuple(flows_of_run(network, run.routes, run.paths.route, queues, seconds)),
        outage=tuple(flow for flow, route in zip(network.flows, run.paths.route, strict=True) if route < 0),
        airtime={name: float(queues.busy_s[forest.index[name]] / seconds) for name in network.stations},
        files=files_of(run.events, queues, forest.flow_direction, seconds),
        series=series_of(per_frame, run.frame_s),
    )
