"""One run, a frame at a time: schedule the frame from the queues, then run its slots."""

import math
import operator

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError
from dtdd.core._limits import SMALLEST
from dtdd.model.network._network import forest_of
from dtdd.model.options._scheduling import is_coupled
from dtdd.scheduling.online._frames import FrameLoad, TreeFrame, backpressure_weights
from dtdd.scheduling.online.kernels._backlog import backlogs
from dtdd.simulation._events import NOTHING, blockages, files_for, in_order, loads_mbps, steady_mbps
from dtdd.simulation._guarantees import GuaranteeMeter
from dtdd.simulation._measuring import files_of, flows_of_run, has_settled, have_flows_settled, series_of
from dtdd.simulation._policies import FrameLoads, FrameState, Policy, PolicyFunction, frames_for, name_of
from dtdd.simulation._request import SimulationRequest
from dtdd.simulation._results import Simulation
from dtdd.simulation._routes import Handover, Routes
from dtdd.simulation._start import empty_frame, empty_queues, periods_per_frame
from dtdd.simulation._urgency import Urgency
from dtdd.simulation.kernels._queues import (
    Events,
    RouteArrays,
    advance,
    note_totals,
)
from dtdd.simulation.kernels._slots import run_frame

_QUEUE_SAMPLES = 100


