"""Schedules and exports for srsRAN, OCUDU and OpenAirInterface, against the verdicts of their own checks."""

import csv
import dataclasses
import json
import re
import warnings
from contextlib import suppress

import libconf
import nr_checker
import pytest
import yaml
from pytest import approx
from support import EXAMPLES, HOSTILE, ROOT, STREET, cell, chain, hostile, rates, solved

import dtdd
from dtdd.nr.gnb._targets import GnbTarget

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


READERS = {"srsran": from_srsran, "ocudu": from_srsran, "oai": from_oai}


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
        ("ocudu", "120khz-100mhz", "DDDSU", 10), ("oai", CARRIER, "DDDSU", 10), ("oai", CARRIER, "DDDSUDDSUU", 10),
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
    assert list(libconf.loads(text).gNBs[0].servingCellConfigCommon[0].values())[-6:] == [3, 1, 3, 10, 1, 2]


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
        ("srsran", "480khz-400mhz", "D" * 14 + "S" + "U" * 17, {}, "must be the SSB's"),
        ("srsran", "60khz-100mhz", "DDDSU", {}, "must be the SSB's"),
        ("oai", "60khz-100mhz", "DDDSU", {}, "must be the SSB's"),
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
        ("ocudu", CARRIER, "DDDSU:4:2:8", {}, "CORESET's 2 and 3 for data"),
        ("ocudu", CARRIER, "SUUUU:10:2:2", {}, "for tracking"),
        ("ocudu", CARRIER, "SUUUU:6:4:4", {"csi_rs_symbols": 0}, "SSB is in symbols 4 to 7"),
        ("ocudu", CARRIER, "D" * 18 + "SU", {}, "no PRACH configuration index"),
        ("oai", CARRIER, "DDDSU:11:2:1", {}, "exactly one uplink symbol"),
        ("oai", CARRIER, "DDDSUDSUUU", {}, "second period"),
        ("oai", CARRIER, "DSUUUUUUUU", {}, "min_rxtxtime of 6"),
        ("oai", CARRIER, "D" * 15 + "S" + "U" * 24, {}, "16 entries"),
        ("oai", CARRIER, "SUUU:6:4:4", {}, "no position of the SSB"),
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
    with pytest.raises(dtdd.InputError, match=rule):
        dtdd.solve(network, nr=carrier, pattern=pattern, pattern_for=kind, gnb=gnb)
    if carrier != CARRIER:
        assert f'nr="{CARRIER}"' in str(refusal.value)
        return
    other = re.search(rf'pattern="(\S+)", pattern_for="{kind}"', str(refusal.value))[1]
    frame = dtdd.NrFrame(carrier, rules="none")
    for_gnb = solved(cell({}), nr=frame, pattern=other, pattern_for=kind, gnb=gnb)
    assert dtdd.export(cell({}), for_gnb, kind)
    assert rates(for_gnb) == approx(rates(solved(cell({}), nr=frame, pattern=other)))  # It wastes no symbols.


@pytest.mark.parametrize(("kind", "slots"), [("srsran", 10), ("oai", 10), ("ocudu", 10), ("srsran", 40)])
def test_solve_finds_the_best_pattern_that_a_gnb_accepts(kind, slots):
    network, options = chain(1, dl_weight=2), {"nr": CARRIER, "work_limit": 0.05}
    found = solved(network, slots, pattern_for=kind, **options)
    assert set(found.nr_rules) == {*nr_checker.RULES, "gnb-grants"}
    check_directions(network, found, READERS[kind](dtdd.export(network, found, kind)["bs"]))
    period = min(slots, 10)
    utilities = []
    for down, split in ((down, split) for down in range(2, period - 1) for split in (5, 7, 9, 12)):
        pattern = f"{'D' * down}S{'U' * (period - 1 - down)}:{split}:2:{12 - split}"
        with suppress(dtdd.InputError):  # A relay may have too few slots in it.
            rival = dtdd.solve(network, slots, pattern=pattern, pattern_for=kind, **options)
            utilities += [rival.utility] if rival.nr_rules == found.nr_rules else []
    assert max(utilities) <= found.utility + 1e-9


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


