"""`verify` rejects each kind of corrupted schedule."""

import pytest
from support import STREET, cell, chain

import dtdd
from dtdd.radio.capacity import _bandwidth
from dtdd.radio.interference._sinr import LinkSinr


def first(items, **fields):
    return next(item for item in items if all(item[name] == value for name, value in fields.items()))


def flip_mode(data):
    item = first(data["allocations"], to="north")
    letters = list(data["modes"]["north"])
    letters[item["slot"]] = "T"
    data["modes"]["north"] = "".join(letters)


CORRUPTIONS = {
    "mode": ("half-duplex", flip_mode),
    "muted": ("half-duplex", lambda d: d["modes"].update(market="-" * 10)),
    "wide share": ("band", lambda d: d["allocations"][0].update(share=1.2)),
    "negative share": ("band", lambda d: d["allocations"][0].update(share=-0.1)),
    "receiver's band": (
        "band",
        lambda d: d["allocations"].extend([a for a in d["allocations"] if a["to"] == "square"]),
    ),
    "inflated rate": ("capacity", lambda d: first(d["flows"], ue="ferry").update(rate_mbps=500)),
    "no backhaul": ("capacity", lambda d: d.update(allocations=[a for a in d["allocations"] if a["to"] != "bridge"])),
    "over demand": ("demand", lambda d: first(d["flows"], ue="kiosk").update(rate_mbps=40.1)),
    "under guarantee": ("guarantee", lambda d: first(d["flows"], ue="camera").update(rate_mbps=99)),
    "utility": ("utility", lambda d: d.update(utility=d["utility"] + 0.01)),
    "low bound": ("proof", lambda d: d.update(bound=d["utility"] - 1)),
    "gap": ("proof", lambda d: d.update(bound=d["utility"] + 1)),
    "unproven": ("proof", lambda d: d.update(bound=d["utility"] + 14, gap=1.718281828459045)),
    "rule": ("multiplexing", lambda d: d.update(multiplexing="tdm")),
    "missing flow": ("format", lambda d: d["flows"].pop()),
    "flow twice": ("format", lambda d: d["flows"].append(d["flows"][0])),
    "short modes": ("format", lambda d: d["modes"].update(north="TR")),
    "no such link": ("format", lambda d: d["allocations"][0].update({"from": "square", "to": "ferry"})),
    "no such slot": ("format", lambda d: d["allocations"][0].update(slot=10)),
    "pattern": ("pattern", lambda d: d.update(pattern="DDDDU")),
}


def kinds(network, data):
    return {breach.kind for breach in dtdd.verify(network, dtdd.load_schedule(data)).breaches}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_corruption_is_named(name):
    network = dtdd.load(STREET)
    data = dtdd.solve(network).to_dict()
    assert kinds(network, data) == set()
    kind, corrupt = CORRUPTIONS[name]
    corrupt(data)
    assert kind in kinds(network, data)


def test_a_mean_rate_that_underflows_is_still_checked():
    network = cell({"dl_weight": 9})
    starved = dtdd.evaluate(network, {"bs": "R"}, fairness=0.9989)
    assert dtdd.verify(network, starved)
    assert kinds(network, starved.to_dict() | {"utility": starved.utility * 0.9}) == {"utility"}


def test_overlapping_blocks():
    network = cell({}, {})
    data = dtdd.solve(network, 4, nr="120khz-400mhz").to_dict()
    a = data["allocations"][0]
    other = {"u0": "u1", "u1": "u0", "bs": "bs"}
    data["allocations"].append(a | {"from": other[a["from"]], "to": other[a["to"]]})
    assert "overlap" in kinds(network, data)


def test_a_skipped_guard():
    data = dtdd.solve(chain(1), 4, nr="120khz-400mhz").to_dict()
    for item in data["allocations"]:
        item["symbols"] = [[0, 14]]
    assert kinds(chain(1), data) == {"guard"}


def test_a_schedule_with_only_the_basic_fields_is_read():
    data = dtdd.solve(chain(1), 4).to_dict()
    basic = ("format", "version", "slots", "multiplexing", "method", "status", "utility", "bound", "gap", "modes")
    flows = [{name: flow[name] for name in ("ue", "direction", "rate_mbps")} for flow in data["flows"]]
    assert kinds(chain(1), {name: data[name] for name in (*basic, "allocations")} | {"flows": flows}) == set()


@pytest.mark.parametrize("radio", [{}, {"rate": "nr-mcs"}, {"rate_table": [(0, 100), (10, 900), (20, 2000)]}])
def test_verify_catches_a_solver_that_underrates_interference(radio, monkeypatch):
    network = dtdd.drop(4, 10, 2, radio=radio)
    assert dtdd.verify(network, dtdd.solve(network, 4, coupling="geometry", work_limit=0.05))
    monkeypatch.setattr(LinkSinr, "sinr_db", lambda self, links, inr_sum: self.snr_db[links])
    breaches = dtdd.verify(network, dtdd.solve(network, 4, coupling="geometry", work_limit=0.05)).breaches
    assert {breach.kind for breach in breaches} == {"capacity"}


def test_verify_catches_a_solver_that_scales_wrongly_to_the_carrier(monkeypatch):
    network = dtdd.drop(2, 4)
    monkeypatch.setattr(_bandwidth, "_under_radio", lambda network, old, new, record: network)
    breaches = dtdd.verify(network, dtdd.solve(network, nr="120khz-100mhz")).breaches
    assert {breach.kind for breach in breaches} == {"capacity"}
