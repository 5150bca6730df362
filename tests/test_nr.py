"""NR frames, and exports checked with an independent ASN.1 codec."""

import json
import math

import networks
import pytest
from nr_checker import BLOCKS
from pycrate_asn1dir import F1AP, RRCNR
from pytest import approx
from support import STREET, cell, chain, rates, small, solved

import dtdd
from dtdd import NrFrame

CARRIER = "120khz-400mhz"


def through_bytes(name, value):
    module, codec = (F1AP.F1AP_IEs, "aper") if name.startswith("GNB") else (RRCNR.NR_RRC_Definitions, "uper")
    kind = getattr(module, name.replace("-", "_"))
    kind.from_jer(json.dumps(value))
    getattr(kind, f"from_{codec}")(getattr(kind, f"to_{codec}")())
    decoded = json.loads(kind.to_jer())
    assert decoded == value
    return decoded


def slots_in(period, spacing):
    return float(period.removeprefix("ms").replace("p", ".")) * int(spacing[3:].partition("-")[0]) / 15


def symbols(down, up, down_first):
    assert down + up <= 14  # pycrate does not check this.
    text = "D" * down + "F" * (14 - down - up) + "U" * up
    return text if down_first else text[::-1]


def du_symbols(exported):
    """Per slot, what the cell may do in each symbol."""
    config = through_bytes("GNB-DU-Cell-Resource-Configuration", exported)
    formats, availability = config["dUF-Slot-Config-List"], config["hsNSASlotConfigList"]
    assert len(formats) == slots_in(config["dUFTransmissionPeriodicity"], config["subcarrierSpacing"])
    assert len(availability) == slots_in(config["hSNATransmissionPeriodicity"], config["subcarrierSpacing"])
    found = []
    for slot, entry in enumerate(availability):
        own = formats[slot % len(formats)]["explicitFormat"]
        text = symbols(own.get("noofDownlinkSymbols", 0), own.get("noofUplinkSymbols", 0), own["permutation"] == "dfu")
        for letter, key in (("D", "hSNADownlink"), ("U", "hSNAUplink")):
            text = text.replace(letter, "F") if entry.get(key) == "notavailable" else text
        found.append(text)
    return found


def mt_symbols(exported):
    decoded = {name: through_bytes(name, value) for name, value in exported.items()}
    common = decoded["TDD-UL-DL-ConfigCommon"]
    found = []
    for pattern in (common[key] for key in ("pattern1", "pattern2") if key in common):
        period = pattern.get("dl-UL-TransmissionPeriodicity-v1530", pattern["dl-UL-TransmissionPeriodicity"])
        down, up = (14 * pattern[f"nrof{way}Slots"] + pattern[f"nrof{way}Symbols"] for way in ("Downlink", "Uplink"))
        text = ("D" * down).ljust(
            14 * round(slots_in(period, common["referenceSubcarrierSpacing"])) - up, "F"
        ) + "U" * up
        found += [text[i : i + 14] for i in range(0, len(text), 14)]
    dedicated = decoded.get("TDD-UL-DL-ConfigDedicated-IAB-MT-r16", {})
    for slot in dedicated.get("slotSpecificConfigurationsToAddModList-IAB-MT-r16", ()):
        ((choice, value),) = slot["symbols-IAB-MT-r16"].items()
        counts = {"allDownlink-r16": (14, 0), "allUplink-r16": (0, 14)}.get(choice) or (
            value.get("nrofDownlinkSymbols-r16", 0),
            value.get("nrofUplinkSymbols-r16", 0),
        )
        own, index = symbols(*counts, choice != "explicit-IAB-MT-r16"), slot["slotIndex-r16"]
        # A dedicated configuration can set only flexible symbols.
        assert all("F" in pair or pair[0] == pair[1] for pair in zip(found[index], own, strict=True))
        found[index] = "".join(old if new == "F" else new for old, new in zip(found[index], own, strict=True))
    return found


@pytest.mark.parametrize("pattern", [None, "DDDSU"])
@pytest.mark.parametrize("multiplexing", ["tdm", "fdm", "sdm"])
@pytest.mark.parametrize(
    "frame", [NrFrame(CARRIER), NrFrame("60khz-100mhz", control_slots=(0,)), NrFrame(CARRIER, unit="symbols")], ids=repr
)
@pytest.mark.parametrize("seed", [2])
def test_decoded_exports_give_the_schedules_directions(seed, frame, multiplexing, pattern):
    network = small(seed, 4, 9)
    schedule = solved(network, 20, multiplexing=multiplexing, nr=frame, pattern=pattern, work_limit=0.1)
    du = {name: du_symbols(value) for name, value in dtdd.export(network, schedule, "f1ap").items()}
    mt = {name: mt_symbols(value) * schedule.slots for name, value in dtdd.export(network, schedule, "rrc").items()}
    assert du.keys() == mt.keys() == set(network.stations)
    for name in network.stations:
        parent = network[name].parent
        if pattern:
            assert mt[name][:5] == ["D" * 14] * 3 + ["D" * 10 + "FFUU", "U" * 14]
            continue
        for slot, mode in enumerate(schedule.modes[name]):
            for i, (own, backhaul) in enumerate(zip(du[name][slot], mt[name][slot], strict=True)):
                assert {{"D": "T", "U": "R"}.get(own), {"U": "T", "D": "R"}.get(backhaul)} <= {mode, None}
                assert multiplexing != "tdm" or "F" in (own, backhaul)
                assert backhaul == "F" or du[parent][slot][i] == backhaul or schedule.slots > 20
    for item in schedule.allocations:
        upward = network[item.sender].parent == item.receiver
        parent, child = (item.receiver, item.sender) if upward else (item.sender, item.receiver)
        for first, count in item.symbols:
            assert du[parent][item.slot][first : first + count] == "DU"[upward] * count
            assert child not in mt or mt[child][item.slot][first : first + count] == "DU"[upward] * count


