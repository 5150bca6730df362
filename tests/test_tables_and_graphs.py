"""DataFrames, GeoDataFrames and graphs give what the same files give, and results give them back."""

import json
import pickle
import subprocess
import sys

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import EXAMPLES, STREET

import dtdd

SITES, BUILDINGS = EXAMPLES / "sites.csv", EXAMPLES / "buildings.geojson"
QUICK = {"ues": 6, "coupling": "none", "effort": 0.1}
BOTH_WAYS = {"dl_capacity_mbps": [np.nan, 100, 100], "ul_capacity_mbps": [np.nan, 100, 100]}
CLASSES = (dtdd.TrafficClass("video", dl_weight=3), dtdd.TrafficClass("voice", ul_min_mbps=1))
WITH_CLASSES = dtdd.Network([dtdd.Node("bs", "donor"), dtdd.Node("u", "ue", "bs", 100, 50, classes=CLASSES)])
ADRIFT = dtdd.Network([dtdd.Node("u", "ue", "r", 9, 9), dtdd.Node("bs", "donor"), dtdd.Node("r", "relay")])


def points(table, crs="EPSG:4326"):
    at = gpd.points_from_xy(table.longitude, table.latitude, crs="EPSG:4326")
    return gpd.GeoDataFrame(table.drop(columns=["longitude", "latitude"]), geometry=at).to_crs(crs)


@pytest.mark.parametrize("network", [dtdd.load(STREET), dtdd.drop(3, 5), WITH_CLASSES, ADRIFT], ids=repr)
def test_a_network_comes_back_whole_from_its_table_and_its_graph(network, tmp_path):
    assert dtdd.load(network.to_pandas()) == network
    assert dtdd.load(network.to_pandas().convert_dtypes().set_index("id")) == network
    assert dtdd.load(network.to_networkx()) == network
    assert dtdd.load(network.to_networkx().to_undirected()) == network
    network.to_pandas().to_csv(tmp_path / "n.csv", index=False)
    assert dtdd.solve(dtdd.load(tmp_path / "n.csv")).utility == dtdd.solve(network).utility


def test_edits_to_a_table_or_a_graph_count():
    network = dtdd.drop(2, 3)
    table, graph, ue = network.to_pandas(), network.to_networkx(), network.nodes[-1]
    table.loc[table.id == ue.id, "dl_capacity_mbps"] = graph.edges[ue.parent, ue.id]["dl_capacity_mbps"] = 7
    assert dtdd.load(table) == dtdd.load(graph) == network.replace(ue.id, dl_capacity_mbps=7)
    assert nx.is_arborescence(graph)
    gone = ue.alternatives[0].parent
    fewer = dtdd.load(table[~table.id.isin([gone]) & (table.parent != gone)])
    assert gone not in [one.parent for one in fewer[ue.id].alternatives]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
def test_a_graph_with_numbers_hangs_from_its_donor_whichever_way_edges_point(kind):
    graph = kind()
    graph.add_nodes_from([(np.int64(2), {"role": "UE", "dl_weight": np.nan}), (1.0, {"role": "relay"})])
    graph.add_node(0, role="donor")
    graph.add_edge(1.0, 0, dl_capacity_mbps=np.float32(600), ul_capacity_mbps=np.int64(500), weight=3)
    graph.add_edge(1.0, 2, dl_capacity_mbps=60, ul_capacity_mbps=50)
    network = dtdd.load(graph)
    assert (network[1], network[2]) == (dtdd.Node("1", "relay", "0", 600, 500), dtdd.Node("2", "ue", "1", 60, 50))


