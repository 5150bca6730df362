"""The interference audit."""

import math

import pytest
from pytest import approx
from support import chain, solved

import dtdd
from dtdd import Network, Node


def two_cells(apart_m):
    """UEs side by side, one receiving and one sending."""
    sites = [
        Node("a", "donor", x_m=-100, y_m=0),
        Node("b", "donor", x_m=100 + apart_m, y_m=0),
        Node("down", "ue", x_m=0, y_m=0, ul_weight=0),
        Node("up", "ue", x_m=apart_m, y_m=0, dl_weight=0),
    ]
    radio = {"model": "free-space", "beamforming": "none", "station_height_m": 1.5, "range_m": 1e5}
    return dtdd.plan(Network(sites), routing="least-loss", radio=radio).network


def test_the_audit_finds_cross_link_interference_by_hand():
    network = two_cells(10)
    worst = dtdd.audit(network, solved(network, 1))[0]
    assert (worst.receiver, worst.holds, worst.interferer, worst.cross_link) == ("down", False, "up", True)
    signal_dbm, stray_dbm, noise_dbm = 30 - 101.38, 20 - 81.38, -77
    assert worst.sinr_db == approx(
        signal_dbm - 10 * math.log10(10 ** (stray_dbm / 10) + 10 ** (noise_dbm / 10)), abs=0.01
    )


def test_the_audit_passes_isolated_links():
    network = two_cells(50_000)
    assert [link.holds for link in dtdd.audit(network, solved(network, 1))] == [True, True]


@pytest.mark.parametrize("options", [{}, {"pattern": "DDDSU"}, {"nr": "120khz-400mhz", "multiplexing": "sdm"}])
def test_the_audit_covers_every_link_in_use(options):
    network = dtdd.drop(seed=3)
    schedule = solved(network, **options)
    links = dtdd.audit(network, schedule)
    assert {(link.sender, link.receiver) for link in links} == {(a.sender, a.receiver) for a in schedule.allocations}
    assert all(link.holds == (link.carried_mbps >= 0.99 * link.needed_mbps) for link in links)


def test_the_audit_needs_positions():
    with pytest.raises(dtdd.InputError, match="no position"):
        dtdd.audit(chain(1), solved(chain(1)))
