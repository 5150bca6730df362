"""A network and its schedule as tables. `max_rows` caps a table's rows; None shows them all."""

import itertools
from collections import Counter

from dtdd.core._text import Sheet, counted, in_digits, left_out, percent, printable, shown
from dtdd.model._names import DIRECTIONS
from dtdd.model.frame._nr_rules import missed_rules
from dtdd.model.network._network import Network, census, forest_of
from dtdd.model.network._node import LINK_STATES
from dtdd.model.schedule._derived import airtime_of, bottlenecks, carried_mbps, depth_first, rate_figures
from dtdd.model.schedule._rows import Flow
from dtdd.model.schedule._schedule import Schedule, frame_line, gap_line, interference_line
from dtdd.report.tables._interference import interference_sheets

_WIDEST_GRID = 80
_DEEPEST_INDENT = 12
_SHORT_OF = {"transmit": "time to transmit", "receive": "time to receive", "interference": "band free of interference"}
_ABOUT_COUPLING = "; --coupling schedules around it, and dtdd audit says what it costs"
_SHARING = {
    "fdm": "a relay's backhaul and access split the band",
    "tdm": "a relay's backhaul and access take turns",
    "sdm": "a relay's backhaul and access each have the whole band",
}
_LINK_STATES = {"los": "with line of sight", "nlos": "without", "outage": "in outage"}
_STOP_REASONS = {
    "work_limit": "stopped at the work limit; a higher --work-limit may close the gap",
    "time_limit": "stopped at the time limit; a higher --time-limit may close the gap",
    "method": "these modes did not come from the exact search, so better ones may exist",
    "nr_rounding": "the gap comes from rounding to whole units, and from guards that the bound leaves out",
    "local_search": "too large to search exactly; the gap is wide because the bound ignores interference",
    "stalled": "the search ended without closing the gap",
}


def network_sheet(network: Network, title: str) -> Sheet:
    """A count of a network's nodes, and of its UEs' links in each state."""
    ues = [node for node in network.nodes if node.role == "ue"]
    states = Counter(node.dl_budget.state if node.dl_budget else "outage" for node in ues)
    links = ", ".join(f"{states[state]:,} {_LINK_STATES[state]}" for state in LINK_STATES)
    return Sheet(title, rows=[("nodes", census(network)), ("UE links", links)])


def _nr_rows(schedule: Schedule) -> list[tuple[str, str]]:
    if schedule.nr is None:
        return []
    missed = ", ".join(missed_rules(schedule.nr_rules))
    rows = [("radio's rules", f"not kept: {missed}" if missed else "all kept")]
    if schedule.rescaled_from_mhz:
        rows.append(
            ("capacities", f"worked out for {schedule.nr.bandwidth_mhz} MHz, from {schedule.rescaled_from_mhz:g} MHz")
        )
    if schedule.nr_losses:
        rows.append(("rate lost to", ", ".join(f"{name} {part:z.2%}" for name, part in schedule.nr_losses.items())))
    return rows


def summary_sheet(network: Network, schedule: Schedule) -> Sheet:
    """The frame, the method, the utility and how near that is to the best possible."""
    solves = "" if schedule.inner_solves is None else f", {counted(schedule.inner_solves, 'inner solve')}"
    rule = schedule.fairness if isinstance(schedule.fairness, str) else f"alpha {in_digits(schedule.fairness)}"
    reason = "proven" if schedule.status == "optimal" else _STOP_REASONS.get(schedule.stop_reason or "")
    rows = [
        ("network", census(network)),
        ("frame", frame_line(schedule) + ("" if schedule.pattern else f" ({_SHARING[schedule.multiplexing]})")),
        *_nr_rows(schedule),
        ("method", schedule.method + solves),
        ("interference", interference_line(schedule) + ("" if schedule.coupling else _ABOUT_COUPLING)),
        (
            "utility",
            f"{in_digits(schedule.utility, 7)} under {rule} fairness; no schedule can do better than "
            f"{in_digits(schedule.bound, 7)}",
        ),
        ("gap", f"{gap_line(schedule)}; the tolerance is {percent(schedule.tolerance)}"),
        ("status", schedule.status + (f" ({reason})" if reason else "")),
    ]
    if schedule.outage:
        names = ", ".join(printable(flow, 40) for flow in schedule.outage[:8])
        if len(schedule.outage) > 8:
            names += ", ..."
        rows.append(("outage", f"{counted(len(schedule.outage), 'flow')}: {names}"))
    return Sheet("Result", rows=rows)


def tree_sheet(network: Network, schedule: Schedule, max_rows: int | None) -> Sheet:
    """Each node under its parent, with its link's capacities and rates. Past `max_rows`, UEs are left out first."""
    forest = forest_of(network)
    order = depth_first(network)
    carried = carried_mbps(network, schedule)
    with_ues = max_rows is None or len(order) <= max_rows
    order = [i for i in order if with_ues or network.nodes[i].role != "ue"]
    rows = []
    for i in order[:max_rows]:
        node = network.nodes[i]
        depth = int(forest.depth[i])
        indent = "  " * min(depth, _DEEPEST_INDENT) + (f"({depth}) " if depth > _DEEPEST_INDENT else "")
        ues = sum(network.nodes[child].role == "ue" for child in forest.children[i])
        figures = map(shown, (node.dl_capacity_mbps, node.ul_capacity_mbps, *carried[i]))
        rows.append((indent + node.id, node.role, "" if node.role == "ue" else f"{ues:,}", *figures))
    heads = ("node", "role", "UEs", "DL capacity", "UL capacity", "DL rate", "UL rate")
    return Sheet("Tree (Mb/s)", heads, rows, range(2, 7), left_out(len(order), max_rows, "stations"))


