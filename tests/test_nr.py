"""NR frames, and exports checked with an independent ASN.1 codec."""

import itertools
import json
import math
import random
from collections import defaultdict

import networks
import pytest
from nr_checker import PRBS
from pycrate_asn1dir import F1AP, RRCNR
from pytest import approx
from support import STREET, cell, chain, rates, small, solved

import dtdd
from dtdd import NrFrame

CARRIER = "120khz-400mhz"


def through_bytes(name, value):
    """Encode a value of the ASN.1 type `name` in PER, and return it decoded again, which must change nothing."""
    is_f1ap = name.startswith("GNB")
    module = F1AP.F1AP_IEs if is_f1ap else RRCNR.NR_RRC_Definitions
    codec = "aper" if is_f1ap else "uper"
    kind = getattr(module, name.replace("-", "_"))
    kind.from_jer(json.dumps(value))
    getattr(kind, f"from_{codec}")(getattr(kind, f"to_{codec}")())
    decoded = json.loads(kind.to_jer())
    assert decoded == value
    return decoded


def slots_in(period, spacing):
    """Return the slots in a periodicity such as "ms1p25", at a subcarrier spacing such as "kHz120"."""
    return float(period.removeprefix("ms").replace("p", ".")) * int(spacing[3:].partition("-")[0]) / 15


def symbols(down, up, down_first):
    """Return a slot's format as 14 letters: D for downlink, F for flexible and U for uplink."""
    assert down + up <= 14  # pycrate does not check this.
    text = "D" * down + "F" * (14 - down - up) + "U" * up
    return text if down_first else text[::-1]


def du_symbols(exported):
    """Decode F1AP into two lists over the cycle: each slot's format, and the same with "-" where not available."""
    config = through_bytes("GNB-DU-Cell-Resource-Configuration", exported)
    duf_list = config["dUF-Slot-Config-List"]
    hsna_list = config["hsNSASlotConfigList"]
    assert len(duf_list) == slots_in(config["dUFTransmissionPeriodicity"], config["subcarrierSpacing"])
    assert len(hsna_list) == slots_in(config["hSNATransmissionPeriodicity"], config["subcarrierSpacing"])
    formats = []
    available = []
    for slot, hsna in enumerate(hsna_list):
        duf = duf_list[slot % len(duf_list)]["explicitFormat"]
        text = symbols(duf.get("noofDownlinkSymbols", 0), duf.get("noofUplinkSymbols", 0), duf["permutation"] == "dfu")
        formats.append(text)
        for letter, key in (("D", "hSNADownlink"), ("U", "hSNAUplink"), ("F", "hSNAFlexible")):
            if letter in text and hsna[key] == "notavailable":
                text = text.replace(letter, "-")
        available.append(text)
    return formats, available


def common_symbols(exported):
    """Decode RRC's common configuration into each slot's format."""
    common = through_bytes("TDD-UL-DL-ConfigCommon", exported["TDD-UL-DL-ConfigCommon"])
    text = ""
    for pattern in (common[key] for key in ("pattern1", "pattern2") if key in common):
        period = pattern.get("dl-UL-TransmissionPeriodicity-v1530", pattern["dl-UL-TransmissionPeriodicity"])
        length = 14 * round(slots_in(period, common["referenceSubcarrierSpacing"]))
        down = 14 * pattern["nrofDownlinkSlots"] + pattern["nrofDownlinkSymbols"]
        up = 14 * pattern["nrofUplinkSlots"] + pattern["nrofUplinkSymbols"]
        assert down + up <= length
        text += "D" * down + "F" * (length - down - up) + "U" * up
    return [text[i : i + 14] for i in range(0, len(text), 14)]


