"""Hunt for wrong results where features meet, on seeded random combinations of them.

Each draws a carrier, equipment, buildings, measured links, rain, coupling, selection, fairness and guarantees, and
makes a plan with its failures. Each check then gets at that plan's numbers by another way.

Run: ./run python benchmarks/combinations.py --cases 1000
"""

import argparse
import collections
import csv
import html
import itertools
import json
import multiprocessing
import random
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from pytest import approx

import dtdd
from dtdd.analysis._failures import _FailureAnalysis
from dtdd.core._text import money, shown
from dtdd.report.html import _page

WAYS = ("dl", "ul")


class Combination(NamedTuple):
    """A plan's sites, the inputs that a saved plan must remember, and the options that are asked for again."""

    sites: list
    inputs: dict
    options: dict
    frame: dict


def _sites(rng, has_targets):
    side_m = rng.choice([150, 300, 500])

    def site(name, role, **columns):
        return {"id": name, "role": role, "x_m": rng.randrange(side_m), "y_m": rng.randrange(side_m // 2), **columns}

    sites = [site(f"d{i}", "donor", cost=rng.randrange(60, 100)) for i in range(rng.choice([1, 1, 2]))]
    sites += [site(f"r{i}", "relay", cost=rng.randrange(10, 40)) for i in range(rng.randint(1, 3))]
    for i in range(rng.randint(2, 4)):
        targets = {"dl_min_mbps": rng.choice([20, 60, 150]), "ul_min_mbps": rng.choice([0, 5, 20])}
        sites.append(site(f"u{i}", "ue", **(targets if has_targets else {})))
    return sites


def _buildings(rng, folder):
    features = []
    for _ in range(rng.randint(1, 4)):
        x_m, y_m = rng.uniform(0, 300), rng.uniform(0, 150)
        ring = [[x_m, y_m], [x_m + 25, y_m], [x_m + 25, y_m + 20], [x_m, y_m + 20], [x_m, y_m]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "geometry": geometry, "properties": {"height_m": rng.choice([6, 30])}})
    path = folder / "buildings.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def _pairs(sites):
    """Each station, with each site after it that could be its child."""
    pairs = itertools.combinations(sites, 2)
    return [(a["id"], b["id"]) for a, b in pairs if a["role"] != "ue" and b["role"] != "donor"]


def _coupling_table(rng, sites):
    links = [link for pair in _pairs(sites) for link in (pair, pair[::-1])]
    pairs = [(*a, *b) for a, b in itertools.permutations(links, 2) if not set(a) & set(b)]
    names = ("from", "to", "other_from", "other_to")
    chosen = rng.sample(pairs, (len(pairs) + 2) // 3)
    return [dict(zip(names, pair, strict=True), inr_db=rng.randrange(25)) for pair in chosen]


def _write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def draw(seed, folder):
    """A random combination of features. The files that it needs are written to a folder."""
    rng = random.Random(seed)
    selection = rng.choice([{}, {}, {}, {"cheapest": True}, {"cheapest": True}, {"budget": rng.randrange(100, 160)}])
    if selection and rng.random() < 0.25:
        selection["second_parent"] = True
    sites = _sites(rng, has_targets=bool(selection) or rng.random() < 0.5)
    inputs = {
        "seed": seed,
        "equipment": rng.choice([None, None, "small-cell", ["rooftop", "fixed-access"], ["small-cell", "handheld"]]),
        "radio": rng.choice([{}, {"model": "free-space"}, {"model": "paper"}, {"bandwidth_mhz": 200}]),
        "coupling": rng.choice(["none", "none", "geometry", "geometry", "table"]),
    }
    source = rng.choice(["model", "model", "buildings", "buildings", "losses"])
    if source == "buildings":
        inputs |= {"buildings": _buildings(rng, folder), "radio": {}}
    if source == "losses":
        inputs["links"] = [{"from": a, "to": b, "path_loss_db": rng.randrange(100, 135)} for a, b in _pairs(sites)]
    if inputs["coupling"] == "table":
        inputs["coupling"] = _write_csv(folder / "coupling.csv", _coupling_table(rng, sites))
    frame = {
        "nr": rng.choice([None, None, None, "120khz-400mhz", "120khz-100mhz"]),
        "fairness": rng.choice(["proportional", "proportional", "max-min", 2]),
        "multiplexing": rng.choice(["fdm", "fdm", "tdm", "sdm"]),
    }
    frame["slots"] = rng.choice([5, 8, 8, 16, 16] if frame["nr"] else [4, 5, 10])
    options = {**selection, "rain_mm_h": rng.choice([None, None, 30, 100]), "max_hops": rng.choice([None, None, 2])}
    if inputs["coupling"] == "none":
        options["coupling"] = inputs.pop("coupling")
    return Combination(sites, inputs, options | {"effort": 0.2}, frame)


def _plan(case, sites=None, **changes):
    return dtdd.plan(sites or case.sites, **case.inputs, **case.options, **case.frame, **changes)


def _rates(result):
    return {flow.id: flow.rate_mbps for flow in result.flows}


def _ue_rates(schedule, ue):
    return [sum(flow.rate_mbps for flow in schedule.flows if (flow.ue, flow.direction) == (ue, way)) for way in WAYS]


def _settings(case):
    return case.frame | {"coupling": case.inputs.get("coupling")}


def _is_met(network, schedule):
    return all(
        rate_mbps >= (getattr(network[node.id], f"{way}_min_mbps") or 0) * (1 - 1e-6)
        for node in network.nodes
        if node.role == "ue" and node.parent
        for way, rate_mbps in zip(WAYS, _ue_rates(schedule, node.id), strict=True)
    )


def check_saved(case, plan, folder):
    """Planning from the saved plan gives the same plan, and its saved schedule still verifies."""
    dtdd.save(plan.network, folder / "plan.json")
    dtdd.save(plan.schedule, folder / "schedule.json")
    assert dtdd.verify(dtdd.load(folder / "plan.json"), dtdd.load_schedule(folder / "schedule.json")).breaches == ()
    again = dtdd.plan(folder / "plan.json", **case.options, **case.frame)
    assert _rates(again.schedule) == approx(_rates(plan.schedule), rel=1e-6)
    if plan.selection:
        assert again.selection.to_dict() == plan.selection.to_dict()
    if plan.rain:
        assert _rates(again.rain.schedule) == approx(_rates(plan.rain.schedule), rel=1e-6)


def check_outputs(case, plan, folder):
    """The tables, the GeoJSON and the HTML give the schedule's rates and the network's capacities."""
    plan.write_sites(folder / "sites.csv")
    plan.write_links(folder / "links.csv")
    plan.write_geojson(folder / "plan.geojson")
    with mock.patch.object(_page, "inline_svg", return_value=""):  # Drawing is slow, and holds no figure to check.
        dtdd.write_report(folder / "plan.html", plan)
    page = html.unescape((folder / "plan.html").read_text(encoding="utf-8"))
    features = [feature["properties"] for feature in json.loads((folder / "plan.geojson").read_text())["features"]]
    rows = {}
    for name, key, in_geojson in (("sites", "id", "id"), ("links", "to", "child")):
        rows[name] = {
            row[key]: row for row in csv.DictReader((folder / f"{name}.csv").read_text("utf-8-sig").splitlines())
        }
        for feature in (feature for feature in features if in_geojson in feature):
            row = rows[name][feature[in_geojson]]
            numbers = {
                column: value for column, value in feature.items() if row.get(column) and isinstance(value, float)
            }
            assert {column: float(row[column]) for column in numbers} == approx(numbers, abs=1e-6)
    for node in (node for node in plan.network.nodes if node.parent):
        link = rows["links"][node.id]
        capacity_mbps = [float(link[f"{way}_capacity_mbps"]) for way in WAYS]
        rate_mbps = [float(link[f"{way}_rate_mbps"]) for way in WAYS]
        assert capacity_mbps == approx([node.dl_capacity_mbps, node.ul_capacity_mbps], abs=1e-6)
        if node.role == "ue":
            assert rate_mbps == approx(_ue_rates(plan.schedule, node.id), abs=1e-6)
        if not plan.schedule.coupling:  # Under coupling a link may beat a capacity that has an allowance.
            airtime = sum(rate / capacity for rate, capacity in zip(rate_mbps, capacity_mbps, strict=True) if rate)
            assert airtime <= float(link["load"]) + 1e-5 <= 1 + 2e-5
        assert f"{shown(rate_mbps[0])} down, {shown(rate_mbps[1])} up" in page
    for failure in (failure for failure in plan.failures if failure.dl_mbps is not None):
        assert f"{shown(failure.dl_before_mbps)} to {shown(failure.dl_mbps)}" in page
    assert not plan.selection or money(plan.selection.cost) in page
    if plan.schedule.nr:
        assert plan.network.channel["radio"]["bandwidth_mhz"] == plan.schedule.nr.bandwidth_mhz


def _try_solve(network, **options):
    """A verified schedule, or the refusal."""
    try:
        schedule = dtdd.solve(network, **options)
    except dtdd.InfeasibleError as error:
        return error
    assert dtdd.verify(network, schedule).breaches == ()
    return schedule


def check_selection(case, plan, folder):
    """A build's targets hold in its rain, and one more candidate never raises the bound past a known build's cost."""
    selection = plan.selection
    if not selection:
        return
    assert _is_met(plan.network, plan.schedule)
    assert not plan.rain or (plan.rain.keeps_guarantees and _is_met(plan.network, plan.rain.schedule))
    if case.options.get("second_parent") and not plan.rain:
        lost = [failure for failure in plan.failures if failure.kind == "backhaul"]
        assert not any(failure.cut_off or failure.below_target for failure in lost)
    if "budget" in case.options or "links" in case.inputs:
        return
    extra = {"id": "extra", "role": "relay", "x_m": 70, "y_m": 40, "cost": 25}
    larger = _plan(case, [*case.sites, extra]).selection
    proven_causes = ("indoors", "no path", "no link", "no backhaul", "hops")
    proven = {name for name, cause in larger.unserved.items() if cause in proven_causes}
    assert proven <= set(selection.unserved)
    if set(larger.unserved) >= set(selection.unserved):
        assert larger.cost_bound <= selection.cost


def check_failures(case, plan, damaged, folder):
    """A failure's rates and verdict are those of solving the damaged network afresh, from a file."""
    for failure in (failure for failure in plan.failures if failure.ues_behind):
        network = damaged[failure.kind, failure.station]
        dtdd.save(dtdd.Network(network.nodes, plan.network.channel | network.channel), folder / "damaged.json")
        network = dtdd.load(folder / "damaged.json")
        assert all(network[ue].parent != failure.station for ue in network if failure.kind == "station")
        fresh = _try_solve(network, **_settings(case))
        if isinstance(fresh, dtdd.InfeasibleError):
            assert fresh.proven or not failure.below_target
            continue
        behind = [
            ue for ue in plan.network if plan.network[ue].role == "ue" and _passes(plan.network, ue, failure.station)
        ]
        assert (failure.below_target, failure.undecided) == ((), ())
        mean_mbps = np.mean([_ue_rates(fresh, ue) for ue in behind], axis=0)
        assert [failure.dl_mbps, failure.ul_mbps] == approx(mean_mbps.tolist(), rel=1e-6), failure


def _passes(network, name, station):
    while name not in (None, station):
        name = network[name].parent
    return name == station


def with_tight_guarantees(plan):
    """The plan's network, with some flows guaranteed nearly all that its schedule gives them."""
    network = plan.network
    rng = random.Random(len(plan.schedule.allocations))
    for flow in plan.schedule.flows:
        if rng.random() < 0.6:
            network = network.replace(
                flow.ue, **{f"{flow.direction}_min_mbps": flow.rate_mbps * rng.uniform(0.9, 0.99)}
            )
    return network


def check_fairness(case, plan, folder):
    """No fairness rule refuses guarantees that the plan's own has met."""
    network = with_tight_guarantees(plan)
    assert dtdd.verify(network, plan.schedule).breaches == ()
    for fairness in ("proportional", "max-min", 2):
        answer = _try_solve(network, **_settings(case) | {"fairness": fairness})
        assert isinstance(answer, dtdd.Schedule), (fairness, answer)


def check_simulation(case, plan, folder):
    """With full buffers, a simulation delivers the schedule's rates and guarantees."""
    run = dtdd.simulate(plan.network, seconds=0.32, **_settings(case))
    # Under coupling a link may carry more than its schedule says, in symbols where an interferer has a guard.
    delivered_mbps = _rates(run)
    assert all(delivered_mbps[flow.id] >= 0.98 * flow.rate_mbps for flow in plan.schedule.flows)
    assert run.frames_missing_guarantees == 0


def plan_with_failures(case):
    """A plan, and the network that each of its failures leaves, by the failure's kind and station."""
    damaged = {}
    best_outcome = _FailureAnalysis._best_outcome

    def remember(analysis, kind, station, is_behind):
        outcome = best_outcome(analysis, kind, station, is_behind)
        damaged[kind, analysis.forest.nodes[station].id] = analysis.state.network_for(outcome.choice)
        return outcome

    with mock.patch.object(_FailureAnalysis, "_best_outcome", remember):
        return _plan(case, exact_failures=True), damaged


def faults(seed):
    """Return what the checks find wrong with one combination, or None if it has no plan."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore", category=dtdd.DtddWarning):
        folder = Path(name)
        case = draw(seed, folder)
        try:
            plan, damaged = plan_with_failures(case)
        except dtdd.InfeasibleError:
            return None
        checks = [check_saved, check_outputs, check_selection, check_fairness, check_simulation]
        found = []
        for check in [*checks, lambda case, plan, folder: check_failures(case, plan, damaged, folder)]:
            try:
                check(case, plan, folder)
            except Exception:
                found.append(traceback.format_exc(limit=-1)[:900])
        return found


def _numbered_faults(seed):
    try:
        return seed, faults(seed)
    except Exception:
        return seed, [traceback.format_exc(limit=-2)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    counts = collections.Counter()
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for seed, found in pool.imap(_numbered_faults, range(options.first, options.first + options.cases)):
            counts["no plan" if found is None else "with faults" if found else "sound"] += 1
            for fault in found or ():
                print(f"seed {seed}: {fault}", flush=True)
    print(dict(counts))
    sys.exit(counts["with faults"] > 0)


if __name__ == "__main__":
    main()
