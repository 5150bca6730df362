"""Choosing sites: against brute force and known builds, and with each of a planner's options."""

import itertools
import json
import math
import random

import pytest
from pytest import approx
from streets import TOWN, WALL, geojson
from support import CASES

import dtdd
from dtdd.planning.site_selection import _annealer, _progress
from dtdd.planning.site_selection.bounds import _bound
from dtdd.planning.site_selection.bounds._flow import flow_bound
from dtdd.planning.site_selection.bounds._lagrangian import lagrangian_bound

KNOWN = json.loads((CASES / "selection" / "expected.json").read_text())
FRAMES = [
    {"slots": 10},
    {"slots": 4},
    {"slots": 6, "multiplexing": "tdm"},
    {"multiplexing": "sdm"},
    {"pattern": "DDDSU"},
]
HEAD = "id,role,cost,donor_cost,status,dl_min_mbps,ul_min_mbps\n"


def both_ways(links):
    return "from,to,capacity_mbps\n" + "".join(f"{a},{b},{c}\n{b},{a},{c}\n" for (a, b), c in links.items())


class Tiny:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.frame = FRAMES[seed % len(FRAMES)]
        self.max_hops = 2 if seed % 7 == 3 else None
        self.costs = {f"d{i}": {"donor": rng.randint(6, 12)} for i in range(2)}
        self.costs |= {f"r{i}": {"relay": rng.randint(0, 4)} for i in range(3)}
        if seed % 2:
            self.costs["r0"]["donor"] = rng.randint(6, 12)
        self.targets = {f"u{i}": (rng.choice([60, 120, 200]), rng.choice([10, 50])) for i in range(4)}
        pairs = [pair for pair in itertools.combinations(self.costs, 2) if pair != ("d0", "d1") and rng.random() < 0.55]
        pairs += [(site, ue) for ue in self.targets for site in rng.sample(list(self.costs), rng.choice([1, 2, 2]))]
        self.links = {pair: rng.choice([500, 900, 1500]) for pair in pairs}

    def plan(self, file, **options):
        rows = [
            f"{name},relay,{own['relay']},{own.get('donor', '')},,,"
            if "relay" in own
            else f"{name},donor,{own['donor']},,,,"
            for name, own in self.costs.items()
        ]
        rows += [f"{name},ue,,,,{dl},{ul}" for name, (dl, ul) in self.targets.items()]
        sites, links = file(HEAD + "\n".join(rows)), file(both_ways(self.links), "links.csv")
        return dtdd.plan(sites, links, max_hops=self.max_hops, **self.frame, **options)

    def _trees(self):
        """Every way to serve some of the UEs, as each node's parent, with "" for a donor."""
        near = {n: [a if b == n else b for a, b in self.links if n in (a, b)] for n in (*self.costs, *self.targets)}

        def paths(node, seen):
            if "donor" in self.costs.get(node, ()):
                yield {node: ""}
            if "relay" in self.costs.get(node, ("relay",)) and len(seen) < (self.max_hops or 9):
                for parent in (one for one in near[node] if one in self.costs and one not in seen):
                    yield from ({node: parent} | rest for rest in paths(parent, (*seen, node)))

        trees = [{}]
        for ue in self.targets:
            own = list(paths(ue, ()))
            trees += [
                tree | path for tree in trees for path in own if all(tree.get(n, p) == p for n, p in path.items())
            ]
        return trees[1:]

    def _works(self, tree):
        def node(name, parent):
            mbps = self.links.get((name, parent)) or self.links.get((parent, name))
            if name in self.targets:
                return dtdd.Node(
                    name,
                    "ue",
                    parent,
                    mbps,
                    mbps,
                    **dict(zip(("dl_min_mbps", "ul_min_mbps"), self.targets[name], strict=True)),
                )
            return dtdd.Node(name, "relay", parent, mbps, mbps) if parent else dtdd.Node(name, "donor")

        try:
            return dtdd.solve(dtdd.Network(itertools.starmap(node, tree.items())), tolerance=10, **self.frame)
        except dtdd.DtddError:
            return None

    def best(self, budget=math.inf, trees=None):
        """The most demand that can be served, and the least that this costs."""
        scored = [
            (
                -sum(sum(self.targets.get(name, ())) for name in tree),
                sum(self.costs[n]["relay" if p else "donor"] for n, p in tree.items() if n in self.costs),
                tree,
            )
            for tree in trees or self._trees()
        ]
        scored.sort(key=lambda one: one[:2])
        return next(((-mbps, cost) for mbps, cost, tree in scored if cost <= budget and self._works(tree)), None)

    def best_keeping(self, promised):
        """As `best`, among the builds that serve some UEs."""
        return self.best(trees=[tree for tree in self._trees() if tree.keys() >= promised])

    def served_mbps(self, plan):
        return sum(sum(own) for name, own in self.targets.items() if name not in plan.selection.unserved)