def test_each_directed_edge_may_have_its_own_capacity():
    graph = nx.DiGraph([("bs", "u", {"capacity_mbps": 90}), ("u", "bs", {"capacity_mbps": 10})])
    nx.set_node_attributes(graph, {"bs": "donor", "u": "ue"}, "role")
    assert dtdd.load(graph)["u"] == dtdd.Node("u", "ue", "bs", 90, 10)
    with pytest.warns(dtdd.DtddWarning, match="both directions"):
        assert dtdd.load(graph.to_undirected())["u"].dl_capacity_mbps == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda graph: graph.add_edge("north", "market"), "closes a loop.*dtdd.plan"),
        (lambda graph: graph.add_node("north", role="donor"), "joins two donors"),
        (lambda graph: graph.add_node("north", parent="market"), "'north': parent is both 'market' and 'square'"),
        (lambda graph: graph.add_node("north", dl_capacity_mbps=1), "dl_capacity_mbps is both 1 and 4300"),
        (lambda graph: graph.add_nodes_from([1, "1"]), "two nodes have the id '1'"),
        (lambda graph: graph.add_node("new"), "node 'new': role is blank"),
        (lambda graph: graph.clear(), "no nodes"),
    ],
)
def test_a_graph_that_is_no_network_is_refused(change, message):
    change(graph := dtdd.load(STREET).to_networkx())
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.load(graph)


def test_long_ids_keep_their_digits_or_are_refused():
    big = 2**60 + 1
    table = pd.DataFrame({"id": [big, big + 1], "role": ["donor", "ue"], "parent": pd.array([None, big], "Int64")})
    table["dl_capacity_mbps"] = table["ul_capacity_mbps"] = [None, 5]
    assert dtdd.load(table)[big + 1].parent == str(big)
    with pytest.raises(dtdd.InputError, match="'parent' holds ids as floats"):
        dtdd.load(table.astype({"parent": float}))
    with pytest.raises(dtdd.InputError, match="two columns called 'role'"):
        dtdd.load(pd.concat([table, table.role], axis=1))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:27700"])
def test_a_networks_points_become_its_positions(crs):
    planned = dtdd.plan(SITES, **QUICK).network
    table = planned.to_pandas()[
        ["id", "role", "parent", "dl_capacity_mbps", "ul_capacity_mbps", "longitude", "latitude"]
    ]
    network = dtdd.load(points(table, crs))
    a, b = network["Library"], network["Depot"]
    assert (a.longitude, a.latitude) == approx((0.1248, 52.204), abs=1e-7)
    assert np.hypot(a.x_m - b.x_m, a.y_m - b.y_m) == approx(458.6, abs=1)


def as_graph(table):
    graph = nx.Graph()
    graph.add_nodes_from(table.set_index("name").to_dict("index").items())
    return graph


@pytest.mark.parametrize(
    "form", [pd.DataFrame, points, as_graph, lambda t: t.set_index("name"), lambda t: t.to_dict("records")]
)
def test_sites_in_memory_give_the_files_plan(form):
    plan = dtdd.plan(form(pd.read_csv(SITES)), buildings=gpd.read_file(BUILDINGS), **QUICK)
    assert plan.network.nodes == dtdd.plan(SITES, buildings=BUILDINGS, **QUICK).network.nodes
    assert plan.inputs["buildings"] == "a GeoDataFrame in memory"


def test_projected_frames_see_the_same_walls():
    sites, buildings = points(pd.read_csv(SITES), "EPSG:27700"), gpd.read_file(BUILDINGS).to_crs("EPSG:32631")
    ours, theirs = (
        dtdd.links(sites, buildings=buildings).to_pandas(),
        dtdd.links(SITES, buildings=BUILDINGS).to_pandas(),
    )
    assert 0 < ours.los.mean() < 1
    assert (ours.los == theirs.los).all()
    with pytest.raises(dtdd.InputError, match="row 0: its geometry is a Polygon"):
        dtdd.plan(buildings)


def test_links_come_from_a_table_or_from_edges():
    sites = pd.DataFrame({"id": [1.0, 2.0, 3.0], "role": ["donor", "relay", "ue"], "height_m": [10, np.nan, np.nan]})
    links = pd.DataFrame({"from": [1, 2, 1], "to": [2.0, 3.0, 3.0], "capacity_mbps": [4000, 3000, np.nan]})
    graph = nx.from_pandas_edgelist(links, "from", "to", True)
    nx.set_node_attributes(graph, dict(zip(sites.id, sites.role, strict=True)), "role")
    for plan in (dtdd.plan(sites, links), dtdd.plan(graph), dtdd.plan(sites, graph)):
        assert [(node.parent, node.dl_capacity_mbps) for node in plan.network.nodes[1:]] == [("1", 4000), ("2", 3000)]