def recorded(name):
    with (ROOT / "tests" / "cases" / "gnb" / name).open() as file:
        return list(csv.DictReader(file))


def numbers(text):
    return set(map(int, text.split()))


@pytest.fixture
def _without_advice(monkeypatch):
    """Finding the nearest pattern is most of the time of a refusal, and has its own test."""
    monkeypatch.setattr(GnbTarget, "advice", lambda *_: "")


def scheduled_for(kind, pattern, gnb=None):
    """One cell's schedule and export for a gNB, and their warnings; or None if it is refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            schedule = solved(cell({}), nr="120khz-100mhz", pattern=pattern, pattern_for=kind, gnb=gnb, work_limit=0)
            text = dtdd.export(cell({}), schedule, kind)["bs"]
        except dtdd.InputError:
            return None
    assert not nr_checker.broken_rules(cell({}), schedule) & set(schedule.nr_rules)
    return schedule, text, " ".join(str(warning.message) for warning in caught)


def uplink_slots(schedule):
    return {item.slot % len(schedule.pattern.split(":")[0]) for item in schedule.allocations if item.sender == "u0"}


@pytest.mark.usefixtures("_without_advice")
@pytest.mark.parametrize("kind", ["srsran", "ocudu"])
def test_srsran_and_ocudu_get_just_the_recorded_patterns_that_pass_their_checks(kind):
    for row in recorded("verdicts.csv"):
        answer = scheduled_for(kind, row["pattern"])
        assert bool(answer) == bool(row[f"{kind}_prach_indexes"]), row
        if answer:
            schedule, text, warned = answer
            index = yaml.safe_load(text)["cell_cfg"]["prach"]["prach_config_index"]
            assert index in numbers(row[f"{kind}_prach_indexes"])
            assert {room.index for room in schedule.reserved if room.signal == "prach"} == {index}
            assert {row["pattern"][slot] for slot in uplink_slots(schedule)} == {"U"}
            assert not uplink_slots(schedule) & numbers(row["ocudu_ungranted_slots"])
            assert ("stops at that" in warned) == bool(row["ocudu_ungranted_slots"])
            assert "really carry" not in warned


@pytest.mark.usefixtures("_without_advice")
@pytest.mark.parametrize("k2", [2, 6])
def test_openairinterface_gets_only_recorded_patterns_that_start_and_nearly_all_of_them(k2):
    rows = recorded("verdicts.csv")
    starting = {row["pattern"] for row in rows if row[f"oai_starts_k2_{k2}"] == "1"}
    answers = {row["pattern"]: scheduled_for("oai", row["pattern"], {"min_rxtxtime": k2}) for row in rows}
    exported = {pattern: answer[1] for pattern, answer in answers.items() if answer}
    assert set(exported) <= starting
    assert len(exported) >= 0.95 * len(starting)
    assert {libconf.loads(text).gNBs[0].min_rxtxtime for text in exported.values()} == {k2}


@pytest.mark.usefixtures("_without_advice")
def test_on_other_patterns_data_goes_only_where_the_gnbs_own_schedulers_grant_it():
    for row in recorded("start_up.csv"):
        answer = scheduled_for(row["gnb"], row["pattern"])
        verdict = "refused" if not answer else "stops at k2" if "stops at that" in answer[2] else "starts"
        assert verdict == row["verdict"], row
        if verdict == "starts":
            letters = row["pattern"].split(":")[0]
            assert uplink_slots(answer[0]) <= numbers(row["granted_uplink_slots"])
            for slot in {item.slot for item in answer[0].allocations if item.sender == "bs"}:
                assert any(letters[(slot + k1) % len(letters)] == "U" for k1 in numbers(row["k1"]))


def test_dddsu_exports_for_ocudu_and_is_refused_for_srsran(cli):
    solve = ("solve", STREET, "--nr", CARRIER, "--pattern", "DDDSU", "-o", "s.json", "--pattern-for")
    refused = cli(*solve, "srsran")
    assert (refused.status, "5 slots are 0.625 ms" in refused.err) == (2, True)
    assert "all kept" in cli(*solve, "ocudu").out
    assert cli("verify", STREET, "s.json").status == 0
    assert cli("export", STREET, "s.json", "--format", "srsran").status == 2
    for text in json.loads(cli("export", STREET, "s.json", "--format", "ocudu", "--json").out).values():
        assert yaml.safe_load(text)["cell_cfg"]["prach"]["prach_config_index"] in (117, 121, 126, 135)


def test_a_period_grows_until_a_relay_has_an_uplink_slot_besides_its_prach():
    """With one uplink slot in ten, the only index of format B4 that leaves some of them is 126, over 80 slots."""
    schedule = solved(chain(1), nr=CARRIER, pattern="DDDDDDDDSU", pattern_for="srsran")
    assert schedule.period_slots == 80
    assert {room.index for room in schedule.reserved if (room.station, room.signal) == ("r1", "prach")} == {126}
    assert {item.slot for item in schedule.allocations if (item.sender, item.receiver) == ("r1", "bs")} <= {
        9,
        19,
        29,
        39,
    }
    assert schedule.modes["r1"][0] == "T"


def test_an_export_says_what_a_schedule_without_the_gnbs_rules_will_carry():
    """Of 2 + 14 + 14 uplink symbols in ten slots, srsRAN grants the 28 in full slots."""
    schedule = solved(cell({}), nr=dtdd.NrFrame(CARRIER, rules="none"), pattern="DDDDDDDSUU")
    assert rates(schedule)["u0 ul"] == approx(1000 * 30 / 140)
    with pytest.warns(dtdd.DtddWarning, match="really carry about .* and 200 of its 214 Mb/s up"):
        dtdd.export(cell({}), schedule, "srsran")


@pytest.mark.parametrize(
    ("kind", "pattern", "fault"),
    [
        ("srsran", "DDDDDDDSUU", "no uplink in special slot 7"),
        ("ocudu", "D" * 7 + "S" + "U" * 12 + ":12:2:0", "slot 19 is out of the reach"),
        ("ocudu", "D" * 17 + "SUU:12:2:0", "slot 0 has no uplink slot within"),
        ("oai", "DDSUU:12:2:0", "slot 4 is out of the reach"),
    ],
)
def test_verify_catches_data_that_the_gnb_does_not_grant(kind, pattern, fault):
    plain = solved(cell({}), nr=dtdd.NrFrame(CARRIER, rules="none"), pattern=pattern)
    settings = dataclasses.replace(plain.settings, pattern_for=kind)
    claimed = dataclasses.replace(plain, nr_rules=("gnb-grants",), settings=settings)
    assert any(fault in breach.message for breach in dtdd.verify(cell({}), claimed).breaches)
    assert "slot 0" in fault or "gnb-grants" in nr_checker.broken_rules(cell({}), claimed)


@pytest.mark.parametrize("mhz", [50, 100, 200, 400])
@pytest.mark.parametrize(
    ("ghz", "band", "low_mhz", "high_mhz"),
    [(28, 257, 26_500, 29_500), (29.5, 257, 26_500, 29_500), (24.25, 258, 24_250, 27_500), (39, 260, 37_000, 40_000)],
)
def test_the_carrier_and_its_ssb_lie_on_their_rasters_within_the_band(ghz, band, low_mhz, high_mhz, mhz):
    network = dtdd.Network(cell({}).nodes, {"radio": {"model": "umi", "frequency_ghz": ghz}})
    schedule = solved(network, nr=f"120khz-{mhz}mhz", pattern="DDDDDDDSUU:12:2:0")
    srsran = yaml.safe_load(dtdd.export(network, schedule, "srsran")["bs"])["cell_cfg"]
    oai = libconf.loads(dtdd.export(network, schedule, "oai")["bs"]).gNBs[0].servingCellConfigCommon[0]
    centre, point_a, ssb = (
        24_250.08 + 0.06 * (arfcn - 2_016_667)
        for arfcn in (srsran["dl_arfcn"], oai.dl_absoluteFrequencyPointA, oai.absoluteFrequencySSB)
    )
    prbs = nr_checker.PRBS[f"120khz-{mhz}mhz"]
    assert (srsran["band"], srsran["common_scs"], srsran["channel_bandwidth_MHz"]) == (band, 120, mhz)
    assert (oai.dl_frequencyBand, oai.dl_carrierBandwidth, srsran["dl_arfcn"] % 2) == (band, prbs, 1)
    assert centre == approx(min(max(1000 * ghz, low_mhz + mhz / 2), high_mhz - mhz / 2), abs=0.12)
    assert low_mhz <= centre - mhz / 2 <= high_mhz - mhz
    assert centre - point_a == approx(prbs * 0.72)
    assert (ssb - 24_250.08) / 17.28 == approx(round((ssb - 24_250.08) / 17.28))
    assert point_a - 1e-6 <= ssb - 14.4 <= point_a + (prbs - 20) * 1.44
    coreset_prb = (ssb - 14.4 - point_a + 1e-6) // 1.44 - 4 * oai.initialDLBWPcontrolResourceSetZero
    assert 0 <= coreset_prb <= prbs - 24
    assert oai.initialDLBWPlocationAndBandwidth == {32: 8525, 66: 17875, 132: 36025, 264: 3574}[prbs]


@pytest.mark.parametrize(
    ("kind", "ghz", "cause"),
    [("srsran", 73, "in no NR band"), ("ocudu", 60, "n263, which OCUDU does not"), ("oai", 42, "n259, which Open")],
)
def test_a_frequency_outside_a_gnbs_bands_is_refused(kind, ghz, cause):
    network = dtdd.Network(cell({}).nodes, {"radio": {"model": "umi", "frequency_ghz": ghz}})
    schedule = solved(network, nr=CARRIER, pattern="DDDDDDDSUU")
    with pytest.raises(dtdd.InputError, match=cause):
        dtdd.export(network, schedule, kind)
    with pytest.raises(dtdd.InputError, match=cause):
        dtdd.solve(network, nr=CARRIER, pattern_for=kind)
    assert "258" in dtdd.export(network, schedule, kind, gnb={"frequency_ghz": 26})["bs"]


def test_a_gnbs_settings_are_saved_with_the_schedule_and_exported(cli):
    solve = ("solve", STREET, "--nr", CARRIER, "--pattern-for", "oai", "-o", "s.json", "--work-limit", 0.05)
    assert cli(*solve, "--gnb", "min_rxtxtime=2").status == 0
    assert cli("verify", STREET, "s.json").status == 0
    export = ("export", STREET, "s.json", "--format", "oai", "--station", "square")
    assert "min_rxtxtime = 2;" in cli(*export).out
    assert "min_rxtxtime = 4;" in cli(*export, "--gnb", "min_rxtxtime=4").out
    assert "oai has no setting sr_period_ms" in cli(*solve, "--gnb", "sr_period_ms=10").err
    assert "give a whole number" in cli(*export, "--gnb", "min_rxtxtime=2.5").err
    assert "name it with --pattern-for" in cli("solve", STREET, "--gnb", "min_rxtxtime=2").err


RELAYED = "id,role,parent,dl_capacity_mbps,ul_capacity_mbps\n"
RELAYED += "d,donor,,,\nr,relay,d,2000,2000\nu,ue,d,1000,1000\nv,ue,r,1000,1000\n"


def one_ue(**traffic):
    return dtdd.Network([dtdd.Node("d", "donor"), dtdd.Node("u", "ue", "d", 1000, 1000, **traffic)])


def test_a_relay_is_on_the_same_side_for_an_uplink_and_its_grant(file):
    """With more downlink than uplink, srsRAN grants each uplink slot from exactly 4 slots before."""
    network = dtdd.load(file(RELAYED))
    schedule = dtdd.solve(network, nr="120khz-400mhz", pattern="DDDDDDDSUU:12:2:0", pattern_for="srsran")
    modes = schedule.modes["r"]
    assert "uplink-grant" in schedule.nr_rules
    assert (modes[8] + modes[4], modes[9] + modes[5]) == ("TR", "RT")


def test_a_grant_that_a_relay_would_miss_is_found_by_verify_the_checker_and_the_export(file):
    network = dtdd.load(file(RELAYED))
    options = {"nr": "120khz-400mhz", "pattern": "DDDDDDDSUU:12:2:0"}
    for_gnb = dtdd.solve(network, pattern_for="srsran", **options)
    plain = dtdd.solve(network, **options)
    claimed = dataclasses.replace(plain, settings=for_gnb.settings, nr_rules=for_gnb.nr_rules)
    assert "uplink-grant" in {breach.kind for breach in dtdd.verify(network, claimed).breaches}
    assert "uplink-grant" in nr_checker.broken_rules(network, claimed)
    with pytest.warns(dtdd.DtddWarning, match="really carry"):
        dtdd.export(network, plain, "srsran")


def test_verify_knows_that_srsran_has_one_k2():
    network = one_ue()
    schedule = dtdd.solve(
        network, nr="120khz-400mhz", pattern="D" * 13 + "S" + "U" * 6 + ":12:2:0", pattern_for="ocudu"
    )
    relabelled = dataclasses.replace(schedule, settings=dataclasses.replace(schedule.settings, pattern_for="srsran"))
    assert "gnb-grants" in {breach.kind for breach in dtdd.verify(network, relabelled).breaches}


@pytest.mark.parametrize(("kind", "mbps", "slots"), [("oai", 600, None), ("srsran", 720, None), ("oai", 720, 20)])
def test_the_search_finds_the_pattern_that_a_guarantee_needs(kind, mbps, slots):
    schedule = dtdd.solve(one_ue(ul_min_mbps=mbps), slots, nr="120khz-400mhz", pattern_for=kind)
    assert schedule.flows[1].rate_mbps >= mbps


def test_a_guarantee_that_no_pattern_meets_is_refused_under_the_nearest():
    with pytest.raises(dtdd.InfeasibleError, match=r"nearest, DDSU{7}:"):
        dtdd.solve(one_ue(ul_min_mbps=990), nr="120khz-400mhz", pattern_for="srsran")


def test_a_setting_that_rules_out_every_pattern_is_named_with_a_period_that_works():
    options = {"nr": "120khz-400mhz", "pattern_for": "srsran", "gnb": {"sr_period_ms": 1}}
    with pytest.raises(dtdd.InputError, match=r"scheduling-request period.*slots=8"):
        dtdd.solve(one_ue(), 10, **options)
    assert dtdd.solve(one_ue(), **options).period_slots == 16
    assert dtdd.solve(one_ue(), 8, **options).period_slots == 8
    with pytest.raises(dtdd.InputError, match=r"grants no downlink.*nearest pattern"):
        dtdd.solve(one_ue(), nr="120khz-400mhz", pattern="DDDS:9:5:0", pattern_for="oai")


def test_an_export_has_the_scheduled_ssb_and_advises_in_flags(cli):
    street = EXAMPLES / "street.csv"
    cli("solve", street, "--nr", "120khz-400mhz", "--pattern", "DDDSU", "-o", "s.json")
    index = next(
        room.index for room in dtdd.load_schedule("s.json").reserved if (room.station, room.signal) == ("north", "ssb")
    )
    assert f"Bitmap = {1 << index};" in cli("export", street, "s.json", "--format", "oai", "--station", "north").out
    assert "--pattern-for srsran" in cli("export", street, "s.json", "--format", "srsran").err


def test_a_plan_warns_once_of_the_peak(cli):
    said = cli("plan", EXAMPLES / "sites.csv", "--nr", "120khz-100mhz", "--layers", 1, "--ues", 3, "--effort", 0.2).err
    assert said.count("cut to the peak") == 1


def test_a_study_warns_once_of_the_peak(cli, file):
    text = 'drops = 4\nmethods = ["DDDSU"]\n[drop]\nrelays = 1\n[frame]\nnr = "120khz-100mhz"\nlayers = 1\n'
    assert cli("study", file(text, "s.toml"), "--jobs", 1, "--out", "study").err.count("cut to the peak") == 1