def check(plan):
    assert dtdd.verify(plan.network, plan.schedule).breaches == ()
    built = {site.id: site.role for site in plan.selection.sites if site.role}
    assert built == {name: plan.network[name].role for name in plan.network.stations}
    assert plan.selection.cost == approx(sum(site.cost for site in plan.selection.sites))
    assert {flow.ue for flow in plan.schedule.outage} == set(plan.selection.unserved)
    return plan


def with_flow_bound(problem, known_cost):
    return max(lagrangian_bound(problem, known_cost), flow_bound(problem))


@pytest.mark.parametrize("seed", range(20))
def test_tiny_cases_equal_brute_force(seed, file, monkeypatch):
    case = Tiny(seed)
    for options in ({"budget": 13}, {"cheapest": True}):
        if (best := case.best(options.get("budget", math.inf))) is None:
            with pytest.raises(dtdd.InfeasibleError):
                case.plan(file, **options)
            continue
        plan = check(case.plan(file, **options))
        assert (case.served_mbps(plan), plan.selection.cost) == best
    if best:
        assert plan.selection.cost_bound == plan.selection.cost
        monkeypatch.setattr(_bound, "_MAX_LINKS_FOR_MILP", 0)  # As a larger case is treated.
        monkeypatch.setattr(_bound, "lagrangian_bound", with_flow_bound)
        searched = check(case.plan(file, cheapest=True))
        assert case.served_mbps(searched) == best[0]
        assert searched.selection.cost_bound <= best[1] == searched.selection.cost


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_known_builds_are_matched(case, cli):
    sites, links = (CASES / "selection" / f"{case['name']}-{kind}.csv" for kind in ("sites", "links"))
    found = cli(
        "plan", sites, "--links", links, "--slots", 20, "--cheapest", "--json", "-o", "n.json", "--schedule", "s.json"
    ).json
    assert case["lower_bound"] <= found["cost"] <= 1.02 * case["best_known_cost"]
    assert 0.75 * found["cost"] <= found["cost_bound"] <= min(found["cost"], case["best_known_cost"])
    assert cli("verify", "n.json", "s.json").status == 0
    assert len(dtdd.load_schedule("s.json").flows) == 2 * case["ues"]
    assert set(dtdd.load("n.json").stations) == {site["id"] for site in found["built"]}


def poles_35(**options):
    files = (CASES / "selection" / f"poles-35-{kind}.csv" for kind in ("sites", "links"))
    return check(dtdd.plan(*files, **{"slots": 20} | options))


def test_the_flow_bound_alone_is_near_a_proven_optimum_and_below_it(monkeypatch):
    monkeypatch.setattr(_bound, "_MAX_LINKS_FOR_LP", 0)
    monkeypatch.setattr(_bound, "lagrangian_bound", lambda *_: 0.0)
    assert 0.7 * 40_000 <= poles_35(cheapest=True, effort=0.1).selection.cost_bound <= 40_000


def test_the_same_build_on_any_number_of_cores_and_progress_shows_the_gap(monkeypatch, caplog):
    first = poles_35(cheapest=True)
    monkeypatch.setattr(_annealer, "cores", lambda: 1)
    monkeypatch.setattr(_progress, "_MIN_INTERVAL_S", 0)
    with caplog.at_level("INFO", "dtdd"):
        assert poles_35(cheapest=True).to_dict() == first.to_dict()
    assert "27 of 27 points for 40,000; the bound is 32,000, a gap of 20%" in caplog.text


def test_a_curve_rises_to_the_cheapest_build_and_a_large_budget_is_not_all_spent():
    curve = poles_35(curve=4, effort=0.2).selection.curve
    assert [point.budget for point in curve] == [curve[-1].cost * step / 4 for step in range(1, 5)]
    assert all(point.cost <= point.budget for point in curve)
    assert [point.served for point in curve] == sorted({point.served for point in curve})
    assert curve[-1].served == 1
    assert poles_35(budget=1e6).selection.cost == 40_000
    assert set(poles_35(budget=20_000, effort=0.2).selection.unserved.values()) == {"budget"}


