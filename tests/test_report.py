"""The HTML reports in a real browser, and the figures."""

import csv
import hashlib
import os
import shutil

import networks
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from streets import TOWN
from support import EXAMPLES, HOSTILE, STREET, hostile

import dtdd

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"


@pytest.fixture(scope="module")
def visit():
    """Opens a page, and checks that it logs nothing and asks for nothing. Only a plan's map runs a script."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None and not os.environ.get("DTDD_REQUIRE_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET.split())

        def open_page(file, has_map=False, width=1280):
            page, events = browser.new_page(offline=True, viewport={"width": width, "height": 1600}), []
            for kind in ("console", "pageerror", "dialog"):
                page.on(kind, lambda event: events.append(event))
            page.on("request", lambda r: r.url == file.as_uri() or r.url.startswith("data:") or events.append(r.url))
            page.goto(file.as_uri())
            assert page.locator("script").count() == 3 * has_map
            if has_map:
                page.wait_for_function("() => Bokeh.documents[0]?.is_idle")
            assert events == []
            page.events = events
            return page

        yield open_page


def figure_ids(page):
    assert all(svg.bounding_box()["height"] > 50 for svg in page.locator("figure > svg:visible").all())
    return [figure.get_attribute("id") for figure in page.locator("figure").all()]


def test_a_schedules_report(visit, cli, tmp_path):
    dtdd.save(dtdd.drop(seed=3), tmp_path / "drop.json")
    schedule = cli("solve", "drop.json", "--report", "report.html", "--json").json
    page = visit(tmp_path / "report.html")
    assert figure_ids(page) == ["map", "grid", "rates", "bottlenecks"]
    text = page.inner_text("body")
    for expected in ("optimal (proven)", f"{schedule['utility']:.7g}", f"{schedule['flows'][0]['rate_mbps']:.4g}"):
        assert expected in text
    assert page.locator("section", has_text="Link budgets").locator("tbody tr").count() == 2 * 14


def test_names_stay_text_in_a_schedules_report(visit, tmp_path):
    dtdd.write_report(tmp_path / "report.html", hostile(), dtdd.solve(hostile()))
    page = visit(tmp_path / "report.html")
    for where in ("td", "#map text", "#grid text"):
        shown = [text.strip() for text in page.locator(where).all_text_contents()]
        assert {"$x^$", "=1+1", "_hidden", r"[bold]\x1b[31m", HOSTILE[0]} <= set(shown), where


def test_a_studys_report_and_rows_keep_names_as_text(visit, tmp_path):
    dtdd.save(hostile(), tmp_path / "network.json")
    points = [{"name": name, "slots": 4 + 2 * i} for i, name in enumerate(HOSTILE[:3])]
    dtdd.study({"name": HOSTILE[0], "network": tmp_path / "network.json", "points": points}, tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert figure_ids(page) == ["rates-dl", "rates-ul", "means", "gains"]
    for where in ("td", "#rates-dl text", "#gains text"):
        assert set(HOSTILE[:3]) <= set(page.locator(where).all_text_contents()), where
    with (tmp_path / "out" / "flows.csv").open(newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'=1+1/ue", "$x^$", HOSTILE[0]} <= cells
    assert not any(cell.startswith("=") for cell in cells)


def test_the_papers_report(visit, tmp_path):
    dtdd.paper(3, out=tmp_path)
    page = visit(tmp_path / "report.html")
    assert figure_ids(page) == ["sinr", "rates-dl", "rates-ul", "means", "gains"]
    assert {"31.73", "25.45", "4.76"} <= set(page.locator("td").all_text_contents())


def test_a_simulations_and_a_plans_report(visit, cli, tmp_path):
    cli("simulate", STREET, "--traffic", "ftp3", "--policy", "dynamic,DDDSU", "--seconds", 1, "--report", "a.html")
    page = visit(tmp_path / "a.html")
    assert figure_ids(page) == ["time", "files"]
    assert "DDDSU" in page.locator("#time text").all_text_contents()
    cli("plan", EXAMPLES / "sites.csv", "--ues", 30, "--coupling", "none", "--report", "b.html")
    assert "100% of 30 UEs" in visit(tmp_path / "b.html", has_map=True).inner_text("body")


def on_screen(page, node):
    script = """([x, y]) => {
        const view = Bokeh.index.roots[0], box = view.el.getBoundingClientRect();
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
    }"""
    return page.evaluate(script, [node.x_m, node.y_m])


def hover_text(page, node):
    page.mouse.move(*on_screen(page, node), steps=3)
    tip = page.locator(".bk-tooltip-content", has_text="airtime")
    tip.first.wait_for()
    return tip.first.inner_text()


@pytest.fixture(scope="module")
def town_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "sites.csv").write_text(TOWN["sites"].read_text().replace("Station,", "</script><img src=x>@x,"))
    plan = dtdd.plan(
        folder / "sites.csv",
        buildings=TOWN["buildings"],
        grid_m=40,
        curve=2,
        failures=True,
        coupling="none",
        effort=0.2,
    )
    dtdd.write_report(folder / "plan.html", plan)
    return plan, folder / "plan.html"


@pytest.mark.parametrize("width", [1280, 375])
def test_a_builds_map_zooms_and_shows_details_with_the_network_off(width, visit, town_report):
    plan, path = town_report
    page, donor = visit(path, has_map=True, width=width), plan.network["</script><img src=x>@x"]
    assert page.evaluate("document.documentElement.scrollWidth") == width
    layers = page.evaluate("Bokeh.index.roots[0].model.renderers.map(one => one.name)")
    assert {"coverage", "buildings", "not built", "backhaul", "relays", "donors"} <= set(layers)
    assert donor.id in hover_text(page, donor)
    span = "Bokeh.index.roots[0].model.x_range.span"
    before_m = page.evaluate(span)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"() => {span} < {0.9 * before_m}")
    assert "10,000" in hover_text(page, donor)
    assert page.events == []


def test_a_builds_report_prints_and_says_what_made_it(visit, town_report, tmp_path):
    plan, path = town_report
    page = visit(path, has_map=True)
    assert not page.locator("#map").is_visible()
    page.emulate_media(media="print")
    assert (page.locator("#map").is_visible(), page.locator("#street-map").is_visible()) == (True, False)
    digest = hashlib.sha256(TOWN["buildings"].read_bytes()).hexdigest()[:16]
    text = page.inner_text("body")
    for expected in ("Bill of materials", f"{plan.selection.cost:,.0f}", "Failures, worst first", digest, "grid_m"):
        assert expected in text
    assert figure_ids(page)[:2] == ["map", "curve"]
    dtdd.write_report(tmp_path / "again.html", plan)
    assert (tmp_path / "again.html").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "network", [networks.tree(0, 60, 300, 4), dtdd.Network([dtdd.Node("alone", "donor")])], ids=repr
)
def test_figures_are_matplotlib_objects(network, tmp_path):
    drawn = dtdd.figures(network, dtdd.solve(network, 80, tolerance=1e-2))
    assert [type(figure) for figure in drawn.values()] == [Figure] * 4
    for name, figure in drawn.items():
        figure.savefig(tmp_path / f"{name}.png", dpi=40)
        assert figure.get_figheight() < 12
