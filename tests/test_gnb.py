"""The TDD sections for srsRAN and OpenAirInterface."""

import json
import re

import libconf
import pytest
import yaml
from support import HOSTILE, STREET, cell, chain, hostile, solved

import dtdd

CARRIER = "120khz-400mhz"
OAI_MS = (0.5, 0.625, 1, 1.25, 2, 2.5, 5, 10, 3, 4)


def directions(slots, dl_slots, dl_symbols, ul_slots, ul_symbols):
    up = 14 * ul_slots + ul_symbols
    return ("D" * (14 * dl_slots + dl_symbols)).ljust(14 * slots - up, "F") + "U" * up


def from_srsran(text):
    first = yaml.safe_load(text)["cell_cfg"]["tdd_ul_dl_cfg"]
    keys = ("dl_ul_tx_period", "nof_dl_slots", "nof_dl_symbols", "nof_ul_slots", "nof_ul_symbols")
    return "".join(directions(*(own[key] for key in keys)) for own in (first, first.get("pattern2")) if own)


def from_oai(text):
    first, found = libconf.loads(text).gNBs[0].servingCellConfigCommon[0], ""
    for own, suffix in ((first, ""), (first.get("pattern2"), "2")):
        if own:
            slots = round(OAI_MS[own[f"dl_UL_TransmissionPeriodicity{suffix}"]] * 2**first.referenceSubcarrierSpacing)
            found += directions(
                slots, *(own[f"nrof{w}link{u}{suffix}"] for w in ("Down", "Up") for u in ("Slots", "Symbols"))
            )
    return found


READERS = {"srsran": from_srsran, "oai": from_oai}


def check_directions(network, schedule, symbols, cell_name=None):
    checked = 0
    for item in schedule.allocations:
        is_up = network[item.sender].parent == item.receiver
        if cell_name in (None, item.receiver if is_up else item.sender):
            for first, count in item.symbols:
                start = (14 * item.slot + first) % len(symbols)
                assert symbols[start : start + count] == "DU"[is_up] * count
                checked += 1
    assert checked


@pytest.mark.parametrize(
    ("kind", "carrier", "pattern", "slots"),
    [
        ("srsran", CARRIER, "DDDDDDDSUU:6:4:4", 20), ("srsran", CARRIER, "DDDDDDDSUUDDDDSUUUUU", 20),
        ("srsran", "60khz-100mhz", "DDDSU", 10), ("oai", CARRIER, "DDDSU", 10), ("oai", CARRIER, "DDDSUDDSUU", 10),
        ("oai", CARRIER, "DDDUU", 5), ("oai", CARRIER, "D" * 12 + "S" + "U" * 11 + "D" * 10 + "S" + "U" * 5, 40),
    ],
)  # fmt: skip
def test_each_slots_direction_is_rebuilt_from_the_export(kind, carrier, pattern, slots, cli):
    assert cli("solve", STREET, "--nr", carrier, "--pattern", pattern, "--slots", slots, "-o", "s.json").status == 0
    symbols = READERS[kind](cli("export", STREET, "s.json", "--format", kind).out)
    letters = "".join(own[0] if len(set(own)) == 1 else "S" for own in re.findall(".{14}", symbols))
    assert letters == pattern.partition(":")[0]
    check_directions(dtdd.load(STREET), dtdd.load_schedule("s.json"), symbols)


def test_dddsu_is_what_the_manual_gives():
    text = dtdd.export(chain(1), solved(chain(1), nr=CARRIER, pattern="DDDSU"), "oai")["bs"]
    assert list(libconf.loads(text).gNBs[0].servingCellConfigCommon[0].values()) == [3, 1, 3, 10, 1, 2]


@pytest.mark.parametrize("kind", READERS)
def test_a_free_frame_is_exported_if_it_is_one_run_from_slot_0(kind):
    schedule = dtdd.evaluate(cell({}), {"bs": "TTTTTTRRRR"}, nr=CARRIER)
    check_directions(cell({}), schedule, READERS[kind](dtdd.export(cell({}), schedule, kind)["bs"]))
    with pytest.raises(dtdd.InputError, match="starting at slot 0"):
        dtdd.export(cell({}), dtdd.evaluate(cell({}), {"bs": "TRTRTRTTRR"}, nr=CARRIER), kind)