def test_resource_block_sets_keep_hard_blocks_clear_of_the_backhaul():
    network = dtdd.load(STREET)
    schedule = solved(network, 10, nr=CARRIER)
    with pytest.warns(dtdd.DtddWarning, match="at most 8 resource-block sets"):
        exported = dtdd.export(network, schedule, "f1ap")
    hard = {
        (name, entry["slotIndex"], listed["rBSetIndex"])
        for name, config in exported.items()
        for extension in config.get("iE-Extensions", [])[1:]
        for listed in extension["extensionValue"]
        for entry in listed["frequency-Domain-HSNA-Slot-Configuration-List"]
        if "hard" in entry.values()
    }
    backhaul = {
        (name, item.slot, min(block // 32, 7))
        for item in schedule.allocations
        for name, other in ((item.sender, item.receiver), (item.receiver, item.sender))
        for first, count in item.blocks
        for block in range(first, first + count)
        if network[name].parent == other
    }
    assert hard
    assert not hard & backhaul


@pytest.mark.parametrize(("carrier", "blocks"), BLOCKS.items())
def test_every_carrier(carrier, blocks):
    network = dtdd.load(STREET)
    schedule = solved(network, nr=carrier, multiplexing="tdm", work_limit=0.1)
    assert max(first + count for item in schedule.allocations for first, count in item.blocks) == blocks
    for value in dtdd.export(network, schedule, "rrc").values():
        assert len(mt_symbols(value)) == schedule.period_slots
    if carrier.startswith(("480", "960")):
        with pytest.raises(dtdd.InputError, match="F1AP has no value"):
            dtdd.export(network, schedule, "f1ap")


def test_guards_and_control_slots_by_hand():
    schedule = solved(cell({}), 4, nr=NrFrame(CARRIER, guard_symbols=2, rules="none"))
    assert rates(schedule) == approx({"u0 dl": 26_000 / 56, "u0 ul": 26_000 / 56})
    assert (schedule.status, schedule.bound) == ("feasible", approx(2 * math.log(500)))
    one_way = solved(cell({"ul_weight": 0}), 4, nr=NrFrame(CARRIER, control_slots=(0,), rules="none"))
    assert (one_way.modes["bs"], rates(one_way)) == ("-TTT", approx({"u0 dl": 750}))


@pytest.mark.parametrize("seed", range(5))
def test_rounding_alone_costs_under_half_a_percent(seed):
    network = networks.tree(seed, 8, 40, 3)
    assert solved(network, 80, nr=NrFrame(CARRIER, guard_symbols=0), work_limit=0.1).nr_losses["rounding"] < 0.005


def test_the_cycle_grows_so_that_no_flow_is_rounded_to_nothing():
    schedule = solved(cell(*[{}] * 100), 4, nr=NrFrame(CARRIER, unit="symbols"))
    assert schedule.slots > schedule.period_slots == 4
    assert min(rates(schedule).values()) > 0


def test_guarantees_hold_after_guards_or_are_refused():
    assert rates(solved(chain(1, ul_min_mbps=290), 20, nr=CARRIER))["u ul"] >= 290
    with pytest.raises(dtdd.InfeasibleError, match="guard symbols"):
        dtdd.solve(chain(1, dl_min_mbps=499, ul_weight=0), 4, nr=CARRIER)


@pytest.mark.parametrize(
    ("pattern", "slots", "expected"),
    [
        ("DDDSUDDSUU", 10, "DDDSUDDSUU"),
        ("DDDSUUDDDD", 10, "DDDSFFFFFF"),
        ("D" * 10 + "S" + "U" * 21, 32, "D" * 10 + "S" + "U" * 21),
    ],
)
def test_the_common_pattern_says_all_that_it_can(pattern, slots, expected):
    network = chain(1)
    common = dtdd.export(network, solved(network, slots, nr=CARRIER, pattern=pattern), "rrc")["bs"]
    letters = "".join(own[0] if len(set(own)) == 1 else "S" for own in mt_symbols(common))
    assert letters == expected


@pytest.mark.parametrize(("slots", "name"), [(24, "ms3"), (32, "ms4")])
def test_periods_of_3_and_4_ms_are_in_rrc_and_not_in_f1ap(slots, name):
    schedule = solved(chain(1), slots, nr=CARRIER)
    exported = dtdd.export(chain(1), schedule, "rrc")["r1"]
    assert exported["TDD-UL-DL-ConfigCommon"]["pattern1"]["dl-UL-TransmissionPeriodicity-v1530"] == name
    assert len(mt_symbols(exported)) == slots
    with pytest.raises(dtdd.InputError, match="F1AP has no period"):
        dtdd.export(chain(1), schedule, "f1ap")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"slots": 7, "nr": CARRIER}, "use 4, 5, 8, 10, 16, 20, 24, 32, 40, 80"), ({"nr": "60khz-400mhz"}, "use one of")],
)
def test_what_the_standard_does_not_allow(options, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.solve(chain(1), **options)


def test_an_ideal_schedule_is_not_exported():
    with pytest.raises(dtdd.InputError, match="--nr"):
        dtdd.export(chain(1), dtdd.solve(chain(1)), "rrc")
