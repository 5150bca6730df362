"""One request for every scheduler, and what a result says about how it ended."""

import dataclasses
import json
import pickle

import networks
import pytest
import soak
from pytest import approx
from support import CASES, EXAMPLES, STREET, chain, solved

import dtdd
from dtdd import ScheduleSettings

FAULTS = CASES / "faults"
SETTINGS = ScheduleSettings(slots=8, multiplexing="tdm", fairness=2, tolerance=1e-6)
KEYWORDS = {"slots": 8, "multiplexing": "tdm", "fairness": 2, "tolerance": 1e-6}


def test_settings_are_frozen_and_checked_as_they_are_made():
    with pytest.raises(dataclasses.FrozenInstanceError):
        SETTINGS.slots = 4
    for wrong in ({"slots": True}, {"slots": [4]}, {"order": "fast"}, {"pattern": "DDDSU", "slots": 8}, {"nr": 120}):
        with pytest.raises(dtdd.InputError):
            ScheduleSettings(**wrong)
        with pytest.raises(dtdd.InputError):
            dtdd.solve(chain(1), **wrong)
    with pytest.raises(dtdd.InputError, match="Did you mean 'fairness'"):
        dtdd.solve(chain(1), fairnes=2)


def test_every_scheduler_takes_the_object_or_its_keywords():
    network = dtdd.load(STREET)
    schedule = solved(network, settings=SETTINGS)
    assert schedule.settings is SETTINGS
    assert schedule.to_dict() == dtdd.solve(network, **KEYWORDS).to_dict()
    assert dtdd.solve(network, 4, settings=SETTINGS).settings == dataclasses.replace(SETTINGS, slots=4)
    assert dtdd.evaluate(network, schedule.modes, settings=SETTINGS).utility == approx(schedule.utility)
    assert dtdd.Scheduler(network, settings=SETTINGS).step().utility == approx(schedule.utility)
    planned = dtdd.plan(EXAMPLES / "sites.csv", ues=4, settings=SETTINGS).schedule
    assert planned.settings == dataclasses.replace(SETTINGS, coupling="geometry")
    runs = (dtdd.simulate(network, seconds=0.1, **given) for given in ({"scheduling": SETTINGS}, KEYWORDS))
    assert next(runs).to_dict() == next(runs).to_dict()


def test_a_setting_that_would_be_ignored_is_refused():
    with pytest.raises(dtdd.InputError, match="a Scheduler takes no method"):
        dtdd.Scheduler(chain(1), method="greedy")
    with pytest.raises(dtdd.InputError, match="evaluate takes no order"):
        dtdd.evaluate(chain(1), {"bs": "TR", "r1": "RT"}, order="delay")


def test_a_saved_schedule_can_be_made_again_from_its_settings(tmp_path):
    network, nr = dtdd.load(STREET), dtdd.NrFrame("120khz-100mhz", control_slots=[0])
    schedule = solved(network, nr=nr, order="delay", work_limit=0.5)
    dtdd.save(schedule, tmp_path / "schedule.json")
    loaded = dtdd.load_schedule(tmp_path / "schedule.json")
    assert loaded.settings == schedule.settings
    assert dtdd.solve(network, settings=loaded.settings) == loaded


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "proven"),
        ({"work_limit": 0, "tolerance": 1e-7}, "work_limit"),
        ({"time_limit_s": 0, "tolerance": 0, "multiplexing": "tdm"}, "time_limit"),
        ({"nr": "120khz-400mhz", "tolerance": 1e-3}, "nr_rounding"),
    ],
)
def test_stop_reason(options, reason):
    assert solved(dtdd.load(CASES / "tree-32-relays.json"), 80, **options).stop_reason == reason


def test_stop_reasons_of_a_search_that_ran_to_its_end():
    assert dtdd.evaluate(chain(1), {"bs": "TTTR", "r1": "RTTT"}).stop_reason == "method"
    assert solved(networks.tree(0, 2, 6, 2), 4, tolerance=0).stop_reason == "stalled"


def test_a_refusal_says_whether_it_is_a_proof():
    with pytest.raises(dtdd.InfeasibleError, match="it is proven that") as impossible:
        dtdd.solve(chain(1, dl_min_mbps=600, ul_weight=0))
    assert pickle.loads(pickle.dumps(impossible.value)).proven is True
    # The ideal frame just carries this, so the count of slots proves nothing about the guards.
    with pytest.raises(dtdd.InfeasibleError, match="gave up, with no proof") as undecided:
        dtdd.solve(chain(1, dl_min_mbps=499, ul_weight=0), nr="120khz-400mhz")
    assert undecided.value.proven is False


def test_tight_guarantees_under_a_pattern_are_met():
    solved(dtdd.load(FAULTS / "pattern-refusal.csv"), 5, multiplexing="tdm", pattern="DDDSU")


def test_guarantees_that_only_one_order_of_slots_leaves_room_for_are_met():
    network, witness = dtdd.load(FAULTS / "nr-refusal.csv"), dtdd.load_schedule(FAULTS / "nr-refusal-witness.json")
    assert dtdd.verify(network, witness)
    as_witnessed = dtdd.NrFrame("120khz-400mhz", rules="none")
    assert solved(network, 10, multiplexing="tdm", nr=as_witnessed).utility >= witness.utility - 0.01
    assert "contiguous-uplink" in solved(network, 10, multiplexing="tdm", nr="120khz-400mhz").nr_rules


def test_guarantees_that_a_verified_schedule_meets_are_not_refused():
    rows = [soak.check_tight(seed) for seed in (*range(60), 118, 326, 402, 447, 545)]
    assert [row for row in rows if row[-1] or row[1] == "undecided"] == []


def test_the_soak_would_notice_false_refusals(monkeypatch):
    def refuse(*_, **__):
        raise dtdd.InfeasibleError("no")

    monkeypatch.setattr(dtdd, "solve", refuse)
    for check in (soak.check, soak.check_frame):
        assert sum(bool(check(seed)[-1]) for seed in range(10)) >= 8


@pytest.mark.parametrize(
    "flags",
    [
        ["--multiplexing", "sdm", "--fairness", "max-min"],
        ["--multiplexing", "tdm", "--fairness", "2"],
        ["--pattern", "DDDSU:6:4:4"],
        ["--nr", "120khz-400mhz", "--control-slot", "3"],
    ],
)
def test_evaluate_scores_the_problem_that_a_schedule_file_is_for(cli, flags):
    made = cli("solve", STREET, *flags, "-o", "made.json", "--json").json
    again = cli("evaluate", STREET, "made.json", "-o", "again.json", "--json").json
    for field in ("multiplexing", "fairness", "pattern", "nr", "modes"):
        assert again.get(field) == made.get(field)
    assert (again["utility"], again["bound"]) == approx((made["utility"], made["bound"]), rel=1e-4)
    assert cli("verify", STREET, "again.json").status == 0


def test_flags_override_a_schedule_file_which_may_hold_little(cli, file):
    modes = dict(dtdd.solve(dtdd.load(STREET)).modes)
    path = file(json.dumps({"modes": modes, "multiplexing": "sdm", "fairness": 2}), "modes.json")
    found = cli("evaluate", STREET, path, "--multiplexing", "fdm", "--json").json
    assert (found["multiplexing"], found["fairness"]) == ("fdm", 2)
