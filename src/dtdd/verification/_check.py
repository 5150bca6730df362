"""An independent check of a schedule. It reads the nodes and the schedule as written, and nothing of the solvers."""

import math
from collections import defaultdict
from dataclasses import dataclass

from dtdd.core._errors import BrokenScheduleError, InputError, quote
from dtdd.core._text import in_digits
from dtdd.model._coupling import CouplingTable
from dtdd.model.network._network import Network, columns_of
from dtdd.model.network._node import FlowId, Node, TrafficClass
from dtdd.model.schedule._schedule import Schedule
from dtdd.verification._carrier import on_carrier
from dtdd.verification._columnwise import served_soundly
from dtdd.verification._frame_rules import Findings, FrameRules, check_offsets
from dtdd.verification._radio_rules import RadioRules
from dtdd.verification._rates import LinkRates

TOLERANCE = 1e-6  # Relative rounding that is let pass.

_Terms = list[tuple[float, float, float]]  # Each served flow's weight, demand and rate.
_Wanted = dict[FlowId, tuple[float, float, float]]  # Weight, guarantee and demand.


@dataclass(frozen=True)
class Breach:
    """One broken rule. `kind` is one of: format, half-duplex, multiplexing, band, capacity, demand,
    guarantee, utility, proof, pattern, overlap, guard; or the name of one of a radio's rules."""

    kind: str
    message: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


@dataclass(frozen=True)
class Verdict:
    """True when the schedule breaks no rule."""

    breaches: tuple[Breach, ...]

    @property
    def ok(self) -> bool:
        """Whether there is no breach."""
        return not self.breaches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return "Verdict(ok=True)"
        return f"Verdict(ok=False, breaches={len(self.breaches)}, first={str(self.breaches[0])!r})"


def _top_down(network: Network) -> list[Node]:
    children = defaultdict(list)
    for node in network.nodes:
        children[node.parent].append(node)
    order = [node for node in network.nodes if node.role == "donor"]
    for node in order:
        order.extend(children[node.id])
    return order


def _flows(network: Network) -> tuple[_Wanted, set[FlowId]]:
    """The flows that must be served, and those in outage."""
    reached: set[tuple[str | None, str]] = set()
    for node in _top_down(network):
        for direction in ("dl", "ul"):
            if node.role == "donor" or (
                (node.parent, direction) in reached and getattr(node, f"{direction}_capacity_mbps")
            ):
                reached.add((node.id, direction))
    wanted = {}
    outage = set()
    for node in network.nodes:
        kinds: tuple[Node | TrafficClass, ...] = (node.classes or (node,)) if node.role == "ue" else ()
        for kind in kinds:
            for direction in ("dl", "ul"):
                weight, min_mbps, demand = (
                    getattr(kind, f"{direction}_{field}") for field in ("weight", "min_mbps", "demand_mbps")
                )
                name = FlowId(node.id, direction, getattr(kind, "name", None))
                if weight > 0 and demand != 0 and (node.id, direction) in reached:
                    wanted[name] = (weight, min_mbps, math.inf if demand is None else demand)
                else:
                    outage.add(name)
    return wanted, outage


def _check_modes(network: Network, schedule: Schedule) -> Findings:
    if schedule.slots < 1 or schedule.multiplexing not in ("fdm", "tdm", "sdm"):
        yield "format", f"{schedule.slots} slots under {quote(schedule.multiplexing)} multiplexing is no frame"
    for modes in (schedule.modes, *([schedule.special_modes] if schedule.special_modes else [])):
        for name in sorted(modes.keys() - set(network.stations)):
            yield "format", f"modes name {quote(name)}, which is not a station of this network"
        for name in network.stations:
            letters = modes.get(name, "")
            if len(letters) != schedule.slots or letters.strip("TR-"):
                yield "format", f"{quote(name)} has modes {quote(letters)}, not T, R or - for {schedule.slots} slots"


def _check_allocations(network: Network, schedule: Schedule) -> Findings:
    for item in schedule.allocations:
        link = f"{quote(item.sender)} to {quote(item.receiver)}"
        known = item.sender in network and item.receiver in network
        if not known or (item.receiver != network[item.sender].parent and item.sender != network[item.receiver].parent):
            yield "format", f"there is no link from {link}"
        elif not 0 <= item.slot < schedule.slots:
            yield "format", f"{link} has slot {item.slot}, outside 0 to {schedule.slots - 1}"
        elif not 0 <= item.share < math.inf:
            yield "band", f"{link} has share {item.share} in slot {item.slot}"


