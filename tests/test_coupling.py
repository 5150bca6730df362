"""Scheduling under interference."""

import dataclasses
import json
import math

import coupled_peers
import coupled_soak
import numpy as np
import pytest
from pytest import approx
from support import CASES, chain, rates, silent_table, small, solved

import dtdd
from dtdd import LinkBudget, Network, Node

KNOWN = CASES / "interference"
EXPECTED = json.loads((KNOWN / "expected.json").read_text())
HEADER = "from,to,other_from,other_to,inr_db\n"
STAR, STAR_TABLE = KNOWN / "star-2.json", KNOWN / "star-2-coupling.csv"


def mean_mbps(rates_mbps):
    return float(np.exp(np.log(list(rates_mbps)).mean()))


def two_cells(sinr_db=23, **ue):
    """Two donors, each with one downlink of 1,000 Mb/s."""
    link = {"dl_capacity_mbps": 1000, "ul_capacity_mbps": 1000, "ul_weight": 0, **ue}
    link |= {"dl_budget": LinkBudget(sinr_db=sinr_db), "ul_budget": LinkBudget(sinr_db=sinr_db)}
    return Network([Node("a", "donor"), Node("b", "donor"), Node("u", "ue", "a", **link), Node("v", "ue", "b", **link)])


def mutual(file, inr_db):
    return file(f"{HEADER}a,u,b,v,{inr_db}\nb,v,a,u,{inr_db}\n")


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["network"])
def test_known_optima(case):
    schedule = solved(dtdd.load(KNOWN / case["network"]), case["slots"], coupling=KNOWN / case["coupling"])
    found = mean_mbps(rates(schedule).values())
    assert found * (1 + schedule.gap) >= case["best_known_mbps"] * (1 - 1e-5)
    if "bound_mbps" in case:
        assert schedule.status == "optimal"
        assert case["best_known_mbps"] * (1 - 2e-4) <= found <= case["bound_mbps"] * (1 + 1e-5)
    else:
        assert found >= 0.98 * case["best_known_mbps"]
        assert (schedule.status, schedule.stop_reason) == ("feasible", "local_search")


@pytest.mark.parametrize("case", [case for case in EXPECTED if "modes" in case], ids=lambda case: case["network"])
def test_evaluate_reaches_the_optimum_from_its_modes(case):
    network = dtdd.load(KNOWN / case["network"])
    schedule = dtdd.evaluate(network, case["modes"], coupling=KNOWN / case["coupling"])
    assert schedule.modes == case["modes"]
    assert mean_mbps(rates(schedule).values()) == approx(case["best_known_mbps"], rel=3e-4)
    assert dtdd.verify(network, schedule)


@pytest.mark.parametrize("inr_db", [-10, 5, 10, 30])
def test_two_cells_share_the_band_or_split_it_whichever_is_better(inr_db, file):
    together = 1000 * math.log1p(100 / (1 + 10 ** (inr_db / 10))) / math.log1p(100)
    schedule = solved(two_cells(), 1, coupling=mutual(file, inr_db))
    assert list(rates(schedule).values()) == approx([max(together, 500)] * 2, rel=2e-4)
    assert schedule.status == "optimal"
    assert {link.kept_apart for link in schedule.interference} == (
        {None} if together > 500 else {("a", "u"), ("b", "v")}
    )


def test_guarantees_that_only_interference_breaks_are_proven_impossible(file):
    network = two_cells(dl_min_mbps=600)
    assert solved(network, 1).status == "optimal"
    with pytest.raises(dtdd.InfeasibleError, match="under this interference") as caught:
        dtdd.solve(network, 1, coupling=mutual(file, 30))
    assert caught.value.proven


@pytest.mark.parametrize("seed", range(48))
def test_awkward_networks_hold_their_rates_and_never_beat_the_blind_bound(seed):
    assert coupled_soak.check(seed, work_limit=0.05)[-1] is None


@pytest.mark.parametrize("options", [{}, {"multiplexing": "tdm"}, {"fairness": "max-min"}, {"nr": "120khz-400mhz"}])
@pytest.mark.parametrize("seed", range(5))
def test_a_silent_table_gives_the_blind_optimum(seed, options, file):
    blind, aware = (
        solved(small(seed), **options),
        solved(small(seed), coupling=silent_table(small(seed), file), **options),
    )
    assert (aware.utility, aware.bound) == approx((blind.utility, blind.bound))
    assert aware.status == blind.status


@pytest.mark.parametrize("multiplexing", ["fdm", "tdm", "sdm"])
@pytest.mark.parametrize("seed", range(5))
def test_tiny_cases_match_an_integer_model(seed, multiplexing, tmp_path):
    network, table = coupled_soak.with_coupling(small(seed, relays=1, ues=3), 7 * seed + 2)
    path = coupled_soak.save_table(table, tmp_path / "table.csv")
    utility, is_finished = coupled_peers.scip(network, table, 4, multiplexing)
    schedule = solved(network, 4, multiplexing=multiplexing, coupling=path)
    assert is_finished
    assert schedule.status == "optimal"
    assert schedule.utility == approx(utility, abs=3e-3)
    assert schedule.bound >= utility - 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"pattern": "DDDSU:10:2:2"},
        {"nr": "120khz-400mhz"},
        {"nr": dtdd.NrFrame("120khz-100mhz", unit="symbols"), "multiplexing": "tdm"},
        {"method": "greedy", "slots": 4},
        {"method": "static", "configuration": "lte-1"},
    ],
    ids=str,
)
def test_frames_and_baselines_hold_under_geometry(options):
    network = dtdd.drop(2, 6, seed=3)
    schedule = solved(network, coupling="geometry", **options)
    assert dtdd.audit(network, schedule, 0.0).remedy is None


