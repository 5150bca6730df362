"""A plan's sites and links as rows, for spreadsheets, Google Earth and the report's map."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.analysis._rain_availability import PlanInRain
from dtdd.core._errors import InputError, quote
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.io.writers._kml import Line, Pin, write_kml
from dtdd.io.writers._saving import LINK_CSV, SITE_CSV, OutputKind, check_ending, csv_text, write_text
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._radio import node_values, recorded_radio, recorded_tables
from dtdd.model.schedule._derived import airtime_of, carried_mbps, link_loads
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.site_selection._outcome import SiteChoice, SiteSelection
from dtdd.radio.capacity._rates import tree_rates

Row = dict[str, Any]
_PLACE = ("latitude", "longitude", "x_m", "y_m")
_TEXTS = ("status", "parent", "equipment", "unserved_cause", "from", "to", "kind", "state")
SITE_COLUMNS = (
    "id", "role", "built", "status", "cost", "parent", "hops", "equipment", "azimuth_deg", *_PLACE, "height_m", "load",
    "dl_rate_mbps", "ul_rate_mbps", "dl_min_mbps", "ul_min_mbps", "unserved_cause",
)  # fmt: skip
LINK_COLUMNS = (
    "from", "to", "kind", "distance_m", "state", "load", "dl_rate_mbps", "ul_rate_mbps", "dl_capacity_mbps",
    "ul_capacity_mbps", "dl_sinr_db", "ul_sinr_db", "margin_db", "rain_margin_db",
)  # fmt: skip


class PlanParts(NamedTuple):
    """What a plan's rows are made from."""

    network: Network
    schedule: Schedule
    selection: SiteSelection | None
    rain: PlanInRain | None


def _rejected(site: SiteChoice) -> Row:
    own = {name: getattr(site, name) for name in ("id", "status", "cost", "height_m", *_PLACE)}
    return (
        dict.fromkeys(SITE_COLUMNS)
        | own
        | {"role": "donor" if site.relay_cost is None and site.donor_cost is not None else "relay", "built": 0}
    )


def site_rows(plan: PlanParts) -> list[Row]:
    """Stations and UEs, and then the sites that are not built."""
    network = plan.network
    forest = forest_of(plan.network)
    chosen = plan.selection
    sites = {site.id: site for site in chosen.sites} if chosen else {}
    heights_m = node_values(network.nodes, recorded_radio(network.channel), "height_m")
    rates = carried_mbps(network, plan.schedule).tolist()
    loads = airtime_of(network, plan.schedule)
    targets = forest.totals_below(forest.min_mbps).tolist()
    rows = []
    for i, node in enumerate(network.nodes):
        row = dict.fromkeys(SITE_COLUMNS) | {"height_m": heights_m[i], "load": loads.get(node.id)}
        row |= {name: getattr(node, name) for name in ("id", "role", "parent", "equipment", "azimuth_deg", *_PLACE)}
        row |= {"hops": int(forest.depth[i]) if forest.depth[i] >= 0 else None}
        row |= {"dl_rate_mbps": rates[i][0], "ul_rate_mbps": rates[i][1]}
        if node.role == "ue":
            cause = chosen.unserved.get(node.id) if chosen else None
            row |= {"dl_min_mbps": targets[i][0], "ul_min_mbps": targets[i][1], "unserved_cause": cause}
        else:
            row |= {"built": 1} | ({"status": site.status, "cost": site.cost} if (site := sites.get(node.id)) else {})
        rows.append(row)
    return rows + [_rejected(site) for site in sites.values() if site.role is None]


def link_rows(plan: PlanParts) -> list[Row]:
    """A margin is how far the weaker direction's SINR, without interference, is above the least that carries data."""
    network = plan.network
    forest = forest_of(plan.network)
    rates = tree_rates(network.nodes, forest.parent, recorded_radio(network.channel), recorded_tables(network.channel))
    least_db = np.broadcast_to(rates.least_sinr_db(), (len(network), 2)).tolist()
    carried = carried_mbps(network, plan.schedule).tolist()
    loads = link_loads(network, plan.schedule).tolist()
    in_rain_db = {link.child: link.margin_db for link in plan.rain.links} if plan.rain else {}
    rows = []
    for i, node in enumerate(network.nodes):
        if node.parent is None:
            continue
        budgets = (node.dl_budget, node.ul_budget)
        sinr_db = [one and one.sinr_db for one in budgets]
        budget = budgets[0] or budgets[1]
        margins_db = [db - least for db, least in zip(sinr_db, least_db[i], strict=True) if db is not None]
        values = (
            node.parent, node.id, "access" if node.role == "ue" else "backhaul", budget and budget.distance_m,
            budget and budget.state, loads[i], *carried[i], node.dl_capacity_mbps, node.ul_capacity_mbps, *sinr_db,
            min(margins_db, default=None), in_rain_db.get(node.id),
        )  # fmt: skip
        rows.append(dict(zip(LINK_COLUMNS, values, strict=True)))
    return rows


def site_table(plan: PlanParts) -> ColumnTable:
    return table_of_rows(SITE_COLUMNS, ([row[head] for head in SITE_COLUMNS] for row in site_rows(plan)), _TEXTS)


def link_table(plan: PlanParts) -> ColumnTable:
    return table_of_rows(LINK_COLUMNS, (list(row.values()) for row in link_rows(plan)), _TEXTS)


def _write_rows(path: PathLike, kind: OutputKind, heads: Sequence[str], rows: Sequence[Row]) -> None:
    check_ending(path, kind)
    cells = ([round(cell, 8) if isinstance(cell := row[head], float) else cell for head in heads] for row in rows)
    write_text(path, csv_text([heads, *cells]))


def write_sites(plan: PlanParts, path: PathLike) -> None:
    _write_rows(path, SITE_CSV, SITE_COLUMNS, site_rows(plan))


def write_links(plan: PlanParts, path: PathLike) -> None:
    _write_rows(path, LINK_CSV, LINK_COLUMNS, link_rows(plan))


def check_on_globe(network: Network) -> None:
    if lost := next((node for node in network.nodes if node.latitude is None), None):
        raise InputError(
            f"node {quote(lost.id)} has no place on the globe, which KML needs; give latitudes and longitudes, or name "
            f"the sites' system with {spelt('crs')}."
        )


def _folder(row: Row) -> str:
    if row["role"] == "ue":
        return "UEs" if row["hops"] else "UEs not served"
    return f"{row['role'].capitalize()}s" if row["built"] else "Sites not built"


def write_earth(plan: PlanParts, path: PathLike) -> None:
    check_on_globe(plan.network)
    sites = [row for row in site_rows(plan) if row["latitude"] is not None]
    at = {row["id"]: (row["longitude"], row["latitude"], row["height_m"]) for row in sites}
    pins = [
        Pin(_folder(row), row["id"], at[row["id"]], {k: v for k, v in row.items() if k not in _PLACE}) for row in sites
    ]
    lines = [
        Line(
            f"{row['kind'].capitalize()} links", f"{row['from']} to {row['to']}", (at[row["from"]], at[row["to"]]), row
        )
        for row in link_rows(plan)
    ]
    write_kml(path, pins, lines)
