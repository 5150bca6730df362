"""Each option is declared once, and its keyword, flag, help, check and record follow."""

import dataclasses
import inspect
import json
import re

import click
import pytest
from support import EXAMPLES, STREET

import dtdd
from dtdd.api._keywords import takes_options
from dtdd.cli._flags import flags_of, values_of
from dtdd.cli._help import Subcommand
from dtdd.core._options import Number, Options, option, options_of
from dtdd.model.options._planning import PlanRequest

SITES = EXAMPLES / "sites.csv"
PLAN_NUMBERS = [
    declared for declared in options_of(PlanRequest).values() if getattr(declared.values, "low", None) is not None
]


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def test_plans_help_is_short_and_help_all_has_the_rest(cli):
    common = flags_in(cli("plan", "--help").out)
    every = flags_in(cli("plan", "--help-all").out)
    assert {"--cheapest", "--buildings", "--output", "--help-all"} <= common < every
    assert len(common) <= 25
    assert {declared.flag for declared in options_of(PlanRequest).values()} - every == {"--radio"}


def test_one_declaration_gives_a_keyword_a_flag_help_a_unit_and_a_check():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Masts(Options):
        _heading = "Masts"
        mast_m: float = option(6.0, "The height of a mast.", Number(0, 30, "M"), common=True)

    @takes_options(Masts, typed_as=Masts)
    def function(**options):
        """Put up masts."""
        return Masts(**options).mast_m

    @click.command(cls=Subcommand)
    @flags_of(Masts)
    def command(**flags):
        return function(**values_of(Masts, flags))

    assert inspect.signature(function).parameters["mast_m"].default == function() == 6
    assert "mast_m: The height of a mast." in function.__doc__
    assert "Masts:\n  --mast-m M  The height of a mast.  [default: 6]" in command.get_help(click.Context(command))
    assert command.main(["--mast-m", "10ft"], standalone_mode=False) == 3.048
    with pytest.raises(dtdd.InputError, match="mast_m is 31; give a finite number from 0 to 30"):
        function(mast_m=31)


@pytest.mark.parametrize("declared", PLAN_NUMBERS, ids=lambda declared: declared.keyword)
def test_a_number_out_of_range_is_named_by_keyword_in_python_and_by_flag_on_the_command_line(declared, cli):
    value = declared.values.low - 1
    with pytest.raises(dtdd.InputError, match=f"^{declared.keyword} is {value}"):
        dtdd.plan(SITES, **{declared.keyword: value})
    answer = cli("plan", SITES, f"{declared.flag}={value}")
    assert (answer.status, answer.err.startswith(f"error: {declared.flag} is {value}")) == (2, True)


@pytest.mark.parametrize(
    ("keywords", "arguments", "in_python", "on_the_command_line"),
    [
        ({"grid_m": 20}, ["--grid-m", "20"], "add cheapest=True or budget=B", "add --cheapest or --budget B"),
        ({"time_limit_s": -1}, ["--time-limit=-1"], "time_limit_s is -1", "--time-limit is -1"),
        ({"availability": 99.9}, ["--availability", "99.9%"], "with rain_mm_h", "with --rain-mm-h"),
        ({"crs": "x"}, ["--crs", "x"], 'crs="EPSG:3003"', "--crs EPSG:3003"),
    ],
)
def test_advice_is_spelt_as_its_reader_would_type_it(keywords, arguments, in_python, on_the_command_line, cli, file):
    sites = file("id,role,x,y\na,donor,500000,4000000\nb,ue,500050,4000000\n")
    with pytest.raises(dtdd.InputError) as raised:
        dtdd.plan(sites, **keywords)
    assert in_python in str(raised.value)
    assert not flags_in(str(raised.value))
    assert on_the_command_line in cli("plan", sites, *arguments).err


def test_a_setting_in_a_file_keeps_its_own_name_on_the_command_line(cli, file):
    scenario = file("[frame]\nslots = 0\n", "scenario.toml")
    assert "slots is 0" in (error := cli("study", scenario, "--out", "out").err)
    assert "--slots" not in error
    assert cli("solve", STREET, "-o", "schedule.json").status == 0
    with open("schedule.json") as saved:  # noqa: PTH123
        schedule = file(saved.read().replace('"settings": {}', '"settings": {"slots": 0}'), "broken.json")
    assert "settings: slots is 0" in cli("verify", STREET, schedule).err


def test_a_plan_records_each_option_that_is_not_at_its_default():
    inputs = dtdd.plan(SITES, ues=2, effort=0, max_hops=None, coupling="none", slots=8, radio={"range_m": 500}).inputs
    assert re.fullmatch(r"sites.csv \(SHA-256 \w{16}\)", inputs.pop("sites"))
    assert inputs == {"effort": "0", "radio.range_m": "500", "ues": "2", "slots": "8", "coupling": "none"}


def test_an_error_names_a_flag_only_if_that_command_has_it(cli):
    assert "error: range_m is 0" in cli("drop", "--set", "range_m=0").err
    assert "error: --range-m is 0" in cli("links", SITES, "--range-m", 0).err


def test_seconds_take_a_unit(cli):
    assert json.loads(cli("simulate", STREET, "--seconds", "50ms", "--json").out)["seconds"] == 0.05


def test_a_wrong_keyword_or_type_is_an_input_error():
    with pytest.raises(dtdd.InputError, match="ues"):
        dtdd.links(SITES, ues=3)
    with pytest.raises(dtdd.InputError, match="columns is 'x'; give a dictionary"):
        dtdd.links(SITES, columns="x")
    assert len(dtdd.links(SITES, equipment=None, where=None, ignore=None).columns["los"]) == 91