def mt_symbols(exported):
    """Decode RRC into each slot's format at the IAB-MT: the dedicated configuration laid over the common one."""
    formats = common_symbols(exported)
    name = "TDD-UL-DL-ConfigDedicated-IAB-MT-r16"
    dedicated = through_bytes(name, exported[name]) if name in exported else {}
    for entry in dedicated.get("slotSpecificConfigurationsToAddModList-IAB-MT-r16", ()):
        ((choice, value),) = entry["symbols-IAB-MT-r16"].items()
        counts = {"allDownlink-r16": (14, 0), "allUplink-r16": (0, 14)}.get(choice) or (
            value.get("nrofDownlinkSymbols-r16", 0),
            value.get("nrofUplinkSymbols-r16", 0),
        )
        slot = entry["slotIndex-r16"]
        pairs = list(zip(formats[slot], symbols(*counts, choice != "explicit-IAB-MT-r16"), strict=True))
        # A dedicated configuration can set only flexible symbols.
        assert all("F" in pair or pair[0] == pair[1] for pair in pairs)
        formats[slot] = "".join(common if override == "F" else override for common, override in pairs)
    return formats


class DecodedExports:
    """A schedule's F1AP and RRC exports, decoded to a letter per symbol, beside what the schedule itself uses.

    A slot format says which direction a symbol has, not that anything is sent in it (TS 38.213, 11.1). Whether the
    IAB-DU may use the symbol is a separate attribute (clause 14). Formats repeat each period, availability each cycle.
    """

    def __init__(self, network, schedule):
        self.network = network
        self.schedule = schedule
        self.period = schedule.period_slots
        f1ap = dtdd.export(network, schedule, "f1ap")
        rrc = dtdd.export(network, schedule, "rrc")
        assert f1ap.keys() == rrc.keys() == set(network.stations)
        self.du_format = {}
        self.du_available = {}
        self.common = {}
        self.mt_format = {}
        for name in network.stations:
            self.du_format[name], self.du_available[name] = du_symbols(f1ap[name])
            self.common[name] = self._over_cycle(common_symbols(rrc[name]))
            self.mt_format[name] = self._over_cycle(mt_symbols(rrc[name]))
            assert len(self.du_format[name]) == schedule.slots
        self.du_uses = defaultdict(dict)  # By station and slot: the direction of each symbol in use.
        self.mt_uses = defaultdict(dict)
        for item in schedule.allocations:
            is_uplink = network[item.sender].parent == item.receiver
            parent, child = (item.receiver, item.sender) if is_uplink else (item.sender, item.receiver)
            for first, count in item.symbols:
                used = dict.fromkeys(range(first, first + count), "U" if is_uplink else "D")
                self.du_uses[parent, item.slot] |= used
                self.mt_uses[child, item.slot] |= used
        for item in schedule.reserved:
            first, count = item.symbols
            letter = "D" if item.signal == "ssb" else "U"
            self.du_uses[item.station, item.slot] |= dict.fromkeys(range(first, first + count), letter)

    def _over_cycle(self, formats):
        assert self.period % len(formats) == 0
        return formats * (self.schedule.slots // len(formats))

    def _first_symbol(self, uses, name, slot, letters="DU"):
        """The first symbol in use, in one of those directions, in any repeat of a slot; 14 if there is none."""
        repeats = range(slot % self.period, self.schedule.slots, self.period)
        used = (symbol for repeat in repeats for symbol, letter in uses[name, repeat].items() if letter in letters)
        return min(used, default=14)

    def _pattern_letter(self, slot, symbol):
        letters, _, split = self.schedule.pattern.partition(":")
        letter = letters[slot % len(letters)]
        if letter != "S":
            return letter
        down, _, up = map(int, split.split(":"))
        return symbols(down, up, down_first=True)[symbol]

    def _mode(self, name, slot, symbol):
        schedule = self.schedule
        if schedule.pattern and self._pattern_letter(slot, symbol) == "U" and self._pattern_letter(slot, 0) != "U":
            return schedule.special_modes[name][slot]
        return schedule.modes[name][slot]

    def _check_station(self, name, slot, symbol):
        """The IAB-DU and the IAB-MT get all that the schedule gives them, and nothing against the station's mode."""
        schedule = self.schedule
        mode = self._mode(name, slot, symbol)
        du = self.du_available[name][slot][symbol]
        mt = self.mt_format[name][slot][symbol]
        common = self.common[name][slot][symbol]
        assert self.du_uses[name, slot].get(symbol, du) == du
        assert self.mt_uses[name, slot].get(symbol, mt) == mt
        assert {"D": "T", "U": "R"}.get(du, mode) == mode
        # The common configuration is the whole cell's, so it does not say that this IAB-MT is active.
        if mt != common or symbol in self.mt_uses[name, slot]:
            assert {"U": "T", "D": "R"}[mt] == mode
            if schedule.pattern or (self.network[name].multiplexing or schedule.multiplexing) == "tdm":
                assert du == "-"
        if schedule.pattern:
            assert {common, mt, self.du_format[name][slot][symbol]} <= {self._pattern_letter(slot, symbol), "F"}
        else:
            assert common == "F"
            assert (mt != "F") == (symbol >= self._first_symbol(self.mt_uses, name, slot))

    def _check_against_parent(self, name, slot, symbol):
        """Where an IAB-MT has a direction, its parent's IAB-DU has the same, and is available unless it yields."""
        direction = self.mt_format[name][slot][symbol]
        if direction == "F":
            return
        parent = self.network[name].parent
        if self.du_format[parent][slot][symbol] != direction:
            # A common configuration cannot mark a control slot or a leading guard as flexible.
            is_guard = symbol < self._first_symbol(self.du_uses, parent, slot, direction) < 14
            assert (self.common[name][slot][symbol], self.du_format[parent][slot][symbol]) == (direction, "F")
            assert is_guard or slot % self.period in self.schedule.nr.control_slots
            return
        if self.schedule.pattern:
            parent_yields = self._mode(parent, slot, symbol) != {"D": "T", "U": "R"}[direction]
        else:
            parent_yields = self._first_symbol(self.mt_uses, parent, slot) < 14 and not self.du_uses[parent, slot]
        assert self.du_available[parent][slot][symbol] == ("-" if parent_yields else direction)

    def check(self):
        """Check every symbol of the cycle, at every station."""
        for name, slot, symbol in itertools.product(self.network.stations, range(self.schedule.slots), range(14)):
            self._check_station(name, slot, symbol)
            if self.network[name].parent:
                self._check_against_parent(name, slot, symbol)


@pytest.mark.parametrize("pattern", [None, "DDDSU"])
@pytest.mark.parametrize("multiplexing", ["tdm", "fdm", "sdm"])
@pytest.mark.parametrize(
    "frame", [NrFrame(CARRIER), NrFrame("60khz-100mhz", control_slots=(0,)), NrFrame(CARRIER, unit="symbols")], ids=repr
)
@pytest.mark.parametrize("seed", [0, 2])
def test_decoded_exports_give_the_schedules_directions(seed, frame, multiplexing, pattern):
    network = small(seed, 4, 9)
    exports = DecodedExports(network, solved(network, 20, multiplexing=multiplexing, nr=frame, pattern=pattern))
    exports.check()
    if pattern:
        dddsu = ["D" * 14] * 3 + ["D" * 10 + "FFUU", "U" * 14]
        assert all(formats == dddsu * (exports.schedule.slots // 5) for formats in exports.mt_format.values())


@pytest.mark.parametrize("seed", range(24))
def test_decoded_exports_agree_on_other_periods_guards_and_patterns(seed):
    rng = random.Random(seed)
    network = small(seed, rng.randint(2, 4), 9)
    frame = NrFrame(
        rng.choice([CARRIER, "120khz-50mhz", "60khz-50mhz"]),
        unit=rng.choice(["blocks", "symbols"]),
        guard_symbols=rng.choice([None, 3]),
        control_slots=rng.choice([(), (1,)]),
        layers=8,  # The networks' capacities and guarantees are past what two layers carry on 50 MHz.
    )
    pattern = rng.choice([None, None, None, "DDDSUDDSUU", "DDDSUUDDDD", "UUDDS:6:4:4"])
    slots = rng.choice([10, 20, 40] if pattern else [8, 10, 16, 40])
    multiplexing = rng.choice(["tdm", "fdm", "sdm"])
    schedule = solved(network, slots, multiplexing=multiplexing, nr=frame, pattern=pattern, work_limit=0.1)
    DecodedExports(network, schedule).check()


@pytest.mark.parametrize("multiplexing", ["fdm", "sdm"])
def test_a_parent_is_not_available_in_the_repeats_of_a_slot_that_its_cell_leaves_idle(multiplexing):
    def has_such_a_slot(seed):
        network = small(seed, 4, 9)
        frame = NrFrame(CARRIER, unit="symbols")
        exports = DecodedExports(network, solved(network, 20, multiplexing=multiplexing, nr=frame, work_limit=0.1))
        exports.check()
        relays = [node for node in network.nodes if node.role == "relay"]
        formats = (
            ("".join(exports.mt_format[relay.id]), "".join(exports.du_available[relay.parent])) for relay in relays
        )
        return any(("U", "-") in zip(*pair, strict=True) for pair in formats)

    assert any(map(has_such_a_slot, range(40)))


def test_rb_sets_keep_hard_prbs_clear_of_the_backhaul():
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
        (name, item.slot, min(prb // 32, 7))
        for item in schedule.allocations
        for name, far_end in ((item.sender, item.receiver), (item.receiver, item.sender))
        for first, count in item.blocks
        for prb in range(first, first + count)
        if network[name].parent == far_end
    }
    assert hard
    assert not hard & backhaul


@pytest.mark.parametrize(("carrier", "prbs"), PRBS.items())
def test_every_carrier(carrier, prbs):
    network = dtdd.load(STREET)
    schedule = solved(network, nr=carrier, multiplexing="tdm")
    assert max(first + count for item in schedule.allocations for first, count in item.blocks) == prbs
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


def test_guards_and_control_slots_by_hand_within_the_rules():
    """A cycle has 16 slots, or 224 symbols. The SSB takes 20 PRBs of one slot, and the PRACH 12 of another."""
    schedule = solved(cell({}), 4, nr=NrFrame(CARRIER, guard_symbols=2))
    dl_symbols = 4 * 26 - 12 * 20 / 264
    ul_symbols = 4 * 26 - 12 * 12 / 264
    assert rates(schedule) == approx({"u0 dl": 1000 * dl_symbols / 224, "u0 ul": 1000 * ul_symbols / 224})
    one_way = solved(cell({"ul_weight": 0}), 4, nr=NrFrame(CARRIER, control_slots=(0,)))
    assert one_way.modes["bs"] == "-TTR" * 4  # HARQ-ACK and the PRACH need an uplink slot.
    assert rates(one_way) == approx({"u0 dl": 1000 * (4 * 28 - 14 * 20 / 264) / 224})


@pytest.mark.parametrize("seed", range(5))
def test_rounding_alone_costs_under_half_a_percent(seed):
    network = networks.tree(seed, 8, 40, 3)
    schedule = solved(network, 80, nr=NrFrame(CARRIER, guard_symbols=0, layers=8))  # So that no link is cut.
    assert schedule.gap < 0.005
    assert schedule.nr_losses["rounding"] < 0.005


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
    letters = "".join(slot[0] if len(set(slot)) == 1 else "S" for slot in mt_symbols(common))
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
    with pytest.raises(dtdd.InputError, match='nr="120khz-400mhz"'):
        dtdd.export(chain(1), dtdd.solve(chain(1)), "rrc")


def test_a_tiny_backhaul_is_not_crowded_out_of_its_only_slot():
    """One relay here needs a fifth of a PRB. Trimming all rates until it got one would halve the uplink."""
    schedule = solved(dtdd.drop(seed=49, radio={"bandwidth_mhz": 400}), 40, multiplexing="tdm", nr=CARRIER)
    assert schedule.nr_losses["rounding"] == approx(0.0187, abs=1e-3)
