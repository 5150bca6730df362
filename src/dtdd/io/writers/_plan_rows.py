"""A plan's sites and links as rows, for spreadsheets, Google Earth and the report's map."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.analysis._rain_availability import PlanInRain
from dtdd.core._errors import InputError, quote
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.io.writers._given_fields import OPTIONAL_FIELDS, given_fields, unbuilt_fields
from dtdd.io.writers._kml import Placemark, write_kml
from dtdd.io.writers._lines import bounces_in_degrees
from dtdd.io.writers._saving import LINK_CSV, SITE_CSV, OutputKind, check_ending, csv_text
from dtdd.io.writers._staging import write_text
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._radio import node_values, recorded_radio, recorded_tables
from dtdd.model.schedule._derived import airtime_of, carried_mbps, link_loads
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.site_selection._outcome import SiteChoice, SiteSelection
from dtdd.radio._courses import link_courses
from dtdd.radio.capacity._rates import tree_rates

Row = dict[str, Any]
_POSITION_COLUMNS = ("latitude", "longitude", "x_m", "y_m")
_PRICE_COLUMNS = ("relay_cost", "donor_cost")
_TEXT_COLUMNS = (
    "status",
    "parent",
    "equipment",
    "unserved_cause",
    "from",
    "to",
    "kind",
    "state",
    "path",
    "array",
    "multiplexing",
)
_SITE_COLUMNS = (
    "id", "role", "built", "status", "cost", "parent", "hops", "equipment", "azimuth_deg", *_POSITION_COLUMNS,
    "height_m", "load", "dl_rate_mbps", "ul_rate_mbps", "dl_min_mbps", "ul_min_mbps", "unserved_cause", "relay_cost",
    "donor_cost",
)  # fmt: skip
_LINK_COLUMNS = (
    "from", "to", "kind", "distance_m", "state", "load", "dl_rate_mbps", "ul_rate_mbps", "dl_capacity_mbps",
    "ul_capacity_mbps", "dl_sinr_db", "ul_sinr_db", "margin_db", "rain_margin_db", "path", "bounces",
)  # fmt: skip
_KML_SITE_DATA = (
    "role", "built", "status", "cost", *_PRICE_COLUMNS, "parent", "equipment", "azimuth_deg", "dl_min_mbps",
    "ul_min_mbps", *OPTIONAL_FIELDS,
)  # fmt: skip


class PlanParts(NamedTuple):
    """What a plan's rows are made from."""

    network: Network
    schedule: Schedule
    selection: SiteSelection | None
    rain: PlanInRain | None


def _unbuilt_site_row(site: SiteChoice, given: Row) -> Row:
    row: Row = dict.fromkeys(_SITE_COLUMNS) | {"role": "relay"} | given
    row |= {name: getattr(site, name) for name in ("id", "status", "height_m", *_POSITION_COLUMNS)}
    if site.status != "unavailable":  # Such a site has no prices but those that it was given.
        row |= {name: getattr(site, name) for name in _PRICE_COLUMNS}
        row["cost"] = row[f"{row['role']}_cost"]
    row["built"] = 0
    return row


def site_rows(plan: PlanParts) -> list[Row]:
    """A row for each station and UE, and then for each site that is not built.

    The cost of a built site is what is spent on it. That of any other is its price, so that the rows can be read back.
    For the same reason, a UE has its whole targets, and any oversubscription beside them.
    """
    network = plan.network
    selection = plan.selection
    forest = forest_of(network)
    site_by_id = {site.id: site for site in selection.sites} if selection else {}
    heights_m = node_values(network.nodes, recorded_radio(network.channel), "height_m")
    rates_mbps = carried_mbps(network, plan.schedule).tolist()
    airtime_by_station = airtime_of(network, plan.schedule)
    oversubscription = selection.oversubscription if selection else 1.0
    targets_mbps = (oversubscription * forest.totals_below(forest.min_mbps)).round(8).tolist()
    given = given_fields(network)
    unbuilt = unbuilt_fields(network)
    rows = []
    for i, node in enumerate(network.nodes):
        row: Row = dict.fromkeys(_SITE_COLUMNS) | given[node.id]
        for name in ("id", "role", "parent", "equipment", "azimuth_deg", *_POSITION_COLUMNS):
            row[name] = getattr(node, name)
        row["height_m"] = heights_m[i]
        row["load"] = airtime_by_station.get(node.id)
        row["hops"] = int(forest.depth[i]) if forest.depth[i] >= 0 else None
        row["dl_rate_mbps"], row["ul_rate_mbps"] = rates_mbps[i]
        if node.role == "ue":
            row["dl_min_mbps"], row["ul_min_mbps"] = targets_mbps[i]
            row |= {"oversubscription": oversubscription} if oversubscription > 1 else {}
            row["unserved_cause"] = selection.unserved.get(node.id) if selection else None
        else:
            row["built"] = 1
            if site := site_by_id.get(node.id):
                row |= {name: getattr(site, name) for name in ("status", "cost", *_PRICE_COLUMNS)}
        rows.append(row)
    return rows + [
        _unbuilt_site_row(site, unbuilt.get(site.id, {})) for site in site_by_id.values() if site.role is None
    ]


def least_sinrs_db(network: Network) -> list[list[float]]:
    """By node and direction, the least SINR at which the link to its parent carries data."""
    parent = forest_of(network).parent
    rate_models = tree_rates(network.nodes, parent, recorded_radio(network.channel), recorded_tables(network.channel))
    sinrs_db: list[list[float]] = np.broadcast_to(rate_models.least_sinr_db(), (len(network), 2)).tolist()
    return sinrs_db