def _runs(letters: str) -> str:
    return " ".join(f"{len(list(run))}{letter}" for letter, run in itertools.groupby(letters))


def grid_sheet(network: Network, schedule: Schedule, max_rows: int | None) -> Sheet:
    """Each station's mode in each slot, and how much of the band it uses."""
    stations = [network.nodes[i].id for i in depth_first(network) if network.nodes[i].role != "ue"]
    airtime = airtime_of(network, schedule)
    slots = schedule.slots
    rows = []
    for name in stations[:max_rows]:
        letters = schedule.modes[name]
        cells = [*letters] if slots <= 20 else [letters if slots <= _WIDEST_GRID else _runs(letters)]
        rows.append((name, *cells, f"{airtime[name]:.0%}"))
    heads = ("station", *(map(str, range(slots)) if slots <= 20 else [f"slots 0 to {slots - 1}"]), "band used")
    title = "Slots (T transmits, R receives, - is muted)"
    return Sheet(title, heads, rows, (len(heads) - 1,), left_out(len(stations), max_rows, "stations"))


def _limit(flow: Flow) -> str:
    if flow.limit == "no slot":
        return f"no slot at {flow.limited_by}" if flow.limited_by else "no slot"
    if flow.limit == "interference":
        return f"interference at {flow.limited_by}"
    if flow.limit in _SHORT_OF and flow.limited_by:
        return f"{_SHORT_OF[flow.limit]} at {flow.limited_by}"
    return "its demand" if flow.limit == "demand" else flow.limit or "-"


def flows_sheet(schedule: Schedule, max_rows: int | None) -> Sheet:
    """Each flow's rate, delay and limit. Past `max_rows`, the slowest are shown."""
    flows = list(schedule.flows)
    title = "Flows"
    if max_rows is not None and len(flows) > max_rows:
        flows = sorted(flows, key=lambda flow: flow.rate_mbps)[:max_rows]
        title = "Slowest flows"
    rows = [(str(flow.id), shown(flow.rate_mbps, 4), shown(flow.delay_slots), _limit(flow)) for flow in flows]
    heads = ("flow", "Mb/s", "worst wait (slots)", "limited by")
    return Sheet(title, heads, rows, (1, 2), left_out(len(schedule.flows), max_rows, "flows"))


def rates_sheet(network: Network, schedule: Schedule) -> Sheet:
    """The mean, median and slowest rates in each direction."""
    rows = []
    for direction in DIRECTIONS:
        rates = [flow.rate_mbps for flow in schedule.flows if flow.direction == direction]
        rates_figures = rate_figures(network, schedule, direction)
        figures = (
            rates_figures.mean,
            rates_figures.median,
            rates_figures.edge,
            rates_figures.weighted_geometric_mean,
            sum(rates),
        )
        rows.append((direction.upper(), f"{len(rates):,}", *map(shown, figures)))
    note = "The geometric mean uses the flows' weights." if len(set(forest_of(network).weight.tolist())) > 1 else ""
    heads = ("", "flows", "mean", "median", "slowest 5%", "geometric mean", "total")
    return Sheet("Rates (Mb/s)", heads, rows, range(1, 7), note)


def bottlenecks_sheet(schedule: Schedule, max_rows: int = 10) -> Sheet:
    """The stations that limit the most flows, and what each is short of."""
    rows = [
        (name, _SHORT_OF.get(mode, mode), f"{flows:,}", percent(flows / len(schedule.flows)))
        for name, mode, flows in bottlenecks(schedule)[:max_rows]
    ]
    return Sheet("Stations that limit the most flows", ("station", "short of", "flows", "of all"), rows, (2, 3))


def budgets_sheet(network: Network, max_rows: int) -> Sheet:
    """The link budget of each link in each direction."""
    rows = []
    for node in network.nodes:
        for direction in DIRECTIONS:
            if budget := getattr(node, f"{direction}_budget"):
                parent = node.parent or "-"
                ends = (parent, node.id) if direction == "dl" else (node.id, parent)
                figures = (
                    budget.distance_m, budget.path_loss_db, budget.tx_gain_db, budget.rx_gain_db,
                    budget.interference_dbm, budget.noise_dbm, budget.sinr_db,
                )  # fmt: skip
                cells = ["-" if value is None else f"{value:z.1f}" for value in figures]
                rows.append((*ends, budget.state or "-", *cells, shown(getattr(node, f"{direction}_capacity_mbps"))))
    heads = (
        "from", "to", "state", "length (m)", "loss (dB)", "TX gain (dB)", "RX gain (dB)", "interference (dBm)",
        "noise (dBm)", "SINR (dB)", "capacity (Mb/s)",
    )  # fmt: skip
    note = left_out(len(rows), max_rows, "links") if rows else "This network gives capacities, and no link budgets."
    return Sheet("Link budgets", heads if rows else (), rows[:max_rows], range(3, 11), note)


def terminal_sheets(network: Network, schedule: Schedule, max_rows: int | None) -> list[Sheet]:
    """A schedule's tables for the terminal. The result comes last, where the eye is when the command ends."""
    large = max_rows is not None and len(schedule.flows) > max_rows
    return [
        tree_sheet(network, schedule, max_rows),
        grid_sheet(network, schedule, max_rows),
        flows_sheet(schedule, 10 if large else max_rows),
        *([bottlenecks_sheet(schedule)] if large else []),
        *interference_sheets(schedule, max_rows and 10),
        rates_sheet(network, schedule),
        summary_sheet(network, schedule),
    ]
