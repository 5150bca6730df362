"""Networks from columns and schedules as columns agree with their objects, and refuse the same faults."""

import dataclasses
import math
import pickle
import random

import networks
import numpy as np
import pandas as pd
import pytest
from support import STREET, cell, solved

import dtdd
from dtdd import Network, Node, TrafficClass
from dtdd.io.tabular._in_memory import plain_columns
from dtdd.model.network._network import columns_of
from dtdd.planning.drops._batched import draw_drop_batch
from dtdd.verification import _check
from dtdd.verification._columnwise import served_soundly

SMALL = {
    "id": ["bs", "r", "u"],
    "role": ["donor", "relay", "ue"],
    "parent": [None, "bs", "r"],
    "dl_capacity_mbps": [math.nan, 900.0, 500.0],
    "ul_capacity_mbps": [None, 800, 300],
}


def objects_from(columns):
    rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
    return Network(Node(**{name: value for name, value in row.items() if value is not None}) for row in rows)


@pytest.mark.parametrize("seed", range(40))
def test_columns_make_the_same_network_and_schedule(seed):
    network = networks.awkward(seed, guarantees=False)
    assert plain_columns(networks.columns(network))
    loaded = dtdd.load(networks.columns(network))
    assert dtdd.solve(loaded, 20).to_dict() == dtdd.solve(network, 20).to_dict()
    assert loaded.to_dict() == network.to_dict()
    assert "nodes" not in vars(columns_of(loaded))
    assert loaded == network == pickle.loads(pickle.dumps(dtdd.load(networks.columns(network))))


@pytest.mark.parametrize("seed", range(6))
def test_the_array_checks_pass_nothing_that_the_node_checks_refuse(seed):
    rng, refused = random.Random(seed), 0
    for _ in range(150):
        nodes = networks.awkward(rng.randrange(1000), 3, 3).nodes
        names = [item.name for item in dataclasses.fields(Node) if item.name.endswith(("mbps", "weight", "_m"))]
        columns = {name: [getattr(n, name) for n in nodes] for name in ("id", "role", "parent", "multiplexing", *names)}
        name = rng.choice([*columns, "parent", "role"])
        texts = [None, "donor", "ue", "relay", "tdm", " ", *columns["id"]]
        columns[name][rng.randrange(len(nodes))] = rng.choice([None, 0, -1, 1e-12, 5, 1e12] if name in names else texts)
        columns |= {
            name: [usual if v is None else v for v in columns[name]] for name, usual in [("id", " "), ("role", "")]
        }
        try:
            expected = objects_from(columns)
        except dtdd.InputError:
            refused += 1
            if plain_columns(columns):  # A missing capacity shows only once the flows are known.
                with pytest.raises(dtdd.InputError, match="capacity_mbps is missing"):
                    dtdd.load(columns)
        else:
            assert dtdd.load(columns) == expected
    assert 30 < refused < 140


@pytest.mark.parametrize(
    "form",
    [
        lambda columns: {name: np.array(values) for name, values in columns.items()},
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).set_index("id"),
        lambda columns: pd.DataFrame(columns).astype({"role": "category"}),
        lambda columns: pd.DataFrame(columns).to_dict("records"),
        lambda columns: pd.DataFrame(columns).to_records(index=False),
        lambda columns: {name.upper(): values for name, values in columns.items()},
        lambda columns: columns | {"role": ["Donor", "IAB node", "UE"], "id": [" bs", "r ", "u"]},
        lambda columns: columns | {"dl_capacity_mbps": np.ma.masked_array([7, 900, 500], [1, 0, 0])},
        lambda columns: columns | {"dl_capacity_mbps": ["", "0.9 Gb/s", "500"], "dl_demand_mbps": [math.inf] * 3},
    ],
)
def test_a_table_reads_the_same_in_any_form(form):
    assert dtdd.load(form(SMALL)) == Network(
        [Node("bs", "donor"), Node("r", "relay", "bs", 900, 800), Node("u", "ue", "r", 500, 300)]
    )


def test_whole_numbers_are_ids_even_as_floats():
    network = dtdd.load(SMALL | {"id": np.arange(3), "parent": np.array([math.nan, 0, 1])})
    assert [(node.id, node.parent) for node in network.nodes] == [("0", None), ("1", "0"), ("2", "1")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dl_capacity_mbps": [0, -5, 1]}, "row 1, node 'r': dl_capacity_mbps is -5"),
        ({"dl_capacity_mbps": [0, math.nan, 1]}, "node 'r': dl_capacity_mbps is missing"),
        ({"dl_capacity_mbps": [False, True, True]}, "row 0: dl_capacity_mbps is False"),
        ({"parent": [None, "r", "r"]}, "cycle"),
        ({"id": ["bs", "r", "r"]}, "duplicate id"),
        ({"id": ["bs", "r"]}, "'role' has 3 values but 'id' has 2"),
        ({"role": "ue"}, "give one column"),
        ({"dl_wieght": [1, 1, 2]}, "Did you mean 'dl_weight'"),
    ],
)
def test_a_fault_in_a_column_is_named(change, message):
    with pytest.raises(dtdd.InputError, match=message):
        dtdd.load(SMALL | change)


