"""Studies and the paper's evaluation: what they compute, and what they refuse."""

import csv
import json
import random
import shutil

import numpy as np
import pytest
from pytest import approx
from support import EXAMPLES, STREET, rates

import dtdd
from dtdd.studies._bootstrap import Bootstrap, interval_of


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    scenario = {"drops": 6, "methods": ["optimal", "static", "static-best", "DDDSU"], "sweep": {"relays": [1, 3]}}
    dtdd.study(scenario, out)
    return out


def test_every_row_can_be_rebuilt_from_its_seed(folder):
    rows = [row for row in rows_of(folder / "flows.csv") if (row["relays"], row["drop"]) == ("3", "4")]
    network = dtdd.drop(3, 10, int(rows[0]["seed"]))
    assert len(rows) == 20 * (3 + 12)
    for method, options in {
        "optimal": {},
        "lte-7": {"method": "static", "configuration": "lte-7"},
        "static-best": {"method": "static"},
        "DDDSU": {"pattern": "DDDSU"},
    }.items():
        found = {
            f"{r['ue']} {r['direction']}": float(r["rate_mbps"])
            for r in rows
            if r["method"] == method and r["rate_mbps"]
        }
        assert found == approx(rates(dtdd.solve(network, **options)), rel=1e-7)


def test_the_summary_follows_from_the_rows(folder):
    scenario = json.loads((folder / "summary.json").read_text())["scenarios"][0]
    rows = [
        r for r in rows_of(folder / "flows.csv") if (r["relays"], r["direction"], r["status"]) == ("1", "ul", "served")
    ]
    means = {}
    for method, start in (("optimal", "optimal"), ("static", "lte-")):
        values = np.array([float(row["rate_mbps"]) for row in rows if row["method"].startswith(start)])
        expected = [
            means.setdefault(method, values.mean()),
            *np.percentile(values, [50, 5]),
            np.exp(np.log(values).mean()),
        ]
        assert list(scenario["rates_mbps"][method]["ul"].values()) == approx(expected)
    low, high = scenario["intervals"]["gains"]["optimal"]["static"]["ul"]["mean"]
    assert low < scenario["gains"]["optimal"]["static"]["ul"]["mean"] == approx(means["optimal"] / means["static"])
    assert high > means["optimal"] / means["static"]