class SimulationRun:
    """One policy's simulation, which its caller steps through frame by frame."""

    def __init__(self, request: SimulationRequest, policy: str | PolicyFunction, seed: int) -> None:
        network = request.network
        scheduling = request.scheduling
        settings = request.settings
        self.network = network
        self.settings = settings
        self.seed = seed
        self.name = name_of(policy)
        home = forest_of(network)
        routes = Routes(network, settings.handover_ms is not None)
        self.routes = routes
        forest = routes.forest
        served, nominal_mbps = self._draw_events(request)
        mean = self._mean_load(nominal_mbps, served)
        frames = frames_for(policy if isinstance(policy, str) else "", forest, scheduling, mean)
        self.policy = Policy(policy, home, frames, mean, settings)
        rule = np.full(len(forest.nodes), -1)
        for solver in frames.solvers:
            rule[solver.donor_tree.nodes] = solver.grid.rule
        self.paths = RouteArrays(
            parent=forest.parent,
            rule=rule,
            first_hop=routes.first_hop,
            link=routes.link,
            route=np.where(served, np.arange(len(served)), -1),
            weight=home.weight,
            demand_mbps=home.demand_mbps,
            steady_mbps=steady_mbps(home, served, settings),
            buffer_mbit=float(settings.buffer_mbit or math.inf),
        )
        self.queues = empty_queues(self.paths, self.events, forest.capacity_mbps)
        self.handover = None if forest is home else Handover(routes, served, (settings.handover_ms or 0) / 1000)
        self.periods, period_s = periods_per_frame(frames.timing, settings.frame_ms)
        self.frame_s = self.periods * period_s
        self.frame = empty_frame(frames.timing, period_s, len(rule), len(forest.flows))
        self.frames = max(round(settings.seconds / self.frame_s), 1)
        self.band = None
        if request.needs_band_model:
            from dtdd.simulation._band import BandModel  # It loads SciPy.

            self.band = BandModel(network, routes, rule, self.policy, mean, avoids_interference=not settings.blind)
        self._fixed_grants = None
        is_told_modes = not isinstance(policy, str) or frames.lte_states
        if self.band and settings.traffic == "full-buffer" and not is_told_modes and not settings.blind:
            self._fixed_grants = self.band.fixed_grants(routes, frames.timing, self.frame)
        self._mean = mean
        self._expected_for = -1
        self._follows_queues = policy == "dynamic" and settings.traffic != "full-buffer"
        self._urgency = self._new_urgency(served) if policy == "dynamic" else None
        self._start_counting()

    def _new_urgency(self, served: Bools) -> Urgency | None:
        """The weigher of queues for traffic in files; None if there are no files."""
        settings = self.settings
        mean_mbps = self._mean_mbps(served)
        if settings.traffic == "ftp3":
            files_per_s = mean_mbps / (8 * settings.file_mbyte)
        elif settings.traffic == "trace":
            files_per_s = np.bincount(self.events.file_flow, minlength=len(served)) / settings.seconds
        else:
            return None
        return Urgency(self.routes, mean_mbps, files_per_s, self.frame_s) if (files_per_s * mean_mbps).any() else None

    def _follow_changes(self, urgency: Urgency) -> None:
        """After a change of capacity or path, `dynamic` fits its baseline modes to the mean load again."""
        changes = int(self.queues.next_change[0]) + (self.handover.count if self.handover else 0)
        if changes == self._expected_for:
            return
        self._expected_for = changes
        flow = self.routes.flow
        capacity_mbps = self.queues.capacity_mbps
        is_used = self.paths.route[flow] == np.arange(len(flow))
        mean = self._mean
        if changes and not self.band:  # With a model of the band, the baseline modes take too long to find.
            demand_mbps = np.where(is_used & (self.routes.min_on_path(capacity_mbps) > 0), mean.demand_mbps[flow], 0)
            self.policy.expect(
                FrameLoad(capacity_mbps.reshape(-1, 2), mean.weight[flow], mean.min_mbps[flow], demand_mbps)
            )
        urgency.follow(is_used, self.policy.carries_mean)

    def _draw_events(self, request: SimulationRequest) -> tuple[Bools, Floats]:
        """Returns which flows ever have a path, and each link's capacity when it has one."""
        network = self.network
        routes = self.routes
        settings = self.settings
        forest = routes.forest
        trace = request.capacities or NOTHING
        best_mbps = forest.capacity_mbps.ravel().copy()
        np.maximum.at(best_mbps, trace.target, trace.value)
        revived = np.flatnonzero((best_mbps > 0) & (forest.capacity_mbps.ravel() == 0))
        if is_coupled(request.scheduling) and revived.size:
            raise InputError(
                f"{settings.capacities} gives a capacity to the link of {forest.nodes[revived[0] // 2].id!r}, which "
                "has none in the network and so no SINR for coupling; give it one there."
            )
        served = routes.min_on_path(best_mbps)[: len(network.flows)] > 0
        changes = trace if len(trace.time_s) else blockages(forest, routes.names, network.channel, settings, self.seed)
        self.events = in_order(files_for(request, served, self.seed), changes)
        return served, np.where(forest.capacity_mbps > 0, forest.capacity_mbps, best_mbps.reshape(-1, 2))

    def _start_counting(self) -> None:
        home = forest_of(self.network)
        self.number = 0
        self._guarantees = GuaranteeMeter(self.paths, home.min_mbps, self.frame_s)
        self._flow_queues_mbit: list[Floats] = []  # Samples, evenly spaced.
        self._frames_per_sample = max(self.frames // _QUEUE_SAMPLES, 1)
        self._frames_breaking_rules = 0
        self._decided: list[TreeFrame] = []
        self.keeps_rules = True
        self._half_mbps = home.capacity_mbps.ravel() / 2
        self._per_frame = np.empty((self.frames, 4))
        self._direction = home.flow_direction
        self._hop_flow = np.repeat(self.routes.flow, np.diff(self.routes.first_hop))
        self._coming_mbit = self._steady_mbit_per_frame()

    def _mean_mbps(self, served: Bools) -> Floats:
        """Each flow's mean offered load."""
        if self.settings.traffic == "trace":
            return (
                np.bincount(self.events.file_flow, self.events.file_mbit, len(served)) / self.settings.seconds * served
            )
        return loads_mbps(forest_of(self.network), served, self.settings)

    def _mean_load(self, capacity_mbps: Floats, served: Bools) -> FrameLoad:
        """Each flow is guaranteed its mean load if all fit, and weighted by it, so that fixed modes suit it."""
        forest = self.routes.forest
        settings = self.settings
        at_home = np.append(served, np.zeros(len(forest.flows) - len(served), bool))
        if settings.traffic == "full-buffer":
            return FrameLoad(capacity_mbps, forest.weight, forest.min_mbps, np.where(at_home, forest.demand_mbps, 0))
        mean = np.pad(self._mean_mbps(served), (0, len(at_home) - len(served)))
        weight = forest.weight * np.maximum(mean / max(mean.max(initial=0), SMALLEST), 1e-6)
        demand = np.where(mean >= SMALLEST, forest.demand_mbps, 0.0)
        return FrameLoad(capacity_mbps, weight, np.maximum(mean, forest.min_mbps), demand)

    def _steady_mbit_per_frame(self) -> Floats:
        """Per route, the steady traffic of one frame."""
        coming_mbit = np.zeros(len(self.routes.flow))
        has_route = self.paths.route >= 0
        coming_mbit[self.paths.route[has_route]] = self.paths.steady_mbps[has_route] * self.frame_s
        return coming_mbit

    def delivered_mbit(self) -> Floats:
        """What each flow has delivered so far."""
        return self.queues.flows.delivered_mbit.copy()

    def queued_mbit(self) -> Floats:
        """What each flow has queued, over all its hops."""
        return np.bincount(self._hop_flow, self.queues.hops.queue_mbit, len(self.paths.route)).astype(float)

    def state(self) -> FrameState:
        """The queues and capacities at the start of the frame, as a user's policy is given them."""
        paths = self.paths
        node = self.handover.current if self.handover else np.arange(len(self.network.nodes))
        backlog = np.where(paths.steady_mbps == math.inf, math.inf, self.queued_mbit())
        count = np.diff(paths.first_hop)
        column = np.arange(max(int(self.routes.forest.depth.max()), 1))
        on_path = (column < count[paths.route, None]) & (paths.route >= 0)[:, None]
        queue_mbit = np.zeros(on_path.shape)
        queue_mbit[on_path] = self.queues.hops.queue_mbit[(paths.first_hop[paths.route, None] + column)[on_path]]
        capacity = self.queues.capacity_mbps.reshape(-1, 2)[node]
        slots = self.policy.timing.slots
        return FrameState(
            self.number * self.frame_s, slots, self.network, capacity, paths.parent[node], backlog, queue_mbit
        )

    def loads(self) -> FrameLoads:
        """The load of the frame that has begun. A backlog is a demand, to be cleared within the frame."""
        paths = self.paths
        queues = self.queues
        forest = self.routes.forest
        backlog_mbit, needed, _ = backlogs(
            paths.first_hop, paths.link, queues.hops.queue_mbit, self._coming_mbit, queues.capacity_mbps
        )
        capacity = queues.capacity_mbps.reshape(-1, 2)
        capacity = self.band.planned_mbps(capacity) if self.band else capacity
        plain = FrameLoad(
            capacity, forest.weight, forest.min_mbps, np.minimum(backlog_mbit / self.frame_s, forest.demand_mbps)
        )
        if self._urgency:
            load, stakes = self._urgency.weigh(capacity, queues, backlog_mbit)
        elif self._follows_queues:
            load = plain._replace(weight=backpressure_weights(forest.weight, backlog_mbit), needed=needed)
            stakes = None
        else:
            load = plain
            stakes = None
        return FrameLoads(plain, self.band.planned_load(load) if self.band else load, stakes)

    def _next_event_s(self) -> float:
        """When the next file arrives or capacity changes. Asking costs a tenth of a call to `advance`."""
        events = self.events
        file = self.queues.next_file.item()
        change = self.queues.next_change.item()
        file_s: float = events.file_s.item(file) if file < len(events.file_s) else math.inf
        return min(file_s, events.change_s.item(change) if change < len(events.change_s) else math.inf)

    def begin_frame(self) -> None:
        """Apply what has happened up to the start of the next frame."""
        now_s = self.number * self.frame_s
        if self._next_event_s() < now_s + 1e-6:
            advance(self.paths, self.events, self.queues, now_s)
        if self.handover:
            self.handover.update(self.paths.route, self.queues, now_s)
            self._coming_mbit = self._steady_mbit_per_frame()
        if self._urgency:
            self._follow_changes(self._urgency)

    def _stays_clear(self, events: Events) -> bool:
        """Whether every flow has its own path, at the network's capacities, for the whole of the frame."""
        change = self.queues.next_change.item()
        if change < len(events.change_s) and events.change_s[change] < (self.number + 1) * self.frame_s:
            return False
        is_at_home = self.paths.route.max(initial=-1) < len(self.paths.route)
        return is_at_home and np.array_equal(self.queues.capacity_mbps, self.routes.forest.capacity_mbps.ravel())

    def _schedule_and_run(self, number: int, events: Events) -> None:
        if self._fixed_grants and self._stays_clear(events):
            self._fixed_grants.run(self.paths, self.queues, self.periods)
            self.keeps_rules = True
            return
        frame = self.frame
        solvers = self.policy.solvers
        decided = self.policy.decide(number, self.loads(), self.state)
        if not self._decided or any(map(operator.is_not, decided, self._decided)):
            self._decided = decided
            frame.share[:] = 0.0
            frame.rate_mbps[:] = 0.0
            for solver, tree_frame in zip(solvers, decided, strict=True):
                frame.state[solver.donor_tree.nodes] = tree_frame.state
                solver.write(tree_frame, frame.rate_mbps, frame.share, spread=self.band is not None)
            self.keeps_rules = self.band is None or self.band.set_frame(solvers, decided)
        if self.band:
            self.band.run(self.paths, events, self.queues, frame, self.number * self.frame_s, self.periods)
        else:
            run_frame(self.paths, events, self.queues, frame, self.number * self.frame_s)

    def run_frame(self) -> None:
        """Schedule and run the frame that has begun."""
        self._schedule_and_run(self.number, self.events)
        queues = self.queues
        self._guarantees.end_frame(queues.flows)
        if self.number % self._frames_per_sample == 0 and self.settings.traffic != "full-buffer":
            self._flow_queues_mbit.append(self.queued_mbit())
        self._frames_breaking_rules += not self.keeps_rules
        note_totals(
            self._direction, queues.flows.delivered_mbit, queues.hops.queue_mbit, queues.capacity_mbps, self._half_mbps,
            self._per_frame[self.number],
        )  # fmt: skip
        self.number += 1

    def warm_up(self) -> None:
        """With full buffers, run a few uncounted frames, so that the relays' queues start in their steady state."""
        if self.settings.traffic != "full-buffer":
            return
        frozen = self.events._replace(change_s=np.empty(0))
        queues = self.queues
        advance(self.paths, self.events, queues, 0.0)
        frames = 2 * int(self.routes.forest.depth.max()) + 2
        if self._fixed_grants and self._stays_clear(frozen):
            frames *= math.ceil(self._fixed_grants.periods / self.periods)
        for number in range(-frames, 0):
            self._schedule_and_run(number, frozen)
        hops = queues.hops
        for total in (hops.area_mbit_s, hops.passed_mbit, hops.peak_mbit, *queues.flows, queues.busy_s):
            total[:] = 0.0
        queues.flows.offered_mbit[:] = self.queued_mbit()

    def _has_settled(self) -> bool:
        """Whether the total queue and each flow's have stopped growing."""
        if self.settings.traffic == "full-buffer":
            return True
        offered_mbit = self.queues.flows.offered_mbit
        file_mbit = float(self.events.file_mbit.mean()) if len(self.events.file_mbit) else 0.0
        if not has_settled(self._per_frame[: self.number, 2], float(offered_mbit.sum()), file_mbit):
            return False
        return have_flows_settled(np.array(self._flow_queues_mbit), offered_mbit, self.events, self.number)

    def result(self) -> Simulation:
        """The results of the frames so far, which must be one or more."""
        network = self.network
        queues = self.queues
        home = forest_of(self.network)
        seconds = self.number * self.frame_s
        if self.number == self.frames:
            advance(self.paths, self.events, queues, max(seconds, self.settings.seconds))
        per_frame = self._per_frame[: self.number].copy()
        offered_mbit = float(queues.flows.offered_mbit.sum())
        per_frame[:, :2] = np.diff(per_frame[:, :2], axis=0, prepend=0)
        files = files_of(self.events, queues, home.flow_direction, seconds)
        timing = self.policy.timing
        return Simulation(
            policy=self.name,
            traffic=str(self.settings.traffic),
            seconds=round(seconds, 9),
            slots=timing.slots,
            seed=int(self.seed),
            offered_mbit=offered_mbit,
            delivered_mbit=float(queues.flows.delivered_mbit.sum()),
            queued_mbit=float(queues.hops.queue_mbit.sum()),
            dropped_mbit=float(queues.flows.dropped_mbit.sum()),
            handovers=self.handover.count if self.handover else 0,
            frames_missing_guarantees=self._guarantees.frames_missed,
            settled=self._has_settled(),
            frame_ms=round(1000 * self.frame_s, 9),
            frames_breaking_rules=self._frames_breaking_rules,
            nr=timing.nr.carrier if timing.nr else None,
            coupling=self.band.coupling if self.band else None,
            flows=tuple(flows_of_run(network, self.routes, self.paths.route, queues, files, seconds)),
            outage=tuple(flow for flow, route in zip(network.flows, self.paths.route, strict=True) if route < 0),
            airtime={name: float(queues.busy_s[home.index[name]] / seconds) for name in network.stations},
            files=files,
            series=series_of(per_frame, self.frame_s),
            _flow_ids=network.flows,
        )