def test_a_networks_graph_can_be_planned_with_more_links():
    graph = dtdd.load(STREET).to_networkx().to_undirected()
    graph.add_edge("ferry", "square", dl_capacity_mbps=5000, ul_capacity_mbps=4000)
    network = dtdd.plan(graph).network
    assert (network["ferry"].parent, network["ferry"].dl_capacity_mbps, network["north"].ul_capacity_mbps) == (
        ("square", 5000, 4000)
    )


def test_ids_may_be_an_index_and_positions_a_series_or_a_graphs_x_and_y():
    street, sites = pd.read_csv(STREET), pd.read_csv(SITES)
    for table in (
        street.set_index(["id", "role"]),
        street.set_index("id").rename_axis(None),
        street.reindex(range(13)),
    ):
        assert dtdd.load(table) == dtdd.load(STREET)
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((row.name, {"x": row.longitude, "y": row.latitude}) for row in sites.itertuples())
    for given in (graph, points(sites).set_index("name").rename_axis(None).geometry):
        assert dtdd.plan(given, donors=1, **QUICK).network["Library"].latitude == approx(52.204)


def test_whole_numbers_name_nodes_in_modes_and_moves():
    network = dtdd.load({"id": [0, 1, 2], "role": ["donor", "relay", "ue"], "parent": [np.nan, 0, 1]} | BOTH_WAYS)
    assert dtdd.evaluate(network, {0: "TR", 1: "RT"}).modes == {"0": "TR", "1": "RT"}
    scheduler = dtdd.Scheduler(network)
    assert scheduler.step(scheduler.capacity_mbps, parent={2: 0}).rate_mbps == approx([50, 50], rel=1e-3)


def test_numpy_scalars_and_columns_serve_as_arguments(tmp_path):
    sites = pd.read_csv(SITES).drop(columns="type").assign(name=lambda table: table.index + 100.0)
    plain = dtdd.plan(sites, donors=["100", "101"], ues=4, slots=8, seed=3, max_hops=3, coupling="none", failures=True)
    plan = dtdd.plan(
        sites, donors=sites.name[:2], ues=np.int64(4), slots=np.int32(8), seed=np.uint8(3), max_hops=np.int64(3),
        coupling="none", failures=np.True_, coverage_mbps=np.float32(1), radio={"frequency_ghz": np.int64(28)},
    )  # fmt: skip
    assert json.loads(json.dumps(plan.to_dict())) == json.loads(json.dumps(plain.to_dict()))
    network = dtdd.drop(
        np.int64(2), np.int64(3), np.int64(1), settings={"side_m": np.float32(300), "wrap_around": np.False_}
    )
    schedule = dtdd.solve(network, np.int64(8), tolerance=np.float32(1e-3), fairness=np.int64(2))
    run = dtdd.simulate(network, seconds=np.float32(0.5), seed=np.int64(1), slots=np.int64(8), every_frames=np.int8(2))
    study = dtdd.study({"drops": np.int64(1), "sweep": {"relays": np.arange(2)}}, tmp_path, seed=np.int64(1))
    built = dtdd.Network([dtdd.Node("d", "donor"), dtdd.Node("u", "ue", "d", np.float32(5), np.int8(4))])
    for result in (built, plan.network, plan.schedule, network, schedule, run, study):
        assert json.loads(json.dumps(result.to_dict()))


def same_as_file(table, path):
    saved = pd.read_csv(path)
    assert list(table) == list(saved)
    for name in saved:
        assert table[name].isna().tolist() == saved[name].isna().tolist(), name
        ours, theirs = table[name].dropna().tolist(), saved[name].dropna().tolist()
        assert ours == (approx(theirs, rel=1e-7, abs=1e-8) if saved[name].dtype.kind == "f" else theirs), name