@pytest.mark.parametrize("radio", [{"rate": "nr-mcs"}, {"cap_bps_per_hz": 4.8}, {"rate_table": ((0, 200), (15, 900))}])
def test_other_rate_models_hold(radio):
    network = dtdd.drop(3, 8, seed=2, radio={"model": "umi", **radio})
    assert dtdd.audit(network, solved(network, 4, coupling="geometry"), 0.0).remedy is None


def test_real_interference_replaces_the_allowance(file):
    allowed, quiet = (dtdd.drop(2, 6, seed=1, radio={"interference": style}) for style in ("omni", "none"))
    assert solved(allowed, coupling=silent_table(allowed, file)).utility == approx(solved(quiet).utility, abs=5e-3)


def test_a_large_network_holds_and_is_the_same_on_any_number_of_cores(monkeypatch):
    settings = {"donors": 6, "side_m": 900, "routing": "least-loss"}
    network = dtdd.drop(40, 250, settings=settings, radio={"model": "umi"})
    first = solved(network, coupling="geometry", work_limit=0.1)
    assert dtdd.audit(network, first, 0.0).remedy is None
    monkeypatch.setattr("dtdd.radio.interference._inr.cores", lambda: 1)
    assert dtdd.solve(network, coupling="geometry", work_limit=0.1).to_dict() == first.to_dict()


def test_verify_catches_shares_that_are_moved_onto_each_other(file):
    network, table = two_cells(), mutual(file, 30)
    schedule = solved(network, 1, coupling=table)
    stacked = tuple(dataclasses.replace(item, offset=0.0) for item in schedule.allocations)
    assert not dtdd.verify(network, dataclasses.replace(schedule, allocations=stacked), table)
    assert not dtdd.verify(network, dtdd.solve(network, 1), table)


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["network"])
def test_the_audit_says_what_a_blind_schedule_delivers(case):
    network = dtdd.load(KNOWN / case["network"])
    audit = dtdd.audit(network, dtdd.solve(network, case["slots"]), coupling=KNOWN / case["coupling"])
    assert "coupling=TABLE" in audit.remedy
    assert mean_mbps(flow.promised_mbps for flow in audit.flows) == approx(case["without_interference_mbps"], rel=1e-3)
    assert mean_mbps(flow.delivered_mbps for flow in audit.flows) == approx(case["ignoring_it_mbps"], rel=0.03)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,u,b,w,3\n", "row 2: unknown link, as 'w' is not a node"),
        ("a,v,b,v,3\n", "row 2: unknown link from 'a' to 'v'"),
        ("a,u,b,v,3\na,u,b,v,4\n", "row 3: the pair .* is repeated"),
        ("a,u,a,u,3\n", "one link twice"),
        ("a,u,b,v,loud\n", "'loud'"),
        ("a,u,b,v,\n", "inr_db"),
    ],
)
def test_a_bad_table_is_refused(rows, message, file):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.solve(two_cells(), coupling=file(HEADER + rows))


def test_a_table_reads_however_it_was_saved(file):
    saved = file(
        "Survey\r\n\r\nFrom;To;Other from;Other to;INR (dB)\r\na;u;b;v;2,5\r\nb;v;a;u;2,5\r\n".encode("utf-16"), "x"
    )
    assert solved(two_cells(), coupling=saved).utility == solved(two_cells(), coupling=mutual(file, 2.5)).utility


def test_coupling_needs_sinr_or_positions(file):
    with pytest.raises(dtdd.InputError, match="has no SINR"):
        dtdd.solve(chain(2), coupling=file(HEADER + "bs,r1,r2,u,3\n"))
    with pytest.raises(dtdd.InputError, match="have no position"):
        dtdd.solve(chain(2), coupling="geometry")


def test_the_commands(cli, tmp_path):
    assert "assumes isolated links" in cli("solve", STAR, "--slots", 4, "-o", "blind.json").out
    aware = cli("solve", STAR, "--slots", 4, "--coupling", STAR_TABLE, "-o", "aware.json", "--report", "r.html")
    assert "isolated" not in aware.out
    for text in (aware.out, (tmp_path / "r.html").read_text("utf-8")):
        assert "Where interference costs rate" in text
        assert "Neighbours that were kept apart" in text
    assert all("offset" in item for item in json.loads((tmp_path / "aware.json").read_text())["allocations"])
    for command in ("verify", "audit"):
        statuses = [cli(command, STAR, name, "--coupling", STAR_TABLE).status for name in ("aware.json", "blind.json")]
        assert statuses == [0, 1]
    assert "interference is not checked" in cli("verify", STAR, "aware.json").err


def test_a_study_takes_a_table_and_knows_it_by_content(tmp_path):
    table = tmp_path / "Star.csv"
    table.write_bytes(STAR_TABLE.read_bytes())
    scenario = {"network": str(STAR), "methods": ["optimal"], "slots": 4, "sweep": {"coupling": ["None", str(table)]}}
    found = dtdd.study(scenario, out=tmp_path / "out", jobs=1).scenarios
    means = [one["rates_mbps"]["optimal"]["all"]["geometric_mean"] for one in found]
    assert means == approx([181.173, 163.505], rel=2e-4)
    table.write_text("\n".join(STAR_TABLE.read_text().splitlines()[:-1]))
    with pytest.raises(dtdd.InputError, match=r"another|different"):
        dtdd.study(scenario, out=tmp_path / "out", jobs=1)
    with pytest.raises(dtdd.InputError, match="links of one network"):
        dtdd.study({"coupling": str(table)})