def test_a_network_does_not_change_with_the_callers_arrays():
    columns = SMALL | {"dl_capacity_mbps": np.array([math.nan, 900, 500]), "id": list(SMALL["id"])}
    network = dtdd.load(columns)
    columns["dl_capacity_mbps"][2], columns["id"][2] = 1, "other"
    assert network["u"].dl_capacity_mbps == 500


@pytest.mark.parametrize("options", [{}, {"pattern": "DDDSU"}, {"nr": "120khz-400mhz"}, {"coupling": "geometry"}])
def test_tables_hold_what_the_objects_and_the_file_hold(options):
    schedule = dtdd.solve(dtdd.drop(2, 4, 1), **options)
    flows, items = schedule.table("flows"), schedule.table("allocations")
    assert flows["rate_mbps"].tolist() == [flow.rate_mbps for flow in schedule.flows]
    assert list(zip(items["from"], items["to"], items["slot"], items["share"], strict=True)) == [
        (item.sender, item.receiver, item.slot, item.share) for item in schedule.allocations
    ]
    for name in ("flows", "allocations"):
        assert list(schedule.table(name)) == list(schedule.to_dict()[name][0])
        pd.testing.assert_frame_equal(schedule.to_pandas(name), dtdd.load_schedule(schedule.to_dict()).to_pandas(name))
    flows["rate_mbps"][:] = 0
    assert schedule.table("flows")["rate_mbps"].all()


def test_tables_with_classes_and_with_nothing():
    schedule = solved(cell({"classes": (TrafficClass("a", ul_weight=0), TrafficClass("b"))}, {"ul_weight": 0}))
    assert schedule.table("flows")["class"].tolist() == ["a", "b", "b", None]
    assert [len(solved(cell()).to_pandas(name)) for name in ("flows", "allocations")] == [0, 0]
    with pytest.raises(dtdd.InputError, match="allocations"):
        schedule.table("allocation")


@pytest.mark.parametrize("seed", range(30))
def test_the_check_on_columns_agrees_with_the_check_on_objects(seed, monkeypatch):
    network, rng = networks.awkward(seed, guarantees=False), random.Random(seed)
    schedule = dtdd.solve(network, 20, multiplexing=rng.choice(["fdm", "tdm", "sdm"]))
    assert served_soundly(columns_of(network), schedule, _check.TOLERANCE)
    damaged = []
    for _ in range(40 if schedule.flows else 0):
        name = rng.choice(["flows", "allocations"])
        rows = list(getattr(schedule, name))
        row = rows.pop(rng.randrange(len(rows)))
        field = rng.choice(
            ["ue", "direction", "rate_mbps"] if name == "flows" else ["sender", "receiver", "slot", "share"]
        )
        value = getattr(row, field)
        others = [value * 1.001, value + 1, -1, 0] if field in ("rate_mbps", "share") else [*network, "dl", "ul"]
        changed = dataclasses.replace(row, **{field: rng.randint(-1, 20) if field == "slot" else rng.choice(others)})
        damaged.append(dataclasses.replace(schedule, **{name: rows + rng.choice([[], [row, row], *[[changed]] * 4])}))
    quick = [dtdd.verify(network, one) for one in damaged]
    monkeypatch.setattr(_check, "served_soundly", lambda *_: None)
    assert quick == [dtdd.verify(network, one) for one in damaged]


@pytest.mark.parametrize(
    ("settings", "radio"),
    [
        ({}, {}),
        ({"donors": 3, "relays": 5, "wrap_around": False, "dl_weight": 3, "side_m": 900}, {"model": "umi"}),
        ({"relays": 0, "ues": 3, "side_m": 3000}, {"interference": "none", "range_m": 300}),
        ({"donors": 2, "ues": 0, "alternatives": 0}, {"beamforming": "ideal", "station_panels": 3}),
    ],
)
def test_drops_made_together_are_those_made_alone(settings, radio):
    settings, radio, seeds = dtdd.DropSettings(**settings), dtdd.RadioSettings(**{"model": "paper"} | radio), range(25)
    for seed, together in zip(seeds, draw_drop_batch(settings, radio, seeds), strict=True):
        alone = dtdd.drop(seed=seed, settings=settings, radio=radio)
        assert together == type(together).of(alone)
        assert dtdd.solve(together.network).to_dict() == dtdd.solve(alone).to_dict()


def test_a_plain_file_is_read_as_columns():
    assert "nodes" not in vars(columns_of(dtdd.load(STREET)))