def test_a_plans_tables_are_its_files(tmp_path):
    plan = dtdd.plan(SITES, cheapest=True, failures=True, rain_mm_h=30, **QUICK)
    plan.write_sites(tmp_path / "sites.csv")
    plan.write_links(tmp_path / "links.csv")
    same_as_file(plan.to_pandas(), tmp_path / "sites.csv")
    same_as_file(plan.to_pandas("links"), tmp_path / "links.csv")
    assert plan.to_pandas("failures").station.tolist() == [one.station for one in plan.failures]
    assert plan.to_pandas("rain").margin_db.tolist() == [one.margin_db for one in plan.rain.links]
    assert (len(curve := plan.to_pandas("curve")), "served" in curve) == (0, True)
    with pytest.raises(dtdd.InputError, match="Did you mean 'links'"):
        plan.to_pandas("link")


def test_a_studys_tables_are_its_files_with_or_without_a_folder(tmp_path):
    scenario = {"drops": 2, "methods": ["optimal", "DDDSU"], "sweep": {"relays": [0, 2]}}
    dtdd.study(scenario, tmp_path)
    study = pickle.loads(pickle.dumps(dtdd.study(scenario)))
    for name in ("summary", "flows", "drops"):
        same_as_file(study.to_pandas(name), tmp_path / f"{name}.csv")


def test_a_simulations_tables_add_up():
    network = dtdd.load(STREET).replace("office", dl_capacity_mbps=0)
    run = dtdd.simulate(network, traffic="ftp3", seconds=1)
    flows, files, hops = (run.to_pandas(name) for name in ("flows", "files", "hops"))
    assert flows.delivered_mbit.sum() == approx(run.delivered_mbit)
    by_flow = flows.dropna(subset="file_mbps").set_index(["ue", "direction"]).file_mbps.to_dict()
    assert files.groupby(["ue", "direction"]).throughput_mbps.mean().to_dict() == approx(by_flow)
    assert hops.query("ue == 'ferry' and direction == 'ul'")["to"].tolist() == ["bridge", "north", "square"]
    assert run.to_pandas("series").shape == (100, 5)


def test_one_call_changes_a_field():
    street, drop = dtdd.load(STREET), dtdd.drop(3, 4)
    assert street.replace("ferry", dl_capacity_mbps=np.int64(5))["ferry"] == dtdd.Node("ferry", "ue", "bridge", 5, 180)
    assert street.replace("office", dl_weight=np.nan)["office"].dl_weight == 1
    with pytest.warns(
        dtdd.DtddWarning, match="keeps the dl_capacity_mbps and ul_capacity_mbps of its link to 'bridge'"
    ):
        assert street.replace("ferry", parent="north")["ferry"] == dtdd.Node("ferry", "ue", "north", 700, 180)
    assert street.replace("north", role="donor")["north"] == dtdd.Node("north", "donor")
    assert street.replace("north", id=7)["school"].parent == "7"
    assert len(dtdd.solve(street.replace("bridge", parent=None)).outage) == 4
    assert street == dtdd.load(STREET)
    ue = next(node for node in drop.nodes if node.alternatives)
    other = ue.alternatives[0]
    moved = drop.replace(ue.id, parent=other.parent)[ue.id]
    assert (moved.dl_capacity_mbps, moved.dl_budget) == (other.dl_capacity_mbps, None)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("fery", {"parent": "north"}, "Did you mean 'ferry'"),
        ("ferry", {"dl_capacity": 1}, "Did you mean 'dl_capacity_mbps'"),
        ("north", {"parent": "bridge"}, "form a cycle"),
        ("ferry", {"ul_capacity_mbps": -1}, "node 'ferry': ul_capacity_mbps is -1"),
    ],
)
def test_a_wrong_change_is_refused(name, change, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.load(STREET).replace(name, **change)


WITHOUT_EXTRAS = """if True:
    import sys
    sys.modules.update(dict.fromkeys(["pandas", "geopandas", "networkx", "gymnasium", "IPython"]))
    from dtdd import *
    network = load(example("street.csv"))
    assert "ferry" in solve(network)._repr_html_() + network._repr_html_()
    for call in (network.to_pandas, network.to_networkx):
        try:
            call()
        except InputError as error:
            print(error)
"""


def test_none_of_these_libraries_is_required():
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True)
    assert (".[tables]" in done.stdout, ".[graphs]" in done.stdout) == (True, True), done.stderr
