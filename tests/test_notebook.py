"""Results and figures show themselves, the examples can be copied, and every returned type has a public name."""

import dataclasses
import io
import pickle
import re
import warnings
from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import EXAMPLES, STREET, silent_table

import dtdd

HOSTILE = "<script>$x$</script>\x1b"
SITES, BUILDINGS = EXAMPLES / "sites.csv", EXAMPLES / "buildings.geojson"


@pytest.fixture(scope="module")
def results():
    network = dtdd.load(STREET).replace("north", id=HOSTILE)
    drop = dtdd.drop(2, 4)
    return {
        "network": network,
        "schedule": dtdd.solve(network),
        "on air": dtdd.solve(drop, 4, coupling="geometry"),
        "nr": dtdd.solve(network, nr="120khz-400mhz"),
        "plan": dtdd.plan(SITES, ues=5, cheapest=True, curve=2, failures=True, rain_mm_h=30, draws=2, coupling="none"),
        "links": dtdd.links(SITES, buildings=BUILDINGS),
        "audit": dtdd.audit(drop, dtdd.solve(drop)),
        "simulation": dtdd.simulate(network, traffic="ftp3", seconds=0.3),
        "study": dtdd.study({"name": HOSTILE, "drops": 2, "methods": ["optimal", "DDDSU"]}),
    }


def test_results_have_a_short_repr_and_safe_html(results):
    for name, result in results.items():
        page = result._repr_html_()
        assert len(repr(result)) < 130, name
        assert ("<table" in page, len(page) < 10_000) == (True, True), name
        assert not re.search(r"<script|\x1b|(?<!<span>)\$", page), name
        for table in re.findall(r'to_pandas\("(\w+)"\)', page):
            assert len(result.to_pandas(table).columns) > 1, (name, table)
    assert "&lt;script&gt;" in results["schedule"]._repr_html_()
    assert "isolated" in results["schedule"]._repr_html_()


def types_within(value, seen):
    if isinstance(value, str | np.ndarray) or id(value) in seen:
        return
    seen[id(value)] = value
    yield type(value)
    parts = list(value.values() if isinstance(value, Mapping) else value if isinstance(value, Sequence) else ())
    if dataclasses.is_dataclass(value):
        parts += [getattr(value, field.name) for field in dataclasses.fields(value) if field.name[0] != "_"]
    for part in parts:
        yield from types_within(part, seen)


def test_every_returned_type_is_public(results, file):
    network, schedule = results["network"], results["schedule"]
    table = silent_table(dtdd.drop(1, 1), file)
    more = [
        dtdd.verify(network, dataclasses.replace(schedule, utility=0)), dtdd.Scheduler(network).step(),
        dtdd.make_env(network, seconds=0.1), dtdd.figures(results["simulation"]), results["audit"].flows,
        results["links"].why("Library", "Arcade"), dtdd.solve(dtdd.drop(1, 1), 4, coupling=table),
    ]  # fmt: skip
    names = {kind.__name__ for kind in types_within([results, more], {}) if kind.__module__.startswith("dtdd")}
    assert len(names) > 25
    assert names - {"LazyTuple", "LazyRows"} <= set(dtdd.__all__)  # Those two are plain sequences.


def fonts_in(save):
    save(buffer := io.BytesIO())
    return set(re.findall(rb"/Subtype /(Type3|CIDFontType2)", buffer.getvalue()))


def test_figures_show_themselves_and_have_no_type_3_fonts(results):
    figures = dtdd.figures(results["network"], results["schedule"])
    grid = pickle.loads(pickle.dumps(figures["grid"]))
    assert (grid._repr_png_()[:4], figures._repr_html_().count("<img")) == (b"\x89PNG", 4)
    assert fonts_in(lambda file: grid.savefig(file, format="pdf")) == {b"CIDFontType2"}
    assert mpl.rcParams["pdf.fonttype"] == 3


@pytest.mark.parametrize("name", ["network", "plan", "simulation", "study"])
def test_every_figure_can_be_drawn_on_the_callers_axes(results, name):
    subject = (results[name], results["schedule"]) if name == "network" else (results[name],)
    for kind, ours in dtdd.figures(*subject).items():
        panels = [ax for ax in ours.axes if ax.get_label() != "<colorbar>"]
        figure = Figure()
        other, *axes = figure.subplots(1 + len(panels))
        assert dtdd.plot(*subject, kind=kind, ax=axes) is axes
        assert [len(ax.lines) for ax in axes] == [len(ax.lines) for ax in panels], kind
        assert (all(ax.has_data() for ax in axes), other.has_data(), figure.legends) == (True, False, []), kind
    assert fonts_in(lambda file: figure.savefig(file, format="pdf")) == {b"CIDFontType2"}


def test_plot_says_what_it_needs(results):
    assert dtdd.plot(results["network"], results["schedule"]).axes[0].get_xlabel() == "Slot"
    with pytest.raises(dtdd.InputError, match="3 panels, and ax has 1"):
        dtdd.plot(results["study"], ax=Figure().subplots())
    with pytest.raises(dtdd.InputError, match="Did you mean 'map'"):
        dtdd.plot(results["plan"], kind="maps")


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        dtdd.solve(dtdd.load(STREET), nr="120khz-400mhz")
    assert {one.filename for one in caught} == {__file__}


def test_examples_are_listed_and_copied_without_overwriting(cli, tmp_path):
    listed = {one["name"] for one in cli("example", "--json").json["examples"]}
    assert listed == {path.name for path in EXAMPLES.glob("*.*")} | {"researcher.ipynb"}
    assert cli("example", "load-sweep").out == "Copied load-sweep.toml\nCopied avenue.csv\n"
    assert cli("example", "avenue.csv").status == 0
    (tmp_path / "avenue.csv").write_text("mine")
    assert (cli("example", "all").status, (tmp_path / "avenue.csv").read_text()) == (2, "mine")
    assert cli("example", "avenue").err.count("--out") == 1
    assert len(list(tmp_path.iterdir())) == 2
    assert cli("example", "all", "-o", "all/of them").status == 0
    assert {path.name for path in (tmp_path / "all" / "of them").iterdir()} == listed
    assert "Did you mean 'street'" in cli("example", "stret").err
    assert cli("example", "../pyproject.toml").status == 2
