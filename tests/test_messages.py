"""Messages name things as people do, and numbers are written as people write them."""

import re

import pytest
from support import CASES, STREET, cell

import dtdd
from dtdd.core._text import in_digits, money, percent, percent_at_most, shown

PLANNER = CASES / "planner"
CHEAPEST = ("plan", PLANNER / "s.csv", "--cheapest", "--coupling", "none", "--model", "free-space")
UNREADABLE = re.compile(r"\b\d[\d.]*e[+-]\d|(?<![\w.])-0(\.0+)?(?![\d.])")


def test_numbers_have_no_exponent_and_zero_has_no_sign():
    assert [in_digits(value) for value in (1e-9, 2.5e7, -0.0, 1234567.8)] == ["0.000000001", "25000000", "0", "1234568"]
    assert [shown(value) for value in (1.234e-5, -1e-17, 3e13, 99.99)] == [
        "0.0000123",
        "0",
        "30,000,000,000,000",
        "100",
    ]
    assert (percent(-1e-12), percent(1e-6), money(1e-5)) == ("0%", "0.0001%", "0.00001")
    assert [percent_at_most(value) for value in (0.0, 9.05e-11, 0.0123)] == ["0%", "0.0001%", "1.23%"]


@pytest.mark.parametrize("capacity", [1e-7, 1000, 1e9])
def test_tables_and_reports_have_none_at_any_scale(cli, tmp_path, capacity):
    dtdd.save(cell({"dl_capacity_mbps": capacity, "ul_capacity_mbps": capacity}), tmp_path / "n.json")
    answer = cli("solve", "n.json", "--tolerance", "1e-8", "--report", "r.html")
    page = re.sub(r"(?s)<(svg|style|script).*?</\1>|<[^>]*>", " ", (tmp_path / "r.html").read_text())
    assert (answer.status, UNREADABLE.findall(answer.out + answer.err + page)) == (0, [])


def test_errors_and_help_have_none(cli, file):
    texts = [
        cli(*CHEAPEST, "--relay-cost", "1e13").err,
        cli("solve", STREET, "--tolerance", "1e-12").err,
        cli("solve", file("id,role,parent,dl_capacity_mbps,ul_capacity_mbps\nd,donor,,,\nu,ue,d,1e-11,1e11\n")).err,
        *(cli(command, "--help-all").out for command in ("solve", "plan", "simulate")),
    ]
    assert UNREADABLE.findall("".join(texts)) == []


def test_a_blank_is_called_blank(cli):
    assert "row 3: longitude and latitude are 0.1239 and blank" in cli("plan", PLANNER / "blank.csv").err
    with pytest.raises(dtdd.InputError, match=r"0\.1239 and blank"):
        dtdd.plan(PLANNER / "blank.csv")


@pytest.mark.parametrize("change", [{"flows": [3]}, {"allocations": ["x"]}, {"nr": 5}, {"outage": [[]]}])
def test_a_schedules_errors_name_no_class(change):
    with pytest.raises(dtdd.InputError, match=r"; give an object\.$"):
        dtdd.load_schedule(dtdd.solve(cell({})).to_dict() | change)


def test_an_encoding_is_warned_of_once(cli, file):
    graph = file("id,role,x_m,y_m,from,to\ncafé,donor,0,0,café,u\nu,ue,50,0,u,café\n".encode("cp1252"))
    assert cli("plan", graph, "--links", graph).err.count("is not UTF-8") == 1
    buildings = file('wkt,height_m,name\n"POLYGON((9 9,20 9,20 20,9 9))",5,café\n'.encode("cp1252"), "b.csv")
    with pytest.warns(dtdd.DtddWarning) as warned:
        dtdd.links(PLANNER / "s.csv", buildings=buildings)
    assert sum("is not UTF-8" in str(warning.message) for warning in warned) == 1


def test_the_cost_of_a_relay_leaves_that_of_a_donor(cli):
    assert cli(*CHEAPEST, "--relay-cost", 5000, "--json").json["cost"] == 10_000


def test_one_target_leaves_the_other_at_zero_as_the_help_and_the_run_say(cli, tmp_path):
    answer = cli(*CHEAPEST, "--dl-target-mbps", 80, "-o", "n.json")
    ue = dtdd.load(tmp_path / "n.json")["u"]
    assert (ue.dl_min_mbps, ue.ul_min_mbps or 0) == (80, 0)
    assert "the uplink target is 0" in answer.err
    assert "10 if no target is given anywhere, else 0" in " ".join(cli("plan", "--help-all").out.split())


def test_an_empty_coupling_table_is_refused(cli):
    answer = cli("solve", PLANNER / "cnet.csv", "--coupling", PLANNER / "empty-coupling.csv")
    assert (answer.status, "no rows" in answer.err) == (2, True)


@pytest.mark.filterwarnings("ignore::dtdd.DtddWarning")
def test_an_audit_refuses_radio_settings_that_it_would_not_use(file):
    plan = dtdd.plan(PLANNER / "s.csv", coupling="none")
    for radio in ({"fade_margin_db": 30}, dtdd.RadioSettings(fade_margin_db=30), {"ue_noise_figure_db": 12}):
        with pytest.raises(dtdd.InputError, match=r"_db, which would have no effect"):
            dtdd.audit(plan.network, plan.schedule, radio=radio)
    table = file("from,to,other_from,other_to,inr_db\nA,B,B,u,3\n")
    with pytest.raises(dtdd.InputError, match="comes from a table"):
        dtdd.audit(plan.network, plan.schedule, radio={"range_m": 9}, coupling=table)
    assert dtdd.audit(plan.network, plan.schedule, radio={"range_m": 9})