@pytest.mark.parametrize(
    ("kind", "carrier", "pattern", "gnb", "rule"),
    [
        ("srsran", CARRIER, "DDSUDDSUDSUDDDSU", {}, "one or two runs"),
        ("srsran", CARRIER, "DDDDDDSSUU:0:14:0", {}, "at most one mixed slot"),
        ("srsran", "480khz-400mhz", "D" * 14 + "S" + "U" * 17, {}, "at most 120 kHz"),
        ("srsran", "60khz-100mhz", "D", {}, "2 to 80 slots"),
        ("srsran", CARRIER, "DDDDDDDDUU", {}, "needs a mixed slot"),
        ("srsran", CARRIER, "DDDDDDDSUU:11:1:2", {}, "gap of 2"),
        ("srsran", CARRIER, "DDDSU", {}, "rounded down"),
        ("srsran", CARRIER, "DSUUUUUUUU:8:2:4", {}, "CSI-RS"),
        ("srsran", CARRIER, "DSUUUUUUUU:10:2:2", {"csi_rs_symbols": 11}, "11 downlink symbols"),
        ("srsran", CARRIER, "D" * 12 + "S" + "U" * 11, {}, "must divide 20 ms"),
        ("srsran", CARRIER, "D" * 12 + "S" + "U" * 19, {}, "one 10 ms frame"),
        ("srsran", CARRIER, "DDDDDDDSUU", {"sr_period_ms": 2}, "scheduling-request period"),
        ("srsran", CARRIER, "DDDDDDDSUU:1:2:11", {}, "CORESET"),
        ("srsran", CARRIER, "DDDDDDDDDS", {}, "PRACH"),
        ("oai", CARRIER, "DSUDSUDDSU", {}, "one or two runs"),
        ("oai", CARRIER, "D" * 12 + "S" + "U" * 19, {}, "divide 10 ms"),
        ("oai", CARRIER, "DDDSU:0:14:0", {}, "needs a downlink or an uplink symbol"),
        ("oai", CARRIER, "DDDSU:10:0:4", {}, "needs a gap"),
        ("oai", CARRIER, "DSUDDDDSUU", {}, "no TDD period"),
    ],
)
def test_each_rule_refuses_and_names_a_pattern_that_works(kind, carrier, pattern, gnb, rule):
    network = cell({"ul_weight": 0})
    with pytest.raises(dtdd.InputError, match=rule) as refusal:
        dtdd.export(network, dtdd.solve(network, nr=carrier, pattern=pattern), kind, gnb=gnb)
    if carrier.startswith("480"):
        assert "60 or 120 kHz" in str(refusal.value)
        return
    other, slots = re.search(r'pattern="(\S+)", slots=(\d+)', str(refusal.value)).groups()
    assert dtdd.export(network, dtdd.solve(network, int(slots), nr=carrier, pattern=other), kind, gnb=gnb)


@pytest.mark.parametrize(("kind", "slots"), [("srsran", 10), ("oai", 5), ("srsran", 40)])
def test_solve_finds_the_best_pattern_that_a_gnb_accepts(kind, slots):
    network, options = chain(1, dl_weight=2), {"nr": CARRIER, "work_limit": 0.05}
    found = solved(network, slots, pattern_for=kind, **options)
    assert len(found.nr_rules) == 7
    check_directions(network, found, READERS[kind](dtdd.export(network, found, kind)["bs"]))
    period = min(slots, 10)
    for down, split in ((down, split) for down in range(2, period - 1) for split in (2, 7, 11)):
        rival = dtdd.solve(
            network, slots, pattern=f"{'D' * down}S{'U' * (period - 1 - down)}:{split}:2:{12 - split}", **options
        )
        assert rival.utility <= found.utility + 1e-9 or len(rival.nr_rules) < 7


@pytest.mark.parametrize("kind", READERS)
def test_names_stay_in_their_comment(kind, cli):
    nodes = json.loads(json.dumps(hostile().to_dict()).replace("_hidden", r"a\ncell_cfg: 1\n@include \"x\""))
    dtdd.save(dtdd.load(nodes), "n.json")
    cli("solve", "n.json", "--nr", CARRIER, "--pattern", "DDDDDDDSUU", "-o", "s.json", "--work-limit", 0.05)
    text = cli("export", "n.json", "s.json", "--format", kind).out
    assert HOSTILE[0] in text.splitlines()[0]
    assert READERS[kind](text) == directions(10, 7, 10, 2, 2)
    assert cli("export", "n.json", "s.json", "--format", kind, "-o", "x.json").status == 2


def test_a_plan_takes_a_pattern_and_does_not_search_for_one():
    with pytest.raises(dtdd.InputError, match="solve its network"):
        dtdd.plan(chain(1), nr=CARRIER, pattern_for="oai")
