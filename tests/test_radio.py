"""The channel models and random drops, against published values and closed forms."""

import math
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import dtdd
from dtdd import DropSettings, Network, Node, RadioSettings
from dtdd.radio.antennas._beams import Clusters, best_beams, best_gains

# From ns-3's test suite for TR 38.901: 5 GHz, at 10, 100, 1,000 and 5,000 m (10,000 m for RMa LOS).
REFERENCE_DB = {
    ("umi", "always"): (69.8591, 88.4122, 119.3114, 147.2696),
    ("umi", "never"): (76.7563, 107.9432, 143.1886, 167.8617),
    ("uma", "always"): (72.9380, 86.2362, 109.7252, 137.6794),
    ("uma", "never"): (82.5131, 106.1356, 144.7641, 172.0753),
    ("rma", "always"): (77.3784, 87.2965, 108.5577, 140.3896),
    ("rma", "never"): (77.3784, 95.7718, 133.5223, 160.5169),
}


def link(distance_m, **radio):
    sites = Network([Node("bs", "donor", x_m=0, y_m=0), Node("u", "ue", x_m=distance_m, y_m=0)])
    return dtdd.plan(sites, radio={"shadowing": False, "range_m": 20_000, **radio}).network["u"]


@pytest.mark.parametrize(("model", "sight"), REFERENCE_DB)
def test_tr_38901_reference_losses(model, sight):
    distances = (10, 100, 1000, 10_000 if (model, sight) == ("rma", "always") else 5000)
    found = [link(d, model=model, line_of_sight=sight, frequency_ghz=5).dl_budget.path_loss_db for d in distances]
    assert found == approx(REFERENCE_DB[model, sight], abs=0.001)


@pytest.mark.parametrize(
    ("ghz", "sight", "loss_db"),
    [(28, "always", 101.4), (28, "never", 130.4), (73, "always", 109.8), (73, "never", 136.5)],
)
def test_the_papers_losses_at_100_m(ghz, sight, loss_db):
    assert link(100, model="paper", frequency_ghz=ghz, line_of_sight=sight).dl_budget.path_loss_db == approx(loss_db)


def test_free_space_with_oxygen():
    loss_db = link(1000, model="free-space", frequency_ghz=60, station_height_m=1.5).dl_budget.path_loss_db
    assert loss_db == approx(92.45 + 20 * math.log10(60) + 15, abs=0.02)


def test_a_link_budget_by_hand():
    node = link(100, model="paper", line_of_sight="always", beamforming="ideal", interference="none")
    gain_db = 10 * math.log10(64 * 16)
    for way, power_dbm, figure_db in (("dl", 30, 7), ("ul", 20, 5)):
        sinr_db = power_dbm + gain_db - 101.4 - (-174 + 90 + figure_db)
        assert getattr(node, f"{way}_budget").sinr_db == approx(sinr_db, abs=0.03)
        assert getattr(node, f"{way}_capacity_mbps") == approx(
            800 * math.log2(1 + 10 ** ((sinr_db - 3) / 10)), rel=1e-3
        )


def test_rate_models():
    assert link(10, cap_bps_per_hz=4.8).dl_capacity_mbps == approx(3840)
    top = link(10, rate="nr-mcs", bandwidth_mhz=400)
    assert (top.dl_capacity_mbps, top.ul_capacity_mbps) == approx((2154.84, 2365.07), abs=0.01)  # TS 38.306
    sinr_db = link(100).dl_budget.sinr_db
    assert link(100, rate_table=[(sinr_db - 9, 10), (sinr_db - 1, 70), (sinr_db + 1, 90)]).dl_capacity_mbps == 70


def test_omnidirectional_interference_is_every_other_node_at_full_power():
    radio = RadioSettings(line_of_sight="always", shadowing=False, outage_b=100)
    network = dtdd.drop(2, 3, 5, settings=DropSettings(wrap_around=False, side_m=200), radio=radio)
    ue = network["ue1"]
    heard_mw = sum(
        10 ** (((20 if n.role == "ue" else 30) - 61.4) / 10) / math.dist((n.x_m, n.y_m), (ue.x_m, ue.y_m)) ** 2
        for n in network.nodes
        if n.id not in (ue.id, ue.parent)
    )
    assert ue.dl_budget.interference_dbm == approx(10 * math.log10(heard_mw), abs=0.001)


def test_beam_interference_differs_from_omnidirectional_on_the_same_links():
    omni, beams, none = (
        dtdd.drop(radio=RadioSettings(interference=i))["relay1"].dl_budget for i in ("omni", "beams", "none")
    )
    assert omni.path_loss_db == beams.path_loss_db == none.path_loss_db
    assert none.interference_dbm is None
    assert omni.sinr_db != beams.sinr_db < none.sinr_db


@pytest.mark.parametrize(("relays", "fractions"), [(2, (0.351, 0.613, 0.036)), (4, (0.511, 0.485, 0.004))])
def test_link_states_and_gains_over_1000_drops(relays, fractions):
    settings = DropSettings(relays=relays, alternatives=0)
    budgets = [n.dl_budget for s in range(1000) for n in dtdd.drop(seed=s, settings=settings).nodes if n.role == "ue"]
    states = Counter(budget and budget.state for budget in budgets)
    assert [states[state] / len(budgets) for state in ("los", "nlos", None)] == approx(fractions, abs=0.02)
    station, ue = np.array([(budget.tx_gain_db, budget.rx_gain_db) for budget in budgets if budget]).T
    assert np.median([station, ue, station + ue], axis=1) == approx([16.6, 10.4, 26.9], abs=0.7)
    assert station.max() <= 18.07
    assert station.std() > 1


@pytest.mark.parametrize("seed", range(20))
def test_relays_are_far_from_the_donor_in_line_of_sight_and_links_wrap_around(seed):
    network = dtdd.drop(seed=seed)
    for node in network.nodes:
        if node.parent:
            offsets = (abs(node.x_m - network[node.parent].x_m), abs(node.y_m - network[node.parent].y_m))
            assert node.dl_budget.distance_m == approx(
                max(math.hypot(*(min(d, 400 - d) for d in offsets)), 1), abs=1e-3
            )
        if node.role == "relay":
            assert (node.parent, node.dl_budget.state) == ("donor", "los")
            assert node.dl_budget.distance_m > 50


def test_drops_repeat_and_keep_their_ues_when_relays_are_added():
    assert dtdd.drop(seed=7) == dtdd.drop(seed=7) != dtdd.drop(seed=8)
    assert dtdd.drop(2, seed=7)["ue3"].x_m == dtdd.drop(4, seed=7)["ue3"].x_m


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency_ghz": 60}, "fitted at 28 and 73"),
        ({"ue_array": "big"}, "ue_array"),
        ({"model": "umo"}, "Did you mean"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.drop(radio=RadioSettings(**settings))


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("columns", [1, 2, 5, 8])
def test_the_quick_gains_are_the_eigenvalues_of_the_whole_covariance(columns, spread):
    rng, end = np.random.default_rng(columns), np.array([0, 0, 1, 2, 2, 2])
    row_phase = rng.normal(size=(3, 1))[end] + spread * rng.normal(size=(6, 20))
    paths = Clusters(np.array([0, 2, 3]), end, rng.random(6), row_phase, rng.normal(size=(6, 20)), rng.random((6, 20)))
    assert best_gains(paths, 4, columns) == approx(best_beams(paths, 4, columns)[0], rel=1e-12)