@pytest.mark.parametrize(
    "options",
    [
        {"nr": "120khz-400mhz"},
        {"pattern": "DDSUU"},
        {"multiplexing": "tdm", "slots": 8},
        {"max_children": 5},
        {"max_hops": 2},
    ],
    ids=str,
)
def test_targets_hold_on_other_frames_and_within_limits(options):
    plan = poles_35(cheapest=True, effort=0.2, **options)
    parents = [node.parent for node in plan.network.nodes if node.parent]
    assert max(map(parents.count, parents)) <= options.get("max_children", 99)
    assert max(map(int, plan.to_dict()["ues_by_hops"])) <= options.get("max_hops", 99)
    assert set(plan.selection.unserved.values()) <= {"hops", "no room"}
    assert plan.selection.served > 0.7


def test_a_second_parent_keeps_every_ue_connected_when_a_backhaul_is_lost():
    def exposed(plan):
        return [one.station for one in plan.failures if one.kind == "backhaul" and one.cut_off]

    assert exposed(poles_35(cheapest=True, failures=True))
    safe = poles_35(cheapest=True, failures=True, second_parent=True)
    assert not exposed(safe)
    assert safe.selection.served > 0.9


SITES = HEAD + (
    "d,donor,10,,,,\nold,relay,0,,,,\nr,relay,3,,,,\nmust,relay,4,,required,,\nvia,relay,1,,,,\nbarred,relay,1,,unavailable,,\n"
    "island,relay,1,,,,\nu,ue,,,,100,10\nweak,ue,,,,100,10\nfar,ue,,,,100,10\nbig,ue,,,,900,10\n"
)
LINKS = {
    ("d", "r"): 1000, ("d", "old"): 1000, ("d", "via"): 1000, ("via", "must"): 1000, ("d", "barred"): 1000,
    ("barred", "u"): 1000, ("r", "u"): 1000, ("r", "weak"): 50, ("island", "far"): 1000, ("r", "big"): 1000,
}  # fmt: skip


def test_existing_required_and_unavailable_sites_and_the_causes_of_unserved_demand(file, cli):
    sites, links = file(SITES), file(both_ways(LINKS), "links.csv")
    plan = check(dtdd.plan(sites, links, cheapest=True))
    assert {name: plan.network[name].parent for name in plan.network.stations} == {
        "d": None,
        "old": "d",
        "r": "d",
        "must": "via",
        "via": "d",
    }
    assert (plan.selection.cost, plan.selection.cost_bound) == (18, 18)
    assert plan.selection.unserved == {"weak": "no link", "far": "no backhaul", "big": "no room"}
    assert "no site that can be built has a link" in cli("plan", sites, "--links", links, "--cheapest").out
    refused = cli("plan", sites, "--links", links, "--budget", 3)
    assert (refused.status, "required sites cost 4" in refused.err) == (1, True)


def test_a_site_becomes_a_donor_when_that_is_cheaper_than_a_chain(file):
    links = file(both_ways({("d", "a"): 1000, ("a", "b"): 1000, ("b", "u"): 1000}), "links.csv")

    def built(donor_cost):
        sites = file(HEAD + f"d,donor,0,,,,\na,relay,3,,,,\nb,relay,3,{donor_cost},,,\nu,ue,,,,10,1\n")
        plan = check(dtdd.plan(sites, links, cheapest=True))
        return plan.selection.cost, plan.network["b"].role

    assert (built(5), built(7)) == ((5, "donor"), (6, "relay"))


@pytest.mark.parametrize(
    ("head", "cells", "cost"),
    [
        ("Cost (USD)", ('"$12,500"', '"$2,500.50"'), 15_000.5), ("PRICE", ("12 500 \u20ac", "EUR 2500"), 15_000),
        ("cost", ("12500", ""), 12_500), ("cost", ("NaN", "0.25"), 0.25), ("cost", ("1", "n/a"), "'n/a'; give a cost"),
        ("cost", ("1", "-5"), "'-5'; give a cost"), ("cost", ("$1", "\u20ac1"), "convert them to one"),
        ("cost", ("1", "12k"), "row 3.*'12k'"), ("status", ("Existing", "Required"), 2_500),
        ("status", ("existing", "planned"), "'planned'; write existing"), ("status", ("lit", "dark"), 12_500),
    ],
)  # fmt: skip
def test_costs_as_people_write_them(head, cells, cost, file):
    sites = file("id,role,{}\nd,donor,{}\nr,relay,{}\nu,ue,\n".format(head, *cells))
    links = file(both_ways({("d", "r"): 1000, ("r", "u"): 1000}), "links.csv")
    assert dtdd.plan(sites, links).selection is None  # Costs are not read unless they are needed.
    if isinstance(cost, str):
        with pytest.raises(dtdd.InputError, match=cost):
            dtdd.plan(sites, links, cheapest=True)
    else:
        assert dtdd.plan(sites, links, cheapest=True).selection.cost == cost