def link_rows(plan: PlanParts) -> list[Row]:
    """A row for each link in use.

    Its margin is how far the weaker direction's SINR, without interference, is above the least that carries data.
    `via` holds its bounces, for maps.
    """
    network = plan.network
    min_sinrs_db = least_sinrs_db(network)
    rates_mbps = carried_mbps(network, plan.schedule).tolist()
    loads = link_loads(network, plan.schedule).tolist()
    rain_margin_db_by_child = {link.child: link.margin_db for link in plan.rain.links} if plan.rain else {}
    courses = link_courses(network)
    rows = []
    for i, node in enumerate(network.nodes):
        if node.parent is None:
            continue
        sinrs_db = [budget.sinr_db if budget else None for budget in (node.dl_budget, node.ul_budget)]
        margins_db = [
            sinr_db - min_db for sinr_db, min_db in zip(sinrs_db, min_sinrs_db[i], strict=True) if sinr_db is not None
        ]
        budget = node.dl_budget or node.ul_budget
        rows.append(
            {
                "from": node.parent,
                "to": node.id,
                "kind": "access" if node.role == "ue" else "backhaul",
                "distance_m": budget.distance_m if budget else None,
                "state": budget.state if budget else None,
                "load": loads[i],
                "dl_rate_mbps": rates_mbps[i][0],
                "ul_rate_mbps": rates_mbps[i][1],
                "dl_capacity_mbps": node.dl_capacity_mbps,
                "ul_capacity_mbps": node.ul_capacity_mbps,
                "dl_sinr_db": sinrs_db[0],
                "ul_sinr_db": sinrs_db[1],
                "margin_db": min(margins_db, default=None),
                "rain_margin_db": rain_margin_db_by_child.get(node.id),
                "path": courses[node.id].kind,
                "bounces": courses[node.id].bounces,
                "via": courses[node.id].via,
            }
        )
    return rows


def _as_columns(headers: Sequence[str], rows: Sequence[Row]) -> ColumnTable:
    return table_of_rows(headers, ([row.get(header) for header in headers] for row in rows), _TEXT_COLUMNS)


def _site_headers(rows: Sequence[Row]) -> list[str]:
    return [
        *_SITE_COLUMNS,
        *(name for name in ("oversubscription", *OPTIONAL_FIELDS) if any(name in row for row in rows)),
    ]


def site_table(plan: PlanParts) -> ColumnTable:
    """The rows of a plan's sites, as an array for each column."""
    rows = site_rows(plan)
    return _as_columns(_site_headers(rows), rows)


def link_table(plan: PlanParts) -> ColumnTable:
    """The rows of a plan's links, as an array for each column."""
    return _as_columns(_LINK_COLUMNS, link_rows(plan))


def _round_cell(cell: Any) -> Any:
    return round(cell, 8) if isinstance(cell, float) else cell


def write_rows(path: PathLike, kind: OutputKind, headers: Sequence[str], rows: Sequence[Row]) -> None:
    """Write some columns of some rows as CSV."""
    check_ending(path, kind)
    cells = ([_round_cell(row.get(header)) for header in headers] for row in rows)
    write_text(path, csv_text([headers, *cells]))


def write_site_csv(plan: PlanParts, path: PathLike) -> None:
    """Write the rows of a plan's sites as CSV."""
    rows = site_rows(plan)
    write_rows(path, SITE_CSV, _site_headers(rows), rows)


def write_link_csv(plan: PlanParts, path: PathLike) -> None:
    """Write the rows of a plan's links as CSV."""
    write_rows(path, LINK_CSV, _LINK_COLUMNS, link_rows(plan))


def check_on_globe(network: Network) -> None:
    """Refuse a network in which any node lacks the latitude and longitude that KML needs."""
    for node in network.nodes:
        if node.latitude is None:
            raise InputError(
                f"node {quote(node.id)} has no place on the globe, which KML needs; give latitudes and longitudes, or "
                f"name the sites' system with {spelt('crs')}."
            )


def _kml_folder(site: Row) -> str:
    if site["role"] == "ue":
        return "UEs" if site["hops"] else "UEs not served"
    return f"{site['role'].capitalize()}s" if site["built"] else "Sites not built"


def write_plan_kml(plan: PlanParts, path: PathLike) -> None:
    """Write a plan's sites and links as KML, at their heights, with each one's row in its balloon."""
    check_on_globe(plan.network)
    sites = [site for site in site_rows(plan) if site["latitude"] is not None]
    point_by_id = {site["id"]: (site["longitude"], site["latitude"], site["height_m"]) for site in sites}
    pins = [
        Placemark(
            folder=_kml_folder(site),
            name=site["id"],
            points=[point_by_id[site["id"]]],
            details={name: value for name, value in site.items() if name not in _POSITION_COLUMNS},
            data={name: site.get(name) for name in _KML_SITE_DATA},
        )
        for site in sites
    ]
    lines = [
        Placemark(
            folder=f"{link['kind'].capitalize()} links",
            name=f"{link['from']} to {link['to']}",
            points=[
                point_by_id[link["from"]],
                *bounces_in_degrees(plan.network[link["from"]], plan.network[link["to"]], link["via"]),
                point_by_id[link["to"]],
            ],
            details={name: link[name] for name in _LINK_COLUMNS},
            data={"parent": link["from"], "child": link["to"]} | {name: link[name] for name in CAPACITIES},
        )
        for link in link_rows(plan)
    ]
    write_kml(path, pins + lines)
