"""The band of a simulation on an NR carrier or under interference: its cells, and which links interfere in them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._limits import MAX_BAND_CELLS
from dtdd.model._coupling import GEOMETRY, TABLE, CouplingTable
from dtdd.model._names import DIRECTIONS, SYMBOLS
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH, PDSCH_LENGTH
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import cost_of
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import coupling_in
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._graph import (
    IndexedInterference,
    coupled_graph,
    for_fading,
    isolated_graph,
    noise_limited_mbps,
)
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK, has_interference
from dtdd.scheduling.online._carrier_frames import CarrierSolver, baseline_schedule, states_in
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, TreeFrame
from dtdd.simulation._fixed_grants import FixedGrants, link_of
from dtdd.simulation._policies import Policy
from dtdd.simulation._routes import Routes
from dtdd.simulation.kernels._band import Band
from dtdd.simulation.kernels._cells import run_cells
from dtdd.simulation.kernels._queues import Events, FramePlan, Queues, RouteArrays

_CELLS_UNDER_COUPLING = 66
# The part of a link's lag behind its plan that carries into the next period. Under interference the plan is only an
# estimate, so less does.
_MEMORY = 0.9
_MEMORY_UNDER_COUPLING = 0.5
_MIN_GAIN = 0.05  # New modes are chosen without regard to interference, which the baseline modes allow for.
_PLANNED_GUARANTEE = 0.97
_AIMED_GUARANTEE = 1.005
_MIN_PRICE = 0.02  # Beside the dearest station's, so that spare band is used too.


def _airtime(network: Network, schedule: Schedule) -> Floats:
    """Per node and direction, the part of the band and frame that its link holds."""
    forest = forest_of(network)
    airtime = np.zeros((len(network), 2))
    for allocation in schedule.allocations:
        airtime[divmod(link_of(forest, allocation), 2)] += allocation.share / schedule.slots
    return airtime


def _baseline(network: Network, policy: Policy, mean: FrameLoad, coupling: CouplingTable | str | None) -> Schedule:
    settings = dataclasses.replace(policy.frames.request.settings, coupling=coupling, slots=policy.timing.slots)
    return baseline_schedule(network, settings, mean)


def _interference_of(
    network: Network, routes: Routes, rule: Ints, coupling: CouplingTable | str | None, baseline: Schedule
) -> IndexedInterference:
    is_used = np.bincount(routes.link, minlength=2 * len(rule)).reshape(-1, 2) > 0
    if coupling is None:
        return isolated_graph(routes.forest, rule, is_used)
    links = LinksInUse.of(network, is_used & (routes.forest.capacity_mbps > 0), baseline.multiplexing)
    return coupled_graph(
        routes.forest, rule, InterferenceModel.of(network, coupling, links), _airtime(network, baseline)
    )


def _capacity_factor(network: Network, interference: IndexedInterference, baseline: Schedule) -> Floats:
    """What each link [nodes, 2] carries while it is on in the baseline schedule, over its stated capacity."""
    forest = forest_of(network)
    factor = np.ones((len(network), 2))
    factor.ravel()[interference.link] = noise_limited_mbps(interference.graph) * cost_of(
        forest.capacity_mbps.ravel()[interference.link]
    )
    for link in baseline.interference:
        sender = forest.index[link.sender]
        receiver = forest.index[link.receiver]
        direction = DIRECTIONS.index("ul" if forest.parent[sender] == receiver else "dl")
        factor[sender if direction else receiver, direction] *= max(1 - link.lost, 1e-3)
    return factor


def _first_units(timing: Timing, interference: IndexedInterference) -> Ints:
    """Where each cell of the band starts. Interference is worked out for each, so under it a cell is a few PRBs."""
    if timing.nr and timing.nr.unit == "symbols":
        return np.arange(SYMBOLS + 1)
    fewest = max(_CELLS_UNDER_COUPLING, 2 * int(np.diff(interference.graph.first_link).max(initial=0)))
    units = timing.nr.blocks if timing.nr else min(fewest, 4 * _CELLS_UNDER_COUPLING)
    return np.append(
        np.arange(0, units, math.ceil(units / fewest) if has_interference(interference.graph) else 1), units
    )


def _new_band(
    routes: Routes,
    interference: IndexedInterference,
    policy: Policy,
    baseline: Schedule,
    has_coupling: bool,
    avoids_interference: bool,
) -> Band:
    graph, link, node = interference
    timing = policy.timing
    first_unit = _first_units(timing, interference)
    stated_mbps = routes.forest.capacity_mbps.ravel()[link]
    shape = (len(timing.slot), len(first_unit) - 1, len(node))
    if math.prod(shape) > MAX_BAND_CELLS:
        raise InputError(
            f"{shape[2]:,} stations by {shape[0]:,} slots by {shape[1]} parts of the band are past the limit of "
            f"{MAX_BAND_CELLS:,}; use fewer slots, or simulate a part of the network."
        )
    place = np.full(2 * len(routes.forest.parent), len(link))
    place[link] = np.arange(len(link))
    crossing_hop = np.argsort(place[routes.link], kind="stable")
    crossing_route = np.repeat(np.arange(len(routes.flow)), np.diff(routes.first_hop))[crossing_hop]
    carrier = next((tree_frame for tree_frame in policy.solvers if isinstance(tree_frame, CarrierSolver)), None)
    control_periods = carrier.stations.control_periods if carrier else 1
    fading_graph, clear_snr = for_fading(graph)
    return Band(
        graph=fading_graph,
        link=link,
        node=node,
        noise_limited_gain=noise_limited_mbps(graph) / stated_mbps if has_coupling else np.ones(len(link)),
        clear_mbps=stated_mbps,
        clear_snr=clear_snr,
        first_crossing=np.searchsorted(place[routes.link][crossing_hop], np.arange(len(link) + 1)),
        crossing_hop=crossing_hop,
        crossing_route=crossing_route,
        crossing_flow=routes.flow[crossing_route],
        first_unit=first_unit,
        by_symbol=bool(timing.nr and timing.nr.unit == "symbols"),
        contiguous_uplink=CONTIGUOUS_PUSCH in baseline.nr_rules,
        min_dl_symbols=2 if PDSCH_LENGTH in baseline.nr_rules else 1,
        control_periods=control_periods,
        avoids_interference=avoids_interference and has_interference(graph),
        memory=_MEMORY_UNDER_COUPLING if avoids_interference and has_interference(graph) else _MEMORY,
        guard=np.zeros(shape[::-2], np.int64),
        reserved=np.zeros((len(node), control_periods, len(timing.slot)), np.int64),
        price=np.ones(len(link)),
        guarantee_mbps=np.zeros(len(routes.flow)),
        has_guarantees=bool(routes.forest.min_mbps.any()),
        lag=np.zeros(len(link)),
        debt_mbit=np.zeros(len(routes.link)),
        active=np.full(shape, NO_LINK),
        periods=np.zeros(1, np.int64),
    )


class BandModel:
    """Runs frames on whole cells of the band.

    It gives the policy the baseline modes that `solve` finds, and solvers that count a carrier's overheads.
    """

    def __init__(
        self, network: Network, routes: Routes, rule: Ints, policy: Policy, mean: FrameLoad, avoids_interference: bool
    ) -> None:
        timing = policy.timing
        settings = policy.frames.request.settings
        coupling = coupling_in(settings)
        baseline = _baseline(network, policy, mean, coupling if avoids_interference else None)
        if timing.nr:
            policy.solvers[:] = [
                CarrierSolver(routes.forest, tree_frame, frozenset(baseline.nr_rules)) for tree_frame in policy.solvers
            ]
        if not policy.frames.lte_states:
            policy.baseline = [states_in(baseline, *pair) for pair in zip(policy.solvers, policy.baseline, strict=True)]
        interference = _interference_of(network, routes, rule, coupling, baseline)
        self.coupling = None
        if coupling is not None:
            self.coupling = TABLE if isinstance(coupling, CouplingTable) else GEOMETRY
        self._capacity_factor = (
            _capacity_factor(network, interference, baseline) if coupling is not None and avoids_interference else 1.0
        )
        self._band = _new_band(routes, interference, policy, baseline, coupling is not None, avoids_interference)
        self._baseline = baseline
        self._interference = None if coupling is None else interference
        self._aimed_mbps = routes.forest.min_mbps * _AIMED_GUARANTEE
        self._station_of = np.zeros(len(rule), np.int64)
        self._station_of[interference.node] = np.arange(len(interference.node))
        if self._band.avoids_interference:
            policy.min_gain = _MIN_GAIN
            policy.guards_guarantees = True
        elif timing.nr:
            policy.min_gain = 0.0

    def fixed_grants(self, routes: Routes, timing: Timing, period: FramePlan) -> FixedGrants:
        """The baseline schedule's own grants, for frames in which nothing differs from what it was made for."""
        return FixedGrants(self._baseline, routes, timing, period, self._interference)

    def planned_mbps(self, capacity_mbps: Floats) -> Floats:
        """What the policy takes the links to carry."""
        return capacity_mbps * self._capacity_factor

    def planned_load(self, load: FrameLoad) -> FrameLoad:
        """A load as the policy plans for it. Data crosses all its hops many times over in a frame of several periods.

        The plan only estimates what the links carry, so it is asked for a little less than the guarantees.
        """
        return load._replace(min_mbps=load.min_mbps * _PLANNED_GUARANTEE, needed=None)

    def set_frame(self, solvers: Sequence[FrameSolver], decided: Sequence[TreeFrame]) -> bool:
        """Set a frame's guards, control, prices and guarantees. Returns whether its modes keep a radio's rules."""
        band = self._band
        graph = self._band.graph
        keeps_rules = True
        price = np.zeros((len(band.node), LOADS))
        for solver, tree_frame in zip(solvers, decided, strict=True):
            stations = self._station_of[solver.donor_tree.nodes]
            flows = solver.donor_tree.flows
            band.guarantee_mbps[flows] = np.where(tree_frame.tree.min_mbps > 0, self._aimed_mbps[flows], 0.0)
            if tree_frame.outcome.layout:
                price[stations] = np.fmax(tree_frame.outcome.layout.price, 0.0)
            if isinstance(solver, CarrierSolver):
                band.guard[stations], band.reserved[stations], is_sound = solver.overheads(tree_frame)
                keeps_rules &= is_sound
        price = price / max(price.max(initial=0.0), 1e-300) + _MIN_PRICE
        band.price[:] = price[graph.parent, ACCESS_SIDE + graph.direction] + np.where(
            graph.child >= 0, price[graph.child, graph.direction], 0
        )
        return keeps_rules

    def run(
        self, paths: RouteArrays, events: Events, queues: Queues, frame: FramePlan, start_s: float, periods: int
    ) -> None:
        """Move data through the queues for some TDD periods."""
        run_cells(paths, events, queues, frame, self._band, start_s, periods)