def test_the_resolved_scenario_repeats_the_run(folder, tmp_path):
    dtdd.study(folder / "resolved.toml", tmp_path)
    for name in ("flows.csv", "drops.csv", "summary.json", "resolved.toml", "report.html", "gains.pdf"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes(), name
    assert (tmp_path / "rates-ul.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_takes_only_its_own_scenario(folder, tmp_path):
    before = (folder / "flows.csv").read_bytes(), (folder / "resolved.toml").read_bytes()
    with pytest.raises(dtdd.InputError, match="different scenario"):
        dtdd.study(folder / "resolved.toml", folder, seed=2)
    assert before == ((folder / "flows.csv").read_bytes(), (folder / "resolved.toml").read_bytes())
    (tmp_path / "flows.csv").write_text("mine")
    with pytest.raises(dtdd.InputError, match=r"already has flows\.csv"):
        dtdd.study({}, tmp_path)


@pytest.mark.parametrize("drops", [200, 3000])
def test_bootstrap_intervals_match_normal_theory_for_correlated_flows(drops):
    per_drop = np.random.default_rng(0).normal(size=drops)
    values, numbers, bootstrap = np.repeat(per_drop, 10), np.repeat(np.arange(drops), 10), Bootstrap(drops, 1)
    width = 2 * 1.96 / np.sqrt(drops)
    assert np.ptp(interval_of(bootstrap.mean(values, numbers))) == approx(width, rel=0.12)
    assert np.ptp(interval_of(bootstrap.percentiles(values, numbers, [50])[0])) == approx(1.2533 * width, rel=0.3)


def test_own_schedulers_from_a_file_and_from_python(tmp_path):
    def shuffled(network, slots):
        return {name: "".join(random.sample("TTTTTRRRRR", 10)) for name in network.stations}

    shutil.copy(EXAMPLES / "own_scheduler.py", tmp_path)
    (scenario := tmp_path / "s.toml").write_text('drops = 5\nmethods = ["optimal", "own_scheduler.py:alternate"]')
    gain = dtdd.study(scenario).scenarios[0]["gains"]["optimal"]["alternate"]["all"]["geometric_mean"]
    assert gain > 1.01
    here, apart = (dtdd.study(scenario, methods=["optimal", shuffled], jobs=jobs).to_dict() for jobs in (1, 2))
    assert here == apart


def test_a_fault_in_an_own_scheduler_names_its_line_and_drop(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(network, slots):\n    return 1 / 0\n")
    with pytest.raises(dtdd.InputError, match=r"drop 0 \(seed \d+\).*ZeroDivisionError at line 2 of .*mine\.py"):
        dtdd.study({"methods": [f"{tmp_path / 'mine.py'}:broken"]})


def test_the_geometric_mean_is_weighted_as_the_utility_is():
    scenario = dtdd.study({"network": STREET, "methods": ["optimal"]}).scenarios[0]
    mean_mbps = scenario["rates_mbps"]["optimal"]["all"]["geometric_mean"]
    assert np.log(mean_mbps) == approx(dtdd.solve(dtdd.load(STREET)).utility / 14)


def test_numpy_values_can_be_swept():
    scenarios = dtdd.study({"drops": 1, "sweep": {"relays": np.arange(2)}}).scenarios
    assert [scenario["settings"] for scenario in scenarios] == [{"relays": 0}, {"relays": 1}]


def test_infeasible_drops_are_counted():
    scenario = dtdd.study({"drops": 20, "drop": {"ul_min_mbps": 0.5}}).scenarios[0]
    assert 0 < scenario["schedules"]["optimal"]["infeasible"] < 20
    assert scenario["rates_mbps"]["optimal"]["ul"]["edge"] >= 0.5 - 1e-9


def test_simulations_are_swept(tmp_path):
    scenario = {"network": STREET, "drops": 3, "simulation": {"traffic": "ftp3", "seconds": 0.5}}
    light, heavy = dtdd.study(scenario | {"sweep": {"dl_load_mbps": [20, 400]}}, tmp_path).scenarios
    assert light["file_mbps"]["dynamic"]["dl"]["p50"] > heavy["file_mbps"]["dynamic"]["dl"]["p50"]
    assert (
        heavy["files"]["dynamic"]["count"]
        == heavy["files"]["static"]["count"]
        > heavy["files"]["static"]["unfinished"]
        > 0
    )
    row = rows_of(tmp_path / "drops.csv")[0]
    alone = dtdd.simulate(dtdd.load(STREET), seed=int(row["seed"]), **scenario["simulation"])
    assert float(row["delivered_mbit"]) == approx(alone.delivered_mbit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[drop]\nrelais = 3", "'relais' is not a setting.*Did you mean 'relays'"),
        ("dropz = 3", "Did you mean 'drops'"),
        ("[sweeps]\nrelays = [1]", "Did you mean 'sweep'"),
        ("[radio]\nslots = 4", r"move it under \[frame\]"),
        ("[frame]\nseed = 4", "move it above the first section"),
        ("[drop]\nrelays = [1, 2]", r"move it under \[sweep\]"),
        ('methods = ["optimel"]', "Did you mean 'optimal'"),
        ("[drop]\nside_m = 400,5", "line 2.*decimal point"),
        ("[sweep]\nrelays = [2, -1]", "'relays -1'.*relays is -1"),
        ('[frame]\nnr = "120khz-400mhz"', "LTE's frame"),
        ("drops = 10_000_000", "past the limit"),
    ],
)
def test_a_mistake_in_a_scenario(text, message, file):
    with pytest.raises(dtdd.InputError, match=f"s.toml: .*{message}"):
        dtdd.study(file(text, "s.toml"))


def test_a_scenario_as_people_save_it(file):
    clean = 'drops = 2\nmethods = ["optimal"]\n[frame]\nmultiplexing = "tdm"\n'
    saved = 'Drops = 2\r\nMethods = ["Optimal"]\r\n[Frame]\r\nMultiplexing = "TDM"\r\n'.encode("utf-16")
    assert dtdd.study(file(saved, "s.toml")).to_dict() == dtdd.study(file(clean, "s.toml")).to_dict()


def test_the_paper_shows_published_figures_beside_ours(cli):
    found = cli("paper", "--drops", 4, "--json").json
    assert [scenario["relays"] for scenario in found["scenarios"]] == [2, 4]
    two = found["scenarios"][0]
    assert sum(two["link_states"].values()) == approx(1)
    assert list(two["rates_mbps"]) == ["optimal", "greedy", "static", "static-best"]
    assert two["published"]["gains"]["greedy"]["static"]["ul"]["median"] == 17.24
    assert [one["ours"] for one in found["comparisons"] if one["published"] == 329] == [330]
    assert "31.73" in cli("paper", "--drops", 1).out


def test_mean_rates_match_an_independent_prototype():
    # Downlink and uplink means of a separate implementation, over 2,500 drops.
    expected = {2: {"optimal": (233, 123), "static": (268, 88)}, 4: {"optimal": (282, 158), "static": (290, 95)}}
    for scenario in dtdd.paper(500, methods=["optimal", "static"], jobs=1).scenarios:
        for method, means in expected[scenario["relays"]].items():
            assert [scenario["rates_mbps"][method][way]["mean"] for way in ("dl", "ul")] == approx(means, rel=0.08)