def test_a_column_that_looks_like_a_cost_is_not_ignored_in_silence(file):
    sites = file("id,x_m,y_m,Cost (k$)\na,0,0,3\n")
    with pytest.warns(dtdd.DtddWarning, match=r"'Cost \(k\$\)' looks like a cost"):
        dtdd.plan(sites, cheapest=True, grid_m=40, coupling="none")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--cheapest", "--budget", 5), "one of the two"), (("--second-parent",), "add --cheapest"),
        (("--budget", -1), "budget is -1"), (("--cheapest", "--grid-m", 1, "--ue-radius-m", 9000), "raise --grid-m"),
        (("--cheapest", "--routing", "least-loss"), "drop it"), (("--curve", 1000), "from 0 to 50"),
        (("--kml", "map.geojson"), "end the name in .kml"),
    ],
)  # fmt: skip
def test_bad_requests(flags, message, cli):
    answer = cli("plan", TOWN["sites"], *flags)
    assert (answer.status, message in answer.err) == (2, True)


def test_a_bare_list_of_poles_gets_a_grid_outdoors_and_targets_that_hold_on_air(file):
    sites, buildings = file("id,x_m,y_m\na,0,0\nb,100,0\nc,50,40\nd,50,-40\n"), file(geojson((WALL, 20)), "b.json")
    options = {"cheapest": True, "dl_target_mbps": 150, "ul_target_mbps": 20, "ue_radius_m": 40, "work_limit": 0.1}
    plan = check(dtdd.plan(sites, buildings=buildings, equipment="small-cell", **options))
    points = {(round(node.x_m), round(node.y_m)) for node in plan.network.nodes if node.role == "ue"}
    assert {(25, 0), (50, 25), (125, 25)} <= points
    assert (50, 0) not in points
    assert (plan.schedule.coupling, plan.selection.served) == ("geometry", 1)
    assert all(flow.rate_mbps >= (150 if flow.direction == "dl" else 20) - 1e-6 for flow in plan.schedule.flows)
    assert all(plan.network[name].azimuth_deg is not None for name in plan.network.stations)
    assert dtdd.audit(plan.network, plan.schedule, margin=0).remedy is None


def test_interference_can_make_the_cheapest_build_dearer(file):
    sites = file(HEAD + "a,donor,1,,,,\nb,donor,1,,,,\nc,donor,5,,,,\nu,ue,,,,700,1\nv,ue,,,,700,1\n")
    links = file(both_ways({("a", "u"): 1000, ("b", "v"): 1000, ("c", "v"): 1000}), "links.csv")
    table = file("from,to,other_from,other_to,inr_db\na,u,b,v,40\nb,v,a,u,40\n", "coupling.csv")
    assert dtdd.plan(sites, links, cheapest=True).selection.cost == 2
    plan = check(dtdd.plan(sites, links, cheapest=True, coupling=table))
    assert (plan.selection.cost, plan.network["v"].parent, plan.selection.served) == (6, "c", 1)


def test_failures_are_ranked_with_the_rates_after_rerouting(file):
    sites = file("id,role,ul_weight\nd,donor,\na,relay,\nb,relay,\nu,ue,0\nv,ue,0\n")
    links = {("d", "a"): 1000, ("d", "b"): 500, ("a", "b"): 1000, ("a", "u"): 1000, ("b", "u"): 100, ("a", "v"): 1000}
    plan = dtdd.plan(sites, file(both_ways(links), "links.csv"), failures=True, slots=60)
    assert [(one.kind, one.station, one.cut_off) for one in plan.failures[:3]] == [
        ("station", "d", ("u", "v")), ("station", "a", ("v",)), ("backhaul", "a", ()),
    ]  # fmt: skip
    # Each relay that is left spends its time on two hops: 1/500 + 1/100 for u alone, and 1/500 + 1/1000 for both.
    assert [one.dl_mbps for one in plan.failures[:3]] == approx([0, 500 / 6 / 2, 1000 / 3 / 2], rel=2e-3)
    assert plan.failures[0].dl_before_mbps == approx(250, rel=1e-3)
    assert not any(one.is_estimate for one in plan.failures)