def _check_slots(network: Network, schedule: Schedule, frame: FrameRules) -> Findings:
    used: dict[tuple[str, int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for item in schedule.allocations:
        segment = frame.segment(item)
        for name, needed in ((item.sender, "T"), (item.receiver, "R")):
            if item.share > 0 and network[name].role != "ue":
                used[name, item.slot, segment][frame.is_backhaul(item, name)] += item.share
                if (mode := frame.mode(name, item.slot, segment)) != needed:
                    yield (
                        "half-duplex",
                        (
                            f"{quote(item.sender)} sends to {quote(item.receiver)} in slot {item.slot}, "
                            f"where {quote(name)} is in mode {mode}"
                        ),
                    )
    for (name, slot, segment), (access, backhaul) in used.items():
        rule = frame.rule(name)
        _, symbols = frame.window(slot, segment)
        if rule == "tdm" and access and backhaul:
            yield "multiplexing", f"{quote(name)} is tdm but has backhaul and access in slot {slot}"
        total = max(access, backhaul) if rule == "sdm" else access + backhaul
        if total > symbols / 14 * (1 + TOLERANCE):
            yield "band", f"{quote(name)} uses {total:.7g} of the band in slot {slot}, over {symbols / 14:.7g}"


def _carried(
    network: Network, schedule: Schedule, frame: FrameRules, coupling: CouplingTable | str | None
) -> LinkRates:
    if coupling is not None:
        from dtdd.verification._interference import carried_under  # It loads SciPy.

        return carried_under(network, schedule, coupling)
    carried: LinkRates = defaultdict(float)
    for item in schedule.allocations:
        is_up = frame.is_backhaul(item, item.sender)
        capacity_mbps = network[item.sender].ul_capacity_mbps if is_up else network[item.receiver].dl_capacity_mbps
        carried[item.sender, item.receiver] += (capacity_mbps or 0.0) * frame.useful_share(item) / schedule.slots
    return carried


def _check_links(network: Network, carried_by: LinkRates, rates: dict[FlowId, float]) -> Findings:
    load: dict[tuple[str | None, str], float] = defaultdict(float)
    for flow, rate in rates.items():
        load[flow.ue, flow.direction] += rate
    for node in reversed(_top_down(network)):
        for direction, ends in (("dl", (node.parent, node.id)), ("ul", (node.id, node.parent))):
            carried = carried_by.get(ends, 0.0)
            load[node.parent, direction] += load[node.id, direction]
            if node.parent is not None and load[node.id, direction] > carried * (1 + TOLERANCE):
                yield (
                    "capacity",
                    (
                        f"the link from {quote(ends[0])} to {quote(ends[1])} carries {in_digits(carried, 7)} Mb/s, "
                        f"but its flows add up to {in_digits(load[node.id, direction], 7)}"
                    ),
                )


def _log_mean(fairness: str | float, utility: float, total_weight: float) -> float:
    """The logarithm of the generalised mean that a utility stands for. The mean itself can underflow."""
    if fairness in ("proportional", 1):
        return utility / total_weight
    power = 1.0 if fairness == "max-min" else 1 - float(fairness)
    base = utility if fairness == "max-min" else power * utility / total_weight
    return (math.log(base) if base > 0 else -math.inf) / power


def _utility(fairness: str | float, terms: _Terms) -> float:
    if fairness == "max-min":
        short = [rate / weight for weight, demand, rate in terms if rate < demand * (1 - 1e-7)]
        return min(short) if short else max(demand / weight for weight, demand, _ in terms)
    power = 0.0 if fairness == "proportional" else 1 - float(fairness)
    if power <= 0 and any(rate < 1e-30 for _, _, rate in terms):
        return -math.inf
    return math.fsum(w * (min(rate, 1e30) ** power / power if power else math.log(rate)) for w, _, rate in terms)


def _check_claims(schedule: Schedule, terms: _Terms) -> Findings:
    if schedule.status not in ("optimal", "feasible"):
        yield "format", f"status is {quote(schedule.status)}, not optimal or feasible"
    if not terms:
        if schedule.utility != 0:
            yield "utility", f"the stated utility is {in_digits(schedule.utility, 9)}, but there are no flows"
        return
    total = sum(weight for weight, _, _ in terms)
    utility = _utility(schedule.fairness, terms)
    true, stated, bound = (_log_mean(schedule.fairness, u, total) for u in (utility, schedule.utility, schedule.bound))
    if not math.isclose(true, stated, abs_tol=TOLERANCE):
        yield (
            "utility",
            f"the stated utility is {in_digits(schedule.utility, 9)}, but the rates give {in_digits(utility, 9)}",
        )
        return
    gap = math.expm1(min(bound - stated, 700.0)) if stated > -math.inf else math.inf
    if not gap >= -TOLERANCE:
        yield "proof", f"the bound {in_digits(schedule.bound, 9)} is below the utility {in_digits(schedule.utility, 9)}"
    elif not math.isclose(1 + gap, 1 + schedule.gap, rel_tol=TOLERANCE):
        yield "proof", f"the stated gap is {in_digits(schedule.gap, 3)}, but utility and bound give {in_digits(gap, 3)}"
    elif schedule.status == "optimal" and schedule.gap > schedule.tolerance:
        yield (
            "proof",
            f"the status is optimal, but the gap {in_digits(gap, 3)} is over the tolerance "
            f"{in_digits(schedule.tolerance)}",
        )


def _breaches(network: Network, schedule: Schedule, coupling: CouplingTable | str | None, with_rates: bool) -> Findings:
    malformed = list(_check_modes(network, schedule))
    if not malformed and coupling is None and (served := served_soundly(columns_of(network), schedule, TOLERANCE)):
        yield from _check_claims(schedule, list(zip(*(column.tolist() for column in served), strict=True)))
        return
    malformed += _check_allocations(network, schedule)
    yield from malformed
    if malformed:  # The other checks would only repeat these faults in more confusing words.
        return
    network = on_carrier(network, schedule)
    wanted, outage = _flows(network)
    rates: dict[FlowId, float] = {}
    for flow in schedule.flows:
        name = quote(str(flow.id))
        if flow.id in rates or not 0 <= flow.rate_mbps < math.inf:
            yield (
                "format",
                f"flow {name} is listed twice" if flow.id in rates else f"flow {name} has rate {flow.rate_mbps}",
            )
        elif flow.id in wanted:
            rates[flow.id] = flow.rate_mbps
        elif flow.id not in outage or flow.rate_mbps > 0:
            yield "format", f"flow {name} has a rate, but is in outage or not in this network"
    for flow_id in schedule.outage:
        if flow_id in wanted:
            yield "format", f"flow {quote(str(flow_id))} is listed in outage, but has a path"
    for flow_id, (_, min_mbps, demand) in wanted.items():
        rate = rates.get(flow_id)
        name = quote(str(flow_id))
        if rate is None:
            yield "format", f"flow {name} has no rate"
        elif rate > demand * (1 + TOLERANCE):
            yield "demand", f"flow {name} gets {in_digits(rate, 7)} Mb/s, over its demand of {in_digits(demand)}"
        elif rate < min_mbps * (1 - TOLERANCE):
            yield (
                "guarantee",
                f"flow {name} gets {in_digits(rate, 7)} Mb/s, under its guarantee of {in_digits(min_mbps)}",
            )
    frame = FrameRules(network, schedule)
    yield from _check_slots(network, schedule, frame)
    misplaced = [*frame.check(), *check_offsets(network, schedule, frame)]
    yield from misplaced
    if schedule.nr and schedule.nr_rules and not misplaced:
        yield from RadioRules(frame, schedule.nr).check()
    if with_rates and not (coupling and misplaced):  # Who overlaps whom is not known while shares are out of place.
        yield from _check_links(network, _carried(network, schedule, frame, coupling), rates)
    yield from _check_claims(schedule, [(w, demand, rates.get(flow, 0.0)) for flow, (w, _, demand) in wanted.items()])


def check_types(network: Network, schedule: Schedule) -> None:
    """Raise InputError unless these are a Network and a Schedule."""
    if not isinstance(network, Network) or not isinstance(schedule, Schedule):
        raise InputError("verify takes a Network and a Schedule; read them with dtdd.load and dtdd.load_schedule.")


def check_schedule(network: Network, schedule: Schedule, coupling: CouplingTable | str | None) -> Verdict:
    """Every breach of a schedule, under a table, GEOMETRY, TABLE for one that is not at hand, or no coupling."""
    breaches = _breaches(network, schedule, coupling, with_rates=True)
    return Verdict(tuple(Breach(kind, message) for kind, message in breaches))


def require_valid(network: Network, schedule: Schedule) -> None:
    """Raise BrokenScheduleError if a schedule has any breach.

    The rates of a coupled schedule are left to the caller, since checking them is most of an audit.
    """
    check_types(network, schedule)
    if breaches := [Breach(*breach) for breach in _breaches(network, schedule, None, not schedule.coupling)]:
        raise BrokenScheduleError(
            f"the schedule does not hold on this network ({breaches[0]}); solve the network again, "
            "or list every breach with dtdd verify."
        )
